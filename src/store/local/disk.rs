//! The store in a data directory: making it, committing to it and replacing it.

use std::io::Write;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags};
use sipinx_mappings::Change;

use super::checkpoint::Checkpointer;
use super::database::Database;
use super::log::{Checkpoint, Log, Round};
use super::recovery::Recovered;
use super::{DATABASE, FORMAT, LOG, MARKER};
use crate::store::block::{BlockNumber, entries_of};
use crate::store::journal::Journal;
use crate::store::marker::{Mark, Marker};
use crate::store::term::PageReply;
use crate::store::{Records, StoreError, files};

/// The room that a disk must have before a failed store serves again.
const ROOM: usize = 4 << 20;

pub(super) struct Disk {
    log: Log,
    checkpoints: Checkpointer,
    marker: Marker,
}

impl Disk {
    /// Opens a store that exists, and brings one of an earlier format up to date.
    pub fn open(data_dir: &Path) -> Result<(Self, Records), StoreError> {
        let store = files::store_in(data_dir);
        let Recovered { format, database, journal, logged, records } = Recovered::from(&store)?;
        // The log may have been two rounds ahead of sled. Neither is used again, so that nothing
        // which a crash left half written can ever be taken for a later commit.
        let round = Round::of(journal.newest()).next().next();
        let mut checkpoints = Checkpointer::start(database, journal, &store)?;
        let marker = store.join(MARKER);
        if format < FORMAT {
            // First, so that no older release meets what it cannot read.
            write_log_and_marker(&store, checkpoints.finish()?)?;
        }
        checkpoints.begin(Checkpoint { round, entries: logged })?;
        let log = Log::open(&store.join(LOG), checkpoints.finish()?)?;
        Ok((Self { log, checkpoints, marker: Marker::open(&marker, FORMAT)? }, records))
    }

    /// Returns once `changes` are durable.
    pub fn commit(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        self.checkpoints.check()?;
        let mut entries = Vec::with_capacity(entries_of(changes).map(|entry| entry.size()).sum());
        entries_of(changes).for_each(|entry| entry.append_to(&mut entries));
        if Log::can_hold(&entries) {
            if !self.log.has_room_for(&entries) {
                self.checkpoints.begin(self.log.end_round())?;
            }
            self.log.append(&entries)?;
        } else {
            // An import of many users: it joins this round's checkpoint, and waits for that.
            let mut checkpoint = self.log.end_round();
            checkpoint.entries.append(&mut entries);
            self.checkpoints.begin(checkpoint)?;
            self.log.follow(self.checkpoints.finish()?);
        }
        self.marker.advance(self.log.newest())
    }

    /// Serves a backup, which reads sled alone. So its first page empties the log.
    pub fn page(&mut self, after: BlockNumber, reply: PageReply) -> Result<(), StoreError> {
        if after == 0 && !self.log.is_empty() {
            self.checkpoints.begin(self.log.end_round())?;
        }
        self.checkpoints.page(after, reply);
        Ok(())
    }
}

/// The log before the marker, which says that there is one.
fn write_log_and_marker(store: &Path, newest: BlockNumber) -> Result<(), StoreError> {
    Log::open(&store.join(LOG), newest)?;
    files::sync(store)?;
    Marker::create(&store.join(MARKER), Mark { format: FORMAT, block: newest }).map(drop)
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
    files::make_directory(&draft.join(DATABASE))?;
    let commit = Journal::replacement(records, 0);
    Database::open(&draft.join(DATABASE))?.append(&commit.blocks)?;
    write_log_and_marker(&draft, commit.newest())?;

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
/// checkpoint, and the PBX would see its links come and go.
pub(super) fn probe(data_dir: &Path) -> Result<(), StoreError> {
    let store = files::store_in(data_dir);
    files::forget_cached(&store.join(LOG));
    files::forget_cached(&Database::file_in(&store.join(DATABASE)));
    // Random, or a compressing file system would need no room for it.
    let filler: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(ROOM).collect();
    let write = || {
        let mut file = tempfile::tempfile_in(data_dir)?;
        file.write_all(&filler)?;
        file.sync_data()
    };
    write().map_err(StoreError::at(data_dir))
}
