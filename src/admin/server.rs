//! HTTP/1.1 on the two listeners, within limits that keep one client from shutting out the rest.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use sipinx_config::Config;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::{Caller, routes};
use crate::gateway::Control;
use crate::tls::{self, Identity};

const MAX_CONNECTIONS: usize = 256;
const MAX_CONNECTIONS_PER_ADDRESS: usize = 32;
/// The request line and headers together.
const MAX_HEAD: usize = 32 * 1024;
/// For a TLS handshake, for a request's head, and between requests.
const PATIENCE: Duration = Duration::from_secs(20);
/// A remote connection is asked to close after this, and is cut after as long again.
const LIFETIME: Duration = Duration::from_secs(300);
/// After a failed `accept`, as when the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

pub(super) async fn serve_local(listener: UnixListener, control: Control) {
    let router = routes::local(&control);
    loop {
        if let Some((stream, _)) = accepted(listener.accept().await).await {
            tokio::spawn(converse(stream, router.clone(), Caller::Local));
        }
    }
}

pub(super) async fn serve_remote(
    listener: TcpListener,
    mut tls: Option<TlsAcceptor>,
    control: Control,
) {
    let router = routes::remote(&control);
    let mut reloads = control.watch_config();
    let mut connections = JoinSet::new();
    let mut peers: HashMap<_, IpAddr> = HashMap::new();
    loop {
        tokio::select! {
            biased;
            Ok(()) = reloads.changed() => match acceptor(&control.config()) {
                Ok(renewed) => tls = renewed,
                Err(error) => tracing::error!("[admin] keeps its old certificate: {error:#}"),
            },
            Some(ended) = connections.join_next_with_id() => {
                peers.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
            next = listener.accept() => {
                let Some((stream, peer)) = accepted(next).await else { continue };
                let from_peer = peers.values().filter(|ip| **ip == peer.ip()).count();
                if peers.len() >= MAX_CONNECTIONS || from_peer >= MAX_CONNECTIONS_PER_ADDRESS {
                    tracing::debug!(%peer, "too many API connections");
                    continue;
                }
                stream.set_nodelay(true).ok();
                let task = secure(stream, tls.clone(), router.clone(), Caller::Remote(peer));
                peers.insert(connections.spawn(task).id(), peer.ip());
            }
        }
    }
}

/// What `[admin]` asks for: None is plain HTTP.
pub(super) fn acceptor(config: &Config) -> Result<Option<TlsAcceptor>> {
    let files = config.admin.as_ref().and_then(|admin| admin.tls.as_ref());
    let identity = files.map(|files| Identity { certificate: &files.certificate, key: &files.key });
    identity.map(|identity| tls::acceptor(identity, None)).transpose()
}

async fn accepted<T>(result: io::Result<T>) -> Option<T> {
    if let Err(error) = &result {
        tracing::warn!(%error, "cannot accept an API connection");
        sleep(ACCEPT_PAUSE).await;
    }
    result.ok()
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for T {}

async fn secure(stream: impl Stream, tls: Option<TlsAcceptor>, router: Router, caller: Caller) {
    let Some(tls) = tls else { return converse(stream, router, caller).await };
    match timeout(PATIENCE, tls.accept(stream)).await.unwrap_or_else(|late| Err(late.into())) {
        Ok(stream) => converse(stream, router, caller).await,
        Err(error) => tracing::debug!(%caller, %error, "API handshake failed"),
    }
}

/// Answers one connection's requests.
pub(super) async fn converse(stream: impl Stream, router: Router, caller: Caller) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request| {
        hyper::Request::extensions_mut(&mut request).insert(caller);
        router.call(request)
    });
    let mut http = http1::Builder::new();
    // A command may keep its connection idle while its output waits in a pager.
    let patience = (caller != Caller::Local).then_some(PATIENCE);
    http.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(MAX_HEAD);
    let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
    let ended = if caller == Caller::Local {
        connection.await
    } else if let Ok(ended) = timeout(LIFETIME, connection.as_mut()).await {
        ended
    } else {
        connection.as_mut().graceful_shutdown();
        timeout(LIFETIME, connection).await.unwrap_or(Ok(()))
    };
    if let Err(error) = ended {
        tracing::debug!(%caller, %error, "API connection ended");
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_remote_caller_that_is_silent_or_stops_halfway_is_cut_off() {
        for sent in ["", "GET / HTTP/1.1\r\nHo", "GET / HTTP/1.1\r\n\r\n"] {
            let ((mut theirs, ours), began) = (tokio::io::duplex(1024), Instant::now());
            theirs.write_all(sent.as_bytes()).await.unwrap();
            converse(ours, Router::new(), Caller::Remote(([192, 0, 2, 7], 1).into())).await;
            assert_eq!(began.elapsed().as_secs(), 20, "{sent:?}");
        }
    }
}
