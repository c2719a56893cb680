//! The `sip` link: QSIG tunnelled in SIP (ECMA-355), on a SIP stack of its own.
//!
//! SIP has no standing connection, so the link is up while the peer answers OPTIONS, or sends
//! requests itself. A link that only listens takes for its peer whoever it last admitted.

mod body;
mod connection;
mod connections;
mod dialog;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use ipnet::IpNet;
use sipinx_config::{Carrier, Tunnel};
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::back_off;
use super::port::Port;
use super::protocol::{Output, Report};
use super::security::Security;
use super::watchdog::Watchdog;
use super::{Task, resolve};
use crate::sip::{
    ClientId, Event, Failure, Incoming, Method, Options, Response, ResponseExt, Stack, StatusCode,
    Target, Transport,
};
use crate::trace::Tap;
use body::ACCEPTED;
use connections::{Connections, Refusal};

const ALLOWED: &str = "INVITE, ACK, CANCEL, BYE, INFO, OPTIONS";
/// How often timers are looked at.
const TICK: Duration = Duration::from_millis(500);
/// While the link is down, how long each OPTIONS is given before the next.
const RETRY: Duration = Duration::from_secs(4);

/// Where new dialogs go.
#[derive(Clone)]
struct Peer {
    address: SocketAddr,
    /// For the URIs of requests.
    host: String,
    target: Target,
}

struct SipLink {
    tunnel: Tunnel,
    security: watch::Receiver<Security>,
    stack: Stack,
    connections: Connections,
    peer: Option<Peer>,
    /// When to try the peer again. None while the link is up.
    retry_at: Option<Instant>,
    /// Outages with no sign of life between them.
    failures: u32,
    /// Our latest OPTIONS.
    probe: Option<ClientId>,
    watchdog: Watchdog,
    out: Output,
}

pub(super) fn open(
    tunnel: &Tunnel,
    domain: &str,
    security: watch::Receiver<Security>,
    port: Port,
) -> Result<Task> {
    // A trace shows the QSIG messages themselves, where it can mask a PIN. It could not in a body.
    let stack = Stack::bind(options(tunnel, &security.borrow(), None), Tap::default())?;
    let now = Instant::now();
    let link = SipLink {
        tunnel: tunnel.clone(),
        security,
        stack,
        connections: Connections::new(domain, tunnel.sdp),
        peer: None,
        retry_at: Some(now),
        failures: 0,
        probe: None,
        watchdog: Watchdog::new(tunnel.keep_alive, now),
        out: Output::default(),
    };
    Ok(Box::pin(link.run(port)))
}

impl SipLink {
    async fn run(mut self, mut port: Port) {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Ok(()) = self.security.changed() => self.reconfigure(),
                _ = ticks.tick() => self.on_tick(Instant::now()).await,
                message = port.outgoing(true) => match (message, &self.peer) {
                    (Ok(message), Some(peer)) => {
                        self.watchdog.sent(&message, Instant::now());
                        self.connections.send(&message, peer, &mut self.stack, &mut self.out);
                    }
                    (Ok(_), None) => {}
                    (Err(error), _) => self.go_down(error.to_string()),
                },
                event = self.stack.next() => self.on_event(event),
            }
            let peer = self.peer.as_ref().map_or(local(&self.tunnel), |peer| peer.address);
            port.report(&mut self.out.reports, peer).await;
        }
    }

    async fn on_tick(&mut self, now: Instant) {
        self.connections.sweep(now, &mut self.stack, &mut self.out);
        match self.retry_at {
            Some(at) if at <= now => self.try_peer().await,
            Some(_) => {}
            None => match self.watchdog.wake(now) {
                Ok(true) => self.send_probe(),
                Ok(false) => {}
                Err(silence) => self.go_down(silence.to_string()),
            },
        }
    }

    async fn try_peer(&mut self) {
        if self.probe.is_some() {
            self.out.report(Report::Down("the peer does not answer OPTIONS".into()));
        }
        self.retry_at = Some(Instant::now() + RETRY);
        if let Some(far_end) = &self.tunnel.connect {
            match resolve(far_end, local(&self.tunnel)).await {
                Ok(address) => {
                    let target = Target::Address(transport(&self.tunnel), address);
                    self.peer = Some(Peer { address, host: far_end.to_string(), target });
                    self.reconfigure();
                }
                Err(error) => return self.out.report(Report::Down(format!("{error:#}"))),
            }
        }
        if self.watchdog.may_probe() {
            self.send_probe();
        } else if self.tunnel.connect.is_some() {
            self.hear();
        }
    }

    fn send_probe(&mut self) {
        let Some(peer) = &self.peer else { return };
        let options =
            dialog::request(&mut self.connections.new_dialog(None, None, peer), Method::Options);
        let id = self.stack.request(options.with("Accept", ACCEPTED), peer.target);
        self.probe.replace(id).inspect(|earlier| self.stack.abandon(*earlier));
    }

    fn on_event(&mut self, event: Event) {
        let (stack, out) = (&mut self.stack, &mut self.out);
        match event {
            Event::Request(incoming) => self.on_request(&incoming),
            Event::Response { response, .. } if !response.is_final() => {}
            Event::Response { id, response, .. } if self.probe == Some(id) => {
                self.probe = None;
                self.watchdog.probe_answered();
                // Any other answer, even a refusal of OPTIONS, comes from a peer in service.
                match response.status() {
                    status @ (StatusCode::REQUEST_TIMEOUT | StatusCode::SERVICE_UNAVAILABLE) => {
                        self.go_down(format!("OPTIONS is answered {status}"))
                    }
                    _ => self.hear(),
                }
            }
            Event::Response { id, response, .. } => {
                self.watchdog.heard(Instant::now());
                self.connections.on_outcome(id, Ok(&response), stack, out);
            }
            Event::Failed { id, failure } if self.probe == Some(id) => {
                self.probe = None;
                if failure != Failure::Timeout {
                    self.go_down(format!("cannot reach the peer: {failure}"));
                }
            }
            Event::Failed { id, failure } => {
                self.connections.on_outcome(id, Err(failure.to_string()), stack, out);
            }
            Event::Acknowledged(id) => self.connections.on_ack(id, true, stack, out),
            Event::Unacknowledged(id) => self.connections.on_ack(id, false, stack, out),
            // Dialogs outlive a connection, if a new one can be made.
            Event::Closed(flow) => {
                let was_ours = self.peer.as_ref().is_some_and(|peer| peer.address == flow.remote);
                if was_ours && self.retry_at.is_none() && self.watchdog.may_probe() {
                    self.send_probe();
                }
            }
            // Every INVITE is answered at once.
            Event::Cancelled(_) => {}
        }
    }

    fn on_request(&mut self, incoming: &Incoming) {
        let Incoming { request, flow, .. } = incoming;
        self.watchdog.heard(Instant::now());
        let opens = request.to().tag().is_none();
        if opens && matches!(request.method(), Method::Invite | Method::Options) {
            if self.tunnel.connect.is_none() {
                let (address, target) = (flow.remote, Target::Flow(*flow));
                self.peer = Some(Peer { address, host: address.to_string(), target });
            }
            self.hear();
        }
        let id = self.stack.begin(incoming);
        let (stack, out) = (&mut self.stack, &mut self.out);
        let outcome: Result<(), Refusal> = match request.method() {
            _ if request.header("Require").is_some() => {
                Err((StatusCode::BAD_EXTENSION, "no SIP extension is supported"))
            }
            Method::Options => {
                stack.respond(id, capabilities(Response::to(request, StatusCode::OK)));
                Ok(())
            }
            Method::Invite if opens => self.connections.answer(incoming, id, stack, out),
            Method::Invite | Method::Info | Method::Bye => {
                self.connections.within_dialog(incoming, id, stack, out)
            }
            _ => Err((
                StatusCode::METHOD_NOT_ALLOWED,
                "this address serves a QSIG tunnel, not phones",
            )),
        };
        if let Err((status, cause)) = outcome {
            let mut refusal = capabilities(Response::to(request, status)).with_warning(cause);
            request.headers("Require").for_each(|tags| refusal.add("Unsupported", tags));
            stack.respond(id, refusal);
            // Requests that cross a BYE are an everyday matter.
            if status != StatusCode::CALL_DOES_NOT_EXIST {
                out.report(Report::Ignored(format!("refused a request with {status}: {cause}")));
            }
        }
    }

    fn hear(&mut self) {
        self.watchdog.heard(Instant::now());
        if self.peer.is_some() && self.retry_at.take().is_some() {
            self.failures = 0;
            self.out.report(Report::Up);
        }
    }

    fn go_down(&mut self, cause: String) {
        self.retry_at = Some(Instant::now() + back_off::pause(&mut self.failures));
        self.probe = None;
        self.stack.abandon_all();
        self.connections.clear();
        // The port that a connection came from leads nowhere afterwards.
        self.peer.take_if(
            |peer| matches!(peer.target, Target::Flow(flow) if flow.transport != Transport::Udp),
        );
        self.out.report(Report::Down(cause));
    }

    fn reconfigure(&mut self) {
        let far_end = self.peer.as_ref().filter(|_| self.tunnel.connect.is_some());
        let options = options(&self.tunnel, &self.security.borrow(), far_end.map(|it| it.address));
        if let Err(error) = self.stack.reload(options) {
            self.out.report(Report::Ignored(format!("{error:#}")));
        }
    }
}

fn capabilities(response: Response) -> Response {
    response.with("Allow", ALLOWED).with("Accept", ACCEPTED)
}

fn options(tunnel: &Tunnel, security: &Security, far_end: Option<SocketAddr>) -> Options {
    let listen = match (transport(tunnel), tunnel.listen) {
        // Whoever listens on UDP must listen on TCP too (RFC 3261, 18.2.1).
        (Transport::Udp, Some(address)) => {
            vec![(Transport::Udp, address), (Transport::Tcp, address)]
        }
        (Transport::Udp, None) => vec![(Transport::Udp, local(tunnel))],
        (stream, address) => address.map(|address| (stream, address)).into_iter().collect(),
    };
    let far_end = far_end.map(|address| IpNet::from(address.ip()));
    let allow = tunnel.allow.iter().copied().chain(far_end).collect();
    let (tls_client, server_name) = security.client.clone().unzip();
    Options {
        listen,
        allow: (!tunnel.allow.is_empty() || !security.checks_clients).then_some(allow),
        tls_server: security.server.clone(),
        tls_client,
        tls_peer_name: server_name.or(security.client_name.clone()),
        ..Options::default()
    }
}

fn transport(tunnel: &Tunnel) -> Transport {
    match tunnel.over {
        _ if tunnel.tls.is_some() => Transport::Tls,
        Carrier::Udp => Transport::Udp,
        Carrier::Tcp | Carrier::Sctp => Transport::Tcp,
    }
}

/// Where we speak from: `listen`, or else any port of the peer's address family.
fn local(tunnel: &Tunnel) -> SocketAddr {
    tunnel.listen.unwrap_or(match &tunnel.connect {
        Some(peer) if peer.host.parse::<Ipv6Addr>().is_ok() => (Ipv6Addr::UNSPECIFIED, 0).into(),
        _ => (Ipv4Addr::UNSPECIFIED, 0).into(),
    })
}
