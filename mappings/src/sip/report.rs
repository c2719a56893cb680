//! What an operator sees of phones, and can do about them.

use std::ops::Bound;

use serde::Serialize;

use super::binding::{self, Binding, Ending, Registration};
use super::subscription::{self, Subscription};
use super::{Package, Transport, departure, hot_desk, lamp, registrar, terms};
use crate::{HostingAddress, Node, PisnNumber, mobility};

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

impl Node {
    /// How many users have a phone bound.
    pub fn registration_count(&self) -> usize {
        self.sip.registrations.len()
    }

    /// In number order, from the one after `after`.
    pub fn registrations(
        &self,
        after: Option<PisnNumber>,
    ) -> impl Iterator<Item = RegistrationView> {
        let rest = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.sip.registrations.range(rest).map(|(user, row)| view_registration(self, *user, row))
    }

    pub fn registration(&self, user: PisnNumber) -> Option<RegistrationView> {
        self.sip.registrations.get(&user).map(|row| view_registration(self, user, row))
    }

    /// Whether some phone of this user is refused, because the user moved away from it.
    pub fn has_displaced_phones(&self, user: PisnNumber) -> bool {
        departure::has_displaced_phones(self, user)
    }

    /// How many subscriptions are held, counting those that await their last NOTIFY's answer.
    pub fn subscription_count(&self) -> usize {
        self.sip.subscriptions.len()
    }

    /// The live subscriptions that one user holds.
    pub fn subscriptions_of(&self, user: PisnNumber) -> Vec<SubscriptionView> {
        let live = subscription::of(self, user).filter(|(_, row)| row.end.is_none());
        live.map(|(_, row)| view_subscription(self, user, row)).collect()
    }

    /// Removes a user's bindings and logs them out of any phone here; false if there was neither.
    /// Their phones, displaced ones too, may register again. Call it in [`act`](Self::act).
    pub fn force_deregistration(&mut self, user: PisnNumber) -> bool {
        let was_bound = !binding::of(self, user).is_empty();
        registrar::remove(self, user, Ending::Deactivated, "an operator de-registered the user");
        departure::forget(self, user);
        let as_guest = mobility::visits_of(self, user);
        for visit in &as_guest {
            mobility::deregister(self, user, visit.terminal);
            departure::end_if_vacant(self, visit.terminal, Ending::Rejected);
            lamp::on_occupant_changed(self, visit.terminal);
        }
        was_bound || !as_guest.is_empty()
    }
}

fn view_registration(node: &Node, user: PisnNumber, row: &Registration) -> RegistrationView {
    RegistrationView {
        number: user,
        hosting_address: mobility::visits_at(node, user).first().map(|v| v.hosting_address),
        guests: hot_desk::guests(node, user).iter().map(|visit| visit.user).collect(),
        bindings: row.bindings.iter().map(|binding| view_binding(node, binding)).collect(),
    }
}

fn view_binding(node: &Node, binding: &Binding) -> BindingView {
    BindingView {
        contact: binding.uri.clone(),
        expires_in: terms::seconds_until(node, binding.expires),
        transport: binding.path.flow.transport,
        source: binding.path.flow.remote,
        path: binding.path.route.clone(),
        instance: binding.instance.as_ref().map(|instance| instance.urn.clone()),
        user_agent: binding.user_agent.clone(),
        lamp_owed: binding.lamp_owed,
    }
}

fn view_subscription(node: &Node, user: PisnNumber, row: &Subscription) -> SubscriptionView {
    SubscriptionView {
        number: user,
        event: row.package,
        watching: match row.package {
            Package::MessageSummary => lamp::mailboxes_of(node, user, row),
            Package::Reg => vec![row.resource],
        },
        contact: row.contact.clone(),
        expires_in: terms::seconds_until(node, row.expires),
        up_to_date: !row.owed,
    }
}
