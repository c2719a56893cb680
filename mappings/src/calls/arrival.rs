//! A new call arrives, as an INVITE (8.3.1) or as a SETUP (8.2.1, 8.2.2.1).

use sipinx_codec::q931::{Bearer, Cause, Message};
use sipinx_codec::sip::{Response, StatusCode as Status};

use super::code::MOST_KEYS;
use super::identity::Diversion;
use super::media::Negotiation;
use super::qsig_leg::{Arrived, QsigLeg};
use super::sip_leg::{self, SipLeg};
use super::{
    Call, CallId, CallState, CallView, Called, Clearing, Context, Effect, Identity, Invite, Leg,
    Peer, Protocol, State, control, forks, limits, roaming, routing, transfer,
};
use crate::sip::Caller;
use crate::sip::dial_plan::{self, Destination, Unroutable};
use crate::{LinkName, PisnNumber};

pub(super) fn on_invite(state: &mut State, cx: &Context, invite: Invite) {
    if state.dialogs.contains_key(&invite.tag) {
        // RFC 3261, 8.2.2.2.
        let response = Response::with_tag(&invite.request, Status::LOOP_DETECTED, &invite.tag);
        let response = Box::new(response.with_warning("the same INVITE has come by another way"));
        return state.shared.effects.push(Effect::Respond { id: invite.id, response });
    }
    let request = &invite.request;
    let visitor = invite.dialled.number().and_then(|it| roaming::named_visitor(cx, it, request));
    let called = visitor.map_or_else(|| invite.dialled.clone(), Called::Number);
    let is_emergency = called.is_emergency(cx);
    let (peer, mut party, payer) = match invite.caller {
        Caller::Trunk => (Peer::Trunk, sip_leg::claimed_identity(request), Ok(None)),
        Caller::Phone(terminal) => {
            let user = dial_plan::calling_user(cx.sip, cx.mobility, terminal);
            // Help must come to the desk, and a call back must ring it.
            let shown = user.clone().ok().flatten().filter(|_| !is_emergency).unwrap_or(terminal);
            let payer = user.map(|user| user.map(|user| (user, terminal)));
            (Peer::Phone(terminal), Identity::of(&cx.users, shown), payer)
        }
    };
    party.is_restricted = !is_emergency && sip_leg::asks_privacy(request);
    // A phone's word for who diverted a call would open any mailbox.
    let mut diversions = Vec::new();
    if peer == Peer::Trunk {
        diversions = sip_leg::diversions(request);
        diversions.extend(
            sip_leg::target(request).filter(|_| diversions.is_empty() && visitor.is_none()),
        );
    }
    let (hops_left, replaces) = (sip_leg::hops_left(request), sip_leg::Replaces::of(request));
    let (leg, offer) = SipLeg::called(invite, &peer, cx);
    let mut leg = Leg::new(next_id(state), peer, party, Protocol::Sip(Box::new(leg)));
    leg.media = Negotiation::received(offer.clone().ok().flatten(), true);
    let terminal = leg.terminal();
    if let (Some(replaces), Ok(_)) = (replaces, &offer) {
        return transfer::on_replacement(state, cx, leg, &replaces);
    }

    let id = begin(state, cx, leg, called.to_string(), diversions, hops_left);
    let payer = match (payer, terminal.zip(called.number())) {
        (_, Some((desk, number))) if is_emergency => {
            dial_plan::log_emergency(cx.mobility, cx, number, desk);
            Ok(None)
        }
        (payer, _) => payer.map_err(|cause| Clearing::refusal(Status::FORBIDDEN, cause)),
    };
    match offer.and(payer) {
        Ok(payer) => {
            state.calls.entry(id).and_modify(|call| call.payer = payer);
            admit(state, cx, id, called);
        }
        Err(refusal) => control::end(state, cx, id, None, refusal),
    }
}

pub(super) fn on_setup(state: &mut State, cx: &Context, link: LinkName, setup: Message) {
    let reference = setup.call_reference.reply();
    let ahead = state.references.get_mut(&link).and_then(|link| link.ahead.take());
    let offer = ahead.filter(|(of, _)| *of == reference).map(|(_, offer)| offer);
    let (leg, Arrived { caller, digits, is_complete, diversions, hops_left }) =
        QsigLeg::called(link.clone(), setup, cx);
    let mut leg = Leg::new(next_id(state), Peer::Link(link), caller, Protocol::Qsig(Box::new(leg)));
    leg.media = Negotiation::received(offer.clone(), false);
    let id = begin(state, cx, leg, String::new(), diversions, hops_left);
    if offer.is_some_and(|offer| !offer.has_media()) {
        state.calls.entry(id).and_modify(|call| call.view.dialled = digits);
        let refusal = Clearing::local(Cause::BearerNotImplemented, "the offer has no media");
        return control::end(state, cx, id, None, refusal);
    }
    on_digits(state, cx, id, &digits, is_complete);
}

/// Collects the called number of a SETUP until it can be routed.
pub(super) fn on_digits(
    state: &mut State,
    cx: &Context,
    id: CallId,
    digits: &str,
    is_complete: bool,
) {
    let Some(call) = state.calls.get_mut(&id).filter(|call| call.attempt.is_none()) else { return };
    let Some(Protocol::Qsig(leg)) = state.legs.get(&call.near).map(|leg| &leg.protocol) else {
        return;
    };
    call.view
        .dialled
        .extend(digits.chars().take(MOST_KEYS.saturating_sub(call.view.dialled.len())));
    let (near, link, bearer) = (call.near, leg.link.clone(), leg.bearer());

    let dialled = call.view.dialled.parse::<PisnNumber>().ok();
    let informed =
        leg.mobility.as_ref().and_then(|operation| roaming::informed_user(cx, operation));
    let number = informed.or(dialled);
    let destination = number.map(|number| dial_plan::destination(cx.mobility, cx, number));
    let is_onward =
        leg.mobility.as_ref().is_none_or(|it| roaming::is_inform(it) && informed.is_none());
    let onward = match (number, &destination) {
        (Some(number), Some(Ok(Destination::Pisn(_)))) if is_onward => {
            routing::link_to(cx, number, Some(&link)).ok()
        }
        _ => None,
    };
    let may_grow = match (number, &destination) {
        _ if is_complete || informed.is_some() => false,
        // Help does not wait for T302.
        (Some(number), _) if cx.options.calls.emergency.contains(&number) => false,
        (Some(number), Some(Err(Unroutable::Unknown(_)))) => is_a_prefix(cx, number),
        (Some(number), Some(Ok(Destination::Pisn(_)))) => {
            is_a_prefix(cx, number) || onward.is_none() && cx.users.get(number).is_none()
        }
        (_, Some(destination)) => matches!(destination, Ok(Destination::Trunk(_))),
        (_, None) => call.view.dialled.is_empty(),
    };
    if may_grow {
        return state.with_qsig(cx, near, |leg, io| leg.await_digits(io));
    }
    let refusal = match (number, onward) {
        (Some(number), Some(onward)) => {
            // Its operations are for the far end to judge.
            state.with_qsig(cx, near, |leg, _| {
                leg.fault.take_if(|fault| fault.cause == Cause::FacilityRejected);
            });
            return match refusal(state, cx, id, &number.into()) {
                Some(refusal) => control::end(state, cx, id, None, refusal),
                None => forks::relay(state, cx, id, number, onward, is_complete),
            };
        }
        _ if !matches!(bearer, Some(Bearer::Speech | Bearer::Audio)) => {
            Clearing::local(Cause::BearerNotImplemented, "a phone takes only speech and audio")
        }
        (Some(number), _)
            if informed.is_some()
                || destination != Some(Err(Unroutable::Unknown(number)))
                || !is_a_prefix(cx, number) =>
        {
            state.with_qsig(cx, near, |leg, io| leg.proceed(io));
            return admit(state, cx, id, number.into());
        }
        _ => Clearing::local(Cause::InvalidNumberFormat, "the called number is incomplete"),
    };
    control::end(state, cx, id, None, refusal);
}

/// Whether more digits could make a number that the dial plan treats differently.
fn is_a_prefix(cx: &Context, number: PisnNumber) -> bool {
    let (settings, calls, digits) = (&cx.settings, &cx.options.calls, number.as_str());
    let pool = [settings.hosting_pool.first, settings.hosting_pool.last];
    let [first, last] = pool.each_ref().map(|end| end.as_str().get(..digits.len()));
    let in_pool = pool[0].as_str().len() > digits.len() && (first..=last).contains(&Some(digits));
    let routes = settings.links.iter().flat_map(|link| &link.routes).chain(&calls.trunk_routes);
    let servers = settings.messages.servers.iter().map(|server| &server.number);
    let next_user = cx.users.iter(Some(number)).take(1).map(|user| &user.number);
    let mut known = routes.chain(&calls.emergency).chain(servers).chain(next_user);
    in_pool || known.any(|known| *known != number && known.starts_with(&number))
}

fn next_id(state: &mut State) -> CallId {
    state.calls_made += 1;
    CallId(state.calls_made)
}

fn begin(
    state: &mut State,
    cx: &Context,
    leg: Leg,
    dialled: String,
    diversions: Vec<Diversion>,
    hops_left: u8,
) -> CallId {
    let id = CallId(state.calls_made);
    let view = CallView {
        id,
        state: CallState::Proceeding,
        caller: leg.party.clone(),
        dialled,
        connected: None,
        from: leg.peer.clone(),
        to: None,
        called_user: None,
        diverted_by: diversions.iter().filter_map(|it| it.from.number.clone()).collect(),
        transfers: 0,
        is_emergency: false,
        sip_call_ids: Vec::new(),
        references: match &leg.protocol {
            Protocol::Qsig(qsig) => vec![(qsig.link.clone(), qsig.reference)],
            Protocol::Sip(_) => Vec::new(),
        },
        started: cx.now,
        answered: None,
    };
    tracing::debug!(call = id.0, from = %leg.peer, "began");
    let (near, far, attempt, caller, payer, rounds, is_agreed) = Default::default();
    let mut call = Box::new(Call {
        near,
        far,
        attempt,
        caller,
        view,
        diversions,
        hops_left,
        payer,
        rounds,
        is_agreed,
    });
    call.note_call_id(&leg);
    call.near = state.add_leg(leg);
    call.caller = call.near;
    state.calls.insert(id, call);
    id
}

fn admit(state: &mut State, cx: &Context, id: CallId, called: Called) {
    match refusal(state, cx, id, &called) {
        Some(refusal) => control::end(state, cx, id, None, refusal),
        None => routing::place(state, cx, id, called),
    }
}

/// Why a call may not begin.
fn refusal(state: &mut State, cx: &Context, id: CallId, called: &Called) -> Option<Clearing> {
    let call = state.calls.get_mut(&id)?;
    if let Some(Protocol::Qsig(leg)) = state.legs.get(&call.near).map(|leg| &leg.protocol)
        && let Some(fault) = &leg.fault
    {
        return Some(fault.clone());
    }
    if call.hops_left == 0 {
        return Some(Clearing::refusal(Status::TOO_MANY_HOPS, "the call is going round in a loop"));
    }
    call.view.is_emergency = called.is_emergency(cx);
    let from = Some(call.view.from.clone()).filter(|_| !call.view.is_emergency)?;
    limits::admit(state, cx, &from).err()
}
