//! Users, one at a time, and their export. Those of the configuration file are only read.

use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use sipinx_config::csv::{self, Import, Secrets};
use sipinx_config::{check_user, user_from_fields};
use sipinx_mappings::{CallOption, Mobility, Node, PisnNumber, User};
use tokio::sync::Mutex;

use super::page::{self, Page, ROWS_PER_TURN, Row, Search, Wanted};
use super::{Answer, ApiError, By, Gateway, Number};

/// An import checks its rows over many turns, and no user may change meanwhile.
pub static EDITING: Mutex<()> = Mutex::const_new(());

/// A user without their secrets. Fields are listed one by one, so that a new secret stays out.
#[derive(Serialize)]
pub struct UserView {
    number: PisnNumber,
    pub name: Option<String>,
    /// `file` or `store`.
    pub source: &'static str,
    /// The keys of the secrets that are set.
    pub secrets: Vec<&'static str>,
    auth_name: Option<String>,
    pub mobility: Mobility,
    option: CallOption,
    allowed_options: Vec<CallOption>,
    session_seconds: Option<u32>,
    session_calls: Option<u32>,
    alternative_id: Option<String>,
    restriction_class: Option<u8>,
    pub unsolicited: bool,
    mailboxes: Vec<PisnNumber>,
    watcher: bool,
    /// A phone is bound.
    pub registered: bool,
}

impl UserView {
    pub fn new(node: &Node, user: &User) -> Self {
        let secrets = [
            ("password", &user.password),
            ("ha1_md5", &user.ha1_md5),
            ("ha1_sha256", &user.ha1_sha256),
            ("pin", &user.pin),
            ("mailbox_password", &user.mailbox_password),
        ];
        Self {
            number: user.number,
            name: user.name.clone(),
            source: if node.users().is_configured(user.number) { "file" } else { "store" },
            secrets: secrets.iter().filter(|(_, set)| set.is_some()).map(|(key, _)| *key).collect(),
            auth_name: user.auth_name.clone(),
            mobility: user.mobility,
            option: user.option,
            allowed_options: user.allowed_options.clone(),
            session_seconds: user.session_seconds,
            session_calls: user.session_calls,
            alternative_id: user.alternative_id.clone(),
            restriction_class: user.restriction_class,
            unsolicited: user.unsolicited,
            mailboxes: user.mailboxes.clone(),
            watcher: user.watcher,
            registered: node.registration(user.number).is_some(),
        }
    }
}

impl Row for UserView {
    fn scan(
        node: &Node,
        after: Option<PisnNumber>,
        search: &Search,
    ) -> impl Iterator<Item = (PisnNumber, Option<Self>)> {
        node.users().iter(after).map(|user| {
            let texts = [&user.name, &user.auth_name, &user.alternative_id];
            let matches =
                search.number(user.number) || texts.iter().any(|text| search.text(text.as_deref()));
            (user.number, matches.then(|| Self::new(node, user)))
        })
    }
}

pub async fn list(
    State(control): Gateway,
    Query(wanted): Query<Wanted>,
) -> Answer<Json<Page<UserView>>> {
    page::read(&control, wanted).await
}

pub async fn get(State(control): Gateway, Path(number): Number) -> Answer<Json<UserView>> {
    let found = control
        .read(move |view| view.node.users().get(number).map(|user| UserView::new(view.node, user)));
    found.await?.map(Json).ok_or_else(|| unknown(number))
}

pub async fn add(
    State(control): Gateway,
    Extension(caller): By,
    Json(fields): Json<Map<String, Value>>,
) -> Answer<(StatusCode, Json<UserView>)> {
    let user = parse(&fields)?;
    let _editing = EDITING.lock().await;
    let added = control.act(move |node| match node.users().get(user.number) {
        Some(_) => Err(conflict(format!("user {} exists already", user.number))),
        None => store(node, user),
    });
    let added = added.await??;
    caller.audit("user added", added.number);
    Ok((StatusCode::CREATED, Json(added)))
}

/// Keys that are left out stay as they are; `null` or empty text gives a key its default.
pub async fn change(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
    Json(mut fields): Json<Map<String, Value>>,
) -> Answer<Json<UserView>> {
    let keys: Vec<_> = fields.keys().cloned().collect();
    fields.entry("number").or_insert(number.as_str().into());
    let mut user = parse(&fields)?;
    if user.number != number {
        let problem = "number: cannot change; add the new user and remove the old";
        return Err(ApiError::invalid("the user was not stored", [problem]));
    }
    let subject = format!("{number} ({})", keys.join(", "));
    let _editing = EDITING.lock().await;
    let changed = control.act(move |node| {
        let keys: Vec<_> = keys.iter().map(String::as_str).collect();
        Import::keep_absent(&keys, &mut user, stored(node, number)?);
        store(node, user)
    });
    let changed = changed.await??;
    caller.audit("user changed", subject);
    Ok(Json(changed))
}

pub async fn remove(
    State(control): Gateway,
    Extension(caller): By,
    Path(number): Number,
) -> Answer<StatusCode> {
    let _editing = EDITING.lock().await;
    let removed = control.act(move |node| {
        stored(node, number)?;
        Answer::Ok(node.remove_user(number))
    });
    removed.await??;
    caller.audit("user removed", number);
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    #[serde(default)]
    secrets: bool,
}

pub async fn export(
    State(control): Gateway,
    Extension(caller): By,
    Query(Export { secrets }): Query<Export>,
) -> Answer<impl IntoResponse> {
    let mut users: Vec<User> = Vec::new();
    loop {
        let after = users.last().map(|user| user.number);
        let page = control.read(move |view| {
            view.node.users().iter(after).take(ROWS_PER_TURN).cloned().collect::<Vec<_>>()
        });
        match page.await? {
            page if page.is_empty() => break,
            page => users.extend(page),
        }
    }
    if secrets {
        caller.audit("secrets exported", format_args!("{} users", users.len()));
    }
    let file = tokio::task::spawn_blocking(move || {
        let mut file = Vec::new();
        let secrets = if secrets { Secrets::Include } else { Secrets::Omit };
        csv::write(&mut file, &users, secrets).map(|()| file)
    });
    let file = file.await.map_err(ApiError::internal)?.map_err(ApiError::internal)?;
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"users.csv\""),
    ];
    Ok((headers, file))
}

/// Reads JSON values as the cells of a user file, so that both have one set of rules.
fn parse(fields: &Map<String, Value>) -> Answer<User> {
    fn cell(value: &Value) -> Option<String> {
        match value {
            Value::Null => Some(String::new()),
            Value::String(text) => Some(text.clone()),
            Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
            Value::Array(items) => {
                Some(items.iter().map(cell).collect::<Option<Vec<_>>>()?.join("|"))
            }
            Value::Object(_) => None,
        }
    }
    let refuse = "the user was not stored";
    let cells = fields.iter().map(|(key, value)| match cell(value) {
        Some(text) => Ok((key.as_str(), text)),
        None => Err(ApiError::invalid(refuse, [format!("{key}: cannot be an object")])),
    });
    let cells = cells.collect::<Answer<Vec<_>>>()?;
    user_from_fields(cells.iter().map(|(key, text)| (*key, text.as_str())))
        .map_err(|faults| ApiError::invalid(refuse, faults))
}

fn store(node: &mut Node, user: User) -> Answer<UserView> {
    let faults = check_user(&user, node.users(), node.settings());
    if !faults.is_empty() {
        return Err(ApiError::invalid("the user was not stored", faults));
    }
    node.import_user(user.clone());
    Ok(UserView::new(node, &user))
}

/// The user, if they are one that may be changed.
fn stored(node: &Node, number: PisnNumber) -> Answer<&User> {
    if node.users().is_configured(number) {
        let fix = "edit it there, and reload";
        return Err(conflict(format!("user {number} is in the configuration file: {fix}")));
    }
    node.users().get(number).ok_or_else(|| unknown(number))
}

fn conflict(cause: String) -> ApiError {
    ApiError::new(StatusCode::CONFLICT, cause)
}

fn unknown(number: PisnNumber) -> ApiError {
    ApiError::not_found(format!("there is no user {number}"))
}
