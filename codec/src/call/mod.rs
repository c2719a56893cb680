//! The operations that ride in a call: names (ECMA-164), diversion (ECMA-174), transfer (ECMA-178)
//! and the call handling of mobility (ECMA-284, ECMA-304).
//!
//! They are apart from [`crate::Operation`], whose operations each have a connection of their own.

mod arguments;
mod elements;

pub use arguments::*;
pub use elements::{INTERNATIONAL, Location, Presented, Progress};
use rasn::types::Tag;

use crate::ber::{Reader, Tlv, Tlvs};
use crate::q931::{Element, ElementId};
use crate::rose::{Code, LINKED_ID, encode_invoke, encode_result};
use crate::{
    Apdu, ApduKind, DecodeError, Dialect, EncodeError, Facility, Interpretation, InvokeId,
    InvokeProblem, Name, PartyNumber, Problem,
};

macro_rules! operations {
    ($($variant:ident = $code:literal, $name:literal, $argument:ty;)*) => {
        /// An operation with its argument.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Argument {
            $(#[doc = concat!("`", $name, "`.")] $variant($argument),)*
        }

        impl Argument {
            fn encode(&self) -> Result<(i32, Vec<u8>), EncodeError> {
                match self {
                    $(Self::$variant(argument) => Ok(($code, rasn::ber::encode(argument)?)),)*
                }
            }

            /// None if the operation is not one of these.
            fn read(code: i32, argument: &Tlv) -> Option<Result<Self, DecodeError>> {
                // Manufacturers' extensions come last, and nothing here acts on them.
                let mut reader = Reader::new(argument).extensible(true);
                match code {
                    $($code => Some(reader.read().map(Self::$variant)),)*
                    _ => None,
                }
            }
        }
    };
}

operations! {
    CallingName = 0, "callingName", Name;
    CalledName = 1, "calledName", Name;
    ConnectedName = 2, "connectedName", Name;
    BusyName = 3, "busyName", Name;
    CallTransferActive = 11, "callTransferActive", TransferActive;
    CallTransferComplete = 12, "callTransferComplete", TransferComplete;
    CallTransferUpdate = 13, "callTransferUpdate", TransferUpdate;
    CallRerouteing = 19, "callRerouteing", Rerouteing;
    DivertingLegInformation1 = 20, "divertingLegInformation1", DivertingLeg1;
    DivertingLegInformation2 = 21, "divertingLegInformation2", DivertingLeg2;
    DivertingLegInformation3 = 22, "divertingLegInformation3", DivertingLeg3;
    WtmiInform = 56, "wtmiInform", Inform;
    WtmoCall = 71, "wtmoCall", WtmoCall;
    PumiInform = 95, "pumiInform", Inform;
    PumoCall = 96, "pumoCall", PumoCall;
}

const BUSY_NAME: i32 = 3;
const CALL_REROUTEING: i32 = 19;

impl Argument {
    /// What the far end is to do if it does not know the operation.
    fn interpretation(&self) -> Option<Interpretation> {
        match self {
            Self::CallRerouteing(_) => None,
            // The call would reach the wrong number (ECMA-284 and ECMA-304, 7.3.2.1).
            Self::PumoCall(_) | Self::WtmoCall(_) => Some(Interpretation::ClearCall),
            _ => Some(Interpretation::Discard),
        }
    }

    fn numbers(&mut self) -> Vec<Option<&mut PartyNumber>> {
        match self {
            Self::CallTransferActive(it) => vec![it.connected.number_mut()],
            Self::CallTransferComplete(it) => vec![it.number.number_mut()],
            Self::CallTransferUpdate(it) => vec![it.number.number_mut()],
            Self::CallRerouteing(it) => vec![Some(&mut it.called.number), it.last.number_mut()],
            Self::DivertingLegInformation1(it) => vec![Some(&mut it.nominated)],
            Self::DivertingLegInformation2(it) => [&mut it.diverting, &mut it.original]
                .map(|number| number.as_mut().and_then(Unscreened::number_mut))
                .into(),
            Self::WtmiInform(it) | Self::PumiInform(it) => vec![it.number_mut()],
            Self::WtmoCall(it) => vec![it.destination.as_mut()],
            Self::PumoCall(it) => vec![it.destination.as_mut()],
            _ => Vec::new(),
        }
    }
}

/// An invoke that arrived in a call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Invoked {
    /// One to act on. Its numbers are ours.
    Known(InvokeId, Box<Argument>),
    /// One that cannot be performed, and what its sender wants done about that.
    Refused(InvokeId, InvokeProblem, Interpretation),
}

impl Dialect {
    /// The Facility element that takes one invoke to the far end of a call.
    pub fn call_invoke(
        &self,
        id: InvokeId,
        mut argument: Argument,
    ) -> Result<Element, EncodeError> {
        argument.numbers().into_iter().flatten().for_each(|number| self.party_out(number));
        let (code, octets) = argument.encode()?;
        self.carrying(argument.interpretation(), encode_invoke(id, code, octets, self.codes)?)
    }

    /// The Facility element that accepts a `callRerouteing`.
    pub fn rerouteing_result(&self, id: InvokeId) -> Result<Element, EncodeError> {
        let result = rasn::ber::encode(&())?;
        self.carrying(None, encode_result(id, CALL_REROUTEING, result, self.codes)?)
    }

    /// The Facility element that rejects an invoke.
    pub fn call_reject(&self, id: InvokeId, why: InvokeProblem) -> Result<Element, EncodeError> {
        self.facility([Apdu::reject(Some(id), Problem::Invoke(why))])
    }

    /// The invokes in an element from the peer. Whatever else it holds needs no answer.
    pub fn read_call_invokes(&self, element: &Element) -> Vec<Invoked> {
        let contents = element.contents();
        let facility = (element.id() == ElementId::Facility).then(|| Facility::decode(contents));
        let Some(Ok(Facility { interpretation, .. })) = facility else { return Vec::new() };
        let apdus = Tlvs::new(contents, 1..contents.len()).flatten();
        let invokes = apdus.filter(|it| ApduKind::of(it.tag) == Some(ApduKind::Invoke));
        invokes.filter_map(|it| self.read_invoke(&it, interpretation.unwrap_or_default())).collect()
    }

    fn read_invoke(&self, invoke: &Tlv, interpretation: Interpretation) -> Option<Invoked> {
        let mut parts = invoke.children().flatten().peekable();
        let id = InvokeId(Reader::new(&parts.next()?).read().ok()?);
        parts.next_if(|part| part.tag == LINKED_ID);
        let code = Code::read(&parts.next()?).ok()?.local();
        let read = code.zip(parts.next()).and_then(|(code, argument)| match code {
            0..=BUSY_NAME if matches!(argument.tag, Tag::SEQUENCE | Tag::OCTET_STRING) => {
                let names = [
                    Argument::CallingName,
                    Argument::CalledName,
                    Argument::ConnectedName,
                    Argument::BusyName,
                ];
                Some(Ok(names.get(usize::try_from(code).ok()?)?(Name::read(&argument)?.0)))
            }
            _ => Argument::read(code, &argument),
        });
        Some(match read {
            Some(Ok(mut argument)) => {
                argument.numbers().into_iter().flatten().for_each(|number| self.party_in(number));
                Invoked::Known(id, Box::new(argument))
            }
            Some(Err(_)) => {
                Invoked::Refused(id, InvokeProblem::MistypedArgument, Interpretation::Reject)
            }
            None => Invoked::Refused(id, InvokeProblem::UnrecognizedOperation, interpretation),
        })
    }

    fn carrying(
        &self,
        interpretation: Option<Interpretation>,
        apdu: Vec<u8>,
    ) -> Result<Element, EncodeError> {
        let head = self.write_facility(Facility { interpretation, ..Facility::new([]) })?;
        Element::new(ElementId::Facility, [head.contents(), &apdu].concat())
    }
}
