//! The registrar, notifier and redirect server that phones see.
//!
//! The program parses and admits each request, and hands it over as an [`Event`]. Each gets exactly
//! one [`Answer`], unless it is cancelled.
//!
//! One rule ties SIP to the PISN: a terminal has bindings exactly while someone visits it.

mod binding;
mod calls;
mod departure;
mod dialog;
mod flow;
mod hot_desk;
mod in_flight;
mod incoming;
mod lamp;
mod notifier;
mod outgoing;
mod reg_event;
mod registrar;
mod report;
mod settings;
mod subscription;
mod terms;
mod unsolicited;
mod uri;

use std::collections::BTreeSet;

use foldhash::HashMap;

pub use dialog::{Dialog, OutOfOrder};
pub use flow::{Flow, ReturnPath, Transport};
pub use incoming::{
    Caller, Contact, Contacts, Dialled, Event, Instance, Invite, Package, Party, Register,
    RequestId, Subscribe,
};
pub use outgoing::{
    Answer, Body, Credentials, Effect, Method, Outcome, OutgoingId, RegContact, RegInfo, Reply,
    Request, SubscriptionState,
};
pub use report::{BindingView, RegistrationView, SubscriptionView};
pub use settings::SipSettings;

use self::binding::{Ending, Registration};
use self::subscription::{Subscription, SubscriptionKey};
use crate::mobility::{Departure, Refusal, Visit};
use crate::table::{Stored, Table};
use crate::{Node, PisnNumber, voicemail};

pub(crate) struct State {
    registrations: Table<PisnNumber, Registration>,
    departures: Table<PisnNumber, departure::Departed>,
    subscriptions: Table<SubscriptionKey, Box<Subscription>>,
    /// REGISTERs that wait for their user's home, oldest first.
    waiting: HashMap<PisnNumber, Vec<Register>>,
    /// By terminal, the login that waits for its user's home.
    logins: HashMap<PisnNumber, hot_desk::Login>,
    /// Pairs of a user and a subscription to their registration.
    reg_watchers: BTreeSet<(PisnNumber, SubscriptionKey)>,
    in_flight: in_flight::InFlight,
}

impl Default for State {
    fn default() -> Self {
        Self {
            registrations: Table::new("registration"),
            departures: Table::new("departure"),
            subscriptions: Table::new("subscription"),
            waiting: HashMap::default(),
            logins: HashMap::default(),
            reg_watchers: BTreeSet::new(),
            in_flight: Default::default(),
        }
    }
}

impl State {
    pub fn tables(&mut self) -> [&mut dyn Stored; 3] {
        [&mut self.registrations, &mut self.departures, &mut self.subscriptions]
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// The first of this user's bindings expires.
    Binding(PisnNumber),
    ForgetDeparture(PisnNumber),
    Subscription(SubscriptionKey),
    NotifyAgain(SubscriptionKey),
}

pub(crate) fn on_timer(node: &mut Node, timer: Timer) {
    match timer {
        Timer::Binding(user) => binding::expire(node, user),
        Timer::ForgetDeparture(user) => departure::forget(node, user),
        Timer::Subscription(key) => subscription::terminate(node, key, subscription::End::Timeout),
        Timer::NotifyAgain(key) => notifier::notify(node, key),
    }
}

/// The stored records are loaded: set timers, build indexes, send what was not acknowledged.
pub(crate) fn on_start(node: &mut Node) {
    binding::on_start(node);
    departure::on_start(node);
    subscription::on_start(node);
    drop_unknown_users(node);
    unsolicited::on_start(node);
}

pub(crate) fn on_reconfigured(node: &mut Node) {
    subscription::review_all(node);
}

pub(crate) fn on_event(node: &mut Node, event: Event) {
    match event {
        Event::Register(request) => registrar::on_register(node, request),
        Event::Subscribe(request) => subscription::on_subscribe(node, request),
        Event::Invite(request) => calls::on_invite(node, request),
        Event::Cancelled { id, user } => hot_desk::on_cancelled(node, id, user),
        Event::Outcome { id: OutgoingId::Notifier(id), outcome } => {
            notifier::on_outcome(node, id, &outcome);
        }
        Event::Voicemail(event) => voicemail::on_event(node, event),
        Event::Outcome { id: OutgoingId::Voicemail(id), outcome } => {
            voicemail::on_outcome(node, id, outcome);
        }
    }
}

/// A user was imported, changed or removed.
pub(crate) fn on_user_changed(node: &mut Node, user: PisnNumber) {
    if node.users.get(user).is_none() {
        registrar::remove(node, user, Ending::Rejected, "the user has been removed");
        departure::forget(node, user);
    }
    subscription::review(node, user);
}

/// Users may have left the configuration while the node was stopped.
fn drop_unknown_users(node: &mut Node) {
    let registered = node.sip.registrations.keys().copied();
    let unknown: Vec<_> = registered.filter(|user| node.users.get(*user).is_none()).collect();
    unknown.into_iter().for_each(|user| on_user_changed(node, user));
}

/// The end of `mobility::register`; also called with `Ok` when a PBX has registered a user at one of
/// our terminals by a remote `pumRegistr`.
pub(crate) fn on_registered(
    node: &mut Node,
    user: PisnNumber,
    terminal: PisnNumber,
    result: Result<Visit, Refusal>,
) {
    if user == terminal {
        registrar::on_registered(node, user, &result);
    }
    hot_desk::on_registered(node, user, terminal, &result);
    registrar::release_if_unbound(node, terminal);
}

/// The visit is already out of the VDB.
pub(crate) fn on_departed(node: &mut Node, visit: Visit, why: Departure) {
    departure::on_departed(node, visit, why);
}

/// Whether the terminal has a binding. It holds before [`on_start`] too.
pub(crate) fn is_bound(node: &Node, terminal: PisnNumber) -> bool {
    node.sip.registrations.contains_key(&terminal)
}

/// Sends this mailbox's state to every phone that shows it, whether or not it differs.
pub(crate) fn on_lamp_changed(node: &mut Node, mailbox: PisnNumber) {
    lamp::on_mailbox_changed(node, mailbox);
}
