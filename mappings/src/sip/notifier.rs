//! NOTIFY (RFC 6665, section 4.2.2): the latest state, one request at a time, until acknowledged.
//!
//! The new CSeq and the fact that state is owed are stored before the request leaves, so a restart
//! neither repeats a CSeq nor loses a change.

use std::time::Duration;

use super::in_flight::Recipient;
use super::subscription::{self, End, SubscriptionKey};
use super::{Body, Method, Outcome, Package, Party, Request, SubscriptionState, Timer};
use super::{lamp, reg_event, terms, unsolicited};
use crate::Node;

/// Before another try, when a phone could not be reached or named no time itself.
const RETRY: Duration = Duration::from_secs(30);

/// Sends the subscriber the present state, now or after the NOTIFY in flight.
pub(super) fn notify(node: &mut Node, key: SubscriptionKey) {
    let Some(subscription) = node.sip.subscriptions.get(&key) else { return };
    let flow = subscription.path.pinned_flow();
    let Some(id) = node.sip.in_flight.begin(Recipient::Subscriber(key), flow) else { return };
    node.cancel_timer(Timer::NotifyAgain(key));
    if let Some(subscription) = node.sip.subscriptions.get_mut(&key) {
        subscription.owed = true;
        subscription.cseq = subscription.cseq.saturating_add(1);
        subscription.gone.iter_mut().for_each(|gone| gone.sent = true);
    }
    let Some(subscription) = node.sip.subscriptions.get(&key) else { return };

    let state = match subscription.end {
        None => {
            SubscriptionState::Active { expires: terms::seconds_until(node, subscription.expires) }
        }
        Some(End::Timeout) => SubscriptionState::Terminated { reason: "timeout" },
        Some(End::Rejected) => SubscriptionState::Terminated { reason: "rejected" },
    };
    let body = match subscription.package {
        _ if subscription.end == Some(End::Rejected) => Body::Empty,
        Package::MessageSummary => Body::Summary(lamp::summary(node, key.user, subscription)),
        Package::Reg => Body::RegInfo(reg_event::info(node, subscription)),
    };
    let request = Request {
        id,
        method: Method::Notify { state, body },
        target: subscription.contact.clone(),
        route: subscription.path.route.clone(),
        flow,
        call_id: subscription.call_id.clone(),
        cseq: subscription.cseq,
        from: Party { uri: subscription.local_uri.clone(), tag: Some(key.tag()) },
        to: subscription.remote.clone(),
        package: subscription.package,
        event_id: subscription.event_id.clone(),
    };
    request.send(node);
}

pub(super) fn on_outcome(node: &mut Node, id: u64, outcome: &Outcome) {
    let Some((recipient, outdated)) = node.sip.in_flight.end(id) else { return };
    match recipient {
        Recipient::Subscriber(key) => on_subscriber_outcome(node, key, outcome, outdated),
        Recipient::Phone(user, uri) => unsolicited::on_outcome(node, user, &uri, outcome, outdated),
    }
}

fn on_subscriber_outcome(node: &mut Node, key: SubscriptionKey, outcome: &Outcome, outdated: bool) {
    let Some(subscription) = node.sip.subscriptions.get_mut(&key) else { return };
    let ending = subscription.end.is_some();
    match outcome.failure() {
        None => {
            subscription.owed = outdated;
            subscription.gone.retain(|gone| !gone.sent);
        }
        Some(_) if ending => {}
        Some(cause) => {
            let cause = format!("NOTIFY to {} {cause}", subscription.contact);
            node.fail(key.user, cause);
        }
    }

    let retry = match outcome {
        Outcome::TimedOut => return subscription::remove(node, key),
        Outcome::Answered(reply) => match reply.status {
            404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604 => {
                return subscription::remove(node, key);
            }
            500 | 503 | 504 => {
                Some(reply.retry_after.map_or(RETRY, |s| Duration::from_secs(s.max(1).into())))
            }
            _ => None,
        },
        // After our restart, a phone on TCP needs a while to connect again.
        Outcome::Unreachable { .. } => Some(RETRY),
    };
    if outdated {
        notify(node, key);
    } else if ending {
        subscription::remove(node, key);
    } else if let Some(wait) = retry {
        node.set_timer(Timer::NotifyAgain(key), wait);
    }
}

impl Outcome {
    /// What went wrong, worded to follow the request's name; none for a 2xx.
    pub(super) fn failure(&self) -> Option<String> {
        match self {
            Self::Answered(reply) if reply.status < 300 => None,
            Self::Answered(reply) => Some(format!("got {}", reply.status)),
            Self::TimedOut => Some("got no answer".into()),
            Self::Unreachable { cause } => Some(format!("could not be sent: {cause}")),
        }
    }
}
