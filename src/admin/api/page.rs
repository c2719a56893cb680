//! Lists, a page at a time and in number order, with a search that never holds up signalling.

use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sipinx_mappings::{Node, PisnNumber};

use super::{Answer, ApiError};
use crate::gateway::Control;

const USUAL_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
/// How many rows the gateway's thread looks at between two events.
pub const ROWS_PER_TURN: usize = 500;

/// Which page.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    after: Option<PisnNumber>,
    limit: Option<usize>,
    #[serde(default)]
    search: String,
}

#[derive(Serialize)]
pub struct Page<T> {
    items: Vec<T>,
    /// The `after` of the next page, if there is one.
    next: Option<PisnNumber>,
}

/// Something that is listed.
pub trait Row: Send + Sized + 'static {
    /// Each row's number from the one after `after`, with the row if it matches.
    fn scan(
        node: &Node,
        after: Option<PisnNumber>,
        search: &Search,
    ) -> impl Iterator<Item = (PisnNumber, Option<Self>)>;
}

/// The first digits of a number, or any part of a text in any case. Empty, it matches all.
#[derive(Clone)]
pub struct Search(String);

impl Search {
    pub fn number(&self, number: PisnNumber) -> bool {
        number.as_str().starts_with(&self.0)
    }

    pub fn text(&self, text: Option<&str>) -> bool {
        text.is_some_and(|text| text.to_lowercase().contains(&self.0))
    }
}

/// A row with its user's name.
#[derive(Serialize)]
pub struct Named<T> {
    #[serde(flatten)]
    pub row: T,
    pub name: Option<String>,
}

pub fn name_of(node: &Node, number: PisnNumber) -> Option<&str> {
    node.users().get(number)?.name.as_deref()
}

pub async fn read<T: Row>(control: &Control, wanted: Wanted) -> Answer<Json<Page<T>>> {
    let limit = wanted.limit.unwrap_or(USUAL_LIMIT);
    if !(1..=MAX_LIMIT).contains(&limit) {
        let cause = format!("limit must be from 1 to {MAX_LIMIT}");
        return Err(ApiError::new(StatusCode::BAD_REQUEST, cause));
    }
    let search = Search(wanted.search.trim().to_lowercase());
    let (mut found, mut after) = (Vec::new(), wanted.after);
    // One row beyond the page shows that there is another.
    while found.len() <= limit {
        let (search, lacking) = (search.clone(), limit + 1 - found.len());
        let (rows, last) =
            control.read(move |view| turn(view.node, after, &search, lacking)).await?;
        found.extend(rows);
        after = last;
        if last.is_none() {
            break;
        }
    }
    let has_more = found.len() > limit;
    found.truncate(limit);
    let next = found.last().filter(|_| has_more).map(|(number, _)| *number);
    Ok(Json(Page { items: found.into_iter().map(|(_, row)| row).collect(), next }))
}

/// The matches among the next rows, and the last number looked at.
fn turn<T: Row>(
    node: &Node,
    after: Option<PisnNumber>,
    search: &Search,
    most: usize,
) -> (Vec<(PisnNumber, T)>, Option<PisnNumber>) {
    let mut last = None;
    let rows = T::scan(node, after, search).take(ROWS_PER_TURN);
    let rows = rows.inspect(|(number, _)| last = Some(*number));
    let rows = rows.filter_map(|(number, row)| Some((number, row?))).take(most).collect();
    (rows, last)
}
