//! The last failures of each number, kept in memory for `sipinx explain`.

use std::collections::{HashMap, VecDeque};

use chrono::{DateTime, Utc};
use serde::Serialize;
use sipinx_mappings::PisnNumber;

const PER_NUMBER: usize = 5;
const MOST_NUMBERS: usize = 20_000;

/// Something that went wrong for a user. A repeat of the latest cause is counted, not added.
#[derive(Debug, Clone, Serialize)]
pub struct Failure {
    pub at: DateTime<Utc>,
    pub cause: String,
    pub times: u32,
}

#[derive(Default)]
pub struct Failures {
    by_number: HashMap<PisnNumber, VecDeque<Failure>>,
    /// The order in which numbers are forgotten.
    arrivals: VecDeque<PisnNumber>,
}

impl Failures {
    /// Newest first.
    pub fn of(&self, number: PisnNumber) -> Vec<Failure> {
        self.by_number.get(&number).into_iter().flatten().cloned().collect()
    }

    pub(super) fn record(&mut self, number: PisnNumber, cause: String) {
        let failures = self.by_number.entry(number).or_insert_with(|| {
            self.arrivals.push_back(number);
            VecDeque::new()
        });
        let before = failures.pop_front_if(|latest| latest.cause == cause);
        let times = before.map_or(1, |before| before.times.saturating_add(1));
        failures.push_front(Failure { at: Utc::now(), cause, times });
        failures.truncate(PER_NUMBER);
        if self.arrivals.len() > MOST_NUMBERS
            && let Some(oldest) = self.arrivals.pop_front()
        {
            self.by_number.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_are_counted_and_the_oldest_are_forgotten() {
        let mut failures = Failures::default();
        let first = "1".parse().unwrap();
        for cause in ["a", "b", "c", "d", "e", "f", "f"] {
            failures.record(first, cause.into());
        }
        let kept: Vec<_> =
            failures.of(first).iter().map(|f| format!("{}{}", f.cause, f.times)).collect();
        assert_eq!(kept, ["f2", "e1", "d1", "c1", "b1"]);

        for other in 2..MOST_NUMBERS + 2 {
            failures.record(other.to_string().parse().unwrap(), "a".into());
        }
        assert!(failures.of(first).is_empty());
        assert_eq!(failures.by_number.len(), MOST_NUMBERS);
    }
}
