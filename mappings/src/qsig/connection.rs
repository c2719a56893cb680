//! A call-independent signalling connection (ECMA-165, 7.3): its state, its timers and its end.

use std::time::Duration;

use sipinx_codec::q931::{CallReference, CallState, Cause, Element, Message, MessageType, Side};

use super::rose::{self, Outstanding, Performing};
use super::{ConnectionId, Context, Indication, Outcome, State, Timer, Via, Work, link};
use crate::PisnNumber;

/// From SETUP to any answer. Far longer than ECMA-143 has it, so that the service timer, of at most
/// 60 s, decides how long a silent exchange is given. This ends only what has none: a transit
/// connection, or an operation with no result. The SETUP is not repeated, as every link is
/// reliable.
const T303: Duration = Duration::from_secs(65);
/// From CALL PROCEEDING to CONNECT. Longer than any service timer.
const T310: Duration = Duration::from_secs(110);
/// From RELEASE to RELEASE COMPLETE.
const T308: Duration = Duration::from_secs(4);
/// From STATUS ENQUIRY to STATUS.
const T322: Duration = Duration::from_secs(4);
/// An exchange may retain a connection. After this long a silence, we ask whether it still has it.
const IDLE: Duration = Duration::from_secs(120);
/// Fits a D-channel's frame with room for the other elements of a CONNECT or RELEASE.
const FACILITY_OCTETS: usize = 250;

pub(super) struct Connection {
    pub via: Via,
    /// As we write it.
    pub reference: CallReference,
    pub state: CallState,
    pub called: Option<PisnNumber>,
    pub calling: Option<PisnNumber>,
    pub role: Role,
    pub outstanding: Vec<Outstanding>,
    pub performing: Vec<Performing>,
    /// Facility elements for the next message.
    pub outbox: Vec<Element>,
    /// A CONNECT has come, and is not yet acknowledged.
    pub owes_acknowledgement: bool,
    /// Clear with this cause once nothing is outstanding, whichever side we are.
    pub give_up: Option<Cause>,
    /// The supervision timer has run out once, and we have asked again.
    pub asked_again: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    End,
    /// The other half is absent while it waits for a place in its link's window.
    Transit(Option<ConnectionId>),
}

impl Connection {
    pub fn new(via: Via, reference: CallReference, role: Role) -> Self {
        Self {
            via,
            reference,
            state: CallState::Null,
            called: None,
            calling: None,
            role,
            outstanding: Vec::new(),
            performing: Vec::new(),
            outbox: Vec::new(),
            owes_acknowledgement: false,
            give_up: None,
            asked_again: false,
        }
    }

    pub fn is_ours(&self) -> bool {
        self.reference.sender == Side::Originator
    }

    /// False once either end has begun to clear it.
    pub fn is_open(&self) -> bool {
        !matches!(self.state, CallState::Null | CallState::ReleaseRequest)
    }

    pub fn partner(&self) -> Option<ConnectionId> {
        match self.role {
            Role::Transit(partner) => partner,
            Role::End => None,
        }
    }
}

/// Gives the connection its call reference and enters its first state.
pub(super) fn open(
    state: &mut State,
    cx: &Context,
    connection: Connection,
    call_state: CallState,
) -> ConnectionId {
    state.connections_made += 1;
    let id = ConnectionId(state.connections_made);
    if let Some(link) = state.link_mut(&connection.via) {
        link.bind(connection.reference, id);
    }
    state.connections.insert(id, Box::new(connection));
    enter(state, cx, id, call_state);
    id
}

/// Enters a state, and starts the timer that watches over it.
pub(super) fn enter(state: &mut State, cx: &Context, id: ConnectionId, call_state: CallState) {
    let Some(connection) = state.connections.get_mut(&id) else { return };
    tracing::debug!(number = connection.called.map(display), ?id, %call_state, "connection");
    connection.state = call_state;
    connection.asked_again = false;
    let limit = match call_state {
        CallState::CallInitiated => T303,
        CallState::OutgoingCallProceeding => T310,
        CallState::ReleaseRequest => T308,
        _ => IDLE,
    };
    state.timers.set(Timer::Supervision(id), cx.now + limit);
}

/// Sends a message on the connection.
pub(super) fn send(
    state: &mut State,
    id: ConnectionId,
    message_type: MessageType,
    elements: impl IntoIterator<Item = Element>,
) {
    let Some(connection) = state.connections.get(&id) else { return };
    let empty = Message::new(connection.reference, message_type);
    let message = elements.into_iter().fold(empty, Message::with);
    link::send(state, &connection.via.clone(), &message);
}

pub(super) fn send_status(state: &mut State, id: ConnectionId, cause: Element) {
    let Some(connection) = state.connections.get(&id) else { return };
    let call_state = Element::call_state(connection.state);
    send(state, id, MessageType::Status, [cause, call_state]);
}

/// Takes as much of the outbox as fits one message.
pub(super) fn take_outbox(state: &mut State, id: ConnectionId) -> Vec<Element> {
    let Some(connection) = state.connections.get_mut(&id) else { return Vec::new() };
    let mut octets = 0;
    let fits = |element: &&Element| {
        let first = octets == 0;
        octets += element.contents().len() + 2;
        first || octets <= FACILITY_OCTETS
    };
    let count = connection.outbox.iter().take_while(fits).count();
    connection.outbox.drain(..count).collect()
}

/// Sends what the connection has to say, and clears one of ours that has served its purpose.
pub(super) fn proceed(state: &mut State, cx: &Context, id: ConnectionId) {
    let held = state.timers.is_set(&Timer::Hold(id));
    let Some(connection) = state.connections.get_mut(&id).filter(|c| c.is_open()) else {
        return;
    };
    let is_end = connection.role == Role::End;
    let has_news = !connection.outbox.is_empty();
    let is_idle = connection.outstanding.is_empty() && connection.performing.is_empty();
    let ours_to_clear = connection.is_ours().then_some(Cause::NormalClearing);
    let clearing = connection.give_up.or(ours_to_clear).filter(|_| is_end && is_idle && !held);
    let mut call_state = connection.state;

    // RELEASE is as good an answer to CONNECT, and spares the far end a message.
    if std::mem::take(&mut connection.owes_acknowledgement) && (has_news || clearing.is_none()) {
        send(state, id, MessageType::ConnectAcknowledge, []);
    } else if call_state == CallState::IncomingCallProceeding && is_end && (has_news || is_idle) {
        let answers = take_outbox(state, id);
        send(state, id, MessageType::Connect, answers);
        call_state = CallState::Active;
        enter(state, cx, id, call_state);
    }
    if call_state == CallState::Active {
        while let elements @ [_, ..] = take_outbox(state, id).as_slice() {
            send(state, id, MessageType::Facility, elements.to_vec());
        }
        rose::end_unconfirmed(state, cx, id);
    }
    if let Some(cause) = clearing {
        release(state, cx, id, vec![Element::cause(cause)]);
    }
}

/// Begins to clear the connection (ECMA-165, 7.3: there is no DISCONNECT).
pub(super) fn release(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    mut elements: Vec<Element>,
) {
    if state.connections.get(&id).is_some_and(|connection| connection.is_open()) {
        elements.extend(take_outbox(state, id));
        send(state, id, MessageType::Release, elements);
        enter(state, cx, id, CallState::ReleaseRequest);
    }
}

/// Clears the connection from our side, and the other half of a transit connection with it.
pub(super) fn abort(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    cause: Cause,
    outcome: &Outcome,
) {
    let partner = state.connections.get(&id).and_then(|connection| connection.partner());
    for id in [Some(id), partner].into_iter().flatten() {
        release(state, cx, id, vec![Element::cause(cause)]);
        rose::end_all(state, cx, id, outcome);
    }
}

/// Forgets the connection and frees its call reference. What is outstanding ends in `outcome`.
pub(super) fn close(state: &mut State, cx: &Context, id: ConnectionId, outcome: &Outcome) {
    if let Some(connection) = state.connections.get_mut(&id) {
        connection.state = CallState::Null;
    }
    rose::end_all(state, cx, id, outcome);
    let Some(connection) = state.connections.remove(&id) else { return };
    state.timers.cancel(Timer::Supervision(id));
    state.timers.cancel(Timer::Hold(id));
    if let Some(link) = state.link_mut(&connection.via) {
        link.unbind(connection.reference);
    }
    state.indicate(Indication::Closed(id));
    if let Some(link) = connection.via.clone().filter(|_| connection.is_ours()) {
        state.work.push_back(Work::Dequeue(link));
    }
    if let Some(partner) = connection.partner() {
        release(state, cx, partner, vec![Element::cause(Cause::TemporaryFailure)]);
    }
}

pub(super) fn on_supervision_expired(state: &mut State, cx: &Context, id: ConnectionId) {
    let Some(connection) = state.connections.get_mut(&id) else { return };
    let first_time = !std::mem::replace(&mut connection.asked_again, true);
    let timer_expiry = Cause::RecoveryOnTimerExpiry;
    match connection.state {
        CallState::Active if first_time => {
            send(state, id, MessageType::StatusEnquiry, []);
            state.timers.set(Timer::Supervision(id), cx.now + T322);
        }
        CallState::ReleaseRequest if first_time => {
            send(state, id, MessageType::Release, [Element::cause(timer_expiry)]);
            state.timers.set(Timer::Supervision(id), cx.now + T308);
        }
        CallState::ReleaseRequest => close(state, cx, id, &Outcome::TimedOut),
        call_state => {
            let link = link::name(&connection.via);
            tracing::info!(link, %call_state, "no answer on a signalling connection");
            abort(state, cx, id, timer_expiry, &Outcome::TimedOut);
        }
    }
}
