//! Group commit: nothing leaves until every change made before it is on disk.
//!
//! One batch is with the store while the next gathers, so the busier the gateway, the more events
//! share a flush.

use std::collections::VecDeque;
use std::time::Duration;

use sipinx_mappings::{Change, Effect, Failure, LinkName, Node, Output};
use tokio::time::Instant;

/// With this many effects waiting for the disk, new SIP requests are turned away.
const MOST_HELD: usize = 50_000;

/// A flush costs as much CPU as several registrations. So after a batch of this many changes, which
/// shows that more are coming, the next gathers for a moment.
const BUSY_BATCH: usize = 8;
const GATHER_FOR: Duration = Duration::from_millis(1);
/// A batch this large is worth its flush at once.
const FULL_BATCH: usize = 512;

/// Tells an operator that their action is stored.
pub type Reply = Box<dyn FnOnce() + Send>;

/// Something that must not happen before the disk has caught up.
pub enum Held {
    Effect(Effect),
    Failure(Failure),
    Reply(Reply),
}

/// Changes on their way to disk, and what waits for them. Changes are counted from the term's start.
#[derive(Default)]
pub struct Commits {
    gathering: Vec<Change>,
    made: u64,
    durable: u64,
    /// How many changes will be durable after the commit in flight, and when it began.
    in_flight: Option<(u64, Instant)>,
    gather_until: Option<Instant>,
    /// In order, each with the number of changes made before it.
    held: VecDeque<(u64, Held)>,
}

impl Commits {
    /// Takes all that the node has produced.
    pub fn take_from(&mut self, node: &mut Node) {
        node.take_failures().into_iter().for_each(|failure| self.hold(Held::Failure(failure)));
        self.add(node.take_output());
    }

    pub fn add(&mut self, mut output: Output) {
        self.made += output.changes.len() as u64;
        self.gathering.append(&mut output.changes);
        output.effects.into_iter().for_each(|effect| self.hold(Held::Effect(effect)));
    }

    pub fn hold(&mut self, held: Held) {
        self.held.push_back((self.made, held));
    }

    /// Whether there is a batch to start now.
    pub fn is_due(&self) -> bool {
        self.is_waiting() && self.gathers_until().is_none_or(|until| until <= Instant::now())
    }

    /// When a batch that could start, but is gathering, falls due.
    pub fn gathers_until(&self) -> Option<Instant> {
        self.gather_until.filter(|_| self.is_waiting() && self.gathering.len() < FULL_BATCH)
    }

    pub fn is_waiting(&self) -> bool {
        !self.in_flight() && !self.gathering.is_empty()
    }

    /// Takes the batch that has gathered.
    pub fn start(&mut self) -> Vec<Change> {
        let now = Instant::now();
        self.in_flight = Some((self.made, now));
        self.gather_until = (self.gathering.len() >= BUSY_BATCH).then_some(now + GATHER_FOR);
        std::mem::take(&mut self.gathering)
    }

    /// The batch in flight is durable. Returns how long that took.
    pub fn committed(&mut self) -> Option<Duration> {
        let (changes, began) = self.in_flight.take()?;
        self.durable = changes;
        Some(began.elapsed())
    }

    /// The next thing whose changes are all durable.
    pub fn release(&mut self) -> Option<Held> {
        self.held.pop_front_if(|(needs, _)| *needs <= self.durable).map(|(_, held)| held)
    }

    /// Drops the messages for a lost link: their call references mean nothing once it returns.
    pub fn forget_link(&mut self, lost: &LinkName) {
        self.held.retain(
            |(_, held)| !matches!(held, Held::Effect(Effect::Qsig { link, .. }) if link == lost),
        );
    }

    pub fn in_flight(&self) -> bool {
        self.in_flight.is_some()
    }

    pub fn is_behind(&self) -> bool {
        self.held.len() > MOST_HELD
    }
}

#[cfg(test)]
mod tests {
    use sipinx_mappings::Write;

    use super::*;

    fn event(writes: bool, link: &str, message: u8) -> Output {
        let change = vec![Write { key: "table/key".into(), value: None }];
        let effect = Effect::Qsig { link: LinkName::new(link), message: vec![message] };
        Output { changes: writes.then_some(change).into_iter().collect(), effects: vec![effect] }
    }

    fn released(commits: &mut Commits) -> Vec<u8> {
        let message = |held| match held {
            Held::Effect(Effect::Qsig { message, .. }) => message[0],
            _ => panic!("only messages were held"),
        };
        std::iter::from_fn(|| commits.release()).map(message).collect()
    }

    #[test]
    fn a_message_waits_for_its_own_change_and_every_earlier_one() {
        let mut commits = Commits::default();
        commits.add(event(false, "hq", 1));
        assert!(!commits.is_due());
        assert_eq!(released(&mut commits), [1]);

        commits.add(event(true, "hq", 2));
        assert_eq!(commits.start().len(), 1);
        commits.add(event(false, "hq", 3));
        commits.add(event(true, "hq", 4));
        commits.add(event(true, "hq", 5));
        assert!(!commits.is_due(), "one commit at a time");
        assert_eq!(released(&mut commits), [0u8; 0]);

        commits.committed();
        assert_eq!(released(&mut commits), [2, 3]);
        assert_eq!(commits.start().len(), 2, "both events share a flush");
        commits.committed();
        assert_eq!(released(&mut commits), [4, 5]);
    }

    #[test]
    fn the_disk_is_behind_while_more_than_50_000_messages_wait_for_it() {
        let mut commits = Commits::default();
        (0..50_000).for_each(|_| commits.add(event(true, "hq", 1)));
        commits.start();
        assert!(!commits.is_behind());
        commits.add(event(true, "hq", 2));
        assert!(commits.is_behind());
        commits.committed();
        assert_eq!(released(&mut commits).len(), 50_000);
        assert!(!commits.is_behind());
    }

    #[test]
    fn messages_held_for_a_lost_link_never_reach_its_next_connection() {
        let mut commits = Commits::default();
        commits.add(event(true, "hq", 1));
        commits.add(event(true, "branch", 2));
        commits.start();
        commits.forget_link(&LinkName::new("hq"));
        commits.committed();
        assert_eq!(released(&mut commits), [2]);
    }
}
