//! Says what octets mean: as a tree with offsets, or in one line.
//!
//! ```
//! use sipinx_codec::explain::explain;
//!
//! let explanation = explain(&[0x08, 0x02, 0x80, 0x01, 0x5A, 0x08, 0x02, 0x81, 0xC5]);
//! assert_eq!(explanation.summary, "RELEASE COMPLETE (cause 69)");
//! assert!(explanation.to_string().contains("cause: requested facility not implemented (69)"));
//! ```

mod apdu;
mod foreign;
mod iua;
mod line;
mod message;

use std::fmt;
use std::ops::Range;

pub use line::one_line;
use serde::Serialize;

use crate::DecodeError;
use crate::ber::Tlvs;

/// All that could be read of some octets. `Display` gives the text, and `Serialize` the JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Explanation {
    /// The gist, as [`one_line`] gives it.
    pub summary: String,
    pub fields: Vec<Field>,
    /// What could not be read. An operation of another service is no error.
    pub errors: Vec<DecodeError>,
}

/// One run of octets, and what it means.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Field {
    pub offset: usize,
    pub length: usize,
    /// As in the standard. A CHOICE adds its alternative after a dot.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<Field>,
}

impl Field {
    fn new(span: Range<usize>, name: impl Into<String>) -> Self {
        let (offset, length) = (span.start, span.len());
        Self { offset, length, name: name.into(), value: None, fields: Vec::new() }
    }

    fn value(self, value: impl ToString) -> Self {
        Self { value: Some(value.to_string()), ..self }
    }

    fn fields(self, fields: Vec<Self>) -> Self {
        Self { fields, ..self }
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        write!(f, "{:>5}  {:indent$}{}", self.offset, "", self.name, indent = 2 * depth)?;
        match &self.value {
            Some(value) => writeln!(f, ": {value}")?,
            None => writeln!(f)?,
        }
        self.fields.iter().try_for_each(|field| field.write(f, depth + 1))
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.summary)?;
        self.fields.iter().try_for_each(|field| field.write(f, 0))
    }
}

/// Explains a Q.931 message, a Facility element or its contents, or bare APDUs.
///
/// A message may still be in its TPKT, QPKT, Q.921 frame or IUA message. PINs are shown: see [`crate::mask`].
pub fn explain(octets: &[u8]) -> Explanation {
    let mut explainer = Explainer { octets, gist: Vec::new(), errors: Vec::new() };
    let all = 0..octets.len();
    let fields = match *octets {
        [0x08, ..] => explainer.message(all),
        [0x1C, ..] => explainer.elements(all),
        [0x9F | 0x91, ..] => explainer.facility(all),
        [0xA1..=0xA4 | 0xAA | 0x8B, ..] => explainer.components(Tlvs::new(octets, all)),
        [3, 0, _, _, 0x08, ..] => explainer.framed("TPKT header", 4, octets.len()),
        [3, 0, _, _, high, low, 0x08, ..] => {
            let end = octets.len().min(6 + usize::from(u16::from_be_bytes([high, low])));
            explainer.framed("TPKT and QPKT headers", 6, end)
        }
        [0 | 2, 1, _, _, 0x08, ..] => explainer.framed("Q.921 I-frame header", 4, octets.len()),
        [1, 0, 0 | 3..=5, ..] => explainer.iua(),
        [] => explainer.fail(DecodeError::new(0, "there are no octets")),
        [first, ..] => explainer.fail(DecodeError::new(
            0,
            format!(
                "{first:02X} starts no Q.931 message (08), Facility element (1C) or APDU (A1 to A4)"
            ),
        )),
    };
    let Explainer { mut gist, errors, .. } = explainer;
    if !errors.is_empty() {
        gist.push("(malformed)".to_owned());
    }
    Explanation { summary: gist.join(" "), fields, errors }
}

/// Walks the octets. Every offset counts from their start.
struct Explainer<'a> {
    octets: &'a [u8],
    /// The words of the summary.
    gist: Vec<String>,
    errors: Vec<DecodeError>,
}

impl Explainer<'_> {
    fn fail(&mut self, error: DecodeError) -> Vec<Field> {
        self.errors.push(error);
        Vec::new()
    }

    fn framed(&mut self, header: &str, start: usize, end: usize) -> Vec<Field> {
        let mut fields = vec![Field::new(0..start, header)];
        fields.extend(self.message(start..end));
        fields
    }
}
