//! The registrar, notifier and redirect server that phones see.

mod flow;
mod incoming;
mod outgoing;
mod settings;

pub use flow::{Flow, ReturnPath, Transport};
pub use incoming::{
    Caller, Contact, Contacts, Dialled, Event, Instance, Invite, Package, Party, Register,
    RequestId, Subscribe,
};
pub use outgoing::{
    Answer, Body, Credentials, Effect, Method, Outcome, OutgoingId, RegContact, RegInfo, Reply,
    Request, SubscriptionState,
};
pub use settings::SipSettings;

use crate::mobility::{Departure, Refusal, Visit};
use crate::table::Stored;
use crate::{Node, PisnNumber};

#[derive(Default)]
pub(crate) struct State {}

impl State {
    pub fn tables(&mut self) -> [&mut dyn Stored; 0] {
        []
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {}

pub(crate) fn on_timer(_node: &mut Node, _timer: Timer) {}
/// The stored records are loaded: set timers, build indexes, take up what was half done.
pub(crate) fn on_start(_node: &mut Node) {}
pub(crate) fn on_reconfigured(_node: &mut Node) {}
pub(crate) fn on_event(_node: &mut Node, _event: Event) {}
/// A user was imported, changed or removed.
pub(crate) fn on_user_changed(_node: &mut Node, _user: PisnNumber) {}

/// The end of `mobility::register`; also called with `Ok` when a PBX has registered a user at one of
/// our terminals by a remote `pumRegistr`.
pub(crate) fn on_registered(
    _node: &mut Node,
    _user: PisnNumber,
    _terminal: PisnNumber,
    _result: Result<Visit, Refusal>,
) {
}
/// The visit is already out of the VDB.
pub(crate) fn on_departed(_node: &mut Node, _visit: Visit, _why: Departure) {}
/// The state of this mailbox has changed.
pub(crate) fn on_lamp_changed(_node: &mut Node, _mailbox: PisnNumber) {}
