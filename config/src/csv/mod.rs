//! User lists: CSV and `.xlsx` as a PBX or a spreadsheet really writes them, and CSV as a
//! spreadsheet safely opens it.
//!
//! The columns are the keys of `[[user]]`, under those names or the ones that other products use.
//! [`read`] gives every user or every mistake; [`write()`] gives a file that [`read`] turns back
//! into the same users. [`List`] also takes the operator's [`Choices`], says what became of each
//! column, and hands over its users one at a time.

mod cell;
mod choices;
mod columns;
mod header;
mod list;
mod names;
mod package;
mod problem;
mod records;
mod rows;
mod workbook;
mod writer;

pub use choices::{Choices, Mapping, MappingError};
pub use columns::Column;
pub use list::{Import, Layout, List, ListError, Progress, read, read_file};
pub use problem::{CsvError, CsvProblem};
pub use writer::{Secrets, shown_fields, write, write_passwords};

/// The largest file that is read, in bytes: as it is, unpacked, and as UTF-8.
pub const MAX_BYTES: usize = 256 * 1024 * 1024;
/// The most users in one file.
pub const MAX_USERS: usize = 1_000_000;
/// The longest row, in bytes.
pub const MAX_ROW_BYTES: usize = 64 * 1024;
/// The most text in the columns that are read, in bytes. The users keep it in memory.
pub const MAX_VALUE_BYTES: usize = 64 * 1024 * 1024;
/// The most digest names, alternative identifiers and shared mailboxes in one file, taken
/// together. Each is an entry in an index, which costs far more than its text.
pub const MAX_INDEXED: usize = 500_000;
