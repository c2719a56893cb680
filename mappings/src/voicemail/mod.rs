//! What SIP voicemail servers see.

mod event;

pub use self::event::{Event, Notify, Publish, SubscriptionState};
use crate::{Node, sip};

pub(crate) fn on_event(_node: &mut Node, _event: Event) {}
pub(crate) fn on_outcome(_node: &mut Node, _id: u64, _outcome: sip::Outcome) {}
