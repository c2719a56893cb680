//! Bindings: where each user's phones are, and until when (RFC 3261, section 10).

use serde::{Deserialize, Serialize};

use super::binding_headers::Headers;
use super::password::Check;
use super::phone::{self, Phone, PhoneId};
use super::told::{Grants, Told};
use super::{
    Contact, Context, Instance, Register, ReturnPath, State, Timer, Transport, deregistration,
    reg_event, registrar, terms,
};
use crate::table::is_default;
use crate::{FailureKind, PisnNumber, Time};

/// The stored bindings of one user, oldest first. There is at least one.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Registration {
    pub bindings: Box<[Binding]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check: Option<Check>,
}

impl Registration {
    /// Completes a row that has been loaded. No connection has outlived the last run.
    pub fn restore(&mut self) {
        phone::identify(&mut self.bindings);
        for Binding { path, dead, .. } in &mut self.bindings {
            *dead |= path.is_direct() && path.flow.transport != Transport::Udp;
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Binding {
    #[serde(flatten)]
    pub headers: Headers,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub instance: Option<Box<Instance>>,
    pub cseq: u32,
    pub expires: Time,
    pub path: ReturnPath,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub refreshed: bool,
    /// The phone has yet to acknowledge an unsolicited NOTIFY with the present state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lamp_owed: bool,
    /// Of unsolicited NOTIFYs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub told: Told,
    #[serde(default, skip_serializing_if = "is_default")]
    pub grants: Grants,
    /// Its connection has closed, or a NOTIFY did not get through. The phone may yet be there, so
    /// the binding stays; but it is tried last, and is the first to make way.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub dead: bool,
    #[serde(skip)]
    pub phone: PhoneId,
}

impl Binding {
    pub fn uri(&self) -> &str {
        self.headers.get().uri
    }

    pub fn call_id(&self) -> &str {
        self.headers.get().call_id
    }

    pub fn user_agent(&self) -> Option<&str> {
        self.headers.get().user_agent
    }

    pub fn shows(&self) -> Phone<'_> {
        let (instance, call_id) = (self.instance.as_deref(), Some(self.call_id()));
        Phone { instance, call_id, contact: self.uri(), path: &self.path }
    }

    /// Whether `other` is a copy of this binding.
    pub fn is(&self, other: &Binding) -> bool {
        self.phone == other.phone && self.instance == other.instance
    }

    /// Whether this very request has made it.
    pub fn is_from(&self, request: &Register) -> bool {
        self.cseq == request.cseq && self.call_id() == request.call_id
    }

    pub fn contact(&self, now: Time) -> Contact {
        Contact {
            uri: self.uri().into(),
            params: self.headers.get().params.into(),
            expires: Some(terms::seconds_until(now, self.expires)),
            instance: self.instance.as_deref().cloned(),
        }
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

/// The bindings of one phone.
pub(super) fn flows_mut(
    state: &mut State,
    user: PisnNumber,
    phone: PhoneId,
) -> impl Iterator<Item = &mut Binding> {
    let bindings = state.registrations.get_mut(&user).into_iter().flat_map(|row| &mut row.bindings);
    bindings.filter(move |binding| binding.phone == phone)
}

pub(super) fn set_dead(state: &mut State, user: PisnNumber, binding: &Binding, dead: bool) {
    if binding.dead != dead {
        tracing::debug!(number = %user, contact = binding.uri(), dead, "a flow has changed");
        flows_mut(state, user, binding.phone)
            .filter(|it| it.is(binding))
            .for_each(|it| it.dead = dead);
    }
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
    if bindings.is_empty() {
        state.registrations.remove(&user);
    } else {
        let new = || Registration { bindings: Box::default(), check: Check::of(cx, user) };
        state.registrations.get_or_insert_with(user, new).bindings = bindings.into();
    }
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
        let gone: Vec<_> =
            bindings.extract_if(.., |b| goes(b)).map(|b| b.uri().to_owned()).collect();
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
        let cause = format!("the registration of {} expired without a refresh", last.uri());
        state.fail_as(user, FailureKind::RegistrationExpired, cause);
        deregistration::on_expiry(state, cx, user);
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
