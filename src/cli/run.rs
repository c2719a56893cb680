//! `sipinx run`: the gateway as a service, with its log and its signals.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::Context;
use sipinx_config::{Config, LogFormat};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::admin;
use crate::gateway::{Control, Gateway};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::runtime()?.block_on(async {
        // Before the slow part of starting, when either signal would still kill the process.
        let hangups = signal(SignalKind::hangup())?;
        let stop = stop_signal()?;
        let config = Config::load(&args.config)?;
        start_log(&config);
        warn_of(&config);
        let gateway = Gateway::open(config).await?;
        let _admin = admin::serve(gateway.control()).await?;
        tokio::spawn(reload_on_hangup(hangups, args.config, gateway.control()));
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

fn warn_of(config: &Config) {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
}

async fn reload_on_hangup(mut hangups: Signal, path: PathBuf, control: Control) {
    while hangups.recv().await.is_some() {
        match reload(&path, &control).await {
            Ok(()) => {
                tracing::info!(target: "sipinx::audit", audit = true, by = "SIGHUP", "configuration reloaded")
            }
            Err(error) => {
                let cause = format!("{error:#}");
                tracing::error!(cause, "reload refused; the old configuration stays in force");
            }
        }
    }
}

async fn reload(path: &Path, control: &Control) -> anyhow::Result<()> {
    // A file of many users takes a while to read, and signalling must not wait for it.
    let path = path.to_owned();
    let config = tokio::task::spawn_blocking(move || Config::load(&path));
    let config = config.await.context("the configuration was not read")??;
    warn_of(&config);
    admin::check_certificate(&config)?;
    control.reload(config).await
}
