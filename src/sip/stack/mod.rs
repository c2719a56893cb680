//! Joins transports and transactions, and answers what no user of the stack need see.

mod replies;
mod sending;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;

use self::replies::Replies;
use self::sending::Plan;
pub use self::sending::Target;
use super::locate::{Hop, LazyLocator};
use super::transaction::{Clients, Servers, Wire};
use super::transport::{Arrival, Transports, is_stream};
use super::{
    ClientId, Event, Flow, Malformed, Method, Options, Parsed, Problem, Request, Response,
    ServerId, Transport, parse,
};
use crate::sip::{ResponseExt, StatusCode};
use crate::timer::Timer;
use crate::trace::Tap;

/// A datagram's source may be forged, so an unauthenticated one gets at most this many times its
/// size back.
const AMPLIFICATION: usize = 3;
/// Bad input is logged this many times a second at most, so that it cannot fill the disk.
const COMPLAINTS_A_SECOND: u32 = 20;

/// A request, and the way that it came.
#[derive(Debug, Clone)]
pub struct Incoming {
    pub request: Request,
    /// Its `remote` is where the sender listens: the source, unless Via rightly says otherwise.
    pub flow: Flow,
    /// Where it came from.
    pub source: SocketAddr,
    /// Octets on the wire.
    size: usize,
    /// That of its transaction, should it get one.
    id: ServerId,
}

impl Incoming {
    /// Notes the source in the request's Via (RFC 3261 section 18.2.1).
    pub fn new(mut request: Request, mut flow: Flow, size: usize) -> Incoming {
        let source = flow.remote;
        let reply_address = request.note_source(source);
        if !is_stream(flow.transport) {
            flow.remote = reply_address;
        }
        let id = ServerId::of(&request, request.method(), &flow);
        Incoming { request, flow, source, size, id }
    }
}

/// Sockets and transactions. Nothing is read, and no timer runs, unless [`Stack::next`] is awaited;
/// no other method waits. Dropping it closes everything.
pub struct Stack {
    transports: Transports,
    servers: Servers,
    clients: Clients,
    events: VecDeque<Event>,
    /// Requests of ours that are being resolved, or have another address to try.
    plans: HashMap<ClientId, Plan>,
    locator: LazyLocator,
    lookups: JoinSet<(ClientId, anyhow::Result<Vec<Hop>>)>,
    replies: Replies,
    tap: Tap,
    timer: Timer,
    /// The start of the current second, and the complaints in it.
    complaints: (Instant, u32),
    reports_refusals: bool,
}

impl Stack {
    /// Must be called inside a tokio runtime.
    pub fn bind(options: Options, tap: Tap) -> anyhow::Result<Stack> {
        Ok(Stack {
            locator: LazyLocator::new(&options.name_servers),
            transports: Transports::bind(options, tap.clone())?,
            servers: Servers::default(),
            clients: Clients::default(),
            events: VecDeque::new(),
            plans: HashMap::new(),
            replies: Replies::default(),
            tap,
            lookups: JoinSet::new(),
            timer: Timer::new(),
            complaints: (Instant::now(), 0),
            reports_refusals: false,
        })
    }

    /// Asks for [`Event::Refused`].
    pub fn reporting_refusals(self) -> Self {
        Self { reports_refusals: true, ..self }
    }

    /// Keeps every connection and transaction. After an error, nothing has changed.
    pub fn reload(&mut self, options: Options) -> anyhow::Result<()> {
        let locator = LazyLocator::new(&options.name_servers);
        self.transports.reload(options)?;
        self.locator = locator;
        Ok(())
    }

    /// The addresses listened on, with the ports that the system chose.
    pub fn local_addresses(&self) -> Vec<(Transport, SocketAddr)> {
        self.transports.local_addresses()
    }

    /// Our address, as the far end of this flow sees it.
    pub fn local_ip(&self, flow: &Flow) -> IpAddr {
        self.transports.sent_by(flow).parse().unwrap_or(flow.local).ip()
    }

    /// A Contact value that leads the far end of this flow back to us.
    pub fn contact(&self, flow: &Flow) -> String {
        let sent_by = self.transports.sent_by(flow);
        match flow.transport {
            Transport::Udp => format!("<sip:{sent_by}>"),
            other => format!("<sip:{sent_by};transport={other}>"),
        }
    }

    /// Our Contact in the dialog that `request` makes or continues, be it ours or the peer's. It is
    /// `sips` if the request is addressed so (sections 8.1.1.8 and 12.1.1).
    pub fn contact_in(&self, request: &Request, flow: &Flow) -> String {
        let mut nearest = request.addresses("Record-Route").chain(request.addresses("Route"));
        let nearest = nearest.next().or_else(|| request.contacts().next());
        // Our NOTIFY's From is the URI that was subscribed to.
        let dialog = (request.method() == Method::Notify).then(|| request.from());
        match request.uri().is_secure()
            || nearest.iter().chain(&dialog).any(|it| it.uri.is_secure())
        {
            true => format!("<sips:{}>", self.transports.sent_by(flow)),
            false => self.contact(flow),
        }
    }

    /// Cancel-safe. A request must be given to `begin` or `reply` before this is called again, or
    /// its retransmission will look new.
    pub async fn next(&mut self) -> Event {
        loop {
            if let Some(event) = self.events.pop_front() {
                return event;
            }
            let wake = self.servers.next_wake().into_iter().chain(self.clients.next_wake()).min();
            tokio::select! {
                biased;
                () = self.timer.by(wake) => self.on_timer(),
                Some(Ok((id, hops))) = self.lookups.join_next() => self.on_located(id, hops),
                arrival = self.transports.next() => self.on_arrival(arrival),
            }
        }
    }

    /// Answers once and keeps nothing (section 8.2.7): the way to answer an unauthenticated peer.
    pub fn reply(&mut self, incoming: &Incoming, response: Response) {
        let Incoming { flow, size, .. } = incoming;
        let octets = response.to_bytes();
        if is_stream(flow.transport) || octets.len() <= size.saturating_mul(AMPLIFICATION) {
            self.transports.send(flow, &octets);
            if self.replies.insert(incoming, response.status()) {
                self.tap.sip_answered(response.status().as_u16());
            }
        } else {
            tracing::debug!(peer = %flow.remote, size, "a request is too small for its answer");
        }
    }

    /// Whether the request is a retransmission of one that had a [`Stack::reply`] with this status.
    pub fn has_replied(&self, incoming: &Incoming, status: StatusCode) -> bool {
        self.replies.contains(incoming, status)
    }

    /// Opens a transaction for an admitted request, to be answered with `respond`.
    pub fn begin(&mut self, incoming: &Incoming) -> ServerId {
        self.transports.admit(&incoming.flow);
        self.servers.begin(incoming.id, &incoming.request, incoming.flow, Instant::now());
        incoming.id
    }

    /// The reliable provisional response to this INVITE has had its PRACK (RFC 3262 section 3).
    pub fn on_prack(&mut self, invite: ServerId) {
        self.servers.on_prack(invite);
    }

    /// Answers, and answers again as often as the transaction needs. A provisional response with an
    /// RSeq is repeated until [`Stack::on_prack`].
    pub fn respond(&mut self, id: ServerId, response: Response) {
        self.tap.sip_answered(response.status().as_u16());
        self.servers.respond(id, &response, Instant::now(), &mut self.transports);
    }

    fn on_timer(&mut self) {
        let now = Instant::now();
        self.events.extend(self.servers.wake(now, &mut self.transports));
        for event in self.clients.wake(now, &mut self.transports) {
            self.on_outcome(event);
        }
    }

    fn on_arrival(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Message { flow, octets } => match parse(&octets) {
                Ok(Parsed::Request(request)) => {
                    self.on_request(self.incoming(request, flow, octets.len()));
                }
                Ok(Parsed::Response(response)) => {
                    let (now, wire) = (Instant::now(), &mut self.transports);
                    if let Some(event) = self.clients.on_response(response, flow, now, wire) {
                        self.on_outcome(event);
                    }
                }
                Err(Malformed { problem, request, .. }) => {
                    let is_sip = request.is_some() || octets.starts_with(b"SIP/");
                    self.refuse(request.map(|it| *it), flow, octets.len(), &problem);
                    if !is_sip {
                        self.transports.close(&flow, &problem);
                    }
                }
            },
            Arrival::Unframed { flow, octets, problem } => {
                let request = match parse(&octets) {
                    Ok(Parsed::Request(request)) => Some(request),
                    Ok(Parsed::Response(_)) => None,
                    Err(malformed) => malformed.request.map(|it| *it),
                };
                self.refuse(request, flow, octets.len(), &problem);
                self.transports.close(&flow, &problem);
            }
            Arrival::Closed { flow, cause } => {
                tracing::debug!(peer = %flow.remote, cause, "a SIP connection ended");
                for event in self.clients.on_closed(&flow, &cause) {
                    self.on_outcome(event);
                }
                self.events.push_back(Event::Closed(flow));
            }
            Arrival::Fault { flow, cause } => {
                self.complain(&flow, "dropped a SIP connection", cause);
            }
        }
    }

    fn incoming(&self, request: Request, flow: Flow, size: usize) -> Incoming {
        let mut incoming = Incoming::new(request, flow, size);
        self.transports.options().via_port.apply(&mut incoming);
        incoming
    }

    fn on_request(&mut self, incoming: Incoming) {
        let Incoming { request, flow, .. } = &incoming;
        let refusal = |status, cause| Response::to(request, status).with_warning(cause);
        match request.method() {
            Method::Ack => self.events.extend(self.servers.on_ack(request, flow, Instant::now())),
            Method::Cancel => match self.servers.cancelled_by(request, flow) {
                Some(invite) => {
                    self.reply(&incoming, Response::to(request, StatusCode::OK));
                    let (now, wire) = (Instant::now(), &mut self.transports);
                    self.events.extend(self.servers.terminate(invite, now, wire));
                }
                None => self.reply(
                    &incoming,
                    refusal(StatusCode::CALL_DOES_NOT_EXIST, "there is no such INVITE to cancel"),
                ),
            },
            _ if !request.has_standard_method() => {
                self.reply(
                    &incoming,
                    refusal(StatusCode::NOT_IMPLEMENTED, "the method is unknown"),
                );
            }
            _ if self.servers.absorb(incoming.id, flow, &mut self.transports) => {}
            _ if self.servers.is_full() => {
                let response =
                    refusal(StatusCode::SERVICE_UNAVAILABLE, "too many requests are under way");
                self.turn_away(incoming, response.with("Retry-After", fastrand::u32(5..60)));
            }
            _ => self.events.push_back(Event::Request(incoming)),
        }
    }

    fn refuse(&mut self, request: Option<Request>, flow: Flow, size: usize, problem: &Problem) {
        self.complain(&flow, "refused a malformed SIP message", problem);
        if let Some(request) = request.filter(|request| request.method() != Method::Ack) {
            let incoming = self.incoming(request, flow, size);
            let response = Response::to(&incoming.request, problem.status());
            self.turn_away(incoming, response.with_warning(problem));
        }
    }

    fn turn_away(&mut self, incoming: Incoming, response: Response) {
        let is_new = !self.has_replied(&incoming, response.status());
        self.reply(&incoming, response.clone());
        if self.reports_refusals && is_new {
            self.events.push_back(Event::Refused(Box::new((incoming, response))));
        }
    }

    fn complain(&mut self, flow: &Flow, what: &str, cause: impl Display) {
        let (since, count) = &mut self.complaints;
        if since.elapsed() >= Duration::from_secs(1) {
            (*since, *count) = (Instant::now(), 0);
        }
        if *count < COMPLAINTS_A_SECOND {
            *count += 1;
            let transport = flow.transport.as_str();
            tracing::warn!(peer = %flow.remote, transport, %cause, "{what}");
        }
    }
}
