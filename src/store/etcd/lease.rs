//! A lease, kept alive by a task and connections of its own, which no commit can hold up.

use std::fmt;
use std::time::{Duration, Instant};

use sipinx_config::ClusterConfig;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::client::{Etcd, PATIENCE};
use super::rpc::{LeaseGrant, LeaseKeepAlive, LeaseRevoke};
use crate::store::StoreError;

/// Renewing often leaves nearly the whole lease in hand when etcd stops for an election.
const RENEWALS_PER_LEASE: u32 = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LeaseId(pub i64);

/// As `etcdctl` shows it.
impl fmt::Display for LeaseId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

pub(super) struct Lease {
    pub id: LeaseId,
    etcd: Etcd,
    /// Counted from before each request, so it passes here before it passes in etcd.
    expiry: watch::Receiver<Instant>,
    keeper: JoinHandle<()>,
}

impl Lease {
    pub async fn grant(config: &ClusterConfig) -> Result<Self, StoreError> {
        let (etcd, seconds) = (Etcd::new(config), config.lease.into());
        let (asked, granted) = etcd
            .call(PATIENCE, async |connection| {
                Ok((Instant::now(), connection.ask(LeaseGrant { seconds }).await?))
            })
            .await?;
        // etcd lengthens a lease that is shorter than its own elections.
        let (id, length) = (LeaseId(granted.id), Duration::from_secs(granted.seconds as u64));
        let (renewed, expiry) = watch::channel(asked + length);
        let keeper = tokio::spawn(keep(etcd.clone(), id, length, renewed));
        Ok(Self { id, etcd, expiry, keeper })
    }

    pub fn expiry(&self) -> watch::Receiver<Instant> {
        self.expiry.clone()
    }

    /// Gives up on `work` as soon as the lease may have run out.
    pub async fn covers<T>(
        &self,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let lapse = async {
            loop {
                let expiry = *self.expiry.borrow();
                if expiry <= Instant::now() {
                    return;
                }
                tokio::time::sleep_until(expiry.into()).await;
            }
        };
        tokio::select! {
            biased;
            () = lapse => Err(StoreError::Refused(
                "this node's lease ran out: etcd is down or out of quorum, or the node was paused"
                    .into(),
            )),
            result = work => result,
        }
    }

    /// Frees the lease's keys now. Should etcd not hear of it, they expire.
    pub async fn revoke(self) {
        let revoke = self.etcd.ask(PATIENCE, LeaseRevoke { id: self.id.0 });
        let _ = tokio::time::timeout(2 * PATIENCE, revoke).await;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.keeper.abort();
    }
}

async fn keep(etcd: Etcd, id: LeaseId, length: Duration, expiry: watch::Sender<Instant>) {
    loop {
        tokio::time::sleep(length / RENEWALS_PER_LEASE).await;
        let renewal = etcd.call(length / 4, |connection| async move {
            let asked = Instant::now();
            let answer = connection.stream(LeaseKeepAlive { id: id.0 }).await?.next().await?;
            Ok((answer.seconds > 0).then_some(asked + length))
        });
        match renewal.await {
            Ok(renewed) => drop(expiry.send_replace(renewed.unwrap_or_else(Instant::now))),
            Err(error) => tracing::debug!(%error, "the lease was not renewed"),
        }
    }
}
