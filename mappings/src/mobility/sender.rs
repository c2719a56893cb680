//! Which exchange a de-registration comes from, as seen from one session in the HDB.
//!
//! `locDeReg` and most `pumDe-reg`s name no place, so nothing else would stop one that was held up
//! from ending a later registration. An exchange may call from its own number, from the desk's,
//! from the user's, or from none. The first two tell; the others leave only the link to go by.

use super::hdb::Session;
use super::pending::PendingKind;
use super::{Context, State};
use crate::qsig::{Invocation, Route};
use crate::{LinkName, PisnNumber};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sender {
    /// The exchange that holds the session.
    Visitor,
    /// Perhaps the visitor, and perhaps its neighbour on the same link.
    Unsure,
    /// A place that the user has moved on from.
    Previous,
    /// Plainly another exchange.
    Another,
}

impl Sender {
    pub fn of(
        state: &State,
        cx: &Context,
        invocation: &Invocation,
        user: PisnNumber,
        session: &Session,
    ) -> Self {
        let address = session.location.address;
        let route = cx.route(address);
        let Some(link) = &invocation.link else {
            return if route == Route::Here { Self::Visitor } else { Self::Another };
        };
        let is_behind = |number: PisnNumber| leads_to(cx, link, number);
        let is_on_route = route == Route::Unknown || route != Route::Here && is_behind(address);
        let deletions = state.owed.of(user).iter().filter(|it| it.kind == PendingKind::Delete);
        let mut undeleted = deletions.map(|it| it.location.address).filter(|it| *it != address);
        let mut left = session.earlier.iter().copied().chain(undeleted.clone());
        match invocation.calling.filter(|caller| *caller != user) {
            Some(caller) if session.visitor == Some(caller) => Self::Visitor,
            Some(caller) if caller == address && is_on_route => Self::Visitor,
            Some(caller) if left.any(|number| number == caller) => Self::Previous,
            Some(_) if is_on_route => Self::Unsure,
            // A previous visitor on this link does not know yet that the user has gone.
            None if is_on_route && undeleted.any(is_behind) => Self::Unsure,
            None if is_on_route => Self::Visitor,
            None if left.any(is_behind) => Self::Previous,
            _ => Self::Another,
        }
    }
}

fn leads_to(cx: &Context, link: &LinkName, number: PisnNumber) -> bool {
    cx.settings.link(link).is_some_and(|link| link.matches(number).is_some())
}
