//! What others may ask of a store while the gateway commits to it.

use tokio::sync::{mpsc, oneshot};

use super::replica::Replica;
use super::term::Request;
use super::{Records, StoreError};

#[derive(Clone)]
pub struct StoreHandle {
    requests: mpsc::UnboundedSender<Request>,
}

impl StoreHandle {
    pub(super) fn new(requests: mpsc::UnboundedSender<Request>) -> Self {
        Self { requests }
    }

    /// The records as some commit left them, no older than the last one acknowledged. Blocks.
    pub fn snapshot(&self) -> Result<Records, StoreError> {
        let mut replica = Replica::default();
        loop {
            let (reply, page) = oneshot::channel();
            let _ = self.requests.send(Request::Page { after: replica.highest(), reply });
            let closed = |_| StoreError::Refused("the store is closed".into());
            let (blocks, last) = page.blocking_recv().map_err(closed)??;
            blocks.into_iter().for_each(|block| replica.add(block));
            if last {
                return Ok(replica.recover()?.1);
            }
        }
    }
}
