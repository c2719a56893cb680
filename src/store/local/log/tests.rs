use super::*;

struct Bench {
    log: Log,
    _folder: tempfile::TempDir,
}

impl Bench {
    /// A log that follows block 1, so its first round is in the second half.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { log: Log::open(&folder.path().join("log"), 1).unwrap(), _folder: folder }
    }

    fn round(&mut self, commits: &[&str]) -> BlockNumber {
        commits.iter().for_each(|entries| self.log.append(entries.as_bytes()).unwrap());
        self.log.end_round().round.checkpoint()
    }

    fn bytes(&self) -> Vec<u8> {
        std::fs::read(&self.log.path).unwrap()
    }
}

fn replay(log: &[u8], checkpoint: BlockNumber) -> Result<String, StoreError> {
    Ok(String::from_utf8(Replay::of(log, checkpoint)?.entries()).unwrap())
}

#[test]
fn what_no_checkpoint_holds_is_replayed_in_order() {
    let mut bench = Bench::new();
    let checkpoints = [bench.round(&["a", "b"]), bench.round(&["c", "d"])];
    assert_eq!(replay(&bench.bytes(), 1).unwrap(), "abcd");
    assert_eq!(replay(&bench.bytes(), checkpoints[0]).unwrap(), "cd");
    assert_eq!(replay(&bench.bytes(), checkpoints[1]).unwrap(), "");
}

#[test]
fn what_an_earlier_round_left_in_a_half_is_not_replayed() {
    let mut bench = Bench::new();
    let checkpoint = bench.round(&["a", "b", "c"]);
    bench.round(&["d"]);
    bench.round(&["e"]);
    assert_eq!(replay(&bench.bytes(), checkpoint).unwrap(), "de");
}

#[test]
fn a_power_cut_that_keeps_any_sectors_of_a_write_keeps_its_commit_whole_or_not_at_all() {
    let mut bench = Bench::new();
    bench.log.append(b"a").unwrap();
    let (before, long) = (bench.bytes(), "b".repeat(1800));
    bench.log.append(long.as_bytes()).unwrap();
    let after = bench.bytes();
    for kept in 0..16 {
        let mut torn = before.clone();
        for sector in (0..4).filter(|sector| kept >> sector & 1 == 1) {
            let range = HALF + sector * 512..HALF + (sector + 1) * 512;
            torn[range.clone()].copy_from_slice(&after[range]);
        }
        let expected = if kept == 15 { format!("a{long}") } else { "a".into() };
        assert_eq!(replay(&torn, 1).unwrap(), expected, "sectors {kept:04b}");
    }
}

#[test]
fn a_commit_that_a_later_round_follows_cannot_go_missing() {
    let mut bench = Bench::new();
    bench.round(&["a", "b"]);
    bench.round(&["c"]);
    for at in HALF..HALF + 2 * (FRAME + 1) {
        let mut log = bench.bytes();
        log[at] ^= 1;
        assert!(matches!(replay(&log, 1), Err(StoreError::Damaged(_))), "octet {at}");
    }
}

#[test]
fn nor_can_one_that_a_sound_commit_of_its_own_round_follows() {
    for earlier_rounds in 0..3 {
        let mut bench = Bench::new();
        let checkpoint = (0..earlier_rounds).map(|_| bench.round(&["x"])).max().unwrap_or(1);
        let start = bench.log.round.offset() as usize;
        bench.round(&["a", "b", "c"]);
        let sound = bench.bytes();
        for at in start..start + 2 * (FRAME + 1) {
            let mut log = sound.clone();
            log[at] ^= 1 << (at % 8);
            assert!(matches!(replay(&log, checkpoint), Err(StoreError::Damaged(_))), "octet {at}");
        }
    }
}

#[test]
fn nor_can_a_checkpoint_whose_half_has_been_used_again() {
    let mut bench = Bench::new();
    for commit in ["a", "b", "c"] {
        bench.round(&[commit]);
    }
    assert!(matches!(replay(&bench.bytes(), 1), Err(StoreError::Damaged(_))));
}

#[test]
fn nor_a_checkpoint_that_held_more_than_the_log() {
    let mut bench = Bench::new();
    let checkpoint = bench.round(&["a"]);
    bench.log.follow(checkpoint);
    bench.round(&["b"]);
    assert_eq!(replay(&bench.bytes(), checkpoint).unwrap(), "b");
    assert!(matches!(replay(&bench.bytes(), 1), Err(StoreError::Damaged(_))));
}

#[test]
fn the_largest_commit_fills_a_half_and_no_more() {
    let mut bench = Bench::new();
    let largest = "x".repeat(HALF - FRAME);
    assert!(Log::can_hold(largest.as_bytes()) && !Log::can_hold(&vec![0; HALF - FRAME + 1]));
    bench.round(&["a"]);
    bench.log.append(largest.as_bytes()).unwrap();
    assert!(!bench.log.has_room_for(b""));
    assert!(replay(&bench.bytes(), 1).unwrap() == format!("a{largest}"));
}
