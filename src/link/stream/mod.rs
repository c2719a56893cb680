//! Keeps one connection in place for a [`StreamProtocol`], by connecting or by listening.
//! `multiplex` keeps several.

mod connect;
mod listen;
mod multiplex;
mod sctp;
mod session;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use sipinx_config::{Carrier, HostPort, Tunnel};
use socket2::{Domain, Protocol, SockRef, Socket, TcpKeepalive, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::Task;
use super::back_off;
use super::port::Port;
use super::protocol::StreamProtocol;
use super::security::Security;
use super::watchdog::{DEAD, QUIET};
use listen::Listener;
pub(super) use multiplex::open as open_multiplexed;

/// The longest that connecting, or a TLS handshake, may take.
const SETTING_UP: Duration = Duration::from_secs(10);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

struct Connection {
    stream: Box<dyn Stream>,
    peer: SocketAddr,
    carrier: Carrier,
}

impl Connection {
    /// One without TLS.
    fn plain(socket: TcpStream, peer: SocketAddr, carrier: Carrier) -> Self {
        let stream: Box<dyn Stream> = match carrier {
            Carrier::Sctp => Box::new(sctp::Association::new(socket)),
            _ => Box::new(socket),
        };
        Self { stream, peer, carrier }
    }
}

/// Binds what the link listens on, and returns the rest of its life.
pub(super) fn open(
    tunnel: &Tunnel,
    security: watch::Receiver<Security>,
    protocol: impl StreamProtocol,
    port: Port,
) -> Result<Task> {
    Ok(match tunnel.listen {
        Some(address) => {
            let listener = Listener::bind(address, tunnel, security, port.refusals())?;
            Box::pin(answer(listener, protocol, port))
        }
        None => {
            let address = tunnel.connect.clone().context("it has neither connect nor listen")?;
            Box::pin(call(address, tunnel.over, security, protocol, port))
        }
    })
}

async fn call(
    address: HostPort,
    carrier: Carrier,
    security: watch::Receiver<Security>,
    mut protocol: impl StreamProtocol,
    mut port: Port,
) {
    let mut failures = 0;
    loop {
        let current = security.borrow().clone();
        let error = match connect::connect(&address, carrier, &current).await {
            Ok(connection) => {
                let began = Instant::now();
                let error = session::run(connection, &mut protocol, &mut port).await;
                // A peer that takes each connection only to drop it is no reason to hurry.
                if began.elapsed() > back_off::LONGEST {
                    failures = 0;
                }
                error
            }
            Err(error) => error,
        };
        if is_rebuff(&error) {
            protocol.forget_peer();
        }
        port.down(format!("{error:#}")).await;
        sleep(back_off::pause(&mut failures)).await;
    }
}

/// The newest admitted connection wins: a PBX that has restarted does not close its old one.
async fn answer(mut listener: Listener, mut protocol: impl StreamProtocol, mut port: Port) {
    let mut connection = listener.accept().await;
    loop {
        protocol.forget_peer();
        connection = tokio::select! {
            error = session::run(connection, &mut protocol, &mut port) => {
                port.down(format!("{error:#}")).await;
                listener.accept().await
            }
            newer = listener.accept() => {
                port.down(format!("a new connection from {} took its place", newer.peer)).await;
                newer
            }
        };
    }
}

/// Whether the peer's system refused or ended the connection, rather than let it time out.
fn is_rebuff(error: &anyhow::Error) -> bool {
    use std::io::ErrorKind::{ConnectionRefused, ConnectionReset, UnexpectedEof};
    let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    matches!(kind, Some(ConnectionRefused | ConnectionReset | UnexpectedEof))
}

fn socket(address: SocketAddr, carrier: Carrier) -> Result<TcpSocket> {
    let open = |protocol| Socket::new(Domain::for_address(address), Type::STREAM, Some(protocol));
    let socket = match carrier {
        Carrier::Sctp => open(Protocol::SCTP)
            .context("this kernel offers no SCTP: load its module, or set over = \"tcp\"")?,
        _ => open(Protocol::TCP)?,
    };
    socket.set_nonblocking(true)?;
    Ok(TcpSocket::from_std_stream(socket.into()))
}

/// Has the kernel send at once, and give up on a host that has gone.
fn tune(stream: &TcpStream, carrier: Carrier) -> std::io::Result<()> {
    if carrier == Carrier::Tcp {
        stream.set_nodelay(true)?;
        let socket = SockRef::from(stream);
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(QUIET).with_interval(QUIET / 2))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(DEAD))?;
    }
    Ok(())
}
