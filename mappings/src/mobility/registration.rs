//! A registration at one of our terminals, from the request to the home's answer
//! (ECMA-282 6.5.1, ECMA-302 6.5.1).
//!
//! A user's registrations go to the home one at a time, so both ends agree which was last. Each is
//! on disk before its invoke leaves, as a de-registration owed should it never be confirmed.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sipinx_codec::pum::RegistrRes;
use sipinx_codec::{ErrorCode, Response};

use super::debt::Debt;
use super::owed;
use super::refusal::{is_in_doubt, result_of};
use super::{
    Applicant, Application, Departure, Kind, Pending, Place, Refusal, Stay, Visit, audit,
    departure, invoke, party, pins,
};
use crate::qsig::{self, Outcome, Route, Unsent};
use crate::{Node, PisnNumber, Time, mailbox, pum, sip, wtm};

/// The most registrations of one user that may be under way or waiting.
const MAX_ATTEMPTS: usize = 4;
/// The most users at one terminal.
const MAX_USERS: usize = 8;
/// A home that has left this many of a user's registrations in doubt gets no more.
const MAX_IN_DOUBT: usize = 8;

/// For each user, the registration under way and then those that wait for it.
pub(super) type Attempts = BTreeMap<PisnNumber, VecDeque<Attempt>>;

pub(super) struct Attempt {
    application: Application,
    place: Place,
    intent: Intent,
    /// The home deleted this very place while we waited.
    crossed: bool,
}

/// How the attempt is on disk.
#[derive(Clone, Copy, PartialEq)]
enum Intent {
    /// Not yet: it waits its turn.
    Waiting,
    /// As the stay itself. A restart knows it for unconfirmed, since its terminal has no binding.
    /// So a phone's first registration costs one write.
    Ahead(Time),
    /// As a debt of its own.
    Debt,
    /// As a debt that is owed for another reason too, and so outlives a refusal.
    SharedDebt,
}

/// Takes on an application. Its applicant hears once, perhaps before this returns.
pub(crate) fn apply(node: &mut Node, application: Application) {
    let Application { user, terminal, kind, service, .. } = application;
    if joins_an_earlier_one(node, &application) {
        return;
    }
    match admit(node, user, terminal) {
        Ok(address) => {
            let place = Place { address, kind, service };
            let attempt = Attempt { application, place, intent: Intent::Waiting, crossed: false };
            let queue = node.mobility.attempts.entry(user);
            queue.or_insert_with(|| VecDeque::with_capacity(1)).push_back(attempt);
            send_next(node, user);
        }
        Err(refusal) => refuse(node, application, refusal),
    }
}

/// A phone that asks again waits for the first answer, even if it had left in between.
fn joins_an_earlier_one(node: &mut Node, new: &Application) -> bool {
    let Applicant::Phone(name) = new.applicant else { return false };
    let earlier = node.mobility.attempts.get_mut(&new.user).into_iter().flatten();
    for old in earlier.map(|attempt| &mut attempt.application) {
        let alike = (&old.pin, old.kind, &old.activating_user) == (&new.pin, new.kind, &None);
        match old.applicant {
            _ if old.terminal != new.terminal => {}
            Applicant::Phone(waiting) if waiting == name => return true,
            Applicant::Gone if alike => {
                old.applicant = Applicant::Phone(name);
                return true;
            }
            _ => {}
        }
    }
    false
}

/// Gives the hosting address, unless the attempt is hopeless or past a limit.
fn admit(node: &mut Node, user: PisnNumber, terminal: PisnNumber) -> Result<PisnNumber, Refusal> {
    match qsig::route(node, user) {
        Route::Here | Route::Link(_) => {}
        Route::Down => return Err(Unsent::LinkDown.into()),
        Route::Unknown => return Err(Unsent::NoRoute.into()),
    }
    if let Some(retry_after) = qsig::overload(node, user) {
        return Err(Unsent::Overloaded { retry_after }.into());
    }
    if node.mobility.attempts.get(&user).is_some_and(|queue| queue.len() >= MAX_ATTEMPTS) {
        return Err(Refusal::unavailable("too many registrations of this user are under way"));
    }
    if node.mobility.owed.of(user).iter().filter(|debt| debt.in_doubt).count() >= MAX_IN_DOUBT {
        owed::wake(node, user);
        return Err(Refusal::unavailable("the home has left earlier registrations unanswered"));
    }
    let pool = &mut node.mobility.vdb.pool;
    let present = pool.users_at(terminal);
    if user != terminal && present.len() >= MAX_USERS && !present.contains(&user) {
        return Err(Refusal::unavailable(format!("a terminal takes at most {MAX_USERS} users")));
    }
    let address = pool.lend(terminal, user).map(|address| address.0);
    address.ok_or_else(|| Refusal::unavailable("the hosting pool is empty"))
}

/// Sends the user's first attempt if it is still waiting. With none left, their debts may go.
fn send_next(node: &mut Node, user: PisnNumber) {
    let Some(attempt) = node.mobility.attempts.get(&user).and_then(VecDeque::front) else {
        return owed::wake(node, user);
    };
    if attempt.intent != Intent::Waiting {
        return;
    }
    let (place, application) = (attempt.place, &attempt.application);
    let (terminal, pin) = (application.terminal, application.given_pin());
    let argument = match place.kind {
        Kind::Wireless => wtm::visitor::location_update(node, user, place),
        _ => pum::visitor::registration(node, application, place),
    };
    let is_first = user == terminal && !node.mobility.vdb.rows.contains_key(&user);
    let intent = if is_first && !sip::is_bound(node, terminal) {
        node.mobility.vdb.put(user, Stay::new(user, terminal, place, node.now));
        node.mobility.vdb.ahead.insert(user);
        Intent::Ahead(node.now)
    } else {
        let debt = Debt::deregistration(node, place, pin).in_doubt();
        if owed::owe(node, user, debt) { Intent::SharedDebt } else { Intent::Debt }
    };
    if let Some(attempt) = node.mobility.attempts.get_mut(&user).and_then(VecDeque::front_mut) {
        attempt.intent = intent;
    }
    invoke(node, user, argument, Pending::Registration(user));
}

pub(super) fn on_outcome(node: &mut Node, user: PisnNumber, outcome: Outcome) {
    let Some(queue) = node.mobility.attempts.get_mut(&user) else { return };
    let Some(attempt) = queue.pop_front() else { return };
    if queue.is_empty() {
        node.mobility.attempts.remove(&user);
    }
    let in_doubt = is_in_doubt(&outcome);
    match result_of(outcome) {
        Ok(response) if matches!(attempt.application.applicant, Applicant::Gone) => {
            withdraw(node, &attempt, false);
            let place = granted_place(attempt.place, &grant(user, response));
            let debt = Debt::deregistration(node, place, attempt.application.given_pin());
            owed::owe(node, user, debt);
        }
        Ok(response) => confirm(node, attempt, grant(user, response)),
        Err(refusal) => {
            withdraw(node, &attempt, in_doubt);
            let Application { applicant, pin, .. } = &attempt.application;
            // A PBX may let a guest guess for ever. Our own home keeps its own count.
            if matches!(refusal, Refusal::Error(ErrorCode::PumUserFailedAuthentication))
                && matches!((applicant, pin), (Applicant::Phone(_), Some(_)))
                && !node.settings.is_home(user)
            {
                pins::count_wrong(node, user);
            }
            refuse(node, attempt.application, refusal);
        }
    }
    send_next(node, user);
}

/// `locUpdate` has a dummy result, which grants what was asked.
fn grant(user: PisnNumber, response: Option<Response>) -> RegistrRes {
    match response {
        Some(Response::PumRegistr(grant)) => grant,
        _ => RegistrRes::new(party(user)),
    }
}

fn granted_place(asked: Place, grant: &RegistrRes) -> Place {
    Place { kind: grant.option.map_or(asked.kind, Kind::from), ..asked }
}

fn confirm(node: &mut Node, attempt: Attempt, grant: RegistrRes) {
    let Attempt { application, intent, crossed, .. } = attempt;
    let Application { user, terminal, .. } = application;
    let place = granted_place(attempt.place, &grant);
    let limits = grant.session.or(application.limits).unwrap_or_default();
    let earlier = node.mobility.vdb.stay(user, terminal).cloned();
    let since = match intent {
        Intent::Ahead(since) => since,
        _ => earlier.as_ref().map_or(node.now, |stay| stay.since),
    };
    let stay = Stay {
        ends: limits.seconds.map(|seconds| node.now + Duration::from_secs(seconds.into())),
        calls_left: limits.outgoing_calls,
        pin: application.given_pin(),
        alternative_id: application.alternative_id,
        ..Stay::new(user, terminal, place, since)
    };
    let visit = stay.visit(user);
    node.mobility.vdb.put(user, stay);

    let exchange = node.settings.number;
    let (asked, granted) =
        (attempt.place.as_home_sees_it(exchange), place.as_home_sees_it(exchange));
    owed::cancel_deregistrations(node, user, |debt| {
        debt.place == asked || granted.replaces(debt.place)
    });
    if let Some(earlier) = earlier {
        node.mobility.vdb.pool.release(terminal, user);
        if !place.replaces(earlier.place) {
            owed::owe(node, user, Debt::deregistration(node, earlier.place, earlier.pin));
        }
    }
    departure::set_timer(node, user);
    // The home sends no locDelete for a move between two of our terminals.
    let moved_from = |stay: &Stay| stay.terminal(user) != terminal && place.replaces(stay.place);
    departure::remove(node, user, moved_from, Departure::Displaced);

    announce(node, application.applicant, visit, grant);
    mailbox::on_user_moved(node, user);
    // The deletion was most likely meant for an earlier visit, but only the home can say.
    if crossed {
        audit::check_visits(node, user, audit::Reason::Crossing);
    }
    if place.kind.is_wireless() && node.settings.mobility.fetch_restrictions {
        wtm::visitor::fetch_restrictions(node, user, None);
    }
}

fn announce(node: &mut Node, applicant: Applicant, visit: Visit, grant: RegistrRes) {
    let name = match applicant {
        Applicant::Phone(name) => name,
        Applicant::Remote(invocation) => {
            qsig::answer(node, &invocation, Ok(Response::PumRegistr(grant)));
            visit.user
        }
        Applicant::Repair | Applicant::Gone => visit.user,
    };
    sip::on_registered(node, name, visit.terminal, Ok(visit));
}

/// Takes back what a failed attempt wrote. If the home `may_hold` it, a de-registration is owed.
fn withdraw(node: &mut Node, attempt: &Attempt, may_hold: bool) {
    let Application { user, terminal, .. } = attempt.application;
    node.mobility.vdb.pool.release(terminal, user);
    if node.mobility.vdb.ahead.remove(&user) {
        node.mobility.vdb.rows.remove(&user);
    }
    let debt = Debt::deregistration(node, attempt.place, attempt.application.given_pin());
    if may_hold {
        owed::owe(node, user, debt.in_doubt());
    } else if attempt.intent == Intent::Debt {
        owed::cancel_deregistrations(node, user, |owed| owed.place == debt.place);
    }
}

fn refuse(node: &mut Node, application: Application, refusal: Refusal) {
    let Application { user, terminal, applicant, .. } = application;
    match applicant {
        Applicant::Phone(name) => sip::on_registered(node, name, terminal, Err(refusal)),
        Applicant::Remote(invocation) => {
            node.fail(user, format!("remote registration at {terminal} failed: {refusal}"));
            qsig::answer(node, &invocation, Err(refusal.error()));
        }
        Applicant::Repair => {
            node.fail(user, format!("the home lost this registration, and then: {refusal}"));
            if !refusal.is_temporary() {
                let here = |stay: &Stay| stay.terminal(user) == terminal;
                departure::remove(node, user, here, Departure::SessionOver);
            }
        }
        Applicant::Gone => {}
    }
}

/// Gives up the attempts at `terminal` of the user whom the SIP side knows as `name`.
pub(super) fn abandon(node: &mut Node, terminal: PisnNumber, name: PisnNumber) {
    for user in node.mobility.vdb.pool.users_at(terminal) {
        let is_meant = |application: &Application| {
            let dialled = matches!(application.applicant, Applicant::Phone(n) if n == name);
            application.terminal == terminal && (dialled || name == user)
        };
        for applicant in give_up(node, user, is_meant) {
            if let Applicant::Remote(invocation) = applicant {
                qsig::answer(node, &invocation, Err(ErrorCode::HostingAddrInvalid));
            }
        }
    }
}

/// The home has deleted `deleted`, which may be the very place that we are asking for.
///
/// A new registration goes on, since the home would have answered it first had it meant that one.
/// A renewal does not: a timer must not take the user back from another desk.
pub(super) fn on_deleted(node: &mut Node, user: PisnNumber, deleted: Place) {
    let exchange = node.settings.number;
    let mut renewed = Vec::new();
    for attempt in node.mobility.attempts.get_mut(&user).into_iter().flatten() {
        if attempt.place.as_home_sees_it(exchange).coincides(deleted) {
            attempt.crossed = attempt.intent != Intent::Waiting;
            let terminal = attempt.application.terminal;
            renewed.extend(node.mobility.vdb.stay(user, terminal).map(|_| terminal));
        }
    }
    for terminal in renewed {
        for applicant in give_up(node, user, |application| application.terminal == terminal) {
            match applicant {
                Applicant::Phone(name) => {
                    let refusal = Refusal::Error(ErrorCode::NotAuthorized);
                    sip::on_registered(node, name, terminal, Err(refusal));
                }
                Applicant::Remote(invocation) => {
                    qsig::answer(node, &invocation, Err(ErrorCode::TemporarilyUnavailable));
                }
                Applicant::Repair | Applicant::Gone => {}
            }
        }
    }
}

/// Drops the chosen attempts that still wait, and leaves one under way to be undone.
fn give_up(
    node: &mut Node,
    user: PisnNumber,
    chosen: impl Fn(&Application) -> bool,
) -> Vec<Applicant> {
    let state = &mut node.mobility;
    let mut applicants = Vec::new();
    let Some(queue) = state.attempts.get_mut(&user) else { return applicants };
    queue.retain_mut(|Attempt { application, intent, .. }| {
        if !chosen(application) {
            return true;
        }
        applicants.push(std::mem::replace(&mut application.applicant, Applicant::Gone));
        if *intent == Intent::Waiting {
            state.vdb.pool.release(application.terminal, user);
        }
        *intent != Intent::Waiting
    });
    if queue.is_empty() {
        state.attempts.remove(&user);
    }
    applicants
}

/// A stay of the user's has ended, so the debt of an attempt under way may now stand for that too.
pub(super) fn share_debt(node: &mut Node, user: PisnNumber, place: Place) {
    let exchange = node.settings.number;
    if let Some(attempt) = node.mobility.attempts.get_mut(&user).and_then(VecDeque::front_mut)
        && attempt.intent == Intent::Debt
        && attempt.place.as_home_sees_it(exchange) == place.as_home_sees_it(exchange)
    {
        attempt.intent = Intent::SharedDebt;
    }
}

/// Whether a registration of this user is under way, so that our VDB may be about to change.
pub(crate) fn is_under_way(node: &Node, user: PisnNumber) -> bool {
    node.mobility.attempts.contains_key(&user)
}
