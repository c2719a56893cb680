//! The ways in which a visit ends (ECMA-281 6.2.2.2.5, ECMA-282 6.5.5 and 6.6.1, ECMA-302 6.6.1).
//!
//! A visit leaves the VDB at once, where the standards wait for the home's result: a phone that has
//! gone cannot be refused. The de-registration is owed until the home has it.

use super::pending::Pending;
use super::{Context, Indication, State, Timer, VdbEntry, Visit, owed, registration};
use crate::{CallOption, PisnNumber};

/// Why a visit ended other than by [`deregister`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deregistration {
    /// `pumDelReg`, `locDelete`, or a remote de-registration.
    Displaced,
    /// A deletion has crossed a renewal. The user has moved, or the home has deleted what it renewed.
    Crossed,
    /// The session's time or calls ran out.
    SessionOver,
}

/// Ends the visit (or abandons a pending one) at once, with no indication; the home is owed the
/// news. The hosting address returns to the pool with the terminal's last visit.
pub(crate) fn deregister(state: &mut State, cx: &Context, user: PisnNumber, terminal: PisnNumber) {
    state.unidentified.remove(&(terminal, user));
    registration::abandon(state, terminal, user);
    leave(state, cx, user, terminal);
}

/// Counts one call against the session's limit, which may end the visit.
pub(crate) fn count_outgoing_call(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    terminal: PisnNumber,
) {
    let Some(entry) = state.vdb.entry(user, terminal) else { return };
    match entry.calls_left {
        None | Some(0) => {}
        Some(1) => end(state, cx, user, terminal, Deregistration::SessionOver),
        Some(left) => {
            let entry = VdbEntry { calls_left: Some(left - 1), ..entry.clone() };
            state.vdb.put(user, entry);
        }
    }
}

/// Runs the user's duration timer for the session that ends first.
pub(super) fn set_timer(state: &mut State, user: PisnNumber) {
    let ends = state.vdb.entries(user).iter().filter_map(|entry| entry.ends).min();
    state.timers.reset(Timer::VisitEnds(user), ends);
}

pub(super) fn on_timer(state: &mut State, cx: &Context, user: PisnNumber) {
    for terminal in terminals(state, user, |entry| entry.ends.is_some_and(|ends| ends <= cx.now)) {
        end(state, cx, user, terminal, Deregistration::SessionOver);
    }
    set_timer(state, user);
}

/// Ends a visit that its phone did not, as by conditional de-registration (ECMA-282 6.5.1.1).
pub(super) fn end(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    terminal: PisnNumber,
    why: Deregistration,
) {
    let Some(visit) = leave(state, cx, user, terminal) else { return };
    state.indicate(Indication::VisitEnded(visit, why));
    if user != terminal && visit.option != CallOption::OutCall {
        state.indicate(Indication::UserLeftDesk(user));
    }
}

fn leave(state: &mut State, cx: &Context, user: PisnNumber, terminal: PisnNumber) -> Option<Visit> {
    let location = state.vdb.entry(user, terminal)?.location;
    let is_unheard = owed::is_registration_owed(state, user, location) && !cx.is_home(user);
    let entry = take(state, user, terminal)?;
    let (visit, session) = (entry.visit(user), entry.at_home(cx));
    registration::share_pending(state, user, session);
    // The visit has changed its address, and the home may still have the former one.
    if let Some(former) = entry.replaced.filter(|it| is_unheard && it.location != session) {
        let pending = Pending::deregistration(cx, former.location, entry.pin.clone());
        owed::owe(state, cx, user, pending.in_doubt());
    }
    owed::owe(state, cx, user, Pending::deregistration(cx, session, entry.pin));
    Some(visit)
}

/// Ends the chosen visits, of which the home needs no news.
pub(super) fn remove(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    chosen: impl Fn(&VdbEntry) -> bool,
    why: Deregistration,
) {
    for terminal in terminals(state, user, chosen) {
        if let Some(entry) = take(state, user, terminal) {
            owed::wake(state, cx, user);
            state.indicate(Indication::VisitEnded(entry.visit(user), why));
        }
    }
}

fn take(state: &mut State, user: PisnNumber, terminal: PisnNumber) -> Option<VdbEntry> {
    let entry = state.vdb.take(user, terminal)?;
    owed::cancel_registration(state, user, entry.location);
    if entry.ends.is_some() {
        set_timer(state, user);
    }
    state.indicate(Indication::UserMoved(user));
    Some(entry)
}

fn terminals(
    state: &State,
    user: PisnNumber,
    chosen: impl Fn(&VdbEntry) -> bool,
) -> Vec<PisnNumber> {
    let entries = state.vdb.entries(user).iter();
    entries.filter(|entry| chosen(entry)).map(|entry| entry.terminal(user)).collect()
}

/// Sets the timers of the loaded entries, and undoes those that the home never confirmed.
pub(super) fn on_start(state: &mut State, cx: &Context, is_bound: impl Fn(PisnNumber) -> bool) {
    let (mut limited, mut unconfirmed) = (Vec::new(), Vec::new());
    for (user, entries) in state.vdb.rows.iter() {
        for entry in entries {
            limited.extend(entry.ends.map(|_| *user));
            let terminal = entry.terminal(*user);
            unconfirmed.extend((!is_bound(terminal)).then_some((*user, terminal)));
        }
    }
    for (user, terminal) in unconfirmed {
        if let Some(entry) = state.vdb.take(user, terminal) {
            let pending = Pending::deregistration(cx, entry.at_home(cx), entry.pin);
            owed::owe(state, cx, user, pending.in_doubt());
        }
    }
    limited.into_iter().for_each(|user| set_timer(state, user));
}
