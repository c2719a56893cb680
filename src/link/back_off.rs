//! The growing pause between attempts to reach a peer.

use std::time::Duration;

use sipinx_mappings::BackOff;

pub(super) const LONGEST: Duration = Duration::from_secs(4);
/// A little is taken off at random, so that gateways which failed together part.
const RECONNECTING: BackOff = BackOff::new(Duration::from_millis(100), LONGEST, -0.25);

/// The pause after one more of these `failures` in a row.
pub(super) fn pause(failures: &mut u32) -> Duration {
    RECONNECTING.pause(failures, &mut fastrand::Rng::new())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_four_seconds() {
        let mut failures = 0;
        for most in [100, 200, 400, 800, 1600, 3200, 4000, 4000] {
            assert!((most * 74 / 100..=most).contains(&pause(&mut failures).as_millis()));
        }
    }
}
