//! A new store, made beside the old and put in its place in one step.

use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags};

use super::database::Database;
use super::log::Log;
use super::{DATABASE, FORMAT, LOG, MARKER};
use crate::store::journal::Journal;
use crate::store::marker::{Mark, Marker};
use crate::store::memory::Contents;
use crate::store::{Records, StoreError, files};

/// Makes a store of `records`. Returns where the old one is kept, if there was one.
pub(in crate::store) fn install(
    data_dir: &Path,
    records: &Records,
) -> Result<Option<PathBuf>, StoreError> {
    let mut contents = Contents::default();
    Journal::replacement(records, 0).blocks.into_iter().for_each(|it| contents.journal.add(it));
    Draft::of(&contents, data_dir)?.install(files::aside_in(data_dir, "replaced"))
}

pub(super) struct Draft {
    data_dir: PathBuf,
    path: PathBuf,
}

impl Draft {
    pub fn of(contents: &Contents, data_dir: &Path) -> Result<Self, StoreError> {
        // Even that may be what was lost.
        files::make_directory(data_dir)?;
        let draft = Self { data_dir: data_dir.into(), path: files::scratch_in(data_dir)? };
        // What is left of it would keep a full disk full.
        draft.fill(contents).inspect_err(|_| drop(std::fs::remove_dir_all(&draft.path)))?;
        Ok(draft)
    }

    fn fill(&self, Contents { journal, logged }: &Contents) -> Result<(), StoreError> {
        files::make_directory(&self.path.join(DATABASE))?;
        Database::open(&self.path.join(DATABASE))?.append(journal.blocks(..))?;
        let mut log = Log::open(&self.path.join(LOG), journal.newest())?;
        for round in logged.values() {
            log.append(round)?;
            log.end_round();
        }
        Marker::create(&self.path.join(MARKER), Mark { format: FORMAT, block: log.newest() })?;
        Ok(())
    }

    /// A crash leaves the old store or the new. If there was an old one, it is moved `aside`.
    pub fn install(self, aside: PathBuf) -> Result<Option<PathBuf>, StoreError> {
        let store = files::store_in(&self.data_dir);
        let kept = store.exists().then_some(aside);
        // Under its last name first: a draft that a crash leaves behind is deleted.
        let name = kept.as_ref().unwrap_or(&store);
        std::fs::rename(&self.path, name).map_err(StoreError::at(name))?;
        if kept.is_some() {
            rustix::fs::renameat_with(CWD, name, CWD, &store, RenameFlags::EXCHANGE)
                .inspect_err(|_| drop(std::fs::remove_dir_all(name)))
                .map_err(StoreError::at(&store))?;
        }
        files::sync(&self.data_dir)?;
        Ok(kept)
    }
}
