//! SS-MID at the Message Centre PINX (ETSI TS 102 255 7.5.1).

use std::time::Duration;

use sipinx_codec::mid::{MailboxAuthArg, MailboxIdArg, PartyInfo};
use sipinx_codec::{Argument, ErrorCode, Operation};

use super::T1;
use crate::mailbox::mcm::indication::{self, Attempt};
use crate::mailbox::mcm::{self, Verdict};
use crate::mailbox::{Context, Procedure, State};
use crate::qsig::{ConnectionId, Ended, Invocation};
use crate::{LinkName, PisnNumber, Time};

/// The standard does not tie a request to the connection of its authentication. So that holds for
/// the link that it came over, for this long.
const LOGIN_TIME: Duration = Duration::from_secs(60);
/// Wrong passwords in a row, after which each further one locks the mailbox.
const GUESSES: u32 = 5;
const LOCK_TIME: Duration = Duration::from_secs(300);

/// The latest authentication of one user.
#[derive(Debug, Default)]
pub(crate) struct Login {
    granted: Option<Grant>,
    failures: u32,
    locked_until: Time,
}

#[derive(Debug)]
struct Grant {
    link: Option<LinkName>,
    mailbox: Option<String>,
    until: Time,
}

/// Names the mailbox that an indication is about, and then makes the indication.
pub(crate) fn identify(
    state: &mut State,
    attempt: Attempt,
    name: String,
    connection: Option<ConnectionId>,
) {
    let mut party = PartyInfo::new(attempt.user.as_str(), attempt.centre.clone());
    party.message_type = Some(attempt.key.message_type);
    let argument = Argument::MidMailboxId(MailboxIdArg::new(party, name));
    let on = attempt.carrier(connection);
    state.sap.invoke(on, argument, Some(T1), Procedure::Identification(Box::new(attempt)));
}

/// After an error or a reject, the indication may still be sent (7.8.40).
pub(crate) fn on_outcome(state: &mut State, cx: &Context, attempt: Attempt, ended: &Ended) {
    let operation = Operation::MidMailboxId;
    match Verdict::of(&ended.outcome) {
        Verdict::Done if ended.connection.is_some() => {
            return indication::indicate(state, cx, attempt, ended.connection);
        }
        verdict @ Verdict::Lost(_) => {
            return indication::failed(state, cx, &attempt, operation, verdict);
        }
        verdict @ Verdict::Doubtful(_) if !indication::is_last_try(state, attempt.user) => {
            return indication::failed(state, cx, &attempt, operation, verdict);
        }
        Verdict::Done => {}
        Verdict::Unknown(cause) => indication::fall_back(state, &attempt, operation, &cause),
        Verdict::Refused(cause) | Verdict::Doubtful(cause) => {
            state.fail(
                attempt.user,
                format!("{operation}: {cause}; sending the sum of the mailboxes"),
            );
        }
    }
    state.edit(attempt.user, |mailbox| mailbox.unidentified = true);
    indication::indicate(state, cx, attempt, ended.connection);
}

pub(crate) fn on_mailbox_auth(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxAuthArg,
) -> Result<(), ErrorCode> {
    let served_user = arg.party.served_user.number().ok_or(ErrorCode::InvalidServedUserNr)?;
    let user = mcm::message_centre::user_meant(cx, invocation, served_user)?;
    let password = cx.users.get(user).and_then(|user| user.mailbox_password.as_ref());
    let password = password.ok_or(ErrorCode::UserNotSubscribed)?;
    let is_right = password.matches(arg.password.as_str().as_bytes());
    let mailbox = arg.mailbox.as_ref().map(|name| name.as_str().to_owned());
    let mut states = state.states(user).iter();
    let exists = mailbox.is_none() || states.any(|held| held.key.name == mailbox);

    let now = cx.now;
    let login = state.mid.logins.entry(user).or_default();
    login.granted = None;
    let (error, cause) = if now < login.locked_until {
        (ErrorCode::AuthorizationFailed, "the mailbox is locked after wrong passwords")
    } else if !is_right {
        login.failures = login.failures.saturating_add(1);
        if login.failures >= GUESSES {
            login.locked_until = now + LOCK_TIME;
        }
        (ErrorCode::AuthorizationFailed, "wrong password")
    } else if !exists {
        (ErrorCode::InvalidMailbox, "the user has no such mailbox")
    } else {
        let grant = Grant { link: invocation.link.clone(), mailbox, until: now + LOGIN_TIME };
        *login = Login { granted: Some(grant), ..Login::default() };
        return Ok(());
    };
    state.fail(user, format!("mIDMailboxAuth: {cause}"));
    Err(error)
}

/// Whether `mCMUpdateReq`, `mCMService` and `mCMInterrogate` are open to this invoker, and if the
/// authentication named one, for which mailbox.
pub(crate) fn admit(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    user: PisnNumber,
) -> Result<Option<String>, ErrorCode> {
    if cx.users.get(user).is_none_or(|user| user.mailbox_password.is_none()) {
        return Ok(None);
    }
    let grant = state.mid.logins.get(&user).and_then(|login| login.granted.as_ref());
    let grant = grant.filter(|grant| grant.link == invocation.link && cx.now < grant.until);
    // These operations cannot return authorizationFailed.
    grant.map(|grant| grant.mailbox.clone()).ok_or(ErrorCode::UserNotSubscribed)
}
