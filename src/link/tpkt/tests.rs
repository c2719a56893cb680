//! Supervision of a quiet peer, on a simulated clock.

use super::*;

const ENQUIRY: &[u8] = &[3, 0, 0, 9, 8, 2, 0, 0, 0x75];
const ANSWER: &[u8] = &[3, 0, 0, 16, 8, 2, 0x80, 0, 0x7d, 8, 2, 0x81, 0xd1, 0x14, 1, 0];
const SETUP: &[u8] = &[8, 2, 0, 1, 5];

struct Bench {
    link: Tpkt,
    now: Instant,
    out: Output,
}

impl Bench {
    fn up(keep_alive: KeepAlive) -> Self {
        let link = Tpkt::new(Envelope::Tpkt, CallReferenceLength::Two, keep_alive);
        let mut bench = Self { link, now: Instant::now(), out: Output::default() };
        assert!(bench.connects_at_once());
        assert!(bench.out.frames.is_empty());
        bench
    }

    fn connects_at_once(&mut self) -> bool {
        self.out = Output::default();
        self.link.open(self.now, &mut self.out).unwrap();
        self.came_up()
    }

    fn came_up(&mut self) -> bool {
        self.out.reports.pop_front() == Some(Report::Up)
    }

    fn wait(&mut self, seconds: u64) -> Result<()> {
        let end = self.now + Duration::from_secs(seconds);
        while let Some(deadline) = self.link.deadline().filter(|at| *at <= end) {
            self.link.wake(deadline, &mut self.out)?;
        }
        self.now = end;
        Ok(())
    }

    fn answer_probe(&mut self) {
        assert_eq!(self.out.frames.pop_front().unwrap(), ENQUIRY);
        self.link.receive(ANSWER, self.now, &mut self.out).unwrap();
    }

    fn dies_after_25_seconds(&mut self) {
        self.wait(24).unwrap();
        assert!(self.wait(1).unwrap_err().to_string().contains("fallen silent"));
    }
}

#[test]
fn a_quiet_peer_that_ignores_the_probe_stays_up_and_is_probed_once() {
    let mut bench = Bench::up(KeepAlive::Auto);
    bench.wait(9).unwrap();
    assert!(bench.out.frames.is_empty());
    bench.wait(86_400).unwrap();
    assert_eq!(bench.out.frames, [ENQUIRY]);
}

#[test]
fn a_peer_that_stops_answering_probes_stays_down_until_it_answers() {
    let mut bench = Bench::up(KeepAlive::Auto);
    bench.wait(10).unwrap();
    bench.answer_probe();
    assert!(bench.out.reports.is_empty(), "the answer is the link's own business");
    bench.dies_after_25_seconds();

    assert!(!bench.connects_at_once());
    assert!(bench.wait(15).is_err() && !bench.came_up());

    assert!(!bench.connects_at_once());
    bench.answer_probe();
    assert!(bench.came_up());
}

#[test]
fn a_peer_that_owes_an_answer_is_given_up_for_ever_longer() {
    let mut bench = Bench::up(KeepAlive::Off);
    for probation in [10, 20, 40] {
        bench.link.send(SETUP, bench.now, &mut bench.out).unwrap();
        bench.dies_after_25_seconds();
        assert!(!bench.connects_at_once());
        bench.wait(probation - 1).unwrap();
        assert!(!bench.came_up());
        bench.wait(1).unwrap();
        assert!(bench.came_up() && bench.out.frames.is_empty());
    }
}

#[test]
fn a_required_answer_is_missed_from_the_first_and_a_restarted_peer_is_trusted() {
    let mut bench = Bench::up(KeepAlive::Required);
    bench.dies_after_25_seconds();
    bench.link.forget_peer();
    assert!(bench.connects_at_once());
}
