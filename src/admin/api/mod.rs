//! The JSON API, as `openapi.json` describes it.

mod import;
mod page;
mod registrations;
mod status;
mod users;

use axum::Extension;
use axum::extract::{Path, State};
use sipinx_mappings::PisnNumber;

pub(super) use self::import::ImportLine;
pub use self::import::{ImportProgress, ImportReport, Outcome, Stage};
pub(super) use self::status::{Link, STARTED, levels};
use super::{ApiError, Caller, Routes};
use crate::gateway::Control;

type Gateway = State<Control>;
type By = Extension<Caller>;
type Number = Path<PisnNumber>;
type Answer<T> = Result<T, ApiError>;

pub(super) fn routes() -> Routes {
    Routes::default()
        .get("/api/v1/status", status::status)
        .get("/api/v1/links", status::links)
        .get("/api/v1/users", users::list)
        .post("/api/v1/users", users::add)
        .get("/api/v1/users/{number}", users::get)
        .patch("/api/v1/users/{number}", users::change)
        .delete("/api/v1/users/{number}", users::remove)
        .get("/api/v1/users.csv", users::export)
        .post("/api/v1/users.csv", import::import)
        .get("/api/v1/registrations", registrations::list)
        .delete("/api/v1/registrations/{number}", registrations::deregister)
}

pub(super) fn local_routes() -> Routes {
    Routes::default().post("/local/import", import::import_with_progress)
}
