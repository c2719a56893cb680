//! The terms that a phone is given: how long it may stay, and why and how long it must stay away.

use std::ops::RangeInclusive;
use std::time::Duration;

use sipinx_codec::ErrorCode;
use sipinx_codec::sip::StatusCode as Status;

use super::{Answer, Context, RequestId, State};
use crate::Time;
use crate::mobility::Refusal;

/// Seconds. The standards allow no 423 for an hour or more.
const NEVER_TOO_BRIEF: u32 = 3600;
/// Seconds. A phone that asks for no more has a reason, such as a NAT, and gets just that.
const NEVER_SPREAD: u32 = 600;
/// Seconds of Retry-After, when nothing says how long the trouble will last.
const USUAL_RETRY: RangeInclusive<u32> = 5..=60;

/// 423, if `asked` is too brief (RFC 3261, section 10.3, step 7; RFC 6665, section 4.2.1.1).
pub(super) fn check_expiry(cx: &Context, id: RequestId, asked: Option<u32>) -> Option<Answer> {
    let least = cx.settings.sip.min_expires;
    asked.filter(|asked| (1..least.min(NEVER_TOO_BRIEF)).contains(asked)).map(|asked| Answer {
        min_expires: Some(least),
        ..Answer::refuse(
            id,
            Status::INTERVAL_TOO_BRIEF,
            format!("{asked} s is less than the minimum of {least} s"),
        )
    })
}

/// The seconds granted. Long times are spread, so that phones which boot together drift apart.
pub(super) fn grant(state: &mut State, cx: &mut Context, asked: Option<u32>) -> u32 {
    let settings = &cx.settings.sip;
    let usual = settings.default_expires.max(settings.min_expires);
    let most = asked.unwrap_or(usual).min(settings.max_expires.max(settings.min_expires));
    let spread = most.saturating_mul(settings.expiry_spread.into()) / 100;
    let least = most.saturating_sub(spread).max(settings.min_expires).max(NEVER_SPREAD).min(most);
    state.random.u32(least..=most)
}

pub(super) fn after(now: Time, seconds: u32) -> Time {
    now + Duration::from_secs(seconds.into())
}

/// Whole seconds, rounded down so that a phone is never late. At least one: zero means gone.
pub(super) fn seconds_until(now: Time, end: Time) -> u32 {
    whole_seconds(end - now).max(1)
}

fn whole_seconds(span: Duration) -> u32 {
    u32::try_from(span.as_secs()).unwrap_or(u32::MAX)
}

/// A 503. The refused must not return together, so Retry-After is the `turn` that an overloaded
/// link has booked for this one, or else a time at random.
pub(super) fn unavailable(
    state: &mut State,
    id: RequestId,
    cause: &str,
    turn: Option<Duration>,
) -> Answer {
    let seconds = turn.map_or_else(|| state.random.u32(USUAL_RETRY), whole_seconds).max(1);
    Answer { retry_after: Some(seconds), ..Answer::refuse(id, Status::SERVICE_UNAVAILABLE, cause) }
}

/// What a phone hears when the PISN has not registered its user.
pub(super) fn refused(state: &mut State, id: RequestId, refusal: &Refusal) -> Answer {
    let error = match refusal {
        Refusal::Error(error) => *error,
        Refusal::Unavailable { cause, retry_after } => {
            return unavailable(state, id, cause, *retry_after);
        }
        Refusal::TimedOut => {
            return Answer::refuse(
                id,
                Status::SERVER_TIMEOUT,
                "the home exchange did not answer in time",
            );
        }
        Refusal::Moved => return Answer::refuse(id, Status::FORBIDDEN, refusal.to_string()),
        Refusal::Failed { cause } => return Answer::refuse(id, Status::BAD_GATEWAY, cause),
    };
    let cause = format!("the home exchange answered {error}");
    match error {
        ErrorCode::InvalidServedUserNr => Answer::refuse(id, Status::NOT_FOUND, cause),
        ErrorCode::NotAuthorized
        | ErrorCode::PumUserFailedAuthentication
        | ErrorCode::PumUserNotSubscribedToThisServiceOpt
        | ErrorCode::HostingAddrInvalid => Answer::refuse(id, Status::FORBIDDEN, cause),
        ErrorCode::TemporarilyUnavailable => unavailable(state, id, &cause, None),
        _ => Answer::refuse(id, Status::BAD_GATEWAY, cause),
    }
}
