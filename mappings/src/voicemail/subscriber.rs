//! We subscribe to mailboxes at a server that does not push (RFC 6665, section 4.1).
//!
//! Nothing here is stored. After a restart we subscribe anew, and the old dialogs end on a 481.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use serde::Serialize;

use super::push::{self, Push, Repeat};
use super::{Notify, SubscriptionState, Timer};
use crate::sip::{Answer, Method, Outcome, OutgoingId, Package, Party, Reply, Request};
use crate::{Node, PisnNumber};

/// Seconds that we ask for (RFC 3842, section 3.4).
const EXPIRES: u32 = 3600;
/// Between the first SUBSCRIBE of one mailbox and that of the next.
const PACE: Duration = Duration::from_millis(20);
/// Timer N: the wait for the NOTIFY that must follow a new subscription.
const NOTIFY_WAIT: Duration = Duration::from_secs(32);
const FIRST_RETRY: Duration = Duration::from_secs(4);
const LAST_RETRY: Duration = Duration::from_secs(300);
/// Begins our tag in each dialog. Some servers put a To tag on an unsolicited NOTIFY too.
const TAG_PREFIX: &str = "mwi-";

/// One mailbox at one server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Watched {
    user: PisnNumber,
    server: PisnNumber,
}

impl Watched {
    fn timer(self) -> Timer {
        Timer::Subscription(Box::new(self))
    }
}

#[derive(Default)]
pub(super) struct State {
    subscriptions: BTreeMap<Watched, Subscription>,
    by_call_id: HashMap<String, Watched>,
    /// The Call-ID of each SUBSCRIBE that is yet to be answered.
    outstanding: HashMap<u64, String>,
    sent: u64,
}

struct Subscription {
    /// The mailbox's URI at the server.
    uri: String,
    expires: u32,
    dialog: Option<Dialog>,
    failures: u32,
    last_failure: Option<String>,
}

struct Dialog {
    call_id: String,
    local_tag: String,
    remote_tag: Option<String>,
    target: String,
    route: Vec<String>,
    cseq: u32,
    /// Of the latest NOTIFY.
    remote_cseq: Option<u32>,
    /// The time that the server last granted.
    granted: Duration,
    /// Until our latest SUBSCRIBE is answered, no other is due.
    is_answered: bool,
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

impl Node {
    /// Our subscriptions to one mailbox at voicemail servers.
    pub fn server_subscriptions(&self, user: PisnNumber) -> Vec<ServerSubscription> {
        let first = Watched { user, server: PisnNumber::LEAST };
        let from_here = self.mailbox.voicemail.subscriptions.subscriptions.range(first..);
        let view = |(_, subscription): (_, &Subscription)| ServerSubscription {
            number: user,
            uri: subscription.uri.clone(),
            active: subscription.dialog.as_ref().is_some_and(|d| d.remote_cseq.is_some()),
            cause: subscription.last_failure.clone(),
        };
        from_here.take_while(|(watched, _)| watched.user == user).map(view).collect()
    }
}

fn state(node: &mut Node) -> &mut State {
    &mut node.mailbox.voicemail.subscriptions
}

/// Subscribes to the mailboxes that are newly listed, and ends the subscriptions that are not.
pub(super) fn follow_settings(node: &mut Node) {
    let settings = node.settings.clone();
    let mut listed = BTreeMap::new();
    for server in &settings.messages.servers {
        let Some(subscribing) = &server.subscribe else { continue };
        for &user in &subscribing.mailboxes {
            let uri = format!("sip:{user}@{}", subscribing.host);
            listed.insert(Watched { user, server: server.number }, uri);
        }
    }
    let present = state(node).subscriptions.iter();
    let stale = present.filter(|(watched, known)| listed.get(watched) != Some(&known.uri));
    for watched in stale.map(|(watched, _)| *watched).collect::<BTreeSet<_>>() {
        send(node, watched, 0);
        end_dialog(node, watched);
        state(node).subscriptions.remove(&watched);
        node.cancel_timer(watched.timer());
    }
    listed.retain(|watched, _| !state(node).subscriptions.contains_key(watched));
    for (nth, (watched, uri)) in (0..).zip(listed) {
        let fresh =
            Subscription { uri, expires: EXPIRES, dialog: None, failures: 0, last_failure: None };
        state(node).subscriptions.insert(watched, fresh);
        node.set_timer(watched.timer(), PACE.saturating_mul(nth));
    }
}

/// Begins the subscription, or refreshes it.
pub(super) fn subscribe(node: &mut Node, watched: Watched) {
    let (call_id, tag) = (node.random.u128(..), node.random.u64(..));
    let State { subscriptions, by_call_id, .. } = state(node);
    let Some(subscription) = subscriptions.get_mut(&watched) else { return };
    match &subscription.dialog {
        Some(dialog) if dialog.remote_cseq.is_none() => {
            return fail(node, watched, "no NOTIFY came: is the server admitted?".into(), None);
        }
        Some(_) => {}
        None => {
            let call_id = format!("{call_id:032x}");
            by_call_id.insert(call_id.clone(), watched);
            subscription.dialog = Some(Dialog {
                call_id,
                local_tag: format!("{TAG_PREFIX}{tag:016x}"),
                remote_tag: None,
                target: subscription.uri.clone(),
                route: Vec::new(),
                cseq: 1,
                remote_cseq: None,
                granted: Duration::from_secs(subscription.expires.into()),
                is_answered: false,
            });
        }
    }
    let expires = subscription.expires;
    send(node, watched, expires);
}

fn send(node: &mut Node, watched: Watched, expires: u32) {
    let server = node.settings.messages.server(watched.server);
    let credentials = server.and_then(|server| server.subscribe.as_ref()?.credentials.clone());
    let name = credentials.as_ref().map_or(node.settings.number.to_string(), |c| c.name.clone());
    let from = format!("sip:{name}@{}", node.settings.sip.domain);
    let State { subscriptions, outstanding, sent, .. } = state(node);
    let Some(Subscription { uri, dialog: Some(dialog), .. }) = subscriptions.get_mut(&watched)
    else {
        return;
    };
    *sent += 1;
    outstanding.insert(*sent, dialog.call_id.clone());
    let request = Request {
        id: OutgoingId::Voicemail(*sent),
        method: Method::Subscribe { expires, credentials },
        target: dialog.target.clone(),
        route: dialog.route.clone(),
        flow: None,
        call_id: dialog.call_id.clone(),
        cseq: dialog.cseq,
        from: Party { uri: from, tag: Some(dialog.local_tag.clone()) },
        to: Party { uri: uri.clone(), tag: dialog.remote_tag.clone() },
        package: Package::MessageSummary,
        event_id: None,
    };
    dialog.cseq = dialog.cseq.saturating_add(2);
    dialog.is_answered = false;
    request.send(node);
}

pub(crate) fn on_outcome(node: &mut Node, id: u64, outcome: Outcome) {
    let State { outstanding, by_call_id, .. } = state(node);
    let Some(&watched) = outstanding.remove(&id).and_then(|id| by_call_id.get(&id)) else { return };
    match outcome {
        Outcome::Answered(reply) if (200..300).contains(&reply.status) => {
            accepted(node, watched, &reply)
        }
        Outcome::Answered(Reply { status, min_expires, retry_after, .. }) => {
            if let Some(subscription) = state(node).subscriptions.get_mut(&watched) {
                subscription.expires = subscription.expires.max(min_expires.unwrap_or_default());
            }
            fail(node, watched, format!("the server answered {status}"), retry_after);
        }
        Outcome::TimedOut => fail(node, watched, "the server did not answer".into(), None),
        Outcome::Unreachable { cause } => fail(node, watched, cause, None),
    }
}

fn accepted(node: &mut Node, watched: Watched, reply: &Reply) {
    let Some(subscription) = state(node).subscriptions.get_mut(&watched) else { return };
    let Some(dialog) = &mut subscription.dialog else { return };
    let granted = reply.expires.unwrap_or(u32::MAX).min(subscription.expires);
    dialog.granted = Duration::from_secs(granted.into());
    dialog.is_answered = true;
    // The dialog is made by the first NOTIFY (section 4.4.1), which may have come already.
    let wait = match dialog.remote_cseq {
        Some(_) => refresh_time(dialog.granted),
        None => NOTIFY_WAIT,
    };
    node.set_timer(watched.timer(), wait);
}

/// Early enough for a second try, and never so often that it is a flood.
fn refresh_time(granted: Duration) -> Duration {
    (granted - granted / 4).max(Duration::from_secs(1))
}

fn end_dialog(node: &mut Node, watched: Watched) {
    let State { subscriptions, by_call_id, .. } = state(node);
    if let Some(dialog) = subscriptions.get_mut(&watched).and_then(|known| known.dialog.take()) {
        by_call_id.remove(&dialog.call_id);
    }
}

/// Starts again after a pause. The lamp stays as it is meanwhile.
fn fail(node: &mut Node, watched: Watched, cause: String, retry_after: Option<u32>) {
    end_dialog(node, watched);
    let Some(subscription) = state(node).subscriptions.get_mut(&watched) else { return };
    let pause = FIRST_RETRY.saturating_mul(2u32.saturating_pow(subscription.failures));
    subscription.failures = subscription.failures.saturating_add(1);
    let is_new = subscription.last_failure.replace(cause.clone()).as_ref() != Some(&cause);
    let told = format!("SUBSCRIBE to {}: {cause}", subscription.uri);
    if is_new {
        node.fail(watched.user, told);
    }
    let pause = pause.min(LAST_RETRY).mul_f64(1.0 - node.random.f64() / 2.0);
    let asked = Duration::from_secs(retry_after.unwrap_or_default().min(EXPIRES).into());
    node.set_timer(watched.timer(), pause.max(asked));
}

pub(super) fn is_in_dialog(notify: &Notify) -> bool {
    notify.to_tag.as_ref().is_some_and(|tag| tag.starts_with(TAG_PREFIX))
}

pub(super) fn on_notify(node: &mut Node, notify: Notify) -> Answer {
    let Notify { id, cseq, .. } = notify;
    let State { subscriptions, by_call_id, .. } = state(node);
    let found = by_call_id.get(&notify.call_id).and_then(|watched| {
        let dialog = subscriptions.get_mut(watched)?.dialog.as_mut()?;
        let is_its_peer = dialog.remote_cseq.is_none() || dialog.remote_tag == notify.from_tag;
        (is_its_peer && notify.to_tag.as_ref() == Some(&dialog.local_tag))
            .then_some((*watched, dialog))
    });
    let Some((watched, dialog)) = found else {
        return Answer::refusal(id, 481, "there is no such subscription");
    };
    if dialog.remote_cseq.is_some_and(|latest| cseq < latest) {
        return Answer::refusal(id, 500, "a later NOTIFY has come already");
    }
    let is_first = dialog.remote_cseq.replace(cseq).is_none();
    if is_first {
        (dialog.remote_tag, dialog.route) = (notify.from_tag, notify.route);
    }
    if let Some(contact) = notify.contact {
        dialog.target = contact;
    }
    let Dialog { granted, is_answered, .. } = *dialog;
    match notify.state {
        Some(SubscriptionState::Terminated { retry_after }) => {
            fail(node, watched, "the server ended the subscription".into(), retry_after);
        }
        live => {
            if let Some(subscription) = subscriptions.get_mut(&watched) {
                (subscription.failures, subscription.last_failure) = (0, None);
            }
            let left = match live {
                Some(SubscriptionState::Live { expires: Some(left) }) => {
                    Some(Duration::from_secs(left.into()).min(granted))
                }
                _ => is_first.then_some(granted),
            };
            if let Some(left) = left.filter(|_| is_answered) {
                node.set_timer(watched.timer(), refresh_time(left));
            }
        }
    }
    let Some(summary) = notify.summary else { return Answer::ok(id) };
    let Watched { user, server } = watched;
    let push = Push { server, user, mailbox: None, summary, full: None };
    let accepted = push::accept(node, &push, Repeat::Drop);
    accepted.map_or_else(|error| push::refusal(id, &error), |()| Answer::ok(id))
}
