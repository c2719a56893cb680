//! The listening end of a stream link, and whom it admits.

use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::future::{BoxFuture, poll_fn};
use ipnet::IpNet;
use sipinx_config::{Carrier, Tunnel};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::{Connection, SETTING_UP, socket, tune};
use crate::link::port::Refusals;
use crate::link::security::Security;
use crate::tls;

/// The most TLS handshakes in progress. The oldest makes way, so idlers cannot keep the peer out.
const HANDSHAKES: usize = 16;

pub(super) struct Listener {
    socket: TcpListener,
    carrier: Carrier,
    /// Empty when the certificate alone decides.
    allow: Vec<IpNet>,
    security: watch::Receiver<Security>,
    handshakes: Vec<BoxFuture<'static, Result<Connection>>>,
    refusals: Refusals,
}

impl Listener {
    pub fn bind(
        address: SocketAddr,
        tunnel: &Tunnel,
        security: watch::Receiver<Security>,
        refusals: Refusals,
    ) -> Result<Self> {
        let carrier = tunnel.over;
        let socket = socket(address, carrier)?;
        socket.set_reuseaddr(true)?;
        socket.bind(address).with_context(|| format!("cannot listen on {address}"))?;
        let (socket, allow) = (socket.listen(128)?, tunnel.allow.clone());
        Ok(Self { socket, carrier, allow, security, handshakes: Vec::new(), refusals })
    }

    /// The next peer that has passed every check. Cancel-safe.
    pub async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                biased;
                outcome = first_to_finish(&mut self.handshakes) => match outcome {
                    Ok(connection) => return connection,
                    Err(error) => self.refusals.record(format!("{error:#}")),
                },
                accepted = self.socket.accept() => match accepted {
                    Ok((stream, peer)) => self.admit(stream, peer),
                    Err(error) => {
                        self.refusals.record(format!("cannot accept a connection: {error}"));
                        // Most likely out of descriptors, which trying at once would not mend.
                        sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }
    }

    fn admit(&mut self, stream: TcpStream, peer: SocketAddr) {
        let (address, security) = (peer.ip().to_canonical(), self.security.borrow().clone());
        let by_certificate = self.allow.is_empty() && security.checks_clients;
        if !by_certificate && !self.allow.iter().any(|network| network.contains(&address)) {
            return self.refusals.record(format!("refused {address}: it is not in allow"));
        }
        if self.handshakes.len() == HANDSHAKES {
            drop(self.handshakes.remove(0));
        }
        let carrier = self.carrier;
        self.handshakes.push(Box::pin(async move {
            timeout(SETTING_UP, handshake(stream, peer, carrier, security))
                .await
                .unwrap_or_else(|_| Err(anyhow!("no TLS handshake within {SETTING_UP:?}")))
                .with_context(|| format!("refused {address}"))
        }));
    }
}

async fn handshake(
    stream: TcpStream,
    peer: SocketAddr,
    carrier: Carrier,
    security: Security,
) -> Result<Connection> {
    tune(&stream, carrier)?;
    let Some(acceptor) = &security.server else {
        return Ok(Connection::plain(stream, peer, carrier));
    };
    let stream = acceptor.accept(stream).await.map_err(Security::explain)?;
    if let Some(name) = &security.client_name {
        tls::check_peer_name(stream.get_ref().1, name)?;
    }
    Ok(Connection { stream: Box::new(stream), peer, carrier })
}

/// Removes the first of `futures` that is ready, and leaves the others in their order.
async fn first_to_finish<T>(futures: &mut Vec<BoxFuture<'static, T>>) -> T {
    poll_fn(|context| {
        for (index, future) in futures.iter_mut().enumerate() {
            if let Poll::Ready(outcome) = future.as_mut().poll(context) {
                drop(futures.remove(index));
                return Poll::Ready(outcome);
            }
        }
        Poll::Pending
    })
    .await
}
