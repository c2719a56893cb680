//! The handle by which the API and the commands reach the gateway's loop.

use std::sync::Arc;

use sipinx_config::Config;
use sipinx_mappings::{Change, Node, Time};
use tokio::sync::{mpsc, oneshot, watch};

use super::Metrics;
use super::commit::Reply;
use crate::call_log::CallLog;
use crate::faults::Failures;
use crate::link::{LinkStatus, Links};
use crate::store::{STALL_TIME, Stall, StoreHandle};
use crate::trace::Tap;

pub(super) type Action = Box<dyn FnOnce(&mut Node) -> Reply + Send>;
pub(super) type CallJob = Box<dyn FnOnce(&mut Node, Time) + Send>;

pub(super) enum Job {
    Read(Box<dyn FnOnce(&View<'_>) + Send>),
    Act(Action),
    Calls(CallJob),
    Write(Change, Reply),
    Reload(Box<Config>, oneshot::Sender<anyhow::Result<()>>),
}

/// Whether this node answers phones and exchanges.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Health {
    Starting,
    Serving,
    /// A standby, or a node that has stalled or whose store has failed.
    Refusing {
        cause: String,
    },
}

impl Health {
    /// Why the node is not serving.
    pub fn cause(&self) -> Option<&str> {
        match self {
            Self::Starting => Some("the gateway is starting"),
            Self::Serving => None,
            Self::Refusing { cause } => Some(cause),
        }
    }
}

/// The node is not serving. An action that ends so was not acknowledged, but may have been stored.
#[derive(Debug, Clone, thiserror::Error)]
#[error("not serving: {cause}")]
pub struct Unavailable {
    pub cause: String,
}

impl From<Stall> for Unavailable {
    fn from(stall: Stall) -> Self {
        Self { cause: stall.to_string() }
    }
}

/// The gateway's state, between two events.
pub struct View<'a> {
    pub node: &'a Node,
    links: Option<&'a Links>,
}

impl<'a> View<'a> {
    pub(super) fn new(node: &'a Node, links: Option<&'a Links>) -> Self {
        Self { node, links }
    }

    /// Empty when offline.
    pub fn links(&self) -> Vec<LinkStatus> {
        self.links.map(Links::status).unwrap_or_default()
    }
}

/// Reaches a [`super::Gateway`] from any task or thread.
#[derive(Clone)]
pub struct Control {
    jobs: mpsc::Sender<Job>,
    config: watch::Receiver<Arc<Config>>,
    health: watch::Receiver<Health>,
    store: StoreHandle,
    tap: Tap,
    metrics: Arc<Metrics>,
    failures: Failures,
    calls: Arc<CallLog>,
}

impl Control {
    pub(super) fn new(
        jobs: mpsc::Sender<Job>,
        config: watch::Receiver<Arc<Config>>,
        health: watch::Receiver<Health>,
        store: StoreHandle,
        tap: Tap,
    ) -> Self {
        let (metrics, failures, calls) = Default::default();
        Self { jobs, config, health, store, tap, metrics, failures, calls }
    }

    /// Looks at the gateway's state. Signalling waits meanwhile, so read a page at a time.
    pub async fn read<R: Send + 'static>(
        &self,
        read: impl FnOnce(&View<'_>) -> R + Send + 'static,
    ) -> Result<R, Unavailable> {
        let asking =
            self.ask(|reply| Job::Read(Box::new(move |view| drop(reply.send(read(view))))));
        self.store.progress().unless_stalled(asking).await?
    }

    /// Changes the node, and resolves once all that `action` changed is on disk.
    pub async fn act<R: Send + 'static>(
        &self,
        action: impl FnOnce(&mut Node) -> R + Send + 'static,
    ) -> Result<R, Unavailable> {
        self.ask(|reply| {
            Job::Act(Box::new(move |node| {
                let result = action(node);
                Box::new(move || drop(reply.send(result)))
            }))
        })
        .await
    }

    /// Reaches the node's calls, which go on while the store hangs or has failed.
    pub async fn with_calls<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Node, Time) -> R + Send + 'static,
    ) -> Result<R, Unavailable> {
        let (reply, answer) = oneshot::channel();
        let job = Job::Calls(Box::new(move |node, now| drop(reply.send(job(node, now)))));
        let asking = async {
            self.jobs.send(job).await.ok()?;
            answer.await.ok()
        };
        let answer = tokio::time::timeout(STALL_TIME, asking).await.ok().flatten();
        answer.ok_or_else(|| self.unavailable())
    }

    /// Stores records that are not the node's, and resolves once they are on disk.
    pub(super) async fn write(&self, change: Change) -> Result<(), Unavailable> {
        self.ask(|reply| Job::Write(change, Box::new(move || _ = reply.send(())))).await
    }

    /// Puts `config` in force, or leaves the running one as it is and says why.
    pub async fn reload(&self, config: Config) -> anyhow::Result<()> {
        self.ask(|reply| Job::Reload(Box::new(config), reply)).await?
    }

    /// A stalled gateway takes no job. One that it has taken is waited for, since it may yet be done.
    async fn ask<R>(&self, job: impl FnOnce(oneshot::Sender<R>) -> Job) -> Result<R, Unavailable> {
        if let Some(stall) = self.store.progress().stall() {
            return Err(stall.into());
        }
        let (reply, answer) = oneshot::channel();
        self.jobs.send(job(reply)).await.map_err(|_| self.unavailable())?;
        answer.await.map_err(|_| self.unavailable())
    }

    fn unavailable(&self) -> Unavailable {
        Unavailable { cause: self.health().cause().unwrap_or("service was interrupted").into() }
    }

    pub fn health(&self) -> Health {
        match self.store.progress().stall() {
            Some(stall) => Health::Refusing { cause: stall.to_string() },
            None => self.health.borrow().clone(),
        }
    }

    /// Follows [`Self::health`] from term to term. A stall does not show here.
    pub fn watch_health(&self) -> watch::Receiver<Health> {
        self.health.clone()
    }

    /// The configuration in force, without its users: the node has those.
    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    /// Follows [`Self::config`] across reloads.
    pub fn watch_config(&self) -> watch::Receiver<Arc<Config>> {
        self.config.clone()
    }

    pub fn store(&self) -> &StoreHandle {
        &self.store
    }

    pub fn tap(&self) -> &Tap {
        &self.tap
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    pub fn calls(&self) -> &CallLog {
        &self.calls
    }

    pub fn failures(&self) -> &Failures {
        &self.failures
    }
}
