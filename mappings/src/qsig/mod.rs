//! The generic functional protocol (ECMA-165): how an operation reaches another exchange.
//!
//! A service calls [`invoke`] and later hears one [`Ended`]; it is handed an [`Invocation`] and
//! calls [`answer`]. Each such exchange rides on a call-independent signalling connection. When
//! both roles fall on this node, the same messages cross an internal loop in place of a link.
//!
//! Services may call in here at any time, so nothing that they call ever calls them back: it leaves
//! work for [`settle`], which ends every event.

mod connection;
mod link;
mod operation;
mod originate;
mod queue;
mod receive;
mod rose;
mod route;
mod transit;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sipinx_codec::InvokeId;

use self::connection::Connection;
use self::link::Link;
pub use self::link::LinkLoad;
pub(crate) use self::link::{on_link_down, on_link_up, on_reconfigured};
pub(crate) use self::operation::*;
pub(crate) use self::originate::{hold, invoke, invoke_from, overload};
pub(crate) use self::rose::{answer, invoke_on, performed};
pub(crate) use self::route::{Route, route};
use crate::{LinkName, Node, mailbox};

/// A link, or None for the internal loop.
type Via = Option<LinkName>;

#[derive(Default)]
pub(crate) struct State {
    /// The links that are up.
    links: BTreeMap<LinkName, Link>,
    internal: Link,
    connections: BTreeMap<ConnectionId, Box<Connection>>,
    connections_made: u64,
    work: VecDeque<Work>,
    /// Connections that may have something to send, or nothing left to do.
    touched: BTreeSet<ConnectionId>,
}

enum Work {
    Report(Box<(Pending, Ended)>),
    Looped(Vec<u8>),
    Closed(ConnectionId),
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

impl State {
    fn link_mut(&mut self, via: &Via) -> Option<&mut Link> {
        match via {
            Some(name) => self.links.get_mut(name),
            None => Some(&mut self.internal),
        }
    }
}

pub(crate) fn on_message(node: &mut Node, link: &LinkName, message: &[u8]) {
    if node.qsig.links.contains_key(link) {
        receive::message(node, &Some(link.clone()), message);
    }
}

pub(crate) fn on_timer(node: &mut Node, timer: Timer) {
    match timer {
        Timer::Supervision(id) => connection::on_supervision_expired(node, id),
        Timer::Service(id, invoke) => rose::on_service_timer(node, id, invoke),
        Timer::Hold(id) => drop(node.qsig.touched.insert(id)),
        Timer::Queue(link) => originate::refuse_overdue(node, &link),
    }
}

/// Does the work that an event has left. Connections come last, so that all that the services
/// have to say on one goes out together, and before it is cleared.
pub(crate) fn settle(node: &mut Node) {
    loop {
        match node.qsig.work.pop_front() {
            Some(Work::Report(report)) => rose::report(node, report.0, report.1),
            Some(Work::Looped(message)) => receive::message(node, &None, &message),
            Some(Work::Closed(id)) => mailbox::on_connection_closed(node, id),
            Some(Work::Dequeue(link)) => originate::dequeue(node, &link),
            None => match node.qsig.touched.pop_first() {
                Some(id) => connection::proceed(node, id),
                None => return,
            },
        }
    }
}
