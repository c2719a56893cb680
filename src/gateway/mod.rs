//! The loop that joins the protocol logic to sockets, the clock and the store.
//!
//! ```text
//! socket -> event -> Node -> changes -> store -> effects -> socket
//! ```
//!
//! One task owns all of it, so there are no locks. It serves in *terms*: a term begins when the
//! store hands over its records, and ends if a commit fails or another node takes the lead. Memory
//! may then be ahead of the disk, so the node is thrown away and the next term reads it afresh.

mod check_key;
mod clock;
mod commit;
mod control;
mod jobs;
mod metrics;
mod open;
mod pulse;
mod release;
mod reload;
mod staging;
mod term;
mod terms;

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use anyhow::Context;
use sipinx_config::Config;
use sipinx_mappings::{Event, User};
use tokio::sync::{mpsc, watch};
use tokio::time::{MissedTickBehavior, interval};

use self::control::Job;
pub use self::control::{Control, Health, Unavailable, View};
pub use self::metrics::Metrics;
use self::pulse::PULSE_INTERVAL;
pub use self::staging::PendingUsers;
use self::term::Term;
pub use self::term::dry_run;
use crate::front::Endpoint;
use crate::link::Links;
use crate::store::{Stall, Store, StoreEvent};
use crate::timer::Timer;

/// The gateway, with its store open and its SIP sockets bound.
pub struct Gateway {
    store: Store,
    /// None for a command that works on a stopped gateway's store: nothing reaches a network.
    endpoint: Option<Endpoint>,
    term: Option<Term>,
    /// The configuration file's users, while no term's node holds them.
    users: Vec<User>,
    control: Control,
    jobs: mpsc::Receiver<Job>,
    config: watch::Sender<Arc<Config>>,
    health: watch::Sender<Health>,
    /// As of the last pulse.
    stall: Option<Stall>,
}

/// Why the loop woke.
#[expect(clippy::large_enum_variant, reason = "it is served at once, and never queued")]
enum Wake {
    Event(Event),
    Store(StoreEvent),
    Job(Job),
    Timer,
    Pulse,
    Stop,
}

impl Gateway {
    /// Serves until `stop`, finishes the commits in hand and closes the store.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let served = self.serve(stop).await;
        let progress = self.store.progress().clone();
        progress.loop_ended();
        let close = async {
            self.finish_commits().await;
            self.end_term("the gateway is stopping".into());
            self.store.close().await;
        };
        progress.unless_stalled(close).await.context("the store was not closed")?;
        served
    }

    async fn serve(&mut self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let mut stop = pin!(stop);
        let mut timer = Timer::new();
        let mut pulse = interval(PULSE_INTERVAL);
        pulse.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let due = self.term.as_ref().and_then(Term::next_wake);
            let (users, links) = match &mut self.term {
                Some(term) => (Some(term.node.users()), term.links.as_mut()),
                None => (None, None),
            };
            let wake = tokio::select! {
                event = or_never(self.endpoint.as_mut().map(|sip| sip.next(users))) => {
                    Wake::Event(Event::Sip(event))
                }
                event = or_never(links.map(Links::next)) => Wake::Event(event),
                event = self.store.next() => Wake::Store(event),
                Some(job) = self.jobs.recv() => Wake::Job(job),
                () = timer.by(due) => Wake::Timer,
                _ = pulse.tick() => Wake::Pulse,
                () = &mut stop => Wake::Stop,
            };
            let closed = self.endpoint.as_mut().map(Endpoint::take_closed).unwrap_or_default();
            if let Some(term) = self.term.as_mut().filter(|_| !closed.is_empty()) {
                term.on_closed(closed);
            }
            match (wake, &mut self.term) {
                (Wake::Event(event), Some(term)) => {
                    term.handle(event);
                    term.catch_up_with_links();
                }
                (Wake::Timer, Some(term)) => term.wake(),
                (Wake::Event(_) | Wake::Timer, None) => {}
                (Wake::Store(event), _) => self.on_store(event).await?,
                (Wake::Job(job), _) => self.on_job(job).await,
                (Wake::Pulse, _) => self.on_pulse(),
                (Wake::Stop, _) => return Ok(()),
            }
            self.advance();
        }
    }
}

async fn or_never<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => pending().await,
    }
}
