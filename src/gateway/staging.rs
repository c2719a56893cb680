//! Stores any number of users, all or none, without keeping phones waiting.
//!
//! Every answer waits for the commits before it, so a large import cannot be one commit. It is
//! written ahead instead, in parts that change nothing. One small record then seals it, and its
//! users are applied a part at a time. A term that finds a sealed import finishes it before it
//! serves, and one that finds parts without the seal deletes them.
//!
//! ```text
//! import/0, import/1, ...    each a JSON array of users
//! import/sealed              true
//! ```

use sipinx_mappings::{Change, Node, RestoreError, User, Write};

use super::Control;

pub(super) const PREFIX: &str = "import/";
const SEAL: &str = "import/sealed";

/// A part ends with the user who takes it past this size. It must fit a block of the journal.
const PART_SIZE: usize = 48 << 10;
/// So few parts, some 3,000 users, are quick enough as one commit.
const FEW_PARTS: usize = 8;
/// Applying a user takes as long as loading so many records: it is also compared and encoded.
const RECORDS_PER_USER: usize = 4;

/// Users on their way to the store. As JSON they take a third of the memory.
#[derive(Default)]
pub struct PendingUsers {
    full: Vec<Vec<u8>>,
    open: Vec<u8>,
}

impl PendingUsers {
    pub fn push(&mut self, user: &User) -> serde_json::Result<()> {
        self.open.push(if self.open.is_empty() { b'[' } else { b',' });
        serde_json::to_writer(&mut self.open, user)?;
        if self.open.len() >= PART_SIZE {
            self.end_part();
        }
        Ok(())
    }

    fn end_part(&mut self) {
        if !self.open.is_empty() {
            self.full.push([&self.open, &b"]"[..]].concat());
            self.open.clear();
        }
    }

    /// Resolves once all are on disk. No user may be changed meanwhile. `progress` gets the steps
    /// done and their total.
    pub async fn store(
        mut self,
        control: &Control,
        progress: impl Fn(u64, u64),
    ) -> anyhow::Result<()> {
        self.end_part();
        let apply = async |users: Vec<User>| {
            control.act(|node| users.into_iter().for_each(|user| node.import_user(user))).await
        };
        if self.full.len() <= FEW_PARTS {
            let parts = self.full.iter().map(|part| serde_json::from_slice::<Vec<User>>(part));
            return Ok(apply(parts.collect::<Result<Vec<_>, _>>()?.concat()).await?);
        }
        let count = self.full.len() as u64;
        let key = |index| format!("{PREFIX}{index}");
        for (index, part) in (0..).zip(&self.full) {
            progress(index, 2 * count);
            control.write(vec![Write { key: key(index), value: Some(part.clone()) }]).await?;
        }
        control.write(vec![Write { key: SEAL.into(), value: Some(b"true".into()) }]).await?;
        for (done, part) in (count..).zip(self.full) {
            progress(done, 2 * count);
            apply(serde_json::from_slice(&part)?).await?;
        }
        Ok(control.write(deletion((0..count).map(key).chain([SEAL.into()]))).await?)
    }
}

fn deletion(keys: impl Iterator<Item = String>) -> Change {
    keys.map(|key| Write { key, value: None }).collect()
}

/// What the store holds of an import that the last term did not finish.
#[derive(Default)]
pub(super) struct Interrupted(Vec<(String, Vec<u8>)>);

impl Interrupted {
    pub fn load(&mut self, key: &str, value: &[u8]) {
        self.0.push((key.into(), value.into()));
    }

    /// The work of finishing it, in records. One part holds hundreds of users, each an object.
    pub fn size(&self) -> usize {
        let objects = self.0.iter().map(|(_, part)| memchr::memchr_iter(b'{', part).count());
        objects.sum::<usize>() * RECORDS_PER_USER
    }

    /// Applies it if it was sealed. Commit what this returns after the node's own changes.
    pub fn finish(self, node: &mut Node) -> Result<Option<Change>, RestoreError> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let is_sealed = self.0.iter().any(|(key, _)| key == SEAL);
        let mut keys = Vec::new();
        for (key, part) in self.0 {
            if is_sealed && key != SEAL {
                // serde's own message may quote a password.
                let malformed = |_| RestoreError { key: key.clone(), cause: "malformed".into() };
                for user in serde_json::from_slice::<Vec<User>>(&part).map_err(malformed)? {
                    if node.users().get(user.number) != Some(&user) {
                        node.import_user(user);
                    }
                }
            }
            keys.push(key);
        }
        match is_sealed {
            true => tracing::warn!("an interrupted import was finished: every row is loaded"),
            false => tracing::warn!("an interrupted import was dropped: no row is loaded"),
        }
        Ok(Some(deletion(keys.into_iter())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interrupted_import_is_sized_by_its_users_and_not_by_its_parts() {
        let (mut pending, mut import) = (PendingUsers::default(), Interrupted::default());
        for number in 20_000..25_000 {
            pending.push(&User::new(number.to_string().parse().unwrap())).unwrap();
        }
        pending.end_part();
        pending.full.iter().for_each(|part| import.load(PREFIX, part));
        assert_eq!(import.size(), 5000 * RECORDS_PER_USER);
    }
}
