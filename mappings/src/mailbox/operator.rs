//! What an operator may do to a mailbox.

use sipinx_codec::mcm::MessageType;

use super::lamp::{self, Report};
use super::mcm::request;
use super::record::{self, Key, Messages, Source};
use super::{CentreAction, CentreRequest, Context, Indication, Job, State, delivery, resend};
use crate::PisnNumber;
use crate::qsig::Route;

/// Why an action on a mailbox was refused. Nothing has changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum MailboxError {
    #[error("{0} is not a user here, and no link serves that number")]
    Unknown(PisnNumber),
    #[error("{0} has {max} lamps lit already, of several centres and types", max = record::MAX_STATES)]
    TooMany(PisnNumber),
    #[error("a mailbox's name is 1 to {} octets of printable text", record::MAX_NAME)]
    BadName,
    /// A request that cannot be put to the centre.
    #[error("{0}")]
    CannotAsk(String),
}

pub(crate) fn set_lamp(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    count: Option<u32>,
) -> Result<(), MailboxError> {
    let new = Messages::counted(count.filter(|count| *count > 0));
    let report = Report { new: Some(new), ..Report::new(operator_key(cx), None) };
    override_lamp(state, cx, user, vec![(Source::Operator, report)])
}

pub(crate) fn clear_lamp(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
) -> Result<(), MailboxError> {
    let states = state.states(user).iter();
    let lit = states.filter(|held| held.is_lit());
    let mut reports: Vec<_> =
        lit.map(|held| (held.source, Report::dark(held.key.clone()))).collect();
    if reports.is_empty() {
        // A desk's lamp may be on with no record of it here.
        reports.push((Source::Operator, Report::dark(operator_key(cx))));
    }
    override_lamp(state, cx, user, reports)
}

pub(crate) fn resend_lamp(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
) -> Result<(), MailboxError> {
    if !lamp::is_mailbox(cx, user) {
        return Err(MailboxError::Unknown(user));
    }
    state.indicate(Indication::Resending(Some(user)));
    resend::resend(state, cx, user);
    Ok(())
}

pub(crate) fn ask_centre(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    ask: CentreRequest,
) -> Result<(), MailboxError> {
    let cannot = |cause: String| Err(MailboxError::CannotAsk(cause));
    if !lamp::is_served_here(cx, user) {
        return cannot(format!("{user} is not a user here"));
    }
    let Some(centre) = ask.centre.or(cx.settings.messages.message_centre) else {
        return cannot("no centre was named, and node.message_centre is not set".into());
    };
    let link = match cx.route(centre) {
        Route::Link(link) => link,
        Route::Down => return cannot(format!("the link to {centre} is down")),
        Route::Here | Route::Unknown => return cannot(format!("no link serves {centre}")),
    };
    let is_plain = cx.settings.link(&link).is_some_and(|link| link.plain_mwi);
    if is_plain && (ask.action != CentreAction::Update || ask.mailbox.is_some()) {
        return cannot(format!("link {link} is set to plain_mwi, which has no such request"));
    }
    if let Some(name) = &ask.mailbox {
        if !record::is_name(name) {
            return Err(MailboxError::BadName);
        }
        if cx.users.get(user).is_none_or(|user| user.mailbox_password.is_none()) {
            return cannot(format!("to name a mailbox, {user} needs a mailbox_password"));
        }
    }
    if state.requests.contains_key(&user) {
        return cannot(format!("an earlier request for {user} is still waiting"));
    }
    state.edit(user, |mailbox| mailbox.last_request = None);
    request::submit(state, cx, user, ask);
    Ok(())
}

fn operator_key(cx: &Context) -> Key {
    Key::at(cx.settings.number, None, MessageType::Speech)
}

fn override_lamp(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    reports: Vec<(Source, Report)>,
) -> Result<(), MailboxError> {
    if !lamp::is_mailbox(cx, user) {
        return Err(MailboxError::Unknown(user));
    }
    let mut changed = false;
    for (source, report) in reports {
        let key = report.key.clone();
        let stored = lamp::store(state, cx, user, source, vec![report]);
        changed |= stored.map_err(|_| MailboxError::TooMany(user))?;
        lamp::owe_again(state, cx, user, |held| held.key == key);
    }
    lamp::announce(state, cx, user, changed);
    delivery::schedule(state, cx, Job::Deliver(user));
    Ok(())
}
