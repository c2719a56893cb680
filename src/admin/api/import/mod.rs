//! Loading a user file: every row, or none.
//!
//! The file is read on a spare thread, and compared with the known users a page at a time. The
//! rows that differ are then stored in parts, so the gateway's thread is never held for long.

mod passwords;
mod plan;
mod report;

use std::convert::Infallible;
use std::ops::ControlFlow;

use axum::body::{Body, HttpBody};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use http_body_util::BodyExt;
use serde::Serialize;
use serde_json::{Value, json};
use sipinx_config::csv::{self, CsvProblem, Layout, List, Mapping};
use sipinx_mappings::User;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, MutexGuard, mpsc};

use self::plan::Plan;
pub(in crate::admin) use self::report::ImportLine;
pub use self::report::{
    ImportOptions, ImportProgress, ImportRefusal, ImportReport, Outcome, Stage,
};
use super::page::ROWS_PER_TURN;
use super::users::EDITING;
use super::{Answer, ApiError, By, Gateway};
use crate::admin::Caller;
use crate::gateway::Control;

/// One file is in memory at a time.
static IMPORTING: Mutex<()> = Mutex::const_new(());

type Parameters = Query<Vec<(String, String)>>;
type Lines = mpsc::UnboundedSender<ImportLine>;

/// The API's answer: the report, and any generated passwords as CSV.
#[derive(Serialize)]
pub struct Imported {
    #[serde(flatten)]
    report: ImportReport,
    passwords: Option<String>,
}

pub async fn import(
    State(control): Gateway,
    Extension(caller): By,
    Query(parameters): Parameters,
    body: Body,
) -> Result<Json<Imported>, Failure> {
    let job = Job::receive(control, caller, parameters, body).await?;
    let (lines, mut written) = mpsc::unbounded_channel();
    // In a task of its own, so that the request's time limit cannot stop it halfway.
    let report = tokio::spawn(job.run(lines));
    let mut passwords = None;
    while let Some(line) = written.recv().await {
        if let ImportLine::Passwords(file) = line {
            passwords = Some(file);
        }
    }
    Ok(Json(Imported { report: report.await.map_err(ApiError::internal)??, passwords }))
}

pub async fn import_with_progress(
    State(control): Gateway,
    Extension(caller): By,
    Query(parameters): Parameters,
    body: Body,
) -> Answer<Body> {
    let job = Job::receive(control, caller, parameters, body).await?;
    let (lines, mut written) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        drop(lines.send(match job.run(lines.clone()).await {
            Ok(report) => ImportLine::Done(report.into()),
            Err(failure) => ImportLine::Refused(failure.into_refusal()),
        }));
    });
    let as_text = |line| Ok::<_, Infallible>(format!("{}\n", json!(line)));
    let stream = futures_util::stream::poll_fn(move |context| {
        written.poll_recv(context).map(|line| line.map(as_text))
    });
    Ok(Body::from_stream(stream))
}

/// A file that has arrived whole.
struct Job {
    control: Control,
    caller: Caller,
    options: ImportOptions,
    file: Vec<u8>,
    turn: MutexGuard<'static, ()>,
}

impl Job {
    async fn receive(
        control: Control,
        caller: Caller,
        parameters: Vec<(String, String)>,
        mut body: Body,
    ) -> Answer<Self> {
        let malformed = |cause: String| ApiError::new(StatusCode::BAD_REQUEST, cause);
        let within_limit = |length: usize| {
            let cause = || format!("a user file holds at most {} bytes", csv::MAX_BYTES);
            let too_large = || ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, cause());
            Some(length).filter(|length| *length <= csv::MAX_BYTES).ok_or_else(too_large)
        };
        let options = ImportOptions::from_query(parameters).map_err(malformed)?;
        let stated = within_limit(body.size_hint().lower().try_into().unwrap_or(usize::MAX))?;
        let turn = IMPORTING.lock().await;
        let mut file = Vec::with_capacity(stated);
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|error| malformed(error.to_string()))?;
            let piece = frame.into_data().unwrap_or_default();
            let length = within_limit(file.len() + piece.len())?;
            if length > file.capacity() {
                file.reserve_exact(length.next_power_of_two() - file.len());
            }
            file.extend_from_slice(&piece);
        }
        Ok(Self { control, caller, options, file, turn })
    }

    async fn run(self, lines: Lines) -> Result<ImportReport, Failure> {
        let Self { control, caller, options, file, turn: _turn } = self;
        let _editing = EDITING.lock().await;
        let (gateway, steps) = (control.clone(), lines.clone());
        let plan = tokio::task::spawn_blocking(move || plan(&gateway, file, &options, &steps));
        let Plan { report, users, passwords, .. } = plan.await.map_err(ApiError::internal)??;
        let ImportReport { added, changed, generated, .. } = report;
        if report.dry_run || added + changed == 0 {
            return Ok(report);
        }
        if generated > 0 {
            let file = passwords.into_csv().map_err(ApiError::internal)?;
            drop(lines.send(ImportLine::Passwords(file)));
        }
        let stored = users.store(&control, |done, total| tell(&lines, Stage::Storing, done, total));
        stored.await.map_err(|error| {
            let cause = format!("{error}; once it serves again, it has loaded every row or none");
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, cause)
        })?;
        caller.audit("users imported", format_args!("{added} added, {changed} changed"));
        if generated > 0 {
            caller.audit("passwords generated", format_args!("{generated} users"));
        }
        Ok(report)
    }
}

fn tell(lines: &Lines, stage: Stage, done: u64, total: u64) {
    // A caller who has hung up does not stop an import.
    drop(lines.send(ImportLine::Progress(ImportProgress { stage, done, total })));
}

/// Reads the file and compares it with the known users. It blocks.
fn plan(
    control: &Control,
    file: Vec<u8>,
    options: &ImportOptions,
    lines: &Lines,
) -> Result<Plan, Failure> {
    tell(lines, Stage::Reading, 0, 1);
    let list = List::open(file, &options.choices)
        .map_err(|error| Failure::of_list(error.cause.problems, &error.layout, &error.proposal))?;
    let mut plan = Plan::new(&list, options);
    let compare = |plan: &mut Plan, page: Vec<(usize, User)>| {
        let overlay = plan.overlay.clone();
        let compared = control.read(move |view| {
            let rows = page.into_iter().map(|(row, user)| overlay.compare(view.node, row, user));
            rows.collect::<Vec<_>>()
        });
        let mut rows = Handle::current().block_on(compared)?.into_iter();
        rows.try_for_each(|row| plan.add(row)).map_err(ApiError::internal)
    };
    let (mut page, mut compared) = (Vec::new(), Ok(()));
    let progress = |at: csv::Progress| tell(lines, Stage::Comparing, at.done, at.total);
    let read = list.read(&control.config().settings(), progress, |row, user| {
        plan.sample(&user);
        page.push((row, user));
        if page.len() >= ROWS_PER_TURN {
            compared = compare(&mut plan, std::mem::take(&mut page));
        }
        if compared.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    compared?;
    let warnings = read.map_err(|error| Failure::of_list(error.problems, list.layout(), &[]))?;
    compare(&mut plan, page)?;
    plan.report.warnings.extend(warnings.iter().map(ToString::to_string));
    let clashes = plan.finish();
    if clashes.is_empty() {
        return Ok(plan);
    }
    let problems = clashes.into_iter().map(|(row, fault)| list.locate(row, fault));
    Err(Failure::of_list(problems, list.layout(), &[]))
}

/// Why no user was loaded.
pub enum Failure {
    List(Box<ImportRefusal>),
    Other(ApiError),
}

impl Failure {
    fn of_list(
        problems: impl IntoIterator<Item = CsvProblem>,
        layout: &Layout,
        proposal: &[Mapping],
    ) -> Self {
        let refusal = ApiError::invalid("no user was loaded", problems).into_refusal();
        let map = proposal.iter().map(ToString::to_string).collect();
        Self::List(ImportRefusal { refusal, layout: json!(layout), map }.into())
    }

    fn into_refusal(self) -> ImportRefusal {
        match self {
            Self::List(refusal) => *refusal,
            Self::Other(error) => ImportRefusal {
                refusal: error.into_refusal(),
                layout: Value::Null,
                map: Vec::new(),
            },
        }
    }
}

impl From<ApiError> for Failure {
    fn from(error: ApiError) -> Self {
        Self::Other(error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        match self {
            Self::List(refusal) => {
                (StatusCode::UNPROCESSABLE_ENTITY, Json(refusal)).into_response()
            }
            Self::Other(error) => error.into_response(),
        }
    }
}
