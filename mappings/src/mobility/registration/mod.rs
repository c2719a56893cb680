//! A registration at one of our terminals, from the request to the home's answer
//! (ECMA-282 6.5.1, ECMA-302 6.5.1).
//!
//! A user's registrations and de-registrations go to the home one after another, so both ends agree
//! which was last. Each registration is on disk before its invoke leaves, as a de-registration owed
//! should it never be confirmed.

mod confirmation;
pub(super) mod enquiry;

use std::collections::{BTreeMap, VecDeque};

use sipinx_codec::pum::RegistrRes;
use sipinx_codec::{ErrorCode, Response};

use self::confirmation::confirm;
use super::pending::{Pending, PendingKind};
use super::refusal::{is_in_doubt, is_not_understood, result_of};
use super::{
    Context, Deregistration, Indication, Kind, Location, Procedure, Refusal, RegistrationRequest,
    Requester, Selector, State, VdbEntry, deregistration, invoke, owed, party, pins, pum, request,
    wtm,
};
use crate::qsig::{Outcome, Primitive, Route, Unsent};
use crate::{PisnNumber, Time};

/// The most registrations of one user that may be under way or waiting.
const MAX_ATTEMPTS: usize = 4;
/// The most users at one terminal.
const MAX_USERS: usize = 8;
/// A home that has left this many of a user's registrations in doubt gets no more.
const MAX_IN_DOUBT: usize = 8;

/// For each user, the registration under way and then those that wait for it.
pub(super) type Attempts = BTreeMap<PisnNumber, VecDeque<Attempt>>;

pub(super) struct Attempt {
    request: RegistrationRequest,
    location: Location,
    /// The same, as the home is told it.
    session: Location,
    intent: Intent,
    /// When the home was asked where the user is.
    asked: Option<Time>,
    /// When its invoke left.
    sent: Option<Time>,
    /// A deletion or a de-registration of this very session may reach its end after the attempt.
    crossed: bool,
    /// The home has already deleted the visit that this one is to replace.
    supersedes: bool,
}

impl Attempt {
    /// The VDB entry for a session that is granted as `session`, with no limits.
    fn entry(&self, session: Location, since: Time) -> VdbEntry {
        let location = Location { address: self.location.address, ..session };
        let visit_pinx = session.kind.is_wireless().then_some(session.address);
        let RegistrationRequest { user, terminal, .. } = self.request;
        VdbEntry { visit_pinx, ..VdbEntry::new(user, terminal, location, since) }
    }
}

/// How the attempt is on disk.
#[derive(Clone, Copy, PartialEq)]
enum Intent {
    /// Not yet: it waits its turn.
    Waiting,
    /// As the entry itself. A restart knows it for unconfirmed, since its terminal has no binding.
    /// So a phone's first registration costs one write.
    Ahead(Time),
    /// As a pending operation of its own.
    Pending,
    /// As a pending operation that is owed for another reason too, and so outlives a refusal.
    SharedPending,
}

/// Takes on a request. Its requester hears once.
pub(crate) fn apply(state: &mut State, cx: &Context, request: RegistrationRequest) {
    let RegistrationRequest { user, terminal, kind, service, .. } = request;
    if joins_an_earlier_one(state, &request) {
        return;
    }
    match admit(state, cx, user, terminal) {
        Ok(address) => {
            let location = Location { address, kind, service };
            let (session, intent) = (location.as_home_sees_it(cx), Intent::Waiting);
            let attempt = Attempt {
                request,
                location,
                session,
                intent,
                asked: None,
                sent: None,
                crossed: false,
                supersedes: false,
            };
            let queue = state.attempts.entry(user);
            queue.or_insert_with(|| VecDeque::with_capacity(1)).push_back(attempt);
            send_next(state, cx, user);
        }
        Err(refusal) => refuse(state, cx, request, refusal),
    }
}

/// A phone that asks again waits for the first answer, even if it had left in between.
fn joins_an_earlier_one(state: &mut State, new: &RegistrationRequest) -> bool {
    let Requester::Phone(name) = new.requester else { return false };
    let earlier = state.attempts.get_mut(&new.user).into_iter().flatten();
    for old in earlier.map(|attempt| &mut attempt.request) {
        let alike = (&old.pin, old.kind, &old.activating_user) == (&new.pin, new.kind, &None);
        match old.requester {
            _ if old.terminal != new.terminal => {}
            Requester::Phone(waiting) if waiting == name => {
                old.asks_first &= new.asks_first;
                return true;
            }
            Requester::Gone if alike => {
                old.requester = Requester::Phone(name);
                return true;
            }
            _ => {}
        }
    }
    false
}

/// Gives the hosting address, unless the attempt is hopeless or past a limit.
fn admit(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    terminal: PisnNumber,
) -> Result<PisnNumber, Refusal> {
    match (cx.route(user), cx.link_without_mobility(user)) {
        (Route::Here, _) => {}
        (_, Some(link)) => {
            let cause =
                format!("link {link} has mobility = \"none\", and {user} is not a user here");
            return Err(Refusal::failed(cause));
        }
        (Route::Link(link), _) => {
            if let Some(retry_after) = cx.1.overload(cx, &link, &mut state.random) {
                state.sap.ask(Primitive::TurnedAway(link));
                return Err(Unsent::Overloaded { retry_after }.into());
            }
        }
        (Route::Down, _) => return Err(Unsent::LinkDown.into()),
        (Route::Unknown, _) => return Err(Unsent::NoRoute.into()),
    }

    if state.attempts.get(&user).is_some_and(|queue| queue.len() >= MAX_ATTEMPTS) {
        return Err(Refusal::unavailable("too many registrations of this user are under way"));
    }
    let is_unanswered = |it: &&Pending| it.in_doubt && it.kind == PendingKind::Deregister;
    if state.owed.of(user).iter().filter(is_unanswered).count() >= MAX_IN_DOUBT {
        owed::hurry(state, cx, user);
        return Err(Refusal::unavailable("the home has left earlier registrations unanswered"));
    }
    let pool = &mut state.vdb.pool;
    let present = pool.users_at(terminal);
    if user != terminal && present.len() >= MAX_USERS && !present.contains(&user) {
        return Err(Refusal::unavailable(format!("a terminal takes at most {MAX_USERS} users")));
    }
    let address = pool.lend(terminal, user).map(|address| address.0);
    address.ok_or_else(|| Refusal::unavailable("the hosting pool is empty"))
}

/// A de-registration of the user's has ended, for which an attempt may be waiting. If it was left
/// `in_doubt`, it may still reach the home after that attempt.
pub(super) fn resume(state: &mut State, cx: &Context, user: PisnNumber, in_doubt: bool) {
    if let Some(attempt) = first(state, user) {
        attempt.crossed |= in_doubt && attempt.intent == Intent::Waiting;
    }
    send_next(state, cx, user);
}

fn first(state: &mut State, user: PisnNumber) -> Option<&mut Attempt> {
    state.attempts.get_mut(&user)?.front_mut()
}

fn take_first(state: &mut State, user: PisnNumber) -> Option<Attempt> {
    let queue = state.attempts.get_mut(&user)?;
    let attempt = queue.pop_front();
    if queue.is_empty() {
        state.attempts.remove(&user);
    }
    attempt
}

/// Sends the user's first attempt if it is still waiting, and no de-registration is ahead of it.
/// With none left, their pending operations may go.
fn send_next(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(attempt) = state.attempts.get(&user).and_then(VecDeque::front) else {
        return owed::on_registrations_ended(state, cx, user);
    };
    let Attempt { request, session, .. } = attempt;
    if attempt.intent != Intent::Waiting
        || owed::is_deregistering(state, user, *session)
        || state.requests.is_deregistering(user)
    {
        return;
    }
    let may_be_elsewhere = request.asks_first && session.kind.takes_calls() && !cx.is_home(user);
    if may_be_elsewhere && state.unanswered.chances(user) > 0 {
        return enquiry::begin(state, cx, user);
    }
    state.unanswered.forget(user);
    let (session, terminal, pin) = (*session, request.terminal, request.given_pin());
    let argument = match session.kind {
        Kind::Wireless => wtm::visitor::location_update(user, session),
        _ => pum::visitor::registration(cx, request, session),
    };
    let is_first = user == terminal && !state.vdb.rows.contains_key(&user);
    let intent = if is_first && state.visits_at(terminal).is_empty() {
        state.vdb.put(user, attempt.entry(session, cx.now));
        state.vdb.ahead.insert(user);
        Intent::Ahead(cx.now)
    } else {
        let pending = Pending::deregistration(cx, session, pin).in_doubt();
        if owed::owe(state, cx, user, pending) { Intent::SharedPending } else { Intent::Pending }
    };
    if let Some(attempt) = first(state, user) {
        (attempt.intent, attempt.asked, attempt.sent) = (intent, None, Some(cx.now));
    }
    tracing::debug!(number = %user, ?session, "registering");
    invoke(state, cx, user, argument, Procedure::Registration(user));
}

pub(super) fn on_outcome(state: &mut State, cx: &Context, user: PisnNumber, outcome: Outcome) {
    let Some(attempt) = take_first(state, user) else { return };
    let in_doubt = is_in_doubt(&outcome);
    let (terminal, supersedes) = (attempt.request.terminal, attempt.supersedes);
    let link = cx.route(user).link().filter(|_| is_not_understood(&outcome));
    let result = result_of(outcome).map_err(|refusal| match link {
        Some(link) => Refusal::failed(format!(
            "{refusal}; if the PBX knows neither PUM nor WTM, set mobility = \"none\" on link {link}"
        )),
        None => refusal,
    });
    let is_confirmed = result.is_ok() && !matches!(attempt.request.requester, Requester::Gone);
    match result {
        Ok(response) if !is_confirmed => {
            withdraw(state, cx, &attempt, false);
            let location = granted_location(attempt.session, &grant(user, response));
            let pending = Pending::deregistration(cx, location, attempt.request.given_pin());
            owed::owe(state, cx, user, pending);
        }
        Ok(response) => confirm(state, cx, attempt, grant(user, response)),
        Err(refusal) => {
            withdraw(state, cx, &attempt, in_doubt);
            let RegistrationRequest { requester, pin, .. } = &attempt.request;
            // A PBX may let a guest guess for ever. Our own home keeps its own count.
            if matches!(refusal, Refusal::Error(ErrorCode::PumUserFailedAuthentication))
                && matches!((requester, pin), (Requester::Phone(_), Some(_)))
                && !cx.is_home(user)
            {
                pins::count_wrong(state, cx, user);
            }
            refuse(state, cx, attempt.request, refusal);
        }
    }
    if supersedes && !is_confirmed {
        let here = |entry: &VdbEntry| entry.terminal(user) == terminal;
        deregistration::remove(state, cx, user, here, Deregistration::Displaced);
    }
    request::resume(state, cx, user);
    send_next(state, cx, user);
}

/// `locUpdate` has a dummy result, which grants what was asked.
fn grant(user: PisnNumber, response: Option<Response>) -> RegistrRes {
    match response {
        Some(Response::PumRegistr(grant)) => grant,
        _ => RegistrRes::new(party(user)),
    }
}

fn granted_location(asked: Location, grant: &RegistrRes) -> Location {
    Location { kind: grant.option.map_or(asked.kind, Kind::from), ..asked }
}

/// Takes back what a failed attempt wrote. If the home `may_hold` it, a de-registration is owed.
fn withdraw(state: &mut State, cx: &Context, attempt: &Attempt, may_hold: bool) {
    let RegistrationRequest { user, terminal, .. } = attempt.request;
    state.vdb.pool.release(terminal, user);
    if state.vdb.ahead.remove(&user) {
        state.vdb.rows.remove(&user);
    }
    let pending = Pending::deregistration(cx, attempt.session, attempt.request.given_pin());
    if may_hold {
        owed::owe(state, cx, user, pending.in_doubt());
    } else if attempt.intent == Intent::Pending {
        owed::cancel_deregistrations(state, user, |owed| owed.location == pending.location);
    }
}

fn refuse(state: &mut State, cx: &Context, request: RegistrationRequest, refusal: Refusal) {
    let RegistrationRequest { user, terminal, requester, .. } = request;
    match requester {
        Requester::Phone(name) => {
            state.indicate(Indication::Registered(name, terminal, Err(refusal)))
        }
        Requester::Remote(invocation) => {
            state.fail(user, format!("remote registration at {terminal} failed: {refusal}"));
            state.sap.answer(&invocation, Err(refusal.error()));
        }
        Requester::Repair => {
            state.fail(user, format!("registering again at the home failed: {refusal}"));
            if !refusal.is_temporary() {
                let here = |entry: &VdbEntry| entry.terminal(user) == terminal;
                deregistration::remove(state, cx, user, here, Deregistration::SessionOver);
            }
        }
        Requester::Gone => {}
    }
}

/// Gives up the attempts at `terminal` of the user whom the SIP side knows as `name`.
pub(super) fn abandon(state: &mut State, terminal: PisnNumber, name: PisnNumber) {
    for user in state.vdb.pool.users_at(terminal) {
        let is_meant = |request: &RegistrationRequest| {
            let dialled = matches!(request.requester, Requester::Phone(n) if n == name);
            request.terminal == terminal && (dialled || name == user)
        };
        for requester in give_up(state, user, is_meant) {
            if let Requester::Remote(invocation) = requester {
                state.sap.answer(&invocation, Err(ErrorCode::HostingAddrInvalid));
            }
        }
    }
}

/// The home has deleted the user's visit at `terminal`. True if a registration under way there
/// asks for another session, so that the visit is about to be replaced and need not end.
pub(super) fn takes_over(
    state: &mut State,
    user: PisnNumber,
    terminal: PisnNumber,
    deletion: Selector,
) -> bool {
    let successor = first(state, user).filter(|attempt| {
        attempt.request.terminal == terminal
            && attempt.intent != Intent::Waiting
            && !deletion.ends(attempt.session)
    });
    successor.map(|attempt| attempt.supersedes = true).is_some()
}

/// A deletion has ended the user's visits at the terminals `ended`, and may name the very session
/// that we are asking for.
///
/// A new registration goes on, since the home would have answered it first had it meant that one.
/// A renewal does not: a timer must not take the user back from another desk.
pub(super) fn on_deleted(
    state: &mut State,
    user: PisnNumber,
    deletion: Selector,
    ended: &[PisnNumber],
) {
    let mut renewed = Vec::new();
    for attempt in state.attempts.get_mut(&user).into_iter().flatten() {
        if deletion.ends(attempt.session) {
            attempt.crossed |= attempt.intent != Intent::Waiting;
            renewed.extend(Some(attempt.request.terminal).filter(|it| ended.contains(it)));
        }
    }
    for terminal in renewed {
        for requester in give_up(state, user, |request| request.terminal == terminal) {
            match requester {
                Requester::Phone(name) => {
                    let refusal = Refusal::Error(ErrorCode::NotAuthorized);
                    state.indicate(Indication::Registered(name, terminal, Err(refusal)));
                }
                Requester::Remote(invocation) => {
                    state.sap.answer(&invocation, Err(ErrorCode::TemporarilyUnavailable));
                }
                Requester::Repair | Requester::Gone => {}
            }
        }
    }
}

/// Drops the chosen attempts that still wait, and leaves one under way to be undone.
fn give_up(
    state: &mut State,
    user: PisnNumber,
    chosen: impl Fn(&RegistrationRequest) -> bool,
) -> Vec<Requester> {
    let mut requesters = Vec::new();
    let Some(queue) = state.attempts.get_mut(&user) else { return requesters };
    queue.retain_mut(|Attempt { request, intent, .. }| {
        if !chosen(request) {
            return true;
        }
        requesters.push(std::mem::replace(&mut request.requester, Requester::Gone));
        if *intent == Intent::Waiting {
            state.vdb.pool.release(request.terminal, user);
        }
        *intent != Intent::Waiting
    });
    if queue.is_empty() {
        state.attempts.remove(&user);
    }
    requesters
}

/// An entry of the user's has ended, so the pending operation of an attempt under way may now stand
/// for that too.
pub(super) fn share_pending(state: &mut State, user: PisnNumber, session: Location) {
    if let Some(attempt) = first(state, user)
        && attempt.intent == Intent::Pending
        && attempt.session == session
    {
        attempt.intent = Intent::SharedPending;
    }
}

impl State {
    /// Since when the home may have had this user here, though its result has yet to come.
    pub(crate) fn arriving_since(&self, user: PisnNumber) -> Option<Time> {
        self.attempts.get(&user)?.front()?.sent
    }
}

/// Whether a registration of this user is under way, so that our VDB may be about to change.
pub(crate) fn is_under_way(state: &State, user: PisnNumber) -> bool {
    state.attempts.contains_key(&user)
}
