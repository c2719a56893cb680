//! A call: what it does about each signal of its legs, from the first ring to its record.

use std::time::Duration;

use sipinx_codec::call::EndDesignation;
use sipinx_codec::q931::{Cause, Message, MessageType};
use sipinx_codec::sdp::Description;

use super::code::MOST_KEYS;
use super::forks::{self, Attempt};
use super::identity::Diversion;
use super::leg::Stage;
use super::{
    CallId, CallRecord, CallState, CallView, ClearedBy, Clearing, Context, Effect, Identity,
    Indication, Leg, LegId, Media, NON_SELECTED_USER, Peer, Protocol, Signal, State, Timer,
    TimerName, diversion, media, overlap, transfer,
};
use crate::PisnNumber;

/// How long a gateway may take to give a port for a call that it has connected.
pub(super) const MEDIA_WAIT: Duration = Duration::from_secs(8);
pub(super) const CALL_IDS_KEPT: usize = 16;

pub(super) struct Call {
    /// The party for whom another is sought: the caller, or whoever is being transferred.
    pub near: LegId,
    /// The party in conversation with it. During an attempt, that is who asked for the transfer.
    pub far: Option<LegId>,
    pub attempt: Option<Box<Attempt>>,
    /// The leg that the call came in on, or the one that has taken its place.
    pub caller: LegId,
    /// Its `sip_call_ids` are only those of the legs that have left.
    pub view: CallView,
    /// Oldest first.
    pub diversions: Vec<Diversion>,
    pub hops_left: u8,
    pub payer: Option<Box<Payer>>,
    /// The offers that we have made since a party last made one.
    pub rounds: u8,
    /// Whether each party knows where the other is, and nothing has happened since.
    pub is_agreed: bool,
}

/// Whose session a call counts against, once it is answered.
#[derive(Clone, Copy)]
pub(super) struct Payer {
    pub user: PisnNumber,
    pub terminal: PisnNumber,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum CallTimer {
    /// T301.
    Answer,
    /// When the voicemail takes over.
    Ringing,
    Media,
    /// The pause after two offers have crossed.
    Glare,
}

impl Call {
    /// The leg that this one is in conversation with.
    pub fn joined(&self, leg: LegId) -> Option<LegId> {
        if leg == self.near { self.far } else { (Some(leg) == self.far).then_some(self.near) }
    }

    pub fn is_fork(&self, leg: LegId) -> bool {
        leg != self.near && Some(leg) != self.far
    }

    pub fn note_digits(&mut self, digits: &str) {
        let keys = &mut self.view.dialled;
        keys.extend(digits.chars().take(MOST_KEYS.saturating_sub(keys.len())));
    }

    fn note_call_id(&mut self, leg: &Leg) {
        if let Some(call_id) = leg.call_id() {
            let kept = &mut self.view.sip_call_ids;
            kept.drain(..kept.len().saturating_sub(CALL_IDS_KEPT - 1));
            kept.reserve_exact(1);
            kept.push(call_id.to_owned());
        }
    }

    pub fn forks(&self) -> impl Iterator<Item = LegId> {
        self.attempt.iter().flat_map(|attempt| attempt.forks.iter().map(|fork| fork.leg))
    }
}

impl State {
    pub(super) fn attempt(&mut self, call: CallId) -> Option<&mut Attempt> {
        self.calls.get_mut(&call)?.attempt.as_deref_mut()
    }

    /// The leg whose tones the near leg hears during an attempt.
    pub(super) fn heard(&self, call: &Call) -> Option<LegId> {
        let attempt = call.attempt.as_ref()?;
        let plays = |tone: &LegId| self.legs.get(tone).is_some_and(|leg| leg.has_early_media);
        attempt.heard.or(attempt.tone.filter(plays))
    }

    pub(super) fn time(
        &mut self,
        cx: &Context,
        call: CallId,
        timer: CallTimer,
        after: Option<Duration>,
    ) {
        self.shared.timers.reset(Timer(TimerName::Call(call, timer)), after.map(|it| cx.now + it));
    }

    pub(super) fn is_timing(&self, call: CallId, timer: CallTimer) -> bool {
        self.shared.timers.is_set(&Timer(TimerName::Call(call, timer)))
    }

    pub(super) fn party(&self, leg: LegId) -> Identity {
        self.legs.get(&leg).map(|leg| leg.party.clone()).unwrap_or_default()
    }

    fn screen(&self, leg: LegId, description: Description) -> Description {
        match self.legs.get(&leg) {
            Some(leg) => leg.party.screen(description),
            None => description,
        }
    }

    pub(super) fn release(&mut self, cx: &Context, leg: LegId, clearing: &Clearing) {
        if let Some(leaving) = self.legs.get(&leg)
            && let Some(call) = leaving.call.and_then(|call| self.calls.get_mut(&call))
        {
            call.note_call_id(leaving);
        }
        self.with_leg(cx, leg, |leg, io| leg.release(clearing, io));
    }
}

pub(super) fn on_signal(state: &mut State, cx: &Context, leg: LegId, signal: Signal) {
    let Some(id) = state.legs.get(&leg).and_then(|leg| leg.call) else { return };
    let Some(call) = state.calls.get(&id) else { return };
    let (joined, is_fork, heard) = (call.joined(leg), call.is_fork(leg), state.heard(call));
    // While a party that is being transferred listens to tones, no offer passes to or from it.
    let partner = joined.filter(|_| heard.is_none());
    // Before the answer, the caller's counterpart is whichever leg it is listening to.
    let other = match leg == call.near {
        true => heard.or(joined).or_else(|| call.forks().next()),
        false => Some(call.near),
    };
    let Some(call) = state.calls.get_mut(&id) else { return };
    call.is_agreed &= matches!(signal, Signal::Ready | Signal::Dtmf(_) | Signal::Transit(_));
    let is_tone = call.attempt.as_ref().is_some_and(|attempt| attempt.tone == Some(leg));
    match signal {
        Signal::Connected | Signal::Progress(_, true) if is_tone => {
            transfer::on_tone(state, cx, id, leg)
        }
        Signal::Cleared(_) | Signal::Redirected(..) if is_tone => {
            transfer::on_tone_ended(state, cx, id)
        }
        Signal::Progress(..) if is_tone => {}
        Signal::Digits(digits, is_complete) => {
            overlap::on_digits(state, cx, id, &digits, is_complete)
        }
        Signal::Progress(stage, is_in_band) if is_fork => {
            on_progress(state, cx, id, leg, stage, is_in_band)
        }
        Signal::Connected if is_fork => {
            state.legs.entry(leg).and_modify(|leg| leg.is_answered = true);
            state.time(cx, id, CallTimer::Media, Some(MEDIA_WAIT));
            on_described(state, cx, id, leg);
        }
        Signal::Cleared(clearing) if is_fork => forks::on_failed(state, cx, id, leg, clearing),
        Signal::Cleared(clearing) if call.attempt.is_some() && leg != call.near => {
            transfer::on_transferor_left(state, cx, id, &clearing);
        }
        Signal::Cleared(clearing) => end(state, cx, id, Some(leg), clearing),
        Signal::Redirected(to, reason) if is_fork => {
            diversion::on_redirected(state, cx, id, leg, to, reason)
        }
        Signal::Identified(party) => identify(state, cx, id, leg, |known| known.update(party)),
        Signal::Restricted if call.view.is_emergency => {}
        Signal::Restricted => identify(state, cx, id, leg, |known| known.is_restricted = true),
        Signal::Transferred(party) => identify(state, cx, id, leg, |known| *known = party),
        Signal::Offer(offer) => {
            call.rounds = 0;
            let offer = state.screen(leg, offer);
            media::on_offer(state, cx, (leg, other), partner.is_some(), offer);
            on_described(state, cx, id, leg);
        }
        Signal::Answer(answer) => {
            let answer = state.screen(leg, answer);
            media::on_answer(state, cx, leg, partner, answer);
            on_described(state, cx, id, leg);
        }
        Signal::OfferRefused(status) => media::on_refused(state, cx, id, (leg, partner), status),
        Signal::OfferWithdrawn => _ = state.legs.entry(leg).and_modify(|leg| leg.media.withdraw()),
        Signal::Offered(offer) => {
            _ = state.legs.entry(leg).and_modify(|leg| leg.media.on_offered(offer, true))
        }
        Signal::Dtmf(key) => {
            state.with_leg(cx, other.unwrap_or_default(), |it, io| {
                it.send_media(Media::Dtmf(key), io)
            });
        }
        Signal::Refer(to, replaces) => transfer::on_refer(state, cx, id, leg, to, replaces),
        Signal::Transit(message) => {
            if message.message_type == MessageType::Information && call.view.answered.is_none() {
                let digits = message.called_number().filter(|_| leg == call.caller);
                digits.into_iter().for_each(|it| call.note_digits(&it.digits));
            }
            pass_on(state, cx, leg, other.unwrap_or_default(), message);
        }
        Signal::Progress(..) | Signal::Connected | Signal::Redirected(..) | Signal::Ready => {}
    }
    media::reconcile(state, cx, id);
}

fn identify(
    state: &mut State,
    cx: &Context,
    id: CallId,
    of: LegId,
    change: impl FnOnce(&mut Identity),
) {
    let Some((call, leg)) = state.calls.get_mut(&id).zip(state.legs.get_mut(&of)) else { return };
    let before = leg.party.clone();
    change(&mut leg.party);
    if let Some(joined) = call.joined(of).filter(|_| leg.party != before) {
        let party = leg.party.clone();
        if of != call.caller {
            call.view.connected = Some(party.clone());
        }
        state.with_leg(cx, joined, |leg, io| leg.connect(&party, EndDesignation::Primary, io));
    }
}

fn pass_on(state: &mut State, cx: &Context, from: LegId, to: LegId, message: Message) {
    if let Some(Protocol::Qsig(from)) = state.legs.get(&from).map(|leg| &leg.protocol) {
        let link = from.link.clone();
        state.with_qsig(cx, to, |leg, io| leg.pass_on(&link, message, io));
    }
}

fn on_progress(
    state: &mut State,
    cx: &Context,
    id: CallId,
    fork: LegId,
    stage: Stage,
    is_in_band: bool,
) {
    let Some((call, leg)) = state.calls.get_mut(&id).zip(state.legs.get_mut(&fork)) else { return };
    let Some(attempt) = &mut call.attempt else { return };
    attempt.is_alerting |= stage == Stage::Alerting;
    // The caller can listen to one leg only, and the answer that it is given cannot be taken back.
    leg.has_early_media |= is_in_band && attempt.forks.len() == 1;
    let is_heard = leg.has_early_media && leg.media.description().is_some();
    attempt.heard = is_heard.then_some(fork).or(attempt.heard);
    if call.view.answered.is_some() {
        return transfer::on_progress(state, cx, id, stage);
    }
    if stage == Stage::Alerting {
        call.view.state = CallState::Ringing;
    }
    let (near, party) = (call.near, leg.party.clone());
    if is_heard {
        media::introduce(state, cx, near, fork);
    }
    state.with_leg(cx, near, |leg, io| leg.progress(stage, is_heard, &party, io));
}

/// A leg may now have the description for which its early media or its answer was waiting.
fn on_described(state: &mut State, cx: &Context, id: CallId, fork: LegId) {
    let Some((call, leg)) = state.calls.get(&id).zip(state.legs.get(&fork)) else { return };
    let Some(attempt) = call.attempt.as_ref().filter(|_| call.forks().any(|it| it == fork)) else {
        return;
    };
    if !leg.media.description().is_some_and(|it| it.has_media()) {
        return;
    }
    if leg.is_answered {
        on_answered(state, cx, id, fork);
    } else if leg.has_early_media && attempt.heard != Some(fork) {
        on_progress(state, cx, id, fork, Stage::Progress, true);
    }
}

fn on_answered(state: &mut State, cx: &Context, id: CallId, fork: LegId) {
    let Some(call) = state.calls.get_mut(&id) else { return };
    call.attempt.iter_mut().for_each(|attempt| attempt.forks.retain(|it| it.leg != fork));
    call.view.answered.get_or_insert(cx.now);
    let payer = call.payer.take().map(|it| Indication::Answered(it.user, it.terminal));
    call.diversions = Vec::new();
    state.shared.indications.extend(payer);
    let elsewhere = Clearing::local(NON_SELECTED_USER, "the call was answered elsewhere");
    forks::abandon(state, cx, id, &elsewhere);
    transfer::on_succeeded(state, cx, id);
    join(state, cx, id, fork);
}

/// Puts `far` in conversation with the call's near leg.
pub(super) fn join(state: &mut State, cx: &Context, id: CallId, far: LegId) {
    let Some((call, leg)) = state.calls.get_mut(&id).zip(state.legs.get_mut(&far)) else { return };
    (call.far, call.rounds, call.is_agreed, leg.call) = (Some(far), 0, false, Some(id));
    let (near, party) = (call.near, leg.party.clone());
    if let Some(called) = call.joined(call.caller).and_then(|leg| state.legs.get(&leg)) {
        tracing::debug!(call = id.0, to = %called.peer, "connected");
        (call.view.to, call.view.connected) =
            (Some(called.peer.clone()), Some(called.party.clone()));
    }
    media::introduce(state, cx, near, far);
    let ends = [
        (near, party, EndDesignation::Primary),
        (far, state.party(near), EndDesignation::Secondary),
    ];
    for (leg, other, end) in ends {
        state.with_leg(cx, leg, |leg, io| leg.connect(&other, end, io));
    }
}

pub(super) fn on_timer(state: &mut State, cx: &Context, id: CallId, timer: CallTimer) {
    match timer {
        CallTimer::Answer | CallTimer::Ringing => {
            let clearing = Clearing::local(Cause::NoAnswer, "nobody answered");
            diversion::fail(state, cx, id, None, clearing);
        }
        CallTimer::Media => {
            let text = "the call was answered with no media";
            diversion::fail(
                state,
                cx,
                id,
                None,
                Clearing::local(Cause::BearerNotImplemented, text),
            );
        }
        CallTimer::Glare => {}
    }
    media::reconcile(state, cx, id);
}

/// Clears every leg, and makes the call's record. `by` is the leg whose far end cleared first.
pub(super) fn end(
    state: &mut State,
    cx: &Context,
    id: CallId,
    by: Option<LegId>,
    clearing: Clearing,
) {
    let view = state.calls.get(&id).map(|call| state.view(call));
    forks::abandon(state, cx, id, &clearing);
    let Some((call, view)) = state.calls.remove(&id).zip(view) else { return };
    for leg in call.far.into_iter().chain([call.near]) {
        if state.legs.get(&leg).is_some_and(|leg| leg.call == Some(id)) {
            state.release(cx, leg, &clearing);
        }
    }
    state.time(cx, id, CallTimer::Glare, None);
    let cleared_by = match by.filter(|_| !clearing.is_undelivered) {
        Some(leg) if leg == call.caller => ClearedBy::Caller,
        Some(_) => ClearedBy::Called,
        None => ClearedBy::Gateway,
    };
    let is_ordinary = clearing.is_ordinary();
    let Clearing { cause, status, text: reason, .. } = clearing;
    tracing::debug!(call = id.0, cause = cause.code(), reason, "ended");
    if !is_ordinary {
        let caller = if let Peer::Phone(terminal) = view.from { Some(terminal) } else { None };
        let text = format!("a call from {} to {:.32} failed: {reason}", view.from, view.dialled);
        let users = caller.into_iter().chain(view.called_user.filter(|it| Some(*it) != caller));
        state.shared.indications.extend(users.map(|user| Indication::Failed(user, text.clone())));
    }
    let status = view.answered.is_none().then(|| status.as_u16());
    let record =
        CallRecord { call: view, ended: cx.now, cleared_by, cause: cause.code(), status, reason };
    state.shared.effects.push(Effect::Ended(Box::new(record)));
}
