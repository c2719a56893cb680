//! A Q.931 message arrives: the connection's procedures (ECMA-165, 7.3) and its errors, STATUS and
//! RESTART (ECMA-143, clauses 9 and 11).

use sipinx_codec::q931::{
    Bearer, CallState, Cause, Element, ElementId, Header, Message, MessageType, RestartClass, Side,
};

use super::connection::{self, Connection, Role};
use super::{ConnectionId, Outcome, Via, link, rose, transit};
use crate::{Node, mailbox};

/// The most connections that one exchange may hold open towards us.
const MOST_INCOMING: usize = 4096;

pub(super) fn message(node: &mut Node, via: &Via, octets: &[u8]) {
    let decoded = Message::decode(octets);
    if let Err(error) = &decoded {
        tracing::warn!(link = link::name(via), %error, "malformed Q.931 message");
    }
    let is_sound = decoded.is_ok();
    let bare = |header: Header| Message::new(header.call_reference, header.message_type);
    let Ok(message) = decoded.or_else(|_| Header::decode(octets).map(bare)) else { return };

    let reference = message.call_reference;
    let known = node.qsig.link_mut(via).and_then(|link| link.find(reference.reply()));
    match (known, message.message_type) {
        _ if reference.is_dummy() => tracing::debug!("connectionless signalling is not served"),
        _ if reference.is_global() => on_global(node, via, &message),
        (Some(id), MessageType::Release | MessageType::ReleaseComplete) => {
            on_cleared(node, id, message);
        }
        (Some(id), _) if is_sound => on_connection(node, id, message),
        (Some(id), _) => {
            connection::send_status(node, id, Element::cause(Cause::InvalidElementContents));
        }
        (None, MessageType::Setup) if reference.sender == Side::Destination => {}
        (None, MessageType::Setup) if is_sound => on_setup(node, via, message),
        (None, MessageType::Setup) => refuse(node, via, &message, Cause::InvalidElementContents),
        (None, _) => on_stray(node, via, &message),
    }
}

fn on_setup(node: &mut Node, via: &Via, setup: Message) {
    let dialect = link::dialect(&node.settings, via);
    let called = dialect.read_called_number(&setup).and_then(|n| n.digits.parse().ok());
    let calling = dialect.read_calling_number(&setup).and_then(|n| n.digits.parse().ok());
    let role =
        match admit(node, via, &setup).and_then(|()| transit::role(node, via, called, &setup)) {
            Ok(role) => role,
            Err(cause) => return refuse(node, via, &setup, cause),
        };
    let fresh = Connection::new(via.clone(), setup.call_reference.reply(), role);
    let connection = Connection { called, calling, ..fresh };
    let id = connection::open(node, connection, CallState::IncomingCallProceeding);
    connection::send(node, id, MessageType::CallProceeding, [Element::signalling_channel()]);
    let setup = rose::receive(node, id, setup);
    if let (Role::Transit(_), Some(to)) = (role, called) {
        transit::extend(node, id, to, setup);
    }
}

fn admit(node: &mut Node, via: &Via, setup: &Message) -> Result<(), Cause> {
    let is_required = |id: ElementId| id.codeset() == 0 && id.is_unknown_but_required();
    let is_full = node.qsig.link_mut(via).is_some_and(|link| link.incoming() >= MOST_INCOMING);
    match setup.bearer() {
        None => Err(Cause::MandatoryElementMissing),
        // Speech crosses the site's media gateway, never this one.
        Some(bearer) if bearer != Bearer::Signalling => Err(Cause::BearerNotImplemented),
        _ if setup.elements.iter().any(|element| is_required(element.id())) => {
            Err(Cause::MandatoryElementMissing)
        }
        _ if is_full && via.is_some() => Err(Cause::Congestion),
        _ => Ok(()),
    }
}

fn on_connection(node: &mut Node, id: ConnectionId, message: Message) {
    use CallState::{Active, CallInitiated, OutgoingCallProceeding, ReleaseRequest};
    use MessageType as Type;

    let Some(connection) = node.qsig.connections.get_mut(&id) else { return };
    let (state, message_type) = (connection.state, message.message_type);
    let about_type = |cause| Element::cause_with(cause, message_type.code());
    match (message_type, state) {
        (Type::StatusEnquiry, _) => {
            let cause = Element::cause(Cause::ResponseToStatusEnquiry);
            return connection::send_status(node, id, cause);
        }
        (Type::Status, _) => return on_status(node, id, state, &message),
        // What crossed our RELEASE no longer matters, and a repeated SETUP never did.
        (_, ReleaseRequest) | (Type::Setup, _) => return,
        // Not part of this protocol, but some exchanges clear every connection so.
        (Type::Disconnect, _) => {
            let cause = message.cause();
            rose::receive(node, id, message);
            let outcome = Outcome::Cleared(cause.map(Cause::code));
            return connection::abort(node, id, cause.unwrap_or(Cause::NormalClearing), &outcome);
        }
        (Type::CallProceeding | Type::SetupAcknowledge | Type::Alerting, CallInitiated) => {
            connection::enter(node, id, OutgoingCallProceeding);
        }
        (Type::Connect, CallInitiated | OutgoingCallProceeding) => {
            connection.owes_acknowledgement = true;
            connection::enter(node, id, Active);
        }
        (Type::Facility | Type::ConnectAcknowledge, Active) => connection::enter(node, id, Active),
        (Type::CallProceeding | Type::Alerting, OutgoingCallProceeding)
        | (Type::Facility | Type::Notify | Type::Progress | Type::Information, _) => {}
        (Type::Other(_), _) => {
            return connection::send_status(node, id, about_type(Cause::MessageTypeNotImplemented));
        }
        _ => {
            let cause = about_type(Cause::MessageNotCompatibleWithState);
            return connection::send_status(node, id, cause);
        }
    }
    let message = rose::receive(node, id, message);
    transit::pass_on(node, id, message);
}

/// RELEASE or RELEASE COMPLETE, either of which may carry the result.
fn on_cleared(node: &mut Node, id: ConnectionId, message: Message) {
    let Some(connection) = node.qsig.connections.get_mut(&id) else { return };
    // When both ends send RELEASE at once, neither answers (ECMA-143, 10.2.4).
    let crossed = connection.state == CallState::ReleaseRequest;
    connection.state = CallState::Null;
    let message = rose::receive(node, id, message);
    if message.message_type == MessageType::Release && !crossed {
        let answers = connection::take_outbox(node, id);
        connection::send(node, id, MessageType::ReleaseComplete, answers);
    }
    let cause = message.cause();
    if cause == Some(Cause::NormalClearing) {
        rose::end_unconfirmed(node, id);
    }
    transit::pass_on(node, id, message);
    connection::close(node, id, &Outcome::Cleared(cause.map(Cause::code)));
}

fn on_status(node: &mut Node, id: ConnectionId, ours: CallState, status: &Message) {
    match (status.call_state(), ours) {
        (Some(CallState::Null), _) => {
            connection::close(node, id, &Outcome::Cleared(status.cause().map(Cause::code)));
        }
        (Some(CallState::Active), CallState::Active) => connection::enter(node, id, ours),
        // Any other state is on its way to ours, or is settled by the timer that is running.
        _ => {}
    }
}

/// A message for a call reference that we do not have.
fn on_stray(node: &mut Node, via: &Via, message: &Message) {
    match message.message_type {
        MessageType::ReleaseComplete => {}
        MessageType::Status if message.call_state().is_none_or(|s| s == CallState::Null) => {}
        MessageType::Status => refuse(node, via, message, Cause::MessageNotCompatibleWithState),
        MessageType::StatusEnquiry => {
            report_null(node, via, message, Cause::ResponseToStatusEnquiry)
        }
        _ => refuse(node, via, message, Cause::InvalidCallReference),
    }
}

fn on_global(node: &mut Node, via: &Via, message: &Message) {
    match (message.message_type, message.restart_class(), via) {
        (MessageType::Restart, Some(class), Some(name)) => {
            let mut acknowledgement = message.clone();
            acknowledgement.call_reference = message.call_reference.reply();
            acknowledgement.message_type = MessageType::RestartAcknowledge;
            let echoed = [ElementId::ChannelIdentification, ElementId::RestartIndicator];
            acknowledgement.elements.retain(|element| echoed.contains(&element.id()));
            link::send(node, via, &acknowledgement);
            // Some exchanges restart their idle bearer channels hourly. We use none.
            if class != RestartClass::IndicatedChannels {
                tracing::info!(link = %name, "the far exchange has restarted the link");
                link::forget_connections(node, name);
                mailbox::on_peer_restarted(node, name);
            }
        }
        (MessageType::Restart, ..) => {
            report_null(node, via, message, Cause::MandatoryElementMissing)
        }
        (MessageType::Status | MessageType::RestartAcknowledge, ..) => {}
        (MessageType::StatusEnquiry, ..) => {
            report_null(node, via, message, Cause::ResponseToStatusEnquiry);
        }
        _ => report_null(node, via, message, Cause::InvalidCallReference),
    }
}

fn refuse(node: &mut Node, via: &Via, message: &Message, cause: Cause) {
    let (link, message_type) = (link::name(via), message.message_type);
    tracing::info!(link, %message_type, %cause, "refused");
    let refusal = Message::new(message.call_reference.reply(), MessageType::ReleaseComplete);
    link::send(node, via, &refusal.with(Element::cause(cause)));
}

fn report_null(node: &mut Node, via: &Via, message: &Message, cause: Cause) {
    let status = Message::new(message.call_reference.reply(), MessageType::Status)
        .with(Element::cause(cause))
        .with(Element::call_state(CallState::Null));
    link::send(node, via, &status);
}
