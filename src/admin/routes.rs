//! Every route, and who may use it.

use std::time::Duration;

use axum::extract::{DefaultBodyLimit, Request};
use axum::handler::Handler;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn, from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing};

use super::{ApiError, access, api, backup, console, error, monitoring, reload, trace, voicemail};
use crate::gateway::Control;

const OPENAPI: &str = include_str!("openapi.json");

/// The largest request body, but for a user file.
const MAX_BODY: usize = 64 * 1024;
/// From a request's head to its answer's: room for the largest import.
const MAX_REQUEST_TIME: Duration = Duration::from_secs(300);

/// The console may load only its own files, and may not turn text into markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

/// A router that can list its routes, so that a test holds the OpenAPI description to them.
#[derive(Default)]
pub(super) struct Routes {
    router: Router<Control>,
    listed: Vec<(Method, &'static str)>,
}

macro_rules! methods {
    ($($name:ident $method:ident),*) => {$(
        pub fn $name<T: 'static>(
            mut self,
            path: &'static str,
            handler: impl Handler<T, Control>,
        ) -> Self {
            self.listed.push((Method::$method, path));
            Self { router: self.router.route(path, routing::$name(handler)), ..self }
        }
    )*};
}

impl Routes {
    methods!(get GET, post POST, put PUT, patch PATCH, delete DELETE);

    pub fn merge(mut self, other: Self) -> Self {
        self.listed.extend(other.listed);
        Self { router: self.router.merge(other.router), ..self }
    }
}

/// These need no token, or check one of their own.
fn open() -> Routes {
    let description = async || ([(header::CONTENT_TYPE, "application/json")], OPENAPI);
    let routes = Routes::default().get("/api/v1/openapi.json", description);
    routes.get("/healthz", monitoring::health).merge(voicemail::routes())
}

fn guarded() -> Routes {
    Routes::default().get("/metrics", monitoring::metrics).merge(api::routes())
}

/// What the `[admin]` listener serves.
pub(super) fn remote(control: &Control) -> Router {
    finish(shared(control).merge(console::routes().router), control)
}

/// What commands reach: the API, and routes under `/local` that are no public interface.
pub(super) fn local(control: &Control) -> Router {
    let private =
        api::local_routes().merge(backup::routes()).merge(trace::routes()).merge(reload::routes());
    finish(shared(control).merge(private.router), control)
}

fn shared(control: &Control) -> Router<Control> {
    let token = from_fn_with_state(control.clone(), access::require_token);
    guarded().router.layer(token).merge(open().router)
}

fn finish(router: Router<Control>, control: &Control) -> Router {
    router
        .fallback(async || ApiError::not_found("no such route"))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(from_fn(limit_time))
        .layer(map_response(error::as_json))
        .layer(map_response(protect))
        .with_state(control.clone())
}

async fn limit_time(request: Request, next: Next) -> Response {
    let cause = "the request took too long; if it was a change, that may have been stored";
    // In a task of its own, so that a client that hangs up cannot part a change from its audit line.
    match tokio::spawn(tokio::time::timeout(MAX_REQUEST_TIME, next.run(request))).await {
        Ok(Ok(response)) => response,
        Ok(Err(_)) => ApiError::new(StatusCode::REQUEST_TIMEOUT, cause).into_response(),
        Err(failure) => ApiError::internal(failure).into_response(),
    }
}

async fn protect(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn the_description_has_every_route_and_knows_which_need_the_token() {
        let mut served = BTreeSet::new();
        for (routes, needs_token) in [(open(), false), (guarded(), true)] {
            for (method, path) in routes.listed {
                served.insert((path, method.as_str().to_lowercase(), needs_token));
            }
        }
        let description: Value = serde_json::from_str(OPENAPI).unwrap();
        let mut described = BTreeSet::new();
        for (path, operations) in description["paths"].as_object().unwrap() {
            for (method, operation) in operations.as_object().unwrap() {
                let security = operation.get("security").unwrap_or(&description["security"]);
                let needs_token = *security == json!([{ "admin": [] }]);
                described.insert((path.as_str(), method.clone(), needs_token));
            }
        }
        assert_eq!(served, described);
    }
}
