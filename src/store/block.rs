//! A block of the journal or the log, as it is stored (docs/internals/store.md).
//!
//! ```text
//! block = crc32:u32  previous:u64  oldest:u64  ends_commit:u8  entry*
//! entry = key_length:u32  value_length:u32  key  value      (value_length all ones: deleted)
//! ```
//!
//! Integers are big-endian. The checksum covers the block's number and all that follows it.

use sipinx_mappings::Change;

pub(super) const HEADER_LENGTH: usize = 21;
const DELETED: u32 = u32::MAX;

/// A block's place in the journal. Numbers rise, may skip, and are never used twice.
pub(super) type BlockNumber = u64;

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub previous: BlockNumber,
    /// The oldest block that is still needed once this block's commit has ended.
    pub oldest: BlockNumber,
    pub ends_commit: bool,
}

#[derive(Clone)]
pub(super) struct Block {
    pub number: BlockNumber,
    pub bytes: Vec<u8>,
}

impl Block {
    pub fn new(number: BlockNumber, header: Header, entries: &[u8]) -> Self {
        let mut bytes = Vec::with_capacity(HEADER_LENGTH + entries.len());
        bytes.extend([0; 4]);
        bytes.extend(header.previous.to_be_bytes());
        bytes.extend(header.oldest.to_be_bytes());
        bytes.push(header.ends_commit.into());
        bytes.extend_from_slice(entries);
        let (crc, rest) = bytes.split_at_mut(4);
        crc.copy_from_slice(&checksum(number, rest));
        Self { number, bytes }
    }

    /// None for a block that is torn or damaged.
    pub fn open(&self) -> Option<(Header, Entries<'_>)> {
        let (crc, rest) = self.bytes.split_first_chunk()?;
        if *crc != checksum(self.number, rest) {
            return None;
        }
        let (previous, rest) = rest.split_first_chunk()?;
        let (oldest, rest) = rest.split_first_chunk()?;
        let (ends_commit, entries) = rest.split_first()?;
        let header = Header {
            previous: u64::from_be_bytes(*previous),
            oldest: u64::from_be_bytes(*oldest),
            ends_commit: *ends_commit != 0,
        };
        Some((header, Entries(entries)))
    }

    /// The block's header, if it is whole and the last of its commit.
    pub fn end_of_commit(&self) -> Option<Header> {
        self.open().map(|(header, _)| header).filter(|header| header.ends_commit)
    }
}

fn checksum(number: BlockNumber, bytes: &[u8]) -> [u8; 4] {
    let mut crc = crc32fast::Hasher::new();
    crc.update(&number.to_be_bytes());
    crc.update(bytes);
    crc.finalize().to_be_bytes()
}

/// A record, or without a value, its deletion.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub key: &'a str,
    pub value: Option<&'a [u8]>,
}

impl Entry<'_> {
    pub fn size(&self) -> usize {
        8 + self.key.len() + self.value.map_or(0, <[u8]>::len)
    }

    pub fn append_to(&self, bytes: &mut Vec<u8>) {
        bytes.extend((self.key.len() as u32).to_be_bytes());
        bytes.extend(self.value.map_or(DELETED, |value| value.len() as u32).to_be_bytes());
        bytes.extend_from_slice(self.key.as_bytes());
        bytes.extend_from_slice(self.value.unwrap_or_default());
    }
}

pub(super) fn entries_of(changes: &[Change]) -> impl Iterator<Item = Entry<'_>> {
    changes.iter().flatten().map(|write| Entry { key: &write.key, value: write.value.as_deref() })
}

/// The entries that are still to be read.
pub(super) struct Entries<'a>(pub &'a [u8]);

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    fn next(&mut self) -> Option<Entry<'a>> {
        let (key_length, rest) = self.0.split_first_chunk()?;
        let (value_length, rest) = rest.split_first_chunk()?;
        let (key, rest) = rest.split_at_checked(u32::from_be_bytes(*key_length) as usize)?;
        let (value, rest) = match u32::from_be_bytes(*value_length) {
            DELETED => (None, rest),
            length => rest.split_at_checked(length as usize).map(|(v, rest)| (Some(v), rest))?,
        };
        self.0 = rest;
        Some(Entry { key: str::from_utf8(key).ok()?, value })
    }
}
