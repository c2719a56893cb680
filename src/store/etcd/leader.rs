//! The active node: it commits, compacts etcd's history, and gives way when asked to.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use sipinx_mappings::Change;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;

use super::blocks::{Revision, number_for_now};
use super::client::{Etcd, PATIENCE};
use super::connection::Connection;
use super::lease::{Lease, LeaseId};
use super::roster::Roster;
use super::rpc::Compact;
use super::standby::advance;
use crate::store::StoreError;
use crate::store::block::{BlockNumber, entries_of};
use crate::store::journal::Journal;
use crate::store::marker::Marker;
use crate::store::replica::Replica;
use crate::store::term::{Reporter, Request};

/// Cleaning costs a round trip, so it is done seldom.
const CLEANING_STRIDE: usize = 256 << 10;
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// History is compacted after so much writing, or so much time. etcd keeps up to twice that.
const HISTORY_SIZE: usize = 32 << 20;
const HISTORY_TIME: Duration = Duration::from_secs(300);

/// One term. Ok means that the store is closing.
pub(super) async fn lead(
    etcd: &Etcd,
    lease: &Lease,
    (replica, marker): (Replica, Marker),
    reporter: &mut Reporter,
    requests: &mut UnboundedReceiver<Request>,
) -> Result<(), StoreError> {
    let (mut journal, records) = replica.recover()?;
    journal.skip_past(number_for_now());
    let mut writer = Writer { etcd, lease: lease.id, journal, stale: 0, written: Arc::default() };

    // Dropping a set ends its task.
    let (mut relief, mut compaction) = (JoinSet::new(), JoinSet::new());
    relief.spawn(await_successor(etcd.clone(), lease.id));
    if etcd.config.compact {
        compaction.spawn(compact(etcd.clone(), writer.written.clone()));
    }

    let term = reporter.began(records, Some(lease.expiry()));
    loop {
        tokio::select! {
            biased;
            Some(Ok(cause)) = relief.join_next() => return Err(StoreError::Refused(cause.into())),
            request = requests.recv() => match request {
                Some(Request::Commit(of, changes)) if of == term => {
                    writer.commit(&changes).await?;
                    advance(&marker, writer.journal.newest());
                    reporter.committed();
                }
                Some(Request::Close) | None => return Ok(()),
                Some(_) => {}
            },
        }
    }
}

struct Writer<'a> {
    etcd: &'a Etcd,
    lease: LeaseId,
    journal: Journal,
    /// No block before this one is left in etcd.
    stale: BlockNumber,
    /// Bytes since the last compaction.
    written: Arc<AtomicUsize>,
}

impl Writer<'_> {
    async fn commit(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        let (entries, mut old) = (entries_of(changes).collect::<Vec<_>>(), Vec::new());
        if let Some(range) = self.journal.to_clean(&entries, CLEANING_STRIDE) {
            let read = self.etcd.read_blocks(*range.start(), *range.end(), |block| old.push(block));
            // Cleaning can wait for an election among etcd's members; the commit must not.
            let patience = PATIENCE / 4 * (1 + entries.len() as u32 / 1000);
            let _ = tokio::time::timeout(patience, read).await;
        }
        let commit = self.journal.commit(&entries, &old)?;
        self.etcd.write(self.lease, &commit, self.stale).await?;
        self.stale = commit.oldest;
        let size = commit.blocks.iter().map(|block| block.bytes.len()).sum();
        self.written.fetch_add(size, Ordering::Relaxed);
        Ok(())
    }
}

/// Returns why this node should lead no longer.
async fn await_successor(etcd: Etcd, lease: LeaseId) -> &'static str {
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        match Roster::read(&etcd).await {
            Ok(roster) if !roster.is_led_by(lease) => return "this node has lost the lead",
            Ok(roster) if roster.prefers_another_to(lease) => return "this node has handed over",
            _ => {}
        }
    }
}

/// Each round compacts up to where the round before it stood, which leaves watchers time.
async fn compact(etcd: Etcd, written: Arc<AtomicUsize>) {
    let mut previous = None;
    loop {
        if let Some(Revision(revision)) = previous {
            let call = |connection: Connection| async move {
                match connection.ask(Compact { revision }).await {
                    // Another cluster on the same etcd, or etcd itself, was first.
                    Err(error) if error.message().contains("has been compacted") => Ok(()),
                    outcome => outcome,
                }
            };
            if let Err(error) = etcd.call(PATIENCE, call).await {
                tracing::warn!(%error, "cannot compact etcd's history");
            }
        }
        previous = etcd.read_blocks(0, 0, drop).await.ok();
        let started = Instant::now();
        while written.load(Ordering::Relaxed) < HISTORY_SIZE && started.elapsed() < HISTORY_TIME {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        written.store(0, Ordering::Relaxed);
    }
}
