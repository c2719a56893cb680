//! What has failed for each number: kept in memory for `sipinx explain`, counted, and logged.
//!
//! Anyone can send a request that names a number, so failures are kept in separate [`Pool`]s by
//! how much is known of their sender and of their number. No pool can take room from another.

mod cause;
mod log;
mod pool;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;
use sipinx_mappings::{Node, PisnNumber, Time};
use tokio::time::Instant;

pub use self::cause::{Cause, Topic};
use self::log::Log;
use self::pool::Pool;

/// Characters of a failure's text, which may quote its sender.
const MAX_TEXT: usize = 240;
/// How long a server may take to answer a challenge before that counts as a failure.
const CHALLENGE_TIME: Duration = Duration::from_secs(2);

/// How much is known of whoever caused a failure.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// A phone that has authenticated, an admitted server, a link, or the gateway itself.
    Admitted,
    /// Its address is genuine: it has answered a challenge, or it came on a connection.
    Address,
    /// A datagram, whose address may be forged.
    None,
}

/// A failure, as it is reported.
#[derive(Clone)]
pub struct Report {
    /// Without one, the failure is only counted and logged.
    pub number: Option<PisnNumber>,
    /// Whether the number is a user's, or has a mailbox here.
    pub is_known: bool,
    pub topic: Topic,
    pub cause: Cause,
    /// What happened, as a sentence without its full stop.
    pub text: String,
    pub peer: Option<SocketAddr>,
    pub trust: Trust,
}

impl Report {
    fn shortened(mut self) -> Self {
        if let Some((end, _)) = self.text.char_indices().nth(MAX_TEXT) {
            self.text.replace_range(end.., "…");
        }
        self
    }
}

/// Something that went wrong for a number. A repeat is counted, not added.
#[derive(Debug, Clone, Serialize)]
pub struct Failure {
    pub at: DateTime<Utc>,
    #[serde(rename = "cause")]
    pub text: String,
    pub times: u32,
    #[serde(rename = "kind")]
    pub cause: Cause,
    /// False if the sender only claimed the number.
    pub authenticated: bool,
    /// The same thing has succeeded since.
    pub resolved: bool,
    #[serde(skip)]
    pub topic: Topic,
    #[serde(skip)]
    source: Option<IpAddr>,
    /// As `at`, on a clock that is never stepped.
    #[serde(skip)]
    seen: Instant,
    /// It is only a challenge, which may yet be met.
    #[serde(skip)]
    is_challenge: bool,
    /// When the mailbox had last been heard of, at the time of a failure on a link.
    #[serde(skip)]
    heard: Option<Time>,
}

impl Failure {
    pub fn age(&self) -> Duration {
        self.seen.elapsed()
    }

    fn is_certain(&self) -> bool {
        !self.is_challenge || !self.resolved && self.age() >= CHALLENGE_TIME
    }
}

/// The record of failures. Clones share it.
#[derive(Clone, Default)]
pub struct Failures {
    state: Arc<Mutex<State>>,
    log: Log,
}

struct State {
    /// For each [`Trust`]: numbers that are known here, other numbers, and routine refusals.
    pools: [[Pool; 3]; 3],
    totals: BTreeMap<Cause, u64>,
    left_out: u64,
    challenged: u64,
}

impl Default for State {
    fn default() -> Self {
        let pools = [
            [50_000, 5_000, 20_000].map(Pool::admitted),
            [20_000, 1_000, 1_000].map(Pool::unauthenticated),
            [10_000, 1_000, 1_000].map(Pool::unauthenticated),
        ];
        Self { pools, totals: BTreeMap::new(), left_out: 0, challenged: 0 }
    }
}

impl State {
    /// False if there is no room for it.
    fn add(&mut self, report: Report, mark: impl FnOnce(&mut Failure)) -> bool {
        let Report { number, is_known, topic, cause, text, peer, trust } = report.shortened();
        let Some(number) = number else { return true };
        let [admitted, address, none] = &mut self.pools;
        let [known, unknown, routine] = match trust {
            Trust::Admitted => admitted,
            Trust::Address => address,
            Trust::None => none,
        };
        let pool = match (cause.is_routine(), is_known) {
            (true, _) => routine,
            (false, true) => known,
            (false, false) => unknown,
        };
        let mut failure = Failure {
            at: Utc::now(),
            text,
            times: 1,
            cause,
            authenticated: trust == Trust::Admitted,
            resolved: false,
            topic,
            source: peer.map(|peer| source_of(peer.ip())),
            seen: Instant::now(),
            is_challenge: false,
            heard: None,
        };
        mark(&mut failure);
        pool.add(number, failure)
    }
}

impl Failures {
    /// Logs, counts and keeps a failure.
    pub fn record(&self, report: Report) {
        self.keep(self.announce(report));
    }

    fn announce(&self, report: Report) -> Report {
        let report = report.shortened();
        self.log.write(&report);
        *self.lock().totals.entry(report.cause).or_default() += 1;
        report
    }

    /// Only keeps it: for the second number that one failure concerns.
    pub fn keep(&self, report: Report) {
        let is_routine = report.cause.is_routine();
        let mut state = self.lock();
        let is_kept = state.add(report, |_| ());
        state.left_out += u64::from(!is_kept && !is_routine);
    }

    /// Keeps a challenge, which becomes a failure unless its sender soon meets it.
    pub fn await_credentials(&self, report: Report) {
        self.lock().add(report, |failure| failure.is_challenge = true);
    }

    /// The sender has met its challenge, even if its request is then refused for something else.
    pub fn challenge_met(&self, number: PisnNumber, peer: IpAddr) {
        let source = Some(source_of(peer));
        for pool in self.lock().pools.as_flattened_mut() {
            for failure in pool.of_mut(number) {
                failure.resolved |= failure.is_challenge && failure.source == source;
            }
        }
    }

    /// Records a failure that the protocol logic has reported.
    pub fn record_reported(&self, node: &Node, failure: sipinx_mappings::Failure) {
        let sipinx_mappings::Failure { number, kind, cause: text, .. } = failure;
        let Some((topic, cause)) = cause::of_reported(kind) else { return };
        let (is_known, trust) = (is_known(node, number), Trust::Admitted);
        let report =
            Report { number: Some(number), is_known, topic, cause, text, peer: None, trust };
        let (report, heard) = (self.announce(report), node.mailbox_last_heard(number));
        self.lock().add(report, |failure| failure.heard = heard);
    }

    /// As [`Self::of`]. The protocol logic reports no success, so the node is asked whether it has
    /// accepted an indication since it refused one.
    pub fn current(&self, node: &Node, number: PisnNumber) -> Vec<Failure> {
        let heard = node.mailbox_last_heard(number);
        for pool in self.lock().pools.as_flattened_mut() {
            let on_a_link =
                |it: &&mut Failure| it.topic == Topic::Indication && it.source.is_none();
            for failure in pool.of_mut(number).filter(on_a_link) {
                failure.resolved |= failure.authenticated && heard > failure.heard;
            }
        }
        self.of(number)
    }

    /// The thing has now succeeded for the number. That says nothing of another unauthenticated
    /// sender, such as a second phone whose password is still wrong.
    pub fn resolve(&self, number: PisnNumber, topic: Topic, peer: Option<IpAddr>) {
        let source = peer.map(source_of);
        for pool in self.lock().pools.as_flattened_mut() {
            for failure in pool.of_mut(number).filter(|failure| failure.topic == topic) {
                failure.resolved |= failure.authenticated || failure.source == source;
            }
        }
    }

    /// Newest first.
    pub fn of(&self, number: PisnNumber) -> Vec<Failure> {
        let state = self.lock();
        let pools = state.pools.as_flattened().iter();
        let mut failures: Vec<_> = pools
            .flat_map(|pool| pool.of(number).rev())
            .filter(|it| it.is_certain())
            .cloned()
            .collect();
        failures.sort_by_key(|failure| std::cmp::Reverse(failure.seen));
        failures
    }

    /// The numbers with a failure that is not resolved, some perhaps more than once.
    pub fn numbers(&self) -> Vec<PisnNumber> {
        self.lock().pools.as_flattened().iter().flat_map(Pool::unresolved).collect()
    }

    /// How many failures there have been of each cause, kept or not.
    pub fn totals(&self) -> BTreeMap<Cause, u64> {
        self.lock().totals.clone()
    }

    /// Counts a 401 that refused credentials. Any other 401 merely asks for them.
    pub fn count_challenged(&self) {
        self.lock().challenged += 1;
    }

    pub fn challenged(&self) -> u64 {
        self.lock().challenged
    }

    /// How many failures of unauthenticated senders there was no room for.
    pub fn left_out(&self) -> u64 {
        self.lock().left_out
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the node holds anything for the number, so that not just anyone could have made it up.
pub fn is_known(node: &Node, number: PisnNumber) -> bool {
    node.users().get(number).is_some()
        || number == node.settings().number
        || node.mailbox(number).is_some()
}

/// One host has a whole /64 to send from.
fn source_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(ip) => IpAddr::V6((ip.to_bits() >> 64 << 64).into()),
        v4 => v4,
    }
}
