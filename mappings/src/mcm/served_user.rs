//! The Served User PINX hears from a centre (ETSI TS 102 255 6.5.2.1.2 to 6.5.2.1.6, 6.5.2.2).

use sipinx_codec::mcm::{
    MailboxArg, MailboxFullArg, MessageType, MsgCentreId, NewMsgArg, UpdateArg,
};
use sipinx_codec::{ErrorCode, PartyNumber};

use super::{T3, coding, request};
use crate::mailbox::lamp::{self, NoRoom, Report};
use crate::mailbox::record::{Centre, Header, Holding, Key, Knowledge, Messages, Source};
use crate::mailbox::{Timer, kinds, roaming};
use crate::qsig::{self, ConnectionId, Invocation, Route};
use crate::{CallOption, HostingAddress, Node, PisnNumber, mid, mobility};

/// State MCM-SU-update: what the parts of an update have covered so far.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Partial {
    connection: ConnectionId,
    new: bool,
    retrieved: bool,
}

/// Whose messages an operation is about, and at which centre.
#[derive(Debug)]
pub(crate) struct Subject {
    pub user: PisnNumber,
    centre: Option<Centre>,
    name: Option<String>,
    dial: Option<PisnNumber>,
}

/// How readily a centre that has no identity is taken for one that has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Likeness {
    /// Only if that identity is the number which the other is known by.
    Number,
    /// Also if both are dialled alike, and the other is not provisional. For `mCMNoNewMsg`.
    Indicated,
    /// If both are dialled alike. For operations that are not free to name it as `mCMNewMsg` did.
    Dialled,
}

impl Subject {
    /// `reached_at` is the number of the centre, for when its identity is not one.
    pub fn new(
        node: &Node,
        user: PisnNumber,
        id: Option<&MsgCentreId>,
        reached_at: Option<PisnNumber>,
        name: Option<String>,
        likeness: Likeness,
    ) -> Self {
        let named = id.map(coding::centre_of);
        let dial = if let Some(Centre::Number(number)) = named { Some(number) } else { reached_at };
        let holdings = node.mailbox.mailboxes.get(&user).map_or(&[][..], |m| &m.holdings);
        let is_alike = |held: &&Holding| match (&held.key.centre, &named) {
            (None, Some(Centre::Number(_))) | (Some(Centre::Number(_)), None) => true,
            (None, Some(_)) | (Some(_), None) => match likeness {
                Likeness::Number => false,
                Likeness::Indicated => !held.provisional,
                Likeness::Dialled => true,
            },
            _ => false,
        };
        let mut alike = holdings
            .iter()
            .filter(|held| held.source == Source::Pisn && held.dial == dial)
            .filter(is_alike)
            .map(|held| &held.key.centre);
        let is_known = holdings.iter().any(|held| held.key.centre == named && !held.provisional);
        let centre = match alike.next() {
            Some(first) if !is_known && alike.all(|other| other == first) => first.clone(),
            _ => named.clone(),
        };
        Self { user, centre, name, dial }
    }

    fn of(
        node: &Node,
        invocation: &Invocation,
        served_user: &PartyNumber,
        id: Option<&MsgCentreId>,
        likeness: Likeness,
    ) -> Result<Self, ErrorCode> {
        let user = user_meant(node, invocation, served_user)?;
        // The calling number may be that of a voicemail port, or of a home that passes it on.
        let far_end = invocation.calling.filter(|_| !invocation.ours);
        let reached_at = node.settings.messages.message_centre.or(far_end);
        let name = mid::served_user::mailbox_on(node, invocation.connection, user);
        let mut subject = Self::new(node, user, id, reached_at, name, likeness);
        if let (None, Some(caller)) = (id, far_end)
            && is_ours(node, user, caller)
        {
            subject.centre = Some(Centre::Number(caller));
        }
        Ok(subject)
    }

    pub fn key(&self, message_type: MessageType) -> Key {
        Key { centre: self.centre.clone(), name: self.name.clone(), message_type }
    }

    fn report(&self, message_type: MessageType) -> Report {
        Report::new(self.key(message_type), self.dial)
    }

    /// Whether this is an indication of our own, which the user's home has sent on to us.
    pub fn is_echo(&self, node: &Node) -> bool {
        matches!(self.centre, Some(Centre::Number(centre)) if is_ours(node, self.user, centre))
    }

    /// Reports for a lamp that is on. The count of a combination is shared out among its types.
    pub fn lit(
        &self,
        node: &Node,
        message_type: MessageType,
        count: Option<u16>,
        header: Header,
    ) -> Vec<Report> {
        let parts = kinds::parts_of(message_type);
        let others = u32::try_from(parts.len().saturating_sub(1)).unwrap_or_default();
        // It is the operation that lights the lamp, whatever its count.
        let count = count.map(u32::from).filter(|count| *count > 0);
        let count = count.map(|count| count.saturating_sub(others).max(1));
        let urgent_to = node.settings.messages.urgent_priority;
        let mut first = Some(coding::messages(count, vec![header.clone()], urgent_to));
        let report = |part| {
            let said = first.take().unwrap_or(Messages::counted(None));
            let held = node.mailbox.mailboxes.get(&self.user).and_then(|m| m.get(&self.key(part)));
            let knows_more = |held: &&Messages| {
                held.count == said.count && held.is_listed() && held.headers.contains(&header)
            };
            let new = held.map(|held| &held.new).filter(knows_more).cloned().unwrap_or(said);
            Report { new: Some(new), ..self.report(part) }
        };
        parts.into_iter().map(report).collect()
    }

    /// Reports for a lamp that is off: of all that it covers, or else of the type itself.
    pub fn dark(&self, node: &Node, message_type: MessageType) -> Vec<Report> {
        let holdings = node.mailbox.mailboxes.get(&self.user).into_iter().flat_map(|m| &m.holdings);
        let mut types: Vec<_> = holdings
            .filter(|held| held.key.centre == self.centre && held.key.name == self.name)
            .map(|held| held.key.message_type)
            .filter(|held| kinds::covers(message_type, *held))
            .collect();
        if types.is_empty() {
            types = kinds::parts_of(message_type);
        }
        let dark = |kind| Report { new: Some(Messages::default()), ..self.report(kind) };
        types.into_iter().map(dark).collect()
    }

    /// Stores the reports and tells whoever must know.
    pub fn accept(&self, node: &mut Node, reports: Vec<Report>) -> Result<(), ErrorCode> {
        let mut was_partial = false;
        for report in reports.iter().filter(|report| report.full.is_none()) {
            was_partial |= end_update(node, self.user, &report.key).is_some();
        }
        let changed = self.store(node, reports)?;
        lamp::announce(node, self.user, changed || was_partial);
        Ok(())
    }

    /// Accepts `mCMNewMsg` or `mCMNoNewMsg`. These will keep the lamp true from now on, so they
    /// take the place of a provisional holding that only they or only it give a centre's identity.
    fn accept_indication(
        &self,
        node: &mut Node,
        message_type: MessageType,
        mut reports: Vec<Report>,
    ) -> Result<(), ErrorCode> {
        if self.is_echo(node) {
            return self.accept(node, reports);
        }
        let indicated: Vec<Key> = reports.iter().map(|report| report.key.clone()).collect();
        let is_dark = !reports.iter().any(Report::has_messages);
        let is_superseded = |held: &Holding| {
            let kind = held.key.message_type;
            held.provisional
                && held.key.centre.is_some() != self.centre.is_some()
                && (held.dial, &held.key.name) == (self.dial, &self.name)
                && (indicated.contains(&self.key(kind))
                    || is_dark && kinds::covers(message_type, kind))
        };
        let holdings = node.mailbox.mailboxes.get(&self.user).into_iter().flat_map(|m| &m.holdings);
        for held in holdings.filter(|held| is_superseded(held)) {
            let heir = self.key(held.key.message_type);
            if let Some(report) = reports.iter_mut().find(|report| report.key == heir)
                && held.retrieved.any()
            {
                report.retrieved = Some(held.retrieved.clone());
            }
            reports.push(Report::empty(held.key.clone()));
        }
        self.accept(node, reports)?;
        lamp::edit(node, self.user, |mailbox| {
            // One that another exchange shows must stay, to be put out there.
            mailbox.holdings.retain(|held| held.shown || !is_superseded(held));
            let confirmed = mailbox.holdings.iter_mut().filter(|it| indicated.contains(&it.key));
            confirmed.for_each(|held| held.provisional = false);
        });
        Ok(())
    }

    fn store(&self, node: &mut Node, reports: Vec<Report>) -> Result<bool, ErrorCode> {
        if reports.is_empty() {
            return Err(ErrorCode::BasicServiceNotProvided);
        }
        if self.is_echo(node) {
            return Ok(false);
        }
        let tells_state = reports.iter().any(|report| report.new.is_some());
        let has_messages = reports.iter().any(Report::has_messages);
        let mailbox = node.mailbox.mailboxes.get(&self.user);
        let keys = reports.iter().map(|report| &report.key);
        let fresh: Vec<Key> =
            keys.filter(|key| mailbox.is_none_or(|m| m.get(key).is_none())).cloned().collect();
        let changed = match lamp::store(node, self.user, Source::Pisn, reports) {
            Ok(changed) => changed,
            // A lamp that was never lit needs no record to stay dark.
            Err(NoRoom) if !has_messages => false,
            Err(NoRoom) => {
                node.fail(self.user, "an indication was refused: too many lamps are lit already");
                return Err(ErrorCode::Unspecified);
            }
        };
        lamp::edit(node, self.user, |mailbox| {
            let fresh = mailbox.holdings.iter_mut().filter(|held| fresh.contains(&held.key));
            fresh.for_each(|held| held.provisional = true);
            if tells_state {
                mailbox.knowledge = Knowledge::Known;
            }
        });
        Ok(changed)
    }
}

/// Whether it is we who speak for this centre.
fn is_ours(node: &Node, user: PisnNumber, centre: PisnNumber) -> bool {
    let mut holdings = node.mailbox.mailboxes.get(&user).into_iter().flat_map(|m| &m.holdings);
    centre == node.settings.number
        || holdings.any(|held| held.source == Source::Voicemail && held.dial == Some(centre))
}

/// The user whom a servedUserNr means: it is their own number, or their hosting address.
pub(crate) fn user_meant(
    node: &Node,
    invocation: &Invocation,
    served_user: &PartyNumber,
) -> Result<PisnNumber, ErrorCode> {
    let number = served_user.digits.parse().map_err(|_| ErrorCode::InvalidServedUserNr)?;
    if lamp::is_served_here(node, number) {
        return Ok(number);
    }
    let terminal = mobility::terminal_at(node, HostingAddress(number));
    let terminal = terminal.ok_or(ErrorCode::InvalidServedUserNr)?;
    // Of the users there, the latest to arrive whose home lies the way that the operation came.
    let is_that_way =
        |user| Some(qsig::route(node, user)) == invocation.link.clone().map(Route::Link);
    let visits = mobility::visits_at(node, terminal).into_iter();
    let visits = visits.filter(|visit| visit.option != CallOption::OutCall);
    Ok(visits.map(|visit| visit.user).max_by_key(|user| is_that_way(*user)).unwrap_or(terminal))
}

pub(crate) fn on_new_msg(
    node: &mut Node,
    invocation: &Invocation,
    arg: &NewMsgArg,
) -> Result<(), ErrorCode> {
    let (id, likeness) = (arg.centre.as_ref(), Likeness::Number);
    let subject = Subject::of(node, invocation, &arg.served_user, id, likeness)?;
    let header = coding::header(arg.originator.as_ref(), arg.time, arg.priority);
    let mut reports = subject.lit(node, arg.message_type, arg.count, header);
    let is_handed_back = invocation.ours
        && node.settings.is_home(subject.user)
        && invocation.called != node.settings.messages.message_centre;
    if is_handed_back && !reports.is_empty() {
        // Lamps that did not fit beside the deletion's result follow it.
        qsig::hold(node, invocation.connection, request::UPDATE_WAIT);
        reports.retain(|report| {
            let key = Key { centre: id.and(report.key.centre.clone()), ..report.key.clone() };
            roaming::is_news(node, subject.user, &key, invocation.called)
        });
        if reports.is_empty() {
            return Ok(());
        }
    }
    subject.accept_indication(node, arg.message_type, reports)
}

pub(crate) fn on_no_new_msg(
    node: &mut Node,
    invocation: &Invocation,
    arg: &MailboxArg,
) -> Result<(), ErrorCode> {
    let likeness = if arg.centre.is_some() { Likeness::Number } else { Likeness::Indicated };
    let subject = Subject::of(node, invocation, &arg.served_user, arg.centre.as_ref(), likeness)?;
    let reports = subject.dark(node, arg.message_type);
    subject.accept_indication(node, arg.message_type, reports)
}

pub(crate) fn on_update(
    node: &mut Node,
    invocation: &Invocation,
    arg: &UpdateArg,
) -> Result<(), ErrorCode> {
    let (party, urgent_to) = (&arg.party, node.settings.messages.urgent_priority);
    let subject =
        Subject::of(node, invocation, &party.served_user, Some(&party.centre), Likeness::Dialled)?;
    // Lists cannot be shared out, so a combination's go to its first type.
    let first = kinds::parts_of(arg.message_type).first().copied();
    let mut report = subject.report(first.ok_or(ErrorCode::Unspecified)?);
    let (user, key) = (subject.user, report.key.clone());
    report.new = arg.info.new_messages().map(|info| coding::messages_in(info, urgent_to));
    report.retrieved = arg.info.retrieved_messages().map(|i| coding::messages_in(i, urgent_to));

    let before = end_update(node, user, &key);
    let partial = continue_update(node, user, &mut report, before, invocation.connection);
    let mut reports = Vec::new();
    if report.new.as_ref().is_some_and(|new| !new.any()) {
        reports = subject.dark(node, arg.message_type);
        reports.retain(|other| other.key != key);
    }
    reports.push(report);
    // Each part is stored before it is acknowledged, but phones hear only of the whole.
    let stored = subject.store(node, reports);
    if stored.is_ok() && arg.more_info_follows {
        node.mailbox.updates.insert((user, key.clone()), partial);
        node.set_timer(Timer::T3(user, Box::new(key)), T3);
    } else {
        node.mailbox.asked_again.remove(&user);
        lamp::announce(node, user, stored == Ok(true) || before.is_some());
    }
    if invocation.ours {
        let wait = if arg.more_info_follows { T3 } else { request::UPDATE_WAIT };
        qsig::hold(node, invocation.connection, wait);
    }
    stored.map(drop)
}

/// Puts what the earlier parts said before what this one says.
fn continue_update(
    node: &Node,
    user: PisnNumber,
    report: &mut Report,
    before: Option<Partial>,
    connection: ConnectionId,
) -> Partial {
    let mut partial = Partial { connection, new: false, retrieved: false };
    let held = node.mailbox.mailboxes.get(&user).and_then(|mailbox| mailbox.get(&report.key));
    if let (Some(before), Some(held)) = (before, held) {
        let join = |begun: bool, held: &Messages, said: &mut Option<Messages>| {
            let Some(said) = said.as_mut().filter(|said| begun && said.any() && said.is_listed())
            else {
                return;
            };
            // A centre that lost its connection starts again from the top.
            if connection == before.connection || said.headers.first() != held.headers.first() {
                let more = std::mem::replace(said, held.clone());
                said.add(&more);
            }
        };
        join(before.new, &held.new, &mut report.new);
        join(before.retrieved, &held.retrieved, &mut report.retrieved);
        partial = Partial { connection, ..before };
    }
    partial.new |= report.new.is_some();
    partial.retrieved |= report.retrieved.is_some();
    partial
}

fn end_update(node: &mut Node, user: PisnNumber, key: &Key) -> Option<Partial> {
    let partial = node.mailbox.updates.remove(&(user, key.clone()))?;
    node.cancel_timer(Timer::T3(user, Box::new(key.clone())));
    Some(partial)
}

/// The rest of an update never came: show what did, and ask once for all of it (6.5.2.2.4).
pub(crate) fn on_t3(node: &mut Node, user: PisnNumber, key: &Key) {
    end_update(node, user, key);
    node.fail(user, "mCMUpdate: the centre sent only part of an update");
    lamp::announce(node, user, true);
    let held = node.mailbox.mailboxes.get(&user).and_then(|mailbox| mailbox.get(key));
    if let Some(centre) = held.and_then(|held| held.dial)
        && node.mailbox.asked_again.insert(user)
    {
        request::ask_again(node, user, centre, key);
    }
}

/// RFC 3842 cannot say this to a phone, so it is the operator who is told (6.5.2.1.6).
pub(crate) fn on_mailbox_full(
    node: &mut Node,
    invocation: &Invocation,
    arg: &MailboxFullArg,
) -> Result<(), ErrorCode> {
    let party = &arg.party;
    let subject =
        Subject::of(node, invocation, &party.served_user, Some(&party.centre), Likeness::Dialled)?;
    let mut reports = Vec::new();
    for full in &arg.full_for {
        let percent = full.percent.unwrap_or(100);
        let parts = kinds::parts_of(full.message_type).into_iter();
        reports.extend(parts.map(|part| Report { full: Some(percent), ..subject.report(part) }));
        let kind = full.message_type.name();
        node.fail(subject.user, format!("mCMailboxFull: the {kind} mailbox is {percent}% full"));
    }
    subject.accept(node, reports)
}
