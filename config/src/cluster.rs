//! `[cluster]`: keep the databases in etcd, and elect one active node.

use std::path::PathBuf;

use sipinx_mappings::Secret;

use crate::Config;
use crate::read::{Check, Section, quoted};

/// A take-over then fits in five seconds, and an election among etcd's members fits in a lease.
const DEFAULT_LEASE: u16 = 3;

/// `[cluster]`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ClusterConfig {
    /// The URLs of etcd's members.
    pub etcd: Vec<String>,
    /// Nodes with one name share their databases.
    pub name: String,
    /// This node's name among them. Without it, the host's.
    pub member: Option<String>,
    /// Seconds from the active node's last sign of life until a standby takes over.
    pub lease: u16,
    /// Whether the active node compacts etcd's history.
    pub compact: bool,
    /// The authority that signed etcd's certificates, if its URLs are `https`.
    pub ca: Option<PathBuf>,
    /// The PEM files of the keys `certificate` and `key`.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The keys `user` and `password`.
    pub credentials: Option<(String, Secret)>,
}

impl ClusterConfig {
    pub(crate) fn read(section: &mut Section) -> Self {
        let (user, password) = (section.optional("user"), section.secret("password"));
        if user.is_some() || password.is_some() {
            section.require("user");
            section.require("password");
        }
        if section.has("certificate") || section.has("key") {
            section.require("certificate");
            section.require("key");
        }
        let cluster = Self {
            etcd: section.required_list("etcd"),
            name: section.required("name"),
            member: section.optional("member"),
            lease: section.within("lease", 2..=60).unwrap_or(DEFAULT_LEASE),
            compact: section.optional("compact").unwrap_or(true),
            ca: section.file("ca"),
            identity: section.file("certificate").zip(section.file("key")),
            credentials: user.zip(password),
        };
        // The name becomes part of keys in etcd, and of a file's name.
        let is_plain = |c: char| c.is_alphanumeric() || "-_. ".contains(c);
        if !section.is_refused("name") && !cluster.name.chars().all(is_plain) {
            section.refuse("name", "takes letters, digits, spaces, `-`, `_` and `.`");
        }
        cluster.check_urls(section);
        cluster
    }

    pub(crate) fn check(&self, _config: &Config, check: &mut Check) {
        let is_local =
            |host: &str| ["127.", "[::1]", "localhost"].iter().any(|l| host.starts_with(l));
        if self.etcd.iter().filter_map(|url| url.strip_prefix("http://")).any(|h| !is_local(h)) {
            check.warn("etcd", "users' passwords cross the network in clear; use https://");
        }
    }

    fn check_urls(&self, section: &mut Section) {
        let wants_tls = section.has("ca") || section.has("certificate");
        for url in &self.etcd {
            let fault = match url.split_once("://") {
                _ if url.contains('@') => "must leave credentials to `user` and `password`",
                Some(("http" | "https", "")) => "names no host",
                Some(("http", _)) if wants_tls => "needs https://, as certificates are set",
                Some(("https", _)) if !section.has("ca") => "needs `ca`, to check its certificate",
                Some(("http" | "https", _)) => continue,
                _ => "needs http:// or https://",
            };
            section.refuse("etcd", format!("{} {fault}", quoted(url)));
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::Config;

    /// What `check` says of a `[cluster]` with these keys.
    fn problems(keys: &str) -> String {
        let site = "[node]\nnumber = '7000'\ndata_dir = 'data'\nhosting_pool = '7100-7199'\n\
                    [sip]\ndomain = 'example.test'\nlisten = 'udp://127.0.0.1:0'\n[cluster]\n";
        match Config::parse(&format!("{site}{keys}"), "sipinx.toml") {
            Ok(config) => config.warnings.iter().map(ToString::to_string).collect(),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn each_mistake_is_named() {
        let local = "etcd = 'http://127.0.0.1:2379'";
        assert!(!problems(&format!("name = 'a'\n{local}")).contains("cluster"));
        for (keys, words) in [
            ("etcd = '127.0.0.1:2379'", "needs http:// or https://"),
            ("etcd = 'https://192.0.2.1:2379'", "needs `ca`"),
            ("etcd = 'http://192.0.2.1:2379'", "in clear"),
            ("etcd = 'http://me:hunter2@127.0.0.1:2379'", "`user` and `password`"),
            (&format!("{local}\nca = 'Cargo.toml'"), "needs https://"),
            (&format!("{local}\ncertificate = 'Cargo.toml'"), "cluster.key"),
            (&format!("{local}\npassword = 'hunter2'"), "cluster.user"),
            (&format!("{local}\nlease = 1"), "cluster.lease"),
        ] {
            let said = problems(&format!("name = 'a'\n{keys}"));
            assert!(said.contains(words) && !said.contains("hunter2"), "{keys}: {said}");
        }
        assert!(problems(&format!("name = '../a'\n{local}")).contains("cluster.name"));
    }
}
