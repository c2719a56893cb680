//! A copy of a journal that is being written: a standby's, or a backup's.
//!
//! Blocks never change and arrive in rising order, so a copy needs no snapshot and no pause. What
//! the writer cleans away before the copy has read it turns up again in a later block.

use std::collections::BTreeMap;

use super::block::{Block, BlockNumber};
use super::journal::Journal;
use super::{Records, StoreError};

#[derive(Default)]
pub(super) struct Replica {
    blocks: BTreeMap<BlockNumber, Block>,
    newest: Option<BlockNumber>,
}

impl Replica {
    pub fn add(&mut self, block: Block) {
        if let Some(header) = block.end_of_commit() {
            self.newest = self.newest.max(Some(block.number));
            while let Some(stale) = self.blocks.first_entry().filter(|b| *b.key() < header.oldest) {
                stale.remove();
            }
        }
        self.blocks.insert(block.number, block);
    }

    /// The last block of the last whole commit, or 0.
    pub fn newest(&self) -> BlockNumber {
        self.newest.unwrap_or(0)
    }

    /// The highest block here, of a whole commit or not; or 0.
    pub fn highest(&self) -> BlockNumber {
        self.blocks.last_key_value().map_or(0, |(number, _)| *number)
    }

    pub fn recover(mut self) -> Result<(Journal, Records), StoreError> {
        let highest = self.highest();
        let (mut journal, records) = Journal::recover(self.newest, |n| Ok(self.blocks.remove(&n)))?;
        journal.skip_past(highest);
        Ok((journal, records))
    }
}
