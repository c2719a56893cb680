//! A call goes on to another number: where it is forwarded, or where it goes when it fails.

use std::time::Duration;

use sipinx_codec::call::DiversionReason;
use sipinx_codec::q931::Cause;
use sipinx_codec::sip::StatusCode as Status;

use super::control::{self, CallTimer};
use super::identity::{self, Diversion};
use super::leg::{Called, Stage};
use super::sip_leg::Address;
use super::{CallId, Clearing, Context, Identity, LegId, Peer, State, forks, routing, transfer};
use crate::sip::dial_plan;
use crate::{PisnNumber, VoicemailOn};

/// A call that has been diverted this often may still go to the voicemail, but nowhere else.
const MOST_DIVERSIONS: u8 = 5;

/// A 3xx, or a `callRerouteing`.
pub(super) fn on_redirected(
    state: &mut State,
    cx: &Context,
    id: CallId,
    leg: LegId,
    to: PisnNumber,
    reason: DiversionReason,
) {
    let Some(call) = state.calls.get(&id) else { return };
    let is_loop = call.attempt.as_ref().is_some_and(|attempt| attempt.tried.contains(&to))
        || call.diversions.iter().any(|it| it.from.number.as_deref() == Some(to.as_str()))
        || identity::count(&call.diversions) >= MOST_DIVERSIONS && voicemail(cx) != Some(to);
    // A phone may forward a call only where it could call itself.
    let terminal = state.legs.get(&leg).and_then(|leg| leg.terminal());
    let refusal = match terminal.map(|it| dial_plan::calling_user(cx.sip, cx.mobility, it)) {
        _ if is_loop => {
            let text = format!("forwarding to {to} would go round in a loop, or on too far");
            Clearing::refusal(Status::LOOP_DETECTED, text)
        }
        Some(Err(cause)) if voicemail(cx) != Some(to) => {
            Clearing::refusal(Status::FORBIDDEN, cause.to_string())
        }
        _ => return divert(state, cx, id, state.party(leg), to, reason),
    };
    forks::on_failed(state, cx, id, leg, refusal);
}

/// The number that was tried has failed. The call goes on to what may stand in for it, or ends.
pub(super) fn fail(
    state: &mut State,
    cx: &Context,
    id: CallId,
    by: Option<LegId>,
    failure: Clearing,
) {
    let has_time = state.is_timing(id, CallTimer::Answer);
    let Some(attempt) = state.attempt(id) else { return };
    let (user, number) = (attempt.user.filter(|_| has_time), attempt.tried.last().copied());
    if std::mem::take(&mut attempt.may_fall_back)
        && has_time
        && let Some(number) = number
        && let Ok(uri) = dial_plan::at_trunk(cx, number)
        && let Some(setup) = forks::setup(state, id, Called::Number(number))
    {
        forks::release(state, cx, id, &failure);
        return forks::invite(state, cx, id, Peer::Trunk, vec![Address::at(uri)], &setup);
    }
    let (when, reason) = match (failure.cause, failure.status) {
        (Cause::UserBusy, _) | (_, Status::DECLINE) => (VoicemailOn::Busy, DiversionReason::Busy),
        (Cause::NoAnswer, _) => (VoicemailOn::NoAnswer, DiversionReason::NoReply),
        _ => (VoicemailOn::Unavailable, DiversionReason::Unconditional),
    };
    match user.zip(voicemail(cx)).filter(|_| cx.options.calls.voicemail_on.contains(&when)) {
        Some((user, voicemail)) if number != Some(voicemail) => {
            divert(state, cx, id, Identity::of(&cx.users, user), voicemail, reason);
        }
        _ if state.calls.get(&id).is_some_and(|call| call.far.is_some()) => {
            transfer::on_failed(state, cx, id, &failure);
        }
        _ => control::end(state, cx, id, by, failure),
    }
}

/// How long phones ring before the voicemail takes over, if it does.
pub(super) fn ring_time(cx: &Context) -> Option<Duration> {
    let calls = &cx.options.calls;
    let takes_over = calls.voicemail_on.contains(&VoicemailOn::NoAnswer) && voicemail(cx).is_some();
    takes_over.then_some(calls.ring_time)
}

/// The number that the message key dials.
fn voicemail(cx: &Context) -> Option<PisnNumber> {
    let messages = &cx.settings.messages;
    messages.message_centre.or(messages.servers.first().map(|server| server.number))
}

fn divert(
    state: &mut State,
    cx: &Context,
    id: CallId,
    from: Identity,
    to: PisnNumber,
    reason: DiversionReason,
) {
    forks::release(state, cx, id, &Clearing::normal("the call was diverted"));
    let Some(call) = state.calls.get_mut(&id) else { return };
    call.view.diverted_by.extend(from.number.clone());
    call.diversions.push(Diversion { from, reason, count: 1 });
    if call.view.answered.is_none() {
        let (near, party) = (call.near, Identity::of(&cx.users, to));
        state
            .with_leg(cx, near, |leg, io| leg.progress(Stage::Diverted(reason), false, &party, io));
    }
    routing::place(state, cx, id, Called::Number(to));
}
