//! A call in words, for `show calls` and `explain`.

use chrono::Local;
use serde_json::Value;

use super::output::{cell, duration, items, time};

pub const HEADER: &str = "STARTED|CALLER|FROM|DIALLED|TO|STATE|FOR|DETAIL";

pub fn row(call: &Value) -> [String; 8] {
    let started = time(&call["started"]).map(|at| at.with_timezone(&Local).format("%b %d %T"));
    [
        started.map(|at| at.to_string()).unwrap_or_default(),
        party(&call["caller"]),
        peer(&call["from"]),
        cell(&call["dialled"]),
        peer(&call["to"]),
        state(call),
        duration(&call["seconds"]),
        detail(call),
    ]
}

pub fn line(call: &Value) -> String {
    let [started, caller, from, dialled, to, state, length, detail] = row(call);
    let to = if call["to"].is_null() { String::new() } else { format!(" ({to})") };
    let length = if call["seconds"].is_null() { String::new() } else { format!(", {length}") };
    let detail = if detail.is_empty() { detail } else { format!(": {detail}") };
    format!("{started} {caller} ({from}) to {dialled}{to}, {state}{length}{detail}")
}

fn party(party: &Value) -> String {
    let number = party["number"].as_str().or(Some("unknown"));
    let restricted = (party["restricted"] == true).then_some("[restricted]");
    [number, party["name"].as_str(), restricted].into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn peer(peer: &Value) -> String {
    let kind = cell(&peer["kind"]);
    peer["name"].as_str().map_or(kind.clone(), |name| format!("{kind} {name}"))
}

fn state(call: &Value) -> String {
    match call["outcome"].as_str() {
        Some(failure @ ("failed" | "dropped")) => failure.to_uppercase(),
        Some(outcome) => outcome.into(),
        None => cell(&call["state"]),
    }
}

/// What the other cells do not say.
fn detail(call: &Value) -> String {
    let (connected, reason) = (&call["connected"], call["reason"].as_str());
    let is_another = connected["number"].is_string() && connected["number"] != call["dialled"];
    let has_cause = !matches!(call["outcome"].as_str(), Some("completed" | "cancelled"));
    let parts = [
        (call["emergency"] == true).then(|| "emergency".into()),
        items(&call["diverted_by"])
            .first()
            .map(|_| format!("diverted by {}", cell(&call["diverted_by"]))),
        (call["transfers"] != 0).then(|| "transferred".into()),
        is_another.then(|| format!("connected to {}", party(connected))),
        reason.filter(|_| has_cause).map(|reason| match reason.starts_with("cause ") {
            true => reason.into(),
            false => format!("{reason} (cause {})", call["cause"]),
        }),
    ];
    parts.into_iter().flatten().collect::<Vec<String>>().join("; ")
}
