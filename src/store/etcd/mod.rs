//! The store of a cluster, in etcd: nodes take leases, one of them leads, and the rest follow.

mod blocks;
mod client;
mod connection;
mod keys;
mod leader;
mod lease;
mod roster;
mod rpc;
mod standby;

use std::path::{Path, PathBuf};
use std::time::Duration;

use sipinx_config::ClusterConfig;
use tokio::runtime::Runtime;
use tokio::sync::mpsc::UnboundedReceiver;

pub(super) use self::client::Etcd;
use self::lease::Lease;
use self::roster::Roster;
pub use self::roster::{ClusterStatus, Member};
use self::standby::Standby;
use super::journal::Journal;
use super::marker::{Mark, Marker};
use super::replica::Replica;
use super::term::{Reporter, Request};
use super::{FORMAT, Records, StoreError, backup, files};

const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// Returns the work of the store's thread.
pub(super) fn start(
    config: &ClusterConfig,
    data_dir: &Path,
    mut reporter: Reporter,
    requests: UnboundedReceiver<Request>,
) -> impl FnOnce() + Send + use<> {
    let (etcd, data_dir) = (Etcd::new(config), data_dir.into());
    let standby = Standby { etcd, data_dir, replica: Replica::default() };
    move || match runtime() {
        Ok(runtime) => runtime.block_on(Worker { standby, reporter, requests }.run()),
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
    async fn run(mut self) {
        loop {
            let grant = Lease::grant(&self.standby.etcd.config);
            match until_closed(&mut self.requests, grant).await {
                None => return,
                Some(Err(error)) => self.reporter.ended(error.to_string()),
                Some(Ok(lease)) => {
                    let outcome = lease.covers(self.serve(&lease)).await;
                    // The gateway must stop answering before another node may start.
                    let cause = outcome.as_ref().err().map(StoreError::to_string);
                    self.reporter.ended(cause.unwrap_or_else(|| "the store is closed".into()));
                    lease.revoke().await;
                    if outcome.is_ok() {
                        return;
                    }
                }
            }
            if until_closed(&mut self.requests, tokio::time::sleep(RETRY_INTERVAL)).await.is_none()
            {
                return;
            }
        }
    }

    /// All that happens under one lease. Ok means that the store is closing.
    async fn serve(&mut self, lease: &Lease) -> Result<(), StoreError> {
        let Self { standby, reporter, requests } = self;
        let Some(marker) = until_closed(requests, standby.await_lead(lease, reporter)).await else {
            return Ok(());
        };
        let marker = marker?;
        let replica = std::mem::take(&mut standby.replica);
        leader::lead(&standby.etcd, lease, (replica, marker), reporter, requests).await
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

impl Etcd {
    /// The records as the latest commit left them. Takes no lease and disturbs no node.
    pub async fn snapshot(&self) -> Result<Records, StoreError> {
        Roster::read(self).await?;
        let mut replica = Replica::default();
        self.catch_up(&mut replica).await?;
        if replica.newest() == 0 {
            let name = &self.config.name;
            return Err(StoreError::Refused(format!("etcd holds no databases for {name:?}")));
        }
        Ok(replica.recover()?.1)
    }

    /// Takes the lead, to replace the databases in one commit. Returns where the old ones are kept.
    pub async fn restore(
        &self,
        data_dir: &Path,
        records: &Records,
    ) -> Result<Option<PathBuf>, StoreError> {
        Roster::read(self).await?;
        let lease = Lease::grant(&self.config).await?;
        let outcome = lease.covers(self.replace(&lease, data_dir, records)).await;
        lease.revoke().await;
        outcome
    }

    async fn replace(
        &self,
        lease: &Lease,
        data_dir: &Path,
        records: &Records,
    ) -> Result<Option<PathBuf>, StoreError> {
        if let Some((holder, leader)) = self.campaign(lease).await?.leader
            && holder != lease.id
        {
            let cause = format!("{} is active: stop the cluster's gateways first", leader.name);
            return Err(StoreError::Refused(cause));
        }
        let mut replica = Replica::default();
        self.catch_up(&mut replica).await?;
        let highest = replica.highest().max(blocks::number_for_now());
        let mut kept = None;
        if let Ok((_, former)) = replica.recover()
            && !former.is_empty()
        {
            let path = files::replaced_in(data_dir).with_added_extension("backup");
            files::replace(&path, &backup::encode(&former)?)?;
            kept = Some(path);
        }

        let commit = Journal::replacement(records, highest);
        self.write(lease.id, &commit, 0).await?;
        let mark = Mark { format: FORMAT, block: commit.newest() };
        Marker::create(&standby::marker_path(self, data_dir), mark)?;
        // Left in place, this node's own store would serve again, stale, if [cluster] were removed.
        let (local, aside) = (files::store_in(data_dir), files::replaced_in(data_dir));
        if local.exists() {
            std::fs::rename(&local, &aside).map_err(StoreError::at(&local))?;
            kept.get_or_insert(aside);
        }
        Ok(kept)
    }
}
