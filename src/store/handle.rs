//! What others may ask of a store while the gateway commits to it.

use tokio::sync::{mpsc, oneshot};

use super::etcd::Etcd;
use super::replica::Replica;
use super::term::Request;
use super::{ClusterStatus, Records, StoreError, backup, etcd};

#[derive(Clone)]
pub struct StoreHandle {
    pub(super) requests: mpsc::UnboundedSender<Request>,
    pub(super) etcd: Option<Etcd>,
}

impl StoreHandle {
    /// The contents of a backup file: the records as one commit left them, no older than the last
    /// one acknowledged. It is made on another thread, and commits go on meanwhile.
    pub async fn backup(&self) -> Result<Vec<u8>, StoreError> {
        let handle = self.clone();
        let backup = tokio::task::spawn_blocking(move || backup::encode(&handle.snapshot()?));
        backup.await.map_err(|_| closed())?
    }

    /// The members and the leader, asked of etcd. None without a `[cluster]`.
    pub async fn cluster(&self) -> Option<Result<ClusterStatus, StoreError>> {
        Some(self.etcd.as_ref()?.status().await)
    }

    fn snapshot(&self) -> Result<Records, StoreError> {
        if let Some(etcd) = &self.etcd {
            return etcd::block_on(etcd.with_own_connections().snapshot());
        }
        let mut replica = Replica::default();
        loop {
            let (reply, page) = oneshot::channel();
            let request = Request::Page { after: replica.highest(), reply };
            self.requests.send(request).map_err(|_| closed())?;
            let (blocks, last) = page.blocking_recv().map_err(|_| closed())??;
            blocks.into_iter().for_each(|block| replica.add(block));
            if last {
                return Ok(replica.recover()?.1);
            }
        }
    }
}

fn closed() -> StoreError {
    StoreError::Refused("the store is closed".into())
}
