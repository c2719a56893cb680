//! The legs that ring for a call, until one of them answers or all have failed.

use std::time::Duration;

use sipinx_codec::sip::StatusCode as Status;

use super::control::{self, CallTimer};
use super::leg::{Called, Setup};
use super::media::Negotiation;
use super::qsig_leg::QsigLeg;
use super::sip_leg::{Address, SipLeg};
use super::{CallId, Clearing, Context, Leg, LegId, Peer, Protocol, State, diversion, limits};
use crate::sip::dial_plan::Unroutable;
use crate::{LinkName, PisnNumber, Time};

/// T301. It is a little less than an INVITE's transaction lives.
const ANSWER_WAIT: Duration = Duration::from_secs(165);

/// The search for a party, until one answers.
#[derive(Default)]
pub(super) struct Attempt {
    pub forks: Vec<Fork>,
    /// The fork whose early media the caller hears.
    pub heard: Option<LegId>,
    /// The leg that plays a ringing tone to a party who is being transferred.
    pub tone: Option<LegId>,
    pub is_alerting: bool,
    /// The numbers that it has been sent to, in order.
    pub tried: Vec<PisnNumber>,
    /// The user here who is being called, and whose voicemail may take over.
    pub user: Option<PisnNumber>,
    /// An emergency call that fails on a link is tried at the trunk.
    pub may_fall_back: bool,
    /// The best failure so far.
    failure: Option<Clearing>,
    /// When T301 runs out.
    deadline: Time,
}

pub(super) struct Fork {
    pub leg: LegId,
    /// The phone's other flows, to be tried if this one has failed (RFC 5626, section 7).
    spares: Vec<Address>,
}

/// Begins an attempt, or turns the one that is under way to another number.
pub(super) fn begin(state: &mut State, cx: &Context, id: CallId, number: Option<PisnNumber>) {
    let Some(call) = state.calls.get_mut(&id) else { return };
    let (is_new, deadline) = (call.attempt.is_none(), cx.now + ANSWER_WAIT);
    let attempt =
        call.attempt.get_or_insert_with(|| Box::new(Attempt { deadline, ..Attempt::default() }));
    attempt.tried.extend(number);
    (attempt.user, attempt.failure) = (None, None);
    if is_new {
        state.time(cx, id, CallTimer::Answer, Some(ANSWER_WAIT));
    }
}

pub(super) fn setup(state: &State, id: CallId, called: Called) -> Option<Setup> {
    let call = state.calls.get(&id)?;
    let near = state.legs.get(&call.near)?;
    Some(Setup {
        caller: near.party.clone(),
        called,
        offer: near.media.description(),
        diversions: call.diversions.clone(),
        hops_left: call.hops_left.saturating_sub(1),
        mobility: None,
    })
}

pub(super) fn ring_phones(
    state: &mut State,
    cx: &Context,
    id: CallId,
    terminal: PisnNumber,
    setup: &Setup,
) -> Result<(), Clearing> {
    limits::has_room(state, cx, &Peer::Phone(terminal))?;
    let phones = cx.sip.phones(terminal);
    if phones.is_empty() {
        let user = setup.called.number().unwrap_or(terminal);
        return Err(Unroutable::NotRegistered(user).into());
    }
    for flows in phones {
        let addresses = flows.into_iter().map(|(uri, path)| Address::of_phone(uri, path));
        invite(state, cx, id, Peer::Phone(terminal), addresses.collect(), setup);
    }
    Ok(())
}

/// Sends an INVITE to the first of `addresses`.
pub(super) fn invite(
    state: &mut State,
    cx: &Context,
    id: CallId,
    peer: Peer,
    mut addresses: Vec<Address>,
    setup: &Setup,
) {
    let spares = addresses.split_off(addresses.len().min(1));
    let Some(address) = addresses.pop() else { return };
    let sip = SipLeg::calling(address, &peer, setup, cx, &mut state.shared);
    let leg = Leg::new(id, peer, setup.called.party(cx), Protocol::Sip(Box::new(sip)));
    let leg = add(state, id, leg, spares, setup);
    state.with_sip(cx, leg, |leg, io| leg.invite(io));
}

/// Sends a SETUP for `to`. The party is still the one that `setup` names.
pub(super) fn call_on_link(
    state: &mut State,
    cx: &Context,
    id: CallId,
    link: LinkName,
    to: Called,
    setup: Setup,
) -> Result<(), Clearing> {
    let leg = open_on_link(state, cx, id, link, &setup)?;
    state.with_qsig(cx, leg, |leg, io| leg.call(&Setup { called: to, ..setup }, io));
    Ok(())
}

/// Passes a SETUP on to another link, as a Transit PINX does.
pub(super) fn relay(
    state: &mut State,
    cx: &Context,
    id: CallId,
    number: PisnNumber,
    link: LinkName,
    is_complete: bool,
) {
    begin(state, cx, id, Some(number));
    let Some(near) = state.calls.get(&id).map(|call| call.near) else { return };
    let Some(setup) = setup(state, id, Called::Number(number)) else { return };
    match open_on_link(state, cx, id, link, &setup) {
        Ok(onward) => {
            let mut received = None;
            state.with_qsig(cx, near, |leg, io| received = leg.become_transit(is_complete, io));
            if let Some((from, message)) = received {
                state.with_qsig(cx, onward, |leg, io| {
                    leg.extend(&from, message, &setup, is_complete, io)
                });
            }
        }
        Err(refusal) => control::end(state, cx, id, None, refusal),
    }
}

fn open_on_link(
    state: &mut State,
    cx: &Context,
    id: CallId,
    link: LinkName,
    setup: &Setup,
) -> Result<LegId, Clearing> {
    let peer = Peer::Link(link.clone());
    if !setup.called.is_emergency(cx) {
        limits::has_room(state, cx, &peer)?;
    }
    let length = cx.settings.link(&link).map(|it| it.dialect.call_reference_length);
    let reference = state.references.entry(link.clone()).or_default().unused(length);
    let reference = reference.ok_or_else(|| limits::link_is_full(&link))?;
    state.calls.entry(id).and_modify(|call| call.view.add_reference(link.clone(), reference));
    let qsig = Protocol::Qsig(Box::new(QsigLeg::new(link, reference)));
    Ok(add(state, id, Leg::new(id, peer, setup.called.party(cx), qsig), Vec::new(), setup))
}

fn add(state: &mut State, id: CallId, mut leg: Leg, spares: Vec<Address>, setup: &Setup) -> LegId {
    leg.media = Negotiation::sent(setup.offer.clone());
    state.calls.entry(id).and_modify(|call| call.view.to = Some(leg.peer.clone()));
    let leg = state.add_leg(leg);
    if let Some(attempt) = state.attempt(id) {
        attempt.forks.push(Fork { leg, spares });
    }
    leg
}

pub(super) fn on_failed(
    state: &mut State,
    cx: &Context,
    id: CallId,
    leg: LegId,
    failure: Clearing,
) {
    let peer = state.legs.get(&leg).map(|leg| leg.peer.clone());
    state.release(cx, leg, &failure);
    let Some(attempt) = state.attempt(id) else { return };
    attempt.heard.take_if(|heard| *heard == leg);
    let spares = attempt.forks.extract_if(.., |fork| fork.leg == leg).flat_map(|fork| fork.spares);
    let spares: Vec<_> = spares.collect();
    let has_flow_failed = failure.status == Status::REQUEST_TIMEOUT;
    if let Some((user, peer)) = attempt.user.zip(peer).filter(|_| has_flow_failed)
        && !spares.is_empty()
    {
        if let Some(setup) = setup(state, id, Called::Number(user)) {
            invite(state, cx, id, peer, spares, &setup);
        }
        return;
    }
    let best =
        attempt.failure.take().filter(|best| best.rank() <= failure.rank()).unwrap_or(failure);
    // A 6xx speaks for all of the user's phones (RFC 3261, 16.7).
    if attempt.forks.is_empty() || best.is_global() {
        diversion::fail(state, cx, id, Some(leg), best);
    } else {
        attempt.failure = Some(best);
    }
}

/// Clears whatever rings. The attempt may go on to another number.
pub(super) fn release(state: &mut State, cx: &Context, id: CallId, clearing: &Clearing) {
    let Some(attempt) = state.attempt(id) else { return };
    attempt.heard = None;
    for fork in std::mem::take(&mut attempt.forks) {
        state.release(cx, fork.leg, clearing);
    }
    state.time(cx, id, CallTimer::Ringing, None);
    state.time(cx, id, CallTimer::Media, None);
}

/// Ends the attempt, and clears whatever still rings.
pub(super) fn abandon(state: &mut State, cx: &Context, id: CallId, clearing: &Clearing) {
    release(state, cx, id, clearing);
    let Some(attempt) = state.calls.get_mut(&id).and_then(|call| call.attempt.take()) else {
        return;
    };
    attempt.tone.into_iter().for_each(|tone| state.release(cx, tone, clearing));
    state.time(cx, id, CallTimer::Answer, None);
}

/// Hands what is ringing for one call to another. T301 goes on, since the INVITEs are no younger.
pub(super) fn hand_over(state: &mut State, cx: &Context, from: CallId, to: CallId) {
    let Some(old) = state.calls.get_mut(&from) else { return };
    let Some(attempt) = old.attempt.take() else { return };
    let (diversions, peer) = (std::mem::take(&mut old.diversions), old.view.to.clone());
    for fork in &attempt.forks {
        state.legs.entry(fork.leg).and_modify(|leg| leg.call = Some(to));
    }
    for (timer, after) in [
        (CallTimer::Answer, attempt.deadline - cx.now),
        (CallTimer::Ringing, cx.options.calls.ring_time),
        (CallTimer::Media, control::MEDIA_WAIT),
    ] {
        state.time(cx, to, timer, state.is_timing(from, timer).then_some(after));
        state.time(cx, from, timer, None);
    }
    state.calls.entry(to).and_modify(|call| {
        (call.attempt, call.diversions, call.view.to) = (Some(attempt), diversions, peer);
    });
}
