//! The `tpkt` and `ecma336` links: one message to a packet, and no procedures of their own.
//!
//! An empty TPKT draws no answer, so the probe is a STATUS ENQUIRY on the global call reference,
//! which an exchange answers with STATUS and otherwise ignores (Q.931, 5.8.3.2 f).

use std::time::Duration;

use anyhow::Result;
use sipinx_codec::q931::CallReferenceLength;
use sipinx_codec::tunnel::{Envelope, Header};
use sipinx_config::KeepAlive;
use sipinx_mappings::BackOff;
use tokio::time::Instant;

use super::protocol::{Output, Report, StreamProtocol};
use super::watchdog::Watchdog;

const STATUS_ENQUIRY: u8 = 0x75;
const STATUS: u8 = 0x7d;

const PROBATION: BackOff = BackOff::new(Duration::from_secs(10), Duration::from_secs(320), 0.0);

pub(super) struct Tpkt {
    envelope: Envelope,
    probe: Vec<u8>,
    probe_is_open: bool,
    watchdog: Watchdog,
    /// The kernel of a hung peer still accepts connections, and such a link must not take traffic
    /// back from a sound one. So after a silence, a connection counts only when the peer speaks,
    /// or, if it never answered probes, when this long has passed.
    probation: Option<Duration>,
    /// Connections in a row that ended in silence.
    silences: u32,
    state: State,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    OnProbation { until: Option<Instant> },
    Up,
}

impl Tpkt {
    pub fn new(envelope: Envelope, references: CallReferenceLength, keep_alive: KeepAlive) -> Self {
        let global = vec![0; references as usize];
        Self {
            envelope,
            probe: Header { call_reference: &global, message_type: STATUS_ENQUIRY }.with(&[]),
            probe_is_open: false,
            watchdog: Watchdog::new(keep_alive, Instant::now()),
            probation: None,
            silences: 0,
            state: State::OnProbation { until: None },
        }
    }

    fn send_probe(&mut self, now: Instant, out: &mut Output) -> Result<()> {
        self.probe_is_open = true;
        self.watchdog.probed(now);
        out.transmit(self.envelope.encode(&self.probe)?);
        Ok(())
    }

    fn come_up(&mut self, out: &mut Output) {
        if std::mem::replace(&mut self.state, State::Up) != State::Up {
            out.report(Report::Up);
        }
    }

    fn answers_probe(&self, message: &[u8]) -> bool {
        self.probe_is_open
            && Header::read(message)
                .is_some_and(|(header, _)| header.is_global() && header.message_type == STATUS)
    }
}

impl StreamProtocol for Tpkt {
    fn open(&mut self, now: Instant, out: &mut Output) -> Result<()> {
        self.watchdog.heard(now);
        self.probe_is_open = false;
        let until =
            self.probation.filter(|_| !self.watchdog.expects_answers()).map(|span| now + span);
        self.state = State::OnProbation { until };
        match self.probation {
            None => self.come_up(out),
            Some(_) if self.watchdog.may_probe() => self.send_probe(now, out)?,
            Some(_) => {}
        }
        Ok(())
    }

    fn frame_length(&self, stream: &[u8]) -> Result<Option<usize>> {
        Ok(self.envelope.length(stream)?)
    }

    fn receive(&mut self, frame: &[u8], now: Instant, out: &mut Output) -> Result<()> {
        let message = self.envelope.decode(frame)?;
        self.watchdog.heard(now);
        (self.probation, self.silences) = (None, 0);
        self.come_up(out);
        match message {
            Some(message) if self.answers_probe(message) => {
                self.probe_is_open = false;
                self.watchdog.probe_answered();
            }
            Some(message) => out.report(Report::Message(message.to_vec())),
            None => {}
        }
        Ok(())
    }

    fn send(&mut self, message: &[u8], now: Instant, out: &mut Output) -> Result<()> {
        self.watchdog.sent(message, now);
        out.transmit(self.envelope.encode(message)?);
        Ok(())
    }

    fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::OnProbation { until: Some(until) } => Some(until),
            _ => self.watchdog.deadline(),
        }
    }

    fn wake(&mut self, now: Instant, out: &mut Output) -> Result<()> {
        if matches!(self.state, State::OnProbation { until: Some(until) } if until <= now) {
            self.come_up(out);
        }
        let probe = self.watchdog.wake(now).inspect_err(|_| {
            self.probation = Some(PROBATION.pause(&mut self.silences, &mut fastrand::Rng::new()));
        })?;
        if probe {
            self.send_probe(now, out)?;
        }
        Ok(())
    }

    fn forget_peer(&mut self) {
        (self.probation, self.silences) = (None, 0);
        self.watchdog.forget_peer();
    }
}

#[cfg(test)]
mod tests;
