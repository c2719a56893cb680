//! The `sip` link: QSIG tunnelled in SIP (ECMA-355), on a SIP stack of its own.
//!
//! SIP has no standing connection, so the link is up while the peer answers OPTIONS, or sends
//! requests itself. A link that only listens takes for its peer whoever it last admitted.

mod body;
mod connection;
mod connections;
mod dialog;
mod session;

use std::collections::HashMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use ipnet::IpNet;
use sipinx_codec::q931::MessageType;
use sipinx_config::{Carrier, Flavour, Tunnel};
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::back_off;
use super::port::{Outgoing, Port};
use super::protocol::{Output, Report};
use super::security::Security;
use super::watchdog::Watchdog;
use super::{Task, resolve};
use crate::sip::{
    ClientId, Event, Failure, Incoming, Method, Options, Response, ResponseExt, Stack, StatusCode,
    Target, Transport,
};
use crate::trace::Tap;
pub use body::tunnels_signalling;
use body::{ACCEPTED, Body};
use connection::{Context, Transaction};
use connections::Connections;

const ALLOWED: &str = "INVITE, ACK, CANCEL, BYE, INFO, OPTIONS, PRACK, UPDATE";
/// Reliable provisional responses (RFC 3262): the one extension that the link has.
const RELIABLE: &str = "100rel";
/// What a link says, once, when its peer's order of messages is not its own.
pub const CISCO_ORDER: &str = "the peer answers in Cisco's order: set `tunnel = \"cisco\"`";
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

/// Why a request is refused. The cause goes in its Warning header, and in the log.
struct Refusal {
    status: StatusCode,
    cause: String,
}

impl Refusal {
    fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        Self { status, cause: cause.into() }
    }

    fn no_dialog() -> Self {
        Self::new(StatusCode::CALL_DOES_NOT_EXIST, "there is no such dialog")
    }
}

struct SipLink {
    tunnel: Tunnel,
    security: watch::Receiver<Security>,
    stack: Stack,
    connections: Connections,
    owners: HashMap<Transaction, String>,
    /// Whether [`CISCO_ORDER`] has been said.
    has_named_order: bool,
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
        connections: Connections::new(domain),
        owners: HashMap::new(),
        has_named_order: false,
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
                message = port.outgoing_with_media(true) => match message {
                    Ok(Outgoing::Message(message)) => self.send(&message),
                    Ok(Outgoing::Media(reference, media)) => {
                        let (connections, mut cx) = self.parts();
                        connections.send_media(reference, media, &mut cx);
                    }
                    Err(error) => self.go_down(error.to_string()),
                },
                event = self.stack.next() => self.on_event(event),
            }
            let peer = self.peer.as_ref().map_or(local(&self.tunnel), |peer| peer.address);
            port.report(&mut self.out.reports, peer).await;
        }
    }

    /// The connections, and what they may use of the rest.
    fn parts(&mut self) -> (&mut Connections, Context<'_>) {
        let Self { tunnel, stack, out, owners, connections, .. } = self;
        (connections, Context { tunnel, stack, out, owners })
    }

    fn send(&mut self, message: &[u8]) {
        let Self { tunnel, stack, out, owners, peer: Some(peer), .. } = self else { return };
        self.watchdog.sent(message, Instant::now());
        self.connections.send(message, peer, &mut Context { tunnel, stack, out, owners });
    }

    async fn on_tick(&mut self, now: Instant) {
        let (connections, mut cx) = self.parts();
        connections.sweep(now, &mut cx);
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
        let options = self.connections.new_dialog("", "", peer).request(Method::Options);
        let id = self.stack.request(options.with("Accept", ACCEPTED), peer.target);
        self.probe.replace(id).inspect(|earlier| self.stack.abandon(*earlier));
    }

    fn on_event(&mut self, event: Event) {
        match &event {
            Event::Request(incoming) => self.on_request(incoming),
            Event::Response { id, response, .. } if self.probe == Some(*id) => {
                self.on_probe_answered(response);
            }
            Event::Response { response, .. } => {
                self.watchdog.heard(Instant::now());
                self.check_order(response);
            }
            Event::Failed { id, failure } if self.probe == Some(*id) => {
                self.probe = None;
                if *failure != Failure::Timeout {
                    self.go_down(format!("cannot reach the peer: {failure}"));
                }
            }
            // Dialogs outlive a connection, if a new one can be made.
            Event::Closed(flow) => {
                let was_ours = self.peer.as_ref().is_some_and(|peer| peer.address == flow.remote);
                if was_ours && self.retry_at.is_none() && self.watchdog.may_probe() {
                    self.send_probe();
                }
            }
            _ => {}
        }
        let (connections, mut cx) = self.parts();
        connections.on_event(&event, &mut cx);
    }

    fn on_probe_answered(&mut self, response: &Response) {
        if !response.is_final() {
            return;
        }
        self.probe = None;
        self.watchdog.probe_answered();
        // Any other answer, even a challenge or a refusal, comes from a peer in service.
        match response.status() {
            status @ (StatusCode::REQUEST_TIMEOUT | StatusCode::SERVICE_UNAVAILABLE) => {
                self.go_down(format!("OPTIONS is answered {status}"));
            }
            _ => self.hear(),
        }
    }

    /// ECMA-355 puts no QSIG in a provisional response, and no CONNECT in a 200.
    fn check_order(&mut self, response: &Response) {
        if self.tunnel.flavour == Flavour::Ecma355
            && !self.has_named_order
            && response.method() == Method::Invite
            && let Ok((header, _)) = Body::of(response).message()
            && (!response.is_final() || header.message_type == MessageType::Connect.code())
        {
            self.has_named_order = true;
            self.out.report(Report::Ignored(CISCO_ORDER.into()));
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
        let unsupported = request.values("Require").filter(|it| !it.eq_ignore_ascii_case(RELIABLE));
        let unsupported = unsupported.collect::<Vec<_>>().join(", ");
        let (connections, mut cx) = self.parts();
        let outcome = match request.method() {
            _ if !unsupported.is_empty() => Err(Refusal::new(
                StatusCode::BAD_EXTENSION,
                format!("it requires {unsupported:.60}, and the link has only {RELIABLE}"),
            )),
            Method::Options => {
                cx.stack.respond(id, capabilities(Response::to(request, StatusCode::OK)));
                Ok(())
            }
            Method::Invite if opens => connections.open(incoming, id, &mut cx),
            Method::Invite | Method::Info | Method::Bye | Method::Prack | Method::Update => {
                connections.within_dialog(incoming, id, &mut cx)
            }
            _ => Err(Refusal::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this address serves a QSIG tunnel, not phones",
            )),
        };
        let Err(Refusal { status, cause }) = outcome else { return };
        let mut refusal = capabilities(Response::to(request, status)).with_warning(&cause);
        match status {
            StatusCode::BAD_EXTENSION => refusal.add("Unsupported", unsupported),
            // RFC 3261, 14.2.
            StatusCode::SERVER_INTERNAL_ERROR => refusal.add("Retry-After", fastrand::u32(0..=10)),
            _ => {}
        }
        self.stack.respond(id, refusal);
        // Requests that cross a BYE, or one of our own, are an everyday matter.
        if !matches!(status, StatusCode::CALL_DOES_NOT_EXIST | StatusCode::REQUEST_PENDING) {
            let cause = cause.replace(char::is_control, " ");
            self.out.report(Report::Ignored(format!("refused a request with {status}: {cause}")));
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
        self.owners.clear();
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
    response.with("Allow", ALLOWED).with("Accept", ACCEPTED).with("Supported", RELIABLE)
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
