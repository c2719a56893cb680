//! The data directory: its files, which only their owner can read and a power cut leaves whole.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;

use super::StoreError;

const CLUSTER_MARKER: &str = "cluster-marker.";

/// The store of a single gateway.
pub(super) fn store_in(data_dir: &Path) -> PathBuf {
    data_dir.join("store")
}

/// A new name for databases that are set aside, which says `why` and when.
pub(super) fn aside_in(data_dir: &Path, why: &str) -> PathBuf {
    data_dir.join(format!("{why}-{}", chrono::Utc::now().format("%Y%m%dT%H%M%S%.3fZ")))
}

/// An empty directory in which to make a store. Whatever a crash left there is deleted.
pub(super) fn scratch_in(data_dir: &Path) -> Result<PathBuf, StoreError> {
    let path = data_dir.join("store.new");
    if path.exists() {
        std::fs::remove_dir_all(&path).map_err(StoreError::at(&path))?;
    }
    DirBuilder::new().mode(0o700).create(&path).map_err(StoreError::at(&path))?;
    Ok(path)
}

pub(super) fn cluster_marker_in(data_dir: &Path, cluster: &str) -> PathBuf {
    data_dir.join(format!("{CLUSTER_MARKER}{cluster}"))
}

pub(super) fn any_cluster_marker_in(data_dir: &Path) -> Option<PathBuf> {
    let mut entries = std::fs::read_dir(data_dir).ok()?.flatten();
    let marker = entries.find(|e| e.file_name().to_string_lossy().starts_with(CLUSTER_MARKER))?;
    Some(marker.path())
}

/// Holds a data directory against other processes until it is dropped, or this process dies.
pub(super) struct Lock(File);

impl Lock {
    /// Makes the directory if there is none.
    pub fn take(data_dir: &Path) -> Result<Self, StoreError> {
        make_directory(data_dir)?;
        let path = data_dir.join("lock");
        refuse_root(data_dir, &path)?;
        let file = OpenOptions::new().append(true).create(true).mode(0o600).open(&path);
        let file = file.map_err(StoreError::at(&path))?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(StoreError::Held(data_dir.into())),
            Err(TryLockError::Error(error)) => Err(StoreError::Io { path, error }),
        }
    }
}

/// Files that root made in another user's directory would keep that user's gateway from starting.
fn refuse_root(data_dir: &Path, lock: &Path) -> Result<(), StoreError> {
    let owner = lock.metadata().or_else(|_| data_dir.metadata());
    let owner = owner.map_err(StoreError::at(data_dir))?.uid();
    if owner != 0 && rustix::process::geteuid().is_root() {
        return Err(StoreError::Refused(format!(
            "{} belongs to user {owner}, who could not read what root wrote there. \
             Run this as that user: sudo -u '#{owner}' sipinx ...",
            data_dir.display()
        )));
    }
    Ok(())
}

/// Closing is not enough while a child between `fork` and `exec` shares the descriptor.
impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

pub(super) fn make_directory(path: &Path) -> Result<(), StoreError> {
    if path.is_dir() {
        return Ok(());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(StoreError::at(path))?;
    sync(parent_of(path))
}

/// Returns once the copy is durable.
pub(super) fn copy_directory(from: &Path, to: &Path) -> Result<(), StoreError> {
    make_directory(to)?;
    for entry in std::fs::read_dir(from).map_err(StoreError::at(from))? {
        let entry = entry.map_err(StoreError::at(from))?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy_directory(&from, &to)?;
        } else {
            std::fs::copy(&from, &to).map_err(StoreError::at(&to))?;
            sync(&to)?;
        }
    }
    sync(to)
}

/// Up to `length` bytes as the disk has them, where the file system can go past the kernel's
/// cache. `offset` is that of a page.
pub(super) fn read_uncached(path: &Path, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    /// Small, because a write to the same file waits for each piece.
    const PIECE: usize = 128 << 10;
    const PAGE: usize = 4 << 10;
    let read = |flags: OFlags| {
        let file = OpenOptions::new().read(true).custom_flags(flags.bits() as i32).open(path)?;
        let (mut bytes, mut buffer) = (Vec::with_capacity(length), vec![0; PIECE + PAGE]);
        let start = buffer.as_ptr().addr().wrapping_neg() % PAGE;
        let piece = &mut buffer[start..start + PIECE];
        while bytes.len() < length {
            let count = file.read_at(piece, offset + bytes.len() as u64)?;
            bytes.extend_from_slice(&piece[..count.min(length - bytes.len())]);
            if count < PIECE {
                break;
            }
        }
        io::Result::Ok(bytes)
    };
    read(OFlags::DIRECT).or_else(|error| match error.kind() {
        io::ErrorKind::InvalidInput => read(OFlags::empty()),
        _ => Err(error),
    })
}

/// Gives `path` these contents, or leaves it as it was.
pub(super) fn replace(path: &Path, contents: &[u8]) -> Result<(), StoreError> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(parent_of(path))?;
        file.as_file_mut().write_all(contents)?;
        file.as_file().sync_all()?;
        io::Result::Ok(file.persist(path)?)
    };
    write().map_err(StoreError::at(path))?;
    sync(parent_of(path))
}

/// Makes a file durable, or the names in a directory.
pub(super) fn sync(path: &Path) -> Result<(), StoreError> {
    File::open(path).and_then(|file| file.sync_all()).map_err(StoreError::at(path))
}

/// After a failed sync, Linux goes on showing pages that never reached the disk.
pub(super) fn forget_cached(path: &Path) {
    if let Ok(file) = File::open(path) {
        let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed);
    }
}

fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}
