//! IUA's Error message (RFC 4233, 3.3.3.1), in both directions.

use anyhow::Result;
use sipinx_codec::tunnel::Framing;
use sipinx_codec::tunnel::iua::{Kind, Message, Tag};

use crate::link::protocol::{Output, Report};

const INVALID_VERSION: u32 = 1;
const INVALID_INTERFACE: u32 = 2;
const UNSUPPORTED_CLASS: u32 = 3;
const UNSUPPORTED_TYPE: u32 = 4;
const UNSUPPORTED_TRAFFIC_MODE: u32 = 5;
const UNEXPECTED_MESSAGE: u32 = 6;
const PROTOCOL_ERROR: u32 = 7;
const UNSUPPORTED_INTERFACE_TYPE: u32 = 8;
const INVALID_STREAM: u32 = 9;
pub(super) const UNASSIGNED_TEI: u32 = 10;
const UNRECOGNIZED_SAPI: u32 = 11;
const INVALID_TEI_AND_SAPI: u32 = 12;
const MANAGEMENT_BLOCKING: u32 = 13;
pub(super) const ASP_IDENTIFIER_REQUIRED: u32 = 14;
pub(super) const INVALID_ASP_IDENTIFIER: u32 = 15;

/// How much of a bad message goes back with the error: its common header and its IUA header.
const DIAGNOSTIC: usize = 24;

/// What is wrong with a message that is soundly framed.
pub(super) enum Fault {
    Interface(u32),
    TextInterface,
    Sapi(u8),
    Missing(&'static str),
    Unexpected(Kind),
}

impl Fault {
    /// Tells the gateway, and the operator.
    pub fn answer(self, frame: &[u8], out: &mut Output) -> Result<()> {
        let (code, cause) = match self {
            Self::Interface(other) => {
                (INVALID_INTERFACE, format!("speaks of interface {other}: set `interface`"))
            }
            Self::TextInterface => (
                UNSUPPORTED_INTERFACE_TYPE,
                "gives a text interface identifier, not an integer".into(),
            ),
            Self::Sapi(sapi) => {
                (UNRECOGNIZED_SAPI, format!("speaks on SAPI {sapi}, and QSIG on 0"))
            }
            Self::Missing(what) => (PROTOCOL_ERROR, format!("sent a message with no {what}")),
            Self::Unexpected(kind @ Kind(class, number)) => match (kind.name(), class) {
                (Some(name), _) => {
                    (UNEXPECTED_MESSAGE, format!("sent {name}, as only an application server may"))
                }
                (None, 0 | 3..=5) => {
                    (UNSUPPORTED_TYPE, format!("sent the unknown type {number} of class {class}"))
                }
                (None, _) => (UNSUPPORTED_CLASS, format!("sent class {class}, which is not IUA's")),
            },
        };
        out.report(Report::Ignored(format!("the gateway {cause}")));
        out.transmit(message(code, frame)?);
        Ok(())
    }
}

/// The answer to octets after which the stream cannot be followed. Another protocol gets none, and
/// nor does an Error.
pub(super) fn for_broken_frame(octets: &[u8]) -> Option<Vec<u8>> {
    let code = match *octets {
        [_, _, 0, 0, ..] => return None,
        [1, ..] => PROTOCOL_ERROR,
        _ if Framing::guess(octets).is_some() => return None,
        _ => INVALID_VERSION,
    };
    message(code, octets).ok()
}

fn message(code: u32, offending: &[u8]) -> Result<Vec<u8>> {
    let (code, diagnostic) = (code.to_be_bytes(), offending.get(..DIAGNOSTIC).unwrap_or(offending));
    let parameters = vec![(Tag::ERROR_CODE, &code[..]), (Tag::DIAGNOSTIC, diagnostic)];
    Ok(Message { kind: Kind::ERROR, parameters }.encode()?)
}

/// What the gateway means by an error, while we use this TEI.
pub(super) fn explain(code: u32, tei: u8) -> String {
    let no_data_link = format!("it has no data link with SAPI 0 and TEI {tei}; check `tei`");
    let meaning = match code {
        INVALID_VERSION => "invalid version",
        INVALID_INTERFACE => "invalid interface identifier; check `interface`",
        UNSUPPORTED_CLASS | UNSUPPORTED_TYPE => "unsupported message",
        UNSUPPORTED_TRAFFIC_MODE => "unsupported traffic mode; it must allow override",
        UNEXPECTED_MESSAGE => "unexpected message",
        PROTOCOL_ERROR => "protocol error",
        UNSUPPORTED_INTERFACE_TYPE => "it wants a text interface identifier",
        INVALID_STREAM => "invalid SCTP stream; it must allow at least two",
        UNASSIGNED_TEI | UNRECOGNIZED_SAPI | INVALID_TEI_AND_SAPI => &no_data_link,
        MANAGEMENT_BLOCKING => "refused by its management",
        ASP_IDENTIFIER_REQUIRED | INVALID_ASP_IDENTIFIER => "it wants a unique ASP identifier",
        _ => "see RFC 4233",
    };
    format!("the gateway reports error {code}: {meaning}")
}
