//! Reads a user file: every row, or every mistake.

use std::fmt;
use std::path::Path;

use csv::StringRecord;
use sipinx_mappings::{Settings, User};

use super::cell::Cell;
use super::header::{self, Header};
use super::{MAX_BYTES, MAX_USERS};
use crate::problem::write_list;
use crate::read::quoted;
use crate::user::{FIELDS, Kind, clashes, reserved};
use crate::{UserFault, text, user_from_fields};

/// Reading stops after this many mistakes: the file is of some other kind.
const MAX_PROBLEMS: usize = 10_000;
const ROWS_PER_PROGRESS: usize = 1024;

/// The users of a file with no mistake in it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Import {
    /// In the order of the file.
    pub users: Vec<User>,
    /// The keys that the file has a column for.
    pub columns: Vec<&'static str>,
    /// What the operator should be told: ignored columns, and an assumed code page.
    pub notes: Vec<CsvProblem>,
    /// The row of each user.
    rows: Vec<usize>,
    /// The key of each column.
    keys: Vec<Option<&'static str>>,
}

impl Import {
    /// Places in the file a fault that was found later, in the user at `index`.
    pub fn locate(&self, index: usize, fault: UserFault) -> CsvProblem {
        let column = self.keys.iter().position(|key| *key == Some(&fault.key));
        let row = self.rows.get(index).copied().unwrap_or_default();
        CsvProblem::at(row, column, &fault.key, fault.cause)
    }

    /// Gives `user` what `stored` has in each field for which the file has no column.
    ///
    /// So an export without secrets can be edited and imported, and the passwords stay.
    pub fn keep_absent(columns: &[&str], user: &mut User, stored: &User) {
        // A stored digest would let the old password in beside the new one.
        let credentials = ["password", "ha1_md5", "ha1_sha256"];
        let has_credentials =
            user.password.is_some() || user.ha1_md5.is_some() || user.ha1_sha256.is_some();
        for field in FIELDS.iter().filter(|field| !columns.contains(&field.key)) {
            if !(has_credentials && credentials.contains(&field.key)) {
                (field.copy)(user, stored);
            }
        }
    }
}

/// How much of the text has been read, in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}

/// One mistake in a user file. It never holds a secret.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct CsvProblem {
    /// The line of the file, from 1: a spreadsheet's row, unless a cell above has a line break.
    pub row: Option<usize>,
    /// As a spreadsheet names it: `A`, `B`, ...
    pub column: Option<String>,
    /// The column's key, or empty.
    pub key: String,
    pub cause: String,
}

impl CsvProblem {
    pub(super) fn at(row: usize, column: Option<usize>, key: &str, cause: String) -> Self {
        Self { row: Some(row), column: column.map(letters), key: key.into(), cause }
    }

    fn of_file(cause: String) -> Self {
        Self { row: None, column: None, key: String::new(), cause }
    }
}

fn letters(column: usize) -> String {
    let mut name = (column / 26).checked_sub(1).map(letters).unwrap_or_default();
    name.extend(('A'..='Z').nth(column % 26));
    name
}

impl fmt::Display for CsvProblem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.row, &self.column, self.key.as_str()) {
            (None, ..) => {}
            (Some(row), None, _) => write!(f, "row {row}: ")?,
            (Some(row), Some(column), "") => write!(f, "row {row}, column {column}: ")?,
            (Some(row), Some(column), key) => write!(f, "row {row}, column {column} ({key}): ")?,
        }
        f.write_str(&self.cause)
    }
}

/// A user file from which nothing may be loaded.
#[derive(Debug, thiserror::Error)]
pub struct CsvError {
    /// In the order of the file.
    pub problems: Vec<CsvProblem>,
}

impl CsvError {
    fn of_file(cause: String) -> Self {
        Self { problems: vec![CsvProblem::of_file(cause)] }
    }
}

impl fmt::Display for CsvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no user was loaded:")?;
        write_list(f, &self.problems)
    }
}

/// Reads the user file at `path`, as [`read`] does.
pub fn read_file(
    path: &Path,
    settings: &Settings,
    progress: impl FnMut(Progress),
) -> Result<Import, CsvError> {
    read(text::read_file(path, MAX_BYTES).map_err(CsvError::of_file)?, settings, progress)
}

/// Reads a user file. `settings` says which numbers no user can have.
pub fn read(
    bytes: Vec<u8>,
    settings: &Settings,
    mut progress: impl FnMut(Progress),
) -> Result<Import, CsvError> {
    if bytes.len() > MAX_BYTES {
        return Err(CsvError::of_file(format!("larger than the limit of {MAX_BYTES} bytes")));
    }
    let file = text::decode(bytes).map_err(CsvError::of_file)?;
    let header = Header::find(&file.text).map_err(CsvError::of_file)?;
    let mut notes: Vec<_> = file.assumption.map(CsvProblem::of_file).into_iter().collect();
    let mut rows =
        Rows { header: &header, settings, users: Vec::new(), rows: Vec::new(), errors: Vec::new() };
    header.judge(&mut rows.errors, &mut notes);
    rows.read_all(file.text.get(header.offset..).unwrap_or_default(), &mut progress);
    let columns = header.keys.iter().flatten().copied().collect();
    let (users, rows) = rows.finish()?;
    Ok(Import { users, columns, notes, rows, keys: header.keys })
}

/// What the rows have given so far.
struct Rows<'a> {
    header: &'a Header,
    settings: &'a Settings,
    users: Vec<User>,
    /// The row of each user.
    rows: Vec<usize>,
    errors: Vec<CsvProblem>,
}

impl Rows<'_> {
    /// `text` begins with the header.
    fn read_all(&mut self, text: &str, progress: &mut impl FnMut(Progress)) {
        let total = text.len() as u64;
        let mut reader = header::reader(text, self.header.separator);
        let mut record = StringRecord::new();
        let (mut row, mut start) = (self.header.row, 0);
        for count in 0.. {
            match reader.read_record(&mut record) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => return self.refuse(row, "", error.to_string()),
            }
            // The parser passes over empty lines in silence, so lines are counted here.
            let end = usize::try_from(reader.position().byte()).unwrap_or(text.len());
            let raw = text.get(start..end).unwrap_or_default();
            let own = raw.trim_start_matches('\n');
            row += raw.len() - own.len();
            if is_open(own, self.header.separator) {
                self.refuse(row, "", "a quote is opened and never closed".into());
            } else if count > 0 {
                self.read_row(row, &record);
            }
            row += own.matches('\n').count();
            start = end;
            if self.users.len() > MAX_USERS {
                return self.refuse(row, "", format!("a file holds at most {MAX_USERS} users"));
            } else if self.errors.len() >= MAX_PROBLEMS {
                return self.refuse(row, "", "too many mistakes; the rest was not read".into());
            } else if count % ROWS_PER_PROGRESS == 0 {
                progress(Progress { done: end as u64, total });
            }
        }
        progress(Progress { done: total, total });
    }

    fn read_row(&mut self, row: usize, record: &StringRecord) {
        let header = self.header;
        // A report repeats its header on every page.
        if record.iter().all(|cell| cell.trim().is_empty()) || *record == header.names {
            return;
        }
        let unnamed = |column| header.names.get(column).is_none_or(|name| name.trim().is_empty());
        let is_stray = |(column, cell): &(usize, &str)| {
            *column > 0 && unnamed(*column) && !cell.trim().is_empty()
        };
        if let Some((column, _)) = record.iter().enumerate().find(is_stray) {
            // The cells have slid, so a password may lie in any of them: none is quoted.
            let cause = "has a value but no header; put text that holds the separator in quotes";
            return self.errors.push(CsvProblem::at(row, Some(column), "", cause.into()));
        }
        let cells = header.keys.iter().zip(record);
        let cells = || cells.clone().filter_map(|(key, raw)| Some(((*key)?, Cell::new(raw))));
        let mut damaged = Vec::new();
        for (key, cell) in cells() {
            if let Some(damage) = cell.damage(key) {
                self.refuse(row, key, damage_cause(key, cell.text(), damage));
                damaged.push(key);
            }
        }
        match user_from_fields(cells().map(|(key, cell)| (key, cell.text()))) {
            Ok(user) => {
                if let Some(cause) = reserved(user.number, self.settings) {
                    self.refuse(row, "number", cause);
                }
                self.users.push(user);
                self.rows.push(row);
            }
            Err(faults) => {
                for fault in faults.into_iter().filter(|f| !damaged.contains(&f.key.as_str())) {
                    self.refuse(row, &fault.key, fault.cause);
                }
            }
        }
    }

    fn refuse(&mut self, row: usize, key: &str, cause: String) {
        let column = self.header.keys.iter().position(|known| *known == Some(key));
        self.errors.push(CsvProblem::at(row, column, key, cause));
    }

    fn finish(mut self) -> Result<(Vec<User>, Vec<usize>), CsvError> {
        for clash in clashes(&self.users) {
            let row = |index: usize| self.rows.get(index).copied().unwrap_or_default();
            let cause = format!("{} in row {}", clash.cause, row(clash.first));
            self.refuse(row(clash.second), clash.key, cause);
        }
        self.errors.sort_by_key(|problem| problem.row);
        if self.errors.is_empty() {
            Ok((self.users, self.rows))
        } else {
            Err(CsvError { problems: self.errors })
        }
    }
}

/// Whether a record ends inside quotes. The parser would take the rest of the file as one cell.
fn is_open(record: &str, separator: u8) -> bool {
    let (mut open, mut may_open) = (false, true);
    for byte in record.bytes() {
        let toggles = byte == b'"' && (open || may_open);
        open ^= toggles;
        // A quote straight after a closing one is a doubled quote.
        may_open = !open && (toggles || byte == separator);
    }
    open
}

fn damage_cause(key: &str, text: &str, damage: &str) -> String {
    let is_secret = FIELDS.iter().any(|field| field.key == key && field.kind == Kind::Secret);
    let shown = if is_secret { "this".into() } else { quoted(text) };
    format!(
        "{shown} is {damage}, as a spreadsheet leaves it; format the column as text and enter \
         it again, or put an apostrophe before it if it is meant"
    )
}
