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
    let config = tokio::task::spawn_blocking(move || Config::load(&path));
    let mut config = config.await.context("the configuration was not read")??;
    check_certificate(&config)?;
    let mut warnings: Vec<_> = config.warnings.iter().map(ToString::to_string).collect();
    if std::mem::replace(&mut config.log, running.log) != running.log {
        warnings.push("warning: [log] changes only with a restart".into());
    }
    control.reload(config).await?;
    Ok(warnings)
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
