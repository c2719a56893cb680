//! What every simulated PBX does with a message, whatever drives it.
//!
//! The tests of `mappings` include this file, so it may use nothing but the codec.

use sipinx_codec::q931::{CallReference, CallState, Cause, Element, Message, MessageType};
use sipinx_codec::{
    Apdu, Argument, Dialect, EncodeError, ErrorCode, InvokeId, InvokeProblem, Problem, Response,
    pum,
};

/// What the PBX does with an invoke.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Behaviour {
    Result(Response),
    Error(ErrorCode),
    Reject,
    /// CALL PROCEEDING, and no more.
    Silence,
}

/// What a willing exchange does. It refuses only what it would need a database to answer.
pub fn accept(argument: &Argument) -> Behaviour {
    match argument {
        Argument::PumRegistr(_) => Behaviour::Result(Response::PumRegistr(pum::RegistrRes::new(
            &*argument.subject().unwrap_or_default(),
        ))),
        _ if !argument.operation().is_answered() => Behaviour::Silence,
        _ => Response::dummy(argument.operation()).map_or(Behaviour::Reject, Behaviour::Result),
    }
}

impl Behaviour {
    fn answer(self, id: InvokeId) -> Option<Apdu> {
        let unknown = Problem::Invoke(InvokeProblem::UnrecognizedOperation);
        match self {
            Self::Result(response) => Some(Apdu::result(id, response)),
            Self::Error(error) => Some(Apdu::error(id, error)),
            Self::Reject => Some(Apdu::reject(Some(id), unknown)),
            Self::Silence => None,
        }
    }
}

/// What comes of one message from the gateway.
pub struct Reaction {
    /// To be sent back, in this order.
    pub replies: Vec<Message>,
    /// The results, errors and rejects that the message held.
    pub answers: Vec<Apdu>,
}

/// Acts as the far end of a signalling connection (ECMA-165 7.3). `perform` decides each invoke.
pub fn react(message: &Message, mut perform: impl FnMut(&Argument) -> Behaviour) -> Reaction {
    let reply = |message_type| Message::new(message.call_reference.reply(), message_type);
    let (mut ours, mut answers) = (Vec::new(), Vec::new());
    for apdu in message.facilities().flatten().flat_map(|facility| facility.apdus) {
        match apdu {
            Apdu::Invoke(invoke) => ours.extend(perform(&invoke.argument).answer(invoke.id)),
            answer => answers.push(answer),
        }
    }
    let facility = (!ours.is_empty()).then(|| Dialect::default().facility(ours).ok()).flatten();
    let answered = |message_type| facility.map(|element| reply(message_type).with(element));
    let replies = match message.message_type {
        MessageType::Setup => {
            [Some(reply(MessageType::CallProceeding)), answered(MessageType::Connect)]
        }
        MessageType::Connect => {
            [Some(reply(MessageType::ConnectAcknowledge)), answered(MessageType::Facility)]
        }
        MessageType::Release => [Some(reply(MessageType::ReleaseComplete)), None],
        MessageType::StatusEnquiry => {
            let status = reply(MessageType::Status)
                .with(Element::cause(Cause::ResponseToStatusEnquiry))
                .with(Element::call_state(CallState::Null));
            [Some(status), None]
        }
        _ => [answered(MessageType::Facility), None],
    };
    Reaction { replies: replies.into_iter().flatten().collect(), answers }
}

/// Opens a signalling connection that carries `facility`. An empty `calling` is left out.
pub fn setup(
    reference: CallReference,
    calling: &str,
    called: &str,
    facility: Element,
) -> Result<Message, EncodeError> {
    let mut setup = Message::signalling_setup(reference)
        .with(facility)
        .with(Element::called_number(&called.into())?);
    if !calling.is_empty() {
        setup.insert(Element::calling_number(&calling.into())?);
    }
    Ok(setup)
}

pub fn release(reference: CallReference, cause: Cause) -> Message {
    Message::new(reference, MessageType::Release).with(Element::cause(cause))
}
