//! Writes a user file.

use std::io::{self, Write};

use csv::{QuoteStyle, Terminator, WriterBuilder};
use sipinx_mappings::User;

use super::cell::protect;
use crate::user::{FIELDS, Kind};

/// Whether an export holds passwords, digests and PINs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Secrets {
    /// Their columns are left out.
    Omit,
    Include,
}

/// Writes `users` so that a spreadsheet runs none of it and changes none of it.
pub fn write<'a>(
    mut out: impl Write,
    users: impl IntoIterator<Item = &'a User>,
    secrets: Secrets,
) -> io::Result<()> {
    let fields = FIELDS.iter().filter(|f| f.kind != Kind::Secret || secrets == Secrets::Include);
    // Without the mark, Excel reads the file in the local code page.
    out.write_all("\u{feff}".as_bytes())?;
    // Text is always quoted, for a spreadsheet that splits at `;` as well as at `,`.
    let mut writer = WriterBuilder::new()
        .terminator(Terminator::CRLF)
        .quote_style(QuoteStyle::NonNumeric)
        .from_writer(out);
    writer.write_record(fields.clone().map(|field| field.key))?;
    for user in users {
        for field in fields.clone() {
            writer.write_field(protect(&(field.get)(user)).as_bytes())?;
        }
        writer.write_record(None::<&[u8]>)?;
    }
    writer.flush()
}
