//! A lease, kept alive by a task and connections of its own, for as long as the node makes progress.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use sipinx_config::ClusterConfig;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::client::{Etcd, PATIENCE};
use super::rpc::{LeaseGrant, LeaseKeepAlive, LeaseRevoke};
use crate::store::progress::STALL_TIME;
use crate::store::{Progress, Stall, StoreError};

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
    /// Why the lease was given up, if it was.
    stall: Arc<OnceLock<Stall>>,
    keeper: JoinHandle<()>,
}

impl Lease {
    pub async fn grant(config: &ClusterConfig, progress: Progress) -> Result<Self, StoreError> {
        let (etcd, seconds) = (Etcd::new(config), config.lease.into());
        let (asked, granted) = etcd
            .call(PATIENCE, async |connection| {
                Ok((Instant::now(), connection.ask(LeaseGrant { seconds }).await?))
            })
            .await?;
        // etcd lengthens a lease that is shorter than its own elections.
        let (id, length) = (LeaseId(granted.id), Duration::from_secs(granted.seconds as u64));
        let (renewed, expiry) = watch::channel(asked + length);
        let stall = Arc::<OnceLock<_>>::default();
        let keeper = Keeper { etcd: etcd.clone(), id, length, expiry: renewed, progress };
        let keeper = tokio::spawn(keeper.run(stall.clone()));
        Ok(Self { id, etcd, expiry, stall, keeper })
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
            let mut expiry = self.expiry();
            loop {
                let at = *expiry.borrow_and_update();
                if at <= Instant::now() {
                    return;
                }
                if let Ok(Err(_)) = tokio::time::timeout_at(at.into(), expiry.changed()).await {
                    return;
                }
            }
        };
        tokio::select! {
            biased;
            () = lapse => Err(StoreError::Refused(match self.stall.get() {
                Some(stall) => format!("this node gave up its lease: {stall}"),
                None => "this node's lease ran out: etcd is down or out of quorum, or the node \
                         was paused".into(),
            })),
            result = work => result,
        }
    }

    /// Frees the lease's keys now. Should etcd not hear of it, they expire.
    pub async fn revoke(self) {
        revoke(&self.etcd, self.id).await;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.keeper.abort();
    }
}

async fn revoke(etcd: &Etcd, id: LeaseId) {
    let _ = tokio::time::timeout(2 * PATIENCE, etcd.ask(PATIENCE, LeaseRevoke { id: id.0 })).await;
}

struct Keeper {
    etcd: Etcd,
    id: LeaseId,
    length: Duration,
    expiry: watch::Sender<Instant>,
    progress: Progress,
}

impl Keeper {
    async fn run(self, cause: Arc<OnceLock<Stall>>) {
        loop {
            tokio::time::sleep(self.length / RENEWALS_PER_LEASE).await;
            // A stall is given as long as a pause of the whole process would be.
            if let Some(stall) = self.progress.stall_of(self.length.max(STALL_TIME)) {
                cause.get_or_init(|| stall);
                // In this order: the node must stop answering before another may start.
                self.expiry.send_replace(Instant::now());
                return revoke(&self.etcd, self.id).await;
            }
            match self.renew().await {
                Ok(renewed) => drop(self.expiry.send_replace(renewed.unwrap_or_else(Instant::now))),
                Err(error) => tracing::debug!(%error, "the lease was not renewed"),
            }
        }
    }

    /// The new expiry, unless etcd no longer knows the lease.
    async fn renew(&self) -> Result<Option<Instant>, StoreError> {
        let (id, length) = (self.id.0, self.length);
        let renewal = self.etcd.call(length / 4, |connection| async move {
            let asked = Instant::now();
            let answer = connection.stream(LeaseKeepAlive { id }).await?.next().await?;
            Ok((answer.seconds > 0).then_some(asked + length))
        });
        renewal.await
    }
}
