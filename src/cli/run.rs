//! `sipinx run`: the gateway as a service, with its log and its signals.

use sipinx_config::{Config, LogFormat};
use std::io::IsTerminal;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;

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
        start_log(&config);
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let gateway = Gateway::open(config).await?;
        let _admin = admin::serve(gateway.control()).await?;
        tokio::spawn(reload_on_hangup(hangups, gateway.control()));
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

/// `RUST_LOG` overrides `log.level`, and can name modules.
fn start_log(config: &Config) {
    let level = || EnvFilter::new(format!("warn,sipinx={}", config.log.level.as_str()));
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| level());
    // Whatever the level, a change leaves its audit line.
    let filter = "sipinx::audit=info".parse().into_iter().fold(filter, EnvFilter::add_directive);
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    match config.log.format {
        LogFormat::Json => log.json().flatten_event(true).init(),
        LogFormat::Text => log.with_target(false).with_ansi(std::io::stderr().is_terminal()).init(),
    }
}

async fn reload_on_hangup(mut hangups: Signal, control: Control) {
    while hangups.recv().await.is_some() {
        // The outcome is logged, and there is nobody else to tell.
        admin::reload(&control, "SIGHUP").await.ok();
    }
}
