//! What passes between a [`Store`](super::Store) and the thread that does its work.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use sipinx_mappings::Change;
use tokio::sync::{mpsc, watch};

use super::alerts::Alerts;
use super::memory::Memory;
use super::{Progress, Records, StoreEvent};

/// Counts terms, so that a commit sent as one term ended cannot land in the next.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Term(u64);

pub(super) enum Request {
    Commit(Term, Vec<Change>),
    /// The background check has found damage.
    Repair,
    Close,
}

/// What the store's threads and its handles have in common.
#[derive(Clone)]
pub(super) struct Shared {
    requests: mpsc::UnboundedSender<Request>,
    pub validity: Validity,
    pub progress: Progress,
    pub alerts: Alerts,
    pub memory: Memory,
}

impl Shared {
    pub fn new(requests: mpsc::UnboundedSender<Request>, progress: Progress) -> Self {
        let (validity, alerts, memory) = Default::default();
        Self { requests, validity, progress, alerts, memory }
    }

    /// If the thread has gone, the end of its events says so.
    pub fn send(&self, request: Request) {
        let _ = self.requests.send(request);
    }
}

/// The term under way, shared so that its end is known at once.
#[derive(Clone, Default)]
pub(super) struct Validity(Arc<Mutex<Option<(Term, Expiry)>>>);

/// In a cluster, until when the lease is sure to hold.
type Expiry = Option<watch::Receiver<Instant>>;

impl Validity {
    /// The term that is sure to be under way.
    pub fn term(&self) -> Option<Term> {
        let current = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (term, expiry) = current.as_ref()?;
        expiry.as_ref().is_none_or(|at| Instant::now() < *at.borrow()).then_some(*term)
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
