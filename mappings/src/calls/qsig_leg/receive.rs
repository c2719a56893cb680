//! A message arrives in a call (ECMA-143, clauses 9 and 10; 8.3.2 to 8.4.1).

use sipinx_codec::q931::{CallState, Cause, Element, ElementId, Header, Message, MessageType};
use sipinx_codec::sip::StatusCode as Status;

use super::{QsigLeg, close_number, dialect, is_incomprehensible};
use crate::calls::leg::Stage;
use crate::calls::{Clearing, Dtmf, Io, Signal};

const KEYPAD: ElementId = ElementId::new(0, 0x2C);

impl QsigLeg {
    pub fn receive(&mut self, mut message: Message, io: &mut Io) {
        use CallState::*;
        use MessageType as Type;

        let kind = message.message_type;
        let is_calling =
            matches!(self.state, CallInitiated | OverlapSending | OutgoingCallProceeding);
        let in_band = message.has_in_band_information();
        let (next, signal) = match (kind, self.state) {
            (_, Null) | (Type::Setup, _) => return,
            (Type::StatusEnquiry, _) => {
                return self.report(Element::cause(Cause::ResponseToStatusEnquiry), io);
            }
            (Type::Status, _) if message.call_state() == Some(Null) => {
                self.finish(Some(Cause::MessageNotCompatibleWithState), io);
                let text = "the exchange no longer has the call";
                return io.signal(Signal::Cleared(Clearing::local(Cause::TemporaryFailure, text)));
            }
            // Any other state is on its way to ours, or is settled by the timer that is running.
            (Type::Status, _) => return,
            (Type::Disconnect | Type::Release | Type::ReleaseComplete, _) => {
                return self.on_clearing(message, io);
            }
            // It crossed our clearing.
            (_, DisconnectRequest | ReleaseRequest) | (Type::ConnectAcknowledge, Active) => return,
            _ if is_incomprehensible(&message) && !self.is_transit => {
                return self.report(Element::cause(Cause::MandatoryElementMissing), io);
            }
            // On a Cisco link either may come twice, since the first stood for the gateway's 100.
            (Type::SetupAcknowledge, CallInitiated | OverlapSending) => (OverlapSending, None),
            (Type::CallProceeding, _) if is_calling => {
                (OutgoingCallProceeding, in_band.then_some(Signal::Progress(Stage::Progress, true)))
            }
            (Type::Alerting, _) if is_calling => {
                (CallDelivered, Some(Signal::Progress(Stage::Alerting, in_band)))
            }
            (Type::Progress, state) if is_calling || state == CallDelivered => {
                self.has_progressed = true;
                let next = if is_calling { OutgoingCallProceeding } else { state };
                (next, Some(Signal::Progress(Stage::Progress, in_band)))
            }
            (Type::Connect, state) if is_calling || state == CallDelivered => {
                self.send(Type::ConnectAcknowledge, [], io);
                (Active, Some(Signal::Connected))
            }
            (Type::Information, OverlapReceiving) if !self.is_transit => {
                let is_complete = close_number(&mut message);
                let digits = message.called_number().map(|it| it.digits).unwrap_or_default();
                (self.state, Some(Signal::Digits(digits, is_complete)))
            }
            (Type::Information, Active) if !self.is_transit => {
                let keys =
                    message.element(KEYPAD).map_or(&[][..], Element::contents).iter().take(32);
                for key in keys.filter(|key| b"0123456789*#ABCD".contains(key)) {
                    io.signal(Signal::Dtmf(Dtmf::key(char::from(*key))));
                }
                (Active, None)
            }
            (Type::Facility | Type::Notify | Type::Information | Type::Progress, state) => {
                (state, None)
            }
            (Type::Other(code), _) => {
                return self
                    .report(Element::cause_with(Cause::MessageTypeNotImplemented, code), io);
            }
            _ => {
                let cause = Cause::MessageNotCompatibleWithState;
                return self.report(Element::cause_with(cause, kind.code()), io);
            }
        };
        if next != self.state || kind == Type::Progress {
            self.enter(next, io);
        }
        if !self.is_transit {
            self.perform_services(&message, io);
        }
        signal.into_iter().for_each(|signal| io.signal(signal));
        if self.is_transit {
            io.signal(Signal::Transit(message));
        }
    }

    /// A clearing message clears, however little of it can be read (ECMA-143, 9.2.7).
    pub fn on_malformed(&mut self, header: Header, io: &mut Io) {
        match header.message_type {
            MessageType::Disconnect | MessageType::Release | MessageType::ReleaseComplete => {
                self.receive(Message::new(header.call_reference, header.message_type), io);
            }
            MessageType::Status => {}
            _ => self.report(Element::cause(Cause::InvalidElementContents), io),
        }
    }

    fn on_clearing(&mut self, message: Message, io: &mut Io) {
        // The first clearing message must have a cause (ECMA-143, 9.2.6).
        let is_first = self.cause.is_none() && self.state != CallState::ReleaseRequest;
        let fault =
            (is_first && message.cause().is_none()).then_some(Cause::MandatoryElementMissing);
        match (message.message_type, self.state) {
            (MessageType::Disconnect, CallState::ReleaseRequest) => {}
            (MessageType::Disconnect, _) => {
                self.cause = self.cause.or(fault);
                self.request_release(io);
            }
            // When both ends send RELEASE at once, neither answers (ECMA-143, 10.2.4).
            (MessageType::Release, state) if state != CallState::ReleaseRequest => {
                self.finish(fault, io)
            }
            _ => self.enter(CallState::Null, io),
        }
        let cause = message.cause().unwrap_or(Cause::NormalUnspecified);
        let mut clearing = Clearing::received(cause, message.is_cause_at_user());
        let moved = dialect(io.cx, &self.link).read_new_destination(&message);
        if let Some(number) = moved.and_then(|it| it.digits.parse().ok()) {
            (clearing.status, clearing.moved_to) = (Status::MOVED_PERMANENTLY, Some(number));
        }
        if self.is_transit {
            io.signal(Signal::Transit(message));
        }
        io.signal(Signal::Cleared(clearing));
    }

    fn report(&mut self, cause: Element, io: &mut Io) {
        self.send(MessageType::Status, [cause, Element::call_state(self.state)], io);
    }
}
