//! Writes a user file.

use std::borrow::Borrow;
use std::io::{self, Write};

use csv::{QuoteStyle, Terminator, WriterBuilder};
use sipinx_mappings::User;

use super::cell::protect;
use crate::user::{FIELDS, Field, Kind};

/// Whether an export holds passwords, digests and PINs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Secrets {
    /// Their columns are left out.
    Omit,
    Include,
}

/// Writes `users` so that a spreadsheet runs none of it and changes none of it.
pub fn write<'a>(
    out: impl Write,
    users: impl IntoIterator<Item = &'a User>,
    secrets: Secrets,
) -> io::Result<()> {
    let fields = FIELDS.iter().filter(|f| f.kind != Kind::Secret || secrets == Secrets::Include);
    write_fields(out, fields, users)
}

/// As [`write()`], with only what must be entered in each user's phone.
pub fn write_passwords(
    out: impl Write,
    users: impl IntoIterator<Item = impl Borrow<User>>,
) -> io::Result<()> {
    let fields = FIELDS.iter().filter(|f| ["number", "password", "auth_name"].contains(&f.key));
    write_fields(out, fields, users)
}

/// The values of `keys`, fit to show to anyone: a secret that is set reads `(hidden)`.
pub fn shown_fields<'a>(user: &User, keys: &[&'a str]) -> Vec<(&'a str, String)> {
    let shown = |key: &&'a str| {
        let field = FIELDS.iter().find(|field| field.key == *key)?;
        let text = (field.get)(user);
        let is_hidden = field.kind == Kind::Secret && !text.is_empty();
        Some((*key, if is_hidden { "(hidden)".into() } else { text }))
    };
    keys.iter().filter_map(shown).collect()
}

fn write_fields(
    mut out: impl Write,
    fields: impl Iterator<Item = &'static Field> + Clone,
    users: impl IntoIterator<Item = impl Borrow<User>>,
) -> io::Result<()> {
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
            writer.write_field(protect(&(field.get)(user.borrow())).as_bytes())?;
        }
        writer.write_record(None::<&[u8]>)?;
    }
    writer.flush()
}
