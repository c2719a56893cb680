//! A PISN of nodes and scripted PBXs, on a simulated clock.
//!
//! ```text
//! let mut pisn = Pisn::new();
//! pisn.add_node("gw", settings("7000", "7100-7199", &["5"]), vec![user("2001")]);
//! pisn.add_pbx("hq", "2000");
//! pisn.link("gw", &["2"], "hq", &[]);
//! pisn.start();
//! ```
//!
//! Exchanges go by name, and a node's link bears the name of the exchange at its far end. A method
//! that gives a stimulus settles the network before it returns, unless its comment says otherwise.

mod exchange;
#[expect(dead_code, reason = "a test gives its errors as a `Reply`")]
#[path = "../../../../src/lab/exchange.rs"]
mod lab;
mod pbx;
mod record;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use sipinx_codec::q931::Message;
use sipinx_mappings::{
    Event, LinkName, LinkSettings, NumberRange, Output, PisnNumber, Settings, Time, User,
};

use self::exchange::Exchange;
use self::pbx::Pbx;
pub use self::pbx::{Asked, Invoked, Reply};
pub use self::record::{Crossing, apdus};

/// The name of a node or a PBX.
pub type Name = &'static str;

pub fn number(digits: &str) -> PisnNumber {
    digits.parse().unwrap()
}

pub fn numbers(all: &[&str]) -> Vec<PisnNumber> {
    all.iter().map(|digits| number(digits)).collect()
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A node's own number, its pool as `first-last`, and its home prefixes.
pub fn settings(own: &str, pool: &str, home: &[&str]) -> Settings {
    let (first, last) = pool.split_once('-').unwrap();
    let pool = NumberRange { first: number(first), last: number(last) };
    let mut settings = Settings::new(number(own), pool);
    settings.home = numbers(home);
    settings.sip.domain = "example.test".into();
    settings
}

/// A user with a SIP phone, and every other default.
pub fn user(digits: &str) -> User {
    User { password: Some(sipinx_mappings::Secret::new("secret")), ..User::new(number(digits)) }
}

/// The seeds of a simulation: those that `SIPINX_SEED` names, or else these.
pub fn seeds(default: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("SIPINX_SEED") else { return default };
    let parse = |digits: &str| digits.parse::<u64>().expect("SIPINX_SEED is like 7 or 0..500");
    match text.split_once("..") {
        Some((first, end)) => parse(first)..parse(end),
        None => parse(&text)..parse(&text) + 1,
    }
}

#[derive(Default)]
pub struct Pisn {
    now: Time,
    nodes: BTreeMap<Name, Exchange>,
    pbxs: BTreeMap<Name, Pbx>,
    /// Each link twice, as `(from, to)`.
    wires: BTreeMap<(Name, Name), Wire>,
    agenda: BTreeMap<(Time, u64), Happening>,
    scheduled: u64,
    record: record::Record,
}

/// One direction of a link.
#[derive(Default)]
struct Wire {
    cut: bool,
    up: bool,
    /// Counts the times that it went down: a message of an earlier life is lost.
    life: u64,
    delay: Duration,
    /// A link keeps its messages in order, whatever becomes of its delay.
    last_arrival: Time,
}

enum Happening {
    Arrival { from: Name, to: Name, life: u64, message: Vec<u8> },
    Commit { node: Name, output: Output, lives: Vec<(Name, u64)> },
}

impl Pisn {
    pub fn new() -> Self {
        Self::default()
    }

    /// Links two exchanges. Each list holds the prefixes that its exchange routes to the other.
    pub fn link(&mut self, a: Name, a_routes: &[&str], b: Name, b_routes: &[&str]) {
        for (from, routes, to) in [(a, a_routes, b), (b, b_routes, a)] {
            self.wires.insert((from, to), Wire::default());
            if let Some(exchange) = self.nodes.get_mut(from) {
                exchange.settings.links.push(LinkSettings::new(LinkName::new(to), numbers(routes)));
            }
        }
    }

    /// Starts every node that is not running, and brings up the links that are not cut.
    pub fn start(&mut self) {
        let stopped = self.nodes.keys().copied().filter(|name| !self.is_running(name));
        stopped.collect::<Vec<_>>().into_iter().for_each(|name| self.boot(name));
        self.settle();
    }

    /// How long a message takes, either way. It is zero at first.
    pub fn set_delay(&mut self, a: Name, b: Name, delay: Duration) {
        self.set_delay_one_way(a, b, delay);
        self.set_delay_one_way(b, a, delay);
    }

    pub fn set_delay_one_way(&mut self, from: Name, to: Name, delay: Duration) {
        self.wire(from, to).delay = delay;
    }

    /// Takes a link down, and loses what was on it. Does not settle.
    pub fn cut(&mut self, a: Name, b: Name) {
        self.set_cut(a, b, true);
    }

    /// Undoes [`cut`](Self::cut). Does not settle.
    pub fn mend(&mut self, a: Name, b: Name) {
        self.set_cut(a, b, false);
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Runs until no message or write is under way and no timer is due. Only delays move the clock.
    pub fn settle(&mut self) {
        self.run_while(|pisn| {
            let last = pisn.agenda.last_key_value().map(|((at, _), _)| *at);
            pisn.step(last.unwrap_or(pisn.now))
        });
    }

    /// Lets exactly this much time pass. What is due later stays under way.
    pub fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        self.run_while(|pisn| pisn.step(end));
        self.now = end;
    }

    /// Does the next thing that is due by `limit`. With none, moves the clock there and gives false.
    pub fn step(&mut self, limit: Time) -> bool {
        let planned = self.agenda.first_key_value().map(|((at, _), _)| *at);
        let wakes = self.nodes.iter().filter_map(|(name, node)| Some((node.next_wake()?, *name)));
        match (planned.filter(|at| *at <= limit), wakes.min().filter(|(at, _)| *at <= limit)) {
            (planned, Some((at, name))) if planned.is_none_or(|planned| at < planned) => {
                self.now = self.now.max(at);
                self.drive(name, |node, now| node.wake(now));
            }
            (Some(at), _) => {
                self.now = at;
                match self.agenda.pop_first().unwrap().1 {
                    Happening::Arrival { from, to, life, message } => {
                        self.arrive(from, to, life, message);
                    }
                    Happening::Commit { node, output, lives } => self.commit(node, output, &lives),
                }
            }
            _ => {
                self.now = self.now.max(limit);
                return false;
            }
        }
        true
    }

    fn run_while(&mut self, mut step: impl FnMut(&mut Self) -> bool) {
        let (mut instant, mut steps) = (self.now, 0);
        while step(self) {
            steps = if self.now == instant { steps + 1 } else { 0 };
            instant = self.now;
            assert!(steps < 2_000_000, "the network never comes to rest");
        }
    }

    fn schedule(&mut self, at: Time, happening: Happening) {
        self.scheduled += 1;
        self.agenda.insert((at, self.scheduled), happening);
    }

    fn wire(&mut self, from: Name, to: Name) -> &mut Wire {
        self.wires.get_mut(&(from, to)).unwrap_or_else(|| panic!("no link from {from} to {to}"))
    }

    fn set_cut(&mut self, a: Name, b: Name, cut: bool) {
        self.wire(a, b).cut = cut;
        self.wire(b, a).cut = cut;
        self.update_links();
    }

    /// A link is up while it is not cut and both its ends run.
    fn update_links(&mut self) {
        let mut changed = Vec::new();
        for (from, to) in self.wires.keys().copied().collect::<Vec<_>>() {
            let ends_run = self.is_running(from) && self.is_running(to);
            let wire = self.wire(from, to);
            if wire.up != (ends_run && !wire.cut) {
                wire.up = !wire.up;
                wire.life += 1;
                wire.last_arrival = Time::default();
                changed.push((from, to, wire.up));
            }
        }
        let wires = &self.wires;
        self.agenda.retain(|_, happening| match happening {
            Happening::Arrival { from, to, life, .. } => wires[&(*from, *to)].life == *life,
            Happening::Commit { .. } => true,
        });
        for (end, far_end, up) in changed {
            if let Some(pbx) = self.pbxs.get_mut(end) {
                pbx.forget_connections();
            } else if self.is_running(end) {
                let link = LinkName::new(far_end);
                self.deliver(end, if up { Event::LinkUp(link) } else { Event::LinkDown(link) });
            }
        }
    }

    fn transmit(&mut self, from: Name, to: Name, message: Vec<u8>) {
        let now = self.now;
        let wire = self.wire(from, to);
        if wire.up {
            wire.last_arrival = wire.last_arrival.max(now + wire.delay);
            let (at, life) = (wire.last_arrival, wire.life);
            self.record.add(now, from, to, &message);
            self.schedule(at, Happening::Arrival { from, to, life, message });
        }
    }

    fn arrive(&mut self, from: Name, to: Name, life: u64, message: Vec<u8>) {
        if self.wire(from, to).life != life {
            return;
        }
        if self.pbxs.contains_key(to) {
            let message = Message::decode(&message).expect("a node sends sound messages");
            self.pbx_receives(to, &message);
        } else {
            self.deliver(to, Event::Qsig { link: LinkName::new(from), message });
        }
    }
}
