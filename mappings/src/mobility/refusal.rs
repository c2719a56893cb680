//! What the outcome of an operation means: why it failed, and whether it may have been performed.

use std::fmt;
use std::time::Duration;

use sipinx_codec::q931::Cause;
use sipinx_codec::{ErrorCode, InvokeProblem, Problem, Response};

use crate::qsig::{Outcome, Unsent};

/// A home that has failed this many questions in a row is taken to be unable to answer them.
pub(super) const MAX_FAILED_QUESTIONS: u32 = 6;

/// Why a registration failed. The SIP side turns it into a status and a Warning.
#[derive(Debug, Clone)]
pub(crate) enum Refusal {
    Error(ErrorCode),
    /// Link down, pool empty, overload.
    Unavailable {
        cause: String,
        retry_after: Option<Duration>,
    },
    TimedOut,
    /// It was not sent, because the home has the user at another desk.
    Moved,
    /// A reject, a cleared connection, no route.
    Failed {
        cause: String,
    },
}

impl Refusal {
    pub(super) fn unavailable(cause: impl Into<String>) -> Self {
        Self::Unavailable { cause: cause.into(), retry_after: None }
    }

    pub(super) fn failed(cause: impl Into<String>) -> Self {
        Self::Failed { cause: cause.into() }
    }

    /// Whether the same request may succeed later.
    pub fn is_temporary(&self) -> bool {
        matches!(
            self,
            Self::Error(ErrorCode::TemporarilyUnavailable)
                | Self::Unavailable { .. }
                | Self::TimedOut
        )
    }

    /// The error for a Remote PINX that asked us to pass its request on (ECMA-282 6.5.2.2).
    pub fn error(&self) -> ErrorCode {
        match self {
            Self::Error(error) => *error,
            Self::Unavailable { .. } | Self::TimedOut => ErrorCode::TemporarilyUnavailable,
            Self::Moved | Self::Failed { .. } => ErrorCode::NotAvailable,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Error(error) => error.fmt(f),
            Self::Unavailable { cause, .. } | Self::Failed { cause } => f.write_str(cause),
            Self::TimedOut => f.write_str("no answer in time"),
            Self::Moved => f.write_str("the home has the user at another desk"),
        }
    }
}

impl From<Unsent> for Refusal {
    fn from(unsent: Unsent) -> Self {
        match unsent {
            Unsent::NoRoute => Self::failed("no link has a route to this number"),
            Unsent::LinkDown => Self::unavailable("the link is down"),
            Unsent::Overloaded { retry_after } => Self::Unavailable {
                cause: "the link is overloaded".into(),
                retry_after: Some(retry_after),
            },
            Unsent::Unencodable => Self::failed("the operation cannot be encoded"),
        }
    }
}

/// The result, which some exchanges send without its value, or why there is none.
pub(crate) fn result_of(outcome: Outcome) -> Result<Option<Response>, Refusal> {
    Err(match outcome {
        Outcome::Result(response) => return Ok(response),
        Outcome::Sent => return Ok(None),
        Outcome::Error(error) => Refusal::Error(error),
        Outcome::Rejected(problem) => Refusal::failed(format!("rejected: {}", problem.name())),
        Outcome::TimedOut => Refusal::TimedOut,
        Outcome::LinkLost => Refusal::unavailable("the link was lost"),
        Outcome::Cleared(None) => Refusal::failed("the connection was cleared"),
        Outcome::Cleared(Some(cause)) => {
            let cause = Cause::from_code(cause);
            let text = format!("the connection was cleared: {cause}");
            if is_outage(cause) { Refusal::unavailable(text) } else { Refusal::failed(text) }
        }
        Outcome::Unsent(unsent) => unsent.into(),
    })
}

/// Whether we have no answer, though the far end may have performed the operation.
pub(super) fn is_in_doubt(outcome: &Outcome) -> bool {
    match outcome {
        Outcome::TimedOut | Outcome::LinkLost => true,
        Outcome::Cleared(cause) => !cause.map(Cause::from_code).is_some_and(is_turned_away),
        // We reject an answer that we cannot read, and it may have been a result.
        Outcome::Rejected(problem) => !matches!(problem, Problem::Invoke(_)),
        Outcome::Result(_) | Outcome::Sent | Outcome::Error(_) | Outcome::Unsent(_) => false,
    }
}

/// Whether the same operation may be answered better later.
pub(super) fn may_pass(outcome: &Outcome) -> bool {
    is_in_doubt(outcome) || result_of(outcome.clone()).is_err_and(|it| it.is_temporary())
}

/// Whether the far end seems not to know the operation at all.
pub(super) fn is_not_understood(outcome: &Outcome) -> bool {
    use Cause::{FacilityNotImplemented, ServiceNotImplemented};
    match outcome {
        Outcome::Rejected(Problem::Invoke(InvokeProblem::ResourceLimitation)) => false,
        Outcome::Rejected(problem) => matches!(problem, Problem::Invoke(_) | Problem::General(_)),
        Outcome::Cleared(Some(cause)) => {
            matches!(Cause::from_code(*cause), FacilityNotImplemented | ServiceNotImplemented)
        }
        _ => false,
    }
}

/// Q.850's causes for a fault that passes.
fn is_outage(cause: Cause) -> bool {
    cause == Cause::DestinationOutOfOrder || (34..=47).contains(&cause.code())
}

/// The causes with which a SETUP is refused before anyone has looked at its operation.
fn is_turned_away(cause: Cause) -> bool {
    matches!(
        cause,
        Cause::UnallocatedNumber
            | Cause::InvalidNumberFormat
            | Cause::BearerNotImplemented
            | Cause::FacilityNotImplemented
            | Cause::ServiceNotImplemented
            | Cause::IncompatibleDestination
    )
}
