//! One stretch of service: a node, read from the store, and what lives only as long as it does.

use sipinx_mappings::{Change, Event, Node, RestoreError, Settings, User};
use tokio::time::Instant;

use super::clock::{self, Clock};
use super::commit::{Commits, Held};
use super::control::Action;
use crate::link::Links;
use crate::store::Records;

pub struct Term {
    pub node: Node,
    pub clock: Clock,
    pub commits: Commits,
    pub links: Option<Links>,
}

impl Term {
    pub fn begin(
        settings: Settings,
        users: Vec<User>,
        records: Records,
    ) -> Result<Self, RestoreError> {
        let mut node = Node::new(settings, users, fastrand::u64(..));
        let mut clock = Clock::new();
        for (key, value) in records {
            match key.as_str() {
                clock::KEY => clock = Clock::resume(&value)?,
                _ => node.load(&key, &value)?,
            }
        }
        node.start(clock.now());
        Ok(Self { node, clock, commits: Commits::default(), links: None })
    }

    pub fn handle(&mut self, event: Event) {
        if let Event::LinkDown(link) = &event {
            self.commits.forget_link(link);
        }
        self.node.handle(self.clock.now(), event);
    }

    pub fn next_wake(&self) -> Option<Instant> {
        let timer = self.node.next_wake().and_then(|time| self.clock.instant(time));
        timer.into_iter().chain(self.commits.gathers_until()).min()
    }

    pub fn wake(&mut self) {
        self.node.wake(self.clock.now());
    }

    /// Runs an operator's action. Its reply waits for the disk like any acknowledgement.
    pub fn act(&mut self, action: Action) {
        let reply = self.node.act(self.clock.now(), action);
        self.commits.add(self.node.take_output());
        self.commits.hold(Held::Reply(reply));
    }

    /// The next batch for the store, with the clock's reading.
    pub fn start_commit(&mut self) -> Vec<Change> {
        let mut changes = self.commits.start();
        changes.push(vec![self.clock.record()]);
        changes
    }
}
