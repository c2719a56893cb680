//! Our own invokes: each gets an id, a service timer and exactly one outcome.

use std::time::Duration;

use sipinx_codec::q931::{Cause, Element};
use sipinx_codec::{Apdu, ErrorProblem, InvokeId, Operation, Problem, ResultProblem};
use tracing::Span;

use super::{Addressing, reply};
use crate::qsig::{ConnectionId, Ended, Outcome, Pending, Request, Timer, Unsent, Via, Work, link};
use crate::{Effect, Node, Time, Transaction, mailbox, mobility};

/// An invoke that has no outcome yet.
pub struct Outstanding {
    id: InvokeId,
    operation: Operation,
    timer: Option<Duration>,
    pending: Pending,
    began: Time,
    span: Span,
}

/// Invokes on an open connection, whoever set it up.
pub(crate) fn invoke_on(node: &mut Node, id: ConnectionId, request: Request) {
    let Some(connection) = node.qsig.connections.get(&id).filter(|c| c.is_open()) else {
        let ended = Ended { outcome: Outcome::Cleared(None), connection: None, link: None };
        return node.qsig.work.push_back(Work::Report(Box::new((request.pending, ended))));
    };
    let Some((invoke, facility)) = prepare(node, &connection.via.clone(), request) else { return };
    if let Some(connection) = node.qsig.connections.get_mut(&id) {
        connection.outbox.push(facility);
    }
    node.qsig.touched.insert(id);
    await_outcome(node, id, invoke);
}

/// Encodes the invoke for a link. If it cannot be, the request has ended.
pub fn prepare(node: &mut Node, via: &Via, request: Request) -> Option<(Outstanding, Element)> {
    let Request { argument, timer, pending } = request;
    let id = node.qsig.link_mut(via).map_or(InvokeId(1), link::Link::next_invoke_id);
    let operation = argument.operation();
    let (link, user) = (link::name(via), argument.subject());
    let span = tracing::info_span!("invoke", link, %operation, user = user.as_deref());
    let invoke = Outstanding { id, operation, timer, pending, began: node.now, span };
    match link::dialect(&node.settings, via).facility([Apdu::invoke(id, argument)]) {
        Ok(facility) => Some((invoke, facility)),
        Err(error) => {
            tracing::warn!(parent: &invoke.span, %error, "the operation cannot be encoded");
            let outcome = Outcome::Unsent(Unsent::Unencodable);
            finish(node, invoke, Ended { outcome, connection: None, link: via.clone() });
            None
        }
    }
}

pub fn await_outcome(node: &mut Node, id: ConnectionId, invoke: Outstanding) {
    if let Some(timer) = invoke.timer {
        node.set_timer(Timer::Service(id, invoke.id), timer);
    }
    if let Some(connection) = node.qsig.connections.get_mut(&id) {
        connection.outstanding.push(invoke);
    }
}

/// A result, an error or a reject has come.
pub(super) fn on_answer(node: &mut Node, id: ConnectionId, from: &Addressing, apdu: Apdu) {
    let Some(connection) = node.qsig.connections.get(&id) else { return };
    let invoke_id = apdu.id();
    let invoked = connection.outstanding.iter().find(|invoke| Some(invoke.id) == invoke_id);
    let refuse = |node: &mut Node, problem: Problem| {
        tracing::warn!(link = super::link_of(node, id), %problem, "answer rejected");
        reply(node, id, from, Apdu::reject(invoke_id, problem));
        Outcome::Rejected(problem)
    };
    let outcome = match (apdu, invoked.map(|invoke| invoke.operation)) {
        (Apdu::ReturnResult(_), None) => {
            refuse(node, Problem::ReturnResult(ResultProblem::UnrecognizedInvocation))
        }
        (Apdu::ReturnError(_), None) => {
            refuse(node, Problem::ReturnError(ErrorProblem::UnrecognizedInvocation))
        }
        (Apdu::ReturnResult(result), Some(operation)) => match result.response {
            Some(response) if response.operation() != operation => {
                refuse(node, Problem::ReturnResult(ResultProblem::MistypedResult))
            }
            response => Outcome::Result(response),
        },
        (Apdu::ReturnError(error), Some(_)) => Outcome::Error(error.error),
        (Apdu::Reject(reject), _) => match reject.problem {
            // These are about an answer of ours, whose id was the far end's own.
            Problem::ReturnResult(_) | Problem::ReturnError(_) => {
                let (link, problem) = (super::link_of(node, id), reject.problem);
                return tracing::warn!(link, %problem, "the far exchange rejected our answer");
            }
            problem => Outcome::Rejected(problem),
        },
        (Apdu::Invoke(_), _) => return,
    };
    match invoke_id {
        Some(invoke_id) => end(node, id, invoke_id, outcome),
        // The far end could not even read an id, so no answer will follow.
        None => end_all(node, id, &outcome),
    }
}

pub fn on_service_timer(node: &mut Node, id: ConnectionId, invoke_id: InvokeId) {
    if let Some(connection) = node.qsig.connections.get_mut(&id) {
        connection.give_up = Some(Cause::RecoveryOnTimerExpiry);
    }
    end(node, id, invoke_id, Outcome::TimedOut);
}

/// Ends one invoke and tells its service at once, so that it hears things in the order they came.
pub(super) fn end(node: &mut Node, id: ConnectionId, invoke_id: InvokeId, outcome: Outcome) {
    if let Some((invoke, ended)) = take(node, id, outcome, |invoke| invoke.id == invoke_id) {
        let _in_span = invoke.span.enter();
        measure(node, invoke.operation, invoke.began, &ended);
        report(node, invoke.pending, ended);
    }
}

pub fn end_all(node: &mut Node, id: ConnectionId, outcome: &Outcome) {
    end_each(node, id, outcome, |_| true);
}

/// The far end has taken all that we sent, which is as much as an operation with no result gets.
pub fn end_unconfirmed(node: &mut Node, id: ConnectionId) {
    end_each(node, id, &Outcome::Sent, |invoke| invoke.timer.is_none());
}

fn end_each(node: &mut Node, id: ConnectionId, outcome: &Outcome, which: fn(&Outstanding) -> bool) {
    while let Some((invoke, ended)) = take(node, id, outcome.clone(), which) {
        finish(node, invoke, ended);
    }
}

pub fn end_unsent(node: &mut Node, link: Via, request: Request, why: Unsent) {
    let ended = Ended { outcome: Outcome::Unsent(why), connection: None, link };
    measure(node, request.argument.operation(), node.now, &ended);
    node.qsig.work.push_back(Work::Report(Box::new((request.pending, ended))));
}

fn take(
    node: &mut Node,
    id: ConnectionId,
    outcome: Outcome,
    which: impl Fn(&Outstanding) -> bool,
) -> Option<(Outstanding, Ended)> {
    let connection = node.qsig.connections.get_mut(&id)?;
    let invoke = connection.outstanding.remove(connection.outstanding.iter().position(which)?);
    let link = connection.via.clone();
    let ended = Ended { outcome, connection: connection.is_open().then_some(id), link };
    node.cancel_timer(Timer::Service(id, invoke.id));
    node.qsig.touched.insert(id);
    Some((invoke, ended))
}

fn finish(node: &mut Node, invoke: Outstanding, ended: Ended) {
    invoke.span.in_scope(|| measure(node, invoke.operation, invoke.began, &ended));
    node.qsig.work.push_back(Work::Report(Box::new((invoke.pending, ended))));
}

fn measure(node: &mut Node, operation: Operation, began: Time, ended: &Ended) {
    let (link, outcome, took) = (ended.link.clone(), ended.outcome.label(), node.now - began);
    tracing::debug!(outcome, ?took, "ended");
    node.emit(Effect::Transaction(Transaction {
        link,
        operation,
        invoked_here: true,
        outcome,
        took,
    }));
}

pub fn report(node: &mut Node, pending: Pending, ended: Ended) {
    match pending {
        Pending::Mobility(pending) => mobility::on_outcome(node, pending, ended),
        Pending::Mailbox(pending) => mailbox::on_outcome(node, pending, ended),
    }
}
