//! A node that does not lead: it keeps a warm copy, and campaigns when the lead falls vacant.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::client::Etcd;
use super::lease::Lease;
use super::roster::Roster;
use crate::store::block::BlockNumber;
use crate::store::marker::{Mark, Marker};
use crate::store::replica::Replica;
use crate::store::term::Reporter;
use crate::store::{FORMAT, StoreError, files};

/// A watch on a member that has frozen says nothing, so the roster is also read this often.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Standby {
    pub etcd: Etcd,
    pub data_dir: PathBuf,
    /// Outlives a lease, so that an outage of etcd's leaves the copy warm.
    pub replica: Replica,
}

impl Standby {
    /// Returns once this node leads and its copy is complete.
    pub async fn await_lead(
        &mut self,
        lease: &Lease,
        reporter: &mut Reporter,
    ) -> Result<Marker, StoreError> {
        let etcd = &self.etcd.clone();
        Roster::read(etcd).await?;
        let mut watch = etcd.watch_after(etcd.catch_up(&mut self.replica).await?).await?;
        let marker = self.vouch()?;
        etcd.join(lease).await?;
        loop {
            let mut roster = Roster::read(etcd).await?;
            if roster.leader.is_none() && !roster.prefers_another_to(lease.id) {
                roster = etcd.campaign(lease).await?;
            }
            if roster.is_led_by(lease.id) {
                etcd.catch_up(&mut self.replica).await?;
                return self.vouch();
            }
            if let Some((_, leader)) = &roster.leader {
                reporter.ended(format!("this node is a standby: {} is active", leader.name));
            }

            let seen = self.replica.newest();
            if !watch.follow(&mut self.replica, POLL_INTERVAL).await {
                tracing::debug!("the watch on etcd has ended; catching up");
                // Paced, in case each new watch is refused too.
                tokio::time::sleep(POLL_INTERVAL / 5).await;
                watch = etcd.watch_after(etcd.catch_up(&mut self.replica).await?).await?;
            }
            if self.replica.newest() > seen {
                advance(&marker, self.replica.newest());
            }
        }
    }

    /// Refuses an etcd that holds less than it should.
    fn vouch(&self) -> Result<Marker, StoreError> {
        let (path, newest) = (marker_path(&self.etcd, &self.data_dir), self.replica.newest());
        let local = files::store_in(&self.data_dir);
        match Marker::read(&path, FORMAT)? {
            Some(seen) if seen.block > newest => Err(StoreError::Refused(format!(
                "etcd has lost commits that this node has seen. Use `sipinx restore`, \
                 or remove {} to go on with what etcd holds",
                path.display()
            ))),
            Some(_) => Marker::open(&path, FORMAT).inspect(|marker| advance(marker, newest)),
            None if newest == 0 && local.exists() => Err(StoreError::Refused(format!(
                "etcd is empty, but this node has databases in {}. Move them with `sipinx backup` \
                 and `sipinx restore`, or remove that directory to start afresh",
                local.display()
            ))),
            None => Marker::create(&path, Mark { format: FORMAT, block: newest }),
        }
    }
}

pub(super) fn marker_path(etcd: &Etcd, data_dir: &Path) -> PathBuf {
    files::cluster_marker_in(data_dir, &etcd.config.name)
}

/// The databases are safe in etcd, so trouble with this node's own disk ends nothing.
pub(super) fn advance(marker: &Marker, newest: BlockNumber) {
    if let Err(error) = marker.advance(newest) {
        tracing::debug!(%error, "the marker stays behind");
    }
}
