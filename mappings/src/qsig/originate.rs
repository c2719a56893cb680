//! Setting up a connection (ECMA-165, 7.3.1), within the window that shields the far exchange.

use std::time::Duration;

use sipinx_codec::q931::{CallReference, CallState, Message};

use super::connection::{self, Connection, Role};
use super::queue::Lane;
use super::{
    ConnectionId, Pending, Request, Route, Timer, Unsent, Via, link, rose, route, transit,
};
use crate::{LinkName, Node, PisnNumber};

/// A connection that is yet to be set up.
pub(super) struct Waiting {
    pub to: PisnNumber,
    pub purpose: Purpose,
}

pub(super) enum Purpose {
    Invoke { from: PisnNumber, request: Box<Request> },
    Relay { incoming: ConnectionId, setup: Message },
}

/// Sets up a connection to `to`, from this node's number, with the invoke in its SETUP.
pub(crate) fn invoke(node: &mut Node, to: PisnNumber, request: Request) {
    invoke_from(node, node.settings.number, to, request);
}

/// As [`invoke`], with `from` as the calling number.
pub(crate) fn invoke_from(node: &mut Node, from: PisnNumber, to: PisnNumber, request: Request) {
    dispatch(node, Waiting { to, purpose: Purpose::Invoke { from, request: Box::new(request) } });
}

/// Keeps a connection of ours open this long for the far end's invokes. Zero ends the hold.
pub(crate) fn hold(node: &mut Node, connection: ConnectionId, time: Duration) {
    if time.is_zero() {
        node.cancel_timer(Timer::Hold(connection));
        node.qsig.touched.insert(connection);
    } else if node.qsig.connections.contains_key(&connection) {
        node.set_timer(Timer::Hold(connection), time);
    }
}

/// When to retry, if a mobility operation for `to` would now be refused for overload. Asking first
/// spares the work of preparing one, just when there is least to spare.
pub(crate) fn overload(node: &mut Node, to: PisnNumber) -> Option<Duration> {
    let Route::Link(name) = route(node, to) else { return None };
    let (link, limits) = (node.qsig.links.get_mut(&name)?, node.settings.link(&name)?);
    let is_full = link.open >= limits.window && link.queue.waiting(Lane::Mobility) >= limits.queue;
    is_full.then(|| link.queue.book_retry(node.now, &mut node.random))
}

pub(super) fn dispatch(node: &mut Node, waiting: Waiting) {
    match route(node, waiting.to) {
        Route::Here => set_up(node, None, waiting),
        Route::Link(name) => enqueue(node, name, waiting),
        Route::Down => refuse(node, None, waiting, Unsent::LinkDown),
        Route::Unknown => refuse(node, None, waiting, Unsent::NoRoute),
    }
}

fn enqueue(node: &mut Node, name: LinkName, waiting: Waiting) {
    let (Some(link), Some(limits)) = (node.qsig.links.get_mut(&name), node.settings.link(&name))
    else {
        return refuse(node, None, waiting, Unsent::LinkDown);
    };
    if link.open < limits.window && link.queue.len() == 0 {
        return set_up(node, Some(name), waiting);
    }
    let (lane, limit) = match &waiting.purpose {
        Purpose::Relay { .. } => (Lane::Transit, limits.queue),
        Purpose::Invoke { request, .. } => match request.pending {
            Pending::Mobility(_) => (Lane::Mobility, limits.queue),
            // Lamps pace themselves to a part of the window, and are never turned away.
            Pending::Mailbox(_) => (Lane::Messages, limits.queue.max(limits.window)),
        },
    };
    match link.queue.push(node.now, lane, limit, waiting) {
        Ok(()) if node.timer_is_set(Timer::Queue(name.clone())) => {}
        Ok(()) => refuse_overdue(node, &name),
        Err(waiting) => refuse_for_overload(node, name, waiting),
    }
}

/// Fills the window from the queue.
pub(super) fn dequeue(node: &mut Node, name: &LinkName) {
    let window = node.settings.link(name).map_or(0, |link| link.window);
    while let Some(link) = node.qsig.links.get_mut(name).filter(|link| link.open < window)
        && let Some(waiting) = link.queue.take(node.now)
    {
        set_up(node, Some(name.clone()), waiting);
    }
}

/// Turns away what has waited too long, and sets the timer for the next.
pub(super) fn refuse_overdue(node: &mut Node, name: &LinkName) {
    while let Some(link) = node.qsig.links.get_mut(name) {
        let Some(waiting) = link.queue.take_overdue(node.now) else {
            if let Some(deadline) = link.queue.next_deadline() {
                node.set_timer_at(Timer::Queue(name.clone()), deadline);
            }
            return;
        };
        refuse_for_overload(node, name.clone(), waiting);
    }
}

fn refuse_for_overload(node: &mut Node, name: LinkName, waiting: Waiting) {
    let via = Some(name);
    let booked = node.qsig.link_mut(&via).map(|l| l.queue.book_retry(node.now, &mut node.random));
    refuse(node, via, waiting, Unsent::Overloaded { retry_after: booked.unwrap_or_default() });
}

fn refuse(node: &mut Node, via: Via, waiting: Waiting, why: Unsent) {
    match waiting.purpose {
        Purpose::Invoke { request, .. } => rose::end_unsent(node, via, *request, why),
        Purpose::Relay { incoming, .. } => transit::refuse(node, incoming, why),
    }
}

fn set_up(node: &mut Node, via: Via, waiting: Waiting) {
    let length = link::dialect(&node.settings, &via).call_reference_length;
    let Some(reference) = node.qsig.link_mut(&via).and_then(|l| l.next_reference(length)) else {
        let retry_after = super::queue::LONGEST_WAIT;
        return refuse(node, via, waiting, Unsent::Overloaded { retry_after });
    };
    match waiting.purpose {
        Purpose::Invoke { from, request } => {
            send_setup(node, via, reference, (from, waiting.to), *request);
        }
        Purpose::Relay { incoming, setup } => {
            transit::set_up_onward(node, via, reference, incoming, setup);
        }
    }
}

fn send_setup(
    node: &mut Node,
    via: Via,
    reference: CallReference,
    (from, to): (PisnNumber, PisnNumber),
    request: Request,
) {
    let dialect = link::dialect(&node.settings, &via);
    let (Ok(calling), Ok(called)) =
        (dialect.calling_number(from.as_str()), dialect.called_number(to.as_str()))
    else {
        return rose::end_unsent(node, via, request, Unsent::Unencodable);
    };
    let Some((invoke, facility)) = rose::prepare(node, &via, request) else { return };
    let setup = Message::signalling_setup(reference).with(facility).with(calling).with(called);
    link::send(node, &via, &setup);
    let connection = Connection {
        calling: Some(from),
        called: Some(to),
        ..Connection::new(via, reference, Role::End)
    };
    let id = connection::open(node, connection, CallState::CallInitiated);
    rose::await_outcome(node, id, invoke);
}
