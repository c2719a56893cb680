//! The store of a single gateway, on sled.
//!
//! ```text
//! store/marker    the format, and the last block acknowledged
//! store/log       the latest commits
//! store/sled/     the journal: all commits before those
//! ```

mod checkpoint;
mod database;
mod disk;
mod draft;
mod log;
mod recovery;
mod repair;
mod scrub;
mod worker;

use std::path::Path;

use tokio::sync::mpsc::UnboundedReceiver;

use self::disk::Disk;
pub(super) use self::draft::install;
use self::recovery::Recovered;
pub use self::repair::Repair;
pub(super) use self::repair::repair;
use self::worker::Worker;
use super::term::{Reporter, Request, Shared};
use super::{Records, StoreError, files};

/// The version of this layout. Format 1 had no log, and did not compress its blocks.
const FORMAT: u32 = 2;
const MARKER: &str = "marker";
const LOG: &str = "log";
const DATABASE: &str = "sled";

type Opened = Result<(Disk, Records), StoreError>;

/// Opens the store, or makes the first one, and returns the work of its thread.
pub(super) fn start(
    data_dir: &Path,
    shared: Shared,
    reporter: Reporter,
    requests: UnboundedReceiver<Request>,
) -> Result<impl FnOnce() + Send + use<>, StoreError> {
    let opened = match open(data_dir, &shared) {
        Err(error) if !error.is_full_disk() => return Err(error),
        opened => opened,
    };
    let worker = Worker::new(data_dir.into(), shared, reporter, requests);
    Ok(move || worker.run(opened))
}

fn open(data_dir: &Path, shared: &Shared) -> Opened {
    if !exists(data_dir)? {
        if let Some(marker) = files::any_cluster_marker_in(data_dir) {
            return Err(StoreError::Refused(format!(
                "this node's databases are in etcd. Move them with `sipinx backup` and \
                 `sipinx restore`, or remove {} to start afresh",
                marker.display()
            )));
        }
        install(data_dir, &Records::default())?;
    }
    Disk::open(data_dir, shared)
}

/// Reads a store, but makes none, and leaves its format as it is.
pub(super) fn read(data_dir: &Path) -> Result<Records, StoreError> {
    let _lock = lock_existing(data_dir)?;
    Ok(Recovered::from(data_dir)?.records)
}

fn lock_existing(data_dir: &Path) -> Result<files::Lock, StoreError> {
    if !exists(data_dir)? {
        return Err(StoreError::Refused(format!("{} holds no databases", data_dir.display())));
    }
    files::Lock::take(data_dir)
}

fn exists(data_dir: &Path) -> Result<bool, StoreError> {
    // A link to a disk that is not mounted is a store that is missing, not a first start.
    let store = files::store_in(data_dir);
    Ok(store.is_symlink() || store.try_exists().map_err(StoreError::at(&store))?)
}
