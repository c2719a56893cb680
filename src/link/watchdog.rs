//! Noticing a peer that has died with its connection still open.
//!
//! TCP's own keep-alive finds a dead host or a cut cable. A hung program behind a live kernel shows
//! only by not answering. Silence alone proves nothing, for a PBX may be quiet all night and ignore
//! our probes; so it counts against a peer that has answered a probe before, or owes an answer to a
//! SETUP.

use std::time::Duration;

use anyhow::{Result, bail};
use sipinx_codec::tunnel::Header;
use sipinx_config::KeepAlive;
use tokio::time::Instant;

/// The silence after which the peer is probed.
pub(super) const QUIET: Duration = Duration::from_secs(10);
/// The silence after which it is given up. Longer than the service timers, so that a PBX which
/// merely ignores one request gets that request's own failure.
pub(super) const DEAD: Duration = Duration::from_secs(25);

#[derive(Debug)]
pub(super) struct Watchdog {
    policy: KeepAlive,
    answers_probes: bool,
    heard: Instant,
    /// The first probe and the first SETUP since then.
    probed: Option<Instant>,
    asked: Option<Instant>,
}

impl Watchdog {
    pub fn new(policy: KeepAlive, now: Instant) -> Self {
        Self { policy, answers_probes: false, heard: now, probed: None, asked: None }
    }

    pub fn heard(&mut self, now: Instant) {
        (self.heard, self.probed, self.asked) = (now, None, None);
    }

    pub fn sent(&mut self, message: &[u8], now: Instant) {
        if Header::read(message).is_some_and(|(header, _)| header.message_type == Header::SETUP) {
            self.asked.get_or_insert(now);
        }
    }

    pub fn probed(&mut self, now: Instant) {
        self.probed = Some(now);
    }

    pub fn probe_answered(&mut self) {
        self.answers_probes = true;
    }

    pub fn forget_peer(&mut self) {
        self.answers_probes = false;
    }

    pub fn may_probe(&self) -> bool {
        self.policy != KeepAlive::Off
    }

    pub fn expects_answers(&self) -> bool {
        self.policy == KeepAlive::Required || self.answers_probes
    }

    pub fn deadline(&self) -> Option<Instant> {
        [self.probe_due(), self.probe_expires(), self.setup_expires()].into_iter().flatten().min()
    }

    /// Whether to send a probe now; an error if the peer is dead.
    pub fn wake(&mut self, now: Instant) -> Result<bool> {
        let has_come = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= now);
        if has_come(self.probe_expires()) {
            bail!("the peer has fallen silent: it does not answer a keep-alive");
        }
        if has_come(self.setup_expires()) {
            bail!("the peer has fallen silent: nothing has come since a SETUP, {DEAD:?} ago");
        }
        let probe = has_come(self.probe_due());
        if probe {
            self.probed(now);
        }
        Ok(probe)
    }

    fn probe_due(&self) -> Option<Instant> {
        (self.may_probe() && self.probed.is_none()).then(|| self.heard + QUIET)
    }

    fn probe_expires(&self) -> Option<Instant> {
        self.probed.filter(|_| self.expects_answers()).map(|at| at + (DEAD - QUIET))
    }

    fn setup_expires(&self) -> Option<Instant> {
        self.asked.map(|at| at + DEAD)
    }
}
