//! Explains the contents of a Facility element, and each APDU in it.
//!
//! The verdict on an APDU is the real decoder's. This file only lays out what can be seen of it.

use std::ops::Range;

use rasn::types::Tag;

use super::{Explainer, Field, foreign, line};
use crate::ber::{MAX_DEPTH, Node, Reader, Tlv, Tlvs, show_octets, show_tag};
use crate::facility::{EXTENSION, INTERPRETATION, NETWORK_PROTOCOL_PROFILE};
use crate::rose::{Code, LINKED_ID};
use crate::{
    Apdu, ApduKind, Argument, DecodeError, ErrorCode, Interpretation, Name, NameOperation,
    NetworkFacilityExtension, Operation, Problem, Profile, Response,
};

impl Explainer<'_> {
    pub(super) fn facility(&mut self, span: Range<usize>) -> Vec<Field> {
        let profile = match Profile::read(self.octets.get(span.clone()).unwrap_or_default()) {
            Ok(Profile::NetworkingExtensions) => "networking extensions",
            Ok(Profile::RemoteOperations) => "remote operations",
            Err(error) => return self.fail(DecodeError::new(span.start, error.cause)),
        };
        let mut fields =
            vec![Field::new(span.start..span.start + 1, "protocol profile").value(profile)];
        fields.extend(self.components(Tlvs::new(self.octets, span.start + 1..span.end)));
        fields
    }

    pub(super) fn components(&mut self, values: Tlvs) -> Vec<Field> {
        let mut fields = Vec::new();
        for value in values {
            match value {
                Ok(tlv) => fields.push(match tlv.tag {
                    EXTENSION => {
                        self.typed::<NetworkFacilityExtension>(&tlv, "networkFacilityExtension")
                    }
                    INTERPRETATION => self.typed::<Interpretation>(&tlv, "interpretation"),
                    NETWORK_PROTOCOL_PROFILE => integer(&tlv, "networkProtocolProfile"),
                    _ => self.apdu(&tlv),
                }),
                Err(error) => self.errors.push(error),
            }
        }
        fields
    }

    fn typed<T: rasn::Decode>(&mut self, tlv: &Tlv, name: &str) -> Field {
        recorded(tlv, name, Reader::new(tlv), |reader| self.errors.extend(reader.read::<T>().err()))
    }

    fn apdu(&mut self, tlv: &Tlv) -> Field {
        let kind = ApduKind::of(tlv.tag).filter(|_| tlv.constructed);
        let mut parts = tlv.children().flatten().peekable();
        let mut fields: Vec<_> = parts.next().iter().map(|id| integer(id, "invokeId")).collect();
        let name = match kind {
            Some(ApduKind::Invoke) => {
                let linked = parts.next_if(|part| part.tag == LINKED_ID);
                fields.extend(linked.map(|id| integer(&id, "linkedId")));
                fields.extend(operation(&mut parts, "argument", |operation, reader| {
                    Argument::read(operation, reader).ok();
                }));
                "invoke"
            }
            Some(ApduKind::ReturnResult) => {
                if let Some(sequence) = parts.next_if(|part| part.constructed) {
                    let mut parts = sequence.children().flatten();
                    fields.extend(operation(&mut parts, "result", |operation, reader| {
                        Response::read(operation, reader);
                    }));
                    fields.extend(parts.map(|part| untyped(&part, 0)));
                }
                "returnResult"
            }
            Some(ApduKind::ReturnError) => {
                let name = |code| Some(ErrorCode::from_code(code).name());
                fields.extend(parts.next().map(|part| coded(&part, "error", name)));
                fields.extend(parts.next().map(|part| named_untyped(&part, "parameter")));
                "returnError"
            }
            Some(ApduKind::Reject) => {
                fields.extend(parts.next().map(|part| problem(&part)));
                "reject"
            }
            None => "",
        };
        fields.extend(parts.map(|part| untyped(&part, 0)));

        match Apdu::read(tlv) {
            Ok(apdu) => self.gist.push(line::gist(&apdu)),
            Err(unreadable) => {
                let mut parts = tlv.children().flatten().skip(1);
                let code = parts.find(|part| part.tag != LINKED_ID).map(|part| Code::read(&part));
                if let (Some(ApduKind::Invoke), Some(Ok(code))) = (kind, code) {
                    let name = code.local().and_then(operation_name).map(str::to_owned);
                    self.gist.push(name.unwrap_or_else(|| format!("operation {code}")));
                }
                if !unreadable.is_unknown_operation() {
                    self.errors.push(unreadable.error);
                }
            }
        }
        match kind {
            Some(_) => Field::new(tlv.span.clone(), name).fields(fields),
            None => untyped(tlv, 0),
        }
    }
}

fn operation_name(code: i32) -> Option<&'static str> {
    Operation::from_code(code).map(Operation::name).or_else(|| foreign::name(code))
}

/// The next two parts: an operation's code, and its argument or result.
fn operation<'a>(
    parts: &mut impl Iterator<Item = Tlv<'a>>,
    name: &str,
    read: impl FnOnce(Operation, &mut Reader),
) -> Vec<Field> {
    let Some(code) = parts.next() else { return Vec::new() };
    let known = Code::read(&code).ok().and_then(|code| code.operation());
    let gives_name = Code::read(&code).is_ok_and(|code| NameOperation::of(&code).is_some());
    let value = parts.next().map(|tlv| match known {
        Some(operation) => {
            recorded(&tlv, name, operation.reader(&tlv), |reader| read(operation, reader))
        }
        None if gives_name && let Some(field) = name_argument(&tlv, name) => field,
        None => named_untyped(&tlv, name),
    });
    [coded(&code, "operation", operation_name)].into_iter().chain(value).collect()
}

/// The argument of a name operation, with the name as text in its own character set.
fn name_argument(argument: &Tlv, label: &str) -> Option<Field> {
    let (name, tlv) = Name::read(argument)?;
    let is_wrapped = tlv.span != argument.span;
    let label_of_name = if is_wrapped { "name" } else { label };
    let mut field = match tlv.tag {
        Tag::OCTET_STRING => Field::new(tlv.span.clone(), label_of_name),
        _ => recorded(&tlv, label_of_name, Reader::new(&tlv), |it| drop(it.read::<Name>())),
    };
    if let Some(text) = name.text() {
        let shown = Some(format!("{text:?}"));
        match field.fields.first_mut() {
            Some(data) => data.value = shown,
            None => field.value = shown,
        }
    }
    if !is_wrapped {
        return Some(field);
    }
    let extensions =
        argument.children().flatten().skip(1).map(|it| named_untyped(&it, "extension"));
    let fields = std::iter::once(field).chain(extensions).collect();
    Some(Field::new(argument.span.clone(), format!("{label}.nameSequence")).fields(fields))
}

/// What `read` gets through of a value, under the ASN.1's names.
fn recorded(tlv: &Tlv, name: &str, reader: Reader, read: impl FnOnce(&mut Reader)) -> Field {
    let mut reader = reader.recording();
    read(&mut reader);
    match reader.into_node() {
        Some(node) => from_node(node, Some(name)),
        None => named_untyped(tlv, name),
    }
}

fn from_node(node: Node, outer: Option<&str>) -> Field {
    let names: Vec<_> = outer.into_iter().chain(node.names).collect();
    let name = if names.is_empty() { "item".to_owned() } else { names.join(".") };
    let fields = node.children.into_iter().map(|child| from_node(child, None)).collect();
    Field { value: node.value, ..Field::new(node.span, name).fields(fields) }
}

fn coded(tlv: &Tlv, name: &str, lookup: impl Fn(i32) -> Option<&'static str>) -> Field {
    let Ok(code) = Code::read(tlv) else { return named_untyped(tlv, name) };
    let meaning = code.local().and_then(lookup).unwrap_or("unknown");
    Field::new(tlv.span.clone(), name).value(format!("{meaning} ({code})"))
}

fn problem(tlv: &Tlv) -> Field {
    let code = Reader::new(tlv).read_implicit(tlv.tag).ok();
    let (kind, problem) = match code.and_then(|code| Problem::from_wire(tlv.tag.value, code)) {
        Some(problem @ Problem::General(_)) => ("general", problem),
        Some(problem @ Problem::Invoke(_)) => ("invoke", problem),
        Some(problem @ Problem::ReturnResult(_)) => ("returnResult", problem),
        Some(problem @ Problem::ReturnError(_)) => ("returnError", problem),
        None => return named_untyped(tlv, "problem"),
    };
    Field::new(tlv.span.clone(), format!("problem.{kind}")).value(problem)
}

fn integer(tlv: &Tlv, name: &str) -> Field {
    match Reader::new(tlv).read_implicit::<i64>(tlv.tag) {
        Ok(value) if tlv.tag != Tag::NULL => Field::new(tlv.span.clone(), name).value(value),
        _ => named_untyped(tlv, name),
    }
}

fn named_untyped(tlv: &Tlv, name: &str) -> Field {
    let field = untyped(tlv, 0);
    Field { name: format!("{name} {}", field.name), ..field }
}

/// A value whose type is not known: its tags, and its octets.
fn untyped(tlv: &Tlv, depth: usize) -> Field {
    let field = Field::new(tlv.span.clone(), show_tag(tlv.tag));
    match tlv.children().collect::<Result<Vec<_>, _>>() {
        Ok(children) if tlv.constructed && depth < MAX_DEPTH => {
            field.fields(children.iter().map(|child| untyped(child, depth + 1)).collect())
        }
        _ if tlv.value().is_empty() => field,
        _ => match Code::read(tlv) {
            Ok(number) => field.value(number),
            Err(_) => field.value(show_octets(tlv.value())),
        },
    }
}
