//! SUBSCRIBE, and the life of a subscription (RFC 6665, section 4.2.1).

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sipinx_codec::sip::StatusCode as Status;

use super::packed_dialog::PackedDialog;
use super::password::{self, Check, Verdict};
use super::phone::Phone;
use super::reg_event::Gone;
use super::told::{Grants, Told};
use super::{
    Answer, Context, Dialog, Package, State, Subscribe, Timer, binding, lamp, moves, notifier,
    terms,
};
use crate::table::is_default;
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
    pub dialog: PackedDialog,
    pub expires: Time,
    /// The subscriber has yet to acknowledge the present state.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub owed: bool,
    /// Only the last NOTIFY remains.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end: Option<End>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gone: Vec<Gone>,
    /// It has ended because a NOTIFY got no answer, which its phone cannot know. The dialog is kept
    /// until it would have expired, and is taken up again if the phone registers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lapsed: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub told: Told,
    #[serde(default, skip_serializing_if = "is_default")]
    pub grants: Grants,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    check: Option<Check>,
}

impl Subscription {
    pub fn shows(&self) -> Phone<'_> {
        let (contact, path) = (self.dialog.remote_target(), &self.dialog.route);
        Phone { instance: None, call_id: None, contact, path }
    }

    fn is_for_the_event_of(&self, other: &Self) -> bool {
        (self.package, self.resource, &self.event_id)
            == (other.package, other.resource, &other.event_id)
    }

    /// Whether its phone takes it to be active.
    fn is_held(&self) -> bool {
        self.end.is_none() || self.lapsed
    }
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
    let subscription = Subscription {
        package,
        resource,
        event_id: request.event_id,
        dialog: dialog.into(),
        expires: cx.now,
        owed: true,
        end: None,
        gone: Vec::new(),
        lapsed: false,
        told: Told::default(),
        grants: Grants::default(),
        check: Check::of(cx, user),
    };
    if let Err(full) = make_room(state, cx, user, &subscription, request.expires == Some(0)) {
        return Some(Answer::refuse(id, Status::FORBIDDEN, full.to_string()));
    }

    let key = SubscriptionKey { user, tag: state.random.u64(..) };
    tracing::debug!(number = %user, package = package.as_str(), %resource, "subscribed");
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

/// Removes what `new` replaces, and keeps to the user's limit, which also bounds the unanswered
/// NOTIFYs that a phone can aim.
fn make_room(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    new: &Subscription,
    is_fetch: bool,
) -> Result<(), NoRoom> {
    let mut limit = cx.settings.sip.max_subscriptions;
    if cx.users.get(user).is_some_and(|user| user.watcher) {
        limit = limit.max(MAX_FOR_A_WATCHER);
    }
    if state.outstanding.count_for_subscriber(user) >= limit {
        return Err(NoRoom::Unanswered(limit, user));
    }
    // Some phones refresh without our tag. Others restart, and forget what they held.
    let is_repeated = |old: &Subscription| old.dialog.remote_id() == new.dialog.remote_id();
    let rivals = of(state, user).filter(|(_, old)| old.is_for_the_event_of(new));
    let replaced =
        rivals.filter(|(_, old)| is_repeated(old) || !is_fetch && is_twin(state, user, old, new));
    let replaced: Vec<_> = replaced.map(|(key, _)| key).collect();
    let is_full = replaced.is_empty() && of(state, user).count() >= limit;
    replaced.into_iter().for_each(|key| remove(state, cx, key));
    if is_full {
        let is_left_over = |old: &Subscription| {
            let (is_alike, now, then) = (old.is_for_the_event_of(new), new.shows(), old.shows());
            old.lapsed || is_alike && (now.may_succeed(then) || now.is(then, &[]))
        };
        let left_over = of(state, user).filter(|(_, old)| is_left_over(old));
        let first = left_over.min_by_key(|(_, old)| (!old.lapsed, !old.owed, old.expires));
        let (key, _) = first.ok_or(NoRoom::Limit(limit))?;
        remove(state, cx, key);
    }
    Ok(())
}

/// Whether one phone would get each NOTIFY twice.
fn is_twin(state: &State, user: PisnNumber, one: &Subscription, other: &Subscription) -> bool {
    one.is_held()
        && one.is_for_the_event_of(other)
        && one.shows().is(other.shows(), binding::of(state, user))
}

/// The other subscriptions of the same phone to the same event.
pub(super) fn twins(state: &State, key: SubscriptionKey) -> Vec<SubscriptionKey> {
    let Some(this) = state.subscriptions.get(&key) else { return Vec::new() };
    let others = of(state, key.user).filter(|(other, _)| *other != key);
    others.filter(|(_, other)| is_twin(state, key.user, other, this)).map(|(key, _)| key).collect()
}

/// Returns the refusal, if there is one.
fn refresh(state: &mut State, cx: &mut Context, request: Subscribe) -> Option<Answer> {
    let id = request.id;
    let key = request.to.tag.and_then(|tag| SubscriptionKey::with_tag(request.user, &tag));
    let found = key.and_then(|key| Some((key, state.subscriptions.get(&key)?.as_ref())));
    let found = found.map(|(key, old)| (key, old, old.dialog.unpack(key.tag())));
    let from_tag = request.from.tag.as_deref();
    let Some((key, old, mut dialog)) = found.filter(|(_, old, dialog)| {
        old.end.is_none() && dialog.matches(&request.call_id, from_tag, Some(&dialog.local_tag))
    }) else {
        return Some(Answer::refuse(
            id,
            Status::CALL_DOES_NOT_EXIST,
            "there is no such subscription",
        ));
    };
    if let Err(error) = dialog.check(request.cseq) {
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

    let left = (dialog.route.flow != request.path.flow)
        .then(|| (dialog.remote_target.clone(), dialog.route.clone()));
    dialog.receive(request.cseq, request.contact).ok()?;
    // The route set is fixed for the life of the dialog (RFC 3261, section 12.2).
    dialog.route.flow = request.path.flow;
    if dialog.route.route.is_empty() {
        dialog.route.by_uri = request.path.by_uri;
    }
    let moved = left.map(|left| (left, (dialog.remote_target.clone(), dialog.route.clone())));
    state.subscriptions.get_mut(&key)?.dialog = dialog.into();
    accept(state, cx, id, key, request.expires);
    if let Some((from, to)) = &moved {
        let [from, to] = [from, to].map(|(contact, path)| Phone {
            instance: None,
            call_id: None,
            contact,
            path,
        });
        moves::after_subscribe(state, cx, key.user, from, to);
    }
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
    notifier::notify_now(state, cx, key);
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
    if subscription.lapsed {
        return remove(state, cx, key);
    }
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
    state.lapsed -= usize::from(subscription.lapsed);
    match subscription.package {
        Package::Reg => drop(state.reg_watchers.remove(&(subscription.resource, key))),
        Package::MessageSummary => lamp::on_key_changed(state, cx, key.user, subscription.resource),
    }
}

/// Ends a subscription whose NOTIFY got no answer (RFC 6665, section 4.2.2), but keeps its dialog.
pub(super) fn lapse(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    set_lapsed(state, cx, key, true);
}

/// Takes it up again, if it has lapsed.
pub(super) fn resume(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    set_lapsed(state, cx, key, false);
}

fn set_lapsed(state: &mut State, cx: &mut Context, key: SubscriptionKey, lapsed: bool) {
    let Some(subscription) = state.subscriptions.get_mut(&key).filter(|it| it.lapsed != lapsed)
    else {
        return;
    };
    let (package, resource) = (subscription.package, subscription.resource);
    tracing::debug!(number = %key.user, %resource, lapsed, "a subscription has changed");
    (subscription.lapsed, subscription.end) = (lapsed, lapsed.then_some(End::Timeout));
    state.lapsed = if lapsed { state.lapsed + 1 } else { state.lapsed - 1 };
    if package == Package::MessageSummary {
        lamp::on_key_changed(state, cx, key.user, resource);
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
    let Some(s) = state.subscriptions.get(&key).filter(|s| s.is_held()) else { return };
    let verdict = password::verdict(cx, key.user, s.check);
    if verdict == Verdict::Changed || !may_watch(cx, key.user, s.package, s.resource) {
        terminate(state, cx, key, End::Rejected);
    } else if verdict == Verdict::Outdated
        && let Some(subscription) = state.subscriptions.get_mut(&key)
    {
        subscription.check = Check::of(cx, key.user);
    }
}

pub(super) fn on_start(state: &mut State, cx: &mut Context) {
    state.lapsed = state.subscriptions.values().filter(|s| s.lapsed).count();
    let keys: Vec<_> = state.subscriptions.keys().copied().collect();
    for key in keys {
        let Some(s) = state.subscriptions.get(&key) else { continue };
        if s.package == Package::Reg {
            state.reg_watchers.insert((s.resource, key));
        }
        if s.is_held() {
            state.timers.set(Timer::Subscription(key), s.expires);
        }
        if s.owed {
            // First, lest the state go to a phone that may no longer see it.
            review_one(state, cx, key);
            notifier::on_restart(state, cx, key);
        }
    }
}
