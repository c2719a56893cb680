//! RFC 4233's procedures on a simulated clock.

use super::*;

const OURS: (Tag, u32) = (Tag::INTERFACE, 7);

struct Bench {
    link: Iua,
    now: Instant,
    out: Output,
}

impl Bench {
    fn connected() -> Self {
        let (link, now) = (Iua::new(7, KeepAlive::Auto), Instant::now());
        let mut bench = Self { link, now, out: Output::default() };
        bench.link.open(now, &mut bench.out).unwrap();
        assert_eq!(bench.sent(), [Kind::ASP_UP]);
        bench
    }

    fn established() -> Self {
        let mut bench = Self::connected();
        assert_eq!(bench.hears(Kind::ASP_UP_ACK, &[]), [Kind::ASP_ACTIVE]);
        assert_eq!(bench.hears(Kind::NOTIFY, &[(Tag::STATUS, AS_INACTIVE)]), []);
        assert_eq!(bench.hears(Kind::ASP_ACTIVE_ACK, &[]), [Kind::ESTABLISH_REQUEST]);
        assert!(bench.out.reports.is_empty());
        bench.hears(Kind::ESTABLISH_CONFIRM, &[OURS]);
        assert_eq!(bench.reports(), "[Up]");
        bench
    }

    fn hears(&mut self, kind: Kind, integers: &[(Tag, u32)]) -> Vec<Kind> {
        let values: Vec<_> =
            integers.iter().map(|(tag, value)| (*tag, value.to_be_bytes())).collect();
        let parameters = values.iter().map(|(tag, value)| (*tag, &value[..])).collect();
        let frame = Message { kind, parameters }.encode().unwrap();
        self.link.receive(&frame, self.now, &mut self.out).unwrap();
        self.sent()
    }

    fn waits(&mut self, seconds: u64) -> Result<Vec<Kind>> {
        self.now += Duration::from_secs(seconds);
        while let Some(deadline) = self.link.deadline().filter(|at| *at <= self.now) {
            self.link.wake(deadline, &mut self.out)?;
        }
        Ok(self.sent())
    }

    fn sent(&mut self) -> Vec<Kind> {
        self.out.frames.drain(..).map(|frame| Message::decode(&frame).unwrap().kind).collect()
    }

    fn reports(&mut self) -> String {
        format!("{:?}", std::mem::take(&mut self.out.reports))
    }
}

#[test]
fn asp_up_is_repeated_and_then_given_up() {
    let mut bench = Bench::connected();
    assert_eq!(bench.waits(4).unwrap(), [Kind::ASP_UP; 2]);
    assert_eq!(bench.waits(21).unwrap_err().to_string(), "the gateway does not answer ASP Up");
}

#[test]
fn a_gateway_that_stops_half_way_is_named_once() {
    let mut bench = Bench::connected();
    bench.hears(Kind::ASP_UP_ACK, &[]);
    assert_eq!(bench.waits(6).unwrap(), [Kind::ASP_ACTIVE; 3]);
    assert_eq!(bench.reports(), r#"[Down("the gateway does not answer ASP Active")]"#);
}

#[test]
fn a_lost_d_channel_is_asked_for_again() {
    let mut bench = Bench::established();
    bench.hears(Kind::RELEASE_INDICATION, &[OURS, (Tag::RELEASE_REASON, 1)]);
    assert!(bench.reports().contains("physical alarm"));
    assert_eq!(bench.waits(7).unwrap(), [Kind::ESTABLISH_REQUEST; 2]);
    bench.hears(Kind::ESTABLISH_INDICATION, &[OURS]);
    assert_eq!(bench.reports(), "[Up]");
}

#[test]
fn a_reset_counts_once_messages_have_crossed() {
    let mut bench = Bench::established();
    bench.hears(Kind::ESTABLISH_INDICATION, &[OURS]);
    bench.hears(Kind::DATA_INDICATION, &[OURS, (Tag::PROTOCOL_DATA, 0x0801_0105)]);
    assert_eq!(bench.reports(), "[Message([8, 1, 1, 5])]");
    bench.hears(Kind::ESTABLISH_INDICATION, &[OURS]);
    assert_eq!(bench.reports(), r#"[Down("the D channel has been reset"), Up]"#);
}

#[test]
fn an_overridden_server_waits_until_the_other_has_gone() {
    let mut bench = Bench::established();
    bench.hears(Kind::NOTIFY, &[(Tag::STATUS, ALTERNATE_ASP_ACTIVE)]);
    assert!(bench.reports().contains("taken over"));
    assert_eq!(bench.waits(600).unwrap(), [Kind::HEARTBEAT]);
    assert_eq!(bench.hears(Kind::NOTIFY, &[(Tag::STATUS, AS_PENDING)]), [Kind::ASP_ACTIVE]);
}

#[test]
fn heartbeats_are_answered_and_find_a_dead_gateway() {
    let mut bench = Bench::established();
    assert_eq!(bench.hears(Kind::HEARTBEAT, &[(Tag::HEARTBEAT_DATA, 1)]), [Kind::HEARTBEAT_ACK]);
    assert_eq!(bench.waits(10).unwrap(), [Kind::HEARTBEAT]);
    bench.hears(Kind::HEARTBEAT_ACK, &[]);
    assert_eq!(bench.waits(24).unwrap(), [Kind::HEARTBEAT]);
    assert!(bench.waits(1).unwrap_err().to_string().contains("fallen silent"));
}

#[test]
fn what_is_not_for_us_draws_an_error_and_an_error_draws_none() {
    let mut bench = Bench::established();
    assert_eq!(bench.hears(Kind(9, 1), &[]), [Kind::ERROR]);
    assert_eq!(bench.hears(Kind(5, 99), &[]), [Kind::ERROR]);
    assert_eq!(bench.hears(Kind::DATA_INDICATION, &[(Tag::INTERFACE, 1)]), [Kind::ERROR]);
    assert!(bench.reports().contains("interface 1"));
    assert_eq!(bench.hears(Kind::ERROR, &[(Tag::ERROR_CODE, 5)]), []);
    assert!(bench.reports().contains("traffic mode"));
}
