//! Bindings: where each user's phones are, and until when (RFC 3261, section 10).

use serde::{Deserialize, Serialize};
use sipinx_codec::sip::equivalent_uris;

use super::{Contact, Context, Instance, ReturnPath, State, Timer, reg_event, registrar, terms};
use crate::{PisnNumber, Time};

/// The stored bindings of one user. There is at least one.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Registration {
    pub bindings: Box<[Binding]>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Binding {
    pub uri: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub params: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub instance: Option<Instance>,
    pub call_id: String,
    pub cseq: u32,
    pub expires: Time,
    pub path: ReturnPath,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub refreshed: bool,
    /// The phone has yet to acknowledge an unsolicited NOTIFY with the present state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lamp_owed: bool,
}

impl Binding {
    /// Whether `contact` updates this binding (RFC 3261, section 10.3; RFC 5626, section 6).
    pub fn is_named_by(&self, contact: &Contact) -> bool {
        same_phone((&self.uri, &self.instance), (&contact.uri, &contact.instance))
    }

    pub fn contact(&self, now: Time) -> Contact {
        Contact {
            uri: self.uri.clone(),
            params: self.params.clone(),
            expires: Some(terms::seconds_until(now, self.expires)),
            instance: self.instance.clone(),
        }
    }
}

/// Compares two pairs of a contact URI and its instance.
pub(super) fn same_phone(one: (&str, &Option<Instance>), other: (&str, &Option<Instance>)) -> bool {
    match (one.1, other.1) {
        (Some(one), Some(other)) => one == other,
        _ => equivalent_uris(one.0, other.0),
    }
}

/// Why a binding went, by the names of RFC 3680, section 5.1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Ending {
    Expired,
    Unregistered,
    /// The phone is welcome to register again.
    Deactivated,
    /// It is not.
    Rejected,
}

impl Ending {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::Unregistered => "unregistered",
            Self::Deactivated => "deactivated",
            Self::Rejected => "rejected",
        }
    }
}

pub(super) fn of(state: &State, user: PisnNumber) -> &[Binding] {
    state.registrations.get(&user).map_or(&[], |registration| &registration.bindings)
}

/// Takes a user's bindings out, to be changed and given to [`put`].
pub(super) fn take(state: &mut State, user: PisnNumber) -> Vec<Binding> {
    let registration = state.registrations.get_mut(&user);
    registration.map(|row| std::mem::take(&mut row.bindings).into_vec()).unwrap_or_default()
}

/// Stores a user's bindings and tells the watchers, also of the URIs in `gone`.
pub(super) fn put(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    bindings: Vec<Binding>,
    gone: &[String],
    why: Ending,
) {
    tracing::debug!(number = %user, bindings = bindings.len(), gone = gone.len(), "bindings changed");
    state.timers.reset(Timer::Binding(user), first_expiry(&bindings));
    match bindings.is_empty() {
        true => state.registrations.remove(&user),
        false => state.registrations.insert(user, Registration { bindings: bindings.into() }),
    };
    reg_event::on_change(state, cx, user, gone, why);
}

/// Removes the bindings that `goes` picks, and with the last of them, the terminal's visits.
pub(super) fn remove(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    why: Ending,
    goes: impl Fn(&Binding) -> bool,
) {
    if of(state, user).iter().any(&goes) {
        let mut bindings = take(state, user);
        let gone: Vec<_> = bindings.extract_if(.., |b| goes(b)).map(|b| b.uri).collect();
        put(state, cx, user, bindings, &gone, why);
        registrar::release_if_unbound(state, cx, user);
    }
}

pub(super) fn expire(state: &mut State, cx: &mut Context, user: PisnNumber) {
    let now = cx.now;
    // What a phone leaves behind when it restarts expires too, and harms nobody.
    if let Some(last) = of(state, user).iter().max_by_key(|binding| binding.expires)
        && last.expires <= now
    {
        let cause = format!("the registration of {} expired without a refresh", last.uri);
        state.fail(user, cause);
    }
    remove(state, cx, user, Ending::Expired, |binding| binding.expires <= now);
}

pub(super) fn on_start(state: &mut State) {
    for (user, row) in state.registrations.iter() {
        state.timers.reset(Timer::Binding(*user), first_expiry(&row.bindings));
    }
}

fn first_expiry(bindings: &[Binding]) -> Option<Time> {
    bindings.iter().map(|binding| binding.expires).min()
}
