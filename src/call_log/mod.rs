//! Calls as an operator sees them: those that have lately ended, their totals, and their file.
//!
//! The signalling thread only hands each ended call over. Whoever reads it turns it into JSON.

mod call;
mod file;
mod metrics;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use chrono::{DateTime, SubsecRound, Utc};
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde::Serialize;
use sipinx_mappings::calls::CallId;

pub use self::call::{Call, Outcome, Reading};
use self::file::RecordFile;
use self::metrics::Metrics;

/// How many ended calls stay in memory.
const KEPT: usize = 10_000;

#[derive(Default)]
pub struct CallLog {
    /// Oldest first.
    ended: Mutex<VecDeque<Arc<Call>>>,
    highest_id: AtomicU64,
    in_progress: Gauge,
    metrics: Metrics,
    file: RecordFile,
    stop_by: OnceLock<DateTime<Utc>>,
}

/// What `status` says of calls.
#[derive(Serialize)]
pub struct Summary {
    in_progress: i64,
    ended: u64,
    failed: u64,
    records_dropped: u64,
    /// Why the file did not take the last records.
    records_error: Option<String>,
    /// While a stop waits for calls, when it will clear them.
    stop_by: Option<DateTime<Utc>>,
}

impl CallLog {
    /// Takes a call that has ended, and has it written to `file`. It never waits.
    pub fn add(&self, call: Call, file: Option<&Arc<Path>>) {
        self.highest_id.fetch_max(call.view.id.0, Ordering::Relaxed);
        self.metrics.count(&call);
        let call = Arc::new(call);
        match file {
            Some(path) => self.file.append(path.clone(), call.clone()),
            None => call.log(),
        }
        let mut ended = self.lock();
        if ended.len() == KEPT {
            ended.pop_front();
        }
        ended.push_back(call);
    }

    /// Kept here, so that it can be read while the store does not serve.
    pub fn set_in_progress(&self, calls: usize) {
        self.in_progress.set(calls.try_into().unwrap_or(i64::MAX));
    }

    pub fn is_idle(&self) -> bool {
        self.in_progress.get() == 0
    }

    /// Oldest first. They are copied out, so that the signalling thread waits for no search.
    pub fn ended(&self) -> Vec<Arc<Call>> {
        self.lock().iter().cloned().collect()
    }

    /// Of the calls that have ended. The log outlives each term, and with it each node's count.
    pub fn highest_id(&self) -> CallId {
        CallId(self.highest_id.load(Ordering::Relaxed))
    }

    pub fn summary(&self) -> Summary {
        let (ended, failed) = self.metrics.totals();
        Summary {
            in_progress: self.in_progress.get(),
            ended,
            failed,
            records_dropped: self.file.dropped().get(),
            records_error: self.file.error(),
            stop_by: self.stop_by.get().copied(),
        }
    }

    /// A stop has begun, which gives calls so long.
    pub fn stop_within(&self, wait: Duration) {
        self.stop_by.get_or_init(|| (Utc::now() + wait).trunc_subsecs(3));
    }

    /// Gives the last records a moment to be written.
    pub fn flush(&self) {
        self.file.flush();
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register("calls", "Calls in progress", self.in_progress.clone());
        self.metrics.register(registry);
        let help = "Records of calls that the file did not take";
        registry.register("call_records_dropped", help, self.file.dropped().clone());
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Arc<Call>>> {
        self.ended.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
