//! A stopped gateway's store, served for as long as one command takes.

use anyhow::{Result, anyhow, bail};
use sipinx_config::Config;
use tokio::sync::oneshot;

use super::runtime;
use crate::gateway::{Control, Gateway, Health};

/// A gateway with no sockets, on a thread of its own. Dropping it closes the store.
pub(super) struct Offline {
    control: Control,
    stop: Option<oneshot::Sender<()>>,
    thread: Option<std::thread::JoinHandle<Result<()>>>,
}

impl Offline {
    /// Returns once the records are read.
    pub fn start(config: Config) -> Result<Self> {
        let (opened, opening) = oneshot::channel();
        let (stop, stopped) = oneshot::channel();
        let thread = std::thread::Builder::new().name("gateway".into()).spawn(move || {
            runtime()?.block_on(async {
                let gateway = Gateway::offline(config)?;
                opened.send(gateway.control()).ok();
                gateway.run(async { stopped.await.unwrap_or(()) }).await
            })
        })?;
        let Ok(control) = opening.blocking_recv() else {
            outcome(thread)?;
            bail!("the store did not open");
        };
        let mut offline = Self { control, stop: Some(stop), thread: Some(thread) };
        let mut health = offline.control.watch_health();
        runtime()?.block_on(health.wait_for(|health| *health != Health::Starting)).ok();
        if let Some(cause) = offline.control.health().cause() {
            offline.close()?;
            bail!("the gateway is stopped, and its store cannot be used: {cause}");
        }
        Ok(offline)
    }

    pub fn control(&self) -> &Control {
        &self.control
    }

    fn close(&mut self) -> Result<()> {
        self.stop = None;
        self.thread.take().map_or(Ok(()), outcome)
    }
}

impl Drop for Offline {
    fn drop(&mut self) {
        // Every change was on disk before it was answered, so nothing is left to fail.
        self.close().ok();
    }
}

fn outcome(thread: std::thread::JoinHandle<Result<()>>) -> Result<()> {
    thread.join().map_err(|_| anyhow!("the store's thread failed"))?
}
