//! One stretch of service: a node, read from the store, and what lives only as long as it does.

use std::time::Duration;

use futures_util::FutureExt;
use sipinx_config::Config;
use sipinx_mappings::sip::Flow;
use sipinx_mappings::{Change, Event, Node, Output, PisnNumber, RestoreError, Settings, User};
use tokio::time::{Instant, timeout_at};

use super::clock::{self, Clock};
use super::commit::{Commits, Held};
use super::control::Action;
use super::staging::{self, Interrupted};
use crate::input::Input;
use crate::link::Links;
use crate::store::Records;
use crate::trace::Tap;

/// Phones that are already asking must not hear "link down" of a link that is just connecting.
const LINK_HEAD_START: Duration = Duration::from_millis(100);
const LINK_EVENTS_A_TURN: usize = 16;

pub struct Term {
    pub node: Node,
    pub clock: Clock,
    pub commits: Commits,
    pub links: Option<Links>,
}

impl Term {
    /// `allow_time_for` is told of work beyond the `records`, before it is done.
    pub fn begin(
        config: &Config,
        users: Vec<User>,
        records: Records,
        allow_time_for: impl FnOnce(usize),
    ) -> Result<Self, RestoreError> {
        let mut node = Node::new(config.settings(), users, fastrand::u64(..));
        node.set_options(super::check_key::options(config));
        let (clock, import) = load(&mut node, records)?;
        allow_time_for(import.size());
        node.start(clock.now());
        let leftovers = node.act(clock.now(), |node| import.finish(node))?;
        let mut term = Self { node, clock, commits: Commits::default(), links: None };
        leftovers.into_iter().for_each(|change| term.write(change));
        Ok(term)
    }

    pub async fn start_links(&mut self, config: &Config, tap: Tap) -> anyhow::Result<()> {
        let mut links = Links::start(config, tap).await?;
        let deadline = Instant::now() + LINK_HEAD_START;
        while !config.links.iter().all(|link| self.node.link_load(&link.name).up)
            && let Ok(input) = timeout_at(deadline, links.next_input()).await
        {
            self.take(input);
        }
        self.links = Some(links);
        Ok(())
    }

    pub fn take(&mut self, input: Input) {
        match input {
            Input::Node(event) => self.handle(event),
            Input::Call(event) => self.node.handle_call(self.clock.now(), event),
        }
    }

    pub fn handle(&mut self, event: Event) {
        if let Event::LinkDown(link) = &event {
            self.commits.take_from(&mut self.node);
            self.commits.forget_link(link);
        }
        self.node.handle(self.clock.now(), event);
    }

    /// The connections of these users' phones have closed.
    pub fn on_closed(&mut self, closed: Vec<(PisnNumber, Flow)>) {
        self.node.act(self.clock.now(), |node| {
            closed.into_iter().for_each(|(user, flow)| node.connection_closed(user, flow));
        });
    }

    /// Serves what the links have ready. A registration takes several QSIG messages for one SIP
    /// event, so with equal turns new work would crowd out the work in hand.
    pub fn catch_up_with_links(&mut self) {
        for _ in 0..LINK_EVENTS_A_TURN {
            match self.links.as_mut().and_then(|links| links.next_input().now_or_never()) {
                Some(input) => self.take(input),
                None => return,
            }
        }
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
        self.commits.take_from(&mut self.node);
        self.commits.hold(Held::Reply(reply));
    }

    /// Stores records that are not the node's, after all that the node has changed so far.
    pub fn write(&mut self, change: Change) {
        self.commits.take_from(&mut self.node);
        self.commits.add(Output { changes: vec![change], effects: Vec::new() });
    }

    /// The next batch for the store, with the clock's reading.
    pub fn start_commit(&mut self) -> Vec<Change> {
        let mut changes = self.commits.start();
        changes.push(vec![self.clock.record()]);
        changes
    }
}

/// Reads the records as a term would, so that those which would keep it from beginning are known.
pub fn dry_run(settings: Settings, records: &Records) -> Result<(), RestoreError> {
    load(&mut Node::new(settings, Vec::new(), 0), records.iter()).map(drop)
}

fn load(
    node: &mut Node,
    records: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<[u8]>)>,
) -> Result<(Clock, Interrupted), RestoreError> {
    let (mut clock, mut import) = (Clock::new(), Interrupted::default());
    for (key, value) in records {
        match key.as_ref() {
            clock::KEY => clock = Clock::resume(value.as_ref())?,
            key if key.starts_with(staging::PREFIX) => import.load(key, value.as_ref()),
            key => node.load(key, value.as_ref())?,
        }
    }
    Ok((clock, import))
}
