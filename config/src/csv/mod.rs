//! User files: CSV as a PBX or a spreadsheet really writes it, and as a spreadsheet safely opens it.
//!
//! The columns are the keys of `[[user]]`. [`read`] gives every user or every mistake;
//! [`write()`] gives a file that [`read`] turns back into the same users.

mod cell;
mod header;
mod reader;
mod writer;

pub use reader::{CsvError, CsvProblem, Import, Progress, read, read_file};
pub use writer::{Secrets, write};

/// The largest file that is read, in bytes.
pub const MAX_BYTES: usize = 256 * 1024 * 1024;
/// The most users in one file.
pub const MAX_USERS: usize = 2_000_000;
