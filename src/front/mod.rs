//! Where SIP meets the protocol logic: admission, and translation both ways.
//!
//! An [`Endpoint`] turns each admitted request into a `sip::Event`, and each `sip::Effect` into a
//! message. What needs no stored state it answers itself. A stranger is answered statelessly.

mod admission;
mod answer;
mod names;
mod read;
mod reginfo;
mod request;
#[cfg(test)]
mod tests;
mod voicemail;

use std::net::SocketAddr;

use foldhash::{HashMap, HashMapExt};
use sipinx_config::Config;
use sipinx_mappings::Users;
use sipinx_mappings::sip::{Answer, Caller, Effect, Event, RequestId, Transport};

use self::admission::Admission;
use self::names::Names;
use self::request::Sent;
use crate::sip::{self, ClientId, Incoming, Method, Response, ServerId, Stack, StatusCode};
use crate::trace::Tap;

const NOT_IN_SERVICE: &str = "this gateway is not in service";

/// The gateway's SIP side.
pub struct Endpoint {
    stack: Stack,
    admission: Admission,
    names: Names,
    last_id: u64,
    /// Admitted requests that wait for their answer.
    open: HashMap<RequestId, (ServerId, Incoming)>,
    /// For each open INVITE of a phone, what to report if it is cancelled.
    cancellable: HashMap<ServerId, Event>,
    sent: HashMap<ClientId, Sent>,
    shedding: bool,
}

impl Endpoint {
    pub async fn bind(config: &Config, tap: Tap) -> anyhow::Result<Endpoint> {
        Ok(Self {
            stack: Stack::bind(sip::Options::from_config(&config.sip)?, tap)?,
            admission: Admission::new(config),
            names: Names::new(config),
            last_id: 0,
            open: HashMap::new(),
            cancellable: HashMap::new(),
            sent: HashMap::new(),
            shedding: false,
        })
    }

    /// After an error, nothing has changed.
    pub fn reload(&mut self, config: &Config) -> anyhow::Result<()> {
        self.stack.reload(sip::Options::from_config(&config.sip)?)?;
        self.admission.reconfigure(config);
        self.names = Names::new(config);
        Ok(())
    }

    /// The addresses listened on, with the ports that the system chose.
    pub fn local_addresses(&self) -> Vec<(Transport, SocketAddr)> {
        self.stack.local_addresses()
    }

    /// Cancel-safe. Without `users` the gateway is out of service, and every request gets 503.
    pub async fn next(&mut self, users: Option<&Users>) -> Event {
        loop {
            let event = match self.stack.next().await {
                sip::Event::Request(incoming) => self.on_request(incoming, users),
                sip::Event::Response { id, response, .. } => self.on_response(id, &response),
                sip::Event::Failed { id, failure } => self.on_failure(id, &failure),
                sip::Event::Cancelled(transaction) => self.on_cancelled(transaction),
                _ => None,
            };
            if let Some(event) = event {
                return event;
            }
        }
    }

    /// Never blocks.
    pub fn perform(&mut self, effect: Effect) {
        match effect {
            Effect::Answer(answer) => {
                if let Some((transaction, incoming)) = self.open.remove(&answer.id) {
                    self.cancellable.remove(&transaction);
                    let response = answer::write(&answer, &incoming, &self.stack);
                    self.stack.respond(transaction, response);
                }
            }
            Effect::Request(request) => self.send(*request),
        }
    }

    /// The protocol logic has gone: 503 to what it has not answered, and no more of its requests.
    pub fn end_term(&mut self) {
        for (_, (transaction, incoming)) in self.open.drain() {
            self.stack.respond(transaction, answer::unavailable(&incoming.request, NOT_IN_SERVICE));
        }
        self.cancellable.clear();
        self.sent.clear();
        self.stack.abandon_all();
    }

    /// While the disk is behind, requests that would write to it get 503.
    pub fn shed_load(&mut self, on: bool) {
        self.shedding = on;
    }

    fn on_request(&mut self, incoming: Incoming, users: Option<&Users>) -> Option<Event> {
        let request = &incoming.request;
        let admitted = match users {
            None => Err(answer::unavailable(request, NOT_IN_SERVICE)),
            Some(_) if !is_for_the_logic(request) => Err(answer::without_state(request)),
            Some(_) if self.shedding => {
                Err(answer::unavailable(request, "the gateway is overloaded"))
            }
            Some(users) => self.admission.admit(&incoming, users, &self.names),
        };
        let sender = match admitted {
            Ok(sender) => sender,
            Err(response) => {
                self.stack.reply(&incoming, response);
                return None;
            }
        };

        let transaction = self.stack.begin(&incoming);
        self.last_id += 1;
        let id = RequestId(self.last_id);
        let read = match answer::check_extensions(request) {
            Some(refusal) => Err(refusal),
            None => read::event(id, &incoming, sender, &self.names)
                .map_err(|refusal| refuse(&refusal, &incoming, &self.stack)),
        };
        match read {
            Ok(event) => {
                if let Event::Invite(invite) = &event
                    && let Caller::Phone(user) = invite.caller
                {
                    self.cancellable.insert(transaction, Event::Cancelled { id, user });
                }
                self.open.insert(id, (transaction, incoming));
                Some(event)
            }
            Err(refusal) => {
                self.stack.respond(transaction, refusal);
                None
            }
        }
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
        Method::Register | Method::Subscribe | Method::Notify | Method::Publish => true,
        // We never accept a call, so there is none to change.
        Method::Invite => request.to().tag().is_none(),
        _ => false,
    }
}

fn refuse(refusal: &Answer, incoming: &Incoming, stack: &Stack) -> Response {
    let (method, peer) = (incoming.request.method_name(), incoming.source);
    let cause = refusal.warning.as_deref().unwrap_or_default();
    // Phones ask for presence and the like all day long.
    if StatusCode::BAD_EVENT == refusal.status {
        tracing::debug!(%peer, method, status = refusal.status, cause, "refused a request");
    } else {
        tracing::info!(%peer, method, status = refusal.status, cause, "refused a request");
    }
    answer::write(refusal, incoming, stack)
}
