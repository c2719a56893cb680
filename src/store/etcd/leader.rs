//! The active node: it commits, looks after what etcd holds, and gives way when it should.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use sipinx_mappings::Change;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;

use super::client::Etcd;
use super::lease::{Lease, LeaseId};
use super::lineage::Lineage;
use super::roster::Roster;
use super::standby::Standby;
use super::{compaction, scrub};
use crate::store::alerts::Alerts;
use crate::store::block::{BlockNumber, entries_of};
use crate::store::journal::Journal;
use crate::store::replica::Packed;
use crate::store::term::{Reporter, Request, Shared};
use crate::store::{AlertKind, StoreError};

/// Each cleaning makes its commit larger, so it is done seldom.
const CLEANING_STRIDE: usize = 256 << 10;
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// One term. Ok means that the store is closing.
pub(super) async fn lead(
    Standby { etcd, shared, seen, .. }: &mut Standby,
    lease: &Lease,
    lineage: Lineage,
    reporter: &mut Reporter,
    requests: &mut UnboundedReceiver<Request>,
) -> Result<(), StoreError> {
    let (etcd, shared, replica) = (&*etcd, &*shared, shared.memory.snapshot().journal);
    let reading = shared.progress.writing(replica.estimated_records());
    let (mut journal, records) = replica.recover()?;
    let (start, mut with_this_term) = (lineage.start_after(replica.highest()), lineage.clone());
    with_this_term.add(journal.newest(), start + 1);
    journal.skip_past(start);
    drop((replica, reading));
    let (lineage, written) = (Some(lineage), Arc::default());
    let mut writer = Writer { etcd, shared, lease: lease.id, journal, lineage, stale: 0, written };

    // Dropping a set ends its task.
    let (mut relief, mut compaction) = (JoinSet::new(), JoinSet::new());
    relief.spawn(await_relief(etcd.clone(), lease.id, shared.alerts.clone()));
    if etcd.config.compact {
        let (written, alerts) = (writer.written.clone(), shared.alerts.clone());
        compaction.spawn(compaction::run(etcd.clone(), written, alerts));
    }
    // On this task, so that it never sees a commit half made.
    let mut scrub = std::pin::pin!(scrub::run(etcd, lease.id, shared, &with_this_term));

    let term = reporter.began(records, Some(lease.expiry()));
    // So that a hang is found at night too, before a phone has to wait for it.
    let watch = shared.progress.watch_thread();
    loop {
        watch.turned();
        tokio::select! {
            biased;
            Some(Ok(cause)) = relief.join_next() => return Err(StoreError::Refused(cause)),
            never = &mut scrub => match never {},
            request = requests.recv() => match request {
                Some(Request::Commit(of, changes)) if of == term => {
                    writer.commit(&changes).await?;
                    seen.set(writer.journal.newest());
                    reporter.committed();
                }
                Some(Request::Close) | None => return Ok(()),
                Some(_) => {}
            },
            () = tokio::time::sleep(POLL_INTERVAL) => {}
        }
    }
}

struct Writer<'a> {
    etcd: &'a Etcd,
    shared: &'a Shared,
    lease: LeaseId,
    journal: Journal,
    /// Until the term's first commit, which stores it with the gap before that commit.
    lineage: Option<Lineage>,
    /// No block before this one is left in etcd.
    stale: BlockNumber,
    /// Bytes since the last compaction.
    written: Arc<AtomicUsize>,
}

impl Writer<'_> {
    async fn commit(&mut self, changes: &[Change]) -> Result<(), StoreError> {
        let entries: Vec<_> = entries_of(changes).collect();
        let _writing = self.shared.progress.writing(entries.len());
        let old = self.journal.to_clean(&entries, CLEANING_STRIDE);
        let old = old.map(|range| self.shared.memory.blocks(range)).unwrap_or_default();
        let before = self.journal.newest();
        let commit = self.journal.commit(&entries, &old)?;
        let gaps = self.lineage.take().map(|mut lineage| {
            lineage.add(before, commit.blocks.first().map_or(before, |first| first.number));
            lineage.put_gaps(self.etcd)
        });
        self.etcd.write(self.lease, &commit, self.stale, Vec::from_iter(gaps)).await?;
        self.shared.memory.add(commit.blocks.iter().filter_map(Packed::new).collect());
        self.stale = commit.oldest;
        let size = commit.blocks.iter().map(|block| block.bytes.len()).sum();
        self.written.fetch_add(size, Ordering::Relaxed);
        Ok(())
    }
}

/// Returns why this node should lead no longer.
async fn await_relief(etcd: Etcd, lease: LeaseId, alerts: Alerts) -> String {
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let Ok(roster) = Roster::read(&etcd).await else { continue };
        if let Some(veto) = roster.veto() {
            return veto;
        } else if !roster.is_led_by(lease) {
            return "this node has lost the lead".into();
        } else if roster.prefers_another_to(lease) {
            return "this node has handed over".into();
        } else if alerts.has(AlertKind::Disk) && !roster.standbys.is_empty() {
            return "this node has handed over, because it cannot write to its own disk".into();
        }
    }
}
