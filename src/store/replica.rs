//! A copy of a journal in memory, in LZ4.
//!
//! Blocks never change and arrive in rising order, so a copy needs no snapshot and no pause. What
//! the writer cleans away before the copy has read it turns up again in a later block.

use std::collections::BTreeMap;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::block::{Block, BlockNumber, Header};
use super::journal::Journal;
use super::{Records, StoreError};

const PACKED_RECORD_SIZE: usize = 32;

/// A sound block, compressed. Clones share the bytes.
#[derive(Clone)]
pub(super) struct Packed {
    pub number: BlockNumber,
    header: Header,
    pub lz4: Arc<[u8]>,
}

impl Packed {
    /// None for a block that is torn or damaged.
    pub fn new(block: &Block) -> Option<Self> {
        Self::with(block, &lz4_flex::compress_prepend_size(&block.bytes))
    }

    /// The same, for a block that has just been unpacked from `lz4`.
    pub fn with(block: &Block, lz4: &[u8]) -> Option<Self> {
        Some(Self { number: block.number, header: block.open()?.0, lz4: lz4.into() })
    }

    pub fn unpack(&self) -> Block {
        unpack(self.number, &self.lz4)
    }
}

/// If the bytes are damaged, the block fails its checksum.
pub(super) fn unpack(number: BlockNumber, lz4: &[u8]) -> Block {
    // A damaged length must not be believed: LZ4 makes nothing more than 255 times smaller.
    let sized = lz4_flex::block::uncompressed_size(lz4).ok();
    let sized = sized.filter(|(length, rest)| length / 255 <= rest.len());
    let bytes = sized.and_then(|(length, rest)| lz4_flex::decompress(rest, length).ok());
    Block { number, bytes: bytes.unwrap_or_default() }
}

#[derive(Clone, Default)]
pub(super) struct Replica {
    blocks: BTreeMap<BlockNumber, Packed>,
    /// The last block of the last whole commit, and the oldest that it needs.
    end: Option<(BlockNumber, BlockNumber)>,
    /// The highest block that was offered and failed its checksum, or 0.
    unsound: BlockNumber,
}

impl Replica {
    /// A block that is here already stays as it is.
    pub fn add(&mut self, block: Block) {
        if !self.holds(block.number) {
            match Packed::new(&block) {
                Some(packed) => self.add_packed(packed),
                None => self.unsound = self.unsound.max(block.number),
            }
        }
    }

    pub fn add_packed(&mut self, block: Packed) {
        let Header { oldest, ends_commit, .. } = block.header;
        if ends_commit && block.number > self.newest() {
            self.end = Some((block.number, oldest));
            while let Some(stale) = self.blocks.first_entry().filter(|b| *b.key() < oldest) {
                stale.remove();
            }
        }
        self.blocks.insert(block.number, block);
    }

    /// Adds a block that carries on from the last commit here. False for any other that is new.
    pub fn follow(&mut self, block: Block) -> bool {
        let newest = self.newest();
        let is_end = |number| number == newest || (number > newest && self.holds(number));
        let follows = self.holds(block.number)
            || block.open().is_some_and(|(header, _)| is_end(header.previous));
        if follows {
            self.add(block);
        }
        follows
    }

    pub fn holds(&self, number: BlockNumber) -> bool {
        self.blocks.contains_key(&number)
    }

    pub fn blocks(&self, range: impl RangeBounds<BlockNumber>) -> impl Iterator<Item = &Packed> {
        self.blocks.range(range).map(|(_, block)| block)
    }

    /// The last block of the last whole commit, or 0.
    pub fn newest(&self) -> BlockNumber {
        self.end.map_or(0, |(newest, _)| newest)
    }

    /// The highest block here, of a whole commit or not; or 0.
    pub fn highest(&self) -> BlockNumber {
        self.blocks.last_key_value().map_or(0, |(number, _)| *number).max(self.unsound)
    }

    /// Roughly how many records there are, to allow time for going through them.
    pub fn estimated_records(&self) -> usize {
        self.blocks(..).map(|block| block.lz4.len()).sum::<usize>() / PACKED_RECORD_SIZE
    }

    /// Where the numbers skip, as a block and the one that follows it. Fails if a block is lost.
    pub fn gaps(&self) -> Result<Vec<(BlockNumber, BlockNumber)>, StoreError> {
        if self.unsound > self.newest() {
            return Err(StoreError::lost_block(self.unsound));
        }
        let mut gaps = Vec::new();
        let Some((mut number, oldest)) = self.end else { return Ok(gaps) };
        loop {
            let previous = self.blocks.get(&number).map(|block| block.header.previous);
            let previous = previous.filter(|previous| *previous < number);
            let previous = previous.ok_or_else(|| StoreError::lost_block(number))?;
            if previous + 1 < number {
                gaps.push((previous, number));
            }
            if number <= oldest {
                return Ok(gaps);
            }
            number = previous;
        }
    }

    pub fn recover(&self) -> Result<(Journal, Records), StoreError> {
        if self.unsound > self.newest() {
            return Err(StoreError::lost_block(self.unsound));
        }
        let fetch = |number| Ok(self.blocks.get(&number).map(Packed::unpack));
        let (mut journal, records) = Journal::recover(self.end.map(|(newest, _)| newest), fetch)?;
        journal.skip_past(self.highest());
        Ok((journal, records))
    }
}
