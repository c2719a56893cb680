//! A bounded share of the record of failures.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use sipinx_mappings::PisnNumber;
use tokio::time::Instant;

use super::Failure;

/// For one number. So a run of failed calls cannot hide why its phone does not register.
const PER_CAUSE: usize = 5;
/// One unauthenticated source may fill this part of a pool.
const SOURCE_SHARE: usize = 5;
/// After this long, an unauthenticated sender's failure may make way for another.
const HELD_FOR: Duration = Duration::from_secs(24 * 3600);
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Pool {
    /// Oldest first.
    by_number: BTreeMap<PisnNumber, Vec<Failure>>,
    len: usize,
    capacity: usize,
    when_full: WhenFull,
}

enum WhenFull {
    /// Numbers are forgotten in the order in which they came.
    ForgetOldest { arrivals: VecDeque<PisnNumber> },
    /// What is there stays, so that no flood can push it out.
    LeaveOutNewest { by_source: HashMap<Option<IpAddr>, usize>, swept: Instant },
}

impl Pool {
    pub fn admitted(capacity: usize) -> Self {
        let when_full = WhenFull::ForgetOldest { arrivals: VecDeque::new() };
        Self { by_number: BTreeMap::new(), len: 0, capacity, when_full }
    }

    pub fn unauthenticated(capacity: usize) -> Self {
        let (by_source, swept) = (HashMap::new(), Instant::now());
        Self {
            when_full: WhenFull::LeaveOutNewest { by_source, swept },
            ..Self::admitted(capacity)
        }
    }

    /// Oldest first.
    pub fn of(&self, number: PisnNumber) -> impl DoubleEndedIterator<Item = &Failure> {
        self.by_number.get(&number).into_iter().flatten()
    }

    pub fn of_mut(&mut self, number: PisnNumber) -> impl Iterator<Item = &mut Failure> {
        self.by_number.get_mut(&number).into_iter().flatten()
    }

    pub fn unresolved(&self) -> impl Iterator<Item = PisnNumber> {
        let open = self.by_number.iter().filter(|(_, all)| all.iter().any(|it| !it.resolved));
        open.map(|(number, _)| *number)
    }

    /// False if there is no room for it.
    pub fn add(&mut self, number: PisnNumber, mut failure: Failure) -> bool {
        if let Some(failures) = self.by_number.get_mut(&number)
            && let Some(at) = failures.iter().position(|earlier| repeats(earlier, &failure))
        {
            let earlier = failures.remove(at);
            if earlier.is_certain() {
                failure.times = earlier.times.saturating_add(1);
            }
            failures.push(failure);
            return true;
        }
        if !self.has_room(number, &failure) {
            self.sweep();
            if !self.has_room(number, &failure) {
                return false;
            }
        }
        let failures = self.by_number.entry(number).or_default();
        match &mut self.when_full {
            WhenFull::ForgetOldest { arrivals } => {
                arrivals.extend(failures.is_empty().then_some(number));
                let mut alike = (0..).zip(&*failures).filter(|(_, it)| it.cause == failure.cause);
                match alike.next().filter(|_| alike.count() + 1 >= PER_CAUSE) {
                    Some((oldest, _)) => drop(failures.remove(oldest)),
                    None => self.len += 1,
                }
                failures.push(failure);
                while self.len > self.capacity
                    && let Some(oldest) = arrivals.pop_front()
                {
                    self.len -= self.by_number.remove(&oldest).map_or(0, |gone| gone.len());
                }
            }
            WhenFull::LeaveOutNewest { by_source, .. } => {
                *by_source.entry(failure.source).or_default() += 1;
                self.len += 1;
                failures.push(failure);
            }
        }
        true
    }

    fn has_room(&self, number: PisnNumber, failure: &Failure) -> bool {
        let WhenFull::LeaveOutNewest { by_source, .. } = &self.when_full else { return true };
        let from_source = by_source.get(&failure.source).copied().unwrap_or_default();
        self.len < self.capacity
            && from_source < self.capacity / SOURCE_SHARE
            && self.of(number).filter(|it| it.cause == failure.cause).count() < PER_CAUSE
    }

    /// Makes room at the cost of what is resolved or old.
    fn sweep(&mut self) {
        let WhenFull::LeaveOutNewest { by_source, swept } = &mut self.when_full else { return };
        if swept.elapsed() < SWEEP_INTERVAL {
            return;
        }
        *swept = Instant::now();
        self.by_number.retain(|_, failures| {
            failures.retain(|failure| !failure.resolved && failure.age() < HELD_FOR);
            !failures.is_empty()
        });
        by_source.clear();
        for failure in self.by_number.values().flatten() {
            *by_source.entry(failure.source).or_default() += 1;
        }
        self.len = by_source.values().sum();
    }
}

/// An unauthenticated sender chooses part of the text, so varying it must win no further place.
fn repeats(earlier: &Failure, later: &Failure) -> bool {
    (earlier.cause, earlier.topic, earlier.source) == (later.cause, later.topic, later.source)
        && (!later.authenticated || earlier.text == later.text)
}
