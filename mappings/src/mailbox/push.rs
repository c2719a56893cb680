//! A voicemail server tells us the whole state of one mailbox (RFC 3842, section 3.5).

use sipinx_codec::mcm::MessageType;
use sipinx_codec::summary::Summary;

use super::lamp::{self, Report};
use super::record::{CentreState, Key, Source, is_name};
use super::{Context, MailboxError, State, summary};
use crate::PisnNumber;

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
pub(crate) enum Repeat {
    /// The server chose to send it, as one does to put every lamp right.
    PassOn,
    /// It only came with the refresh of a subscription.
    Drop,
}

pub(crate) fn accept(
    state: &mut State,
    cx: &Context,
    push: &Push,
    repeat: Repeat,
) -> Result<(), MailboxError> {
    let &Push { server, user, full, .. } = push;
    if !lamp::is_mailbox(cx, user) {
        return Err(MailboxError::Unknown(user));
    }
    if !push.mailbox.as_deref().is_none_or(is_name) {
        return Err(MailboxError::BadName);
    }
    let speech = Key::at(server, push.mailbox.clone(), MessageType::Speech);
    let held = |key: &Key| state.held(user, key);
    let is_first = held(&speech).is_none();
    let mut reports = summary::reports(server, push.mailbox.as_deref(), &push.summary);
    reports.retain(|report| {
        report.key == speech || report.has_messages() || held(&report.key).is_some()
    });
    // FreeSWITCH gives the mailbox's own address, at which a phone here would only call itself.
    let own = Some(cx.settings.sip.address_of(user));
    reports.iter_mut().filter(|report| report.account == own).for_each(|it| it.account = None);
    let changes_lamp = reports.iter().any(|Report { key, new, .. }| match held(key) {
        Some(held) => Some(&held.new) != new.as_ref(),
        None => new.as_ref().is_some_and(|new| new.any()),
    });
    reports.iter_mut().filter(|report| report.key == speech).for_each(|report| report.full = full);

    let changed = lamp::store(state, cx, user, Source::Voicemail, reports);
    let changed = changed.map_err(|_| MailboxError::TooMany(user))?;
    if !changes_lamp && (is_first || repeat == Repeat::PassOn) {
        let is_due = |held: &CentreState| match push.summary.waiting {
            true => {
                held.is_lit() && held.key.centre == speech.centre && held.key.name == speech.name
            }
            false => held.key == speech,
        };
        lamp::owe_again(state, cx, user, is_due);
    }
    lamp::announce(state, cx, user, changed);
    Ok(())
}
