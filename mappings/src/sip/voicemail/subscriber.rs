//! We subscribe to mailboxes at a server (RFC 6665, section 4.1).
//!
//! Nothing here is stored. After a restart we subscribe anew, and the old dialogs end on a 481.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use serde::Serialize;
use sipinx_codec::sip::{StatusCode as Status, sip_uri};

use super::{Context, Indication, Notify, Push, State, SubscriptionState, Timer, push};
use crate::mailbox::push::{Repeat, note_subscribed};
use crate::sip::{Answer, Dialog, Effect, Method, Outcome, OutgoingId, Party, Reply, Request};
use crate::{BackOff, PisnNumber, Time};

/// Seconds that we ask for by default (RFC 3842, section 3.4).
const EXPIRES: u32 = 3600;
/// Between the first SUBSCRIBE of one mailbox and that of the next.
const PACE: Duration = Duration::from_millis(20);
/// The wait for the NOTIFY that must follow a new subscription.
const TIMER_N: Duration = Duration::from_secs(32);
const RETRY: BackOff = BackOff::new(Duration::from_secs(4), Duration::from_secs(300), -0.5);
/// A server that wants a refresh sooner than this is given the pause of a failure.
const BRIEF: Duration = Duration::from_secs(5);
/// Begins our tag in each dialog. Some servers put a To tag on an unsolicited NOTIFY too.
const TAG_PREFIX: &str = "mwi-";

/// One mailbox at one server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Watched {
    user: PisnNumber,
    server: PisnNumber,
}

#[derive(Default)]
pub(super) struct Subscriber {
    subscriptions: BTreeMap<Watched, Subscription>,
    by_call_id: HashMap<String, Watched>,
    /// The Call-ID of each SUBSCRIBE that is yet to be answered.
    outstanding: HashMap<u64, String>,
    sent: u64,
}

#[derive(Default)]
struct Subscription {
    /// The mailbox's URI at the server.
    uri: String,
    /// The time that is configured, and the time that we ask for, which a 423 may have raised.
    configured: u32,
    expires: u32,
    dialog: Option<Dialog>,
    failures: u32,
    last_failure: Option<String>,
    /// The time that the server last granted.
    granted: Duration,
    /// Until our latest SUBSCRIBE is answered, no other is due.
    is_answered: bool,
    /// When our latest SUBSCRIBE left.
    sent_at: Time,
    /// The pause after it, if the server has wanted the next too soon.
    pause: Option<Duration>,
}

/// A subscription of ours at a voicemail server, as an operator sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct ServerSubscription {
    pub number: PisnNumber,
    /// The mailbox's URI at the server.
    pub uri: String,
    pub active: bool,
    /// Why it is not active.
    pub cause: Option<String>,
}

impl State {
    pub fn subscriptions(&self, user: PisnNumber) -> Vec<ServerSubscription> {
        let first = Watched { user, server: PisnNumber::LEAST };
        let from_here = self.subscriber.subscriptions.range(first..);
        let view = |(_, subscription): (_, &Subscription)| ServerSubscription {
            number: user,
            uri: subscription.uri.clone(),
            active: subscription.dialog.as_ref().is_some_and(|d| d.remote_cseq.is_some()),
            cause: subscription.last_failure.clone(),
        };
        from_here.take_while(|(watched, _)| watched.user == user).map(view).collect()
    }
}

/// Subscribes to the mailboxes that are newly listed, and ends the subscriptions that are not.
pub(crate) fn follow_settings(state: &mut State, cx: &mut Context) {
    let mut listed = BTreeMap::new();
    for server in &cx.settings.messages.servers {
        let Some(subscribing) = &server.subscribe else { continue };
        for &user in &subscribing.mailboxes {
            listed
                .insert(Watched { user, server: server.number }, sip_uri(user, &subscribing.host));
        }
    }
    let present = state.subscriber.subscriptions.iter();
    let stale = present.filter(|(watched, known)| listed.get(watched) != Some(&known.uri));
    for watched in stale.map(|(watched, _)| *watched).collect::<BTreeSet<_>>() {
        send(state, cx, watched, 0);
        end_dialog(state, watched);
        state.subscriber.subscriptions.remove(&watched);
        state.timers.cancel(Timer::Subscription(watched));
    }
    let mut due = Vec::new();
    for (watched, uri) in listed {
        let expires = cx.options.subscribe_expires.get(&watched.server).copied().unwrap_or(EXPIRES);
        let subscription = state.subscriber.subscriptions.entry(watched).or_default();
        if subscription.configured != expires {
            (subscription.uri, subscription.configured, subscription.expires) =
                (uri, expires, expires);
            due.push(watched);
        }
    }
    bring_forward(state, cx, due);
}

/// Refreshes the subscriptions to one mailbox, or to all, now. A server that still has them sends
/// the state again, and one that has lost them answers 481 and is subscribed to anew.
pub(crate) fn resubscribe(state: &mut State, cx: &mut Context, user: Option<PisnNumber>) {
    let first = Watched { user: user.unwrap_or(PisnNumber::LEAST), server: PisnNumber::LEAST };
    let from_here = state.subscriber.subscriptions.range(first..).map(|(watched, _)| *watched);
    let due = from_here.take_while(|watched| user.is_none_or(|it| it == watched.user)).collect();
    bring_forward(state, cx, due);
}

/// One that is waiting for an answer or for its first NOTIFY is left to do so.
fn bring_forward(state: &mut State, cx: &Context, mut due: Vec<Watched>) {
    let is_idle = |it: &Subscription| {
        it.dialog.as_ref().is_none_or(|dialog| it.is_answered && dialog.remote_cseq.is_some())
    };
    due.retain(|watched| state.subscriber.subscriptions.get(watched).is_some_and(is_idle));
    for (nth, watched) in (0..).zip(due) {
        state.timers.set(Timer::Subscription(watched), cx.now + PACE.saturating_mul(nth));
    }
}

/// Begins the subscription, or refreshes it.
pub(super) fn subscribe(state: &mut State, cx: &mut Context, watched: Watched) {
    let (call_id, tag) = (state.random.u128(..), state.random.u64(..));
    let Subscriber { subscriptions, by_call_id, .. } = &mut state.subscriber;
    let Some(subscription) = subscriptions.get_mut(&watched) else { return };
    match &subscription.dialog {
        Some(dialog) if dialog.remote_cseq.is_none() => {
            return fail(
                state,
                cx,
                watched,
                "no NOTIFY came: is the server admitted?".into(),
                None,
            );
        }
        // It has lasted until its refresh, so the failures before it have passed.
        Some(_) if subscription.pause.is_none() => subscription.failures = 0,
        Some(_) => {}
        None => {
            let call_id = format!("{call_id:032x}");
            by_call_id.insert(call_id.clone(), watched);
            let from = Party { uri: String::new(), tag: Some(format!("{TAG_PREFIX}{tag:016x}")) };
            let to = Party { uri: subscription.uri.clone(), tag: None };
            subscription.dialog = Some(Dialog::new(call_id, from, to, Vec::new()));
            subscription.granted = Duration::from_secs(subscription.expires.into());
        }
    }
    let expires = subscription.expires;
    (subscription.sent_at, subscription.pause) = (cx.now, None);
    send(state, cx, watched, expires);
}

fn send(state: &mut State, cx: &mut Context, watched: Watched, expires: u32) {
    let server = cx.settings.messages.server(watched.server);
    let credentials = server.and_then(|server| server.subscribe.as_ref()?.credentials.clone());
    let name = credentials.as_ref().map_or(cx.settings.number.to_string(), |c| c.name.clone());
    let Subscriber { subscriptions, outstanding, sent, .. } = &mut state.subscriber;
    let subscription = subscriptions.get_mut(&watched);
    let Some(Subscription { dialog: Some(dialog), is_answered, .. }) = subscription else { return };
    tracing::debug!(number = %watched.user, server = %watched.server, expires, "subscribing");
    (*sent, *is_answered) = (*sent + 1, false);
    outstanding.insert(*sent, dialog.call_id.clone());
    dialog.local_uri = sip_uri(name, &cx.settings.sip.domain);
    dialog.next_cseq();
    let method = Method::Subscribe { expires, credentials };
    let request = Request::within(OutgoingId::Voicemail(*sent), dialog, method);
    // This one is for the program, should it have to answer a challenge.
    dialog.next_cseq();
    state.indicate(Indication::Send(Effect::Request(Box::new(request))));
}

pub(crate) fn on_outcome(state: &mut State, cx: &mut Context, id: u64, outcome: Outcome) {
    let Subscriber { outstanding, by_call_id, .. } = &mut state.subscriber;
    let Some(&watched) = outstanding.remove(&id).and_then(|id| by_call_id.get(&id)) else { return };
    match outcome {
        Outcome::Answered(reply) if Status::from(reply.status).is_success() => {
            accepted(state, cx, watched, &reply)
        }
        Outcome::Answered(Reply { status, min_expires, retry_after, .. }) => {
            if let Some(subscription) = state.subscriber.subscriptions.get_mut(&watched) {
                subscription.expires = subscription.expires.max(min_expires.unwrap_or_default());
            }
            fail(state, cx, watched, format!("the server answered {status}"), retry_after);
        }
        Outcome::TimedOut => fail(state, cx, watched, "the server did not answer".into(), None),
        Outcome::Unreachable { cause } => fail(state, cx, watched, cause, None),
    }
}

fn accepted(state: &mut State, cx: &mut Context, watched: Watched, reply: &Reply) {
    let Some(subscription) = state.subscriber.subscriptions.get_mut(&watched) else { return };
    let Some(dialog) = &subscription.dialog else { return };
    let granted = reply.expires.unwrap_or(u32::MAX).min(subscription.expires);
    subscription.granted = Duration::from_secs(granted.into());
    subscription.is_answered = true;
    // The dialog is made by the first NOTIFY (section 4.4.1), which may have come already.
    match dialog.remote_cseq {
        Some(_) => refresh_within(state, cx, watched, Duration::from_secs(granted.into())),
        None => state.timers.set(Timer::Subscription(watched), cx.now + TIMER_N),
    }
}

/// Refreshes early enough for a second try, but ever less often if the server grants next to nothing.
fn refresh_within(state: &mut State, cx: &Context, watched: Watched, left: Duration) {
    let Some(subscription) = state.subscriber.subscriptions.get_mut(&watched) else { return };
    let Subscription { sent_at, pause, failures, .. } = subscription;
    let mut at = cx.now + (left - left / 4);
    if at < *sent_at + BRIEF {
        at = at
            .max(*sent_at + *pause.get_or_insert_with(|| RETRY.pause(failures, &mut state.random)));
    }
    state.timers.set(Timer::Subscription(watched), at);
}

fn end_dialog(state: &mut State, watched: Watched) {
    let Subscriber { subscriptions, by_call_id, .. } = &mut state.subscriber;
    if let Some(dialog) = subscriptions.get_mut(&watched).and_then(|known| known.dialog.take()) {
        by_call_id.remove(&dialog.call_id);
    }
}

/// Starts again after a pause. The lamp stays as it is meanwhile.
fn fail(
    state: &mut State,
    cx: &mut Context,
    watched: Watched,
    cause: String,
    retry_after: Option<u32>,
) {
    end_dialog(state, watched);
    let Some(subscription) = state.subscriber.subscriptions.get_mut(&watched) else { return };
    let pause = RETRY.pause(&mut subscription.failures, &mut state.random);
    let is_new = subscription.last_failure.replace(cause.clone()).as_ref() != Some(&cause);
    let told = format!("SUBSCRIBE to {}: {cause}", subscription.uri);
    if is_new {
        state.fail(watched.user, told);
    }

    let asked = Duration::from_secs(retry_after.unwrap_or_default().min(EXPIRES).into());
    state.timers.set(Timer::Subscription(watched), cx.now + pause.max(asked));
}

pub(super) fn is_in_dialog(notify: &Notify) -> bool {
    notify.to_tag.as_deref().is_some_and(is_our_tag)
}

/// Whether a To tag is of the form that we give our subscriptions, past or present.
pub fn is_our_tag(tag: &str) -> bool {
    tag.starts_with(TAG_PREFIX)
}

pub(super) fn on_notify(state: &mut State, cx: &mut Context, notify: Notify) -> Answer {
    let Notify { id, cseq, .. } = notify;
    let Subscriber { subscriptions, by_call_id, .. } = &mut state.subscriber;
    let (from_tag, to_tag) = (notify.from_tag.as_deref(), notify.to_tag.as_deref());
    let found = by_call_id.get(&notify.call_id).and_then(|watched| {
        let Subscription { dialog, granted, is_answered, .. } = subscriptions.get_mut(watched)?;
        let dialog = dialog.as_mut().filter(|it| it.matches(&notify.call_id, from_tag, to_tag))?;
        Some((*watched, dialog, *granted, *is_answered))
    });
    let Some((watched, dialog, granted, is_answered)) = found else {
        return Answer::refuse(id, Status::CALL_DOES_NOT_EXIST, "there is no such subscription");
    };
    let is_first = dialog.remote_cseq.is_none();
    if let Err(error) = dialog.receive(cseq, notify.contact) {
        return Answer::refuse(id, Status::SERVER_INTERNAL_ERROR, error.to_string());
    }
    if is_first {
        (dialog.remote.tag, dialog.route) = (notify.from_tag, notify.route);
    }
    match notify.state {
        Some(SubscriptionState::Terminated { retry_after }) => {
            fail(state, cx, watched, "the server ended the subscription".into(), retry_after);
        }
        live => {
            if let Some(subscription) = subscriptions.get_mut(&watched) {
                subscription.last_failure = None;
            }
            let left = match live {
                Some(SubscriptionState::Live { expires: Some(left) }) => {
                    Some(Duration::from_secs(left.into()).min(granted))
                }
                _ => is_first.then_some(granted),
            };
            if let Some(left) = left.filter(|_| is_answered) {
                refresh_within(state, cx, watched, left);
            }
        }
    }
    let Some(summary) = notify.summary else { return Answer::ok(id) };
    let Watched { user, server } = watched;
    let push = Push { server, user, mailbox: None, summary, full: None };
    if let Err(error) = push::accept(state, cx, &push, Repeat::Drop) {
        return push::refusal(id, &error);
    }
    note_subscribed(cx.mailboxes, user, server);
    Answer::ok(id)
}
