//! Status codes (RFC 3261 section 21).

use std::borrow::Cow;
use std::fmt;

/// The status code of a response.
///
/// It converts to and from `u16`, and compares with one. rsip's own type cannot serve: it is not
/// `Copy`, it allocates for a code that it does not know, and it has 201 for Accepted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StatusCode(u16);

macro_rules! status_codes {
    ($($name:ident = $code:literal,)*) => {
        impl StatusCode {
            $(
                #[doc = concat!("Status ", $code, ".")]
                pub const $name: Self = Self($code);
            )*
        }
    };
}

status_codes! {
    TRYING = 100,
    RINGING = 180,
    CALL_IS_BEING_FORWARDED = 181,
    QUEUED = 182,
    SESSION_PROGRESS = 183,
    OK = 200,
    ACCEPTED = 202,
    MULTIPLE_CHOICES = 300,
    MOVED_PERMANENTLY = 301,
    MOVED_TEMPORARILY = 302,
    BAD_REQUEST = 400,
    UNAUTHORIZED = 401,
    PAYMENT_REQUIRED = 402,
    FORBIDDEN = 403,
    NOT_FOUND = 404,
    METHOD_NOT_ALLOWED = 405,
    NOT_ACCEPTABLE = 406,
    PROXY_AUTHENTICATION_REQUIRED = 407,
    REQUEST_TIMEOUT = 408,
    GONE = 410,
    CONDITIONAL_REQUEST_FAILED = 412,
    REQUEST_ENTITY_TOO_LARGE = 413,
    REQUEST_URI_TOO_LONG = 414,
    UNSUPPORTED_MEDIA_TYPE = 415,
    UNSUPPORTED_URI_SCHEME = 416,
    BAD_EXTENSION = 420,
    EXTENSION_REQUIRED = 421,
    SESSION_INTERVAL_TOO_SMALL = 422,
    INTERVAL_TOO_BRIEF = 423,
    FLOW_FAILED = 430,
    TEMPORARILY_UNAVAILABLE = 480,
    CALL_DOES_NOT_EXIST = 481,
    LOOP_DETECTED = 482,
    TOO_MANY_HOPS = 483,
    ADDRESS_INCOMPLETE = 484,
    AMBIGUOUS = 485,
    BUSY_HERE = 486,
    REQUEST_TERMINATED = 487,
    NOT_ACCEPTABLE_HERE = 488,
    BAD_EVENT = 489,
    REQUEST_PENDING = 491,
    SERVER_INTERNAL_ERROR = 500,
    NOT_IMPLEMENTED = 501,
    BAD_GATEWAY = 502,
    SERVICE_UNAVAILABLE = 503,
    SERVER_TIMEOUT = 504,
    VERSION_NOT_SUPPORTED = 505,
    MESSAGE_TOO_LARGE = 513,
    BUSY_EVERYWHERE = 600,
    DECLINE = 603,
    DOES_NOT_EXIST_ANYWHERE = 604,
    NOT_ACCEPTABLE_ANYWHERE = 606,
}

impl StatusCode {
    /// The code as a number.
    pub const fn as_u16(self) -> u16 {
        self.0
    }

    /// Whether it ends its transaction: anything but 1xx.
    pub const fn is_final(self) -> bool {
        self.0 >= 200
    }

    /// Whether it is 2xx.
    pub const fn is_success(self) -> bool {
        self.0 >= 200 && self.0 < 300
    }

    /// Whether it asks for credentials: 401 or 407.
    pub const fn is_challenge(self) -> bool {
        matches!(self, Self::UNAUTHORIZED | Self::PROXY_AUTHENTICATION_REQUIRED)
    }

    /// The usual reason phrase. rsip knows them, but writes them without spaces, and has a few of
    /// them wrong.
    pub fn reason_phrase(self) -> Cow<'static, str> {
        Cow::Borrowed(match self.0 {
            200 => "OK",
            202 => "Accepted",
            401 => "Unauthorized",
            414 => "Request-URI Too Long",
            416 => "Unsupported URI Scheme",
            481 => "Call/Transaction Does Not Exist",
            504 => "Server Time-out",
            606 => "Not Acceptable",
            code => {
                let mut phrase = String::new();
                let name = rsip::StatusCode::from(code).to_string();
                for letter in name.chars().filter(char::is_ascii_alphabetic) {
                    if letter.is_ascii_uppercase() && !phrase.is_empty() {
                        phrase.push(' ');
                    }
                    phrase.push(letter);
                }
                return Cow::Owned(phrase);
            }
        })
    }
}

impl From<u16> for StatusCode {
    fn from(code: u16) -> Self {
        Self(code)
    }
}

impl From<StatusCode> for u16 {
    fn from(status: StatusCode) -> Self {
        status.0
    }
}

impl PartialEq<u16> for StatusCode {
    fn eq(&self, code: &u16) -> bool {
        self.0 == *code
    }
}

/// The three digits.
impl fmt::Display for StatusCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for StatusCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
