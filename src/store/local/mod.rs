//! The store of a single gateway, on sled: one thread that commits, and reopens after a failure.
//!
//! ```text
//! store/marker    the format, and the last block acknowledged
//! store/log       the latest commits
//! store/sled/     the journal: all commits before those
//! ```

mod checkpoint;
mod database;
mod disk;
mod log;
mod recovery;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedReceiver;

use self::disk::Disk;
pub(super) use self::disk::install;
use self::recovery::Recovered;
use super::term::{Reporter, Request};
use super::{Records, StoreError, files};

/// The version of this layout. Format 1 had no log, and did not compress its blocks.
const FORMAT: u32 = 2;
const MARKER: &str = "marker";
const LOG: &str = "log";
const DATABASE: &str = "sled";

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

type Opened = Result<(Disk, Records), StoreError>;

/// Opens the store, or makes the first one, and returns the work of its thread.
pub(super) fn start(
    data_dir: &Path,
    reporter: Reporter,
    requests: UnboundedReceiver<Request>,
) -> Result<impl FnOnce() + Send + use<>, StoreError> {
    let opened = match open(data_dir) {
        Err(error) if !error.is_full_disk() => return Err(error),
        opened => opened,
    };
    let worker = Worker { data_dir: data_dir.into(), reporter, requests };
    Ok(move || worker.run(opened))
}

fn open(data_dir: &Path) -> Opened {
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
    Disk::open(data_dir)
}

/// Reads a store, but makes none, and leaves its format as it is.
pub(super) fn read(data_dir: &Path) -> Result<Records, StoreError> {
    if !exists(data_dir)? {
        return Err(StoreError::Refused(format!("{} holds no databases", data_dir.display())));
    }
    let _lock = files::Lock::take(data_dir)?;
    Ok(Recovered::from(&files::store_in(data_dir))?.records)
}

fn exists(data_dir: &Path) -> Result<bool, StoreError> {
    // A link to a disk that is not mounted is a store that is missing, not a first start.
    let store = files::store_in(data_dir);
    Ok(store.is_symlink() || store.try_exists().map_err(StoreError::at(&store))?)
}

struct Worker {
    data_dir: PathBuf,
    reporter: Reporter,
    requests: UnboundedReceiver<Request>,
}

impl Worker {
    fn run(mut self, mut opened: Opened) {
        let mut served = false;
        loop {
            served |= opened.is_ok();
            let Err(error) = opened.and_then(|(disk, records)| self.serve(disk, records)) else {
                return;
            };
            self.reporter.ended(error.to_string());
            if !self.refuse_for_a_while(&error) {
                return;
            }
            // A store that has served and is gone must not be made anew, empty.
            let reopen = if served { Disk::open } else { open };
            opened = disk::probe(&self.data_dir).and_then(|()| reopen(&self.data_dir));
        }
    }

    /// One term. Ok means that the store is closing.
    fn serve(&mut self, mut disk: Disk, records: Records) -> Result<(), StoreError> {
        let term = self.reporter.began(records, None);
        loop {
            match self.requests.blocking_recv() {
                Some(Request::Commit(of, changes)) if of == term => {
                    disk.commit(&changes)?;
                    self.reporter.committed();
                }
                Some(Request::Commit(..)) => {}
                Some(Request::Page { after, reply }) => disk.page(after, reply)?,
                Some(Request::Close) | None => return Ok(()),
            }
        }
    }

    /// False if the store is closing.
    fn refuse_for_a_while(&mut self, error: &StoreError) -> bool {
        let started = Instant::now();
        while started.elapsed() < RETRY_INTERVAL {
            match self.requests.try_recv() {
                Ok(Request::Commit(..)) => {}
                Ok(Request::Page { reply, .. }) => {
                    drop(reply.send(Err(StoreError::Refused(error.to_string()))));
                }
                Ok(Request::Close) => return false,
                Err(_) => std::thread::sleep(RETRY_INTERVAL / 20),
            }
        }
        true
    }
}
