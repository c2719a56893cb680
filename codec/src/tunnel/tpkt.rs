//! Q.931 on a byte stream: TPKT (RFC 1006, section 6), and ECMA-336's QPKT inside it.

use super::{Framing, FramingError, Header, MAX_MESSAGE};

const VERSION: u8 = 3;
const TPKT_HEADER: usize = 4;
const QPKT_HEADER: usize = 2;

/// What a message is wrapped in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Envelope {
    /// `03 00`, a length that counts those four octets, the message.
    Tpkt,
    /// A TPKT that holds the message's own length, the message, and perhaps resource control
    /// information, which only a connection with a bearer needs.
    Qpkt,
}

impl Envelope {
    /// The length of the packet that opens `stream`, as soon as its header is there.
    pub fn length(self, stream: &[u8]) -> Result<Option<usize>, FramingError> {
        match *stream {
            // The second octet is reserved, so its value is not ours to judge.
            [VERSION, _, high, low, ..] => match usize::from(u16::from_be_bytes([high, low])) {
                ..TPKT_HEADER => Err(FramingError::Malformed(
                    "a TPKT length is less than 4: it must count its own header",
                )),
                length if length > self.overhead() + MAX_MESSAGE => {
                    Err(FramingError::TooLong(length))
                }
                length => Ok(Some(length)),
            },
            [] | [VERSION, ..] => Ok(None),
            _ => Err(self.framing().refuse(stream)),
        }
    }

    /// The message in one whole packet. A keep-alive has none.
    pub fn decode(self, packet: &[u8]) -> Result<Option<&[u8]>, FramingError> {
        let payload = match self.length(packet)? {
            Some(length) if length == packet.len() => packet.get(TPKT_HEADER..).unwrap_or_default(),
            _ => return Err(FramingError::Malformed("a TPKT is not as long as its header says")),
        };
        let mistaken = |found| Err(FramingError::Mistaken { expected: self.framing(), found });
        let is_q931 = |octets| Header::read(octets).is_some();
        let message = match (self, inside_qpkt(payload)) {
            _ if payload.is_empty() => payload,
            (Self::Tpkt, Some(inner)) if is_q931(inner) && !is_q931(payload) => {
                return mistaken(Framing::Ecma336);
            }
            (Self::Tpkt, _) => payload,
            (Self::Qpkt, Some(inner)) => inner,
            (Self::Qpkt, None) if is_q931(payload) => return mistaken(Framing::Tpkt),
            (Self::Qpkt, None) => {
                return Err(FramingError::Malformed("a QPKT is longer than the TPKT around it"));
            }
        };
        Ok((!message.is_empty()).then_some(message))
    }

    /// The packet for one message.
    pub fn encode(self, message: &[u8]) -> Result<Vec<u8>, FramingError> {
        if message.len() > MAX_MESSAGE {
            return Err(FramingError::TooLong(message.len()));
        }
        let length = self.overhead() + message.len();
        let mut packet = Vec::with_capacity(length);
        packet.extend([VERSION, 0]);
        packet.extend((length as u16).to_be_bytes());
        if self == Self::Qpkt {
            packet.extend((message.len() as u16).to_be_bytes());
        }
        packet.extend(message);
        Ok(packet)
    }

    fn overhead(self) -> usize {
        match self {
            Self::Tpkt => TPKT_HEADER,
            Self::Qpkt => TPKT_HEADER + QPKT_HEADER,
        }
    }

    fn framing(self) -> Framing {
        match self {
            Self::Tpkt => Framing::Tpkt,
            Self::Qpkt => Framing::Ecma336,
        }
    }
}

fn inside_qpkt(payload: &[u8]) -> Option<&[u8]> {
    let (length, rest) = payload.split_first_chunk::<QPKT_HEADER>()?;
    rest.get(..usize::from(u16::from_be_bytes(*length)))
}
