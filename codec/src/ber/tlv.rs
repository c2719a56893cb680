//! Finds where each encoded value starts and ends (X.690 8.1), for rasn keeps no offsets.

use std::ops::Range;

use rasn::types::{Class, Tag};

use crate::DecodeError;

/// The deepest nesting that is followed. The deepest operation needs seven levels.
pub(crate) const MAX_DEPTH: usize = 32;

const CONSTRUCTED: u8 = 0x20;
const END_OF_CONTENTS: [u8; 2] = [0, 0];

/// One tag, length and value. Every position counts from the start of `source`.
#[derive(Clone, Debug)]
pub(crate) struct Tlv<'a> {
    source: &'a [u8],
    pub tag: Tag,
    pub constructed: bool,
    /// From the identifier to the last octet, end-of-contents included.
    pub span: Range<usize>,
    pub contents: Range<usize>,
}

impl<'a> Tlv<'a> {
    /// Reads the value at `start`, which must end within `source`.
    fn read(source: &'a [u8], start: usize, depth: usize) -> Result<Self, DecodeError> {
        let mut at = start;
        let mut octet = |part: &str| {
            let octet = source.get(at).copied();
            at += 1;
            octet.ok_or_else(|| DecodeError::new(at - 1, format!("the octets end in a {part}")))
        };

        let first = octet("tag")?;
        let mut number = u32::from(first & 0x1F);
        if number == 0x1F {
            number = 0;
            loop {
                let next = octet("tag")?;
                let shifted = number.checked_mul(128);
                number = shifted.ok_or_else(|| DecodeError::new(start, "the tag is too large"))?
                    | u32::from(next & 0x7F);
                if next & 0x80 == 0 {
                    break;
                }
            }
        }
        let tag = Tag::new(Class::from_u8(first >> 6), number);
        if tag == Tag::EOC {
            return Err(DecodeError::new(start, "end-of-contents octets where a value should be"));
        }
        let constructed = first & CONSTRUCTED != 0;

        let length = match octet("length")? {
            short @ 0..=0x7F => Some(usize::from(short)),
            0x80 if constructed => None,
            0x80 => return Err(DecodeError::new(start, "a primitive has an indefinite length")),
            0xFF => return Err(DecodeError::new(start, "the length octet FF is reserved")),
            long => Some((0..long & 0x7F).try_fold(0usize, |length, _| {
                octet("length").map(|next| length.saturating_mul(256) | usize::from(next))
            })?),
        };

        let left = source.len() - at;
        let (contents_end, end) = match length {
            Some(length) if length <= left => (at + length, at + length),
            Some(length) => {
                let cause = format!("{} claims {length} octets, but {left} remain", show_tag(tag));
                return Err(DecodeError::new(start, cause));
            }
            None => {
                let end = Self::find_end_of_contents(source, start, at, depth)?;
                (end, end + END_OF_CONTENTS.len())
            }
        };
        Ok(Self { source, tag, constructed, span: start..end, contents: at..contents_end })
    }

    fn find_end_of_contents(
        source: &[u8],
        start: usize,
        mut at: usize,
        depth: usize,
    ) -> Result<usize, DecodeError> {
        if depth >= MAX_DEPTH {
            return Err(too_deep(start));
        }
        loop {
            match source.get(at..).unwrap_or_default() {
                [] => return Err(DecodeError::new(start, "an indefinite length is never ended")),
                rest if rest.starts_with(&END_OF_CONTENTS) => return Ok(at),
                _ => at = Tlv::read(source, at, depth + 1)?.span.end,
            }
        }
    }

    /// The whole encoding, as rasn wants it.
    pub fn octets(&self) -> &'a [u8] {
        self.source.get(self.span.clone()).unwrap_or_default()
    }

    /// The contents octets.
    pub fn value(&self) -> &'a [u8] {
        self.source.get(self.contents.clone()).unwrap_or_default()
    }

    /// The values that this one is constructed from.
    pub fn children(&self) -> Tlvs<'a> {
        Tlvs::new(self.source, self.contents.clone())
    }

    /// This value alone, as a series.
    pub fn alone(&self) -> Tlvs<'a> {
        Tlvs::new(self.source, self.span.clone())
    }
}

/// Values side by side. The series ends after its first error, as nothing marks the next value.
#[derive(Clone, Debug)]
pub(crate) struct Tlvs<'a> {
    source: &'a [u8],
    at: usize,
}

impl<'a> Tlvs<'a> {
    pub fn new(source: &'a [u8], range: Range<usize>) -> Self {
        Self { source: source.get(..range.end).unwrap_or(source), at: range.start }
    }

    /// Where the next value starts.
    pub fn offset(&self) -> usize {
        self.at
    }

    pub fn is_empty(&self) -> bool {
        self.at >= self.source.len()
    }

    pub fn peek(&self) -> Option<Result<Tlv<'a>, DecodeError>> {
        (!self.is_empty()).then(|| Tlv::read(self.source, self.at, 0))
    }
}

impl<'a> Iterator for Tlvs<'a> {
    type Item = Result<Tlv<'a>, DecodeError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.peek()?;
        self.at = next.as_ref().map_or(self.source.len(), |tlv| tlv.span.end);
        Some(next)
    }
}

pub(super) fn too_deep(offset: usize) -> DecodeError {
    DecodeError::new(offset, format!("values are nested more than {MAX_DEPTH} deep"))
}

/// A tag as ASN.1 writes it.
pub(crate) fn show_tag(tag: Tag) -> String {
    let universal = match (tag.class, tag.value) {
        (Class::Context, number) => return format!("[{number}]"),
        (Class::Application, number) => return format!("[APPLICATION {number}]"),
        (Class::Private, number) => return format!("[PRIVATE {number}]"),
        (_, 1) => "BOOLEAN",
        (_, 2) => "INTEGER",
        (_, 4) => "OCTET STRING",
        (_, 5) => "NULL",
        (_, 6) => "OBJECT IDENTIFIER",
        (_, 10) => "ENUMERATED",
        (_, 12) => "UTF8String",
        (_, 16) => "SEQUENCE",
        (_, 17) => "SET",
        (_, 18) => "NumericString",
        (_, 24) => "GeneralizedTime",
        (_, 30) => "BMPString",
        (_, number) => return format!("[UNIVERSAL {number}]"),
    };
    universal.to_owned()
}
