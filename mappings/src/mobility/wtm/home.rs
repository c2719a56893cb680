//! The Home PINX (ECMA-302 6.5.4, 6.6.2, 7.5.2 and 7.6.2).

use sipinx_codec::wtm::{GetRrcInfRes, LocationArg, UserArg};
use sipinx_codec::{Argument, Dummy, ErrorCode, Response};

use super::{is_checked, user_arg};
use crate::mobility::hdb::{self, Session};
use crate::mobility::sender::Sender;
use crate::mobility::{Context, Kind, Location, Selector, State, directory, pisn_number};
use crate::qsig::{Invocation, Route};
use crate::{Mobility, PisnNumber};

/// Performs `locUpdate`.
pub(crate) fn update(state: &mut State, cx: &Context, invocation: Invocation, arg: &LocationArg) {
    match allow(state, cx, &invocation, arg) {
        Ok((user, location)) => {
            let session = Session::new(&invocation, user, location, cx.now);
            hdb::enter(state, cx, invocation, user, session, Response::LocUpdate(Dummy::Null));
        }
        Err(error) => {
            if let Some((link, user)) =
                invocation.link.as_ref().zip(directory::look_up(state, cx, &arg.user))
            {
                state.fail(user, format!("locUpdate from link {link} was refused: {error}"));
            }
            state.sap.answer(&invocation, Err(error));
        }
    }
}

fn allow(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    arg: &LocationArg,
) -> Result<(PisnNumber, Location), ErrorCode> {
    let user = hdb::subscriber(state, cx, &arg.user)?;
    // locUpdate carries no PIN, so it would be a way round a PUM user's.
    let needs_pin = user.mobility == Mobility::Pum && user.pin.is_some();
    if needs_pin || !Kind::Wireless.is_subscribed_by(user) {
        return Err(ErrorCode::NotAuthorized);
    }
    let is_sound = |a: &_| invocation.link.is_none() || cx.route(*a) != Route::Here;
    let address = pisn_number(&arg.visit_pinx).filter(is_sound).ok_or(ErrorCode::Unspecified)?;
    Ok((user.number, Location { address, kind: Kind::Wireless, service: arg.basic_service }))
}

/// Performs `locDeReg`. Only the exchange where the user is may de-register them.
pub(crate) fn deregister(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &UserArg,
) -> Result<Response, ErrorCode> {
    let user = hdb::subscriber(state, cx, &arg.user).map_err(|_| ErrorCode::NotAvailable)?.number;
    // No PIN can settle a doubt here, and a stale entry does less harm than a displaced user.
    let named = Selector::wireless(None, arg.basic_service);
    let meant = state.hdb.sessions(user).iter().filter(|it| named.ends(it.location)).cloned();
    let (own, others): (Vec<Session>, Vec<Session>) =
        meant.partition(|it| Sender::of(state, cx, invocation, user, it) == Sender::Visitor);
    if own.is_empty() && !others.is_empty() {
        return Err(ErrorCode::NotAvailable);
    }
    own.into_iter().for_each(|session| hdb::remove(state, cx, user, session.location));
    Ok(Response::LocDeReg(Dummy::Null))
}

/// Performs `getRRCInf`.
pub(crate) fn restrictions(
    state: &State,
    cx: &Context,
    arg: &UserArg,
) -> Result<Response, ErrorCode> {
    let user = hdb::subscriber(state, cx, &arg.user).map_err(|_| ErrorCode::NotAvailable)?;
    Ok(Response::GetRrcInf(GetRrcInfRes {
        alternative_id: user.alternative_id.as_deref().map(Into::into),
        rr_class: user.restriction_class,
        extensions: None,
    }))
}

/// Whether the HDB agrees with the visitor.
pub(super) fn check(state: &State, cx: &Context, arg: &LocationArg) -> Result<bool, ErrorCode> {
    let user = hdb::subscriber(state, cx, &arg.user).map_err(|_| ErrorCode::NotAvailable)?.number;
    Ok(state.hdb.sessions(user).iter().any(|session| is_checked(arg, session.location)))
}

/// The `locDelete` for a previous visitor.
pub(crate) fn deletion(user: PisnNumber, location: Location) -> Argument {
    Argument::LocDelete(user_arg(user, location))
}
