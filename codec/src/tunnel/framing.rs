//! Telling one framing from another, so that a misconfigured link says what it should have been.

use std::fmt;

use super::{MAX_MESSAGE, PROTOCOL_DISCRIMINATOR};

/// Something that a peer may be speaking, named as a link's `transport` names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// RFC 1006.
    Tpkt,
    /// A QPKT in a TPKT.
    Ecma336,
    /// RFC 4233.
    Iua,
    /// Q.921.
    Lapd,
    /// RFC 3261.
    Sip,
    /// A browser or a health check.
    Http,
    /// A TLS handshake or alert.
    Tls,
    /// Q.931 with nothing around it.
    Bare,
}

impl Framing {
    /// The framing that begins with these octets.
    pub fn guess(octets: &[u8]) -> Option<Self> {
        let holds = |text: &[u8]| octets.windows(text.len()).take(256).any(|at| at == text);
        Some(match octets {
            [3, 0, _, _, 0..=7, _, PROTOCOL_DISCRIMINATOR, ..] => Self::Ecma336,
            [3, 0, ..] => Self::Tpkt,
            [1, 0, 0 | 3..=5, ..] => Self::Iua,
            [0 | 2, 1, _, ..] => Self::Lapd,
            [0x15 | 0x16, 3, ..] => Self::Tls,
            [PROTOCOL_DISCRIMINATOR, 0..=2, ..] => Self::Bare,
            _ if holds(b"SIP/2.0") => Self::Sip,
            _ if holds(b"HTTP/") => Self::Http,
            _ => return None,
        })
    }

    /// The error for `octets` that are not in this framing.
    pub(super) fn refuse(self, octets: &[u8]) -> FramingError {
        match Self::guess(octets) {
            Some(found) if found != self => FramingError::Mistaken { expected: self, found },
            _ => FramingError::Unrecognised {
                expected: self,
                opening: octets.iter().copied().take(8).collect(),
            },
        }
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tpkt => "tpkt",
            Self::Ecma336 => "ecma336",
            Self::Iua => "iua",
            Self::Lapd => "lapd",
            Self::Sip => "sip",
            Self::Http => "HTTP",
            Self::Tls => "TLS",
            Self::Bare => "Q.931 with no framing",
        })
    }
}

/// Why octets are not a frame.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FramingError {
    /// They are a frame of another kind.
    #[error("this looks like {found}, not {expected}")]
    Mistaken {
        /// What the reader wanted.
        expected: Framing,
        /// What the writer seems to use.
        found: Framing,
    },
    /// They are nothing that we know.
    #[error("this is not {expected}: it begins with {}", hex::encode(opening))]
    Unrecognised {
        /// What the reader wanted.
        expected: Framing,
        /// The first few octets.
        opening: Vec<u8>,
    },
    /// The message, of this length, would be longer than [`MAX_MESSAGE`].
    #[error("a frame of {0} octets is past the limit of {MAX_MESSAGE}")]
    TooLong(usize),
    /// The framing is right, and this is what is wrong within it.
    #[error("{0}")]
    Malformed(&'static str),
}
