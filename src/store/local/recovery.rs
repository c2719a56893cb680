//! Reading a store, and proving that it holds all that was acknowledged.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

use super::database::Database;
use super::log::Replay;
use super::{DATABASE, FORMAT, LOG, MARKER, repair};
use crate::store::block::{BlockNumber, Entries};
use crate::store::journal::Journal;
use crate::store::marker::{Mark, Marker};
use crate::store::replica::{Packed, Replica};
use crate::store::{Records, StoreError, files};

/// Format 1 has no log: each commit went straight to sled.
const FIRST_WITH_A_LOG: u32 = 2;
const MARKER_REMEDY: &str =
    "That file holds no records: `sipinx repair` checks them, and makes it again";

pub(super) struct Recovered {
    pub format: u32,
    pub database: Database,
    pub journal: Journal,
    pub replica: Replica,
    /// The entries that are in the log and not yet in the journal, as memory keeps them.
    pub logged: BTreeMap<BlockNumber, Vec<u8>>,
    /// The last commit.
    pub newest: BlockNumber,
    pub records: Records,
    /// What had to be mended on the way.
    pub repaired: Option<String>,
}

impl Recovered {
    pub fn from(data_dir: &Path) -> Result<Self, StoreError> {
        let marker = files::store_in(data_dir).join(MARKER);
        let mark = Marker::read(&marker, FORMAT);
        let mark = mark.and_then(|mark| mark.ok_or_else(|| StoreError::missing(&marker)));
        Self::reaching(mark.map_err(|error| error.mended_by(MARKER_REMEDY))?, data_dir)
    }

    pub fn reaching(mark: Mark, data_dir: &Path) -> Result<Self, StoreError> {
        // sled asserts what it reads.
        std::panic::catch_unwind(|| recover(mark, data_dir)).unwrap_or_else(|_| {
            let store = files::store_in(data_dir);
            Err(StoreError::damaged(format!("sled cannot read {}", store.display())))
        })
    }
}

fn recover(mark: Mark, data_dir: &Path) -> Result<Recovered, StoreError> {
    let store = files::store_in(data_dir);
    let (log, sled) = (store.join(LOG), store.join(DATABASE));
    let logged = match std::fs::read(&log) {
        _ if mark.format < FIRST_WITH_A_LOG => Vec::new(),
        Err(error) if error.kind() == ErrorKind::NotFound => return Err(StoreError::missing(&log)),
        bytes => bytes.map_err(StoreError::at(&log))?,
    };
    let data = Database::file_in(&sled);
    if !data.try_exists().map_err(StoreError::at(&data))? {
        return Err(StoreError::missing(&data));
    }

    let repaired = repair::remove_garbled_metadata(data_dir)?;
    let database = Database::open(&sled)?;
    let highest = database.before(BlockNumber::MAX)?;
    let newest = last_commit(&database, highest)?.ok_or(StoreError::lost_commits(mark.block))?;
    let replay = Replay::of(&logged, newest)?;
    if replay.newest < mark.block {
        return Err(StoreError::lost_commits(mark.block));
    }
    let mut replica = Replica::default();
    let (mut journal, records) = Journal::recover(Some(newest), |number| {
        let Some((block, lz4)) = database.block(number)? else { return Ok(None) };
        let packed = lz4.map_or_else(|| Packed::new(&block), |lz4| Packed::with(&block, &lz4));
        packed.into_iter().for_each(|packed| replica.add_packed(packed));
        Ok(Some(block))
    })?;
    journal.skip_past(highest.unwrap_or(newest));
    let records = records.after(Entries(&replay.entries()));
    let Replay { rounds: logged, newest } = replay;
    Ok(Recovered {
        format: mark.format,
        database,
        journal,
        replica,
        logged,
        newest,
        records,
        repaired,
    })
}

/// The last block that ends a commit. Those after it are of one that a crash cut short.
fn last_commit(
    database: &Database,
    mut candidate: Option<BlockNumber>,
) -> Result<Option<BlockNumber>, StoreError> {
    while let Some(number) = candidate
        && database.block(number)?.is_none_or(|(block, _)| block.end_of_commit().is_none())
    {
        candidate = database.before(number)?;
    }
    Ok(candidate)
}
