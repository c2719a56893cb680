//! PINs, and the lock-out that stops guessing (ECMA-281 6.2.2.2.7).
//!
//! Wrong PINs are counted for each user, wherever they come from. The count is stored, so that a
//! restart grants no fresh guesses.

use serde::{Deserialize, Serialize};
use sipinx_codec::ErrorCode;
use sipinx_codec::pum::{Pin, UserPin};

use super::Timer;
use crate::table::Table;
use crate::{Node, PisnNumber, Time};

#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Guesses {
    pub wrong: u32,
    /// When they are forgotten, and a lock-out ends.
    pub until: Time,
}

pub(super) struct Pins(pub Table<PisnNumber, Guesses>);

impl Default for Pins {
    fn default() -> Self {
        Self(Table::new("pin"))
    }
}

pub(crate) fn of_user(octets: Vec<u8>) -> UserPin {
    UserPin::PumUser(Pin(octets))
}

/// The PIN that the configuration gives a user.
pub(crate) fn configured(node: &Node, user: PisnNumber) -> Option<UserPin> {
    let pin = node.users.get(user)?.pin.as_ref()?;
    Some(UserPin::PumUser(pin.expose().into()))
}

/// Checks what was `offered` against a user's PIN. During a lock-out the right one fails too.
///
/// A PIN offered for a user who has none fails: its sender counts on us to check it.
pub(crate) fn verify(
    node: &mut Node,
    user: PisnNumber,
    offered: Option<&[u8]>,
) -> Result<(), ErrorCode> {
    match (node.users.get(user).and_then(|user| user.pin.as_ref()), offered) {
        (None, None) => return Ok(()),
        (Some(pin), Some(offered)) if !is_locked(node, user) => {
            if pin.matches(offered) {
                forget(node, user);
                return Ok(());
            }
            count_wrong(node, user);
        }
        _ => {}
    }
    Err(ErrorCode::PumUserFailedAuthentication)
}

pub(crate) fn is_locked(node: &Node, user: PisnNumber) -> bool {
    let guesses = node.mobility.pins.0.get(&user);
    guesses.is_some_and(|guesses| guesses.wrong >= node.settings.mobility.pin_attempts)
}

pub(super) fn count_wrong(node: &mut Node, user: PisnNumber) {
    let lockout = node.settings.mobility.pin_lockout;
    let guesses = node.mobility.pins.0.get_or_insert_with(user, Guesses::default);
    let wrong = guesses.wrong.saturating_add(1);
    *guesses = Guesses { wrong, until: node.now + lockout };
    node.set_timer(Timer::ForgetGuesses(user), lockout);
    if is_locked(node, user) {
        node.fail(user, format!("locked out for {} s after {wrong} wrong PINs", lockout.as_secs()));
    }
}

/// Forgets a user's wrong PINs; false if there were none.
pub(super) fn forget(node: &mut Node, user: PisnNumber) -> bool {
    let remembered = node.mobility.pins.0.remove(&user).is_some();
    if remembered {
        node.cancel_timer(Timer::ForgetGuesses(user));
    }
    remembered
}

pub(super) fn on_start(node: &mut Node) {
    let ends: Vec<_> = node.mobility.pins.0.iter().map(|(user, g)| (*user, g.until)).collect();
    for (user, until) in ends {
        node.set_timer_at(Timer::ForgetGuesses(user), until);
    }
}
