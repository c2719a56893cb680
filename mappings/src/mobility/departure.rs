//! The ways in which a visit ends (ECMA-281 6.2.2.2.5, ECMA-282 6.5.5 and 6.6.1, ECMA-302 6.6.1).
//!
//! A visit leaves the VDB at once, where the standards wait for the home's result: a phone that has
//! gone cannot be refused. The de-registration is owed until the home has it.

use super::debt::Debt;
use super::owed;
use super::{Place, Stay, Timer, Visit, registration};
use crate::qsig::Invocation;
use crate::{Node, PisnNumber, mailbox, sip};

/// Why a visit ended other than by [`deregister`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Departure {
    /// `pumDelReg`, `locDelete`, or a remote de-registration.
    Displaced,
    /// The session's time or calls ran out.
    SessionOver,
}

/// Ends the visit (or abandons a pending one) at once, with no call back; the home is owed the news.
/// The hosting address returns to the pool with the terminal's last visit.
pub(crate) fn deregister(node: &mut Node, user: PisnNumber, terminal: PisnNumber) {
    node.mobility.unidentified.remove(&(terminal, user));
    registration::abandon(node, terminal, user);
    leave(node, user, terminal);
}

/// Counts one call against the session's limit, which may end the visit.
pub(crate) fn count_outgoing_call(node: &mut Node, user: PisnNumber, terminal: PisnNumber) {
    let Some(stay) = node.mobility.vdb.stay(user, terminal) else { return };
    match stay.calls_left {
        None => {}
        Some(0 | 1) => end_session(node, user, terminal),
        Some(left) => {
            let stay = Stay { calls_left: Some(left - 1), ..stay.clone() };
            node.mobility.vdb.put(user, stay);
        }
    }
}

/// Runs the user's duration timer for the session that ends first.
pub(super) fn set_timer(node: &mut Node, user: PisnNumber) {
    match node.mobility.vdb.stays(user).iter().filter_map(|stay| stay.ends).min() {
        Some(ends) => node.set_timer_at(Timer::VisitEnds(user), ends),
        None => node.cancel_timer(Timer::VisitEnds(user)),
    }
}

pub(super) fn on_timer(node: &mut Node, user: PisnNumber) {
    let now = node.now;
    for terminal in terminals(node, user, |stay| stay.ends.is_some_and(|ends| ends <= now)) {
        end_session(node, user, terminal);
    }
    set_timer(node, user);
}

/// Conditional de-registration (ECMA-282 6.5.1.1).
fn end_session(node: &mut Node, user: PisnNumber, terminal: PisnNumber) {
    if let Some(visit) = leave(node, user, terminal) {
        sip::on_departed(node, visit, Departure::SessionOver);
    }
}

fn leave(node: &mut Node, user: PisnNumber, terminal: PisnNumber) -> Option<Visit> {
    let stay = take(node, user, terminal)?;
    let visit = stay.visit(user);
    registration::share_debt(node, user, stay.place);
    owed::owe(node, user, Debt::deregistration(node, stay.place, stay.pin));
    Some(visit)
}

/// Ends the chosen visits, of which the home needs no news.
pub(super) fn remove(
    node: &mut Node,
    user: PisnNumber,
    chosen: impl Fn(&Stay) -> bool,
    why: Departure,
) {
    for terminal in terminals(node, user, chosen) {
        if let Some(stay) = take(node, user, terminal) {
            owed::wake(node, user);
            sip::on_departed(node, stay.visit(user), why);
        }
    }
}

/// The home has deleted the user's registration at `place`.
pub(crate) fn on_deleted(node: &mut Node, invocation: &Invocation, user: PisnNumber, place: Place) {
    let exchange = node.settings.number;
    let is_deleted = |stay: &Stay| stay.place.as_home_sees_it(exchange).coincides(place);
    let was_here = node.mobility.vdb.stays(user).iter().any(is_deleted);
    // One in doubt stays owed: the registration that it undoes may have arrived after this left.
    owed::cancel_deregistrations(node, user, |debt| !debt.in_doubt && debt.place.coincides(place));
    registration::on_deleted(node, user, place);
    remove(node, user, is_deleted, Departure::Displaced);
    if was_here && place.kind.takes_calls() && invocation.link.is_some() {
        mailbox::hand_back(node, user, invocation.connection);
    }
}

fn take(node: &mut Node, user: PisnNumber, terminal: PisnNumber) -> Option<Stay> {
    let stay = node.mobility.vdb.take(user, terminal)?;
    if stay.ends.is_some() {
        set_timer(node, user);
    }
    mailbox::on_user_moved(node, user);
    Some(stay)
}

fn terminals(node: &Node, user: PisnNumber, chosen: impl Fn(&Stay) -> bool) -> Vec<PisnNumber> {
    let stays = node.mobility.vdb.stays(user).iter();
    stays.filter(|stay| chosen(stay)).map(|stay| stay.terminal(user)).collect()
}

/// Sets the timers of the loaded stays, and undoes those that the home never confirmed.
pub(super) fn on_start(node: &mut Node) {
    let (mut limited, mut unconfirmed) = (Vec::new(), Vec::new());
    for (user, stays) in node.mobility.vdb.rows.iter() {
        for stay in stays {
            limited.extend(stay.ends.map(|_| *user));
            let terminal = stay.terminal(*user);
            unconfirmed.extend((!sip::is_bound(node, terminal)).then_some((*user, terminal)));
        }
    }
    for (user, terminal) in unconfirmed {
        if let Some(stay) = node.mobility.vdb.take(user, terminal) {
            owed::owe(node, user, Debt::deregistration(node, stay.place, stay.pin).in_doubt());
        }
    }
    limited.into_iter().for_each(|user| set_timer(node, user));
}
