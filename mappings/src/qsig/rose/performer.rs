//! The far end's invokes: each goes to its service, and its answer goes back the way it came.

use sipinx_codec::{
    Apdu, ErrorCode, Invoke, InvokeId, InvokeProblem, Operation, Problem, Response,
};
use tracing::Span;

use super::{Addressing, reply};
use crate::qsig::{
    ConnectionId, Context, Indication, Invocation, State, Transaction, link, refused,
};
use crate::{PisnNumber, Time};

/// The most unanswered invokes on one connection.
const MOST_PERFORMING: usize = 64;

/// An invoke that we have not answered yet.
pub struct Performing {
    id: InvokeId,
    operation: Operation,
    user: Option<PisnNumber>,
    from: Addressing,
    began: Time,
    span: Span,
}

pub(super) fn on_invoke(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    from: &Addressing,
    invoke: Invoke,
) {
    let Some(connection) = state.connections.get_mut(&id) else { return };
    let operation = invoke.argument.operation();
    let (link, user) = (link::name(&connection.via), invoke.argument.subject());
    let span = tracing::info_span!("perform", link, %operation, user = user.as_deref());
    let _in_span = span.enter();
    let user = user.and_then(|user| user.parse().ok());

    let is_duplicate = connection.performing.iter().any(|other| other.id == invoke.id);
    if is_duplicate || connection.performing.len() >= MOST_PERFORMING {
        let problem = Problem::Invoke(match is_duplicate {
            true => InvokeProblem::DuplicateInvocation,
            false => InvokeProblem::ResourceLimitation,
        });
        let via = connection.via.clone();
        let kind = refused::kind_of_refused(Some(operation));
        refused::report(
            state,
            &via,
            user,
            kind,
            operation,
            format_args!("was rejected: {problem}"),
        );
        reply(state, cx, id, from, Apdu::reject(Some(invoke.id), problem));
        return;
    }
    let (from, began, span) = (from.clone(), cx.now, span.clone());
    let performing = Performing { id: invoke.id, operation, user, from, began, span: span.clone() };
    connection.performing.push(performing);
    let invocation = Invocation {
        connection: id,
        link: connection.via.clone(),
        ours: connection.is_ours(),
        called: connection.called,
        calling: connection.calling,
        id: invoke.id,
    };
    state.indicate(Indication::Invoked(invocation, Box::new(invoke.argument), span));
}

/// Sends the result or error, if the operation has one and the connection is still there.
pub fn answer(
    state: &mut State,
    cx: &Context,
    to: &Invocation,
    answer: Option<Box<Result<Response, ErrorCode>>>,
) {
    let id = to.connection;
    let performing = state.connections.get_mut(&id).map(|open| &mut open.performing);
    let Some(invoke) = performing.and_then(|all| all.extract_if(.., |it| it.id == to.id).next())
    else {
        return;
    };
    if let Some(Err(error)) = answer.as_deref()
        && is_noteworthy(invoke.operation, *error)
    {
        let outcome = format_args!("was refused: {error}");
        let kind = refused::kind_of_refused(Some(invoke.operation));
        refused::report(state, &to.link, invoke.user, kind, invoke.operation, outcome);
    }
    let (outcome, apdu) = match answer.map(|answer| *answer) {
        Some(Ok(response)) => ("result", Some(Apdu::result(invoke.id, response))),
        Some(Err(error)) => (error.name(), Some(Apdu::error(invoke.id, error))),
        None => ("result", None),
    };
    tracing::debug!(parent: &invoke.span, outcome, "answered");
    let (link, operation, took) = (to.link.clone(), invoke.operation, cx.now - invoke.began);
    let transaction = Transaction { link, operation, invoked_here: false, outcome, took };
    state.indicate(Indication::Measured(transaction));
    state.touched.insert(id);
    if apdu.is_some_and(|apdu| !reply(state, cx, id, &invoke.from, apdu)) {
        tracing::warn!(parent: &invoke.span, "the result does not fit a Facility element");
        let problem = Problem::Invoke(InvokeProblem::ResourceLimitation);
        reply(state, cx, id, &invoke.from, Apdu::reject(Some(invoke.id), problem));
    }
}

/// That a user is nowhere is an answer, not a failure. Registrations are reported by their
/// service, which can tell whose an alternative identifier is.
fn is_noteworthy(operation: Operation, error: ErrorCode) -> bool {
    !matches!(error, ErrorCode::PumUserNotRegistered | ErrorCode::LocationNotKnown)
        && !matches!(operation, Operation::PumRegistr | Operation::PumDeReg | Operation::LocUpdate)
}
