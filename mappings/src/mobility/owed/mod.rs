//! Pending operations: deletions, de-registrations, registrations anew and checks, stored until the
//! other exchange has them.
//!
//! The standards give up when a timer expires, and leave the rest to management (ECMA-282 6.5.3.2,
//! note 5). This is that management. A pending operation is dropped as soon as a later move makes
//! it wrong.

mod held_results;
mod rows;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use sipinx_codec::wtm::CheckResult;
use sipinx_codec::{Argument, ErrorCode, Response};

use self::held_results::release_results;
pub(super) use self::held_results::{answer_registration, stop_holding};
use self::rows::Rows;
use super::pending::{Pending, PendingKey, PendingKind};
use super::refusal::{MAX_FAILED_QUESTIONS, is_in_doubt, may_pass, result_of};
use super::{
    Context, Indication, Kind, Location, Procedure, Refusal, RegistrationRequest, Selector, State,
    Timer, audit, invoke, pum, registration, wtm,
};
use crate::qsig::{Invocation, Outcome, Route, Unsent};
use crate::scheduler::{Phase, Scheduler};
use crate::settings::Via;
use crate::{BackOff, PisnNumber};

const FIRST_RETRY: Duration = Duration::from_secs(2);
const RETRY: BackOff = BackOff::new(FIRST_RETRY, Duration::from_secs(300), 0.25);
/// An operation that still fails at this age is given up.
const MAX_AGE: Duration = Duration::from_secs(7 * 24 * 3600);
/// The most deletions owed about one user. The oldest gives way.
const MAX_DELETIONS: usize = 32;
/// The user may have moved on since an operation that is older than this.
const PROMPT: Duration = Duration::from_secs(1);

pub(super) struct Owed {
    pub rows: Rows,
    pub scheduler: Scheduler<PendingKey>,
    /// Those that have arisen anew, so that the outstanding invoke does not complete them.
    stale: BTreeSet<PendingKey>,
    /// The results that must not overtake an outstanding deletion.
    held: BTreeMap<PendingKey, Vec<(Invocation, Response)>>,
    /// The outstanding deletions that a result could wait for no longer.
    overtaken: BTreeSet<PendingKey>,
    /// How often each has been in flight when its link was lost or restarted.
    losses: BTreeMap<PendingKey, u32>,
}

impl Default for Owed {
    fn default() -> Self {
        let (rows, scheduler) = (Rows::default(), Scheduler::new(RETRY));
        let (stale, held, overtaken, losses) = Default::default();
        Self { rows, scheduler, stale, held, overtaken, losses }
    }
}

impl Owed {
    pub fn of(&self, user: PisnNumber) -> &[Pending] {
        self.rows.table.get(&user).map_or(&[], Vec::as_slice)
    }

    fn get(&self, key: PendingKey) -> Option<&Pending> {
        self.of(key.user).iter().find(|pending| pending.key(key.user) == key)
    }
}

/// Stores a pending operation and sends it when it can go. True if it was owed already.
pub(super) fn owe(state: &mut State, cx: &Context, user: PisnNumber, pending: Pending) -> bool {
    let (owed, key) = (&mut state.owed, pending.key(user));
    owed.stale.extend(owed.scheduler.is_outstanding(key).then_some(key));
    let row = owed.rows.table.get_or_insert_with(user, || Vec::with_capacity(1));
    let earlier = row.iter_mut().find(|earlier| earlier.key(user) == key);
    let owed_before = earlier.is_some();
    match earlier {
        // The PIN of a registration that the home never answered may be a guess.
        Some(earlier) if pending.in_doubt => {
            (earlier.in_doubt, earlier.since) = (true, pending.since)
        }
        Some(earlier) => *earlier = Pending { in_doubt: earlier.in_doubt, ..pending },
        None => row.push(pending),
    }
    let mut deletions = row.iter().filter(|pending| pending.kind == PendingKind::Delete);
    if let Some(oldest) = deletions.next().filter(|_| deletions.count() >= MAX_DELETIONS) {
        let oldest = oldest.key(user);
        give_up(state, oldest, "given up for newer deletions");
    }
    if cx.route(key.destination()) == Route::Unknown {
        report(state, key, &Unsent::NoRoute.into());
    }
    enqueue(state, cx, key);
    owed_before
}

pub(super) fn cancel_deregistrations(
    state: &mut State,
    user: PisnNumber,
    chosen: impl Fn(&Pending) -> bool,
) {
    cancel(state, user, |pending| pending.kind == PendingKind::Deregister && chosen(pending));
}

pub(super) fn registration_owed(
    state: &State,
    user: PisnNumber,
    location: Location,
) -> Option<&Pending> {
    state.owed.get(PendingKey { user, kind: PendingKind::Register, location })
}

pub(super) fn is_registration_owed(state: &State, user: PisnNumber, location: Location) -> bool {
    registration_owed(state, user, location).is_some()
}

/// The visit at `location` need not be registered anew; false if that was not owed.
pub(super) fn cancel_registration(state: &mut State, user: PisnNumber, location: Location) -> bool {
    let was_owed = is_registration_owed(state, user, location);
    cancel_one(state, PendingKey { user, kind: PendingKind::Register, location });
    was_owed
}

/// The home has just granted `session`, so nothing that came before puts it in doubt.
pub(super) fn cancel_checks(state: &mut State, user: PisnNumber, session: Location) {
    let is_check = |kind| matches!(kind, PendingKind::Check | PendingKind::CheckDeletion);
    cancel(state, user, |it| is_check(it.kind) && it.location == session);
}

pub(super) fn is_deletion_in_doubt(state: &State, user: PisnNumber) -> bool {
    state.owed.of(user).iter().any(|pending| pending.kind == PendingKind::CheckDeletion)
}

fn cancel_one(state: &mut State, key: PendingKey) {
    cancel(state, key.user, |pending| pending.key(key.user) == key);
}

fn cancel(state: &mut State, user: PisnNumber, chosen: impl Fn(&Pending) -> bool) {
    let owed = &mut state.owed;
    if !owed.of(user).iter().any(&chosen) {
        return;
    }
    let Some(row) = owed.rows.table.get_mut(&user) else { return };
    for key in row.extract_if(.., |pending| chosen(pending)).map(|pending| pending.key(user)) {
        tracing::debug!(number = %user, operation = %key.operation(), "no longer pending");
        owed.scheduler.forget(key);
        owed.losses.remove(&key);
        state.timers.cancel(Timer::Retry(key));
    }
    if row.is_empty() {
        owed.rows.table.remove(&user);
    }
}

/// Sends those of a user's pending operations that can go, but for those that pause after a failure.
pub(super) fn wake(state: &mut State, cx: &Context, user: PisnNumber) {
    enqueue_all(state, cx, user, |_| false);
}

/// As [`wake`], but cuts a pause short, unless the operation seems to be what breaks its link.
pub(super) fn hurry(state: &mut State, cx: &Context, user: PisnNumber) {
    enqueue_all(state, cx, user, |losses| losses <= 1);
}

pub(super) fn hurry_all(state: &mut State, cx: &Context) {
    let users: Vec<_> = state.owed.rows.table.keys().copied().collect();
    users.into_iter().for_each(|user| hurry(state, cx, user));
}

fn enqueue_all(state: &mut State, cx: &Context, user: PisnNumber, may_hurry: fn(u32) -> bool) {
    let keys: Vec<_> = state.owed.of(user).iter().map(|it| it.key(user)).collect();
    for key in keys {
        let losses = state.owed.losses.get(&key).copied().unwrap_or_default();
        if !state.timers.is_set(&Timer::Retry(key)) || may_hurry(losses) || is_pointless(cx, key) {
            enqueue(state, cx, key);
        }
    }
}

/// Whether the exchange that it is for knows no mobility.
fn is_pointless(cx: &Context, key: PendingKey) -> bool {
    let to = key.destination();
    cx.link_without_mobility(to).is_some() && cx.route(to) != Route::Here
}

/// What is for the home waits for a registration under way. A de-registration also waits while the
/// user is here after all.
pub(super) fn is_held(state: &State, cx: &Context, key: PendingKey) -> bool {
    let PendingKey { user, kind, location } = key;
    let address = Some(location.address).filter(|_| !location.kind.is_wireless());
    let deregistration = Selector { address, ..location.into() };
    let is_hit = |session: Location| session.coincides(location) || deregistration.ends(session);
    match kind {
        PendingKind::Delete => false,
        _ if registration::is_under_way(state, user) => true,
        PendingKind::Register | PendingKind::Check | PendingKind::CheckDeletion => false,
        PendingKind::Deregister => state.vdb.entries(user).iter().any(|it| is_hit(it.at_home(cx))),
    }
}

/// Whether a de-registration is on its way to the home, which a registration at `location` must
/// not overtake. One that only undoes an unanswered registration at another address cannot touch
/// it, and a silent home must not keep a phone waiting twice.
pub(super) fn is_deregistering(state: &State, user: PisnNumber, location: Location) -> bool {
    let is_harmless = |key: PendingKey| {
        matches!(key.location.kind, Kind::AllCall | Kind::OutCall)
            && key.location.address != location.address
            && state.owed.get(key).is_some_and(|pending| pending.in_doubt)
    };
    let mut outstanding = state.owed.scheduler.outstanding();
    outstanding.any(|it| (it.user, it.kind) == (user, PendingKind::Deregister) && !is_harmless(it))
}

pub(super) fn enqueue(state: &mut State, cx: &Context, key: PendingKey) {
    if state.owed.get(key).is_none() || state.owed.scheduler.is_outstanding(key) {
        return state.owed.scheduler.forget(key);
    }
    if is_pointless(cx, key) {
        return cancel_one(state, key);
    }
    state.timers.cancel(Timer::Retry(key));
    let via = match cx.route(key.destination()) {
        _ if is_held(state, cx, key) => {
            return state.owed.scheduler.enter(key, Phase::Parked);
        }
        Route::Down | Route::Unknown if give_up_if_old(state, cx, key) => return,
        Route::Down | Route::Unknown => return state.owed.scheduler.enter(key, Phase::Parked),
        route => route.link(),
    };
    state.owed.scheduler.queue(key, &via, false);
    match (key.kind, &via) {
        (PendingKind::Delete, None) | (PendingKind::Deregister, _) => pump(state, cx, &via),
        _ => pump_after_answers(state, cx),
    }
}

/// An answer leaves at the end of its event, and no deletion may overtake it.
fn pump_after_answers(state: &mut State, cx: &Context) {
    state.timers.set(Timer::Pump, cx.now);
}

pub(super) fn pump_all(state: &mut State, cx: &Context) {
    let lanes: Vec<_> = state.owed.scheduler.backlogs().cloned().collect();
    lanes.iter().for_each(|lane| pump(state, cx, lane));
}

/// They take at most half of a link's window, so that phones and lamps still get through.
fn pump(state: &mut State, cx: &Context, via: &Via) {
    let link = via.as_ref().and_then(|name| cx.settings.link(name));
    let share = link.map_or(1, |link| link.window.div_ceil(2));
    while let Some(key) = state.owed.scheduler.next(via, share) {
        if is_held(state, cx, key) {
            state.owed.scheduler.enter(key, Phase::Parked);
        } else if key.kind == PendingKind::Register {
            register(state, cx, key, via);
        } else if let Some((argument, step)) = first_step(state, cx, key) {
            state.owed.scheduler.enter(key, Phase::Outstanding(via.clone()));
            invoke(state, cx, key.destination(), argument, step);
        } else {
            cancel_one(state, key);
        }
    }
}

/// It takes its turn among the user's registrations, and is outstanding until they have all ended.
fn register(state: &mut State, cx: &Context, key: PendingKey, via: &Via) {
    let PendingKey { user, location, .. } = key;
    let Some(entry) = state.vdb.entries(user).iter().find(|it| it.location == location) else {
        return cancel_one(state, key);
    };
    let asks_first = state.owed.get(key).is_some_and(|pending| is_late(cx, pending));
    let request = RegistrationRequest::repair(user, entry, cx.now, asks_first);
    state.owed.scheduler.enter(key, Phase::Outstanding(via.clone()));
    registration::apply(state, cx, request);
    if !registration::is_under_way(state, user) {
        on_registrations_ended(state, cx, user);
    }
}

/// None of the user's registrations is under way any more. One that is still owed has failed.
pub(super) fn on_registrations_ended(state: &mut State, cx: &Context, user: PisnNumber) {
    let is_it = |key: &PendingKey| (key.user, key.kind) == (user, PendingKind::Register);
    let sent: Vec<_> = state.owed.scheduler.outstanding().filter(is_it).collect();
    for key in sent {
        state.owed.scheduler.release(key);
        state.owed.stale.remove(&key);
        if state.owed.get(key).is_some() {
            *state.owed.losses.entry(key).or_default() += u32::from(cx.route(user) == Route::Down);
            pause(state, cx, key, "it was not registered".into());
        } else {
            state.owed.scheduler.forget(key);
        }
        pump_after_answers(state, cx);
    }
    wake(state, cx, user);
}

fn is_late(cx: &Context, pending: &Pending) -> bool {
    pending.in_doubt || cx.now - pending.since > PROMPT
}

/// A late de-registration must not end a later registration elsewhere. `pumDe-reg` can name its
/// hosting address; `locDeReg` cannot, so the home is first asked whether it still has us.
fn first_step(state: &State, cx: &Context, key: PendingKey) -> Option<(Argument, Procedure)> {
    let PendingKey { user, kind, location } = key;
    let pending = state.owed.get(key)?;
    let late = is_late(cx, pending);
    let argument = match (kind, location.kind.is_wireless()) {
        (PendingKind::Deregister, true) if late => {
            return Some((wtm::location_check(user, location), Procedure::StillOwed(key)));
        }
        (PendingKind::Deregister, true) => wtm::visitor::deregistration(user, location),
        (PendingKind::Deregister, false) => {
            pum::visitor::deregistration(cx, user, location, pending.pin.clone(), late)
        }
        (PendingKind::Register, _) => return None,
        (PendingKind::Check | PendingKind::CheckDeletion, _) => {
            // The first release may have served meanwhile, and begun another visit there.
            let mut visits = state.vdb.entries(user).iter();
            let entry =
                visits.find(|it| it.at_home(cx) == location && it.since <= pending.since)?;
            let reason = audit::Reason::Pending { key, is_believed: !pending.in_doubt };
            return Some(audit::of_visit(cx, user, entry, reason));
        }
        (PendingKind::Delete, true) => wtm::home::deletion(user, location),
        (PendingKind::Delete, false) => pum::home::deletion(user, location),
    };
    Some((argument, Procedure::Owed(key)))
}

/// The home has said whether a late `locDeReg` is still right. One that cannot say gets it anyway.
pub(super) fn on_checked(state: &mut State, cx: &Context, key: PendingKey, outcome: Outcome) {
    match &outcome {
        Outcome::Result(Some(Response::LocInfoCheck(check)))
            if check.result == CheckResult::Incorrect => {}
        Outcome::LinkLost | Outcome::Unsent(_) => {}
        _ if state.owed.get(key).is_none() || is_held(state, cx, key) => {
            state.owed.stale.insert(key);
        }
        _ => {
            let argument = wtm::visitor::deregistration(key.user, key.location);
            return invoke(state, cx, key.user, argument, Procedure::Owed(key));
        }
    }
    on_outcome(state, cx, key, outcome);
}

/// Whether `outcome` is the home's last word on a pending check, and is still of use.
pub(super) fn is_conclusive(
    state: &mut State,
    cx: &Context,
    key: PendingKey,
    outcome: &Outcome,
) -> bool {
    if state.owed.get(key).is_none() || is_held(state, cx, key) {
        state.owed.stale.insert(key);
    }
    let is_last = key.kind == PendingKind::CheckDeletion
        && state.owed.scheduler.failures(key) + 1 >= MAX_FAILED_QUESTIONS;
    !state.owed.stale.contains(&key) && (is_last || !may_pass(outcome))
}

pub(super) fn on_outcome(state: &mut State, cx: &Context, key: PendingKey, outcome: Outcome) {
    let Some(via) = state.owed.scheduler.release(key) else { return };
    let (is_stale, answers) = (state.owed.stale.remove(&key), release_results(state, key));
    let in_doubt = is_in_doubt(&outcome);
    if state.owed.overtaken.remove(&key) && matches!(outcome, Outcome::Result(_)) {
        audit::check_sessions(state, cx, key.user, audit::Reason::Crossing);
    }
    let is_overloaded = matches!(outcome, Outcome::Unsent(Unsent::Overloaded { .. }));
    match outcome {
        _ if state.owed.get(key).is_none() => state.owed.scheduler.forget(key),
        _ if is_overloaded => state.owed.scheduler.queue(key, &via, true),
        Outcome::LinkLost => on_lost(state, cx, key),
        Outcome::Unsent(Unsent::LinkDown | Unsent::NoRoute) => enqueue(state, cx, key),
        _ if is_stale => enqueue(state, cx, key),
        outcome => conclude(state, cx, key, outcome),
    }
    if key.kind == PendingKind::Deregister {
        // Until now the home may have sent lamps here, for a visit that was over or never began.
        if !cx.is_home(key.user) && state.arriving_since(key.user).is_none() {
            state.indicate(Indication::UserMoved(key.user));
        }
        registration::resume(state, cx, key.user, in_doubt);
    }
    if is_overloaded {
        state.timers.set(Timer::Pump, cx.now + FIRST_RETRY);
    } else if answers {
        pump_after_answers(state, cx);
    } else {
        pump(state, cx, &via);
    }
}

/// The first time, it goes again as soon as it can. But an exchange may answer it with RESTART, or
/// by dropping the link, every time.
fn on_lost(state: &mut State, cx: &Context, key: PendingKey) {
    let losses = state.owed.losses.entry(key).or_default();
    let pause = RETRY.pause(losses, &mut state.random);
    if *losses == 1 {
        enqueue(state, cx, key);
    } else if !give_up_if_old(state, cx, key) {
        state.timers.set(Timer::Retry(key), cx.now + pause);
    }
}

fn conclude(state: &mut State, cx: &Context, key: PendingKey, outcome: Outcome) {
    let may_pass = may_pass(&outcome);
    match result_of(outcome) {
        Err(refusal) if may_pass => return retry_later(state, cx, key, &refusal),
        Ok(_) | Err(Refusal::Error(ErrorCode::PumUserNotRegistered)) => {}
        // The PIN may have changed since, and a visitor can often do without.
        Err(Refusal::Error(ErrorCode::PumUserFailedAuthentication)) if forget_pin(state, key) => {
            return enqueue(state, cx, key);
        }
        Err(refusal) => report(state, key, &refusal),
    }
    cancel_one(state, key);
}

/// False if the pending operation has no PIN of its own.
fn forget_pin(state: &mut State, key: PendingKey) -> bool {
    let mut all = state.owed.rows.table.get_mut(&key.user).into_iter().flatten();
    all.any(|pending| pending.key(key.user) == key && pending.pin.take().is_some())
}

fn retry_later(state: &mut State, cx: &Context, key: PendingKey, refusal: &Refusal) {
    if state.owed.scheduler.failures(key) == 0 {
        report(state, key, refusal);
    }
    pause(state, cx, key, refusal.to_string());
}

fn pause(state: &mut State, cx: &Context, key: PendingKey, cause: String) {
    if !give_up_if_old(state, cx, key) {
        let pause = state.owed.scheduler.fail(key, cause, &mut state.random);
        state.timers.set(Timer::Retry(key), cx.now + pause);
    }
}

fn give_up_if_old(state: &mut State, cx: &Context, key: PendingKey) -> bool {
    let old = state.owed.get(key).is_some_and(|it| cx.now - it.since > MAX_AGE);
    if old {
        give_up(state, key, "given up after a week");
    }
    old
}

fn give_up(state: &mut State, key: PendingKey, why: &str) {
    report(state, key, &Refusal::failed(why));
    cancel_one(state, key);
}

fn report(state: &mut State, key: PendingKey, refusal: &Refusal) {
    let (operation, to) = (key.operation(), key.destination());
    state.fail(key.user, format!("{operation} to {to} failed: {refusal}"));
}
