//! The JSON API, as `openapi.json` describes it.

mod calls;
mod columns;
mod faults;
mod findings;
mod history;
mod import;
mod mailboxes;
mod mobility;
mod page;
mod registrations;
mod search;
mod status;
mod story;
mod users;

use std::time::Duration;

use axum::Extension;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use sipinx_mappings::{Node, PisnNumber};

pub(super) use self::calls::of as calls_of;
pub(super) use self::history::keep as keep_history;
pub(super) use self::import::ImportLine;
pub use self::import::{
    ImportOptions, ImportProgress, ImportRefusal, ImportReport, Outcome, Stage,
};
pub(super) use self::status::{Link, STARTED, fault_summary, levels};
use super::{ApiError, Caller, Routes};
use crate::gateway::Control;

/// Longer than a wait in a link's queue and the service timers that follow it.
const EXCHANGE_PATIENCE: Duration = Duration::from_secs(150);
const EXCHANGE_POLL: Duration = Duration::from_millis(25);

type Gateway = State<Control>;
type By = Extension<Caller>;
type Number = Path<PisnNumber>;
type Answer<T> = Result<T, ApiError>;

pub(super) fn routes() -> Routes {
    Routes::default()
        .get("/api/v1/status", status::status)
        .get("/api/v1/history", history::history)
        .get("/api/v1/links", status::links)
        .get("/api/v1/faults", faults::list)
        .get("/api/v1/calls", calls::list)
        .get("/api/v1/numbers/{number}", story::story)
        .get("/api/v1/users", users::list)
        .post("/api/v1/users", users::add)
        .get("/api/v1/users/{number}", users::get)
        .patch("/api/v1/users/{number}", users::change)
        .delete("/api/v1/users/{number}", users::remove)
        .post("/api/v1/users/{number}/unlock", mobility::unlock)
        .get("/api/v1/users.csv", users::export)
        .post("/api/v1/users.csv", import::import)
        .get("/api/v1/registrations", registrations::list)
        .delete("/api/v1/registrations/{number}", registrations::deregister)
        .get("/api/v1/mailboxes", mailboxes::list)
        .post("/api/v1/mailboxes/resend", mailboxes::resend_all)
        .put("/api/v1/mailboxes/{number}/lamp", mailboxes::set_lamp)
        .post("/api/v1/mailboxes/{number}/resend", mailboxes::resend)
        .post("/api/v1/mailboxes/{number}/requests", mailboxes::ask_centre)
        .get("/api/v1/hdb", mobility::hdb)
        .get("/api/v1/vdb", mobility::vdb)
        .get("/api/v1/owed", mobility::owed)
        .post("/api/v1/mobility/requests", mobility::request)
        .post("/api/v1/mobility/audit", mobility::audit)
}

pub(super) fn local_routes() -> Routes {
    Routes::default().post("/local/import", import::import_with_progress)
}

/// Waits until `answered` finds another exchange's answer in the node.
async fn await_exchange<T: Send + 'static>(
    control: &Control,
    answered: impl Fn(&Node) -> Option<T> + Copy + Send + 'static,
) -> Answer<T> {
    let poll = async {
        // As an action, so that the answer is on disk before anyone is told of it.
        loop {
            if let Some(answer) = control.act(move |node| answered(node)).await? {
                return Ok(answer);
            }
            tokio::time::sleep(EXCHANGE_POLL).await;
        }
    };
    let silence = || ApiError::new(StatusCode::GATEWAY_TIMEOUT, "the exchange has not answered");
    tokio::time::timeout(EXCHANGE_PATIENCE, poll).await.map_err(|_| silence())?
}
