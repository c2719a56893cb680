//! The exchange: it owns the layers, gives each its context, and routes between them.

mod call_control;
mod configuration;
mod event;
mod operator;
mod routing;

pub use self::event::{Effect, Event, Output};
use crate::layer::Context;
use crate::sip::{self, OutgoingId, voicemail};
use crate::table::{Stored, split_key};
use crate::{
    Failure, FailureKind, Options, RestoreError, Settings, Time, User, Users, calls, mailbox,
    mobility, qsig,
};

/// Calls a function of a layer with that layer's state and context, and nothing else.
macro_rules! call {
    ($node:ident, $layer:ident::$function:ident($($argument:expr),*)) => {
        $layer::$function(&mut $node.$layer, context!($node, $layer), $($argument),*)
    };
}

macro_rules! context {
    ($node:ident, qsig) => {
        &$node.cx
    };
    ($node:ident, mobility) => {
        &mobility::Context(&$node.cx, &$node.qsig)
    };
    ($node:ident, mailbox) => {
        &mailbox::Context { below: *context!($node, mobility), mobility: &$node.mobility }
    };
    ($node:ident, voicemail) => {
        &mut voicemail::Context { below: *context!($node, mailbox), mailboxes: &mut $node.mailbox }
    };
    ($node:ident, calls) => {
        &calls::Context {
            below: *context!($node, mobility),
            mobility: &$node.mobility,
            sip: &$node.sip,
        }
    };
    ($node:ident, sip) => {
        &mut sip::Context {
            below: *context!($node, mobility),
            mobility: &mut $node.mobility,
            mailboxes: &$node.mailbox,
        }
    };
}
use call;
use context;

/// So that a mass expiry cannot keep the program from its sockets.
const TIMERS_PER_TURN: usize = 512;

/// One exchange of the PISN.
///
/// Make one, [`load`](Self::load) each stored record and [`start`](Self::start) it. From then on,
/// give it events and the time, and carry out its [`Output`].
pub struct Node {
    cx: Context,
    qsig: qsig::State,
    mobility: mobility::State,
    mailbox: mailbox::State,
    voicemail: voicemail::State,
    sip: sip::State,
    calls: calls::State,
    output: Output,
    /// The kind of each [`Effect::Failure`] in `output`, which has no field for it.
    failure_kinds: Vec<FailureKind>,
}

impl Node {
    /// An exchange with empty databases. `seed` should differ from one start to the next.
    pub fn new(settings: Settings, users: Vec<User>, seed: u64) -> Self {
        // Seeded, so that a simulation repeats. Not for secrets.
        let mut random = fastrand::Rng::with_seed(seed);
        let users = Users::new(users);
        Self {
            cx: Context { now: Time::default(), settings, options: Options::default(), users },
            qsig: qsig::State::new(random.fork()),
            mobility: mobility::State::new(random.fork()),
            mailbox: mailbox::State::new(random.fork()),
            voicemail: voicemail::State::new(random.fork()),
            sip: sip::State::new(random.fork()),
            calls: calls::State::new(random.fork()),
            output: Output::default(),
            failure_kinds: Vec::new(),
        }
    }

    /// Takes back one stored record.
    pub fn load(&mut self, key: &str, value: &[u8]) -> Result<(), RestoreError> {
        let (name, row) = split_key(key);
        let loaded = match self.tables().find(|table| table.is_named(name)) {
            Some(table) => table.load(name, row, value),
            None => Err("this release has no such table".into()),
        };
        loaded.map_err(|cause| RestoreError { key: key.into(), cause })
    }

    /// Serves one event.
    pub fn handle(&mut self, now: Time, event: Event) {
        self.act(now, |node| match event {
            Event::LinkUp(link) => {
                call!(node, calls::on_link_down(&link));
                call!(node, qsig::on_link_up(&link));
                call!(node, mobility::on_link_up());
                call!(node, mailbox::on_link_up(&link));
            }
            Event::LinkDown(link) => {
                call!(node, qsig::on_link_down(&link));
                call!(node, calls::on_link_down(&link));
            }
            Event::Qsig { link, message } if node.calls.takes(&node.cx, &link, &message) => {
                call!(node, calls::on_message(link, &message));
            }
            Event::Qsig { link, message } => {
                let (users, mobility) = (&node.cx.users, &node.mobility);
                let is_known = |n| users.get(n).is_some() || !mobility.visits_of(n).is_empty();
                call!(node, qsig::on_message(link, &message, &is_known));
            }
            Event::Sip(event) => match event {
                sip::Event::Register(request) => call!(node, sip::on_register(request)),
                sip::Event::Subscribe(request) => call!(node, sip::on_subscribe(request)),
                sip::Event::Invite(request) => call!(node, sip::on_invite(request)),
                sip::Event::Cancelled { id, user } => call!(node, sip::on_cancelled(id, user)),
                sip::Event::Voicemail(event) => call!(node, voicemail::on_event(event)),
                sip::Event::Outcome { id, outcome } => match id {
                    OutgoingId::Notifier(id) => call!(node, sip::on_outcome(id, &outcome)),
                    OutgoingId::Voicemail(id) => call!(node, voicemail::on_outcome(id, outcome)),
                },
            },
        });
    }

    /// A connection has closed over which `user` had registered. Call it in [`act`](Self::act).
    pub fn connection_closed(&mut self, user: crate::PisnNumber, flow: sip::Flow) {
        call!(self, sip::on_closed(user, flow));
    }

    /// When [`wake`](Self::wake) next has work.
    pub fn next_wake(&self) -> Option<Time> {
        let lower = [self.qsig.next_wake(), self.mobility.next_wake(), self.mailbox.next_wake()];
        lower
            .into_iter()
            .chain([self.voicemail.next_wake(), self.sip.next_wake(), self.calls.next_wake()])
            .flatten()
            .min()
    }

    /// Fires timers that are due. It may leave some: call it while [`Self::next_wake`] is past.
    pub fn wake(&mut self, now: Time) {
        for _ in 0..TIMERS_PER_TURN {
            let Some(at) = self.next_wake().filter(|at| *at <= now) else { break };
            self.act(now, |node| {
                if let Some(timer) = node.qsig.pop_due(at) {
                    call!(node, qsig::on_timer(timer));
                } else if let Some(timer) = node.mobility.pop_due(at) {
                    call!(node, mobility::on_timer(timer));
                } else if let Some(timer) = node.mailbox.pop_due(at) {
                    call!(node, mailbox::on_timer(timer));
                } else if let Some(timer) = node.voicemail.pop_due(at) {
                    call!(node, voicemail::on_timer(timer));
                } else if let Some(timer) = node.sip.pop_due(at) {
                    call!(node, sip::on_timer(timer));
                } else if let Some(timer) = node.calls.pop_due(at) {
                    call!(node, calls::on_timer(timer));
                }
            });
        }
    }

    /// Runs an operator's `action` as one event: all that it changes is stored together.
    pub fn act<R>(&mut self, now: Time, action: impl FnOnce(&mut Node) -> R) -> R {
        self.cx.now = self.cx.now.max(now);
        let result = action(self);
        self.settle();
        let mut change = Vec::new();
        self.tables().for_each(|table| table.drain(&mut change));
        if !change.is_empty() {
            self.output.changes.push(change);
        }
        result
    }

    /// Hands over what there is to store and to do.
    pub fn take_output(&mut self) -> Output {
        self.failure_kinds.clear();
        std::mem::take(&mut self.output)
    }

    /// Takes each [`Effect::Failure`] out of the output, and gives it its kind. Call it just before
    /// [`take_output`](Self::take_output), or not at all.
    pub fn take_failures(&mut self) -> Vec<Failure> {
        if self.failure_kinds.is_empty() {
            return Vec::new();
        }
        let failures =
            self.output.effects.extract_if(.., |it| matches!(it, Effect::Failure { .. }));
        let typed = failures.zip(self.failure_kinds.drain(..)).filter_map(|pair| match pair {
            (Effect::Failure { number, cause }, kind) => Some(Failure { number, kind, cause }),
            _ => None,
        });
        typed.collect()
    }

    /// The time of the latest event.
    pub fn now(&self) -> Time {
        self.cx.now
    }

    pub fn settings(&self) -> &Settings {
        &self.cx.settings
    }

    pub fn users(&self) -> &Users {
        &self.cx.users
    }

    /// Ends the node, and gives back the users that it was configured with.
    pub fn into_configured_users(self) -> Vec<User> {
        self.cx.users.into_configured()
    }

    fn tables(&mut self) -> impl Iterator<Item = &mut dyn Stored> {
        let users: [&mut dyn Stored; 1] = [&mut self.cx.users.imported];
        let services = self.mobility.tables().into_iter().chain(self.mailbox.tables());
        services.chain([self.voicemail.table()]).chain(self.sip.tables()).chain(users)
    }
}
