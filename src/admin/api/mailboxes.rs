//! Mailboxes, their lamps, and requests to their message centres.

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::Deserialize;
use sipinx_mappings::mailbox::{CentreRequest, MailboxError, MailboxView};
use sipinx_mappings::{Node, PisnNumber};

use super::page::{self, Named, Page, Row, Search, Wanted, name_of};
use super::{Answer, ApiError, By, Gateway, Number, await_exchange};

impl Row for Named<MailboxView> {
    fn scan(
        node: &Node,
        after: Option<PisnNumber>,
        search: &Search,
    ) -> impl Iterator<Item = (PisnNumber, Option<Self>)> {
        node.mailboxes(after).map(|row| {
            let name = name_of(node, row.number);
            let matches =
                search.number(row.number) || search.text(name) || search.text(row.cause.as_deref());
            (row.number, matches.then(|| Named { row, name: name.map(String::from) }))
        })
    }
}

impl From<MailboxError> for ApiError {
    fn from(error: MailboxError) -> Self {
        let status = match error {
            MailboxError::Unknown(_) => StatusCode::NOT_FOUND,
            MailboxError::BadName => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::CONFLICT,
        };
        Self::new(status, error)
    }
}

pub async fn list(
    State(control): Gateway,
    Query(wanted): Query<Wanted>,
) -> Answer<Json<Page<Named<MailboxView>>>> {
    page::read(&control, wanted).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lamp {
    waiting: bool,
    new: Option<u32>,
}

pub async fn set_lamp(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
    Json(Lamp { waiting, new }): Json<Lamp>,
) -> Answer<StatusCode> {
    if new.is_some_and(|new| (new > 0) != waiting) {
        let cause = "a lit lamp counts 1 or more new messages, and a dark one 0";
        return Err(ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, cause));
    }
    let set = move |node: &mut Node| match waiting {
        true => node.set_lamp(number, new),
        false => node.clear_lamp(number),
    };
    control.act(set).await??;
    caller.audit(if waiting { "lamp set" } else { "lamp cleared" }, number);
    Ok(StatusCode::NO_CONTENT)
}

pub async fn resend(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
) -> Answer<StatusCode> {
    control.act(move |node| node.resend_lamp(number)).await??;
    caller.audit("lamp resent", number);
    Ok(StatusCode::NO_CONTENT)
}

pub async fn resend_all(State(control): Gateway, Extension(caller): By) -> Answer<StatusCode> {
    control.act(Node::resend_all_lamps).await?;
    caller.audit("lamp resent", "every mailbox");
    Ok(StatusCode::NO_CONTENT)
}

/// Answers with the mailbox, once the centre has answered or its timer has run out.
pub async fn ask_centre(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
    Json(request): Json<CentreRequest>,
) -> Answer<Json<MailboxView>> {
    let subject = format!("{number} ({:?})", request.action).to_lowercase();
    control.act(move |node| node.ask_centre(number, request)).await??;
    caller.audit("message centre asked", subject);
    let answered = move |node: &Node| node.mailbox(number).filter(|it| it.last_request.is_some());
    await_exchange(&control, answered).await.map(Json)
}
