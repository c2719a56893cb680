//! How a stack is set up.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use rustls::pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::Transport;

/// Everything but `listen` can be changed while the stack runs.
#[derive(Clone, Default)]
pub struct Options {
    pub listen: Vec<(Transport, SocketAddr)>,
    /// The `host` or `host:port` that others reach us at, if it is not the one that we bind.
    pub advertise: Option<String>,
    /// Needed to listen on TLS.
    pub tls_server: Option<TlsAcceptor>,
    /// Needed to open TLS connections. Answering on a phone's own connection needs none.
    pub tls_client: Option<TlsConnector>,
    /// The name that every TLS peer's certificate must carry, whichever side connects.
    pub tls_peer_name: Option<ServerName<'static>>,
    /// If set, whatever comes from any other address is dropped unread.
    pub allow: Option<Vec<IpNet>>,
    /// If empty, the system's are used.
    pub name_servers: Vec<SocketAddr>,
    pub limits: Limits,
}

impl Options {
    pub(super) fn admits(&self, address: IpAddr) -> bool {
        self.allow.as_ref().is_none_or(|allow| allow.iter().any(|net| net.contains(&address)))
    }
}

/// What a peer may cost us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// Octets in one message, with its body.
    pub message_size: usize,
    pub connections: usize,
    pub connections_per_address: usize,
    /// How long a connection may be silent once a request on it has been admitted.
    pub idle: Duration,
    /// How long a peer may take over a handshake, over one message, or to read what we send; and
    /// how long a stranger's connection may be silent.
    pub patience: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Limits {
            message_size: 16 * 1024,
            connections: 20_000,
            connections_per_address: 1_000,
            idle: Duration::from_secs(2 * 60 * 60),
            patience: Duration::from_secs(30),
        }
    }
}
