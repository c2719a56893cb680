//! `sipinx explain`: one number's story, with what it amounts to first.

use anyhow::Result;
use serde_json::Value;
use sipinx_mappings::PisnNumber;

use super::Target;
use super::output::{age, cell, duration, items, print_json, print_lines, table, time};
use crate::trace::{Direction, Step, ladder};

/// `--json` and `sipinx trace` have the rest.
const MOST_RUNGS: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// A user here, or any number in the PISN
    number: PisnNumber,
    #[command(flatten)]
    target: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let mut client = args.target.open()?;
    let story: Value = client.get(&format!("/api/v1/numbers/{}", args.number))?;
    let stopped = (!client.is_running()).then_some("The gateway is stopped: this is its store.");
    drop(client);
    if args.json {
        return print_json(&story);
    }
    let name = story["user"]["name"].as_str().unwrap_or_default();
    let mut lines = vec![format!("{} {name}", args.number).trim_end().to_owned()];
    lines.extend(stopped.map(String::from));
    lines.push(String::new());
    let finding =
        |it: &Value| vec![cell(&it["level"]).replace("fault", "FAULT"), cell(&it["text"])];
    lines.extend(table(items(&story["findings"]).iter().map(finding)));
    lines.push(String::new());
    let without_failures = match stopped {
        Some(_) => "unknown: only a running gateway remembers them",
        None => "none on record since the gateway started",
    };
    lines.extend(table(facts(&story, without_failures)));
    let signalling = items(&story["signalling"]);
    if !signalling.is_empty() {
        let latest = signalling.iter().skip(signalling.len().saturating_sub(MOST_RUNGS));
        let rungs: String = latest.filter_map(step).map(|step| ladder::rung(&step)).collect();
        lines.extend(format!("\n{}{rungs}", ladder::heading()).lines().map(String::from));
    }
    print_lines(lines)
}

fn facts(story: &Value, without_failures: &str) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let mut topic = |name: &str, mut lines: Vec<String>| {
        lines.extend(lines.is_empty().then(|| "none".into()));
        let names = std::iter::once(name).chain(std::iter::repeat(""));
        rows.extend(names.zip(lines).map(|(name, line)| vec![name.into(), line]));
    };
    let each = |list: &Value, line: fn(&Value) -> String| items(list).iter().map(line).collect();
    let (mobility, mailbox) = (&story["mobility"], &story["mailbox"]);
    topic("User", story["user"].is_object().then(|| user(&story["user"])).into_iter().collect());
    if mobility["home_here"] == true {
        topic("Home", vec!["here".into()]);
        topic("Sessions", each(&mobility["sessions"], session));
    } else {
        topic("Home", each(&story["route"], route));
    }
    topic("Visits", each(&mobility["visits"], session));
    let bindings = items(&story["registrations"]).iter().flat_map(|it| items(&it["bindings"]));
    topic("Bindings", bindings.map(binding).collect());
    topic("Subscriptions", each(&story["subscriptions"], subscription));
    let states = items(&mailbox["holdings"]).iter().map(centre_state);
    topic("Lamp", std::iter::once(lamp(mailbox)).chain(states).collect());
    topic("Owed", each(&mobility["owed"], owed));
    topic("Calls", each(&story["calls"], super::calls::line));
    let mut failures: Vec<_> = each(&story["failures"], failure);
    failures.extend(failures.is_empty().then(|| without_failures.into()));
    topic("Failures", failures);
    rows
}

fn fields<const N: usize>(of: &Value, keys: [&str; N]) -> [String; N] {
    keys.map(|key| cell(&of[key]))
}

fn user(user: &Value) -> String {
    let [mobility, option, source] = fields(user, ["mobility", "option", "source"]);
    format!("{mobility}, {option}, from the {source}; secrets: {}", cell(&user["secrets"]))
}

fn route(link: &Value) -> String {
    let name = cell(&link["name"]);
    match (link["up"] == true, link["last_error"].as_str()) {
        (true, _) => format!("behind link {name}, which is up"),
        (false, None) => format!("behind link {name}, which is down"),
        (false, Some(error)) => format!("behind link {name}, which is down: {error}"),
    }
}

fn session(session: &Value) -> String {
    let [address, option, service] = fields(session, ["address", "option", "basic_service"]);
    let mut line =
        format!("at {address}, {option}, {service}, for {}", duration(&session["age_seconds"]));
    if !session["seconds_left"].is_null() {
        line += &format!(", {} left", duration(&session["seconds_left"]));
    }
    if !session["calls_left"].is_null() {
        line += &format!(", {} calls left", session["calls_left"]);
    }
    line
}

fn binding(phone: &Value) -> String {
    let [contact, transport, source] = fields(phone, ["contact", "transport", "source"]);
    let agent = phone["user_agent"].as_str().map(|it| format!(" ({it})")).unwrap_or_default();
    let left = duration(&phone["expires_in"]);
    format!("{contact} from {transport} {source}, {left} left{agent}")
}

fn subscription(subscription: &Value) -> String {
    let [event, watching, contact] = fields(subscription, ["event", "watching", "contact"]);
    let state = if subscription["up_to_date"] == true { "up to date" } else { "NOTIFY owed" };
    let left = duration(&subscription["expires_in"]);
    format!("{event} of {watching} by {contact}, {left} left, {state}")
}

pub fn lamp(mailbox: &Value) -> String {
    if mailbox.is_null() {
        return "off: nothing is known".into();
    }
    let [new, old, delivery] = fields(mailbox, ["new", "old", "delivery"]);
    let lit = if mailbox["waiting"] == true { "on" } else { "off" };
    format!("{lit}: {new} new, {old} old; delivery: {delivery}")
}

fn centre_state(held: &Value) -> String {
    let [kind, source, old] = fields(held, ["type", "source", "old"]);
    let centre = held["centre"].as_str().map(|it| format!(" {it}")).unwrap_or_default();
    let new = held["new"].as_u64().map_or("some".into(), |count| count.to_string());
    let name = held["mailbox"].as_str().map(|it| format!(" in {it}")).unwrap_or_default();
    let heard = duration(&held["age_seconds"]);
    format!("{kind}{name}: {new} new, {old} old, from {source}{centre}, {heard} ago")
}

fn owed(owed: &Value) -> String {
    let [operation, to, address, state] = fields(owed, ["operation", "to", "address", "state"]);
    format!("{operation} to {to} about {address}, for {}: {state}", duration(&owed["age_seconds"]))
}

fn failure(failure: &Value) -> String {
    let times = failure["times"].as_u64().filter(|times| *times > 1);
    let times = times.map(|times| format!(" ({times} times)")).unwrap_or_default();
    let since = if failure["resolved"] == true { "; it has succeeded since" } else { "" };
    format!("{} ago: {}{times}{since}", age(&failure["at"]), cell(&failure["cause"]))
}

fn step(step: &Value) -> Option<Step> {
    Some(Step {
        at: time(&step["at"])?,
        protocol: if step["protocol"] == "sip" { "sip" } else { "qsig" },
        direction: if step["direction"] == "sent" { Direction::Sent } else { Direction::Received },
        peer: cell(&step["peer"]),
        summary: cell(&step["summary"]),
        cause: step["cause"].as_str().map(|_| cell(&step["cause"])),
        detail: String::new(),
    })
}
