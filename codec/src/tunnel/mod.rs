//! How a Q.931 message crosses an IP network: the framing of each tunnel, and no procedures.
//!
//! ```
//! use sipinx_codec::tunnel::Envelope;
//!
//! let release_complete = [0x08, 0x02, 0x80, 0x01, 0x5a];
//! let packet = Envelope::Tpkt.encode(&release_complete)?;
//! assert_eq!(packet[..4], [3, 0, 0, 9]);
//!
//! let mistake = Envelope::Qpkt.decode(&packet).unwrap_err();
//! assert_eq!(mistake.to_string(), "this looks like tpkt, not ecma336");
//! # Ok::<(), sipinx_codec::tunnel::FramingError>(())
//! ```

mod framing;
pub mod iua;
pub mod q921;
pub mod segment;
mod tpkt;

pub use framing::{Framing, FramingError};
pub use tpkt::Envelope;

use crate::q931::header::{self, PROTOCOL_DISCRIMINATOR};

/// The longest Q.931 message that a tunnel takes: four times what eight D-channel segments hold.
pub const MAX_MESSAGE: usize = 8192;

/// The length of a call reference is given in four bits (Q.931 4.3).
const LONGEST_REFERENCE: u8 = 15;

/// The opening of a Q.931 message (ECMA-143): all that a tunnel needs to read of one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header<'a> {
    /// With its flag, without its length octet.
    pub call_reference: &'a [u8],
    /// The message type octet.
    pub message_type: u8,
}

impl<'a> Header<'a> {
    /// The message type that opens a connection.
    pub const SETUP: u8 = 0x05;
    /// The message type that ends one.
    pub const RELEASE_COMPLETE: u8 = 0x5a;

    /// Splits a message into its header and its information elements.
    pub fn read(message: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (call_reference, message_type, elements) =
            header::split(message, LONGEST_REFERENCE).ok()?;
        Some((Self { call_reference, message_type }, elements))
    }

    /// The message of this header and these elements.
    pub fn with(self, elements: &[u8]) -> Vec<u8> {
        let opening = [PROTOCOL_DISCRIMINATOR, self.call_reference.len() as u8];
        [&opening, self.call_reference, &[self.message_type], elements].concat()
    }

    /// Whether the message is about the whole link rather than one connection.
    pub fn is_global(self) -> bool {
        matches!(self.call_reference, [0 | 0x80, rest @ ..] if rest.iter().all(|&octet| octet == 0))
    }
}

#[cfg(test)]
mod tests;
