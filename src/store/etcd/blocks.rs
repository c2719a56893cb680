//! The journal's blocks in etcd: read in pages, followed by a watch, and written behind a fence.

use std::time::{Duration, Instant};

use super::client::{Etcd, PATIENCE};
use super::connection::Responses;
use super::lease::LeaseId;
use super::rpc::{
    Compare, KeyValue, Operation, Range, Txn, WatchCreate, WatchRequest, WatchResponse, end_of,
};
use crate::store::StoreError;
use crate::store::block::{Block, BlockNumber};
use crate::store::journal::Commit;
use crate::store::replica::Replica;

/// Half a MiB or so. By default etcd takes 1.5 MiB and 128 operations in a transaction.
const BLOCKS_PER_TRANSACTION: usize = 8;
const BLOCKS_PER_PAGE: i64 = 1024;
const PAGE_PATIENCE: Duration = Duration::from_secs(10);
/// A write that was on its way to a dying leader of etcd's is never answered: repeat it soon.
const FIRST_WRITE_PATIENCE: Duration = Duration::from_millis(500);
/// How long to go on repeating, if the lease holds meanwhile.
const WRITE_TIME: Duration = Duration::from_secs(8);

/// A moment in etcd's history.
#[derive(Clone, Copy)]
pub(super) struct Revision(pub i64);

impl Etcd {
    /// Gives `take` the blocks from `first` to `last`, in order.
    pub(super) async fn read_blocks(
        &self,
        mut first: BlockNumber,
        last: BlockNumber,
        mut take: impl FnMut(Block),
    ) -> Result<Revision, StoreError> {
        let end = self.keys.block(last.saturating_add(1));
        loop {
            let range =
                Range { key: self.keys.block(first), end: end.clone(), limit: BLOCKS_PER_PAGE };
            let page = self.ask(PAGE_PATIENCE, range).await?;
            for block in page.pairs.into_iter().filter_map(|pair| self.block_in(pair)) {
                first = block.number.saturating_add(1);
                take(block);
            }
            if !page.more {
                return Ok(Revision(page.header.revision));
            }
        }
    }

    /// Brings `replica` up to date. It needs no history, so no compaction can get in its way.
    pub(super) async fn catch_up(&self, replica: &mut Replica) -> Result<Revision, StoreError> {
        loop {
            let (highest, mut found) = (replica.highest(), false);
            let revision = self.read_blocks(highest, BlockNumber::MAX, |block| {
                found = true;
                replica.add(block);
            });
            let revision = revision.await?;
            if found || highest == 0 {
                return Ok(revision);
            }
            // etcd has been wiped or wound back: the copy is of something that is no more.
            *replica = Replica::default();
        }
    }

    pub(super) async fn watch_after(&self, revision: Revision) -> Result<Watch, StoreError> {
        let (key, end) = (self.keys.all().into(), end_of(self.keys.all()));
        let request =
            WatchRequest { create: WatchCreate { key, end, start_revision: revision.0 + 1 } };
        let stream = self.call(PATIENCE, |connection| connection.stream(request.clone()));
        Ok(Watch { stream: stream.await?, member: self.current(), etcd: self.clone() })
    }

    /// Stores a commit, and deletes the blocks from `stale` up to its oldest. Every transaction
    /// is fenced: it takes effect only while `lease` holds the lead.
    pub(super) async fn write(
        &self,
        lease: LeaseId,
        commit: &Commit,
        stale: BlockNumber,
    ) -> Result<(), StoreError> {
        let mut parts = commit.blocks.chunks(BLOCKS_PER_TRANSACTION).peekable();
        while let Some(blocks) = parts.next() {
            let put = |block: &Block| Operation::put(self.keys.block(block.number), &*block.bytes);
            let mut operations: Vec<_> = blocks.iter().map(put).collect();
            if parts.peek().is_none() && stale < commit.oldest {
                let range = Range::between(self.keys.block(stale), self.keys.block(commit.oldest));
                operations.push(Operation::delete(range));
            }
            let fence = Compare::has_lease(self.keys.leader(), lease.0);
            let transaction = Txn { when: vec![fence], then: operations };
            if !self.insist(transaction).await? {
                return Err(StoreError::Refused("this node has lost the lead".into()));
            }
        }
        Ok(())
    }

    /// Rides out an election among etcd's members. Storing a block twice does no harm.
    async fn insist(&self, transaction: Txn) -> Result<bool, StoreError> {
        let started = Instant::now();
        loop {
            let patience = FIRST_WRITE_PATIENCE + started.elapsed() / 2;
            match self.transact(patience, transaction.clone()).await {
                Err(_) if started.elapsed() < WRITE_TIME => {
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
                outcome => return outcome,
            }
        }
    }

    fn block_in(&self, pair: KeyValue) -> Option<Block> {
        Some(Block { number: self.keys.number_of(&pair.key)?, bytes: pair.value })
    }
}

pub(super) struct Watch {
    etcd: Etcd,
    stream: Responses<WatchResponse>,
    member: usize,
}

impl Watch {
    /// Adds new blocks to `replica` until the roster changes or `time` has passed. False if the
    /// watch is spent: broken, overtaken by a compaction, or on a member that has gone quiet.
    pub async fn follow(&mut self, replica: &mut Replica, time: Duration) -> bool {
        let following = async {
            while let Ok(news) = self.stream.next().await
                && !news.canceled
            {
                let mut roster_changed = false;
                for event in news.events {
                    match self.etcd.block_in(event.pair) {
                        Some(block) if !event.deleted => replica.add(block),
                        Some(_) => {}
                        None => roster_changed = true,
                    }
                }
                if roster_changed {
                    return true;
                }
            }
            false
        };
        tokio::time::timeout(time, following).await.unwrap_or(true)
            && self.member == self.etcd.current()
    }
}

/// A leader numbers its blocks from the time of day. They then rank above all that any node has
/// seen even when etcd has lost that, as it has when a backup is restored to a new one.
pub(super) fn number_for_now() -> BlockNumber {
    chrono::Utc::now().timestamp_micros().try_into().unwrap_or(0)
}
