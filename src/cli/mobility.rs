//! `sipinx deregister` and `sipinx mobility`: an operator's hand in where users are registered.

use anyhow::{Result, bail};
use axum::http::Method;
use serde::Serialize;
use serde_json::Value;
use sipinx_mappings::PisnNumber;

use super::output::{cell, duration, items, print_json, print_lines, table};
use super::{Target, or_standard_input};

#[derive(clap::Args)]
pub struct DeregisterArgs {
    number: PisnNumber,
    #[command(flatten)]
    target: Target,
}

pub fn deregister(DeregisterArgs { number, target }: DeregisterArgs) -> Result<()> {
    target.open()?.call::<()>(Method::DELETE, &format!("/api/v1/registrations/{number}"), &())?;
    print_lines([format!("{number} is de-registered. Its phones may register again.")])
}

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand, Serialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Command {
    /// Ask a user's home where they are registered (pumInterrog)
    Interrogate(Request),
    /// Register a user at a hosting address on any exchange (pumRegistr)
    Register(Request),
    /// End a user's sessions, wherever they are (pumDe-reg, locDelete or locDeReg)
    Deregister(Request),
    /// Find the number that has an alternative identifier (pisnEnquiry)
    Identify(Request),
    /// Ask a wireless user's home for their restrictions (getRRCInf)
    Restrictions(Request),
    /// Check a user's registrations with the other exchange, and repair what differs
    Check(Request),
    /// Begin to do `check` for every registration
    Audit,
    /// End the lock-out that wrong PINs have caused
    Unlock { number: PisnNumber },
}

#[derive(clap::Args, Serialize)]
struct Request {
    #[arg(required_unless_present = "alternative_id", conflicts_with = "alternative_id")]
    number: Option<PisnNumber>,
    /// Name the user by this, in place of a number
    #[arg(long, value_name = "ID")]
    alternative_id: Option<String>,
    /// Where to register; otherwise, the one session that is meant
    #[arg(long = "at", value_name = "HOSTING_ADDRESS")]
    hosting_address: Option<PisnNumber>,
    /// Which calls the session is for
    #[arg(long, value_parser = ["in-call", "out-call", "all-call"])]
    option: Option<String>,
    /// Such as speech [default: all-services]
    #[arg(long, value_name = "SERVICE")]
    #[serde(skip_serializing_if = "Option::is_none")]
    basic_service: Option<String>,
    /// To register: limit the session's time
    #[arg(long)]
    seconds: Option<u32>,
    /// To register: limit the session's outgoing calls
    #[arg(long)]
    calls: Option<u32>,
    /// Who acts for the user [default: this exchange]
    #[arg(long, value_name = "NUMBER")]
    activating_user: Option<PisnNumber>,
    /// The PIN, or `-` to read it from standard input [default: the configured one]
    #[arg(long, value_parser = or_standard_input)]
    pin: Option<String>,
    /// To interrogate: also fetch what is left of each session
    #[arg(long)]
    complete: bool,
    /// Print the reply as JSON
    #[arg(long)]
    #[serde(skip)]
    json: bool,
}

pub fn run(Args { command, target }: Args) -> Result<()> {
    let request = match &command {
        Command::Audit => {
            target.running()?.call::<()>(Method::POST, "/api/v1/mobility/audit", &())?;
            return print_lines(["Every registration is being checked. Repairs show in the log."]);
        }
        Command::Unlock { number } => {
            let path = format!("/api/v1/users/{number}/unlock");
            target.open()?.call::<()>(Method::POST, &path, &())?;
            return print_lines([format!("{number} is unlocked.")]);
        }
        Command::Interrogate(request)
        | Command::Register(request)
        | Command::Deregister(request)
        | Command::Identify(request)
        | Command::Restrictions(request)
        | Command::Check(request) => request,
    };
    let reply: Value =
        target.running()?.call(Method::POST, "/api/v1/mobility/requests", &command)?;
    if request.json {
        print_json(&reply)?;
    }
    match reply["error"].as_str() {
        Some(error) => bail!("{error}"),
        None if request.json => Ok(()),
        None => print_lines(describe(&reply)),
    }
}

fn describe(reply: &Value) -> Vec<String> {
    let mut rows = vec![vec!["Result".into(), "accepted".into()]];
    for (name, key) in [
        ("Number", "number"),
        ("Alternative identifier", "alternative_id"),
        ("Restriction class", "restriction_class"),
    ] {
        rows.extend((!reply[key].is_null()).then(|| vec![name.into(), cell(&reply[key])]));
    }
    for session in items(&reply["sessions"]) {
        let told = |key, text: fn(&Value) -> String| {
            Some(&session[key]).filter(|value| !value.is_null()).map(text)
        };
        let parts = [
            told("hosting_address", |address| format!("at {}", cell(address))),
            told("option", cell),
            told("basic_service", cell),
            told("seconds_left", |seconds| format!("{} left", duration(seconds))),
            told("calls_left", |calls| format!("{calls} calls left")),
        ];
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        rows.extend((!parts.is_empty()).then(|| vec!["Session".into(), parts.join(", ")]));
    }
    rows.extend(items(&reply["findings"]).iter().map(|it| vec!["Finding".into(), cell(it)]));
    table(rows)
}
