//! Reads an APDU, and names the reject problem when it cannot (X.880 9.6).

use std::fmt;

use rasn::types::{Class, ObjectIdentifier, Tag};

use super::{
    Apdu, ApduKind, Argument, ECMA_ARCS, ErrorCode, ErrorProblem, GeneralProblem, Invoke, InvokeId,
    InvokeProblem, LINKED_ID, Operation, Problem, Response, ResultProblem, ReturnError,
    ReturnResult, Unreadable,
};
use crate::DecodeError;
use crate::ber::{Reader, Tlv, Tlvs, show_tag};

/// The code of an operation or an error, as it was written.
pub(crate) enum Code {
    Local(i32),
    Global(ObjectIdentifier),
}

impl Code {
    pub fn read(tlv: &Tlv) -> Result<Self, DecodeError> {
        match tlv.tag {
            Tag::OBJECT_IDENTIFIER => Reader::new(tlv).read().map(Self::Global),
            _ => Reader::new(tlv).read().map(Self::Local),
        }
    }

    /// The local value that it stands for. A manufacturer's own code has none.
    pub fn local(&self) -> Option<i32> {
        match self {
            Self::Local(code) => Some(*code),
            Self::Global(oid) => match oid.strip_prefix(&ECMA_ARCS) {
                Some([code]) => i32::try_from(*code).ok(),
                _ => None,
            },
        }
    }

    pub fn operation(&self) -> Option<Operation> {
        self.local().and_then(Operation::from_code)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(code) => code.fmt(f),
            Self::Global(oid) => oid.fmt(f),
        }
    }
}

type Fault = (Problem, DecodeError);

fn mistyped(error: DecodeError) -> Fault {
    (Problem::General(GeneralProblem::MistypedApdu), error)
}

fn badly_structured(error: DecodeError) -> Fault {
    (Problem::General(GeneralProblem::BadlyStructuredApdu), error)
}

/// The fields of an APDU, one after another.
struct Fields<'a>(Tlvs<'a>);

impl<'a> Fields<'a> {
    fn optional(&mut self) -> Result<Option<Tlv<'a>>, Fault> {
        self.0.next().transpose().map_err(badly_structured)
    }

    fn mandatory(&mut self, what: &str) -> Result<Tlv<'a>, Fault> {
        let offset = self.0.offset();
        self.optional()?
            .ok_or_else(|| mistyped(DecodeError::new(offset, format!("the {what} is missing"))))
    }

    fn last(&mut self) -> Result<Option<Tlv<'a>>, Fault> {
        let last = self.optional()?;
        self.end().map(|()| last)
    }

    fn end(&mut self) -> Result<(), Fault> {
        self.optional()?.map_or(Ok(()), |extra| {
            let cause = format!("{} follows the last field of the APDU", show_tag(extra.tag));
            Err(mistyped(DecodeError::new(extra.span.start, cause)))
        })
    }
}

impl Apdu {
    /// Reads one APDU that fills `octets`.
    pub fn decode(octets: &[u8]) -> Result<Self, Unreadable> {
        let mut apdus = Tlvs::new(octets, 0..octets.len());
        let empty = || Err(DecodeError::new(0, "there are no octets"));
        let tlv = apdus.next().unwrap_or_else(empty);
        let apdu = Self::read(&tlv.map_err(|error| Unreadable::unbounded(octets, error))?)?;
        match Fields(apdus).end() {
            Ok(()) => Ok(apdu),
            Err((problem, error)) => Err(Unreadable { kind: None, id: apdu.id(), problem, error }),
        }
    }

    pub(crate) fn read(tlv: &Tlv) -> Result<Self, Unreadable> {
        let (kind, mut id) = (ApduKind::of(tlv.tag), None);
        Self::read_fields(tlv, &mut id).map_err(|(problem, error)| Unreadable {
            kind,
            id,
            problem,
            error,
        })
    }

    fn read_fields(tlv: &Tlv, found_id: &mut Option<InvokeId>) -> Result<Self, Fault> {
        let Some(kind) = ApduKind::of(tlv.tag).filter(|_| tlv.constructed) else {
            let cause = format!("{} is not an APDU", show_tag(tlv.tag));
            let problem = Problem::General(GeneralProblem::UnrecognizedApdu);
            return Err((problem, DecodeError::new(tlv.span.start, cause)));
        };
        let mut fields = Fields(tlv.children());
        let first = fields.mandatory("invoke id")?;
        if kind == ApduKind::Reject && first.tag == Tag::NULL {
            return Ok(Self::reject(None, read_problem(fields)?));
        }
        let id = *found_id.insert(InvokeId(Reader::new(&first).read().map_err(mistyped)?));
        Ok(match kind {
            ApduKind::Invoke => Self::Invoke(read_invoke(id, fields)?),
            ApduKind::ReturnResult => Self::ReturnResult(read_result(id, fields)?),
            ApduKind::ReturnError => Self::ReturnError(read_error(id, fields)?),
            ApduKind::Reject => Self::reject(Some(id), read_problem(fields)?),
        })
    }
}

impl Unreadable {
    /// For an APDU whose end cannot be found. Its start may still show its kind and its id.
    pub(crate) fn unbounded(octets: &[u8], error: DecodeError) -> Self {
        let (kind, id) = match *octets {
            [identifier @ 0xA1..=0xA4, length, ..] => {
                let first = 2 + usize::from(length.saturating_sub(0x80));
                let id = Tlvs::new(octets, first..octets.len()).flatten().next();
                let id = id.and_then(|tlv| Reader::new(&tlv).read().ok()).map(InvokeId);
                (ApduKind::of(Tag::new_context((identifier & 0x1F).into())), id)
            }
            _ => (None, None),
        };
        let (problem, error) = badly_structured(error);
        Self { kind, id, problem, error }
    }
}

fn read_invoke(id: InvokeId, mut fields: Fields) -> Result<Invoke, Fault> {
    let mut next = fields.mandatory("operation")?;
    let mut linked_id = None;
    if next.tag == LINKED_ID {
        linked_id = Some(InvokeId(Reader::new(&next).read_implicit(LINKED_ID).map_err(mistyped)?));
        next = fields.mandatory("operation")?;
    }
    let code = Code::read(&next).map_err(mistyped)?;
    let argument = fields.last()?;
    let Some(operation) = code.operation() else {
        let error = DecodeError::new(next.span.start, format!("operation {code} is not known"));
        return Err((Problem::Invoke(InvokeProblem::UnrecognizedOperation), error));
    };
    let argument = argument
        .ok_or_else(|| DecodeError::new(next.span.end, format!("{operation} needs an argument")))
        .and_then(|tlv| Argument::read(operation, &mut operation.reader(&tlv)))
        .map_err(|error| (Problem::Invoke(InvokeProblem::MistypedArgument), error))?;
    Ok(Invoke { id, linked_id, argument })
}

fn read_result(id: InvokeId, mut fields: Fields) -> Result<ReturnResult, Fault> {
    let Some(sequence) = fields.last()? else {
        return Ok(ReturnResult { id, response: None });
    };
    if sequence.tag != Tag::SEQUENCE || !sequence.constructed {
        let cause = format!("expected SEQUENCE, found {}", show_tag(sequence.tag));
        return Err(mistyped(DecodeError::new(sequence.span.start, cause)));
    }
    let mut fields = Fields(sequence.children());
    let first = fields.mandatory("operation")?;
    let code = Code::read(&first).map_err(mistyped)?;
    let Some(result) = fields.last()? else {
        return Ok(ReturnResult { id, response: None });
    };
    let no_result = || {
        Err(DecodeError::new(first.span.start, format!("no result of operation {code} is known")))
    };
    let response = code
        .operation()
        .and_then(|operation| Response::read(operation, &mut operation.reader(&result)))
        .unwrap_or_else(no_result)
        .map_err(|error| (Problem::ReturnResult(ResultProblem::MistypedResult), error))?;
    Ok(ReturnResult { id, response: Some(response) })
}

fn read_error(id: InvokeId, mut fields: Fields) -> Result<ReturnError, Fault> {
    let first = fields.mandatory("error")?;
    let code = Code::read(&first).map_err(mistyped)?;
    let parameter = fields.last()?.map(|parameter| parameter.octets().to_vec());
    let error = code.local().map(ErrorCode::from_code).ok_or_else(|| {
        let error = DecodeError::new(first.span.start, format!("error {code} is not known"));
        (Problem::ReturnError(ErrorProblem::UnrecognizedError), error)
    })?;
    Ok(ReturnError { id, error, parameter })
}

fn read_problem(mut fields: Fields) -> Result<Problem, Fault> {
    let tlv = fields.mandatory("problem")?;
    fields.end()?;
    let code = Reader::new(&tlv).read_implicit(tlv.tag).map_err(mistyped)?;
    Problem::from_wire(tlv.tag.value, code).filter(|_| tlv.tag.class == Class::Context).ok_or_else(
        || {
            let cause = format!("{} is not a kind of problem", show_tag(tlv.tag));
            mistyped(DecodeError::new(tlv.span.start, cause))
        },
    )
}
