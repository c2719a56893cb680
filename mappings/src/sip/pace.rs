//! How often a phone is told of changes (RFC 3842, section 3.11).
//!
//! A message that is left, or heard, shows at once. A mailbox that keeps changing gets one NOTIFY
//! in each interval, with its latest state.

use std::time::Duration;

use foldhash::HashMap;

use super::outstanding::Recipient;
use crate::Time;

/// NOTIFYs that may follow each other at once, after a quiet time.
const BURST: u32 = 3;

#[derive(Default)]
pub(super) struct Pace {
    /// When each recipient that was told lately may have a whole burst again.
    rested: HashMap<Recipient, Time>,
    next_sweep: Time,
}

impl Pace {
    /// Takes a turn for a NOTIFY now, or says when the next one is.
    pub fn take_turn(&mut self, to: Recipient, now: Time, interval: Duration) -> Result<(), Time> {
        if interval.is_zero() {
            return Ok(());
        }
        if now >= self.next_sweep {
            self.rested.retain(|_, rested| *rested > now);
            self.rested.shrink_to_fit();
            self.next_sweep = now + interval.saturating_mul(BURST);
        }
        let rested = self.rested.entry(to).or_insert(now);
        let wait = (*rested - now).saturating_sub(interval.saturating_mul(BURST - 1));
        if !wait.is_zero() {
            return Err(now + wait);
        }
        *rested = now.max(*rested) + interval;
        Ok(())
    }

    /// The next NOTIFY need not wait.
    pub fn forget(&mut self, to: Recipient) {
        self.rested.remove(&to);
    }
}
