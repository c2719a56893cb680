//! The store of a cluster, in etcd: nodes take leases, one of them leads, and the rest follow.

mod blocks;
mod client;
mod compaction;
mod connection;
mod keys;
mod leader;
mod lease;
mod lineage;
mod refusal;
mod restore;
mod roster;
mod rpc;
mod scrub;
mod seen;
mod standby;

use std::path::Path;
use std::time::Duration;

use sipinx_config::ClusterConfig;
use sipinx_mappings::BackOff;
use tokio::runtime::Runtime;
use tokio::sync::mpsc::UnboundedReceiver;

pub(super) use self::client::Etcd;
use self::lease::Lease;
pub use self::refusal::Refusal;
pub use self::roster::{ClusterStatus, Member};
use self::standby::Standby;
use super::term::{Reporter, Request, Shared};
use super::{Stall, StoreError};

const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// Each look at a damaged journal reads all of it.
const DAMAGE_RETRIES: BackOff = BackOff::new(RETRY_INTERVAL, Duration::from_secs(8), -0.25);

/// Returns the work of the store's thread.
pub(super) fn start(
    config: &ClusterConfig,
    data_dir: &Path,
    shared: Shared,
    mut reporter: Reporter,
    requests: UnboundedReceiver<Request>,
) -> impl FnOnce() + Send + use<> {
    let (etcd, data_dir) = (Etcd::new(config), data_dir.to_owned());
    move || match runtime() {
        Ok(runtime) => {
            runtime.block_on(async {
                let mut worker =
                    Worker { standby: Standby::new(etcd, data_dir, shared), reporter, requests };
                worker.run().await;
                worker.standby.seen.close().await;
            });
            // One of its threads may be waiting for a disk that hangs.
            runtime.shutdown_background();
        }
        Err(error) => reporter.ended(error.to_string()),
    }
}

/// The lease is renewed on the runtime's own thread, whatever the caller's is busy with.
fn runtime() -> Result<Runtime, StoreError> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).thread_name("etcd").enable_all().build();
    runtime.map_err(|error| StoreError::Refused(format!("cannot start a thread: {error}")))
}

/// For commands, which have no runtime.
pub(super) fn block_on<T>(
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    runtime()?.block_on(work)
}

struct Worker {
    standby: Standby,
    reporter: Reporter,
    requests: UnboundedReceiver<Request>,
}

impl Worker {
    async fn run(&mut self) {
        let mut failures = 0;
        loop {
            let pause = match self.hold_lease().await {
                Ok(()) => return,
                Err(StoreError::Damaged(_)) => {
                    DAMAGE_RETRIES.pause(&mut failures, &mut fastrand::Rng::new())
                }
                Err(_) => {
                    failures = 0;
                    RETRY_INTERVAL
                }
            };
            if until_closed(&mut self.requests, tokio::time::sleep(pause)).await.is_none() {
                return;
            }
        }
    }

    /// Takes a lease, serves under it, and reports why that ended. Ok means that the store is closing.
    async fn hold_lease(&mut self) -> Result<(), StoreError> {
        let (config, progress) = (&self.standby.etcd.config, &self.standby.shared.progress);
        let grant = async {
            match progress.stall() {
                Some(stall @ Stall::Loop) => Err(StoreError::Refused(stall.to_string())),
                _ => Lease::grant(config, progress.clone()).await,
            }
        };
        let Some(lease) = until_closed(&mut self.requests, grant).await else { return Ok(()) };
        let lease = lease.inspect_err(|error| self.reporter.ended(error.to_string()))?;
        let outcome = lease.covers(self.serve(&lease)).await;
        // The gateway must stop answering before another node may start.
        let cause = outcome.as_ref().err().map(StoreError::to_string);
        self.reporter.ended(cause.unwrap_or_else(|| "the store is closed".into()));
        lease.revoke().await;
        outcome
    }

    async fn serve(&mut self, lease: &Lease) -> Result<(), StoreError> {
        let Self { standby, reporter, requests } = self;
        match until_closed(requests, standby.await_lead(lease, reporter)).await {
            Some(lineage) => leader::lead(standby, lease, lineage?, reporter, requests).await,
            None => Ok(()),
        }
    }
}

/// Does `work` between terms, when commits are left-overs. None if the store is closed first.
async fn until_closed<T>(
    requests: &mut UnboundedReceiver<Request>,
    work: impl Future<Output = T>,
) -> Option<T> {
    let closed = async { while !matches!(requests.recv().await, Some(Request::Close) | None) {} };
    tokio::select! {
        () = closed => None,
        outcome = work => Some(outcome),
    }
}
