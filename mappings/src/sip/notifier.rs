//! NOTIFY (RFC 6665, section 4.2.2): the latest state, one request at a time, until acknowledged.
//!
//! The new CSeq and the fact that state is owed are stored before the request leaves, so a restart
//! neither repeats a CSeq nor loses a change.

use std::time::Duration;

use sipinx_codec::sip::StatusCode as Status;

use super::outstanding::Recipient;
use super::subscription::{self, End, SubscriptionKey};
use super::{
    Body, Context, Effect, Indication, Method, Outcome, Package, Request, State, SubscriptionState,
    Timer, lamp, reg_event, terms, unsolicited,
};

/// Before another try, when a phone could not be reached or named no time itself.
const RETRY: Duration = Duration::from_secs(30);

/// Sends the subscriber the present state, now or after the NOTIFY in flight.
pub(super) fn notify(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(subscription) = state.subscriptions.get(&key) else { return };
    let flow = subscription.dialog.route.pinned_flow();
    let Some(id) = state.outstanding.begin(Recipient::Subscriber(key), flow) else { return };
    state.timers.cancel(Timer::NotifyAgain(key));
    if let Some(subscription) = state.subscriptions.get_mut(&key) {
        subscription.owed = true;
        subscription.dialog.next_cseq();
        subscription.gone.iter_mut().for_each(|gone| gone.sent = true);
    }
    let Some(subscription) = state.subscriptions.get(&key) else { return };

    let status = match subscription.end {
        None => SubscriptionState::Active {
            expires: terms::seconds_until(cx.now, subscription.expires),
        },
        Some(End::Timeout) => SubscriptionState::Terminated { reason: "timeout" },
        Some(End::Rejected) => SubscriptionState::Terminated { reason: "rejected" },
    };
    let body = match subscription.package {
        _ if subscription.end == Some(End::Rejected) => Body::Empty,
        Package::MessageSummary => Body::Summary(lamp::summary(state, cx, key.user, subscription)),
        Package::Reg => Body::RegInfo(reg_event::info(state, cx, subscription)),
    };
    let request = Request::within(id, &subscription.dialog, Method::Notify { state: status, body });
    let (package, event_id) = (subscription.package, subscription.event_id.clone());
    let request = Box::new(Request { flow, package, event_id, ..request });
    state.indicate(Indication::Send(Effect::Request(request)));
}

pub(crate) fn on_outcome(state: &mut State, cx: &mut Context, id: u64, outcome: &Outcome) {
    let Some((recipient, outdated)) = state.outstanding.end(id) else { return };
    match recipient {
        Recipient::Subscriber(key) => on_subscriber_outcome(state, cx, key, outcome, outdated),
        Recipient::Phone(user, uri) => {
            unsolicited::on_outcome(state, cx, user, &uri, outcome, outdated)
        }
    }
}

fn on_subscriber_outcome(
    state: &mut State,
    cx: &mut Context,
    key: SubscriptionKey,
    outcome: &Outcome,
    outdated: bool,
) {
    let Some(subscription) = state.subscriptions.get_mut(&key) else { return };
    let ending = subscription.end.is_some();
    match outcome.failure() {
        None => {
            subscription.owed = outdated;
            subscription.gone.retain(|gone| !gone.sent);
        }
        Some(_) if ending => {}
        Some(cause) => {
            let cause = format!("NOTIFY to {} {cause}", subscription.dialog.remote_target);
            state.fail(key.user, cause);
        }
    }

    let retry = match outcome {
        Outcome::TimedOut => return subscription::remove(state, cx, key),
        Outcome::Answered(reply) => match reply.status.into() {
            status if ends_subscription(status) => return subscription::remove(state, cx, key),
            Status::SERVER_INTERNAL_ERROR
            | Status::SERVICE_UNAVAILABLE
            | Status::SERVER_TIMEOUT => {
                Some(reply.retry_after.map_or(RETRY, |s| Duration::from_secs(s.max(1).into())))
            }
            _ => None,
        },
        // After our restart, a phone on TCP needs a while to connect again.
        Outcome::Unreachable { .. } => Some(RETRY),
    };
    if outdated {
        notify(state, cx, key);
    } else if ending {
        subscription::remove(state, cx, key);
    } else if let Some(wait) = retry {
        state.timers.set(Timer::NotifyAgain(key), cx.now + wait);
    }
}

/// RFC 6665, section 4.2.2.
fn ends_subscription(status: Status) -> bool {
    matches!(status.as_u16(), 404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604)
}

impl Outcome {
    /// What went wrong, worded to follow the request's name; none for a 2xx.
    pub(super) fn failure(&self) -> Option<String> {
        match self {
            Self::Answered(reply) if Status::from(reply.status).is_success() => None,
            Self::Answered(reply) => Some(format!("got {}", reply.status)),
            Self::TimedOut => Some("got no answer".into()),
            Self::Unreachable { cause } => Some(format!("could not be sent: {cause}")),
        }
    }
}
