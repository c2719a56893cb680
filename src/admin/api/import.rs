//! Loading a user file: every row, or none.
//!
//! The file is parsed on a spare thread and compared with the known users a page at a time. Only
//! the rows that differ then go to the gateway's thread, as one change.

use std::collections::HashSet;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use http_body_util::BodyExt;
use serde::{Deserialize, Serialize};
use sipinx_config::csv::{self, CsvProblem, Import};
use sipinx_config::{UserFault, check_user, differing_keys};
use sipinx_mappings::{Node, PisnNumber, User};
use tokio::sync::mpsc;

use super::page::ROWS_PER_TURN;
use super::users::EDITING;
use super::{Answer, ApiError, By, Gateway};
use crate::admin::Caller;
use crate::admin::error::Refusal;
use crate::gateway::Control;

const NONE_LOADED: &str = "no user was loaded";
/// A report names this many users, and counts the rest.
const MOST_LISTED: usize = 1000;

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    #[serde(default)]
    dry_run: bool,
}

/// What an import changed, or in a dry run, would change.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ImportReport {
    pub dry_run: bool,
    pub added: usize,
    pub changed: usize,
    pub unchanged: usize,
    /// Rows for users of the configuration file, which wins.
    pub skipped: usize,
    /// The first rows that are not unchanged.
    pub rows: Vec<ImportedRow>,
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ImportedRow {
    pub number: PisnNumber,
    pub outcome: Outcome,
    /// The keys that differ, in a changed user.
    pub keys: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Added,
    Changed,
    Skipped,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct ImportProgress {
    pub stage: Stage,
    pub done: u64,
    pub total: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Stage {
    Reading,
    Comparing,
    Storing,
}

/// One line of the answer that a command gets.
#[derive(Serialize, Deserialize)]
pub(in crate::admin) enum ImportLine {
    Progress(ImportProgress),
    Done(ImportReport),
    Refused(Refusal),
}

pub async fn import(
    State(control): Gateway,
    Extension(caller): By,
    Query(options): Query<Options>,
    body: Body,
) -> Answer<Json<ImportReport>> {
    load(&control, caller, receive(body).await?, options, |_| ()).await.map(Json)
}

pub async fn import_with_progress(
    State(control): Gateway,
    Extension(caller): By,
    Query(options): Query<Options>,
    body: Body,
) -> Answer<Body> {
    let file = receive(body).await?;
    let (lines, mut written) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let steps = lines.clone();
        let progress = move |step| drop(steps.send(ImportLine::Progress(step)));
        drop(lines.send(match load(&control, caller, file, options, progress).await {
            Ok(report) => ImportLine::Done(report),
            Err(error) => ImportLine::Refused(error.into_refusal()),
        }));
    });
    let as_text = |line| Ok::<_, Infallible>(format!("{}\n", serde_json::json!(line)));
    let stream = futures_util::stream::poll_fn(move |context| {
        written.poll_recv(context).map(|line| line.map(as_text))
    });
    Ok(Body::from_stream(stream))
}

async fn receive(mut body: Body) -> Answer<Vec<u8>> {
    let mut file = Vec::new();
    while body.size_hint().lower().saturating_add(file.len() as u64) <= csv::MAX_BYTES as u64 {
        let Some(frame) = body.frame().await else { return Ok(file) };
        let frame = frame.map_err(|error| ApiError::new(StatusCode::BAD_REQUEST, error))?;
        file.extend_from_slice(&frame.into_data().unwrap_or_default());
    }
    let cause = format!("a user file holds at most {} bytes", csv::MAX_BYTES);
    Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, cause))
}

async fn load(
    control: &Control,
    caller: Caller,
    file: Vec<u8>,
    Options { dry_run }: Options,
    progress: impl Fn(ImportProgress) + Clone + Send + 'static,
) -> Answer<ImportReport> {
    let _editing = EDITING.lock().await;
    let progress = move |stage, done, total| progress(ImportProgress { stage, done, total });
    let (settings, reading) = (control.config().settings(), progress.clone());
    let sheet = tokio::task::spawn_blocking(move || {
        csv::read(file, &settings, |at| reading(Stage::Reading, at.done, at.total)).map(Sheet::new)
    });
    let sheet = sheet.await.map_err(ApiError::internal)?;
    let sheet = Arc::new(sheet.map_err(|error| ApiError::invalid(NONE_LOADED, error.problems))?);

    let mut plan = Plan::default();
    let total = sheet.import.users.len();
    for start in (0..total).step_by(ROWS_PER_TURN) {
        progress(Stage::Comparing, start as u64, total as u64);
        let (sheet, rows) = (sheet.clone(), start..start + ROWS_PER_TURN);
        plan = control.read(move |view| plan.extend(view.node, &sheet, rows)).await?;
    }
    let Plan { mut report, users, problems } = plan;
    if !problems.is_empty() {
        return Err(ApiError::invalid(NONE_LOADED, problems));
    }
    report.dry_run = dry_run;
    report.notes = sheet.import.notes.iter().map(ToString::to_string).collect();
    drop(sheet);
    if !dry_run && !users.is_empty() {
        progress(Stage::Storing, 0, users.len() as u64);
        control.act(|node| users.into_iter().for_each(|user| node.import_user(user))).await?;
        let (added, changed) = (report.added, report.changed);
        caller.audit("users imported", format_args!("{added} added, {changed} changed"));
    }
    Ok(report)
}

/// A file that is sound in itself.
struct Sheet {
    import: Import,
    numbers: HashSet<PisnNumber>,
}

impl Sheet {
    fn new(import: Import) -> Self {
        Self { numbers: import.users.iter().map(|user| user.number).collect(), import }
    }

    /// Whether the user who holds a disputed name gets a new one from this same file. If that is
    /// the same again, the file clashes with itself and never came this far.
    fn settles(&self, fault: &UserFault, node: &Node) -> bool {
        let key = if fault.key == "number" { "auth_name" } else { &fault.key };
        let is_rewritten = |user| self.numbers.contains(&user) && !node.users().is_configured(user);
        self.import.columns.contains(&key) && fault.holder.is_some_and(is_rewritten)
    }
}

/// What the rows so far would do.
#[derive(Default)]
struct Plan {
    report: ImportReport,
    users: Vec<User>,
    problems: Vec<CsvProblem>,
}

impl Plan {
    fn extend(mut self, node: &Node, sheet: &Sheet, rows: Range<usize>) -> Self {
        let users = sheet.import.users.get(rows.start..).unwrap_or_default();
        for (index, user) in rows.zip(users) {
            self.add(node, sheet, index, user.clone());
        }
        self
    }

    fn add(&mut self, node: &Node, sheet: &Sheet, index: usize, mut user: User) {
        let known = node.users().get(user.number);
        if let Some(known) = known {
            Import::keep_absent(&sheet.import.columns, &mut user, known);
        }
        let (outcome, count) = match known {
            Some(known) if *known == user => return self.report.unchanged += 1,
            Some(_) if node.users().is_configured(user.number) => {
                (Outcome::Skipped, &mut self.report.skipped)
            }
            Some(_) => (Outcome::Changed, &mut self.report.changed),
            None => (Outcome::Added, &mut self.report.added),
        };
        *count += 1;
        if self.report.rows.len() < MOST_LISTED {
            let keys = known.map(|known| differing_keys(known, &user)).unwrap_or_default();
            let keys = keys.into_iter().map(String::from).collect();
            self.report.rows.push(ImportedRow { number: user.number, outcome, keys });
        }
        if outcome != Outcome::Skipped {
            let faults = check_user(&user, node.users(), node.settings()).into_iter();
            let faults = faults.filter(|fault| !sheet.settles(fault, node));
            self.problems.extend(faults.map(|fault| sheet.import.locate(index, fault)));
            self.users.push(user);
        }
    }
}
