//! An open store in a data directory, and committing to it.

use std::io::Write;
use std::path::Path;

use sipinx_mappings::Change;

use super::checkpoint::Checkpointer;
use super::database::Database;
use super::log::{Checkpoint, Log, Round};
use super::recovery::Recovered;
use super::{DATABASE, FORMAT, LOG, MARKER};
use crate::store::block::entries_of;
use crate::store::marker::{Mark, Marker};
use crate::store::memory::{Contents, Memory};
use crate::store::term::Shared;
use crate::store::{AlertKind, Damage, Records, StoreError, files};

/// The room that a disk must have before a failed store serves again.
const ROOM: usize = 4 << 20;

pub(super) struct Disk {
    log: Log,
    checkpoints: Checkpointer,
    marker: Marker,
    memory: Memory,
}

impl Disk {
    /// Opens a store that exists, and brings one of an earlier format up to date.
    pub fn open(data_dir: &Path, shared: &Shared) -> Result<(Self, Records), StoreError> {
        let store = files::store_in(data_dir);
        let Recovered { format, database, journal, replica, logged, records, repaired, .. } =
            Recovered::from(data_dir)?;
        repaired.into_iter().for_each(|message| shared.alerts.raise(AlertKind::Repaired, message));
        // The log may have been two rounds ahead of sled. Neither is used again, so that nothing
        // which a crash left half written can ever be taken for a later commit.
        let round = Round::of(journal.newest()).next().next();
        let memory = shared.memory.clone();
        *memory.lock() = Contents { journal: replica, logged: logged.clone() };
        let mut checkpoints = Checkpointer::start(database, journal, &store, shared.clone())?;
        let marker = store.join(MARKER);
        if format < FORMAT {
            // First, so that no older release meets what it cannot read.
            let block = checkpoints.finish()?;
            Log::open(&store.join(LOG), block)?;
            // The log before the marker, which says that there is one.
            files::sync(&store)?;
            Marker::create(&marker, Mark { format: FORMAT, block })?;
        }
        checkpoints
            .begin(Checkpoint { round, entries: logged.into_values().flatten().collect() })?;
        let log = Log::open(&store.join(LOG), checkpoints.finish()?)?;
        Ok((Self { log, checkpoints, marker: Marker::open(&marker, FORMAT)?, memory }, records))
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
            let checkpoint = Round::of(self.log.newest()).checkpoint();
            self.memory.lock().logged.entry(checkpoint).or_default().append(&mut entries);
        } else {
            // An import of many users: it joins this round's checkpoint, and waits for that.
            let mut checkpoint = self.log.end_round();
            checkpoint.entries.append(&mut entries);
            self.checkpoints.begin(checkpoint)?;
            self.log.follow(self.checkpoints.finish()?);
        }
        self.marker.advance(self.log.newest())?;
        self.checkpoints.acknowledge(self.log.newest());
        Ok(())
    }

    /// Checks every file now.
    pub fn scrub(&self) {
        self.checkpoints.scrub();
    }

    /// What a check or a checkpoint has found.
    pub fn damage(&self) -> Option<Damage> {
        self.checkpoints.damage()
    }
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
