//! Logs failures at a bounded rate, with a count of the rest.
//!
//! When every phone boots against a link that is down, each is refused every few seconds. Each
//! cause has an allowance of its own, so that such a storm hides no other.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until};
use tracing::field::display;

use super::{Cause, Report, Trust};

const LINES: u64 = 20;
const PERIOD: Duration = Duration::from_secs(10);

/// A cause, and whether its senders were admitted.
type Key = (Cause, bool);

#[derive(Clone, Default)]
pub(super) struct Log(Arc<Mutex<HashMap<Key, Period>>>);

struct Period {
    ends: Instant,
    failures: u64,
}

impl Log {
    pub fn write(&self, report: &Report) {
        let (number, peer) = (report.number.map(display), report.peer.map(display));
        let (kind, cause, is_admitted) =
            (report.cause.id(), &report.text, report.trust == Trust::Admitted);
        if report.cause.is_routine() {
            return tracing::debug!(number, peer, kind, cause, "failed");
        }
        match (self.allows((report.cause, is_admitted)), is_admitted) {
            (false, _) => tracing::debug!(number, peer, kind, cause, "failed"),
            (true, true) => tracing::info!(number, peer, kind, cause, "failed"),
            (true, false) => tracing::warn!(number, peer, kind, cause, "not admitted"),
        }
    }

    fn allows(&self, key: Key) -> bool {
        self.close_if_over(key);
        let mut periods = self.lock();
        let fresh = || Period { ends: Instant::now() + PERIOD, failures: 0 };
        let period = periods.entry(key).or_insert_with(fresh);
        period.failures += 1;
        // The count must come even if the storm ends, and no further failure closes its period.
        if period.failures == LINES + 1
            && let Ok(runtime) = Handle::try_current()
        {
            let (log, ends) = (self.clone(), period.ends);
            runtime.spawn(async move {
                sleep_until(ends).await;
                log.close_if_over(key);
            });
        }
        period.failures <= LINES
    }

    fn close_if_over(&self, key: Key) {
        let mut periods = self.lock();
        if periods.get(&key).is_some_and(|period| period.ends <= Instant::now())
            && let Some(period) = periods.remove(&key)
            && period.failures > LINES
        {
            let (kind, count, seconds) = (key.0.id(), period.failures - LINES, PERIOD.as_secs());
            tracing::warn!(kind, count, seconds, "further failures were not logged");
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Key, Period>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
