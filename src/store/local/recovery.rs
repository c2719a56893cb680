//! Reading a store, and proving that it holds all that was acknowledged.

use std::io::ErrorKind;
use std::path::Path;

use super::database::Database;
use super::log::Replay;
use super::{DATABASE, FORMAT, LOG, MARKER};
use crate::store::block::{BlockNumber, Entries};
use crate::store::journal::Journal;
use crate::store::marker::Marker;
use crate::store::{Records, StoreError};

/// Format 1 has no log: each commit went straight to sled.
const FIRST_WITH_A_LOG: u32 = 2;

pub(super) struct Recovered {
    pub format: u32,
    pub database: Database,
    pub journal: Journal,
    /// The entries that are in the log, and not yet in the journal.
    pub logged: Vec<u8>,
    pub records: Records,
}

impl Recovered {
    pub fn from(store: &Path) -> Result<Self, StoreError> {
        // sled asserts what it reads.
        std::panic::catch_unwind(|| recover(store)).unwrap_or_else(|_| {
            Err(StoreError::Damaged(format!("sled cannot read {}", store.display())))
        })
    }
}

fn recover(store: &Path) -> Result<Recovered, StoreError> {
    let missing = |path: &Path| StoreError::Damaged(format!("{} is missing", path.display()));
    let (marker, log, sled) = (store.join(MARKER), store.join(LOG), store.join(DATABASE));
    let mark = Marker::read(&marker, FORMAT)?.ok_or_else(|| missing(&marker))?;
    let logged = match std::fs::read(&log) {
        _ if mark.format < FIRST_WITH_A_LOG => Vec::new(),
        Err(error) if error.kind() == ErrorKind::NotFound => return Err(missing(&log)),
        bytes => bytes.map_err(StoreError::at(&log))?,
    };
    let data = Database::file_in(&sled);
    if !data.try_exists().map_err(StoreError::at(&data))? {
        return Err(missing(&data));
    }

    let database = Database::open(&sled)?;
    let highest = database.before(BlockNumber::MAX)?;
    let newest = last_commit(&database, highest)?.ok_or(StoreError::lost_commits(mark.block))?;
    let replay = Replay::of(&logged, newest)?;
    if replay.newest < mark.block {
        return Err(StoreError::lost_commits(mark.block));
    }
    let (mut journal, records) = Journal::recover(Some(newest), |number| database.block(number))?;
    journal.skip_past(highest.unwrap_or(newest));
    let records = records.after(Entries(&replay.entries));
    Ok(Recovered { format: mark.format, database, journal, logged: replay.entries, records })
}

/// The last block that ends a commit. Those after it are of one that a crash cut short.
fn last_commit(
    database: &Database,
    mut candidate: Option<BlockNumber>,
) -> Result<Option<BlockNumber>, StoreError> {
    while let Some(number) = candidate
        && database.block(number)?.is_none_or(|block| block.end_of_commit().is_none())
    {
        candidate = database.before(number)?;
    }
    Ok(candidate)
}
