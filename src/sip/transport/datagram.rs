//! A UDP address: its two queues (see `triage`), and the order in which they are read.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::Socket;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;
use tokio::time::Instant;

use super::outbox::Outbox;
use super::triage;

const URGENT_BUFFER: usize = 4 << 20;
/// Room for a burst, but for less than T1 of work: an older first try has been sent again anyway.
const FIRST_TRY_BUFFER: usize = 1 << 20;
/// However much else comes, one datagram in this many may be a first try.
const FIRST_TRY_TURN: usize = 16;
/// With this many read in a row, the address is busy, and what it sends gathers.
const BUSY_AFTER: usize = 4;
/// A queue that is never empty for this long is overload. A burst or a pause is over sooner.
const STANDING: Duration = Duration::from_secs(2);

pub(super) struct Datagrams {
    urgent: UdpSocket,
    /// None if the kernel would not sort them.
    first_tries: Option<UdpSocket>,
    backlog: Backlog,
    outbox: Outbox,
    /// Datagrams read since the reader last had to wait.
    in_a_row: usize,
    since_first_try: usize,
}

impl Datagrams {
    /// `new_socket` makes an unbound one.
    pub fn bind(
        address: SocketAddr,
        new_socket: impl Fn() -> io::Result<Socket>,
    ) -> io::Result<Self> {
        let (first, second) = (new_socket()?, new_socket()?);
        first.bind(&address.into())?;
        let (urgent, first_tries) = match triage::share(&first, &second) {
            Ok(()) => (second, Some(first)),
            Err(error) => {
                tracing::warn!(%address, %error, "under overload, any datagram may be dropped");
                (first, None)
            }
        };
        let open = |socket: Socket, buffer| {
            socket.set_recv_buffer_size(buffer)?;
            UdpSocket::from_std(socket.into())
        };
        Ok(Self {
            outbox: Outbox::new(urgent.try_clone()?.into())?,
            urgent: open(urgent, URGENT_BUFFER)?,
            first_tries: first_tries.map(|socket| open(socket, FIRST_TRY_BUFFER)).transpose()?,
            backlog: Backlog::Clear,
            in_a_row: 0,
            since_first_try: 0,
        })
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.urgent.local_addr()
    }

    /// If the address is busy, the datagram may stay until [`Self::poll_receive`] has to wait.
    pub fn send(&mut self, remote: SocketAddr, octets: &[u8]) {
        self.outbox.add(remote, octets);
        if self.in_a_row < BUSY_AFTER {
            self.outbox.flush();
        }
    }

    /// The length and source of the next datagram. Ready with nothing if it was lost.
    pub fn poll_receive(
        &mut self,
        cx: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<Option<(usize, SocketAddr)>> {
        let mut buffer = ReadBuf::new(buffer);
        let Poll::Ready(source) = self.poll_either(cx, &mut buffer) else {
            // Under a flood too: tokio has a task wait after 128 turns.
            self.in_a_row = 0;
            self.outbox.flush();
            return Poll::Pending;
        };
        self.in_a_row += 1;
        Poll::Ready(source.ok().map(|source| (buffer.filled().len(), source)))
    }

    fn poll_either(
        &mut self,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<SocketAddr>> {
        self.since_first_try += 1;
        let urgent_first = self.since_first_try < FIRST_TRY_TURN;
        if urgent_first && let ready @ Poll::Ready(_) = self.urgent.poll_recv_from(cx, buffer) {
            return ready;
        }
        self.since_first_try = 0;
        match self.first_tries.as_ref().map(|socket| socket.poll_recv_from(cx, buffer)) {
            Some(ready @ Poll::Ready(_)) => {
                self.backlog.on_datagram(Instant::now());
                return ready;
            }
            // Without budget, tokio has not looked.
            _ if tokio::task::coop::has_budget_remaining() => self.backlog.on_empty(),
            _ => {}
        }
        if urgent_first { Poll::Pending } else { self.urgent.poll_recv_from(cx, buffer) }
    }
}

impl AsFd for Datagrams {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.urgent.as_fd()
    }
}

/// Tells the operator when first tries come faster than they are served.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Backlog {
    Clear,
    Building { since: Instant },
    Standing,
}

impl Backlog {
    fn on_datagram(&mut self, now: Instant) {
        match *self {
            Self::Clear => *self = Self::Building { since: now },
            Self::Building { since } if now - since >= STANDING => {
                tracing::warn!(
                    "overloaded: new requests over UDP wait, or are dropped and repeated"
                );
                *self = Self::Standing;
            }
            _ => {}
        }
    }

    fn on_empty(&mut self) {
        if std::mem::replace(self, Self::Clear) == Self::Standing {
            tracing::info!("SIP over UDP has caught up");
        }
    }
}

#[cfg(test)]
mod tests {
    use socket2::{Domain, Type};

    use super::*;

    const FIRST_TRY: &str = "REGISTER sip:a SIP/2.0\r\n\r\n";

    fn bind(address: SocketAddr) -> io::Result<Datagrams> {
        Datagrams::bind(address, || Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None))
    }

    /// An address at which all these datagrams have arrived.
    async fn having<'a>(texts: impl IntoIterator<Item = &'a str>) -> Datagrams {
        let ours = bind(([127, 0, 0, 1], 0).into()).unwrap();
        let phone = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        for text in texts {
            phone.send_to(text.as_bytes(), ours.local_addr().unwrap()).unwrap();
        }
        ours.urgent.readable().await.unwrap();
        ours.first_tries.as_ref().unwrap().readable().await.unwrap();
        ours
    }

    async fn next(ours: &mut Datagrams) -> String {
        let mut buffer = [0; 64];
        let received = std::future::poll_fn(|cx| ours.poll_receive(cx, &mut buffer)).await;
        String::from_utf8(buffer[..received.unwrap().0].to_vec()).unwrap()
    }

    #[tokio::test]
    async fn a_flood_of_first_tries_neither_drops_nor_delays_anything_else() {
        let others =
            ["REGISTER sip:a SIP/2.0\r\nAuthorization: b\r\n\r\n", "SIP/2.0 200 OK", "BYE sip:a"];
        // More than the largest buffer holds.
        let mut ours = having(std::iter::repeat_n(FIRST_TRY, 20_000).chain(others)).await;
        for text in others.into_iter().chain([FIRST_TRY]) {
            assert_eq!(next(&mut ours).await, text);
        }
    }

    #[tokio::test]
    async fn first_tries_are_not_starved() {
        let mut ours = having(std::iter::repeat_n("OPTIONS sip:a", 40).chain([FIRST_TRY])).await;
        for turn in 1..=41 {
            assert_eq!(next(&mut ours).await == FIRST_TRY, turn == FIRST_TRY_TURN);
        }
    }

    #[tokio::test]
    async fn a_second_gateway_cannot_share_the_address() {
        let ours = bind(([127, 0, 0, 1], 0).into()).unwrap();
        let refusal = bind(ours.local_addr().unwrap()).err().unwrap();
        assert_eq!(refusal.kind(), io::ErrorKind::AddrInUse);
    }

    #[test]
    fn only_a_queue_that_is_never_empty_is_overload() {
        let (mut backlog, start) = (Backlog::Clear, Instant::now());
        backlog.on_datagram(start);
        backlog.on_empty();
        backlog.on_datagram(start + STANDING);
        assert_ne!(backlog, Backlog::Standing);
        backlog.on_datagram(start + STANDING * 2);
        assert_eq!(backlog, Backlog::Standing);
    }
}
