//! What an import is asked, and what it answers.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sipinx_config::csv::{Choices, MappingError};
use sipinx_mappings::PisnNumber;

use crate::admin::error::Refusal;

/// How to import a file.
#[derive(Debug, Default, Clone)]
#[non_exhaustive]
pub struct ImportOptions {
    /// Report, and change nothing.
    pub dry_run: bool,
    /// Make a password for each user who would have none.
    pub generate_passwords: bool,
    pub choices: Choices,
}

impl ImportOptions {
    /// From a query's parameters, of which `map` may be repeated.
    pub(super) fn from_query(pairs: Vec<(String, String)>) -> Result<Self, String> {
        let mut options = Self::default();
        for (name, value) in pairs {
            let flag = || value.parse().map_err(|_| format!("{name}: must be true or false"));
            let mapping = || value.parse().map_err(|error: MappingError| format!("map: {error}"));
            match name.as_str() {
                "dry_run" => options.dry_run = flag()?,
                "generate_passwords" => options.generate_passwords = flag()?,
                "map" => options.choices.map.push(mapping()?),
                "sheet" => options.choices.sheet = Some(value),
                _ => {
                    let known = "dry_run, generate_passwords, map, sheet";
                    return Err(format!("unknown field `{name}`, expected one of {known}"));
                }
            }
        }
        Ok(options)
    }

    pub(in crate::admin) fn to_query(&self) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.append_pair("dry_run", &self.dry_run.to_string());
        query.extend_pairs(self.generate_passwords.then_some(("generate_passwords", "true")));
        query.extend_pairs(self.choices.map.iter().map(|mapping| ("map", mapping.to_string())));
        query.extend_pairs(self.choices.sheet.iter().map(|sheet| ("sheet", sheet))).finish()
    }
}

/// What an import changed, or in a dry run, would change.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ImportReport {
    pub dry_run: bool,
    pub added: usize,
    pub changed: usize,
    pub unchanged: usize,
    /// Rows for users of the configuration file, which wins.
    pub skipped: usize,
    /// The first rows that are not unchanged.
    pub rows: Vec<ImportedRow>,
    pub notes: Vec<String>,
    /// What will not work as the operator may expect.
    pub warnings: Vec<String>,
    /// Which column became which key: a [`sipinx_config::csv::Layout`].
    pub layout: Value,
    pub sample: Sample,
    /// The file's users who are left with neither a password nor a digest.
    pub without_password: usize,
    /// The file's users whose number is under no `home` prefix and no link's `routes`.
    pub without_route: usize,
    /// How many passwords were made.
    pub generated: usize,
}

/// The first users of the file as they were read, with their secrets hidden.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub keys: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ImportedRow {
    pub number: PisnNumber,
    pub outcome: Outcome,
    /// The keys that differ, in a changed user.
    pub keys: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Added,
    Changed,
    Skipped,
}

/// A refusal, with what the operator needs in order to say how the file is to be read.
#[derive(Debug, Serialize, Deserialize)]
pub struct ImportRefusal {
    #[serde(flatten)]
    pub(super) refusal: Refusal,
    /// As in the report, as far as it was found.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub layout: Value,
    /// The further `COLUMN=KEY` that would most likely let the file be read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub map: Vec<String>,
}

impl fmt::Display for ImportRefusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Refusal { error, problems, .. } = &self.refusal;
        write!(f, "{error}{}", if problems.is_empty() { "" } else { ":" })?;
        problems.iter().try_for_each(|problem| write!(f, "\n  {problem}"))
    }
}

impl std::error::Error for ImportRefusal {}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct ImportProgress {
    pub stage: Stage,
    pub done: u64,
    pub total: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Stage {
    Reading,
    Comparing,
    Storing,
}

/// One line of the answer that a command gets.
#[derive(Serialize, Deserialize)]
pub(in crate::admin) enum ImportLine {
    Progress(ImportProgress),
    /// The generated passwords, as CSV. They come before the users are stored.
    Passwords(String),
    Done(Box<ImportReport>),
    Refused(ImportRefusal),
}
