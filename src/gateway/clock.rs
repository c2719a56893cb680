//! The node's time line, which never reads the time of day.
//!
//! A stepped clock must expire nobody early and keep nobody for ever. So time passes by the
//! kernel's uptime, and each commit stores where it stood. After a restart on the same boot, the
//! uptime says how long we were away. After a reboot, or on another machine, nothing trustworthy
//! does: the line resumes where it stopped, and a binding gains at most its own lifetime.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use sipinx_mappings::{RestoreError, Time, Write};
use tokio::time::Instant;

/// The key of the stored [`Reading`].
pub const KEY: &str = "clock";

#[derive(Serialize, Deserialize)]
struct Reading {
    time: Time,
    /// The kernel's name for this boot; empty where it has none.
    boot: String,
    uptime_ms: u64,
}

impl Reading {
    fn resumed_at(&self, boot: &str, uptime_ms: u64) -> Time {
        let same_boot = !boot.is_empty() && self.boot == boot;
        let away = if same_boot { uptime_ms.saturating_sub(self.uptime_ms) } else { 0 };
        self.time + Duration::from_millis(away)
    }
}

pub struct Clock {
    start: Reading,
    started: Instant,
}

impl Clock {
    /// The clock of an empty store.
    pub fn new() -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let uptime = Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default();
        let uptime_ms = u64::try_from(uptime.as_millis()).unwrap_or_default();
        let start = Reading { time: Time::default(), boot: boot.trim().into(), uptime_ms };
        Self { start, started: Instant::now() }
    }

    /// Carries on from a stored reading.
    pub fn resume(record: &[u8]) -> Result<Self, RestoreError> {
        let stored: Reading = serde_json::from_slice(record)
            .map_err(|error| RestoreError { key: KEY.into(), cause: error.to_string() })?;
        let mut clock = Self::new();
        clock.start.time = stored.resumed_at(&clock.start.boot, clock.start.uptime_ms);
        Ok(clock)
    }

    pub fn now(&self) -> Time {
        self.start.time + self.started.elapsed()
    }

    /// When `time` comes, if it ever does.
    pub fn instant(&self, time: Time) -> Option<Instant> {
        self.started.checked_add(time - self.start.time)
    }

    pub fn record(&self) -> Write {
        let time = self.now();
        let uptime_ms = self.start.uptime_ms + (time.0 - self.start.time.0);
        let reading = Reading { time, boot: self.start.boot.clone(), uptime_ms };
        Write { key: KEY.into(), value: serde_json::to_vec(&reading).ok() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored() -> Reading {
        Reading { time: Time(5_000), boot: "first".into(), uptime_ms: 90_000 }
    }

    #[test]
    fn time_away_counts_on_the_same_boot() {
        assert_eq!(stored().resumed_at("first", 100_000), Time(15_000));
    }

    #[test]
    fn after_a_reboot_time_resumes_where_it_stopped() {
        assert_eq!(stored().resumed_at("second", 7_000), Time(5_000));
        assert_eq!(stored().resumed_at("second", 900_000), Time(5_000));
    }

    #[tokio::test(start_paused = true)]
    async fn a_resumed_clock_never_runs_backwards() {
        let clock = Clock::new();
        tokio::time::advance(Duration::from_secs(600)).await;
        assert_eq!(clock.now(), Time(600_000));
        let resumed = Clock::resume(&clock.record().value.unwrap()).unwrap();
        assert_eq!(resumed.now(), Time(600_000));
    }
}
