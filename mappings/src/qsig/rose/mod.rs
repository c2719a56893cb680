//! Remote operations on a connection (ECMA-165, clause 8): reading the Facility elements that are
//! for this node, and handing each APDU to the side that it concerns.

mod invoker;
mod performer;

use sipinx_codec::q931::{Cause, Element, ElementId, Message};
use sipinx_codec::{
    Apdu, ApduKind, Entity, Facility, GeneralProblem, Interpretation, NetworkFacilityExtension,
    Problem, Unreadable,
};

pub(super) use self::invoker::{
    Outstanding, await_outcome, end_all, end_unconfirmed, end_unsent, invoke_on, on_service_timer,
    prepare,
};
pub(super) use self::performer::{Performing, answer};
use super::connection::{self, Role};
use super::{ConnectionId, Outcome, link, refused};
use crate::qsig::{Context, State};

/// How an APDU was addressed, and so how its answer must be. None means "for the next exchange".
type Addressing = Option<NetworkFacilityExtension>;

pub(super) fn is_facility(element: &Element) -> bool {
    element.id() == ElementId::Facility
}

/// One step in the reading of a message. A service has its say after each, so that it hears things
/// in the order they came, and its answers can ride in the message that follows.
pub(super) struct Step(ConnectionId, Box<Part>);

#[expect(clippy::large_enum_variant, reason = "a step keeps it in a box")]
enum Part {
    Apdu(Addressing, Apdu),
    Unreadable(Addressing, Unreadable),
    /// A Facility element that cannot be read at all.
    Malformed,
    Clear,
    /// The message without the elements that were for this node, and what is to be done with it.
    Rest(Message, Continuation),
}

type Continuation = fn(&mut State, &Context, ConnectionId, Message);

/// Has the Facility elements that are for this node acted on, and `then` the rest of the message.
pub(super) fn receive(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    mut message: Message,
    then: Continuation,
) {
    let Some(connection) = state.connections.get(&id) else { return };
    let is_end = connection.role == Role::End;
    let read: Vec<_> =
        link::dialect(&cx.settings, &connection.via).read_facilities(&message).collect();
    let is_ours = |facility: &Result<Facility, _>| match facility {
        Ok(facility) => is_addressed_here(cx, &facility.extension, is_end),
        Err(_) => is_end,
    };
    let is_faulty = |facility: &Result<Facility, _>| {
        facility.as_ref().ok().is_none_or(|it| !it.unreadable.is_empty())
    };
    let invokes =
        if read.iter().any(is_faulty) { refused::invokes_in(&message) } else { Vec::new() };
    let mut marks = read.iter().map(is_ours);
    message.elements.retain(|element| !is_facility(element) || marks.next() != Some(true));
    let ours: Vec<_> = read.into_iter().filter(is_ours).collect();

    state.touched.insert(id);
    // Nothing is performed if the sender would rather have no connection than a part of it done.
    let must_clear = ours.iter().flatten().any(|facility| {
        facility.interpretation == Some(Interpretation::ClearCall)
            && facility.unreadable.iter().any(Unreadable::is_unknown_operation)
    });
    let link = link::name(&connection.via);
    let mut unread = Vec::new();
    let mut push = |part| state.receiving.push_back(Step(id, Box::new(part)));
    for facility in ours {
        let Ok(facility) =
            facility.inspect_err(|error| unread.push((invokes.first(), error.clone(), false)))
        else {
            push(Part::Malformed);
            continue;
        };
        let (from, discard) = (facility.extension, Some(Interpretation::Discard));
        let apdus = facility.apdus.into_iter();
        let apdus = apdus.filter(|apdu| !(must_clear && matches!(apdu, Apdu::Invoke(_))));
        apdus.for_each(|apdu| push(Part::Apdu(from.clone(), apdu)));
        for unreadable in facility.unreadable {
            match facility.interpretation == discard && unreadable.is_unknown_operation() {
                true => tracing::debug!(link, %unreadable, "APDU discarded"),
                false => {
                    // An answer that cannot be read ends our own operation, which says so.
                    if unreadable.kind.is_none_or(|kind| kind == ApduKind::Invoke) {
                        let invoke = invokes.iter().find(|invoke| invoke.id == unreadable.id);
                        let is_unknown = unreadable.is_unknown_operation();
                        unread.push((invoke, unreadable.error.clone(), is_unknown));
                    }
                    push(Part::Unreadable(from.clone(), unreadable));
                }
            }
        }
    }
    if must_clear {
        push(Part::Clear);
    }
    push(Part::Rest(message, then));
    if !unread.is_empty() {
        let (via, called) =
            (connection.via.clone(), connection.called.filter(|_| !connection.is_ours()));
        for (invoke, error, is_unknown) in unread {
            let outcome = format_args!("could not be read, {error}");
            let kind =
                if is_unknown { refused::kind_of_refused } else { refused::kind_of_unreadable };
            let about = (invoke, called);
            refused::report_unperformed(state, cx, &via, about, kind, "an operation", outcome);
        }
    }
}

/// ECMA-165, 7.1.2.2. A transit exchange may take what is for any exchange; we pass it on.
fn is_addressed_here(cx: &Context, addressing: &Addressing, is_end: bool) -> bool {
    match addressing.as_ref().map(|to| (to.destination, &to.destination_address)) {
        None => true,
        Some((Entity::AnyTypeOfPinx, Some(to))) => to.digits == cx.settings.number.as_str(),
        Some(_) => is_end,
    }
}

pub(super) fn take_step(state: &mut State, cx: &Context, Step(id, part): Step) {
    match *part {
        Part::Apdu(from, Apdu::Invoke(invoke)) => {
            performer::on_invoke(state, cx, id, &from, invoke)
        }
        Part::Apdu(from, answer) => invoker::on_answer(state, cx, id, &from, answer),
        Part::Unreadable(from, apdu) => {
            tracing::warn!(link = link_of(state, id), cause = %apdu, "APDU rejected");
            if let Some(reject) = apdu.reject() {
                reply(state, cx, id, &from, reject);
            }
            if let Some(invoke) = apdu.id.filter(|_| apdu.kind != Some(ApduKind::Invoke)) {
                invoker::end(state, cx, id, invoke, Outcome::Rejected(apdu.problem));
            }
        }
        Part::Malformed => {
            let problem = Problem::General(GeneralProblem::BadlyStructuredApdu);
            reply(state, cx, id, &Some(Default::default()), Apdu::reject(None, problem));
        }
        Part::Clear => {
            let cause = Cause::FacilityNotImplemented;
            connection::abort(state, cx, id, cause, &Outcome::Cleared(Some(cause.code())));
        }
        Part::Rest(message, then) => then(state, cx, id, message),
    }
}

/// Queues an APDU for the sender of one that was addressed so. False if it cannot be encoded.
fn reply(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    addressing: &Addressing,
    apdu: Apdu,
) -> bool {
    let Some(connection) = state.connections.get_mut(&id) else { return false };
    let dialect = link::dialect(&cx.settings, &connection.via);
    let mut facility = Facility::new([apdu]);
    facility.extension = addressing.clone().map(|from| NetworkFacilityExtension {
        source: from.destination,
        source_address: from.destination_address,
        destination: from.source,
        destination_address: from.source_address,
    });
    let element = dialect.write_facility(facility);
    state.touched.insert(id);
    element.map(|element| connection.outbox.push(element)).is_ok()
}

fn link_of(state: &State, id: ConnectionId) -> &str {
    state.connections.get(&id).map_or("", |connection| link::name(&connection.via))
}
