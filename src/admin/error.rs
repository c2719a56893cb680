//! How the API refuses: a status, and a JSON body that names the cause.

use std::fmt;

use axum::Json;
use axum::body::to_bytes;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use crate::gateway::Unavailable;

/// The most that is quoted of the framework's own refusal.
const MAX_CAUSE: usize = 4096;
const MOST_PROBLEMS: usize = 100;

/// The body of every answer from 400 up.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Refusal {
    pub error: String,
    /// Each mistake in the input, when there may be several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<String>,
}

impl From<Refusal> for anyhow::Error {
    fn from(Refusal { error, problems }: Refusal) -> Self {
        let colon = if problems.is_empty() { "" } else { ":" };
        Self::msg(problems.iter().fold(error + colon, |text, problem| text + "\n  " + problem))
    }
}

#[derive(Debug)]
pub(super) struct ApiError {
    status: StatusCode,
    refusal: Refusal,
}

impl ApiError {
    pub fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self { status, refusal: Refusal { error: cause.to_string(), problems: Vec::new() } }
    }

    /// Input that is well formed, but has these mistakes.
    pub fn invalid(cause: &str, problems: impl IntoIterator<Item = impl ToString>) -> Self {
        let mut problems = problems.into_iter().map(|problem| problem.to_string());
        let mut listed: Vec<_> = problems.by_ref().take(MOST_PROBLEMS).collect();
        listed.extend(Some(problems.count()).filter(|n| *n > 0).map(|n| format!("and {n} more")));
        let refusal = Refusal { error: cause.into(), problems: listed };
        Self { status: StatusCode::UNPROCESSABLE_ENTITY, refusal }
    }

    pub fn not_found(cause: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause)
    }

    pub fn internal(cause: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, cause)
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    pub fn into_refusal(self) -> Refusal {
        self.refusal
    }
}

impl fmt::Display for ApiError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.status.as_u16(), self.refusal.error)
    }
}

impl From<Unavailable> for ApiError {
    fn from(unavailable: Unavailable) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, unavailable)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(self.refusal)).into_response()
    }
}

/// Gives axum's own refusals, such as that of a malformed body, the same shape as ours.
pub(super) async fn as_json(response: Response) -> Response {
    let json = HeaderValue::from_static("application/json");
    if response.status().as_u16() < 400
        || response.headers().get(header::CONTENT_TYPE) == Some(&json)
    {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let text = to_bytes(body, MAX_CAUSE).await.unwrap_or_default();
    let cause = match String::from_utf8_lossy(&text) {
        text if text.is_empty() => head.status.canonical_reason().unwrap_or("").to_lowercase(),
        text => text.into_owned(),
    };
    head.headers.remove(header::CONTENT_LENGTH);
    head.headers.insert(header::CONTENT_TYPE, json);
    let body = ApiError::new(head.status, cause).into_response().into_body();
    Response::from_parts(head, body)
}
