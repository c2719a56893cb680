//! Writing to a UDP socket: at once while it is quiet, and in bursts while it is busy.
//!
//! Each datagram sent by itself costs a system call, and often the waking of whoever takes it. So
//! while more are waiting to be read, answers gather and leave in one `sendmmsg`. A long burst
//! leaves on a thread of its own, which spares the signalling thread a fifth of its work.

use std::io::{self, IoSlice};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;

use rustix::net::addr::SocketAddrArg;
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};

/// The most datagrams that gather.
const FULL_BURST: usize = 64;
/// Fewer datagrams are not worth the waking of the thread.
const LONG_BURST: usize = 16;
/// Bursts that may wait for the thread. It never waits itself, so nor does anyone for long.
const QUEUE: usize = 16;

type Job = (Arc<UdpSocket>, Burst);

/// Dropping it sends all that it holds, and lets go of the socket.
pub(super) struct Outbox {
    /// Each burst that is with the thread holds a count of it.
    socket: Arc<UdpSocket>,
    burst: Burst,
    thread: Option<(SyncSender<Job>, JoinHandle<()>)>,
}

impl Outbox {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        let (queue, bursts) = mpsc::sync_channel::<Job>(QUEUE);
        let send_all = || bursts.into_iter().for_each(|(socket, mut burst)| burst.send(&socket));
        let thread = std::thread::Builder::new().name("udp-send".into()).spawn(send_all)?;
        Ok(Self { socket: socket.into(), burst: Burst::default(), thread: Some((queue, thread)) })
    }

    pub fn add(&mut self, remote: SocketAddr, octets: &[u8]) {
        self.burst.octets.extend_from_slice(octets);
        self.burst.datagrams.push((remote.as_any(), octets.len()));
        if self.burst.datagrams.len() >= FULL_BURST {
            self.flush();
        }
    }

    /// Datagrams leave in the order in which they were added.
    pub fn flush(&mut self) {
        let thread_is_idle = Arc::strong_count(&self.socket) == 1;
        match (self.burst.datagrams.len(), &self.thread) {
            (0, _) => {}
            (length, Some((queue, _))) if length >= LONG_BURST || !thread_is_idle => {
                let next = self.burst.of_the_same_size();
                let _ = queue.send((self.socket.clone(), std::mem::replace(&mut self.burst, next)));
            }
            _ => self.burst.send(&self.socket),
        }
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.flush();
        if let Some((queue, thread)) = self.thread.take() {
            drop(queue);
            let _ = thread.join();
        }
    }
}

#[derive(Default)]
struct Burst {
    /// The datagrams, end to end.
    octets: Vec<u8>,
    /// Where each is for, and its length.
    datagrams: Vec<(SocketAddrAny, usize)>,
}

impl Burst {
    fn of_the_same_size(&self) -> Self {
        let octets = Vec::with_capacity(self.octets.capacity());
        Self { octets, datagrams: Vec::with_capacity(FULL_BURST) }
    }

    /// Never waits. A datagram that does not fit is lost like any other, and sent again likewise.
    fn send(&mut self, socket: &UdpSocket) {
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

    /// An outbox, and a socket that it may send to.
    fn pair() -> (Outbox, UdpSocket) {
        let [ours, theirs] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        theirs.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        (Outbox::new(ours).unwrap(), theirs)
    }

    fn next(socket: &UdpSocket) -> Vec<u8> {
        let mut buffer = [0; 16];
        let length = socket.recv(&mut buffer).unwrap();
        buffer[..length].to_vec()
    }

    #[test]
    fn a_datagram_that_cannot_be_sent_holds_up_no_other() {
        let ((mut outbox, theirs), too_long) = (pair(), [0; 70_000]);
        for octets in [&too_long[..], b"one", &too_long, &too_long, b"three"] {
            outbox.add(theirs.local_addr().unwrap(), octets);
        }
        outbox.flush();
        assert_eq!([next(&theirs), next(&theirs)], [&b"one"[..], b"three"]);
    }

    #[test]
    fn a_short_burst_never_overtakes_a_long_one_and_none_is_lost_at_the_end() {
        let (mut outbox, theirs) = pair();
        let socket = Arc::downgrade(&outbox.socket);
        for n in 0..150 {
            outbox.add(theirs.local_addr().unwrap(), &[n]);
            if [20, 21, 22, 100, 101].contains(&n) {
                outbox.flush();
            }
        }
        drop(outbox);
        assert!(socket.upgrade().is_none(), "the port is free at once");
        (0..150).for_each(|n| assert_eq!(next(&theirs), [n]));
    }
}
