//! Owed work: de-registrations and deletions, stored until the other exchange has them.
//!
//! The standards give up when a timer expires, and leave the rest to management (ECMA-282 6.5.3.2,
//! note 5). This is that management. A debt is dropped as soon as a later move makes it wrong.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use sipinx_codec::wtm::CheckResult;
use sipinx_codec::{Argument, ErrorCode, Response};

use super::debt::{Debt, Duty, Errand};
use super::refusal::{is_in_doubt, result_of};
use super::{Pending, Place, Refusal, Timer, invoke, registration};
use crate::qsig::{self, Invocation, Outcome, Route, Unsent};
use crate::table::Table;
use crate::{LinkName, Node, PisnNumber, pum, wtm};

const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// A debt that still cannot be paid at this age is written off.
const LONGEST_OWED: Duration = Duration::from_secs(7 * 24 * 3600);
/// The most deletions owed about one user. The oldest gives way.
const MAX_DELETIONS: usize = 32;
/// The user may have moved on since a de-registration that is older than this.
const PROMPT: Duration = Duration::from_secs(1);

pub(crate) struct Owed {
    pub(super) rows: Table<PisnNumber, Vec<Debt>>,
    /// By link, or with none, for this node itself.
    lanes: BTreeMap<Option<LinkName>, Lane>,
    flights: HashMap<PisnNumber, Vec<Flight>>,
    /// How often a user's debts have failed in a row.
    failures: HashMap<PisnNumber, u32>,
}

/// The debts that can go now. An errand here may have been paid or dropped since.
#[derive(Default)]
struct Lane {
    waiting: VecDeque<Errand>,
    in_flight: usize,
}

struct Flight {
    errand: Errand,
    lane: Option<LinkName>,
    /// The debt has arisen anew, so this flight does not pay it.
    stale: bool,
    /// Results that must not overtake it.
    held: Vec<(Invocation, Response)>,
}

impl Default for Owed {
    fn default() -> Self {
        let (lanes, flights, failures) = Default::default();
        Self { rows: Table::new("owed"), lanes, flights, failures }
    }
}

impl Owed {
    pub fn of(&self, user: PisnNumber) -> &[Debt] {
        self.rows.get(&user).map_or(&[], Vec::as_slice)
    }

    pub fn is_in_flight(&self, errand: Errand) -> bool {
        self.flights.get(&errand.user).into_iter().flatten().any(|flight| flight.errand == errand)
    }

    fn debt(&self, errand: Errand) -> Option<&Debt> {
        self.of(errand.user).iter().find(|debt| debt.errand(errand.user) == errand)
    }

    fn flights_of(&mut self, user: PisnNumber) -> impl Iterator<Item = &mut Flight> {
        self.flights.get_mut(&user).into_iter().flatten()
    }

    fn land(&mut self, errand: Errand) -> Option<Flight> {
        let flights = self.flights.get_mut(&errand.user)?;
        let flight = flights.swap_remove(flights.iter().position(|f| f.errand == errand)?);
        if flights.is_empty() {
            self.flights.remove(&errand.user);
        }
        let lane = self.lanes.entry(flight.lane.clone()).or_default();
        lane.in_flight = lane.in_flight.saturating_sub(1);
        Some(flight)
    }
}

/// Stores a debt and sends it when it can go. True if it was owed already.
pub(super) fn owe(node: &mut Node, user: PisnNumber, debt: Debt) -> bool {
    let (owed, errand) = (&mut node.mobility.owed, debt.errand(user));
    owed.flights_of(user).filter(|flight| flight.errand == errand).for_each(|f| f.stale = true);
    let row = owed.rows.get_or_insert_with(user, || Vec::with_capacity(1));
    let earlier = row.iter_mut().find(|earlier| earlier.errand(user) == errand);
    let owed_before = earlier.is_some();
    match earlier {
        // The PIN of a registration that the home never answered may be a guess.
        Some(earlier) if debt.in_doubt => (earlier.in_doubt, earlier.since) = (true, debt.since),
        Some(earlier) => *earlier = Debt { in_doubt: earlier.in_doubt, ..debt },
        None => row.push(debt),
    }
    let mut deletions = row.iter().filter(|debt| debt.duty == Duty::Delete);
    if let Some(oldest) = deletions.next().filter(|_| deletions.count() >= MAX_DELETIONS) {
        let oldest = oldest.errand(user);
        write_off(node, oldest, "given up for newer deletions");
    }
    if qsig::route(node, errand.destination()) == Route::Unknown {
        report(node, errand, &Unsent::NoRoute.into());
    }
    enqueue(node, errand);
    owed_before
}

pub(super) fn cancel_deregistrations(
    node: &mut Node,
    user: PisnNumber,
    chosen: impl Fn(&Debt) -> bool,
) {
    cancel(node, user, |debt| debt.duty == Duty::Deregister && chosen(debt));
}

fn cancel(node: &mut Node, user: PisnNumber, chosen: impl Fn(&Debt) -> bool) {
    let owed = &mut node.mobility.owed;
    if !owed.of(user).iter().any(&chosen) {
        return;
    }
    let Some(row) = owed.rows.get_mut(&user) else { return };
    row.retain(|debt| !chosen(debt));
    if row.is_empty() {
        owed.rows.remove(&user);
        owed.failures.remove(&user);
        node.cancel_timer(Timer::Retry(user));
    }
}

/// As home, accepts that a user is at `place`. A deletion owed there is now wrong. If it has left,
/// the result waits for it: arriving second, it would delete the new registration.
pub(super) fn answer_registration(
    node: &mut Node,
    user: PisnNumber,
    place: Place,
    invocation: Invocation,
    result: Response,
) {
    let deletes_it = |errand: Errand| errand.duty == Duty::Delete && errand.place.coincides(place);
    cancel(node, user, |debt| deletes_it(debt.errand(user)));
    if let Some(flight) = node.mobility.owed.flights_of(user).find(|f| deletes_it(f.errand)) {
        return flight.held.push((invocation, result));
    }
    qsig::answer(node, &invocation, Ok(result));
}

/// Sends those of a user's debts that can go.
pub(super) fn wake(node: &mut Node, user: PisnNumber) {
    let errands: Vec<_> = node.mobility.owed.of(user).iter().map(|d| d.errand(user)).collect();
    errands.into_iter().for_each(|errand| enqueue(node, errand));
}

/// The routes have changed, or a link is back.
pub(super) fn wake_all(node: &mut Node) {
    let owed = &mut node.mobility.owed;
    owed.lanes.values_mut().for_each(|lane| lane.waiting.clear());
    let users: Vec<_> = owed.rows.keys().copied().collect();
    users.into_iter().for_each(|user| wake(node, user));
}

/// A de-registration waits while the user is here after all, or may be about to be.
pub(super) fn is_held(node: &Node, errand: Errand) -> bool {
    let Errand { user, duty, place } = errand;
    let mut stays = node.mobility.vdb.stays(user).iter();
    duty == Duty::Deregister
        && (registration::is_under_way(node, user)
            || stays.any(|stay| stay.place.as_home_sees_it(node.settings.number).coincides(place)))
}

fn enqueue(node: &mut Node, errand: Errand) {
    if is_held(node, errand) {
        return;
    }
    let lane = match qsig::route(node, errand.destination()) {
        Route::Here => None,
        Route::Link(link) => Some(link),
        Route::Down | Route::Unknown => {
            write_off_if_old(node, errand);
            return;
        }
    };
    node.mobility.owed.lanes.entry(lane.clone()).or_default().waiting.push_back(errand);
    match (errand.duty, &lane) {
        (Duty::Delete, Some(_)) => pump_after_answers(node),
        _ => pump(node, &lane),
    }
}

/// An answer leaves at the end of its event, and no deletion may overtake it.
fn pump_after_answers(node: &mut Node) {
    node.set_timer(Timer::Pump, Duration::ZERO);
}

pub(super) fn pump_all(node: &mut Node) {
    let lanes: Vec<_> = node.mobility.owed.lanes.keys().cloned().collect();
    lanes.iter().for_each(|lane| pump(node, lane));
}

/// Owed work takes at most half of a link's window, so that phones and lamps still get through.
fn pump(node: &mut Node, name: &Option<LinkName>) {
    let link = name.as_ref().and_then(|name| node.settings.link(name));
    let share = link.map_or(1, |link| link.window.div_ceil(2));
    while let Some(lane) = node.mobility.owed.lanes.get_mut(name).filter(|l| l.in_flight < share)
        && let Some(errand) = lane.waiting.pop_front()
    {
        if node.mobility.owed.is_in_flight(errand) || is_held(node, errand) {
            continue;
        }
        let Some((argument, step)) = first_step(node, errand) else { continue };
        let owed = &mut node.mobility.owed;
        owed.lanes.entry(name.clone()).or_default().in_flight += 1;
        let flight = Flight { errand, lane: name.clone(), stale: false, held: Vec::new() };
        owed.flights.entry(errand.user).or_default().push(flight);
        invoke(node, errand.destination(), argument, step);
    }
}

/// A late de-registration must not end a later registration elsewhere. `pumDe-reg` can name its
/// hosting address; `locDeReg` cannot, so the home is first asked whether it still has us.
fn first_step(node: &Node, errand: Errand) -> Option<(Argument, Pending)> {
    let Errand { user, duty, place } = errand;
    let debt = node.mobility.owed.debt(errand)?;
    let late = debt.in_doubt || node.now - debt.since > PROMPT;
    let argument = match (duty, place.kind.is_wireless()) {
        (Duty::Deregister, true) if late => {
            return Some((wtm::location_check(user, place), Pending::StillOwed(errand)));
        }
        (Duty::Deregister, true) => wtm::visitor::deregistration(user, place),
        (Duty::Deregister, false) => {
            pum::visitor::deregistration(node, user, place, debt.pin.clone(), late)
        }
        (Duty::Delete, true) => wtm::home::deletion(user, place),
        (Duty::Delete, false) => pum::home::deletion(user, place),
    };
    Some((argument, Pending::Owed(errand)))
}

/// The home has said whether a late `locDeReg` is still right. One that cannot say gets it anyway.
pub(super) fn on_checked(node: &mut Node, errand: Errand, outcome: Outcome) {
    match &outcome {
        Outcome::Result(Some(Response::LocInfoCheck(check)))
            if check.result == CheckResult::Incorrect => {}
        Outcome::LinkLost | Outcome::Unsent(_) => {}
        _ if node.mobility.owed.debt(errand).is_none() || is_held(node, errand) => {
            let flights = node.mobility.owed.flights_of(errand.user);
            flights.filter(|flight| flight.errand == errand).for_each(|f| f.stale = true);
        }
        _ => {
            let argument = wtm::visitor::deregistration(errand.user, errand.place);
            return invoke(node, errand.user, argument, Pending::Owed(errand));
        }
    }
    on_outcome(node, errand, outcome);
}

pub(super) fn on_outcome(node: &mut Node, errand: Errand, outcome: Outcome) {
    let Some(flight) = node.mobility.owed.land(errand) else { return };
    let answers = !flight.held.is_empty();
    for (invocation, result) in flight.held {
        qsig::answer(node, &invocation, Ok(result));
    }
    match outcome {
        Outcome::Unsent(Unsent::Overloaded { .. }) => {
            let lane = node.mobility.owed.lanes.entry(flight.lane).or_default();
            lane.waiting.push_front(errand);
            return node.set_timer(Timer::Pump, FIRST_RETRY);
        }
        Outcome::LinkLost | Outcome::Unsent(Unsent::LinkDown | Unsent::NoRoute) => {
            enqueue(node, errand);
        }
        _ if flight.stale => enqueue(node, errand),
        outcome => conclude(node, errand, outcome),
    }
    if answers { pump_after_answers(node) } else { pump(node, &flight.lane) }
}

fn conclude(node: &mut Node, errand: Errand, outcome: Outcome) {
    let in_doubt = is_in_doubt(&outcome);
    match result_of(outcome) {
        Err(refusal) if in_doubt || refusal.is_temporary() => {
            return retry_later(node, errand, &refusal);
        }
        Ok(_) | Err(Refusal::Error(ErrorCode::PumUserNotRegistered)) => {}
        // The PIN may have changed since, and a visitor can often do without.
        Err(Refusal::Error(ErrorCode::PumUserFailedAuthentication)) if forget_pin(node, errand) => {
            return enqueue(node, errand);
        }
        Err(refusal) => report(node, errand, &refusal),
    }
    cancel(node, errand.user, |debt| debt.errand(errand.user) == errand);
}

/// False if the debt has no PIN of its own.
fn forget_pin(node: &mut Node, errand: Errand) -> bool {
    let mut debts = node.mobility.owed.rows.get_mut(&errand.user).into_iter().flatten();
    debts.any(|debt| debt.errand(errand.user) == errand && debt.pin.take().is_some())
}

fn retry_later(node: &mut Node, errand: Errand, refusal: &Refusal) {
    if node.mobility.owed.debt(errand).is_none() || write_off_if_old(node, errand) {
        return;
    }
    let failures = node.mobility.owed.failures.entry(errand.user).or_default();
    let pause = FIRST_RETRY.saturating_mul(2u32.saturating_pow(*failures)).min(LONGEST_RETRY);
    *failures = failures.saturating_add(1);
    if pause == FIRST_RETRY {
        report(node, errand, refusal);
    }
    let spread = pause.mul_f32(node.random.f32() / 4.0);
    node.set_timer(Timer::Retry(errand.user), pause + spread);
}

fn write_off_if_old(node: &mut Node, errand: Errand) -> bool {
    let old = node.mobility.owed.debt(errand).is_some_and(|d| node.now - d.since > LONGEST_OWED);
    if old {
        write_off(node, errand, "given up after a week");
    }
    old
}

fn write_off(node: &mut Node, errand: Errand, why: &str) {
    report(node, errand, &Refusal::failed(why));
    cancel(node, errand.user, |debt| debt.errand(errand.user) == errand);
}

fn report(node: &mut Node, errand: Errand, refusal: &Refusal) {
    let (operation, to) = (errand.operation(), errand.destination());
    node.fail(errand.user, format!("{operation} to {to} failed: {refusal}"));
}
