//! The home and visitor databases, owed work, and an operator's requests to other exchanges.

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::Serialize;
use sipinx_mappings::mobility::{MobilityView, Reply, Request};
use sipinx_mappings::{Node, PisnNumber};

use super::columns::{self, Column, Columns};
use super::page::{self, Named, Page, Row, Search, Wanted, name_of};
use super::{Answer, ApiError, By, Gateway, Number, await_exchange};

/// Each is a list of the same view, of the users that `Node::$name` gives.
macro_rules! lists {
    ($($name:ident: $Row:ident),*) => {$(
        #[derive(Serialize)]
        pub struct $Row(Named<MobilityView>);

        impl Columns for $Row {
            const SORTS: &[(&str, Column<Self>)] =
                &[("name", |it| columns::text(it.0.name.as_deref()))];
        }

        impl Row for $Row {
            fn scan(
                node: &Node,
                after: Option<PisnNumber>,
                search: &Search,
            ) -> impl Iterator<Item = (PisnNumber, Option<Self>)> {
                node.$name(after).map(|row| (row.number, matching(node, row, search).map(Self)))
            }
        }

        pub async fn $name(
            State(control): Gateway,
            Query(wanted): Query<Wanted>,
        ) -> Answer<Json<Page<$Row>>> {
            page::read(&control, wanted).await
        }
    )*};
}
lists!(hdb: Homed, vdb: Visiting, owed: Owing);

fn matching(node: &Node, row: MobilityView, search: &Search) -> Option<Named<MobilityView>> {
    let name = name_of(node, row.number);
    let mut places = row.sessions.iter().chain(row.visits.iter().map(|visit| &visit.session));
    let matches = search.number(row.number)
        || search.text(name)
        || places.any(|place| search.number(place.address));
    matches.then(|| Named { row, name: name.map(String::from) })
}

/// Answers once the other exchange has, or its timer has run out.
pub async fn request(
    State(control): Gateway,
    Extension(caller): By,
    Json(request): Json<Request>,
) -> Answer<Json<Reply>> {
    let user = match request.number {
        Some(number) => number.to_string(),
        None => format!("{:?}", request.alternative_id.as_deref().unwrap_or_default()),
    };
    let subject = format!("{user} ({})", format!("{:?}", request.action).to_lowercase());
    let ticket = control.act(move |node| node.request(request)).await?;
    let ticket = ticket.map_err(|error| ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, error))?;
    caller.audit("mobility request sent", subject);
    await_exchange(&control, move |node| node.reply(ticket).cloned()).await.map(Json)
}

pub async fn audit(State(control): Gateway, Extension(caller): By) -> Answer<StatusCode> {
    if !control.act(Node::audit).await? {
        return Err(ApiError::new(StatusCode::CONFLICT, "an audit is under way"));
    }
    caller.audit("mobility audit begun", "every registration");
    Ok(StatusCode::NO_CONTENT)
}

pub async fn unlock(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
) -> Answer<StatusCode> {
    if !control.act(move |node| node.unlock(number)).await? {
        return Err(ApiError::not_found(format!("no wrong PIN is on record for {number}")));
    }
    caller.audit("PIN unlocked", number);
    Ok(StatusCode::NO_CONTENT)
}
