//! How a user's pending operations are stored.
//!
//! The first release knows only deletions and de-registrations. The others go in a second record,
//! which it passes over.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::PisnNumber;
use crate::mobility::pending::{Pending, PendingKind};
use crate::table::{Change, Stored, Table, decode, encode};

const FIRST: &str = "owed";
const SECOND: &str = "resend/owed";

pub(in crate::mobility) struct Rows {
    pub table: Table<PisnNumber, Vec<Pending>>,
    /// The users who have a second record.
    with_second: BTreeSet<PisnNumber>,
}

#[derive(Serialize, Deserialize)]
struct Second<P> {
    pending: Vec<P>,
}

impl Default for Rows {
    fn default() -> Self {
        Self { table: Table::new(FIRST), with_second: BTreeSet::new() }
    }
}

impl Stored for Rows {
    fn is_named(&self, table: &str) -> bool {
        [FIRST, SECOND].contains(&table)
    }

    fn load(&mut self, table: &str, key: &str, value: &[u8]) -> Result<(), String> {
        let (user, pending) = if table == FIRST {
            decode(key, value)?
        } else {
            let (user, Second { pending }) = decode(key, value)?;
            self.with_second.insert(user);
            (user, pending)
        };
        self.table.load_part(user, pending);
        Ok(())
    }

    fn drain(&mut self, writes: &mut Change) {
        for user in self.table.take_changed() {
            let all = self.table.get(&user).into_iter().flatten();
            let (first, pending): (Vec<_>, Vec<_>) = all
                .partition(|it| matches!(it.kind, PendingKind::Deregister | PendingKind::Delete));
            writes.extend(encode(FIRST, &user, (!first.is_empty()).then_some(first)));
            if !pending.is_empty() {
                self.with_second.insert(user);
                writes.extend(encode(SECOND, &user, Some(Second { pending })));
            } else if self.with_second.remove(&user) {
                writes.extend(encode(SECOND, &user, None::<()>));
            }
        }
    }
}
