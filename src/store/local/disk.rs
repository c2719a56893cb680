//! The store in a data directory: making it, checking it, committing to it and replacing it.
//!
//! ```text
//! store/marker    the format, and the last block acknowledged
//! store/sled/     the journal
//! ```

use std::io::Write;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags};
use sipinx_mappings::Change;

use super::database::{self, Database};
use crate::store::block::{Block, BlockNumber};
use crate::store::journal::Journal;
use crate::store::marker::Marker;
use crate::store::{Records, StoreError, files};

/// Small, so that cleaning adds little to any one commit.
const CLEANING_STRIDE: usize = 32 << 10;
/// How much a backup reads between two commits.
const PAGE_SIZE: usize = 256 << 10;
/// The room that a disk must have before a failed store serves again.
const ROOM: usize = 4 << 20;

pub(super) struct Disk {
    database: Database,
    marker: Marker,
    journal: Journal,
    /// Blocks from the first of these up to the second are no longer needed, and not yet deleted.
    stale: (BlockNumber, BlockNumber),
}

impl Disk {
    /// Opens a store that exists, and proves that it holds all that was acknowledged.
    pub fn open(data_dir: &Path) -> Result<(Self, Records), StoreError> {
        let directory = files::store_in(data_dir);
        // sled asserts what it reads.
        std::panic::catch_unwind(|| Self::recover(&directory)).unwrap_or_else(|_| {
            Err(StoreError::Damaged(format!("sled cannot read {}", directory.display())))
        })
    }

    fn recover(directory: &Path) -> Result<(Self, Records), StoreError> {
        let missing = |path: &Path| StoreError::Damaged(format!("{} is missing", path.display()));
        let (marker, log) = (directory.join("marker"), directory.join("sled/db"));
        let acknowledged = Marker::read(&marker)?.ok_or_else(|| missing(&marker))?;
        if !log.try_exists().map_err(StoreError::at(&log))? {
            return Err(missing(&log));
        }

        let database = Database::open(&directory.join("sled"))?;
        let (mut newest, mut highest) = (None, 0);
        for block in database.blocks(acknowledged..=BlockNumber::MAX) {
            let block = block?;
            highest = block.number;
            newest = block.end_of_commit().map(|_| block.number).or(newest);
        }
        if newest.is_none() {
            return Err(StoreError::Damaged(format!(
                "{} has lost acknowledged commits: block {acknowledged} is not there",
                log.display()
            )));
        }
        let fetch = |number| database.blocks(number..=number).next().transpose();
        let (mut journal, records) = Journal::recover(newest, fetch)?;
        journal.skip_past(highest);
        Ok((Self { database, marker: Marker::open(&marker)?, journal, stale: (0, 0) }, records))
    }

    /// Returns once `changes` are durable.
    pub fn commit(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        let old = match self.journal.to_clean(changes, CLEANING_STRIDE) {
            Some(range) => self.database.blocks(range).collect::<Result<_, _>>()?,
            None => Vec::new(),
        };
        let commit = self.journal.commit(changes, &old)?;
        self.database.append(&commit.blocks)?;
        self.stale.1 = commit.oldest;
        self.marker.advance(self.journal.newest())
    }

    /// Deletes the blocks that commits have cleaned. Nobody needs to wait for this.
    pub fn tidy(&mut self) -> Result<(), StoreError> {
        let (from, to) = self.stale;
        if from < to {
            self.database.delete(from, to)?;
            self.stale.0 = to;
        }
        Ok(())
    }

    /// Some blocks above `after`, and whether they reach the end of the journal.
    pub fn page(&self, after: BlockNumber) -> Result<(Vec<Block>, bool), StoreError> {
        let (mut blocks, mut size) = (Vec::new(), 0);
        for block in self.database.blocks(after + 1..=BlockNumber::MAX) {
            if size > PAGE_SIZE {
                return Ok((blocks, false));
            }
            let block = block?;
            size += block.bytes.len();
            blocks.push(block);
        }
        Ok((blocks, true))
    }
}

/// Makes a store of `records` and puts it in place in one step, so that a crash leaves the old
/// store or the new. Returns where the old one is kept, if there was one.
pub(in crate::store) fn install(
    data_dir: &Path,
    records: &Records,
) -> Result<Option<PathBuf>, StoreError> {
    let (draft, store) = (data_dir.join("store.new"), files::store_in(data_dir));
    if draft.exists() {
        std::fs::remove_dir_all(&draft).map_err(StoreError::at(&draft))?;
    }
    files::make_directory(&draft.join("sled"))?;
    let commit = Journal::replacement(records, 0);
    Database::open(&draft.join("sled"))?.append(&commit.blocks)?;
    Marker::create(&draft.join("marker"), commit.newest())?;

    let mut kept = None;
    if store.exists() {
        rustix::fs::renameat_with(CWD, &draft, CWD, &store, RenameFlags::EXCHANGE)
            .map_err(StoreError::at(&store))?;
        kept = Some(files::replaced_in(data_dir));
    }
    std::fs::rename(&draft, kept.as_ref().unwrap_or(&store)).map_err(StoreError::at(&draft))?;
    files::sync(data_dir)?;
    Ok(kept)
}

/// Proves that the disk takes writes again. Without it, each new term would end at its first
/// commit, and the PBX would see its links come and go.
pub(super) fn probe(data_dir: &Path) -> Result<(), StoreError> {
    database::forget_cached(&files::store_in(data_dir).join("sled"));
    // Random, or a compressing file system would need no room for it.
    let filler: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(ROOM).collect();
    let write = || {
        let mut file = tempfile::tempfile_in(data_dir)?;
        file.write_all(&filler)?;
        file.sync_data()
    };
    write().map_err(StoreError::at(data_dir))
}
