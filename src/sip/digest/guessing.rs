//! Slows the guessing of passwords, by source and never by user, so that nobody can lock another
//! out from elsewhere.
//!
//! A wrong password is charged to three allowances, each wider and more generous than the last.
//! So one phone with an old password, or one guesser on one socket, uses up only its own. And a
//! device that has given the right password is not held back by its neighbours at all.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};
use tokio::time::Instant;

use crate::sip::transport::source_of;
use crate::sip::{Incoming, Method};

/// So many failures at once, and then one in each interval.
struct Allowance {
    burst: u32,
    interval: Duration,
}

/// For one name from one device; for one name from one address; for all from one address.
const ALLOWANCES: [Allowance; 3] = [
    Allowance { burst: 5, interval: Duration::from_secs(60) },
    Allowance { burst: 20, interval: Duration::from_secs(15) },
    Allowance { burst: 200, interval: Duration::from_secs(1) },
];
const MAX_DEBTORS: usize = 200_000;
/// Keys of devices in each of the two generations of those that are trusted.
const MAX_TRUSTED: usize = 900_000;
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

/// Who is trying a password.
#[derive(PartialEq)]
pub(super) struct Claimant {
    /// One key for each allowance.
    keys: [u64; 3],
    /// Of a REGISTER: its name, address and Call-ID, which a phone keeps when its port changes.
    registration: Option<u64>,
    /// Its name and address, and the host and model that it gives, which outlast a restart too. A
    /// guesser that copies them gains one guess for each time that the phone authenticates.
    appearance: u64,
}

impl Claimant {
    fn devices(&self) -> impl Iterator<Item = u64> {
        let [device, ..] = self.keys;
        [device, self.appearance].into_iter().chain(self.registration)
    }
}

pub(super) struct Guesses {
    /// Keyed, so that nobody can aim for a collision in the tables.
    hasher: RandomState,
    /// When each allowance will be whole again.
    debts: HashMap<u64, Instant>,
    swept: Instant,
    trusted: HashSet<u64>,
    trusted_earlier: HashSet<u64>,
}

impl Guesses {
    pub fn new(now: Instant) -> Guesses {
        Guesses {
            hasher: RandomState::new(),
            debts: HashMap::new(),
            swept: now,
            trusted: HashSet::new(),
            trusted_earlier: HashSet::new(),
        }
    }

    pub fn claimant(&self, incoming: &Incoming, name: &str) -> Claimant {
        let socket = incoming.source;
        // Behind a proxy, devices differ only in what it noted of them.
        let beyond = incoming.request.second_via().map(|via| {
            (via.params.get("received").unwrap_or(via.host), via.params.get("rport"), via.port)
        });
        let source = source_of(socket.ip());
        let keys = [
            self.hasher.hash_one((socket, beyond, name)),
            self.hasher.hash_one((source, name)),
            self.hasher.hash_one(source),
        ];
        let (request, [_, name_and_source, _]) = (&incoming.request, keys);
        let registration = (request.method() == Method::Register)
            .then(|| self.hasher.hash_one((name_and_source, request.call_id())));
        let host = request.vias().last().map(|via| via.host);
        let appearance =
            self.hasher.hash_one((name_and_source, host, request.header("User-Agent")));
        Claimant { keys, registration, appearance }
    }

    /// How long the claimant must wait before a password of its is looked at, if it must.
    pub fn delay(&self, claimant: &Claimant, now: Instant) -> Option<Duration> {
        let delays = claimant.keys.iter().zip(&ALLOWANCES).filter_map(|(key, allowance)| {
            let debt = self.debts.get(key)?.duration_since(now);
            debt.checked_sub(allowance.interval * (allowance.burst - 1))
        });
        delays.max().filter(|delay| !delay.is_zero() && !self.trusts(claimant))
    }

    pub fn on_right(&mut self, claimant: &Claimant) {
        if self.trusted.len() >= MAX_TRUSTED {
            self.trusted_earlier = std::mem::take(&mut self.trusted);
        }
        self.trusted.extend(claimant.devices());
    }

    pub fn on_wrong(&mut self, claimant: &Claimant, now: Instant) {
        for device in claimant.devices() {
            self.trusted.remove(&device);
            self.trusted_earlier.remove(&device);
        }
        if now.duration_since(self.swept) >= SWEEP_INTERVAL {
            self.debts.retain(|_, whole_at| *whole_at > now);
            self.swept = now;
        }
        // The widest first, in case there is room for only one.
        for (key, allowance) in claimant.keys.iter().zip(&ALLOWANCES).rev() {
            if self.debts.len() < MAX_DEBTORS || self.debts.contains_key(key) {
                let whole_at = self.debts.entry(*key).or_insert(now);
                *whole_at = now.max(*whole_at) + allowance.interval;
            }
        }
    }

    fn trusts(&self, claimant: &Claimant) -> bool {
        claimant
            .devices()
            .any(|it| self.trusted.contains(&it) || self.trusted_earlier.contains(&it))
    }
}
