//! Where a call goes: the dial plan's answer, turned into the legs to open.

use sipinx_codec::q931::Cause;
use sipinx_codec::sip::sip_uri;

use super::code::Code;
use super::control::CallTimer;
use super::leg::{Called, Setup};
use super::sip_leg::Address;
use super::{CallId, Clearing, Context, Peer, Protocol, State, diversion, forks, roaming};
use crate::settings::links_to;
use crate::sip::dial_plan::{self, Destination, Unroutable};
use crate::{CallOption, CodesTo, LinkName, PisnNumber};

/// Sends a call to a number, or with a code.
pub(super) fn place(state: &mut State, cx: &Context, id: CallId, called: Called) {
    forks::begin(state, cx, id, called.number());
    let Some(setup) = forks::setup(state, id, called.clone()) else { return };
    let outcome = match called {
        Called::Number(number) => ring(state, cx, id, number, setup),
        Called::Code(code) => send_code(state, cx, id, &code, setup),
    };
    match outcome {
        Err(failure) => diversion::fail(state, cx, id, None, failure),
        // A user who is at another exchange has their voicemail too.
        Ok(()) if state.attempt(id).is_some_and(|attempt| attempt.user.is_some()) => {
            state.time(cx, id, CallTimer::Ringing, diversion::ring_time(cx));
        }
        Ok(()) => {}
    }
}

fn ring(
    state: &mut State,
    cx: &Context,
    id: CallId,
    number: PisnNumber,
    mut setup: Setup,
) -> Result<(), Clearing> {
    let Some(call) = state.calls.get_mut(&id) else { return Ok(()) };
    let Some(attempt) = &mut call.attempt else { return Ok(()) };
    let is_emergency = cx.options.calls.emergency.contains(&number);
    call.view.is_emergency |= is_emergency;
    // A call that nobody has diverted or transferred does not go back the way that it came.
    let is_direct =
        call.view.answered.is_none() && call.view.to.is_none() && attempt.tried.len() == 1;
    let is_extended = matches!(state.legs.get(&call.near).map(|leg| &leg.protocol),
        Some(Protocol::Qsig(leg)) if leg.is_extended_for_a_user());
    let came_from = Some(&call.view.from).filter(|_| is_direct && !is_extended);
    let destination = dial_plan::destination(cx.mobility, cx, number);
    attempt.user = called_user(cx, number, &destination);
    call.view.called_user = attempt.user.or(call.view.called_user);

    let (peer, uri) = match destination? {
        Destination::Terminal(terminal) => {
            setup.called = Called::Number(attempt.user.unwrap_or(number));
            return forks::ring_phones(state, cx, id, terminal, &setup);
        }
        Destination::Voicemail(uri) => (Peer::Voicemail, uri),
        Destination::Trunk(_) if came_from == Some(&Peer::Trunk) => {
            return Err(Unroutable::Unknown(number).into());
        }
        Destination::Trunk(number) => (Peer::Trunk, dial_plan::at_trunk(cx, number)?),
        Destination::Pisn(_) if is_behind(cx, number, came_from) => {
            let text = format!("{number} is not here, and its route leads back to the caller");
            return Err(match cx.users.get(number) {
                Some(_) => Unroutable::NotRegistered(number).into(),
                None => Clearing::local(Cause::NoRouteToDestination, text),
            });
        }
        Destination::Pisn(to) | Destination::Away(to) => {
            let caller = call.payer.as_ref().filter(|_| is_direct).map(|it| it.user);
            let (to, operation) = roaming::way_to(cx, number, to, caller);
            match link_to(cx, to, None) {
                Ok(link) => {
                    attempt.may_fall_back = is_emergency && cx.settings.sip.trunk.is_some();
                    setup.mobility = operation;
                    return forks::call_on_link(state, cx, id, link, Called::Number(to), setup);
                }
                Err(Some(down)) if !is_emergency => return Err(down),
                Err(_) => (Peer::Trunk, roaming::at_trunk(cx, number, to)?),
            }
        }
    };
    forks::invite(state, cx, id, peer, vec![Address::at(uri)], &setup);
    Ok(())
}

/// A code goes where its leading digits lead, and if it has none, to `calls.codes_to`.
fn send_code(
    state: &mut State,
    cx: &Context,
    id: CallId,
    code: &Code,
    setup: Setup,
) -> Result<(), Clearing> {
    let nowhere = |why| Clearing::local(Cause::UnallocatedNumber, format!("{code} {why}"));
    let link = match (code.prefix(), &cx.options.calls.codes_to) {
        (Some(prefix), _) => match dial_plan::destination(cx.mobility, cx, prefix) {
            Ok(Destination::Pisn(_)) => link_to(cx, prefix, None),
            Ok(Destination::Trunk(_)) => Err(None),
            _ => return Err(nowhere("does not begin with a prefix of a link or of the trunk")),
        },
        (None, Some(CodesTo::Link(link))) => first_up(cx, &[link]),
        (None, Some(CodesTo::Trunk)) => Err(None),
        (None, None) => return Err(nowhere("is no code of ours, and calls.codes_to is not set")),
    };
    match (link, &cx.settings.sip.trunk) {
        (Ok(link), _) => forks::call_on_link(state, cx, id, link, setup.called.clone(), setup),
        (Err(Some(down)), _) => Err(down),
        (Err(None), None) => Err(nowhere("needs a `sip` link or sip.trunk")),
        (Err(None), Some(trunk)) => {
            let address = Address::at(sip_uri(code.keys(), trunk));
            forks::invite(state, cx, id, Peer::Trunk, vec![address], &setup);
            Ok(())
        }
    }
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

/// The first link to a number that carries calls and is up. The error is None if none carries calls.
pub(super) fn link_to(
    cx: &Context,
    number: PisnNumber,
    came_by: Option<&LinkName>,
) -> Result<LinkName, Option<Clearing>> {
    let links = links_to(&cx.settings, number).filter(|it| cx.options.calls.links.contains(it));
    let links: Vec<_> = links.collect();
    if came_by.is_some_and(|it| links.contains(&it)) { Err(None) } else { first_up(cx, &links) }
}

fn first_up(cx: &Context, links: &[&LinkName]) -> Result<LinkName, Option<Clearing>> {
    let down = |link| Clearing::local(Cause::NetworkOutOfOrder, format!("link {link} is down"));
    let up = links.iter().find(|link| cx.1.load(link).up);
    up.map(|it| (*it).clone()).ok_or_else(|| links.first().map(down))
}
