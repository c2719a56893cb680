//! What an operator may ask of the PISN about a user, and the replies that come back.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use sipinx_codec::pum::InterrogEntry;
use sipinx_codec::{AlternativeId, BasicService, Response, UserId};

use super::directory::{self, Purpose};
use super::refusal::result_of;
use super::{Context, Kind, Refusal, State, audit, party, pum, wtm};
use crate::qsig::Outcome;
use crate::{CallOption, PisnNumber, Secret};

/// The replies kept. Older ones are forgotten.
const MAX_REPLIES: usize = 256;

/// What to do for a user.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    /// Register them at `hosting_address`, on any exchange (`pumRegistr` as Remote PINX).
    Register,
    /// End their sessions, wherever those are (`pumDe-reg` as Remote PINX; for a wireless user,
    /// `locDelete` as home or `locDeReg` as visitor).
    Deregister,
    /// Ask the home for their sessions (`pumInterrog`).
    Interrogate,
    /// Find their number (`pisnEnquiry`).
    Identify,
    /// Ask the home for a wireless user's restrictions (`getRRCInf`).
    Restrictions,
    /// Check their registrations with the other exchange, and repair what differs.
    Check,
}

/// An operator's request. It names its user by `number` or by `alternative_id`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    pub action: Action,
    pub number: Option<PisnNumber>,
    pub alternative_id: Option<String>,
    /// Where to register. For the other actions, the one session that is meant.
    pub hosting_address: Option<PisnNumber>,
    /// Without it, all-call; or in an interrogation, any.
    pub option: Option<CallOption>,
    #[serde(default)]
    pub basic_service: BasicService,
    /// The limits that a registration asks for.
    pub seconds: Option<u32>,
    pub calls: Option<u32>,
    /// Who acts for the user. Without it, this exchange does.
    pub activating_user: Option<PisnNumber>,
    /// The activating user's PIN, or else the user's. Without it, their configured one is sent.
    pub pin: Option<Secret>,
    /// An interrogation also fetches what is left of each session (`homeInfoOnly` is false).
    #[serde(default)]
    pub complete: bool,
}

/// Why a [`Request`] was not taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    #[error("name the user by a number or by an alternative identifier, and not by both")]
    User,
    #[error("an alternative identifier has 1 to 20 octets")]
    AlternativeId,
    #[error("a PIN has 1 to 20 octets")]
    Pin,
    #[error("a registration needs a hosting address")]
    HostingAddress,
}

impl Request {
    /// A request with every optional field absent.
    pub fn new(action: Action, number: Option<PisnNumber>) -> Self {
        Self {
            action,
            number,
            alternative_id: None,
            hosting_address: None,
            option: None,
            basic_service: BasicService::default(),
            seconds: None,
            calls: None,
            activating_user: None,
            pin: None,
            complete: false,
        }
    }

    fn user(&self) -> Result<UserId, RequestError> {
        let fits = |text: &str| (1..=20).contains(&text.len());
        if self.pin.as_ref().is_some_and(|pin| !fits(pin.expose())) {
            return Err(RequestError::Pin);
        }
        if self.action == Action::Register && self.hosting_address.is_none() {
            return Err(RequestError::HostingAddress);
        }
        match (self.number, self.alternative_id.as_deref()) {
            (Some(number), None) => Ok(party(number).into()),
            (None, Some(id)) if fits(id) => Ok(UserId::Alternative(id.into())),
            (None, Some(_)) => Err(RequestError::AlternativeId),
            _ => Err(RequestError::User),
        }
    }
}

/// Names a [`Request`] that was taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Ticket(pub u64);

/// What the PISN has said to a [`Request`].
#[derive(Debug, Default, Clone, PartialEq, Serialize)]
pub struct Reply {
    /// Why it failed: an error's name in the standard, or a sentence.
    pub error: Option<String>,
    pub number: Option<String>,
    /// The session granted, or those found.
    pub sessions: Vec<ReportedSession>,
    pub alternative_id: Option<String>,
    pub restriction_class: Option<u8>,
    /// A line for each registration that was checked.
    pub findings: Vec<String>,
}

/// A session as another exchange tells of it. It may leave any field out.
#[derive(Debug, Default, Clone, PartialEq, Serialize)]
pub struct ReportedSession {
    pub hosting_address: Option<String>,
    pub option: Option<CallOption>,
    pub basic_service: Option<BasicService>,
    pub seconds_left: Option<u32>,
    pub calls_left: Option<u32>,
}

impl From<InterrogEntry> for ReportedSession {
    fn from(entry: InterrogEntry) -> Self {
        let left = entry.session.unwrap_or_default();
        Self {
            hosting_address: entry.hosting_addr.map(|address| address.digits),
            option: entry.option.map(|option| Kind::from(option).option()),
            basic_service: entry.basic_service,
            seconds_left: left.seconds,
            calls_left: left.outgoing_calls,
        }
    }
}

#[derive(Default)]
pub(super) struct Requests {
    issued: u64,
    open: BTreeMap<Ticket, Progress>,
    /// The users whose `pumDe-reg` is unanswered. Their registrations wait for it.
    pub deregistering: BTreeSet<(PisnNumber, Ticket)>,
    /// The de-registrations that wait for the answer to their user's registration.
    waiting: Vec<(PisnNumber, Ticket, Request)>,
}

impl Requests {
    pub fn is_deregistering(&self, user: PisnNumber) -> bool {
        self.deregistering.range((user, Ticket(0))..=(user, Ticket(u64::MAX))).next().is_some()
    }
}

struct Progress {
    reply: Reply,
    /// The answers that it still waits for.
    outstanding: usize,
}

/// Sends an operator's request on its way.
pub(crate) fn submit(
    state: &mut State,
    cx: &Context,
    request: Request,
) -> Result<Ticket, RequestError> {
    let user = request.user()?;
    let requests = &mut state.requests;
    requests.issued += 1;
    let ticket = Ticket(requests.issued);
    requests.open.insert(ticket, Progress { reply: Reply::default(), outstanding: 1 });
    if requests.open.len() > MAX_REPLIES {
        requests.open.pop_first();
    }
    match (user, request.number) {
        // The Visitor PINX makes the enquiry for a registration (ECMA-281 7.3.4).
        (user, _) if request.action == Action::Register => {
            pum::remote::register(state, cx, ticket, user, &request);
        }
        (UserId::Alternative(id), _) => {
            directory::identify(state, cx, id, Purpose::Request(ticket, request));
        }
        (UserId::Number(_), number) => {
            let user = number.ok_or(RequestError::User)?;
            on_identified(state, cx, ticket, request, Ok(user));
        }
    }
    Ok(ticket)
}

impl State {
    /// The reply to a request, once it is complete.
    pub fn reply(&self, ticket: Ticket) -> Option<&Reply> {
        let progress = self.requests.open.get(&ticket)?;
        (progress.outstanding == 0).then_some(&progress.reply)
    }
}

pub(super) fn on_identified(
    state: &mut State,
    cx: &Context,
    ticket: Ticket,
    request: Request,
    user: Result<PisnNumber, Refusal>,
) {
    let user = match user {
        Ok(user) => user,
        Err(refusal) => {
            return note(state, ticket, |reply| reply.error = Some(refusal.to_string()));
        }
    };
    let mut outstanding = 1;
    match request.action {
        Action::Register => pum::remote::register(state, cx, ticket, party(user).into(), &request),
        Action::Deregister if state.arriving_since(user).is_some() => {
            state.requests.waiting.push((user, ticket, request));
        }
        Action::Deregister if wtm::end_sessions(state, cx, user, &request) => outstanding = 0,
        Action::Deregister => pum::remote::deregister(state, cx, ticket, user, &request),
        Action::Interrogate => pum::remote::interrogate(state, cx, ticket, user, &request),
        Action::Restrictions => wtm::visitor::fetch_restrictions(state, cx, user, Some(ticket)),
        Action::Identify => outstanding = 0,
        Action::Check => {
            outstanding = audit::check(state, cx, user, audit::Reason::Request(ticket))
        }
    }
    if let Some(progress) = state.requests.open.get_mut(&ticket) {
        progress.reply.number = Some(user.to_string());
        progress.outstanding = outstanding;
    }
}

/// The user's registration has been answered, so no de-registration can overtake it now.
pub(super) fn resume(state: &mut State, cx: &Context, user: PisnNumber) {
    let due: Vec<_> = state.requests.waiting.extract_if(.., |it| it.0 == user).collect();
    for (_, ticket, request) in due {
        on_identified(state, cx, ticket, request, Ok(user));
    }
}

pub(crate) fn on_outcome(state: &mut State, ticket: Ticket, outcome: Outcome) {
    note(state, ticket, |reply| match result_of(outcome) {
        Err(refusal) => reply.error = Some(refusal.to_string()),
        Ok(Some(Response::PumRegistr(grant))) => {
            reply.number = Some(grant.number.digits);
            let (option, session) = (grant.option, grant.session);
            reply.sessions = vec![InterrogEntry { option, session, ..Default::default() }.into()];
        }
        Ok(Some(Response::PumInterrog(sessions))) => {
            reply.sessions = sessions.0.into_iter().map(Into::into).collect();
        }
        Ok(Some(Response::GetRrcInf(restrictions))) => {
            reply.alternative_id = restrictions.alternative_id.map(|id| show(&id.0));
            reply.restriction_class = restrictions.rr_class;
        }
        Ok(_) => {}
    });
}

pub(super) fn add_finding(state: &mut State, ticket: Ticket, finding: String) {
    note(state, ticket, |reply| reply.findings.push(finding));
}

/// Takes in one of the answers that a request waits for.
fn note(state: &mut State, ticket: Ticket, answer: impl FnOnce(&mut Reply)) {
    if let Some(progress) = state.requests.open.get_mut(&ticket) {
        answer(&mut progress.reply);
        progress.outstanding = progress.outstanding.saturating_sub(1);
    }
}

/// An alternative identifier as text if it is printable, and else in hexadecimal.
pub(super) fn show(id: &[u8]) -> String {
    match str::from_utf8(id) {
        Ok(text) if !text.contains(char::is_control) => text.into(),
        _ => AlternativeId(id.to_vec()).to_string(),
    }
}
