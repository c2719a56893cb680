//! The Served User PINX hears from a centre (ETSI TS 102 255 6.5.2.1.2 to 6.5.2.1.6, 6.5.2.2).

use sipinx_codec::mcm::{MailboxArg, MailboxFullArg, MessageType, MsgCentreId, NewMsgArg};
use sipinx_codec::{ErrorCode, PartyNumber};

use super::{coding, request, update};
use crate::mailbox::identity::{self, Resolved};
use crate::mailbox::lamp::{self, NoRoom, Report};
use crate::mailbox::record::{Centre, Header, Key, Knowledge, Messages, Source};
use crate::mailbox::{Context, State, doubt, kinds, mid, roaming};
use crate::qsig::{Invocation, Route};
use crate::{CallOption, HostingAddress, PisnNumber};

/// Whose messages an operation is about, and all that it says of their centre and mailbox.
#[derive(Debug)]
pub(crate) struct Subject {
    pub user: PisnNumber,
    centre: Option<Centre>,
    name: Option<String>,
    dial: Option<PisnNumber>,
    is_result: bool,
}

impl Subject {
    /// `reached_at` is the number of the centre, for when its identity is not one.
    fn new(
        user: PisnNumber,
        id: Option<&MsgCentreId>,
        reached_at: Option<PisnNumber>,
        name: Option<String>,
    ) -> Self {
        let centre = id.map(coding::centre_of);
        let dial =
            if let Some(Centre::Number(number)) = centre { Some(number) } else { reached_at };
        Self { user, centre, name, dial, is_result: false }
    }

    pub fn of_result(
        user: PisnNumber,
        id: Option<&MsgCentreId>,
        asked: PisnNumber,
        name: Option<String>,
    ) -> Self {
        Self { is_result: true, ..Self::new(user, id, Some(asked), name) }
    }

    pub fn of(
        state: &State,
        cx: &Context,
        invocation: &Invocation,
        served_user: &PartyNumber,
        id: Option<&MsgCentreId>,
    ) -> Result<Self, ErrorCode> {
        let user = user_meant(cx, invocation, served_user)?;
        // The calling number may be that of a voicemail port, or of a home that passes it on.
        let far_end = invocation.calling.filter(|_| !invocation.ours);
        let reached_at = cx.settings.messages.message_centre.or(far_end);
        let name = mid::served_user::mailbox_on(state, invocation.connection, user);
        let mut subject = Self::new(user, id, reached_at, name);
        if let (None, Some(caller)) = (id, far_end)
            && is_ours(state, cx, user, caller)
        {
            subject.centre = Some(Centre::Number(caller));
        }
        Ok(subject)
    }

    pub fn report(&self, message_type: MessageType) -> Report {
        let key = Key { centre: self.centre.clone(), name: self.name.clone(), message_type };
        Report { is_total: self.is_result && self.name.is_none(), ..Report::new(key, self.dial) }
    }

    /// Whether this is an indication of our own, which the user's home has sent on to us.
    fn is_echo(&self, state: &State, cx: &Context) -> bool {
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
            let (said, report) =
                (first.take().unwrap_or(Messages::counted(None)), self.report(part));
            let knows_more = |held: &&Messages| {
                held.count == said.count && held.is_listed() && held.headers.contains(&header)
            };
            let meant = identity::meant(state.states(self.user), &report);
            let fuller = meant.iter().map(|held| &held.new).find(knows_more).cloned();
            Report { new: Some(fuller.unwrap_or(said)), ..report }
        };
        parts.into_iter().map(report).collect()
    }

    /// Reports for a lamp that is off: one for each class that the type covers.
    pub fn dark(&self, state: &State, message_type: MessageType) -> Vec<Report> {
        let dark = |kind| Report { new: Some(Messages::default()), ..self.report(kind) };
        let is_held =
            |report: &Report| !identity::meant(state.states(self.user), report).is_empty();
        let covered = kinds::SERVER_TYPES.into_iter().filter(|it| kinds::covers(message_type, *it));
        let held: Vec<_> = covered.map(dark).filter(is_held).collect();
        if held.is_empty() {
            kinds::parts_of(message_type).into_iter().map(dark).collect()
        } else {
            held
        }
    }

    /// Stores the reports and tells whoever must know.
    fn accept(
        &self,
        state: &mut State,
        cx: &Context,
        reports: Vec<Report>,
    ) -> Result<(), ErrorCode> {
        let changed = self.replace(state, cx, reports)?;
        lamp::announce(state, cx, self.user, changed);
        Ok(())
    }

    /// As [`Self::store`], and ends any update of the same lamps of which more was to follow.
    pub fn replace(
        &self,
        state: &mut State,
        cx: &Context,
        reports: Vec<Report>,
    ) -> Result<bool, ErrorCode> {
        let mut was_partial = false;
        for report in reports.iter().filter(|report| report.new.is_some()) {
            was_partial |= update::end_all(state, self.user, &report.key);
        }
        Ok(self.store(state, cx, reports)? || was_partial)
    }

    /// Returns whether a phone would see a difference.
    pub fn store(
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
        let is_voice = |key: &Key| kinds::covers(MessageType::Speech, key.message_type);
        let tells_voice = reports.iter().any(|it| it.new.is_some() && is_voice(&it.key));
        let has_messages = reports.iter().any(Report::has_messages);
        let mut resolved = Resolved::default();
        reports.into_iter().for_each(|report| resolved.add(state.states(self.user), report));
        let changed = match lamp::store(state, cx, self.user, Source::Pisn, resolved.reports) {
            Ok(changed) => changed,
            // A lamp that was never lit needs no record to stay dark.
            Err(NoRoom) if !has_messages => false,
            Err(NoRoom) => {
                state.fail(self.user, "an indication was refused: too many lamps are lit already");
                return Err(ErrorCode::Unspecified);
            }
        };
        let changed = lamp::retire(state, cx, self.user, &resolved.replaced) || changed;
        // It answers all that we would have asked, unless the user may have lamps of other classes.
        let is_all = state.mailboxes.get(&self.user).is_some_and(|mailbox| {
            let mut heard = mailbox.states.iter().filter(|held| held.is_from_pisn());
            mailbox.knowledge != Knowledge::Asking || heard.all(|held| is_voice(&held.key))
        });
        if tells_voice && is_all && !self.is_result && !cx.options.ask_about_faxes {
            doubt::settle(state, cx, self.user);
        }
        Ok(changed)
    }
}

/// Whether it is we who speak for this centre.
fn is_ours(state: &State, cx: &Context, user: PisnNumber, centre: PisnNumber) -> bool {
    // The home may send back a former server's lamp until it has been told that this is out.
    let mut states = state.states(user).iter().filter(|held| !held.is_retired || held.owed.lamp);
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
    let subject = Subject::of(state, cx, invocation, &arg.served_user, arg.centre.as_ref())?;
    let header = coding::header(arg.originator.as_ref(), arg.time, arg.priority);
    let mut reports = subject.lit(state, cx, arg.message_type, arg.count, header);
    let is_handed_back = invocation.ours
        && cx.is_home(subject.user)
        && invocation.called != cx.settings.messages.message_centre;
    if is_handed_back && !reports.is_empty() {
        // Lamps that did not fit beside the deletion's result follow it.
        state.sap.hold(invocation.connection, request::UPDATE_WAIT);
        reports.retain(|it| roaming::is_news(state, subject.user, &it.key, invocation.called));
        if reports.is_empty() {
            return Ok(());
        }
        // A visitor drops the name of a lamp's mailbox, so the centre would never put this one out.
        reports.iter_mut().for_each(|it| it.is_total = it.key.name.is_none());
    }
    subject.accept(state, cx, reports)
}

pub(crate) fn on_no_new_msg(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxArg,
) -> Result<(), ErrorCode> {
    let subject = Subject::of(state, cx, invocation, &arg.served_user, arg.centre.as_ref())?;
    let reports = subject.dark(state, arg.message_type);
    subject.accept(state, cx, reports)
}

/// RFC 3842 cannot say this to a phone, so it is the operator who is told (6.5.2.1.6).
pub(crate) fn on_mailbox_full(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &MailboxFullArg,
) -> Result<(), ErrorCode> {
    let party = &arg.party;
    let subject = Subject::of(state, cx, invocation, &party.served_user, Some(&party.centre))?;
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
