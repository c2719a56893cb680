//! Who is asking, whether they may, and the record of what they changed.

use std::fmt;
use std::net::SocketAddr;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::ApiError;
use crate::gateway::Control;

/// Where a request came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// A command of the data directory's owner.
    Local,
    /// A client of the `[admin]` listener.
    Remote(SocketAddr),
}

impl Caller {
    /// Logs a change that is now on disk.
    pub fn audit(self, action: &str, subject: impl fmt::Display) {
        tracing::info!(target: "sipinx::audit", audit = true, by = %self, %subject, "{action}");
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local => f.write_str("local"),
            Self::Remote(address) => address.ip().to_canonical().fmt(f),
        }
    }
}

/// The token of `Authorization: Bearer` (RFC 6750, section 2.1).
pub(super) fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let (scheme, token) = value.split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then(|| token.trim_ascii())
}

/// Lets a request through if it is local, or bears the token now in force.
pub(super) async fn require_token(
    State(control): State<Control>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Response {
    let config = control.config();
    let cause = match (caller, &config.admin, bearer(request.headers())) {
        (Caller::Local, ..) => return next.run(request).await,
        (_, Some(admin), Some(token)) if admin.token.matches(token) => {
            return next.run(request).await;
        }
        (_, _, Some(_)) => "the token is not that of [admin]",
        (_, _, None) => "send the token of [admin] as `Authorization: Bearer`",
    };
    tracing::debug!(%caller, cause, "API request refused");
    let challenge = [(header::WWW_AUTHENTICATE, "Bearer realm=\"sipinx\"")];
    (challenge, ApiError::new(StatusCode::UNAUTHORIZED, cause)).into_response()
}
