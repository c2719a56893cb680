//! Establishing, releasing and re-establishing multiple frame operation (Q.921, 5.5 and 5.7).
//!
//! A D channel between exchanges is wanted all the time, so this side never releases it, and asks
//! for it again whenever it is lost. Its TEI is fixed, so there is no TEI management.

use std::time::Duration;

use sipinx_codec::tunnel::FramingError;
use sipinx_codec::tunnel::q921::{Frame, Kind, Side};
use tokio::time::Instant;

use super::transfer::Transfer;
use crate::link::protocol::{Output, Report};

/// The wait for an answer (5.9.1).
pub(super) const T200: Duration = Duration::from_secs(1);
/// How often a frame is sent again (5.9.2).
pub(super) const N200: u8 = 3;

pub(super) struct DataLink {
    side: Side,
    state: State,
    /// What was wrong with the peer's latest frame: a better cause than "no answer".
    suspicion: Option<String>,
}

/// The states of annex B.
enum State {
    /// 4, TEI assigned.
    Released { retry: Instant },
    /// 5, awaiting establishment.
    Establishing { t200: Instant, repeats: u8 },
    /// 7, multiple frame established, and 8, timer recovery.
    Established(Transfer),
}

impl DataLink {
    pub fn new(side: Side, now: Instant) -> Self {
        Self { side, state: State::Released { retry: now }, suspicion: None }
    }

    pub fn deadline(&self) -> Instant {
        match &self.state {
            State::Released { retry: at } | State::Establishing { t200: at, .. } => *at,
            State::Established(transfer) => transfer.deadline(),
        }
    }

    pub fn has_room(&self) -> bool {
        matches!(&self.state, State::Established(transfer) if transfer.has_room())
    }

    pub fn send(&mut self, message: Vec<u8>, now: Instant, out: &mut Output) {
        if let State::Established(transfer) = &mut self.state {
            transfer.send(message, now, out);
        }
    }

    /// Enters or leaves the own receiver busy condition (5.6.6).
    pub fn set_busy(&mut self, busy: bool, out: &mut Output) {
        if let State::Established(transfer) = &mut self.state {
            transfer.set_busy(busy, out);
        }
    }

    pub fn wake(&mut self, now: Instant, out: &mut Output) {
        if now < self.deadline() {
            return;
        }
        match &mut self.state {
            State::Released { .. } => self.ask(0, now, out),
            State::Establishing { repeats: N200, .. } => {
                let cause = self.suspicion.take();
                self.release(
                    cause.as_deref().unwrap_or("the peer does not answer SABME"),
                    now,
                    out,
                );
            }
            &mut State::Establishing { repeats, .. } => self.ask(repeats + 1, now, out),
            State::Established(transfer) => {
                if let Err(cause) = transfer.expire(now, out) {
                    self.restart(cause.into(), now, out);
                }
            }
        }
    }

    pub fn receive(&mut self, octets: &[u8], now: Instant, out: &mut Output) {
        let is_established = matches!(self.state, State::Established(_));
        match Frame::decode(octets, self.side.opposite()) {
            Ok(Some(frame)) => self.on_frame(frame, now, out),
            Ok(None) => self.ignore("a frame is for another SAPI or TEI than 0".into(), out),
            // 5.8.5: a frame rejection condition.
            Err(FramingError::Malformed(cause)) if is_established => {
                self.restart(cause.into(), now, out);
            }
            // 5.8.4: an invalid frame.
            Err(error) => self.ignore(error.to_string(), out),
        }
    }

    /// 5.7.2.
    pub fn restart(&mut self, cause: String, now: Instant, out: &mut Output) {
        out.report(Report::Down(cause));
        self.ask(0, now, out);
    }

    fn on_frame(&mut self, frame: Frame, now: Instant, out: &mut Output) {
        let Frame { kind, command, poll_final } = frame;
        let side = self.side;
        let answer = |kind| Frame { kind, command: false, poll_final }.encode(side);
        match (kind, command, &mut self.state) {
            (Kind::SetMode | Kind::Disconnect | Kind::Information { .. }, false, _)
            | (Kind::Acknowledge | Kind::DisconnectedMode | Kind::FrameReject(_), true, _) => {
                self.ignore("the peer takes the same side as we do: change `side`".into(), out);
            }
            // When two SABMEs cross, 5.5.5.1 has each side wait for its UA. But ours may have been
            // lost, and to repeat it would reset a peer that has begun to send.
            (Kind::SetMode, _, state) => {
                out.transmit(answer(Kind::Acknowledge));
                match state {
                    State::Established(transfer) if transfer.is_unused() => {
                        *transfer = Transfer::new(side, now);
                    }
                    State::Established(_) => {
                        out.report(Report::Down("the peer has reset the data link".into()));
                        self.establish(now, out);
                    }
                    _ => self.establish(now, out),
                }
            }
            (Kind::Disconnect, _, State::Established(_)) => {
                out.transmit(answer(Kind::Acknowledge));
                self.release("the peer has released the data link", now, out);
            }
            (Kind::Disconnect, ..) => out.transmit(answer(Kind::DisconnectedMode)),
            (Kind::Acknowledge, _, State::Establishing { .. }) if poll_final => {
                self.establish(now, out);
            }
            (Kind::DisconnectedMode, _, State::Establishing { .. }) if poll_final => {
                self.release("the peer refuses the data link (DM)", now, out);
            }
            (Kind::DisconnectedMode, _, State::Released { .. }) if !poll_final => {
                self.ask(0, now, out);
            }
            (Kind::DisconnectedMode, _, State::Established(transfer))
                if !poll_final || transfer.is_recovering() =>
            {
                self.restart("the peer has lost the data link (DM)".into(), now, out);
            }
            (Kind::FrameReject(_), _, State::Established(_)) => {
                self.restart("the peer has rejected a frame (FRMR)".into(), now, out);
            }
            (Kind::Information { .. } | Kind::Supervisory(..), _, State::Established(transfer)) => {
                if let Err(cause) = transfer.receive(frame, now, out) {
                    self.restart(cause.into(), now, out);
                }
            }
            (Kind::Information { .. } | Kind::Supervisory(..), true, State::Released { .. })
                if poll_final =>
            {
                out.transmit(answer(Kind::DisconnectedMode));
            }
            // Unsolicited answers (5.8.7); and UI and XID, which QSIG does not use.
            _ => {}
        }
    }

    fn ask(&mut self, repeats: u8, now: Instant, out: &mut Output) {
        out.transmit(
            Frame { kind: Kind::SetMode, command: true, poll_final: true }.encode(self.side),
        );
        self.state = State::Establishing { t200: now + T200, repeats };
    }

    fn establish(&mut self, now: Instant, out: &mut Output) {
        self.state = State::Established(Transfer::new(self.side, now));
        self.suspicion = None;
        out.report(Report::Up);
    }

    fn release(&mut self, cause: &str, now: Instant, out: &mut Output) {
        self.state = State::Released { retry: now + T200 };
        out.report(Report::Down(cause.into()));
    }

    fn ignore(&mut self, cause: String, out: &mut Output) {
        self.suspicion = Some(cause.clone());
        out.report(Report::Ignored(cause));
    }
}
