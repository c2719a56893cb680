//! What others may ask of a store while the gateway commits to it.

use super::etcd::Etcd;
use super::term::Shared;
use super::{Alert, ClusterStatus, Progress, Records, StoreError, backup, etcd};

#[derive(Clone)]
pub struct StoreHandle {
    pub(super) shared: Shared,
    pub(super) etcd: Option<Etcd>,
}

impl StoreHandle {
    /// The contents of a backup file: the records as one commit left them, no older than the last
    /// one acknowledged. It is made on another thread, and commits go on meanwhile.
    pub async fn backup(&self) -> Result<Vec<u8>, StoreError> {
        let handle = self.clone();
        let backup = tokio::task::spawn_blocking(move || backup::encode(&handle.snapshot()?));
        backup.await.map_err(|_| StoreError::Refused("the backup was interrupted".into()))?
    }

    /// The members and the leader, asked of etcd. None without a `[cluster]`.
    pub async fn cluster(&self) -> Option<Result<ClusterStatus, StoreError>> {
        Some(self.etcd.as_ref()?.status().await)
    }

    pub fn alerts(&self) -> Vec<Alert> {
        self.shared.alerts.all()
    }

    pub fn progress(&self) -> &Progress {
        &self.shared.progress
    }

    /// From memory, whatever has become of the database, unless another node may be writing.
    fn snapshot(&self) -> Result<Records, StoreError> {
        let is_active = self.shared.validity.term().is_some();
        let memory = self.shared.memory.snapshot();
        match &self.etcd {
            Some(etcd) if !is_active => etcd::block_on(etcd.with_own_connections().snapshot()),
            _ if memory.journal.newest() == 0 => {
                Err(StoreError::Refused("the gateway holds no databases yet".into()))
            }
            _ => memory.records(),
        }
    }
}
