//! Q.931 messages, as QSIG uses them (ECMA-143 clauses 13 and 14).
//!
//! A [`Message`] keeps its elements raw and in order, so that a transit exchange can pass on what
//! it does not understand. Its methods read the elements that matter here, and [`Element`]'s
//! constructors build them.
//!
//! ```
//! use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType};
//!
//! let refusal = Message::new(CallReference::new(1).reply(), MessageType::ReleaseComplete)
//!     .with(Element::cause(Cause::FacilityNotImplemented));
//! assert_eq!(refusal.encode(), [0x08, 0x02, 0x80, 0x01, 0x5A, 0x08, 0x02, 0x81, 0xC5]);
//! ```

mod codes;
mod element;
pub(crate) mod header;
mod typed;

pub use codes::{CallState, Cause, ElementId, MessageType, RestartClass};
pub use element::Element;
pub(crate) use element::{RawElement, RawElements};
pub use header::{CallReference, CallReferenceLength, Header, Side};
pub use typed::{Bearer, Channel};

use crate::DecodeError;

/// One message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub call_reference: CallReference,
    pub message_type: MessageType,
    /// Each knows its codeset. The shifts between codesets are not listed.
    pub elements: Vec<Element>,
}

impl Message {
    /// A message with no elements.
    pub fn new(call_reference: CallReference, message_type: MessageType) -> Self {
        Self { call_reference, message_type, elements: Vec::new() }
    }

    /// The SETUP of a call-independent signalling connection (ECMA-165 7.3), to which the Facility
    /// element and the numbers are still to be added.
    pub fn signalling_setup(call_reference: CallReference) -> Self {
        let elements = vec![
            Element::sending_complete(),
            Element::signalling_bearer(),
            Element::signalling_channel(),
        ];
        Self { call_reference, message_type: MessageType::Setup, elements }
    }

    /// See [`Message::insert`].
    #[must_use]
    pub fn with(mut self, element: Element) -> Self {
        self.insert(element);
        self
    }

    /// Adds an element at its place in ascending order (Q.931 4.5.1), after any of its own kind.
    pub fn insert(&mut self, element: Element) {
        let later = self.elements.iter().position(|other| other.rank() > element.rank());
        self.elements.insert(later.unwrap_or(self.elements.len()), element);
    }

    /// Adds an element in place of any of its kind.
    pub fn replace(&mut self, element: Element) {
        self.elements.retain(|other| other.id() != element.id());
        self.insert(element);
    }

    /// The first element of a kind.
    pub fn element(&self, id: ElementId) -> Option<&Element> {
        self.elements.iter().find(|element| element.id() == id)
    }

    /// Reads a message. If an element is cut short, [`Header::decode`] still says whom to tell.
    pub fn decode(octets: &[u8]) -> Result<Self, DecodeError> {
        let header = Header::decode(octets)?;
        let elements = RawElements::new(octets, header.encoded_len())
            .filter(|raw| !raw.as_ref().is_ok_and(RawElement::is_shift))
            .map(|raw| raw.map(|raw| Element::from(&raw)))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            call_reference: header.call_reference,
            message_type: header.message_type,
            elements,
        })
    }

    /// Writes the message, with the shifts that its elements' codesets need (Q.931 4.5.2 to 4.5.4).
    pub fn encode(&self) -> Vec<u8> {
        let size: usize = self.elements.iter().map(|element| element.contents().len() + 3).sum();
        let mut octets = Vec::with_capacity(size + 5);
        Header { call_reference: self.call_reference, message_type: self.message_type }
            .write(&mut octets);
        element::write_all(&self.elements, &mut octets);
        octets
    }
}
