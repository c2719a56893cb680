//! Alternative identifiers: the Directory PINX, and the enquiry to one
//! (ECMA-282 6.8; ECMA-302 6.5.2, 6.5.3, 6.5.7 and 6.5.8).

use sipinx_codec::pum::RegistrArg;
use sipinx_codec::wtm::{PisnEnqArg, PisnEnqRes};
use sipinx_codec::{AlternativeId, Argument, ErrorCode, Response, UserId};

use super::refusal::result_of;
use super::request::{self, Request, Ticket};
use super::terminal::{self, Guest};
use super::{Context, Procedure, Refusal, State, invoke, party, pisn_number, pum};
use crate::PisnNumber;
use crate::qsig::{Invocation, Outcome};

/// What is to be done once the user's number is known.
#[derive(Debug)]
pub(crate) enum Purpose {
    Guest(Guest),
    RemoteRegistration(Invocation, RegistrArg),
    Request(Ticket, Request),
}

#[derive(Debug)]
pub(crate) struct Enquiry {
    id: AlternativeId,
    purpose: Purpose,
    /// How many of the directories have been asked.
    asked: usize,
    refusal: Refusal,
}

/// The number of a user, as far as this node knows by itself: from its users, then from the VDB.
pub(crate) fn look_up(state: &State, cx: &Context, id: &UserId) -> Option<PisnNumber> {
    match id {
        UserId::Number(number) => pisn_number(number),
        UserId::Alternative(id) => {
            let user = cx.users.by_alternative_id(&id.0).map(|user| user.number);
            user.or_else(|| state.vdb.by_alternative_id(&id.0))
        }
    }
}

/// Performs `pisnEnquiry`, as directory and previous visitor at once (ECMA-302 6.5.7.2, note 9).
pub(super) fn perform(
    state: &State,
    cx: &Context,
    enquiry: PisnEnqArg,
) -> Result<Response, ErrorCode> {
    let user = look_up(state, cx, &UserId::Alternative(enquiry.alternative_id));
    let user = user.ok_or(ErrorCode::InvalidServedUserNr)?;
    Ok(Response::PisnEnquiry(PisnEnqRes::new(party(user))))
}

/// Finds out whose an identifier is, asking the directories in turn if need be.
pub(crate) fn identify(state: &mut State, cx: &Context, id: AlternativeId, purpose: Purpose) {
    match look_up(state, cx, &UserId::Alternative(id.clone())) {
        Some(user) => conclude(state, cx, purpose, Ok(user)),
        None => {
            let refusal = Refusal::Error(ErrorCode::InvalidServedUserNr);
            ask_next(state, cx, Box::new(Enquiry { id, purpose, asked: 0, refusal }));
        }
    }
}

fn ask_next(state: &mut State, cx: &Context, mut enquiry: Box<Enquiry>) {
    let Some(directory) = cx.settings.mobility.directories.get(enquiry.asked).copied() else {
        return conclude(state, cx, enquiry.purpose, Err(enquiry.refusal));
    };
    enquiry.asked += 1;
    let argument = Argument::PisnEnquiry(PisnEnqArg::new(enquiry.id.clone()));
    invoke(state, cx, directory, argument, Procedure::Enquiry(enquiry));
}

pub(super) fn on_outcome(
    state: &mut State,
    cx: &Context,
    mut enquiry: Box<Enquiry>,
    outcome: Outcome,
) {
    match result_of(outcome) {
        Ok(Some(Response::PisnEnquiry(found))) => {
            if let Some(user) = look_up(state, cx, &found.user) {
                return conclude(state, cx, enquiry.purpose, Ok(user));
            }
        }
        // "Unknown" must not hide that the directory which would know could not be asked.
        Ok(_) | Err(Refusal::Error(ErrorCode::InvalidServedUserNr)) => {}
        Err(refusal) => enquiry.refusal = refusal,
    }
    ask_next(state, cx, enquiry);
}

fn conclude(state: &mut State, cx: &Context, purpose: Purpose, user: Result<PisnNumber, Refusal>) {
    match purpose {
        Purpose::Guest(guest) => terminal::on_identified(state, cx, guest, user),
        Purpose::RemoteRegistration(invocation, registration) => {
            pum::visitor::on_identified(state, cx, invocation, registration, user);
        }
        Purpose::Request(ticket, request) => {
            request::on_identified(state, cx, ticket, request, user)
        }
    }
}
