//! The `reg` event package (RFC 3680): a displaced phone is told at once, and a wallboard can
//! watch.

use serde::{Deserialize, Serialize};

use super::binding::{self, Ending};
use super::subscription::{Subscription, SubscriptionKey};
use super::{Context, RegContact, RegInfo, State, notifier, terms};
use crate::PisnNumber;

/// The most that are kept for a subscriber who is slow to answer.
const MAX_GONE: usize = 32;

/// A binding whose end a subscriber has yet to acknowledge.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Gone {
    uri: String,
    why: Ending,
    /// It is in the NOTIFY in flight.
    #[serde(skip)]
    pub sent: bool,
}

/// A user's bindings have changed, and those in `gone` have ended.
pub(super) fn on_change(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    gone: &[String],
    why: Ending,
) {
    let from_here = state.reg_watchers.range((user, SubscriptionKey::LEAST)..);
    let watchers = from_here.take_while(|(watched, _)| *watched == user);
    for key in watchers.map(|(_, key)| *key).collect::<Vec<_>>() {
        let subscription = state.subscriptions.get_mut(&key);
        let Some(subscription) = subscription.filter(|s| s.end.is_none() || s.lapsed) else {
            continue;
        };
        let known = &mut subscription.gone;
        known.retain(|known| !gone.contains(&known.uri));
        known.extend(gone.iter().map(|uri| Gone { uri: uri.clone(), why, sent: false }));
        known.drain(..known.len().saturating_sub(MAX_GONE));
        notifier::notify(state, cx, key);
    }
}

/// Always the full state, so that one NOTIFY can stand for several changes (section 4.7.2).
pub(super) fn info(state: &State, cx: &Context, subscription: &Subscription) -> RegInfo {
    let bindings = binding::of(state, subscription.resource);
    let active = bindings.iter().map(|binding| RegContact {
        uri: binding.uri().into(),
        event: if binding.refreshed { "refreshed" } else { "registered" },
        expires: Some(terms::seconds_until(cx.now, binding.expires)),
    });
    let gone = subscription.gone.iter().filter(|gone| bindings.iter().all(|b| b.uri() != gone.uri));
    let gone = gone.map(|gone| RegContact {
        uri: gone.uri.clone(),
        event: gone.why.as_str(),
        expires: None,
    });
    RegInfo {
        // It counts from zero, so it is the CSeq of the NOTIFY before this one.
        version: subscription.dialog.local_cseq,
        aor: cx.settings.sip.address_of(subscription.resource),
        contacts: active.chain(gone).collect(),
    }
}
