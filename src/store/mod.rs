//! The databases, made durable: on sled for one gateway, in etcd for a cluster.
//!
//! The node keeps every record in memory, so a [`Store`] is read once, when a *term* of service
//! begins, and from then on only takes commits. Both databases hold the same `journal`.

mod alerts;
mod backup;
mod block;
mod error;
mod etcd;
mod files;
mod handle;
mod journal;
mod local;
mod marker;
mod memory;
pub mod offline;
mod progress;
mod records;
mod replica;
mod term;

use std::time::Duration;

use sipinx_config::Config;
use sipinx_mappings::Change;
use tokio::sync::mpsc;

pub use self::alerts::{Alert, AlertKind};
pub use self::backup::{Backup, BackupError};
pub use self::error::{Damage, StoreError};
pub use self::etcd::{ClusterStatus, Member, Refusal};
pub use self::handle::StoreHandle;
pub use self::local::Repair;
pub use self::progress::{Progress, STALL_TIME, Stall};
pub use self::records::Records;
use self::term::{Reporter, Request, Shared, Term};

/// The version of the records, of a backup and of a cluster in etcd. `local` has one of its own.
const FORMAT: u32 = 1;

#[derive(Debug)]
pub enum StoreEvent {
    /// A term has begun, with these records.
    Began(Records),
    /// The commit in flight is durable.
    Committed,
    /// The term is over, or none can begin. A commit in flight is stored whole or not at all.
    Ended { cause: String },
}

/// The gateway's end of a store, which works on a thread of its own.
pub struct Store {
    handle: StoreHandle,
    events: mpsc::UnboundedReceiver<(Term, StoreEvent)>,
    /// The term of the latest event given out.
    term: Term,
    stopped: bool,
}

impl Store {
    /// Takes the data directory. A store on sled is read here, and refused if it is damaged,
    /// from a newer release or held by another process.
    pub fn open(config: &Config) -> Result<Self, StoreError> {
        let data_dir = &config.node.data_dir;
        let lock = files::Lock::take(data_dir)?;
        let (requests, inbox) = mpsc::unbounded_channel();
        let (outbox, events) = mpsc::unbounded_channel();
        let progress = match &config.cluster {
            None => {
                Progress::new(&format!("the disk that holds {}", data_dir.display()), STALL_TIME)
            }
            // The lease is chosen to outlast an election among etcd's members, and so must a write.
            Some(cluster) => Progress::new("etcd", Duration::from_secs(cluster.lease.into())),
        };
        let shared = Shared::new(requests, progress);
        let reporter = Reporter::new(outbox.clone(), shared.validity.clone());
        let work: Box<dyn FnOnce() + Send> = match &config.cluster {
            None => Box::new(local::start(data_dir, shared.clone(), reporter, inbox)?),
            Some(cluster) => {
                Box::new(etcd::start(cluster, data_dir, shared.clone(), reporter, inbox))
            }
        };
        let thread = std::thread::Builder::new().name("store".into()).spawn(move || {
            work();
            // In this order: `close` takes the end of the events to mean that all is let go.
            drop(lock);
            drop(outbox);
        });
        thread.map_err(StoreError::at(data_dir))?;
        let handle = StoreHandle { shared, etcd: config.cluster.as_ref().map(etcd::Etcd::new) };
        Ok(Self { handle, events, term: Term::default(), stopped: false })
    }

    /// For a command: the first term's records, or at once why there is none, such as that
    /// another node is active or that etcd is down.
    pub async fn begin(&mut self) -> Result<Records, StoreError> {
        loop {
            match self.next().await {
                StoreEvent::Began(records) => return Ok(records),
                StoreEvent::Ended { cause } => return Err(StoreError::Refused(cause)),
                StoreEvent::Committed => {}
            }
        }
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> StoreEvent {
        let event = self.events.recv().await;
        self.progress().answered();
        match event {
            Some((term, event)) => {
                self.term = term;
                event
            }
            None if std::mem::replace(&mut self.stopped, true) => std::future::pending().await,
            None => StoreEvent::Ended { cause: "the store has failed: restart sipinx".into() },
        }
    }

    /// Stores `changes`, in order and all or none. The next event is `Committed` or `Ended`;
    /// wait for it before committing again.
    pub fn commit(&self, changes: Vec<Change>) {
        self.progress().requested();
        self.handle.shared.send(Request::Commit(self.term, changes));
    }

    /// False once the term may be over, even if `Ended` has yet to come. Ask before sending what
    /// needed no commit: a node that was paused past its lease must not answer from memory.
    pub fn is_current(&self) -> bool {
        self.handle.shared.validity.term() == Some(self.term)
    }

    pub fn progress(&self) -> &Progress {
        self.handle.progress()
    }

    pub fn handle(&self) -> StoreHandle {
        self.handle.clone()
    }

    /// Finishes the commit in flight, gives up leadership and lets go of the data directory.
    pub async fn close(mut self) {
        self.handle.shared.send(Request::Close);
        while self.events.recv().await.is_some() {}
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.handle.shared.send(Request::Close);
    }
}
