//! The generic functional protocol (ECMA-165): how an operation reaches another exchange.
//!
//! A service invokes at its [`Sap`] and later hears one [`Ended`]; it is handed an [`Invocation`]
//! and answers there. Each such exchange rides on a call-independent signalling connection. When
//! both roles fall on this node, the same messages cross an internal loop in place of a link.

mod connection;
mod link;
mod operation;
mod originate;
mod queue;
mod receive;
mod refused;
mod rose;
mod route;
mod sap;
mod transit;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sipinx_codec::{Argument, InvokeId};
use tracing::Span;

use self::connection::Connection;
use self::link::Link;
pub use self::link::LinkLoad;
pub(crate) use self::link::{dialect, on_link_down, on_link_up, reconcile};
pub use self::operation::Transaction;
pub(crate) use self::operation::{ConnectionId, Ended, Invocation, Outcome, Service, Unsent};
pub(crate) use self::route::Route;
use self::sap::Request;
pub(crate) use self::sap::{Carrier, Primitive, Sap, Token, serve};
use crate::layer::{Context, layer};
use crate::settings::Via;
pub(crate) use crate::settings::links_to;
use crate::timers::Timers;
use crate::{LinkName, PisnNumber};

#[derive(Default)]
pub(crate) struct State {
    /// The links that are up.
    links: BTreeMap<LinkName, Link>,
    internal: Link,
    connections: BTreeMap<ConnectionId, Box<Connection>>,
    connections_made: u64,
    /// What is left to do of the message in hand. It goes before other `work`.
    receiving: VecDeque<rose::Step>,
    work: VecDeque<Work>,
    /// Connections that may have something to send, or nothing left to do.
    touched: BTreeSet<ConnectionId>,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    indications: VecDeque<Indication>,
}

/// What the program and the services must learn. Each span is that of the operation.
pub(crate) enum Indication {
    Send(LinkName, Vec<u8>),
    Measured(Transaction),
    Invoked(Invocation, Box<Argument>, Span),
    Ended(Token, Box<Ended>, Span),
    /// A connection has ended, whoever set it up.
    Closed(ConnectionId),
    PeerRestarted(LinkName),
    /// An exchange was refused something, about this user or hosting address.
    Refused(Option<crate::PisnNumber>, crate::FailureKind, String),
}

impl Indication {
    pub fn span(&self) -> Option<&Span> {
        if let Self::Invoked(.., span) | Self::Ended(.., span) = self { Some(span) } else { None }
    }
}

enum Work {
    Looped(Vec<u8>),
    /// A place in this link's window may be free.
    Dequeue(LinkName),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// T303, T308, T310, T322 or the idle check, as the connection's state has it.
    Supervision(ConnectionId),
    Service(ConnectionId, InvokeId),
    Hold(ConnectionId),
    Queue(LinkName),
}

layer!();

impl State {
    pub fn new(random: fastrand::Rng) -> Self {
        Self { random, ..Self::default() }
    }

    fn link_mut(&mut self, via: &Via) -> Option<&mut Link> {
        match via {
            Some(name) => self.links.get_mut(name),
            None => Some(&mut self.internal),
        }
    }
}

/// Says whether a service here knows a number that no route leads to.
type IsKnown<'a> = &'a dyn Fn(PisnNumber) -> bool;

pub(crate) fn on_message(
    state: &mut State,
    cx: &Context,
    link: LinkName,
    octets: &[u8],
    is_known: IsKnown,
) {
    if state.links.contains_key(&link) {
        receive::message(state, cx, &Some(link), octets, is_known);
    }
}

pub(crate) fn on_timer(state: &mut State, cx: &Context, timer: Timer) {
    match timer {
        Timer::Supervision(id) => connection::on_supervision_expired(state, cx, id),
        Timer::Service(id, invoke) => rose::on_service_timer(state, cx, id, invoke),
        Timer::Hold(id) => drop(state.touched.insert(id)),
        Timer::Queue(link) => originate::refuse_overdue(state, cx, &link),
    }
}

/// Does the work that an event has left, as far as the next indication. Connections come last, so
/// that all that the services have to say on one goes out together, and before it is cleared.
pub(crate) fn poll(state: &mut State, cx: &Context) -> Option<Indication> {
    while state.indications.is_empty() {
        if let Some(step) = state.receiving.pop_front() {
            rose::take_step(state, cx, step);
            continue;
        }
        match state.work.pop_front() {
            Some(Work::Looped(octets)) => receive::message(state, cx, &None, &octets, &|_| true),
            Some(Work::Dequeue(link)) => originate::dequeue(state, cx, &link),
            None => {
                let id = state.touched.pop_first()?;
                connection::proceed(state, cx, id);
            }
        }
    }
    state.next_indication()
}
