//! All that a store holds at one moment.

use foldhash::HashMap;

use super::block::{Entries, Entry};

const CHUNK_SIZE: usize = 1 << 20;

/// Keys and their values, each key once, in no particular order.
///
/// They are packed in chunks that iteration frees one by one, so that a site's databases are never
/// in memory twice while a node loads them.
#[derive(Default)]
pub struct Records {
    chunks: Vec<Vec<u8>>,
    count: usize,
}

impl Records {
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.chunks.iter().flat_map(|chunk| records_of(chunk))
    }

    /// The records as later `entries` leave them.
    pub(super) fn after(self, entries: Entries) -> Self {
        let latest: HashMap<_, _> = entries.map(|entry| (entry.key, entry.value)).collect();
        if latest.is_empty() {
            return self;
        }
        let mut records = Self::default();
        for chunk in self.chunks {
            let unchanged = records_of(&chunk).filter(|(key, _)| !latest.contains_key(key));
            unchanged.for_each(|(key, value)| records.push(key, value));
        }
        let kept = latest.into_iter().filter_map(|(key, value)| Some((key, value?)));
        kept.for_each(|(key, value)| records.push(key, value));
        records
    }

    pub(super) fn push(&mut self, key: &str, value: &[u8]) {
        let entry = Entry { key, value: Some(value) };
        if self.chunks.last().is_none_or(|chunk| chunk.len() + entry.size() > CHUNK_SIZE) {
            self.chunks.push(Vec::with_capacity(CHUNK_SIZE));
        }
        if let Some(chunk) = self.chunks.last_mut() {
            entry.append_to(chunk);
            self.count += 1;
        }
    }
}

fn records_of(chunk: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    Entries(chunk).filter_map(|entry| Some((entry.key, entry.value?)))
}

impl IntoIterator for Records {
    type Item = (String, Vec<u8>);
    type IntoIter = Box<dyn Iterator<Item = Self::Item> + Send>;

    fn into_iter(self) -> Self::IntoIter {
        Box::new(self.chunks.into_iter().flat_map(|chunk| {
            records_of(&chunk).map(|(key, value)| (key.into(), value.into())).collect::<Vec<_>>()
        }))
    }
}

/// Shows no value: a user's record holds a password.
impl std::fmt::Debug for Records {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} records", self.count)
    }
}
