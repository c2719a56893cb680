//! The background check: the active node compares etcd's blocks with memory, and puts back any
//! that are gone or altered.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use super::client::{Etcd, PATIENCE};
use super::lease::LeaseId;
use super::lineage::Lineage;
use super::rpc::{Operation, Range};
use crate::store::block::{Block, BlockNumber};
use crate::store::term::Shared;
use crate::store::{AlertKind, FORMAT, StoreError};

/// A step reads until it has this many bytes, which makes 2 MiB a second, or this many blocks.
const STEP_SIZE: usize = 512 << 10;
const STEP_BLOCKS: usize = 512;
const STEP_INTERVAL: Duration = Duration::from_millis(250);
const PASS_INTERVAL: Duration = Duration::from_secs(10);

pub(super) async fn run(
    etcd: &Etcd,
    lease: LeaseId,
    shared: &Shared,
    lineage: &Lineage,
) -> Infallible {
    loop {
        tokio::time::sleep(PASS_INTERVAL).await;
        if let Err(error) = check_other_keys(etcd, lease, shared, lineage).await {
            tracing::debug!(%error, "the format and the gaps were not checked");
        }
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

/// These hold no records, but no node can take over while either is garbled.
async fn check_other_keys(
    etcd: &Etcd,
    lease: LeaseId,
    shared: &Shared,
    lineage: &Lineage,
) -> Result<(), StoreError> {
    let is_our_format: fn(&[u8]) -> bool = |found| found == FORMAT.to_string().as_bytes();
    for (key, is_sound, sound) in [
        (etcd.keys.format(), is_our_format, FORMAT.to_string().into_bytes()),
        (etcd.keys.gaps(), Lineage::are_gaps, lineage.stored_gaps()),
    ] {
        let found = etcd.ask(PATIENCE, Range::key(key.clone())).await?.pairs.pop();
        let Some(found) = found.filter(|found| !is_sound(&found.value)) else { continue };
        let message =
            format!("etcd's key {key} was garbled, and has been written again from memory");
        let keep = Operation::put(etcd.keys.damaged(&key), found.value);
        etcd.fenced(lease, vec![keep, Operation::put(key, sound)]).await?;
        shared.alerts.raise(AlertKind::Repaired, message);
    }
    Ok(())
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
            let aside = etcd.keys.damaged(&etcd.keys.block(block.number));
            let keep = found.map(|bytes| Operation::put(aside, bytes));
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
