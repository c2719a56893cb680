//! LAPD frames (Q.921, clauses 2 and 3) without flags or checksum: SAPI 0, TEI 0, modulo 128.

use super::{Framing, FramingError};

/// N201: the longest information field (5.9.3).
pub const MAX_INFORMATION: usize = 260;

/// SAPI 0, with C/R and the extension bit clear.
const SAPI: u8 = 0x00;
const COMMAND_RESPONSE: u8 = 0x02;
/// TEI 0, with the extension bit set.
const TEI: u8 = 0x01;
/// P/F in an unnumbered frame's control octet.
const POLL_FINAL: u8 = 0x10;

/// The two ends of a data link differ only in how they mark a command (3.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// Sets C/R in its commands.
    Network,
    /// Sets C/R in its responses.
    User,
}

impl Side {
    /// The far end's side.
    pub fn opposite(self) -> Self {
        match self {
            Self::Network => Self::User,
            Self::User => Self::Network,
        }
    }
}

/// A sequence number, modulo 128 (3.5.2).
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Sequence(u8);

impl Sequence {
    /// The number `steps` after this one.
    pub fn plus(self, steps: usize) -> Self {
        Self((self.0 + (steps % 128) as u8) % 128)
    }

    /// How many steps lead from `earlier` to this one.
    pub fn since(self, earlier: Self) -> usize {
        usize::from(self.0.wrapping_sub(earlier.0) % 128)
    }
}

/// What a supervisory frame says of its sender's receiver.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    /// RR.
    Ready = 0x01,
    /// RNR.
    NotReady = 0x05,
    /// REJ: send again, from N(R) on.
    Reject = 0x09,
}

/// The commands and responses of table 5.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind<'a> {
    /// I.
    Information {
        /// N(S).
        number: Sequence,
        /// N(R).
        expected: Sequence,
        /// One Q.931 message or segment.
        message: &'a [u8],
    },
    /// RR, RNR or REJ, with N(R).
    Supervisory(Receiver, Sequence),
    /// SABME.
    SetMode,
    /// DISC.
    Disconnect,
    /// UA.
    Acknowledge,
    /// DM.
    DisconnectedMode,
    /// UI.
    UnnumberedInformation(&'a [u8]),
    /// FRMR.
    FrameReject(&'a [u8]),
    /// XID.
    ExchangeIdentification(&'a [u8]),
}

/// One frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Its control and information fields.
    pub kind: Kind<'a>,
    /// A command, rather than a response.
    pub command: bool,
    /// P in a command, F in a response.
    pub poll_final: bool,
}

impl<'a> Frame<'a> {
    /// The octets that `sender` transmits.
    pub fn encode(&self, sender: Side) -> Vec<u8> {
        let marked = self.command == (sender == Side::Network);
        let address = [SAPI | if marked { COMMAND_RESPONSE } else { 0 }, TEI];
        let last = |expected: Sequence| expected.0 << 1 | u8::from(self.poll_final);
        let unnumbered = |control: u8, information: &[u8]| {
            let control = control | if self.poll_final { POLL_FINAL } else { 0 };
            [&address[..], &[control], information].concat()
        };
        match self.kind {
            Kind::Information { number, expected, message } => {
                [&address, &[number.0 << 1, last(expected)], message].concat()
            }
            Kind::Supervisory(receiver, expected) => {
                [address, [receiver as u8, last(expected)]].concat()
            }
            Kind::SetMode => unnumbered(0x6f, &[]),
            Kind::Disconnect => unnumbered(0x43, &[]),
            Kind::Acknowledge => unnumbered(0x63, &[]),
            Kind::DisconnectedMode => unnumbered(0x0f, &[]),
            Kind::UnnumberedInformation(information) => unnumbered(0x03, information),
            Kind::FrameReject(information) => unnumbered(0x87, information),
            Kind::ExchangeIdentification(information) => unnumbered(0xaf, information),
        }
    }

    /// Reads what `sender` transmitted. A frame of another SAPI or TEI is not for us, and gives
    /// `None`. [`FramingError::Malformed`] is a frame rejection condition (5.8.5); any other error
    /// is an invalid frame (2.9).
    pub fn decode(octets: &'a [u8], sender: Side) -> Result<Option<Self>, FramingError> {
        let (first, second, control, rest) = match octets {
            [first, second, control, rest @ ..]
                if first & 1 == 0
                    && second & 1 == 1
                    && matches!(Framing::guess(octets), None | Some(Framing::Lapd)) =>
            {
                (*first, *second, *control, rest)
            }
            _ => return Err(Framing::Lapd.refuse(octets)),
        };
        if (first & !COMMAND_RESPONSE, second) != (SAPI, TEI) {
            return Ok(None);
        }
        let (kind, poll_final) = match rest {
            _ if control & 3 == 3 => (unnumbered(control, rest)?, control & POLL_FINAL != 0),
            [last, rest @ ..] => (numbered(control, Sequence(last >> 1), rest)?, last & 1 == 1),
            [] => return Err(Framing::Lapd.refuse(octets)),
        };
        let command = (first & COMMAND_RESPONSE != 0) == (sender == Side::Network);
        Ok(Some(Self { kind, command, poll_final }))
    }
}

const UNDEFINED: FramingError = FramingError::Malformed("a frame has an undefined control field");

fn numbered(control: u8, expected: Sequence, message: &[u8]) -> Result<Kind<'_>, FramingError> {
    let receiver = match control {
        0x01 => Receiver::Ready,
        0x05 => Receiver::NotReady,
        0x09 => Receiver::Reject,
        _ if control & 1 == 1 => return Err(UNDEFINED),
        _ if message.len() > MAX_INFORMATION => {
            return Err(FramingError::Malformed("an I frame is past the limit of 260 octets"));
        }
        _ => return Ok(Kind::Information { number: Sequence(control >> 1), expected, message }),
    };
    without(message, Kind::Supervisory(receiver, expected))
}

fn unnumbered(control: u8, information: &[u8]) -> Result<Kind<'_>, FramingError> {
    match control & !POLL_FINAL {
        0x6f => without(information, Kind::SetMode),
        0x43 => without(information, Kind::Disconnect),
        0x63 => without(information, Kind::Acknowledge),
        0x0f => without(information, Kind::DisconnectedMode),
        0x03 => Ok(Kind::UnnumberedInformation(information)),
        0x87 => Ok(Kind::FrameReject(information)),
        0xaf => Ok(Kind::ExchangeIdentification(information)),
        _ => Err(UNDEFINED),
    }
}

fn without<'a>(information: &[u8], kind: Kind<'a>) -> Result<Kind<'a>, FramingError> {
    match information.len() {
        0 => Ok(kind),
        2 => Err(FramingError::Malformed(
            "a frame has two octets too many: the peer seems to send the checksum",
        )),
        _ => Err(FramingError::Malformed("a frame has an information field that it may not have")),
    }
}
