//! What an operator sees of phones.

use serde::Serialize;

use super::binding::Binding;
use super::subscription::{self, Subscription};
use super::{Package, State, Transport, hot_desk, lamp, terms};
use crate::mailbox::Context;
use crate::{HostingAddress, PisnNumber, Time};

/// One user's phones.
#[derive(Debug, Clone, Serialize)]
pub struct RegistrationView {
    pub number: PisnNumber,
    pub hosting_address: Option<HostingAddress>,
    /// Who is hot-desking at these phones, the newest last.
    pub guests: Vec<PisnNumber>,
    pub bindings: Vec<BindingView>,
}

/// One phone.
#[derive(Debug, Clone, Serialize)]
pub struct BindingView {
    pub contact: String,
    /// Seconds.
    pub expires_in: u32,
    pub transport: Transport,
    /// Where the REGISTER came from.
    pub source: std::net::SocketAddr,
    pub path: Vec<String>,
    pub instance: Option<String>,
    pub user_agent: Option<String>,
    /// An unsolicited NOTIFY has yet to be acknowledged.
    pub lamp_owed: bool,
}

/// One subscription.
#[derive(Debug, Clone, Serialize)]
pub struct SubscriptionView {
    /// The subscriber.
    pub number: PisnNumber,
    pub event: Package,
    /// The mailboxes that it shows now, or the user whose registration it follows.
    pub watching: Vec<PisnNumber>,
    pub contact: String,
    /// Seconds.
    pub expires_in: u32,
    /// The subscriber has acknowledged the present state.
    pub up_to_date: bool,
}

impl State {
    pub fn registered(&self, after: Option<PisnNumber>) -> impl Iterator<Item = &PisnNumber> {
        self.registrations.after(after).map(|(user, _)| user)
    }

    /// How many registrations and subscriptions there are.
    pub fn counts(&self) -> (usize, usize) {
        (self.registrations.len(), self.subscriptions.len() - self.lapsed)
    }

    pub fn registration(&self, cx: &Context, user: PisnNumber) -> Option<RegistrationView> {
        let bindings = &self.registrations.get(&user)?.bindings;
        Some(RegistrationView {
            number: user,
            hosting_address: cx.mobility.visits_at(user).first().map(|v| v.hosting_address),
            guests: hot_desk::guests(cx.mobility, user).iter().map(|visit| visit.user).collect(),
            bindings: bindings.iter().map(|binding| view_binding(cx.now, binding)).collect(),
        })
    }

    pub fn subscriptions_of(&self, cx: &Context, user: PisnNumber) -> Vec<SubscriptionView> {
        let view = |(_, row): (_, &Subscription)| SubscriptionView {
            number: user,
            event: row.package,
            watching: match row.package {
                Package::MessageSummary => lamp::mailboxes_of(self, cx, user, row),
                Package::Reg => vec![row.resource],
            },
            contact: row.dialog.remote_target().into(),
            expires_in: terms::seconds_until(cx.now, row.expires),
            up_to_date: !row.owed,
        };
        subscription::of(self, user).filter(|(_, row)| row.end.is_none()).map(view).collect()
    }
}

fn view_binding(now: Time, binding: &Binding) -> BindingView {
    BindingView {
        contact: binding.uri().into(),
        expires_in: terms::seconds_until(now, binding.expires),
        transport: binding.path.flow.transport,
        source: binding.path.flow.remote,
        path: binding.path.route.clone(),
        instance: binding.instance.as_ref().map(|instance| instance.urn.clone()),
        user_agent: binding.user_agent().map(Into::into),
        lamp_owed: binding.lamp_owed,
    }
}
