//! Checkpoints: the log's rounds go into sled on a thread of their own, where nobody waits for them.
//! Between them, that thread checks the files.

use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Instant;

use super::database::Database;
use super::log::Checkpoint;
use super::scrub::{Reach, Scrub};
use crate::store::block::{BlockNumber, Entries};
use crate::store::journal::Journal;
use crate::store::replica::Packed;
use crate::store::term::{Request, Shared};
use crate::store::{Damage, StoreError};

/// The least that is cleaned, when anything is.
const CLEANING_STRIDE: usize = 32 << 10;

enum Job {
    Store(Checkpoint),
    /// Check every file now.
    Scrub(Sender<()>),
}

/// What the two threads know of the files.
#[derive(Default)]
struct Condition {
    acknowledged: AtomicU64,
    damage: OnceLock<Damage>,
}

/// Dropping it finishes the checkpoint under way, and closes the database.
pub(super) struct Checkpointer {
    jobs: Sender<Job>,
    /// For each checkpoint, its last block.
    outcomes: Receiver<Result<BlockNumber, StoreError>>,
    /// That of the latest checkpoint, unless it is under way.
    newest: Option<BlockNumber>,
    condition: Arc<Condition>,
    _thread: Joined,
}

impl Checkpointer {
    pub fn start(
        database: Database,
        journal: Journal,
        store: &Path,
        shared: Shared,
    ) -> Result<Self, StoreError> {
        let ((jobs, inbox), (outbox, outcomes)) = (mpsc::channel(), mpsc::channel());
        let (newest, condition) = (Some(journal.newest()), Arc::<Condition>::default());
        let scrub = Scrub::new(store)?;
        let writer =
            Writer { database, journal, stale: 0, scrub, condition: condition.clone(), shared };
        let thread = std::thread::Builder::new().name("checkpoint".into());
        let thread = thread.spawn(move || writer.run(inbox, outbox));
        let _thread = Joined(Some(thread.map_err(StoreError::at(store))?));
        Ok(Self { jobs, outcomes, newest, condition, _thread })
    }

    /// Returns once the checkpoint before this one is durable.
    pub fn begin(&mut self, checkpoint: Checkpoint) -> Result<(), StoreError> {
        self.finish()?;
        self.newest = None;
        self.jobs.send(Job::Store(checkpoint)).map_err(|_| failed())
    }

    /// Returns the last block of the latest checkpoint, once that is durable.
    pub fn finish(&mut self) -> Result<BlockNumber, StoreError> {
        match self.newest {
            Some(newest) => Ok(newest),
            None => Ok(*self.newest.insert(self.outcomes.recv().map_err(|_| failed())??)),
        }
    }

    /// Fails if a checkpoint has, and never waits.
    pub fn check(&mut self) -> Result<(), StoreError> {
        match self.outcomes.try_recv() {
            Ok(outcome) => self.newest = Some(outcome?),
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => return Err(failed()),
        }
        Ok(())
    }

    /// The log and the marker have reached this commit.
    pub fn acknowledge(&self, commit: BlockNumber) {
        self.condition.acknowledged.store(commit, Ordering::Release);
    }

    /// Checks every file now, and returns when that is done.
    pub fn scrub(&self) {
        let (done, ended) = mpsc::channel();
        let _ = self.jobs.send(Job::Scrub(done));
        let _ = ended.recv();
    }

    /// The first damage that was found.
    pub fn damage(&self) -> Option<Damage> {
        self.condition.damage.get().cloned()
    }
}

/// sled asserts what it reads, and a panic takes the thread with it.
fn failed() -> StoreError {
    StoreError::damaged("sled has failed during a checkpoint".into())
}

struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

struct Writer {
    database: Database,
    journal: Journal,
    /// No block before this one is left in sled.
    stale: BlockNumber,
    scrub: Scrub,
    condition: Arc<Condition>,
    shared: Shared,
}

impl Writer {
    fn run(mut self, jobs: Receiver<Job>, outcomes: Sender<Result<BlockNumber, StoreError>>) {
        loop {
            match jobs.recv_timeout(self.scrub.due().saturating_duration_since(Instant::now())) {
                Ok(Job::Store(checkpoint)) => {
                    let outcome = self.store(&checkpoint);
                    self.report(outcome.as_ref().err());
                    let has_failed = outcome.is_err();
                    if outcomes.send(outcome).is_err() || has_failed {
                        return;
                    }
                }
                Ok(Job::Scrub(_done)) => {
                    let outcome = self.scrub.pass(self.reach());
                    self.report(outcome.as_ref().err());
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if self.scrub.due() <= Instant::now() {
                let outcome = self.scrub.step(self.reach());
                self.report(outcome.as_ref().err());
            }
        }
    }

    fn store(&mut self, checkpoint: &Checkpoint) -> Result<BlockNumber, StoreError> {
        let entries: Vec<_> = Entries(&checkpoint.entries).collect();
        let old = self.journal.to_clean(&entries, CLEANING_STRIDE);
        let old = old.map(|range| self.shared.memory.blocks(range)).unwrap_or_default();
        self.journal.skip_past(checkpoint.round.checkpoint());
        let commit = self.journal.commit(&entries, &old)?;
        let blocks: Vec<_> = commit.blocks.iter().filter_map(Packed::new).collect();

        self.scrub.before_write()?;
        self.database.append(&blocks)?;
        self.shared.memory.add(blocks);
        self.database.delete(std::mem::replace(&mut self.stale, commit.oldest), commit.oldest)?;
        self.scrub.after_write()?;
        Ok(commit.newest())
    }

    fn reach(&self) -> Reach {
        let acknowledged = self.condition.acknowledged.load(Ordering::Acquire);
        Reach { checkpoint: self.journal.newest(), acknowledged }
    }

    fn report(&self, error: Option<&StoreError>) {
        if let Some(StoreError::Damaged(damage)) = error {
            self.condition.damage.get_or_init(|| damage.clone());
            self.shared.send(Request::Repair);
        }
    }
}
