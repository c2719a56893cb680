//! Why a call ends, in the terms of both protocols (8.4).

use sipinx_codec::q931::Cause;
use sipinx_codec::sip::{Response, StatusCode as Status};

use crate::PisnNumber;
use crate::sip::dial_plan::Unroutable;

// The causes of Q.850 that `Cause` has no variant for.
const NO_ROUTE_TO_TRANSIT: Cause = Cause::from_code(2);
pub(super) const SUBSCRIBER_ABSENT: Cause = Cause::from_code(20);
const REDIRECTED: Cause = Cause::from_code(23);
/// The call was answered elsewhere.
pub const NON_SELECTED_USER: Cause = Cause::from_code(26);
const BARRED_IN_GROUP: Cause = Cause::from_code(55);
const ONLY_RESTRICTED_DIGITAL: Cause = Cause::from_code(70);
const NOT_IN_GROUP: Cause = Cause::from_code(87);

/// The Warning codes that say that another bearer might succeed (table 2, note 4).
const MEDIA_WARNINGS: [&str; 2] = ["304", "305"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Clearing {
    pub cause: Cause,
    /// For an INVITE that has no final response yet.
    pub status: Status,
    pub text: String,
    /// The Contact of a 301.
    pub moved_to: Option<PisnNumber>,
    /// Our INVITE reached nobody, so it was not the called party who ended the call.
    pub is_undelivered: bool,
}

impl Clearing {
    pub fn local(cause: Cause, text: impl Into<String>) -> Self {
        let (status, text) = (status_of(cause), text.into());
        Self { cause, status, text, moved_to: None, is_undelivered: false }
    }

    pub fn undelivered(text: String) -> Self {
        Self { is_undelivered: true, ..Self::local(Cause::NoUserResponding, text) }
    }

    pub fn refusal(status: Status, text: impl Into<String>) -> Self {
        Self { status, ..Self::local(cause_of(status), text) }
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
        let theirs = response.status();
        let text = format!("{theirs} {:.80}", response.reason());
        let mut warnings = response.values("Warning").filter_map(|it| it.get(..3));
        let cause = match theirs {
            Status::NOT_ACCEPTABLE_HERE | Status::NOT_ACCEPTABLE_ANYWHERE
                if warnings.any(|code| MEDIA_WARNINGS.contains(&code)) =>
            {
                Cause::BearerNotImplemented
            }
            Status::FLOW_FAILED => return Self::undelivered(text),
            _ => cause_of(theirs),
        };
        let status = match theirs {
            // The caller would take it that this gateway is out of service (RFC 3261, 16.7).
            Status::SERVICE_UNAVAILABLE => Status::SERVER_INTERNAL_ERROR,
            // These are about our request, or need headers that mean nothing to the caller.
            Status::UNAUTHORIZED
            | Status::METHOD_NOT_ALLOWED
            | Status::PROXY_AUTHENTICATION_REQUIRED
            | Status::UNSUPPORTED_MEDIA_TYPE
            | Status::BAD_EXTENSION
            | Status::EXTENSION_REQUIRED
            | Status::SESSION_INTERVAL_TOO_SMALL
            | Status::INTERVAL_TOO_BRIEF
            | Status::REQUEST_TERMINATED => status_of(cause),
            Status::CALL_DOES_NOT_EXIST => Status::SERVER_INTERNAL_ERROR,
            _ if theirs < Status::BAD_REQUEST => status_of(cause),
            _ => theirs,
        };
        Self { status, ..Self::local(cause, text) }
    }

    /// Whether a party hung up, was busy or did not answer, none of which is a failure.
    pub fn is_ordinary(&self) -> bool {
        use Cause::{NoAnswer, NormalClearing, UserBusy};
        matches!(self.cause, NormalClearing | UserBusy | NoAnswer | NON_SELECTED_USER)
    }

    /// Whether it is a 6xx, which is the user's own word.
    pub fn is_global(&self) -> bool {
        self.status >= Status::BUSY_EVERYWHERE
    }

    /// Of the failures of several phones, the caller hears the lowest (RFC 3261, 16.7).
    pub fn rank(&self) -> u8 {
        match self.status {
            _ if self.is_global() => 0,
            Status::BUSY_HERE => 1,
            Status::REQUEST_TIMEOUT => 3,
            status if status < Status::SERVER_INTERNAL_ERROR => 2,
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
        Self { status: why.status(), ..Self::local(cause, why.to_string()) }
    }
}

/// The response to an INVITE whose call is cleared with this cause (8.4.1, table 1).
pub fn status_of(cause: Cause) -> Status {
    use Cause::*;
    match cause {
        UnallocatedNumber | NO_ROUTE_TO_TRANSIT | NoRouteToDestination => Status::NOT_FOUND,
        UserBusy => Status::BUSY_HERE,
        NoUserResponding => Status::REQUEST_TIMEOUT,
        NoAnswer | SUBSCRIBER_ABSENT | NormalUnspecified => Status::TEMPORARILY_UNAVAILABLE,
        CallRejected | BARRED_IN_GROUP | BearerNotAuthorized | NOT_IN_GROUP => Status::FORBIDDEN,
        NumberChanged | REDIRECTED => Status::GONE,
        DestinationOutOfOrder => Status::BAD_GATEWAY,
        InvalidNumberFormat => Status::ADDRESS_INCOMPLETE,
        FacilityRejected | FacilityNotImplemented | ServiceNotImplemented => {
            Status::NOT_IMPLEMENTED
        }
        NoChannelAvailable
        | NetworkOutOfOrder
        | TemporaryFailure
        | Congestion
        | ResourceUnavailable
        | BearerNotAvailable
        | IncompatibleDestination => Status::SERVICE_UNAVAILABLE,
        BearerNotImplemented | ONLY_RESTRICTED_DIGITAL => Status::NOT_ACCEPTABLE_HERE,
        RecoveryOnTimerExpiry => Status::SERVER_TIMEOUT,
        _ => Status::SERVER_INTERNAL_ERROR,
    }
}

/// 8.4.4, table 2.
fn cause_of(status: Status) -> Cause {
    match status {
        Status::NOT_FOUND | Status::AMBIGUOUS | Status::DOES_NOT_EXIST_ANYWHERE => {
            Cause::UnallocatedNumber
        }
        Status::BUSY_HERE | Status::BUSY_EVERYWHERE => Cause::UserBusy,
        Status::TEMPORARILY_UNAVAILABLE => Cause::NoUserResponding,
        Status::UNAUTHORIZED
        | Status::PAYMENT_REQUIRED
        | Status::FORBIDDEN
        | Status::PROXY_AUTHENTICATION_REQUIRED
        | Status::DECLINE => Cause::CallRejected,
        Status::GONE => Cause::NumberChanged,
        Status::LOOP_DETECTED | Status::TOO_MANY_HOPS => Cause::ExchangeRoutingError,
        Status::ADDRESS_INCOMPLETE => Cause::InvalidNumberFormat,
        Status::BAD_GATEWAY => Cause::NetworkOutOfOrder,
        Status::BAD_REQUEST
        | Status::CALL_DOES_NOT_EXIST
        | Status::SERVER_INTERNAL_ERROR
        | Status::SERVICE_UNAVAILABLE => Cause::TemporaryFailure,
        Status::METHOD_NOT_ALLOWED => Cause::ServiceNotAvailable,
        Status::NOT_ACCEPTABLE | Status::UNSUPPORTED_MEDIA_TYPE | Status::NOT_IMPLEMENTED => {
            Cause::ServiceNotImplemented
        }
        Status::REQUEST_TIMEOUT | Status::SERVER_TIMEOUT => Cause::RecoveryOnTimerExpiry,
        Status::REQUEST_ENTITY_TOO_LARGE
        | Status::REQUEST_URI_TOO_LONG
        | Status::UNSUPPORTED_URI_SCHEME
        | Status::BAD_EXTENSION
        | Status::EXTENSION_REQUIRED
        | Status::INTERVAL_TOO_BRIEF
        | Status::VERSION_NOT_SUPPORTED
        | Status::MESSAGE_TOO_LARGE => Cause::Interworking,
        _ => Cause::NormalUnspecified,
    }
}
