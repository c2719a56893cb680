//! Wireless terminal location registration, SS-WTLR, and its information exchange, ANF-WTINFO
//! (ECMA-302), one file a role.
//!
//! The Directory PINX is shared with PUM, in `mobility`. A Transit PINX does nothing of its own.

pub(super) mod home;
pub(super) mod previous_visitor;
pub(super) mod visitor;

use sipinx_codec::wtm::{CheckResult, LocInfoCheckRes, LocationArg, UserArg};
use sipinx_codec::{Argument, ErrorCode, Response};

use crate::PisnNumber;
use crate::mobility::{
    Context, Deregistration, Kind, Location, Request, Selector, State, deregistration, directory,
    hdb, party, pisn_number,
};
use crate::qsig::Invocation;

/// `locInfoCheck` goes both ways (7.6). It is for the home if it calls one of our home users.
pub(crate) fn on_check(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    arg: &LocationArg,
) -> Result<Response, ErrorCode> {
    let user = directory::look_up(state, cx, &arg.user).ok_or(ErrorCode::NotAvailable)?;
    let is_ours =
        |number| number == cx.settings.number || cx.settings.hosting_pool.contains(number);
    let visits_us = pisn_number(&arg.visit_pinx).is_some_and(is_ours);
    let correct = if cx.is_home(user) && (!visits_us || invocation.called == Some(user)) {
        home::check(state, cx, arg)?
    } else {
        visitor::check(state, cx, user, arg)?
    };
    let result = if correct { CheckResult::Correct } else { CheckResult::Incorrect };
    Ok(Response::LocInfoCheck(LocInfoCheckRes::new(result)))
}

/// The `locInfoCheck` that either end sends.
pub(crate) fn location_check(user: PisnNumber, location: Location) -> Argument {
    Argument::LocInfoCheck(location_arg(user, location))
}

/// Whether `session` is the one that a `locInfoCheck` asks about.
fn is_checked(arg: &LocationArg, session: Location) -> bool {
    let named = |address| Selector::wireless(Some(address), arg.basic_service);
    pisn_number(&arg.visit_pinx).is_some_and(|address| named(address).asks_for(session))
}

/// An operator de-registers a wireless user. WTM has no Remote PINX, so this exchange must be the
/// home or the visitor. True if that leaves no session for a `pumDe-reg` to end.
pub(crate) fn end_sessions(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    request: &Request,
) -> bool {
    if request.option.is_some_and(|option| Kind::from(option) != Kind::AllCall) {
        return false;
    }
    let named = Selector::wireless(request.hosting_address, request.basic_service);
    if cx.is_home(user) {
        let has_ended = hdb::revoke_all(state, cx, user, |session| named.ends(session.location));
        let is_out_call = |session: &hdb::Session| !session.location.kind.takes_calls();
        let has_more = state.hdb.sessions(user).iter().any(is_out_call);
        return has_ended && !(has_more && named.address.is_none());
    }
    let entry = visitor::wireless_entry(state, user);
    let entry = entry.filter(|entry| named.ends(entry.location) || named.ends(entry.at_home(cx)));
    let Some(terminal) = entry.map(|entry| entry.terminal(user)) else { return false };
    deregistration::end(state, cx, user, terminal, Deregistration::Displaced);
    true
}

fn location_arg(user: PisnNumber, location: Location) -> LocationArg {
    LocationArg {
        basic_service: location.service,
        ..LocationArg::new(party(user), party(location.address))
    }
}

fn user_arg(user: PisnNumber, location: Location) -> UserArg {
    UserArg { basic_service: location.service, ..UserArg::new(party(user)) }
}
