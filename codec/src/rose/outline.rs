//! What can still be made out of an invoke that does not decode.

use super::{ECMA_ARCS, InvokeId, Operation};

const INVOKE: u8 = 0xA1;
const CONSTRUCTED: u8 = 0x20;
const INTEGER: u8 = 0x02;
const OBJECT_IDENTIFIER: u8 = 0x06;
const ENUMERATED: u8 = 0x0A;
const LINKED_ID: u8 = 0x80;
/// NumericString, and the alternatives of PartyNumber that are one (ECMA-165, annex B).
const DIGITS: [u8; 5] = [0x12, 0x80, 0x83, 0x84, 0x88];

/// The start of an invoke: enough to tell an operator whom a faulty one was about.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outline {
    pub id: Option<InvokeId>,
    pub operation: Option<Operation>,
    /// The digits of the argument's first field, if the operation is known and that is a number.
    /// No operation has a PIN or a password there.
    pub user: Option<String>,
}

impl Outline {
    /// Each invoke in a Facility element's contents, from the protocol profile on.
    ///
    /// It trusts no length of a constructed value, since that may be what is wrong.
    pub fn of_invokes(contents: &[u8]) -> Vec<Self> {
        let (mut outlines, mut rest) = (Vec::new(), contents.get(1..).unwrap_or_default());
        while let Some((tag, length, after)) = header(rest) {
            outlines.extend((tag == INVOKE).then(|| Self::read(after)));
            rest = length.and_then(|length| after.get(length..)).unwrap_or_default();
        }
        outlines
    }

    fn read(fields: &[u8]) -> Self {
        let mut values = primitives(fields).peekable();
        let id = values.next().and_then(integer).map(InvokeId);
        values.next_if(|(tag, _)| *tag == LINKED_ID);
        let operation = values.next().and_then(operation);
        // A public or a private number has its type first.
        values.next_if(|(tag, _)| *tag == ENUMERATED);
        let user = values.next().filter(|(tag, digits)| {
            DIGITS.contains(tag) && !digits.is_empty() && digits.iter().all(u8::is_ascii_digit)
        });
        let user = operation.and(user).map(|(_, digits)| String::from_utf8_lossy(digits).into());
        Self { id, operation, user }
    }
}

/// A value's tag, its length unless that is indefinite, and all that follows.
fn header(octets: &[u8]) -> Option<(u8, Option<usize>, &[u8])> {
    match *octets {
        [tag, length @ ..0x80, ref rest @ ..]
        | [tag, 0x81, length, ref rest @ ..]
        | [tag, 0x82, 0, length, ref rest @ ..] => Some((tag, Some(length.into()), rest)),
        [tag, 0x80, ref rest @ ..] => Some((tag, None, rest)),
        _ => None,
    }
}

/// The primitive values in the order in which they lie, at whatever depth.
fn primitives(mut octets: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        loop {
            let (tag, length, rest) = header(octets)?;
            octets = rest;
            if tag & CONSTRUCTED == 0 {
                return Some((tag, octets.split_off(..length?)?));
            }
        }
    })
}

fn integer((tag, octets): (u8, &[u8])) -> Option<i32> {
    let (first, rest) = octets.split_first().filter(|_| tag == INTEGER && octets.len() <= 4)?;
    Some(
        rest.iter().fold(first.cast_signed().into(), |value, octet| value << 8 | i32::from(*octet)),
    )
}

fn operation(value: (u8, &[u8])) -> Option<Operation> {
    let code = match value {
        // The first octet holds two arcs, and every code of ours fits the last.
        (OBJECT_IDENTIFIER, &[first, ref middle @ .., code]) => {
            let arcs = [first / 40, first % 40].into_iter().chain(middle.iter().copied());
            arcs.map(u32::from).eq(ECMA_ARCS).then_some(code.into())
        }
        _ => integer(value),
    };
    Operation::from_code(code?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outline(invoke: &str) -> (Option<Operation>, Option<String>) {
        let contents = hex::decode(format!("9faa06800100820100{invoke}").replace(' ', "")).unwrap();
        let Outline { operation, user, .. } = Outline::of_invokes(&contents).remove(0);
        (operation, user)
    }

    #[test]
    fn the_user_is_found_in_an_invoke_whose_fault_lies_further_on() {
        for invoke in [
            "a10e 020101 020150 3006 800432303031",
            "a17f 020101 020150 307f 800432303031 0a",
            "a180 020101 800102 020150 3080 a509 0a0104 120432303031 ff",
            "a111 020101 06042b0c0950 3006 800432303031",
        ] {
            assert_eq!(
                outline(invoke),
                (Some(Operation::McmNewMsg), Some("2001".into())),
                "{invoke}"
            );
        }
    }

    #[test]
    fn a_pin_or_an_unknown_operations_digits_are_not_taken_for_the_user() {
        let pin_alone = "a10e 020101 020159 3006 860431323334";
        assert_eq!(outline(pin_alone), (Some(Operation::PumRegistr), None));
        assert_eq!(outline("a10e 020101 020101 3006 800431323334"), (None, None));
    }
}
