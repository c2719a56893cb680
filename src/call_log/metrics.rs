//! What is counted of the calls that end.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::{Call, Outcome};

pub(super) struct Metrics {
    /// In the order of [`Outcome::ALL`].
    ended: [Counter; Outcome::ALL.len()],
    failures: Family<[(&'static str, u16); 1], Counter>,
    until_answer: Histogram,
    lengths: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            ended: Default::default(),
            failures: Family::default(),
            until_answer: Histogram::new([0.1, 0.5, 1., 2., 5., 10., 20., 30., 60., 120.]),
            lengths: Histogram::new([1., 5., 15., 30., 60., 120., 300., 900., 1800., 3600.]),
        }
    }
}

impl Metrics {
    pub fn count(&self, call: &Call) {
        let Some(end) = &call.end else { return };
        self.ended.get(end.outcome as usize).map(Counter::inc);
        if end.outcome.is_failure() {
            self.failures.get_or_create(&[("cause", end.cause.into())]).inc();
        }
        if let Some((answered, length)) = call.view.answered.zip(call.length()) {
            self.until_answer.observe((answered - call.view.started).as_secs_f64());
            self.lengths.observe(length.as_secs_f64());
        }
    }

    /// The calls that have ended, and of those, the failures.
    pub fn totals(&self) -> (u64, u64) {
        let failures = self.by_outcome().filter(|(outcome, _)| outcome.is_failure());
        (self.by_outcome().map(|it| it.1).sum(), failures.map(|it| it.1).sum())
    }

    /// Every outcome has its series from the start, so that a rule sees the first rise.
    pub fn register(&self, registry: &mut Registry) {
        let ended = Family::<_, Counter>::default();
        for (outcome, count) in self.by_outcome() {
            ended.get_or_create(&[("outcome", outcome.id())]).inc_by(count);
        }
        registry.register("calls_ended", "Calls that have ended", ended);
        let help = "Calls that failed or were dropped, by Q.850 cause";
        registry.register("call_failures", help, self.failures.clone());
        let help = "Time from a call's arrival to its answer";
        registry.register("call_answer_seconds", help, self.until_answer.clone());
        registry.register("call_seconds", "Time from its answer to its end", self.lengths.clone());
    }

    fn by_outcome(&self) -> impl Iterator<Item = (Outcome, u64)> {
        Outcome::ALL.into_iter().zip(self.ended.iter().map(Counter::get))
    }
}
