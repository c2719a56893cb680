//! `[cluster]`: keep the databases in etcd, and elect one active node.

use crate::Config;
use crate::read::{Check, Section, quoted};

/// `[cluster]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ClusterConfig {
    /// The URLs of etcd's members.
    pub etcd: Vec<String>,
    /// Nodes with one name share their databases.
    pub name: String,
}

impl ClusterConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let cluster = Self { etcd: section.required_list("etcd"), name: section.required("name") };
        for url in &cluster.etcd {
            if !url.starts_with("http://") && !url.starts_with("https://") {
                section.refuse("etcd", format!("{} needs http:// or https://", quoted(url)));
            }
        }
        cluster
    }

    pub(crate) fn check(&self, _config: &Config, _check: &mut Check) {}
}
