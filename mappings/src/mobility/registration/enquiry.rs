//! Before a registration that no person has asked for, the home may be asked where it has the user.
//!
//! They may have logged in at another desk without our hearing of it. The registration would then
//! take them back from the desk at which they are sitting.

use std::collections::BTreeMap;

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::{Argument, ErrorCode, PartyNumber, Response};

use super::{first, refuse, send_next, take_first};
use crate::mobility::refusal::{MAX_FAILED_QUESTIONS, may_pass, result_of};
use crate::mobility::{
    Context, Deregistration, Location, Procedure, Refusal, State, VdbEntry, audit, deregistration,
    invoke, party, pisn_number, pum,
};
use crate::qsig::Outcome;
use crate::{PisnNumber, Time};

/// For each user, how many questions in a row their home has left unanswered.
#[derive(Default)]
pub(crate) struct Unanswered(BTreeMap<PisnNumber, u32>);

impl Unanswered {
    /// A home may ignore an operation that it does not know, which looks like a passing failure.
    pub(super) fn is_hopeless(&self, user: PisnNumber) -> bool {
        self.0.get(&user).is_some_and(|count| *count >= MAX_FAILED_QUESTIONS)
    }

    pub(super) fn forget(&mut self, user: PisnNumber) {
        self.0.remove(&user);
    }
}

/// A question on its way to the home.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Enquiry {
    user: PisnNumber,
    /// Tells the attempt that it is for from a later one.
    asked: Time,
    is_interrogation: bool,
}

/// Asks on behalf of the user's first attempt, unless that has been done.
pub(super) fn begin(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(attempt) = first(state, user).filter(|it| it.asked.is_none()) else { return };
    attempt.asked = Some(cx.now);
    let is_interrogation = !attempt.session.kind.is_wireless();
    let argument = match is_interrogation {
        true => pum::visitor::interrogation(cx, user, attempt.session, attempt.request.given_pin()),
        false => Argument::WtmiEnquiry(EnquiryArg::new(party(user))),
    };
    let enquiry = Enquiry { user, asked: cx.now, is_interrogation };
    invoke(state, cx, user, argument, Procedure::Whereabouts(enquiry));
}

/// A home that will never say gets the registration anyway.
pub(crate) fn on_outcome(state: &mut State, cx: &Context, enquiry: Enquiry, outcome: Outcome) {
    let Enquiry { user, asked, is_interrogation } = enquiry;
    let attempt = first(state, user).filter(|it| it.asked == Some(asked) && it.request.asks_first);
    let Some(session) = attempt.map(|it| it.session) else { return send_next(state, cx, user) };
    // Interrogation is optional, but a home must say where a call is to go (ECMA-284).
    let is_answer =
        matches!(outcome, Outcome::Result(_) | Outcome::Error(ErrorCode::PumUserNotRegistered));
    if is_interrogation && !is_answer && !may_pass(&outcome) {
        let argument = Argument::PumiEnquiry(EnquiryArg::new(party(user)));
        let enquiry = Enquiry { is_interrogation: false, ..enquiry };
        return invoke(state, cx, user, argument, Procedure::Whereabouts(enquiry));
    }
    if !may_pass(&outcome) {
        state.unanswered.forget(user);
    } else if !matches!(outcome, Outcome::LinkLost | Outcome::Unsent(_)) {
        *state.unanswered.0.entry(user).or_default() += 1;
    }
    match (may_pass(&outcome), result_of(outcome)) {
        (true, Err(refusal)) if refusal.is_temporary() => end(state, cx, user, refusal),
        (true, Err(refusal)) => end(state, cx, user, Refusal::unavailable(refusal.to_string())),
        (_, Ok(Some(response))) if is_elsewhere(state, cx, user, session, &response) => {
            end(state, cx, user, Refusal::Moved);
        }
        _ => first(state, user).into_iter().for_each(|it| it.request.asks_first = false),
    }
    send_next(state, cx, user);
}

fn end(state: &mut State, cx: &Context, user: PisnNumber, refusal: Refusal) {
    let Some(attempt) = take_first(state, user) else { return };
    let terminal = attempt.request.terminal;
    state.vdb.pool.release(terminal, user);
    if matches!(refusal, Refusal::Moved) {
        let here = |entry: &VdbEntry| entry.terminal(user) == terminal;
        deregistration::remove(state, cx, user, here, Deregistration::Displaced);
    }
    refuse(state, cx, attempt.request, refusal);
}

/// Whether the calls that `session` asks for go to a desk that is not ours, and never was.
fn is_elsewhere(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    session: Location,
    response: &Response,
) -> bool {
    use sipinx_codec::pum::EnquiryRes as Pumi;
    use sipinx_codec::wtm::EnquiryRes as Wtmi;
    let former = state.vdb.entries(user).iter().filter_map(|entry| entry.replaced.as_ref());
    let is_another = |address: PisnNumber| {
        cx.route(address).is_remote() && former.clone().all(|it| it.location.address != address)
    };
    let names_another = |address: &PartyNumber| pisn_number(address).is_some_and(is_another);
    match response {
        Response::WtmiEnquiry(Wtmi::CurrLocation(found)) => names_another(&found.visit_pinx),
        Response::PumiEnquiry(Pumi::CurrLocation(found)) => names_another(&found.hosting_addr),
        // Without its option, a session beside ours may be one for outgoing calls.
        Response::PumInterrog(sessions) => {
            let mut rivals = audit::listed(session, &sessions.0).filter(|it| it.replaces(session));
            rivals.clone().next().is_some() && rivals.all(|it| is_another(it.address))
        }
        _ => false,
    }
}
