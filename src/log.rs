//! The running gateway's log. A thread of its own writes it, so a reader that is slow or gone
//! costs lines, which are counted, and never delays signalling.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sipinx_config::{Config, LogFormat};
use tracing_subscriber::EnvFilter;

/// The bytes that may wait for the reader.
const BACKLOG: usize = 1 << 20;
/// Room beyond that for warnings, errors and audit lines, which a flood of others must not push out.
const RESERVE: usize = 256 << 10;
/// How long an audit line is waited for, unless more than so many bytes are ahead of it.
const AUDIT_WAIT: Duration = Duration::from_millis(250);
const AUDIT_BACKLOG: usize = 4 << 10;
const LAST_WAIT: Duration = Duration::from_secs(2);

static DROPPED: AtomicU64 = AtomicU64::new(0);

/// The lines that were lost since the start, because standard error did not take them.
pub fn dropped_lines() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

/// Dropping it gives the last lines a moment to be written.
pub struct Log(Arc<Queue>);

/// `RUST_LOG` overrides `log.level`, and can name modules.
pub fn start(config: &Config) -> io::Result<Log> {
    // A descriptor of its own, so that a blocked write holds no lock that a panic would need.
    let stderr = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    let (queue, is_terminal) = (Arc::<Queue>::default(), stderr.is_terminal());
    let reader = queue.clone();
    std::thread::Builder::new().name("log".into()).spawn(move || reader.drain_to(stderr))?;

    let level = || EnvFilter::new(format!("warn,sipinx={}", config.log.level.as_str()));
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| level());
    // Whatever the level, a change leaves its audit line.
    let filter = "sipinx::audit=info".parse().into_iter().fold(filter, EnvFilter::add_directive);
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(Lines(queue.clone()));
    match config.log.format {
        LogFormat::Json => log.json().flatten_event(true).init(),
        LogFormat::Text => log.with_target(false).with_ansi(is_terminal).init(),
    }
    Ok(Log(queue))
}

impl Drop for Log {
    fn drop(&mut self) {
        self.0.wait_until_written(LAST_WAIT);
    }
}

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    queued: Condvar,
    written: Condvar,
}

#[derive(Default)]
struct State {
    waiting: Vec<u8>,
    is_writing: bool,
}

impl Queue {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_until_written(&self, patience: Duration) {
        let is_busy = |state: &mut State| state.is_writing || !state.waiting.is_empty();
        drop(self.written.wait_timeout_while(self.lock(), patience, is_busy));
    }

    fn drain_to(&self, mut out: File) {
        let mut reported = 0;
        loop {
            let state = self.queued.wait_while(self.lock(), |state| state.waiting.is_empty());
            let mut state = state.unwrap_or_else(PoisonError::into_inner);
            let lines = std::mem::take(&mut state.waiting);
            state.is_writing = true;
            drop(state);
            if out.write_all(&lines).is_err() {
                DROPPED.fetch_add(
                    memchr::memchr_iter(b'\n', &lines).count() as u64,
                    Ordering::Relaxed,
                );
            } else if let dropped = dropped_lines()
                && dropped > reported
            {
                tracing::error!(
                    lines = dropped - reported,
                    "log lines were dropped: nobody was reading"
                );
                reported = dropped;
            }
            self.lock().is_writing = false;
            self.written.notify_all();
        }
    }
}

struct Lines(Arc<Queue>);

impl<'a> tracing_subscriber::fmt::MakeWriter<'a> for Lines {
    type Writer = Line<'a>;

    fn make_writer(&'a self) -> Line<'a> {
        Line { queue: &self.0, limit: BACKLOG, waits: false }
    }

    fn make_writer_for(&'a self, line: &tracing::Metadata<'_>) -> Line<'a> {
        let is_audit = line.target() == "sipinx::audit";
        let matters = is_audit || *line.level() <= tracing::Level::WARN;
        let limit = if matters { BACKLOG + RESERVE } else { BACKLOG };
        // A change should be on record before it is answered. The main thread does the signalling.
        let waits = is_audit && std::thread::current().name() != Some("main");
        Line { queue: &self.0, limit, waits }
    }
}

/// Takes one whole line in one write.
struct Line<'a> {
    queue: &'a Queue,
    limit: usize,
    waits: bool,
}

impl Write for Line<'_> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.queue.lock();
        let is_keeping_up = state.waiting.len() < AUDIT_BACKLOG;
        if state.waiting.len() + line.len() > self.limit {
            DROPPED.fetch_add(1, Ordering::Relaxed);
        } else {
            state.waiting.extend_from_slice(line);
            if !state.is_writing {
                self.queue.queued.notify_one();
            }
        }
        drop(state);
        if self.waits && is_keeping_up {
            self.queue.wait_until_written(AUDIT_WAIT);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
