//! The registrar, notifier and redirect server that phones see.
//!
//! The program parses and admits each request, and hands it over as an [`Event`]. Each gets exactly
//! one [`Answer`], unless it is cancelled.
//!
//! `phone` says which phone a request is from, for bindings, subscriptions and lamps alike, and
//! `moves` keeps them together when it moves.
//!
//! One rule ties SIP to the PISN: a terminal has bindings exactly while someone visits it.

mod binding;
mod binding_headers;
mod calls;
mod deregistration;
pub(crate) mod dial_plan;
mod dialog;
mod flow;
mod hot_desk;
mod incoming;
mod lamp;
mod moves;
mod notifier;
mod outgoing;
mod outstanding;
mod pace;
mod packed_dialog;
mod password;
mod phone;
mod rebind;
mod reg_event;
mod registrar;
mod report;
mod subscription;
mod target;
mod terms;
mod told;
mod unsolicited;
pub mod voicemail;

use std::collections::{BTreeSet, VecDeque};
use std::ops::Deref;

pub use dialog::{Dialog, OutOfOrder};
pub use flow::{Flow, ReturnPath, Transport};
use foldhash::HashMap;
pub use incoming::{
    Caller, Contact, Contacts, Dialled, Event, Instance, Invite, Package, Party, Register,
    RequestId, Subscribe,
};
pub use outgoing::{
    Answer, Body, Effect, Method, Outcome, OutgoingId, RegContact, RegInfo, Reply, Request,
    SubscriptionState,
};
pub use report::{BindingView, RegistrationView, SubscriptionView};
use sipinx_codec::sip::StatusCode as Status;

use self::binding::Registration;
pub(crate) use self::calls::on_invite;
pub(crate) use self::deregistration::{
    has_displaced_phones, on_visit_ended, readmit as readmit_displaced_phones,
};
pub(crate) use self::hot_desk::on_cancelled;
pub(crate) use self::lamp::on_lamp_changed;
pub(crate) use self::moves::on_closed;
pub(crate) use self::notifier::on_outcome;
use self::phone::PhoneId;
pub(crate) use self::registrar::{force_deregistration, on_register};
pub(crate) use self::subscription::on_subscribe;
use self::subscription::{Subscription, SubscriptionKey};
use crate::layer::{Scope, layer};
use crate::mobility::{self, Refusal, Visit};
pub use crate::settings::{Credentials, SipSettings};
use crate::table::{Stored, Table};
use crate::timers::Timers;
use crate::{Failure, FailureKind, PisnNumber, mailbox};

pub(crate) struct State {
    registrations: Table<PisnNumber, Registration>,
    deregistrations: Table<PisnNumber, deregistration::Deregistered>,
    subscriptions: Table<SubscriptionKey, Box<Subscription>>,
    /// How many of them have lapsed.
    lapsed: usize,
    waiting: HashMap<PisnNumber, registrar::Waiting>,
    /// By terminal, the login that waits for its user's home.
    logins: HashMap<PisnNumber, hot_desk::Login>,
    /// Pairs of a user and a subscription to their registration.
    reg_watchers: BTreeSet<(PisnNumber, SubscriptionKey)>,
    outstanding: outstanding::Outstanding,
    pace: pace::Pace,
    next_phone: PhoneId,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    indications: VecDeque<Indication>,
}

/// The layers below. Only a function that has it mutably can register or de-register a user.
pub(crate) struct Context<'a> {
    pub below: mobility::Context<'a>,
    pub mobility: &'a mut mobility::State,
    pub mailboxes: &'a mailbox::State,
}

impl Context<'_> {
    fn read(&self) -> mailbox::Context<'_> {
        mailbox::Context { below: self.below, mobility: self.mobility }
    }
}

impl<'a> Deref for Context<'a> {
    type Target = mobility::Context<'a>;

    fn deref(&self) -> &Self::Target {
        &self.below
    }
}

/// What the program and the other layers must learn.
pub(crate) enum Indication {
    Send(Effect),
    /// A phone has begun to show this mailbox.
    Watched(PisnNumber),
    Failed(Failure),
}

layer!(Failed);

impl State {
    pub fn new(random: fastrand::Rng) -> Self {
        Self {
            registrations: Table::restoring("registration", |_, row| row.restore()),
            deregistrations: Table::new("departure"),
            subscriptions: Table::new("subscription"),
            lapsed: 0,
            waiting: HashMap::default(),
            logins: HashMap::default(),
            reg_watchers: BTreeSet::new(),
            outstanding: Default::default(),
            pace: Default::default(),
            next_phone: PhoneId::FIRST_NEW,
            timers: Timers::default(),
            random,
            indications: VecDeque::new(),
        }
    }

    /// Whether the terminal has a binding. It holds before [`restore`] too.
    pub fn is_bound(&self, terminal: PisnNumber) -> bool {
        self.registrations.contains_key(&terminal)
    }

    fn answer(&mut self, answer: Answer) {
        self.indicate(Indication::Send(Effect::Answer(answer)));
    }

    fn refuse(&mut self, id: RequestId, status: Status, cause: impl Into<String>) {
        self.answer(Answer::refuse(id, status, cause));
    }

    fn fail_as(&mut self, user: PisnNumber, kind: FailureKind, cause: String) {
        self.indicate(Indication::Failed(Failure::new(user, kind, cause)));
    }

    /// Sends the refusal of a `method`, and keeps its cause among the user's failures.
    fn refuse_and_note(&mut self, user: PisnNumber, method: &str, refusal: Answer) {
        self.refuse_as(user, FailureKind::RequestRefused, method, refusal);
    }

    fn refuse_as(&mut self, user: PisnNumber, kind: FailureKind, what: &str, refusal: Answer) {
        let cause = refusal.warning.as_deref().unwrap_or_default();
        self.fail_as(user, kind, format!("{what} got {}: {cause}", refusal.status));
        self.answer(refusal);
    }

    pub fn tables(&mut self) -> [&mut dyn Stored; 3] {
        [&mut self.registrations, &mut self.deregistrations, &mut self.subscriptions]
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// The first of this user's bindings expires.
    Binding(PisnNumber),
    ForgetDeregistration(PisnNumber),
    Subscription(SubscriptionKey),
    NotifyAgain(SubscriptionKey),
    /// It is this phone's turn for an unsolicited NOTIFY.
    LampDue(PisnNumber, PhoneId),
}

pub(crate) fn on_timer(state: &mut State, cx: &mut Context, timer: Timer) {
    match timer {
        Timer::Binding(user) => binding::expire(state, cx, user),
        Timer::ForgetDeregistration(user) => deregistration::forget(state, user),
        Timer::Subscription(key) => {
            subscription::terminate(state, cx, key, subscription::End::Timeout)
        }
        Timer::NotifyAgain(key) => notifier::notify(state, cx, key),
        Timer::LampDue(user, phone) => unsolicited::send(state, cx, user, phone),
    }
}

/// The stored records are loaded: set timers, build indexes, send what was not acknowledged.
pub(crate) fn restore(state: &mut State, cx: &mut Context) {
    binding::on_start(state);
    deregistration::on_start(state);
    subscription::on_start(state, cx);
    unsolicited::on_start(state, cx);
}

/// Brings bindings and subscriptions into line with the users, their passwords and their grants.
pub(crate) fn reconcile(state: &mut State, cx: &mut Context, scope: Scope) {
    // Subscriptions first: one that is to end must not hear of the bindings that go.
    let users = match scope {
        Scope::User(user) => {
            subscription::review(state, cx, user);
            let hosts = cx.mobility.visits_of(user).into_iter().map(|visit| visit.terminal);
            hosts.chain([user]).collect::<BTreeSet<_>>()
        }
        Scope::All => {
            subscription::review_all(state, cx);
            let stored = state.registrations.keys().chain(state.deregistrations.keys());
            let subscribers = state.subscriptions.keys().map(|key| &key.user);
            stored.chain(state.waiting.keys()).chain(subscribers).copied().collect()
        }
    };
    for user in users {
        registrar::review(state, cx, user);
        lamp::review(state, cx, user);
    }
}

/// The user's home has spoken, or a PBX has registered them at one of our terminals.
pub(crate) fn on_registered(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    terminal: PisnNumber,
    result: Result<Visit, Refusal>,
) {
    if user == terminal {
        registrar::on_registered(state, cx, user, &result);
    }
    hot_desk::on_registered(state, cx, user, terminal, &result);
    registrar::release_if_unbound(state, cx, terminal);
}
