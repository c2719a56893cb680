//! The last hour's traffic, a minute at a time, so that a chart is whole as soon as it is opened.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use tokio::time::{Instant, interval_at};

use super::Gateway;
use crate::gateway::Control;

const MINUTE: Duration = Duration::from_secs(60);
const MINUTES: usize = 60;

static READINGS: Mutex<Readings> = Mutex::new(Readings(VecDeque::new()));

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Totals {
    succeeded: u64,
    failed: u64,
}

impl Totals {
    fn since(self, earlier: Self) -> Self {
        Self {
            succeeded: self.succeeded.saturating_sub(earlier.succeeded),
            failed: self.failed.saturating_sub(earlier.failed),
        }
    }
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Traffic {
    /// Final SIP responses.
    responses: Totals,
    /// QSIG operations.
    transactions: Totals,
}

impl Traffic {
    /// Counted from the start.
    pub fn read(control: &Control) -> Self {
        let by_status = control.tap().sip_answers();
        let sum = |of: fn(u16) -> bool| -> u64 {
            by_status.iter().filter(|it| of(it.0)).map(|it| it.1).sum()
        };
        // A challenge is a step on the way, and is a refusal only if it answers credentials.
        let refused = sum(|status| status >= 400 && !matches!(status, 401 | 407));
        let responses = Totals {
            succeeded: sum(|status| status < 400),
            failed: refused + control.failures().challenged(),
        };
        let (succeeded, failed) = control.metrics().transaction_totals();
        Self { responses, transactions: Totals { succeeded, failed } }
    }

    fn since(self, earlier: Self) -> Self {
        Self {
            responses: self.responses.since(earlier.responses),
            transactions: self.transactions.since(earlier.transactions),
        }
    }
}

/// The totals at the end of each of the last minutes.
struct Readings(VecDeque<Traffic>);

impl Readings {
    fn push(&mut self, totals: Traffic) {
        if self.0.len() == MINUTES {
            self.0.pop_front();
        }
        self.0.push_back(totals);
    }

    /// Oldest first. The last is the minute that is running.
    fn minutes(&self, now: Traffic) -> Vec<Traffic> {
        let start = (self.0.len() < MINUTES).then(Traffic::default);
        let totals = || start.into_iter().chain(self.0.iter().copied()).chain([now]);
        totals().zip(totals().skip(1)).map(|(before, after)| after.since(before)).collect()
    }
}

fn readings() -> MutexGuard<'static, Readings> {
    READINGS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes a reading every minute, for ever.
pub async fn keep(control: Control) {
    let mut minutes = interval_at(Instant::now() + MINUTE, MINUTE);
    loop {
        minutes.tick().await;
        readings().push(Traffic::read(&control));
    }
}

#[derive(Serialize)]
pub struct History {
    minutes: Vec<Traffic>,
}

pub async fn history(State(control): Gateway) -> Json<History> {
    Json(History { minutes: readings().minutes(Traffic::read(&control)) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_history_holds_each_minute_since_the_start_and_at_most_an_hour() {
        // Minute n has n responses.
        let after = |minutes: u64| {
            let responses = Totals { succeeded: (1..=minutes).sum(), failed: 0 };
            Traffic { responses, ..Traffic::default() }
        };
        let mut readings = Readings(VecDeque::new());
        for running in 1..200 {
            let shown = readings.minutes(after(running));
            let shown: Vec<_> = shown.iter().map(|minute| minute.responses.succeeded).collect();
            assert_eq!(shown, Vec::from_iter(running.saturating_sub(59).max(1)..=running));
            readings.push(after(running));
        }
    }
}
