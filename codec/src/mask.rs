//! Blanks the PINs and passwords in a message, so that a trace can be shared.
//!
//! It goes by tags, not by decoding, because the messages that get traced are the faulty ones.

use std::ops::Range;

use rasn::types::{Class, Tag};

use crate::Operation;
use crate::ber::{Tlv, Tlvs};
use crate::q931::{ElementId, Header, MessageType, RawElements};
use crate::rose::{Code, INVOKE, LINKED_ID};

/// Overwrites each PIN and password in a Q.931 message with asterisks, keeping every length.
///
/// Where a fault hides the structure, so that a secret cannot be ruled out, all that follows it in
/// that Facility element is overwritten. So is the payload of a SEGMENT.
pub fn mask(message: &mut [u8]) {
    let mut secrets = Secrets::default();
    secrets.in_message(message);
    for (range, wide) in secrets.0 {
        for (index, octet) in message.get_mut(range).unwrap_or_default().iter_mut().enumerate() {
            *octet = if wide && index % 2 == 0 { 0 } else { b'*' };
        }
    }
}

/// Where the secrets lie, and whether each has two octets to a character.
#[derive(Default)]
struct Secrets(Vec<(Range<usize>, bool)>);

impl Secrets {
    fn in_message(&mut self, message: &[u8]) {
        let Ok(header) = Header::decode(message) else {
            // The first octets say what is wrong with it.
            return self.0.push((5..message.len(), false));
        };
        if header.message_type == MessageType::Segment {
            const SEGMENTED_MESSAGE_ELEMENT: usize = 4;
            let payload = header.encoded_len() + SEGMENTED_MESSAGE_ELEMENT;
            return self.0.push((payload..message.len(), false));
        }
        for element in RawElements::new(message, header.encoded_len()) {
            match element {
                Ok(element) if element.id.identifier() == ElementId::Facility.identifier() => {
                    let after_profile = element.contents_offset() + 1..element.span.end;
                    self.each(Tlvs::new(message, after_profile), Self::in_apdu);
                }
                // Past its first two digits, a feature code such as `*21*1234#` may hold a PIN.
                Ok(element) if element.id == ElementId::CalledNumber => {
                    let keys = element.contents_offset()..element.span.end;
                    let code =
                        keys.clone().find(|at| matches!(message.get(*at), Some(b'*' | b'#')));
                    self.0.extend(code.map(|at| (at + 3..keys.end, false)));
                }
                Ok(_) => {}
                Err(error) => self.0.push((error.offset + 2..message.len(), false)),
            }
        }
    }

    /// Visits each value. One that cannot be delimited counts as secret, after its tag and length.
    fn each<'a>(&mut self, mut values: Tlvs<'a>, mut visit: impl FnMut(&mut Self, Tlv<'a>)) {
        loop {
            let start = values.offset();
            match values.next() {
                Some(Ok(tlv)) => visit(self, tlv),
                Some(Err(_)) => self.0.push((start + 2..values.offset(), false)),
                None => return,
            }
        }
    }

    fn in_apdu(&mut self, apdu: Tlv) {
        if apdu.tag != INVOKE {
            return;
        }
        let mut fields = apdu.children().flatten().skip(1).skip_while(|tlv| tlv.tag == LINKED_ID);
        let operation =
            fields.next().and_then(|code| Code::read(&code).ok()).map(|c| c.operation());
        let pin = |tag: Tag| tag.class == Class::Context && matches!(tag.value, 6 | 7);
        let password = |tag: Tag| matches!(tag, Tag::UTF8_STRING | Tag::BMP_STRING);
        let is_secret = |tag: Tag| match operation {
            Some(Some(Operation::PumRegistr | Operation::PumDeReg | Operation::PumInterrog)) => {
                pin(tag)
            }
            Some(Some(Operation::MidMailboxAuth)) => password(tag),
            Some(_) => false,
            None => pin(tag) || password(tag),
        };
        self.each(apdu.children(), |secrets, field| {
            if is_secret(field.tag) {
                secrets.in_string(&field, field.tag);
            } else if field.constructed {
                secrets.each(field.children(), |secrets, field| {
                    if is_secret(field.tag) {
                        secrets.in_string(&field, field.tag);
                    }
                });
            }
        });
    }

    /// An element has 255 octets, which bounds this recursion.
    fn in_string(&mut self, string: &Tlv, kind: Tag) {
        if string.constructed {
            self.each(string.children(), |secrets, segment| secrets.in_string(&segment, kind));
        } else {
            self.0.push((string.contents.clone(), kind == Tag::BMP_STRING));
        }
    }
}
