//! RFC 4233's procedures on a simulated clock.

use super::*;

const OURS: (Tag, u32) = (Tag::INTERFACE, 7);

const fn on_tei(tei: u32) -> (Tag, u32) {
    (Tag::DLCI, (tei << 1 | 1) << 16)
}

struct Bench {
    link: Iua,
    now: Instant,
    out: Output,
}

impl Bench {
    fn connected() -> Self {
        let (link, now) = (Iua::new(7, 0, KeepAlive::Auto), Instant::now());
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

    /// The TEI on which this message from the gateway's logic goes out.
    fn sends(&mut self, message: [u8; 4]) -> u8 {
        self.link.send(&message, self.now, &mut self.out).unwrap();
        let frame = self.out.frames.pop_back().unwrap();
        Message::decode(&frame).unwrap().get(Tag::DLCI).unwrap()[1] >> 1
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

#[test]
fn each_connection_is_answered_on_its_own_tei() {
    let mut bench = Bench::established();
    assert_eq!(bench.sends([8, 1, 0x09, 0x05]), 0);
    for (tei, setup) in [(1, 0x0801_0105), (64, 0x0801_0205)] {
        bench.hears(Kind::DATA_INDICATION, &[OURS, on_tei(tei), (Tag::PROTOCOL_DATA, setup)]);
    }
    assert_eq!(
        [0x81, 0x82, 0x09].map(|reference| bench.sends([8, 1, reference, 0x5a])),
        [1, 64, 0]
    );
    assert_eq!(bench.sends([8, 1, 0x0a, 0x05]), 64, "ours open where the gateway last spoke");

    bench.reports();
    bench.hears(Kind::RELEASE_INDICATION, &[OURS, on_tei(1)]);
    assert_eq!(bench.reports(), "[]");
}

#[test]
fn two_teis_may_use_one_call_reference() {
    let mut bench = Bench::established();
    let mut hears = |tei, message| {
        bench.hears(Kind::DATA_INDICATION, &[OURS, on_tei(tei), (Tag::PROTOCOL_DATA, message)]);
        bench.reports()
    };
    assert_eq!(hears(1, 0x0801_0105), "[Message([8, 1, 1, 5])]");
    assert_eq!(hears(64, 0x0801_0105), "[Message([8, 2, 127, 255, 5])]");
    assert_eq!(hears(64, 0x0801_0162), "[Message([8, 2, 127, 255, 98])]");
    assert_eq!(hears(5, 0x0801_015a), "[Message([8, 2, 127, 254, 90])]", "it clears neither");
    assert_eq!(hears(1, 0x0801_0162), "[Message([8, 1, 1, 98])]");
    assert_eq!(bench.sends([8, 1, 0x81, 0x5a]), 1);

    bench.link.send(&[8, 2, 0xff, 0xff, 0x5a], bench.now, &mut bench.out).unwrap();
    let frame = bench.out.frames.pop_back().unwrap();
    let sent = Message::decode(&frame).unwrap();
    assert_eq!(sent.get(Tag::DLCI).unwrap()[1] >> 1, 64);
    assert_eq!(sent.get(Tag::PROTOCOL_DATA).unwrap(), [8, 1, 0x81, 0x5a]);

    bench.hears(Kind::DATA_INDICATION, &[OURS, on_tei(64), (Tag::PROTOCOL_DATA, 0x0801_0105)]);
    assert_eq!(bench.reports(), "[Message([8, 1, 1, 5])]", "with no clash, it keeps its own");
}

#[test]
fn an_unassigned_tei_is_followed_by_a_query_and_the_right_one() {
    let mut bench = Bench::connected();
    bench.hears(Kind::ASP_UP_ACK, &[]);
    bench.hears(Kind::ASP_ACTIVE_ACK, &[]);
    assert_eq!(bench.hears(Kind::ERROR, &[(Tag::ERROR_CODE, 10)]), [Kind::TEI_QUERY_REQUEST]);
    assert_eq!(bench.hears(Kind::ERROR, &[(Tag::ERROR_CODE, 10)]), []);
    assert!(bench.reports().contains("TEI 0; check `tei`"));
    let assigned = [OURS, on_tei(5), (Tag::TEI_STATUS, ASSIGNED)];
    assert_eq!(bench.hears(Kind::TEI_STATUS_INDICATION, &assigned), [Kind::ESTABLISH_REQUEST]);
    bench.hears(Kind::ESTABLISH_CONFIRM, &[OURS, on_tei(5)]);
    assert_eq!(bench.sends([8, 1, 1, 5]), 5);
}

#[test]
fn data_may_overtake_the_asp_active_ack() {
    let mut bench = Bench::connected();
    bench.hears(Kind::ASP_UP_ACK, &[]);
    bench.hears(Kind::DATA_INDICATION, &[OURS, (Tag::PROTOCOL_DATA, 0x0801_0105)]);
    assert_eq!(bench.hears(Kind::ASP_ACTIVE_ACK, &[]), []);
    assert_eq!(bench.reports(), "[Up, Message([8, 1, 1, 5])]");
}

#[test]
fn an_asp_identifier_is_given_when_the_gateway_asks_for_one() {
    let mut bench = Bench::connected();
    bench.hears(Kind::ERROR, &[(Tag::ERROR_CODE, 14)]);
    bench.link.wake(bench.now + T_ACK, &mut bench.out).unwrap();
    let again = Message::decode(&bench.out.frames[0]).unwrap();
    assert!(again.kind == Kind::ASP_UP && again.integer(Tag::ASP_IDENTIFIER).is_some());
}

#[test]
fn padding_that_the_length_leaves_out_is_passed_over() {
    let mut bench = Bench::established();
    let mut stream = &hex::decode("010003030000000d0009000541000000").unwrap().repeat(2)[..];
    while let Some(length) = bench.link.frame_length(stream).unwrap() {
        bench.link.receive(&stream[..length], bench.now, &mut bench.out).unwrap();
        stream = &stream[length..];
    }
    assert_eq!(bench.sent(), [Kind::HEARTBEAT_ACK; 2]);
    assert!(bench.link.frame_length(&[0, 0]).is_err());
}

#[test]
fn each_fault_gets_its_own_error_code_and_a_line_that_names_it() {
    for (frame, code, cause) in [
        ("0100050500000008", 6, "sent Establish Request"),
        ("0100056300000008", 4, "type 99 of class 5"),
        ("0100010100000008", 3, "class 1"),
        ("01000507000000100003000845312f30", 8, "a text interface"),
        ("010005070000001800010008000000070005000840010000", 11, "SAPI 16"),
        ("01000502000000100001000800000007", 7, "no protocol data"),
    ] {
        let (mut bench, frame) = (Bench::established(), hex::decode(frame).unwrap());
        bench.link.receive(&frame, bench.now, &mut bench.out).unwrap();
        let error = Message::decode(&bench.out.frames[0]).unwrap();
        assert_eq!(error.integer(Tag::ERROR_CODE), Some(code));
        assert_eq!(error.get(Tag::DIAGNOSTIC), Some(&frame[..]));
        assert!(bench.reports().contains(cause), "{cause}");
    }
}
