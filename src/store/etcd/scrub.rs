//! The background check: the active node compares etcd's blocks with memory, and puts back any
//! that are gone or altered.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use super::client::Etcd;
use super::lease::LeaseId;
use super::rpc::Operation;
use crate::store::block::{Block, BlockNumber};
use crate::store::term::Shared;
use crate::store::{AlertKind, StoreError};

/// A step reads until it has this many bytes, which makes 2 MiB a second, or this many blocks.
const STEP_SIZE: usize = 512 << 10;
const STEP_BLOCKS: usize = 512;
const STEP_INTERVAL: Duration = Duration::from_millis(250);
const PASS_INTERVAL: Duration = Duration::from_secs(10);

pub(super) async fn run(etcd: &Etcd, lease: LeaseId, shared: &Shared) -> Infallible {
    loop {
        tokio::time::sleep(PASS_INTERVAL).await;
        let (mut next, last) = (0, shared.memory.lock().journal.newest());
        while let Some(expected) = blocks_from(next, last, shared) {
            match check(etcd, lease, shared, &expected).await {
                Ok(()) => next = expected.last().map_or(last, |block| block.number) + 1,
                Err(error) => tracing::debug!(%error, "the journal was not checked"),
            }
            tokio::time::sleep(STEP_INTERVAL).await;
        }
    }
}

/// One step's blocks, unless none is left.
fn blocks_from(first: BlockNumber, last: BlockNumber, shared: &Shared) -> Option<Vec<Block>> {
    let (memory, mut size) = (shared.memory.lock(), 0);
    let blocks = memory.journal.blocks(first..).take(STEP_BLOCKS).map_while(|packed| {
        let block = (packed.number <= last && size < STEP_SIZE).then(|| packed.unpack())?;
        size += block.bytes.len();
        Some(block)
    });
    Some(blocks.collect::<Vec<_>>()).filter(|blocks| !blocks.is_empty())
}

async fn check(
    etcd: &Etcd,
    lease: LeaseId,
    shared: &Shared,
    expected: &[Block],
) -> Result<(), StoreError> {
    let (Some(first), Some(last)) = (expected.first(), expected.last()) else { return Ok(()) };
    let mut found = HashMap::new();
    etcd.read_blocks(first.number, last.number, |it| drop(found.insert(it.number, it.bytes)))
        .await?;
    let mut mended = Vec::new();
    for block in expected {
        let found = found.remove(&block.number);
        // A commit may have cleaned it away meanwhile.
        if found.as_ref() != Some(&block.bytes) && shared.memory.lock().journal.holds(block.number)
        {
            let keep = found.map(|bytes| Operation::put(etcd.keys.damaged(block.number), bytes));
            etcd.fenced(lease, keep.into_iter().chain([etcd.put_block(block)]).collect()).await?;
            mended.push(block.number);
        }
    }
    if let Some(first) = mended.first() {
        let message = format!(
            "etcd had lost or altered {} of the journal's blocks, from {first} on. They have been \
             written again from memory, and nothing was lost",
            mended.len()
        );
        shared.alerts.raise(AlertKind::Repaired, message);
    }
    Ok(())
}
