//! What a phone's last NOTIFY has told it.

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use sipinx_codec::summary::{MessageHeaders, Summary};

use crate::PisnNumber;

/// The messages that a phone need not hear of again: a hash of each, oldest first, then zeros.
/// A NOTIFY lists only those that are new, and the first lists none (RFC 3842, 3.5 and 3.8).
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Told([u16; Self::KEPT]);

impl Told {
    /// As many as a summary lists.
    const KEPT: usize = 3;

    /// All that `summary` lists.
    pub fn of(summary: &Summary) -> Self {
        let mut told = Self::default();
        let latest =
            summary.messages.iter().skip(summary.messages.len().saturating_sub(Self::KEPT));
        told.0.iter_mut().zip(latest).for_each(|(slot, message)| *slot = hash(message));
        told
    }

    /// Leaves only what has come since in `summary`. An older message, which is listed now that a
    /// newer one has been read, stands before one that is known and so is left out too.
    pub fn keep_new(&mut self, summary: &mut Summary) {
        let told = std::mem::replace(self, Self::of(summary));
        let (mut unmatched, mut old) = (told.0.as_slice(), 0);
        for (index, message) in summary.messages.iter().map(hash).enumerate() {
            // In order, since two messages from one caller may look alike.
            if let Some(at) = unmatched.iter().position(|known| *known == message) {
                (unmatched, old) = (unmatched.get(at + 1..).unwrap_or_default(), index + 1);
            }
        }
        summary.messages.drain(..old);
    }
}

/// A hash of the granted mailboxes that were added to a main lamp, or zero for none.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Grants(u16);

impl Grants {
    pub fn of(granted: &[PisnNumber]) -> Self {
        let numbers = granted.iter().flat_map(|number| [number.as_str(), ","]);
        Self(if granted.is_empty() { 0 } else { hash_of(numbers) })
    }
}

fn hash(message: &MessageHeaders) -> u16 {
    hash_of(message.0.iter().map(|(_, value)| value.as_str()))
}

fn hash_of<'a>(parts: impl Iterator<Item = &'a str>) -> u16 {
    let [high, low, ..]: [u8; 16] = parts.fold(Md5::new(), Md5::chain_update).finalize().into();
    u16::from_be_bytes([high, low]).max(1)
}
