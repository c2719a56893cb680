//! `sipinx show`: a list, as a table or as a JSON array.

use anyhow::Result;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::output::{age, cell, counted, duration, items, print_json, print_lines, table};
use super::{Target, calls};
use crate::admin::Client;
use crate::faults::Cause;

#[derive(clap::Args)]
pub struct Args {
    what: List,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    /// Print a JSON array of objects
    #[arg(long)]
    json: bool,
    /// Only numbers that begin with TEXT, and names or phones that contain its words
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    search: String,
    /// Only some rows, such as `unregistered` users, `lit` mailboxes or the faults of one cause
    #[arg(long, value_name = "NAME")]
    filter: Option<String>,
    /// The column to sort by, such as `name`. Put a `-` before it to descend
    #[arg(long, value_name = "COLUMN", allow_hyphen_values = true)]
    sort: Option<String>,
}

impl Options {
    /// The parameters that were given, each after its `&`.
    fn query(&self) -> String {
        let search = Some(&self.search).filter(|search| !search.is_empty());
        // A table's headings are in capitals.
        let sort = self.sort.as_ref().map(|column| column.to_lowercase());
        let given = [("search", search), ("filter", self.filter.as_ref()), ("sort", sort.as_ref())];
        let parameter = |(key, value): (&str, Option<&String>)| {
            let value: String = value?.bytes().map(|byte| format!("%{byte:02X}")).collect();
            Some(format!("&{key}={value}"))
        };
        given.into_iter().filter_map(parameter).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum List {
    Users,
    Registrations,
    Mailboxes,
    Links,
    /// The calls in progress. `--filter ended`, `failed` or `all` shows recent ones
    Calls,
    /// Who is without service now, by cause
    Faults,
    /// The home database: where our own users are
    Hdb,
    /// The visitor database: who is registered here
    Vdb,
    /// Operations that other exchanges have yet to get
    Owed,
}

#[derive(Deserialize)]
struct Page {
    items: Vec<Box<RawValue>>,
    next: Option<String>,
    /// Given for a sorted list, which is paged by offset.
    total: Option<usize>,
}

pub fn run(args: Args) -> Result<()> {
    print(args.what, args.options)
}

pub fn print(list: List, options: Options) -> Result<()> {
    // The client goes before anything is printed: a pager must not hold a stopped gateway's store.
    let mut client = options.target.open()?;
    let (found, is_running) = (list.fetch(&mut client, &options.query())?, client.is_running());
    drop(client);
    if options.json {
        return print_json(&found);
    }
    if found.is_empty() {
        let nothing = if list == List::Calls && !is_running {
            "The gateway is stopped. Its earlier calls are only in `calls.records`, or in the log."
        } else if options.search.is_empty() && options.filter.is_none() {
            list.when_empty()
        } else {
            "Nothing matches."
        };
        return print_lines([nothing]);
    }
    let found = found.iter().map(|item| serde_json::from_str(item.get()));
    let found = found.collect::<Result<Vec<Value>, _>>()?;
    if list == List::Faults && options.sort.is_none() {
        return print_lines(by_cause(&found));
    }
    let rows = found.iter().flat_map(|item| list.rows(item));
    print_lines(table(std::iter::once(list.header()).chain(rows)))
}

/// A heading for each cause, over its numbers.
fn by_cause(faults: &[Value]) -> Vec<String> {
    let mut lines = Vec::new();
    for cause in Cause::ALL {
        let group: Vec<_> = faults.iter().filter(|fault| fault["cause"] == cause.id()).collect();
        if !group.is_empty() {
            let numbers = counted(group.len(), "number");
            lines.push(format!("{} ({}): {numbers}", cause.title(), cause.id()));
            let row =
                |fault: &&Value| ["number", "name", "text"].map(|key| cell(&fault[key])).into();
            lines.extend(table(group.iter().map(row)).iter().map(|line| format!("  {line}")));
            lines.push(String::new());
        }
    }
    lines.push("`sipinx explain NUMBER` tells the whole story of each.".into());
    lines
}

impl List {
    fn fetch(self, client: &mut Client, query: &str) -> Result<Vec<Box<RawValue>>> {
        let name = match self {
            Self::Users => "users",
            Self::Registrations => "registrations",
            Self::Mailboxes => "mailboxes",
            Self::Calls => "calls",
            Self::Faults => "faults",
            Self::Hdb => "hdb",
            Self::Vdb => "vdb",
            Self::Owed => "owed",
            Self::Links if query.is_empty() => return client.get("/api/v1/links"),
            Self::Links => anyhow::bail!("links cannot be searched, filtered or sorted"),
        };
        let limit = if self == Self::Calls || query.contains("&sort=") { 100_000 } else { 1000 };
        let first = format!("/api/v1/{name}?limit={limit}{query}");
        let mut page: Page = client.get(&first)?;
        let mut found = Vec::new();
        loop {
            let is_empty = page.items.is_empty();
            found.append(&mut page.items);
            let place = match (page.next, page.total) {
                (Some(after), _) => format!("after={after}"),
                (None, Some(total)) if found.len() < total && !is_empty => {
                    format!("offset={}", found.len())
                }
                (None, _) => return Ok(found),
            };
            page = client.get(&format!("{first}&{place}"))?;
        }
    }

    fn when_empty(self) -> &'static str {
        match self {
            Self::Users => "No users. Load some with `sipinx users import FILE`.",
            Self::Registrations => "No phone is registered. `sipinx explain NUMBER` says why not.",
            Self::Mailboxes => "No mailbox has had an indication yet.",
            Self::Hdb => "No user whose home is here is registered anywhere.",
            Self::Vdb => "No user is registered here.",
            Self::Calls => "No call is in progress. `--filter ended` lists those that have ended.",
            Self::Owed => "Nothing is owed.",
            Self::Faults => "No number is known to have a fault.",
            Self::Links => "No links. Add a [[link]] to the configuration.",
        }
    }

    pub fn header(self) -> Vec<String> {
        let header = match self {
            Self::Users => "NUMBER|MOBILITY|OPTION|SOURCE|REGISTERED|NAME",
            Self::Registrations => "NUMBER|HOSTING|EXPIRES|FROM|CONTACT|USER AGENT",
            Self::Mailboxes => "NUMBER|LAMP|NEW|OLD|DELIVERY|CAUSE",
            Self::Hdb | Self::Vdb => "NUMBER|ADDRESS|MOBILITY|OPTION|SERVICE|FOR|LEFT",
            Self::Owed => "NUMBER|OPERATION|TO|ABOUT|STATE|FOR",
            Self::Calls => calls::HEADER,
            Self::Faults => "NUMBER|CAUSE|NAME|DETAIL",
            Self::Links => "LINK|TRANSPORT|STATE|FOR|PEER|ROUTES|OPEN|QUEUED|CALLS|LAST ERROR",
        };
        header.split('|').map(String::from).collect()
    }

    pub fn rows(self, item: &Value) -> Vec<Vec<String>> {
        let field = |key: &str| cell(&item[key]);
        // A row for each part of the item.
        let parts = |list: &str, cells: &[&str], durations: &[&str]| {
            let row = |part: &Value| {
                let cells = cells.iter().map(|key| cell(&part[key]));
                let durations = durations.iter().map(|key| duration(&part[key]));
                [field("number")].into_iter().chain(cells).chain(durations).collect()
            };
            items(&item[list]).iter().map(row).collect()
        };
        match self {
            Self::Users => {
                vec![
                    ["number", "mobility", "option", "source", "registered", "name"]
                        .map(field)
                        .into(),
                ]
            }
            Self::Registrations => {
                let row = |phone: &Value| {
                    vec![
                        field("number"),
                        field("hosting_address"),
                        duration(&phone["expires_in"]),
                        format!("{} {}", cell(&phone["transport"]), cell(&phone["source"])),
                        cell(&phone["contact"]),
                        cell(&phone["user_agent"]),
                    ]
                };
                items(&item["bindings"]).iter().map(row).collect()
            }
            Self::Mailboxes => {
                let lamp = if item["waiting"] == true { "on" } else { "off" }.into();
                let rest = ["new", "old", "delivery", "cause"].map(field);
                vec![[field("number"), lamp].into_iter().chain(rest).collect()]
            }
            Self::Hdb | Self::Vdb => parts(
                if self == Self::Hdb { "sessions" } else { "visits" },
                &["address", "mobility", "option", "basic_service"],
                &["age_seconds", "seconds_left"],
            ),
            Self::Owed => parts("owed", &["operation", "to", "address", "state"], &["age_seconds"]),
            Self::Calls => vec![calls::row(item).into()],
            Self::Faults => vec![["number", "cause", "name", "text"].map(field).into()],
            Self::Links => vec![vec![
                field("name"),
                field("transport"),
                if item["up"] == true { "up" } else { "down" }.into(),
                age(&item["since"]),
                field("peer"),
                field("routes"),
                format!("{}/{}", field("open"), field("window")),
                field("queued"),
                field("calls"),
                field("last_error"),
            ]],
        }
    }
}
