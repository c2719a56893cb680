//! Turns the rows of a list into users, and finds every mistake in them.

use std::borrow::Cow;

use csv::StringRecord;
use sipinx_mappings::{Settings, User};

use super::cell::Cell;
use super::choices::NAME_PARTS;
use super::columns::Columns;
use super::names::{Product, digits_of};
use super::{CsvError, CsvProblem, MAX_INDEXED, MAX_VALUE_BYTES};
use crate::read::quoted;
use crate::user::{Claims, FIELDS, Kind, reserved};
use crate::user_from_fields;

/// Reading stops after this many mistakes: the file is of some other kind.
const MAX_PROBLEMS: usize = 10_000;
/// A warning names this many rows, and counts the rest.
const MOST_NAMED: usize = 5;

/// What the rows have given so far.
pub(super) struct Rows<'a> {
    columns: &'a Columns,
    settings: &'a Settings,
    /// A workbook's cells cannot slide, as a text's do past an unquoted separator.
    is_workbook: bool,
    /// The columns that are read, with their keys.
    read: Vec<(usize, &'static str)>,
    claims: Claims,
    errors: Vec<CsvProblem>,
    value_bytes: usize,
    indexed: usize,
    /// Rows of people who have no phone.
    numberless: Vec<usize>,
    /// In a workbook, the first value under no header.
    stray: Option<CsvProblem>,
}

impl<'a> Rows<'a> {
    pub fn new(columns: &'a Columns, settings: &'a Settings, is_workbook: bool) -> Self {
        let keys = columns.all.iter().enumerate();
        Self {
            columns,
            settings,
            is_workbook,
            read: keys.filter_map(|(at, column)| Some((at, column.key?))).collect(),
            claims: Claims::with_capacity(columns.rows),
            errors: Vec::new(),
            value_bytes: 0,
            indexed: 0,
            numberless: Vec::new(),
            stray: None,
        }
    }

    /// The row's user, unless this row or an earlier one has a mistake. An error ends the reading.
    pub fn read(&mut self, row: usize, record: &StringRecord) -> Result<Option<User>, CsvProblem> {
        let user = self.user_of(row, record);
        if let Some(user) = &user {
            let names = [&user.auth_name, &user.alternative_id].into_iter().flatten().count();
            self.indexed += names + user.mailboxes.len();
            if let Some(cause) = reserved(user.number, self.settings) {
                self.refuse(row, "number", cause);
            }
            for clash in self.claims.add(row, user) {
                let cause = format!("{} in row {}", clash.cause, clash.first);
                self.refuse(clash.second, clash.key, cause);
            }
        }
        let cause = if self.errors.len() >= MAX_PROBLEMS {
            "too many mistakes; the rest was not read".into()
        } else if self.value_bytes > MAX_VALUE_BYTES {
            format!(
                "the columns that are read hold at most {MAX_VALUE_BYTES} bytes; split the file"
            )
        } else if self.indexed > MAX_INDEXED {
            format!(
                "a file holds at most {MAX_INDEXED} digest names, alternative identifiers and \
                 shared mailboxes together; split it"
            )
        } else {
            return Ok(user.filter(|_| self.errors.is_empty()));
        };
        Err(CsvProblem::at(row, None, "", cause))
    }

    fn user_of(&mut self, row: usize, record: &StringRecord) -> Option<User> {
        let is_stray = |(at, cell): &(usize, &str)| {
            *at > 0 && self.columns.is_unnamed(*at) && !cell.trim().is_empty()
        };
        if let Some((at, _)) = record.iter().enumerate().find(is_stray) {
            let problem = |cause: &str| CsvProblem::at(row, Some(at), "", cause.into());
            if !self.is_workbook {
                // The cells have slid, so a password may lie in any of them: none is quoted.
                let cause =
                    "has a value but no header; put text that holds the separator in quotes";
                self.errors.push(problem(cause));
                return None;
            }
            self.stray.get_or_insert_with(|| problem("values under no header are ignored"));
        }
        let cell = |at: usize| Cell::new(record.get(at).unwrap_or_default());
        let mut fields: Vec<(&str, Cow<str>)> = Vec::with_capacity(self.read.len());
        let (mut name_parts, mut damaged) = ([""; 2], Vec::new());
        for &(at, key) in &self.read {
            let cell = cell(at);
            // Taken as text, it would be a password that anyone can guess. But Null is a surname.
            let is_name = key == "name" || NAME_PARTS.contains(&key);
            let is_absent = self.columns.is_foreign && cell.is_null() && !is_name;
            let text = if is_absent { "" } else { cell.text() };
            self.value_bytes += text.len();
            let is_punctuated = key == "number" && self.columns.is_punctuated(at, text);
            if let Some(cause) = self.damage(key, &cell).filter(|_| !is_punctuated) {
                self.errors.push(CsvProblem::at(row, Some(at), key, cause));
                damaged.push(key);
            }
            match NAME_PARTS.iter().zip(&mut name_parts).find(|(part, _)| **part == key) {
                Some((_, part)) => *part = text,
                None if key == "number" => {
                    fields.push((key, digits_of(text, self.columns.product)))
                }
                None => fields.push((key, text.into())),
            }
        }
        if name_parts != [""; 2] {
            fields.push(("name", name_parts.join(" ").trim().to_owned().into()));
        }
        // Cisco lists everyone in the directory, with or without a phone.
        let has_no_number = fields.iter().any(|(key, text)| *key == "number" && text.is_empty());
        let is_blank = self.is_workbook && fields.iter().all(|(_, text)| text.is_empty());
        if has_no_number && self.columns.product == Some(Product::Cisco) || is_blank {
            self.numberless.push(row);
            return None;
        }
        let user = user_from_fields(fields.iter().map(|(key, text)| (*key, text.as_ref())));
        user.map_err(|faults| {
            for fault in faults.into_iter().filter(|fault| !damaged.contains(&fault.key.as_str())) {
                self.refuse(row, &fault.key, fault.cause);
            }
        })
        .ok()
    }

    fn damage(&self, key: &str, cell: &Cell) -> Option<String> {
        let is_mask = |text: &str| text.len() > 2 && text.chars().all(|c| c == '*' || c == '•');
        if key == "password" && self.columns.is_foreign && is_mask(cell.text()) {
            let fix = "export the passwords in clear, or leave this column out and generate them";
            return Some(format!("this is a mask in place of the password; {fix}"));
        }
        let damage = cell.damage(key)?;
        let is_secret = FIELDS.iter().any(|field| field.key == key && field.kind == Kind::Secret);
        let is_hidden = is_secret || cell.text() == super::cell::DATE;
        let shown = if is_hidden { "this".into() } else { quoted(cell.text()) };
        Some(format!(
            "{shown} is {damage}, as a spreadsheet leaves it; format the column as text and enter \
             it again, or put an apostrophe before it if it is meant"
        ))
    }

    fn refuse(&mut self, row: usize, key: &str, cause: String) {
        let part = || NAME_PARTS.iter().find_map(|part| self.columns.position(part));
        let column = self.columns.position(key).or_else(|| part().filter(|_| key == "name"));
        self.errors.push(CsvProblem::at(row, column, key, cause));
    }

    /// The warnings, or every mistake. `last` is the one that ended the reading.
    pub fn finish(mut self, last: Option<CsvProblem>) -> Result<Vec<CsvProblem>, CsvError> {
        self.errors.extend(last);
        if !self.errors.is_empty() {
            self.errors.sort_by_key(|problem| problem.row);
            return Err(CsvError { problems: self.errors });
        }
        let numberless = (!self.numberless.is_empty()).then(|| {
            let rows = self.numberless.iter().take(MOST_NAMED).map(ToString::to_string);
            let more = self.numberless.len().saturating_sub(MOST_NAMED);
            let rows: Vec<_> = rows.chain((more > 0).then(|| format!("and {more} more"))).collect();
            CsvProblem::of_file(format!("rows with no number are passed over: {}", rows.join(", ")))
        });
        Ok(numberless.into_iter().chain(self.stray).collect())
    }
}
