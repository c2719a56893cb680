//! What has failed for a number, in a form by which a program can sort it.

use crate::PisnNumber;

/// An [`Effect::Failure`](crate::Effect::Failure) with its kind.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    pub number: PisnNumber,
    pub kind: FailureKind,
    /// For an operator to read. Its words may change from one release to the next.
    pub cause: String,
}

/// What it was that failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// A phone's REGISTER or SUBSCRIBE was refused. The answer to it says the same.
    RequestRefused,
    /// The user's last binding ran out.
    RegistrationExpired,
    /// A phone answered our NOTIFY with an error.
    NotifyRefused,
    /// Our NOTIFY got no answer, or could not be sent.
    PhoneUnreachable,
    /// We refused a message centre's `mCMNewMsg`, `mCMNoNewMsg` or `mCMUpdate`.
    IndicationRefused,
    /// We could not read something from a link that was, or may have been, one of those.
    IndicationUnreadable,
    /// None of the above. A later release may give it a kind.
    Other,
}

impl Failure {
    pub(crate) fn new(number: PisnNumber, kind: FailureKind, cause: impl Into<String>) -> Self {
        Self { number, kind, cause: cause.into() }
    }
}
