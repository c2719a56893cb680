//! What the loop counts as it goes. Levels, such as a queue's depth, are read when scraped.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use sipinx_mappings::Transaction;

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct TransactionLabels {
    operation: &'static str,
    role: &'static str,
    outcome: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct OperationLabel {
    operation: &'static str,
}

pub struct Metrics {
    transactions: Family<TransactionLabels, Counter>,
    latency: Family<OperationLabel, Histogram>,
    flushes: Histogram,
    succeeded: AtomicU64,
    failed: AtomicU64,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            transactions: Family::default(),
            latency: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.001, 2.0, 16))
            }),
            flushes: Histogram::new(exponential_buckets(0.000_125, 2.0, 16)),
            succeeded: AtomicU64::default(),
            failed: AtomicU64::default(),
        }
    }
}

impl Metrics {
    /// Adds these metrics to a registry, which goes on seeing them change.
    pub fn register(&self, registry: &mut Registry) {
        let help = "QSIG operations that have ended";
        registry.register("qsig_transactions", help, self.transactions.clone());
        let help = "Time from an invoke sent to its outcome";
        registry.register("qsig_transaction_seconds", help, self.latency.clone());
        let help = "Time for one group commit to become durable";
        registry.register("store_flush_seconds", help, self.flushes.clone());
    }

    /// QSIG operations that have succeeded, and that have failed, since the start.
    pub fn transaction_totals(&self) -> (u64, u64) {
        (self.succeeded.load(Ordering::Relaxed), self.failed.load(Ordering::Relaxed))
    }

    pub(super) fn transaction(&self, ended: &Transaction) {
        let (operation, outcome) = (ended.operation.name(), ended.outcome);
        let role = if ended.invoked_here { "invoker" } else { "performer" };
        self.transactions.get_or_create(&TransactionLabels { operation, role, outcome }).inc();
        if ended.invoked_here && ended.link.is_some() {
            let latency = self.latency.get_or_create(&OperationLabel { operation });
            latency.observe(ended.took.as_secs_f64());
        }
        let total = if ended.succeeded() { &self.succeeded } else { &self.failed };
        total.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn flushed(&self, took: Duration) {
        self.flushes.observe(took.as_secs_f64());
    }
}
