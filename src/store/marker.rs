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
use super::{FORMAT, StoreError};

pub(super) struct Marker {
    file: File,
    path: PathBuf,
}

impl Marker {
    /// The block that the database must reach, or None if there is no marker.
    pub fn read(path: &Path) -> Result<Option<BlockNumber>, StoreError> {
        let bytes = match std::fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(StoreError::at(path))?,
        };
        let text = String::from_utf8_lossy(&bytes);
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
        if let Some(format) = field("format ").and_then(|format| format.parse().ok())
            && format > FORMAT
        {
            return Err(StoreError::Newer(format));
        }
        match field("block ").and_then(|block| block.parse().ok()) {
            Some(block) if text == text_for(block) => Ok(Some(block)),
            _ => Err(StoreError::Damaged(format!("{} is garbled", path.display()))),
        }
    }

    /// Makes a marker, all at once, or replaces one.
    pub fn create(path: &Path, block: BlockNumber) -> Result<Self, StoreError> {
        super::files::replace(path, text_for(block).as_bytes())?;
        Self::open(path)
    }

    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let file = OpenOptions::new().write(true).mode(0o600).open(path);
        Ok(Self { file: file.map_err(StoreError::at(path))?, path: path.into() })
    }

    /// Overwrites one sector in place, and leaves flushing it to the kernel.
    pub fn advance(&self, block: BlockNumber) -> Result<(), StoreError> {
        self.file.write_all_at(text_for(block).as_bytes(), 0).map_err(StoreError::at(&self.path))
    }
}

fn text_for(block: BlockNumber) -> String {
    let check = crc32fast::hash(&block.to_be_bytes());
    format!("sipinx store\nformat {FORMAT}\nblock {block:020}\ncheck {check:08x}\n")
}
