//! SUBSCRIBE, and the life of a subscription (RFC 6665, section 4.2.1).

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::reg_event::Gone;
use super::{Answer, Flow, Package, Party, ReturnPath, Subscribe, Timer, lamp, notifier, terms};
use crate::{Node, PisnNumber, Time};

/// A wallboard holds one subscription for each user that it shows.
const MAX_FOR_A_WATCHER: usize = 5000;

/// Stored as `<user>/<tag>`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SubscriptionKey {
    /// The subscriber.
    pub user: PisnNumber,
    /// Our tag in the dialog.
    tag: u64,
}

impl SubscriptionKey {
    pub(super) const LEAST: Self = Self { user: PisnNumber::LEAST, tag: 0 };

    pub(super) fn all_of(user: PisnNumber) -> RangeInclusive<Self> {
        Self { user, tag: 0 }..=Self { user, tag: u64::MAX }
    }

    fn with_tag(user: PisnNumber, tag: &str) -> Option<Self> {
        Some(Self { user, tag: u64::from_str_radix(tag, 16).ok()? })
    }

    pub(super) fn tag(&self) -> String {
        format!("{:x}", self.tag)
    }
}

impl fmt::Display for SubscriptionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{:x}", self.user, self.tag)
    }
}

impl FromStr for SubscriptionKey {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (user, tag) = text.split_once('/').ok_or(())?;
        Self::with_tag(user.parse().map_err(drop)?, tag).ok_or(())
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Subscription {
    pub package: Package,
    /// The mailbox, or the user whose registration is watched.
    pub resource: PisnNumber,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_id: Option<String>,
    pub call_id: String,
    pub local_uri: String,
    pub remote: Party,
    pub contact: String,
    pub path: ReturnPath,
    pub remote_cseq: u32,
    /// Of the last NOTIFY.
    pub cseq: u32,
    pub expires: Time,
    /// The subscriber has yet to acknowledge the present state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub owed: bool,
    /// Only the last NOTIFY remains.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end: Option<End>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gone: Vec<Gone>,
}

/// Why we ended a subscription (RFC 6665, section 4.1.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum End {
    Timeout,
    Rejected,
}

/// A user's subscriptions, those that are ending too.
pub(super) fn of(
    node: &Node,
    user: PisnNumber,
) -> impl Iterator<Item = (SubscriptionKey, &Subscription)> {
    let rows = node.sip.subscriptions.range(SubscriptionKey::all_of(user));
    rows.map(|(key, subscription)| (*key, subscription.as_ref()))
}

pub(super) fn on_subscribe(node: &mut Node, request: Subscribe) {
    let (id, user) = (request.id, request.user);
    let refusal = terms::check_expiry(node, id, request.expires).or_else(|| match request.to.tag {
        Some(_) => refresh(node, request),
        None => create(node, request),
    });
    if let Some(refusal) = refusal {
        refusal.send_and_note(node, user, "SUBSCRIBE");
    }
}

/// Returns the refusal, if there is one.
fn create(node: &mut Node, request: Subscribe) -> Option<Answer> {
    let (id, user, package) = (request.id, request.user, request.package);
    let resource = match package {
        Package::MessageSummary => lamp::mailbox_meant(node, user, request.resource),
        Package::Reg => request.resource.unwrap_or(user),
    };
    if !may_watch(node, user, package, resource) {
        let cause = format!("{user} may not subscribe to {} of {resource}", package.as_str());
        return Some(Answer::refusal(id, 403, cause));
    }
    if package == Package::Reg && node.users.get(resource).is_none() {
        return Some(Answer::refusal(id, 404, format!("{resource} is not a user here")));
    }
    let Some(contact) = request.contact else {
        return Some(Answer::refusal(id, 400, "a SUBSCRIBE needs a Contact"));
    };
    let subscription = Subscription {
        package,
        resource,
        event_id: request.event_id,
        call_id: request.call_id,
        local_uri: request.to.uri,
        remote: request.from,
        contact,
        path: request.path,
        remote_cseq: request.cseq,
        cseq: 0,
        expires: node.now,
        owed: true,
        end: None,
        gone: Vec::new(),
    };
    if let Err(cause) = make_room(node, user, &subscription) {
        return Some(Answer::refusal(id, 403, cause));
    }

    let key = SubscriptionKey { user, tag: node.random.u64(..) };
    node.sip.subscriptions.insert(key, Box::new(subscription));
    if package == Package::Reg {
        node.sip.reg_watchers.insert((resource, key));
    }
    accept(node, id, key, request.expires);
    if package == Package::MessageSummary {
        lamp::on_subscribed(node, key);
    }
    None
}

/// Keeps to the user's limit, which also bounds the unanswered NOTIFYs that a phone can aim.
fn make_room(node: &mut Node, user: PisnNumber, new: &Subscription) -> Result<(), String> {
    let mut limit = node.settings.sip.max_subscriptions;
    if node.users.get(user).is_some_and(|user| user.watcher) {
        limit = limit.max(MAX_FOR_A_WATCHER);
    }
    if node.sip.in_flight.count_for_subscriber(user) >= limit {
        return Err(format!("{limit} NOTIFYs to {user} are still unanswered"));
    }
    let full = of(node, user).count() >= limit;
    // Some phones refresh without our tag. Others restart, and forget what they held.
    let outdated = of(node, user)
        .filter(|(_, old)| old.package == new.package && old.resource == new.resource)
        .filter(|(_, old)| {
            let repeated = old.call_id == new.call_id && old.remote.tag == new.remote.tag;
            old.event_id == new.event_id && (repeated || full && old.contact == new.contact)
        })
        .min_by_key(|(_, old)| (old.call_id != new.call_id, old.expires))
        .map(|(key, _)| key);
    match outdated {
        Some(key) => remove(node, key),
        None if full => return Err(format!("a user may have at most {limit} subscriptions")),
        None => {}
    }
    Ok(())
}

/// Returns the refusal, if there is one.
fn refresh(node: &mut Node, request: Subscribe) -> Option<Answer> {
    let id = request.id;
    let key = request.to.tag.and_then(|tag| SubscriptionKey::with_tag(request.user, &tag));
    let found = key.and_then(|key| Some((key, node.sip.subscriptions.get(&key)?)));
    let Some((key, old)) = found.filter(|(_, old)| {
        old.end.is_none() && old.call_id == request.call_id && old.remote.tag == request.from.tag
    }) else {
        return Some(Answer::refusal(id, 481, "there is no such subscription"));
    };
    if request.cseq <= old.remote_cseq {
        let cause = format!("CSeq {} is not after {}", request.cseq, old.remote_cseq);
        return Some(Answer::refusal(id, 500, cause));
    }
    if old.package != request.package || old.event_id != request.event_id {
        // RFC 6665, section 4.5.2.
        return Some(Answer::refusal(id, 403, "each subscription needs a dialog of its own"));
    }

    let subscription = node.sip.subscriptions.get_mut(&key)?;
    subscription.remote_cseq = request.cseq;
    if let Some(contact) = request.contact {
        subscription.contact = contact;
    }
    // The route set is fixed for the life of the dialog (RFC 3261, section 12.2).
    subscription.path.flow = request.path.flow;
    if subscription.path.route.is_empty() {
        subscription.path.by_uri = request.path.by_uri;
    }
    accept(node, id, key, request.expires);
    None
}

/// 200, then NOTIFY at once. For no time at all, that is a fetch or the subscriber's leaving.
fn accept(node: &mut Node, id: super::RequestId, key: SubscriptionKey, asked: Option<u32>) {
    let seconds = terms::grant(node, asked);
    Answer { to_tag: Some(key.tag()), expires: Some(seconds), ..Answer::ok(id) }.send(node);
    if seconds == 0 {
        return terminate(node, key, End::Timeout);
    }
    let expires = terms::after(node, seconds);
    if let Some(subscription) = node.sip.subscriptions.get_mut(&key) {
        subscription.expires = expires;
    }
    node.set_timer_at(Timer::Subscription(key), expires);
    notifier::notify(node, key);
}

fn may_watch(node: &Node, user: PisnNumber, package: Package, resource: PisnNumber) -> bool {
    node.users.get(user).is_some_and(|account| match package {
        Package::MessageSummary => resource == user || account.mailboxes.contains(&resource),
        Package::Reg => resource == user || account.watcher,
    })
}

/// Ends a subscription with a last NOTIFY.
pub(super) fn terminate(node: &mut Node, key: SubscriptionKey, why: End) {
    let Some(subscription) = node.sip.subscriptions.get_mut(&key) else { return };
    subscription.end = Some(why);
    node.cancel_timer(Timer::Subscription(key));
    notifier::notify(node, key);
}

/// Ends a subscription without a word.
pub(super) fn remove(node: &mut Node, key: SubscriptionKey) {
    let Some(subscription) = node.sip.subscriptions.remove(&key) else { return };
    node.cancel_timer(Timer::Subscription(key));
    node.cancel_timer(Timer::NotifyAgain(key));
    match subscription.package {
        Package::Reg => drop(node.sip.reg_watchers.remove(&(subscription.resource, key))),
        Package::MessageSummary => lamp::on_key_changed(node, key.user, subscription.resource),
    }
}

/// A phone has refreshed its binding over a new connection or NAT mapping: NOTIFYs go there too.
pub(super) fn follow_phone(node: &mut Node, user: PisnNumber, old: Flow, new: Flow) {
    let moved: Vec<_> = of(node, user).filter(|(_, s)| s.path.flow == old).map(|s| s.0).collect();
    for key in moved {
        let Some(subscription) = node.sip.subscriptions.get_mut(&key) else { continue };
        subscription.path.flow = new;
        if subscription.owed {
            notifier::notify(node, key);
        }
    }
}

/// Ends those of a user's subscriptions that are no longer allowed.
pub(super) fn review(node: &mut Node, user: PisnNumber) {
    let keys: Vec<_> = of(node, user).map(|(key, _)| key).collect();
    keys.into_iter().for_each(|key| review_one(node, key));
}

pub(super) fn review_all(node: &mut Node) {
    let keys: Vec<_> = node.sip.subscriptions.keys().copied().collect();
    keys.into_iter().for_each(|key| review_one(node, key));
}

fn review_one(node: &mut Node, key: SubscriptionKey) {
    let Some(s) = node.sip.subscriptions.get(&key) else { return };
    if s.end.is_none() && !may_watch(node, key.user, s.package, s.resource) {
        terminate(node, key, End::Rejected);
    }
}

pub(super) fn on_start(node: &mut Node) {
    let keys: Vec<_> = node.sip.subscriptions.keys().copied().collect();
    for key in keys {
        let Some(s) = node.sip.subscriptions.get(&key) else { continue };
        let (expires, owed, live) = (s.expires, s.owed, s.end.is_none());
        let allowed = may_watch(node, key.user, s.package, s.resource);
        if s.package == Package::Reg {
            node.sip.reg_watchers.insert((s.resource, key));
        }
        if live && !allowed {
            terminate(node, key, End::Rejected);
            continue;
        }
        if live {
            node.set_timer_at(Timer::Subscription(key), expires);
        }
        if owed {
            notifier::notify(node, key);
        }
    }
}
