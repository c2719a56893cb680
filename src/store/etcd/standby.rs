//! A node that does not lead: it keeps a warm copy, and campaigns when the lead falls vacant.

use std::path::PathBuf;
use std::time::Duration;

use super::blocks::Revision;
use super::client::Etcd;
use super::lease::Lease;
use super::lineage::Lineage;
use super::roster::Roster;
use super::seen::{Seen, on_disk};
use crate::store::block::BlockNumber;
use crate::store::replica::Replica;
use crate::store::term::{Reporter, Shared};
use crate::store::{AlertKind, StoreError, backup, files};

/// A watch on a member that has frozen says nothing, so the roster is also read this often.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Standby {
    pub etcd: Etcd,
    /// Its memory outlives a lease, so that an outage of etcd's leaves the copy warm.
    pub shared: Shared,
    pub seen: Seen,
    data_dir: PathBuf,
    refusal_key: String,
    /// Where memory was last saved, and how far it reached.
    rescued: Option<(PathBuf, BlockNumber)>,
}

impl Standby {
    pub fn new(etcd: Etcd, data_dir: PathBuf, shared: Shared) -> Self {
        let marker = files::cluster_marker_in(&data_dir, &etcd.config.name);
        let (seen, refusal_key) =
            (Seen::new(marker, shared.alerts.clone()), etcd.refusal_key(&data_dir));
        Self { etcd, shared, seen, data_dir, refusal_key, rescued: None }
    }

    /// Returns once this node leads and its copy is complete.
    pub async fn await_lead(
        &mut self,
        lease: &Lease,
        reporter: &mut Reporter,
    ) -> Result<Lineage, StoreError> {
        let etcd = &self.etcd.clone();
        Roster::read(etcd).await?;
        loop {
            let revision = self.catch_up(lease, reporter).await?;
            let mut watch = etcd.watch_after(revision).await?;
            loop {
                if self.stand(lease, reporter).await? {
                    return self.take_over().await;
                }
                let is_live = watch.follow(&self.shared.memory, POLL_INTERVAL).await;
                self.seen.set(self.shared.memory.lock().journal.newest());
                if !is_live {
                    break;
                }
            }
            tracing::debug!("the watch on etcd has ended; catching up");
            // Paced, in case each new watch is refused too.
            tokio::time::sleep(POLL_INTERVAL / 5).await;
        }
    }

    /// Keeps this node's place in the roster, and takes the lead if it may. True if it has it.
    async fn stand(&self, lease: &Lease, reporter: &mut Reporter) -> Result<bool, StoreError> {
        let (etcd, is_fit) = (&self.etcd, !self.shared.alerts.has(AlertKind::Disk));
        let mut roster = Roster::read(etcd).await?;
        if roster.refusals.iter().any(|(key, _)| *key == self.refusal_key) {
            etcd.withdraw(&self.refusal_key).await?;
            roster = Roster::read(etcd).await?;
        }
        match (is_fit, roster.lists(lease.id)) {
            (true, false) => etcd.join(lease).await?,
            (false, true) => etcd.leave(lease).await?,
            _ => {}
        }
        // A node whose own disk has failed can still serve, and does if no other will.
        let is_wanted =
            (is_fit || roster.standbys.is_empty()) && !roster.prefers_another_to(lease.id);
        if roster.leader.is_none() && roster.refusals.is_empty() && is_wanted {
            roster = etcd.campaign(lease).await?;
        }
        match (roster.veto(), &roster.leader) {
            (Some(veto), _) if roster.is_led_by(lease.id) => return Err(StoreError::Refused(veto)),
            (Some(veto), _) => reporter.ended(veto),
            (None, _) if roster.is_led_by(lease.id) => return Ok(true),
            (None, Some((_, leader))) => {
                reporter.ended(format!("this node is a standby: {} is active", leader.name));
            }
            (None, None) => {}
        }
        Ok(false)
    }

    /// Reads the last leader's last commits. If they will not do, the lead goes with the lease, and
    /// the refusal is made under the next.
    async fn take_over(&mut self) -> Result<Lineage, StoreError> {
        let (copy, _) = self.etcd.read_journal(self.shared.memory.snapshot().journal).await?;
        let lineage = self.adopt(&copy).await?;
        lineage.ok_or_else(|| {
            StoreError::Refused("etcd's journal is not the one that this node followed".into())
        })
    }

    /// Brings memory up to date. It refuses, and waits, for as long as the journal does not
    /// descend from what this node has seen.
    async fn catch_up(
        &mut self,
        lease: &Lease,
        reporter: &mut Reporter,
    ) -> Result<Revision, StoreError> {
        let (mut known, mut has_refused) = (self.shared.memory.snapshot().journal, false);
        loop {
            let (copy, revision) = self.etcd.read_journal(known).await?;
            if self.adopt(&copy).await?.is_some() {
                if has_refused {
                    self.etcd.withdraw(&self.refusal_key).await?;
                }
                return Ok(revision);
            }
            let seen = self.seen.get().await?.unwrap_or(0);
            self.etcd.refuse(&self.refusal_key, seen, lease).await?;
            let rescue = self.rescue().await;
            reporter.ended(format!(
                "etcd has lost commits that this node has seen, so no node may lead. {rescue}Use \
                 `sipinx restore`, or `sipinx cluster accept` to go on with what etcd holds"
            ));
            tokio::time::sleep(POLL_INTERVAL).await;
            self.seen.forget_if_removed().await;
            (known, has_refused) = (copy, true);
        }
    }

    /// Takes `copy` into memory, and returns its lineage, if it descends from what this node has seen.
    async fn adopt(&mut self, copy: &Replica) -> Result<Option<Lineage>, StoreError> {
        let gaps = match copy.gaps() {
            Ok(gaps) => gaps,
            Err(damage) => {
                self.rescue().await;
                return Err(damage);
            }
        };
        let mut lineage = Lineage::read(&self.etcd).await?;
        lineage.add_shown(gaps);
        match self.seen.get().await? {
            Some(seen) if !lineage.descends_from(seen, copy.newest()) => return Ok(None),
            None if copy.newest() == 0 => self.refuse_to_start_empty().await?,
            _ => {}
        }
        self.shared.memory.lock().journal = copy.clone();
        self.shared.alerts.clear(AlertKind::Damaged);
        self.seen.set(copy.newest());
        Ok(Some(lineage))
    }

    async fn refuse_to_start_empty(&self) -> Result<(), StoreError> {
        let local = files::store_in(&self.data_dir);
        let check = move || match local.exists() {
            false => Ok(()),
            true => Err(StoreError::Refused(format!(
                "etcd is empty, but this node has databases in {}. Move them with `sipinx backup` \
                 and `sipinx restore`, or remove that directory to start afresh",
                local.display()
            ))),
        };
        on_disk(check).await
    }

    /// Saves memory as a backup, since it may be the last good copy. Returns a sentence on that.
    async fn rescue(&mut self) -> String {
        let memory = self.shared.memory.snapshot();
        let newest = memory.journal.newest();
        if newest == 0 {
            return String::new();
        }
        let saved = match self.rescued.clone().filter(|(_, reach)| *reach == newest) {
            Some((path, _)) => Ok(path),
            None => {
                let path =
                    files::aside_in(&self.data_dir, "rescued").with_added_extension("backup");
                on_disk(move || {
                    files::replace(&path, &backup::encode(&memory.records()?)?).map(|()| path)
                })
                .await
            }
        };
        let sentence = match saved {
            Ok(path) => {
                let (path, _) = self.rescued.insert((path, newest));
                format!("What this node held is saved in {}", path.display())
            }
            Err(_) => format!(
                "What this node holds cannot be saved in {}: make room there before you stop it",
                self.data_dir.display()
            ),
        };
        let message = format!("etcd's journal is damaged or has lost commits. {sentence}");
        self.shared.alerts.raise(AlertKind::Damaged, message);
        sentence + ". "
    }
}
