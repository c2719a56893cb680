//! Stored state: tables that live in memory and remember what changed.
//!
//! Every change to a [`Table`] comes out of the node as a [`Write`], so no procedure can forget to
//! store what it did. A record's key is `table/key` and its value is JSON.
//!
//! The first release must be able to take over what we store. It refuses a table or a variant that
//! it does not know, but passes over an unknown field, and any object in the table `resend`. So a
//! later table is named `resend/NAME`, and its values are objects.

use std::collections::btree_map::{BTreeMap, Range};
use std::fmt::{Display, Write as _};
use std::ops::{Bound, Deref};
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// One record to put, or without a value, to delete.
#[derive(Clone, PartialEq, Eq)]
pub struct Write {
    pub key: String,
    pub value: Option<Vec<u8>>,
}

/// Shows no value: a user's record holds a password.
impl std::fmt::Debug for Write {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", if self.value.is_some() { "put" } else { "delete" }, self.key)
    }
}

/// The writes of one event, to be stored all or not at all. No key occurs twice.
pub type Change = Vec<Write>;

/// A stored record that cannot be read back.
#[derive(Debug, thiserror::Error)]
#[error("the stored record {key:?} cannot be read: {cause}")]
pub struct RestoreError {
    pub key: String,
    pub cause: String,
}

/// Reads as a `BTreeMap`; changes go through the methods here.
pub(crate) struct Table<K, V> {
    name: &'static str,
    rows: BTreeMap<K, V>,
    changed: Vec<K>,
    /// Of the JSON written last, which is a good guess at the next.
    row_length: usize,
    restore: fn(&K, &mut V),
}

impl<K: Ord + Clone, V> Table<K, V> {
    pub fn new(name: &'static str) -> Self {
        Self::restoring(name, |_, _| {})
    }

    /// A table in which `restore` completes each row as it is loaded.
    pub fn restoring(name: &'static str, restore: fn(&K, &mut V)) -> Self {
        Self { name, rows: BTreeMap::new(), changed: Vec::new(), row_length: 0, restore }
    }

    /// The rows in order, from the one after `key`.
    pub fn after(&self, key: Option<K>) -> Range<'_, K, V> {
        self.rows.range((key.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded))
    }

    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.changed.push(key.clone());
        self.rows.insert(key, value)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let value = self.rows.remove(key)?;
        self.changed.push(key.clone());
        Some(value)
    }

    /// The row is written again whether or not the caller alters it.
    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        let value = self.rows.get_mut(key)?;
        self.changed.push(key.clone());
        Some(value)
    }

    pub fn get_or_insert_with(&mut self, key: K, make: impl FnOnce() -> V) -> &mut V {
        self.changed.push(key.clone());
        self.rows.entry(key).or_insert_with(make)
    }

    /// The keys of the rows that are due to be written, each once.
    pub fn take_changed(&mut self) -> Vec<K> {
        self.changed.sort_unstable();
        self.changed.dedup();
        std::mem::take(&mut self.changed)
    }
}

impl<K: Ord + Clone, T> Table<K, Vec<T>> {
    /// For rows that are lists. Nearly all hold one item, where a `Vec` would keep room for four.
    pub fn of_lists(name: &'static str) -> Self {
        Self::restoring(name, |_, row| row.shrink_to_fit())
    }

    /// Takes back one of several records that make up a row.
    pub fn load_part(&mut self, key: K, part: Vec<T>) {
        self.rows.entry(key).or_default().extend(part);
    }
}

impl<K, V> Deref for Table<K, V> {
    type Target = BTreeMap<K, V>;

    fn deref(&self) -> &BTreeMap<K, V> {
        &self.rows
    }
}

/// A [`Table`] of any row type, as the node sees it.
pub(crate) trait Stored {
    fn is_named(&self, table: &str) -> bool;
    fn load(&mut self, table: &str, key: &str, value: &[u8]) -> Result<(), String>;
    fn drain(&mut self, writes: &mut Change);
}

impl<K, V> Stored for Table<K, V>
where
    K: Ord + Display + FromStr,
    V: Serialize + DeserializeOwned,
{
    fn is_named(&self, table: &str) -> bool {
        self.name == table
    }

    fn load(&mut self, _: &str, key: &str, value: &[u8]) -> Result<(), String> {
        let (key, mut value) = decode(key, value)?;
        (self.restore)(&key, &mut value);
        self.rows.insert(key, value);
        Ok(())
    }

    fn drain(&mut self, writes: &mut Change) {
        if self.changed.is_empty() {
            return;
        }
        self.changed.sort_unstable();
        self.changed.dedup();
        for key in self.changed.drain(..) {
            let json = |row| {
                let mut json = Vec::with_capacity(self.row_length.next_multiple_of(64));
                serde_json::to_writer(&mut json, row)?;
                self.row_length = json.len();
                serde_json::Result::Ok(json)
            };
            match self.rows.get(&key).map(json).transpose() {
                Ok(value) => writes.push(Write { key: stored_key(self.name, &key), value }),
                Err(error) => tracing::error!(table = self.name, %key, %error, "row is not JSON"),
            }
        }
    }
}

/// The table's name and the row's key.
pub(crate) fn split_key(stored: &str) -> (&str, &str) {
    let mut slashes = stored.match_indices('/').map(|(at, _)| at);
    let first = slashes.next();
    let end = slashes.next().filter(|_| stored.starts_with("resend/")).or(first);
    let parts = end.and_then(|at| stored.get(..at).zip(stored.get(at + 1..)));
    parts.unwrap_or((stored, ""))
}

pub(crate) fn decode<K: FromStr, V: DeserializeOwned>(
    key: &str,
    value: &[u8],
) -> Result<(K, V), String> {
    let key = key.parse().map_err(|_| "its key is malformed")?;
    // serde's own message may quote the value, which may be a password.
    let value = serde_json::from_slice(value)
        .map_err(|error| format!("its value is malformed at column {}", error.column()))?;
    Ok((key, value))
}

/// The write that puts `row`, or without one, deletes the record.
pub(crate) fn encode(
    table: &str,
    key: &impl Display,
    row: Option<impl Serialize>,
) -> Option<Write> {
    let value = row.as_ref().map(serde_json::to_vec).transpose();
    let value = value.inspect_err(|error| tracing::error!(table, %key, %error, "row is not JSON"));
    Some(Write { key: stored_key(table, key), value: value.ok()? })
}

fn stored_key(table: &str, key: &impl Display) -> String {
    let mut text = String::with_capacity(64);
    text.extend([table, "/"]);
    // Writing to a string cannot fail.
    let _ = write!(text, "{key}");
    text
}

/// For `skip_serializing_if`.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
