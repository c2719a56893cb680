//! `sipinx users remove`: some users by their numbers, or all under a prefix.

use anyhow::{Result, ensure};
use axum::http::Method;
use serde_json::Value;
use sipinx_mappings::PisnNumber;

use crate::admin::Client;
use crate::cli::Target;
use crate::cli::output::{cell, counted, items, print_lines};

#[derive(clap::Args)]
pub struct Args {
    #[arg(value_name = "NUMBER", required_unless_present = "prefix", conflicts_with = "prefix")]
    numbers: Vec<PisnNumber>,
    /// Remove every user whose number begins with these digits
    #[arg(long, value_name = "DIGITS")]
    prefix: Option<PisnNumber>,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { numbers, prefix, target }: Args) -> Result<()> {
    let mut gateway = target.open()?;
    let numbers = match prefix {
        Some(prefix) => stored_under(&mut gateway, prefix)?,
        None => numbers,
    };
    for number in &numbers {
        gateway.call::<()>(Method::DELETE, &format!("/api/v1/users/{number}"), &())?;
        print_lines([format!("User {number} removed.")])?;
    }
    let total = |prefix| format!("{} under {prefix} removed.", counted(numbers.len(), "user"));
    print_lines(prefix.map(total))
}

/// Fails if the configuration file names one of them, so that no part of a block is left behind.
fn stored_under(gateway: &mut Client, prefix: PisnNumber) -> Result<Vec<PisnNumber>> {
    let (mut stored, mut configured, mut after) = (Vec::new(), Vec::new(), String::new());
    loop {
        let page: Value =
            gateway.get(&format!("/api/v1/users?limit=1000&search={prefix}{after}"))?;
        // A search finds names too.
        for user in items(&page["items"]) {
            let number: PisnNumber = cell(&user["number"]).parse()?;
            match (number.starts_with(&prefix), user["source"] == "file") {
                (true, true) => configured.push(number.to_string()),
                (true, false) => stored.push(number),
                (false, _) => {}
            }
        }
        match page["next"].as_str() {
            Some(next) => after = format!("&after={next}"),
            None => break,
        }
    }
    let more = if configured.len() > 10 { " and more" } else { "" };
    configured.truncate(10);
    ensure!(
        configured.is_empty(),
        "no user was removed: the configuration file names {}{more}. Delete each [[user]] under \
         {prefix} there, run `sipinx reload`, and try again",
        configured.join(", ")
    );
    Ok(stored)
}
