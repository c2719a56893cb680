//! Who is asking, whether they may, and the record of what they changed.

use std::fmt;
use std::net::SocketAddr;

use axum::Extension;
use axum::extract::{Query, Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use sipinx_config::AdminConfig;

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
    pub fn address(self) -> Option<SocketAddr> {
        match self {
            Self::Local => None,
            Self::Remote(address) => Some(address),
        }
    }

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

/// What a caller may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Admin,
    /// Reads all but secrets.
    Viewer,
}

impl Role {
    fn of(token: &[u8], admin: &AdminConfig) -> Option<Self> {
        let is_viewer = admin.viewer_token.as_ref().is_some_and(|viewer| viewer.matches(token));
        admin.token.matches(token).then_some(Self::Admin).or(is_viewer.then_some(Self::Viewer))
    }

    fn allows(self, request: &Request) -> bool {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        // Decoded as a handler decodes it, so that no spelling of the key gets past.
        let asks_no_secrets = || {
            Query::<Vec<(String, String)>>::try_from_uri(request.uri()).is_ok_and(|Query(pairs)| {
                pairs.iter().all(|(key, value)| key != "secrets" || value == "false")
            })
        };
        self == Self::Admin || is_read && asks_no_secrets()
    }
}

/// Lets a request through if it is local, or bears a token now in force that allows it.
pub(super) async fn require_token(
    State(control): State<Control>,
    Extension(caller): Extension<Caller>,
    mut request: Request,
    next: Next,
) -> Response {
    let config = control.config();
    let role = match (caller, config.admin.as_ref().zip(bearer(request.headers()))) {
        (Caller::Local, _) => Ok(Role::Admin),
        (_, Some((admin, token))) => {
            Role::of(token, admin).ok_or("the token is not that of [admin]")
        }
        (_, None) => Err("send the token of [admin] as `Authorization: Bearer`"),
    };
    match role {
        Ok(role) if role.allows(&request) => {
            request.extensions_mut().insert(role);
            next.run(request).await
        }
        Ok(_) => {
            let cause = "the `viewer_token` may change nothing, and read no secret";
            tracing::debug!(%caller, cause, "API request refused");
            ApiError::new(StatusCode::FORBIDDEN, cause).into_response()
        }
        Err(cause) => {
            tracing::debug!(%caller, cause, "API request refused");
            let challenge = [(header::WWW_AUTHENTICATE, "Bearer realm=\"sipinx\"")];
            (challenge, ApiError::new(StatusCode::UNAUTHORIZED, cause)).into_response()
        }
    }
}
