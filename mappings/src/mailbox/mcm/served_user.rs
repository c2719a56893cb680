//! The Served User PINX hears from a centre (ETSI TS 102 255 6.5.2.1.2 to 6.5.2.1.6, 6.5.2.2).

use sipinx_codec::mcm::{
    MailboxArg, MailboxFullArg, MessageType, MsgCentreId, NewMsgArg, UpdateArg,
};
use sipinx_codec::{ErrorCode, PartyNumber};

use super::{T3, coding, request};
use crate::mailbox::lamp::{self, NoRoom, Report};
use crate::mailbox::record::{Centre, CentreState, Header, Key, Knowledge, Messages, Source};
use crate::mailbox::{Context, State, Timer, kinds, mid, roaming};
use crate::qsig::{ConnectionId, Invocation, Route};
use crate::{CallOption, HostingAddress, PisnNumber};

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
        state: &State,
        user: PisnNumber,
        id: Option<&MsgCentreId>,
        reached_at: Option<PisnNumber>,
        name: Option<String>,
        likeness: Likeness,
    ) -> Self {
        let named = id.map(coding::centre_of);
        let dial = if let Some(Centre::Number(number)) = named { Some(number) } else { reached_at };
        let states = state.states(user);
        let is_alike = |held: &&CentreState| match (&held.key.centre, &named) {
            (None, Some(Centre::Number(_))) | (Some(Centre::Number(_)), None) => true,
            (None, Some(_)) | (Some(_), None) => match likeness {
                Likeness::Number => false,
                Likeness::Indicated => !held.provisional,
                Likeness::Dialled => true,
            },
            _ => false,
        };
        let mut alike = states
            .iter()
            .filter(|held| held.source == Source::Pisn && held.dial == dial)
            .filter(is_alike)
            .map(|held| &held.key.centre);
        let is_known = states.iter().any(|held| held.key.centre == named && !held.provisional);
        let centre = match alike.next() {
            Some(first) if !is_known && alike.all(|other| other == first) => first.clone(),
            _ => named.clone(),
        };
        Self { user, centre, name, dial }
    }

    fn of(
        state: &State,
        cx: &Context,
        invocation: &Invocation,
        served_user: &PartyNumber,
        id: Option<&MsgCentreId>,
        likeness: Likeness,
    ) -> Result<Self, ErrorCode> {
        let user = user_meant(cx, invocation, served_user)?;
        // The calling number may be that of a voicemail port, or of a home that passes it on.
        let far_end = invocation.calling.filter(|_| !invocation.ours);
        let reached_at = cx.settings.messages.message_centre.or(far_end);
        let name = mid::served_user::mailbox_on(state, invocation.connection, user);
        let mut subject = Self::new(state, user, id, reached_at, name, likeness);
        if let (None, Some(caller)) = (id, far_end)
            && is_ours(state, cx, user, caller)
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
    pub fn is_echo(&self, state: &State, cx: &Context) -> bool {
        matches!(self.centre, Some(Centre::Number(centre)) if is_ours(state, cx, self.user, centre))
    }

    /// Reports for a lamp that is on. The count of a combination is shared out among its types.
    pub fn lit(
        &self,
        state: &State,
        cx: &Context,
        message_type: MessageType,
        count: Option<u16>,
        header: Header,
    ) -> Vec<Report> {
        let parts = kinds::parts_of(message_type);
        let others = u32::try_from(parts.len().saturating_sub(1)).unwrap_or_default();
        // It is the operation that lights the lamp, whatever its count.
        let count = count.map(u32::from).filter(|count| *count > 0);
        let count = count.map(|count| count.saturating_sub(others).max(1));
        let urgent_to = cx.settings.messages.urgent_priority;
        let mut first = Some(coding::messages(count, vec![header.clone()], urgent_to));
        let report = |part| {
            let said = first.take().unwrap_or(Messages::counted(None));
            let held = state.held(self.user, &self.key(part));
            let knows_more = |held: &&Messages| {
                held.count == said.count && held.is_listed() && held.headers.contains(&header)
            };
            let new = held.map(|held| &held.new).filter(knows_more).cloned().unwrap_or(said);
            Report { new: Some(new), ..self.report(part) }
        };
        parts.into_iter().map(report).collect()
    }

    /// Reports for a lamp that is off: of all that it covers, or else of the type itself.
    pub fn dark(&self, state: &State, message_type: MessageType) -> Vec<Report> {
        let states = state.states(self.user).iter();
        let mut types: Vec<_> = states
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
    pub fn accept(
        &self,
        state: &mut State,
        cx: &Context,
        reports: Vec<Report>,
    ) -> Result<(), ErrorCode> {
        let mut was_partial = false;
        for report in reports.iter().filter(|report| report.full.is_none()) {
            was_partial |= end_update(state, self.user, &report.key).is_some();
        }
        let changed = self.store(state, cx, reports)?;
        lamp::announce(state, cx, self.user, changed || was_partial);
        Ok(())
    }

    /// Accepts `mCMNewMsg` or `mCMNoNewMsg`. These will keep the lamp true from now on, so they
    /// take the place of a provisional state that only they or only it give a centre's identity.
    fn accept_indication(
        &self,
        state: &mut State,
        cx: &Context,
        message_type: MessageType,
        mut reports: Vec<Report>,
    ) -> Result<(), ErrorCode> {
        if self.is_echo(state, cx) {
            return self.accept(state, cx, reports);
        }
        let indicated: Vec<Key> = reports.iter().map(|report| report.key.clone()).collect();
        let is_dark = !reports.iter().any(Report::has_messages);
        let is_superseded = |held: &CentreState| {
            let kind = held.key.message_type;
            held.provisional
                && held.key.centre.is_some() != self.centre.is_some()
                && (held.dial, &held.key.name) == (self.dial, &self.name)
                && (indicated.contains(&self.key(kind))
                    || is_dark && kinds::covers(message_type, kind))
        };
        let states = state.states(self.user).iter();
        for held in states.filter(|held| is_superseded(held)) {
            let heir = self.key(held.key.message_type);
            if let Some(report) = reports.iter_mut().find(|report| report.key == heir)
                && held.retrieved.any()
            {
                report.retrieved = Some(held.retrieved.clone());
            }
            reports.push(Report::empty(held.key.clone()));
        }
        self.accept(state, cx, reports)?;
        state.edit(self.user, |mailbox| {
            // One that another exchange shows must stay, to be put out there.
            mailbox.states.retain(|held| held.shown || !is_superseded(held));
            let confirmed = mailbox.states.iter_mut().filter(|it| indicated.contains(&it.key));
            confirmed.for_each(|held| held.provisional = false);
        });
        Ok(())
    }

    fn store(
        &self,
        state: &mut State,
        cx: &Context,
        reports: Vec<Report>,
    ) -> Result<bool, ErrorCode> {
        if reports.is_empty() {
            return Err(ErrorCode::BasicServiceNotProvided);
        }
        if self.is_echo(state, cx) {
            return Ok(false);
        }
        let tells_state = reports.iter().any(|report| report.new.is_some());
        let has_messages = reports.iter().any(Report::has_messages);
        let mailbox = state.mailboxes.get(&self.user);
        let keys = reports.iter().map(|report| &report.key);
        let fresh: Vec<Key> =
            keys.filter(|key| mailbox.is_none_or(|m| m.get(key).is_none())).cloned().collect();
        let changed = match lamp::store(state, cx, self.user, Source::Pisn, reports) {
            Ok(changed) => changed,
            // A lamp that was never lit needs no record to stay dark.
            Err(NoRoom) if !has_messages => false,
            Err(NoRoom) => {
                state.fail(self.user, "an indication was refused: too many lamps are lit already");
                return Err(ErrorCode::Unspecified);
            }
        };
        state.edit(self.user, |mailbox| {
            let fresh = mailbox.states.iter_mut().filter(|held| fresh.contains(&held.key));
            fresh.for_each(|held| held.provisional = true);
            if tells_state {
                mailbox.knowledge = Knowledge::Known;
            }
        });
        Ok(changed)
    }
}

/// Whether it is we who speak for this centre.
fn is_ours(state: &State, cx: &Context, user: PisnNumber, centre: PisnNumber) -> bool {
    let mut states = state.states(user).iter();
    centre == cx.settings.number
        || states.any(|held| held.source == Source::Voicemail && held.dial == Some(centre))
}

/// The user whom a servedUserNr means: it is their own number, or their hosting address.
pub(crate) fn user_meant(
    cx: &Context,
    invocation: &Invocation,
    served_user: &PartyNumber,
) -> Result<PisnNumber, ErrorCode> {
    let number = served_user.digits.parse().map_err(|_| ErrorCode::InvalidServedUserNr)?;
    if lamp::is_served_here(cx, number) {
        return Ok(number);
    }
    let terminal = cx.mobility.terminal_at(HostingAddress(number));
    let terminal = terminal.ok_or(ErrorCode::InvalidServedUserNr)?;
    // Of the users there, the latest to arrive whose home lies the way that the operation came.
    let is_that_way = |user| Some(cx.route(user)) == invocation.link.clone().map(Route::Link);
    let visits = cx.mobility.visits_at(terminal).into_iter();
    let visits = visits.filter(|visit| visit.option != CallOption::OutCall);
    Ok(visits.map(|visit| visit.user).max_by_key(|user| is_that_way(*user)).unwrap_or(terminal))
}

pub(crate) fn on_new_msg(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &NewMsgArg,
) -> Result<(), ErrorCode> {
    let (id, likeness) = (arg.centre.as_ref(), Likeness::Number);
    let subject = Subject::of(state, cx, invocation, &arg.served_user, id, likeness)?;
    let header = coding::header(arg.originator.as_ref(), arg.time, arg.priority);
    let mut reports = subject.lit(state, cx, arg.message_type, arg.count, header);
    let is_handed_back = invocation.ours
        && cx.settings.is_home(subject.user)
        && invocation.called != cx.settings.messages.message_centre;
    if is_handed_back && !reports.is_empty() {
        // Lamps that did not fit beside the deletion's result follow it.
        state.sap.hold(invocation.connection, request::UPDATE_WAIT);
        reports.retain(|report| {
            let key = Key { centre: id.and(report.key.centre.clone()), ..report.key.clone() };
            roaming::is_news(state, subject.user, &key, invocation.called)
        });
        if reports.is_empty() {
            return Ok(());
        }
    }
    subject.accept_indication(state, cx, arg.message_type, reports)
}

pub(crate) fn on_no_new_msg(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxArg,
) -> Result<(), ErrorCode> {
    let likeness = if arg.centre.is_some() { Likeness::Number } else { Likeness::Indicated };
    let subject =
        Subject::of(state, cx, invocation, &arg.served_user, arg.centre.as_ref(), likeness)?;
    let reports = subject.dark(state, arg.message_type);
    subject.accept_indication(state, cx, arg.message_type, reports)
}

pub(crate) fn on_update(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &UpdateArg,
) -> Result<(), ErrorCode> {
    let (party, urgent_to) = (&arg.party, cx.settings.messages.urgent_priority);
    let subject = Subject::of(
        state,
        cx,
        invocation,
        &party.served_user,
        Some(&party.centre),
        Likeness::Dialled,
    )?;
    // Lists cannot be shared out, so a combination's go to its first type.
    let first = kinds::parts_of(arg.message_type).first().copied();
    let mut report = subject.report(first.ok_or(ErrorCode::Unspecified)?);
    let (user, key) = (subject.user, report.key.clone());
    report.new = arg.info.new_messages().map(|info| coding::messages_in(info, urgent_to));
    report.retrieved = arg.info.retrieved_messages().map(|i| coding::messages_in(i, urgent_to));

    let before = end_update(state, user, &key);
    let partial = continue_update(state, user, &mut report, before, invocation.connection);
    let mut reports = Vec::new();
    if report.new.as_ref().is_some_and(|new| !new.any()) {
        reports = subject.dark(state, arg.message_type);
        reports.retain(|other| other.key != key);
    }
    reports.push(report);
    // Each part is stored before it is acknowledged, but phones hear only of the whole.
    let stored = subject.store(state, cx, reports);
    if stored.is_ok() && arg.more_info_follows {
        state.updates.insert((user, key.clone()), partial);
        state.timers.set(Timer::T3(user, Box::new(key)), cx.now + T3);
    } else {
        state.asked_again.remove(&user);
        lamp::announce(state, cx, user, stored == Ok(true) || before.is_some());
    }
    if invocation.ours {
        let wait = if arg.more_info_follows { T3 } else { request::UPDATE_WAIT };
        state.sap.hold(invocation.connection, wait);
    }
    stored.map(drop)
}

/// Puts what the earlier parts said before what this one says.
fn continue_update(
    state: &State,
    user: PisnNumber,
    report: &mut Report,
    before: Option<Partial>,
    connection: ConnectionId,
) -> Partial {
    let mut partial = Partial { connection, new: false, retrieved: false };
    let held = state.held(user, &report.key);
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

fn end_update(state: &mut State, user: PisnNumber, key: &Key) -> Option<Partial> {
    let partial = state.updates.remove(&(user, key.clone()))?;
    state.timers.cancel(Timer::T3(user, Box::new(key.clone())));
    Some(partial)
}

/// The rest of an update never came: show what did, and ask once for all of it (6.5.2.2.4).
pub(crate) fn on_t3(state: &mut State, cx: &Context, user: PisnNumber, key: &Key) {
    end_update(state, user, key);
    state.fail(user, "mCMUpdate: the centre sent only part of an update");
    lamp::announce(state, cx, user, true);
    let held = state.held(user, key);
    if let Some(centre) = held.and_then(|held| held.dial)
        && state.asked_again.insert(user)
    {
        request::ask_again(state, cx, user, centre, key);
    }
}

/// RFC 3842 cannot say this to a phone, so it is the operator who is told (6.5.2.1.6).
pub(crate) fn on_mailbox_full(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxFullArg,
) -> Result<(), ErrorCode> {
    let party = &arg.party;
    let subject = Subject::of(
        state,
        cx,
        invocation,
        &party.served_user,
        Some(&party.centre),
        Likeness::Dialled,
    )?;
    let mut reports = Vec::new();
    for full in &arg.full_for {
        let percent = full.percent.unwrap_or(100);
        let parts = kinds::parts_of(full.message_type).into_iter();
        reports.extend(parts.map(|part| Report { full: Some(percent), ..subject.report(part) }));
        let kind = full.message_type.name();
        state.fail(subject.user, format!("mCMailboxFull: the {kind} mailbox is {percent}% full"));
    }
    subject.accept(state, cx, reports)
}
