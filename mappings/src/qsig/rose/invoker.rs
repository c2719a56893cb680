//! Our own invokes: each gets an id, a service timer and exactly one outcome.

use std::time::Duration;

use sipinx_codec::q931::{Cause, Element};
use sipinx_codec::{Apdu, ErrorProblem, InvokeId, Operation, Problem, ResultProblem};
use tracing::{Span, info_span};

use super::{Addressing, reply};
use crate::Time;
use crate::qsig::{
    ConnectionId, Context, Ended, Indication, Outcome, Request, State, Timer, Token, Transaction,
    Unsent, Via, link,
};

/// An invoke that has no outcome yet.
pub struct Outstanding {
    id: InvokeId,
    operation: Operation,
    timer: Option<Duration>,
    token: Token,
    began: Time,
    span: Span,
}

impl Outstanding {
    fn new(id: InvokeId, request: &Request, via: &Via, began: Time) -> Self {
        let (operation, user) = (request.argument.operation(), request.argument.subject());
        let span = info_span!("invoke", link = link::name(via), %operation, user = user.as_deref());
        Self { id, operation, timer: request.timer, token: request.token, began, span }
    }
}

/// Invokes on an open connection, whoever set it up.
pub fn invoke_on(state: &mut State, cx: &Context, id: ConnectionId, request: Request) {
    let Some(connection) = state.connections.get(&id).filter(|c| c.is_open()) else {
        let ended = Ended { outcome: Outcome::Cleared(None), connection: None, link: None };
        return state.indicate(Indication::Ended(request.token, Box::new(ended), Span::none()));
    };
    let Some((invoke, facility)) = prepare(state, cx, &connection.via.clone(), request) else {
        return;
    };
    if let Some(connection) = state.connections.get_mut(&id) {
        connection.outbox.push(facility);
    }
    state.touched.insert(id);
    await_outcome(state, cx, id, invoke);
}

/// Encodes the invoke for a link. If it cannot be, the request has ended.
pub fn prepare(
    state: &mut State,
    cx: &Context,
    via: &Via,
    request: Request,
) -> Option<(Outstanding, Element)> {
    let id = state.link_mut(via).map_or(InvokeId(1), link::Link::next_invoke_id);
    let invoke = Outstanding::new(id, &request, via, cx.now);
    match link::dialect(&cx.settings, via).facility([Apdu::invoke(id, request.argument)]) {
        Ok(facility) => Some((invoke, facility)),
        Err(error) => {
            tracing::warn!(parent: &invoke.span, %error, "the operation cannot be encoded");
            let outcome = Outcome::Unsent(Unsent::Unencodable);
            finish(state, cx, invoke, Ended { outcome, connection: None, link: via.clone() });
            None
        }
    }
}

pub fn await_outcome(state: &mut State, cx: &Context, id: ConnectionId, invoke: Outstanding) {
    if let Some(timer) = invoke.timer {
        state.timers.set(Timer::Service(id, invoke.id), cx.now + timer);
    }
    if let Some(connection) = state.connections.get_mut(&id) {
        connection.outstanding.push(invoke);
    }
}

/// A result, an error or a reject has come.
pub(super) fn on_answer(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    from: &Addressing,
    apdu: Apdu,
) {
    let Some(connection) = state.connections.get(&id) else { return };
    let invoke_id = apdu.id();
    let invoked = connection.outstanding.iter().find(|invoke| Some(invoke.id) == invoke_id);
    let refuse = |state: &mut State, cx: &Context, problem: Problem| {
        tracing::warn!(link = super::link_of(state, id), %problem, "answer rejected");
        reply(state, cx, id, from, Apdu::reject(invoke_id, problem));
        Outcome::Rejected(problem)
    };
    let outcome = match (apdu, invoked.map(|invoke| invoke.operation)) {
        (Apdu::ReturnResult(_), None) => {
            refuse(state, cx, Problem::ReturnResult(ResultProblem::UnrecognizedInvocation))
        }
        (Apdu::ReturnError(_), None) => {
            refuse(state, cx, Problem::ReturnError(ErrorProblem::UnrecognizedInvocation))
        }
        (Apdu::ReturnResult(result), Some(operation)) => match result.response {
            Some(response) if response.operation() != operation => {
                refuse(state, cx, Problem::ReturnResult(ResultProblem::MistypedResult))
            }
            response => Outcome::Result(response),
        },
        (Apdu::ReturnError(error), Some(_)) => Outcome::Error(error.error),
        (Apdu::Reject(reject), _) => match reject.problem {
            // These are about an answer of ours, whose id was the far end's own.
            Problem::ReturnResult(_) | Problem::ReturnError(_) => {
                let (link, problem) = (super::link_of(state, id), reject.problem);
                return tracing::warn!(link, %problem, "the far exchange rejected our answer");
            }
            problem => Outcome::Rejected(problem),
        },
        (Apdu::Invoke(_), _) => return,
    };
    match invoke_id {
        Some(invoke_id) => end(state, cx, id, invoke_id, outcome),
        // The far end could not even read an id, so no answer will follow.
        None => end_all(state, cx, id, &outcome),
    }
}

pub fn on_service_timer(state: &mut State, cx: &Context, id: ConnectionId, invoke_id: InvokeId) {
    if let Some(connection) = state.connections.get_mut(&id) {
        connection.give_up = Some(Cause::RecoveryOnTimerExpiry);
    }
    end(state, cx, id, invoke_id, Outcome::TimedOut);
}

pub(super) fn end(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    invoke_id: InvokeId,
    outcome: Outcome,
) {
    end_each(state, cx, id, &outcome, |invoke| invoke.id == invoke_id);
}

pub fn end_all(state: &mut State, cx: &Context, id: ConnectionId, outcome: &Outcome) {
    end_each(state, cx, id, outcome, |_| true);
}

/// The far end has taken all that we sent, which is as much as an operation with no result gets.
pub fn end_unconfirmed(state: &mut State, cx: &Context, id: ConnectionId) {
    end_each(state, cx, id, &Outcome::Sent, |invoke| invoke.timer.is_none());
}

fn end_each(
    state: &mut State,
    cx: &Context,
    id: ConnectionId,
    outcome: &Outcome,
    which: impl Fn(&Outstanding) -> bool,
) {
    while let Some(connection) = state.connections.get_mut(&id)
        && let Some(found) = connection.outstanding.iter().position(&which)
    {
        let invoke = connection.outstanding.remove(found);
        let (link, connection) = (connection.via.clone(), connection.is_open().then_some(id));
        state.timers.cancel(Timer::Service(id, invoke.id));
        state.touched.insert(id);
        finish(state, cx, invoke, Ended { outcome: outcome.clone(), connection, link });
    }
}

pub fn end_unsent(state: &mut State, cx: &Context, link: Via, request: Request, why: Unsent) {
    let invoke = Outstanding::new(InvokeId(0), &request, &link, cx.now);
    finish(state, cx, invoke, Ended { outcome: Outcome::Unsent(why), connection: None, link });
}

fn finish(state: &mut State, cx: &Context, invoke: Outstanding, ended: Ended) {
    let Outstanding { operation, token, began, span, .. } = invoke;
    let (link, outcome, took) = (ended.link.clone(), ended.outcome.label(), cx.now - began);
    tracing::debug!(parent: &span, outcome, ?took, "ended");
    let transaction = Transaction { link, operation, invoked_here: true, outcome, took };
    state.indicate(Indication::Measured(transaction));
    state.indicate(Indication::Ended(token, Box::new(ended), span));
}
