//! The two ways to refuse: an operation's errors, and the problems of a reject (ECMA-165 11.3).

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::coded::coded;

coded! {
    /// Why an operation failed. It is stored as its code, so that a name added later changes nothing.
    #[derive(Serialize, Deserialize)]
    #[serde(from = "i32", into = "i32")]
    ErrorCode: i32 {
        UserNotSubscribed = 0, "userNotSubscribed";
        NotAvailable = 3, "notAvailable";
        InvalidServedUserNr = 6, "invalidServedUserNr";
        BasicServiceNotProvided = 8, "basicServiceNotProvided";
        SupplementaryServiceInteractionNotAllowed = 10, "supplementaryServiceInteractionNotAllowed";
        TemporarilyUnavailable = 1000, "temporarilyUnavailable";
        NotAuthorized = 1007, "notAuthorized";
        Unspecified = 1008, "unspecified";
        LocationNotKnown = 1015, "locationNotKnown";
        PumUserNotSubscribedToThisServiceOpt = 1019, "pumUserNotSubscribedToThisServiceOpt";
        PumUserFailedAuthentication = 1020, "pumUserFailedAuthentication";
        HostingAddrInvalid = 1021, "hostingAddrInvalid";
        PumUserNotRegistered = 1022, "pumUserNotRegistered";
        McmModeNotProvided = 1037, "mCMModeNotProvided";
        InvalidMailbox = 1039, "invalidMailbox";
        AuthorizationFailed = 1040, "authorizationFailed";
    }
}

impl From<i32> for ErrorCode {
    fn from(code: i32) -> Self {
        Self::from_code(code)
    }
}

impl From<ErrorCode> for i32 {
    fn from(error: ErrorCode) -> Self {
        error.code()
    }
}

/// Why an APDU was rejected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Problem {
    General(GeneralProblem),
    Invoke(InvokeProblem),
    ReturnResult(ResultProblem),
    ReturnError(ErrorProblem),
}

impl Problem {
    /// The standard's name.
    pub const fn name(self) -> &'static str {
        match self {
            Self::General(problem) => problem.name(),
            Self::Invoke(problem) => problem.name(),
            Self::ReturnResult(problem) => problem.name(),
            Self::ReturnError(problem) => problem.name(),
        }
    }

    /// The problem under the context tag with this number.
    pub(crate) const fn from_wire(tag: u32, code: u8) -> Option<Self> {
        Some(match tag {
            0 => Self::General(GeneralProblem::from_code(code)),
            1 => Self::Invoke(InvokeProblem::from_code(code)),
            2 => Self::ReturnResult(ResultProblem::from_code(code)),
            3 => Self::ReturnError(ErrorProblem::from_code(code)),
            _ => return None,
        })
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::General(problem) => problem.fmt(f),
            Self::Invoke(problem) => problem.fmt(f),
            Self::ReturnResult(problem) => problem.fmt(f),
            Self::ReturnError(problem) => problem.fmt(f),
        }
    }
}

coded! {
    /// What is wrong with an APDU as such.
    GeneralProblem: u8 {
        UnrecognizedApdu = 0, "unrecognizedPDU";
        MistypedApdu = 1, "mistypedPDU";
        BadlyStructuredApdu = 2, "badlyStructuredPDU";
    }
}

coded! {
    /// What is wrong with an invoke.
    InvokeProblem: u8 {
        DuplicateInvocation = 0, "duplicateInvocation";
        UnrecognizedOperation = 1, "unrecognizedOperation";
        MistypedArgument = 2, "mistypedArgument";
        ResourceLimitation = 3, "resourceLimitation";
        ReleaseInProgress = 4, "releaseInProgress";
        UnrecognizedLinkedId = 5, "unrecognizedLinkedId";
        LinkedResponseUnexpected = 6, "linkedResponseUnexpected";
        UnexpectedLinkedOperation = 7, "unexpectedLinkedOperation";
    }
}

coded! {
    /// What is wrong with a result.
    ResultProblem: u8 {
        UnrecognizedInvocation = 0, "unrecognizedInvocation";
        ResultResponseUnexpected = 1, "resultResponseUnexpected";
        MistypedResult = 2, "mistypedResult";
    }
}

coded! {
    /// What is wrong with an error.
    ErrorProblem: u8 {
        UnrecognizedInvocation = 0, "unrecognizedInvocation";
        ErrorResponseUnexpected = 1, "errorResponseUnexpected";
        UnrecognizedError = 2, "unrecognizedError";
        UnexpectedError = 3, "unexpectedError";
        MistypedParameter = 4, "mistypedParameter";
    }
}
