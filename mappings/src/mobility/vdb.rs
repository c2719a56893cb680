//! The visitor database: who is registered at our terminals (ECMA-281 4.20).

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use sipinx_codec::pum::SessionParams;

use super::pool::Pool;
use super::{Context, Location, State, limits_left};
use crate::table::Table;
use crate::{CallOption, HostingAddress, PisnNumber, Time};

/// One user's registration at one of our terminals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Visit {
    pub user: PisnNumber,
    pub terminal: PisnNumber,
    pub hosting_address: HostingAddress,
    pub option: CallOption,
    /// The end of a session that the home limited.
    pub ends: Option<Time>,
    /// The outgoing calls that it may still make, if the home limited them.
    pub calls_left: Option<u32>,
}

/// A [`Visit`] as it is stored. It holds a PIN, so it has no `Debug`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct VdbEntry {
    #[serde(flatten)]
    pub location: Location,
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
    /// What the home of a wireless terminal was given. The first release always gave our number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub visit_pinx: Option<PisnNumber>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced: Option<Box<Replaced>>,
}

/// The session that a visit took over from, which the home may yet delete.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Replaced {
    #[serde(flatten)]
    pub location: Location,
    pub at: Time,
}

impl Replaced {
    pub fn new(location: Location, at: Time) -> Box<Self> {
        Box::new(Self { location, at })
    }
}

impl VdbEntry {
    /// An entry with no limits.
    pub fn new(user: PisnNumber, terminal: PisnNumber, location: Location, since: Time) -> Self {
        Self {
            location,
            guest_at: (terminal != user).then_some(terminal),
            since,
            ends: None,
            calls_left: None,
            pin: None,
            alternative_id: None,
            restriction_class: None,
            visit_pinx: None,
            replaced: None,
        }
    }

    /// The session that the home has for this visit.
    pub fn at_home(&self, cx: &Context) -> Location {
        match self.location.kind.is_wireless() {
            true => {
                Location { address: self.visit_pinx.unwrap_or(cx.settings.number), ..self.location }
            }
            false => self.location,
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
            hosting_address: HostingAddress(self.location.address),
            option: self.location.kind.option(),
            ends: self.ends,
            calls_left: self.calls_left,
        }
    }
}

pub(crate) struct Vdb {
    /// A user has at most one entry at a terminal.
    pub(super) rows: Table<PisnNumber, Vec<VdbEntry>>,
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
        for (user, entries) in self.rows.iter() {
            for entry in entries {
                self.pool.restore(
                    entry.terminal(*user),
                    *user,
                    HostingAddress(entry.location.address),
                );
                self.alternative_ids.extend(entry.alternative_id.clone().map(|id| (id, *user)));
            }
        }
    }

    /// The confirmed entries of a user, oldest first.
    pub fn entries(&self, user: PisnNumber) -> &[VdbEntry] {
        let row = self.rows.get(&user).filter(|_| !self.ahead.contains(&user));
        row.map_or(&[], Vec::as_slice)
    }

    pub fn entry(&self, user: PisnNumber, terminal: PisnNumber) -> Option<&VdbEntry> {
        self.entries(user).iter().find(|entry| entry.terminal(user) == terminal)
    }

    pub fn by_alternative_id(&self, id: &[u8]) -> Option<PisnNumber> {
        self.alternative_ids.get(id).copied()
    }

    /// Stores an entry, in place of the user's earlier one at that terminal.
    pub fn put(&mut self, user: PisnNumber, entry: VdbEntry) {
        tracing::debug!(number = %user, location = ?entry.location, "entered in the VDB");
        let written = self.ahead.remove(&user);
        if written && self.rows.get(&user).is_some_and(|row| row.contains(&entry)) {
            return;
        }
        let row = self.rows.get_or_insert_with(user, || Vec::with_capacity(1));
        let id = entry.alternative_id.clone();
        match row.iter_mut().find(|old| old.guest_at == entry.guest_at) {
            Some(old) => {
                let old = std::mem::replace(old, entry);
                self.unindex(user, &old);
            }
            None => {
                row.reserve_exact(1);
                row.push(entry);
            }
        }
        self.alternative_ids.extend(id.map(|id| (id, user)));
    }

    /// Takes an entry out, and ends its hold on the hosting address.
    pub fn take(&mut self, user: PisnNumber, terminal: PisnNumber) -> Option<VdbEntry> {
        let at = self.entries(user).iter().position(|entry| entry.terminal(user) == terminal)?;
        let row = self.rows.get_mut(&user)?;
        let entry = row.remove(at);
        tracing::debug!(number = %user, location = ?entry.location, "removed from the VDB");
        if row.is_empty() {
            self.rows.remove(&user);
        }
        self.unindex(user, &entry);
        self.pool.release(terminal, user);
        Some(entry)
    }

    fn unindex(&mut self, user: PisnNumber, gone: &VdbEntry) {
        if let Some(id) = &gone.alternative_id
            && self.by_alternative_id(id) == Some(user)
            && self.entries(user).iter().all(|entry| entry.alternative_id != gone.alternative_id)
        {
            self.alternative_ids.remove(id);
        }
    }
}

impl State {
    /// The confirmed visits at a terminal, oldest first.
    pub fn visits_at(&self, terminal: PisnNumber) -> Vec<Visit> {
        let vdb = &self.vdb;
        let users = vdb.pool.users_at(terminal).into_iter();
        let mut entries: Vec<_> =
            users.filter_map(|user| Some((user, vdb.entry(user, terminal)?))).collect();
        entries.sort_by_key(|(_, entry)| (entry.since, entry.guest_at.is_some()));
        entries.into_iter().map(|(user, entry)| entry.visit(user)).collect()
    }

    /// The confirmed visit of a user at their own terminal.
    pub fn own_visit(&self, user: PisnNumber) -> Option<Visit> {
        self.vdb.entry(user, user).map(|entry| entry.visit(user))
    }

    /// The confirmed visits of a user at our terminals.
    pub fn visits_of(&self, user: PisnNumber) -> Vec<Visit> {
        self.vdb.entries(user).iter().map(|entry| entry.visit(user)).collect()
    }

    /// The terminal that has borrowed an address, though its registration may still be under way.
    pub fn terminal_at(&self, address: HostingAddress) -> Option<PisnNumber> {
        self.vdb.pool.terminal_at(address)
    }
}
