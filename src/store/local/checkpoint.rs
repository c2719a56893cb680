//! Checkpoints: the log's rounds go into sled on a thread of their own, where nobody waits for them.

use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::JoinHandle;

use super::database::Database;
use super::log::Checkpoint;
use crate::store::StoreError;
use crate::store::block::{Block, BlockNumber, Entries};
use crate::store::journal::Journal;
use crate::store::term::PageReply;

/// The least that is cleaned, when anything is.
const CLEANING_STRIDE: usize = 32 << 10;
/// How much a backup reads between two checkpoints: more than one adds, so that it catches up.
const PAGE_SIZE: usize = 8 << 20;

enum Job {
    Store(Checkpoint),
    Page { after: BlockNumber, reply: PageReply },
}

/// Dropping it finishes the checkpoint under way, and closes the database.
pub(super) struct Checkpointer {
    jobs: Sender<Job>,
    /// For each checkpoint, its last block.
    outcomes: Receiver<Result<BlockNumber, StoreError>>,
    /// That of the latest checkpoint, unless it is under way.
    newest: Option<BlockNumber>,
    _thread: Joined,
}

impl Checkpointer {
    pub fn start(database: Database, journal: Journal, path: &Path) -> Result<Self, StoreError> {
        let ((jobs, inbox), (outbox, outcomes)) = (mpsc::channel(), mpsc::channel());
        let newest = Some(journal.newest());
        let writer = Writer { database, journal, stale: 0 };
        let thread = std::thread::Builder::new().name("checkpoint".into());
        let thread = thread.spawn(move || writer.run(inbox, outbox));
        let _thread = Joined(Some(thread.map_err(StoreError::at(path))?));
        Ok(Self { jobs, outcomes, newest, _thread })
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

    /// Replies after the checkpoint under way.
    pub fn page(&self, after: BlockNumber, reply: PageReply) {
        // A reply that is dropped says that the store has closed.
        let _ = self.jobs.send(Job::Page { after, reply });
    }
}

/// sled asserts what it reads, and a panic takes the thread with it.
fn failed() -> StoreError {
    StoreError::Refused("sled has failed during a checkpoint".into())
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
}

impl Writer {
    fn run(mut self, jobs: Receiver<Job>, outcomes: Sender<Result<BlockNumber, StoreError>>) {
        for job in jobs {
            match job {
                Job::Page { after, reply } => drop(reply.send(self.page(after))),
                Job::Store(checkpoint) => {
                    let outcome = self.store(&checkpoint);
                    let has_failed = outcome.is_err();
                    if outcomes.send(outcome).is_err() || has_failed {
                        return;
                    }
                }
            }
        }
    }

    fn store(&mut self, checkpoint: &Checkpoint) -> Result<BlockNumber, StoreError> {
        let entries: Vec<_> = Entries(&checkpoint.entries).collect();
        let old = match self.journal.to_clean(&entries, CLEANING_STRIDE) {
            Some(range) => self.database.blocks(range).collect::<Result<_, _>>()?,
            None => Vec::new(),
        };
        self.journal.skip_past(checkpoint.round.checkpoint());
        let commit = self.journal.commit(&entries, &old)?;
        self.database.append(&commit.blocks)?;
        self.database.delete(std::mem::replace(&mut self.stale, commit.oldest), commit.oldest)?;
        Ok(commit.newest())
    }

    /// Some blocks above `after`, and whether they reach the end of the journal.
    fn page(&self, after: BlockNumber) -> Result<(Vec<Block>, bool), StoreError> {
        let (mut blocks, mut size) = (Vec::new(), 0);
        for block in self.database.blocks(after + 1..=BlockNumber::MAX) {
            if size > PAGE_SIZE {
                return Ok((blocks, false));
            }
            let block = block?;
            size += block.bytes.len();
            blocks.push(block);
        }
        Ok((blocks, true))
    }
}
