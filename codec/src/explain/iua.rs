//! Explains an IUA message (RFC 4233, section 3), and the Q.931 message in it.

use std::ops::Range;

use super::{Explainer, Field};
use crate::DecodeError;
use crate::ber::show_octets;
use crate::tunnel::iua::{DataLink, Kind, Message, Tag};

const COMMON_HEADER: usize = 8;
const PARAMETER_HEADER: usize = 4;

/// Each list starts at the value 0.
#[rustfmt::skip]
const ERRORS: &[&str] = &[
    "", "invalid version", "invalid interface identifier", "unsupported message class",
    "unsupported message type", "unsupported traffic handling mode", "unexpected message",
    "protocol error", "unsupported interface identifier type", "invalid stream identifier",
    "unassigned TEI", "unrecognized SAPI", "invalid TEI, SAPI combination", "management blocking",
    "ASP identifier required", "invalid ASP identifier",
];
const TRAFFIC_MODES: &[&str] = &["", "over-ride", "load-share"];
const REASONS: &[&str] = &["management", "physical layer alarm", "deny establishment", "other"];
const TEI_STATES: &[&str] = &["assigned", "unassigned"];
const AS_STATES: &[&str] = &["", "", "AS inactive", "AS active", "AS pending"];
const OTHER_STATES: &[&str] = &["", "insufficient ASPs", "alternate ASP active", "ASP failure"];

impl Explainer<'_> {
    pub(super) fn iua(&mut self) -> Vec<Field> {
        let length = Message::length(self.octets).ok().flatten();
        // The last parameter's padding may follow the length (3.1.4).
        let length = length.filter(|length| length.next_multiple_of(4) == self.octets.len());
        let octets = length.and_then(|length| self.octets.get(..length)).unwrap_or(self.octets);
        let message = match Message::decode(octets) {
            Ok(message) => message,
            Err(error) => {
                return self.fail(DecodeError::new(octets.len().min(4), error.to_string()));
            }
        };
        let Kind(class, number) = message.kind;
        let name = message.kind.name().unwrap_or("unknown message");
        if message.get(Tag::PROTOCOL_DATA).is_none() {
            self.gist.push(format!("IUA {name}"));
        }
        let header = format!("{name} (class {class}, type {number})");
        let mut fields = vec![Field::new(0..COMMON_HEADER, "IUA header").value(header)];
        let mut start = COMMON_HEADER;
        for (tag, value) in message.parameters {
            let end = start + PARAMETER_HEADER + value.len();
            fields.push(match tag {
                Tag::PROTOCOL_DATA => Field::new(start..end, "protocol data")
                    .fields(self.message(start + PARAMETER_HEADER..end)),
                _ => parameter(start..end, tag, value),
            });
            start = end.next_multiple_of(4);
        }
        fields
    }
}

fn parameter(span: Range<usize>, tag: Tag, value: &[u8]) -> Field {
    let integer = value.try_into().ok().map(u32::from_be_bytes);
    let coded = |names: &[&str], code: u32| match names.get(code as usize) {
        Some(name) if !name.is_empty() => format!("{name} ({code})"),
        _ => code.to_string(),
    };
    let named = |names| integer.map(|code| coded(names, code));
    let (name, shown) = match tag {
        Tag::INTERFACE => ("interface identifier", named(&[])),
        Tag::TEXT_INTERFACE => ("interface identifier", Some(show_octets(value))),
        Tag::DLCI => {
            ("DLCI", DataLink::read(value).map(|it| format!("SAPI {}, TEI {}", it.sapi, it.tei)))
        }
        Tag::DIAGNOSTIC => ("diagnostic information", None),
        Tag::HEARTBEAT_DATA => ("heartbeat data", None),
        Tag::TRAFFIC_MODE => ("traffic mode", named(TRAFFIC_MODES)),
        Tag::ERROR_CODE => ("error code", named(ERRORS)),
        Tag::STATUS => {
            let states = |status: u32| if status >> 16 == 1 { AS_STATES } else { OTHER_STATES };
            ("status", integer.map(|status| coded(states(status), status & 0xFFFF)))
        }
        Tag::RELEASE_REASON => ("release reason", named(REASONS)),
        Tag::TEI_STATUS => ("TEI status", named(TEI_STATES)),
        Tag::ASP_IDENTIFIER => ("ASP identifier", named(&[])),
        Tag(other) => {
            return Field::new(span, format!("parameter {other:04X}")).value(show_octets(value));
        }
    };
    Field::new(span, name).value(shown.unwrap_or_else(|| hex::encode(value)))
}
