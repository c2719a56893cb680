//! The background check: are the files on the disk still as we wrote them?
//!
//! Reading through sled would prove little. It answers from its cache, and a start replays parts of
//! its file that no lookup reads. So each segment's checksum is taken as sled writes it, and the
//! disk is compared with that, past the kernel's cache.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::database::{Database, SEGMENT_SIZE};
use super::{DATABASE, FORMAT, LOG, MARKER, log};
use crate::store::block::BlockNumber;
use crate::store::marker::Marker;
use crate::store::{StoreError, files};

/// One segment at each step makes 2 MiB a second.
const STEP_INTERVAL: Duration = Duration::from_millis(250);
const PASS_INTERVAL: Duration = Duration::from_secs(10);
/// sled cuts free segments off its file from another thread, soon after a write.
const SHRINK_TIME: Duration = Duration::from_secs(1);

/// How far the store should reach.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// The last block in sled.
    pub checkpoint: BlockNumber,
    /// The last commit acknowledged since the store was opened, or 0.
    pub acknowledged: BlockNumber,
}

pub(super) struct Scrub {
    store: PathBuf,
    /// sled's data file, by its name and as it was opened.
    path: PathBuf,
    file: File,
    segments: Vec<u32>,
    /// The segment that sled appends to, and its place in sled's log.
    active: Option<(usize, u64)>,
    /// When sled last wrote, unless the file's length has been taken since it settled.
    written: Option<Instant>,
    /// sled's other files, which it writes only as it opens.
    others: Vec<(PathBuf, u32)>,
    /// The segment to check next. After the last come the other files.
    next: usize,
    due: Instant,
}

impl Scrub {
    /// Takes the files as they are, which recovery has just found sound.
    pub fn new(store: &Path) -> Result<Self, StoreError> {
        let sled = store.join(DATABASE);
        let path = Database::file_in(&sled);
        let file = File::open(&path).map_err(StoreError::at(&path))?;
        let sum = |path: PathBuf| {
            let sum = crc32fast::hash(&std::fs::read(&path).map_err(StoreError::at(&path))?);
            Ok((path, sum))
        };
        let others = Database::metadata_in(&sled)?.into_iter().map(sum);
        let mut scrub = Self {
            store: store.into(),
            path,
            file,
            segments: Vec::new(),
            active: None,
            written: None,
            others: others.collect::<Result<_, StoreError>>()?,
            next: 0,
            due: Instant::now() + PASS_INTERVAL,
        };
        scrub.after_write()?;
        Ok(scrub)
    }

    /// The active segment is about to get a new checksum, which must not cover up damage.
    pub fn before_write(&self) -> Result<(), StoreError> {
        let Some((index, _)) = self.active else { return Ok(()) };
        let bytes = self.cached(index).map_err(StoreError::at(&self.path))?;
        self.compare(index, bytes)
    }

    /// Takes the checksums of what sled has written: the segment that was active, and later ones.
    pub fn after_write(&mut self) -> Result<(), StoreError> {
        self.written = Some(Instant::now());
        self.take_checksums().map_err(StoreError::at(&self.path))
    }

    fn take_checksums(&mut self) -> io::Result<()> {
        let (count, before) = (self.count()?, self.active);
        self.segments.truncate(count);
        for index in 0..count {
            let mut header = [0; 20];
            self.file.read_at(&mut header, offset_of(index))?;
            let place = Database::place_of_segment(&header);
            let is_written = place.is_some() && place >= before.map(|(_, place)| place);
            if is_written || index == self.segments.len() {
                let sum = checksum(self.cached(index)?);
                match self.segments.get_mut(index) {
                    Some(former) => *former = sum,
                    None => self.segments.push(sum),
                }
            }
            if place > self.active.map(|(_, place)| place) {
                self.active = place.map(|place| (index, place));
            }
        }
        Ok(())
    }

    /// When [`Self::step`] should next be called.
    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn step(&mut self, reach: Reach) -> Result<(), StoreError> {
        let (index, is_last) = (self.next, self.next >= self.segments.len());
        self.next = if is_last { 0 } else { index + 1 };
        self.due = Instant::now() + if is_last { PASS_INTERVAL } else { STEP_INTERVAL };
        if is_last { self.check_the_rest(reach) } else { self.check_segment(index) }
    }

    /// A whole pass with no pause.
    pub fn pass(&mut self, reach: Reach) -> Result<(), StoreError> {
        (0..self.segments.len()).try_for_each(|index| self.check_segment(index))?;
        self.check_the_rest(reach)
    }

    fn check_segment(&self, index: usize) -> Result<(), StoreError> {
        let bytes = files::read_uncached(&self.path, offset_of(index), SEGMENT_SIZE);
        let bytes = bytes.map_err(unreadable(&self.path))?;
        let may_be_free = self.written.is_some() && self.active.is_none_or(|it| it.0 != index);
        if bytes.is_empty() && may_be_free { Ok(()) } else { self.compare(index, bytes) }
    }

    fn check_the_rest(&mut self, reach: Reach) -> Result<(), StoreError> {
        let named = self.path.metadata().map_err(unreadable(&self.path))?;
        let opened = self.file.metadata().map_err(unreadable(&self.path))?;
        if named.ino() != opened.ino() {
            return Err(altered(&self.path));
        }
        if self.written.take_if(|at| at.elapsed() > SHRINK_TIME).is_some() {
            self.segments.truncate(self.count().map_err(unreadable(&self.path))?);
        }
        for (path, sum) in &self.others {
            let read =
                path.metadata().and_then(|it| files::read_uncached(path, 0, it.len() as usize));
            if crc32fast::hash(&read.map_err(unreadable(path))?) != *sum {
                return Err(altered(path));
            }
        }
        let path = self.store.join(LOG);
        let logged = files::read_uncached(&path, 0, log::SIZE).map_err(unreadable(&path))?;
        if !log::reaches(&logged, reach.checkpoint, reach.acknowledged) {
            return Err(altered(&path));
        }
        // Twice, because a commit may be writing it.
        self.check_marker(reach).or_else(|_| self.check_marker(reach))
    }

    fn check_marker(&self, reach: Reach) -> Result<(), StoreError> {
        let path = self.store.join(MARKER);
        match Marker::read(&path, FORMAT) {
            Ok(Some(mark)) if mark.format == FORMAT && mark.block >= reach.acknowledged => Ok(()),
            Err(StoreError::Io { error, .. }) => Err(unreadable(&path)(error)),
            _ => Err(altered(&path)),
        }
    }

    fn compare(&self, index: usize, bytes: Vec<u8>) -> Result<(), StoreError> {
        let is_same = self.segments.get(index) == Some(&checksum(bytes));
        if is_same { Ok(()) } else { Err(altered(&self.path)) }
    }

    fn count(&self) -> io::Result<usize> {
        Ok(self.file.metadata()?.len().div_ceil(SEGMENT_SIZE as u64) as usize)
    }

    fn cached(&self, index: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; SEGMENT_SIZE];
        self.file.read_at(&mut bytes, offset_of(index))?;
        Ok(bytes)
    }
}

fn offset_of(index: usize) -> u64 {
    index as u64 * SEGMENT_SIZE as u64
}

/// The file's last segment may be short, and reads as if filled with zeros once another follows.
fn checksum(mut segment: Vec<u8>) -> u32 {
    segment.resize(SEGMENT_SIZE, 0);
    crc32fast::hash(&segment)
}

fn altered(path: &Path) -> StoreError {
    StoreError::damaged(format!("{} is not as it was written", path.display()))
}

/// A lost file or a bad sector is damage. A lack of descriptors, say, is not.
fn unreadable(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |error| {
        if error.kind() == ErrorKind::NotFound || Errno::from_io_error(&error) == Some(Errno::IO) {
            return StoreError::damaged(format!("{} cannot be read ({error})", path.display()));
        }
        StoreError::at(path)(error)
    }
}
