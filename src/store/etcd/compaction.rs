//! Compacting etcd's history, which would otherwise grow to its quota.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use tonic::Code;

use super::blocks::Revision;
use super::client::{Etcd, PATIENCE};
use super::connection::Connection;
use super::rpc::Compact;
use crate::store::AlertKind;
use crate::store::alerts::Alerts;

/// History is compacted after so much writing, or so much time. etcd keeps up to twice that.
const HISTORY_SIZE: usize = 32 << 20;
const HISTORY_TIME: Duration = Duration::from_secs(300);
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Only the active node compacts, so its alert ends with its term.
struct Raised(Alerts);

impl Drop for Raised {
    fn drop(&mut self) {
        self.0.clear(AlertKind::Compaction);
    }
}

/// Each round compacts up to where the round before it stood, which leaves watchers time. The
/// first removes nothing, but shows at once whether we may.
pub(super) async fn run(etcd: Etcd, written: Arc<AtomicUsize>, alerts: Alerts) {
    let (alerts, mut previous) = (Raised(alerts), Revision(1));
    loop {
        while let Err(cause) = compact(&etcd, previous).await {
            let message = format!("etcd's history cannot be compacted, and grows: {cause}");
            alerts.0.raise(AlertKind::Compaction, message);
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
        alerts.0.clear(AlertKind::Compaction);
        previous = etcd.read_blocks(0, 0, drop).await.unwrap_or(previous);
        let started = Instant::now();
        while written.load(Ordering::Relaxed) < HISTORY_SIZE && started.elapsed() < HISTORY_TIME {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        written.store(0, Ordering::Relaxed);
    }
}

async fn compact(etcd: &Etcd, Revision(revision): Revision) -> Result<(), String> {
    let call = |connection: Connection| async move {
        match connection.ask(Compact { revision }).await {
            // Another cluster on the same etcd, or etcd itself, was first; or etcd was wound back.
            Err(status) if status.code() == Code::OutOfRange => Ok(true),
            // Some releases give this refusal no code of its own.
            Err(status) if status.message().contains("permission denied") => Ok(false),
            outcome => outcome.map(|()| true),
        }
    };
    match etcd.call(PATIENCE, call).await {
        Ok(true) => Ok(()),
        Ok(false) => Err("this etcd lets only its root role compact. Start etcd with \
                          --auto-compaction-retention=5m, and set cluster.compact = false"
            .into()),
        Err(error) => Err(error.to_string()),
    }
}
