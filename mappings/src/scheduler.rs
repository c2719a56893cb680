//! The pace of our own operations: a few at a time on each link, and again after a failure.
//!
//! What is owed is stored by its service. A job here is only a place in line, so a newer state
//! replaces an undelivered one simply by being there when the job's turn comes.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::time::Duration;

use crate::BackOff;
use crate::settings::Via;

pub(crate) struct Scheduler<J> {
    back_off: BackOff,
    jobs: BTreeMap<J, Progress>,
    lanes: BTreeMap<Via, Lane<J>>,
}

#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub(crate) enum Phase {
    Queued(Via),
    Outstanding(Via),
    /// Until its service's timer.
    #[default]
    Resting,
    /// Until a link comes up, or whatever else it waits for.
    Parked,
}

#[derive(Default)]
struct Progress {
    phase: Phase,
    /// Since the last success.
    failures: u32,
    last_failure: Option<String>,
}

struct Lane<J> {
    outstanding: Vec<J>,
    /// The urgent, then the rest. Either may name a job that has since gone: its phase decides.
    queues: [VecDeque<J>; 2],
}

impl<J: Copy + Ord + Debug> Scheduler<J> {
    pub fn new(back_off: BackOff) -> Self {
        Self { back_off, jobs: BTreeMap::new(), lanes: BTreeMap::new() }
    }

    pub fn len(&self) -> usize {
        self.jobs.len()
    }

    pub fn phase(&self, job: J) -> Option<&Phase> {
        self.jobs.get(&job).map(|progress| &progress.phase)
    }

    pub fn is_outstanding(&self, job: J) -> bool {
        matches!(self.phase(job), Some(Phase::Outstanding(_)))
    }

    pub fn failures(&self, job: J) -> u32 {
        self.jobs.get(&job).map_or(0, |progress| progress.failures)
    }

    pub fn last_failure(&self, job: J) -> Option<String> {
        self.jobs.get(&job)?.last_failure.clone()
    }

    pub fn outstanding(&self) -> impl Iterator<Item = J> {
        self.lanes.values().flat_map(|lane| &lane.outstanding).copied()
    }

    pub fn parked(&self) -> Vec<J> {
        let parked = self.jobs.iter().filter(|(_, progress)| progress.phase == Phase::Parked);
        parked.map(|(job, _)| *job).collect()
    }

    /// The links for which jobs wait their turn.
    pub fn backlogs(&self) -> impl Iterator<Item = &Via> {
        let waiting = |lane: &Lane<J>| lane.queues.iter().any(|queue| !queue.is_empty());
        self.lanes.iter().filter(move |(_, lane)| waiting(lane)).map(|(via, _)| via)
    }

    /// Moves a job to `phase`. One that is outstanding takes a place in its link's share.
    pub fn enter(&mut self, job: J, phase: Phase) {
        tracing::debug!(?job, ?phase, "scheduled");
        self.release(job);
        if let Phase::Outstanding(via) = &phase {
            self.lane(via).outstanding.push(job);
        }
        self.jobs.entry(job).or_default().phase = phase;
    }

    /// Puts a job at the back of a link's line, unless it is in that line already.
    pub fn queue(&mut self, job: J, via: &Via, is_urgent: bool) {
        let queued = Phase::Queued(via.clone());
        if self.phase(job) != Some(&queued) {
            self.enter(job, queued);
            self.lane(via).queues[usize::from(!is_urgent)].push_back(job);
        }
    }

    /// Takes the next job out of a link's line, if fewer than `share` are outstanding there.
    pub fn next(&mut self, via: &Via, share: usize) -> Option<J> {
        let lane = self.lanes.get_mut(via).filter(|lane| lane.outstanding.len() < share)?;
        std::iter::from_fn(|| lane.queues.iter_mut().find_map(VecDeque::pop_front)).find(|job| {
            let is_due = |it: &&mut Progress| matches!(&it.phase, Phase::Queued(on) if on == via);
            self.jobs.get_mut(job).filter(is_due).map(|it| it.phase = Phase::Resting).is_some()
        })
    }

    /// Ends a job's outstanding operation, and gives the link on which a place is now free.
    pub fn release(&mut self, job: J) -> Option<Via> {
        let phase = &mut self.jobs.get_mut(&job)?.phase;
        let Phase::Outstanding(via) = phase.clone() else { return None };
        *phase = Phase::Resting;
        self.lane(&via).outstanding.retain(|other| *other != job);
        Some(via)
    }

    /// Counts a failure of a released job, and gives the pause before its next try.
    pub fn fail(&mut self, job: J, cause: String, random: &mut fastrand::Rng) -> Duration {
        let progress = self.jobs.entry(job).or_default();
        progress.last_failure = Some(cause);
        self.back_off.pause(&mut progress.failures, random)
    }

    /// Forgets a job and its failures, unless it is outstanding.
    pub fn forget(&mut self, job: J) {
        if !self.is_outstanding(job) {
            self.jobs.remove(&job);
        }
    }

    fn lane(&mut self, via: &Via) -> &mut Lane<J> {
        let empty = || Lane { outstanding: Vec::new(), queues: Default::default() };
        self.lanes.entry(via.clone()).or_insert_with(empty)
    }
}
