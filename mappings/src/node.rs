//! The exchange: its state, and the way of an event to the service that it is for.

use std::sync::Arc;
use std::time::Duration;

use crate::table::Stored;
use crate::timers::Timers;
use crate::{
    Effect, Event, Output, PisnNumber, RestoreError, Settings, Time, User, Users, mailbox,
    mobility, qsig, sip,
};

/// So that a mass expiry cannot keep the program from its sockets.
const TIMERS_PER_TURN: usize = 512;

/// One exchange of the PISN.
///
/// Make one, [`load`](Self::load) each stored record and [`start`](Self::start) it. From then on,
/// give it events and the time, and carry out its [`Output`].
pub struct Node {
    pub(crate) now: Time,
    pub(crate) settings: Arc<Settings>,
    pub(crate) users: Users,
    pub(crate) qsig: qsig::State,
    pub(crate) mobility: mobility::State,
    pub(crate) mailbox: mailbox::State,
    pub(crate) sip: sip::State,
    /// Seeded, so that a simulation repeats. Not for secrets.
    pub(crate) random: fastrand::Rng,
    timers: Timers<Timer>,
    output: Output,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    Qsig(qsig::Timer),
    Mobility(mobility::Timer),
    Mailbox(mailbox::Timer),
    Sip(sip::Timer),
}

impl Node {
    /// An exchange with empty databases. `seed` should differ from one start to the next.
    pub fn new(settings: Settings, users: Vec<User>, seed: u64) -> Self {
        Self {
            now: Time::default(),
            settings: Arc::new(settings),
            users: Users::new(users),
            qsig: Default::default(),
            mobility: Default::default(),
            mailbox: Default::default(),
            sip: Default::default(),
            random: fastrand::Rng::with_seed(seed),
            timers: Timers::new(),
            output: Output::default(),
        }
    }

    /// Takes back one stored record.
    pub fn load(&mut self, key: &str, value: &[u8]) -> Result<(), RestoreError> {
        let (name, row) = key.split_once('/').unwrap_or((key, ""));
        let loaded = match self.tables().find(|table| table.name() == name) {
            Some(table) => table.load(row, value),
            None => Err("this release has no such table".into()),
        };
        loaded.map_err(|cause| RestoreError { key: key.into(), cause })
    }

    /// Sets the timers of the loaded records and takes up what was left half done. Links are down.
    pub fn start(&mut self, now: Time) {
        self.act(now, |node| {
            node.users.reindex();
            mobility::on_start(node);
            mailbox::on_start(node);
            sip::on_start(node);
        });
    }

    /// Serves one event.
    pub fn handle(&mut self, now: Time, event: Event) {
        self.act(now, |node| match event {
            Event::LinkUp(link) => {
                qsig::on_link_up(node, &link);
                mobility::on_link_up(node, &link);
                mailbox::on_link_up(node, &link);
            }
            Event::LinkDown(link) => qsig::on_link_down(node, &link),
            Event::Qsig { link, message } => qsig::on_message(node, &link, &message),
            Event::Sip(event) => sip::on_event(node, event),
        });
    }

    /// When [`wake`](Self::wake) next has work.
    pub fn next_wake(&self) -> Option<Time> {
        self.timers.next()
    }

    /// Fires timers that are due. It may leave some: call it while [`Self::next_wake`] is past.
    pub fn wake(&mut self, now: Time) {
        for _ in 0..TIMERS_PER_TURN {
            let Some(timer) = self.timers.pop_due(now) else { break };
            self.act(now, |node| match timer {
                Timer::Qsig(timer) => qsig::on_timer(node, timer),
                Timer::Mobility(timer) => mobility::on_timer(node, timer),
                Timer::Mailbox(timer) => mailbox::on_timer(node, timer),
                Timer::Sip(timer) => sip::on_timer(node, timer),
            });
        }
    }

    /// Runs an operator's `action` as one event: all that it changes is stored together.
    pub fn act<R>(&mut self, now: Time, action: impl FnOnce(&mut Node) -> R) -> R {
        self.now = self.now.max(now);
        let result = action(self);
        qsig::settle(self);
        let mut change = Vec::new();
        self.tables().for_each(|table| table.drain(&mut change));
        if !change.is_empty() {
            self.output.changes.push(change);
        }
        result
    }

    /// Hands over what there is to store and to do.
    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    /// The time of the latest event.
    pub fn now(&self) -> Time {
        self.now
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn users(&self) -> &Users {
        &self.users
    }

    /// Ends the node, and gives back the users that it was configured with.
    pub fn into_configured_users(self) -> Vec<User> {
        self.users.into_configured()
    }

    /// Takes a reloaded configuration. Call it in [`act`](Self::act).
    pub fn reconfigure(&mut self, settings: Settings, users: Vec<User>) {
        self.settings = Arc::new(settings);
        for number in self.users.configure(users) {
            self.forget(number);
        }
        qsig::on_reconfigured(self);
        mobility::on_reconfigured(self);
        mailbox::on_reconfigured(self);
        sip::on_reconfigured(self);
    }

    /// Adds or replaces a stored user. Call it in [`act`](Self::act).
    pub fn import_user(&mut self, user: User) {
        let number = user.number;
        self.users.import(user);
        sip::on_user_changed(self, number);
    }

    /// Removes a stored user; false if there is none. Call it in [`act`](Self::act).
    pub fn remove_user(&mut self, number: PisnNumber) -> bool {
        let removed = self.users.remove(number);
        if removed && self.users.get(number).is_none() {
            self.forget(number);
        }
        removed
    }

    fn forget(&mut self, number: PisnNumber) {
        sip::on_user_changed(self, number);
        mobility::on_user_removed(self, number);
        mailbox::on_user_removed(self, number);
    }

    fn tables(&mut self) -> impl Iterator<Item = &mut dyn Stored> {
        let users: [&mut dyn Stored; 1] = [&mut self.users.imported];
        let services = self.mobility.tables().into_iter().chain(self.mailbox.tables());
        services.chain(self.sip.tables()).chain(users)
    }

    pub(crate) fn emit(&mut self, effect: Effect) {
        self.output.effects.push(effect);
    }

    /// Logs a failure and keeps it for `sipinx explain`.
    pub(crate) fn fail(&mut self, number: PisnNumber, cause: impl Into<String>) {
        let cause = cause.into();
        tracing::info!(%number, cause, "failed");
        self.emit(Effect::Failure { number, cause });
    }

    pub(crate) fn set_timer(&mut self, timer: impl Into<Timer>, after: Duration) {
        self.timers.set(timer.into(), self.now + after);
    }

    pub(crate) fn set_timer_at(&mut self, timer: impl Into<Timer>, at: Time) {
        self.timers.set(timer.into(), at);
    }

    pub(crate) fn cancel_timer(&mut self, timer: impl Into<Timer>) {
        self.timers.cancel(timer.into());
    }

    pub(crate) fn timer_is_set(&self, timer: impl Into<Timer>) -> bool {
        self.timers.is_set(&timer.into())
    }
}

macro_rules! timers_of {
    ($($service:ident => $variant:ident),*) => {$(
        impl From<$service::Timer> for Timer {
            fn from(timer: $service::Timer) -> Self {
                Self::$variant(timer)
            }
        }
    )*};
}
timers_of!(qsig => Qsig, mobility => Mobility, mailbox => Mailbox, sip => Sip);
