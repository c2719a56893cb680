//! `sipinx lamp`: set, clear and resend lamps, and put requests to a message centre.

use anyhow::{Result, bail};
use axum::http::Method;
use serde::Serialize;
use serde_json::{Value, json};
use sipinx_mappings::PisnNumber;

use super::output::{cell, items, print_json, print_lines};
use super::{Target, explain};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Light a lamp, until it is cleared here
    Set {
        number: PisnNumber,
        /// How many new messages to show
        #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
        count: Option<u32>,
    },
    /// Put a lamp out, until a message centre next reports
    Clear { number: PisnNumber },
    /// Send a lamp's state again, and ask the message centre for it
    Resend {
        #[arg(required_unless_present = "all", conflicts_with = "all")]
        number: Option<PisnNumber>,
        /// Every mailbox, at the configured pace
        #[arg(long)]
        all: bool,
    },
    /// Put a request to a user's message centre, and wait for its answer
    Ask(Ask),
}

#[derive(clap::Args, Serialize)]
struct Ask {
    #[serde(skip)]
    number: PisnNumber,
    /// `update` is mCMUpdateReq, `interrogate` mCMInterrogate, and the others mCMService
    #[arg(default_value = "update", value_parser = ["update", "activate", "deactivate", "reset", "interrogate"])]
    action: String,
    /// The centre's number [default: node.message_centre]
    #[arg(long, value_name = "NUMBER")]
    centre: Option<PisnNumber>,
    /// Which of the user's mailboxes; it is sent with their mailbox_password
    #[arg(long, value_name = "NAME")]
    mailbox: Option<String>,
    /// The message type, such as email [default: speech]
    #[arg(long)]
    r#type: Option<String>,
    /// To activate: how new messages are to be reported
    #[arg(long, value_name = "MODE", value_parser = ["compressed", "complete"])]
    new: Option<String>,
    /// To activate: how retrieved messages are to be reported
    #[arg(long, value_name = "MODE", value_parser = ["compressed", "complete"])]
    retrieved: Option<String>,
    /// Print the mailbox as JSON
    #[arg(long)]
    #[serde(skip)]
    json: bool,
}

pub fn run(Args { command, target }: Args) -> Result<()> {
    let set = |number: PisnNumber, lamp: Value, state: &str| {
        let mut client = target.open()?;
        client.call::<()>(Method::PUT, &format!("/api/v1/mailboxes/{number}/lamp"), &lamp)?;
        let when = if client.is_running() { "" } else { " It is sent when the gateway starts." };
        print_lines([format!("The lamp of {number} is {state}.{when}")])
    };
    let resend = |path: &str, done: String| {
        target.running()?.call::<()>(Method::POST, path, &())?;
        print_lines([done])
    };
    match command {
        Command::Set { number, count } => set(number, json!({"waiting": true, "new": count}), "on"),
        Command::Clear { number } => set(number, json!({"waiting": false}), "off"),
        Command::Resend { number: Some(number), .. } => resend(
            &format!("/api/v1/mailboxes/{number}/resend"),
            format!("The lamp of {number} is being sent again."),
        ),
        Command::Resend { number: None, .. } => {
            resend("/api/v1/mailboxes/resend", "Every lamp is being sent again.".into())
        }
        Command::Ask(request) => ask(&target, &request),
    }
}

fn ask(target: &Target, request: &Ask) -> Result<()> {
    let path = format!("/api/v1/mailboxes/{}/requests", request.number);
    let mailbox: Value = target.running()?.call(Method::POST, &path, request)?;
    let outcome = &mailbox["last_request"];
    let operation = cell(&outcome["operation"]);
    if request.json {
        print_json(&mailbox)?;
    }
    if let Some(cause) = outcome["failure"].as_str() {
        bail!("{operation} failed: {cause}");
    }
    let service = |service: &Value| {
        let [kind, new, old] =
            ["message_type", "mode_new", "mode_retrieved"].map(|key| cell(&service[key]));
        format!("{kind}: new {new}, retrieved {old}")
    };
    let mut lines =
        vec![format!("{operation} succeeded. The lamp is {}.", explain::lamp(&mailbox))];
    lines.extend(items(&outcome["services"]).iter().map(service));
    if request.json { Ok(()) } else { print_lines(lines) }
}
