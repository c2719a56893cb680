//! The journal: how records lie in either database. No disk and no network here.
//!
//! A commit is a run of blocks, each naming the one before it, and it counts only once its last
//! block is there. So a commit of any size is atomic, a lost block cannot go unnoticed, and a
//! thousand records cost the database a few writes. When a third of the journal is out of date,
//! commits also carry forward what is current in the oldest blocks, which can then be deleted.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher, RandomState};
use std::ops::RangeInclusive;

use super::block::{Block, BlockNumber, Entry, Header};
use super::{Records, StoreError};

/// A block ends with the entry that takes it past this size.
const BLOCK_SIZE: usize = 64 << 10;
/// Reading one more key from etcd costs about as much as reading this many more bytes. Counting
/// that as out of date has small blocks merged, so that an old journal reads as fast as a new one.
const BLOCK_OVERHEAD: usize = 1 << 10;
/// Out-of-date bytes that even the smallest journal may hold.
const SLACK: usize = 1 << 20;
/// Old bytes gone through for each new one, so that cleaning outruns writing.
const CLEANING_PACE: usize = 4;

/// What the writer knows of the stored blocks. After a failed commit it is wrong: recover anew.
#[derive(Default)]
pub(super) struct Journal {
    /// Each block's number and cost, oldest first.
    blocks: VecDeque<(BlockNumber, usize)>,
    size: usize,
    /// A tree: a hash table of a million records stops the commits for 150 ms when it doubles.
    places: BTreeMap<Fingerprint, Place>,
    current_size: usize,
    newest: BlockNumber,
    highest: BlockNumber,
    salts: [RandomState; 2],
}

/// Where a record's current value lies.
#[repr(Rust, packed(4))]
struct Place {
    block: BlockNumber,
    size: u32,
}

/// Blocks to store in this order. Once they are durable, those before `oldest` may be deleted.
pub(super) struct Commit {
    pub blocks: Vec<Block>,
    pub oldest: BlockNumber,
}

impl Commit {
    pub fn newest(&self) -> BlockNumber {
        self.blocks.last().map_or(0, |block| block.number)
    }
}

impl Journal {
    /// Reads the commit that ends with block `newest` and all before it. `fetch` gives a block.
    pub fn recover(
        newest: Option<BlockNumber>,
        mut fetch: impl FnMut(BlockNumber) -> Result<Option<Block>, StoreError>,
    ) -> Result<(Self, Records), StoreError> {
        let (mut journal, mut records) = (Self::default(), Records::default());
        let mut deleted = HashSet::<_, BuildHasherDefault<Verbatim>>::default();
        let (mut wanted, mut oldest) = (newest, None);
        while let Some(number) = wanted {
            let block = fetch(number)?.ok_or_else(|| StoreError::lost_block(number))?;
            let (header, entries) = block.open().ok_or_else(|| StoreError::lost_block(number))?;
            for entry in entries {
                let key = journal.fingerprint(entry.key);
                if journal.places.contains_key(&key) || deleted.contains(&key) {
                    continue;
                }
                if let Some(value) = entry.value {
                    journal.place(key, number, entry.size());
                    records.push(entry.key, value);
                } else {
                    deleted.insert(key);
                }
            }
            journal.blocks.push_front((number, cost_of(&block)));
            journal.size += cost_of(&block);
            wanted = (number > *oldest.get_or_insert(header.oldest)).then_some(header.previous);
            if wanted >= Some(number) {
                return Err(StoreError::damaged(format!("block {number} names no earlier block")));
            }
        }
        journal.newest = newest.unwrap_or(0);
        journal.highest = journal.newest;
        Ok((journal, records))
    }

    /// The last block of the last commit, or 0.
    pub fn newest(&self) -> BlockNumber {
        self.newest
    }

    /// Numbers new blocks above `number`: an unfinished commit may have used it.
    pub fn skip_past(&mut self, number: BlockNumber) {
        self.highest = self.highest.max(number);
    }

    /// The blocks to clean along with `entries`: none, or at least `stride` bytes of them.
    pub fn to_clean(
        &self,
        entries: &[Entry],
        stride: usize,
    ) -> Option<RangeInclusive<BlockNumber>> {
        if self.size <= self.current_size + self.current_size / 2 + SLACK {
            return None;
        }
        let incoming: usize = entries.iter().map(Entry::size).sum();
        let mut wanted = stride.max(incoming * CLEANING_PACE);
        let last = self.blocks.iter().find(|(_, size)| {
            wanted = wanted.saturating_sub(*size);
            wanted == 0
        });
        Some(self.blocks.front()?.0..=last.or(self.blocks.back())?.0)
    }

    /// Makes one commit of `entries`, and of what is current in `old`: the blocks of
    /// [`to_clean`](Self::to_clean), in order.
    pub fn commit(&mut self, entries: &[Entry], old: &[Block]) -> Result<Commit, StoreError> {
        let mut draft = Draft::after(self.highest);
        let mut written = HashSet::<_, BuildHasherDefault<Verbatim>>::default();
        // Backwards, so that only a key's last value is stored.
        for &entry in entries.iter().rev() {
            let key = self.fingerprint(entry.key);
            if !written.insert(key) {
                continue;
            }
            if entry.value.is_some() {
                self.place(key, draft.add(entry), entry.size());
            } else if let Some(place) = self.places.remove(&key) {
                self.current_size -= place.size as usize;
                draft.add(entry);
            }
        }
        for block in old {
            self.carry_forward(block, &mut draft)?;
        }
        Ok(self.seal(draft))
    }

    /// One commit that holds `records` and replaces every block up to `highest`.
    pub fn replacement(records: &Records, highest: BlockNumber) -> Commit {
        let mut draft = Draft::after(highest);
        for (key, value) in records.iter() {
            draft.add(Entry { key, value: Some(value) });
        }
        Self::default().seal(draft)
    }

    /// Deletions are not carried: this is the oldest block, so what they hid has gone already.
    fn carry_forward(&mut self, block: &Block, draft: &mut Draft) -> Result<(), StoreError> {
        let Some(&(oldest, size)) = self.blocks.front() else { return Ok(()) };
        if block.number < oldest {
            return Ok(()); // left by an unfinished commit
        }
        let whole = block.open().filter(|_| block.number == oldest);
        for entry in whole.ok_or_else(|| StoreError::lost_block(oldest))?.1 {
            let key = self.fingerprint(entry.key);
            if let Some(place) = self.places.get_mut(&key).filter(|place| place.block == oldest) {
                place.block = draft.add(entry);
            }
        }
        self.blocks.pop_front();
        self.size -= size;
        Ok(())
    }

    fn seal(&mut self, draft: Draft) -> Commit {
        let oldest = self.blocks.front().map_or(draft.first, |(number, _)| *number);
        self.highest = draft.number();
        let bodies = draft.full.into_iter().chain([draft.open]);
        let blocks = (draft.first..).zip(bodies).map(|(number, entries)| {
            let header =
                Header { previous: self.newest(), oldest, ends_commit: number == self.highest };
            let block = Block::new(number, header, &entries);
            self.newest = number;
            self.blocks.push_back((number, cost_of(&block)));
            self.size += cost_of(&block);
            block
        });
        Commit { blocks: blocks.collect(), oldest }
    }

    fn place(&mut self, key: Fingerprint, block: BlockNumber, size: usize) {
        self.current_size += size;
        if let Some(former) = self.places.insert(key, Place { block, size: size as u32 }) {
            self.current_size -= former.size as usize;
        }
    }

    fn fingerprint(&self, key: &str) -> Fingerprint {
        let [first, second] = self.salts.each_ref().map(|salt| salt.hash_one(key));
        Fingerprint(first, second as u32)
    }
}

fn cost_of(block: &Block) -> usize {
    block.bytes.len() + BLOCK_OVERHEAD
}

/// The entries of a commit in the making, a block at a time.
struct Draft {
    first: BlockNumber,
    full: Vec<Vec<u8>>,
    open: Vec<u8>,
}

impl Draft {
    fn after(highest: BlockNumber) -> Self {
        Self { first: highest + 1, full: Vec::new(), open: Vec::new() }
    }

    fn number(&self) -> BlockNumber {
        self.first + self.full.len() as u64
    }

    fn add(&mut self, entry: Entry<'_>) -> BlockNumber {
        if self.open.len() >= BLOCK_SIZE {
            self.full.push(std::mem::take(&mut self.open));
        }
        entry.append_to(&mut self.open);
        self.number()
    }
}

/// Stands for a key in a fraction of the memory. 96 secretly salted bits do not collide.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(4))]
struct Fingerprint(u64, u32);

impl Hash for Fingerprint {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0);
    }
}

/// The hasher of what is a hash already.
#[derive(Default)]
struct Verbatim(u64);

impl Hasher for Verbatim {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.first_chunk().map_or(0, |bytes| u64::from_ne_bytes(*bytes));
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests;
