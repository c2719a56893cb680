//! Lists, a page at a time: searched, filtered and sorted without holding up signalling.

use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sipinx_mappings::{Node, PisnNumber};

use super::columns::{Columns, Filter, Order};
pub use super::search::Search;
use super::{Answer, ApiError};
use crate::gateway::Control;

const USUAL_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;
/// Each page of a sorted list costs a look at every row, so few large pages are the cheaper way.
const MAX_SORTED_LIMIT: usize = 100_000;
/// How many rows the gateway's thread looks at between two events.
pub const ROWS_PER_TURN: usize = 500;

/// Which page.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    pub after: Option<PisnNumber>,
    limit: Option<usize>,
    #[serde(default)]
    search: String,
    pub filter: Option<String>,
    sort: Option<String>,
    /// In place of `after`, for a sorted list.
    offset: Option<usize>,
}

impl Wanted {
    /// For a list that has no number order.
    pub fn sorted_by_default(self, sort: &str) -> Self {
        Self { sort: self.sort.or_else(|| Some(sort.into())), ..self }
    }

    pub fn limit(&self) -> Answer<usize> {
        let most = if self.sort.is_some() { MAX_SORTED_LIMIT } else { MAX_LIMIT };
        let limit = Some(self.limit.unwrap_or(USUAL_LIMIT));
        let limit = limit.filter(|limit| (1..=most).contains(limit));
        limit.ok_or_else(|| bad_request(format!("limit must be from 1 to {most}")))
    }

    pub fn search(&self) -> Search {
        Search::new(&self.search)
    }

    /// None for number order, which is paged by `after`.
    pub fn order<T: Columns>(&self) -> Answer<Option<Order<T>>> {
        match (&self.sort, self.after, self.offset) {
            (Some(_), Some(_), _) => Err(bad_request("a sorted list takes `offset`, not `after`")),
            (None, _, Some(_)) => Err(bad_request("`offset` needs `sort`")),
            (sort, ..) => sort.as_deref().map(Order::named).transpose().map_err(bad_request),
        }
    }

    /// The page of `rows`, which are in order from the first of `total`.
    pub fn slice<T>(&self, rows: impl Iterator<Item = T>, total: usize) -> Answer<Page<T>> {
        let items = rows.skip(self.offset.unwrap_or_default()).take(self.limit()?).collect();
        Ok(Page { items, next: None, total: Some(total) })
    }
}

#[derive(Serialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `after` of the next page, if there is one.
    pub next: Option<PisnNumber>,
    /// How many rows match. Only a sorted list has looked at them all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<usize>,
}

/// Something that is listed.
pub trait Row: Columns + Send {
    /// Each row's number from the one after `after`, with the row if it matches.
    fn scan(
        node: &Node,
        after: Option<PisnNumber>,
        search: &Search,
    ) -> impl Iterator<Item = (PisnNumber, Option<Self>)>;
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
    let filter = T::filter(wanted.filter.as_deref()).map_err(bad_request)?;
    let scan = Scan { control, search: wanted.search(), filter, after: Some(wanted.after) };
    match wanted.order()? {
        None => by_number(scan, wanted.limit()?).await.map(Json),
        Some(order) => sorted(scan, order, &wanted).await.map(Json),
    }
}

async fn by_number<T: Row>(mut scan: Scan<'_, T>, limit: usize) -> Answer<Page<T>> {
    let mut found = Vec::new();
    // One row beyond the page shows that there is another.
    while found.len() <= limit
        && let Some(rows) = scan.turn(limit + 1 - found.len()).await?
    {
        found.extend(rows);
    }
    let has_more = found.len() > limit;
    found.truncate(limit);
    let next = found.last().filter(|_| has_more).map(|(number, _)| *number);
    Ok(Page { items: found.into_iter().map(|(_, row)| row).collect(), next, total: None })
}

/// Looks at every row, and holds only those that may still come up to the end of the page.
async fn sorted<T: Row>(
    mut scan: Scan<'_, T>,
    order: Order<T>,
    wanted: &Wanted,
) -> Answer<Page<T>> {
    let needed = wanted.limit()?.saturating_add(wanted.offset.unwrap_or_default());
    let (mut first, mut total) = (Vec::new(), 0);
    while let Some(rows) = scan.turn(ROWS_PER_TURN).await? {
        total += rows.len();
        first.extend(rows.into_iter().map(|(number, row)| (order.rank(number, &row), row)));
        if first.len() / 2 > needed {
            first.select_nth_unstable_by(needed, |a, b| a.0.cmp(&b.0));
            first.truncate(needed);
        }
    }
    first.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    wanted.slice(first.into_iter().map(|(_, row)| row), total)
}

/// A walk through a list, in number order.
struct Scan<'a, T> {
    control: &'a Control,
    search: Search,
    filter: Filter<T>,
    /// None once the list has ended.
    after: Option<Option<PisnNumber>>,
}

impl<T: Row> Scan<'_, T> {
    /// The matches among the next rows.
    async fn turn(&mut self, most: usize) -> Answer<Option<Vec<(PisnNumber, T)>>> {
        let Some(after) = self.after else { return Ok(None) };
        let (search, filter) = (self.search.clone(), self.filter);
        let turn = self.control.read(move |view| {
            let mut last = None;
            let rows = T::scan(view.node, after, &search).take(ROWS_PER_TURN);
            let rows = rows.inspect(|(number, _)| last = Some(*number));
            let rows = rows.filter_map(|(number, row)| Some((number, row.filter(filter)?)));
            (rows.take(most).collect(), last)
        });
        let (rows, last) = turn.await?;
        self.after = last.map(Some);
        Ok(Some(rows))
    }
}

pub fn bad_request(cause: impl ToString) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, cause)
}
