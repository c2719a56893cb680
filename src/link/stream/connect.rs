//! The connecting end of a stream link.

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use sipinx_config::{Carrier, HostPort};
use tokio::net::lookup_host;
use tokio::time::timeout;

use super::{Connection, SETTING_UP, socket, tune};
use crate::link::security::Security;

/// Tries each address of the peer in turn. The name is looked up anew every time.
pub(super) async fn connect(
    address: &HostPort,
    carrier: Carrier,
    security: &Security,
) -> Result<Connection> {
    let mut failure = anyhow!("{address} has no address");
    let found = lookup_host((address.host.as_str(), address.port)).await;
    for peer in found.with_context(|| format!("cannot resolve {address}"))? {
        let attempt = timeout(SETTING_UP, connect_to(peer, carrier, security)).await;
        match attempt.unwrap_or_else(|_| Err(anyhow!("no answer within {SETTING_UP:?}"))) {
            Ok(connection) => return Ok(connection),
            Err(error) => failure = error.context(format!("cannot connect to {peer}")),
        }
    }
    Err(failure)
}

async fn connect_to(peer: SocketAddr, carrier: Carrier, security: &Security) -> Result<Connection> {
    let stream = socket(peer, carrier)?.connect(peer).await?;
    // With nobody on a loopback port, the kernel may pick that same port and connect it to itself.
    anyhow::ensure!(stream.local_addr()? != peer, "nothing listens there");
    tune(&stream, carrier)?;
    let Some((connector, name)) = &security.client else {
        return Ok(Connection::plain(stream, peer, carrier));
    };
    let stream = connector.connect(name.clone(), stream).await.map_err(Security::explain)?;
    Ok(Connection { stream: Box::new(stream), peer, carrier })
}
