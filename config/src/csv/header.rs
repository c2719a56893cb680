//! Finds a user file's separator and header row, and what each column holds.

use csv::{Reader, ReaderBuilder, StringRecord};

use super::CsvProblem;
use crate::problem::{closest, squeeze};
use crate::read::quoted;
use crate::user::FIELDS;

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The header lies within this many lines and bytes of the top.
const SEARCHED_LINES: usize = 50;
const SEARCHED_BYTES: usize = 64 * 1024;

/// The header row.
pub(super) struct Header {
    pub separator: u8,
    /// Where the header row begins in the text.
    pub offset: usize,
    pub row: usize,
    pub names: StringRecord,
    /// The key of each column; `None` for one that is ignored.
    pub keys: Vec<Option<&'static str>>,
}

pub(super) fn reader(text: &str, separator: u8) -> Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

impl Header {
    /// The line near the top that has a `number` column and names the most keys.
    pub fn find(text: &str) -> Result<Self, String> {
        let top = text.get(..text.floor_char_boundary(SEARCHED_BYTES)).unwrap_or_default();
        let declared = match top.trim_start_matches('"').as_bytes() {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', mark, ..] if mark.is_ascii() => {
                Some([*mark])
            }
            _ => None,
        };
        let separators = declared.as_ref().map_or(SEPARATORS.as_slice(), |one| one);
        let known = |header: &Self| header.keys.iter().flatten().count();
        let (mut best, mut offset) = (None::<Self>, 0);
        for (index, line) in top.split_inclusive('\n').take(SEARCHED_LINES).enumerate() {
            for &separator in separators {
                let Some(Ok(names)) = reader(line, separator).into_records().next() else {
                    continue;
                };
                let keys = names.iter().map(key_of).collect();
                let header = Self { separator, offset, row: index + 1, names, keys };
                if header.keys.contains(&Some("number"))
                    && best.as_ref().is_none_or(|best| known(&header) > known(best))
                {
                    best = Some(header);
                }
            }
            offset += line.len();
        }
        best.ok_or_else(|| match text.trim().is_empty() {
            true => "the file is empty".into(),
            false => format!(
                "none of the first {SEARCHED_LINES} rows is a header with a `number` column; \
                 name the columns as in `number,name,password`"
            ),
        })
    }

    /// Refuses a column that is repeated or misspelled, and notes one that is ignored.
    pub fn judge(&self, errors: &mut Vec<CsvProblem>, notes: &mut Vec<CsvProblem>) {
        let absent = || FIELDS.iter().map(|f| f.key).filter(|key| !self.keys.contains(&Some(key)));
        for (column, (name, key)) in self.names.iter().zip(&self.keys).enumerate() {
            let problem = |cause| CsvProblem::at(self.row, Some(column), key.unwrap_or(""), cause);
            if key.is_some() {
                if self.keys.iter().take(column).any(|earlier| earlier == key) {
                    errors.push(problem("an earlier column has this name too".into()));
                }
            } else if let Some(meant) = closest(name, absent()) {
                // Ignoring a column `pasword` would lock every phone out.
                let name = quoted(name);
                errors.push(problem(format!("unknown column {name}; did you mean `{meant}`?")));
            } else if !name.trim().is_empty() {
                notes.push(problem(format!("{} is no user key, and is ignored", quoted(name))));
            }
        }
    }
}

fn key_of(name: &str) -> Option<&'static str> {
    let name = squeeze(name);
    let is_named = |key: &&str| key.chars().filter(|c| *c != '_').eq(name.chars());
    FIELDS.iter().map(|field| field.key).find(is_named)
}
