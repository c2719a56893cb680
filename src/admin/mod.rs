//! The operator's side: one set of HTTP routes, which commands and the console both use.
//!
//! Commands come by a socket in the data directory; everything else by the `[admin]` listener.
//! Both are served on a thread of their own, so that TLS, JSON and CSV never delay signalling. The
//! gateway's thread is asked only for a page of its state at a time.

mod access;
mod api;
mod backup;
mod client;
mod console;
mod error;
mod monitoring;
mod offline;
mod reload;
mod routes;
mod server;
mod socket;
mod trace;
mod voicemail;

use anyhow::{Context, Result};
use sipinx_config::Config;
use tokio::net::{TcpListener, UnixListener};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

use self::access::Caller;
pub use self::api::{ImportOptions, ImportProgress, ImportRefusal, ImportReport, Outcome, Stage};
pub use self::client::Client;
use self::error::ApiError;
pub use self::reload::{load_certificates, reload};
use self::routes::Routes;
use crate::gateway::Control;

/// The listeners. Dropping it closes them.
pub struct Admin {
    _socket: socket::SocketFile,
    _stop: oneshot::Sender<()>,
}

/// Binds the local socket and, with an `[admin]` section, the HTTP listener.
pub async fn serve(control: Control) -> Result<Admin> {
    std::sync::LazyLock::force(&api::STARTED);
    let config = control.config();
    let tls = server::acceptor(&config).context("[admin]")?;
    let remote = match &config.admin {
        Some(admin) => {
            let failed = || format!("admin.listen: cannot listen on {}", admin.listen);
            Some(TcpListener::bind(admin.listen).await.with_context(failed)?.into_std()?)
        }
        None => None,
    };
    let data_dir = &config.node.data_dir;
    let (local, socket) = socket::listen(data_dir)
        .with_context(|| format!("cannot listen on {}", socket::path(data_dir).display()))?;

    let (stop, stopped) = oneshot::channel();
    let serve = async move {
        tokio::spawn(api::keep_history(control.clone()));
        tokio::spawn(server::serve_local(UnixListener::from_std(local)?, control.clone()));
        if let Some(remote) = remote {
            tokio::spawn(server::serve_remote(TcpListener::from_std(remote)?, tls, control));
        }
        stopped.await.ok();
        std::io::Result::Ok(())
    };
    std::thread::Builder::new().name("admin".into()).spawn(move || {
        if let Err(error) = runtime().and_then(|runtime| runtime.block_on(serve)) {
            tracing::error!(%error, "commands and the API cannot be served");
        }
    })?;
    Ok(Admin { _socket: socket, _stop: stop })
}

/// Reads the certificate and key of `[admin]`, if it has them, as a start or a reload would.
pub fn check_certificate(config: &Config) -> Result<()> {
    server::acceptor(config).map(drop).context("[admin]")
}

fn runtime() -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
