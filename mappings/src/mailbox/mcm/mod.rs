//! Message centre monitoring (ETSI TS 102 255, clause 6), which includes plain MWI.
//!
//! | Role | Performs | Invokes |
//! |---|---|---|
//! | Served User PINX | [`served_user`], [`update`] | [`request`] |
//! | Message Centre PINX | [`message_centre`] | [`indication`] |

pub(crate) mod coding;
pub(crate) mod indication;
pub(crate) mod message_centre;
pub(crate) mod request;
pub(crate) mod served_user;
pub(crate) mod update;

use std::time::Duration;

use sipinx_codec::{ErrorCode, InvokeProblem, Problem};

use crate::qsig::{Outcome, Unsent};

/// The centre's wait for an answer: 15 to 30 s (6.9.1).
pub(crate) const T1: Duration = Duration::from_secs(20);
/// The served user's wait for an answer: at least 10 s (6.9.2).
const T2: Duration = Duration::from_secs(15);
/// The wait for the next part of an update: at least 35 s (6.9.3).
const T3: Duration = Duration::from_secs(40);

/// `notActivated`: how plain MWI answers a request when no message is waiting (ECMA-242).
const NOT_ACTIVATED: ErrorCode = ErrorCode::from_code(46);
/// Beside that code of Q.950, the same error has one in ECMA-194 and one in H.450.7.
const NOT_ACTIVATED_CODES: [i32; 3] = [NOT_ACTIVATED.code(), 43, 31];

/// Q.850 causes that a second try will not cure: unallocated number, call rejected, number
/// changed, invalid number format, facility rejected, not subscribed or not implemented, service
/// not implemented, and incompatible destination.
const LASTING_CAUSES: [u8; 9] = [1, 21, 22, 28, 29, 50, 69, 79, 88];

/// What an outcome means for the work in hand.
pub(crate) enum Verdict {
    Done,
    /// The far exchange does not know the operation.
    Unknown(String),
    /// It would be refused again.
    Refused(String),
    /// It was refused with no reason given: worth a few more tries.
    Doubtful(String),
    /// It may not have arrived.
    Lost(String),
}

impl Verdict {
    pub fn of(outcome: &Outcome) -> Self {
        use InvokeProblem::{DuplicateInvocation, ReleaseInProgress, ResourceLimitation};
        match outcome {
            Outcome::Result(_) | Outcome::Sent => Self::Done,
            Outcome::Error(error @ ErrorCode::TemporarilyUnavailable) => {
                Self::Lost(error.to_string())
            }
            Outcome::Error(error @ (ErrorCode::Unspecified | ErrorCode::NotAvailable)) => {
                Self::Doubtful(error.to_string())
            }
            Outcome::Error(error) => Self::Refused(error.to_string()),
            Outcome::Rejected(
                problem @ Problem::Invoke(
                    DuplicateInvocation | ReleaseInProgress | ResourceLimitation,
                ),
            ) => Self::Doubtful(format!("rejected: {problem}")),
            Outcome::Rejected(problem) => Self::Unknown(format!("rejected: {problem}")),
            Outcome::Cleared(Some(cause)) => {
                let text = format!("cleared with cause {cause}");
                if LASTING_CAUSES.contains(cause) { Self::Refused(text) } else { Self::Lost(text) }
            }
            Outcome::Cleared(None) => Self::Lost("cleared with no answer".into()),
            Outcome::TimedOut => Self::Lost("no answer in time".into()),
            Outcome::LinkLost => Self::Lost("the link was lost".into()),
            Outcome::Unsent(Unsent::Unencodable) => {
                Self::Refused("it cannot be encoded for the link".into())
            }
            Outcome::Unsent(Unsent::NoRoute) => Self::Lost("no link serves the number".into()),
            Outcome::Unsent(Unsent::LinkDown) => Self::Lost("the link is down".into()),
            Outcome::Unsent(Unsent::Overloaded { .. }) => Self::Lost("the link is busy".into()),
        }
    }
}
