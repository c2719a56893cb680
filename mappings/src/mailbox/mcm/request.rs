//! The Served User PINX asks a centre (ETSI TS 102 255 6.5.2.1.1, 6.5.2.1.5, 6.5.2.2).

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use sipinx_codec::mcm::{
    Change, InterrogateArg, MailboxArg, MessageType, Mode, MsgCentreId, PartyInfo, ServiceArg,
    ServiceInfo, UpdateReqEntry,
};
use sipinx_codec::{Argument, Operation, Response};

use super::served_user::Subject;
use super::{NOT_ACTIVATED_CODES, T2, Verdict, coding};
use crate::PisnNumber;
use crate::mailbox::record::{Centre, CentreState, Key, Knowledge, RequestOutcome, Source};
use crate::mailbox::{
    Context, Job, Procedure, State, delivery, doubt, identity, kinds, lamp, mid, resend,
};
use crate::qsig::{Carrier, ConnectionId, Ended, Outcome};

/// How long a connection stays open for the update procedure, which a centre may start on it.
pub(crate) const UPDATE_WAIT: Duration = Duration::from_millis(500);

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
    /// The other types to ask about, of which the centre has spoken before.
    later: Vec<MessageType>,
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
        None if state.knowledge(user) != Knowledge::Asking => None,
        None => by_default.filter(|_| lamp::is_served_here(cx, user)),
    }
}

/// It is this user's turn.
pub(crate) fn start(state: &mut State, cx: &Context, user: PisnNumber, centre: PisnNumber) {
    let request = state.requests.remove(&user);
    let is_owed = request.is_none();
    let mut later = if is_owed { types_to_ask(state, cx, user) } else { Vec::new() };
    let request =
        request.unwrap_or(CentreRequest { message_type: later.pop(), ..Default::default() });
    let before = state.states(user).to_vec();
    begin(state, cx, Asked { user, centre, request, is_owed, later, before });
}

fn begin(state: &mut State, cx: &Context, asked: Asked) {
    let link = cx.route(asked.centre).link();
    let is_plain = link.and_then(|it| cx.settings.link(&it)).is_some_and(|link| link.plain_mwi);
    match cx.users.get(asked.user).and_then(|user| user.mailbox_password.clone()) {
        Some(password) if !is_plain => mid::served_user::authenticate(state, cx, asked, &password),
        _ => send(state, cx, asked, None),
    }
}

/// One type for each of the user's lamps, as the centre last gave it. The last is that of voice.
fn types_to_ask(state: &State, cx: &Context, user: PisnNumber) -> Vec<MessageType> {
    let mut heard: Vec<_> = state.states(user).iter().filter(|held| held.is_from_pisn()).collect();
    heard.sort_by_key(|held| (held.is_lit(), held.heard));
    let faxes = cx.options.ask_about_faxes.then_some(MessageType::TelefaxGroup23);
    let types = [MessageType::Speech]
        .into_iter()
        .chain(faxes)
        .chain(heard.iter().map(|it| it.key.message_type));
    let by_class: BTreeMap<_, _> = types.map(|kind| (kinds::class_of(kind), kind)).collect();
    by_class.into_values().rev().collect()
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
    let response = match ended.outcome {
        Outcome::Result(response) => response,
        Outcome::Error(error)
            if operation == Operation::McmUpdateReq
                && NOT_ACTIVATED_CODES.contains(&error.code()) =>
        {
            None
        }
        outcome => return failed(state, cx, asked, operation, Verdict::of(&outcome)),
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
    conclude(state, cx, asked, outcome);
}

pub(crate) fn failed(
    state: &mut State,
    cx: &Context,
    asked: &Asked,
    operation: Operation,
    verdict: Verdict,
) {
    let job = Job::Ask(asked.user);
    let (cause, may_pass) = match verdict {
        Verdict::Done => return delivery::finish(state, cx, job),
        Verdict::Lost(cause) | Verdict::Doubtful(cause) => (cause, true),
        Verdict::Unknown(cause) if operation != Operation::McmUpdateReq => {
            (format!("{cause}; the centre may know only plain MWI"), false)
        }
        Verdict::Refused(cause) | Verdict::Unknown(cause) => (cause, false),
    };
    let (told, is_retried) = (format!("{operation}: {cause}"), may_pass && asked.is_owed);
    if !is_retried || state.jobs.failures(job) == 0 {
        state.fail(asked.user, told.clone());
    }
    if is_retried {
        delivery::retry(state, cx, job, told);
        // An operator's request does not wait for the pause, and a user who has left needs none.
        if state.requests.contains_key(&asked.user) || destination(state, cx, asked.user).is_none()
        {
            delivery::schedule(state, cx, job);
        }
        return;
    }
    let operation = operation.name().into();
    let outcome = RequestOutcome { operation, failure: Some(cause), services: Vec::new() };
    conclude(state, cx, asked, outcome);
}

/// Whatever has become of the user meanwhile, the answer ends the request (6.5.2.1.5).
fn conclude(state: &mut State, cx: &Context, asked: &Asked, outcome: RequestOutcome) {
    let Asked { user, centre, is_owed, .. } = *asked;
    if !lamp::is_served_here(cx, user) {
        return delivery::finish(state, cx, Job::Ask(user));
    }
    // The usual end of the usual request is not worth a place in a million records.
    let last_request = (!is_owed || outcome.failure.is_some()).then_some(outcome);
    if state.mailboxes.get(&user).and_then(|it| it.last_request.as_ref()) != last_request.as_ref() {
        state.edit(user, |mailbox| mailbox.last_request = last_request);
    }
    if is_owed && state.knowledge(user) == Knowledge::Asking && doubt::centre(cx) == Some(centre) {
        if let Some((next, later)) = asked.later.split_last() {
            let request = CentreRequest { message_type: Some(*next), ..Default::default() };
            let (later, before) = (later.to_vec(), state.states(user).to_vec());
            return begin(state, cx, Asked { user, centre, request, is_owed, later, before });
        }
        doubt::settle(state, cx, user);
        resend::on_answered(state, user);
    }
    delivery::finish(state, cx, Job::Ask(user));
}

/// Plain MWI lists only what is waiting: an entry without a count is a lit lamp, and a type without
/// an entry a dark one.
fn take_result(state: &mut State, cx: &Context, asked: &Asked, entries: &[UpdateReqEntry]) {
    let Asked { user, centre, .. } = *asked;
    if !lamp::is_served_here(cx, user) {
        return;
    }
    let mut entries = entries.to_vec();
    let kind = asked.message_type();
    if !entries.iter().any(|entry| kinds::covers(kind, entry.message_type)) {
        entries.push(UpdateReqEntry { count: Some(0), ..UpdateReqEntry::new(kind) });
    }
    // Of several entries for one lamp, the greatest stands.
    entries.sort_by_key(|entry| entry.count.unwrap_or(1));
    // An indication that overtook the result is the later word.
    let states = state.states(user).iter().filter(|held| held.is_from_pisn());
    let later: Vec<Key> =
        states.filter(|held| asked.is_overtaken(held)).map(|held| held.key.clone()).collect();
    let mut changed = false;
    for entry in entries {
        let name = asked.request.mailbox.clone();
        let subject = Subject::of_result(user, entry.centre.as_ref(), centre, name);
        let header = coding::header(entry.originator.as_ref(), entry.time, entry.priority);
        let mut reports = match entry.count {
            Some(0) => subject.dark(state, entry.message_type),
            count => subject.lit(state, cx, entry.message_type, count, header),
        };
        reports.retain(|report| !later.iter().any(|key| identity::may_be_one(key, &report.key)));
        // Lack of room is the only failure, and has been reported.
        changed |= !reports.is_empty() && subject.replace(state, cx, reports) == Ok(true);
    }
    lamp::announce(state, cx, user, changed);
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
