//! NOTIFY (RFC 6665, section 4.2.2): the latest state, one request at a time, until acknowledged.
//!
//! The new CSeq and the fact that state is owed are stored before the request leaves, so a restart
//! neither repeats a CSeq nor loses a change.

use std::time::Duration;

use sipinx_codec::sip::StatusCode as Status;

use super::outstanding::{Notify, Recipient};
use super::subscription::{self, End, SubscriptionKey};
use super::{
    Body, Context, Effect, Indication, Method, Outcome, Package, Request, State, SubscriptionState,
    Timer, binding, lamp, moves, phone, reg_event, terms, unsolicited,
};
use crate::FailureKind;

/// Before another try, when a phone could not be reached or named no time itself.
const RETRY: Duration = Duration::from_secs(30);

/// Tells the subscriber of a change: now, after the NOTIFY in flight, or at its next turn.
pub(super) fn notify(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(subscription) = state.subscriptions.get(&key) else { return };
    let (recipient, flow) = (Recipient::Subscriber(key), subscription.dialog.route.pinned_flow());
    if subscription.end.is_none()
        && state.outstanding.ahead_of(recipient, flow).is_none()
        && let Err(turn) = state.pace.take_turn(recipient, cx.now, cx.options.notify_interval)
    {
        state.timers.set(Timer::NotifyAgain(key), turn);
        if !subscription.owed {
            state.subscriptions.get_mut(&key).into_iter().for_each(|it| it.owed = true);
        }
        return;
    }
    notify_now(state, cx, key);
}

/// Sends the present state without waiting for a turn, as a SUBSCRIBE calls for (section 4.2.1.2).
pub(super) fn notify_now(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(subscription) = state.subscriptions.get(&key).filter(|it| !it.lapsed) else { return };
    let (recipient, flow) = (Recipient::Subscriber(key), subscription.dialog.route.pinned_flow());
    if let Some(earlier) = state.outstanding.ahead_of(recipient, flow) {
        earlier.outdated = true;
        return;
    }
    let id = state.outstanding.begin(recipient, flow);
    state.timers.cancel(Timer::NotifyAgain(key));
    let mut body = match subscription.package {
        _ if subscription.end == Some(End::Rejected) => Body::Empty,
        Package::MessageSummary => Body::Summary(lamp::summary(state, cx, key.user, subscription)),
        Package::Reg => Body::RegInfo(reg_event::info(state, cx, subscription)),
    };

    let Some(subscription) = state.subscriptions.get_mut(&key) else { return };
    subscription.owed = true;
    subscription.gone.iter_mut().for_each(|gone| gone.sent = true);
    let mut dialog = subscription.dialog.unpack(key.tag());
    subscription.dialog.local_cseq = dialog.next_cseq();
    let is_first = dialog.local_cseq == 1;
    if let Body::Summary(summary) = &mut body {
        subscription.grants = lamp::grants_at(cx, key.user);
        subscription.told.keep_new(summary);
        summary.messages.retain(|_| !is_first);
    }
    let status = match subscription.end {
        None => SubscriptionState::Active {
            expires: terms::seconds_until(cx.now, subscription.expires),
        },
        Some(End::Timeout) => SubscriptionState::Terminated { reason: "timeout" },
        Some(End::Rejected) => SubscriptionState::Terminated { reason: "rejected" },
    };
    let request = Request::within(id, &dialog, Method::Notify { state: status, body });
    let (package, event_id) = (subscription.package, subscription.event_id.clone());
    let request = Box::new(Request { flow, package, event_id, ..request });
    state.indicate(Indication::Send(Effect::Request(request)));
}

/// Sends what the last run left unacknowledged, unless a NOTIFY has just gone.
pub(super) fn on_restart(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    if !state.outstanding.has(&Recipient::Subscriber(key)) {
        notify_now(state, cx, key);
    }
}

/// The subscriber can be reached, perhaps by a new flow. It gets the state if it lacks it.
pub(super) fn on_phone_heard(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(subscription) = state.subscriptions.get(&key).filter(|it| it.owed) else { return };
    let flow = subscription.dialog.route.pinned_flow();
    if let Some(earlier) = state.outstanding.ahead_of(Recipient::Subscriber(key), flow) {
        earlier.heard = true;
        return;
    }
    subscription::resume(state, cx, key);
    notify_now(state, cx, key);
}

pub(crate) fn on_outcome(state: &mut State, cx: &mut Context, id: u64, outcome: &Outcome) {
    let Some((recipient, notify)) = state.outstanding.end(id) else { return };
    match recipient {
        Recipient::Subscriber(key) => on_subscriber_outcome(state, cx, key, outcome, &notify),
        Recipient::Phone(user, phone) => {
            unsolicited::on_outcome(state, cx, (user, phone), outcome, &notify)
        }
    }
}

fn on_subscriber_outcome(
    state: &mut State,
    cx: &mut Context,
    key: SubscriptionKey,
    outcome: &Outcome,
    &Notify { outdated, heard, .. }: &Notify,
) {
    let Some(subscription) = state.subscriptions.get_mut(&key) else { return };
    let (user, ending, failure) = (key.user, subscription.end.is_some(), outcome.failure());
    match &failure {
        None => {
            subscription.owed = outdated;
            subscription.gone.retain(|gone| !gone.sent);
        }
        Some(_) if ending => {}
        Some(cause) => {
            let cause = format!("NOTIFY to {} {cause}", subscription.dialog.remote_target());
            state.fail_as(user, outcome.failure_kind(), cause);
        }
    }

    let is_answered = matches!(outcome, Outcome::Answered(_));
    if !is_answered && heard && !ending {
        return notify(state, cx, key);
    }
    let Some(subscription) = state.subscriptions.get(&key) else { return };
    let owner = phone::owner(binding::of(state, user), subscription.shows());
    let owner = owner.filter(|binding| !ending && (failure.is_some() || binding.dead)).cloned();
    // A binding on another flow than the subscription's is none the worse, or the better.
    if let Some(binding) =
        owner.as_ref().filter(|it| it.path.flow == subscription.dialog.route.flow)
    {
        if is_answered {
            binding::set_dead(state, user, binding, false);
        } else if moves::on_failed(state, cx, user, binding) {
            return;
        }
    }

    let retry = match outcome {
        Outcome::TimedOut if owner.is_some() => return subscription::lapse(state, cx, key),
        Outcome::TimedOut => return subscription::remove(state, cx, key),
        Outcome::Answered(reply) => match reply.status.into() {
            status if ends_subscription(status) => {
                subscription::remove(state, cx, key);
                // It may have restarted, and count on being told unasked.
                return owner
                    .into_iter()
                    .for_each(|it| unsolicited::owe(state, cx, user, it.phone));
            }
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
    (Status::TEMPORARILY_UNAVAILABLE..=Status::AMBIGUOUS).contains(&status)
        || matches!(
            status,
            Status::NOT_FOUND
                | Status::METHOD_NOT_ALLOWED
                | Status::GONE
                | Status::UNSUPPORTED_URI_SCHEME
                | Status::BAD_EVENT
                | Status::NOT_IMPLEMENTED
                | Status::DOES_NOT_EXIST_ANYWHERE
        )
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

    pub(super) fn failure_kind(&self) -> FailureKind {
        match self {
            Self::Answered(_) => FailureKind::NotifyRefused,
            Self::TimedOut | Self::Unreachable { .. } => FailureKind::PhoneUnreachable,
        }
    }
}
