//! The simulated PBX's side of a basic call (ECMA-143). It answers at once, and runs no timer.

use std::collections::{HashSet, VecDeque};

use sipinx_codec::call::{Argument, Invoked};
use sipinx_codec::q931::{Bearer, CallReference, CallState, Cause, Element, Message, MessageType};
use sipinx_codec::{Dialect, EncodeError, InvokeId, Name, NameData};

/// Who calls from the PBX, and who answers there.
const NUMBER: &str = "2500";
const NAME: &[u8] = b"Switchboard";

/// What has happened to one of the PBX's calls.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CallEvent {
    /// The PBX has answered a call from the gateway.
    Answered { calling: String, name: Option<String>, called: String },
    /// The PBX's own call is ringing.
    Alerting,
    /// Its own call has been answered, by a party of this name.
    Connected(Option<String>),
    /// The gateway has cleared a call.
    Cleared(Option<Cause>),
}

#[derive(Default)]
pub(super) struct Calls {
    /// As the PBX writes them.
    references: HashSet<CallReference>,
    pub events: VecDeque<CallEvent>,
    /// What it refuses calls with.
    pub refusal: Option<Cause>,
}

pub(super) fn is_speech_setup(message: &Message) -> bool {
    message.message_type == MessageType::Setup
        && message.bearer().is_some_and(|bearer| bearer != Bearer::Signalling)
}

impl Calls {
    pub fn setup(&mut self, reference: CallReference, to: &str) -> Result<Message, EncodeError> {
        let setup = Message::new(reference, MessageType::Setup)
            .with(Element::sending_complete())
            .with(Element::speech_bearer())
            .with(Element::bearer_channel(1))
            .with(own_name(Argument::CallingName)?)
            .with(Element::calling_number(&NUMBER.into())?)
            .with(Element::called_number(&to.into())?);
        self.references.insert(reference);
        Ok(setup)
    }

    /// A DISCONNECT for each call. Its RELEASE is then answered like any other.
    pub fn hang_up(&mut self, cause: Cause) -> Vec<Message> {
        let disconnect = |it| Message::new(it, MessageType::Disconnect).with(Element::cause(cause));
        self.references.drain().map(disconnect).collect()
    }

    /// The replies, if the message belongs to a call.
    pub fn react(&mut self, message: &Message) -> Option<Vec<Message>> {
        let ours = message.call_reference.reply();
        if !is_speech_setup(message) && !self.references.contains(&ours) {
            return None;
        }
        let reply = |message_type| Message::new(ours, message_type);
        let (event, replies) = match (message.message_type, self.refusal) {
            (MessageType::Setup, Some(cause)) => {
                (None, vec![reply(MessageType::ReleaseComplete).with(Element::cause(cause))])
            }
            (MessageType::Setup, None) => {
                self.references.insert(ours);
                let [calling, called] = [message.calling_number(), message.called_number()]
                    .map(|number| number.map(|it| it.digits).unwrap_or_default());
                let proceeding =
                    reply(MessageType::CallProceeding).with(Element::bearer_channel(1));
                let name = own_name(Argument::ConnectedName);
                let connect = name.into_iter().fold(reply(MessageType::Connect), Message::with);
                let event = CallEvent::Answered { calling, name: name_in(message), called };
                (Some(event), vec![proceeding, reply(MessageType::Alerting), connect])
            }
            (MessageType::Alerting, _) => (Some(CallEvent::Alerting), Vec::new()),
            (MessageType::Connect, _) => {
                let acknowledge = reply(MessageType::ConnectAcknowledge);
                (Some(CallEvent::Connected(name_in(message))), vec![acknowledge])
            }
            (MessageType::StatusEnquiry, _) => {
                let status = reply(MessageType::Status)
                    .with(Element::cause(Cause::ResponseToStatusEnquiry))
                    .with(Element::call_state(CallState::Active));
                (None, vec![status])
            }
            (MessageType::Disconnect, _) => self.cleared(message, Some(MessageType::Release)),
            (MessageType::Release, _) => self.cleared(message, Some(MessageType::ReleaseComplete)),
            (MessageType::ReleaseComplete, _) => self.cleared(message, None),
            _ => (None, Vec::new()),
        };
        self.events.extend(event);
        Some(replies)
    }

    fn cleared(
        &mut self,
        message: &Message,
        reply: Option<MessageType>,
    ) -> (Option<CallEvent>, Vec<Message>) {
        let ours = message.call_reference.reply();
        self.references.remove(&ours);
        let replies = reply.map(|message_type| Message::new(ours, message_type));
        (Some(CallEvent::Cleared(message.cause())), replies.into_iter().collect())
    }

    pub fn on_link_down(&mut self) {
        let lost = self.references.drain();
        self.events.extend(lost.map(|_| CallEvent::Cleared(Some(Cause::NetworkOutOfOrder))));
    }
}

fn own_name(operation: fn(Name) -> Argument) -> Result<Element, EncodeError> {
    Dialect::default().call_invoke(InvokeId(1), operation(Name::Allowed(NameData(NAME.into()))))
}

fn name_in(message: &Message) -> Option<String> {
    let mut invokes =
        message.elements.iter().flat_map(|it| Dialect::default().read_call_invokes(it));
    invokes.find_map(|invoked| match invoked {
        Invoked::Known(_, argument) => match *argument {
            Argument::CallingName(name) | Argument::ConnectedName(name) => name.text(),
            _ => None,
        },
        _ => None,
    })
}
