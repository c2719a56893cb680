//! The task that serves one TCP or TLS connection, and gives up on a peer that stalls.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};

use super::Arrival;
use super::framing::{Frame, Framer};
use crate::sip::{Flow, Options, Transport};
use crate::tls;

/// Short, because another address or UDP may be waiting its turn.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// How long we go on reading after our last word, lest a reset overtake it.
const LINGER: Duration = Duration::from_secs(1);

/// Never reused, and in order of age.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ConnectionId(pub u64);

pub(super) enum Origin {
    Accepted(TcpStream),
    /// Ours to open. Over TLS, the peer must show this name.
    Dialled(ServerName<'static>),
}

pub(super) struct Task {
    pub id: ConnectionId,
    pub flow: Flow,
    pub options: Arc<Options>,
    pub admitted: Arc<AtomicBool>,
    pub outgoing: mpsc::Receiver<Vec<u8>>,
    pub arrivals: mpsc::Sender<(ConnectionId, Arrival)>,
}

impl Task {
    pub async fn run(mut self, origin: Origin) {
        if let Err(cause) = self.open_and_serve(origin).await {
            // Phones vanish, and refuse connections, all day long.
            let ordinary = cause
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() != io::ErrorKind::InvalidData);
            let cause = format!("{cause:#}");
            if !ordinary {
                self.report(Arrival::Fault { flow: self.flow, cause: cause.clone() }).await;
            }
            self.report(Arrival::Closed { flow: self.flow, cause }).await;
        }
    }

    async fn open_and_serve(&mut self, origin: Origin) -> Result<()> {
        let (stream, server_name) = match origin {
            Origin::Accepted(stream) => (stream, None),
            Origin::Dialled(name) => {
                (dial(&self.flow, self.options.dscp).await.context("cannot connect")?, Some(name))
            }
        };
        stream.set_nodelay(true)?;
        if self.flow.transport != Transport::Tls {
            return self.serve(stream).await;
        }
        // Boxed, so that a plain connection does not carry the room for a TLS one.
        Box::pin(async {
            let handshake = shake_hands(stream, server_name, &self.options);
            let stream = timeout(self.options.limits.stall, handshake).await;
            self.serve(stream.context("the TLS handshake stalled")?.context("TLS failed")?).await
        })
        .await
    }

    /// Returns once the stack knows that the connection is over; an error is for it to be told.
    async fn serve(&mut self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> Result<()> {
        let limits = self.options.limits;
        let mut framer = Framer::default();
        // When the peer last finished something, or began the message that it has not finished.
        let mut since = Instant::now();
        let mut allowed = limits.stall.min(limits.idle);
        let last_word = 'serving: loop {
            let between_messages = framer.buffer.is_empty();
            framer.buffer.reserve(1024);
            tokio::select! {
                // Writing comes first: a peer that does not read is not listened to.
                biased;
                octets = self.outgoing.recv() => match octets {
                    Some(octets) => self.write(&mut stream, &octets).await?,
                    None => break None,
                },
                read = stream.read_buf(&mut framer.buffer) => {
                    if read? == 0 {
                        let cause = "the peer closed the connection".to_owned();
                        break Some(Arrival::Closed { flow: self.flow, cause });
                    }
                    let mut progress = between_messages;
                    loop {
                        match framer.next(limits.message_size) {
                            Ok(None) => break,
                            Ok(Some(Frame::Ping)) => self.write(&mut stream, b"\r\n").await?,
                            Ok(Some(Frame::Message(octets))) => {
                                self.report(Arrival::Message { flow: self.flow, octets }).await;
                            }
                            Err(problem) => {
                                let (flow, octets) = (self.flow, framer.buffer.to_vec());
                                break 'serving Some(Arrival::Unframed { flow, octets, problem });
                            }
                        }
                        progress = true;
                    }
                    if progress {
                        (since, allowed) = (Instant::now(), limits.stall.min(limits.idle));
                    }
                }
                () = sleep_until(since + allowed) => {
                    if !between_messages {
                        bail!("a message was left half sent");
                    } else if allowed >= limits.idle || !self.admitted.load(Ordering::Relaxed) {
                        let cause = "the connection was idle".to_owned();
                        break Some(Arrival::Closed { flow: self.flow, cause });
                    }
                    allowed = limits.idle;
                }
            }
        };
        if let Some(arrival) = last_word {
            self.report(arrival).await;
        }
        self.finish(stream).await
    }

    /// Sends what the stack still has to say, until it lets go of the connection.
    async fn finish(&mut self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> Result<()> {
        while let Some(octets) = self.outgoing.recv().await {
            self.write(&mut stream, &octets).await?;
        }
        let linger = async {
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        // The connection is over, whatever comes of this.
        let _ = timeout(LINGER, linger).await;
        Ok(())
    }

    async fn write(&self, stream: &mut (impl AsyncWrite + Unpin), octets: &[u8]) -> Result<()> {
        let written = async {
            stream.write_all(octets).await?;
            stream.flush().await
        };
        Ok(timeout(self.options.limits.stall, written)
            .await
            .context("the peer does not read")??)
    }

    async fn report(&self, arrival: Arrival) {
        // If the stack has gone, this task is about to go too.
        let _ = self.arrivals.send((self.id, arrival)).await;
    }
}

async fn dial(flow: &Flow, dscp: u8) -> io::Result<TcpStream> {
    let socket = if flow.remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if dscp != 0 {
        super::mark(&socket, flow.remote, dscp)?;
    }
    // Peers admit us by address, so we call from the one that we listen on.
    socket.bind(SocketAddr::new(flow.local.ip(), 0))?;
    timeout(CONNECT_TIMEOUT, socket.connect(flow.remote)).await?
}

async fn shake_hands(
    stream: TcpStream,
    server_name: Option<ServerName<'static>>,
    options: &Options,
) -> Result<tokio_rustls::TlsStream<TcpStream>> {
    if let Some(name) = server_name {
        let connector = options.tls_client.as_ref().context("no authority is set to trust")?;
        return Ok(connector.connect(name, stream).await?.into());
    }
    let acceptor = options.tls_server.as_ref().context("no certificate is set")?;
    let stream = acceptor.accept(stream).await?;
    let (_, session) = stream.get_ref();
    // Whether a client must show a certificate at all is the acceptor's business.
    if let (Some(name), Some(_)) = (&options.tls_peer_name, session.peer_certificates()) {
        tls::check_peer_name(session, name)?;
    }
    Ok(stream.into())
}
