//! The last block that this node has seen, and the marker file that remembers it for the next start.
//!
//! The databases are safe in etcd, so nothing waits for this node's own disk.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use crate::store::alerts::Alerts;
use crate::store::block::BlockNumber;
use crate::store::marker::{Mark, Marker};
use crate::store::progress::STALL_TIME;
use crate::store::{AlertKind, FORMAT, StoreError};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const MARKER_REMEDY: &str =
    "That file holds no records: remove it, and this node takes what etcd holds on trust";

pub(super) struct Seen {
    path: PathBuf,
    /// None if this node has no marker, or has not read it yet.
    block: Option<BlockNumber>,
    to_write: watch::Sender<BlockNumber>,
    writer: JoinHandle<()>,
    alerts: Alerts,
}

impl Seen {
    pub fn new(path: PathBuf, alerts: Alerts) -> Self {
        let (to_write, wanted) = watch::channel(0);
        let writer = tokio::spawn(keep_writing(path.clone(), wanted, alerts.clone()));
        Self { path, block: None, to_write, writer, alerts }
    }

    pub async fn get(&mut self) -> Result<Option<BlockNumber>, StoreError> {
        if self.block.is_none() {
            self.block = self.read().await?;
        }
        Ok(self.block)
    }

    pub fn set(&mut self, block: BlockNumber) {
        if self.block.replace(block) != Some(block) {
            self.to_write.send_replace(block);
        }
    }

    /// Removing the marker is one way for an operator to overrule this node's refusal.
    pub async fn forget_if_removed(&mut self) {
        if !self.alerts.has(AlertKind::Disk) && matches!(self.read().await, Ok(None)) {
            self.block = None;
        }
    }

    /// Gives the last write time to end.
    pub async fn close(self) {
        drop(self.to_write);
        if !self.alerts.has(AlertKind::Disk) {
            let _ = timeout(STALL_TIME, self.writer).await;
        }
    }

    async fn read(&self) -> Result<Option<BlockNumber>, StoreError> {
        let path = self.path.clone();
        let mark = on_disk(move || Marker::read(&path, FORMAT)).await;
        Ok(mark.map_err(|error| error.mended_by(MARKER_REMEDY))?.map(|mark| mark.block))
    }
}

/// Does `work` on a thread that may hang with the disk.
pub(super) async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    spawn_blocking(work).await.map_err(|error| StoreError::Refused(error.to_string()))?
}

async fn keep_writing(path: PathBuf, mut wanted: watch::Receiver<BlockNumber>, alerts: Alerts) {
    while wanted.changed().await.is_ok() {
        let (to, block) = (path.clone(), *wanted.borrow_and_update());
        let mut writing = std::pin::pin!(on_disk(move || write(&to, block)));
        let outcome = match timeout(STALL_TIME, &mut writing).await {
            Ok(outcome) => outcome,
            Err(_) => {
                let message =
                    format!("this node's disk hangs: a write to {} does not end", path.display());
                alerts.raise(AlertKind::Disk, message);
                writing.await
            }
        };
        match outcome {
            Ok(()) => alerts.clear(AlertKind::Disk),
            Err(error) => {
                alerts.raise(AlertKind::Disk, format!("this node's disk has failed: {error}"));
                tokio::time::sleep(RETRY_INTERVAL).await;
                wanted.mark_changed();
            }
        }
    }
}

fn write(path: &Path, block: BlockNumber) -> Result<(), StoreError> {
    match Marker::open(path, FORMAT) {
        Ok(marker) => marker.advance(block),
        Err(_) => Marker::create(path, Mark { format: FORMAT, block }).map(drop),
    }
}
