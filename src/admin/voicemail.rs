//! Indications that a script or a cloud voicemail service pushes by HTTP.

use axum::Extension;
use axum::body::Bytes;
use axum::extract::{FromRequest, Path, Query, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use chrono::{DateTime, FixedOffset};
use serde::Deserialize;
use sipinx_codec::summary::{CONTENT_TYPE, Counts, MessageClass, MessageHeaders, Summary};
use sipinx_config::Config;
use sipinx_mappings::PisnNumber;
use sipinx_mappings::mailbox::MailboxError;
use sipinx_mappings::voicemail::Push;

use super::access::bearer;
use super::{ApiError, Caller, Routes};
use crate::faults::{Cause, Report, Topic, Trust, is_known};
use crate::gateway::Control;

pub(super) fn routes() -> Routes {
    Routes::default().put("/api/v1/voicemail/{number}", push)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    /// Which of the user's mailboxes at this server, if there are several.
    mailbox: Option<String>,
    /// Warns that the mailbox is this full.
    full_percent: Option<u8>,
}

/// A mailbox of voice messages. Other classes need a message summary.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Voice {
    /// Without it, the lamp is on if there are new messages.
    waiting: Option<bool>,
    new: Option<u64>,
    #[serde(default)]
    old: u64,
    #[serde(default)]
    urgent: u64,
    /// Who left the latest message, and when.
    from: Option<String>,
    time: Option<DateTime<FixedOffset>>,
}

async fn push(
    State(control): State<Control>,
    Extension(caller): Extension<Caller>,
    Path(number): Path<String>,
    request: Request,
) -> Result<StatusCode, ApiError> {
    // The body of a sender that is not admitted is never read.
    let server = admit(&control.config(), request.headers());
    let trust = if server.is_ok() { Trust::Admitted } else { Trust::Address };
    let outcome = async { store(&control, server?, &number, request).await }.await;
    let (number, peer) = (number.parse().ok(), caller.address());
    match (&outcome, number) {
        (Ok(()), Some(number)) => {
            control.failures().resolve(number, Topic::Indication, peer.map(|peer| peer.ip()));
        }
        (Ok(()), None) => {}
        (Err(refusal), _) => {
            let is_known =
                control.read(move |view| number.is_some_and(|it| is_known(view.node, it)));
            let cause = match refusal.status().as_u16() {
                403 => Cause::VoicemailNotAdmitted,
                400 | 413 | 415 => Cause::BadSummary,
                _ => Cause::IndicationRefused,
            };
            let text = format!("HTTP PUT from {caller} got {refusal}");
            let (is_known, topic) = (is_known.await.unwrap_or(false), Topic::Indication);
            control.failures().record(Report { number, is_known, topic, cause, text, peer, trust });
        }
    }
    outcome.map(|()| StatusCode::NO_CONTENT)
}

async fn store(
    control: &Control,
    server: PisnNumber,
    number: &str,
    request: Request,
) -> Result<(), ApiError> {
    let user = number.parse().map_err(ApiError::not_found)?;
    let Query(Options { mailbox, full_percent }) =
        Query::try_from_uri(request.uri()).map_err(bad_request)?;
    if full_percent.is_some_and(|percent| percent > 100) {
        return Err(bad_request("full_percent is from 0 to 100"));
    }
    let read = reader(request.headers())?;
    let body = Bytes::from_request(request, &()).await;
    let summary = read(&body.map_err(|refusal| ApiError::new(refusal.status(), refusal))?)?;

    let push = Push { server, user, mailbox, summary, full: full_percent };
    match control.act(move |node| node.push_summary(push)).await? {
        Ok(()) => Ok(()),
        Err(error @ MailboxError::Unknown(_)) => Err(ApiError::not_found(error)),
        Err(error @ MailboxError::BadName) => Err(bad_request(error)),
        Err(error) => Err(ApiError::new(StatusCode::CONFLICT, error)),
    }
}

/// The number of the server whose token this is.
fn admit(config: &Config, headers: &HeaderMap) -> Result<PisnNumber, ApiError> {
    let offered = bearer(headers).unwrap_or_default();
    let mut servers = config.voicemail.iter();
    let server = servers.find(|server| server.token.as_ref().is_some_and(|t| t.matches(offered)));
    server.map(|server| server.number).ok_or_else(|| {
        let cause = "send the token of a [[voicemail]] as `Authorization: Bearer`";
        ApiError::new(StatusCode::FORBIDDEN, cause)
    })
}

type Reader = fn(&[u8]) -> Result<Summary, ApiError>;

fn reader(headers: &HeaderMap) -> Result<Reader, ApiError> {
    let given = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let media_type = given.and_then(|value| value.split(';').next()).unwrap_or_default().trim();
    if media_type.eq_ignore_ascii_case("application/json") {
        Ok(from_json)
    } else if media_type.eq_ignore_ascii_case(CONTENT_TYPE) {
        Ok(from_summary)
    } else {
        let cause = format!("Content-Type must be application/json or {CONTENT_TYPE}");
        Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause))
    }
}

fn from_summary(body: &[u8]) -> Result<Summary, ApiError> {
    Summary::decode(body).map_err(bad_request)?.ok_or_else(|| bad_request("the body is empty"))
}

fn from_json(body: &[u8]) -> Result<Summary, ApiError> {
    let voice: Voice = serde_json::from_slice(body).map_err(bad_request)?;
    let waiting = voice.waiting.or(voice.new.map(|new| new > 0));
    let waiting = waiting.ok_or_else(|| bad_request("give `new`, `waiting` or both"))?;
    let capped = |count: u64| u32::try_from(count).unwrap_or(u32::MAX);
    let counts = Counts {
        new_urgent: capped(voice.urgent),
        ..Counts::new(capped(voice.new.unwrap_or_default()), capped(voice.old))
    };
    let from = voice.from.map(|from| ("From".into(), format!("<tel:{}>", from.replace(' ', ""))));
    let date = voice.time.map(|time| ("Date".into(), time.format("%d %b %Y %T %z").to_string()));
    Ok(Summary {
        waiting,
        account: None,
        classes: [(MessageClass::Voice, counts)].into(),
        messages: vec![MessageHeaders(from.into_iter().chain(date).collect())],
    })
}

fn bad_request(cause: impl ToString) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, cause)
}
