//! A call between two links (ECMA-143, 10.4). Its elements pass through, understood or not.

use sipinx_codec::q931::{CallState, Cause, Element, ElementId, Message, MessageType};

use super::{QsigLeg, called_number, channel, dialect, transits};
use crate::LinkName;
use crate::calls::Io;
use crate::calls::leg::Setup;

impl QsigLeg {
    /// Answers the peer's SETUP, and hands it over to be sent on.
    pub fn become_transit(
        &mut self,
        is_complete: bool,
        io: &mut Io,
    ) -> Option<(LinkName, Message)> {
        let setup = self.setup.take()?;
        (self.is_transit, self.outbox) = (true, Vec::new());
        match is_complete {
            true => self.proceed(io),
            false => self.await_digits(io),
        }
        Some((self.link.clone(), *setup))
    }

    /// Sends on the SETUP that came from the link `from`, with all the digits that have come since.
    pub fn extend(
        &mut self,
        from: &LinkName,
        mut message: Message,
        setup: &Setup,
        is_complete: bool,
        io: &mut Io,
    ) {
        self.is_transit = true;
        self.translate(from, &mut message, io);
        let called = called_number(dialect(io.cx, &self.link), &setup.called);
        let counter = Element::transit_counter(transits(setup));
        let complete = is_complete.then(Element::sending_complete);
        called
            .into_iter()
            .chain(complete)
            .chain([channel(), counter])
            .for_each(|it| message.replace(it));
        self.send_setup(message.elements, setup, io);
    }

    /// Sends on a later message from the other leg.
    pub fn pass_on(&mut self, from: &LinkName, mut message: Message, io: &mut Io) {
        use CallState::*;
        use MessageType as Type;

        // More digits are no number of their own, so they are not rewritten.
        if message.message_type != Type::Information {
            self.translate(from, &mut message, io);
        }
        let next = match (message.message_type, self.state) {
            (_, Null | DisconnectRequest | ReleaseRequest) => return,
            (Type::Disconnect | Type::Release | Type::ReleaseComplete, _) => {
                let cause = message.cause().unwrap_or(Cause::NormalUnspecified);
                let missing = message.cause().is_none().then(|| Element::cause(cause));
                return self.clear(message.elements.into_iter().chain(missing), cause, io);
            }
            (Type::CallProceeding, OverlapReceiving) => IncomingCallProceeding,
            (Type::CallProceeding | Type::SetupAcknowledge, _) => return,
            (Type::Alerting, _) => CallReceived,
            (Type::Connect, _) => Active,
            (_, state) => state,
        };
        if next != self.state || next == OverlapSending {
            self.enter(next, io);
        }
        self.send(message.message_type, message.elements, io);
    }

    fn translate(&self, from: &LinkName, message: &mut Message, io: &Io) {
        message.elements.retain(|element| element.id() != ElementId::ChannelIdentification);
        if let Err(error) = dialect(io.cx, from).relay(dialect(io.cx, &self.link), message) {
            tracing::debug!(link = %self.link, %error, "an element goes on as it came");
        }
    }
}
