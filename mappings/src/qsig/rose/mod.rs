//! Remote operations on a connection (ECMA-165, clause 8): reading the Facility elements that are
//! for this node, and handing each APDU to the side that it concerns.

mod invoker;
mod performer;

use sipinx_codec::q931::{Cause, Element, ElementId, Message};
use sipinx_codec::{
    Apdu, ApduKind, Entity, Facility, GeneralProblem, Interpretation, NetworkFacilityExtension,
    Operation, Problem, Unreadable,
};

pub(crate) use self::invoker::invoke_on;
pub(super) use self::invoker::{
    Outstanding, await_outcome, end_all, end_unconfirmed, end_unsent, on_service_timer, prepare,
    report,
};
pub(super) use self::performer::Performing;
pub(crate) use self::performer::{answer, performed};
use super::connection::{self, Role};
use super::{ConnectionId, Outcome, link};
use crate::Node;

/// How an APDU was addressed, and so how its answer must be. None means "for the next exchange".
type Addressing = Option<NetworkFacilityExtension>;

pub(super) fn is_facility(element: &Element) -> bool {
    element.id() == ElementId::Facility
}

pub(super) fn is_for_mailboxes(operation: Operation) -> bool {
    use Operation::*;
    matches!(
        operation,
        McmNewMsg
            | McmNoNewMsg
            | McmUpdateReq
            | McmUpdate
            | McmService
            | McmInterrogate
            | McMailboxFull
            | MidMailboxAuth
            | MidMailboxId
    )
}

/// Acts on the Facility elements that are for this node, and returns the message without them.
pub(super) fn receive(node: &mut Node, id: ConnectionId, mut message: Message) -> Message {
    let Some(connection) = node.qsig.connections.get(&id) else { return message };
    let is_end = connection.role == Role::End;
    let read: Vec<_> =
        link::dialect(&node.settings, &connection.via).read_facilities(&message).collect();
    let is_ours = |facility: &Result<Facility, _>| match facility {
        Ok(facility) => is_addressed_here(node, &facility.extension, is_end),
        Err(_) => is_end,
    };
    let mut marks = read.iter().map(is_ours);
    message.elements.retain(|element| !is_facility(element) || marks.next() != Some(true));
    let ours: Vec<_> = read.into_iter().filter(is_ours).collect();

    node.qsig.touched.insert(id);
    // Nothing is performed if the sender would rather have no connection than a part of it done.
    let must_clear = ours.iter().flatten().any(|facility| {
        facility.interpretation == Some(Interpretation::ClearCall)
            && facility.unreadable.iter().any(Unreadable::is_unknown_operation)
    });
    for facility in ours {
        match facility {
            Ok(facility) => on_facility(node, id, facility, must_clear),
            Err(error) => {
                tracing::warn!(link = link_of(node, id), %error, "malformed Facility element");
                let problem = Problem::General(GeneralProblem::BadlyStructuredApdu);
                reply(node, id, &Some(Default::default()), Apdu::reject(None, problem));
            }
        }
    }
    if must_clear {
        let cause = Cause::FacilityNotImplemented;
        connection::abort(node, id, cause, &Outcome::Cleared(Some(cause.code())));
    }
    message
}

/// ECMA-165, 7.1.2.2. A transit exchange may take what is for any exchange; we pass it on.
fn is_addressed_here(node: &Node, addressing: &Addressing, is_end: bool) -> bool {
    match addressing.as_ref().map(|to| (to.destination, &to.destination_address)) {
        None => true,
        Some((Entity::AnyTypeOfPinx, Some(to))) => to.digits == node.settings.number.as_str(),
        Some(_) => is_end,
    }
}

fn on_facility(node: &mut Node, id: ConnectionId, facility: Facility, must_clear: bool) {
    let addressing = &facility.extension;
    for apdu in facility.apdus {
        match apdu {
            Apdu::Invoke(_) if must_clear => {}
            Apdu::Invoke(invoke) => performer::on_invoke(node, id, addressing, invoke),
            answer => invoker::on_answer(node, id, addressing, answer),
        }
    }
    for unreadable in facility.unreadable {
        let discard = facility.interpretation == Some(Interpretation::Discard);
        if discard && unreadable.is_unknown_operation() {
            tracing::debug!(link = link_of(node, id), %unreadable, "APDU discarded");
            continue;
        }
        tracing::warn!(link = link_of(node, id), cause = %unreadable, "APDU rejected");
        if let Some(reject) = unreadable.reject() {
            reply(node, id, addressing, reject);
        }
        if let Some(invoke) = unreadable.id.filter(|_| unreadable.kind != Some(ApduKind::Invoke)) {
            invoker::end(node, id, invoke, Outcome::Rejected(unreadable.problem));
        }
    }
}

/// Queues an APDU for the sender of one that was addressed so. False if it cannot be encoded.
fn reply(node: &mut Node, id: ConnectionId, addressing: &Addressing, apdu: Apdu) -> bool {
    let Some(connection) = node.qsig.connections.get_mut(&id) else { return false };
    let dialect = link::dialect(&node.settings, &connection.via);
    let mut facility = Facility { profile: dialect.profile, ..Facility::new([apdu]) };
    facility.extension = addressing.clone().map(|from| NetworkFacilityExtension {
        source: from.destination,
        source_address: from.destination_address,
        destination: from.source,
        destination_address: from.source_address,
    });
    if let Some(to) = &mut facility.extension {
        let addresses = to.source_address.iter_mut().chain(&mut to.destination_address);
        addresses.for_each(|number| dialect.number_out(number));
    }
    for apdu in &mut facility.apdus {
        apdu.for_each_number(|number| dialect.number_out(number));
    }
    let element = facility.encode(dialect.codes);
    node.qsig.touched.insert(id);
    element.map(|element| connection.outbox.push(element)).is_ok()
}

fn link_of(node: &Node, id: ConnectionId) -> &str {
    node.qsig.connections.get(&id).map_or("", |connection| link::name(&connection.via))
}
