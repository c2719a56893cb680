//! Blocks in sled 0.34, and the gaps in its durability closed.
//!
//! | sled | Here |
//! |---|---|
//! | `flush` ends in `sync_file_range`, which a power cut undoes | an `fdatasync` follows it |
//! | A page past 128 KiB goes to a file of its own, never synced | values are 4 KiB slices |
//! | It reuses a segment once its successor is flushed | long commits sync along the way |
//! | A failed write may wake nobody, if a batch or a second thread is under way | neither is used |
//! | It writes each value some three times, as its page splits | blocks are compressed |

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::store::block::{Block, BlockNumber};
use crate::store::{StoreError, files};

/// A page holds some 17 values.
const SLICE_SIZE: usize = 4 << 10;
/// Slices are counted from here if their block is in LZ4, and from 0 if it is from format 1.
const COMPRESSED: u32 = 1 << 31;
/// A quarter of one of sled's segments.
const MOST_UNSYNCED: usize = 128 << 10;
/// Only the two ends of the journal are ever busy.
const CACHE_SIZE: u64 = 4 << 20;
/// How long sled's threads may take to let go of a database that we have dropped.
const RELEASE_TIME: Duration = Duration::from_secs(5);

pub(super) struct Database {
    sled: sled::Db,
    log: File,
    path: PathBuf,
    unsynced: usize,
}

impl Database {
    /// sled's one data file.
    pub fn file_in(path: &Path) -> PathBuf {
        path.join("db")
    }

    /// Opens the database in the directory `path`, or makes one.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let log_path = Self::file_in(path);
        if let Ok(mut log) = File::open(&log_path) {
            wait_for_release(&log, path)?;
            remove_unfinished_snapshots(path).map_err(StoreError::at(path))?;
            // After a reboot, one pass in order spares the disk sled's many small reads.
            let _ = io::copy(&mut io::BufReader::with_capacity(1 << 20, &mut log), &mut io::sink());
        }
        let config = sled::Config::new().path(path).cache_capacity(CACHE_SIZE).flush_every_ms(None);
        let sled = config.open().map_err(|error| explain(path, error))?;
        for entry in std::fs::read_dir(path).map_err(StoreError::at(path))? {
            let file = entry.map_err(StoreError::at(path))?.path();
            let mode = Permissions::from_mode(if file.is_dir() { 0o700 } else { 0o600 });
            std::fs::set_permissions(&file, mode).map_err(StoreError::at(&file))?;
            files::sync(&file)?;
        }
        files::sync(path)?;
        let log = File::open(&log_path).map_err(StoreError::at(&log_path))?;
        Ok(Self { sled, log, path: path.into(), unsynced: 0 })
    }

    /// The blocks in a range, in order. One that a crash has torn fails its checksum.
    pub fn blocks(
        &self,
        range: RangeInclusive<BlockNumber>,
    ) -> impl Iterator<Item = Result<Block, StoreError>> {
        let keys = key(*range.start(), 0)..=key(*range.end(), u32::MAX);
        let mut slices =
            self.sled.range(keys).inspect(|slice| self.count_as_read(slice)).peekable();
        std::iter::from_fn(move || {
            let first = slices.next()?.map_err(|error| explain(&self.path, error));
            Some(first.map(|(key, bytes)| {
                let mut block = Block { number: number_of(&key), bytes: bytes.to_vec() };
                while let Some(Ok((_, bytes))) = slices.next_if(|slice| {
                    slice.as_ref().is_ok_and(|(key, _)| number_of(key) == block.number)
                }) {
                    block.bytes.extend_from_slice(&bytes);
                }
                if key.ends_with(&COMPRESSED.to_be_bytes()) {
                    block.bytes = decompress(&block.bytes).unwrap_or_default();
                }
                block
            }))
        })
    }

    pub fn block(&self, number: BlockNumber) -> Result<Option<Block>, StoreError> {
        self.blocks(number..=number).next().transpose()
    }

    /// The highest block below `number`, whole or not.
    pub fn before(&self, number: BlockNumber) -> Result<Option<BlockNumber>, StoreError> {
        let slice = self.sled.get_lt(key(number, 0)).map_err(|error| explain(&self.path, error))?;
        Ok(slice.map(|(key, _)| number_of(&key)))
    }

    /// Returns once the blocks are durable.
    pub fn append(&mut self, blocks: &[Block]) -> Result<(), StoreError> {
        for block in blocks {
            let bytes = lz4_flex::compress_prepend_size(&block.bytes);
            for (index, slice) in (COMPRESSED..).zip(bytes.chunks(SLICE_SIZE)) {
                let inserted = self.sled.insert(key(block.number, index), slice);
                inserted.map_err(|error| explain(&self.path, error))?;
                self.wrote(slice.len())?;
            }
        }
        self.sync()
    }

    /// Deletes the blocks from `from` up to, but without, `to`.
    pub fn delete(&mut self, from: BlockNumber, to: BlockNumber) -> Result<(), StoreError> {
        let keys: sled::Result<Vec<_>> = self.sled.range(key(from, 0)..key(to, 0)).keys().collect();
        for key in keys.map_err(|error| explain(&self.path, error))? {
            let removed = self.sled.remove(key).map_err(|error| explain(&self.path, error))?;
            self.wrote(removed.map_or(0, |slice| slice.len()))?;
        }
        Ok(())
    }

    /// sled trims each of its cache's 256 shards at every 64th lookup there, and a scan makes one
    /// lookup a page. Without more, reading the journal would leave all of it in memory.
    fn count_as_read(&self, slice: &sled::Result<(sled::IVec, sled::IVec)>) {
        let Ok((key, bytes)) = slice else { return };
        for _ in 0..bytes.len().div_ceil(SLICE_SIZE / 2) {
            let _ = self.sled.contains_key(key);
        }
    }

    fn wrote(&mut self, bytes: usize) -> Result<(), StoreError> {
        self.unsynced += bytes;
        if self.unsynced > MOST_UNSYNCED { self.sync() } else { Ok(()) }
    }

    fn sync(&mut self) -> Result<(), StoreError> {
        self.unsynced = 0;
        self.sled.flush().map_err(|error| explain(&self.path, error))?;
        self.log.sync_data().map_err(StoreError::at(&self.path))
    }
}

/// A damaged length must not be believed: LZ4 makes nothing more than 255 times smaller.
fn decompress(bytes: &[u8]) -> Option<Vec<u8>> {
    let (length, rest) = lz4_flex::block::uncompressed_size(bytes).ok()?;
    (length / 255 <= rest.len()).then(|| lz4_flex::decompress(rest, length).ok())?
}

/// sled writes a snapshot as it opens. If a crash or a full disk cuts that short, it takes the
/// remains for its newest snapshot the next time, and refuses a database that is sound.
fn remove_unfinished_snapshots(path: &Path) -> io::Result<()> {
    for entry in std::fs::read_dir(path)? {
        let file = entry?.path();
        if file.extension().is_some_and(|extension| extension == "generating") {
            std::fs::remove_file(file)?;
        }
    }
    Ok(())
}

/// sled locks its log too, and reports a held lock like any other failure.
fn wait_for_release(log: &File, path: &Path) -> Result<(), StoreError> {
    let started = Instant::now();
    while log.try_lock().is_err() {
        if started.elapsed() > RELEASE_TIME {
            return Err(StoreError::Held(path.into()));
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    log.unlock().map_err(StoreError::at(path))
}

fn key(number: BlockNumber, slice: u32) -> Vec<u8> {
    [&number.to_be_bytes()[..], &slice.to_be_bytes()].concat()
}

fn number_of(key: &[u8]) -> BlockNumber {
    key.first_chunk().map_or(0, |number| u64::from_be_bytes(*number))
}

fn explain(path: &Path, error: sled::Error) -> StoreError {
    match error {
        sled::Error::Io(error) if error.kind() != ErrorKind::UnexpectedEof => {
            StoreError::Io { path: path.into(), error: os_error_in(&error).unwrap_or(error) }
        }
        error => StoreError::Damaged(format!("sled cannot read {} ({error})", path.display())),
    }
}

/// An error from one of sled's threads arrives as the `Debug` text of the original.
fn os_error_in(error: &io::Error) -> Option<io::Error> {
    let text = error.to_string();
    let code = text.split_once("Os { code: ")?.1.split(',').next()?.parse().ok()?;
    Some(io::Error::from_raw_os_error(code))
}
