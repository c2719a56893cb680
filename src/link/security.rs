//! A link's `tls` table, loaded.

use anyhow::{Context, Result, anyhow};
use rustls::pki_types::ServerName;
use sipinx_config::Tunnel;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::tls::{self, Identity};

/// All empty for a link in the clear.
#[derive(Clone, Default)]
pub(super) struct Security {
    /// For connections that we make, with the name that the peer's certificate must carry.
    pub client: Option<(TlsConnector, ServerName<'static>)>,
    /// For connections that we accept.
    pub server: Option<TlsAcceptor>,
    /// Whether `server` asks each peer for a certificate, and the name that this must carry.
    pub checks_clients: bool,
    pub client_name: Option<ServerName<'static>>,
}

impl Security {
    pub fn load(tunnel: &Tunnel) -> Result<Self> {
        let mut security = Self::default();
        let Some(files) = &tunnel.tls else { return Ok(security) };
        let identity = files.certificate.as_deref().zip(files.key.as_deref());
        let identity = identity.map(|(certificate, key)| Identity { certificate, key });
        let peer_name = files.peer_name.as_deref().map(tls::server_name).transpose()?;
        if let Some(peer) = &tunnel.connect {
            let ca = files.ca.as_deref().context("tls.ca is needed to connect")?;
            let name = peer_name.clone().map_or_else(|| tls::server_name(&peer.host), Ok)?;
            security.client = Some((tls::connector(ca, identity)?, name));
        }
        if tunnel.listen.is_some() {
            let identity = identity.context("tls.certificate and tls.key are needed to listen")?;
            security.server = Some(tls::acceptor(identity, files.ca.as_deref())?);
            security.checks_clients = files.ca.is_some();
            security.client_name = peer_name;
        }
        Ok(security)
    }

    /// A failed handshake, in an operator's words.
    pub fn explain(error: std::io::Error) -> anyhow::Error {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidMessage(_)) => anyhow!("the peer does not seem to use TLS"),
            _ => anyhow::Error::new(error).context("the TLS handshake failed"),
        }
    }
}
