//! Many phones on one socket. Each answers its challenge, retransmits and heeds Retry-After.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::time::{Duration, Instant};

use memchr::memmem;
use rustix::event::{PollFd, PollFlags, poll};
use sipinx::lab::{SipText, digest_authorization};

pub const FIRST_NUMBER: u32 = 20_000_000;
pub const PASSWORD: &str = "secret";
/// RFC 3261's T1.
const REPEAT_AFTER: Duration = Duration::from_millis(500);
const SOON: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Register,
    Subscribe,
}

#[derive(Clone, Copy)]
pub enum Pace {
    /// This many at once, until all have their answer.
    AtOnce(usize),
    /// This many new ones a second, whatever becomes of the others, for this long.
    PerSecond(f64, Duration),
}

impl Pace {
    /// How many may start now, `elapsed` after the first.
    pub fn room(self, elapsed: Duration, started: u32, open: u32) -> usize {
        match self {
            Self::AtOnce(most) => most.saturating_sub(open as usize),
            Self::PerSecond(rate, _) => {
                let due = (elapsed.as_secs_f64() * rate) as u32;
                due.saturating_sub(started).min(32) as usize
            }
        }
    }

    /// When the next one starts, if the clock decides that.
    pub fn next_due(self, began: Instant, started: u32) -> Option<Instant> {
        let Self::PerSecond(rate, _) = self else { return None };
        Some(began + Duration::from_secs_f64(f64::from(started + 1) / rate))
    }
}

#[derive(Default)]
pub struct Tally {
    pub started: u32,
    pub accepted: u32,
    pub refused: u32,
    pub took: Duration,
    /// From the first try to the 200, for each that was accepted.
    pub latencies: Vec<Duration>,
}

impl Tally {
    pub fn rate(&self) -> f64 {
        f64::from(self.accepted) / self.took.as_secs_f64()
    }
}

pub struct Phones {
    /// How many requests [`Self::all`] keeps under way.
    pub at_once: usize,
    pub address: SocketAddr,
    socket: UdpSocket,
    cseq: u32,
    buffer: Vec<u8>,
}

/// A request that has no final answer yet.
struct Asking {
    cseq: u32,
    text: String,
    first_tried: Instant,
}

impl Phones {
    pub fn new(server: SocketAddr) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(server).unwrap();
        socket2::SockRef::from(&socket).set_recv_buffer_size(8 << 20).unwrap();
        socket.set_nonblocking(true).unwrap();
        let address = socket.local_addr().unwrap();
        Self { at_once: 1000, address, socket, cseq: 0, buffer: vec![0; 4096] }
    }

    /// The same phones, their CSeq still rising, speak to another server.
    pub fn turn_to(&self, server: SocketAddr) {
        self.socket.connect(server).unwrap();
    }

    /// Every user in `users` makes the request, and every one must be accepted.
    pub fn all(&mut self, method: Method, users: Range<u32>) -> Tally {
        let tally = self.run(method, users.clone(), Pace::AtOnce(self.at_once));
        assert_eq!(tally.accepted as usize, users.len(), "{} were refused", tally.refused);
        tally
    }

    pub fn run(&mut self, method: Method, mut users: Range<u32>, pace: Pace) -> Tally {
        let mut asking: HashMap<u32, Asking> = HashMap::new();
        // By how often each was sent: the interval doubles, so every queue is in order of time.
        let mut repeats: [VecDeque<(Instant, u32, u32)>; 4] = Default::default();
        let mut told_to_wait: BTreeSet<(Instant, u32)> = BTreeSet::new();
        let (began, mut tally) = (Instant::now(), Tally::default());
        loop {
            let now = Instant::now();
            match pace {
                Pace::AtOnce(_) if users.is_empty() && asking.is_empty() => break,
                Pace::PerSecond(_, time) if now - began > time => break,
                _ => {}
            }
            let room = pace.room(now - began, tally.started, asking.len() as u32);
            let is_back = told_to_wait.first().is_some_and(|(at, _)| *at <= now);
            let back = is_back.then(|| told_to_wait.pop_first().unwrap().1);
            for user in users.by_ref().take(room).inspect(|_| tally.started += 1).chain(back) {
                let request = self.ask(method, user, None, now);
                repeats[0].push_back((now + REPEAT_AFTER, user, request.cseq));
                asking.insert(user, request);
            }
            for round in 0..repeats.len() {
                while let Some((_, user, cseq)) = repeats[round].pop_front_if(|due| due.0 <= now) {
                    let Some(request) = asking.get(&user).filter(|r| r.cseq == cseq) else {
                        continue;
                    };
                    self.send(&request.text);
                    let next = (round + 1).min(repeats.len() - 1);
                    repeats[next].push_back((now + REPEAT_AFTER * (1 << next), user, cseq));
                }
            }
            let Some(message) = self.receive_by(pace.next_due(began, tally.started)) else {
                continue;
            };
            let Some((status @ 200.., user, cseq)) = read_response(&message) else { continue };
            let Some(request) = asking.get(&user).filter(|r| r.cseq == cseq) else { continue };
            let first_tried = request.first_tried;
            asking.remove(&user);
            match status {
                200 => {
                    tally.accepted += 1;
                    tally.latencies.push(first_tried.elapsed());
                }
                401 => {
                    let challenge = field(&message.0, "WWW-Authenticate: ");
                    let request = self.ask(method, user, Some(challenge), first_tried);
                    repeats[0].push_back((now + REPEAT_AFTER, user, request.cseq));
                    asking.insert(user, request);
                }
                503 => {
                    let wait = field(&message.0, "Retry-After: ").parse().unwrap();
                    told_to_wait.insert((now + Duration::from_secs(wait), user));
                    tally.refused += 1;
                }
                _ => panic!("{message:?}"),
            }
        }
        tally.took = began.elapsed();
        tally
    }

    /// The next message, if one comes soon. A NOTIFY is answered.
    pub fn receive(&mut self) -> Option<SipText> {
        self.receive_by(None)
    }

    fn receive_by(&mut self, deadline: Option<Instant>) -> Option<SipText> {
        let message = self.listen(deadline)?;
        if message.status() == 0 {
            self.send(&message.response(200, ""));
        }
        Some(message)
    }

    /// The next message, if one comes by `deadline`, or else soon.
    pub fn listen(&mut self, deadline: Option<Instant>) -> Option<SipText> {
        let length = self.socket.recv(&mut self.buffer).or_else(|_| {
            // Not the socket's own timeout, which counts in the kernel's ticks.
            let wait = deadline.map_or(SOON, |at| at.saturating_duration_since(Instant::now()));
            let mut readable = [PollFd::new(&self.socket, PollFlags::IN)];
            poll(&mut readable, Some(&wait.try_into().unwrap())).ok();
            self.socket.recv(&mut self.buffer)
        });
        Some(SipText(String::from_utf8(self.buffer[..length.ok()?].to_vec()).unwrap()))
    }

    pub fn send(&self, text: &str) {
        self.socket.send(text.as_bytes()).ok();
    }

    fn ask(
        &mut self,
        method: Method,
        user: u32,
        challenge: Option<&str>,
        first_tried: Instant,
    ) -> Asking {
        self.cseq += 1;
        let (cseq, address, number) = (self.cseq, self.address, (FIRST_NUMBER + user).to_string());
        let (name, uri, event) = match method {
            Method::Register => ("REGISTER", "sip:example.test".into(), ""),
            Method::Subscribe => {
                ("SUBSCRIBE", format!("sip:{number}@example.test"), "Event: message-summary\r\n")
            }
        };
        let credentials = challenge.map_or(String::new(), |challenge| {
            let digest = digest_authorization(challenge, (&number, PASSWORD), (name, &uri));
            format!("Authorization: {digest}\r\n")
        });
        let text = format!(
            "{name} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {address};branch=z9hG4bK{cseq};rport\r\n\
             From: <sip:{number}@example.test>;tag={user}\r\nTo: <sip:{number}@example.test>\r\n\
             Call-ID: {user}-{name}\r\nCSeq: {cseq} {name}\r\nContact: <sip:{number}@{address}>\r\n\
             {credentials}{event}Max-Forwards: 70\r\nExpires: 3600\r\nContent-Length: 0\r\n\r\n"
        );
        self.send(&text);
        Asking { cseq, text, first_tried }
    }
}

/// The status, the user and the CSeq.
fn read_response(message: &SipText) -> Option<(u16, u32, u32)> {
    let number = |name, end| field(&message.0, name).split(end).next()?.parse().ok();
    Some((message.status(), number("Call-ID: ", '-')?, number("CSeq: ", ' ')?))
}

pub fn field<'a>(message: &'a str, name: &str) -> &'a str {
    let start = memmem::find(message.as_bytes(), name.as_bytes()).map(|at| at + name.len());
    let rest = &message[start.unwrap_or(message.len())..];
    &rest[..memchr::memchr(b'\r', rest.as_bytes()).unwrap_or(0)]
}
