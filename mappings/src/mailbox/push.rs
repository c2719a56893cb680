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

/// What a summary that tells nothing new does about a lamp that its exchange has refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    /// The server chose to send it, so the lamp is tried again.
    Retry,
    /// It may only have come with the refresh of a subscription.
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
    let is_first = held(&speech).is_none_or(|held| held.is_retired);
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
    let is_due = |held: &CentreState| {
        let is_of_mailbox = held.key.centre == speech.centre && held.key.name == speech.name;
        // The exchange may show a lamp from before we knew the mailbox.
        (is_first && !changes_lamp && held.key == speech)
            || (is_of_mailbox && held.refused.is_some() && !changes_lamp && repeat == Repeat::Retry)
    };
    lamp::owe_again(state, cx, user, is_due);
    lamp::announce(state, cx, user, changed);
    Ok(())
}

/// Notes that what `server` has just said of this mailbox came in a subscription of ours.
pub(crate) fn note_subscribed(state: &mut State, user: PisnNumber, server: PisnNumber) {
    let is_unmarked = |held: &CentreState| {
        let is_of_mailbox = held.key == Key::at(server, None, held.key.message_type);
        is_of_mailbox && !held.is_retired && !held.is_subscribed
    };
    if state.states(user).iter().any(is_unmarked) {
        state.edit(user, |mailbox| {
            for held in mailbox.states.iter_mut().filter(|held| is_unmarked(held)) {
                held.is_subscribed = true;
            }
        });
    }
}
