//! The NOTIFYs that have no outcome yet: at most one to each recipient (RFC 6665, section 4.2.2).

use std::collections::{BTreeMap, HashMap};

use super::subscription::SubscriptionKey;
use super::{Flow, OutgoingId};
use crate::PisnNumber;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Recipient {
    Subscriber(SubscriptionKey),
    /// A user, and the URI of one of their bindings.
    Phone(PisnNumber, String),
}

#[derive(Default)]
pub(super) struct Outstanding {
    last_id: u64,
    recipients: HashMap<u64, Recipient>,
    notifies: BTreeMap<Recipient, Notify>,
}

struct Notify {
    id: u64,
    flow: Option<Flow>,
    /// The state has changed again since it left.
    outdated: bool,
}

impl Outstanding {
    /// An id for a NOTIFY to `recipient`; or none, if it must wait for the one in flight. One on a
    /// flow that the phone has left will never be answered, so that is not waited for.
    pub fn begin(&mut self, recipient: Recipient, flow: Option<Flow>) -> Option<OutgoingId> {
        if let Some(earlier) = self.notifies.get_mut(&recipient) {
            if earlier.flow.zip(flow).is_none_or(|(old, new)| old == new) {
                earlier.outdated = true;
                return None;
            }
            self.recipients.remove(&earlier.id);
        }
        self.last_id += 1;
        let id = self.last_id;
        self.notifies.insert(recipient.clone(), Notify { id, flow, outdated: false });
        self.recipients.insert(id, recipient);
        Some(OutgoingId::Notifier(id))
    }

    /// Whom the NOTIFY was for, and whether another waits behind it.
    pub fn end(&mut self, id: u64) -> Option<(Recipient, bool)> {
        let recipient = self.recipients.remove(&id)?;
        let notify = self.notifies.remove(&recipient)?;
        Some((recipient, notify.outdated))
    }

    pub fn has(&self, recipient: &Recipient) -> bool {
        self.notifies.contains_key(recipient)
    }

    pub fn count_for_subscriber(&self, user: PisnNumber) -> usize {
        let (first, last) = SubscriptionKey::all_of(user).into_inner();
        self.notifies.range(Recipient::Subscriber(first)..=Recipient::Subscriber(last)).count()
    }

    pub fn count_for_phones(&self, user: PisnNumber) -> usize {
        let from_here = self.notifies.range(Recipient::Phone(user, String::new())..);
        from_here.take_while(|(to, _)| matches!(to, Recipient::Phone(u, _) if *u == user)).count()
    }
}
