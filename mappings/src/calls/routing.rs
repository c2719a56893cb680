//! Finding the other party: ringing every phone at once, following diversions, and the voicemail.

use std::collections::BTreeSet;
use std::time::Duration;

use sipinx_codec::call::{Argument, DiversionReason, Inform, PumoCall, WtmoCall};
use sipinx_codec::enquiry::Identity as UserIdentity;
use sipinx_codec::q931::{CallReference, Cause, Side};
use sipinx_codec::sip::StatusCode as Status;

use super::control::{self, CallTimer};
use super::identity::{self, Diversion};
use super::leg::{Setup, Stage};
use super::media::Negotiation;
use super::qsig_leg::QsigLeg;
use super::sip_leg::{Address, SipLeg};
use super::{CallId, Clearing, Context, Identity, Leg, LegId, Peer, Protocol, State, transfer};
use crate::settings::links_to;
use crate::sip::dial_plan::{self, Destination, Unroutable};
use crate::{CallOption, LinkName, Mobility, PisnNumber, VoicemailOn};

/// T301. It is a little less than an INVITE's transaction lives.
const ANSWER_WAIT: Duration = Duration::from_secs(165);
/// A call that has been diverted this often may still go to the voicemail, but nowhere else.
const MOST_DIVERSIONS: u8 = 5;
const CALL_IDS_KEPT: usize = 16;

/// The search for a party, until one answers.
#[derive(Default)]
pub(super) struct Attempt {
    pub forks: Vec<Fork>,
    /// The fork whose early media the caller hears.
    pub heard: Option<LegId>,
    /// The numbers that it has been sent to, in order.
    tried: Vec<PisnNumber>,
    /// The user here who is being called, and whose voicemail may take over.
    user: Option<PisnNumber>,
    /// The best failure so far.
    failure: Option<Clearing>,
    /// An emergency call that fails on a link is tried at the trunk.
    may_fall_back: bool,
}

pub(super) struct Fork {
    pub leg: LegId,
    /// The phone's other flows, to be tried if this one has failed (RFC 5626, section 7).
    spares: Vec<Address>,
}

/// Sends a call to a number.
pub(super) fn place(state: &mut State, cx: &Context, id: CallId, number: PisnNumber) {
    let Some(call) = state.calls.get_mut(&id) else { return };
    let is_new = call.attempt.is_none();
    let attempt = call.attempt.get_or_insert_default();
    attempt.tried.push(number);
    (attempt.user, attempt.failure, attempt.heard) = (None, None, None);
    if is_new {
        state.time(cx, id, CallTimer::Answer, Some(ANSWER_WAIT));
    }
    if let Err(failure) = ring(state, cx, id, number) {
        fail(state, cx, id, None, failure);
    }
}

fn ring(state: &mut State, cx: &Context, id: CallId, number: PisnNumber) -> Result<(), Clearing> {
    let Some(mut setup) = setup(state, id, number) else { return Ok(()) };
    let Some(call) = state.calls.get_mut(&id) else { return Ok(()) };
    let Some(attempt) = &mut call.attempt else { return Ok(()) };
    let is_emergency = cx.options.calls.emergency.contains(&number);
    call.view.is_emergency |= is_emergency;
    // A call that nobody has diverted or transferred does not go back the way that it came.
    let is_direct = attempt.tried.len() == 1 && call.view.answered.is_none();
    let is_extended = matches!(state.legs.get(&call.near).map(|leg| &leg.protocol),
        Some(Protocol::Qsig(leg)) if leg.is_extended_for_a_user());
    let came_from = Some(call.view.from.clone()).filter(|_| is_direct && !is_extended);
    let destination = dial_plan::destination(cx.mobility, cx, number);
    attempt.user = called_user(cx, number, &destination);
    call.view.called_user = attempt.user.or(call.view.called_user);
    let (user, payer) = (attempt.user, call.payer.filter(|_| is_direct));
    let absent = || Clearing::from(Unroutable::NotRegistered(number));

    let (peer, uri) = match destination? {
        Destination::Terminal(terminal) => {
            return ring_phones(
                state,
                cx,
                id,
                terminal,
                Setup { called: user.unwrap_or(number), ..setup },
            );
        }
        Destination::Voicemail(uri) => (Peer::Voicemail, uri),
        Destination::Trunk(_) if came_from == Some(Peer::Trunk) => {
            return Err(Unroutable::Unknown(number).into());
        }
        Destination::Trunk(number) => (Peer::Trunk, dial_plan::at_trunk(cx, number)?),
        Destination::Pisn(_) if is_behind(cx, number, came_from.as_ref()) => {
            let text = format!("{number} is not here, and its route leads back to the caller");
            let unknown = Clearing::local(Cause::NoRouteToDestination, text);
            return Err(if cx.users.get(number).is_some() { absent() } else { unknown });
        }
        Destination::Pisn(to) | Destination::Away(to) => {
            let home = payer.map(|(user, _)| user).filter(|user| goes_via_home(cx, *user));
            let (to, operation) = match home {
                _ if to != number => (to, Some(inform(cx, number))),
                Some(user) => (user, Some(outgoing_call(cx, user, number))),
                None => (to, None),
            };
            match link_to(cx, to, None) {
                Ok(link) => {
                    attempt.may_fall_back = is_emergency && cx.settings.sip.trunk.is_some();
                    (setup.called, setup.mobility) = (to, operation);
                    let leg = open_on_link(state, cx, id, link, number, &setup, is_emergency)?;
                    state.with_qsig(cx, leg, |leg, io| leg.call(&setup, io));
                    return Ok(());
                }
                Err(Some(down)) if !is_emergency => return Err(down),
                Err(_) => (Peer::Trunk, dial_plan::at_trunk(cx, to)?),
            }
        }
    };
    invite(state, cx, id, peer, vec![Address::at(uri)], &setup);
    Ok(())
}

/// Whether a number's route is the one that a call came in by.
fn is_behind(cx: &Context, number: PisnNumber, came_from: Option<&Peer>) -> bool {
    let mut links = links_to(&cx.settings, number);
    match came_from {
        Some(Peer::Link(link)) => links.any(|it| it == link),
        Some(Peer::Trunk) => !links.any(|it| cx.options.calls.links.contains(it)),
        _ => false,
    }
}

/// Whose call it is. At a hosting address, that is the newest visitor who takes calls.
fn called_user(
    cx: &Context,
    number: PisnNumber,
    to: &Result<Destination, Unroutable>,
) -> Option<PisnNumber> {
    let Ok(Destination::Terminal(terminal)) = to else {
        let is_elsewhere = matches!(
            to,
            Ok(Destination::Pisn(_) | Destination::Trunk(_) | Destination::Voicemail(_))
        );
        return cx.users.get(number).map(|user| user.number).filter(|_| !is_elsewhere);
    };
    let visits = cx.mobility.visits_at(*terminal).into_iter();
    let users = visits.filter(|visit| visit.option != CallOption::OutCall).map(|visit| visit.user);
    users.max_by_key(|user| (*user == number, user != terminal))
}

fn is_wireless(cx: &Context, user: PisnNumber) -> bool {
    match cx.is_home(user) {
        true => crate::mobility::roams_wirelessly(cx.mobility, user),
        false => cx.users.get(user).is_some_and(|user| user.mobility == Mobility::Wtm),
    }
}

/// What tells a visitor exchange whom a call is for (ECMA-284 and ECMA-304, clause 6).
fn inform(cx: &Context, user: PisnNumber) -> Argument {
    let inform = Inform { user: UserIdentity::Number(user.as_str().into()) };
    if is_wireless(cx, user) { Argument::WtmiInform(inform) } else { Argument::PumiInform(inform) }
}

fn goes_via_home(cx: &Context, user: PisnNumber) -> bool {
    cx.options.calls.via_home && !cx.is_home(user) && link_to(cx, user, None).is_ok()
}

/// What asks a visitor's home to extend their call (ECMA-284 and ECMA-304, clause 7).
fn outgoing_call(cx: &Context, user: PisnNumber, to: PisnNumber) -> Argument {
    let (destination, sending_complete) = (Some(to.as_str().into()), Some(()));
    match is_wireless(cx, user) {
        true => Argument::WtmoCall(WtmoCall { destination, sending_complete }),
        false => {
            let user = Some(UserIdentity::Number(user.as_str().into()));
            Argument::PumoCall(PumoCall { destination, user, sending_complete })
        }
    }
}

/// The first link to a number that carries calls and is up. The error is None if none carries calls.
pub(super) fn link_to(
    cx: &Context,
    number: PisnNumber,
    came_by: Option<&LinkName>,
) -> Result<LinkName, Option<Clearing>> {
    let links = links_to(&cx.settings, number).filter(|it| cx.options.calls.links.contains(it));
    let links: Vec<_> = links.collect();
    let first =
        links.first().filter(|_| came_by.is_none_or(|it| !links.contains(&it))).ok_or(None)?;
    let down = || Clearing::local(Cause::NetworkOutOfOrder, format!("link {first} is down"));
    links.iter().find(|link| cx.1.load(link).up).map(|it| (*it).clone()).ok_or_else(|| Some(down()))
}

fn setup(state: &State, id: CallId, called: PisnNumber) -> Option<Setup> {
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

fn ring_phones(
    state: &mut State,
    cx: &Context,
    id: CallId,
    terminal: PisnNumber,
    setup: Setup,
) -> Result<(), Clearing> {
    if calls_of(state, terminal) >= cx.options.calls.max_per_user {
        let text = format!("{terminal} has as many calls as calls.max_per_user allows");
        return Err(Clearing::local(Cause::UserBusy, text));
    }
    let phones = cx.sip.phones(terminal);
    if phones.is_empty() {
        return Err(Unroutable::NotRegistered(setup.called).into());
    }
    for flows in phones {
        let addresses = flows.into_iter().map(|(uri, path)| Address::of_phone(uri, path));
        invite(state, cx, id, Peer::Phone(terminal), addresses.collect(), &setup);
    }
    let calls = &cx.options.calls;
    if calls.voicemail_on.contains(&VoicemailOn::NoAnswer) && voicemail(cx).is_some() {
        state.time(cx, id, CallTimer::Ringing, Some(calls.ring_time));
    }
    Ok(())
}

/// Sends an INVITE to the first of `addresses`.
fn invite(
    state: &mut State,
    cx: &Context,
    id: CallId,
    peer: Peer,
    mut addresses: Vec<Address>,
    setup: &Setup,
) {
    let spares = addresses.split_off(addresses.len().min(1));
    let Some((address, call)) = addresses.pop().zip(state.calls.get_mut(&id)) else { return };
    let sip = SipLeg::calling(address, &peer, setup, cx, &mut state.shared.random);
    let call_ids = &mut call.view.sip_call_ids;
    call_ids.drain(..call_ids.len().saturating_sub(CALL_IDS_KEPT - 1));
    call_ids.push(sip.call_id().to_owned());
    let party = Identity::of(&cx.users, setup.called);
    let leg =
        add_fork(state, id, Leg::new(id, peer, party, Protocol::Sip(Box::new(sip))), spares, setup);
    state.with_sip(cx, leg, |leg, io| leg.invite(io));
}

fn open_on_link(
    state: &mut State,
    cx: &Context,
    id: CallId,
    link: LinkName,
    dialled: PisnNumber,
    setup: &Setup,
    is_emergency: bool,
) -> Result<LegId, Clearing> {
    if calls_on(state, &link) >= cx.options.calls.max_per_link && !is_emergency {
        return Err(link_is_full(&link));
    }
    let length =
        cx.settings.link(&link).map(|it| it.dialect.call_reference_length).unwrap_or_default();
    // Signalling connections have the lower half of the values.
    let (highest, references) =
        (length.max_value(), state.references.entry(link.clone()).or_default());
    let value = (0..=highest / 2).find_map(|_| {
        let next = references.last_value + 1;
        references.last_value =
            if (highest / 2 + 1..=highest).contains(&next) { next } else { highest / 2 + 1 };
        Some(references.last_value)
            .filter(|it| !references.legs.contains_key(&(*it, Side::Originator)))
    });
    let reference =
        CallReference { length, ..CallReference::new(value.ok_or_else(|| link_is_full(&link))?) };
    state.calls.entry(id).and_modify(|call| call.view.add_reference(link.clone(), reference));
    let qsig = Protocol::Qsig(Box::new(QsigLeg::new(link.clone(), reference)));
    let leg = Leg::new(id, Peer::Link(link), Identity::of(&cx.users, dialled), qsig);
    Ok(add_fork(state, id, leg, Vec::new(), setup))
}

fn add_fork(
    state: &mut State,
    id: CallId,
    mut leg: Leg,
    spares: Vec<Address>,
    setup: &Setup,
) -> LegId {
    leg.media = Negotiation::sent(setup.offer.clone());
    let peer = leg.peer.clone();
    let leg = state.add_leg(leg);
    if let Some(call) = state.calls.get_mut(&id) {
        call.view.to = Some(peer);
        call.attempt.get_or_insert_default().forks.push(Fork { leg, spares });
    }
    leg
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
    let Some((setup, call)) = setup(state, id, number).zip(state.calls.get(&id)) else { return };
    let (near, is_emergency) = (call.near, call.view.is_emergency);
    match open_on_link(state, cx, id, link, number, &setup, is_emergency) {
        Ok(onward) => {
            let mut received = None;
            state.with_qsig(cx, near, |leg, io| received = leg.become_transit(is_complete, io));
            if let Some((from, message)) = received {
                state.with_qsig(cx, onward, |leg, io| {
                    leg.extend(&from, message, &setup, is_complete, io)
                });
            }
            state.time(cx, id, CallTimer::Answer, Some(ANSWER_WAIT));
        }
        Err(refusal) => control::end(state, cx, id, None, refusal),
    }
}

pub(super) fn on_fork_failed(
    state: &mut State,
    cx: &Context,
    id: CallId,
    leg: LegId,
    failure: Clearing,
) {
    let peer = state.legs.get(&leg).map(|leg| leg.peer.clone());
    state.release(cx, leg, &failure);
    let Some(attempt) = state.calls.get_mut(&id).and_then(|call| call.attempt.as_mut()) else {
        return;
    };
    let spares = attempt.forks.extract_if(.., |fork| fork.leg == leg).flat_map(|fork| fork.spares);
    let spares: Vec<_> = spares.collect();
    // 430 is Flow Failed.
    if !spares.is_empty() && matches!(failure.status.as_u16(), 408 | 430) {
        if let Some((setup, peer)) = attempt.user.and_then(|user| setup(state, id, user)).zip(peer)
        {
            invite(state, cx, id, peer, spares, &setup);
        }
        return;
    }
    let best =
        attempt.failure.take().filter(|best| best.rank() <= failure.rank()).unwrap_or(failure);
    // A 6xx speaks for all of the user's phones (RFC 3261, 16.7).
    if attempt.forks.is_empty() || best.rank() == 0 {
        fail(state, cx, id, Some(leg), best);
    } else {
        attempt.failure = Some(best);
    }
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
    let Some(attempt) = state.calls.get_mut(&id).and_then(|call| call.attempt.as_mut()) else {
        return;
    };
    let (user, number) = (attempt.user.filter(|_| has_time), attempt.tried.last().copied());
    if std::mem::take(&mut attempt.may_fall_back)
        && has_time
        && let Some(number) = number
        && let Ok(uri) = dial_plan::at_trunk(cx, number)
        && let Some(setup) = setup(state, id, number)
    {
        release_forks(state, cx, id, &failure);
        return invite(state, cx, id, Peer::Trunk, vec![Address::at(uri)], &setup);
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
        _ => give_up(state, cx, id, by, failure),
    }
}

fn give_up(state: &mut State, cx: &Context, id: CallId, by: Option<LegId>, failure: Clearing) {
    match state.calls.get(&id).and_then(|call| call.far) {
        Some(_) => transfer::on_failed(state, cx, id, &failure),
        None => control::end(state, cx, id, by, failure),
    }
}

/// The number that the message key dials.
fn voicemail(cx: &Context) -> Option<PisnNumber> {
    let messages = &cx.settings.messages;
    messages.message_centre.or(messages.servers.first().map(|server| server.number))
}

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
        || identity::count(&call.diversions) >= MOST_DIVERSIONS;
    // A phone may forward a call only where it could call itself.
    let terminal = state.legs.get(&leg).and_then(Leg::terminal);
    let refusal = match terminal.map(|it| dial_plan::calling_user(cx.sip, cx.mobility, it)) {
        _ if is_loop => {
            let text = format!("forwarding to {to} would go round in a loop, or on too far");
            Clearing::refusal(Status::LOOP_DETECTED, text)
        }
        Some(Err(cause)) => Clearing::refusal(Status::FORBIDDEN, cause),
        _ => return divert(state, cx, id, state.party(leg), to, reason),
    };
    on_fork_failed(state, cx, id, leg, refusal);
}

fn divert(
    state: &mut State,
    cx: &Context,
    id: CallId,
    from: Identity,
    to: PisnNumber,
    reason: DiversionReason,
) {
    release_forks(state, cx, id, &Clearing::normal("the call was diverted"));
    let Some(call) = state.calls.get_mut(&id) else { return };
    call.view.diverted_by.extend(from.number.clone());
    call.diversions.push(Diversion { from, reason, count: 1 });
    if call.view.answered.is_none() {
        let (near, party) = (call.near, Identity::of(&cx.users, to));
        state
            .with_leg(cx, near, |leg, io| leg.progress(Stage::Diverted(reason), false, &party, io));
    }
    place(state, cx, id, to);
}

fn release_forks(state: &mut State, cx: &Context, id: CallId, clearing: &Clearing) {
    let attempt = state.calls.get_mut(&id).and_then(|call| call.attempt.as_mut());
    for fork in attempt.map(|it| std::mem::take(&mut it.forks)).unwrap_or_default() {
        state.release(cx, fork.leg, clearing);
    }
    state.time(cx, id, CallTimer::Ringing, None);
    state.time(cx, id, CallTimer::Media, None);
}

/// Ends the attempt, and clears whatever still rings.
pub(super) fn abandon(state: &mut State, cx: &Context, id: CallId, clearing: &Clearing) {
    release_forks(state, cx, id, clearing);
    state.time(cx, id, CallTimer::Answer, None);
    state.calls.entry(id).and_modify(|call| call.attempt = None);
}

/// Hands what is ringing for one call to another.
pub(super) fn hand_over(state: &mut State, cx: &Context, from: CallId, to: CallId) {
    let attempt = state.calls.get_mut(&from).and_then(|call| call.attempt.take());
    for fork in attempt.iter().flat_map(|attempt| &attempt.forks) {
        state.legs.entry(fork.leg).and_modify(|leg| leg.call = Some(to));
    }
    let ring_time =
        Some(cx.options.calls.ring_time).filter(|_| state.is_timing(from, CallTimer::Ringing));
    state.time(cx, to, CallTimer::Ringing, ring_time);
    state.time(cx, to, CallTimer::Answer, Some(ANSWER_WAIT));
    state.calls.entry(to).and_modify(|call| call.attempt = attempt);
}

/// The calls that an account's phones are in.
pub(super) fn calls_of(state: &State, terminal: PisnNumber) -> usize {
    let legs = state.phones.range((terminal, LegId(0))..=(terminal, LegId(u64::MAX)));
    legs.filter_map(|(_, leg)| state.legs.get(leg)?.call).collect::<BTreeSet<_>>().len()
}

pub(super) fn calls_on(state: &State, link: &LinkName) -> usize {
    state.references.get(link).map_or(0, |link| link.legs.len())
}

pub(super) fn link_is_full(link: &LinkName) -> Clearing {
    let text = format!("link {link} has as many calls as calls.max_per_link allows");
    Clearing::local(Cause::NoChannelAvailable, text)
}
