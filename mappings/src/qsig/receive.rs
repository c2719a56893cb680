//! A Q.931 message arrives: the connection's procedures (ECMA-165, 7.3) and its errors, STATUS and
//! RESTART (ECMA-143, clauses 9 and 11).

use sipinx_codec::q931::{
    Bearer, CallState, Cause, Element, ElementId, Header, Message, MessageType, RestartClass, Side,
};

use super::connection::{self, Connection};
use super::{
    ConnectionId, Context, Indication, IsKnown, Outcome, State, Via, link, refused, rose, transit,
};

/// The most connections that one exchange may hold open towards us.
const MOST_INCOMING: usize = 4096;

pub(super) fn message(
    state: &mut State,
    cx: &Context,
    via: &Via,
    octets: &[u8],
    is_known: IsKnown,
) {
    let decoded = Message::decode(octets);
    if let Err(error) = &decoded {
        tracing::warn!(link = link::name(via), %error, "malformed Q.931 message");
        let outcome = format_args!("could not be read, {error}");
        refused::report(state, via, None, refused::kind_of_unreadable(None), "a message", outcome);
    }
    let is_sound = decoded.is_ok();
    let bare = |header: Header| Message::new(header.call_reference, header.message_type);
    let Ok(message) = decoded.or_else(|_| Header::decode(octets).map(bare)) else { return };

    let reference = message.call_reference;
    let known = state.link_mut(via).and_then(|link| link.find(reference.reply()));
    match (known, message.message_type) {
        _ if reference.is_dummy() => tracing::debug!("connectionless signalling is not served"),
        _ if reference.is_global() => on_global(state, cx, via, &message),
        (Some(id), MessageType::Release | MessageType::ReleaseComplete) => {
            on_cleared(state, cx, id, message);
        }
        (Some(id), _) if is_sound => on_connection(state, cx, id, message),
        (Some(id), _) => {
            connection::send_status(state, id, Element::cause(Cause::InvalidElementContents));
        }
        (None, MessageType::Setup) if reference.sender == Side::Destination => {}
        (None, MessageType::Setup) if is_sound => on_setup(state, cx, via, message, is_known),
        (None, MessageType::Setup) => refuse(state, via, &message, Cause::InvalidElementContents),
        (None, _) => on_stray(state, via, &message),
    }
}

fn on_setup(state: &mut State, cx: &Context, via: &Via, setup: Message, is_known: IsKnown) {
    let dialect = link::dialect(&cx.settings, via);
    let called = dialect.read_called_number(&setup).and_then(|n| n.digits.parse().ok());
    let calling = dialect.read_calling_number(&setup).and_then(|n| n.digits.parse().ok());
    let role = || transit::role(state, cx, via, called, &setup, is_known);
    let role = match admit(state, via, &setup).and_then(|()| role()) {
        Ok(role) => role,
        Err(cause) => {
            let (invokes, outcome) = (refused::invokes_in(&setup), format!("was refused: {cause}"));
            refused::report_unperformed(
                state,
                cx,
                via,
                (invokes.first(), called),
                refused::kind_of_refused,
                "SETUP",
                outcome,
            );
            return refuse(state, via, &setup, cause);
        }
    };
    let fresh = Connection::new(via.clone(), setup.call_reference.reply(), role);
    let connection = Connection { called, calling, ..fresh };
    let id = connection::open(state, cx, connection, CallState::IncomingCallProceeding);
    connection::send(state, id, MessageType::CallProceeding, [Element::signalling_channel()]);
    rose::receive(state, cx, id, setup, transit::extend);
}

fn admit(state: &State, via: &Via, setup: &Message) -> Result<(), Cause> {
    let is_required = |id: ElementId| id.codeset() == 0 && id.is_unknown_but_required();
    let link = via.as_ref().and_then(|name| state.links.get(name));
    let is_full = link.is_some_and(|link| link.incoming() >= MOST_INCOMING);
    match setup.bearer() {
        None => Err(Cause::MandatoryElementMissing),
        // Speech crosses the site's media gateway, never this one.
        Some(bearer) if bearer != Bearer::Signalling => Err(Cause::BearerNotImplemented),
        _ if setup.elements.iter().any(|element| is_required(element.id())) => {
            Err(Cause::MandatoryElementMissing)
        }
        _ if is_full => Err(Cause::Congestion),
        _ => Ok(()),
    }
}

fn on_connection(state: &mut State, cx: &Context, id: ConnectionId, message: Message) {
    use CallState::{Active, CallInitiated, OutgoingCallProceeding, ReleaseRequest};
    use MessageType as Type;

    let Some(connection) = state.connections.get_mut(&id) else { return };
    let (call_state, message_type) = (connection.state, message.message_type);
    let about_type = |cause| Element::cause_with(cause, message_type.code());
    match (message_type, call_state) {
        (Type::StatusEnquiry, _) => {
            let cause = Element::cause(Cause::ResponseToStatusEnquiry);
            return connection::send_status(state, id, cause);
        }
        (Type::Status, _) => return on_status(state, cx, id, call_state, &message),
        // What crossed our RELEASE no longer matters, and a repeated SETUP never did.
        (_, ReleaseRequest) | (Type::Setup, _) => return,
        // Not part of this protocol, but some exchanges clear every connection so.
        (Type::Disconnect, _) => return rose::receive(state, cx, id, message, disconnect),
        (Type::CallProceeding | Type::SetupAcknowledge | Type::Alerting, CallInitiated) => {
            connection::enter(state, cx, id, OutgoingCallProceeding);
        }
        (Type::Connect, CallInitiated | OutgoingCallProceeding) => {
            connection.owes_acknowledgement = true;
            connection::enter(state, cx, id, Active);
        }
        (Type::Facility | Type::ConnectAcknowledge, Active) => {
            connection::enter(state, cx, id, Active)
        }
        (Type::CallProceeding | Type::Alerting, OutgoingCallProceeding)
        | (Type::Facility | Type::Notify | Type::Progress | Type::Information, _) => {}
        (Type::Other(_), _) => {
            return connection::send_status(
                state,
                id,
                about_type(Cause::MessageTypeNotImplemented),
            );
        }
        _ => {
            let cause = about_type(Cause::MessageNotCompatibleWithState);
            return connection::send_status(state, id, cause);
        }
    }
    rose::receive(state, cx, id, message, transit::pass_on);
}

fn disconnect(state: &mut State, cx: &Context, id: ConnectionId, message: Message) {
    let outcome = Outcome::Cleared(message.cause().map(Cause::code));
    connection::abort(state, cx, id, message.cause().unwrap_or(Cause::NormalClearing), &outcome);
}

/// RELEASE or RELEASE COMPLETE, either of which may carry the result.
fn on_cleared(state: &mut State, cx: &Context, id: ConnectionId, message: Message) {
    let Some(connection) = state.connections.get_mut(&id) else { return };
    // When both ends send RELEASE at once, neither answers (ECMA-143, 10.2.4).
    let crossed = connection.state == CallState::ReleaseRequest;
    let is_answered = message.message_type == MessageType::Release && !crossed;
    connection.state = CallState::Null;
    rose::receive(state, cx, id, message, if is_answered { complete_release } else { clear });
}

fn complete_release(state: &mut State, cx: &Context, id: ConnectionId, release: Message) {
    let answers = connection::take_outbox(state, id);
    connection::send(state, id, MessageType::ReleaseComplete, answers);
    clear(state, cx, id, release);
}

fn clear(state: &mut State, cx: &Context, id: ConnectionId, message: Message) {
    let cause = message.cause();
    if cause == Some(Cause::NormalClearing) {
        rose::end_unconfirmed(state, cx, id);
    }
    transit::pass_on(state, cx, id, message);
    connection::close(state, cx, id, &Outcome::Cleared(cause.map(Cause::code)));
}

fn on_status(state: &mut State, cx: &Context, id: ConnectionId, ours: CallState, status: &Message) {
    match (status.call_state(), ours) {
        (Some(CallState::Null), _) => {
            connection::close(state, cx, id, &Outcome::Cleared(status.cause().map(Cause::code)));
        }
        (Some(CallState::Active), CallState::Active) => connection::enter(state, cx, id, ours),
        // Any other state is on its way to ours, or is settled by the timer that is running.
        _ => {}
    }
}

/// A message for a call reference that we do not have.
fn on_stray(state: &mut State, via: &Via, message: &Message) {
    match message.message_type {
        MessageType::ReleaseComplete => {}
        MessageType::Status if message.call_state().is_none_or(|s| s == CallState::Null) => {}
        MessageType::Status => refuse(state, via, message, Cause::MessageNotCompatibleWithState),
        MessageType::StatusEnquiry => {
            report_null(state, via, message, Cause::ResponseToStatusEnquiry)
        }
        _ => refuse(state, via, message, Cause::InvalidCallReference),
    }
}

fn on_global(state: &mut State, cx: &Context, via: &Via, message: &Message) {
    match (message.message_type, message.restart_class(), via) {
        (MessageType::Restart, Some(class), Some(name)) => {
            let mut acknowledgement = message.clone();
            acknowledgement.call_reference = message.call_reference.reply();
            acknowledgement.message_type = MessageType::RestartAcknowledge;
            let echoed = [ElementId::ChannelIdentification, ElementId::RestartIndicator];
            acknowledgement.elements.retain(|element| echoed.contains(&element.id()));
            link::send(state, via, &acknowledgement);
            // Some exchanges restart their idle bearer channels hourly. We use none.
            if class != RestartClass::IndicatedChannels {
                tracing::info!(link = %name, "the far exchange has restarted the link");
                link::forget_connections(state, cx, name);
                state.indicate(Indication::PeerRestarted(name.clone()));
            }
        }
        (MessageType::Restart, ..) => {
            report_null(state, via, message, Cause::MandatoryElementMissing)
        }
        (MessageType::Status | MessageType::RestartAcknowledge, ..) => {}
        (MessageType::StatusEnquiry, ..) => {
            report_null(state, via, message, Cause::ResponseToStatusEnquiry);
        }
        _ => report_null(state, via, message, Cause::InvalidCallReference),
    }
}

fn refuse(state: &mut State, via: &Via, message: &Message, cause: Cause) {
    let (link, message_type) = (link::name(via), message.message_type);
    tracing::debug!(link, %message_type, %cause, "refused");
    let refusal = Message::new(message.call_reference.reply(), MessageType::ReleaseComplete);
    link::send(state, via, &refusal.with(Element::cause(cause)));
}

fn report_null(state: &mut State, via: &Via, message: &Message, cause: Cause) {
    let status = Message::new(message.call_reference.reply(), MessageType::Status)
        .with(Element::cause(cause))
        .with(Element::call_state(CallState::Null));
    link::send(state, via, &status);
}
