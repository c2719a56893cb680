//! Every user known here: those of the configuration file, and those imported into the store.
//!
//! When both name one number, the file wins.

use std::collections::{BTreeMap, BTreeSet};

use crate::table::Table;
use crate::{PisnNumber, User};

/// The users, by number and by their other names.
pub struct Users {
    /// In number order. They stay where the file's reader put them, so they are never held twice.
    configured: Vec<User>,
    pub(crate) imported: Table<PisnNumber, Box<User>>,
    index: Index,
}

/// Trees, which never stop the signalling to grow as a large import comes in.
#[derive(Default)]
struct Index {
    auth_names: BTreeMap<String, PisnNumber>,
    alternative_ids: BTreeMap<Vec<u8>, PisnNumber>,
    /// Pairs of a mailbox and a user to whom it is granted.
    grants: BTreeSet<(PisnNumber, PisnNumber)>,
}

impl Index {
    fn add(&mut self, user: &User) {
        self.auth_names.extend(user.auth_name.clone().map(|name| (name, user.number)));
        let id = user.alternative_id.clone();
        self.alternative_ids.extend(id.map(|id| (id.into_bytes(), user.number)));
        self.grants.extend(user.mailboxes.iter().map(|mailbox| (*mailbox, user.number)));
    }

    fn remove(&mut self, user: &User) {
        // A name may have passed to another user earlier in the same import.
        if let Some(name) = &user.auth_name
            && self.auth_names.get(name) == Some(&user.number)
        {
            self.auth_names.remove(name);
        }
        if let Some(id) = &user.alternative_id
            && self.alternative_ids.get(id.as_bytes()) == Some(&user.number)
        {
            self.alternative_ids.remove(id.as_bytes());
        }
        for mailbox in &user.mailboxes {
            self.grants.remove(&(*mailbox, user.number));
        }
    }
}

impl Users {
    /// The users of a configuration file alone.
    pub fn new(configured: Vec<User>) -> Self {
        let (imported, index) = (Table::new("user"), Index::default());
        let mut users = Self { configured: Vec::new(), imported, index };
        users.configure(configured);
        users
    }

    pub fn get(&self, number: PisnNumber) -> Option<&User> {
        self.get_configured(number).or_else(|| self.imported.get(&number).map(Box::as_ref))
    }

    fn get_configured(&self, number: PisnNumber) -> Option<&User> {
        self.configured.get(self.configured.binary_search_by_key(&number, |user| user.number).ok()?)
    }

    /// Whether the configuration file names this user.
    pub fn is_configured(&self, number: PisnNumber) -> bool {
        self.get_configured(number).is_some()
    }

    /// The user who authenticates under this digest name.
    pub fn by_auth_name(&self, name: &str) -> Option<&User> {
        match self.index.auth_names.get(name) {
            Some(number) => self.get(*number),
            None => self.get(name.parse().ok()?).filter(|user| user.auth_name.is_none()),
        }
    }

    pub fn by_alternative_id(&self, id: &[u8]) -> Option<&User> {
        self.get(*self.index.alternative_ids.get(id)?)
    }

    /// The users to whom `mailbox` is granted, beside its owner.
    pub fn granted(&self, mailbox: PisnNumber) -> impl Iterator<Item = PisnNumber> {
        let from_here = self.index.grants.range((mailbox, PisnNumber::LEAST)..);
        from_here.take_while(move |(granted, _)| *granted == mailbox).map(|(_, user)| *user)
    }

    pub fn count(&self) -> usize {
        let Self { configured, imported, .. } = self;
        let in_both = match configured.len() < imported.len() {
            true => configured.iter().filter(|user| imported.contains_key(&user.number)).count(),
            false => imported.keys().filter(|number| self.is_configured(**number)).count(),
        };
        configured.len() + imported.len() - in_both
    }

    /// In number order, from the one after `after`.
    pub fn iter(&self, after: Option<PisnNumber>) -> impl Iterator<Item = &User> {
        let passed = self.configured.partition_point(|user| Some(user.number) <= after);
        let mut configured = self.configured.iter().skip(passed).peekable();
        let imported = self.imported.after(after);
        let mut imported = imported.filter(|(number, _)| !self.is_configured(**number)).peekable();
        std::iter::from_fn(move || {
            let limit = configured.peek().map(|user| user.number);
            let first = imported.next_if(|(number, _)| limit.is_none_or(|limit| **number < limit));
            first.map(|(_, user)| user.as_ref()).or_else(|| configured.next())
        })
    }

    /// Replaces the file's users.
    pub(crate) fn configure(&mut self, mut users: Vec<User>) {
        // Of two with one number, the later counts.
        users.reverse();
        users.sort_by_cached_key(|user| user.number);
        users.dedup_by_key(|user| user.number);
        self.configured = users;
        self.reindex();
    }

    pub(crate) fn into_configured(self) -> Vec<User> {
        self.configured
    }

    pub(crate) fn reindex(&mut self) {
        let mut index = Index::default();
        let imported = self.imported.values().filter(|user| !self.is_configured(user.number));
        imported.map(Box::as_ref).chain(&self.configured).for_each(|user| index.add(user));
        self.index = index;
    }

    pub(crate) fn import(&mut self, user: User) {
        self.remove(user.number);
        if !self.is_configured(user.number) {
            self.index.add(&user);
        }
        self.imported.insert(user.number, Box::new(user));
    }

    /// Removes an imported user; false if there is none.
    pub(crate) fn remove(&mut self, number: PisnNumber) -> bool {
        let Some(user) = self.imported.remove(&number) else { return false };
        if !self.is_configured(number) {
            self.index.remove(&user);
        }
        true
    }
}
