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
use crate::mobility::{Context, Location, State, directory, party, pisn_number};
use crate::qsig::Invocation;

/// `locInfoCheck` goes both ways (7.6). It is for the home if it calls one of our home users.
pub(crate) fn on_check(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    arg: &LocationArg,
) -> Result<Response, ErrorCode> {
    let user = directory::look_up(state, cx, &arg.user).ok_or(ErrorCode::NotAvailable)?;
    let visits_us = pisn_number(&arg.visit_pinx) == Some(cx.settings.number);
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

fn location_arg(user: PisnNumber, location: Location) -> LocationArg {
    LocationArg {
        basic_service: location.service,
        ..LocationArg::new(party(user), party(location.address))
    }
}

fn user_arg(user: PisnNumber, location: Location) -> UserArg {
    UserArg { basic_service: location.service, ..UserArg::new(party(user)) }
}
