//! What passes between a [`Store`](super::Store) and the thread that does its work.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use sipinx_mappings::Change;
use tokio::sync::{mpsc, oneshot, watch};

use super::block::{Block, BlockNumber};
use super::{Records, StoreError, StoreEvent};

/// Counts terms, so that a commit sent as one term ended cannot land in the next.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Term(u64);

pub(super) enum Request {
    Commit(Term, Vec<Change>),
    Page { after: BlockNumber, reply: PageReply },
    Close,
}

/// Takes some blocks, and whether they are the last.
pub(super) type PageReply = oneshot::Sender<Result<(Vec<Block>, bool), StoreError>>;

/// The term under way, shared so that its end is known at once.
#[derive(Clone, Default)]
pub(super) struct Validity(Arc<Mutex<Option<(Term, Expiry)>>>);

/// In a cluster, until when the lease is sure to hold.
type Expiry = Option<watch::Receiver<Instant>>;

impl Validity {
    pub fn covers(&self, term: Term) -> bool {
        let current = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        current.as_ref().is_some_and(|(current, expiry)| {
            *current == term && expiry.as_ref().is_none_or(|at| Instant::now() < *at.borrow())
        })
    }

    fn set(&self, term: Option<(Term, Expiry)>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = term;
    }
}

/// The working thread's end of the events.
pub(super) struct Reporter {
    events: mpsc::UnboundedSender<(Term, StoreEvent)>,
    validity: Validity,
    term: Term,
    /// Why there is no term, as last reported.
    cause: Option<String>,
}

impl Reporter {
    pub fn new(events: mpsc::UnboundedSender<(Term, StoreEvent)>, validity: Validity) -> Self {
        Self { events, validity, term: Term::default(), cause: None }
    }

    pub fn began(&mut self, records: Records, expiry: Expiry) -> Term {
        self.term.0 += 1;
        self.cause = None;
        self.validity.set(Some((self.term, expiry)));
        self.send(StoreEvent::Began(records));
        self.term
    }

    pub fn committed(&self) {
        self.send(StoreEvent::Committed);
    }

    /// A cause that still holds is not told again.
    pub fn ended(&mut self, cause: String) {
        self.validity.set(None);
        if self.cause.as_ref() != Some(&cause) {
            self.cause = Some(cause.clone());
            self.send(StoreEvent::Ended { cause });
        }
    }

    fn send(&self, event: StoreEvent) {
        // Nobody listens to a store that is closing.
        let _ = self.events.send((self.term, event));
    }
}
