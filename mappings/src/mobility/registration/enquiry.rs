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

/// A question that is lost with its link is seldom the cause, but a home may send RESTART or drop
/// the link at each one.
const MAX_LOST_QUESTIONS: u32 = 2 * MAX_FAILED_QUESTIONS;

/// For each user, the questions that their home has left unanswered since it last answered one.
#[derive(Default)]
pub(crate) struct Unanswered(BTreeMap<PisnNumber, Tally>);

#[derive(Default)]
struct Tally {
    failed: u32,
    lost: u32,
}

impl Unanswered {
    /// How many more the home may fail. It may ignore an operation that it does not know, which
    /// looks like a passing failure.
    pub(super) fn chances(&self, user: PisnNumber) -> u32 {
        self.0.get(&user).map_or(MAX_FAILED_QUESTIONS, |tally| {
            let failures = MAX_FAILED_QUESTIONS.saturating_sub(tally.failed);
            failures.min(MAX_LOST_QUESTIONS.saturating_sub(tally.lost))
        })
    }

    fn count(&mut self, user: PisnNumber, outcome: &Outcome) {
        match outcome {
            _ if !may_pass(outcome) => self.forget(user),
            Outcome::Unsent(_) => {}
            Outcome::LinkLost => self.0.entry(user).or_default().lost += 1,
            _ => self.0.entry(user).or_default().failed += 1,
        }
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
    // A home that ignores `pumInterrog` may yet answer `pumiEnquiry`.
    let is_last = state.unanswered.chances(user) == 1;
    let Some(attempt) = first(state, user).filter(|it| it.asked.is_none()) else { return };
    attempt.asked = Some(cx.now);
    let is_wireless = attempt.session.kind.is_wireless();
    let is_interrogation = !is_wireless && !is_last;
    let argument = match is_interrogation {
        true => pum::visitor::interrogation(cx, user, attempt.session, attempt.request.given_pin()),
        false if is_wireless => Argument::WtmiEnquiry(EnquiryArg::new(party(user))),
        false => Argument::PumiEnquiry(EnquiryArg::new(party(user))),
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
    state.unanswered.count(user, &outcome);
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
    // Calls for a user who is registered nowhere may go to a default address (ECMA-281 6.2.2.2.5).
    let defaults = [Some(user), cx.settings.messages.message_centre];
    let names_another = |address: &PartyNumber| {
        pisn_number(address).is_some_and(|it| is_another(it) && !defaults.contains(&Some(it)))
    };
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
