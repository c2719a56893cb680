//! The calls in progress, and those that have lately ended.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Query, State};
use sipinx_mappings::PisnNumber;
use sipinx_mappings::calls::{CallId, CallView};

use super::columns::{Column, Columns, Filter, count, text};
use super::page::{Page, ROWS_PER_TURN, Search, Wanted, bad_request};
use super::{Answer, Gateway};
use crate::call_log::{Call, Reading};
use crate::gateway::{Control, Unavailable};

impl Columns for Arc<Call> {
    const FILTERS: &[(&str, Filter<Self>)] = &[
        ("in-progress", |call| call.end.is_none()),
        ("ended", |call| call.end.is_some()),
        ("failed", |call| call.has_failed()),
        ("emergency", |call| call.view.is_emergency),
        ("all", |_| true),
    ];
    const SORTS: &[(&str, Column<Self>)] = &[
        ("started", |call| count(call.view.id.0)),
        ("name", |call| text(call.view.caller.name.as_deref())),
        ("seconds", |call| count(call.length()?.as_secs())),
        ("cause", |call| count(call.end.as_ref()?.cause)),
    ];
}

pub async fn list(
    State(control): Gateway,
    Query(wanted): Query<Wanted>,
) -> Answer<Json<Page<Arc<Call>>>> {
    let wanted = wanted.sorted_by_default("-started");
    let name = wanted.filter.as_deref().filter(|name| !name.is_empty()).unwrap_or("in-progress");
    let filter = Arc::<Call>::filter(Some(name)).map_err(bad_request)?;
    let (order, search) = (wanted.order::<Arc<Call>>()?, wanted.search());
    // A node that does not serve still knows what became of its calls.
    let current = match name {
        "ended" | "failed" => Vec::new(),
        _ if control.calls().is_idle() => Vec::new(),
        _ => in_progress(&control, None).await?,
    };
    let mut calls = merged(control.calls().ended(), current);
    calls.retain(|call| filter(call) && matches(&search, call));
    let node = control.config().node.number;
    calls.sort_by_cached_key(|call| {
        order.as_ref().map(|order| order.rank(call.number().parse().unwrap_or(node), call))
    });
    let total = calls.len();
    wanted.slice(calls.into_iter(), total).map(Json)
}

/// The calls that a number has had any part in, the newest first.
pub async fn of(control: &Control, number: PisnNumber) -> Vec<Arc<Call>> {
    let current = in_progress(control, Some(number)).await.unwrap_or_default();
    let mut calls = control.calls().ended();
    calls.retain(|call| call.view.involves(number));
    merged(calls, current)
}

/// The newest first. A call that ended between the two readings counts as ended.
fn merged(mut ended: Vec<Arc<Call>>, current: Vec<Arc<Call>>) -> Vec<Arc<Call>> {
    ended.extend(current);
    ended.sort_by_key(|call| Reverse(call.view.id));
    ended.dedup_by_key(|call| call.view.id);
    ended
}

async fn in_progress(
    control: &Control,
    number: Option<PisnNumber>,
) -> Result<Vec<Arc<Call>>, Unavailable> {
    let (mut calls, mut after) = (Vec::new(), CallId(0));
    loop {
        let turn = control.with_calls(move |node, now| {
            let views = node.calls_after(after, number).take(ROWS_PER_TURN);
            (views.collect::<Vec<_>>(), Reading::at(now))
        });
        let (views, reading) = turn.await?;
        let next = views.get(ROWS_PER_TURN - 1).map(|view| view.id);
        calls.extend(views.into_iter().map(|view| Arc::new(Call::in_progress(view, reading))));
        let Some(next) = next else { return Ok(calls) };
        after = next;
    }
}

fn matches(search: &Search, call: &Call) -> bool {
    let CallView { caller, connected, from, to, .. } = &call.view;
    let names = connected.iter().chain([caller]).map(|party| party.name.as_deref());
    let links = to.iter().chain([from]).map(|peer| Some(peer.kind_and_name()));
    let links = links.map(|peer| peer.filter(|(kind, _)| *kind == "link")?.1);
    let reason = call.end.as_ref().map(|end| end.reason.as_str());
    call.view.numbers().any(|number| search.digits(number))
        || names.chain(links).chain([reason]).any(|text| search.text(text))
}
