//! The pace of our own operations: a few at a time on each link, and again after a failure.
//!
//! What is owed is stored with the mailbox. A job here is only a place in line, so a newer state
//! replaces an undelivered one simply by being there when the job's turn comes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::Timer;
use crate::mcm::{indication, request};
use crate::qsig::{self, Route};
use crate::{LinkName, Node, PisnNumber};

/// Messages get this fraction of a link's window, so that registrations go on beside them.
const WINDOW_SHARE: usize = 4;
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// Work for one user, of which one operation at a time is outstanding. That keeps them in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Job {
    /// Indications for the user's exchange.
    Deliver(PisnNumber),
    /// A request to the user's message centre.
    Ask(PisnNumber),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Phase {
    Queued(LinkName),
    Outstanding(LinkName),
    /// Until its timer.
    Resting,
    /// Until a link comes up.
    Parked,
}

pub(crate) struct Progress {
    pub phase: Phase,
    /// Failures since the last success.
    pub failures: u32,
    pub last_failure: Option<String>,
}

#[derive(Default)]
struct Lane {
    outstanding: usize,
    /// A queue may name a job that has since gone elsewhere: its phase decides.
    lamps: VecDeque<Job>,
    requests: VecDeque<Job>,
}

#[derive(Default)]
pub(crate) struct Jobs {
    progress: BTreeMap<Job, Progress>,
    parked: BTreeSet<Job>,
    lanes: BTreeMap<LinkName, Lane>,
}

impl Jobs {
    pub fn get(&self, job: Job) -> Option<&Progress> {
        self.progress.get(&job)
    }

    pub fn len(&self) -> usize {
        self.progress.len()
    }

    /// How many jobs wait for their turn on `link`.
    pub fn backlog(&self, link: &LinkName) -> usize {
        self.lanes.get(link).map_or(0, |lane| lane.lamps.len() + lane.requests.len())
    }

    fn phase(&self, job: Job) -> Option<&Phase> {
        self.get(job).map(|progress| &progress.phase)
    }

    fn is_outstanding(&self, job: Job) -> bool {
        matches!(self.phase(job), Some(Phase::Outstanding(_)))
    }

    fn enter(&mut self, job: Job, phase: Phase) -> &mut Progress {
        match phase {
            Phase::Parked => self.parked.insert(job),
            _ => self.parked.remove(&job),
        };
        let fresh = || Progress { phase: Phase::Parked, failures: 0, last_failure: None };
        let progress = self.progress.entry(job).or_insert_with(fresh);
        progress.phase = phase;
        progress
    }
}

/// Puts `job` in line if there is anything for it to do. A pause after a failure is cut short.
pub(crate) fn schedule(node: &mut Node, job: Job) {
    if let Some(link) = enqueue(node, job) {
        pump(node, &link);
    }
}

/// As [`schedule`], but behind whatever else the present event sends.
pub(crate) fn schedule_after_this(node: &mut Node, job: Job) {
    if !node.mailbox.jobs.is_outstanding(job) {
        node.mailbox.jobs.enter(job, Phase::Resting);
        node.set_timer(Timer::Resume(job), Duration::ZERO);
    }
}

/// A link has come up, or the routes have changed.
pub(crate) fn unpark(node: &mut Node) {
    for job in std::mem::take(&mut node.mailbox.jobs.parked) {
        schedule(node, job);
    }
}

/// The job's operation has ended for good. Whatever else is owed goes to the back of the line.
pub(crate) fn finish(node: &mut Node, job: Job) {
    let link = release(node, job);
    node.mailbox.jobs.progress.remove(&job);
    schedule(node, job);
    if let Some(link) = link {
        pump(node, &link);
    }
}

/// The job's operation has failed in a way that may pass.
pub(crate) fn retry(node: &mut Node, job: Job, cause: String) {
    let link = release(node, job);
    let progress = node.mailbox.jobs.enter(job, Phase::Resting);
    let pause = FIRST_RETRY.saturating_mul(2u32.saturating_pow(progress.failures)).min(LAST_RETRY);
    progress.failures = progress.failures.saturating_add(1);
    progress.last_failure = Some(cause);
    // Spread, so that what failed together does not return together.
    let pause = pause.mul_f64(1.0 - node.random.f64() / 2.0);
    node.set_timer(Timer::Resume(job), pause);
    if let Some(link) = link {
        pump(node, &link);
    }
}

/// How often the job has failed since it last succeeded.
pub(crate) fn failures(node: &Node, job: Job) -> u32 {
    node.mailbox.jobs.get(job).map_or(0, |progress| progress.failures)
}

fn release(node: &mut Node, job: Job) -> Option<LinkName> {
    let jobs = &mut node.mailbox.jobs;
    let Some(Phase::Outstanding(link)) = jobs.phase(job).cloned() else { return None };
    let lane = jobs.lanes.get_mut(&link)?;
    lane.outstanding = lane.outstanding.saturating_sub(1);
    Some(link)
}

fn destination(node: &Node, job: Job) -> Option<PisnNumber> {
    match job {
        Job::Deliver(user) => indication::destination(node, user),
        Job::Ask(user) => request::destination(node, user),
    }
}

/// Returns the link for which the job now waits.
fn enqueue(node: &mut Node, job: Job) -> Option<LinkName> {
    match node.mailbox.jobs.phase(job) {
        Some(Phase::Outstanding(_)) => return None,
        Some(Phase::Resting) => node.cancel_timer(Timer::Resume(job)),
        _ => {}
    }
    let route = destination(node, job).map(|to| qsig::route(node, to));
    let jobs = &mut node.mailbox.jobs;
    match route {
        None | Some(Route::Here) => {
            jobs.progress.remove(&job);
            jobs.parked.remove(&job);
            None
        }
        Some(Route::Down | Route::Unknown) => {
            jobs.enter(job, Phase::Parked);
            None
        }
        Some(Route::Link(link)) => {
            let queued = Phase::Queued(link.clone());
            if jobs.phase(job) != Some(&queued) {
                jobs.enter(job, queued);
                let lane = jobs.lanes.entry(link.clone()).or_default();
                match job {
                    Job::Deliver(_) => lane.lamps.push_back(job),
                    Job::Ask(_) => lane.requests.push_back(job),
                }
            }
            Some(link)
        }
    }
}

/// Starts jobs on `link` until its share of the window is taken.
fn pump(node: &mut Node, link: &LinkName) {
    let mut links = vec![link.clone()];
    while let Some(link) = links.pop() {
        while let Some(job) = next_in_line(node, &link) {
            // The user, the routes or the links may have changed while it waited.
            let to = destination(node, job)
                .filter(|to| matches!(qsig::route(node, *to), Route::Link(now) if now == link));
            match to {
                Some(to) => start(node, job, to, &link),
                None => links.extend(enqueue(node, job).filter(|other| !links.contains(other))),
            }
        }
    }
}

fn next_in_line(node: &mut Node, link: &LinkName) -> Option<Job> {
    let share = node.settings.link(link).map_or(1, |link| (link.window / WINDOW_SHARE).max(1));
    let Jobs { lanes, progress, .. } = &mut node.mailbox.jobs;
    let lane = lanes.get_mut(link).filter(|lane| lane.outstanding < share)?;
    std::iter::from_fn(|| lane.lamps.pop_front().or_else(|| lane.requests.pop_front())).find(
        |job| {
            progress
                .get(job)
                .is_some_and(|job| matches!(&job.phase, Phase::Queued(on) if on == link))
        },
    )
}

fn start(node: &mut Node, job: Job, to: PisnNumber, link: &LinkName) {
    let jobs = &mut node.mailbox.jobs;
    jobs.enter(job, Phase::Outstanding(link.clone()));
    jobs.lanes.entry(link.clone()).or_default().outstanding += 1;
    match job {
        Job::Deliver(user) => indication::start(node, user, link),
        Job::Ask(user) => request::start(node, user, to, link),
    }
}
