//! The Served User PINX takes an update, in one part or several (ETSI TS 102 255 6.5.2.1.4).

use sipinx_codec::ErrorCode;
use sipinx_codec::mcm::UpdateArg;

use super::served_user::Subject;
use super::{T3, coding, request};
use crate::PisnNumber;
use crate::mailbox::record::{Key, Messages};
use crate::mailbox::{Context, State, Timer, identity, kinds, lamp};
use crate::qsig::{ConnectionId, Invocation};

/// State MCM-SU-update: what the parts of an update have said so far.
#[derive(Debug)]
pub(crate) struct Partial {
    connection: ConnectionId,
    /// The centre's number.
    dial: Option<PisnNumber>,
    new: Option<Messages>,
    retrieved: Option<Messages>,
}

pub(crate) fn on_update(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &UpdateArg,
) -> Result<(), ErrorCode> {
    let (party, urgent_to) = (&arg.party, cx.settings.messages.urgent_priority);
    let subject = Subject::of(state, cx, invocation, &party.served_user, Some(&party.centre))?;
    // Lists cannot be shared out, so a combination's go to its first type.
    let first = kinds::parts_of(arg.message_type).first().copied();
    let mut report = subject.report(first.ok_or(ErrorCode::Unspecified)?);
    let (user, key, connection) = (subject.user, report.key.clone(), invocation.connection);
    report.new = arg.info.new_messages().map(|info| coding::messages_in(info, urgent_to));
    report.retrieved = arg.info.retrieved_messages().map(|i| coding::messages_in(i, urgent_to));

    let before = end(state, user, &key);
    let is_later_part = before.is_some();
    if let Some(before) = before {
        let goes_on = before.connection == connection;
        report.new = join(before.new, report.new, goes_on);
        report.retrieved = join(before.retrieved, report.retrieved, goes_on);
    }
    let (new, retrieved) = (report.new.clone(), report.retrieved.clone());
    let partial = Partial { connection, dial: report.dial, new, retrieved };
    let mut reports = Vec::new();
    if report.new.as_ref().is_some_and(|new| !new.any()) {
        reports = subject.dark(state, arg.message_type);
        reports.retain(|other| !identity::may_be_one(&other.key, &key));
    }
    reports.push(report);
    // Each part is stored before it is acknowledged, but phones hear only of the whole.
    let stored = subject.store(state, cx, reports);
    if stored.is_ok() && arg.more_info_follows {
        state.updates.insert((user, key.clone()), partial);
        state.timers.set(Timer::T3(user, Box::new(key)), cx.now + T3);
    } else {
        state.asked_again.remove(&user);
        lamp::announce(state, cx, user, stored == Ok(true) || is_later_part);
    }
    if invocation.ours {
        let wait = if arg.more_info_follows { T3 } else { request::UPDATE_WAIT };
        state.sap.hold(connection, wait);
    }
    stored.map(drop)
}

/// Lists add up, and an empty part adds nothing. A count is already that of the whole.
fn join(earlier: Option<Messages>, said: Option<Messages>, goes_on: bool) -> Option<Messages> {
    match (earlier, said) {
        (Some(mut all), Some(said)) if !said.any() || said.is_listed() => {
            // A centre that lost its connection starts again from the top.
            if !goes_on && said.any() && said.headers.first() == all.headers.first() {
                return Some(said);
            }
            all.add(&said);
            Some(all)
        }
        (earlier, said) => said.or(earlier),
    }
}

fn end(state: &mut State, user: PisnNumber, key: &Key) -> Option<Partial> {
    let partial = state.updates.remove(&(user, key.clone()))?;
    state.timers.cancel(Timer::T3(user, Box::new(key.clone())));
    Some(partial)
}

/// A whole state has come for this lamp. Returns whether an update of it was under way.
pub(super) fn end_all(state: &mut State, user: PisnNumber, key: &Key) -> bool {
    let least = (user, Key { centre: None, name: None, message_type: key.message_type });
    let of_user = state.updates.range(least..).take_while(|((of, _), _)| *of == user);
    let is_its = |other: &&Key| identity::may_be_one(other, key) && other.name == key.name;
    let keys: Vec<Key> = of_user.map(|((_, other), _)| other).filter(is_its).cloned().collect();
    keys.iter().for_each(|key| drop(end(state, user, key)));
    !keys.is_empty()
}

/// The rest of an update never came: show what did, and ask once for all of it (6.5.2.2.4).
pub(crate) fn on_t3(state: &mut State, cx: &Context, user: PisnNumber, key: &Key) {
    let partial = end(state, user, key);
    state.fail(user, "mCMUpdate: the centre sent only part of an update");
    lamp::announce(state, cx, user, true);
    if let Some(centre) = partial.and_then(|partial| partial.dial)
        && lamp::is_served_here(cx, user)
        && state.asked_again.insert(user)
    {
        request::ask_again(state, cx, user, centre, key);
    }
}
