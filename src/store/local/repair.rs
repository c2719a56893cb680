//! Mending a store that is not open, when the damage is to a file that holds no record.

use std::path::{Path, PathBuf};

use super::database::Database;
use super::log::Round;
use super::recovery::Recovered;
use super::{DATABASE, FORMAT, LOG, MARKER};
use crate::store::marker::{Mark, Marker};
use crate::store::{StoreError, files};

/// What `sipinx repair` found.
#[derive(Debug)]
pub struct Repair {
    pub records: usize,
    /// What was mended, and where the store is kept as it was. Empty if it was sound.
    pub done: Vec<String>,
}

/// Removes those of sled's `conf` and `snap.*` that are garbled, and says so. sled makes them
/// again from its data file, and the marker then proves that nothing was lost.
pub(super) fn remove_garbled_metadata(data_dir: &Path) -> Result<Option<String>, StoreError> {
    let sled = files::store_in(data_dir).join(DATABASE);
    let mut garbled = Vec::new();
    for path in Database::metadata_in(&sled)? {
        let bytes = std::fs::read(&path).map_err(StoreError::at(&path))?;
        if !Database::is_sound_metadata(&path, &bytes) {
            garbled.push(path);
        }
    }
    let Some(first) = garbled.first() else { return Ok(None) };
    let kept = keep_copy(data_dir)?;
    garbled.iter().try_for_each(|path| std::fs::remove_file(path).map_err(StoreError::at(path)))?;
    Ok(Some(format!(
        "{} was garbled, and has been made again. No record was lost. The damaged store is kept in {}",
        first.display(),
        kept.display()
    )))
}

/// Reads the store, and gives it a new marker if it needs one.
pub(in crate::store) fn repair(data_dir: &Path) -> Result<Repair, StoreError> {
    let _lock = super::lock_existing(data_dir)?;
    let store = files::store_in(data_dir);
    let (marker, log) = (store.join(MARKER), store.join(LOG));
    if !matches!(Marker::read(&marker, FORMAT), Ok(None) | Err(StoreError::Damaged(_))) {
        let Recovered { records, repaired, .. } = Recovered::from(data_dir)?;
        return Ok(Repair { records: records.len(), done: repaired.into_iter().collect() });
    }

    let kept = keep_copy(data_dir)?;
    let format = if log.exists() { FORMAT } else { 1 };
    let found = Recovered::reaching(Mark { format, block: 0 }, data_dir)?;
    // Only a store with a log numbers its blocks in rounds.
    if format < FORMAT && !Round::of(found.journal.newest()).is_first() {
        return Err(StoreError::missing(&log));
    }
    Marker::create(&marker, Mark { format, block: found.newest })?;
    let done = format!(
        "{} has been made again. Without the old one, a loss of the latest commits cannot be \
         ruled out. The damaged store is kept in {}",
        marker.display(),
        kept.display()
    );
    Ok(Repair {
        records: found.records.len(),
        done: found.repaired.into_iter().chain([done]).collect(),
    })
}

/// Opening a damaged database may rewrite it, so the whole store is copied first.
fn keep_copy(data_dir: &Path) -> Result<PathBuf, StoreError> {
    let (copy, kept) = (files::scratch_in(data_dir)?, files::aside_in(data_dir, "damaged"));
    files::copy_directory(&files::store_in(data_dir), &copy)?;
    std::fs::rename(&copy, &kept).map_err(StoreError::at(&kept))?;
    files::sync(data_dir)?;
    Ok(kept)
}
