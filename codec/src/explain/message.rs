//! Explains a Q.931 message and its elements.

use std::ops::Range;

use super::{Explainer, Field};
use crate::ber::show_octets;
use crate::q931::{Bearer, Channel, Element, ElementId, Header, RawElement, RawElements, Side};
use crate::{DecodeError, NumberingPlan, PartyNumber};
use rasn::types::Enumerated;

impl Explainer<'_> {
    pub(super) fn message(&mut self, span: Range<usize>) -> Vec<Field> {
        let header = match Header::decode(self.octets.get(span.clone()).unwrap_or_default()) {
            Ok(header) => header,
            Err(error) => {
                return self.fail(DecodeError::new(span.start + error.offset, error.cause));
            }
        };
        let (reference, kind) = (header.call_reference, header.message_type);
        let reference = match reference.sender {
            _ if reference.is_dummy() => reference.to_string(),
            Side::Originator => format!("{reference}, from the side that chose it"),
            Side::Destination => format!("{reference}, to the side that chose it"),
        };
        self.gist.push(kind.to_string());
        let (start, elements) = (span.start, span.start + header.encoded_len());
        let mut fields = vec![
            Field::new(start..start + 1, "protocol discriminator").value("Q.931"),
            Field::new(start + 1..elements - 1, "call reference").value(reference),
            Field::new(elements - 1..elements, "message type").value(kind),
        ];
        fields.extend(self.elements(elements..span.end));
        fields
    }

    pub(super) fn elements(&mut self, span: Range<usize>) -> Vec<Field> {
        let mut fields = Vec::new();
        let mut cause = None;
        for raw in RawElements::new(self.octets.get(..span.end).unwrap_or_default(), span.start) {
            match raw {
                Ok(raw) if raw.id == ElementId::SegmentedMessage => {
                    let payload = raw.span.end..span.end;
                    fields.push(self.element(raw));
                    let octets = self.octets.get(payload.clone()).unwrap_or_default();
                    fields.push(Field::new(payload, "segment").value(hex::encode(octets)));
                    break;
                }
                Ok(raw) => {
                    if raw.id == ElementId::Cause {
                        cause = cause.or(Element::from(&raw).read_cause());
                    }
                    fields.push(self.element(raw));
                }
                Err(error) => self.errors.push(error),
            }
        }
        self.gist.extend(cause.map(|cause| format!("(cause {})", cause.code())));
        fields
    }

    fn element(&mut self, raw: RawElement) -> Field {
        let (identifier, span) = (raw.id.identifier(), raw.span.clone());
        if raw.is_shift() {
            let name = if identifier & 8 == 0 { "locking shift" } else { "non-locking shift" };
            return Field::new(span, name).value(format!("codeset {}", identifier & 7));
        }
        let field = match raw.id {
            ElementId::Other(_) => Field::new(
                span,
                format!("element {identifier:02X} of codeset {}", raw.id.codeset()),
            ),
            id => Field::new(span, id.name()),
        };
        if raw.id == ElementId::Facility {
            return field.fields(self.facility(raw.contents_offset()..raw.span.end));
        }
        if raw.id.is_single_octet() {
            return field;
        }
        let meaning = meaning(&Element::from(&raw)).unwrap_or_else(|| {
            let cause = format!("the {} element has invalid contents", raw.id);
            self.errors.push(DecodeError::new(raw.span.start, cause));
            hex::encode(raw.contents)
        });
        field.value(meaning)
    }
}

/// What an element says, or `None` if it is unsound.
fn meaning(element: &Element) -> Option<String> {
    let contents = element.contents();
    Some(match element.id() {
        ElementId::BearerCapability => match element.read_bearer()? {
            Bearer::Signalling => "call-independent signalling connection".to_owned(),
            Bearer::Speech => "speech".to_owned(),
            Bearer::Audio => "3.1 kHz audio".to_owned(),
            Bearer::UnrestrictedDigital => "unrestricted digital information".to_owned(),
            Bearer::Other => hex::encode(contents),
        },
        ElementId::ChannelIdentification => match element.read_channel()? {
            Channel::Signalling => "the signalling channel".to_owned(),
            Channel::Bearers(numbers) if numbers.is_empty() => hex::encode(contents),
            Channel::Bearers(numbers) => format!("bearer channels {numbers:?}"),
        },
        ElementId::Cause => {
            element.read_cause().map(|it| format!("{} ({})", it.name(), it.code()))?
        }
        ElementId::CallState => element.read_call_state()?.to_string(),
        ElementId::RestartIndicator => element.read_restart_class()?.to_string(),
        ElementId::TransitCounter => element.read_transit_count()?.to_string(),
        ElementId::Display => show_octets(contents),
        // A number that is withheld or unknown has no digits.
        _ if element.is_number() && contents.last()? & 0x80 != 0 => "no digits".to_owned(),
        _ if element.is_number() => show_number(&element.read_number()?),
        _ => hex::encode(contents),
    })
}

fn show_number(PartyNumber { plan, digits }: &PartyNumber) -> String {
    match plan {
        NumberingPlan::Unknown => format!("{digits:?}"),
        NumberingPlan::Public(kind) => format!("{digits:?}, public, {}", kind.identifier()),
        NumberingPlan::Private(kind) => format!("{digits:?}, private, {}", kind.identifier()),
        NumberingPlan::Data => format!("{digits:?}, data"),
        NumberingPlan::Telex => format!("{digits:?}, telex"),
        NumberingPlan::NationalStandard => format!("{digits:?}, national standard"),
    }
}
