//! What the operator says about a list, where its header does not say enough.

use std::fmt;
use std::str::FromStr;

use deunicode::deunicode;

use super::names::own_key;
use super::problem::letters;
use crate::problem::{closest, squeeze};
use crate::read::quoted;
use crate::user::FIELDS;

/// The operator's choices for one list.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Choices {
    /// These outrank whatever the header suggests.
    pub map: Vec<Mapping>,
    /// The sheet of a workbook, by its name.
    pub sheet: Option<String>,
}

/// `COLUMN=KEY`: what one column holds. `COLUMN=` leaves the column out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mapping {
    /// A name in the header, or a column's letter.
    pub(super) column: String,
    pub(super) key: Option<&'static str>,
}

/// Why some text is not a [`Mapping`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MappingError {
    #[error("write COLUMN=KEY, as in `Nummer=number`")]
    NotAPair,
    #[error("{} is no user key; {}", quoted(.0), advice(.0))]
    UnknownKey(String),
}

/// Two columns that are joined to make `name`.
pub(super) const NAME_PARTS: [&str; 2] = ["first_name", "last_name"];

/// Every key that a column can have.
pub(super) fn keys() -> impl Iterator<Item = &'static str> {
    FIELDS.iter().map(|field| field.key).chain(NAME_PARTS)
}

fn advice(key: &str) -> String {
    match closest(key, keys()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("write COLUMN=KEY, with one of {}", keys().collect::<Vec<_>>().join(", ")),
    }
}

impl Mapping {
    /// Whether it names a column by this name in the header.
    pub(super) fn names(&self, name: &str) -> bool {
        // An accent may be a character of its own in the file, and is hard to type.
        let fold = |text| squeeze(&deunicode(text));
        let is_alike = |folded: String| !folded.is_empty() && folded == fold(&self.column);
        name.trim() == self.column || is_alike(fold(name))
    }

    /// The column that it stands for as a letter, from `A` to `ZZ`.
    pub(super) fn letter(&self) -> Option<usize> {
        (0..27 * 26).find(|column| letters(*column).eq_ignore_ascii_case(&self.column))
    }
}

impl FromStr for Mapping {
    type Err = MappingError;

    fn from_str(text: &str) -> Result<Self, MappingError> {
        let pair = text.rsplit_once('=').filter(|(column, _)| !column.trim().is_empty());
        let (column, key) = pair.ok_or(MappingError::NotAPair)?;
        let key = match squeeze(key).as_str() {
            "" | "ignore" => None,
            name => {
                let part = || NAME_PARTS.into_iter().find(|part| squeeze(part) == name);
                let unknown = || MappingError::UnknownKey(key.into());
                Some(own_key(name).or_else(part).ok_or_else(unknown)?)
            }
        };
        Ok(Self { column: column.trim().into(), key })
    }
}

impl fmt::Display for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.column, self.key.unwrap_or_default())
    }
}
