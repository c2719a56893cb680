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
use crate::store::memory::Memory;
use crate::store::replica::Replica;

/// Half a MiB or so. By default etcd takes 1.5 MiB and 128 operations in a transaction.
const BLOCKS_PER_TRANSACTION: usize = 8;
const BLOCKS_PER_PAGE: u64 = 1024;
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
        // etcd counts every key in a range, whatever the limit. So where the numbers run without
        // a gap, the range ends with the page; otherwise each page would walk all the rest.
        let mut is_dense = false;
        loop {
            let until =
                if is_dense { last.min(first.saturating_add(BLOCKS_PER_PAGE - 1)) } else { last };
            let range =
                Range::between(self.keys.block(first), self.keys.block(until.saturating_add(1)));
            let page =
                self.ask(PAGE_PATIENCE, Range { limit: BLOCKS_PER_PAGE as i64, ..range }).await?;
            let mut run = 0;
            for block in page.pairs.into_iter().filter_map(|pair| self.block_in(pair)) {
                run = if block.number == first { run + 1 } else { 1 };
                first = block.number.saturating_add(1);
                take(block);
            }
            if !page.more && until == last {
                return Ok(Revision(page.header.revision));
            }
            is_dense = run == BLOCKS_PER_PAGE;
        }
    }

    /// A copy of the journal, of which only the rest is read if etcd still has the end of `known`.
    /// It needs no history, so no compaction can get in its way.
    pub(super) async fn read_journal(
        &self,
        known: Replica,
    ) -> Result<(Replica, Revision), StoreError> {
        let (newest, mut is_there) = (known.newest(), false);
        self.read_blocks(newest, newest, |_| is_there = true).await?;
        let (mut copy, first) = if is_there { (known, newest) } else { (Replica::default(), 0) };
        let revision = self.read_blocks(first, BlockNumber::MAX, |block| copy.add(block)).await?;
        Ok((copy, revision))
    }

    pub(super) async fn watch_after(&self, revision: Revision) -> Result<Watch, StoreError> {
        let (key, end) = (self.keys.all().into(), end_of(self.keys.all()));
        let request =
            WatchRequest { create: WatchCreate { key, end, start_revision: revision.0 + 1 } };
        let stream = self.call(PATIENCE, |connection| connection.stream(request.clone()));
        Ok(Watch { stream: stream.await?, member: self.current(), etcd: self.clone() })
    }

    /// Stores a commit. Its last transaction also deletes the blocks from `stale` up to the
    /// commit's oldest, and does what is in `also`.
    pub(super) async fn write(
        &self,
        lease: LeaseId,
        commit: &Commit,
        stale: BlockNumber,
        mut also: Vec<Operation>,
    ) -> Result<(), StoreError> {
        if stale < commit.oldest {
            let range = Range::between(self.keys.block(stale), self.keys.block(commit.oldest));
            also.push(Operation::delete(range));
        }
        let mut parts = commit.blocks.chunks(BLOCKS_PER_TRANSACTION).peekable();
        while let Some(blocks) = parts.next() {
            let mut operations: Vec<_> = blocks.iter().map(|block| self.put_block(block)).collect();
            if parts.peek().is_none() {
                operations.append(&mut also);
            }
            self.fenced(lease, operations).await?;
        }
        Ok(())
    }

    pub(super) fn put_block(&self, block: &Block) -> Operation {
        Operation::put(self.keys.block(block.number), &*block.bytes)
    }

    /// A transaction that takes effect only while `lease` holds the lead.
    pub(super) async fn fenced(
        &self,
        lease: LeaseId,
        then: Vec<Operation>,
    ) -> Result<(), StoreError> {
        let fence = Compare::has_lease(self.keys.leader(), lease.0);
        match self.insist(Txn { when: vec![fence], then }).await? {
            true => Ok(()),
            false => Err(StoreError::Refused("this node has lost the lead".into())),
        }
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
    /// Adds new blocks to `memory` until the roster changes or `time` has passed. False if the
    /// watch is spent: broken, overtaken by a compaction, on a member that has gone quiet, or
    /// bringing blocks that do not follow those in memory.
    pub async fn follow(&mut self, memory: &Memory, time: Duration) -> bool {
        let following = async {
            while let Ok(news) = self.stream.next().await
                && !news.canceled
            {
                let mut roster_changed = false;
                for event in news.events {
                    match self.etcd.block_in(event.pair) {
                        Some(block) if !event.deleted => {
                            if !memory.lock().journal.follow(block) {
                                return false;
                            }
                        }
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
