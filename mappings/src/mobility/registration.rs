//! A registration at one of our terminals, from the request to the home's answer
//! (ECMA-282 6.5.1, ECMA-302 6.5.1).
//!
//! A user's registrations go to the home one at a time, so both ends agree which was last. Each is
//! on disk before its invoke leaves, as a de-registration owed should it never be confirmed.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sipinx_codec::pum::RegistrRes;
use sipinx_codec::{ErrorCode, Response};

use super::pending::Pending;
use super::refusal::{is_in_doubt, result_of};
use super::{
    Context, Deregistration, Indication, Kind, Location, Procedure, Refusal, RegistrationRequest,
    Requester, State, VdbEntry, Visit, audit, deregistration, invoke, owed, party, pins, pum, wtm,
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
    intent: Intent,
    /// The home deleted this very location while we waited.
    crossed: bool,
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
            let attempt = Attempt { request, location, intent: Intent::Waiting, crossed: false };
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
            Requester::Phone(waiting) if waiting == name => return true,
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
    match cx.route(user) {
        Route::Here => {}
        Route::Link(link) => {
            if let Some(retry_after) = cx.1.overload(cx, &link, &mut state.random) {
                state.sap.ask(Primitive::TurnedAway(link));
                return Err(Unsent::Overloaded { retry_after }.into());
            }
        }
        Route::Down => return Err(Unsent::LinkDown.into()),
        Route::Unknown => return Err(Unsent::NoRoute.into()),
    }

    if state.attempts.get(&user).is_some_and(|queue| queue.len() >= MAX_ATTEMPTS) {
        return Err(Refusal::unavailable("too many registrations of this user are under way"));
    }
    if state.owed.of(user).iter().filter(|pending| pending.in_doubt).count() >= MAX_IN_DOUBT {
        owed::wake(state, cx, user);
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

/// Sends the user's first attempt if it is still waiting. With none left, their pending operations
/// may go.
fn send_next(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(attempt) = state.attempts.get(&user).and_then(VecDeque::front) else {
        return owed::wake(state, cx, user);
    };
    if attempt.intent != Intent::Waiting {
        return;
    }
    let (location, request) = (attempt.location, &attempt.request);
    let (terminal, pin) = (request.terminal, request.given_pin());
    let argument = match location.kind {
        Kind::Wireless => wtm::visitor::location_update(cx, user, location),
        _ => pum::visitor::registration(cx, request, location),
    };
    let is_first = user == terminal && !state.vdb.rows.contains_key(&user);
    let intent = if is_first && state.visits_at(terminal).is_empty() {
        state.vdb.put(user, VdbEntry::new(user, terminal, location, cx.now));
        state.vdb.ahead.insert(user);
        Intent::Ahead(cx.now)
    } else {
        let pending = Pending::deregistration(cx, location, pin).in_doubt();
        if owed::owe(state, cx, user, pending) { Intent::SharedPending } else { Intent::Pending }
    };
    if let Some(attempt) = state.attempts.get_mut(&user).and_then(VecDeque::front_mut) {
        attempt.intent = intent;
    }
    tracing::debug!(number = %user, ?location, "registering");
    invoke(state, cx, user, argument, Procedure::Registration(user));
}

pub(super) fn on_outcome(state: &mut State, cx: &Context, user: PisnNumber, outcome: Outcome) {
    let Some(queue) = state.attempts.get_mut(&user) else { return };
    let Some(attempt) = queue.pop_front() else { return };
    if queue.is_empty() {
        state.attempts.remove(&user);
    }
    let in_doubt = is_in_doubt(&outcome);
    match result_of(outcome) {
        Ok(response) if matches!(attempt.request.requester, Requester::Gone) => {
            withdraw(state, cx, &attempt, false);
            let location = granted_location(attempt.location, &grant(user, response));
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

fn confirm(state: &mut State, cx: &Context, attempt: Attempt, grant: RegistrRes) {
    let Attempt { request, intent, crossed, .. } = attempt;
    let RegistrationRequest { user, terminal, .. } = request;
    let location = granted_location(attempt.location, &grant);
    let limits = grant.session.or(request.limits).unwrap_or_default();
    let earlier = state.vdb.entry(user, terminal).cloned();
    let since = match intent {
        Intent::Ahead(since) => since,
        _ => earlier.as_ref().map_or(cx.now, |entry| entry.since),
    };
    let entry = VdbEntry {
        ends: limits.seconds.map(|seconds| cx.now + Duration::from_secs(seconds.into())),
        calls_left: limits.outgoing_calls,
        pin: request.given_pin(),
        alternative_id: request.alternative_id,
        ..VdbEntry::new(user, terminal, location, since)
    };
    let visit = entry.visit(user);
    state.vdb.put(user, entry);

    let exchange = cx.settings.number;
    let (asked, granted) =
        (attempt.location.as_home_sees_it(exchange), location.as_home_sees_it(exchange));
    owed::cancel_deregistrations(state, user, |pending| {
        pending.location == asked || granted.replaces(pending.location)
    });
    if let Some(earlier) = earlier {
        state.vdb.pool.release(terminal, user);
        if !location.replaces(earlier.location) {
            owed::owe(state, cx, user, Pending::deregistration(cx, earlier.location, earlier.pin));
        }
    }
    deregistration::set_timer(state, user);
    // The home sends no locDelete for a move between two of our terminals.
    let moved_from =
        |entry: &VdbEntry| entry.terminal(user) != terminal && location.replaces(entry.location);
    deregistration::remove(state, cx, user, moved_from, Deregistration::Displaced);

    announce(state, request.requester, visit, grant);
    state.indicate(Indication::UserMoved(user));
    // The deletion was most likely meant for an earlier visit, but only the home can say.
    if crossed {
        audit::check_visits(state, cx, user, audit::Reason::Crossing);
    }
    if location.kind.is_wireless() && cx.settings.mobility.fetch_restrictions {
        wtm::visitor::fetch_restrictions(state, cx, user, None);
    }
}

fn announce(state: &mut State, requester: Requester, visit: Visit, grant: RegistrRes) {
    let name = match requester {
        Requester::Phone(name) => name,
        Requester::Remote(invocation) => {
            state.sap.answer(&invocation, Ok(Response::PumRegistr(grant)));
            visit.user
        }
        Requester::Repair | Requester::Gone => visit.user,
    };
    state.indicate(Indication::Registered(name, visit.terminal, Ok(visit)));
}

/// Takes back what a failed attempt wrote. If the home `may_hold` it, a de-registration is owed.
fn withdraw(state: &mut State, cx: &Context, attempt: &Attempt, may_hold: bool) {
    let RegistrationRequest { user, terminal, .. } = attempt.request;
    state.vdb.pool.release(terminal, user);
    if state.vdb.ahead.remove(&user) {
        state.vdb.rows.remove(&user);
    }
    let pending = Pending::deregistration(cx, attempt.location, attempt.request.given_pin());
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
            state.fail(user, format!("the home lost this registration, and then: {refusal}"));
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

/// The home has deleted `deleted`, which may be the very location that we are asking for.
///
/// A new registration goes on, since the home would have answered it first had it meant that one.
/// A renewal does not: a timer must not take the user back from another desk.
pub(super) fn on_deleted(state: &mut State, cx: &Context, user: PisnNumber, deleted: Location) {
    let exchange = cx.settings.number;
    let mut renewed = Vec::new();
    for attempt in state.attempts.get_mut(&user).into_iter().flatten() {
        if attempt.location.as_home_sees_it(exchange).coincides(deleted) {
            attempt.crossed = attempt.intent != Intent::Waiting;
            let terminal = attempt.request.terminal;
            renewed.extend(state.vdb.entry(user, terminal).map(|_| terminal));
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
pub(super) fn share_pending(state: &mut State, cx: &Context, user: PisnNumber, location: Location) {
    let exchange = cx.settings.number;
    if let Some(attempt) = state.attempts.get_mut(&user).and_then(VecDeque::front_mut)
        && attempt.intent == Intent::Pending
        && attempt.location.as_home_sees_it(exchange) == location.as_home_sees_it(exchange)
    {
        attempt.intent = Intent::SharedPending;
    }
}

/// Whether a registration of this user is under way, so that our VDB may be about to change.
pub(crate) fn is_under_way(state: &State, user: PisnNumber) -> bool {
    state.attempts.contains_key(&user)
}
