//! The phones that are bound, and forcing them off.

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use sipinx_mappings::sip::RegistrationView;
use sipinx_mappings::{Node, PisnNumber};

use super::page::{self, Named, Page, Row, Search, Wanted, name_of};
use super::{Answer, ApiError, By, Gateway, Number};

impl Row for Named<RegistrationView> {
    fn scan(
        node: &Node,
        after: Option<PisnNumber>,
        search: &Search,
    ) -> impl Iterator<Item = (PisnNumber, Option<Self>)> {
        node.registrations(after).map(|row| {
            let name = name_of(node, row.number);
            let matches = search.number(row.number)
                || search.text(name)
                || row.hosting_address.is_some_and(|address| search.number(address.0))
                || row.guests.iter().any(|guest| search.number(*guest))
                || row.bindings.iter().any(|phone| {
                    search.text(Some(&phone.contact)) || search.text(phone.user_agent.as_deref())
                });
            (row.number, matches.then(|| Named { row, name: name.map(String::from) }))
        })
    }
}

pub async fn list(
    State(control): Gateway,
    Query(wanted): Query<Wanted>,
) -> Answer<Json<Page<Named<RegistrationView>>>> {
    page::read(&control, wanted).await
}

pub async fn deregister(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
) -> Answer<StatusCode> {
    let act = move |node: &mut Node| {
        node.has_displaced_phones(number) | node.force_deregistration(number)
    };
    if !control.act(act).await? {
        return Err(ApiError::not_found(format!("{number} is not registered here")));
    }
    caller.audit("de-registration forced", number);
    Ok(StatusCode::NO_CONTENT)
}
