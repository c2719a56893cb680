//! The write-ahead log: a commit is durable after one write and one `fdatasync`.
//!
//! The file has two halves, which are filled in turn. Each filling is a *round*. While one half
//! fills, the other's commits go into sled as one *checkpoint*. The file never grows, so a flush has
//! no metadata to write.
//!
//! ```text
//! half   = commit*  (then whatever an earlier round left)
//! commit = number:u64  length:u32  block
//! ```

use std::collections::BTreeMap;
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use memchr::memmem;

use crate::store::StoreError;
use crate::store::block::{self, Block, BlockNumber, Header};

const HALF: usize = 1 << 20;
pub(super) const SIZE: usize = 2 * HALF;
/// What a commit takes besides its entries.
const FRAME: usize = 12 + block::HEADER_LENGTH;

/// The upper half of a block's number. Within a round the log's commits are numbered first and the
/// blocks of its checkpoint after them, so one number says how far the whole store reaches.
#[derive(Clone, Copy)]
pub(super) struct Round(u64);

impl Round {
    pub fn of(number: BlockNumber) -> Self {
        Self(number >> 32)
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn is_first(self) -> bool {
        self.0 == 0
    }

    /// Above every commit that the log can hold in this round.
    pub fn checkpoint(self) -> BlockNumber {
        self.first_commit() | 1 << 31
    }

    fn first_commit(self) -> BlockNumber {
        self.0 << 32
    }

    fn offset(self) -> u64 {
        self.0 % 2 * HALF as u64
    }
}

/// All that a round has committed, in order.
pub(super) struct Checkpoint {
    pub round: Round,
    pub entries: Vec<u8>,
}

pub(super) struct Log {
    file: File,
    path: PathBuf,
    /// What the store reaches: the last commit here, or the last block of a checkpoint.
    newest: BlockNumber,
    round: Round,
    /// Bytes used in this round's half.
    used: usize,
    entries: Vec<u8>,
}

impl Log {
    /// Opens the log, or makes it, to go on after the checkpoint that ends with block `newest`.
    /// That must hold all that the file does.
    pub fn open(path: &Path, newest: BlockNumber) -> Result<Self, StoreError> {
        let open = || {
            let mut options = OpenOptions::new();
            let mut file = options.write(true).create(true).mode(0o600).open(path)?;
            if file.metadata()?.len() < SIZE as u64 {
                // Written, not just allocated, or each first use would change the metadata. And by
                // pages, or the kernel would cache it in large pieces and go through one per flush.
                let page = [0; 4096];
                (0..SIZE / page.len()).try_for_each(|_| file.write_all(&page))?;
                file.sync_all()?;
            }
            std::io::Result::Ok(file)
        };
        let (file, round) = (open().map_err(StoreError::at(path))?, Round::of(newest).next());
        Ok(Self { file, path: path.into(), newest, round, used: 0, entries: Vec::new() })
    }

    pub fn newest(&self) -> BlockNumber {
        self.newest
    }

    /// Whether a commit of these entries fits any round at all.
    pub fn can_hold(entries: &[u8]) -> bool {
        FRAME + entries.len() <= HALF
    }

    pub fn has_room_for(&self, entries: &[u8]) -> bool {
        self.used + FRAME + entries.len() <= HALF
    }

    /// Returns once the commit is durable. There must be room for it.
    pub fn append(&mut self, entries: &[u8]) -> Result<(), StoreError> {
        let number = self.round.first_commit().max(self.newest + 1);
        let header = Header { previous: self.newest, oldest: 0, ends_commit: true };
        let block = Block::new(number, header, entries).bytes;
        let length = block.len() as u32;
        let commit = [&number.to_be_bytes()[..], &length.to_be_bytes(), &block].concat();
        let written = self.file.write_all_at(&commit, self.round.offset() + self.used as u64);
        written.and_then(|()| self.file.sync_data()).map_err(StoreError::at(&self.path))?;
        (self.newest, self.used) = (number, self.used + commit.len());
        self.entries.extend_from_slice(entries);
        Ok(())
    }

    /// Turns to the other half. Append nothing until the checkpoint before this one is durable.
    pub fn end_round(&mut self) -> Checkpoint {
        let ended = Checkpoint { round: self.round, entries: std::mem::take(&mut self.entries) };
        (self.round, self.used) = (self.round.next(), 0);
        ended
    }

    /// The next commit depends on block `newest`, of a checkpoint that holds more than the log did.
    pub fn follow(&mut self, newest: BlockNumber) {
        self.newest = newest;
    }
}

/// What a log holds beyond the checkpoint that ends with block `newest`.
pub(super) struct Replay {
    /// Each round's entries, by [`Round::checkpoint`].
    pub rounds: BTreeMap<BlockNumber, Vec<u8>>,
    /// The last commit among them, or else that block.
    pub newest: BlockNumber,
}

impl Replay {
    /// A half ends at its first commit that is not whole. A commit is written only once the one
    /// before it is durable, so any later one proves that it was acknowledged. If there is none,
    /// only the marker can tell.
    pub fn of(log: &[u8], newest: BlockNumber) -> Result<Self, StoreError> {
        let replay = Self::up_to(BlockNumber::MAX, log, newest)?;
        let this = Round::of(replay.newest);
        for round in [this, this.next(), this.next().next()].into_iter().filter(|it| !it.is_first())
        {
            let start = (round.0 as u32).to_be_bytes();
            let found = memmem::find_iter(log, &start).filter_map(|at| {
                let (number, _) = log.get(at..)?.split_first_chunk()?;
                (u64::from_be_bytes(*number) > replay.newest).then(|| commit_at(log.get(at..)?))?
            });
            if let Some(lost) = found.filter_map(|(it, _)| Some(it.open()?.0.previous)).min() {
                return Err(StoreError::lost_commits(lost));
            }
        }
        Ok(replay)
    }

    fn up_to(last: BlockNumber, log: &[u8], newest: BlockNumber) -> Result<Self, StoreError> {
        let mut commits: Vec<_> = log.chunks(HALF).take(2).flat_map(commits_in).collect();
        commits.retain(|commit| newest < commit.number && commit.number <= last);
        commits.sort_by_key(|commit| commit.number);
        let mut replay = Self { rounds: BTreeMap::new(), newest };
        for commit in &commits {
            let Some((Header { previous, .. }, entries)) = commit.open() else { continue };
            if previous > replay.newest {
                return Err(StoreError::lost_commits(previous));
            }
            let round = replay.rounds.entry(Round::of(commit.number).checkpoint()).or_default();
            round.extend_from_slice(entries.0);
            replay.newest = commit.number;
        }
        Ok(replay)
    }

    pub fn entries(&self) -> Vec<u8> {
        self.rounds.values().flatten().copied().collect()
    }
}

/// Whether a log that is being written holds every commit from a checkpoint's `newest` to `last`.
pub(super) fn reaches(log: &[u8], newest: BlockNumber, last: BlockNumber) -> bool {
    log.len() == SIZE && Replay::up_to(last, log, newest).is_ok_and(|replay| replay.newest >= last)
}

/// The commits of the round that last began in this half.
fn commits_in(mut half: &[u8]) -> impl Iterator<Item = Block> {
    let mut expected = None;
    std::iter::from_fn(move || {
        let (block, rest) = commit_at(half)?;
        block.open().filter(|_| expected.is_none_or(|number| number == block.number))?;
        (half, expected) = (rest, Some(block.number.checked_add(1)?));
        Some(block)
    })
}

/// What would be a commit if it passed its checksum, and the bytes after it.
fn commit_at(bytes: &[u8]) -> Option<(Block, &[u8])> {
    let (number, rest) = bytes.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (bytes, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    Some((Block { number: u64::from_be_bytes(*number), bytes: bytes.into() }, rest))
}

#[cfg(test)]
mod tests;
