//! What waits for a place in a link's window.
//!
//! A PBX handles a few transactions a second, and after a power cut every phone wants one. Each
//! service waits in its own lane and the lanes take turns, so lamps flow through such a storm.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Time;

/// With a service timer on top, this still answers a phone before its own 32 s are up.
pub(super) const MAX_WAIT: Duration = Duration::from_secs(8);
const RETRY_SOONEST: Duration = Duration::from_secs(2);
const RETRY_LATEST_US: u64 = 600_000_000;
/// Keeps even a few phones that were refused together from returning together.
const RETRY_JITTER_US: u64 = 4_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) enum Lane {
    Mobility,
    Messages,
    Transit,
}

pub(super) struct Queue<T> {
    lanes: [VecDeque<(Time, T)>; 3],
    turn: usize,
    /// Microseconds from one place falling free to the next, averaged while others were waiting.
    pace_us: u64,
    last_taken: Option<Time>,
    /// Microsecond on the node's line up to which refused requests have been told to come back.
    booked_until_us: u64,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        let lanes = Default::default();
        Self { lanes, turn: 0, pace_us: 10_000, last_taken: None, booked_until_us: 0 }
    }
}

impl<T> Queue<T> {
    pub fn len(&self) -> usize {
        self.lanes.iter().map(VecDeque::len).sum()
    }

    pub fn waiting(&self, lane: Lane) -> usize {
        self.lanes[lane as usize].len()
    }

    /// Gives `item` back if its lane already holds `limit`.
    pub fn push(&mut self, now: Time, lane: Lane, limit: usize, item: T) -> Result<(), T> {
        let lane = &mut self.lanes[lane as usize];
        if lane.len() >= limit {
            return Err(item);
        }
        lane.push_back((now + MAX_WAIT, item));
        Ok(())
    }

    /// The next in turn, as a place falls free.
    pub fn take(&mut self, now: Time) -> Option<T> {
        let taken = (0..self.lanes.len()).find_map(|_| {
            self.turn = (self.turn + 1) % self.lanes.len();
            self.lanes[self.turn].pop_front()
        });
        if let Some(last) = self.last_taken {
            let gap_us = (now - last).min(MAX_WAIT).as_micros() as u64;
            self.pace_us = (self.pace_us * 63 + gap_us) / 64;
        }
        self.last_taken = (self.len() > 0).then_some(now);
        taken.map(|(_, item)| item)
    }

    /// When the first will have waited too long.
    pub fn next_deadline(&self) -> Option<Time> {
        self.lanes.iter().filter_map(|lane| lane.front().map(|(deadline, _)| *deadline)).min()
    }

    pub fn take_overdue(&mut self, now: Time) -> Option<T> {
        let overdue = |lane: &mut VecDeque<(Time, T)>| lane.pop_front_if(|(due, _)| *due <= now);
        self.lanes.iter_mut().find_map(overdue).map(|(_, item)| item)
    }

    pub fn into_items(self) -> impl Iterator<Item = T> {
        self.lanes.into_iter().flatten().map(|(_, item)| item)
    }

    /// When a refused request should come back. Successive ones are booked at twice the pace of
    /// the far end: it never runs dry, and few are refused again.
    pub fn next_turn(&self, now: Time, random: &mut fastrand::Rng) -> Duration {
        let wait_us = match self.next_turn_us(now) {
            Some(ahead) => ahead + random.u64(..RETRY_JITTER_US),
            None => random.u64(..RETRY_LATEST_US),
        };
        RETRY_SOONEST + Duration::from_micros(wait_us)
    }

    pub fn book_retry(&mut self, now: Time, random: &mut fastrand::Rng) -> Duration {
        let turn = self.next_turn(now, random);
        if let Some(ahead) = self.next_turn_us(now) {
            self.booked_until_us = now.0.saturating_mul(1000).saturating_add(ahead);
        }
        turn
    }

    fn next_turn_us(&self, now: Time) -> Option<u64> {
        let booked = self.booked_until_us.saturating_sub(now.0.saturating_mul(1000));
        Some(booked + self.pace_us / 2).filter(|ahead| *ahead <= RETRY_LATEST_US)
    }
}
