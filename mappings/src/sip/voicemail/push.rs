//! A server tells us the whole state of one mailbox (RFC 3842, section 3.5).

use sipinx_codec::sip::StatusCode as Status;

use super::{Context, Notify, Push, State, publication};
use crate::mailbox::push::Repeat;
use crate::mailbox::{self, MailboxError};
use crate::sip::{Answer, RequestId};

/// Stores a mailbox's state and sends it wherever the user is.
pub(crate) fn accept(
    state: &mut State,
    cx: &mut Context,
    push: &Push,
    repeat: Repeat,
) -> Result<(), MailboxError> {
    mailbox::push::accept(cx.mailboxes, &cx.below, push, repeat)?;
    publication::supersede(state, push);
    Ok(())
}

pub(super) fn refusal(id: RequestId, error: &MailboxError) -> Answer {
    let status = match error {
        MailboxError::Unknown(_) => Status::NOT_FOUND,
        MailboxError::BadName => Status::BAD_REQUEST,
        MailboxError::TooMany(_) | MailboxError::CannotAsk(_) => Status::FORBIDDEN,
    };
    Answer::refuse(id, status, error.to_string())
}

pub(super) fn no_number(id: RequestId) -> Answer {
    Answer::refuse(id, Status::NOT_FOUND, "neither the Request-URI nor To has a mailbox's number")
}

/// A NOTIFY outside any subscription.
pub(super) fn on_notify(state: &mut State, cx: &mut Context, notify: Notify) -> Answer {
    let Notify { id, server, mailbox, .. } = notify;
    let Some(user) = notify.user else { return no_number(id) };
    let accepted = match notify.summary {
        Some(summary) => {
            accept(state, cx, &Push { server, user, mailbox, summary, full: None }, Repeat::Retry)
        }
        None if mailbox::is_mailbox(cx, user) => Ok(()),
        None => Err(MailboxError::Unknown(user)),
    };
    accepted.map_or_else(|error| refusal(id, &error), |()| Answer::ok(id))
}
