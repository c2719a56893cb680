//! Why a call ends, in the terms of both protocols (8.4).

use sipinx_codec::q931::Cause;
use sipinx_codec::sip::{Response, StatusCode as Status};

use crate::sip::dial_plan::Unroutable;

const SUBSCRIBER_ABSENT: Cause = Cause::from_code(20);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Clearing {
    pub cause: Cause,
    /// For an INVITE that has no final response yet.
    pub status: Status,
    pub text: String,
}

impl Clearing {
    pub fn local(cause: Cause, text: impl Into<String>) -> Self {
        Self { cause, status: status_of(cause), text: text.into() }
    }

    pub fn refusal(status: Status, text: impl Into<String>) -> Self {
        Self { cause: cause_of(status), status, text: text.into() }
    }

    pub fn normal(text: &str) -> Self {
        Self::local(Cause::NormalClearing, text)
    }

    /// A cause from the PISN.
    pub fn received(cause: Cause, is_at_user: bool) -> Self {
        let clearing = Self::local(cause, format!("cause {}, {}", cause.code(), cause.name()));
        match cause {
            Cause::CallRejected if is_at_user => Self { status: Status::DECLINE, ..clearing },
            _ => clearing,
        }
    }

    /// A failure response to our INVITE.
    pub fn refused(response: &Response) -> Self {
        let code = response.status().as_u16();
        let text = format!("{code} {:.80}", response.reason());
        // Table 2, note 4: these warnings say that another bearer might succeed.
        let is_about_media =
            response.values("Warning").any(|it| matches!(it.get(..3), Some("304" | "305")));
        let cause = match code {
            488 | 606 if is_about_media => Cause::BearerNotImplemented,
            _ => cause_of(response.status()),
        };
        // These are about our request, and need headers that mean nothing to the caller.
        let is_ours = matches!(code, 300..=399 | 401 | 405 | 407 | 415 | 420..=423 | 481 | 487);
        Self { cause, status: if is_ours { status_of(cause) } else { response.status() }, text }
    }

    /// Of the failures of several phones, the caller hears the lowest (RFC 3261, 16.7).
    pub fn rank(&self) -> u8 {
        match self.status.as_u16() {
            600.. => 0,
            486 => 1,
            408 => 3,
            ..500 => 2,
            _ => 4,
        }
    }
}

impl From<Unroutable> for Clearing {
    fn from(why: Unroutable) -> Self {
        let cause = match why {
            Unroutable::Unknown(_) => Cause::UnallocatedNumber,
            Unroutable::Vacant(_) | Unroutable::NotRegistered(_) => SUBSCRIBER_ABSENT,
            _ => Cause::NoRouteToDestination,
        };
        Self { cause, status: why.status(), text: why.to_string() }
    }
}

/// The response to an INVITE whose call is cleared with this cause (8.4.1, table 1).
pub fn status_of(cause: Cause) -> Status {
    Status::from(match cause.code() {
        1..=3 => 404,
        17 => 486,
        18 => 408,
        19 | 20 | 31 => 480,
        21 | 55 | 57 | 87 => 403,
        22 | 23 => 410,
        27 => 502,
        28 => 484,
        29 | 69 | 79 => 501,
        34 | 38 | 41 | 42 | 47 | 58 | 88 => 503,
        65 | 70 => 488,
        102 => 504,
        _ => 500,
    })
}

/// 8.4.4, table 2.
fn cause_of(status: Status) -> Cause {
    Cause::from_code(match status.as_u16() {
        404 | 485 | 604 => 1,
        486 | 600 => 17,
        480 => 18,
        401..=403 | 407 | 603 => 21,
        410 => 22,
        482 | 483 => 25,
        484 => 28,
        502 => 38,
        400 | 481 | 500 | 503 => 41,
        405 => 63,
        406 | 415 | 501 => 79,
        408 | 504 => 102,
        413 | 414 | 416 | 420 | 421 | 423 | 505 | 513 => 127,
        _ => 31,
    })
}
