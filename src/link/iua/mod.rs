//! The `iua` link (RFC 4233): we are the application server process, and a signalling gateway ends
//! Q.921 for us. Section 5.1 has the way up: ASP Up, ASP Active, and then Establish.

mod connections;
mod error;

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use sipinx_codec::tunnel::iua::{DataLink, Kind, Message, Tag};
use sipinx_config::KeepAlive;
use tokio::time::Instant;

use self::connections::Connections;
use self::error::Fault;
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

/// The status of a TEI that is in use (3.3.3.3).
const ASSIGNED: u32 = 0;
/// The TEI that reaches every terminal, and has no data link.
const BROADCAST: u8 = 127;

pub(super) struct Iua {
    interface: [u8; 4],
    /// The TEI on which the gateway last spoke. Our own connections open on it.
    tei: u8,
    connections: Connections,
    /// Whether the latest Establish Request has yet to draw a TEI Query.
    may_query: bool,
    /// Made up when the gateway asks for one.
    asp_identifier: Option<[u8; 4]>,
    /// How many octets of padding may still follow the last message (3.1.4).
    padding: usize,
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
    pub fn new(interface: u32, tei: u8, keep_alive: KeepAlive) -> Self {
        Self {
            interface: interface.to_be_bytes(),
            tei,
            connections: Connections::default(),
            asp_identifier: None,
            may_query: false,
            padding: 0,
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
        let dlci = DataLink::call_control(self.tei).dlci();
        let (kind, parameters, wait) = match state {
            State::Down => {
                let identifier =
                    self.asp_identifier.iter().map(|it| (Tag::ASP_IDENTIFIER, &it[..]));
                (Kind::ASP_UP, identifier.collect(), T_ACK)
            }
            State::Inactive => {
                (Kind::ASP_ACTIVE, vec![(Tag::TRAFFIC_MODE, &OVERRIDE[..]), interface], T_ACK)
            }
            State::Active => {
                (Kind::ESTABLISH_REQUEST, vec![interface, (Tag::DLCI, &dlci[..])], T_ESTABLISH)
            }
            State::Established { .. } => {
                (self.state, self.ask_at) = (state, None);
                out.report(Report::Up);
                return Ok(());
            }
        };
        (self.state, self.ask_at, self.may_query) = (state, Some(now + wait), true);
        transmit(kind, parameters, out)
    }

    fn fall(&mut self, state: State, ask_at: Option<Instant>, cause: &str, out: &mut Output) {
        (self.state, self.ask_at, self.is_explained) = (state, ask_at, true);
        self.connections = Connections::default();
        out.report(Report::Down(cause.into()));
    }

    /// The TEI that a message is about, if its interface and its SAPI are ours (3.2).
    fn tei_of(&self, message: &Message) -> Result<u8, Fault> {
        match message.integer(Tag::INTERFACE) {
            Some(ours) if ours.to_be_bytes() == self.interface => {}
            Some(other) => return Err(Fault::Interface(other)),
            None if message.get(Tag::TEXT_INTERFACE).is_some() => return Err(Fault::TextInterface),
            None => return Err(Fault::Missing("interface identifier")),
        }
        match message.get(Tag::DLCI).and_then(DataLink::read) {
            Some(link) if link.sapi != 0 => Err(Fault::Sapi(link.sapi)),
            link => Ok(link.map_or(self.tei, |link| link.tei)),
        }
    }

    /// The boundary primitives of 3.3.1, and the TEI status of 3.3.3.3.
    fn on_primitive(
        &mut self,
        message: &Message,
        tei: u8,
        now: Instant,
        out: &mut Output,
    ) -> Result<()> {
        const UNUSED: State = State::Established { is_used: false };
        // Data has a stream of its own, and may overtake the ASP Active Ack (4.3.3.4).
        let has_overtaken = message.kind == Kind::DATA_INDICATION && self.ask_at.is_some();
        match (message.kind, self.state) {
            (_, State::Down) => {}
            (_, State::Inactive) if !has_overtaken => {}
            (Kind::UNIT_DATA_INDICATION, _) => {
                out.report(Report::Ignored("discarded unit data, which QSIG does not use".into()));
            }
            _ if tei == BROADCAST => {}
            (Kind::TEI_STATUS_CONFIRM | Kind::TEI_STATUS_INDICATION, State::Active)
                if tei != self.tei && message.integer(Tag::TEI_STATUS) == Some(ASSIGNED) =>
            {
                self.tei = tei;
                self.climb(State::Active, now, out)?;
            }
            (Kind::ESTABLISH_CONFIRM | Kind::ESTABLISH_INDICATION, State::Active) => {
                self.tei = tei;
                self.climb(UNUSED, now, out)?;
            }
            (Kind::DATA_INDICATION, state) => {
                // A gateway whose D channel was up before we came may not say so.
                if !matches!(state, State::Established { .. }) {
                    self.climb(UNUSED, now, out)?;
                }
                (self.state, self.tei) = (State::Established { is_used: true }, tei);
                let data = message.get(Tag::PROTOCOL_DATA).unwrap_or_default();
                out.report(Report::Message(self.connections.received(tei, data)));
            }
            // Another terminal's data link.
            _ if tei != self.tei => {}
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
            _ => {}
        }
        Ok(())
    }

    /// 3.3.3.1.
    fn on_error(&mut self, error: &Message, out: &mut Output) -> Result<()> {
        let code = error.integer(Tag::ERROR_CODE).unwrap_or_default();
        self.is_explained = true;
        out.report(Report::Ignored(error::explain(code, self.tei)));
        match (code, self.state) {
            // It goes in the next ASP Up.
            (error::ASP_IDENTIFIER_REQUIRED | error::INVALID_ASP_IDENTIFIER, State::Down) => {
                self.asp_identifier = Some(fastrand::u32(1..).to_be_bytes());
            }
            // 3.3.3.4. Only once, since the query may draw the same error.
            (error::UNASSIGNED_TEI, State::Active) if std::mem::take(&mut self.may_query) => {
                let dlci = DataLink::call_control(BROADCAST).dlci();
                let address = vec![(Tag::INTERFACE, &self.interface[..]), (Tag::DLCI, &dlci[..])];
                transmit(Kind::TEI_QUERY_REQUEST, address, out)?;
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
        (self.connections, self.padding) = Default::default();
        self.climb(State::Down, now, out)
    }

    fn frame_length(&self, stream: &[u8]) -> Result<Option<usize>> {
        match stream {
            [0, ..] if self.padding > 0 => Ok(Some(1)),
            _ => Ok(Message::length(stream)?),
        }
    }

    fn last_word(&self, unread: &[u8]) -> Option<Vec<u8>> {
        error::for_broken_frame(unread)
    }

    fn receive(&mut self, frame: &[u8], now: Instant, out: &mut Output) -> Result<()> {
        if frame == [0] {
            self.padding = self.padding.saturating_sub(1);
            return Ok(());
        }
        let message = Message::decode(frame)?;
        self.padding = frame.len().next_multiple_of(4) - frame.len();
        self.watchdog.heard(now);
        self.answer_by = None;
        let retry = Some(now + T_ACK);
        match (message.kind, self.state) {
            (Kind::DATA_INDICATION, _) if message.get(Tag::PROTOCOL_DATA).is_none() => {
                let fault = self.tei_of(&message).err().unwrap_or(Fault::Missing("protocol data"));
                fault.answer(frame, out)?;
            }
            // What a gateway sends about a data link.
            (Kind(5, 2 | 4 | 6 | 7 | 9 | 10) | Kind(0, 3 | 4), _) => match self.tei_of(&message) {
                Ok(tei) => self.on_primitive(&message, tei, now, out)?,
                // Those of management and packet data come and go beside ours.
                Err(Fault::Sapi(_)) if !message.kind.is_primitive() => {}
                Err(fault) => fault.answer(frame, out)?,
            },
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
            (Kind::ERROR, _) => self.on_error(&message, out)?,
            (Kind::ASP_UP, _) => bail!("the peer is an application server too, not a gateway"),
            // Repeated.
            (Kind::ASP_UP_ACK | Kind::ASP_ACTIVE_ACK | Kind::ASP_INACTIVE_ACK, _) => {}
            (kind, _) => Fault::Unexpected(kind).answer(frame, out)?,
        }
        Ok(())
    }

    fn send(&mut self, message: &[u8], now: Instant, out: &mut Output) -> Result<()> {
        let State::Established { is_used } = &mut self.state else { return Ok(()) };
        *is_used = true;
        self.watchdog.sent(message, now);
        let (tei, message) = self.connections.sent(self.tei, message);
        let dlci = DataLink::call_control(tei).dlci();
        let (interface, dlci) = ((Tag::INTERFACE, &self.interface[..]), (Tag::DLCI, &dlci[..]));
        transmit(Kind::DATA_REQUEST, vec![interface, dlci, (Tag::PROTOCOL_DATA, &message)], out)
    }

    fn deadline(&self) -> Option<Instant> {
        [self.ask_at, self.answer_by, self.watchdog.deadline()].into_iter().flatten().min()
    }

    fn wake(&mut self, now: Instant, out: &mut Output) -> Result<()> {
        ensure!(self.answer_by.is_none_or(|by| now < by), "the gateway does not answer ASP Up");
        // Nothing else may come before the ASP Up Ack (4.3.3.1).
        if self.watchdog.wake(now)? && self.state != State::Down {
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

#[cfg(test)]
mod tests;
