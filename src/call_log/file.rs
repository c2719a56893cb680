//! The file of `calls.records`. A thread of its own writes it, so a disk that is slow or full costs
//! lines, which are counted, and never delays signalling.
//!
//! The file is opened for each batch. So it may be renamed, emptied or removed at any time.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use serde::Serialize;

/// The records that may wait for the disk.
const BACKLOG: usize = 50_000;
/// How long a batch gathers. Meanwhile the sender has no thread to wake.
const GATHERING: Duration = Duration::from_millis(50);
const LAST_WAIT: Duration = Duration::from_secs(2);

type Queued<R> = (Arc<Path>, Arc<R>);

pub(super) struct RecordFile<R = super::Call> {
    /// The thread starts with the first record.
    queue: OnceLock<mpsc::Sender<Queued<R>>>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    waiting: AtomicUsize,
    dropped: Counter,
    error: Mutex<Option<String>>,
}

impl<R> Default for RecordFile<R> {
    fn default() -> Self {
        Self { queue: OnceLock::new(), shared: Arc::default() }
    }
}

impl<R: Serialize + Send + Sync + 'static> RecordFile<R> {
    pub fn append(&self, path: Arc<Path>, record: Arc<R>) {
        let queue = self.queue.get_or_init(|| {
            let ((sender, receiver), shared) = (mpsc::channel(), self.shared.clone());
            let writer = thread::Builder::new().name("records".into());
            if let Err(error) = writer.spawn(move || shared.drain(&receiver)) {
                self.shared.report(Some(format!("no thread could be started: {error}")));
            }
            sender
        });
        let has_room = self.shared.waiting.fetch_add(1, Ordering::Relaxed) < BACKLOG;
        if !has_room || queue.send((path, record)).is_err() {
            self.shared.waiting.fetch_sub(1, Ordering::Relaxed);
            self.shared.dropped.inc();
        }
    }

    pub fn dropped(&self) -> &Counter {
        &self.shared.dropped
    }

    pub fn error(&self) -> Option<String> {
        let is_full = self.shared.waiting.load(Ordering::Relaxed) >= BACKLOG;
        let stuck = is_full.then(|| format!("{BACKLOG} records are waiting for the disk"));
        stuck.or_else(|| self.shared.error().clone())
    }

    pub fn flush(&self) {
        let began = Instant::now();
        while let lines @ 1.. = self.shared.waiting.load(Ordering::Acquire) {
            if began.elapsed() > LAST_WAIT {
                return tracing::error!(lines, "the last records of calls were not written");
            }
            thread::sleep(GATHERING / 10);
        }
    }
}

impl Shared {
    fn drain<R: Serialize>(&self, queue: &mpsc::Receiver<Queued<R>>) {
        while let Ok(first) = queue.recv() {
            thread::sleep(GATHERING);
            let batch: Vec<_> = [first].into_iter().chain(queue.try_iter()).collect();
            for records in batch.chunk_by(|a, b| a.0 == b.0) {
                self.write(records);
            }
            self.waiting.fetch_sub(batch.len(), Ordering::Release);
        }
    }

    fn write<R: Serialize>(&self, records: &[Queued<R>]) {
        let Some((path, _)) = records.first() else { return };
        let mut lines = Vec::new();
        let written = records.iter().try_for_each(|(_, record)| {
            serde_json::to_writer(&mut lines, &**record)?;
            lines.write_all(b"\n")
        });
        let written = written.and_then(|()| append(path, &lines));
        if written.is_err() {
            self.dropped.inc_by(records.len() as u64);
        }
        self.report(written.err().map(|error| format!("{}: {error}", path.display())));
    }

    /// Logs each change, and not each failure.
    fn report(&self, error: Option<String>) {
        let before = std::mem::replace(&mut *self.error(), error.clone());
        match error {
            _ if error == before => {}
            Some(cause) => tracing::error!(cause, "records of calls are being dropped"),
            None => tracing::info!(dropped = self.dropped.get(), "records are written again"),
        }
    }

    fn error(&self) -> MutexGuard<'_, Option<String>> {
        self.error.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// All of the lines or none: half of one would spoil the next as well.
fn append(path: &Path, lines: &[u8]) -> io::Result<()> {
    let mut file = OpenOptions::new().append(true).create(true).mode(0o640).open(path)?;
    let before = file.metadata()?.len();
    // A loss of power may have cut the last line short.
    if before.checked_sub(1).and_then(|last| octet_at(path, last)).is_some_and(|it| it != b'\n') {
        file.write_all(b"\n")?;
    }
    file.write_all(lines).inspect_err(|_| {
        if file.metadata().is_ok_and(|now| now.len() > before) {
            file.set_len(before).ok();
        }
    })
}

fn octet_at(path: &Path, place: u64) -> Option<u8> {
    let mut octet = [0];
    File::open(path).ok()?.read_exact_at(&mut octet, place).ok().map(|()| octet[0])
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn settle(file: &RecordFile<usize>) {
        while file.shared.waiting.load(Ordering::Acquire) > 0 {
            file.flush();
        }
    }

    #[test]
    fn a_file_that_is_renamed_emptied_torn_or_out_of_reach_is_taken_up_again() {
        let folder = tempfile::tempdir().unwrap();
        let (logs, file) = (folder.path().join("logs"), RecordFile::default());
        let path: Arc<Path> = logs.join("calls").into();
        let write = |record| {
            file.append(path.clone(), Arc::new(record));
            settle(&file);
            fs::read_to_string(&path).unwrap_or_default()
        };
        assert_eq!(write(1), "");
        assert!(file.error().unwrap().contains("logs/calls: No such file"));
        fs::create_dir(&logs).unwrap();
        assert_eq!([write(2), write(3)], ["2\n", "2\n3\n"]);
        fs::rename(&path, logs.join("calls.1")).unwrap();
        assert_eq!(write(4), "4\n");
        fs::write(&path, "").unwrap();
        assert_eq!(write(5), "5\n");
        fs::write(&path, "{\"id").unwrap();
        assert_eq!(write(6), "{\"id\n6\n");
        assert_eq!((file.dropped().get(), file.error()), (1, None));
    }

    #[test]
    fn a_file_that_hangs_costs_only_what_the_backlog_cannot_hold() {
        let folder = tempfile::tempdir().unwrap();
        let (path, file): (Arc<Path>, _) =
            (folder.path().join("pipe").into(), RecordFile::default());
        // To open a pipe waits until it has a reader.
        rustix::fs::mkfifoat(rustix::fs::CWD, &*path, 0o600.into()).unwrap();
        (0..BACKLOG + 7).for_each(|record| file.append(path.clone(), Arc::new(record)));
        assert_eq!(file.dropped().get(), 7);
        assert!(file.error().unwrap().contains("waiting for the disk"));

        let pipe = OpenOptions::new().read(true).write(true).open(&path).unwrap();
        let lines = io::BufRead::lines(io::BufReader::new(&pipe)).take(BACKLOG);
        assert!(lines.map(|line| line.unwrap().parse::<usize>().unwrap()).eq(0..BACKLOG));
        settle(&file);
        assert_eq!(file.error(), None);
    }
}
