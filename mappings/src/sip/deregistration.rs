//! A visit that the PISN ends: `pumDelReg`, `locDelete`, or the end of a limited session.
//!
//! A displaced phone goes on refreshing. That must not take its user back from another desk, so
//! its Call-ID is remembered and refused. A person who restarts the phone gets a new one.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::binding::{self, Ending};
use super::{Context, State, Timer, lamp};
use crate::mobility::{self, Deregistration, Destination, Visit};
use crate::{PisnNumber, Time};

/// How long a silent phone is remembered, beyond the longest time between two refreshes.
const MEMORY: Duration = Duration::from_secs(24 * 3600);

/// What is stored about a terminal whose own user's visit was ended for it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Deregistered {
    /// Of the displaced phones, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    call_ids: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    session_over: bool,
    /// The user may be at no desk now, and so comes back unless they prove to be at one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    readmitted: bool,
    until: Time,
}

/// The visit is already out of the VDB.
pub(crate) fn on_visit_ended(
    state: &mut State,
    cx: &mut Context,
    visit: Visit,
    why: Deregistration,
) {
    let terminal = visit.terminal;
    if visit.user == terminal {
        on_own_visit_ended(state, cx, visit, why);
    }
    let ending = match why {
        Deregistration::SessionOver if visit.user == terminal => Ending::Deactivated,
        _ => Ending::Rejected,
    };
    end_if_vacant(state, cx, terminal, ending);
    if visit.user != terminal {
        lamp::on_occupant_changed(state, cx, terminal);
    }
}

/// No binding without a visit.
pub(super) fn end_if_vacant(
    state: &mut State,
    cx: &mut Context,
    terminal: PisnNumber,
    why: Ending,
) {
    if cx.mobility.visits_at(terminal).is_empty() {
        binding::remove(state, cx, terminal, why, |_| true);
    }
}

fn on_own_visit_ended(state: &mut State, cx: &Context, visit: Visit, why: Deregistration) {
    tracing::debug!(number = %visit.user, ?why, "the PISN has ended the visit");
    let is_over = why == Deregistration::SessionOver;
    remember(state, cx, visit.user).session_over |= is_over;
    // A user whose limit is reached is nowhere, as after logging out.
    if !is_over || visit.ends.is_some() || visit.calls_left.is_some() {
        keep_call_ids(state, cx, visit.user, why != Deregistration::Displaced);
    }
}

/// The user's last binding is expiring. If it needed the home to renew it, its phone may well be
/// there still, and trying.
pub(super) fn on_expiry(state: &mut State, cx: &Context, user: PisnNumber) {
    if cx.mobility.own_visit(user).is_some_and(|visit| visit.ends.is_some()) {
        keep_call_ids(state, cx, user, true);
    }
}

fn keep_call_ids(state: &mut State, cx: &Context, user: PisnNumber, readmitted: bool) {
    let bound: Vec<_> = binding::of(state, user).iter().map(|b| b.call_id().to_owned()).collect();
    let limit = cx.settings.sip.max_bindings.saturating_mul(2).max(bound.len());
    let row = remember(state, cx, user);
    row.readmitted = readmitted;
    row.call_ids.retain(|call_id| !bound.contains(call_id));
    row.call_ids.extend(bound);
    row.call_ids.drain(..row.call_ids.len().saturating_sub(limit));
}

fn remember<'a>(state: &'a mut State, cx: &Context, user: PisnNumber) -> &'a mut Deregistered {
    let until = cx.now + MEMORY + Duration::from_secs(cx.settings.sip.max_expires.into());
    state.timers.set(Timer::ForgetDeregistration(user), until);
    let row = state.deregistrations.get_or_insert_with(user, Deregistered::default);
    row.until = until;
    row
}

/// Whether this is a displaced phone's Call-ID. While it keeps trying, it stays remembered.
pub(super) fn is_displaced(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    call_id: &str,
) -> bool {
    let displaced = was_displaced(state, user, call_id)
        && has_displaced_phones(state, cx.mobility, &cx.below, user);
    if displaced {
        remember(state, cx, user);
    }
    displaced
}

/// As [`is_displaced`], though the phone may have been readmitted since.
pub(super) fn was_displaced(state: &State, user: PisnNumber, call_id: &str) -> bool {
    state.deregistrations.get(&user).is_some_and(|row| row.call_ids.iter().any(|it| it == call_id))
}

pub(crate) fn has_displaced_phones(
    state: &State,
    mobility: &mobility::State,
    cx: &mobility::Context,
    user: PisnNumber,
) -> bool {
    let is_at_another_desk = || match mobility::locate(mobility, cx, user) {
        Destination::Here { terminal } => terminal != user,
        Destination::Away(_) => true,
        Destination::Nowhere | Destination::Unknown => false,
    };
    let row = state.deregistrations.get(&user).filter(|row| !row.call_ids.is_empty());
    row.is_some_and(|row| !row.readmitted || is_at_another_desk())
}

/// The user has logged out. They may log in somewhere else before their phones next refresh, so
/// the Call-IDs stay known.
pub(crate) fn readmit(state: &mut State, user: PisnNumber) {
    if let Some(row) = state.deregistrations.get_mut(&user) {
        row.readmitted = true;
    }
}

/// The home says that the user has logged in at another desk since.
pub(super) fn on_moved(state: &mut State, user: PisnNumber) {
    if let Some(row) = state.deregistrations.get_mut(&user) {
        row.readmitted = false;
    }
}

/// Whether the user's last session ran out, and no new one has begun.
pub(super) fn is_session_over(state: &State, user: PisnNumber) -> bool {
    state.deregistrations.get(&user).is_some_and(|row| row.session_over)
}

pub(super) fn on_new_session(state: &mut State, cx: &Context, user: PisnNumber) {
    if !has_displaced_phones(state, cx.mobility, &cx.below, user) {
        forget(state, user);
    } else if let Some(row) = state.deregistrations.get_mut(&user) {
        row.session_over = false;
    }
}

/// Lets the user's displaced phones register again.
pub(super) fn forget(state: &mut State, user: PisnNumber) {
    if state.deregistrations.remove(&user).is_some() {
        state.timers.cancel(Timer::ForgetDeregistration(user));
    }
}

pub(super) fn on_start(state: &mut State) {
    for (user, row) in state.deregistrations.iter() {
        state.timers.set(Timer::ForgetDeregistration(*user), row.until);
    }
}
