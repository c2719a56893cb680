//! The hosting addresses lent to our terminals.
//!
//! Another exchange may still hold an address that has come back, so it is lent again as late as
//! possible: first comes one lap through the range, then those that came back, oldest first. The
//! pool is not stored, since the VDB says which addresses are out.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::{HostingAddress, NumberRange, PisnNumber};

/// With this many waiting to be lent again, the lap pauses: a vast range must not cost vast memory.
const MAX_RETURNED: usize = 1 << 18;

#[derive(Default)]
pub(crate) struct Pool {
    range: Option<NumberRange>,
    /// By terminal.
    leases: HashMap<PisnNumber, Lease>,
    /// By terminal, a guest for each visit there, and for each registration under way there.
    guests: HashMap<PisnNumber, Vec<PisnNumber>>,
    terminals: HashMap<HostingAddress, PisnNumber>,
    /// The value of the lap's next address, and how many it has yet to pass.
    next: u128,
    lap_left: u128,
    /// Those that were out when the lap began, in its order. They come back by `returned`.
    skipped: VecDeque<HostingAddress>,
    returned: VecDeque<HostingAddress>,
}

struct Lease {
    address: HostingAddress,
    /// The holds of the terminal's own user: their visit, and their registrations under way.
    own: u16,
}

impl Pool {
    /// Notes a stored visit. Call [`Self::open`] after the last.
    pub fn restore(&mut self, terminal: PisnNumber, user: PisnNumber, address: HostingAddress) {
        self.terminals.insert(address, terminal);
        let lease = self.leases.entry(terminal).or_insert(Lease { address, own: 0 });
        match user == terminal {
            true => lease.own = lease.own.saturating_add(1),
            false => self.guests.entry(terminal).or_default().push(user),
        }
    }

    /// Begins the lap, after every address that is out or among the `recent`.
    pub fn open(&mut self, range: NumberRange, recent: impl Iterator<Item = PisnNumber>) {
        if self.range.replace(range) == Some(range) {
            return;
        }
        let out = self.terminals.keys().copied().filter(|address| range.contains(address.0));
        let mut out: Vec<_> = out.collect();
        out.sort_unstable();
        let used = recent.filter(|number| range.contains(*number)).chain(out.last().map(|a| a.0));
        self.next = used.max().map_or(value(range.first), |highest| value(highest) + 1);
        self.lap_left = self.size();
        self.skipped = out.into();
        self.returned.clear();
    }

    /// The terminal's address, on which `user` now has a hold. None if the pool is empty.
    pub fn lend(&mut self, terminal: PisnNumber, user: PisnNumber) -> Option<HostingAddress> {
        let address = self.address_of(terminal).or_else(|| self.take())?;
        self.restore(terminal, user, address);
        Some(address)
    }

    /// The terminal's address, exchanged for a new one if the range has left it behind. None if
    /// there is none to be had.
    pub fn renew(&mut self, terminal: PisnNumber) -> Option<HostingAddress> {
        let old = self.address_of(terminal)?;
        if self.range.is_none_or(|range| range.contains(old.0)) {
            return Some(old);
        }
        let new = self.take()?;
        self.leases.get_mut(&terminal)?.address = new;
        self.terminals.remove(&old);
        self.terminals.insert(new, terminal);
        Some(new)
    }

    /// Ends one hold. The address comes back with the last.
    pub fn release(&mut self, terminal: PisnNumber, user: PisnNumber) {
        let Some(lease) = self.leases.get_mut(&terminal) else { return };
        if user == terminal {
            lease.own = lease.own.saturating_sub(1);
        } else if let Some(guests) = self.guests.get_mut(&terminal) {
            guests.extract_if(.., |guest| *guest == user).next();
            if guests.is_empty() {
                self.guests.remove(&terminal);
            }
        }
        if lease.own == 0 && !self.guests.contains_key(&terminal) {
            let address = lease.address;
            self.leases.remove(&terminal);
            self.terminals.remove(&address);
            if self.range.is_some_and(|range| range.contains(address.0)) {
                self.returned.push_back(address);
            }
        }
    }

    pub fn address_of(&self, terminal: PisnNumber) -> Option<HostingAddress> {
        self.leases.get(&terminal).map(|lease| lease.address)
    }

    pub fn terminal_at(&self, address: HostingAddress) -> Option<PisnNumber> {
        self.terminals.get(&address).copied()
    }

    /// The users who visit a terminal or are about to, each once.
    pub fn users_at(&self, terminal: PisnNumber) -> Vec<PisnNumber> {
        let mut users = self.guests.get(&terminal).cloned().unwrap_or_default();
        users.extend(self.leases.get(&terminal).filter(|lease| lease.own > 0).map(|_| terminal));
        users.sort_unstable();
        users.dedup();
        users
    }

    pub fn lent(&self) -> usize {
        self.leases.len()
    }

    pub fn size(&self) -> u128 {
        self.range.map_or(0, |range| (value(range.last) + 1).saturating_sub(value(range.first)))
    }

    fn take(&mut self) -> Option<HostingAddress> {
        let range = self.range?;
        let width = range.first.as_str().len();
        while self.lap_left > 0 && self.returned.len() < MAX_RETURNED {
            if self.next > value(range.last) {
                self.next = value(range.first);
            }
            let address = format!("{:0width$}", self.next).parse().ok()?;
            self.next += 1;
            self.lap_left -= 1;
            if self.skipped.front() != Some(&address) {
                return Some(address);
            }
            self.skipped.pop_front();
        }
        self.returned.pop_front()
    }
}

/// Twenty digits fit with room to spare.
fn value(number: PisnNumber) -> u128 {
    number.as_str().parse().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(digits: &str) -> PisnNumber {
        digits.parse().unwrap()
    }

    fn open(pool: &mut Pool, first: &str, last: &str) {
        pool.open(NumberRange { first: number(first), last: number(last) }, std::iter::empty());
    }

    fn lend(pool: &mut Pool, terminal: &str) -> String {
        let address = pool.lend(number(terminal), number(terminal));
        address.map_or("none".into(), |address| address.to_string())
    }

    fn release(pool: &mut Pool, terminal: &str) {
        pool.release(number(terminal), number(terminal));
    }

    #[test]
    fn an_address_that_came_back_is_lent_again_last() {
        let mut pool = Pool::default();
        open(&mut pool, "008", "010");
        assert_eq!([lend(&mut pool, "1"), lend(&mut pool, "2")], ["008", "009"]);
        release(&mut pool, "2");
        release(&mut pool, "1");
        let later = ["3", "4", "5", "6"].map(|terminal| lend(&mut pool, terminal));
        assert_eq!(later, ["010", "009", "008", "none"]);
    }

    #[test]
    fn a_guest_keeps_the_address_out() {
        let mut pool = Pool::default();
        open(&mut pool, "70", "70");
        assert_eq!(pool.lend(number("1"), number("1")), pool.lend(number("1"), number("9")));
        release(&mut pool, "1");
        assert_eq!(lend(&mut pool, "2"), "none");
        pool.release(number("1"), number("9"));
        assert_eq!(lend(&mut pool, "2"), "70");
    }

    #[test]
    fn after_a_restart_each_free_address_is_lent_once() {
        let mut pool = Pool::default();
        pool.restore(number("1"), number("1"), HostingAddress(number("71")));
        pool.restore(number("2"), number("2"), HostingAddress(number("73")));
        open(&mut pool, "70", "74");
        release(&mut pool, "1");
        let lent = ["3", "4", "5", "6", "7"].map(|terminal| lend(&mut pool, terminal));
        assert_eq!(lent, ["74", "70", "72", "71", "none"]);
    }

    #[test]
    fn the_longest_numbers_are_no_trouble() {
        let mut pool = Pool::default();
        open(&mut pool, &"0".repeat(20), &"9".repeat(20));
        assert_eq!((lend(&mut pool, "1"), pool.size()), ("0".repeat(20), 10u128.pow(20)));
    }
}
