//! ISDN Q.921-User Adaptation messages (RFC 4233, section 3).

use super::{Framing, FramingError, MAX_MESSAGE};

const VERSION: u8 = 1;
const HEADER: usize = 8;
const PARAMETER_HEADER: usize = 4;
/// Room for the parameters around the longest Q.931 message.
const MAX_LENGTH: usize = MAX_MESSAGE + 512;

/// The DLCI parameter of QSIG's usual data link: SAPI 0, TEI 0, and two spare octets (3.2).
pub const DLCI: [u8; 4] = [0x00, 0x01, 0, 0];

/// A message class and a type within it (3.1.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Kind(pub u8, pub u8);

#[allow(missing_docs, reason = "the names are those of the RFC's table")]
impl Kind {
    pub const ERROR: Self = Self(0, 0);
    pub const NOTIFY: Self = Self(0, 1);
    pub const TEI_STATUS_CONFIRM: Self = Self(0, 3);
    pub const TEI_STATUS_INDICATION: Self = Self(0, 4);
    pub const TEI_QUERY_REQUEST: Self = Self(0, 5);
    pub const ASP_UP: Self = Self(3, 1);
    pub const HEARTBEAT: Self = Self(3, 3);
    pub const ASP_UP_ACK: Self = Self(3, 4);
    pub const ASP_DOWN_ACK: Self = Self(3, 5);
    pub const HEARTBEAT_ACK: Self = Self(3, 6);
    pub const ASP_ACTIVE: Self = Self(4, 1);
    pub const ASP_ACTIVE_ACK: Self = Self(4, 3);
    pub const ASP_INACTIVE_ACK: Self = Self(4, 4);
    pub const DATA_REQUEST: Self = Self(5, 1);
    pub const DATA_INDICATION: Self = Self(5, 2);
    pub const UNIT_DATA_INDICATION: Self = Self(5, 4);
    pub const ESTABLISH_REQUEST: Self = Self(5, 5);
    pub const ESTABLISH_CONFIRM: Self = Self(5, 6);
    pub const ESTABLISH_INDICATION: Self = Self(5, 7);
    pub const RELEASE_CONFIRM: Self = Self(5, 9);
    pub const RELEASE_INDICATION: Self = Self(5, 10);
}

impl Kind {
    /// Its name in the RFC.
    pub fn name(self) -> Option<&'static str> {
        let names: &[&str] = match self.0 {
            0 => &[
                "Error",
                "Notify",
                "TEI Status Request",
                "TEI Status Confirm",
                "TEI Status Indication",
                "TEI Query Request",
            ],
            3 => {
                &["ASP Up", "ASP Down", "Heartbeat", "ASP Up Ack", "ASP Down Ack", "Heartbeat Ack"]
            }
            4 => &["ASP Active", "ASP Inactive", "ASP Active Ack", "ASP Inactive Ack"],
            5 => &[
                "Data Request",
                "Data Indication",
                "Unit Data Request",
                "Unit Data Indication",
                "Establish Request",
                "Establish Confirm",
                "Establish Indication",
                "Release Request",
                "Release Confirm",
                "Release Indication",
            ],
            _ => &[],
        };
        // Only the management class has a type 0.
        names.get(usize::from(self.1.checked_sub((self.0 != 0).into())?)).copied()
    }

    /// Whether it is a boundary primitive, which travels on its D channel's SCTP stream (4.1.1).
    pub fn is_primitive(self) -> bool {
        self.0 == 5
    }
}

/// A data link on a D channel (3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct DataLink {
    /// The service access point identifier: 0 for call control.
    pub sapi: u8,
    /// The terminal endpoint identifier.
    pub tei: u8,
}

impl DataLink {
    /// The call control link of this terminal endpoint.
    pub fn call_control(tei: u8) -> Self {
        Self { sapi: 0, tei }
    }

    /// Reads the value of a DLCI parameter.
    pub fn read(dlci: &[u8]) -> Option<Self> {
        dlci.first_chunk().map(|[first, second]| Self { sapi: first >> 2, tei: second >> 1 })
    }

    /// The value of its DLCI parameter.
    pub fn dlci(self) -> [u8; 4] {
        [self.sapi << 2, self.tei << 1 | 1, 0, 0]
    }
}

/// A parameter's tag (3.1.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tag(pub u16);

#[allow(missing_docs, reason = "the names are those of the RFC's table")]
impl Tag {
    pub const INTERFACE: Self = Self(0x01);
    pub const TEXT_INTERFACE: Self = Self(0x03);
    pub const DLCI: Self = Self(0x05);
    pub const DIAGNOSTIC: Self = Self(0x07);
    pub const HEARTBEAT_DATA: Self = Self(0x09);
    pub const TRAFFIC_MODE: Self = Self(0x0b);
    pub const ERROR_CODE: Self = Self(0x0c);
    pub const STATUS: Self = Self(0x0d);
    pub const PROTOCOL_DATA: Self = Self(0x0e);
    pub const RELEASE_REASON: Self = Self(0x0f);
    pub const TEI_STATUS: Self = Self(0x10);
    pub const ASP_IDENTIFIER: Self = Self(0x11);
}

/// One message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message<'a> {
    /// What it is.
    pub kind: Kind,
    /// In the order sent, without padding.
    pub parameters: Vec<(Tag, &'a [u8])>,
}

impl<'a> Message<'a> {
    /// The length of the message that opens `stream`, as soon as its header is there.
    pub fn length(stream: &[u8]) -> Result<Option<usize>, FramingError> {
        match *stream {
            [VERSION, _, _, _, a, b, c, d, ..] => match u32::from_be_bytes([a, b, c, d]) as usize {
                ..HEADER => Err(FramingError::Malformed(
                    "an IUA length is less than 8: it must count its own header",
                )),
                length @ ..=MAX_LENGTH => Ok(Some(length)),
                length => Err(FramingError::TooLong(length)),
            },
            [] | [VERSION, ..] => Ok(None),
            _ => Err(Framing::Iua.refuse(stream)),
        }
    }

    /// Reads one whole message.
    pub fn decode(octets: &'a [u8]) -> Result<Self, FramingError> {
        let (kind, mut rest) = match (Self::length(octets)?, octets.split_first_chunk::<HEADER>()) {
            (Some(length), Some((&[_, _, class, kind, ..], rest))) if length == octets.len() => {
                (Kind(class, kind), rest)
            }
            _ => return Err(FramingError::Malformed("an IUA message is not as long as it says")),
        };
        let mut parameters = Vec::new();
        while let [a, b, c, d, ..] = *rest {
            let length = usize::from(u16::from_be_bytes([c, d]));
            let value = rest
                .get(PARAMETER_HEADER..length)
                .ok_or(FramingError::Malformed("an IUA parameter does not fit its message"))?;
            parameters.push((Tag(u16::from_be_bytes([a, b])), value));
            // Some senders leave out the last parameter's padding.
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(Self { kind, parameters })
    }

    /// The octets, each parameter padded to a multiple of four.
    pub fn encode(&self) -> Result<Vec<u8>, FramingError> {
        let padded = |value: &[u8]| PARAMETER_HEADER + value.len().next_multiple_of(4);
        let length = HEADER + self.parameters.iter().map(|(_, value)| padded(value)).sum::<usize>();
        if length > MAX_LENGTH {
            return Err(FramingError::TooLong(length));
        }
        let mut octets = Vec::with_capacity(length);
        octets.extend([VERSION, 0, self.kind.0, self.kind.1]);
        octets.extend((length as u32).to_be_bytes());
        for (tag, value) in &self.parameters {
            octets.extend(tag.0.to_be_bytes());
            octets.extend(((PARAMETER_HEADER + value.len()) as u16).to_be_bytes());
            octets.extend(*value);
            octets.resize(octets.len().next_multiple_of(4), 0);
        }
        Ok(octets)
    }

    /// The value of the first parameter with this tag.
    pub fn get(&self, tag: Tag) -> Option<&'a [u8]> {
        self.parameters.iter().find(|(found, _)| *found == tag).map(|(_, value)| *value)
    }

    /// The same, for a parameter that is a 32-bit integer.
    pub fn integer(&self, tag: Tag) -> Option<u32> {
        self.get(tag)?.first_chunk().copied().map(u32::from_be_bytes)
    }
}
