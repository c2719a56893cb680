//! A cluster's keys in etcd, all under `/sipinx/NAME/`.
//!
//! | Key | Holds | Lives as long as |
//! |---|---|---|
//! | `cluster/format` | the format's version | |
//! | `cluster/leader` | the active node | its lease |
//! | `cluster/members/LEASE` | a node that is up to date | its lease |
//! | `cluster/successor` | the lease of the node that is to take over | the hand-over |
//! | `cluster/refusals/NODE` | a node that has seen commits which the journal lacks | |
//! | `journal/NUMBER` | a block | |
//! | `lineage/gaps`, `lineage/accepted` | the journal's ancestry | |
//! | `damaged/NAME` | what was found in the place of a block, the format or the gaps | |

use std::sync::Arc;

use super::lease::LeaseId;
use crate::store::block::BlockNumber;

#[derive(Clone)]
pub(super) struct Keys(Arc<str>);

impl Keys {
    pub fn new(name: &str) -> Self {
        Self(format!("/sipinx/{name}/").into())
    }

    pub fn all(&self) -> &str {
        &self.0
    }

    pub fn cluster(&self) -> String {
        format!("{}cluster/", self.0)
    }

    pub fn format(&self) -> String {
        self.cluster() + "format"
    }

    pub fn leader(&self) -> String {
        self.cluster() + "leader"
    }

    pub fn successor(&self) -> String {
        self.cluster() + "successor"
    }

    pub fn member(&self, lease: LeaseId) -> String {
        format!("{}members/{lease}", self.cluster())
    }

    pub fn refusals(&self) -> String {
        self.cluster() + "refusals/"
    }

    pub fn lineage(&self) -> String {
        format!("{}lineage/", self.0)
    }

    pub fn gaps(&self) -> String {
        self.lineage() + "gaps"
    }

    pub fn accepted(&self) -> String {
        self.lineage() + "accepted"
    }

    /// Where what was found at `key` is kept.
    pub fn damaged(&self, key: &str) -> String {
        format!("{}damaged/{}", self.0, key.rsplit('/').next().unwrap_or(key))
    }

    pub fn block(&self, number: BlockNumber) -> String {
        format!("{}journal/{number:020}", self.0)
    }

    /// None for any other key.
    pub fn number_of(&self, key: &[u8]) -> Option<BlockNumber> {
        let number = key.strip_prefix(self.0.as_bytes())?.strip_prefix(b"journal/")?;
        str::from_utf8(number).ok()?.parse().ok()
    }
}
