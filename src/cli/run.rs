//! `sipinx run`: the gateway as a service, with its log and its signals.

use anyhow::Context;
use sipinx_config::Config;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::Target;
use crate::admin;
use crate::gateway::{Control, Gateway, clear_for_a_stop};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    super::runtime()?.block_on(async {
        // Before the slow part of starting, when either signal would still kill the process.
        let hangups = signal(SignalKind::hangup())?;
        let mut stops = Stops::listen()?;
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
        let control = gateway.control();
        let stop = async {
            stops.next().await;
            crate::systemd::stopping(control.config().calls.stop_wait);
            tokio::spawn(hurry_on_request(stops, control.clone()));
        };
        let served = gateway.run(stop).await;
        control.calls().flush();
        served?;
        tracing::info!("stopped");
        Ok(())
    })
}

/// SIGTERM and Ctrl-C.
struct Stops([Signal; 2]);

impl Stops {
    fn listen() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// Resolves on SIGTERM or Ctrl-C.
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut stops = Stops::listen()?;
    Ok(async move { stops.next().await })
}

/// A second request to stop waits for no call.
async fn hurry_on_request(mut stops: Stops, control: Control) {
    stops.next().await;
    control.with_calls(clear_for_a_stop).await.ok();
}

async fn reload_on_hangup(mut hangups: Signal, control: Control) {
    while hangups.recv().await.is_some() {
        // The outcome is logged, and there is nobody else to tell.
        admin::reload(&control, "SIGHUP").await.ok();
    }
}
