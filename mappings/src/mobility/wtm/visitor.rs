//! The Visitor PINX (ECMA-302 6.5.1, 6.6.1, 7.5.1 and 7.6.1).

use sipinx_codec::wtm::{LocationArg, UserArg};
use sipinx_codec::{Argument, ErrorCode, Response};

use super::{is_checked, location_arg, user_arg};
use crate::PisnNumber;
use crate::mobility::{
    Context, Location, Procedure, State, Ticket, VdbEntry, invoke, party, registration, request,
};
use crate::qsig::Outcome;

/// The `locUpdate` for the home.
pub(crate) fn location_update(user: PisnNumber, session: Location) -> Argument {
    Argument::LocUpdate(location_arg(user, session))
}

/// The `locDeReg` for the home.
pub(crate) fn deregistration(user: PisnNumber, location: Location) -> Argument {
    Argument::LocDeReg(user_arg(user, location))
}

/// Asks the home for a user's restrictions, perhaps for an operator.
pub(crate) fn fetch_restrictions(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    ticket: Option<Ticket>,
) {
    let basic_service = cx.settings.mobility.basic_service;
    let argument = Argument::GetRrcInf(UserArg { basic_service, ..UserArg::new(party(user)) });
    invoke(state, cx, user, argument, Procedure::Restrictions(user, ticket));
}

/// The restrictions go into the VDB. Without them the visit goes on (7.5.1.2).
pub(crate) fn on_restrictions(
    state: &mut State,
    user: PisnNumber,
    ticket: Option<Ticket>,
    outcome: Outcome,
) {
    if let Outcome::Result(Some(Response::GetRrcInf(told))) = &outcome
        && let Some(entry) = wireless_entry(state, user)
    {
        let told_id = told.alternative_id.clone().map(|id| id.0);
        let alternative_id = told_id.or_else(|| entry.alternative_id.clone());
        let entry = VdbEntry { alternative_id, restriction_class: told.rr_class, ..entry.clone() };
        state.vdb.put(user, entry);
    }
    if let Some(ticket) = ticket {
        request::on_outcome(state, ticket, outcome);
    }
}

/// Whether the VDB agrees with the home.
pub(super) fn check(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    arg: &LocationArg,
) -> Result<bool, ErrorCode> {
    match wireless_entry(state, user) {
        Some(entry) => Ok(is_checked(arg, entry.at_home(cx))),
        // The home may have accepted a registration whose result has yet to reach us.
        None if registration::is_under_way(state, user) => Err(ErrorCode::Unspecified),
        None => Err(ErrorCode::NotAvailable),
    }
}

pub(super) fn wireless_entry(state: &State, user: PisnNumber) -> Option<&VdbEntry> {
    state.vdb.entries(user).iter().find(|entry| entry.location.kind.is_wireless())
}
