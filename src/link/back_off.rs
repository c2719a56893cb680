//! The growing pause between attempts to reach a peer.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(100);
pub(super) const LONGEST: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct BackOff {
    last: Duration,
}

impl BackOff {
    /// Twice the last, less a little at random, so that gateways which failed together part.
    pub fn pause(&mut self) -> Duration {
        self.last = (self.last * 2).clamp(FIRST, LONGEST);
        self.last.mul_f32(1.0 - fastrand::f32() / 4.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_four_seconds() {
        let mut back_off = BackOff::default();
        for most in [100, 200, 400, 800, 1600, 3200, 4000, 4000] {
            assert!((most * 74 / 100..=most).contains(&back_off.pause().as_millis()));
        }
    }
}
