//! Transfer (RFC 5589). The node carries it out itself, so the party that is transferred needs no
//! REFER, and a PBX sees a transfer by join (ECMA-178).

use sipinx_codec::sip::StatusCode as Status;

use super::leg::Stage;
use super::sip_leg::Replaces;
use super::{Call, CallId, Clearing, Context, Leg, LegId, State, control, media, routing};
use crate::PisnNumber;
use crate::sip::dial_plan;

/// A REFER that `leg` has accepted. Its outcome goes back in a NOTIFY.
pub(super) fn on_refer(
    state: &mut State,
    cx: &Context,
    id: CallId,
    leg: LegId,
    to: Option<PisnNumber>,
    replaces: Option<Replaces>,
) {
    let call = state.calls.get(&id).filter(|call| call.attempt.is_none());
    let outcome = match (call.and_then(|call| call.joined(leg)), replaces, to) {
        (None, ..) => Err(Status::REQUEST_PENDING),
        (Some(kept), Some(replaces), _) => attended(state, cx, id, (kept, leg), &replaces),
        (Some(kept), None, Some(to)) => blind(state, cx, id, (kept, leg), to),
        (Some(_), None, None) => Err(Status::NOT_FOUND),
    };
    if let Err(status) = outcome {
        state.with_sip(cx, leg, |leg, io| leg.notify(status, io));
    }
}

/// The transferor stays in the call until the new party answers, and keeps it if nobody does.
fn blind(
    state: &mut State,
    cx: &Context,
    id: CallId,
    (kept, by): (LegId, LegId),
    to: PisnNumber,
) -> Result<(), Status> {
    let payer = match state.legs.get(&by).and_then(Leg::terminal) {
        Some(desk) if cx.options.calls.emergency.contains(&to) => {
            dial_plan::log_emergency(cx.mobility, cx, to, desk);
            None
        }
        Some(terminal) => dial_plan::calling_user(cx.sip, cx.mobility, terminal)
            .map_err(|_| Status::FORBIDDEN)?
            .map(|user| (user, terminal)),
        None => None,
    };
    if let Some(call) = state.calls.get_mut(&id) {
        begin(call, kept, by);
        call.payer = payer;
    }
    routing::place(state, cx, id, to);
    Ok(())
}

/// Joins the other parties of the transferor's two calls. The second may still be ringing.
fn attended(
    state: &mut State,
    cx: &Context,
    id: CallId,
    (kept, by): (LegId, LegId),
    replaces: &Replaces,
) -> Result<(), Status> {
    let replaced = replaced(state, replaces, state.legs.get(&by))?;
    let second = state.legs.get(&replaced).and_then(|leg| state.calls.get(&leg.call?));
    let second = second.filter(|second| second.view.id != id).ok_or(Status::CALL_DOES_NOT_EXIST)?;
    let target = match (&second.attempt, second.far) {
        (None, _) => Some(second.joined(replaced).ok_or(Status::REQUEST_PENDING)?),
        (Some(_), None) if second.near == replaced => None,
        _ => return Err(Status::REQUEST_PENDING),
    };
    let (second, payer) = (second.view.id, second.payer);
    if let Some(call) = state.calls.get_mut(&id) {
        begin(call, kept, by);
        call.payer = payer;
    }
    on_succeeded(state, cx, id);
    match target {
        Some(target) => {
            media::on_left_alone(state, cx, target);
            control::join(state, cx, id, target);
        }
        None => routing::hand_over(state, cx, second, id),
    }
    control::end(state, cx, second, None, Clearing::normal("the call was transferred"));
    Ok(())
}

fn begin(call: &mut Call, kept: LegId, by: LegId) {
    (call.near, call.far) = (kept, Some(by));
    call.diversions.clear();
}

/// The leg that a Replaces names. Only its own peer may replace it (RFC 3891, section 3).
fn replaced(state: &State, replaces: &Replaces, asker: Option<&Leg>) -> Result<LegId, Status> {
    let Replaces { call_id, to_tag, from_tag } = replaces;
    let id =
        state.find_dialog(call_id, Some(from_tag), to_tag).ok_or(Status::CALL_DOES_NOT_EXIST)?;
    let is_own = state.legs.get(&id).map(|leg| &leg.peer) == asker.map(|leg| &leg.peer);
    if is_own { Ok(id) } else { Err(Status::FORBIDDEN) }
}

/// An INVITE with Replaces: its sender takes the place of one party.
pub(super) fn on_replacement(state: &mut State, cx: &Context, leg: Leg, replaces: &Replaces) {
    let found = replaced(state, replaces, Some(&leg)).and_then(|old| {
        let call = state.legs.get(&old).and_then(|leg| state.calls.get(&leg.call?));
        let call = call.filter(|call| call.attempt.is_none()).ok_or(Status::CALL_DOES_NOT_EXIST)?;
        Ok((call.view.id, old, call.joined(old).ok_or(Status::CALL_DOES_NOT_EXIST)?))
    });
    let new = state.add_leg(Leg { call: found.ok().map(|(id, ..)| id), ..leg });
    let (id, old, kept) = match found {
        Ok(found) => found,
        Err(status) => {
            return state.release(
                cx,
                new,
                &Clearing::refusal(status, "there is no such call to replace"),
            );
        }
    };
    state.calls.entry(id).and_modify(|call| {
        (call.near, call.view.transfers) = (new, call.view.transfers.saturating_add(1));
        call.caller = if call.caller == old { new } else { call.caller };
    });
    state.release(cx, old, &Clearing::normal("the call was replaced"));
    media::on_left_alone(state, cx, kept);
    control::join(state, cx, id, kept);
}

pub(super) fn on_progress(state: &mut State, cx: &Context, id: CallId, stage: Stage) {
    let by = state.calls.get(&id).and_then(|call| call.far).filter(|_| stage == Stage::Alerting);
    state.with_sip(cx, by.unwrap_or_default(), |leg, io| leg.notify(Status::RINGING, io));
}

/// Lets the transferor go, if there is one.
pub(super) fn on_succeeded(state: &mut State, cx: &Context, id: CallId) {
    let by = state.calls.get(&id).and_then(|call| call.far).unwrap_or_default();
    state.with_sip(cx, by, |leg, io| leg.notify(Status::OK, io));
    on_transferor_left(state, cx, id, &Clearing::normal("the call was transferred"));
}

pub(super) fn on_transferor_left(state: &mut State, cx: &Context, id: CallId, clearing: &Clearing) {
    let Some(call) = state.calls.get_mut(&id) else { return };
    let Some(by) = call.far.take() else { return };
    let kept = call.near;
    call.view.transfers = call.view.transfers.saturating_add(1);
    call.caller = kept;
    state.release(cx, by, clearing);
    media::on_left_alone(state, cx, kept);
}

/// Nobody has answered, and the transferor is still there to take the call back.
pub(super) fn on_failed(state: &mut State, cx: &Context, id: CallId, failure: &Clearing) {
    routing::abandon(state, cx, id, failure);
    let by = state.calls.get(&id).and_then(|call| call.far).unwrap_or_default();
    state.with_sip(cx, by, |leg, io| leg.notify(failure.status, io));
}
