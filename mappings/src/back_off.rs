//! The growing pause between attempts.

use std::time::Duration;

/// A pause that doubles with each failure, up to a limit.
#[derive(Debug, Clone, Copy)]
pub struct BackOff {
    first: Duration,
    longest: Duration,
    spread: f64,
}

impl BackOff {
    /// So that what failed together does not return together, each pause is changed at random by
    /// up to the fraction `spread`: -0.5 may halve it, and 0.25 may add a quarter.
    pub const fn new(first: Duration, longest: Duration, spread: f64) -> Self {
        Self { first, longest, spread }
    }

    /// Counts one more of the `failures` in a row, and gives the pause that follows it.
    pub fn pause(&self, failures: &mut u32, random: &mut fastrand::Rng) -> Duration {
        let pause = self.first.saturating_mul(2u32.saturating_pow(*failures)).min(self.longest);
        *failures = failures.saturating_add(1);
        let seconds = pause.as_secs_f64() * (1.0 + self.spread * random.f64());
        Duration::try_from_secs_f64(seconds).unwrap_or(pause)
    }
}
