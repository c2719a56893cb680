//! Transfer (RFC 5589). The node carries it out itself, so the party that is transferred needs no
//! REFER, and a PBX sees a transfer by join (ECMA-178).

use sipinx_codec::sip::StatusCode as Status;

use super::control::Payer;
use super::leg::{Setup, Stage};
use super::media::Negotiation;
use super::sip_leg::{Address, Replaces, SipLeg};
use super::{
    Call, CallId, Clearing, Context, Identity, Leg, LegId, Peer, Protocol, State, control, forks,
    media, routing,
};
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
    let payer = match state.legs.get(&by).and_then(|leg| leg.terminal()) {
        Some(desk) if cx.options.calls.emergency.contains(&to) => {
            dial_plan::log_emergency(cx.mobility, cx, to, desk);
            None
        }
        Some(terminal) => dial_plan::calling_user(cx.sip, cx.mobility, terminal)
            .map_err(|_| Status::FORBIDDEN)?
            .map(|user| Box::new(Payer { user, terminal })),
        None => None,
    };
    if let Some(call) = state.calls.get_mut(&id) {
        begin(call, kept, by);
        call.payer = payer;
    }
    routing::place(state, cx, id, to.into());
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
    let replaced = replaced(state, replaces, state.legs.get(&by).map(|leg| &leg.peer))?;
    let second = state.legs.get(&replaced).and_then(|leg| state.calls.get(&leg.call?));
    let second = second.filter(|second| second.view.id != id).ok_or(Status::CALL_DOES_NOT_EXIST)?;
    let target = match (&second.attempt, second.far) {
        (None, _) => Some(second.joined(replaced).ok_or(Status::REQUEST_PENDING)?),
        (Some(_), None) if second.near == replaced => None,
        _ => return Err(Status::REQUEST_PENDING),
    };
    let (second, payer) = (second.view.id, second.payer.clone());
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
        None => {
            forks::hand_over(state, cx, second, id);
            play_tone(state, cx, id);
        }
    }
    control::end(state, cx, second, None, Clearing::normal("the call was transferred"));
    Ok(())
}

fn begin(call: &mut Call, kept: LegId, by: LegId) {
    (call.near, call.far, call.rounds) = (kept, Some(by), 0);
    call.diversions.clear();
}

/// The leg that a Replaces names. Only its own peer may replace it (RFC 3891, section 3).
fn replaced(state: &State, replaces: &Replaces, asker: Option<&Peer>) -> Result<LegId, Status> {
    let Replaces { call_id, to_tag, from_tag } = replaces;
    let id =
        state.find_dialog(call_id, Some(from_tag), to_tag).ok_or(Status::CALL_DOES_NOT_EXIST)?;
    let is_own = state.legs.get(&id).map(|leg| &leg.peer) == asker;
    if is_own { Ok(id) } else { Err(Status::FORBIDDEN) }
}

/// An INVITE with Replaces: its sender takes the place of one party.
pub(super) fn on_replacement(state: &mut State, cx: &Context, leg: Leg, replaces: &Replaces) {
    let found = replaced(state, replaces, Some(&leg.peer)).and_then(|old| {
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
    play_tone(state, cx, id);
}

/// The party that is being transferred is in a call already, so its phone makes no ringing tone.
/// It hears the tones of whoever is called, or failing those, of `calls.ringback`.
fn play_tone(state: &mut State, cx: &Context, id: CallId) {
    let Some(attempt) = state.attempt(id) else { return };
    if attempt.heard.is_some() {
        return part(state, cx, id);
    }
    let is_due = attempt.is_alerting && attempt.tone.is_none();
    let Some(uri) = cx.options.calls.ringback.as_ref().filter(|_| is_due) else { return };
    let Some(setup) = forks::setup(state, id, cx.settings.number.into()) else { return };
    // The server has no need to know who listens.
    let setup = Setup { caller: Identity::default(), diversions: Vec::new(), ..setup };
    let (address, peer) = (Address::at(uri.clone()), Peer::Voicemail);
    let sip = Box::new(SipLeg::calling(address, &peer, &setup, cx, &mut state.shared));
    let leg = Leg::new(id, peer, Identity::default(), Protocol::Sip(sip));
    let tone = state.add_leg(Leg { media: Negotiation::sent(setup.offer), ..leg });
    state.attempt(id).into_iter().for_each(|attempt| attempt.tone = Some(tone));
    state.with_sip(cx, tone, |leg, io| leg.invite(io));
}

pub(super) fn on_tone(state: &mut State, cx: &Context, id: CallId, tone: LegId) {
    state.legs.entry(tone).and_modify(|leg| leg.has_early_media = true);
    part(state, cx, id);
}

/// The attempt keeps the leg's id, so that the server is not called again.
pub(super) fn on_tone_ended(state: &mut State, cx: &Context, id: CallId) {
    let tone = state.attempt(id).and_then(|attempt| attempt.tone).unwrap_or_default();
    state.legs.entry(tone).and_modify(|leg| leg.has_early_media = false);
    state.release(cx, tone, &Clearing::normal("the tone has ended"));
}

/// Offers no longer pass between the transferor and the party that listens to tones.
fn part(state: &mut State, cx: &Context, id: CallId) {
    let Some(call) = state.calls.get(&id) else { return };
    for leg in call.far.into_iter().chain([call.near]) {
        media::on_left_alone(state, cx, leg);
    }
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
    forks::abandon(state, cx, id, failure);
    let Some(call) = state.calls.get_mut(&id) else { return };
    let (by, called) = (call.far.unwrap_or_default(), call.joined(call.caller));
    call.view.to = called.and_then(|leg| state.legs.get(&leg)).map(|leg| leg.peer.clone());
    (call.payer, call.rounds) = (None, 0);
    state.with_sip(cx, by, |leg, io| leg.notify(failure.status, io));
}
