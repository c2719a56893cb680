//! Calls for and from a user who is away from home (ECMA-284 and ECMA-304).

use sipinx_codec::UserId;
use sipinx_codec::call::{Argument, DiversionReason, Inform, PumoCall, WtmoCall};
use sipinx_codec::enquiry::Identity;
use sipinx_codec::sip::Request;

use super::clearing::SUBSCRIBER_ABSENT;
use super::{Clearing, Context, routing, sip_leg};
use crate::sip::dial_plan::{self, Unroutable};
use crate::{Mobility, PisnNumber, mobility};

/// The number to call in the PISN for `dialled`, who is at `place`, and the operation to send.
/// `caller` is the user here who makes the call.
pub(super) fn way_to(
    cx: &Context,
    dialled: PisnNumber,
    place: PisnNumber,
    caller: Option<PisnNumber>,
) -> (PisnNumber, Option<Argument>) {
    match caller {
        _ if place != dialled => (place, Some(inform(cx, dialled))),
        Some(user) if goes_via_home(cx, user) => (user, Some(outgoing_call(cx, user, dialled))),
        _ => (place, None),
    }
}

/// The URI at the trunk for `dialled`, who is at `place`. One Visitor PINX serves many wireless
/// users, so its URI names the one who is meant (RFC 4458).
pub(super) fn at_trunk(
    cx: &Context,
    dialled: PisnNumber,
    place: PisnNumber,
) -> Result<String, Unroutable> {
    let mut uri = dial_plan::at_trunk(cx, place)?;
    if place != dialled && is_wireless(cx, dialled) {
        let (reason, domain) = (DiversionReason::Unconditional, &cx.settings.sip.domain);
        uri += &sip_leg::target_params(dialled.as_str(), reason, domain);
    }
    Ok(uri)
}

/// The visitor whom an INVITE for this node's number names in that way.
pub(super) fn named_visitor(
    cx: &Context,
    dialled: PisnNumber,
    invite: &Request,
) -> Option<PisnNumber> {
    let target = (dialled == cx.settings.number).then(|| sip_leg::target(invite))??;
    target.from.number.as_ref()?.parse().ok().filter(|user| is_here(cx, *user))
}

pub(super) fn is_inform(operation: &Argument) -> bool {
    matches!(operation, Argument::PumiInform(_) | Argument::WtmiInform(_))
}

/// The user whom `pumiInform` or `wtmiInform` names, if they are here. If they have left the place
/// that is `dialled`, the call must not ring whoever is there now.
pub(super) fn informed_user(
    cx: &Context,
    operation: &Argument,
    dialled: Option<PisnNumber>,
) -> Result<Option<PisnNumber>, Clearing> {
    let (Argument::PumiInform(inform) | Argument::WtmiInform(inform)) = operation else {
        return Ok(None);
    };
    let id = match inform.user.clone() {
        Identity::Number(number) => UserId::Number(number),
        Identity::Both(both) => UserId::Number(both.number),
        Identity::Alternative(id) => UserId::Alternative(id),
    };
    let user = mobility::look_up(cx.mobility, cx, &id);
    let is_known = user.is_some_and(|user| cx.users.get(user).is_some());
    // A name that means nothing here leaves a hosting address to speak for itself.
    let is_for_us =
        |to| to == cx.settings.number || is_known && cx.settings.hosting_pool.contains(to);
    match user.filter(|user| is_here(cx, *user)) {
        None if dialled.is_some_and(is_for_us) => {
            let text = format!("the call is for {id}, who is not registered here");
            Err(Clearing::local(SUBSCRIBER_ABSENT, text))
        }
        user => Ok(user),
    }
}

fn is_here(cx: &Context, user: PisnNumber) -> bool {
    !cx.mobility.visits_of(user).is_empty()
}

fn is_wireless(cx: &Context, user: PisnNumber) -> bool {
    match cx.is_home(user) {
        true => mobility::roams_wirelessly(cx.mobility, user),
        false => cx.users.get(user).is_some_and(|user| user.mobility == Mobility::Wtm),
    }
}

/// What tells a visitor exchange whom a call is for (clause 6).
fn inform(cx: &Context, user: PisnNumber) -> Argument {
    let inform = Inform { user: Identity::Number(user.as_str().into()) };
    if is_wireless(cx, user) { Argument::WtmiInform(inform) } else { Argument::PumiInform(inform) }
}

fn goes_via_home(cx: &Context, user: PisnNumber) -> bool {
    cx.options.calls.via_home && !cx.is_home(user) && routing::link_to(cx, user, None).is_ok()
}

/// What asks a visitor's home to extend their call (clause 7).
fn outgoing_call(cx: &Context, user: PisnNumber, to: PisnNumber) -> Argument {
    let (destination, sending_complete) = (Some(to.as_str().into()), Some(()));
    match is_wireless(cx, user) {
        true => Argument::WtmoCall(WtmoCall { destination, sending_complete }),
        false => {
            let user = Some(Identity::Number(user.as_str().into()));
            Argument::PumoCall(PumoCall { destination, user, sending_complete })
        }
    }
}
