//! `sipinx status`: the gateway on one screen.

use anyhow::{Result, bail};
use chrono::Utc;
use serde_json::Value;

use super::Target;
use super::output::{age, cell, counted, duration, items, print_json, print_lines, table, time};
use super::show::List;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let status: Value = args.target.running()?.get("/api/v1/status")?;
    if args.json { print_json(&status) } else { print_lines(describe(&status)) }?;
    if status["serving"] != true {
        bail!("not serving: {}", cell(&status["cause"]));
    }
    Ok(())
}

fn describe(status: &Value) -> Vec<String> {
    let field = |key| cell(&status[key]);
    let state = if status["serving"] == true { "serving" } else { "NOT SERVING" };
    let (node, domain, version) = (field("node"), field("domain"), field("version"));
    let up = age(&status["started"]);
    let mut lines = vec![format!("Node {node} ({domain}): {state}. sipinx {version}, up {up}.")];
    let alert = |it: &Value| format!("ALERT for {}: {}.", age(&it["since"]), cell(&it["message"]));
    lines.extend(items(&status["alerts"]).iter().map(alert));
    if let Some(deadline) = time(&status["calls"]["stop_by"]) {
        let left = duration(&(deadline - Utc::now()).num_seconds().max(0).into());
        lines.push(format!("STOPPING: new calls are refused, and the rest have {left} to end."));
    }
    lines.push(String::new());
    lines.extend(table(figures(status).into_iter().map(|(name, text)| vec![name.into(), text])));
    let links = items(&status["links"]);
    if !links.is_empty() {
        lines.push(String::new());
        let rows = links.iter().flat_map(|link| List::Links.rows(link));
        lines.extend(table(std::iter::once(List::Links.header()).chain(rows)));
    }
    lines
}

/// The count, and the first few causes.
fn faults(summary: &Value) -> String {
    const MOST_CAUSES: usize = 3;
    let numbers = match summary["numbers"].as_u64().and_then(|count| count.try_into().ok()) {
        None => return "still being counted".into(),
        Some(0) => return "0".into(),
        Some(count) => counted(count, "number"),
    };
    let groups = items(&summary["causes"]);
    let group = |group: &Value| format!("{} {}", group["count"], cell(&group["cause"]));
    let mut causes: Vec<_> = groups.iter().take(MOST_CAUSES).map(group).collect();
    causes.extend((groups.len() > MOST_CAUSES).then(|| "and more".into()));
    format!("{numbers} affected: {}. See `sipinx show faults`.", causes.join(", "))
}

fn figures(status: &Value) -> Vec<(&'static str, String)> {
    let mut figures = Vec::new();
    if status["counts"].is_object() {
        let counts = |parts: &[(&str, &str)]| {
            let part = |(key, what): &(&str, &str)| format!("{} {what}", status["counts"][key]);
            parts.iter().map(part).collect::<Vec<_>>().join(", ")
        };
        let (lent, size) = (&status["counts"]["pool_lent"], &status["counts"]["pool_size"]);
        let phones =
            [("users", "known"), ("registrations", "registered"), ("subscriptions", "subscribed")];
        let lamps =
            [("lamps_lit", "lit"), ("lamps_pending", "pending"), ("lamps_refused", "refused")];
        let mobility = [
            ("hdb_users", "in the HDB"),
            ("vdb_users", "in the VDB"),
            ("registering", "registering"),
            ("owed_users", "with work owed"),
        ];
        figures.push(("Faults", faults(&status["faults"])));
        figures.push(("Users", counts(&phones)));
        figures.push(("Lamps", counts(&lamps)));
        figures.push(("Mobility", counts(&mobility)));
        figures.push(("Pool", format!("{lent} of {size} hosting addresses lent")));
    }
    let [now, ended, failed] = ["in_progress", "ended", "failed"].map(|key| &status["calls"][key]);
    figures.push(("Calls", format!("{now} in progress, {ended} ended, of which {failed} failed")));
    for (side, key) in [("SIP", "responses"), ("QSIG", "transactions")] {
        let (succeeded, failed) = (&status[key]["succeeded"], &status[key]["failed"]);
        figures.push((side, format!("{succeeded} succeeded, {failed} failed")));
    }
    if let Some(dropped @ 1..) = status["log_lines_dropped"].as_u64() {
        figures.push(("Log", format!("{dropped} lines dropped")));
    }
    if let Some(dropped @ 1..) = status["calls"]["records_dropped"].as_u64() {
        let why = status["calls"]["records_error"].as_str().map(|it| format!(": {it}"));
        figures.push(("Records", format!("{dropped} dropped{}", why.unwrap_or_default())));
    }
    if let Some(error) = status["cluster_error"].as_str() {
        figures.push(("Cluster", format!("unknown: {error}")));
    } else if let Some(name) = status["cluster"]["name"].as_str() {
        let leader = status["cluster"]["leader"].as_str().unwrap_or("nobody");
        figures.push(("Cluster", format!("{name}, led by {leader}")));
        figures.extend(items(&status["cluster"]["members"]).iter().map(|member| {
            let role = if member["active"] == true { "active" } else { "standby" };
            let (name, version) = (cell(&member["name"]), cell(&member["version"]));
            ("", format!("{name}: {role} for {}, sipinx {version}", age(&member["since"])))
        }));
    }
    figures
}
