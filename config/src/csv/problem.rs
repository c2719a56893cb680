//! What is wrong with a user file, and where.

use std::fmt;

use crate::problem::write_list;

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

    pub(super) fn of_file(cause: String) -> Self {
        Self { row: None, column: None, key: String::new(), cause }
    }
}

/// A column, counted from 0, as a spreadsheet names it.
pub(super) fn letters(column: usize) -> String {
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
    pub(super) fn of_file(cause: String) -> Self {
        Self { problems: vec![CsvProblem::of_file(cause)] }
    }
}

impl fmt::Display for CsvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no user was loaded:")?;
        write_list(f, &self.problems)
    }
}

impl From<CsvProblem> for CsvError {
    fn from(problem: CsvProblem) -> Self {
        Self { problems: vec![problem] }
    }
}
