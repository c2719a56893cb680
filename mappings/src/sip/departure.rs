//! A visit that the PISN ends: `pumDelReg`, `locDelete`, or the end of a limited session.
//!
//! A displaced phone goes on refreshing. That must not take its user back from another desk, so
//! its Call-ID is remembered and refused. A person who restarts the phone gets a new one.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::binding::{self, Ending};
use super::{Timer, lamp};
use crate::mobility::{self, Departure, Visit};
use crate::{Node, PisnNumber, Time};

/// How long a silent phone is remembered, beyond the longest time between two refreshes.
const MEMORY: Duration = Duration::from_secs(24 * 3600);

/// What is stored about a terminal whose own user's visit was ended for it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Departed {
    /// Of the displaced phones, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    call_ids: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    session_over: bool,
    until: Time,
}

pub(super) fn on_departed(node: &mut Node, visit: Visit, why: Departure) {
    let terminal = visit.terminal;
    if visit.user == terminal {
        note(node, terminal, why);
    }
    let ending = match why {
        Departure::SessionOver if visit.user == terminal => Ending::Deactivated,
        _ => Ending::Rejected,
    };
    end_if_vacant(node, terminal, ending);
    if visit.user != terminal {
        lamp::on_occupant_changed(node, terminal);
    }
}

/// No binding without a visit.
pub(super) fn end_if_vacant(node: &mut Node, terminal: PisnNumber, why: Ending) {
    if mobility::visits_at(node, terminal).is_empty() {
        binding::remove(node, terminal, why, |_| true);
    }
}

fn note(node: &mut Node, user: PisnNumber, why: Departure) {
    let bound: Vec<_> = binding::of(node, user).iter().map(|b| b.call_id.clone()).collect();
    let limit = node.settings.sip.max_bindings.saturating_mul(2).max(bound.len());
    let departed = remember(node, user);
    match why {
        Departure::SessionOver => departed.session_over = true,
        Departure::Displaced => {
            departed.call_ids.retain(|call_id| !bound.contains(call_id));
            departed.call_ids.extend(bound);
            departed.call_ids.drain(..departed.call_ids.len().saturating_sub(limit));
        }
    }
}

fn remember(node: &mut Node, user: PisnNumber) -> &mut Departed {
    let until = node.now + MEMORY + Duration::from_secs(node.settings.sip.max_expires.into());
    node.set_timer_at(Timer::ForgetDeparture(user), until);
    let departed = node.sip.departures.get_or_insert_with(user, Departed::default);
    departed.until = until;
    departed
}

/// Whether this is a displaced phone's Call-ID. While it keeps trying, it stays remembered.
pub(super) fn is_displaced(node: &mut Node, user: PisnNumber, call_id: &str) -> bool {
    let departed = node.sip.departures.get(&user);
    let displaced = departed.is_some_and(|row| row.call_ids.iter().any(|known| known == call_id));
    if displaced {
        remember(node, user);
    }
    displaced
}

pub(super) fn has_displaced_phones(node: &Node, user: PisnNumber) -> bool {
    node.sip.departures.get(&user).is_some_and(|departed| !departed.call_ids.is_empty())
}

/// Whether the user's last session ran out, and no new one has begun.
pub(super) fn is_session_over(node: &Node, user: PisnNumber) -> bool {
    node.sip.departures.get(&user).is_some_and(|departed| departed.session_over)
}

pub(super) fn on_new_session(node: &mut Node, user: PisnNumber) {
    if !has_displaced_phones(node, user) {
        forget(node, user);
    } else if let Some(departed) = node.sip.departures.get_mut(&user) {
        departed.session_over = false;
    }
}

/// Lets the user's displaced phones register again.
pub(super) fn forget(node: &mut Node, user: PisnNumber) {
    if node.sip.departures.remove(&user).is_some() {
        node.cancel_timer(Timer::ForgetDeparture(user));
    }
}

pub(super) fn on_start(node: &mut Node) {
    let due: Vec<_> = node.sip.departures.iter().map(|(user, row)| (*user, row.until)).collect();
    due.into_iter().for_each(|(user, at)| node.set_timer_at(Timer::ForgetDeparture(user), at));
}
