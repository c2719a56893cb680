//! Writes an APDU (X.880 9.3 to 9.6).

use rasn::types::{Any, ObjectIdentifier};
use rasn::{AsnType, Encode};

use super::{Apdu, CodeForm, ECMA_ARCS};
use crate::{EncodeError, InvokeId};

#[derive(AsnType, Encode)]
#[rasn(choice)]
enum Wire {
    #[rasn(tag(1))]
    Invoke(Invoke),
    #[rasn(tag(2))]
    ReturnResult(ReturnResult),
    #[rasn(tag(3))]
    ReturnError(ReturnError),
    #[rasn(tag(4))]
    Reject(Reject),
}

#[derive(AsnType, Encode)]
struct Invoke {
    id: i32,
    #[rasn(tag(0))]
    linked_id: Option<i32>,
    operation: Code,
    argument: Any,
}

#[derive(AsnType, Encode)]
struct ReturnResult {
    id: i32,
    result: Option<OperationResult>,
}

#[derive(AsnType, Encode)]
struct OperationResult {
    operation: Code,
    result: Any,
}

#[derive(AsnType, Encode)]
struct ReturnError {
    id: i32,
    error: Code,
    parameter: Any,
}

#[derive(AsnType, Encode)]
struct Reject {
    id: RejectedId,
    problem: Problem,
}

#[derive(AsnType, Encode)]
#[rasn(choice)]
enum RejectedId {
    Present(i32),
    Absent,
}

#[derive(AsnType, Encode)]
#[rasn(choice)]
enum Problem {
    #[rasn(tag(0))]
    General(u8),
    #[rasn(tag(1))]
    Invoke(u8),
    #[rasn(tag(2))]
    ReturnResult(u8),
    #[rasn(tag(3))]
    ReturnError(u8),
}

#[derive(AsnType, Encode)]
#[rasn(choice)]
enum Code {
    Local(i32),
    Global(ObjectIdentifier),
}

impl Code {
    fn new(code: i32, form: CodeForm) -> Self {
        match (form, u32::try_from(code)) {
            (CodeForm::ObjectIdentifier, Ok(arc)) => {
                let arcs: Vec<u32> = ECMA_ARCS.into_iter().chain([arc]).collect();
                Self::Global(ObjectIdentifier::new_unchecked(arcs.into()))
            }
            _ => Self::Local(code),
        }
    }
}

/// An invoke of any operation, whose argument is encoded already.
pub(crate) fn encode_invoke(
    id: InvokeId,
    code: i32,
    argument: Vec<u8>,
    form: CodeForm,
) -> Result<Vec<u8>, EncodeError> {
    let (operation, argument) = (Code::new(code, form), Any::new(argument));
    Ok(rasn::ber::encode(&Wire::Invoke(Invoke { id: id.0, linked_id: None, operation, argument }))?)
}

/// A result, likewise.
pub(crate) fn encode_result(
    id: InvokeId,
    code: i32,
    result: Vec<u8>,
    form: CodeForm,
) -> Result<Vec<u8>, EncodeError> {
    let result =
        Some(OperationResult { operation: Code::new(code, form), result: Any::new(result) });
    Ok(rasn::ber::encode(&Wire::ReturnResult(ReturnResult { id: id.0, result }))?)
}

impl Apdu {
    /// The plainest BER: definite, shortest lengths, and no value that equals its default.
    pub fn encode(&self, form: CodeForm) -> Result<Vec<u8>, EncodeError> {
        let wire = match self {
            Self::Invoke(invoke) => Wire::Invoke(Invoke {
                id: invoke.id.0,
                linked_id: invoke.linked_id.map(|id| id.0),
                operation: Code::new(invoke.argument.operation().code(), form),
                argument: Any::new(invoke.argument.encode()?),
            }),
            Self::ReturnResult(result) => {
                let sequence = result.response.as_ref().map(|response| {
                    let operation = Code::new(response.operation().code(), form);
                    response
                        .encode()
                        .map(Any::new)
                        .map(|result| OperationResult { operation, result })
                });
                Wire::ReturnResult(ReturnResult { id: result.id.0, result: sequence.transpose()? })
            }
            Self::ReturnError(error) => Wire::ReturnError(ReturnError {
                id: error.id.0,
                error: Code::new(error.error.code(), form),
                parameter: Any::new(error.parameter.clone().unwrap_or_default()),
            }),
            Self::Reject(reject) => Wire::Reject(Reject {
                id: reject.id.map_or(RejectedId::Absent, |id| RejectedId::Present(id.0)),
                problem: match reject.problem {
                    super::Problem::General(problem) => Problem::General(problem.code()),
                    super::Problem::Invoke(problem) => Problem::Invoke(problem.code()),
                    super::Problem::ReturnResult(problem) => Problem::ReturnResult(problem.code()),
                    super::Problem::ReturnError(problem) => Problem::ReturnError(problem.code()),
                },
            }),
        };
        Ok(rasn::ber::encode(&wire)?)
    }
}
