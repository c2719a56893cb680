//! The whole of a cluster's databases, read or replaced by a command.

use std::path::{Path, PathBuf};

use super::client::Etcd;
use super::lease::Lease;
use super::lineage::Lineage;
use super::roster::Roster;
use crate::store::block::{Block, BlockNumber};
use crate::store::journal::Journal;
use crate::store::marker::{Mark, Marker};
use crate::store::progress::STALL_TIME;
use crate::store::replica::Replica;
use crate::store::{FORMAT, Progress, Records, StoreError, backup, files};

impl Etcd {
    /// The records as the latest commit left them. Takes no lease and disturbs no node.
    pub async fn snapshot(&self) -> Result<Records, StoreError> {
        Roster::read(self).await?;
        let (replica, _) = self.read_journal(Replica::default()).await?;
        let (_, records) = replica.recover()?;
        if replica.newest() == 0 {
            let name = &self.config.name;
            return Err(StoreError::Refused(format!("etcd holds no databases for {name:?}")));
        }
        Ok(records)
    }

    /// Takes the lead, to replace the databases in one commit. Returns where the old ones are kept.
    pub async fn restore(
        &self,
        data_dir: &Path,
        records: &Records,
    ) -> Result<Option<PathBuf>, StoreError> {
        Roster::read(self).await?;
        let lease = Lease::grant(&self.config, Progress::new("etcd", STALL_TIME)).await?;
        let outcome = lease.covers(self.replace(&lease, data_dir, records)).await;
        lease.revoke().await;
        outcome
    }

    async fn replace(
        &self,
        lease: &Lease,
        data_dir: &Path,
        records: &Records,
    ) -> Result<Option<PathBuf>, StoreError> {
        let roster = self.campaign(lease).await?;
        if let Some((holder, leader)) = &roster.leader
            && *holder != lease.id
        {
            let cause = format!("{} is active: stop the cluster's gateways first", leader.name);
            return Err(StoreError::Refused(cause));
        }
        let mut blocks = Vec::new();
        self.read_blocks(0, BlockNumber::MAX, |block| blocks.push(block)).await?;
        let mut kept = self.keep(&blocks, data_dir)?;

        let marker = files::cluster_marker_in(data_dir, &self.config.name);
        let seen = Marker::read(&marker, FORMAT).ok().flatten().map_or(0, |mark| mark.block);
        let highest = blocks.pop().map_or(0, |block| block.number);
        let accepted = roster.past_all_seen().max(seen).max(highest);
        drop(blocks);
        let commit = Journal::replacement(records, accepted);
        let mut also = self.overrule(accepted);
        let mut lineage = Lineage::default();
        lineage.add(0, accepted + 1);
        also.push(lineage.put_gaps(self));
        self.write(lease.id, &commit, 0, also).await?;
        Marker::create(&marker, Mark { format: FORMAT, block: commit.newest() })?;

        // Left in place, this node's own store would serve again, stale, if [cluster] were removed.
        let (local, aside) = (files::store_in(data_dir), files::aside_in(data_dir, "replaced"));
        if local.exists() {
            std::fs::rename(&local, &aside).map_err(StoreError::at(&local))?;
            kept.get_or_insert(aside);
        }
        Ok(kept)
    }

    /// Saves a journal as a backup, or if it is too damaged for that, key by key.
    fn keep(&self, blocks: &[Block], data_dir: &Path) -> Result<Option<PathBuf>, StoreError> {
        let mut replica = Replica::default();
        blocks.iter().for_each(|block| replica.add(block.clone()));
        let (extension, bytes) = match replica.recover() {
            _ if blocks.is_empty() => return Ok(None),
            Ok((_, records))
                if replica.newest() > 0
                    && let Ok(bytes) = backup::encode(&records) =>
            {
                ("backup", bytes)
            }
            _ => ("journal", blocks.iter().flat_map(|block| self.line_of(block)).collect()),
        };
        let path = files::aside_in(data_dir, "replaced").with_added_extension(extension);
        files::replace(&path, &bytes)?;
        Ok(Some(path))
    }

    fn line_of(&self, block: &Block) -> Vec<u8> {
        let (key, hex) = (self.keys.block(block.number), hex::encode(&block.bytes));
        format!("{}\n", serde_json::json!({ "key": key, "hex": hex })).into()
    }
}
