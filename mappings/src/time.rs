//! The node's own time line, and the timers set on it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Milliseconds on a line that never steps and carries on across restarts, so a `Time` may be
/// stored. It is not the time of day: show it as a distance from [`crate::Node::now`].
#[derive(
    Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Time(pub u64);

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        Time(self.0.saturating_add(u64::try_from(span.as_millis()).unwrap_or(u64::MAX)))
    }
}

/// Zero when `earlier` is in fact later.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Time) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

/// Timers by name: each runs at most once, so setting one again moves it.
pub(crate) struct Timers<T> {
    due: BTreeMap<T, Time>,
    queue: BTreeSet<(Time, T)>,
}

impl<T: Ord + Clone> Timers<T> {
    pub fn new() -> Self {
        Self { due: BTreeMap::new(), queue: BTreeSet::new() }
    }

    pub fn set(&mut self, timer: T, at: Time) {
        if let Some(before) = self.due.insert(timer.clone(), at) {
            self.queue.remove(&(before, timer.clone()));
        }
        self.queue.insert((at, timer));
    }

    pub fn cancel(&mut self, timer: T) {
        if let Some(at) = self.due.remove(&timer) {
            self.queue.remove(&(at, timer));
        }
    }

    pub fn is_set(&self, timer: &T) -> bool {
        self.due.contains_key(timer)
    }

    pub fn next(&self) -> Option<Time> {
        self.queue.first().map(|(at, _)| *at)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<T> {
        self.next().filter(|at| *at <= now)?;
        let (_, timer) = self.queue.pop_first()?;
        self.due.remove(&timer);
        Some(timer)
    }
}
