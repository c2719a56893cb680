//! The transport layer (RFC 3261 section 18): UDP, TCP and TLS, over IPv4 and IPv6.
//!
//! Datagrams are read and written in the caller's task. Each connection has a task of its own.

mod connection;
mod datagram;
mod framing;
mod outbox;
mod pool;
mod stun;
mod triage;

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::{Context as _, ensure};
use socket2::{Domain, SockRef, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Sleep, sleep};

use self::connection::Origin;
use self::datagram::Datagrams;
use self::pool::Pool;
use super::locate::Hop;
use super::transaction::Wire;
use super::{Flow, Options, Problem, Transport};
use crate::tls;
use crate::trace::{Direction, Tap};

const ACCEPT_BACKLOG: i32 = 1024;
/// Accepting fails when descriptors run out, and would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) enum Arrival {
    Message {
        flow: Flow,
        octets: Vec<u8>,
    },
    /// The start of something that cannot be taken. A stream cannot be followed after it.
    Unframed {
        flow: Flow,
        octets: Vec<u8>,
        problem: Problem,
    },
    Closed {
        flow: Flow,
        cause: String,
    },
    /// A connection is turned away or given up, for a cause that an operator should see.
    Fault {
        flow: Flow,
        cause: String,
    },
}

impl Arrival {
    fn flow(&self) -> &Flow {
        match self {
            Arrival::Message { flow, .. }
            | Arrival::Unframed { flow, .. }
            | Arrival::Closed { flow, .. }
            | Arrival::Fault { flow, .. } => flow,
        }
    }
}

struct Listener {
    transport: Transport,
    address: SocketAddr,
    socket: Socket,
}

enum Socket {
    Datagram(Datagrams),
    Stream { listener: TcpListener, pause: Option<Pin<Box<Sleep>>> },
}

pub(super) struct Transports {
    options: Arc<Options>,
    listeners: Vec<Listener>,
    pool: Pool,
    /// The source that was served last. They take turns, so that none can starve the others.
    turn: usize,
    datagram: Box<[u8]>,
    tap: Tap,
}

impl Transports {
    pub fn bind(options: Options, tap: Tap) -> anyhow::Result<Transports> {
        check(&options)?;
        let listeners = options.listen.iter().map(|&(transport, address)| {
            Listener::bind(transport, address, options.dscp)
                .with_context(|| format!("cannot listen on {transport}://{address}"))
        });
        Ok(Transports {
            listeners: listeners.collect::<Result<_, _>>()?,
            options: Arc::new(options),
            pool: Pool::new(),
            turn: 0,
            datagram: vec![0; usize::from(u16::MAX)].into(),
            tap,
        })
    }

    /// Connections that are open keep the certificates and the timeouts that they began with.
    pub fn reload(&mut self, options: Options) -> anyhow::Result<()> {
        ensure!(options.listen == self.options.listen, "new SIP listen addresses need a restart");
        check(&options)?;
        let is_remarked = options.dscp != self.options.dscp;
        for Listener { address, socket, .. } in self.listeners.iter().filter(|_| is_remarked) {
            match socket {
                Socket::Datagram(datagrams) => mark(datagrams, *address, options.dscp),
                Socket::Stream { listener, .. } => mark(listener, *address, options.dscp),
            }?;
        }
        self.options = Arc::new(options);
        Ok(())
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn local_addresses(&self) -> Vec<(Transport, SocketAddr)> {
        self.listeners.iter().map(|listener| (listener.transport, listener.address)).collect()
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Arrival {
        let arrival = poll_fn(|cx| self.poll_next(cx)).await;
        if let Arrival::Message { flow, octets } | Arrival::Unframed { flow, octets, .. } = &arrival
        {
            self.trace(Direction::Received, flow, octets);
        }
        arrival
    }

    pub fn is_connected(&self, flow: &Flow) -> bool {
        self.pool.find(flow.transport, flow.remote).is_some()
    }

    /// The flow that leads to `hop`. A connection is opened if there is none.
    pub fn flow_to(&mut self, hop: &Hop) -> Result<Flow, String> {
        let Hop { transport, remote, .. } = *hop;
        if let Some(flow) = self.pool.find(transport, remote) {
            self.pool.admit(&flow);
            return Ok(flow);
        }
        let local = self.local_for(hop).ok_or("no UDP address of that family is listened on")?;
        let flow = Flow { transport, local, remote };
        if is_stream(transport) {
            let name = hop.name.as_deref().and_then(|name| tls::server_name(name).ok());
            let name = self.options.tls_peer_name.clone().or(name).unwrap_or(remote.ip().into());
            self.pool.open(flow, Origin::Dialled(name), &self.options)?;
            self.pool.admit(&flow);
        }
        Ok(flow)
    }

    pub fn admit(&mut self, flow: &Flow) {
        if is_stream(flow.transport) {
            self.pool.admit(flow);
        }
    }

    /// Closes the flow's connection, if it has one.
    pub fn close(&mut self, flow: &Flow, cause: &Problem) {
        self.pool.close(flow, cause.to_string());
    }

    /// The `host:port` at which the far end of this flow reaches us.
    pub fn sent_by(&self, flow: &Flow) -> String {
        let Flow { transport, mut local, remote } = *flow;
        if local.port() == 0 {
            local.set_port(default_port(transport));
        }
        match self.options.advertise.as_deref() {
            Some(host) => match host.parse() {
                Ok(ip) => SocketAddr::new(ip, local.port()).to_string(),
                Err(_) if host.contains(':') && !host.ends_with(']') => host.to_owned(),
                Err(_) => format!("{host}:{}", local.port()),
            },
            None => {
                let bound = local.ip();
                let routed = bound.is_unspecified().then(|| route_source(remote)).flatten();
                SocketAddr::new(routed.unwrap_or(bound), local.port()).to_string()
            }
        }
    }

    /// The listener to speak from: the one that the peer knows, else the one that routing picks.
    fn local_for(&self, hop: &Hop) -> Option<SocketAddr> {
        let usable = self.listeners.iter().filter(|listener| {
            listener.address.is_ipv4() == hop.remote.is_ipv4()
                && (listener.transport == hop.transport || is_stream(hop.transport))
        });
        let routed = std::cell::LazyCell::new(|| route_source(hop.remote));
        let known = usable.clone().find(|listener| {
            listener.transport == hop.transport && Some(listener.address) == hop.local
        });
        let best = known.or_else(|| {
            usable.min_by_key(|Listener { transport, address, .. }| {
                let on_route = address.ip().is_unspecified() || Some(address.ip()) == *routed;
                (!on_route, *transport != hop.transport)
            })
        });
        let unbound = is_stream(hop.transport).then(|| wildcard(hop.remote));
        best.map(|listener| listener.address).or(unbound)
    }

    fn poll_next(&mut self, cx: &mut Context) -> Poll<Arrival> {
        let sources = self.listeners.len() + 1;
        let mut silent = 0;
        while silent < sources {
            self.turn = (self.turn + 1) % sources;
            match self.poll_source(cx) {
                Poll::Ready(Some(arrival)) => return Poll::Ready(arrival),
                Poll::Ready(None) => silent = 0,
                Poll::Pending => silent += 1,
            }
        }
        Poll::Pending
    }

    /// Ready with nothing if what came has been dealt with here.
    fn poll_source(&mut self, cx: &mut Context) -> Poll<Option<Arrival>> {
        let Some(Listener { transport, address, socket }) = self.listeners.get_mut(self.turn)
        else {
            return self.pool.poll_next(cx).map(Some);
        };
        let (transport, local) = (*transport, *address);
        match socket {
            Socket::Datagram(datagrams) => {
                let received = ready!(datagrams.poll_receive(cx, &mut self.datagram));
                let received = received.filter(|(_, remote)| self.options.admits(remote.ip()));
                Poll::Ready(received.and_then(|(length, remote)| {
                    let (flow, octets) =
                        (Flow { transport, local, remote }, self.datagram.get(..length)?);
                    on_datagram(datagrams, flow, octets, self.options.limits.message_size)
                }))
            }
            Socket::Stream { listener, pause } => {
                if let Some(rest) = pause {
                    ready!(rest.as_mut().poll(cx));
                    *pause = None;
                }
                Poll::Ready(match ready!(listener.poll_accept(cx)) {
                    Ok((stream, remote)) => {
                        let local = stream.local_addr().unwrap_or(local);
                        self.on_connection(stream, Flow { transport, local, remote })
                    }
                    Err(error) => {
                        tracing::warn!(%local, %error, "cannot accept a SIP connection");
                        *pause = Some(Box::pin(sleep(ACCEPT_PAUSE)));
                        None
                    }
                })
            }
        }
    }

    fn on_connection(&mut self, stream: TcpStream, flow: Flow) -> Option<Arrival> {
        let outcome = if self.options.admits(flow.remote.ip()) {
            self.pool.open(flow, Origin::Accepted(stream), &self.options)
        } else {
            Err("the address is not allowed")
        };
        outcome.err().map(|cause| Arrival::Fault { flow, cause: cause.to_owned() })
    }

    fn trace(&self, direction: Direction, flow: &Flow, octets: &[u8]) {
        self.tap.sip(direction, flow.transport.as_str(), flow.local, flow.remote, octets);
    }
}

impl Wire for Transports {
    fn send(&mut self, flow: &Flow, octets: &[u8]) {
        self.trace(Direction::Sent, flow, octets);
        if is_stream(flow.transport) {
            return self.pool.send(flow, octets);
        }
        for listener in self.listeners.iter_mut().filter(|it| it.address == flow.local) {
            if let Socket::Datagram(datagrams) = &mut listener.socket {
                datagrams.send(flow.remote, octets);
            }
        }
    }
}

impl Listener {
    fn bind(transport: Transport, address: SocketAddr, dscp: u8) -> io::Result<Listener> {
        let new_socket = |kind: Type| {
            let socket = socket2::Socket::new(Domain::for_address(address), kind, None)?;
            socket.set_nonblocking(true)?;
            if dscp != 0 {
                mark(&socket, address, dscp)?;
            }
            if address.is_ipv6() {
                // So that `[::]` and `0.0.0.0` can both be listened on.
                socket.set_only_v6(true)?;
            }
            io::Result::Ok(socket)
        };
        let (address, socket) = if is_stream(transport) {
            let socket = new_socket(Type::STREAM)?;
            socket.set_reuse_address(true)?;
            socket.bind(&address.into())?;
            socket.listen(ACCEPT_BACKLOG)?;
            let listener = TcpListener::from_std(socket.into())?;
            (listener.local_addr()?, Socket::Stream { listener, pause: None })
        } else {
            let datagrams = Datagrams::bind(address, || new_socket(Type::DGRAM))?;
            (datagrams.local_addr()?, Socket::Datagram(datagrams))
        };
        Ok(Listener { transport, address, socket })
    }
}

/// Sets the DSCP of what a socket sends. The connections that a listener accepts inherit it.
fn mark(socket: &impl AsFd, family: SocketAddr, dscp: u8) -> io::Result<()> {
    // The two low bits are ECN's.
    let (socket, class) = (SockRef::from(socket), u32::from(dscp) << 2);
    if family.is_ipv4() { socket.set_tos_v4(class) } else { socket.set_tclass_v6(class) }
}

fn check(options: &Options) -> anyhow::Result<()> {
    let serves_tls = options.listen.iter().any(|(transport, _)| *transport == Transport::Tls);
    ensure!(!serves_tls || options.tls_server.is_some(), "listening on TLS needs a certificate");
    Ok(())
}

fn on_datagram(socket: &mut Datagrams, flow: Flow, octets: &[u8], max: usize) -> Option<Arrival> {
    // No SIP message starts with a zero octet: this is STUN, or some phone's own keep-alive.
    if matches!(octets.trim_ascii_start().first(), None | Some(0)) {
        socket.send(flow.remote, &stun::answer(octets, flow.remote)?);
        return None;
    }
    Some(match octets.get(..max).filter(|start| start.len() < octets.len()) {
        Some(start) => {
            Arrival::Unframed { flow, octets: start.to_vec(), problem: Problem::TooLarge(max) }
        }
        None => Arrival::Message { flow, octets: octets.to_vec() },
    })
}

/// The address that the routing table would send from. Nothing is sent.
fn route_source(remote: SocketAddr) -> Option<IpAddr> {
    let socket = std::net::UdpSocket::bind(wildcard(remote)).ok()?;
    socket.connect(remote).ok()?;
    Some(socket.local_addr().ok()?.ip())
}

fn wildcard(like: SocketAddr) -> SocketAddr {
    let ip =
        if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    SocketAddr::new(ip, 0)
}

/// What counts as one address for a limit. One IPv6 host can use a whole /64.
pub(super) fn source_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
    }
}

pub(super) fn is_stream(transport: Transport) -> bool {
    transport != Transport::Udp
}

pub(super) fn default_port(transport: Transport) -> u16 {
    if transport == Transport::Tls { 5061 } else { 5060 }
}
