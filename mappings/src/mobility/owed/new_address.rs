//! Before a visit is registered under a new address, the home is asked where it has the user.
//!
//! They may have gone to another desk, and a deletion for the former address reaches nobody. The
//! registration would then take them back from the desk at which they are sitting.

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::wtm::EnquiryRes;
use sipinx_codec::{Argument, Response};

use super::{enqueue, is_held, on_lost, pause, pump_after_answers, register};
use crate::mobility::pending::PendingKey;
use crate::mobility::refusal::{is_in_doubt, result_of};
use crate::mobility::{
    Context, Deregistration, Kind, Procedure, State, VdbEntry, deregistration, invoke, party,
    pisn_number, pum,
};
use crate::qsig::Outcome;
use crate::scheduler::Phase;
use crate::settings::Via;

/// False if there is no need.
pub(super) fn ask_home(state: &mut State, cx: &Context, key: PendingKey, via: &Via) -> bool {
    let in_doubt = state.owed.get(key).is_some_and(|it| it.in_doubt) && !cx.is_home(key.user);
    let Some(entry) = visit(state, key).filter(|_| in_doubt) else { return false };
    let argument = match key.location.kind {
        Kind::OutCall => return false,
        Kind::Wireless => Argument::WtmiEnquiry(EnquiryArg::new(party(key.user))),
        _ => pum::visitor::interrogation(cx, key.user, entry),
    };
    state.owed.scheduler.enter(key, Phase::Outstanding(via.clone()));
    state.owed.asking.insert(key);
    invoke(state, cx, key.user, argument, Procedure::StillOwed(key));
    true
}

/// A home that cannot say gets the registration anyway.
pub(super) fn on_answer(state: &mut State, cx: &Context, key: PendingKey, outcome: Outcome) {
    state.owed.asking.remove(&key);
    let Some(via) = state.owed.scheduler.release(key) else { return };
    state.owed.stale.remove(&key);
    pump_after_answers(state, cx);
    if state.owed.get(key).is_none() || is_held(state, cx, key) {
        return enqueue(state, cx, key);
    }
    if matches!(outcome, Outcome::LinkLost) {
        return on_lost(state, cx, key);
    }
    let is_unanswered = is_in_doubt(&outcome);
    match result_of(outcome) {
        Err(refusal) if is_unanswered || refusal.is_temporary() => {
            pause(state, cx, key, refusal.to_string());
        }
        Ok(Some(response)) if is_elsewhere(state, cx, key, &response) => {
            let is_it = |entry: &VdbEntry| entry.location == key.location;
            deregistration::remove(state, cx, key.user, is_it, Deregistration::Displaced);
        }
        _ => register(state, cx, key, &via),
    }
}

fn visit(state: &State, key: PendingKey) -> Option<&VdbEntry> {
    state.vdb.entries(key.user).iter().find(|entry| entry.location == key.location)
}

/// Whether the home has the user at a desk that is not ours, and never was.
fn is_elsewhere(state: &State, cx: &Context, key: PendingKey, response: &Response) -> bool {
    let former =
        visit(state, key).and_then(|entry| Some(entry.replaced.as_ref()?.location.address));
    let is_another = |address| {
        pisn_number(address).is_some_and(|it| Some(it) != former && cx.route(it).is_remote())
    };
    match response {
        Response::WtmiEnquiry(EnquiryRes::CurrLocation(found)) => is_another(&found.visit_pinx),
        // Without its option, a session beside ours may be one for outgoing calls.
        Response::PumInterrog(sessions) => {
            sessions.0.iter().all(|session| session.hosting_addr.as_ref().is_some_and(is_another))
                && !sessions.0.is_empty()
        }
        _ => false,
    }
}
