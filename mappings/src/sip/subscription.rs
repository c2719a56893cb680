//! SUBSCRIBE, and the life of a subscription (RFC 6665, section 4.2.1).

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sipinx_codec::sip::StatusCode as Status;

use super::reg_event::Gone;
use super::{
    Answer, Context, Dialog, Flow, Package, ReturnPath, State, Subscribe, Timer, lamp, notifier,
    terms,
};
use crate::{PisnNumber, Time};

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
    #[serde(flatten)]
    pub dialog: Dialog<ReturnPath>,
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
    state: &State,
    user: PisnNumber,
) -> impl Iterator<Item = (SubscriptionKey, &Subscription)> {
    let rows = state.subscriptions.range(SubscriptionKey::all_of(user));
    rows.map(|(key, subscription)| (*key, subscription.as_ref()))
}

pub(crate) fn on_subscribe(state: &mut State, cx: &mut Context, request: Subscribe) {
    let (id, user) = (request.id, request.user);
    let refusal = terms::check_expiry(cx, id, request.expires).or_else(|| match request.to.tag {
        Some(_) => refresh(state, cx, request),
        None => create(state, cx, request),
    });
    if let Some(refusal) = refusal {
        state.refuse_and_note(user, "SUBSCRIBE", refusal);
    }
}

/// Returns the refusal, if there is one.
fn create(state: &mut State, cx: &mut Context, request: Subscribe) -> Option<Answer> {
    let (id, user, package) = (request.id, request.user, request.package);
    let resource = match package {
        Package::MessageSummary => lamp::mailbox_meant(cx, user, request.resource),
        Package::Reg => request.resource.unwrap_or(user),
    };
    if !may_watch(cx, user, package, resource) {
        let cause = format!("{user} may not subscribe to {} of {resource}", package.as_str());
        return Some(Answer::refuse(id, Status::FORBIDDEN, cause));
    }
    if package == Package::Reg && cx.users.get(resource).is_none() {
        return Some(Answer::refuse(
            id,
            Status::NOT_FOUND,
            format!("{resource} is not a user here"),
        ));
    }
    let Some(contact) = request.contact else {
        return Some(Answer::refuse(id, Status::BAD_REQUEST, "a SUBSCRIBE needs a Contact"));
    };
    let mut dialog = Dialog::new(request.call_id, request.to, request.from, request.path);
    (dialog.remote_cseq, dialog.remote_target) = (Some(request.cseq), contact);
    let mut subscription = Subscription {
        package,
        resource,
        event_id: request.event_id,
        dialog,
        expires: cx.now,
        owed: true,
        end: None,
        gone: Vec::new(),
    };
    if let Err(full) = make_room(state, cx, user, &subscription) {
        return Some(Answer::refuse(id, Status::FORBIDDEN, full.to_string()));
    }

    let key = SubscriptionKey { user, tag: state.random.u64(..) };
    tracing::debug!(number = %user, package = package.as_str(), %resource, "subscribed");
    subscription.dialog.local_tag = key.tag();
    state.subscriptions.insert(key, Box::new(subscription));
    if package == Package::Reg {
        state.reg_watchers.insert((resource, key));
    }
    accept(state, cx, id, key, request.expires);
    if package == Package::MessageSummary {
        lamp::on_subscribed(state, cx, key);
    }
    None
}

#[derive(Debug, thiserror::Error)]
enum NoRoom {
    #[error("{0} NOTIFYs to {1} are still unanswered")]
    Unanswered(usize, PisnNumber),
    #[error("a user may have at most {0} subscriptions")]
    Limit(usize),
}

/// Keeps to the user's limit, which also bounds the unanswered NOTIFYs that a phone can aim.
fn make_room(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    new: &Subscription,
) -> Result<(), NoRoom> {
    let mut limit = cx.settings.sip.max_subscriptions;
    if cx.users.get(user).is_some_and(|user| user.watcher) {
        limit = limit.max(MAX_FOR_A_WATCHER);
    }
    if state.outstanding.count_for_subscriber(user) >= limit {
        return Err(NoRoom::Unanswered(limit, user));
    }
    let full = of(state, user).count() >= limit;
    // Some phones refresh without our tag. Others restart, and forget what they held.
    let (event, new) = ((new.package, new.resource, &new.event_id), &new.dialog);
    let outdated = of(state, user)
        .filter(|(_, old)| (old.package, old.resource, &old.event_id) == event)
        .filter(|(_, Subscription { dialog: old, .. })| {
            let repeated = old.call_id == new.call_id && old.remote.tag == new.remote.tag;
            repeated || full && old.remote_target == new.remote_target
        })
        .min_by_key(|(_, old)| (old.dialog.call_id != new.call_id, old.expires))
        .map(|(key, _)| key);
    match outdated {
        Some(key) => remove(state, cx, key),
        None if full => return Err(NoRoom::Limit(limit)),
        None => {}
    }
    Ok(())
}

/// Returns the refusal, if there is one.
fn refresh(state: &mut State, cx: &mut Context, request: Subscribe) -> Option<Answer> {
    let id = request.id;
    let key = request.to.tag.and_then(|tag| SubscriptionKey::with_tag(request.user, &tag));
    let found = key.and_then(|key| Some((key, state.subscriptions.get(&key)?.as_ref())));
    let from_tag = request.from.tag.as_deref();
    let Some((key, old)) = found.filter(|(_, Subscription { dialog, end, .. })| {
        end.is_none() && dialog.matches(&request.call_id, from_tag, Some(&dialog.local_tag))
    }) else {
        return Some(Answer::refuse(
            id,
            Status::CALL_DOES_NOT_EXIST,
            "there is no such subscription",
        ));
    };
    if let Err(error) = old.dialog.check(request.cseq) {
        return Some(Answer::refuse(id, Status::SERVER_INTERNAL_ERROR, error.to_string()));
    }
    if old.package != request.package || old.event_id != request.event_id {
        // RFC 6665, section 4.5.2.
        return Some(Answer::refuse(
            id,
            Status::FORBIDDEN,
            "each subscription needs a dialog of its own",
        ));
    }

    let dialog = &mut state.subscriptions.get_mut(&key)?.dialog;
    dialog.receive(request.cseq, request.contact).ok()?;
    // The route set is fixed for the life of the dialog (RFC 3261, section 12.2).
    dialog.route.flow = request.path.flow;
    if dialog.route.route.is_empty() {
        dialog.route.by_uri = request.path.by_uri;
    }
    accept(state, cx, id, key, request.expires);
    None
}

/// 200, then NOTIFY at once. For no time at all, that is a fetch or the subscriber's leaving.
fn accept(
    state: &mut State,
    cx: &mut Context,
    id: super::RequestId,
    key: SubscriptionKey,
    asked: Option<u32>,
) {
    let seconds = terms::grant(state, cx, asked);
    state.answer(Answer { to_tag: Some(key.tag()), expires: Some(seconds), ..Answer::ok(id) });
    if seconds == 0 {
        return terminate(state, cx, key, End::Timeout);
    }
    let expires = terms::after(cx.now, seconds);
    if let Some(subscription) = state.subscriptions.get_mut(&key) {
        subscription.expires = expires;
    }
    state.timers.set(Timer::Subscription(key), expires);
    notifier::notify(state, cx, key);
}

fn may_watch(cx: &Context, user: PisnNumber, package: Package, resource: PisnNumber) -> bool {
    cx.users.get(user).is_some_and(|account| match package {
        Package::MessageSummary => resource == user || account.mailboxes.contains(&resource),
        Package::Reg => resource == user || account.watcher,
    })
}

/// Ends a subscription with a last NOTIFY.
pub(super) fn terminate(state: &mut State, cx: &mut Context, key: SubscriptionKey, why: End) {
    let Some(subscription) = state.subscriptions.get_mut(&key) else { return };
    subscription.end = Some(why);
    state.timers.cancel(Timer::Subscription(key));
    notifier::notify(state, cx, key);
}

/// Ends a subscription without a word.
pub(super) fn remove(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(subscription) = state.subscriptions.remove(&key) else { return };
    tracing::debug!(number = %key.user, resource = %subscription.resource, "subscription ended");
    state.timers.cancel(Timer::Subscription(key));
    state.timers.cancel(Timer::NotifyAgain(key));
    match subscription.package {
        Package::Reg => drop(state.reg_watchers.remove(&(subscription.resource, key))),
        Package::MessageSummary => lamp::on_key_changed(state, cx, key.user, subscription.resource),
    }
}

/// A phone has refreshed its binding over a new connection or NAT mapping: NOTIFYs go there too.
pub(super) fn follow_phone(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    old: Flow,
    new: Flow,
) {
    let moved: Vec<_> =
        of(state, user).filter(|(_, s)| s.dialog.route.flow == old).map(|s| s.0).collect();
    for key in moved {
        let Some(subscription) = state.subscriptions.get_mut(&key) else { continue };
        subscription.dialog.route.flow = new;
        if subscription.owed {
            notifier::notify(state, cx, key);
        }
    }
}

/// Ends those of a user's subscriptions that are no longer allowed.
pub(super) fn review(state: &mut State, cx: &mut Context, user: PisnNumber) {
    let keys: Vec<_> = of(state, user).map(|(key, _)| key).collect();
    keys.into_iter().for_each(|key| review_one(state, cx, key));
}

pub(super) fn review_all(state: &mut State, cx: &mut Context) {
    let keys: Vec<_> = state.subscriptions.keys().copied().collect();
    keys.into_iter().for_each(|key| review_one(state, cx, key));
}

fn review_one(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(s) = state.subscriptions.get(&key) else { return };
    if s.end.is_none() && !may_watch(cx, key.user, s.package, s.resource) {
        terminate(state, cx, key, End::Rejected);
    }
}

pub(super) fn on_start(state: &mut State, cx: &mut Context) {
    let keys: Vec<_> = state.subscriptions.keys().copied().collect();
    for key in keys {
        let Some(s) = state.subscriptions.get(&key) else { continue };
        let (expires, owed, live) = (s.expires, s.owed, s.end.is_none());
        let allowed = may_watch(cx, key.user, s.package, s.resource);
        if s.package == Package::Reg {
            state.reg_watchers.insert((s.resource, key));
        }
        if live && !allowed {
            terminate(state, cx, key, End::Rejected);
            continue;
        }
        if live {
            state.timers.set(Timer::Subscription(key), expires);
        }
        if owed {
            notifier::notify(state, cx, key);
        }
    }
}
