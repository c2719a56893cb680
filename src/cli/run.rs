//! `sipinx run`: the gateway as a service, with its log and its signals.

use anyhow::Context;
use sipinx_config::Config;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::Target;
use crate::admin;
use crate::gateway::{Control, Gateway};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::runtime()?.block_on(async {
        // Before the slow part of starting, when either signal would still kill the process.
        let hangups = signal(SignalKind::hangup())?;
        let stop = stop_signal()?;
        let config = Config::load(&args.target.config)?;
        let _log = crate::log::start(&config)?;
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        admin::load_certificates(&config)?;
        let gateway = Gateway::open(config).await?;
        gateway.load_check_key();
        let _admin = admin::serve(gateway.control()).await?;
        tokio::spawn(reload_on_hangup(hangups, gateway.control()));
        let progress = gateway.control().store().progress().clone();
        crate::systemd::notify(progress).context("NOTIFY_SOCKET")?;
        gateway.run(stop).await?;
        tracing::info!("stopped");
        Ok(())
    })
}

/// Resolves on SIGTERM or Ctrl-C.
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

async fn reload_on_hangup(mut hangups: Signal, control: Control) {
    while hangups.recv().await.is_some() {
        // The outcome is logged, and there is nobody else to tell.
        admin::reload(&control, "SIGHUP").await.ok();
    }
}
