//! A UDP socket, and shedding load when more comes than can be served.
//!
//! A server that falls behind makes every phone retransmit, and then spends itself on challenges
//! whose answers it never reaches (RFC 5390, section 4). Even a 503 costs too much. So while there
//! is a standing queue, a request that would only be challenged is dropped unparsed. Its phone
//! repeats it, and the work goes to those that have been challenged already.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use nix::sys::time::TimeValLike;
use rustix::net::{RecvFlags, recvfrom};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::time::Instant;

use super::outbox::Outbox;

/// A datagram that has waited this long in the kernel is late. Well under T1.
const LATE: Duration = Duration::from_millis(150);
/// Shedding begins when all have been late for this long, and ends when none has. A burst, a pause
/// or a step of the clock is over sooner.
const STANDING: Duration = Duration::from_secs(1);
/// So that shedding cannot keep the other sockets waiting.
const SHED_A_TURN: usize = 32;
/// Asking how long a datagram has waited makes reading it dearer, so one speaks for the next few.
const TIMED_ONE_IN: usize = 16;
/// With this many read in a row, the socket is busy, and what it sends gathers.
const BUSY_AFTER: usize = 4;

pub(super) struct Datagrams {
    socket: UdpSocket,
    backlog: Backlog,
    /// The verdict on the last datagram that was timed, and how many more it holds for.
    sheds: bool,
    untimed: usize,
    outbox: Outbox,
    /// Datagrams read since the reader last had to wait.
    in_a_row: usize,
}

impl Datagrams {
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        setsockopt(&socket, sockopt::ReceiveTimestamp, &true)?;
        let outbox = Outbox::new(socket.as_fd().try_clone_to_owned()?.into())?;
        Ok(Self { socket, backlog: Backlog::Clear, sheds: false, untimed: 0, outbox, in_a_row: 0 })
    }

    /// If the socket is busy, the datagram may stay until [`Self::poll_receive`] has to wait.
    pub fn send(&mut self, remote: SocketAddr, octets: &[u8]) {
        self.outbox.add(remote, octets);
        if self.in_a_row < BUSY_AFTER {
            self.outbox.flush();
        }
    }

    /// The length and source of the next datagram. Ready with nothing if it was shed or lost.
    pub fn poll_receive(
        &mut self,
        cx: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<Option<(usize, SocketAddr)>> {
        // Under a flood too: tokio has a task wait after 128 turns.
        if self.socket.poll_recv_ready(cx).is_pending() {
            self.in_a_row = 0;
            self.outbox.flush();
            return Poll::Pending;
        }
        self.in_a_row += 1;
        for _ in 0..SHED_A_TURN {
            let Some((length, source)) = self.read(buffer) else { break };
            if !(self.sheds && buffer.get(..length).is_some_and(is_opening)) {
                return Poll::Ready(Some((length, source)));
            }
        }
        Poll::Ready(None)
    }

    fn read(&mut self, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        let receive = if self.untimed == 0 { receive_timed } else { receive };
        let received = self.socket.try_io(Interest::READABLE, || receive(&self.socket, buffer));
        let Ok((length, Some(source), waited)) = received else {
            self.backlog.on_empty();
            self.sheds = false;
            return None;
        };
        if self.untimed == 0 {
            self.sheds = self.backlog.sheds(waited, Instant::now());
            self.untimed = TIMED_ONE_IN;
        }
        self.untimed -= 1;
        Some((length, source))
    }
}

impl AsFd for Datagrams {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A datagram's length, its source, and how long it is known to have waited.
type Received = io::Result<(usize, Option<SocketAddr>, Duration)>;

fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> Received {
    let (length, _, source) = recvfrom(socket, buffer, RecvFlags::empty())?;
    Ok((length, source.and_then(|source| source.try_into().ok()), Duration::ZERO))
}

fn receive_timed(socket: &UdpSocket, buffer: &mut [u8]) -> Received {
    // Control messages are aligned to words.
    #[repr(align(8))]
    struct Control([u8; 64]);
    let (mut parts, mut control) = ([IoSliceMut::new(buffer)], Control([0; 64]));
    let flags = MsgFlags::empty();
    let message =
        recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut parts, Some(&mut control.0), flags)?;
    let source = message.address.and_then(|address| {
        let ipv6 = || address.as_sockaddr_in6().map(|it| SocketAddr::from(*it));
        address.as_sockaddr_in().map(|it| SocketAddr::from(*it)).or_else(ipv6)
    });
    let waited = message.cmsgs().into_iter().flatten().find_map(|control| {
        let ControlMessageOwned::ScmTimestamp(arrived) = control else { return None };
        let arrived = Duration::from_micros(arrived.num_microseconds().try_into().ok()?);
        SystemTime::UNIX_EPOCH.elapsed().ok()?.checked_sub(arrived)
    });
    Ok((message.bytes, source, waited.unwrap_or_default()))
}

/// Whether it looks like a phone's first try, with no credentials yet.
fn is_opening(octets: &[u8]) -> bool {
    const NAME: &[u8] = b"\nAuthorization";
    // Its z is the quickest letter to look for, being rare.
    const Z: usize = 8;
    let has_credentials = || {
        memchr::memchr2_iter(b'z', b'Z', octets)
            .filter_map(|at| octets.get(at.checked_sub(Z)?..)?.get(..NAME.len()))
            .any(|text| text.eq_ignore_ascii_case(NAME))
    };
    (octets.starts_with(b"REGISTER ") || octets.starts_with(b"SUBSCRIBE ")) && !has_credentials()
}

#[derive(Clone, Copy)]
enum Backlog {
    Clear,
    Building { since: Instant },
    Standing { last_late: Instant },
}

impl Backlog {
    /// A queue that empties is not building, whatever the clock says of its datagrams.
    fn on_empty(&mut self) {
        if let Self::Building { .. } = self {
            *self = Self::Clear;
        }
    }

    /// Notes how long a datagram waited, and says whether it may be shed.
    fn sheds(&mut self, waited: Duration, now: Instant) -> bool {
        let is_late = waited >= LATE;
        *self = match (*self, is_late) {
            (Self::Standing { last_late }, _) if now - last_late >= STANDING => {
                tracing::info!("SIP over UDP has caught up");
                Self::Clear
            }
            (Self::Standing { .. }, true) => Self::Standing { last_late: now },
            (Self::Building { since }, true) if now - since >= STANDING => {
                tracing::warn!(
                    "overloaded: some new requests over UDP are dropped, and will be repeated"
                );
                Self::Standing { last_late: now }
            }
            (Self::Clear, true) => Self::Building { since: now },
            (Self::Building { .. }, false) => Self::Clear,
            (unchanged, _) => unchanged,
        };
        is_late && matches!(self, Self::Standing { .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is the millisecond at which a datagram is read, and how long it had waited.
    fn shed(steps: &[(u64, u64)]) -> Vec<bool> {
        let (mut backlog, start, time) = (Backlog::Clear, Instant::now(), Duration::from_millis);
        steps.iter().map(|(at, waited)| backlog.sheds(time(*waited), start + time(*at))).collect()
    }

    #[test]
    fn a_pause_or_a_burst_sheds_nothing() {
        assert_eq!(shed(&[(0, 5000), (900, 200), (950, 0), (1100, 200), (1900, 200)]), [false; 5]);
    }

    #[test]
    fn a_standing_queue_sheds_what_is_late_until_it_has_gone() {
        let steps = [(0, 200), (1000, 200), (1100, 100), (1200, 200), (2200, 0), (2300, 200)];
        assert_eq!(shed(&steps), [false, true, false, true, false, false]);
    }

    #[test]
    fn only_a_first_try_is_ever_shed() {
        assert!(is_opening(b"REGISTER sip:a SIP/2.0\r\nCall-ID: authorization\r\n\r\n"));
        assert!(is_opening(b"REGISTER z\r\nProxy-Authorization: Digest\r\nAuthoriz"));
        assert!(!is_opening(b"REGISTER sip:a SIP/2.0\r\nAUTHORIZATION: Digest\r\n\r\n"));
        assert!(
            !is_opening(b"INVITE sip:a SIP/2.0\r\n\r\n") && !is_opening(b"SIP/2.0 200 OK\r\n\r\n")
        );
    }

    /// Once the kernel stamps its datagrams, which is a moment after it is asked to.
    async fn stamping() -> (Datagrams, SocketAddr) {
        let ours = Datagrams::new(UdpSocket::bind("127.0.0.1:0").await.unwrap()).unwrap();
        let address = ours.socket.local_addr().unwrap();
        for _ in 0..100 {
            ours.socket.send_to(b"ping", address).await.unwrap();
            std::thread::sleep(Duration::from_millis(20));
            let (length, source, waited) = receive_timed(&ours.socket, &mut [0; 16]).unwrap();
            assert_eq!((length, source), (4, Some(address)));
            if waited >= Duration::from_millis(19) {
                return (ours, address);
            }
        }
        panic!("no datagram was stamped when it arrived");
    }

    async fn turn(ours: &mut Datagrams) -> Option<Vec<u8>> {
        let mut buffer = [0; 64];
        let (length, _) = std::future::poll_fn(|cx| ours.poll_receive(cx, &mut buffer)).await?;
        Some(buffer[..length].to_vec())
    }

    #[tokio::test(start_paused = true)]
    async fn first_tries_give_way_to_the_challenged_until_the_queue_is_empty() {
        let (mut ours, address) = stamping().await;
        let (first, second) = (b"REGISTER a\r\n\r\n", b"REGISTER a\r\nAuthorization: b\r\n\r\n");
        ours.backlog = Backlog::Standing { last_late: Instant::now() };
        for request in [&first[..], first, second, first] {
            ours.socket.send_to(request, address).await.unwrap();
        }
        // The stamps are the kernel's, so this time must really pass.
        std::thread::sleep(LATE * 2);
        assert_eq!(turn(&mut ours).await.unwrap(), second);
        assert_eq!(turn(&mut ours).await, None);

        ours.socket.send_to(first, address).await.unwrap();
        assert_eq!(turn(&mut ours).await.unwrap(), first);
    }
}
