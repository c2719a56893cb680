//! The NOTIFYs that have no outcome yet: at most one to each recipient (RFC 6665, section 4.2.2).

use std::collections::{BTreeMap, HashMap};

use super::phone::PhoneId;
use super::subscription::SubscriptionKey;
use super::{Flow, OutgoingId};
use crate::PisnNumber;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Recipient {
    Subscriber(SubscriptionKey),
    /// One of a user's phones, outside any subscription.
    Phone(PisnNumber, PhoneId),
}

#[derive(Default)]
pub(super) struct Outstanding {
    last_id: u64,
    recipients: HashMap<u64, Recipient>,
    notifies: BTreeMap<Recipient, Notify>,
}

pub(super) struct Notify {
    id: u64,
    pub flow: Option<Flow>,
    /// The state has changed again since it left.
    pub outdated: bool,
    /// The phone has been heard from since it left, so silence does not mean that it has gone.
    pub heard: bool,
}

impl Outstanding {
    /// The NOTIFY that the next must wait for. One on a flow that the phone has left will never be
    /// answered, so that is not waited for.
    pub fn ahead_of(&mut self, recipient: Recipient, flow: Option<Flow>) -> Option<&mut Notify> {
        let earlier = self.notifies.get_mut(&recipient)?;
        earlier.flow.zip(flow).is_none_or(|(old, new)| old == new).then_some(earlier)
    }

    /// An id for a NOTIFY to `recipient`. The outcome of any earlier one no longer counts.
    pub fn begin(&mut self, recipient: Recipient, flow: Option<Flow>) -> OutgoingId {
        self.last_id += 1;
        let id = self.last_id;
        let notify = Notify { id, flow, outdated: false, heard: false };
        if let Some(earlier) = self.notifies.insert(recipient, notify) {
            self.recipients.remove(&earlier.id);
        }
        self.recipients.insert(id, recipient);
        OutgoingId::Notifier(id)
    }

    pub fn end(&mut self, id: u64) -> Option<(Recipient, Notify)> {
        let recipient = self.recipients.remove(&id)?;
        Some((recipient, self.notifies.remove(&recipient)?))
    }

    pub fn has(&self, recipient: &Recipient) -> bool {
        self.notifies.contains_key(recipient)
    }

    pub fn count_for_subscriber(&self, user: PisnNumber) -> usize {
        let (first, last) = SubscriptionKey::all_of(user).into_inner();
        self.notifies.range(Recipient::Subscriber(first)..=Recipient::Subscriber(last)).count()
    }

    pub fn count_for_phones(&self, user: PisnNumber) -> usize {
        let [first, last] = [0, u32::MAX].map(|id| Recipient::Phone(user, PhoneId(id)));
        self.notifies.range(first..=last).count()
    }
}
