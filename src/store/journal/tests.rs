use std::collections::BTreeMap;

use sipinx_mappings::{Change, Write};

use super::*;
use crate::store::block::entries_of;
use crate::store::replica::Replica;

type Contents = BTreeMap<String, Vec<u8>>;

/// A journal, a database of its blocks, and what they ought to hold.
#[derive(Default)]
struct Bench {
    journal: Journal,
    blocks: BTreeMap<BlockNumber, Block>,
    expected: Contents,
}

impl Bench {
    fn draft(&mut self, change: &Change) -> Commit {
        let entries: Vec<_> = entries_of(std::slice::from_ref(change)).collect();
        let old: Vec<_> = match self.journal.to_clean(&entries, 1) {
            Some(range) => self.blocks.range(range).map(|(_, block)| block.clone()).collect(),
            None => Vec::new(),
        };
        self.journal.commit(&entries, &old).unwrap()
    }

    fn commit(&mut self, change: Change) {
        let commit = self.draft(&change);
        self.blocks = self.blocks.split_off(&commit.oldest);
        self.store(&commit.blocks);
        for Write { key, value } in change {
            match value {
                Some(value) => self.expected.insert(key, value),
                None => self.expected.remove(&key),
            };
        }
    }

    fn store(&mut self, blocks: &[Block]) {
        self.blocks.extend(blocks.iter().map(|block| (block.number, block.clone())));
    }

    fn restart(&mut self) -> Result<Contents, StoreError> {
        let mut replica = Replica::default();
        self.blocks.values().for_each(|block| replica.add(block.clone()));
        let (journal, records) = replica.recover()?;
        self.journal = journal;
        Ok(records.into_iter().collect())
    }
}

/// Puts and deletes among 300 keys, which hold about a MiB between them.
fn random_change(random: &mut fastrand::Rng, writes: usize) -> Change {
    let write = |_| Write {
        key: format!("table/{}", random.u32(..300)),
        value: (random.u8(..5) > 0).then(|| vec![random.u8(..); random.usize(..8000)]),
    };
    (0..writes).map(write).collect()
}

#[test]
fn a_commit_cut_short_at_any_block_leaves_no_trace_then_or_later() {
    let (mut bench, mut random) = (Bench::default(), fastrand::Rng::with_seed(1));
    for _ in 0..40 {
        for _ in 0..10 {
            let writes = random.usize(..20);
            bench.commit(random_change(&mut random, writes));
        }
        let torn = bench.draft(&random_change(&mut random, 80)).blocks;
        bench.store(&torn[..random.usize(1..torn.len())]);
        assert!(bench.restart().unwrap() == bench.expected);
    }
    assert!(bench.blocks.keys().next() > Some(&100), "cleaning took part");
}

#[test]
fn the_journal_stays_within_twice_what_is_current() {
    let (mut bench, mut random) = (Bench::default(), fastrand::Rng::with_seed(2));
    for _ in 0..2000 {
        bench.commit(random_change(&mut random, 3));
        let stored: usize = bench.blocks.values().map(|block| block.bytes.len()).sum();
        assert!(stored < 2 * bench.expected.values().map(Vec::len).sum::<usize>() + SLACK);
    }
    assert!(bench.restart().unwrap() == bench.expected);
}

#[test]
fn any_block_lost_or_altered_before_the_last_commit_is_damage() {
    let (mut bench, mut random) = (Bench::default(), fastrand::Rng::with_seed(3));
    (0..8).for_each(|_| bench.commit(random_change(&mut random, 2)));
    for number in 1..8 {
        let mut block = bench.blocks.remove(&number).unwrap();
        assert!(matches!(bench.restart(), Err(StoreError::Damaged(_))));

        let offset = random.usize(..block.bytes.len());
        block.bytes[offset] ^= 1;
        bench.store(&[block.clone()]);
        assert!(matches!(bench.restart(), Err(StoreError::Damaged(_))));

        block.bytes[offset] ^= 1;
        bench.store(&[block]);
        assert!(bench.restart().unwrap() == bench.expected);
    }
}

#[test]
fn a_commit_that_cleans_every_block_away_still_names_the_one_before_it() {
    let mut bench = Bench::default();
    for number in 1..6 {
        bench.commit(vec![Write { key: "table/1".into(), value: Some(vec![0; 900_000]) }]);
        assert_eq!(bench.blocks[&number].open().unwrap().0.previous, number - 1);
    }
    assert!(bench.blocks.len() < 4);
}

#[test]
fn cleaning_refuses_to_pass_over_a_block_that_has_gone() {
    let (mut bench, mut random) = (Bench::default(), fastrand::Rng::with_seed(4));
    (0..2).for_each(|_| bench.commit(random_change(&mut random, 2)));
    let second = [bench.blocks[&2].clone()];
    assert!(matches!(bench.journal.commit(&[], &second), Err(StoreError::Damaged(_))));
}

#[test]
fn blocks_that_name_each_other_are_damage_and_no_endless_loop() {
    for previous in [1, 2] {
        let mut bench = Bench::default();
        let header = |previous| Header { previous, oldest: 0, ends_commit: true };
        bench.store(&[Block::new(1, header(previous), &[]), Block::new(2, header(1), &[])]);
        let error = bench.restart().unwrap_err().to_string();
        assert!(error.contains("damaged") && error.contains("block 1 names no earlier"), "{error}");
    }
}
