//! The Served User PINX asks a centre (ETSI TS 102 255 6.5.2.1.1, 6.5.2.1.5, 6.5.2.2).

use std::time::Duration;

use serde::Deserialize;
use sipinx_codec::mcm::{
    Change, InterrogateArg, MailboxArg, MessageType, Mode, MsgCentreId, PartyInfo, ServiceArg,
    ServiceInfo, UpdateReqEntry,
};
use sipinx_codec::{Argument, Operation, Response};

use super::served_user::{Likeness, Subject};
use super::{T2, Verdict, coding};
use crate::mailbox::record::{Centre, CentreState, Key, Knowledge, RequestOutcome, Source};
use crate::mailbox::{Context, Job, Procedure, State, delivery, kinds, lamp, mid};
use crate::qsig::{Carrier, ConnectionId, Ended, Outcome};
use crate::{LinkName, PisnNumber};

/// How long a connection stays open for the update procedure, which a centre may start on it.
pub(crate) const UPDATE_WAIT: Duration = Duration::from_millis(500);
/// Tries of a request that nobody is waiting for.
const TRIES: u32 = 5;

/// Something to ask of a user's message centre.
#[derive(Debug, Default, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CentreRequest {
    pub action: CentreAction,
    /// Without it, the configured `message_centre`.
    pub centre: Option<PisnNumber>,
    /// Which of the user's mailboxes there. It is sent with the user's `mailbox_password`.
    pub mailbox: Option<String>,
    /// Without it, speech.
    #[serde(rename = "type")]
    pub message_type: Option<MessageType>,
    /// To activate: how new messages are to be reported.
    pub new: Option<Mode>,
    /// To activate: how retrieved messages are to be reported.
    pub retrieved: Option<Mode>,
}

/// What a [`CentreRequest`] is for.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CentreAction {
    /// `mCMUpdateReq`: what is waiting?
    #[default]
    Update,
    /// `mCMService`: report this type.
    Activate,
    /// `mCMService`: stop reporting this type.
    Deactivate,
    /// `mCMService`: go back to the centre's defaults.
    Reset,
    /// `mCMInterrogate`: how is this type reported?
    Interrogate,
}

/// A request on its way.
#[derive(Debug)]
pub(crate) struct Asked {
    pub user: PisnNumber,
    pub centre: PisnNumber,
    pub request: CentreRequest,
    /// It is the one that [`Knowledge::Asking`] stands for, and so is tried again.
    is_owed: bool,
    /// The user's states when it was made.
    before: Vec<CentreState>,
}

impl Asked {
    pub fn centre_id(&self) -> MsgCentreId {
        coding::centre_id(&Centre::Number(self.centre))
    }

    fn message_type(&self) -> MessageType {
        self.request.message_type.unwrap_or(MessageType::Speech)
    }

    /// Whether the centre has spoken of this state since.
    fn is_overtaken(&self, held: &CentreState) -> bool {
        !self
            .before
            .iter()
            .any(|was| (&was.key, was.heard, &was.new) == (&held.key, held.heard, &held.new))
    }

    fn argument(&self) -> Argument {
        let (user, message_type) = (self.user.as_str(), self.message_type());
        let party = PartyInfo::new(user, self.centre_id());
        let service = |change| Argument::McmService(ServiceArg::new(party.clone(), change));
        let CentreRequest { new: mode_new, retrieved: mode_retrieved, .. } = self.request;
        match self.request.action {
            // With no identity: the centre's own for itself may not be its number.
            CentreAction::Update => Argument::McmUpdateReq(MailboxArg::new(user, message_type)),
            CentreAction::Activate => service(Change::Activate(vec![ServiceInfo {
                message_type,
                mode_new,
                mode_retrieved,
            }])),
            CentreAction::Deactivate => service(Change::Deactivate(vec![message_type])),
            CentreAction::Reset => service(Change::SetToDefaults),
            CentreAction::Interrogate => {
                Argument::McmInterrogate(InterrogateArg::new(party.clone(), vec![message_type]))
            }
        }
    }
}

/// A phone has begun to watch this mailbox: ask the centre if its state is unknown.
pub(crate) fn on_watched(state: &mut State, cx: &Context, user: PisnNumber) {
    if state.mailboxes.get(&user).is_none_or(|m| m.knowledge == Knowledge::Unknown) {
        ask_for_update(state, cx, user);
    }
}

/// Owes the PISN's centre an `mCMUpdateReq`, if there is such a centre.
pub(crate) fn ask_for_update(state: &mut State, cx: &Context, user: PisnNumber) {
    let centre = cx.settings.messages.message_centre;
    if centre.is_some_and(|centre| cx.route(centre).is_remote()) {
        state.edit(user, |mailbox| mailbox.knowledge = Knowledge::Asking);
        delivery::schedule_after_this(state, cx, Job::Ask(user));
    }
}

/// Asks `centre` to start the update of one state again.
pub(crate) fn ask_again(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    centre: PisnNumber,
    key: &Key,
) {
    let request = CentreRequest {
        centre: Some(centre),
        mailbox: key.name.clone(),
        message_type: Some(key.message_type),
        ..CentreRequest::default()
    };
    if cx.route(centre).is_remote() {
        submit(state, cx, user, request);
    }
}

/// Puts a request in line, unless one of this user's is there already.
pub(crate) fn submit(state: &mut State, cx: &Context, user: PisnNumber, request: CentreRequest) {
    state.requests.entry(user).or_insert(request);
    delivery::schedule(state, cx, Job::Ask(user));
}

/// The centre that is to be asked something for this user.
pub(crate) fn destination(state: &State, cx: &Context, user: PisnNumber) -> Option<PisnNumber> {
    let by_default = cx.settings.messages.message_centre;
    match state.requests.get(&user) {
        Some(request) => request.centre.or(by_default),
        None if state.mailboxes.get(&user)?.knowledge == Knowledge::Asking => by_default,
        None => None,
    }
}

/// It is this user's turn on `link`.
pub(crate) fn start(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    centre: PisnNumber,
    link: &LinkName,
) {
    let request = state.requests.remove(&user);
    let (is_owed, request) = (request.is_none(), request.unwrap_or_default());
    let before = state.states(user).to_vec();
    let asked = Asked { user, centre, request, is_owed, before };
    let is_plain = cx.settings.link(link).is_some_and(|link| link.plain_mwi);
    match cx.users.get(user).and_then(|user| user.mailbox_password.clone()) {
        Some(password) if !is_plain => mid::served_user::authenticate(state, cx, asked, &password),
        _ => send(state, cx, asked, None),
    }
}

pub(crate) fn send(
    state: &mut State,
    cx: &Context,
    asked: Asked,
    connection: Option<ConnectionId>,
) {
    let new = Carrier::New { from: cx.settings.number, to: asked.centre };
    let (on, argument) = (connection.map_or(new, Carrier::Open), asked.argument());
    state.sap.invoke(on, argument, Some(T2), Procedure::Request(Box::new(asked)));
}

pub(crate) fn on_outcome(state: &mut State, cx: &Context, asked: &Asked, ended: Ended) {
    let operation = asked.argument().operation();
    let Outcome::Result(response) = ended.outcome else {
        return failed(state, cx, asked, operation, Verdict::of(&ended.outcome));
    };
    let mut outcome =
        RequestOutcome { operation: operation.name().into(), failure: None, services: Vec::new() };
    match (asked.request.action, response) {
        (_, Some(Response::McmInterrogate(result))) => outcome.services = result.services,
        (_, Some(Response::McmUpdateReq(result))) => take_result(state, cx, asked, &result.0),
        (CentreAction::Update, _) => take_result(state, cx, asked, &[]),
        (CentreAction::Deactivate, _) => put_out(state, cx, asked),
        _ => {}
    }
    let link = ended.link.as_ref().and_then(|link| cx.settings.link(link));
    let update_follows = link.is_some_and(|link| !link.plain_mwi)
        && !matches!(asked.request.action, CentreAction::Deactivate | CentreAction::Interrogate);
    if let Some(connection) = ended.connection.filter(|_| update_follows) {
        state.sap.hold(connection, UPDATE_WAIT);
    }
    conclude(state, cx, asked, outcome, Knowledge::Known);
}

pub(crate) fn failed(
    state: &mut State,
    cx: &Context,
    asked: &Asked,
    operation: Operation,
    verdict: Verdict,
) {
    let job = Job::Ask(asked.user);
    let (cause, knowledge) = match verdict {
        Verdict::Done => return delivery::finish(state, cx, job),
        Verdict::Lost(cause) if asked.is_owed && state.jobs.failures(job) + 1 < TRIES => {
            return delivery::retry(state, cx, job, format!("{operation}: {cause}"));
        }
        // The next phone to subscribe starts again.
        Verdict::Lost(cause) => (cause, Knowledge::Unknown),
        Verdict::Doubtful(cause) | Verdict::Refused(cause) => (cause, Knowledge::Known),
        Verdict::Unknown(cause) if operation == Operation::McmUpdateReq => {
            (cause, Knowledge::Known)
        }
        Verdict::Unknown(cause) => {
            (format!("{cause}; the centre may know only plain MWI"), Knowledge::Known)
        }
    };
    state.fail(asked.user, format!("{operation}: {cause}"));
    let operation = operation.name().into();
    let outcome = RequestOutcome { operation, failure: Some(cause), services: Vec::new() };
    conclude(state, cx, asked, outcome, knowledge);
}

fn conclude(
    state: &mut State,
    cx: &Context,
    asked: &Asked,
    outcome: RequestOutcome,
    knowledge: Knowledge,
) {
    if lamp::is_served_here(cx, asked.user) {
        // The usual end of the usual request is not worth a place in a million records.
        let is_routine = asked.is_owed && outcome.failure.is_none();
        state.edit(asked.user, |mailbox| {
            mailbox.last_request = (!is_routine).then_some(outcome);
            if asked.is_owed && mailbox.knowledge == Knowledge::Asking {
                mailbox.knowledge = knowledge;
            }
        });
    }
    delivery::finish(state, cx, Job::Ask(asked.user));
}

/// Plain MWI lists only what is waiting, so an entry without a count is a lit lamp.
fn take_result(state: &mut State, cx: &Context, asked: &Asked, entries: &[UpdateReqEntry]) {
    let Asked { user, centre, .. } = *asked;
    let nothing = [UpdateReqEntry { count: Some(0), ..UpdateReqEntry::new(asked.message_type()) }];
    let is_one_centre = entries.iter().all(|a| entries.iter().all(|b| a.centre == b.centre));
    for entry in if entries.is_empty() { &nothing } else { entries } {
        let (id, name) = (entry.centre.as_ref(), asked.request.mailbox.clone());
        let likeness =
            if id.is_none() || is_one_centre { Likeness::Dialled } else { Likeness::Number };
        let subject = Subject::new(state, user, id, Some(centre), name, likeness);
        let header = coding::header(entry.originator.as_ref(), entry.time, entry.priority);
        let mut reports = match entry.count {
            Some(0) => subject.dark(state, entry.message_type),
            count => subject.lit(state, cx, entry.message_type, count, header),
        };
        // An indication that overtook the result is the later word. And a result that is not
        // about one named mailbox may be the sum of several, which the update procedure parts.
        let states = state.states(user);
        reports.retain(|lamp::Report { key, .. }| {
            !states.iter().any(|held| match held.key == *key {
                true => asked.is_overtaken(held),
                false => held.key.shares_lamp(key) && key.name.is_none(),
            })
        });
        if !reports.is_empty() && lamp::is_served_here(cx, user) {
            // Lack of room is the only failure, and has been reported.
            subject.accept(state, cx, reports).ok();
        }
    }
}

/// The centre will not say when these messages have been heard, so their lamp cannot stay on.
fn put_out(state: &mut State, cx: &Context, asked: &Asked) {
    let states = state.states(asked.user).iter();
    let reports: Vec<_> = states
        .filter(|held| held.source == Source::Pisn && held.dial == Some(asked.centre))
        .filter(|held| kinds::covers(asked.message_type(), held.key.message_type))
        .map(|held| lamp::Report::empty(held.key.clone()))
        .collect();
    if !reports.is_empty()
        && matches!(lamp::store(state, cx, asked.user, Source::Pisn, reports), Ok(true))
    {
        lamp::announce(state, cx, asked.user, true);
    }
}
