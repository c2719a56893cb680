//! Whether the gateway's loop turns and its store finishes what it begins.
//!
//! The lease, `/healthz` and systemd's watchdog all ask here, from threads of their own.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

/// A loop or a store that is this late has stalled.
pub const STALL_TIME: Duration = Duration::from_secs(5);
/// The time allowed for each record of a large job: some twenty times what loading one takes.
const TIME_PER_RECORD: Duration = Duration::from_micros(50);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// What has stopped.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Stall {
    #[error("the signalling thread is stuck")]
    Loop,
    #[error("{0} has not finished a write for {seconds} s", seconds = .1.as_secs())]
    Store(Arc<str>, Duration),
    #[error("the store's thread is stuck")]
    StoreThread,
}

/// Clones share one state.
#[derive(Clone)]
pub struct Progress {
    due: Arc<Mutex<Due>>,
    /// What the store writes to, as an operator knows it.
    medium: Arc<str>,
    /// How late a write may be.
    patience: Duration,
}

/// When each should next be heard from, if at all.
#[derive(Default)]
struct Due {
    turn: Option<Instant>,
    write: Option<Instant>,
    /// A commit that the store's thread has yet to take up.
    request: Option<Instant>,
    /// The next turn of the store's thread, while it is watched.
    round: Option<Instant>,
}

impl Progress {
    pub(super) fn new(medium: &str, patience: Duration) -> Self {
        Self { due: Arc::default(), medium: medium.into(), patience }
    }

    /// The loop has turned, and will again once it has gone through so many `records`.
    pub fn turned(&self, records: usize) {
        self.due().turn = Some(after(records));
    }

    /// No more turns are to be expected.
    pub fn loop_ended(&self) {
        self.due().turn = None;
    }

    /// A commit counts from now, in case the store's thread never comes to it.
    pub(super) fn requested(&self) {
        self.due().request = Some(Instant::now());
    }

    /// A term's end also answers the commits that were never taken up.
    pub(super) fn answered(&self) {
        self.due().request = None;
    }

    /// The store is at work on so many `records`, until the result is dropped.
    pub(super) fn writing(&self, records: usize) -> Writing {
        self.due().write = Some(after(records));
        Writing(self.clone())
    }

    /// The store's thread is to be heard from even with no work, until the result is dropped.
    pub(super) fn watch_thread(&self) -> Watch {
        let watch = Watch(self.clone());
        watch.turned();
        watch
    }

    pub fn stall(&self) -> Option<Stall> {
        self.stall_of(STALL_TIME)
    }

    /// A stall that has lasted for `time`.
    pub(super) fn stall_of(&self, time: Duration) -> Option<Stall> {
        let Due { turn, write, request, round } = *self.due();
        let (write, round) = (write.or(request), round.filter(|_| write.is_none()));
        let is_late = |due: Option<Instant>, time| due.is_some_and(|due| due.elapsed() >= time);
        let patience = self.patience.max(time);
        let store =
            || is_late(write, patience).then(|| Stall::Store(self.medium.clone(), patience));
        let thread = is_late(round, patience).then_some(Stall::StoreThread);
        is_late(turn, time).then_some(Stall::Loop).or(thread).or_else(store)
    }

    /// Gives up on `work` if there is a stall, or one comes.
    pub async fn unless_stalled<T>(&self, work: impl Future<Output = T>) -> Result<T, Stall> {
        let stalled = async {
            loop {
                match self.stall() {
                    Some(stall) => return stall,
                    None => tokio::time::sleep(POLL_INTERVAL).await,
                }
            }
        };
        tokio::select! {
            biased;
            stall = stalled => Err(stall),
            outcome = work => Ok(outcome),
        }
    }

    fn due(&self) -> MutexGuard<'_, Due> {
        self.due.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn after(records: usize) -> Instant {
    Instant::now() + TIME_PER_RECORD * u32::try_from(records).unwrap_or(u32::MAX)
}

pub(super) struct Writing(Progress);

impl Drop for Writing {
    fn drop(&mut self) {
        let (now, mut due) = (Instant::now(), self.0.due());
        (due.write, due.request) = (None, None);
        due.round = due.round.and(Some(now));
    }
}

pub(super) struct Watch(Progress);

impl Watch {
    pub fn turned(&self) {
        self.0.due().round = Some(Instant::now());
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.0.due().round = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn time_to_stall(progress: &Progress) -> (u64, Stall) {
        let began = Instant::now();
        let stall = progress.unless_stalled(std::future::pending::<()>()).await.unwrap_err();
        (began.elapsed().as_secs(), stall)
    }

    #[tokio::test(start_paused = true)]
    async fn a_loop_stalls_after_five_seconds_and_the_time_for_its_records() {
        let progress = Progress::new("etcd", STALL_TIME);
        progress.turned(0);
        assert_eq!(time_to_stall(&progress).await, (5, Stall::Loop));
        progress.turned(1_000_000);
        assert_eq!(time_to_stall(&progress).await, (55, Stall::Loop));
        progress.loop_ended();
        assert_eq!(progress.stall(), None);
    }

    #[tokio::test(start_paused = true)]
    async fn a_commit_that_is_never_taken_up_stalls_and_a_long_one_does_not() {
        let progress = Progress::new("etcd", STALL_TIME);
        progress.requested();
        assert_eq!(time_to_stall(&progress).await, (5, Stall::Store("etcd".into(), STALL_TIME)));
        let writing = progress.writing(1_000_000);
        tokio::time::advance(Duration::from_secs(50)).await;
        assert_eq!(progress.stall(), None);
        drop(writing);
        assert_eq!(progress.stall(), None);
    }

    #[tokio::test(start_paused = true)]
    async fn a_thread_that_never_wakes_stalls_and_one_that_mends_damage_meanwhile_does_not() {
        let progress = Progress::new("etcd", STALL_TIME);
        let (watch, writing) = (progress.watch_thread(), progress.writing(1_000_000));
        tokio::time::advance(Duration::from_secs(50)).await;
        assert_eq!(progress.stall(), None);
        drop(writing);
        assert_eq!(time_to_stall(&progress).await, (5, Stall::StoreThread));
        drop(watch);
        assert_eq!(progress.stall(), None);
    }

    #[tokio::test(start_paused = true)]
    async fn an_idle_store_never_stalls_and_a_write_does_until_it_ends() {
        let progress = Progress::new("etcd", STALL_TIME);
        tokio::time::advance(Duration::from_secs(3600)).await;
        let writing = progress.writing(1);
        assert_eq!(time_to_stall(&progress).await, (5, Stall::Store("etcd".into(), STALL_TIME)));
        assert_eq!(progress.stall_of(Duration::from_secs(60)), None);
        drop(writing);
        assert_eq!(progress.stall(), None);
    }
}
