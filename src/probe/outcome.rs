//! What came of an operation, and what that says of the peer.

use std::fmt;

use sipinx_codec::q931::Cause;
use sipinx_codec::{ErrorCode, Operation, Problem};

/// How the peer dealt with the operation.
#[derive(Debug)]
pub enum Outcome {
    Result,
    /// The connection was accepted, and the operation is one that has no answer.
    Delivered,
    Error(ErrorCode),
    Reject(Problem),
    /// Its answer could not be decoded.
    Unreadable(String),
    Cleared(Option<Cause>),
    LinkLost,
    Silence,
}

impl Outcome {
    pub fn is_success(&self) -> bool {
        matches!(self, Self::Result | Self::Delivered)
    }

    /// Whether the peer knew the operation and the number, so that no other dialect would help.
    pub fn is_about_the_user(&self) -> bool {
        use ErrorCode::{HostingAddrInvalid, InvalidServedUserNr, Unspecified};
        matches!(self, Self::Error(error)
            if !matches!(error, InvalidServedUserNr | HostingAddrInvalid | Unspecified))
    }

    /// Whether the peer performed or refused the operation, and so knows it.
    pub fn is_understood(&self) -> bool {
        matches!(self, Self::Result | Self::Delivered | Self::Error(_) | Self::Unreadable(_))
    }

    /// Whether the peer answered at all.
    pub fn is_heard(&self) -> bool {
        !matches!(self, Self::Silence | Self::LinkLost)
    }

    /// Whether the peer could not make sense of a number.
    pub fn is_about_a_number(&self) -> bool {
        use Cause::{InvalidNumberFormat, NoRouteToDestination, UnallocatedNumber};
        matches!(
            self,
            Self::Error(ErrorCode::InvalidServedUserNr)
                | Self::Cleared(Some(
                    UnallocatedNumber | NoRouteToDestination | InvalidNumberFormat
                ))
        )
    }

    /// A further sentence, for a registration that the peer does not know.
    pub fn mobility_hint(&self, operation: Operation) -> &'static str {
        match (self, operation) {
            (Self::Reject(_), Operation::PumRegistr | Operation::LocUpdate) => {
                " If it knows neither PUM nor WTM, set `mobility = \"none\"` on the link."
            }
            _ => "",
        }
    }

    /// What to try next.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::Result | Self::Delivered => "The peer understands this dialect.",
            Self::Error(ErrorCode::InvalidServedUserNr | ErrorCode::HostingAddrInvalid) => {
                "The peer understands the operation, but not a number. Check `numbering` and the digits."
            }
            Self::Error(_) => "The peer understands the operation, and refuses it.",
            Self::Reject(_) => {
                "The peer lacks this service, or writes operations another way. Try --survey."
            }
            Self::Unreadable(_) => "The ladder shows how far its answer could be read.",
            Self::Cleared(Some(
                Cause::UnallocatedNumber | Cause::NoRouteToDestination | Cause::InvalidNumberFormat,
            )) => {
                "The peer cannot route the called number. Check --to, `numbering` and the digits."
            }
            Self::Cleared(_) => {
                "The peer may not take connections without a call, or lacks this service. Try --survey."
            }
            Self::LinkLost => "Check the link's `transport`.",
            Self::Silence => "Check `call_reference_length`, or try --survey.",
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Result => f.write_str("result"),
            Self::Delivered => f.write_str("delivered (this operation has no answer)"),
            Self::Error(error) => write!(f, "error {error}"),
            Self::Reject(problem) => write!(f, "reject {problem}"),
            Self::Unreadable(cause) => write!(f, "an unreadable answer: {cause}"),
            Self::Cleared(Some(cause)) => {
                write!(f, "cleared with cause {}, {}", cause.code(), cause.name())
            }
            Self::Cleared(None) => f.write_str("cleared with no cause"),
            Self::LinkLost => f.write_str("the link went down"),
            Self::Silence => f.write_str("no answer"),
        }
    }
}
