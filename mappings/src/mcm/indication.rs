//! The Message Centre PINX tells the Served User PINX (ETSI TS 102 255 6.5.1.1.2 to 6.5.1.1.6).
//!
//! A user's home does the same for what it has heard from a centre elsewhere.

use std::collections::VecDeque;

use sipinx_codec::mcm::{
    MailboxFullArg, MailboxFullPar, MessageType, Mode, MsgCentreId, PartyInfo,
};
use sipinx_codec::{Argument, ErrorCode, Operation};

use super::{T1, Verdict, coding};
use crate::mailbox::record::{Centre, Duty, Holding, Key, Mailbox, Source};
use crate::mailbox::{Job, Pending, delivery, lamp, resend, roaming};
use crate::mobility::{self, Location};
use crate::qsig::{self, ConnectionId, Ended, Outcome, Route};
use crate::{LinkName, Node, PisnNumber, mid};

/// Tries of an indication that is refused with no reason given.
const DOUBTFUL_TRIES: u32 = 5;

/// One duty of one holding, on its way.
#[derive(Debug)]
pub(crate) struct Attempt {
    pub user: PisnNumber,
    pub key: Key,
    pub centre: MsgCentreId,
    duty: Duty,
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
pub(crate) fn place(node: &Node, user: PisnNumber) -> Option<PisnNumber> {
    if node.settings.is_home(user) {
        let Location::Away(address) = mobility::locate(node, user) else { return None };
        return Some(address);
    }
    (qsig::route(node, user) != Route::Unknown).then_some(user)
}

/// The user's [`place`], if it is due an indication.
pub(crate) fn destination(node: &Node, user: PisnNumber) -> Option<PisnNumber> {
    let mailbox = node.mailbox.mailboxes.get(&user)?;
    mailbox.holdings.iter().find(|held| held.owed.any())?;
    let to = place(node, user)?;
    let link = match qsig::route(node, to) {
        Route::Link(link) => Some(link),
        _ => None,
    };
    next_duty(node, user, link.as_ref()).map(|_| to)
}

fn is_plain(node: &Node, user: PisnNumber, link: Option<&LinkName>) -> bool {
    link.and_then(|link| node.settings.link(link)).is_some_and(|link| link.plain_mwi)
        || node.mailbox.mailboxes.get(&user).is_some_and(|mailbox| mailbox.plain)
}

/// Lamps go out before others are lit, as an exchange may have one lamp for them all.
fn next_duty<'a>(
    node: &'a Node,
    user: PisnNumber,
    link: Option<&LinkName>,
) -> Option<(&'a Holding, Duty)> {
    let mailbox = node.mailbox.mailboxes.get(&user)?;
    let (is_home, is_here) = (node.settings.is_home(user), roaming::is_here(node, user));
    let is_plain = is_plain(node, user, link);
    let passed_on = |held: &&Holding| lamp::is_passed_on(held, is_home, is_here);
    let due = mailbox.holdings.iter().filter(passed_on).filter_map(|held| {
        let modes = lamp::modes(&node.settings.messages, mailbox, &held.key);
        let is_monitored = modes.new.or(modes.retrieved).is_some();
        let (rank, duty) = match held.owed {
            owed if owed.lamp && modes.new.is_some() => (u8::from(held.is_lit()), Duty::Lamp),
            owed if owed.update && is_monitored && !is_plain => (2, Duty::Update),
            owed if owed.full && held.full.is_some() && is_monitored && !is_plain => {
                (3, Duty::Full)
            }
            _ => return None,
        };
        Some((rank, held, duty))
    });
    due.min_by_key(|(rank, ..)| *rank).map(|(_, held, duty)| (held, duty))
}

/// The identity that we give a holding's centre. `mCMUpdate` must have one.
pub(crate) fn centre_id(node: &Node, holding: &Holding) -> MsgCentreId {
    let by_number = Centre::Number(holding.dial.unwrap_or(node.settings.number));
    coding::centre_id(holding.key.centre.as_ref().unwrap_or(&by_number))
}

fn next_attempt(node: &Node, user: PisnNumber, link: &LinkName) -> Option<Attempt> {
    let (holding, duty) = next_duty(node, user, Some(link))?;
    let server = holding.dial.filter(|_| holding.source == Source::Voicemail);
    Some(Attempt {
        user,
        key: holding.key.clone(),
        centre: centre_id(node, holding),
        duty,
        revision: holding.revision,
        from: server.unwrap_or(node.settings.number),
        to: place(node, user)?,
        link: link.clone(),
        parts: VecDeque::new(),
        is_on_old_connection: false,
    })
}

/// It is this user's turn on `link`.
pub(crate) fn start(node: &mut Node, user: PisnNumber, link: &LinkName) {
    match next_attempt(node, user, link) {
        Some(attempt) => begin(node, attempt, None),
        None => delivery::finish(node, Job::Deliver(user)),
    }
}

/// Whether the far end tells a user's mailboxes apart, for all that we know.
pub(crate) fn takes_names(node: &Node, user: PisnNumber, link: Option<&LinkName>) -> bool {
    !is_plain(node, user, link)
        && node.mailbox.mailboxes.get(&user).is_none_or(|mailbox| !mailbox.unidentified)
}

fn begin(node: &mut Node, mut attempt: Attempt, connection: Option<ConnectionId>) {
    attempt.is_on_old_connection = connection.is_some();
    match attempt.key.name.clone().filter(|_| takes_names(node, attempt.user, Some(&attempt.link)))
    {
        Some(name) => mid::message_centre::identify(node, attempt, name, connection),
        None => indicate(node, attempt, connection),
    }
}

impl Attempt {
    /// Invokes on `connection`, or else on a new one.
    pub fn send(
        self,
        node: &mut Node,
        connection: Option<ConnectionId>,
        request: impl FnOnce(Self) -> qsig::Request,
    ) {
        let (from, to) = (self.from, self.to);
        match connection {
            Some(connection) => qsig::invoke_on(node, connection, request(self)),
            None => qsig::invoke_from(node, from, to, request(self)),
        }
    }
}

/// Sends the holding's present state. A far end that cannot tell the user's mailboxes at a centre
/// apart gets their sum.
pub(crate) fn indicate(node: &mut Node, mut attempt: Attempt, connection: Option<ConnectionId>) {
    let Attempt { user, duty, .. } = attempt;
    let mailbox = node.mailbox.mailboxes.get(&user);
    let Some((mailbox, holding)) = mailbox.and_then(|m| Some((m, m.get(&attempt.key)?))) else {
        return delivery::finish(node, Job::Deliver(user));
    };
    let (new, retrieved) = match takes_names(node, attempt.user, Some(&attempt.link)) {
        true => (holding.new.clone(), holding.retrieved.clone()),
        false => mailbox.summed(&attempt.key),
    };
    let modes = lamp::modes(&node.settings.messages, mailbox, &attempt.key);
    let message_type = attempt.key.message_type;
    let party = PartyInfo::new(user.as_str(), attempt.centre.clone());
    attempt.revision = holding.revision;
    attempt.parts = match duty {
        Duty::Lamp => {
            let mode = modes.new.unwrap_or(Mode::Compressed);
            [coding::lamp(user, message_type, Some(party.centre), &new, mode)].into()
        }
        Duty::Update => {
            let link = node.settings.link(&attempt.link);
            let dialect = link.map(|link| link.dialect.clone()).unwrap_or_default();
            let new = modes.new.map(|mode| coding::info(&new, mode));
            let retrieved = modes.retrieved.map(|mode| coding::info(&retrieved, mode));
            coding::updates(&party, message_type, new, retrieved, &dialect).into()
        }
        Duty::Full => [mailbox_full(party, message_type, holding.full)].into(),
    };
    if new.any() && !holding.shown {
        // Stored before the invoke leaves: it may light the lamp even if no answer comes.
        edit_holding(node, &attempt, |holding| holding.shown = true);
    }
    send_part(node, attempt, connection);
}

fn mailbox_full(party: PartyInfo, message_type: MessageType, percent: Option<u8>) -> Argument {
    let full_for = vec![MailboxFullPar { message_type, percent }];
    Argument::McMailboxFull(MailboxFullArg::new(party, full_for))
}

fn send_part(node: &mut Node, attempt: Attempt, connection: Option<ConnectionId>) {
    let Some(argument) = attempt.parts.front().cloned() else {
        return delivery::finish(node, Job::Deliver(attempt.user));
    };
    let timer = argument.operation().is_answered().then_some(T1);
    attempt.send(node, connection, |attempt| {
        Pending::Indication(Box::new(attempt)).request(argument, timer)
    });
}

pub(crate) fn on_outcome(node: &mut Node, mut attempt: Attempt, ended: &Ended) {
    let was_cleared = matches!(ended.outcome, Outcome::Cleared(_));
    if was_cleared && attempt.is_on_old_connection && attempt.key.name.is_none() {
        attempt.is_on_old_connection = false;
        return send_part(node, attempt, None);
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
        Verdict::Done if attempt.parts.is_empty() => delivered(node, &attempt, ended.connection),
        Verdict::Done => {
            attempt.is_on_old_connection = ended.connection.is_some();
            send_part(node, attempt, ended.connection);
        }
        Verdict::Unknown(cause) if attempt.duty != Duty::Lamp => {
            fall_back(node, &attempt, operation, &cause);
            lamp::owe_again(node, attempt.user, |holding| holding.key == attempt.key);
            delivery::finish(node, Job::Deliver(attempt.user));
        }
        verdict => failed(node, &attempt, operation, verdict),
    }
}

/// From now on this user's exchange gets only the operations of plain MWI (annex B.2.1).
pub(crate) fn fall_back(node: &mut Node, attempt: &Attempt, operation: Operation, cause: &str) {
    lamp::edit(node, attempt.user, |mailbox| mailbox.plain = true);
    node.fail(attempt.user, format!("{operation} {cause}; falling back to plain MWI"));
}

/// "Any further action is the responsibility of the Message Centre" (6.5.1.2): ours is to try
/// again, unless that would be in vain.
pub(crate) fn failed(node: &mut Node, attempt: &Attempt, operation: Operation, verdict: Verdict) {
    let job = Job::Deliver(attempt.user);
    let failures = delivery::failures(node, job);
    let (cause, is_final) = match verdict {
        Verdict::Done => return delivery::finish(node, job),
        Verdict::Lost(cause) => (cause, false),
        Verdict::Doubtful(cause) => (cause, failures + 1 >= DOUBTFUL_TRIES),
        Verdict::Refused(cause) | Verdict::Unknown(cause) => (cause, true),
    };
    let cause = format!("{operation}: {cause}");
    if is_final || failures == 0 {
        node.fail(attempt.user, cause.clone());
    }
    if !is_final {
        return delivery::retry(node, job, cause);
    }
    // A refusal by a place that the user has left, or of a state that has passed, settles nothing.
    edit_holding(node, attempt, |holding| {
        if holding.revision == attempt.revision {
            holding.owed.set(attempt.duty, false);
            if attempt.duty == Duty::Lamp {
                holding.owed = Default::default();
            }
            holding.refused = Some(cause);
        }
    });
    delivery::finish(node, job);
}

fn delivered(node: &mut Node, attempt: &Attempt, connection: Option<ConnectionId>) {
    let user = attempt.user;
    if attempt.duty == Duty::Lamp {
        resend::on_delivered(node, &attempt.link, user, &attempt.key);
    }
    lamp::edit(node, user, |mailbox| settle(mailbox, attempt));
    match next_attempt(node, user, &attempt.link) {
        // The updates of several types share a connection (figure B.1.6), but not with a named
        // mailbox, whose name would hold for all that follows.
        Some(next) if connection.is_some() && continues(attempt, &next) => {
            return begin(node, next, connection);
        }
        Some(_) => {}
        None => lamp::edit(node, user, |mailbox| {
            mailbox.in_step_at = (!mailbox.is_refused()).then_some(attempt.to);
        }),
    }
    delivery::finish(node, Job::Deliver(user));
}

fn continues(last: &Attempt, next: &Attempt) -> bool {
    (last.duty, next.duty) == (Duty::Update, Duty::Update)
        && (last.from, last.to) == (next.from, next.to)
        && last.key.name.is_none()
}

fn settle(mailbox: &mut Mailbox, attempt: &Attempt) {
    let current = mailbox.get_mut(&attempt.key).filter(|held| held.revision == attempt.revision);
    let Some(holding) = current else { return };
    holding.owed.set(attempt.duty, false);
    if attempt.duty != Duty::Lamp {
        return;
    }
    holding.refused = None;
    if !holding.is_lit() {
        holding.shown = false;
        // An exchange that ignores centres or types has just put out their lamp too.
        let others = mailbox.holdings.iter_mut().filter(|held| held.is_lit() && held.shown);
        others.filter(|held| held.refused.is_none()).for_each(|held| held.owe(Duty::Lamp));
    }
}

fn edit_holding(node: &mut Node, attempt: &Attempt, change: impl FnOnce(&mut Holding)) {
    lamp::edit(node, attempt.user, |mailbox| mailbox.get_mut(&attempt.key).map(change));
}
