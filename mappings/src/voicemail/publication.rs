//! A server publishes a mailbox's state, and keeps it alive (RFC 3903, section 6).

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sipinx_codec::summary::Summary;

use super::push::{self, Push, Repeat};
use super::{Publish, Timer};
use crate::mailbox::MailboxError;
use crate::sip::Answer;
use crate::{Node, NumberError, PisnNumber, Time};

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
        Timer::Publication(Box::new(self.clone()))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Publication {
    etag: String,
    expires: Time,
}

pub(super) fn on_start(node: &mut Node) {
    let publications = node.mailbox.voicemail.publications.iter();
    let timers: Vec<_> = publications.map(|(key, value)| (key.timer(), value.expires)).collect();
    for (timer, at) in timers {
        node.set_timer_at(timer, at);
    }
}

pub(super) fn on_publish(node: &mut Node, publish: Publish) -> Answer {
    let Publish { id, server, mailbox, .. } = publish;
    let Some(user) = publish.user else { return push::no_number(id) };
    if !push::is_mailbox(node, user) {
        return push::refusal(id, &MailboxError::Unknown(user));
    }
    let resource = Resource { user, server, mailbox };
    let current = node.mailbox.voicemail.publications.get(&resource).map(|known| &known.etag);
    if publish.etag.is_some() && publish.etag.as_ref() != current {
        return Answer::refusal(id, 412, "the entity tag is not that of a current publication");
    }
    if publish.etag.is_none() && publish.summary.is_none() {
        return Answer::refusal(id, 400, "a PUBLISH without SIP-If-Match needs a body");
    }
    let expires = publish.expires.unwrap_or(DEFAULT_EXPIRES).min(MAX_EXPIRES);
    let least = node.settings.sip.min_expires;
    if publish.expires.is_some() && (1..least).contains(&expires) {
        let refusal = Answer::refusal(id, 423, format!("the least Expires is {least}"));
        return Answer { min_expires: Some(least), ..refusal };
    }
    // What is removed, or expires as it is published, leaves an empty mailbox.
    let summary = if expires == 0 { Some(Summary::default()) } else { publish.summary };
    if let Some(summary) = summary
        && let Err(error) = node.push_summary(resource.with(summary))
    {
        return push::refusal(id, &error);
    }
    let etag = format!("{:016x}", node.random.u64(..));
    if expires > 0 {
        let at = node.now + Duration::from_secs(expires.into());
        node.set_timer_at(resource.timer(), at);
        let publication = Publication { etag: etag.clone(), expires: at };
        node.mailbox.voicemail.publications.insert(resource, publication);
    }
    Answer { etag: Some(etag), expires: Some(expires), ..Answer::ok(id) }
}

pub(super) fn on_expiry(node: &mut Node, resource: &Resource) {
    node.mailbox.voicemail.publications.remove(resource);
    let was_lit = node.mailbox.mailboxes.get(&resource.user).is_some_and(|m| m.is_lit());
    if push::accept(node, &resource.with(Summary::default()), Repeat::Drop).is_ok() && was_lit {
        node.fail(resource.user, format!("centre {} let its PUBLISH expire", resource.server));
    }
}

/// The server has spoken since, so the expiry of what it published must not clear the lamp.
pub(super) fn supersede(node: &mut Node, push: &Push) {
    let resource = Resource { user: push.user, server: push.server, mailbox: push.mailbox.clone() };
    if node.mailbox.voicemail.publications.remove(&resource).is_some() {
        node.cancel_timer(resource.timer());
    }
}
