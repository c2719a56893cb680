//! Writing to a UDP socket: at once while it is quiet, and in bursts while it is busy.
//!
//! Each datagram sent by itself costs a system call, and often the waking of whoever takes it. So
//! while more are waiting to be read, answers gather and leave in one `sendmmsg`.

use std::io::IoSlice;
use std::net::SocketAddr;

use rustix::net::addr::SocketAddrArg;
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};
use tokio::net::UdpSocket;

/// The most datagrams that gather.
const BURST: usize = 64;

#[derive(Default)]
pub(super) struct Outbox {
    /// The datagrams, end to end.
    octets: Vec<u8>,
    /// Where each is for, and its length.
    datagrams: Vec<(SocketAddrAny, usize)>,
}

impl Outbox {
    pub fn add(&mut self, remote: SocketAddr, octets: &[u8]) {
        self.octets.extend_from_slice(octets);
        self.datagrams.push((remote.as_any(), octets.len()));
    }

    pub fn is_full(&self) -> bool {
        self.datagrams.len() >= BURST
    }

    /// Never waits. A datagram that does not fit is lost like any other, and sent again likewise.
    pub fn flush(&mut self, socket: &UdpSocket) {
        if self.datagrams.is_empty() {
            return;
        }
        let mut rest = self.octets.as_slice();
        let part = |(_, length): &(_, usize)| {
            let octets = rest.split_off(..*length).unwrap_or_default();
            ([IoSlice::new(octets)], SendAncillaryBuffer::default())
        };
        let mut parts: Vec<_> = self.datagrams.iter().map(part).collect();
        let addressed = self.datagrams.iter().zip(&mut parts);
        let mut headers: Vec<_> = addressed
            .map(|((remote, _), (octets, control))| MMsgHdr::new_with_addr(remote, octets, control))
            .collect();
        let mut done = 0;
        while let Some(unsent @ [_, ..]) = headers.get_mut(done..) {
            // The kernel stops at one that it cannot send, and names the error if that is the first.
            done += sendmmsg(socket, unsent, SendFlags::empty()).unwrap_or_else(|error| {
                let remote = self.datagrams.get(done).map(|(remote, _)| remote);
                tracing::debug!(?remote, %error, "cannot send a datagram");
                1
            });
        }
        self.octets.clear();
        self.datagrams.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_datagram_that_cannot_be_sent_holds_up_no_other() {
        let ours = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let theirs = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let (mut outbox, too_long) = (Outbox::default(), [0; 70_000]);
        for octets in [&too_long[..], b"one", &too_long, &too_long, b"three"] {
            outbox.add(theirs.local_addr().unwrap(), octets);
        }
        outbox.flush(&ours);
        outbox.add(theirs.local_addr().unwrap(), b"later");
        outbox.flush(&ours);
        for expected in ["one", "three", "later"] {
            let mut buffer = [0; 16];
            let length = theirs.recv(&mut buffer).await.unwrap();
            assert_eq!(&buffer[..length], expected.as_bytes());
        }
    }
}
