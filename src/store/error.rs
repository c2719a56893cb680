//! Why a store cannot be used, in words for its operator.

use std::io;
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use super::block::BlockNumber;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{} is in use by another sipinx process", .0.display())]
    Held(PathBuf),
    #[error("the store is damaged: {}. {}", .0.cause, .0.remedy)]
    Damaged(Damage),
    #[error("the store has format {0}, from a newer release of sipinx than this one")]
    Newer(u32),
    #[error("cannot use {}: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
    /// The store is sound, but this cannot be done now or as things stand.
    #[error("{0}")]
    Refused(String),
}

/// What is wrong with a store, and what mends it.
#[derive(Debug, Clone)]
pub struct Damage {
    pub(super) cause: String,
    remedy: &'static str,
}

impl Damage {
    /// Damage to the records themselves.
    pub(super) fn new(cause: String) -> Self {
        Self { cause, remedy: "Put a backup in its place with `sipinx restore`" }
    }
}

impl StoreError {
    pub(super) fn damaged(cause: String) -> Self {
        Self::Damaged(Damage::new(cause))
    }

    pub(super) fn missing(path: &Path) -> Self {
        Self::damaged(format!("{} is missing", path.display()))
    }

    /// Gives damage another remedy than a backup.
    pub(super) fn mended_by(self, remedy: &'static str) -> Self {
        match self {
            Self::Damaged(damage) => Self::Damaged(Damage { remedy, ..damage }),
            other => other,
        }
    }

    pub(super) fn lost_block(number: BlockNumber) -> Self {
        Self::damaged(format!("block {number} is missing or fails its checksum"))
    }

    /// For `map_err`.
    pub(super) fn at<E: Into<io::Error>>(path: &Path) -> impl Fn(E) -> Self {
        move |error| Self::Io { path: path.into(), error: error.into() }
    }

    pub(super) fn lost_commits(block: BlockNumber) -> Self {
        Self::damaged(format!("it has lost acknowledged commits, for block {block} is not there"))
    }

    pub(super) fn is_bad_sector(&self) -> bool {
        matches!(self, Self::Io { error, .. } if Errno::from_io_error(error) == Some(Errno::IO))
    }

    pub(super) fn is_full_disk(&self) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        matches!(self, Self::Io { error, .. }
            if matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge))
    }
}
