//! Remote operations (X.880, as ECMA-165 11.3 uses them): the four APDUs.

mod decode;
mod encode;
mod numbers;
mod operation;
mod outline;
mod refusal;

use std::fmt;

pub(crate) use decode::Code;
pub(crate) use encode::{encode_invoke, encode_result};
pub use operation::{Argument, Operation, Response};
pub use outline::Outline;
use rasn::types::Tag;
pub use refusal::{ErrorCode, ErrorProblem, GeneralProblem, InvokeProblem, Problem, ResultProblem};

use crate::DecodeError;

pub(crate) const INVOKE: Tag = Tag::new_context(1);
pub(crate) const RETURN_RESULT: Tag = Tag::new_context(2);
pub(crate) const RETURN_ERROR: Tag = Tag::new_context(3);
pub(crate) const REJECT: Tag = Tag::new_context(4);
pub(crate) const LINKED_ID: Tag = Tag::new_context(0);

/// The arcs under which ECMA numbers its operations and errors.
const ECMA_ARCS: [u32; 4] = [1, 3, 12, 9];

/// Ties an answer to its invoke. Send values from -32768 to 32767; wider ones are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InvokeId(pub i32);

impl fmt::Display for InvokeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How operations and errors are written. Both forms are always read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum CodeForm {
    /// A local value, as in the ISO standards and ECMA's later editions.
    #[default]
    Integer,
    /// The global value `1.3.12.9.n`, as in ECMA's early editions.
    ObjectIdentifier,
}

/// One protocol data unit of remote operations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Apdu {
    Invoke(Invoke),
    ReturnResult(ReturnResult),
    ReturnError(ReturnError),
    Reject(Reject),
}

/// Asks for an operation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invoke {
    pub id: InvokeId,
    pub linked_id: Option<InvokeId>,
    pub argument: Argument,
}

/// The operation succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReturnResult {
    pub id: InvokeId,
    /// Some exchanges send the invoke id alone.
    pub response: Option<Response>,
}

/// The operation failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReturnError {
    pub id: InvokeId,
    pub error: ErrorCode,
    /// The BER encoding of the parameter. Only `unspecified` has one: a manufacturer's extension.
    pub parameter: Option<Vec<u8>>,
}

/// The APDU was not understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reject {
    /// Absent when the rejected APDU's id could not be read.
    pub id: Option<InvokeId>,
    pub problem: Problem,
}

impl Apdu {
    /// An invoke that is linked to no other.
    pub fn invoke(id: InvokeId, argument: Argument) -> Self {
        Self::Invoke(Invoke { id, linked_id: None, argument })
    }

    /// A result.
    pub fn result(id: InvokeId, response: Response) -> Self {
        Self::ReturnResult(ReturnResult { id, response: Some(response) })
    }

    /// An error. `unspecified` must have an extension as its parameter, so it gets an empty one:
    /// the null object identifier, `0.0`, with a NULL.
    pub fn error(id: InvokeId, error: ErrorCode) -> Self {
        const NO_EXTENSION: [u8; 7] = [0x30, 0x05, 0x06, 0x01, 0x00, 0x05, 0x00];
        let parameter = (error == ErrorCode::Unspecified).then(|| NO_EXTENSION.to_vec());
        Self::ReturnError(ReturnError { id, error, parameter })
    }

    /// A reject.
    pub fn reject(id: Option<InvokeId>, problem: Problem) -> Self {
        Self::Reject(Reject { id, problem })
    }

    /// The invoke id, which only a reject may lack.
    pub fn id(&self) -> Option<InvokeId> {
        match self {
            Self::Invoke(Invoke { id, .. })
            | Self::ReturnResult(ReturnResult { id, .. })
            | Self::ReturnError(ReturnError { id, .. }) => Some(*id),
            Self::Reject(reject) => reject.id,
        }
    }
}

/// Which of the four an APDU is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ApduKind {
    Invoke,
    ReturnResult,
    ReturnError,
    Reject,
}

impl ApduKind {
    pub(crate) fn of(tag: Tag) -> Option<Self> {
        match tag {
            INVOKE => Some(Self::Invoke),
            RETURN_RESULT => Some(Self::ReturnResult),
            RETURN_ERROR => Some(Self::ReturnError),
            REJECT => Some(Self::Reject),
            _ => None,
        }
    }
}

/// An APDU that could not be used, with all that is needed to reject it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem} {error}")]
pub struct Unreadable {
    /// What its tag says it is.
    pub kind: Option<ApduKind>,
    pub id: Option<InvokeId>,
    /// Tells an unknown operation, a mistyped argument and a malformed APDU apart.
    pub problem: Problem,
    pub error: DecodeError,
}

impl Unreadable {
    /// Whether it is a sound invoke of an operation that this crate does not know. Its element's
    /// [`Interpretation`](crate::Interpretation) then says whether it is to be rejected.
    pub fn is_unknown_operation(&self) -> bool {
        self.problem == Problem::Invoke(InvokeProblem::UnrecognizedOperation)
    }

    /// The reject that answers it. A reject is never itself rejected (X.882 7.8.3).
    pub fn reject(&self) -> Option<Apdu> {
        (self.kind != Some(ApduKind::Reject)).then(|| Apdu::reject(self.id, self.problem))
    }
}
