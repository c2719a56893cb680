//! What every message starts with: protocol discriminator, call reference and type (Q.931 4.2-4.4).

use std::fmt;

use super::MessageType;
use crate::DecodeError;

/// The first octet of every Q.931 message.
pub(crate) const PROTOCOL_DISCRIMINATOR: u8 = 0x08;
const FLAG: u8 = 0x80;

/// Which end of a connection sent a message. It is the call reference's flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    /// The end that chose the call reference: flag 0.
    Originator,
    /// The other end: flag 1.
    Destination,
}

impl Side {
    /// The other end.
    #[must_use]
    pub const fn opposite(self) -> Self {
        match self {
            Self::Originator => Self::Destination,
            Self::Destination => Self::Originator,
        }
    }
}

/// How many octets a call reference takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CallReferenceLength {
    /// None: the message belongs to no connection.
    Dummy = 0,
    /// As on a basic-rate line.
    One = 1,
    #[default]
    Two = 2,
}

impl CallReferenceLength {
    /// The highest value that fits.
    pub const fn max_value(self) -> u16 {
        match self {
            Self::Dummy => 0,
            Self::One => 0x7F,
            Self::Two => 0x7FFF,
        }
    }
}

/// Names a connection on one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallReference {
    /// At most [`CallReferenceLength::max_value`]. Zero is the global call reference.
    pub value: u16,
    pub sender: Side,
    pub length: CallReferenceLength,
}

impl CallReference {
    /// Belongs to no connection.
    pub const DUMMY: Self =
        Self { value: 0, sender: Side::Originator, length: CallReferenceLength::Dummy };

    /// Means every connection on the link, as in RESTART.
    pub const GLOBAL: Self = Self::new(0);

    /// Two octets, as sent by the end that chose the value.
    pub const fn new(value: u16) -> Self {
        Self { value, sender: Side::Originator, length: CallReferenceLength::Two }
    }

    /// The same call reference, as the other end writes it.
    #[must_use]
    pub const fn reply(self) -> Self {
        if self.is_dummy() { self } else { Self { sender: self.sender.opposite(), ..self } }
    }

    /// Whether it has no octets.
    pub const fn is_dummy(self) -> bool {
        matches!(self.length, CallReferenceLength::Dummy)
    }

    /// Whether it means every connection.
    pub const fn is_global(self) -> bool {
        self.value == 0 && !self.is_dummy()
    }
}

impl fmt::Display for CallReference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value {
            _ if self.is_dummy() => f.write_str("dummy"),
            0 => f.write_str("global"),
            value => value.fmt(f),
        }
    }
}

/// The start of a message, which can be read even when its elements cannot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub call_reference: CallReference,
    pub message_type: MessageType,
}

impl Header {
    /// Reads the start of a message. One that fails here is to be ignored (Q.931 5.8.1 to 5.8.3).
    pub fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let (reference, message_type, _) = split(octets, 2).map_err(|fault| match fault {
            Fault::Discriminator(other) => {
                DecodeError::new(0, format!("protocol discriminator {other:02X} is not Q.931's 08"))
            }
            Fault::ReferenceLength(length) => {
                DecodeError::new(1, format!("a call reference has at most 2 octets, not {length}"))
            }
            Fault::Short => DecodeError::new(octets.len(), "the message ends before its type"),
        })?;
        let sender =
            |first: u8| if first & FLAG == 0 { Side::Originator } else { Side::Destination };
        let call_reference = match *reference {
            [] => CallReference::DUMMY,
            [only] => {
                let (value, length) = ((only & !FLAG).into(), CallReferenceLength::One);
                CallReference { value, sender: sender(only), length }
            }
            [high, low, ..] => {
                let value = u16::from_be_bytes([high & !FLAG, low]);
                CallReference { sender: sender(high), ..CallReference::new(value) }
            }
        };
        Ok(Self { call_reference, message_type: MessageType::from_code(message_type) })
    }

    /// Where the first element starts.
    pub const fn encoded_len(self) -> usize {
        3 + self.call_reference.length as usize
    }

    pub(super) fn write(self, octets: &mut Vec<u8>) {
        let CallReference { value, sender, length } = self.call_reference;
        let flag = if sender == Side::Destination { FLAG } else { 0 };
        let [high, low] = (value & length.max_value()).to_be_bytes();
        octets.extend([PROTOCOL_DISCRIMINATOR, length as u8]);
        match length {
            CallReferenceLength::Dummy => {}
            CallReferenceLength::One => octets.push(flag | low),
            CallReferenceLength::Two => octets.extend([flag | high, low]),
        }
        octets.push(self.message_type.code());
    }
}

/// Why octets do not start with a header.
pub(crate) enum Fault {
    Discriminator(u8),
    ReferenceLength(u8),
    Short,
}

/// A message's call reference, of at most `longest` octets, its type and its elements.
pub(crate) fn split(octets: &[u8], longest: u8) -> Result<(&[u8], u8, &[u8]), Fault> {
    match *octets {
        [PROTOCOL_DISCRIMINATOR, length, ..] if length > longest => {
            Err(Fault::ReferenceLength(length))
        }
        [PROTOCOL_DISCRIMINATOR, length, ref rest @ ..] => {
            let (reference, rest) = rest.split_at_checked(length.into()).ok_or(Fault::Short)?;
            let (&message_type, elements) = rest.split_first().ok_or(Fault::Short)?;
            Ok((reference, message_type, elements))
        }
        [] | [PROTOCOL_DISCRIMINATOR] => Err(Fault::Short),
        [other, ..] => Err(Fault::Discriminator(other)),
    }
}
