//! Calls to etcd: to one member for as long as it answers, and then to the next.
//!
//! gRPC's own balancing would spread calls over all members, the dead ones included.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use sipinx_config::ClusterConfig;
use tonic::Status;

use super::connection::Connection;
use super::keys::Keys;
use super::rpc::Method;
use crate::store::StoreError;

/// How long a member may take over a small call.
pub(super) const PATIENCE: Duration = Duration::from_millis(1500);

/// Clones share their connections.
#[derive(Clone)]
pub(in crate::store) struct Etcd {
    pub(super) config: Arc<ClusterConfig>,
    pub(super) keys: Keys,
    connections: Arc<[Mutex<Option<Connection>>]>,
    current: Arc<AtomicUsize>,
}

impl Etcd {
    /// Connects only when called.
    pub fn new(config: &ClusterConfig) -> Self {
        Self {
            config: Arc::new(config.clone()),
            keys: Keys::new(&config.name),
            connections: config.etcd.iter().map(|_| Mutex::default()).collect(),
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

    pub(super) async fn ask<M: Method>(
        &self,
        patience: Duration,
        request: M,
    ) -> Result<M::Response, StoreError> {
        self.call(patience, |connection| connection.ask(request.clone())).await
    }

    /// Tries each member once. A call that timed out may yet take effect, so it must bear repeating.
    pub(super) async fn call<T, F: Future<Output = Result<T, Status>>>(
        &self,
        patience: Duration,
        call: impl Fn(Connection) -> F,
    ) -> Result<T, StoreError> {
        let members = self.config.etcd.iter().zip(self.connections.iter()).enumerate();
        let mut causes = Vec::new();
        for (index, (url, slot)) in
            members.cycle().skip(self.current()).take(self.connections.len())
        {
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
    async fn attempt<T, F: Future<Output = Result<T, Status>>>(
        &self,
        url: &str,
        slot: &Mutex<Option<Connection>>,
        call: impl Fn(Connection) -> F,
    ) -> Result<T, Status> {
        let slot = || slot.lock().unwrap_or_else(PoisonError::into_inner);
        let known = slot().clone();
        if let Some(connection) = known
            && let Ok(answer) = call(connection).await
        {
            return Ok(answer);
        }
        *slot() = None;
        let connection = Connection::open(url, &self.config).await?;
        *slot() = Some(connection.clone());
        call(connection).await
    }
}

/// The innermost cause: the layers above it say only "transport error".
fn explain(status: &Status) -> String {
    let causes = std::iter::successors(std::error::Error::source(status), |cause| cause.source());
    causes.last().map_or_else(|| status.message().into(), ToString::to_string)
}
