//! The visitor database: who is registered at our terminals (ECMA-281 4.20).

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use sipinx_codec::pum::SessionParams;

use super::pool::Pool;
use super::{Place, limits_left};
use crate::table::Table;
use crate::{CallOption, HostingAddress, Node, PisnNumber, Time};

/// One user's registration at one of our terminals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Visit {
    pub user: PisnNumber,
    pub terminal: PisnNumber,
    pub hosting_address: HostingAddress,
    pub option: CallOption,
    /// The end of a session that the home limited.
    pub ends: Option<Time>,
}

/// A [`Visit`] as it is stored. It holds a PIN, so it has no `Debug`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stay {
    #[serde(flatten)]
    pub place: Place,
    /// The terminal, unless it is the user's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guest_at: Option<PisnNumber>,
    pub since: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ends: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub calls_left: Option<u32>,
    /// The PIN that a guest gave, which the home may want again when they leave.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pin: Option<Vec<u8>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub alternative_id: Option<Vec<u8>>,
    /// From `getRRCInf`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restriction_class: Option<u8>,
}

impl Stay {
    /// A stay with no limits.
    pub fn new(user: PisnNumber, terminal: PisnNumber, place: Place, since: Time) -> Self {
        Self {
            place,
            guest_at: (terminal != user).then_some(terminal),
            since,
            ends: None,
            calls_left: None,
            pin: None,
            alternative_id: None,
            restriction_class: None,
        }
    }

    pub fn terminal(&self, user: PisnNumber) -> PisnNumber {
        self.guest_at.unwrap_or(user)
    }

    /// What is left of the session, if it is limited.
    pub fn left(&self, now: Time) -> Option<SessionParams> {
        limits_left(now, self.ends, self.calls_left)
    }

    pub fn visit(&self, user: PisnNumber) -> Visit {
        Visit {
            user,
            terminal: self.terminal(user),
            hosting_address: HostingAddress(self.place.address),
            option: self.place.kind.option(),
            ends: self.ends,
        }
    }
}

pub(crate) struct Vdb {
    /// A user has at most one stay at a terminal.
    pub(super) rows: Table<PisnNumber, Vec<Stay>>,
    /// The users whose row is written ahead of the home's answer. It does not count yet.
    pub(super) ahead: HashSet<PisnNumber>,
    pub pool: Pool,
    alternative_ids: HashMap<Vec<u8>, PisnNumber>,
}

impl Default for Vdb {
    fn default() -> Self {
        let (ahead, pool, alternative_ids) = Default::default();
        Self { rows: Table::of_lists("vdb"), ahead, pool, alternative_ids }
    }
}

impl Vdb {
    /// Builds the indexes of the loaded rows.
    pub fn reindex(&mut self) {
        for (user, stays) in self.rows.iter() {
            for stay in stays {
                self.pool.restore(stay.terminal(*user), *user, HostingAddress(stay.place.address));
                self.alternative_ids.extend(stay.alternative_id.clone().map(|id| (id, *user)));
            }
        }
    }

    /// The confirmed stays of a user, oldest first.
    pub fn stays(&self, user: PisnNumber) -> &[Stay] {
        let row = self.rows.get(&user).filter(|_| !self.ahead.contains(&user));
        row.map_or(&[], Vec::as_slice)
    }

    pub fn stay(&self, user: PisnNumber, terminal: PisnNumber) -> Option<&Stay> {
        self.stays(user).iter().find(|stay| stay.terminal(user) == terminal)
    }

    pub fn by_alternative_id(&self, id: &[u8]) -> Option<PisnNumber> {
        self.alternative_ids.get(id).copied()
    }

    /// Stores a stay, in place of the user's earlier one at that terminal.
    pub fn put(&mut self, user: PisnNumber, stay: Stay) {
        let written = self.ahead.remove(&user);
        if written && self.rows.get(&user).is_some_and(|row| row.contains(&stay)) {
            return;
        }
        let row = self.rows.get_or_insert_with(user, || Vec::with_capacity(1));
        let id = stay.alternative_id.clone();
        match row.iter_mut().find(|old| old.guest_at == stay.guest_at) {
            Some(old) => {
                let old = std::mem::replace(old, stay);
                self.unindex(user, &old);
            }
            None => {
                row.reserve_exact(1);
                row.push(stay);
            }
        }
        self.alternative_ids.extend(id.map(|id| (id, user)));
    }

    /// Takes a stay out, and ends its hold on the hosting address.
    pub fn take(&mut self, user: PisnNumber, terminal: PisnNumber) -> Option<Stay> {
        let at = self.stays(user).iter().position(|stay| stay.terminal(user) == terminal)?;
        let row = self.rows.get_mut(&user)?;
        let stay = row.remove(at);
        if row.is_empty() {
            self.rows.remove(&user);
        }
        self.unindex(user, &stay);
        self.pool.release(terminal, user);
        Some(stay)
    }

    fn unindex(&mut self, user: PisnNumber, gone: &Stay) {
        if let Some(id) = &gone.alternative_id
            && self.by_alternative_id(id) == Some(user)
            && self.stays(user).iter().all(|stay| stay.alternative_id != gone.alternative_id)
        {
            self.alternative_ids.remove(id);
        }
    }
}

/// The confirmed visits at a terminal, oldest first.
pub(crate) fn visits_at(node: &Node, terminal: PisnNumber) -> Vec<Visit> {
    let vdb = &node.mobility.vdb;
    let users = vdb.pool.users_at(terminal).into_iter();
    let mut stays: Vec<_> =
        users.filter_map(|user| Some((user, vdb.stay(user, terminal)?))).collect();
    stays.sort_by_key(|(_, stay)| (stay.since, stay.guest_at.is_some()));
    stays.into_iter().map(|(user, stay)| stay.visit(user)).collect()
}

/// The confirmed visit of a user at their own terminal.
pub(crate) fn own_visit(node: &Node, user: PisnNumber) -> Option<Visit> {
    node.mobility.vdb.stay(user, user).map(|stay| stay.visit(user))
}

/// The confirmed visits of a user at our terminals.
pub(crate) fn visits_of(node: &Node, user: PisnNumber) -> Vec<Visit> {
    node.mobility.vdb.stays(user).iter().map(|stay| stay.visit(user)).collect()
}

/// The terminal that has borrowed an address, though its registration may still be under way.
pub(crate) fn terminal_at(node: &Node, address: HostingAddress) -> Option<PisnNumber> {
    node.mobility.vdb.pool.terminal_at(address)
}
