//! A node's refusal of the journal, which stops every node until an operator decides.

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use chrono::{DateTime, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

use super::client::Etcd;
use super::lease::Lease;
use super::lineage::number_for_now;
use super::roster::Roster;
use super::rpc::{Operation, Range};
use crate::store::StoreError;
use crate::store::block::BlockNumber;

/// Release 0.1.0 knows no refusals, but it gives way to a successor, even one that never comes.
const NO_SUCCESSOR: &str = "nobody";

/// A node has acknowledged or seen commits that etcd's journal does not descend from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Refusal {
    /// The member that refuses.
    pub name: String,
    pub since: DateTime<Utc>,
    /// The last block that it saw.
    pub block: BlockNumber,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "etcd has lost commits that {} has seen, so no node may lead. Use `sipinx restore`, \
             or `sipinx cluster accept` to go on with what etcd holds",
            self.name.escape_debug()
        )
    }
}

impl Etcd {
    /// Members on one host may share a name, but not a data directory.
    pub(super) fn refusal_key(&self, data_dir: &Path) -> String {
        let directory = std::path::absolute(data_dir).unwrap_or_default();
        let directory = crc32fast::hash(directory.as_os_str().as_bytes());
        format!("{}{}-{directory:08x}", self.keys.refusals(), self.member_name())
    }

    /// Makes sure that a refusal stands at `key`. It outlives this node.
    pub(super) async fn refuse(
        &self,
        key: &str,
        block: BlockNumber,
        lease: &Lease,
    ) -> Result<(), StoreError> {
        let (roster, mut operations) = (Roster::read(self).await?, Vec::new());
        if roster.refusals.iter().all(|(standing, _)| standing != key) {
            let refusal =
                Refusal { name: self.member_name(), since: Utc::now().trunc_subsecs(0), block };
            operations
                .push(Operation::put(key.into(), serde_json::to_vec(&refusal).unwrap_or_default()));
        }
        if roster.successor.as_deref() != Some(NO_SUCCESSOR) {
            operations.push(Operation::put_leased(self.keys.successor(), NO_SUCCESSOR, lease.id.0));
        }
        if operations.is_empty() { Ok(()) } else { self.apply(operations).await }
    }

    pub(super) async fn withdraw(&self, key: &str) -> Result<(), StoreError> {
        let keys = [key.into(), self.keys.successor()];
        self.apply(keys.map(|key| Operation::delete(Range::key(key))).into()).await
    }

    /// Overrules the refusals that stand, and returns them.
    pub async fn accept(&self) -> Result<Vec<Refusal>, StoreError> {
        let roster = Roster::read(self).await?;
        if roster.refusals.is_empty() {
            return Err(StoreError::Refused("no node refuses what etcd holds".into()));
        }
        self.apply(self.overrule(roster.past_all_seen())).await?;
        Ok(roster.refusals.into_iter().map(|(_, refusal)| refusal).collect())
    }

    /// Records an operator's choice of this journal over any that ended up to block `accepted`.
    pub(super) fn overrule(&self, accepted: BlockNumber) -> Vec<Operation> {
        vec![
            Operation::put(self.keys.accepted(), accepted.to_string()),
            Operation::delete(Range::prefix(self.keys.refusals())),
            Operation::delete(Range::key(self.keys.successor())),
        ]
    }
}

impl Roster {
    /// A number past all that any node has seen: those that refuse, and those that are away.
    pub fn past_all_seen(&self) -> BlockNumber {
        self.refusals.iter().map(|(_, refusal)| refusal.block).fold(number_for_now(), u64::max)
    }
}
