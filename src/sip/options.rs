//! How a stack is set up.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use rustls::pki_types::ServerName;
use sipinx_config::{SipConfig, SipLimits};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{Transport, ViaPort};
use crate::tls::{self, Identity};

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
    pub limits: SipLimits,
    /// Marks all that is sent (RFC 2474).
    pub dscp: u8,
    pub via_port: ViaPort,
}

impl Options {
    /// Reads the certificates, which may fail.
    pub fn from_config(sip: &SipConfig) -> anyhow::Result<Options> {
        let files = &sip.tls;
        let identity = files.certificate.as_deref().zip(files.key.as_deref());
        let identity = identity.map(|(certificate, key)| Identity { certificate, key });
        let server = identity.map(|identity| tls::acceptor(identity, files.client_ca.as_deref()));
        let client = files.ca.as_deref().map(|ca| tls::connector(ca, identity));
        Ok(Options {
            listen: sip.listen.iter().map(|listen| (listen.transport, listen.address)).collect(),
            advertise: sip.advertise.clone(),
            tls_server: server.transpose()?,
            tls_client: client.transpose()?,
            name_servers: sip.name_servers.clone(),
            limits: sip.limits,
            dscp: sip.dscp,
            via_port: ViaPort {
                users: sip.via_port_users.iter().map(ToString::to_string).collect(),
                models: sip.via_port_models.clone(),
            },
            ..Options::default()
        })
    }

    pub(super) fn admits(&self, address: IpAddr) -> bool {
        self.allow.as_ref().is_none_or(|allow| allow.iter().any(|net| net.contains(&address)))
    }
}
