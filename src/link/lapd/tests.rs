//! Q.921's procedures on a simulated clock. We are the user side, so our commands and the peer's
//! responses open with 00, and the others with 02.

use std::collections::VecDeque;
use std::time::Duration;

use super::*;

struct Bench {
    link: DataLink,
    now: Instant,
    out: Output,
}

impl Bench {
    fn new(side: Side, now: Instant) -> Self {
        Self { link: DataLink::new(side, now), now, out: Output::default() }
    }

    fn asking() -> Self {
        let mut bench = Self::new(Side::User, Instant::now());
        assert_eq!(bench.waits(0), ["00017f"]);
        bench
    }

    fn established() -> Self {
        let mut bench = Self::asking();
        assert!(bench.hears("000173").is_empty());
        assert_eq!(bench.reports(), [Report::Up]);
        bench
    }

    fn hears(&mut self, frame: &str) -> Vec<String> {
        self.link.receive(&hex::decode(frame).unwrap(), self.now, &mut self.out);
        self.sent()
    }

    fn sends(&mut self, messages: impl IntoIterator<Item = u8>) -> Vec<String> {
        messages.into_iter().for_each(|octet| self.link.send(vec![octet], self.now, &mut self.out));
        self.sent()
    }

    fn waits(&mut self, seconds: u64) -> Vec<String> {
        self.now += Duration::from_secs(seconds);
        while self.link.deadline() <= self.now {
            self.link.wake(self.link.deadline(), &mut self.out);
        }
        self.sent()
    }

    fn sent(&mut self) -> Vec<String> {
        self.out.frames.drain(..).map(hex::encode).collect()
    }

    fn reports(&mut self) -> Vec<Report> {
        self.out.reports.drain(..).collect()
    }

    #[track_caller]
    fn went_down(&mut self, cause: &str) {
        let reports = self.reports();
        assert!(
            matches!(reports.last(), Some(Report::Down(text)) if text.contains(cause)),
            "{reports:?}"
        );
    }
}

#[test]
fn sabme_is_repeated_n200_times_and_then_tried_afresh() {
    let mut bench = Bench::asking();
    assert_eq!(bench.waits(4), ["00017f"; 3]);
    bench.went_down("does not answer SABME");
    assert_eq!(bench.hears("02010101"), ["02011f"], "a poll is answered with DM");
    assert_eq!(bench.waits(1), ["00017f"]);
}

#[test]
fn crossing_sabmes_establish_once() {
    let mut bench = Bench::asking();
    assert_eq!(bench.hears("02017f"), ["020173"]);
    assert!(bench.hears("000173").is_empty());
    assert_eq!(bench.hears("02017f"), ["020173"], "our UA was lost");
    assert_eq!(bench.reports(), [Report::Up]);
    assert!(bench.waits(9).is_empty());
}

#[test]
fn a_misconfigured_peer_is_named() {
    for (frame, cause) in [
        ("00017f", "same side"),
        ("02017f0000", "checksum"),
        ("0300000908020001", "looks like tpkt, not lapd"),
        ("02037f", "another SAPI or TEI"),
    ] {
        let mut bench = Bench::asking();
        assert!(bench.hears(frame).is_empty());
        bench.waits(4);
        bench.went_down(cause);
    }
}

#[test]
fn seven_frames_fill_the_window() {
    let mut bench = Bench::established();
    assert_eq!(bench.sends(0xa0..0xa9).len(), 7);
    assert_eq!(bench.hears("00010102"), ["00010e00a7"]);
    assert_eq!(bench.hears("02010004bb"), ["00011002a8"], "an I frame acknowledges, both ways");
}

#[test]
fn a_gap_draws_one_rej() {
    let mut bench = Bench::established();
    assert_eq!(bench.hears("02010000a0"), ["02010102"]);
    assert_eq!(bench.hears("02010400a2"), ["02010902"]);
    assert!(bench.hears("02010600a3").is_empty());
    assert_eq!(bench.hears("02010201a1"), ["02010105"]);
    assert_eq!(bench.reports(), [Report::Message(vec![0xa0]), Report::Message(vec![0xa1])]);
}

#[test]
fn rej_has_the_rest_sent_again() {
    let mut bench = Bench::established();
    bench.sends(0xa0..0xa3);
    assert_eq!(bench.hears("00010902"), ["00010200a1", "00010400a2"]);
}

#[test]
fn t200_polls_and_only_the_final_answer_ends_recovery() {
    let mut bench = Bench::established();
    bench.sends([0xa0, 0xa1]);
    assert_eq!(bench.waits(1), ["00010101"]);
    assert!(bench.sends([0xa2]).is_empty());
    assert!(bench.hears("00010902").is_empty());
    assert_eq!(bench.hears("00010103"), ["00010200a1", "00010400a2"]);
}

#[test]
fn a_busy_peer_is_polled_for_as_long_as_it_answers() {
    let mut bench = Bench::established();
    bench.sends([0xa0]);
    bench.hears("00010500");
    assert!(bench.sends([0xa1]).is_empty());
    for _ in 0..10 {
        assert_eq!(bench.waits(1), ["00010101"]);
        assert!(bench.hears("00010501").is_empty());
    }
    bench.waits(1);
    assert_eq!(bench.hears("00010101"), ["00010000a0", "00010200a1"]);
    assert_eq!(bench.reports(), []);
}

#[test]
fn while_we_are_busy_frames_are_refused_with_rnr() {
    let mut bench = Bench::established();
    bench.link.set_busy(true, &mut bench.out);
    assert_eq!(bench.hears("02010001a0"), ["02010500", "02010501"]);
    assert_eq!(bench.reports(), []);
    bench.link.set_busy(false, &mut bench.out);
    assert_eq!(bench.hears("02010000a0"), ["02010100", "02010102"]);
}

#[test]
fn t203_finds_a_dead_peer_in_14_seconds() {
    let mut bench = Bench::established();
    assert_eq!(bench.waits(10), ["00010101"]);
    bench.hears("00010101");
    assert_eq!(bench.waits(13), ["00010101"; 4]);
    assert_eq!(bench.waits(1), ["00017f"]);
    bench.went_down("fallen silent");
}

#[test]
fn errors_re_establish_the_link() {
    let too_long = format!("02010000{}", "00".repeat(261));
    for (frame, cause) in [
        ("00010104", "a frame that was not sent"),
        ("00010f", "(DM)"),
        ("0001870000000001", "(FRMR)"),
        ("02010d00", "undefined control field"),
        (&too_long, "past the limit"),
    ] {
        let mut bench = Bench::established();
        assert_eq!(bench.hears(frame), ["00017f"]);
        bench.went_down(cause);
    }
}

#[test]
fn the_peer_may_reset_or_release_the_link() {
    let mut bench = Bench::established();
    bench.sends([0xa0]);
    assert_eq!(bench.hears("02017f"), ["020173"]);
    assert!(matches!(bench.reports()[..], [Report::Down(_), Report::Up]));
    assert_eq!(bench.sends([0xa1]), ["00010000a1"]);
    assert_eq!(bench.hears("020153"), ["020173"]);
    bench.went_down("released");
}

/// Either every message arrives once and in order, or the gateway is told that the link went down.
#[test]
fn a_lossy_line_loses_nothing_in_silence() {
    let mut unbroken = 0;
    for seed in 0..40 {
        let (mut random, start) = (fastrand::Rng::with_seed(seed), Instant::now());
        let mut ends = [Bench::new(Side::User, start), Bench::new(Side::Network, start)];
        let mut line: VecDeque<(usize, String)> = VecDeque::new();
        let mut received = [Vec::new(), Vec::new()];
        let mut went_down = false;
        for second in 0..300 {
            for (index, end) in ends.iter_mut().enumerate() {
                line.extend(end.waits(second.min(1)).into_iter().map(|frame| (1 - index, frame)));
            }
            while let Some((to, frame)) = line.pop_front().filter(|_| !went_down) {
                let mut sent = if random.u8(..10) == 0 { vec![] } else { ends[to].hears(&frame) };
                for report in ends[to].reports() {
                    match report {
                        Report::Up => sent.extend(ends[to].sends(0..=255)),
                        Report::Message(message) => received[to].extend(message),
                        _ => went_down = true,
                    }
                }
                line.extend(sent.into_iter().map(|frame| (1 - to, frame)));
            }
        }
        let all: Vec<u8> = (0..=255).collect();
        for received in &received {
            assert!(all.starts_with(received) && (went_down || *received == all), "seed {seed}");
        }
        unbroken += usize::from(!went_down);
    }
    assert!(unbroken >= 25, "only {unbroken} of 40 lines held");
}
