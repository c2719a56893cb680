//! Where SIP meets the protocol logic: admission, and translation both ways.
//!
//! An [`Endpoint`] turns each admitted request into a `sip::Event`, and each `sip::Effect` into a
//! message. What needs no stored state it answers itself. A stranger is answered statelessly.

mod admission;
mod answer;
mod calls;
mod connections;
mod names;
mod read;
mod refusals;
mod reginfo;
mod request;
#[cfg(test)]
mod tests;
mod voicemail;

use std::net::SocketAddr;

use foldhash::{HashMap, HashMapExt};
use sipinx_config::Config;
use sipinx_mappings::sip::{Answer, Caller, Effect, Event, RequestId, Transport};
use sipinx_mappings::{Node, Users};

use self::admission::{Admission, Sender};
use self::names::Names;
use self::refusals::Subject;
use self::request::Sent;
use crate::faults::{Cause, Failures};
use crate::input::Input;
use crate::link::tunnels_signalling;
use crate::sip::{self, ClientId, Incoming, Method, Refusal, ServerId, Stack, StatusCode};
use crate::trace::Tap;

const NOT_IN_SERVICE: &str = "this gateway is not in service";

/// The gateway's SIP side.
pub struct Endpoint {
    stack: Stack,
    admission: Admission,
    names: Names,
    last_id: u64,
    /// Admitted requests that wait for their answer.
    open: HashMap<RequestId, (ServerId, Incoming, Subject)>,
    /// For each open INVITE of a phone, what to report if it is cancelled.
    cancellable: HashMap<ServerId, Event>,
    sent: HashMap<ClientId, Sent>,
    calls: calls::Calls,
    connections: connections::Connections,
    /// Why requests that would write to the disk are refused, if they are.
    shedding: Option<&'static str>,
    failures: Failures,
}

/// The event of a request that has been admitted.
#[expect(clippy::large_enum_variant, reason = "it is served at once, and never queued")]
enum Admitted {
    Call(sipinx_mappings::calls::Event),
    Other(Event),
}

impl Endpoint {
    pub async fn bind(config: &Config, tap: Tap) -> anyhow::Result<Endpoint> {
        let mut calls = calls::Calls::default();
        calls.configure(config);
        Ok(Self {
            calls,
            stack: Stack::bind(sip::Options::from_config(&config.sip)?, tap)?.reporting_refusals(),
            admission: Admission::new(config),
            names: Names::new(config),
            last_id: 0,
            open: HashMap::new(),
            cancellable: HashMap::new(),
            sent: HashMap::new(),
            connections: Default::default(),
            shedding: None,
            failures: Failures::default(),
        })
    }

    /// Refusals go into this record from now on.
    pub fn reporting_to(self, failures: Failures) -> Self {
        Self { failures, ..self }
    }

    /// After an error, nothing has changed.
    pub fn reload(&mut self, config: &Config) -> anyhow::Result<()> {
        self.stack.reload(sip::Options::from_config(&config.sip)?)?;
        self.admission.reconfigure(config);
        self.names = Names::new(config);
        self.calls.configure(config);
        Ok(())
    }

    /// The addresses listened on, with the ports that the system chose.
    pub fn local_addresses(&self) -> Vec<(Transport, SocketAddr)> {
        self.stack.local_addresses()
    }

    /// Cancel-safe. Without `users` the gateway is out of service, and every request gets 503.
    pub async fn next(&mut self, users: Option<&Users>) -> Event {
        loop {
            if let Input::Node(sipinx_mappings::Event::Sip(event)) =
                self.next_input(users, None, None).await
            {
                return event;
            }
        }
    }

    /// The same, with the events of the calls that `node` has. While the gateway is out of service,
    /// `callers` may still make emergency calls.
    pub async fn next_input(
        &mut self,
        users: Option<&Users>,
        node: Option<&Node>,
        callers: Option<&Users>,
    ) -> Input {
        loop {
            let event = match self.stack.next().await {
                event if !self.calls.owns(&event) => event,
                event => match self.on_call_transaction(event) {
                    Some(event) => return Input::Call(event),
                    None => continue,
                },
            };
            let event = match event {
                sip::Event::Request(incoming)
                    if node.is_some_and(|it| it.is_in_a_call(&incoming.request)) =>
                {
                    return Input::Call(self.on_call_request(incoming));
                }
                sip::Event::Request(incoming) => {
                    match self.on_request(incoming, users, node, callers) {
                        Some(Admitted::Call(event)) => return Input::Call(event),
                        Some(Admitted::Other(event)) => Some(event),
                        None => None,
                    }
                }
                sip::Event::Refused(refused) => {
                    let (incoming, response) = &*refused;
                    let subject = Subject::claimed(incoming, &self.names, users);
                    subject.unread(&self.failures, incoming, response);
                    None
                }
                sip::Event::Response { id, response, .. } => self.on_response(id, &response),
                sip::Event::Failed { id, failure } => self.on_failure(id, &failure),
                sip::Event::Cancelled(transaction) => self.on_cancelled(transaction),
                sip::Event::Closed(flow) => {
                    self.connections.on_closed(flow);
                    None
                }
                _ => None,
            };
            if let Some(Event::Register(request)) = &event {
                self.connections.on_register(request);
            }
            if let Some(event) = event {
                return Input::Node(sipinx_mappings::Event::Sip(event));
            }
        }
    }

    /// Never blocks.
    pub fn perform(&mut self, effect: Effect) {
        match effect {
            Effect::Answer(answer) => {
                if let Some((transaction, incoming, subject)) = self.open.remove(&answer.id) {
                    self.cancellable.remove(&transaction);
                    let response = answer::write(&answer, &incoming, &self.stack);
                    subject.answered(&self.failures, &incoming, &response);
                    self.stack.respond(transaction, response);
                }
            }
            Effect::Request(request) => self.send(*request),
        }
    }

    /// The protocol logic has gone: 503 to what it has not answered, and no more of its requests.
    pub fn end_term(&mut self) {
        for (_, (transaction, incoming, subject)) in self.open.drain() {
            let response = answer::unavailable(&incoming.request, NOT_IN_SERVICE);
            subject.refused(&self.failures, &incoming, &response, Cause::Overload);
            self.stack.respond(transaction, response);
        }
        self.cancellable.clear();
        match self.calls.is_idle() {
            true => self.stack.abandon_all(),
            false => self.sent.keys().for_each(|id| self.stack.abandon(*id)),
        }
        self.sent.clear();
    }

    /// While the disk is behind, requests that would write to it get 503, with this cause.
    pub fn shed_load(&mut self, cause: Option<&'static str>) {
        self.shedding = cause;
    }

    fn on_request(
        &mut self,
        incoming: Incoming,
        users: Option<&Users>,
        node: Option<&Node>,
        callers: Option<&Users>,
    ) -> Option<Admitted> {
        let request = &incoming.request;
        let (emergency, is_bridged) = (self.emergency_number(request), self.is_bridged(request));
        let must_redirect = users.is_none() || !is_bridged;
        let needs_no_disk = is_bridged || emergency.is_some();
        let known = users.or(callers.filter(|_| emergency.is_some()));
        let is_served = is_for_the_logic(request) && (needs_no_disk || self.shedding.is_none());
        let Some(users) = known.filter(|_| is_served) else {
            self.turn_away(&incoming, users);
            return None;
        };
        let sender = match self.admission.admit(&incoming, users, &self.names) {
            Ok(sender) => sender,
            Err(denied) => {
                // Half of all requests are a phone's first try, which only fetches a challenge.
                let is_first_try = matches!(denied.refusal, Some(Refusal::Absent))
                    && !matches!(request.method(), Method::Notify | Method::Publish);
                if !is_first_try && !self.stack.has_replied(&incoming, denied.response.status()) {
                    let subject = Subject::claimed(&incoming, &self.names, Some(users));
                    subject.denied(&self.failures, &incoming, &denied, users);
                }
                self.stack.reply(&incoming, denied.response);
                return None;
            }
        };

        if let (Some(number), true) = (emergency, must_redirect) {
            let desk = if let Sender::User { user, .. } = sender { Some(user) } else { None };
            let response = self.calls.redirect_emergency(&incoming, number, desk, node);
            let transaction = self.stack.begin(&incoming);
            self.stack.respond(transaction, response);
            return None;
        }

        let subject = Subject::admitted(&incoming, sender, &self.names, users);
        let transaction = self.stack.begin(&incoming);
        self.last_id += 1;
        let id = RequestId(self.last_id);
        let refuse = |(status, why): read::Fault| {
            answer::write(&Answer::refusal(id, status.into(), why), &incoming, &self.stack)
        };
        let (refusal, cause) = if let Some(refusal) =
            answer::check_extensions(request).filter(|_| emergency.is_none())
        {
            (refusal, None)
        } else if let Some((cause, fault)) =
            read::misdirection(&incoming, sender, &self.names).filter(|_| emergency.is_none())
        {
            (refuse(fault), Some(cause))
        } else {
            match read::event(id, &incoming, sender, &self.names) {
                Err(fault) => (refuse(fault), None),
                Ok(event) => {
                    if let Some(event) = self.bridge(&event, transaction, &incoming) {
                        return Some(Admitted::Call(event));
                    }
                    if let Event::Invite(invite) = &event
                        && let Caller::Phone(user) = invite.caller
                    {
                        self.cancellable.insert(transaction, Event::Cancelled { id, user });
                    }
                    self.open.insert(id, (transaction, incoming, subject));
                    return Some(Admitted::Other(event));
                }
            }
        };
        match cause {
            Some(cause) => subject.refused(&self.failures, &incoming, &refusal, cause),
            None => subject.answered(&self.failures, &incoming, &refusal),
        }
        self.stack.respond(transaction, refusal);
        None
    }

    /// Answers a request that is not for the protocol logic, or that it cannot take now.
    fn turn_away(&mut self, incoming: &Incoming, users: Option<&Users>) {
        let request = &incoming.request;
        let response = match users {
            None => answer::unavailable(request, NOT_IN_SERVICE),
            Some(_) if !is_for_the_logic(request) => answer::without_state(request),
            Some(_) => answer::unavailable(request, self.shedding.unwrap_or(NOT_IN_SERVICE)),
        };
        if !response.status().is_success() && !self.stack.has_replied(incoming, response.status()) {
            let cause = match response.status() {
                _ if is_for_the_logic(request) => Cause::Overload,
                // QSIG that was meant for a link.
                StatusCode::UNSUPPORTED_MEDIA_TYPE => Cause::IndicationRefused,
                _ => Cause::NotServed,
            };
            let subject = Subject::claimed(incoming, &self.names, users);
            subject.refused(&self.failures, incoming, &response, cause);
        }
        self.stack.reply(incoming, response);
    }

    fn on_cancelled(&mut self, transaction: ServerId) -> Option<Event> {
        let event = self.cancellable.remove(&transaction)?;
        if let Event::Cancelled { id, .. } = &event {
            self.open.remove(id);
        }
        Some(event)
    }
}

fn is_for_the_logic(request: &sip::Request) -> bool {
    match request.method() {
        Method::Register => true,
        Method::Subscribe | Method::Notify | Method::Publish => {
            !answer::is_for_another_event(request)
        }
        // One within a call's dialog has been taken already.
        Method::Invite => request.to().tag().is_none() && !tunnels_signalling(request),
        _ => false,
    }
}
