//! The store's own files: a marker, a log and a journal, with right checksums on wrong contents.
//!
//! Each block is an octet each of number, previous, oldest and length, and then its entries.
#![no_main]

#[allow(dead_code)]
#[path = "../../../src/store"]
mod store {
    mod block;
    mod error;
    mod files;
    mod journal;
    mod local {
        mod log;

        pub fn replay(log: &[u8]) -> Result<Vec<u8>, super::StoreError> {
            Ok(log::Replay::of(log, 1)?.entries())
        }
    }
    mod marker;
    mod records;

    use std::collections::BTreeMap;

    use self::block::{Block, Entries, Header};
    use self::error::StoreError;
    use self::journal::Journal;
    use self::records::Records;

    fn blocks(mut rest: &[u8]) -> BTreeMap<u64, Block> {
        let mut blocks = BTreeMap::new();
        while let [number, previous, oldest, length, tail @ ..] = rest {
            let entries;
            (entries, rest) = tail.split_at(tail.len().min(usize::from(*length)));
            let [number, previous, oldest] = [*number, *previous, *oldest].map(u64::from);
            let header = Header { previous, oldest, ends_commit: true };
            blocks.insert(number, Block::new(number, header, entries));
        }
        blocks
    }

    fn recover(blocks: &BTreeMap<u64, Block>) -> Result<(Journal, Records), StoreError> {
        let mut unread = blocks.clone();
        Journal::recover(blocks.keys().last().copied(), |number| {
            assert_eq!(unread.contains_key(&number), blocks.contains_key(&number), "a circle");
            Ok(unread.remove(&number))
        })
    }

    pub fn fuzz(octets: &[u8]) {
        marker::Mark::parse(octets, 2, "marker".as_ref()).ok();
        local::replay(octets).ok();

        let mut blocks = blocks(octets);
        let framed = blocks.values().map(|Block { number, bytes }| {
            [&number.to_be_bytes()[..], &(bytes.len() as u32).to_be_bytes(), bytes].concat()
        });
        let logged = local::replay(&framed.collect::<Vec<_>>().concat());
        let (Ok(logged), Ok((mut journal, records))) = (logged, recover(&blocks)) else { return };

        // A checkpoint of the log changes nothing that a start would find.
        let expected: BTreeMap<_, _> = records.after(Entries(&logged)).into_iter().collect();
        let entries: Vec<_> = Entries(&logged).collect();
        let checkpoint = journal.commit(&entries, &[]).expect("nothing is cleaned");
        blocks.extend(checkpoint.blocks.into_iter().map(|block| (block.number, block)));
        let (_, found) = recover(&blocks).expect("what was read once can be read again");
        assert_eq!(found.into_iter().collect::<BTreeMap<_, _>>(), expected);
    }
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| store::fuzz(octets));
