//! The `iua` link (RFC 4233): we are the application server process, and a signalling gateway ends
//! Q.921 for us. Section 5.1 has the way up: ASP Up, ASP Active, and then Establish.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use sipinx_codec::tunnel::iua::{DLCI, Kind, Message, Tag};
use sipinx_config::KeepAlive;
use tokio::time::Instant;

use super::protocol::{Output, Report, StreamProtocol};
use super::watchdog::{DEAD, Watchdog};

/// T(ack): the wait before a request is repeated (4.3.3.1).
const T_ACK: Duration = Duration::from_secs(2);
/// Longer than Q.921 tries for, so that one Establish Request has ended before the next.
const T_ESTABLISH: Duration = Duration::from_secs(5);

/// The traffic mode in which one process at a time has the D channel (3.3.2.5).
const OVERRIDE: [u8; 4] = [0, 0, 0, 1];

/// Statuses of a Notify (3.3.3.2).
const AS_INACTIVE: u32 = 0x0001_0002;
const AS_PENDING: u32 = 0x0001_0004;
const ALTERNATE_ASP_ACTIVE: u32 = 0x0002_0002;

/// Error codes (3.3.3.1).
const INVALID_INTERFACE: u32 = 2;
const UNSUPPORTED_CLASS: u32 = 3;
const UNSUPPORTED_TYPE: u32 = 4;

pub(super) struct Iua {
    interface: [u8; 4],
    state: State,
    /// When to send, or send again, the request that leads out of `state`.
    ask_at: Option<Instant>,
    /// Until the gateway first speaks, when to give it up.
    answer_by: Option<Instant>,
    /// Whether the operator has been told why the link is not up.
    is_explained: bool,
    watchdog: Watchdog,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Down,
    Inactive,
    Active,
    /// The D channel is up too.
    Established {
        is_used: bool,
    },
}

impl Iua {
    pub fn new(interface: u32, keep_alive: KeepAlive) -> Self {
        Self {
            interface: interface.to_be_bytes(),
            state: State::Down,
            ask_at: None,
            answer_by: None,
            is_explained: false,
            watchdog: Watchdog::new(keep_alive, Instant::now()),
        }
    }

    /// Enters `state`, and asks for the next one.
    fn climb(&mut self, state: State, now: Instant, out: &mut Output) -> Result<()> {
        let interface = (Tag::INTERFACE, &self.interface[..]);
        let (kind, parameters, wait) = match state {
            State::Down => (Kind::ASP_UP, vec![], T_ACK),
            State::Inactive => {
                (Kind::ASP_ACTIVE, vec![(Tag::TRAFFIC_MODE, &OVERRIDE[..]), interface], T_ACK)
            }
            State::Active => {
                (Kind::ESTABLISH_REQUEST, vec![interface, (Tag::DLCI, &DLCI[..])], T_ESTABLISH)
            }
            State::Established { .. } => {
                (self.state, self.ask_at) = (state, None);
                out.report(Report::Up);
                return Ok(());
            }
        };
        (self.state, self.ask_at) = (state, Some(now + wait));
        transmit(kind, parameters, out)
    }

    fn fall(&mut self, state: State, ask_at: Option<Instant>, cause: &str, out: &mut Output) {
        (self.state, self.ask_at, self.is_explained) = (state, ask_at, true);
        out.report(Report::Down(cause.into()));
    }

    /// The boundary primitives of 3.3.1.
    fn on_primitive(&mut self, message: &Message, now: Instant, out: &mut Output) -> Result<()> {
        if message.get(Tag::INTERFACE) != Some(&self.interface) {
            out.report(Report::Ignored(match message.integer(Tag::INTERFACE) {
                Some(other) => format!("the gateway speaks of interface {other}: set `interface`"),
                None => "the gateway gives no integer interface identifier".into(),
            }));
            return refuse(INVALID_INTERFACE, out);
        }
        const UNUSED: State = State::Established { is_used: false };
        match (message.kind, self.state) {
            (_, State::Down | State::Inactive) => {}
            (Kind::ESTABLISH_CONFIRM | Kind::ESTABLISH_INDICATION, State::Active) => {
                self.climb(UNUSED, now, out)?;
            }
            (Kind::ESTABLISH_INDICATION, State::Established { is_used: true }) => {
                self.fall(State::Active, None, "the D channel has been reset", out);
                self.climb(UNUSED, now, out)?;
            }
            (Kind::RELEASE_INDICATION | Kind::RELEASE_CONFIRM, _) => {
                let cause = match message.integer(Tag::RELEASE_REASON) {
                    Some(0) => "the D channel is down: the gateway's management released it",
                    Some(1) => "the D channel is down: the line has a physical alarm",
                    _ => "the D channel is down",
                };
                self.fall(State::Active, Some(now + T_ACK), cause, out);
            }
            (Kind::DATA_INDICATION, state) => {
                // A gateway whose D channel was up before we came may not say so.
                if state == State::Active {
                    self.climb(UNUSED, now, out)?;
                }
                self.state = State::Established { is_used: true };
                out.report(match message.get(Tag::PROTOCOL_DATA) {
                    Some(data) => Report::Message(data.to_vec()),
                    None => Report::Ignored("a Data Indication has no protocol data".into()),
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// 4.3.3.6. Having been overridden, we ask again only when no process has the D channel.
    fn on_notify(&mut self, status: Option<u32>, now: Instant, out: &mut Output) -> Result<()> {
        match (status, self.state, self.ask_at) {
            (Some(ALTERNATE_ASP_ACTIVE), State::Active | State::Established { .. }, _) => {
                self.fall(State::Inactive, None, "another application server has taken over", out);
            }
            (Some(AS_INACTIVE | AS_PENDING), State::Inactive, None) => {
                self.climb(State::Inactive, now, out)?;
            }
            _ => {}
        }
        Ok(())
    }
}

impl StreamProtocol for Iua {
    fn open(&mut self, now: Instant, out: &mut Output) -> Result<()> {
        self.watchdog.heard(now);
        (self.answer_by, self.is_explained) = (Some(now + DEAD), false);
        self.climb(State::Down, now, out)
    }

    fn frame_length(&self, stream: &[u8]) -> Result<Option<usize>> {
        Ok(Message::length(stream)?)
    }

    fn receive(&mut self, frame: &[u8], now: Instant, out: &mut Output) -> Result<()> {
        let message = Message::decode(frame)?;
        self.watchdog.heard(now);
        self.answer_by = None;
        let retry = Some(now + T_ACK);
        match (message.kind, self.state) {
            (Kind(5, 1..=10), _) => self.on_primitive(&message, now, out)?,
            (Kind::ASP_UP_ACK, State::Down) => self.climb(State::Inactive, now, out)?,
            (Kind::ASP_ACTIVE_ACK, State::Inactive) => self.climb(State::Active, now, out)?,
            (Kind::ASP_DOWN_ACK, _) => {
                self.fall(State::Down, retry, "the gateway has taken us down", out);
            }
            (Kind::ASP_INACTIVE_ACK, State::Active | State::Established { .. }) => {
                self.fall(State::Inactive, retry, "the gateway has made us inactive", out);
            }
            (Kind::HEARTBEAT, _) => transmit(Kind::HEARTBEAT_ACK, message.parameters, out)?,
            (Kind::HEARTBEAT_ACK, _) => self.watchdog.probe_answered(),
            (Kind::NOTIFY, _) => self.on_notify(message.integer(Tag::STATUS), now, out)?,
            (Kind::ERROR, _) => {
                self.is_explained = true;
                out.report(Report::Ignored(explain(&message)));
            }
            (Kind::ASP_UP, _) => bail!("the peer is an application server too, not a gateway"),
            // Repeated acknowledgements, and TEI management.
            (Kind(0, 2..=5) | Kind(3, 1..=6) | Kind(4, 1..=4), _) => {}
            (Kind(0 | 3..=5, _), _) => refuse(UNSUPPORTED_TYPE, out)?,
            _ => refuse(UNSUPPORTED_CLASS, out)?,
        }
        Ok(())
    }

    fn send(&mut self, message: &[u8], now: Instant, out: &mut Output) -> Result<()> {
        let State::Established { is_used } = &mut self.state else { return Ok(()) };
        *is_used = true;
        self.watchdog.sent(message, now);
        let (interface, dlci) = ((Tag::INTERFACE, &self.interface[..]), (Tag::DLCI, &DLCI[..]));
        transmit(Kind::DATA_REQUEST, vec![interface, dlci, (Tag::PROTOCOL_DATA, message)], out)
    }

    fn deadline(&self) -> Option<Instant> {
        [self.ask_at, self.answer_by, self.watchdog.deadline()].into_iter().flatten().min()
    }

    fn wake(&mut self, now: Instant, out: &mut Output) -> Result<()> {
        ensure!(self.answer_by.is_none_or(|by| now < by), "the gateway does not answer ASP Up");
        if self.watchdog.wake(now)? {
            transmit(Kind::HEARTBEAT, vec![], out)?;
        }
        if self.ask_at.is_some_and(|at| at <= now) {
            if self.state != State::Down && !std::mem::replace(&mut self.is_explained, true) {
                let request =
                    if self.state == State::Active { "Establish Request" } else { "ASP Active" };
                out.report(Report::Down(format!("the gateway does not answer {request}")));
            }
            self.climb(self.state, now, out)?;
        }
        Ok(())
    }

    fn forget_peer(&mut self) {
        self.watchdog.forget_peer();
    }
}

fn transmit(kind: Kind, parameters: Vec<(Tag, &[u8])>, out: &mut Output) -> Result<()> {
    out.transmit(Message { kind, parameters }.encode()?);
    Ok(())
}

fn refuse(code: u32, out: &mut Output) -> Result<()> {
    transmit(Kind::ERROR, vec![(Tag::ERROR_CODE, &code.to_be_bytes())], out)
}

fn explain(error: &Message) -> String {
    let code = error.integer(Tag::ERROR_CODE).unwrap_or_default();
    let meaning = match code {
        1 => "invalid version",
        INVALID_INTERFACE => "invalid interface identifier; check `interface`",
        UNSUPPORTED_CLASS | UNSUPPORTED_TYPE => "unsupported message",
        5 => "unsupported traffic mode; it must allow override",
        6 => "unexpected message",
        7 => "protocol error",
        8 => "it wants a text interface identifier",
        10..=12 => "it has no data link with SAPI 0 and TEI 0",
        13 => "refused by its management",
        14 | 15 => "it wants an ASP identifier",
        _ => "see RFC 4233",
    };
    format!("the gateway reports error {code}: {meaning}")
}

#[cfg(test)]
mod tests;
