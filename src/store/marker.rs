//! A small file beside the database that says its format, and how far it must reach.
//!
//! sled takes damage in its log for the end of the log, and opens without a word on what came
//! before, which may be nothing. So does an etcd that was wiped. The marker is how we know.
//!
//! It moves only after a commit is durable. A crash can therefore leave it behind the database,
//! which is harmless, but never ahead, which would look like damage.

use std::fs::{File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::block::BlockNumber;
use super::{StoreError, files};

/// What a marker says.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub format: u32,
    /// The block that the store must reach.
    pub block: BlockNumber,
}

impl Mark {
    /// Reads the bytes of the file at `path`.
    pub fn parse(bytes: &[u8], known: u32, path: &Path) -> Result<Self, StoreError> {
        let text = String::from_utf8_lossy(bytes);
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
        let format = field("format ").and_then(|format| format.parse().ok());
        match (format, field("block ").and_then(|block| block.parse().ok())) {
            (Some(format), _) if format > known => Err(StoreError::Newer(format)),
            (Some(format @ 1..), Some(block)) if text == (Self { format, block }).text() => {
                Ok(Self { format, block })
            }
            _ => Err(StoreError::damaged(format!("{} is garbled", path.display()))),
        }
    }

    fn text(self) -> String {
        let Self { format, block } = self;
        let check = crc32fast::hash(&block.to_be_bytes());
        format!("sipinx store\nformat {format}\nblock {block:020}\ncheck {check:08x}\n")
    }
}

pub(super) struct Marker {
    file: File,
    path: PathBuf,
    format: u32,
}

impl Marker {
    /// None if there is no marker. A format above `known` is refused.
    pub fn read(path: &Path, known: u32) -> Result<Option<Mark>, StoreError> {
        match std::fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            bytes => Mark::parse(&bytes.map_err(StoreError::at(path))?, known, path).map(Some),
        }
    }

    /// Makes a marker, all at once, or replaces one.
    pub fn create(path: &Path, mark: Mark) -> Result<Self, StoreError> {
        files::replace(path, mark.text().as_bytes())?;
        Self::open(path, mark.format)
    }

    pub fn open(path: &Path, format: u32) -> Result<Self, StoreError> {
        let file = OpenOptions::new().write(true).mode(0o600).open(path);
        Ok(Self { file: file.map_err(StoreError::at(path))?, path: path.into(), format })
    }

    /// Overwrites one sector in place, and leaves flushing it to the kernel.
    pub fn advance(&self, block: BlockNumber) -> Result<(), StoreError> {
        let text = Mark { format: self.format, block }.text();
        self.file.write_all_at(text.as_bytes(), 0).map_err(StoreError::at(&self.path))
    }
}
