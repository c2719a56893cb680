//! The loop that joins the protocol logic to sockets, the clock and the store.
//!
//! ```text
//! socket -> event -> Node -> changes -> store -> effects -> socket
//! ```
//!
//! One task owns all of it, so there are no locks. It serves in *terms*: a term begins when the
//! store hands over its records, and ends if a commit fails or another node takes the lead. Memory
//! may then be ahead of the disk, so the node is thrown away and the next term reads it afresh.

mod calls;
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
use sipinx_mappings::{User, Users};
use tokio::sync::{mpsc, watch};
use tokio::time::{MissedTickBehavior, interval};

pub use self::calls::clear_for_a_stop;
use self::control::Job;
pub use self::control::{Control, Health, Unavailable, View};
pub use self::metrics::Metrics;
use self::pulse::PULSE_INTERVAL;
pub use self::staging::PendingUsers;
use self::term::Term;
pub use self::term::dry_run;
use crate::front::Endpoint;
use crate::input::Input;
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
    /// A term that has ended, for as long as its calls go on.
    ended: Option<Term>,
    /// In a cluster, when it must have let go of its links.
    let_go_at: Option<tokio::time::Instant>,
    /// Who may make an emergency call while there is no term.
    emergency_callers: Option<Users>,
    stopping: calls::Stopping,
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
    Input(Input),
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
            let (is_serving, stop_by) = (self.term.is_some(), self.stopping.deadline());
            let term = self.term.as_mut().or(self.ended.as_mut());
            let due = term.as_deref().and_then(Term::next_wake).into_iter().chain(stop_by).min();
            let (node, links) = match term {
                Some(term) => (Some(&term.node), term.links.as_mut()),
                None => (None, None),
            };
            let users = node.filter(|_| is_serving).map(|node| node.users());
            let callers = self.emergency_callers.as_ref();
            let phones = self.endpoint.as_mut().map(|sip| sip.next_input(users, node, callers));
            let wake = tokio::select! {
                input = or_never(phones) => Wake::Input(input),
                input = or_never(links.map(Links::next_input)) => Wake::Input(input),
                event = self.store.next() => Wake::Store(event),
                Some(job) = self.jobs.recv() => Wake::Job(job),
                () = timer.by(due) => Wake::Timer,
                _ = pulse.tick() => Wake::Pulse,
                () = &mut stop, if stop_by.is_none() => Wake::Stop,
            };
            let closed = self.endpoint.as_mut().map(Endpoint::take_closed).unwrap_or_default();
            if let Some(term) = self.term.as_mut().filter(|_| !closed.is_empty()) {
                term.on_closed(closed);
            }
            let is_asked_to_stop = matches!(wake, Wake::Stop);
            match (wake, self.term.as_mut().or(self.ended.as_mut())) {
                (Wake::Input(input), Some(term)) => {
                    term.take(input);
                    term.catch_up_with_links();
                }
                (Wake::Timer, Some(term)) => term.wake(),
                (Wake::Input(_) | Wake::Timer, None) | (Wake::Stop, _) => {}
                (Wake::Store(event), _) => self.on_store(event).await?,
                (Wake::Job(job), _) => self.on_job(job).await,
                (Wake::Pulse, _) => self.on_pulse(),
            }
            self.release_calls();
            self.advance();
            if (is_asked_to_stop || stop_by.is_some()) && self.may_stop(is_asked_to_stop) {
                return Ok(());
            }
        }
    }
}

async fn or_never<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => pending().await,
    }
}
