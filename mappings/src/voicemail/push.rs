//! A server tells us the whole state of one mailbox (RFC 3842, section 3.5).

use sipinx_codec::mcm::MessageType;
use sipinx_codec::summary::Summary;

use super::{Notify, publication};
use crate::mailbox::lamp::{self, Report};
use crate::mailbox::record::{Holding, Key, Source, is_name};
use crate::mailbox::{MailboxError, summary};
use crate::qsig::{self, Route};
use crate::sip::{Answer, RequestId};
use crate::{Node, PisnNumber};

/// The state of one mailbox, from an admitted server.
#[derive(Debug, Clone)]
pub struct Push {
    /// The server's message centre number.
    pub server: PisnNumber,
    pub user: PisnNumber,
    /// Which of the user's mailboxes at this server, if there are several.
    pub mailbox: Option<String>,
    pub summary: Summary,
    /// The percentage in use, to warn that the mailbox is full or nearly so.
    pub full: Option<u8>,
}

/// What becomes of a summary that tells us nothing new.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeat {
    /// The server chose to send it, as one does to put every lamp right.
    PassOn,
    /// It only came with the refresh of a subscription.
    Drop,
}

impl Node {
    /// Stores a mailbox's state and sends it wherever the user is. Call it in [`Node::act`].
    pub fn push_summary(&mut self, push: Push) -> Result<(), MailboxError> {
        accept(self, &push, Repeat::PassOn)
    }
}

/// Whether a lamp for this number could be shown anywhere.
pub(crate) fn is_mailbox(node: &Node, user: PisnNumber) -> bool {
    lamp::is_served_here(node, user)
        || matches!(qsig::route(node, user), Route::Link(_) | Route::Down)
}

pub(super) fn accept(node: &mut Node, push: &Push, repeat: Repeat) -> Result<(), MailboxError> {
    let &Push { server, user, full, .. } = push;
    if !is_mailbox(node, user) {
        return Err(MailboxError::Unknown(user));
    }
    if !push.mailbox.as_deref().is_none_or(is_name) {
        return Err(MailboxError::BadName);
    }
    let speech = Key::at(server, push.mailbox.clone(), MessageType::Speech);
    let held = |key: &Key| node.mailbox.mailboxes.get(&user).and_then(|mailbox| mailbox.get(key));
    let is_first = held(&speech).is_none();
    let mut reports = summary::reports(server, push.mailbox.as_deref(), &push.summary);
    reports.retain(|report| {
        report.key == speech || report.has_messages() || held(&report.key).is_some()
    });
    // FreeSWITCH gives the mailbox's own address, at which a phone here would only call itself.
    let own = Some(format!("sip:{user}@{}", node.settings.sip.domain));
    reports.iter_mut().filter(|report| report.account == own).for_each(|it| it.account = None);
    let changes_lamp = reports.iter().any(|Report { key, new, .. }| match held(key) {
        Some(held) => Some(&held.new) != new.as_ref(),
        None => new.as_ref().is_some_and(|new| new.any()),
    });
    reports.iter_mut().filter(|report| report.key == speech).for_each(|report| report.full = full);

    let changed = lamp::store(node, user, Source::Voicemail, reports);
    let changed = changed.map_err(|_| MailboxError::TooMany(user))?;
    if !changes_lamp && (is_first || repeat == Repeat::PassOn) {
        let is_due = |held: &Holding| match push.summary.waiting {
            true => {
                held.is_lit() && held.key.centre == speech.centre && held.key.name == speech.name
            }
            false => held.key == speech,
        };
        lamp::owe_again(node, user, is_due);
    }
    publication::supersede(node, push);
    lamp::announce(node, user, changed);
    Ok(())
}

pub(super) fn refusal(id: RequestId, error: &MailboxError) -> Answer {
    let status = match error {
        MailboxError::Unknown(_) => 404,
        MailboxError::BadName => 400,
        MailboxError::TooMany(_) | MailboxError::CannotAsk(_) => 403,
    };
    Answer::refusal(id, status, error.to_string())
}

pub(super) fn no_number(id: RequestId) -> Answer {
    Answer::refusal(id, 404, "neither the Request-URI nor To has a mailbox's number")
}

/// A NOTIFY outside any subscription.
pub(super) fn on_notify(node: &mut Node, notify: Notify) -> Answer {
    let Notify { id, server, mailbox, .. } = notify;
    let Some(user) = notify.user else { return no_number(id) };
    let accepted = match notify.summary {
        Some(summary) => node.push_summary(Push { server, user, mailbox, summary, full: None }),
        None if is_mailbox(node, user) => Ok(()),
        None => Err(MailboxError::Unknown(user)),
    };
    accepted.map_or_else(|error| refusal(id, &error), |()| Answer::ok(id))
}
