//! Wireless terminal location registration, SS-WTLR, and its information exchange, ANF-WTINFO
//! (ECMA-302), one file a role.
//!
//! The Directory PINX is shared with PUM, in `mobility`. A Transit PINX does nothing of its own.

pub(crate) mod home;
pub(crate) mod previous_visitor;
pub(crate) mod visitor;

use sipinx_codec::wtm::{CheckResult, LocInfoCheckRes, LocationArg, UserArg};
use sipinx_codec::{Argument, ErrorCode, Response};

use crate::mobility::{Place, directory, party, pisn_number};
use crate::qsig::Invocation;
use crate::{Node, PisnNumber};

/// `locInfoCheck` goes both ways (7.6). It is for the home if it calls one of our home users.
pub(crate) fn on_check(
    node: &Node,
    invocation: &Invocation,
    arg: &LocationArg,
) -> Result<Response, ErrorCode> {
    let user = directory::look_up(node, &arg.user).ok_or(ErrorCode::NotAvailable)?;
    let visits_us = pisn_number(&arg.visit_pinx) == Some(node.settings.number);
    let correct = if node.settings.is_home(user) && (!visits_us || invocation.called == Some(user))
    {
        home::check(node, arg)?
    } else {
        visitor::check(node, user, arg)?
    };
    let result = if correct { CheckResult::Correct } else { CheckResult::Incorrect };
    Ok(Response::LocInfoCheck(LocInfoCheckRes::new(result)))
}

/// The `locInfoCheck` that either end sends.
pub(crate) fn location_check(user: PisnNumber, place: Place) -> Argument {
    Argument::LocInfoCheck(location_arg(user, place))
}

fn location_arg(user: PisnNumber, place: Place) -> LocationArg {
    LocationArg {
        basic_service: place.service,
        ..LocationArg::new(party(user), party(place.address))
    }
}

fn user_arg(user: PisnNumber, place: Place) -> UserArg {
    UserArg { basic_service: place.service, ..UserArg::new(party(user)) }
}
