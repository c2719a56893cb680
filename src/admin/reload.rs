//! Reading the configuration again, for SIGHUP and for `sipinx reload`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use sipinx_config::Config;
use tokio::sync::Mutex;

use super::{ApiError, Caller, Routes, check_certificate};
use crate::gateway::Control;
use crate::{link, sip, tls};

/// So that an older reading of the file cannot follow a newer one into force.
static RELOADING: Mutex<()> = Mutex::const_new(());

pub(super) fn routes() -> Routes {
    Routes::default().post("/local/reload", on_command)
}

/// Puts the gateway's file in force and returns its warnings, or changes nothing and says why.
/// Either outcome is logged, as the act of `by`.
pub async fn reload(control: &Control, by: &str) -> Result<Vec<String>> {
    let _reloading = RELOADING.lock().await;
    let outcome = read_again(control).await;
    match &outcome {
        Ok(warnings) => {
            warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            tracing::info!(target: "sipinx::audit", audit = true, by, "configuration reloaded");
        }
        Err(error) => {
            let cause = format!("{error:#}");
            tracing::error!(cause, "reload refused; the old configuration stays in force");
        }
    }
    outcome
}

async fn read_again(control: &Control) -> Result<Vec<String>> {
    let running = control.config();
    // A file of many users takes a while to read, and signalling must not wait for it.
    let path = running.path.clone();
    let reading = tokio::task::spawn_blocking(move || {
        let config = Config::load(&path)?;
        load_certificates(&config).map(|former| (config, former))
    });
    let (mut config, former) = reading.await.context("the configuration was not read")??;
    let mut warnings: Vec<_> = config.warnings.iter().map(ToString::to_string).collect();
    if std::mem::replace(&mut config.log, running.log) != running.log {
        warnings.push("warning: [log] changes only with a restart".into());
    }
    control.reload(config).await.inspect_err(|_| former.put_back())?;
    Ok(warnings)
}

/// Takes every certificate into memory, or none if one is bad, and returns those that were there.
/// A standby checks its links' too: a take-over is too late to learn of a fault.
pub fn load_certificates(config: &Config) -> Result<tls::Files> {
    let check = || {
        check_certificate(config)?;
        sip::Options::from_config(&config.sip)?;
        config.links.iter().try_for_each(|it| {
            link::check_certificates(it).with_context(|| format!("link {}", it.name))
        })
    };
    let former = tls::hold(config);
    check().inspect_err(|_| former.clone().put_back())?;
    Ok(former)
}

/// The body is the file that the operator named, which must be the one that the gateway reads.
async fn on_command(
    State(control): State<Control>,
    Extension(caller): Extension<Caller>,
    Json(named): Json<PathBuf>,
) -> Result<Json<Vec<String>>, ApiError> {
    let own = control.config().path.clone();
    let real = |path: &Path| path.canonicalize().ok();
    if named != own && real(&named) != real(&own) {
        let cause = format!("the gateway in that data directory reads {}", own.display());
        return Err(ApiError::new(StatusCode::CONFLICT, cause));
    }
    let refuse = |error| ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}"));
    reload(&control, &caller.to_string()).await.map(Json).map_err(refuse)
}
