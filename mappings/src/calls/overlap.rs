//! The called number of a SETUP is collected until it can be routed (8.2.1, 8.2.2.1).

use sipinx_codec::q931::{Bearer, Cause};

use super::{
    CallId, Clearing, Context, Protocol, State, arrival, control, forks, roaming, routing,
};
use crate::PisnNumber;
use crate::sip::dial_plan::{self, Destination, Unroutable};

pub(super) fn on_digits(
    state: &mut State,
    cx: &Context,
    id: CallId,
    digits: &str,
    is_complete: bool,
) {
    let Some(call) = state.calls.get_mut(&id).filter(|call| call.attempt.is_none()) else { return };
    let Some(caller) = state.legs.get(&call.near) else { return };
    let Protocol::Qsig(leg) = &caller.protocol else { return };
    call.note_digits(digits);
    let keys = &call.view.dialled;
    let (near, is_empty, dialled) = (call.near, keys.is_empty(), keys.parse::<PisnNumber>().ok());
    let has_audio = matches!(leg.bearer(), Some(Bearer::Speech | Bearer::Audio))
        && caller.media.description().is_none_or(|offer| offer.has_audio());

    let mobility = leg.mobility.as_deref();
    let informed = match mobility.map(|operation| roaming::informed_user(cx, operation, dialled)) {
        Some(Err(absent)) => return control::end(state, cx, id, None, absent),
        user => user.and_then(Result::ok).flatten(),
    };
    let Some(number) = informed.or(dialled) else {
        return match is_empty && !is_complete {
            true => state.with_qsig(cx, near, |leg, io| leg.await_digits(io)),
            false => control::end(state, cx, id, None, incomplete()),
        };
    };
    let destination = dial_plan::destination(cx.mobility, cx, number);
    let may_pass = mobility.is_none_or(roaming::is_inform) && informed.is_none();
    let onward = match destination {
        Ok(Destination::Pisn(_)) if may_pass => routing::link_to(cx, number, Some(&leg.link)).ok(),
        _ => None,
    };
    let is_prefix = informed.is_none() && is_a_prefix(cx, number);
    let may_grow = match destination {
        // Help does not wait for T302.
        _ if is_complete || informed.is_some() || cx.options.calls.emergency.contains(&number) => {
            false
        }
        // Only the far end knows how long its numbers are, and it is sent them en bloc.
        Ok(Destination::Trunk(_)) => true,
        Ok(Destination::Pisn(_)) if onward.is_none() && cx.users.get(number).is_none() => true,
        _ => is_prefix,
    };
    if may_grow {
        return state.with_qsig(cx, near, |leg, io| leg.await_digits(io));
    }
    let refusal = match onward {
        Some(link) => {
            // Its operations are for the far end to judge.
            state.with_qsig(cx, near, |leg, _| {
                leg.fault.take_if(|fault| fault.cause == Cause::FacilityRejected);
            });
            match arrival::refusal(state, cx, id, &number.into()) {
                Some(refusal) => refusal,
                None => return forks::relay(state, cx, id, number, link, is_complete),
            }
        }
        None if !has_audio => {
            Clearing::local(Cause::BearerNotImplemented, "a phone takes only speech and audio")
        }
        None if is_prefix && destination == Err(Unroutable::Unknown(number)) => incomplete(),
        None => {
            state.with_qsig(cx, near, |leg, io| leg.proceed(io));
            return arrival::admit(state, cx, id, number.into());
        }
    };
    control::end(state, cx, id, None, refusal);
}

fn incomplete() -> Clearing {
    Clearing::local(Cause::InvalidNumberFormat, "the called number is incomplete")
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
