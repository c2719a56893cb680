//! What commands do to a store without serving from it. These block, and need no runtime.

use std::path::PathBuf;

use sipinx_config::{ClusterConfig, Config};

use super::etcd::{self, Etcd};
use super::files::Lock;
use super::{ClusterStatus, Member, Records, Refusal, Repair, StoreError, local};

/// The records as they stand. On sled a running gateway holds them: `StoreError::Held`.
pub fn read(config: &Config) -> Result<Records, StoreError> {
    match &config.cluster {
        Some(cluster) => etcd::block_on(Etcd::new(cluster).snapshot()),
        None => local::read(&config.node.data_dir),
    }
}

/// The same, as the contents of a backup file.
pub fn back_up(config: &Config) -> Result<Vec<u8>, StoreError> {
    super::backup::encode(&read(config)?)
}

/// Replaces the databases, all at once. Returns where the former ones are kept, if there were any.
pub fn restore(config: &Config, records: &Records) -> Result<Option<PathBuf>, StoreError> {
    let data_dir = &config.node.data_dir;
    let _lock = Lock::take(data_dir)?;
    match &config.cluster {
        Some(cluster) => etcd::block_on(Etcd::new(cluster).restore(data_dir, records)),
        None => local::install(data_dir, records),
    }
}

/// Mends what can be mended without a backup, in a stopped gateway's data directory.
pub fn repair(config: &Config) -> Result<Repair, StoreError> {
    if config.cluster.is_some() {
        let cause = "a cluster's databases are in etcd, where the active node mends them";
        return Err(StoreError::Refused(cause.into()));
    }
    local::repair(&config.node.data_dir)
}

/// Has the cluster go on with what etcd holds. Returns the refusals that this overrules.
pub fn accept(cluster: &ClusterConfig) -> Result<Vec<Refusal>, StoreError> {
    etcd::block_on(Etcd::new(cluster).accept())
}

pub fn cluster_status(cluster: &ClusterConfig) -> Result<ClusterStatus, StoreError> {
    etcd::block_on(Etcd::new(cluster).status())
}

/// Makes the standby named `to`, or any, the active node, and returns it.
pub fn hand_over(cluster: &ClusterConfig, to: Option<&str>) -> Result<Member, StoreError> {
    etcd::block_on(Etcd::new(cluster).hand_over(to))
}
