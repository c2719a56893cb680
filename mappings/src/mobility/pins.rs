//! PINs, and the lock-out that stops guessing (ECMA-281 6.2.2.2.7).
//!
//! Wrong PINs are counted for each user, wherever they come from. The count is stored, so that a
//! restart grants no fresh guesses.

use serde::{Deserialize, Serialize};
use sipinx_codec::ErrorCode;
use sipinx_codec::pum::{Pin, UserPin};

use super::{Context, State, Timer};
use crate::{PisnNumber, Time};

#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub(super) struct WrongPins {
    pub wrong: u32,
    /// When they are forgotten, and a lock-out ends.
    pub until: Time,
}

pub(crate) fn of_user(octets: Vec<u8>) -> UserPin {
    UserPin::PumUser(Pin(octets))
}

/// The PIN that the configuration gives a user.
pub(crate) fn configured(cx: &Context, user: PisnNumber) -> Option<UserPin> {
    let pin = cx.users.get(user)?.pin.as_ref()?;
    Some(UserPin::PumUser(pin.expose().into()))
}

/// Checks what was `offered` against a user's PIN. During a lock-out the right one fails too.
///
/// A PIN offered for a user who has none fails: its sender counts on us to check it.
pub(crate) fn verify(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    offered: Option<&[u8]>,
) -> Result<(), ErrorCode> {
    match (cx.users.get(user).and_then(|user| user.pin.as_ref()), offered) {
        (None, None) => return Ok(()),
        (Some(pin), Some(offered)) if !is_locked(state, cx, user) => {
            if pin.matches(offered) {
                forget(state, user);
                return Ok(());
            }
            count_wrong(state, cx, user);
        }
        _ => {}
    }
    Err(ErrorCode::PumUserFailedAuthentication)
}

pub(crate) fn is_locked(state: &State, cx: &Context, user: PisnNumber) -> bool {
    let guesses = state.pins.get(&user);
    guesses.is_some_and(|guesses| guesses.wrong >= cx.settings.mobility.pin_attempts)
}

pub(super) fn count_wrong(state: &mut State, cx: &Context, user: PisnNumber) {
    let lockout = cx.settings.mobility.pin_lockout;
    let guesses = state.pins.get_or_insert_with(user, WrongPins::default);
    let wrong = guesses.wrong.saturating_add(1);
    *guesses = WrongPins { wrong, until: cx.now + lockout };
    tracing::debug!(number = %user, wrong, "wrong PIN");
    state.timers.set(Timer::ForgetWrongPins(user), cx.now + lockout);
    if is_locked(state, cx, user) {
        state
            .fail(user, format!("locked out for {} s after {wrong} wrong PINs", lockout.as_secs()));
    }
}

/// Forgets a user's wrong PINs; false if there were none.
pub(crate) fn forget(state: &mut State, user: PisnNumber) -> bool {
    let remembered = state.pins.remove(&user).is_some();
    if remembered {
        state.timers.cancel(Timer::ForgetWrongPins(user));
    }
    remembered
}

pub(super) fn on_start(state: &mut State) {
    for (user, guesses) in state.pins.iter() {
        state.timers.set(Timer::ForgetWrongPins(*user), guesses.until);
    }
}
