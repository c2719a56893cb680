//! The running gateway's side of `sipinx backup`.

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;

use super::{ApiError, Caller, Routes};
use crate::gateway::Control;

pub(super) fn routes() -> Routes {
    Routes::default().get("/local/backup", backup)
}

async fn backup(
    State(control): State<Control>,
    Extension(caller): Extension<Caller>,
) -> Result<Vec<u8>, ApiError> {
    let backup = control.store().backup().await;
    let backup = backup.map_err(|error| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error))?;
    caller.audit("backup taken", format_args!("{} bytes", backup.len()));
    Ok(backup)
}
