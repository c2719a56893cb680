//! A stopped gateway's store, served for as long as one command takes.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use sipinx_config::Config;
use tokio::sync::oneshot;
use tracing::subscriber::DefaultGuard;

use super::runtime;
use crate::gateway::{Control, Gateway, Health};

/// A gateway with no sockets, on a thread of its own. Dropping it closes the store.
pub(super) struct Offline {
    control: Control,
    stop: Option<oneshot::Sender<()>>,
    thread: Option<std::thread::JoinHandle<Result<()>>>,
    _audit: DefaultGuard,
}

impl Offline {
    /// Returns once the records are read.
    pub fn start(config: Config) -> Result<Self> {
        let _audit = audit_in(&config.node.data_dir);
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
        let mut offline = Self { control, stop: Some(stop), thread: Some(thread), _audit };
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

/// With no gateway there is no log, so this thread's audit lines go to a file beside the store.
fn audit_in(data_dir: &Path) -> DefaultGuard {
    let path = data_dir.join("audit.log");
    let open = move || -> Box<dyn Write> {
        match OpenOptions::new().append(true).create(true).mode(0o600).open(&path) {
            Ok(file) => Box::new(file),
            Err(_) => Box::new(io::stderr()),
        }
    };
    let log = tracing_subscriber::fmt().with_env_filter("sipinx::audit=info").with_writer(open);
    tracing::subscriber::set_default(log.json().flatten_event(true).finish())
}
