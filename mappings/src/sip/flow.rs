//! The way back to a phone (RFC 5626, section 3.3; RFC 3327).

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

/// What carries SIP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

impl Transport {
    /// The name in lower case, as a URI's `transport` parameter has it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A connection, or a pair of UDP addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Flow {
    pub transport: Transport,
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

/// How our requests reach the sender of a REGISTER or SUBSCRIBE.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReturnPath {
    /// Where the request came from.
    pub flow: Flow,
    /// Its Path or Record-Route values, nearest proxy first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub route: Vec<String>,
    /// The far end of `flow` takes no requests: follow the route, or else the contact.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub by_uri: bool,
}

impl ReturnPath {
    /// Straight back over `flow`.
    pub fn over(flow: Flow) -> Self {
        Self { flow, route: Vec::new(), by_uri: false }
    }

    /// Whether the far end of `flow` is the phone, and no proxy.
    pub fn is_direct(&self) -> bool {
        self.route.is_empty() && !self.by_uri
    }

    pub(super) fn pinned_flow(&self) -> Option<Flow> {
        (!self.by_uri).then_some(self.flow)
    }
}

impl AsRef<[String]> for ReturnPath {
    fn as_ref(&self) -> &[String] {
        &self.route
    }
}
