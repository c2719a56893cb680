//! The Visitor PINX (ECMA-302 6.5.1, 6.6.1, 7.5.1 and 7.6.1).

use sipinx_codec::wtm::{LocationArg, UserArg};
use sipinx_codec::{Argument, ErrorCode, Response};

use super::{location_arg, user_arg};
use crate::mobility::{
    Pending, Place, Stay, Ticket, invoke, party, pisn_number, registration, request,
};
use crate::qsig::Outcome;
use crate::{Node, PisnNumber};

/// The `locUpdate` for the home. One visitPINX number serves all our terminals (6.3.1, note).
pub(crate) fn location_update(node: &Node, user: PisnNumber, place: Place) -> Argument {
    Argument::LocUpdate(location_arg(user, place.as_home_sees_it(node.settings.number)))
}

/// The `locDeReg` for the home.
pub(crate) fn deregistration(user: PisnNumber, place: Place) -> Argument {
    Argument::LocDeReg(user_arg(user, place))
}

/// Asks the home for a user's restrictions, perhaps for an operator.
pub(crate) fn fetch_restrictions(node: &mut Node, user: PisnNumber, ticket: Option<Ticket>) {
    let basic_service = node.settings.mobility.basic_service;
    let argument = Argument::GetRrcInf(UserArg { basic_service, ..UserArg::new(party(user)) });
    invoke(node, user, argument, Pending::Restrictions(user, ticket));
}

/// The restrictions go into the VDB. Without them the visit goes on (7.5.1.2).
pub(crate) fn on_restrictions(
    node: &mut Node,
    user: PisnNumber,
    ticket: Option<Ticket>,
    outcome: Outcome,
) {
    if let Outcome::Result(Some(Response::GetRrcInf(told))) = &outcome
        && let Some(stay) = wireless_stay(node, user)
    {
        let told_id = told.alternative_id.clone().map(|id| id.0);
        let alternative_id = told_id.or_else(|| stay.alternative_id.clone());
        let stay = Stay { alternative_id, restriction_class: told.rr_class, ..stay.clone() };
        node.mobility.vdb.put(user, stay);
    }
    if let Some(ticket) = ticket {
        request::on_outcome(node, ticket, outcome);
    }
}

/// Whether the VDB agrees with the home.
pub(super) fn check(node: &Node, user: PisnNumber, arg: &LocationArg) -> Result<bool, ErrorCode> {
    match wireless_stay(node, user) {
        Some(stay) => Ok(stay.place.serves(arg.basic_service)
            && pisn_number(&arg.visit_pinx) == Some(node.settings.number)),
        // The home may have accepted a registration whose result has yet to reach us.
        None if registration::is_under_way(node, user) => Err(ErrorCode::Unspecified),
        None => Err(ErrorCode::NotAvailable),
    }
}

pub(super) fn wireless_stay(node: &Node, user: PisnNumber) -> Option<&Stay> {
    node.mobility.vdb.stays(user).iter().find(|stay| stay.place.kind.is_wireless())
}
