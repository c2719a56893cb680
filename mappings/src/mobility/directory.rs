//! Alternative identifiers: the Directory PINX, and the enquiry to one
//! (ECMA-282 6.8; ECMA-302 6.5.2, 6.5.3, 6.5.7 and 6.5.8).

use sipinx_codec::pum::RegistrArg;
use sipinx_codec::wtm::{PisnEnqArg, PisnEnqRes};
use sipinx_codec::{AlternativeId, Argument, ErrorCode, Response, UserId};

use super::refusal::result_of;
use super::request::{self, Request, Ticket};
use super::terminal::{self, Guest};
use super::{Pending, Refusal, invoke, party, pisn_number};
use crate::qsig::{Invocation, Outcome};
use crate::{Node, PisnNumber, pum};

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
pub(crate) fn look_up(node: &Node, id: &UserId) -> Option<PisnNumber> {
    match id {
        UserId::Number(number) => pisn_number(number),
        UserId::Alternative(id) => {
            let user = node.users.by_alternative_id(&id.0).map(|user| user.number);
            user.or_else(|| node.mobility.vdb.by_alternative_id(&id.0))
        }
    }
}

/// Performs `pisnEnquiry`, as directory and previous visitor at once (ECMA-302 6.5.7.2, note 9).
pub(super) fn perform(node: &Node, enquiry: PisnEnqArg) -> Result<Response, ErrorCode> {
    let user = look_up(node, &UserId::Alternative(enquiry.alternative_id));
    let user = user.ok_or(ErrorCode::InvalidServedUserNr)?;
    Ok(Response::PisnEnquiry(PisnEnqRes::new(party(user))))
}

/// Finds out whose an identifier is, asking the directories in turn if need be.
pub(crate) fn identify(node: &mut Node, id: AlternativeId, purpose: Purpose) {
    match look_up(node, &UserId::Alternative(id.clone())) {
        Some(user) => conclude(node, purpose, Ok(user)),
        None => {
            let refusal = Refusal::Error(ErrorCode::InvalidServedUserNr);
            ask_next(node, Box::new(Enquiry { id, purpose, asked: 0, refusal }));
        }
    }
}

fn ask_next(node: &mut Node, mut enquiry: Box<Enquiry>) {
    let Some(directory) = node.settings.mobility.directories.get(enquiry.asked).copied() else {
        return conclude(node, enquiry.purpose, Err(enquiry.refusal));
    };
    enquiry.asked += 1;
    let argument = Argument::PisnEnquiry(PisnEnqArg::new(enquiry.id.clone()));
    invoke(node, directory, argument, Pending::Enquiry(enquiry));
}

pub(super) fn on_outcome(node: &mut Node, mut enquiry: Box<Enquiry>, outcome: Outcome) {
    match result_of(outcome) {
        Ok(Some(Response::PisnEnquiry(found))) => {
            if let Some(user) = look_up(node, &found.user) {
                return conclude(node, enquiry.purpose, Ok(user));
            }
        }
        // "Unknown" must not hide that the directory which would know could not be asked.
        Ok(_) | Err(Refusal::Error(ErrorCode::InvalidServedUserNr)) => {}
        Err(refusal) => enquiry.refusal = refusal,
    }
    ask_next(node, enquiry);
}

fn conclude(node: &mut Node, purpose: Purpose, user: Result<PisnNumber, Refusal>) {
    match purpose {
        Purpose::Guest(guest) => terminal::on_identified(node, guest, user),
        Purpose::RemoteRegistration(invocation, registration) => {
            pum::visitor::on_identified(node, invocation, registration, user);
        }
        Purpose::Request(ticket, request) => request::on_identified(node, ticket, request, user),
    }
}
