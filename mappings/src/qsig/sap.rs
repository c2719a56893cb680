//! A service's access point: where it asks for QSIG's primitives, with no hold on QSIG's state.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;
use sipinx_codec::{Argument, ErrorCode, Response};

use super::{ConnectionId, Context, Invocation, Service, State, originate, rose};
use crate::{LinkName, PisnNumber};

/// `Procedure` is the service's own note of what each invoke was for.
pub(crate) struct Sap<Procedure> {
    service: Service,
    invoked: u64,
    procedures: HashMap<u64, Procedure>,
    primitives: VecDeque<Primitive>,
}

/// The connection that an invoke goes on.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Carrier {
    /// One of its own, with the invoke in the SETUP.
    New { from: PisnNumber, to: PisnNumber },
    /// One that is open, whoever set it up.
    Open(ConnectionId),
}

/// Names an invoke until it has ended.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Token {
    pub service: Service,
    serial: u64,
}

pub(crate) struct Request {
    pub argument: Argument,
    pub timer: Option<Duration>,
    pub token: Token,
}

pub(crate) enum Primitive {
    Invoke(Carrier, Box<Request>),
    /// With no answer, it ends an operation that has no result.
    Answer(Invocation, Option<Box<Result<Response, ErrorCode>>>),
    Hold(ConnectionId, Duration),
    /// A request was told when to come back, so the next is given a later turn.
    TurnedAway(LinkName),
}

impl<P> Sap<P> {
    pub fn new(service: Service) -> Self {
        Self { service, invoked: 0, procedures: HashMap::default(), primitives: VecDeque::new() }
    }

    /// The service `timer` starts when the invoke is sent. An operation that has no result has
    /// none, and ends as `Sent` once the far end has accepted the connection.
    pub fn invoke(&mut self, on: Carrier, argument: Argument, timer: Option<Duration>, why: P) {
        self.invoked += 1;
        self.procedures.insert(self.invoked, why);
        let token = Token { service: self.service, serial: self.invoked };
        self.ask(Primitive::Invoke(on, Box::new(Request { argument, timer, token })));
    }

    /// What an invoke that has ended was for.
    pub fn complete(&mut self, token: Token) -> Option<P> {
        self.procedures.remove(&token.serial)
    }

    pub fn answer(&mut self, invocation: &Invocation, answer: Result<Response, ErrorCode>) {
        self.ask(Primitive::Answer(invocation.clone(), Some(Box::new(answer))));
    }

    /// Keeps a connection of ours open this long for the far end's invokes.
    pub fn hold(&mut self, connection: ConnectionId, time: Duration) {
        self.ask(Primitive::Hold(connection, time));
    }

    pub fn ask(&mut self, primitive: Primitive) {
        self.primitives.push_back(primitive);
    }
}

/// Carries out all that a service has asked for.
pub(crate) fn serve<P>(state: &mut State, cx: &Context, sap: &mut Sap<P>) {
    while let Some(primitive) = sap.primitives.pop_front() {
        match primitive {
            Primitive::Invoke(Carrier::New { from, to }, request) => {
                originate::invoke(state, cx, from, to, request);
            }
            Primitive::Invoke(Carrier::Open(id), request) => {
                rose::invoke_on(state, cx, id, *request)
            }
            Primitive::Answer(invocation, answer) => rose::answer(state, cx, &invocation, answer),
            Primitive::Hold(connection, time) => originate::hold(state, cx, connection, time),
            Primitive::TurnedAway(link) => _ = originate::book_retry(state, cx, &link),
        }
    }
}
