//! The Message Centre PINX tells the Served User PINX (ETSI TS 102 255 6.5.1.1.2 to 6.5.1.1.6).
//!
//! A user's home does the same for what it has heard from a centre elsewhere.

use std::collections::VecDeque;

use sipinx_codec::mcm::{
    MailboxFullArg, MailboxFullPar, MessageType, Mode, MsgCentreId, PartyInfo,
};
use sipinx_codec::{Argument, ErrorCode, Operation};

use super::{T1, Verdict, coding};
use crate::mailbox::record::{Centre, CentreState, IndicationKind, Key, Mailbox, Source};
use crate::mailbox::{Context, Job, Procedure, State, delivery, lamp, mid, resend, roaming};
use crate::mobility::Destination;
use crate::qsig::{Carrier, ConnectionId, Ended, Outcome, Route};
use crate::{LinkName, PisnNumber};

/// Tries of an indication that is refused with no reason given.
const DOUBTFUL_TRIES: u32 = 5;

/// One indication of one state, on its way.
#[derive(Debug)]
pub(crate) struct Attempt {
    pub user: PisnNumber,
    pub key: Key,
    pub centre: MsgCentreId,
    kind: IndicationKind,
    revision: u32,
    from: PisnNumber,
    to: PisnNumber,
    link: LinkName,
    /// The operation that is outstanding, then the later parts of an update.
    parts: VecDeque<Argument>,
    /// It went on a connection that the far end was free to clear.
    is_on_old_connection: bool,
}

/// The number to which this user's indications go, if they go anywhere.
pub(crate) fn location(cx: &Context, user: PisnNumber) -> Option<PisnNumber> {
    if cx.is_home(user) {
        let Destination::Away(address) = cx.locate(user) else { return None };
        return Some(address);
    }
    (cx.route(user) != Route::Unknown).then_some(user)
}

/// The user's [`location`], if it is due an indication.
pub(crate) fn destination(state: &State, cx: &Context, user: PisnNumber) -> Option<PisnNumber> {
    state.states(user).iter().find(|held| held.owed.any())?;
    location(cx, user)
        .filter(|to| next_due(state, cx, user, cx.route(*to).link().as_ref()).is_some())
}

pub(crate) fn is_plain(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    link: Option<&LinkName>,
) -> bool {
    link.and_then(|link| cx.settings.link(link)).is_some_and(|link| link.plain_mwi)
        || state.mailboxes.get(&user).is_some_and(|mailbox| mailbox.plain)
}

/// Lamps go out before others are lit, as an exchange may have one lamp for them all.
fn next_due<'a>(
    state: &'a State,
    cx: &'a Context,
    user: PisnNumber,
    link: Option<&LinkName>,
) -> Option<(&'a CentreState, IndicationKind)> {
    let mailbox = state.mailboxes.get(&user)?;
    let (is_home, is_here) = (cx.is_home(user), roaming::is_here(cx, user));
    let is_plain = is_plain(state, cx, user, link);
    let passed_on = |held: &&CentreState| lamp::is_passed_on(held, is_home, is_here);
    let due = mailbox.states.iter().filter(passed_on).filter_map(|held| {
        let modes = lamp::modes(&cx.settings.messages, mailbox, &held.key);
        let is_monitored = modes.new.or(modes.retrieved).is_some();
        let (rank, kind) = match held.owed {
            owed if owed.lamp && modes.new.is_some() => {
                (u8::from(held.is_lit()), IndicationKind::Lamp)
            }
            owed if owed.update && is_monitored && !is_plain => (2, IndicationKind::Update),
            owed if owed.full && held.full.is_some() && is_monitored && !is_plain => {
                (3, IndicationKind::Full)
            }
            _ => return None,
        };
        Some((rank, held, kind))
    });
    due.min_by_key(|(rank, ..)| *rank).map(|(_, held, kind)| (held, kind))
}

/// The identity that we give a state's centre. `mCMUpdate` must have one.
pub(crate) fn centre_id(cx: &Context, held: &CentreState) -> MsgCentreId {
    coding::centre_id(&held.key.centre_or(held.dial).unwrap_or(Centre::Number(cx.settings.number)))
}

fn next_attempt(state: &State, cx: &Context, user: PisnNumber, link: &LinkName) -> Option<Attempt> {
    let (held, kind) = next_due(state, cx, user, Some(link))?;
    let server = held.dial.filter(|_| held.source == Source::Voicemail);
    Some(Attempt {
        user,
        key: held.key.clone(),
        centre: centre_id(cx, held),
        kind,
        revision: held.revision,
        from: server.unwrap_or(cx.settings.number),
        to: location(cx, user)?,
        link: link.clone(),
        parts: VecDeque::new(),
        is_on_old_connection: false,
    })
}

/// It is this user's turn on `link`.
pub(crate) fn start(state: &mut State, cx: &Context, user: PisnNumber, link: &LinkName) {
    match next_attempt(state, cx, user, link) {
        Some(attempt) => begin(state, cx, attempt, None),
        None => delivery::finish(state, cx, Job::Deliver(user)),
    }
}

/// Whether the far end tells a user's mailboxes apart, for all that we know.
pub(crate) fn takes_names(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    link: Option<&LinkName>,
) -> bool {
    !is_plain(state, cx, user, link)
        && state.mailboxes.get(&user).is_none_or(|mailbox| !mailbox.unidentified)
}

/// Forgets that the user's exchange took no names or only plain MWI, since that may have passed.
pub(crate) fn try_all_operations_again(state: &mut State, cx: &Context, user: PisnNumber) {
    if !state.mailboxes.get(&user).is_some_and(|it| it.plain || it.unidentified) {
        return;
    }
    let has_sums = state.edit(user, |mailbox| {
        (mailbox.plain, mailbox.unidentified) = (false, false);
        let named = mailbox.states.iter().filter(|held| held.key.name.is_some() && held.shown);
        let unnamed = |held: &CentreState| {
            CentreState::new(Key { name: None, ..held.key.clone() }, held.source, held.dial)
        };
        let sums: Vec<_> = named.map(unnamed).collect();
        // It shows the sum as the mailbox without a name, which must go out if there is none.
        for mut sum in sums.iter().cloned() {
            sum.retire();
            if mailbox.has_room(std::slice::from_ref(&sum.key)) {
                mailbox.admit(sum);
            }
        }
        !sums.is_empty()
    });
    lamp::owe_again(state, cx, user, |_| has_sums);
}

fn begin(state: &mut State, cx: &Context, mut attempt: Attempt, connection: Option<ConnectionId>) {
    attempt.is_on_old_connection = connection.is_some();
    match attempt
        .key
        .name
        .clone()
        .filter(|_| takes_names(state, cx, attempt.user, Some(&attempt.link)))
    {
        Some(name) => mid::message_centre::identify(state, attempt, name, connection),
        None => indicate(state, cx, attempt, connection),
    }
}

impl Attempt {
    /// `connection`, or else a new one.
    pub fn carrier(&self, connection: Option<ConnectionId>) -> Carrier {
        connection.map_or(Carrier::New { from: self.from, to: self.to }, Carrier::Open)
    }
}

/// Sends the state's present state. A far end that cannot tell the user's mailboxes at a centre
/// apart gets their sum.
pub(crate) fn indicate(
    state: &mut State,
    cx: &Context,
    mut attempt: Attempt,
    connection: Option<ConnectionId>,
) {
    let Attempt { user, kind, .. } = attempt;
    let mailbox = state.mailboxes.get(&user);
    let Some((mailbox, held)) = mailbox.and_then(|m| Some((m, m.get(&attempt.key)?))) else {
        return delivery::finish(state, cx, Job::Deliver(user));
    };
    let (new, retrieved) = match takes_names(state, cx, attempt.user, Some(&attempt.link)) {
        true => (held.new.clone(), held.retrieved.clone()),
        false => mailbox.summed(&attempt.key),
    };
    let modes = lamp::modes(&cx.settings.messages, mailbox, &attempt.key);
    let message_type = attempt.key.message_type;
    let party = PartyInfo::new(user.as_str(), attempt.centre.clone());
    // If the user has moved since the mailbox was named, this settles nothing at the new location.
    if location(cx, user) == Some(attempt.to) {
        attempt.revision = held.revision;
    }
    attempt.parts = match kind {
        IndicationKind::Lamp => {
            let mode = modes.new.unwrap_or(Mode::Compressed);
            // An exchange may keep the type that it asked for apart from the one that we gave.
            let types = [message_type].into_iter().chain(held.asked_as.filter(|_| !new.any()));
            let lamp = |kind| coding::lamp(user, kind, Some(party.centre.clone()), &new, mode);
            types.map(lamp).collect()
        }
        IndicationKind::Update => {
            let link = cx.settings.link(&attempt.link);
            let dialect = link.map(|link| link.dialect.clone()).unwrap_or_default();
            let new = modes.new.map(|mode| coding::info(&new, mode));
            let retrieved = modes.retrieved.map(|mode| coding::info(&retrieved, mode));
            coding::updates(&party, held.asked_as.unwrap_or(message_type), new, retrieved, &dialect)
                .into()
        }
        IndicationKind::Full => [mailbox_full(party, message_type, held.full)].into(),
    };
    if new.any() && !held.shown {
        // Stored before the invoke leaves: it may light the lamp even if no answer comes.
        edit_held(state, &attempt, |held| held.shown = true);
    }
    send_part(state, cx, attempt, connection);
}

fn mailbox_full(party: PartyInfo, message_type: MessageType, percent: Option<u8>) -> Argument {
    let full_for = vec![MailboxFullPar { message_type, percent }];
    Argument::McMailboxFull(MailboxFullArg::new(party, full_for))
}

fn send_part(state: &mut State, cx: &Context, attempt: Attempt, connection: Option<ConnectionId>) {
    let Some(argument) = attempt.parts.front().cloned() else {
        return delivery::finish(state, cx, Job::Deliver(attempt.user));
    };
    let timer = argument.operation().is_answered().then_some(T1);
    let on = attempt.carrier(connection);
    state.sap.invoke(on, argument, timer, Procedure::Indication(Box::new(attempt)));
}

pub(crate) fn on_outcome(state: &mut State, cx: &Context, mut attempt: Attempt, ended: &Ended) {
    let was_cleared = matches!(ended.outcome, Outcome::Cleared(_));
    if was_cleared && attempt.is_on_old_connection && attempt.key.name.is_none() {
        attempt.is_on_old_connection = false;
        return send_part(state, cx, attempt, None);
    }
    let operation = attempt.parts.pop_front().map(|argument| argument.operation());
    let operation = operation.unwrap_or(Operation::McmUpdate);
    let verdict = match (operation, &ended.outcome) {
        // There is no such lamp to put out.
        (Operation::McmNoNewMsg, Outcome::Error(ErrorCode::BasicServiceNotProvided)) => {
            Verdict::Done
        }
        (_, outcome) => Verdict::of(outcome),
    };
    match verdict {
        Verdict::Done if attempt.parts.is_empty() => {
            delivered(state, cx, &attempt, ended.connection)
        }
        Verdict::Done => {
            attempt.is_on_old_connection = ended.connection.is_some();
            send_part(state, cx, attempt, ended.connection);
        }
        Verdict::Unknown(cause) if attempt.kind != IndicationKind::Lamp => {
            fall_back(state, &attempt, operation, &cause);
            lamp::owe_again(state, cx, attempt.user, |held| held.key == attempt.key);
            delivery::finish(state, cx, Job::Deliver(attempt.user));
        }
        verdict => failed(state, cx, &attempt, operation, verdict),
    }
}

/// From now on this user's exchange gets only the operations of plain MWI (annex B.2.1).
pub(crate) fn fall_back(state: &mut State, attempt: &Attempt, operation: Operation, cause: &str) {
    state.edit(attempt.user, |mailbox| mailbox.plain = true);
    state.fail(attempt.user, format!("{operation} {cause}; falling back to plain MWI"));
}

/// Whether an operation that was refused with no reason has been tried often enough.
pub(crate) fn is_last_try(state: &State, user: PisnNumber) -> bool {
    state.jobs.failures(Job::Deliver(user)) + 1 >= DOUBTFUL_TRIES
}

/// "Any further action is the responsibility of the Message Centre" (6.5.1.2): ours is to try
/// again, unless that would be in vain.
pub(crate) fn failed(
    state: &mut State,
    cx: &Context,
    attempt: &Attempt,
    operation: Operation,
    verdict: Verdict,
) {
    let job = Job::Deliver(attempt.user);
    let failures = state.jobs.failures(job);
    let (cause, is_final) = match verdict {
        Verdict::Done => return delivery::finish(state, cx, job),
        Verdict::Lost(cause) => (cause, false),
        Verdict::Doubtful(cause) => (cause, is_last_try(state, attempt.user)),
        Verdict::Refused(cause) | Verdict::Unknown(cause) => (cause, true),
    };
    let cause = format!("{operation}: {cause}");
    if is_final || failures == 0 {
        state.fail(attempt.user, cause.clone());
    }
    if !is_final {
        return delivery::retry(state, cx, job, cause);
    }
    // A refusal by a place that the user has left, or of a state that has passed, settles nothing.
    edit_held(state, attempt, |held| match attempt.kind {
        _ if held.revision != attempt.revision => {}
        IndicationKind::Lamp => (held.owed, held.refused) = (Default::default(), Some(cause)),
        // Only the update ends (6.5.1.2.4). The lamp stands as it was acknowledged.
        kind => held.owed.set(kind, false),
    });
    delivery::finish(state, cx, job);
}

fn delivered(state: &mut State, cx: &Context, attempt: &Attempt, connection: Option<ConnectionId>) {
    let user = attempt.user;
    if attempt.kind == IndicationKind::Lamp {
        resend::on_delivered(state, &attempt.link, user, &attempt.key);
    }
    state.edit(user, |mailbox| settle(mailbox, attempt));
    match next_attempt(state, cx, user, &attempt.link) {
        // The updates of several types share a connection (figure B.1.6), but not with a named
        // mailbox, whose name would hold for all that follows.
        Some(next) if connection.is_some() && continues(attempt, &next) => {
            return begin(state, cx, next, connection);
        }
        Some(_) => {}
        None => state.edit(user, |mailbox| {
            mailbox.in_step_at = (!mailbox.is_refused()).then_some(attempt.to);
        }),
    }
    delivery::finish(state, cx, Job::Deliver(user));
}

fn continues(last: &Attempt, next: &Attempt) -> bool {
    (last.kind, next.kind) == (IndicationKind::Update, IndicationKind::Update)
        && (last.from, last.to) == (next.from, next.to)
        && last.key.name.is_none()
}

fn settle(mailbox: &mut Mailbox, attempt: &Attempt) {
    let current = mailbox.get_mut(&attempt.key).filter(|held| held.revision == attempt.revision);
    let Some(held) = current else { return };
    held.owed.set(attempt.kind, false);
    if attempt.kind != IndicationKind::Lamp {
        return;
    }
    held.refused = None;
    if !held.is_lit() {
        (held.shown, held.asked_as) = (false, held.asked_as.filter(|_| held.owed.update));
        mailbox.states.retain(|held| !held.is_retired || held.shown);
        // An exchange that ignores centres or types has just put out their lamp too.
        let others = mailbox.states.iter_mut().filter(|held| held.is_lit() && held.shown);
        others
            .filter(|held| held.refused.is_none())
            .for_each(|held| held.owe(IndicationKind::Lamp));
    }
}

fn edit_held(state: &mut State, attempt: &Attempt, change: impl FnOnce(&mut CentreState)) {
    state.edit(attempt.user, |mailbox| mailbox.get_mut(&attempt.key).map(change));
}
