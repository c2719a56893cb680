//! As home: the result of a registration, which must not overtake a deletion for the same place.

use std::time::Duration;

use sipinx_codec::Response;

use super::cancel;
use crate::PisnNumber;
use crate::mobility::pending::{PendingKey, PendingKind};
use crate::mobility::{Context, Location, Selector, State, Timer};
use crate::qsig::Invocation;

/// The longest that a result waits for a deletion. Its visitor may give up after 15 s.
const MAX_HOLD: Duration = Duration::from_secs(5);

/// As home, accepts that a user is at `location`. A deletion owed there is now wrong. If it has
/// left, the result waits for it: arriving second, it would delete the new registration.
pub(crate) fn answer_registration(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    location: Location,
    invocation: Invocation,
    result: Response,
) {
    let deletes_it = |key: PendingKey| {
        key.kind == PendingKind::Delete && Selector::from(key.location).asks_for(location)
    };
    cancel(state, user, |pending| deletes_it(pending.key(user)));
    let deletion = state.owed.scheduler.outstanding().find(|it| it.user == user && deletes_it(*it));
    let Some(deletion) = deletion.filter(|it| !state.owed.overtaken.contains(it)) else {
        return state.sap.answer(&invocation, Ok(result));
    };
    let held = state.owed.held.entry(deletion).or_default();
    if held.is_empty() {
        state.timers.set(Timer::Release(deletion), cx.now + MAX_HOLD);
    }
    held.push((invocation, result));
}

/// The HDB has moved, so the visitor must hear so in time. It is checked if the deletion lands.
pub(crate) fn stop_holding(state: &mut State, deletion: PendingKey) {
    if release_results(state, deletion) {
        state.owed.overtaken.insert(deletion);
    }
}

/// False if none waited for this deletion.
pub(super) fn release_results(state: &mut State, deletion: PendingKey) -> bool {
    let Some(held) = state.owed.held.remove(&deletion) else { return false };
    state.timers.cancel(Timer::Release(deletion));
    held.into_iter().for_each(|(invocation, result)| state.sap.answer(&invocation, Ok(result)));
    true
}
