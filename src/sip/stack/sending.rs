//! Requests of our own: where they go (RFC 3261 sections 8.1.2 and 18.1.1), and where they go
//! next when that fails (RFC 3263 section 4.3).

use std::collections::VecDeque;
use std::net::SocketAddr;

use tokio::time::Instant;

use super::Stack;
use crate::sip::locate::Hop;
use crate::sip::transport::{default_port, is_stream};
use crate::sip::{ClientId, Event, Failure, Flow, Method, Request, StatusCode, Transport, Uri};

/// A larger request goes by TCP, since the path's MTU is unknown (18.1.1).
const MAX_DATAGRAM: usize = 1300;
/// Names being resolved at once.
const MAX_LOOKUPS: usize = 4096;

/// Where a request is to go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Back the way that a request came, whatever the URIs say: this is what gets through NAT.
    /// If the connection has gone, a new one is tried, but only to the same host.
    Flow(Flow),
    Address(Transport, SocketAddr),
    /// To the first Route, or else the Request-URI.
    Resolve,
}

/// A request without its Via, and the hops that are left to try.
pub(super) struct Plan {
    request: Request,
    hops: VecDeque<Hop>,
    /// The first hop is the UDP one that TCP was tried in place of.
    tcp_was_tried: bool,
}

impl Stack {
    /// Sends a request, which ends in a final [`Event::Response`] or in [`Event::Failed`].
    ///
    /// Via and Max-Forwards are added here, and Contact if the method needs one and has none.
    pub fn request(&mut self, request: Request, target: Target) -> ClientId {
        let id = self.clients.new_id();
        let hop = match target {
            Target::Flow(flow) => Some(self.way_back(&flow, &next_hop(&request))),
            Target::Address(transport, remote) => Some(Hop::new(transport, remote)),
            Target::Resolve => Hop::literal(&next_hop(&request)),
        };
        let plan = Plan { request, hops: hop.into_iter().collect(), tcp_was_tried: false };
        let outcome = if self.clients.is_full() {
            Err(Failure::Overload)
        } else if plan.hops.is_empty() {
            self.locate(id, plan)
        } else {
            self.attempt(id, plan)
        };
        self.report(id, outcome);
        id
    }

    /// Acknowledges the 2xx to an INVITE, along the INVITE's flow, each time that it comes.
    pub fn acknowledge(&mut self, invite: ClientId, mut ack: Request) {
        if let Some(flow) = self.clients.flow(invite) {
            self.add_via(&mut ack, &flow);
            self.clients.acknowledge(invite, ack, &mut self.transports);
        }
    }

    /// Asks that an INVITE be given up. It still ends as any request does.
    pub fn cancel(&mut self, invite: ClientId) {
        self.cancel_with(invite, None);
    }

    /// The same, with a Reason header (RFC 3326).
    pub fn cancel_with(&mut self, invite: ClientId, reason: Option<String>) {
        if self.plans.remove(&invite).is_some() && self.clients.flow(invite).is_none() {
            self.report(invite, Err(Failure::Transport("cancelled before it was sent".into())));
        }
        self.clients.cancel(invite, reason, Instant::now(), &mut self.transports);
    }

    /// Stops sending a request. Nothing more is heard of it.
    pub fn abandon(&mut self, id: ClientId) {
        self.plans.remove(&id);
        self.clients.abandon(id);
        self.events.retain(|event| request_of(event) != Some(id));
    }

    pub fn abandon_all(&mut self) {
        self.plans.clear();
        self.clients.abandon_all();
        self.events.retain(|event| request_of(event).is_none());
    }

    pub(super) fn on_located(&mut self, id: ClientId, hops: anyhow::Result<Vec<Hop>>) {
        if let Some(plan) = self.plans.remove(&id) {
            let outcome = match hops {
                Ok(hops) => self.attempt(id, Plan { hops: hops.into(), ..plan }),
                Err(error) => Err(Failure::Transport(format!("DNS is not set up: {error}"))),
            };
            self.report(id, outcome);
        }
    }

    /// Passes on what a client transaction says, unless another hop may do better.
    pub(super) fn on_outcome(&mut self, event: Event) {
        let try_another = match &event {
            Event::Response { response, .. } => {
                response.status() == StatusCode::SERVICE_UNAVAILABLE
            }
            _ => true,
        };
        if let Some(id) = request_of(&event)
            && let Some(mut plan) = self.plans.remove(&id)
            && try_another
        {
            // A server that said 503 over TCP would say it over UDP.
            if matches!(event, Event::Response { .. }) && std::mem::take(&mut plan.tcp_was_tried) {
                plan.hops.pop_front();
            }
            self.clients.detach(id);
            if self.attempt(id, plan).is_ok() {
                return;
            }
        }
        self.events.push_back(event);
    }

    fn way_back(&self, flow: &Flow, uri: &Uri) -> Hop {
        let mut hop = Hop { local: Some(flow.local), ..Hop::new(flow.transport, flow.remote) };
        if is_stream(flow.transport) && !self.transports.is_connected(flow) {
            hop.remote.set_port(uri.port.unwrap_or(default_port(flow.transport)));
            hop.name = Some(uri.host.to_owned());
        }
        hop
    }

    fn locate(&mut self, id: ClientId, plan: Plan) -> Result<(), Failure> {
        if self.lookups.len() >= MAX_LOOKUPS {
            return Err(Failure::Overload);
        }
        let locator = self.locator.clone();
        let uri = next_hop(&plan.request).to_string();
        self.lookups.spawn(async move { (id, locator.locate(&uri).await) });
        self.plans.insert(id, plan);
        Ok(())
    }

    /// Starts a transaction at the first hop that can be sent to.
    fn attempt(&mut self, id: ClientId, mut plan: Plan) -> Result<(), Failure> {
        let mut failure = None;
        while let Some(hop) = plan.hops.pop_front() {
            let may_use_tcp = !std::mem::take(&mut plan.tcp_was_tried);
            let mut flow = match self.transports.flow_to(&hop) {
                Ok(flow) => flow,
                Err(cause) => {
                    failure = Some(Failure::Transport(cause));
                    continue;
                }
            };
            let mut request = plan.request.clone();
            self.add_contact(&mut request, &flow);
            self.add_via(&mut request, &flow);
            if may_use_tcp
                && !is_stream(flow.transport)
                && request.length_at_most() > MAX_DATAGRAM
                && request.to_bytes().len() > MAX_DATAGRAM
                && let Ok(tcp) =
                    self.transports.flow_to(&Hop { transport: Transport::Tcp, ..hop.clone() })
            {
                // Many phones take no connections, so UDP stays in reserve.
                plan.hops.push_front(hop);
                (flow, plan.tcp_was_tried) = (tcp, true);
                self.add_via(&mut request, &flow);
            }
            self.clients.start(id, request, flow, Instant::now(), &mut self.transports);
            if !plan.hops.is_empty() {
                self.plans.insert(id, plan);
            }
            return Ok(());
        }
        Err(failure.unwrap_or_else(|| Failure::Unresolved(next_hop(&plan.request).to_string())))
    }

    fn add_contact(&self, request: &mut Request, flow: &Flow) {
        let needs_one = matches!(
            request.method(),
            Method::Invite | Method::Update | Method::Subscribe | Method::Notify
        );
        if needs_one && request.header("Contact").is_none() {
            let contact = self.contact_in(request, flow);
            request.add("Contact", contact);
        }
    }

    fn add_via(&mut self, request: &mut Request, flow: &Flow) {
        if request.header("Max-Forwards").is_none() {
            request.add_first("Max-Forwards", 70);
        }
        let transport = flow.transport.as_str().to_ascii_uppercase();
        let (sent_by, branch) = (self.transports.sent_by(flow), self.clients.new_branch());
        request.remove("Via");
        request
            .add_first("Via", format_args!("SIP/2.0/{transport} {sent_by};branch={branch};rport"));
    }

    fn report(&mut self, id: ClientId, outcome: Result<(), Failure>) {
        self.events.extend(outcome.err().map(|failure| Event::Failed { id, failure }));
    }
}

fn next_hop(request: &Request) -> Uri<'_> {
    request.addresses("Route").next().map_or_else(|| request.uri(), |route| route.uri)
}

fn request_of(event: &Event) -> Option<ClientId> {
    match event {
        Event::Response { id, .. } | Event::Failed { id, .. } => Some(*id),
        _ => None,
    }
}
