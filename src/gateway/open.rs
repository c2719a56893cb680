//! Making a gateway: its store, its sockets and the handle that reaches it.

use std::sync::Arc;

use sipinx_config::Config;
use tokio::sync::{mpsc, watch};

use super::{Control, Gateway, Health};
use crate::front::Endpoint;
use crate::store::Store;
use crate::trace::Tap;

/// Operators' requests that may wait for the loop.
const JOB_QUEUE: usize = 256;

impl Gateway {
    /// Opens the store and binds the SIP sockets. Links start with each term.
    pub async fn open(config: Config) -> anyhow::Result<Self> {
        let mut gateway = Self::offline(config)?;
        let (config, tap) = (gateway.control.config(), gateway.control.tap().clone());
        let failures = gateway.control.failures().clone();
        gateway.endpoint = Some(Endpoint::bind(&config, tap).await?.reporting_to(failures));
        Ok(gateway)
    }

    /// Opens only the store, so that commands serve a stopped gateway as they do a running one.
    pub fn offline(mut config: Config) -> anyhow::Result<Self> {
        let store = Store::open(&config)?;
        let users = config.take_users();
        let (job_sender, jobs) = mpsc::channel(JOB_QUEUE);
        let (config, config_receiver) = watch::channel(Arc::new(config));
        let (health, health_receiver) = watch::channel(Health::Starting);
        let control = Control::new(
            job_sender,
            config_receiver,
            health_receiver,
            store.handle(),
            Tap::default(),
        );
        Ok(Self {
            store,
            endpoint: None,
            term: None,
            users,
            ended: None,
            let_go_at: None,
            emergency_callers: None,
            stopping: Default::default(),
            control,
            jobs,
            config,
            health,
            stall: None,
        })
    }

    pub fn control(&self) -> Control {
        self.control.clone()
    }

    /// The SIP side, unless offline.
    pub fn endpoint(&self) -> Option<&Endpoint> {
        self.endpoint.as_ref()
    }
}
