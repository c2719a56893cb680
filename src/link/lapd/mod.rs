//! The `lapd` link: a Q.921 data link with one frame to a UDP datagram.

mod data_link;
mod transfer;

use std::net::SocketAddr;

use anyhow::{Context, Result};
use ipnet::IpNet;
use sipinx_codec::tunnel::q921::Side;
use sipinx_config::{HostPort, Tunnel};
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep};

use super::port::Port;
use super::protocol::{Output, Report};
use super::{Task, back_off, resolve};
use crate::timer::Timer;
use data_link::DataLink;

/// Longer than any frame, so that one past the limit is seen to be.
const DATAGRAM: usize = 512;

struct Line {
    socket: UdpSocket,
    local: SocketAddr,
    far_end: HostPort,
    /// Addresses admitted from any port, beside the far end itself.
    allow: Vec<IpNet>,
    port: Port,
}

pub(super) fn open(tunnel: &Tunnel, port: Port) -> Result<Task> {
    let (local, far_end) =
        tunnel.listen.zip(tunnel.connect.clone()).context("it needs listen and connect")?;
    let socket =
        std::net::UdpSocket::bind(local).with_context(|| format!("cannot listen on {local}"))?;
    socket.set_nonblocking(true)?;
    let socket = UdpSocket::from_std(socket)?;
    Ok(Box::pin(
        Line { socket, local, far_end, allow: tunnel.allow.clone(), port }.run(tunnel.side),
    ))
}

impl Line {
    async fn run(mut self, side: Side) {
        let mut link = DataLink::new(side, Instant::now());
        loop {
            match resolve(&self.far_end, self.local).await {
                Ok(peer) => self.serve(&mut link, peer).await,
                Err(error) => {
                    self.port.down(format!("{error:#}")).await;
                    sleep(back_off::LONGEST).await;
                }
            }
        }
    }

    /// Returns whenever the link is found down, for the far end's name may have a new address.
    async fn serve(&mut self, link: &mut DataLink, peer: SocketAddr) {
        let (mut out, mut timer, mut datagram) = (Output::default(), Timer::new(), [0; DATAGRAM]);
        loop {
            tokio::select! {
                biased;
                message = self.port.outgoing(link.has_room()) => match message {
                    Ok(message) => link.send(message, Instant::now(), &mut out),
                    Err(error) => link.restart(error.to_string(), Instant::now(), &mut out),
                },
                () = timer.by(Some(link.deadline())) => link.wake(Instant::now(), &mut out),
                Ok((length, source)) = self.socket.recv_from(&mut datagram) => {
                    if self.admits(source, peer) {
                        let frame = datagram.get(..length).unwrap_or_default();
                        link.set_busy(self.port.is_congested(), &mut out);
                        link.receive(frame, Instant::now(), &mut out);
                    }
                }
            }
            for frame in out.frames.drain(..) {
                // The data link recovers from a frame that is lost here as from any other.
                if let Err(error) = self.socket.send_to(&frame, peer).await {
                    tracing::debug!(%peer, %error, "cannot send a frame");
                }
            }
            let is_down = matches!(out.reports.back(), Some(Report::Down(_)));
            self.port.report(&mut out.reports, peer).await;
            if is_down {
                return;
            }
        }
    }

    fn admits(&self, source: SocketAddr, peer: SocketAddr) -> bool {
        let address = source.ip().to_canonical();
        let admitted = source == peer || self.allow.iter().any(|net| net.contains(&address));
        if !admitted {
            let cause = format!("refused {source}: it is not the far end, nor in allow");
            self.port.refusals().record(cause);
        }
        admitted
    }
}

#[cfg(test)]
mod tests;
