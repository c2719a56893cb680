//! All that the store has acknowledged, kept in memory beside the database.
//!
//! It outlives a term. Backups and cleaning read it, and damage is mended from it. The node's own
//! tables would not do: they may be ahead of the disk, and reading them stops signalling.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::block::{Block, BlockNumber, Entries};
use super::replica::{Packed, Replica};
use super::{Records, StoreError};

/// Clones share one copy.
#[derive(Clone, Default)]
pub(super) struct Memory(Arc<Mutex<Contents>>);

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub journal: Replica,
    /// Each round's entries that are in sled's log alone, by the number that its checkpoint passes.
    pub logged: BTreeMap<BlockNumber, Vec<u8>>,
}

impl Contents {
    pub fn records(&self) -> Result<Records, StoreError> {
        let logged: Vec<u8> = self.logged.values().flatten().copied().collect();
        Ok(self.journal.recover()?.1.after(Entries(&logged)))
    }
}

impl Memory {
    /// Commits wait meanwhile, so take a [`Self::snapshot`] for anything long.
    pub fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Cheap, since the blocks are shared.
    pub fn snapshot(&self) -> Contents {
        self.lock().clone()
    }

    /// Takes a commit of the journal that has become durable.
    pub fn add(&self, blocks: Vec<Packed>) {
        let Contents { journal, logged } = &mut *self.lock();
        blocks.into_iter().for_each(|block| journal.add_packed(block));
        logged.retain(|checkpoint, _| *checkpoint >= journal.newest());
    }

    pub fn blocks(&self, range: RangeInclusive<BlockNumber>) -> Vec<Block> {
        let packed: Vec<_> = self.lock().journal.blocks(range).cloned().collect();
        packed.iter().map(Packed::unpack).collect()
    }
}
