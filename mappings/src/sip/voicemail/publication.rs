//! A server publishes a mailbox's state, and keeps it alive (RFC 3903, section 6).

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sipinx_codec::sip::StatusCode as Status;
use sipinx_codec::summary::Summary;

use super::{Context, Publish, Push, State, Timer, push};
use crate::mailbox::push::Repeat;
use crate::mailbox::{self, MailboxError};
use crate::sip::Answer;
use crate::{NumberError, PisnNumber, Time};

/// Seconds, for a PUBLISH that names no time (RFC 3842, section 3.4).
const DEFAULT_EXPIRES: u32 = 3600;
/// A server may publish once and for good, so it is granted up to a year.
const MAX_EXPIRES: u32 = 365 * 24 * 3600;

/// One mailbox at one server. A new publication of it replaces the last.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Resource {
    user: PisnNumber,
    server: PisnNumber,
    mailbox: Option<String>,
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.user, self.server)?;
        self.mailbox.iter().try_for_each(|name| write!(f, "/{name}"))
    }
}

impl FromStr for Resource {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        let mut parts = text.splitn(3, '/');
        let mut number = || parts.next().unwrap_or_default().parse();
        Ok(Self { user: number()?, server: number()?, mailbox: parts.next().map(String::from) })
    }
}

impl Resource {
    fn with(&self, summary: Summary) -> Push {
        let Self { user, server, mailbox } = self.clone();
        Push { server, user, mailbox, summary, full: None }
    }

    fn timer(&self) -> Timer {
        Timer::Publication(self.clone())
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Publication {
    etag: String,
    expires: Time,
}

pub(super) fn on_start(state: &mut State) {
    for (resource, publication) in state.publications.iter() {
        state.timers.set(resource.timer(), publication.expires);
    }
}

/// The expiry of a publication whose server has gone must not speak for whoever has its number now.
pub(super) fn follow_settings(state: &mut State, cx: &Context) {
    let is_gone = |it: &&Resource| !cx.settings.messages.is_centre_here(it.server);
    for resource in state.publications.keys().filter(is_gone).cloned().collect::<Vec<_>>() {
        state.publications.remove(&resource);
        state.timers.cancel(resource.timer());
    }
}

pub(super) fn on_publish(state: &mut State, cx: &mut Context, publish: Publish) -> Answer {
    let Publish { id, server, mailbox, .. } = publish;
    let Some(user) = publish.user else { return push::no_number(id) };
    if !mailbox::is_mailbox(cx, user) {
        return push::refusal(id, &MailboxError::Unknown(user));
    }
    let resource = Resource { user, server, mailbox };
    let current = state.publications.get(&resource).map(|known| &known.etag);
    if publish.etag.is_some() && publish.etag.as_ref() != current {
        return Answer::refuse(
            id,
            Status::CONDITIONAL_REQUEST_FAILED,
            "the entity tag is not that of a current publication",
        );
    }
    if publish.etag.is_none() && publish.summary.is_none() {
        return Answer::refuse(
            id,
            Status::BAD_REQUEST,
            "a PUBLISH without SIP-If-Match needs a body",
        );
    }
    let expires = publish.expires.unwrap_or(DEFAULT_EXPIRES).min(MAX_EXPIRES);
    let least = cx.settings.sip.min_expires;
    if publish.expires.is_some() && (1..least).contains(&expires) {
        let refusal =
            Answer::refuse(id, Status::INTERVAL_TOO_BRIEF, format!("the least Expires is {least}"));
        return Answer { min_expires: Some(least), ..refusal };
    }
    // What is removed, or expires as it is published, leaves an empty mailbox.
    let summary = if expires == 0 { Some(Summary::default()) } else { publish.summary };
    if let Some(summary) = summary
        && let Err(error) = push::accept(state, cx, &resource.with(summary), Repeat::Retry)
    {
        return push::refusal(id, &error);
    }
    tracing::debug!(number = %user, %server, expires, "published");
    let etag = format!("{:016x}", state.random.u64(..));
    if expires > 0 {
        let at = cx.now + Duration::from_secs(expires.into());
        state.timers.set(resource.timer(), at);
        let publication = Publication { etag: etag.clone(), expires: at };
        state.publications.insert(resource, publication);
    }
    Answer { etag: Some(etag), expires: Some(expires), ..Answer::ok(id) }
}

pub(super) fn on_expiry(state: &mut State, cx: &mut Context, resource: &Resource) {
    state.publications.remove(resource);
    let was_lit = cx.mailboxes.is_lit(resource.user);
    if push::accept(state, cx, &resource.with(Summary::default()), Repeat::Drop).is_ok() && was_lit
    {
        state.fail(resource.user, format!("centre {} let its PUBLISH expire", resource.server));
    }
}

/// The server has spoken since, so the expiry of what it published must not clear the lamp.
pub(super) fn supersede(state: &mut State, push: &Push) {
    let resource = Resource { user: push.user, server: push.server, mailbox: push.mailbox.clone() };
    if state.publications.remove(&resource).is_some() {
        state.timers.cancel(resource.timer());
    }
}
