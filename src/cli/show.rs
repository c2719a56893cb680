//! `sipinx show`: a list, as a table or as a JSON array.

use anyhow::Result;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::Target;
use super::output::{age, cell, duration, items, print_json, print_lines, table};
use crate::admin::Client;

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
    /// Only numbers that begin with TEXT, and names or phones that contain it
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    search: String,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum List {
    Users,
    Registrations,
    Mailboxes,
    Links,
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
}

pub fn run(args: Args) -> Result<()> {
    print(args.what, args.options)
}

pub fn print(list: List, options: Options) -> Result<()> {
    // The client goes before anything is printed: a pager must not hold a stopped gateway's store.
    let found = list.fetch(&mut options.target.open()?, &options.search)?;
    if options.json {
        return print_json(&found);
    }
    if found.is_empty() {
        let nothing =
            if options.search.is_empty() { list.when_empty() } else { "Nothing matches." };
        return print_lines([nothing]);
    }
    let mut rows = vec![list.header()];
    for item in found {
        rows.extend(list.rows(&serde_json::from_str(item.get())?));
    }
    print_lines(table(rows))
}

impl List {
    fn fetch(self, client: &mut Client, search: &str) -> Result<Vec<Box<RawValue>>> {
        let name = match self {
            Self::Users => "users",
            Self::Registrations => "registrations",
            Self::Mailboxes => "mailboxes",
            Self::Hdb => "hdb",
            Self::Vdb => "vdb",
            Self::Owed => "owed",
            Self::Links if search.is_empty() => return client.get("/api/v1/links"),
            Self::Links => anyhow::bail!("links cannot be searched"),
        };
        let search: String = search.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let first = format!("/api/v1/{name}?limit=1000&search={search}");
        let mut page: Page = client.get(&first)?;
        let mut found = Vec::new();
        loop {
            found.append(&mut page.items);
            let Some(after) = page.next else { return Ok(found) };
            page = client.get(&format!("{first}&after={after}"))?;
        }
    }

    fn when_empty(self) -> &'static str {
        match self {
            Self::Users => "No users. Load some with `sipinx users import FILE`.",
            Self::Registrations => "No phone is registered. `sipinx explain NUMBER` says why not.",
            Self::Mailboxes => "No mailbox has had an indication yet.",
            Self::Hdb => "No user whose home is here is registered anywhere.",
            Self::Vdb => "No user is registered here.",
            Self::Owed => "Nothing is owed.",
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
            Self::Links => "LINK|TRANSPORT|STATE|FOR|PEER|ROUTES|OPEN|QUEUED|LAST ERROR",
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
            Self::Links => vec![vec![
                field("name"),
                field("transport"),
                if item["up"] == true { "up" } else { "down" }.into(),
                age(&item["since"]),
                field("peer"),
                field("routes"),
                format!("{}/{}", field("open"), field("window")),
                field("queued"),
                field("last_error"),
            ]],
        }
    }
}
