//! Why a store cannot be used, in words for its operator.

use std::io;
use std::path::{Path, PathBuf};

use super::block::BlockNumber;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{} is in use by another sipinx process", .0.display())]
    Held(PathBuf),
    #[error("the store is damaged: {0}. Put a backup in its place with `sipinx restore`")]
    Damaged(String),
    #[error("the store has format {0}, from a newer release of sipinx than this one")]
    Newer(u32),
    #[error("cannot use {}: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
    /// The store is sound, but this cannot be done now or as things stand.
    #[error("{0}")]
    Refused(String),
}

impl StoreError {
    /// For `map_err`.
    pub(super) fn at<E: Into<io::Error>>(path: &Path) -> impl Fn(E) -> Self {
        move |error| Self::Io { path: path.into(), error: error.into() }
    }

    pub(super) fn lost_commits(block: BlockNumber) -> Self {
        Self::Damaged(format!("it has lost acknowledged commits, for block {block} is not there"))
    }

    pub(super) fn is_full_disk(&self) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        matches!(self, Self::Io { error, .. }
            if matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge))
    }
}
