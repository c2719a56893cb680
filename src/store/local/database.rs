//! Blocks in sled 0.34, and the gaps in its durability closed.
//!
//! | sled | Here |
//! |---|---|
//! | `flush` ends in `sync_file_range`, which a power cut undoes | an `fdatasync` follows it |
//! | A page past 128 KiB goes to a file of its own, never synced | values are 4 KiB slices |
//! | It reuses a segment once its successor is flushed | a sync follows each segment |
//! | A failed write may wake nobody, if a batch or a second thread is under way | neither is used |
//! | It writes each value some three times, as its page splits | blocks are compressed |

use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::store::block::{Block, BlockNumber};
use crate::store::replica::{Packed, unpack};
use crate::store::{StoreError, files};

/// A page holds some 17 values. With sled's count of references, each takes 4 KiB of memory.
const SLICE_SIZE: usize = (4 << 10) - 8;
/// Slices are counted from here if their block is in LZ4, and from 0 if it is from format 1.
const COMPRESSED: u32 = 1 << 31;
/// sled writes its file, and reuses it, a segment at a time.
pub(super) const SEGMENT_SIZE: usize = 512 << 10;
/// One insertion or removal may rewrite whole pages, so it is these that are counted, not their
/// bytes. So many of them write well under a segment.
const MOST_UNSYNCED: usize = 16;
/// Only the two ends of the journal are ever busy.
const CACHE_SIZE: u64 = 4 << 20;
/// How long sled's threads may take to let go of a database that we have dropped.
const RELEASE_TIME: Duration = Duration::from_secs(5);

pub(super) struct Database {
    sled: sled::Db,
    log: File,
    path: PathBuf,
    /// Insertions and removals since the last sync.
    unsynced: usize,
    /// How far sled had written then.
    synced: i64,
}

/// A block, and the LZ4 that it was stored in, unless it is from format 1.
type Stored = (Block, Option<Vec<u8>>);

impl Database {
    /// sled's one data file.
    pub fn file_in(path: &Path) -> PathBuf {
        path.join("db")
    }

    /// sled's settings and its snapshot: files that it can make again from the data file.
    pub fn metadata_in(path: &Path) -> Result<Vec<PathBuf>, StoreError> {
        let mut files = Vec::new();
        for entry in std::fs::read_dir(path).map_err(StoreError::at(path))? {
            let entry = entry.map_err(StoreError::at(path))?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if name == "conf" || (name.starts_with("snap.") && !name.ends_with(".generating")) {
                files.push(entry.path());
            }
        }
        Ok(files)
    }

    /// Each ends with a checksum. That of a snapshot leaves out the length before it.
    pub fn is_sound_metadata(path: &Path, bytes: &[u8]) -> bool {
        let trailer = if path.ends_with("conf") { 4 } else { 12 };
        let covered = &bytes[..bytes.len().saturating_sub(trailer)];
        !covered.is_empty() && bytes.ends_with(&crc32fast::hash(covered).to_le_bytes())
    }

    /// A segment's place in sled's log, which rises each time that one is begun, if its header
    /// is sound.
    pub fn place_of_segment(header: &[u8; 20]) -> Option<u64> {
        let (crc, rest) = header.split_first_chunk()?;
        let place = u64::from_le_bytes(*rest.first_chunk()?) ^ (u64::MAX >> 1);
        (u32::from_le_bytes(*crc) == !crc32fast::hash(rest)).then_some(place)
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
        let sled =
            config.segment_size(SEGMENT_SIZE).open().map_err(|error| explain(path, error))?;
        sled.flush().map_err(|error| explain(path, error))?;
        for entry in std::fs::read_dir(path).map_err(StoreError::at(path))? {
            let file = entry.map_err(StoreError::at(path))?.path();
            let mode = Permissions::from_mode(if file.is_dir() { 0o700 } else { 0o600 });
            std::fs::set_permissions(&file, mode).map_err(StoreError::at(&file))?;
            files::sync(&file)?;
        }
        files::sync(path)?;
        let log = File::open(&log_path).map_err(StoreError::at(&log_path))?;
        Ok(Self { synced: written_by(&sled), sled, log, path: path.into(), unsynced: 0 })
    }

    /// One that a crash has torn fails its checksum.
    pub fn block(&self, number: BlockNumber) -> Result<Option<Stored>, StoreError> {
        let (mut bytes, mut is_compressed) = (Vec::new(), None);
        for slice in self.sled.range(key(number, 0)..=key(number, u32::MAX)) {
            let (key, slice) = slice.map_err(|error| explain(&self.path, error))?;
            self.count_as_read(&key, &slice);
            is_compressed.get_or_insert(key.ends_with(&COMPRESSED.to_be_bytes()));
            bytes.extend_from_slice(&slice);
        }
        Ok(is_compressed.map(|is_compressed| match is_compressed {
            true => (unpack(number, &bytes), Some(bytes)),
            false => (Block { number, bytes }, None),
        }))
    }

    /// The highest block below `number`, whole or not.
    pub fn before(&self, number: BlockNumber) -> Result<Option<BlockNumber>, StoreError> {
        let slice = self.sled.get_lt(key(number, 0)).map_err(|error| explain(&self.path, error))?;
        Ok(slice.map(|(key, _)| number_of(&key)))
    }

    /// Returns once the blocks are durable.
    pub fn append<'a>(
        &mut self,
        blocks: impl IntoIterator<Item = &'a Packed>,
    ) -> Result<(), StoreError> {
        for block in blocks {
            for (index, slice) in (COMPRESSED..).zip(block.lz4.chunks(SLICE_SIZE)) {
                let inserted = self.sled.insert(key(block.number, index), slice);
                inserted.map_err(|error| explain(&self.path, error))?;
                self.wrote()?;
            }
        }
        self.sync()
    }

    /// Deletes the blocks from `from` up to, but without, `to`.
    pub fn delete(&mut self, from: BlockNumber, to: BlockNumber) -> Result<(), StoreError> {
        let keys: sled::Result<Vec<_>> = self.sled.range(key(from, 0)..key(to, 0)).keys().collect();
        for key in keys.map_err(|error| explain(&self.path, error))? {
            self.sled.remove(key).map_err(|error| explain(&self.path, error))?;
            self.wrote()?;
        }
        self.sync()
    }

    /// sled trims each of its cache's 256 shards at every 64th lookup there, and a scan makes one
    /// lookup a page. Without more, reading the journal would leave all of it in memory.
    fn count_as_read(&self, key: &[u8], slice: &[u8]) {
        for _ in 0..slice.len().div_ceil(SLICE_SIZE / 2) {
            let _ = self.sled.contains_key(key);
        }
    }

    fn wrote(&mut self) -> Result<(), StoreError> {
        self.unsynced += 1;
        let is_due = self.unsynced >= MOST_UNSYNCED || self.has_written_unasked();
        if is_due { self.sync() } else { Ok(()) }
    }

    /// sled writes a segment out when it is full, and then frees those that it replaces.
    fn has_written_unasked(&self) -> bool {
        written_by(&self.sled) != self.synced
    }

    fn sync(&mut self) -> Result<(), StoreError> {
        if std::mem::take(&mut self.unsynced) == 0 {
            return Ok(());
        }
        // The flush may overwrite a freed segment, so what replaced that must be durable first.
        if self.has_written_unasked() {
            self.log.sync_data().map_err(StoreError::at(&self.path))?;
        }
        self.sled.flush().map_err(|error| explain(&self.path, error))?;
        self.synced = written_by(&self.sled);
        self.log.sync_data().map_err(StoreError::at(&self.path))
    }
}

fn written_by(sled: &sled::Db) -> i64 {
    sled.context.pagecache.log.stable_offset()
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
        error => StoreError::damaged(format!("sled cannot read {} ({error})", path.display())),
    }
}

/// An error from one of sled's threads arrives as the `Debug` text of the original.
fn os_error_in(error: &io::Error) -> Option<io::Error> {
    let text = error.to_string();
    let code = text.split_once("Os { code: ")?.1.split(',').next()?.parse().ok()?;
    Some(io::Error::from_raw_os_error(code))
}
