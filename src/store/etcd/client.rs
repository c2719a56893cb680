//! Calls to etcd: to one member for as long as it answers, and then to the next.
//!
//! etcd-client's own balancing spreads calls over all members, the dead ones included.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use etcd_client::{Certificate, Client, ConnectOptions, Error, Identity, TlsOptions};
use sipinx_config::ClusterConfig;

use super::keys::Keys;
use crate::store::StoreError;

/// How long a member may take over a small call.
pub(super) const PATIENCE: Duration = Duration::from_millis(1500);

/// Clones share their connections.
#[derive(Clone)]
pub(in crate::store) struct Etcd {
    pub(super) config: Arc<ClusterConfig>,
    pub(super) keys: Keys,
    clients: Arc<[Mutex<Option<Client>>]>,
    current: Arc<AtomicUsize>,
}

impl Etcd {
    /// Connects only when called.
    pub fn new(config: &ClusterConfig) -> Self {
        Self {
            config: Arc::new(config.clone()),
            keys: Keys::new(&config.name),
            clients: config.etcd.iter().map(|_| Mutex::default()).collect(),
            current: Arc::default(),
        }
    }

    pub fn with_own_connections(&self) -> Self {
        Self::new(&self.config)
    }

    /// Which member was tried last.
    pub(super) fn current(&self) -> usize {
        self.current.load(Ordering::Relaxed)
    }

    /// Tries each member once. A call that timed out may yet take effect, so it must bear repeating.
    pub(super) async fn call<T, F: Future<Output = Result<T, Error>>>(
        &self,
        patience: Duration,
        call: impl Fn(Client) -> F,
    ) -> Result<T, StoreError> {
        let members = self.config.etcd.iter().zip(self.clients.iter()).enumerate();
        let mut causes = Vec::new();
        for (index, (url, slot)) in members.cycle().skip(self.current()).take(self.clients.len()) {
            // Before the attempt, so that a caller who gives up does not start at a dead one again.
            self.current.store(index, Ordering::Relaxed);
            let attempt = self.attempt(url, slot, &call);
            let cause = match tokio::time::timeout(patience, attempt).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => explain(&error),
                Err(_) => "no answer; it may be out of quorum".into(),
            };
            causes.push(format!("{url}: {cause}"));
        }
        causes.sort();
        Err(StoreError::Refused(format!("etcd is unavailable ({})", causes.join("; "))))
    }

    /// A connection that fails is made anew, which signs in again and rereads the certificates.
    async fn attempt<T, F: Future<Output = Result<T, Error>>>(
        &self,
        url: &str,
        slot: &Mutex<Option<Client>>,
        call: impl Fn(Client) -> F,
    ) -> Result<T, Error> {
        let slot = || slot.lock().unwrap_or_else(PoisonError::into_inner);
        let known = slot().clone();
        if let Some(client) = known
            && let Ok(answer) = call(client).await
        {
            return Ok(answer);
        }
        *slot() = None;
        let client = Client::connect([url], Some(self.options()?)).await?;
        *slot() = Some(client.clone());
        call(client).await
    }

    fn options(&self) -> Result<ConnectOptions, Error> {
        // A member that is cut off from its leader then says so, instead of hanging. etcd closes
        // a connection that pings more often than every five seconds.
        let mut options = ConnectOptions::new()
            .with_require_leader(true)
            .with_connect_timeout(PATIENCE)
            .with_keep_alive(Duration::from_secs(10), Duration::from_secs(10))
            .with_keep_alive_while_idle(false);
        if let Some((user, password)) = &self.config.credentials {
            options = options.with_user(user, password.expose());
        }
        if let Some(ca) = &self.config.ca {
            let mut tls = TlsOptions::new().ca_certificate(Certificate::from_pem(read(ca)?));
            if let Some((certificate, key)) = &self.config.identity {
                tls = tls.identity(Identity::from_pem(read(certificate)?, read(key)?));
            }
            options = options.with_tls(tls);
        }
        Ok(options)
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    std::fs::read(path)
        .map_err(|error| Error::InvalidArgs(format!("cannot read {}: {error}", path.display())))
}

/// The innermost cause: the layers above it say only "transport error".
fn explain(error: &Error) -> String {
    let innermost = |error: &dyn std::error::Error| {
        std::iter::successors(error.source(), |error| error.source()).last().map(|e| e.to_string())
    };
    match error {
        Error::GRpcStatus(status) => innermost(status).unwrap_or_else(|| status.message().into()),
        Error::TransportError(inner) => innermost(inner).unwrap_or_else(|| error.to_string()),
        Error::InvalidArgs(cause) => cause.clone(),
        error => error.to_string(),
    }
}
