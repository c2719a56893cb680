//! Setting up a connection (ECMA-165, 7.3.1), within the window that shields the far exchange.

use std::time::Duration;

use fastrand::Rng;
use sipinx_codec::q931::{CallReference, CallState, Message};

use super::connection::{self, Connection, Role};
use super::link::Link;
use super::queue::Lane;
use super::{
    ConnectionId, Context, Request, Route, Service, State, Timer, Unsent, Via, link, rose, transit,
};
use crate::{LinkName, PisnNumber};

/// A connection that is yet to be set up.
pub(super) struct Waiting {
    pub to: PisnNumber,
    pub purpose: Purpose,
}

pub(super) enum Purpose {
    Invoke { from: PisnNumber, request: Box<Request> },
    Relay { incoming: ConnectionId, setup: Message },
}

pub(super) fn invoke(
    state: &mut State,
    cx: &Context,
    from: PisnNumber,
    to: PisnNumber,
    request: Box<Request>,
) {
    dispatch(state, cx, Waiting { to, purpose: Purpose::Invoke { from, request } });
}

pub(super) fn hold(state: &mut State, cx: &Context, connection: ConnectionId, time: Duration) {
    if state.connections.contains_key(&connection) {
        state.timers.set(Timer::Hold(connection), cx.now + time);
    }
}

impl State {
    /// When to retry, if a mobility operation would now find this link overloaded. Asking first
    /// spares the work of preparing one, just when there is least to spare.
    pub fn overload(&self, cx: &Context, name: &LinkName, random: &mut Rng) -> Option<Duration> {
        let (Link { open, queue, .. }, limits) = (self.links.get(name)?, cx.settings.link(name)?);
        let is_full = *open >= limits.window && queue.waiting(Lane::Mobility) >= limits.queue;
        is_full.then(|| queue.next_turn(cx.now, random))
    }
}

/// Books the link's next turn for a request that is refused, and gives the time until then.
pub(super) fn book_retry(state: &mut State, cx: &Context, name: &LinkName) -> Option<Duration> {
    Some(state.links.get_mut(name)?.queue.book_retry(cx.now, &mut state.random))
}

pub(super) fn dispatch(state: &mut State, cx: &Context, waiting: Waiting) {
    let is_mobility = matches!(&waiting.purpose,
        Purpose::Invoke { request, .. } if request.token.service == Service::Mobility);
    match state.route(cx, waiting.to) {
        Route::Here => set_up(state, cx, None, waiting),
        _ if is_mobility && cx.link_without_mobility(waiting.to).is_some() => {
            refuse(state, cx, None, waiting, Unsent::NoRoute);
        }
        Route::Link(name) => enqueue(state, cx, name, waiting),
        Route::Down => refuse(state, cx, None, waiting, Unsent::LinkDown),
        Route::Unknown => refuse(state, cx, None, waiting, Unsent::NoRoute),
    }
}

fn enqueue(state: &mut State, cx: &Context, name: LinkName, waiting: Waiting) {
    let (Some(link), Some(limits)) = (state.links.get_mut(&name), cx.settings.link(&name)) else {
        return refuse(state, cx, None, waiting, Unsent::LinkDown);
    };
    if link.open < limits.window && link.queue.len() == 0 {
        return set_up(state, cx, Some(name), waiting);
    }
    let (lane, limit) = match &waiting.purpose {
        Purpose::Relay { .. } => (Lane::Transit, limits.queue),
        Purpose::Invoke { request, .. } => match request.token.service {
            Service::Mobility => (Lane::Mobility, limits.queue),
            // Lamps pace themselves to a part of the window, and are never turned away.
            Service::Messages => (Lane::Messages, limits.queue.max(limits.window)),
        },
    };
    match link.queue.push(cx.now, lane, limit, waiting) {
        Ok(()) if state.timers.is_set(&Timer::Queue(name.clone())) => {}
        Ok(()) => refuse_overdue(state, cx, &name),
        Err(waiting) => refuse_for_overload(state, cx, name, waiting),
    }
}

/// Fills the window from the queue.
pub(super) fn dequeue(state: &mut State, cx: &Context, name: &LinkName) {
    let window = cx.settings.link(name).map_or(0, |link| link.window);
    while let Some(link) = state.links.get_mut(name).filter(|link| link.open < window)
        && let Some(waiting) = link.queue.take(cx.now)
    {
        set_up(state, cx, Some(name.clone()), waiting);
    }
}

/// Turns away what has waited too long, and sets the timer for the next.
pub(super) fn refuse_overdue(state: &mut State, cx: &Context, name: &LinkName) {
    while let Some(link) = state.links.get_mut(name) {
        let Some(waiting) = link.queue.take_overdue(cx.now) else {
            if let Some(deadline) = link.queue.next_deadline() {
                state.timers.set(Timer::Queue(name.clone()), deadline);
            }
            return;
        };
        refuse_for_overload(state, cx, name.clone(), waiting);
    }
}

fn refuse_for_overload(state: &mut State, cx: &Context, name: LinkName, waiting: Waiting) {
    let retry_after = book_retry(state, cx, &name).unwrap_or_default();
    refuse(state, cx, Some(name), waiting, Unsent::Overloaded { retry_after });
}

fn refuse(state: &mut State, cx: &Context, via: Via, waiting: Waiting, why: Unsent) {
    match waiting.purpose {
        Purpose::Invoke { request, .. } => rose::end_unsent(state, cx, via, *request, why),
        Purpose::Relay { incoming, .. } => transit::refuse(state, cx, incoming, why),
    }
}

fn set_up(state: &mut State, cx: &Context, via: Via, waiting: Waiting) {
    let length = link::dialect(&cx.settings, &via).call_reference_length;
    let has_calls = via.as_ref().is_some_and(|link| cx.options.calls.links.contains(link));
    let Some(reference) = state.link_mut(&via).and_then(|l| l.next_reference(length, has_calls))
    else {
        let retry_after = super::queue::MAX_WAIT;
        return refuse(state, cx, via, waiting, Unsent::Overloaded { retry_after });
    };
    match waiting.purpose {
        Purpose::Invoke { from, request } => {
            send_setup(state, cx, via, reference, (from, waiting.to), *request);
        }
        Purpose::Relay { incoming, setup } => {
            transit::set_up_onward(state, cx, via, reference, incoming, setup);
        }
    }
}

fn send_setup(
    state: &mut State,
    cx: &Context,
    via: Via,
    reference: CallReference,
    (from, to): (PisnNumber, PisnNumber),
    request: Request,
) {
    let dialect = link::dialect(&cx.settings, &via);
    let (Ok(calling), Ok(called)) =
        (dialect.calling_number(from.as_str()), dialect.called_number(to.as_str()))
    else {
        return rose::end_unsent(state, cx, via, request, Unsent::Unencodable);
    };
    let Some((invoke, facility)) = rose::prepare(state, cx, &via, request) else { return };
    let setup = Message::signalling_setup(reference).with(facility).with(calling).with(called);
    link::send(state, &via, &setup);
    let connection = Connection {
        calling: Some(from),
        called: Some(to),
        ..Connection::new(via, reference, Role::End)
    };
    let id = connection::open(state, cx, connection, CallState::CallInitiated);
    rose::await_outcome(state, cx, id, invoke);
}
