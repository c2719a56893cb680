//! The loop that joins the protocol logic to sockets, the clock and the store.
//!
//! ```text
//! socket -> event -> Node -> changes -> store -> effects -> socket
//! ```
//!
//! One task owns all of it, so there are no locks. It serves in *terms*: a term begins when the
//! store hands over its records, and ends if a commit fails or another node takes the lead. Memory
//! may then be ahead of the disk, so the node is thrown away and the next term reads it afresh.

mod clock;
mod commit;
mod control;
mod metrics;
mod staging;
mod term;

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use anyhow::Context;
use sipinx_config::Config;
use sipinx_mappings::{Effect, Event, User};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use self::commit::Held;
use self::control::Job;
pub use self::control::{Control, Health, Unavailable, View};
pub use self::metrics::Metrics;
pub use self::staging::PendingUsers;
use self::term::Term;
pub use self::term::rehearse;
use crate::front::Endpoint;
use crate::link::Links;
use crate::store::{Records, Store, StoreEvent};
use crate::trace::Tap;

/// Operators' requests that may wait for the loop.
const JOB_QUEUE: usize = 256;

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
}

/// Why the loop woke.
#[expect(clippy::large_enum_variant, reason = "it is served at once, and never queued")]
enum Wake {
    Event(Event),
    Store(StoreEvent),
    Job(Job),
    Timer,
    Stop,
}

impl Gateway {
    /// Opens the store and binds the SIP sockets. Links start with each term.
    pub async fn open(config: Config) -> anyhow::Result<Self> {
        let mut gateway = Self::offline(config)?;
        let (config, tap) = (gateway.control.config(), gateway.control.tap().clone());
        gateway.endpoint = Some(Endpoint::bind(&config, tap).await?);
        Ok(gateway)
    }

    /// Opens only the store, so that commands serve a stopped gateway as they do a running one.
    pub fn offline(mut config: Config) -> anyhow::Result<Self> {
        let store = Store::open(&config)?;
        let users = config.take_users();
        let (job_sender, jobs) = mpsc::channel(JOB_QUEUE);
        let (config, config_receiver) = watch::channel(Arc::new(config));
        let (health, health_receiver) = watch::channel(Health::Starting);
        let control = Control::new(
            job_sender,
            config_receiver,
            health_receiver,
            store.handle(),
            Tap::default(),
        );
        Ok(Self { store, endpoint: None, term: None, users, control, jobs, config, health })
    }

    pub fn control(&self) -> Control {
        self.control.clone()
    }

    /// The SIP side, unless offline.
    pub fn endpoint(&self) -> Option<&Endpoint> {
        self.endpoint.as_ref()
    }

    /// Serves until `stop`, finishes the commits in hand and closes the store.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let served = self.serve(stop).await;
        self.finish_commits().await;
        self.end_term("the gateway is stopping".into());
        self.store.close().await;
        served
    }

    async fn serve(&mut self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let mut stop = pin!(stop);
        let mut timer = pin!(sleep_until(Instant::now()));
        loop {
            // An early wake is harmless, so the timer is moved only forwards or once it has fired.
            let due = self.term.as_ref().and_then(Term::next_wake);
            if let Some(due) = due.filter(|due| *due < timer.deadline() || timer.is_elapsed()) {
                timer.as_mut().reset(due);
            }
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
                () = &mut timer, if due.is_some() => Wake::Timer,
                () = &mut stop => Wake::Stop,
            };
            match (wake, &mut self.term) {
                (Wake::Event(event), Some(term)) => {
                    term.handle(event);
                    term.catch_up_with_links();
                }
                (Wake::Timer, Some(term)) => term.wake(),
                (Wake::Event(_) | Wake::Timer, None) => {}
                (Wake::Store(event), _) => self.on_store(event).await?,
                (Wake::Job(job), _) => self.on_job(job).await,
                (Wake::Stop, _) => return Ok(()),
            }
            self.advance();
        }
    }

    async fn on_store(&mut self, event: StoreEvent) -> anyhow::Result<()> {
        match event {
            StoreEvent::Began(records) => self.begin_term(records).await?,
            StoreEvent::Committed => self.on_committed(),
            StoreEvent::Ended { cause } => {
                if self.control.health().cause() != Some(&cause) {
                    tracing::warn!(cause, "not serving");
                }
                self.end_term(cause);
            }
        }
        Ok(())
    }

    async fn begin_term(&mut self, records: Records) -> anyhow::Result<()> {
        let config = self.control.config();
        let mut term = Term::begin(config.settings(), std::mem::take(&mut self.users), records)
            .context("the store is damaged or from a newer release")?;
        if self.endpoint.is_some() {
            term.start_links(&config, self.control.tap().clone()).await?;
            tracing::info!(users = term.node.users().count(), "ready to serve");
        }
        self.term = Some(term);
        self.health.send_replace(Health::Serving);
        Ok(())
    }

    /// Whatever still waits for the disk is dropped unacknowledged.
    fn end_term(&mut self, cause: String) {
        self.health.send_replace(Health::Refusing { cause });
        if let Some(term) = self.term.take() {
            self.users = term.node.into_configured_users();
        }
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.end_term();
        }
    }

    fn on_committed(&mut self) {
        if let Some(took) = self.term.as_mut().and_then(|term| term.commits.committed()) {
            self.control.metrics().flushed(took);
        }
    }

    /// Starts the next commit, and releases all that no longer waits for one.
    fn advance(&mut self) {
        let Some(term) = &mut self.term else { return };
        term.commits.add(term.node.take_output());
        if term.commits.is_due() {
            self.store.commit(term.start_commit());
        }
        // A leader that was paused past its lease must not even answer from memory.
        while let Some(held) = self.store.is_current().then(|| term.commits.release()).flatten() {
            match (held, &mut self.endpoint, &mut term.links) {
                (Held::Effect(Effect::Sip(effect)), Some(sip), _) => sip.perform(effect),
                (Held::Effect(Effect::Qsig { link, message }), _, Some(links)) => {
                    links.send(&link, message);
                }
                (Held::Effect(Effect::Failure { number, cause }), ..) => {
                    self.control.failures().record_reported(&term.node, number, cause);
                }
                (Held::Effect(Effect::Transaction(ended)), ..) => {
                    self.control.metrics().transaction(&ended);
                }
                (Held::Reply(reply), ..) => reply(),
                (Held::Effect(Effect::Sip(_) | Effect::Qsig { .. }), ..) => {}
            }
        }
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.shed_load(term.commits.is_behind());
        }
    }

    async fn finish_commits(&mut self) {
        while let Some(term) = &mut self.term {
            if term.commits.is_waiting() {
                self.store.commit(term.start_commit());
            } else if !term.commits.in_flight() {
                break;
            }
            match self.store.next().await {
                StoreEvent::Committed => self.on_committed(),
                StoreEvent::Began(_) | StoreEvent::Ended { .. } => return,
            }
            self.advance();
        }
        // Gives the transports' tasks a turn, to write what was just released.
        tokio::task::yield_now().await;
    }

    async fn on_job(&mut self, job: Job) {
        match (job, &mut self.term) {
            (Job::Read(read), Some(term)) => {
                term.node.act(term.clock.now(), |_| {});
                read(&View::new(&term.node, term.links.as_ref()));
            }
            (Job::Act(action), Some(term)) => term.act(action),
            (Job::Write(change, reply), Some(term)) => {
                term.write(change);
                term.commits.hold(Held::Reply(reply));
            }
            (Job::Reload(config, reply), _) => drop(reply.send(self.reload(*config).await)),
            // Dropping the job tells its sender that we are not serving.
            (Job::Read(_) | Job::Act(_) | Job::Write(..), None) => {}
        }
    }

    async fn reload(&mut self, mut config: Config) -> anyhow::Result<()> {
        let running = self.control.config();
        if let Some(key) = fixed_key_changed(&running, &config) {
            anyhow::bail!("{key} changes only with a restart");
        }
        if let Err(error) = self.reload_transports(&config).await {
            self.reload_transports(&running).await.ok();
            return Err(error);
        }
        let users = config.take_users();
        match &mut self.term {
            Some(term) => {
                term.node.act(term.clock.now(), |node| node.reconfigure(config.settings(), users));
            }
            None => self.users = users,
        }
        self.config.send_replace(Arc::new(config));
        Ok(())
    }

    async fn reload_transports(&mut self, config: &Config) -> anyhow::Result<()> {
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.reload(config)?;
        }
        if let Some(links) = self.term.as_mut().and_then(|term| term.links.as_mut()) {
            links.reload(config).await?;
        }
        Ok(())
    }
}

/// The first key that a running gateway cannot change, if `new` changes one.
fn fixed_key_changed(running: &Config, new: &Config) -> Option<&'static str> {
    let admin_address = |config: &Config| config.admin.as_ref().map(|admin| admin.listen);
    [
        ("node.number", running.node.number != new.node.number),
        ("node.data_dir", running.node.data_dir != new.node.data_dir),
        ("sip.listen", running.sip.listen != new.sip.listen),
        ("admin.listen", admin_address(running) != admin_address(new)),
        ("[cluster]", running.cluster != new.cluster),
    ]
    .into_iter()
    .find_map(|(key, changed)| changed.then_some(key))
}

async fn or_never<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => pending().await,
    }
}
