//! The far end's invokes: each goes to its service, and its answer goes back the way it came.

use sipinx_codec::q931::CallState;
use sipinx_codec::{
    Apdu, ErrorCode, Invoke, InvokeId, InvokeProblem, Operation, Problem, Response,
};
use tracing::Span;

use super::{Addressing, is_for_mailboxes, reply};
use crate::qsig::{ConnectionId, Invocation, link};
use crate::{Effect, Node, Time, Transaction, mailbox, mobility};

/// The most unanswered invokes on one connection.
const MOST_PERFORMING: usize = 64;

/// An invoke that we have not answered yet.
pub struct Performing {
    id: InvokeId,
    operation: Operation,
    from: Addressing,
    began: Time,
    span: Span,
}

pub(super) fn on_invoke(node: &mut Node, id: ConnectionId, from: &Addressing, invoke: Invoke) {
    let Some(connection) = node.qsig.connections.get_mut(&id) else { return };
    let operation = invoke.argument.operation();
    let (link, user) = (link::name(&connection.via), invoke.argument.subject());
    let span = tracing::info_span!("perform", link, %operation, user = user.as_deref());
    let _in_span = span.enter();

    let is_duplicate = connection.performing.iter().any(|other| other.id == invoke.id);
    if is_duplicate || connection.performing.len() >= MOST_PERFORMING {
        let problem = Problem::Invoke(match is_duplicate {
            true => InvokeProblem::DuplicateInvocation,
            false => InvokeProblem::ResourceLimitation,
        });
        tracing::warn!(%problem, "invoke rejected");
        reply(node, id, from, Apdu::reject(Some(invoke.id), problem));
        return;
    }
    let (from, began) = (from.clone(), node.now);
    connection.performing.push(Performing {
        id: invoke.id,
        operation,
        from,
        began,
        span: span.clone(),
    });
    let invocation = Invocation {
        connection: id,
        link: connection.via.clone(),
        ours: connection.is_ours(),
        called: connection.called,
        calling: connection.calling,
        id: invoke.id,
    };
    match is_for_mailboxes(operation) {
        true => mailbox::on_invoke(node, invocation, invoke.argument),
        false => mobility::on_invoke(node, invocation, invoke.argument),
    }
}

/// Sends the result or error. False if the connection has gone meanwhile.
pub(crate) fn answer(
    node: &mut Node,
    invocation: &Invocation,
    answer: Result<Response, ErrorCode>,
) -> bool {
    let outcome = answer.as_ref().map_or_else(|error| error.name(), |_| "result");
    let Some(invoke) = end(node, invocation, outcome) else { return false };
    let (id, from) = (invocation.connection, &invoke.from);
    let apdu = match answer {
        Ok(response) => Apdu::result(invoke.id, response),
        Err(error) => Apdu::error(invoke.id, error),
    };
    if !reply(node, id, from, apdu) {
        tracing::warn!(parent: &invoke.span, "the result does not fit a Facility element");
        let problem = Problem::Invoke(InvokeProblem::ResourceLimitation);
        reply(node, id, from, Apdu::reject(Some(invoke.id), problem));
    }
    node.qsig.connections.get(&id).is_some_and(|c| c.state != CallState::ReleaseRequest)
}

/// Ends an operation that has no result.
pub(crate) fn performed(node: &mut Node, invocation: &Invocation) {
    end(node, invocation, "result");
}

fn end(node: &mut Node, invocation: &Invocation, outcome: &'static str) -> Option<Performing> {
    let performing = &mut node.qsig.connections.get_mut(&invocation.connection)?.performing;
    let invoke = performing.remove(performing.iter().position(|it| it.id == invocation.id)?);
    node.qsig.touched.insert(invocation.connection);
    tracing::debug!(parent: &invoke.span, outcome, "answered");
    node.emit(Effect::Transaction(Transaction {
        link: invocation.link.clone(),
        operation: invoke.operation,
        invoked_here: false,
        outcome,
        took: node.now - invoke.began,
    }));
    Some(invoke)
}
