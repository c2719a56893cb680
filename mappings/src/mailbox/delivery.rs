//! When each user's indications and requests go out, by the [`Scheduler`](crate::scheduler).

use std::time::Duration;

use super::mcm::{indication, request};
use super::{Context, State, Timer};
use crate::qsig::Route;
use crate::scheduler::Phase;
use crate::{BackOff, LinkName, PisnNumber};

/// Messages get this fraction of a link's window, so that registrations go on beside them.
const WINDOW_SHARE: usize = 4;
pub(super) const RETRY: BackOff =
    BackOff::new(Duration::from_secs(2), Duration::from_secs(300), -0.5);

/// A centre that has failed a request this often, over about an hour, is asked only hourly.
const HOURLY_AFTER: u32 = 20;
const HOUR: Duration = Duration::from_secs(3600);

/// Work for one user, of which one operation at a time is outstanding. That keeps them in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Job {
    /// Indications for the user's exchange.
    Deliver(PisnNumber),
    /// A request to the user's message centre.
    Ask(PisnNumber),
}

/// Puts `job` in line if there is anything for it to do. A pause after a failure is cut short.
pub(crate) fn schedule(state: &mut State, cx: &Context, job: Job) {
    if let Some(link) = enqueue(state, cx, job) {
        pump(state, cx, &link);
    }
}

/// As [`schedule`], but a pause after a failure runs on. For whatever a peer can bring about.
pub(crate) fn wake(state: &mut State, cx: &Context, job: Job) {
    if !is_pausing(state, job) || destination(state, cx, job).is_none() {
        schedule(state, cx, job);
    }
}

/// As [`schedule`], but behind whatever else the present event sends.
pub(crate) fn schedule_after_this(state: &mut State, cx: &Context, job: Job) {
    if !state.jobs.is_outstanding(job) {
        state.jobs.enter(job, Phase::Resting);
        state.timers.set(Timer::Resume(job), cx.now);
    }
}

/// As [`wake`], but behind whatever else the present event sends.
pub(crate) fn wake_after_this(state: &mut State, cx: &Context, job: Job) {
    if !is_pausing(state, job) {
        schedule_after_this(state, cx, job);
    }
}

fn is_pausing(state: &State, job: Job) -> bool {
    state.jobs.failures(job) > 0 && state.timers.is_set(&Timer::Resume(job))
}

/// A link has come up, or the routes have changed.
pub(crate) fn unpark(state: &mut State, cx: &Context) {
    for job in state.jobs.parked() {
        schedule(state, cx, job);
    }
}

/// The job's operation has ended for good. Whatever else is owed goes to the back of the line.
pub(crate) fn finish(state: &mut State, cx: &Context, job: Job) {
    let link = state.jobs.release(job).flatten();
    state.jobs.forget(job);
    schedule(state, cx, job);
    link.into_iter().for_each(|link| pump(state, cx, &link));
}

/// The job's operation has failed in a way that may pass.
pub(crate) fn retry(state: &mut State, cx: &Context, job: Job, cause: String) {
    let link = state.jobs.release(job).flatten();
    let pause = state.jobs.fail(job, cause, &mut state.random);
    let is_hourly = matches!(job, Job::Ask(_)) && state.jobs.failures(job) >= HOURLY_AFTER;
    state.timers.set(Timer::Resume(job), cx.now + if is_hourly { pause + HOUR } else { pause });
    link.into_iter().for_each(|link| pump(state, cx, &link));
}

fn destination(state: &State, cx: &Context, job: Job) -> Option<PisnNumber> {
    match job {
        Job::Deliver(user) => indication::destination(state, cx, user),
        Job::Ask(user) => request::destination(state, cx, user),
    }
}

/// Returns the link for which the job now waits. Lamps go before requests.
fn enqueue(state: &mut State, cx: &Context, job: Job) -> Option<LinkName> {
    match state.jobs.phase(job) {
        Some(Phase::Outstanding(_)) => return None,
        Some(Phase::Resting) => state.timers.cancel(Timer::Resume(job)),
        _ => {}
    }
    match destination(state, cx, job).map(|to| cx.route(to)) {
        None | Some(Route::Here) => state.jobs.forget(job),
        Some(Route::Down | Route::Unknown) => state.jobs.enter(job, Phase::Parked),
        Some(Route::Link(link)) => {
            state.jobs.queue(job, &Some(link.clone()), matches!(job, Job::Deliver(_)));
            return Some(link);
        }
    }
    None
}

/// Starts jobs on `link` until its share of the window is taken.
fn pump(state: &mut State, cx: &Context, link: &LinkName) {
    let mut links = vec![link.clone()];
    while let Some(link) = links.pop() {
        let share = cx.settings.link(&link).map_or(1, |link| (link.window / WINDOW_SHARE).max(1));
        let via = Some(link.clone());
        while let Some(job) = state.jobs.next(&via, share) {
            // The user, the routes or the links may have changed while it waited.
            let Some(to) = destination(state, cx, job).filter(|to| cx.route(*to).link() == via)
            else {
                links.extend(enqueue(state, cx, job).filter(|other| !links.contains(other)));
                continue;
            };
            state.jobs.enter(job, Phase::Outstanding(via.clone()));
            match job {
                Job::Deliver(user) => indication::start(state, cx, user, &link),
                Job::Ask(user) => request::start(state, cx, user, to),
            }
        }
    }
}
