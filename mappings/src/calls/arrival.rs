//! A new call arrives, as an INVITE (8.3.1) or as a SETUP (8.2.1, 8.2.2.1).

use sipinx_codec::q931::{Cause, Message};
use sipinx_codec::sip::{Response, StatusCode as Status};

use super::control::Payer;
use super::identity::Diversion;
use super::media::Negotiation;
use super::qsig_leg::{Arrived, QsigLeg};
use super::sip_leg::{self, SipLeg};
use super::{
    Call, CallId, CallState, CallView, Called, Clearing, Context, Effect, Identity, Invite, Leg,
    Peer, Protocol, State, control, limits, overlap, roaming, routing, transfer,
};
use crate::LinkName;
use crate::sip::Caller;
use crate::sip::dial_plan;

pub(super) fn on_invite(state: &mut State, cx: &Context, invite: Invite) {
    if state.leg_tagged(&invite.tag).is_some() {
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
            let shown = user.ok().flatten().filter(|_| !is_emergency).unwrap_or(terminal);
            let payer = user.map(|user| user.map(|user| Box::new(Payer { user, terminal })));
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
    let offered = offer.clone().ok().flatten().map(|offer| leg.party.screen(offer));
    leg.media = Negotiation::received(offered, true);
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
        (payer, _) => payer.map_err(|it| Clearing::refusal(Status::FORBIDDEN, it.to_string())),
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
    let offer = offer.map(|offer| caller.screen(offer));
    let mut leg = Leg::new(next_id(state), Peer::Link(link), caller, Protocol::Qsig(Box::new(leg)));
    leg.media = Negotiation::received(offer.clone(), false);
    let id = begin(state, cx, leg, String::new(), diversions, hops_left);
    if offer.is_some_and(|offer| !offer.has_media()) {
        state.calls.entry(id).and_modify(|call| call.view.dialled = digits);
        let refusal = Clearing::local(Cause::BearerNotImplemented, "the offer has no media");
        return control::end(state, cx, id, None, refusal);
    }
    overlap::on_digits(state, cx, id, &digits, is_complete);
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
    call.near = state.add_leg(leg);
    call.caller = call.near;
    state.calls.insert(id, call);
    id
}

pub(super) fn admit(state: &mut State, cx: &Context, id: CallId, called: Called) {
    match refusal(state, cx, id, &called) {
        Some(refusal) => control::end(state, cx, id, None, refusal),
        None => routing::place(state, cx, id, called),
    }
}

/// Why a call may not begin.
pub(super) fn refusal(
    state: &mut State,
    cx: &Context,
    id: CallId,
    called: &Called,
) -> Option<Clearing> {
    let call = state.calls.get_mut(&id)?;
    if let Some(Protocol::Qsig(leg)) = state.legs.get(&call.near).map(|leg| &leg.protocol)
        && let Some(fault) = &leg.fault
    {
        return Some((**fault).clone());
    }
    if call.hops_left == 0 {
        return Some(Clearing::refusal(Status::TOO_MANY_HOPS, "the call is going round in a loop"));
    }
    call.view.is_emergency = called.is_emergency(cx);
    let from = Some(call.view.from.clone()).filter(|_| !call.view.is_emergency)?;
    limits::admit(state, cx, &from).err()
}
