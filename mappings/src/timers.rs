//! Timers by name: each runs at most once, so setting one again moves it.
//!
//! Every binding and subscription has one, and every refresh moves it. So they are a binary heap
//! in which each timer knows its place: a move then touches a few words, not two paths of a tree.

use std::hash::Hash;

use indexmap::IndexMap;

use crate::Time;

pub(crate) struct Timers<T> {
    /// Each timer, and its place in `heap`.
    places: IndexMap<T, usize, foldhash::fast::RandomState>,
    heap: Vec<Due>,
}

#[derive(Clone, Copy)]
struct Due {
    at: Time,
    /// An index into `places`.
    timer: usize,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self { places: IndexMap::default(), heap: Vec::new() }
    }
}

impl<T: Ord + Hash> Timers<T> {
    pub fn set(&mut self, timer: T, at: Time) {
        let entry = self.places.entry(timer);
        let due = Due { at, timer: entry.index() };
        let place = *entry.or_insert(self.heap.len());
        if place == self.heap.len() {
            self.heap.push(due);
        }
        self.settle(due, place);
    }

    /// Sets the timer, or without a time, cancels it.
    pub fn reset(&mut self, timer: T, at: Option<Time>) {
        match at {
            Some(at) => self.set(timer, at),
            None => self.cancel(timer),
        }
    }

    pub fn cancel(&mut self, timer: T) {
        if let Some(index) = self.places.get_index_of(&timer) {
            self.remove(index);
        }
    }

    pub fn is_set(&self, timer: &T) -> bool {
        self.places.contains_key(timer)
    }

    pub fn next(&self) -> Option<Time> {
        self.heap.first().map(|due| due.at)
    }

    /// Those of one moment come in the order of their names, so that a simulation repeats.
    pub fn pop_due(&mut self, now: Time) -> Option<T> {
        self.remove(self.heap.first().filter(|due| due.at <= now)?.timer)
    }

    fn remove(&mut self, index: usize) -> Option<T> {
        let (timer, place) = self.places.swap_remove_index(index)?;
        // The last timer has taken its index.
        if let Some((_, moved)) = self.places.get_index(index) {
            self.heap.get_mut(*moved)?.timer = index;
        }
        let last = self.heap.pop()?;
        if place < self.heap.len() {
            self.settle(last, place);
        }
        Some(timer)
    }

    /// Puts `due` where it belongs, above or below the vacant `place`.
    fn settle(&mut self, due: Due, mut place: usize) {
        while let Some((next, other)) = self.above(due, place).or_else(|| self.below(due, place)) {
            self.put(other, place);
            place = next;
        }
        self.put(due, place);
    }

    /// The parent of `place`, if it must give way to `due`.
    fn above(&self, due: Due, place: usize) -> Option<(usize, Due)> {
        let parent = place.checked_sub(1)? / 2;
        Some((parent, *self.heap.get(parent)?)).filter(|(_, other)| self.precedes(due, *other))
    }

    /// The earlier child of `place`, if `due` must give way to it.
    fn below(&self, due: Due, place: usize) -> Option<(usize, Due)> {
        let child = |place| Some((place, *self.heap.get(place)?));
        let (left, right) = (child(2 * place + 1)?, child(2 * place + 2));
        let earlier = right.filter(|right| self.precedes(right.1, left.1)).unwrap_or(left);
        Some(earlier).filter(|(_, other)| self.precedes(*other, due))
    }

    fn put(&mut self, due: Due, place: usize) {
        if let Some((slot, (_, noted))) =
            self.heap.get_mut(place).zip(self.places.get_index_mut(due.timer))
        {
            (*slot, *noted) = (due, place);
        }
    }

    fn precedes(&self, one: Due, other: Due) -> bool {
        let name = |due: Due| self.places.get_index(due.timer).map(|(timer, _)| timer);
        one.at.cmp(&other.at).then_with(|| name(one).cmp(&name(other))).is_lt()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn they_run_as_a_sorted_list_would_have_them() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut timers, mut model) = (Timers::default(), BTreeMap::new());
        for now in (0..20_000).map(|step| Time(step / 10)) {
            let name = random.u8(..);
            if random.u8(..4) == 0 {
                timers.cancel(name);
                model.remove(&name);
            } else {
                let at = Time(now.0 + random.u64(..60));
                timers.set(name, at);
                model.insert(name, at);
            }
            let first = model.iter().map(|(name, at)| (*at, *name)).min();
            assert_eq!(timers.next(), first.map(|(at, _)| at));
            let due = first.filter(|(at, _)| *at <= now).map(|(_, name)| name);
            assert_eq!(timers.pop_due(now), due);
            due.map(|name| model.remove(&name));
            assert_eq!(timers.is_set(&name), model.contains_key(&name));
        }
    }
}
