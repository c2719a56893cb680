//! The framing of information elements, and the shifts between codesets (Q.931 4.5.1 to 4.5.4).

use std::fmt;
use std::ops::Range;

use super::ElementId;
use crate::{DecodeError, EncodeError};

const SHIFT: u8 = 0x90;
const NON_LOCKING: u8 = 0x08;

/// One information element, with its contents as they travel.
#[derive(Clone, PartialEq, Eq)]
pub struct Element {
    id: ElementId,
    contents: Vec<u8>,
}

impl Element {
    /// The most octets of contents that an element holds.
    pub const MAX_LEN: usize = 255;

    /// Any element but a shift. A single-octet element has no contents.
    pub fn new(id: ElementId, contents: Vec<u8>) -> Result<Self, EncodeError> {
        if contents.len() > Self::MAX_LEN {
            Err(EncodeError::TooLong(contents.len()))
        } else if is_shift(id) || (id.is_single_octet() && !contents.is_empty()) {
            let cause = format!("{:02X} cannot be an element with these contents", id.identifier());
            Err(EncodeError::Invalid(cause))
        } else {
            Ok(Self { id: ElementId::new(id.codeset(), id.identifier()), contents })
        }
    }

    pub(crate) fn short<const N: usize>(id: ElementId, contents: [u8; N]) -> Self {
        Self { id, contents: contents.to_vec() }
    }

    /// What it is.
    pub fn id(&self) -> ElementId {
        self.id
    }

    /// The octets after the length.
    pub fn contents(&self) -> &[u8] {
        &self.contents
    }

    /// Its place in a message: by codeset, then single-octet elements, then by identifier.
    pub(super) fn rank(&self) -> impl Ord {
        (self.id.codeset(), !self.id.is_single_octet(), self.id.identifier())
    }
}

/// A Facility element may hold a PIN, so only its size is shown.
impl fmt::Debug for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.id {
            ElementId::Facility => write!(f, "Facility({} octets)", self.contents.len()),
            id => write!(f, "{id:?}({})", hex::encode(&self.contents)),
        }
    }
}

fn is_shift(id: ElementId) -> bool {
    id.identifier() & 0xF0 == SHIFT
}

pub(super) fn write_all(elements: &[Element], octets: &mut Vec<u8>) {
    let mut locked = 0;
    let mut rest = elements;
    while let [element, later @ ..] = rest {
        let codeset = element.id.codeset();
        if codeset != locked {
            // A locking shift only goes up, and there is no way back from it.
            if codeset > locked && later.iter().all(|later| later.id.codeset() >= codeset) {
                locked = codeset;
                octets.push(SHIFT | codeset);
            } else {
                octets.push(SHIFT | NON_LOCKING | codeset);
            }
        }
        octets.push(element.id.identifier());
        if !element.id.is_single_octet() {
            octets.push(u8::try_from(element.contents.len()).unwrap_or(u8::MAX));
            octets.extend_from_slice(&element.contents);
        }
        rest = later;
    }
}

/// An element, or a shift, where it lies in a message.
pub(crate) struct RawElement<'a> {
    pub id: ElementId,
    pub span: Range<usize>,
    pub contents: &'a [u8],
}

impl RawElement<'_> {
    pub fn is_shift(&self) -> bool {
        is_shift(self.id)
    }

    /// Where the contents start in the message.
    pub fn contents_offset(&self) -> usize {
        self.span.end - self.contents.len()
    }
}

impl From<&RawElement<'_>> for Element {
    fn from(raw: &RawElement) -> Self {
        Self { id: raw.id, contents: raw.contents.to_vec() }
    }
}

/// Walks a message's elements, following its shifts. It ends after its first error.
pub(crate) struct RawElements<'a> {
    message: &'a [u8],
    at: usize,
    locked: u8,
    /// The codeset of the next element alone.
    once: Option<u8>,
}

impl<'a> RawElements<'a> {
    pub fn new(message: &'a [u8], at: usize) -> Self {
        Self { message, at, locked: 0, once: None }
    }
}

impl<'a> Iterator for RawElements<'a> {
    type Item = Result<RawElement<'a>, DecodeError>;

    fn next(&mut self) -> Option<Self::Item> {
        let start = self.at;
        let (&identifier, rest) = self.message.get(start..)?.split_first()?;
        let id = ElementId::new(self.once.take().unwrap_or(self.locked), identifier);
        if is_shift(id) {
            match identifier & NON_LOCKING {
                0 => self.locked = identifier & 7,
                _ => self.once = Some(identifier & 7),
            }
        }
        if id.is_single_octet() {
            self.at += 1;
            return Some(Ok(RawElement { id, span: start..self.at, contents: &[] }));
        }
        let cause = match rest.split_first() {
            None => "has no length".to_owned(),
            Some((&length, rest)) => match rest.get(..length.into()) {
                None => format!("claims {length} octets, but {} remain", rest.len()),
                Some(contents) => {
                    self.at += 2 + contents.len();
                    return Some(Ok(RawElement { id, span: start..self.at, contents }));
                }
            },
        };
        self.at = self.message.len();
        let cause = format!("the {} element ({identifier:02X}) {cause}", id.name());
        Some(Err(DecodeError::new(start, cause)))
    }
}
