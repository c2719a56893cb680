//! Reads a user list: every row, or every mistake.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use sipinx_mappings::{Settings, User};

use super::columns::Columns;
use super::header::Header;
use super::names::Product;
use super::rows::Rows;
use super::workbook::{self, Workbook};
use super::{Choices, Column, CsvError, CsvProblem, MAX_BYTES, Mapping, choices};
use crate::user::FIELDS;
use crate::{UserFault, text};

const ROWS_PER_PROGRESS: usize = 1024;

/// A list whose columns are all settled, and whose rows have yet to be read.
pub struct List {
    text: String,
    header: Header,
    columns: Columns,
    layout: Layout,
    assumption: Option<String>,
}

/// How a list is laid out, as far as that was found.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Layout {
    /// The product whose list it was taken for.
    pub product: Option<&'static str>,
    /// A workbook's sheets, and the one that is read.
    pub sheets: Vec<String>,
    pub sheet: Option<String>,
    pub header_row: Option<usize>,
    pub columns: Vec<Column>,
    /// Every key that a column can be mapped to.
    pub keys: Vec<&'static str>,
}

impl Default for Layout {
    fn default() -> Self {
        let (sheets, columns, keys) = (Vec::new(), Vec::new(), choices::keys().collect());
        Self { product: None, sheets, sheet: None, header_row: None, columns, keys }
    }
}

/// A list that cannot be read as it is, or not without the operator's [`Choices`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub struct ListError {
    pub cause: CsvError,
    pub layout: Box<Layout>,
    /// The further mappings that would most likely let it be read.
    pub proposal: Vec<Mapping>,
}

impl fmt::Display for ListError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)
    }
}

impl List {
    /// Finds the header and the columns of CSV text or an `.xlsx` workbook.
    pub fn open(bytes: Vec<u8>, choices: &Choices) -> Result<Self, ListError> {
        let mut layout = Layout::default();
        let (text, assumption, header, mut columns) =
            match Self::survey(bytes, choices, &mut layout) {
                Ok(found) => found,
                Err(problem) => {
                    let (cause, layout) = (problem.into(), layout.into());
                    return Err(ListError { cause, layout, proposal: Vec::new() });
                }
            };
        layout.product = columns.product.map(Product::name);
        layout.header_row = header.row;
        let shown = columns.all.iter().enumerate().filter(|(at, _)| !columns.is_unnamed(*at));
        layout.columns = shown.map(|(_, column)| column.clone()).collect();
        if columns.questions.is_empty() {
            return Ok(Self { text, header, columns, layout, assumption });
        }
        let cause = CsvError { problems: std::mem::take(&mut columns.questions) };
        Err(ListError { cause, layout: layout.into(), proposal: columns.proposal })
    }

    fn survey(
        bytes: Vec<u8>,
        choices: &Choices,
        layout: &mut Layout,
    ) -> Result<(String, Option<String>, Header, Columns), CsvProblem> {
        let refuse = |cause: &str| Err(CsvProblem::of_file(cause.into()));
        let (text, assumption) = if bytes.len() > MAX_BYTES {
            return refuse(&format!("larger than the limit of {MAX_BYTES} bytes"));
        } else if workbook::is_workbook(&bytes) {
            let mut workbook = Workbook::open(bytes)?;
            layout.sheets = workbook.sheets();
            let sheet = layout.sheet.insert(workbook.choose_sheet(choices)?);
            (workbook.text_of(sheet, usize::MAX)?, None)
        } else if choices.sheet.is_some() {
            return refuse("a sheet is named, but this file is text and has none");
        } else {
            let file = text::decode(bytes).map_err(CsvProblem::of_file)?;
            (file.text, file.assumption)
        };
        let header = Header::find(&text, &choices.map)?;
        let columns = Columns::new(&text, &header, &choices.map)?;
        Ok((text, assumption, header, columns))
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The keys of a user that the list has a column for.
    pub fn keys(&self) -> Vec<&'static str> {
        self.columns.keys()
    }

    /// Whether it is another product's list. There an empty password means that the product has
    /// none, and not that ours should go.
    pub fn is_foreign(&self) -> bool {
        self.columns.is_foreign
    }

    /// What the operator may like to know: an assumed code page, and the ignored columns.
    pub fn notes(&self) -> Vec<CsvProblem> {
        let assumption = self.assumption.clone().map(CsvProblem::of_file);
        assumption.into_iter().chain(self.columns.ignored()).collect()
    }

    /// Gives `take` each user with their row, until it breaks off. `settings` says which numbers
    /// no user can have. Returns what the operator should be warned of.
    ///
    /// A later row may have a mistake, so load none of the users unless this succeeds.
    pub fn read(
        &self,
        settings: &Settings,
        mut progress: impl FnMut(Progress),
        mut take: impl FnMut(usize, User) -> ControlFlow<()>,
    ) -> Result<Vec<CsvProblem>, CsvError> {
        let total = self.text.len() as u64;
        let above = total - self.header.body(&self.text).len() as u64;
        let mut rows = Rows::new(&self.columns, settings, self.layout.sheet.is_some());
        let mut records = self.header.rows(&self.text);
        let mut read_all = || {
            for count in 0_usize.. {
                let Some(record) = records.next()? else { break };
                if count % ROWS_PER_PROGRESS == 0 {
                    progress(Progress { done: above + record.end as u64, total });
                }
                if !self.header.passes_over(record.cells)
                    && let Some(user) = rows.read(record.row, record.cells)?
                    && take(record.row, user).is_break()
                {
                    return Err(CsvProblem::at(record.row, None, "", "reading was ended".into()));
                }
            }
            progress(Progress { done: total, total });
            Ok(())
        };
        let last = read_all().err();
        Ok([self.columns.warnings.clone(), rows.finish(last)?].concat())
    }

    /// Places in the file a fault that was found later, in the user of `row`.
    pub fn locate(&self, row: usize, fault: UserFault) -> CsvProblem {
        CsvProblem::at(row, self.columns.position(&fault.key), &fault.key, fault.cause)
    }
}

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

/// Reads the user file at `path`, as [`read`] does.
pub fn read_file(
    path: &Path,
    settings: &Settings,
    progress: impl FnMut(Progress),
) -> Result<Import, CsvError> {
    read(text::read_file(path, MAX_BYTES).map_err(CsvError::of_file)?, settings, progress)
}

/// Reads a whole user file into memory. `settings` says which numbers no user can have.
pub fn read(
    bytes: Vec<u8>,
    settings: &Settings,
    progress: impl FnMut(Progress),
) -> Result<Import, CsvError> {
    let list = List::open(bytes, &Choices::default()).map_err(|error| error.cause)?;
    let (mut users, mut rows) = (Vec::new(), Vec::new());
    let warnings = list.read(settings, progress, |row, user| {
        users.push(user);
        rows.push(row);
        ControlFlow::Continue(())
    })?;
    let keys = list.columns.all.iter().map(|column| column.key).collect();
    Ok(Import { users, columns: list.keys(), notes: [list.notes(), warnings].concat(), rows, keys })
}
