//! Sending every lamp again, and asking the centre again: after a restart, on request and on a schedule.
//!
//! A sweep walks the mailboxes a few at a time, and stands still while a link has a backlog, so a
//! fresh indication never waits behind it.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::mcm::indication;
use super::record::{Key, Knowledge};
use super::{Context, Indication, Job, State, Timer, delivery, doubt, lamp};
use crate::{LinkName, PisnNumber, Time, qsig};

const STEP: Duration = Duration::from_millis(100);
/// Mailboxes looked at in one step, whether or not they are sent.
const LOOKS_PER_STEP: usize = 1000;

/// After this long without a restart, a link's next one is swept at once again.
const CALM: Duration = Duration::from_secs(900);

/// What a sweep sends.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Sweep {
    /// Every lamp, lit or dark, to phones and exchanges. Our own centre is asked again too.
    All,
    /// The lit lamps behind a link, whose exchange may have lost them.
    Restarted(LinkName),
    /// Requests to the centre, whose indications we may have missed.
    Ask,
}

/// How often a link or its exchange has restarted of late.
#[derive(Debug, Default)]
pub(crate) struct Restarts {
    latest: Time,
    /// Sweeps that they have drawn.
    sweeps: u32,
}

/// How far a sweep has come.
#[derive(Debug, Default)]
pub(crate) struct Cursor {
    after: Option<PisnNumber>,
    /// Lamps further on that have been delivered since it began.
    fresh: BTreeSet<(PisnNumber, Key)>,
    /// Mailboxes further on that the centre has answered about since it began.
    answered: BTreeSet<PisnNumber>,
    /// There has been another restart, so it is to begin again this long after its end. To go back
    /// at once would keep it from the last numbers for as long as a link flaps.
    again: Option<Duration>,
}

/// The sweep of all lamps, stored so that it outlasts a restart.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Schedule {
    /// When the latest began, or else when the schedule did.
    pub began: Time,
    pub running: bool,
}

/// The key of the one [`Schedule`].
fn all() -> String {
    "all".into()
}

pub(crate) fn on_start(state: &mut State, cx: &Context) {
    if state.schedule.get(&all()).is_some_and(|schedule| schedule.running) {
        begin(state, cx, Sweep::All, Duration::ZERO);
    }
}

pub(crate) fn keep_schedule(state: &mut State, cx: &Context) {
    let Some(every) = cx.settings.messages.resend_every else {
        return state.timers.cancel(Timer::Schedule);
    };
    let began = state.schedule.get(&all()).map(|schedule| schedule.began);
    if began.is_none() {
        state.schedule.insert(all(), Schedule { began: cx.now, running: false });
    }
    state.timers.set(Timer::Schedule, began.unwrap_or(cx.now) + every);
}

pub(crate) fn on_schedule(state: &mut State, cx: &Context) {
    // Starting again would keep a long sweep from ever reaching the last numbers.
    let running = state.sweeps.contains_key(&Sweep::All);
    state.schedule.insert(all(), Schedule { began: cx.now, running });
    if !running {
        begin_all(state, cx);
    }
    keep_schedule(state, cx);
}

pub(crate) fn begin_all(state: &mut State, cx: &Context) {
    let began = cx.now;
    let fresh = || Schedule { began, running: true };
    state.schedule.get_or_insert_with(all(), fresh).running = true;
    state.indicate(Indication::Resending(None));
    begin(state, cx, Sweep::All, Duration::ZERO);
}

/// A link has come up, or its exchange has sent RESTART. Indications may be lost, either way.
pub(crate) fn on_restarted(state: &mut State, cx: &Context, link: &LinkName) {
    let relights = cx.settings.messages.resend_on_restart && state.counts.lit > 0;
    let asks = doubt::centre(cx).is_some_and(|centre| {
        qsig::links_to(&cx.settings, centre).any(|it| it == link) && !state.mailboxes.is_empty()
    });
    let restarts = state.restarts.entry(link.clone()).or_default();
    if cx.now - std::mem::replace(&mut restarts.latest, cx.now) >= CALM {
        restarts.sweeps = 0;
    }
    // An exchange may restart because of what we send it, so only the first two sweeps are prompt.
    let pause = restarts.sweeps.checked_sub(2).map_or(Duration::ZERO, |mut failures| {
        delivery::RETRY.pause(&mut failures, &mut state.random)
    });
    restarts.sweeps = restarts.sweeps.saturating_add((relights || asks).into());
    if relights {
        begin_or_repeat(state, cx, Sweep::Restarted(link.clone()), pause);
    }
    if asks {
        begin_or_repeat(state, cx, Sweep::Ask, pause);
    }
}

pub(super) fn has_restarted_since(state: &State, link: &LinkName, time: Time) -> bool {
    state.restarts.get(link).is_some_and(|restarts| restarts.latest > time)
}

/// If the centre's link is down, its return begins the sweep.
pub(super) fn begin_asking(state: &mut State, cx: &Context) {
    if doubt::centre(cx).is_some_and(|centre| cx.route(centre).link().is_some()) {
        begin(state, cx, Sweep::Ask, Duration::ZERO);
    }
}

/// Whether a sweep has yet to ask about this mailbox.
pub(super) fn will_ask(state: &State, user: PisnNumber) -> bool {
    state.sweeps.get(&Sweep::Ask).is_some_and(|cursor| {
        cursor.again.is_some() || (cursor.after < Some(user) && !cursor.answered.contains(&user))
    })
}

/// Spares a mailbox that the centre has just answered about.
pub(super) fn on_answered(state: &mut State, user: PisnNumber) {
    if let Some(cursor) = state.sweeps.get_mut(&Sweep::Ask).filter(|it| it.after < Some(user)) {
        cursor.answered.insert(user);
    }
}

/// Spares a lamp that has just crossed `link` the sweep that follows its restart.
pub(crate) fn on_delivered(state: &mut State, link: &LinkName, user: PisnNumber, key: &Key) {
    let sweep = state.sweeps.get_mut(&Sweep::Restarted(link.clone()));
    if let Some(cursor) = sweep.filter(|cursor| cursor.after < Some(user)) {
        cursor.fresh.insert((user, key.clone()));
    }
}

fn begin(state: &mut State, cx: &Context, sweep: Sweep, pause: Duration) {
    tracing::debug!(?sweep, ?pause, "sweep begins");
    state.sweeps.insert(sweep.clone(), Cursor::default());
    state.timers.set(Timer::Sweep(sweep), cx.now + pause);
}

fn begin_or_repeat(state: &mut State, cx: &Context, sweep: Sweep, pause: Duration) {
    match state.sweeps.get_mut(&sweep) {
        Some(cursor) => {
            let again = cursor.after.map(|_| pause);
            *cursor = Cursor { after: cursor.after, again, ..Cursor::default() };
        }
        None => begin(state, cx, sweep, pause),
    }
}

pub(crate) fn on_step(state: &mut State, cx: &Context, sweep: Sweep) {
    let Some(mut cursor) = state.sweeps.remove(&sweep) else { return };
    let pause = Duration::from_secs(1) / cx.settings.messages.resend_rate.max(1);
    let link_to = |number| cx.route(number).link();
    let asks_over = cx.settings.messages.message_centre.and_then(link_to);
    let mut next_step = Duration::ZERO;
    for _ in 0..LOOKS_PER_STEP {
        let Some((&user, mailbox)) = state.mailboxes.after(cursor.after).next() else {
            return end(state, cx, sweep, &cursor);
        };
        let link = indication::location(cx, user).and_then(link_to);

        let is_busy = |link: &LinkName| state.jobs.backlogs().flatten().any(|busy| busy == link);
        let is_swept = match &sweep {
            Sweep::All if link.iter().chain(&asks_over).any(is_busy) => break,
            Sweep::All => {
                resend(state, cx, user);
                true
            }
            Sweep::Restarted(restarted) if link.as_ref() != Some(restarted) => false,
            Sweep::Restarted(restarted) if is_busy(restarted) => break,
            Sweep::Restarted(_) => relight(state, cx, user, &cursor.fresh),
            // The link's return begins another.
            Sweep::Ask if asks_over.is_none() => return,
            Sweep::Ask if asks_over.iter().any(is_busy) => break,
            Sweep::Ask if mailbox.knowledge == Knowledge::Unknown => false,
            Sweep::Ask if cursor.answered.contains(&user) => false,
            Sweep::Ask => {
                doubt::ask(state, cx, user);
                true
            }
        };
        cursor.after = Some(user);
        if is_swept {
            next_step += pause;
            if next_step >= STEP {
                break;
            }
        }
    }
    state.sweeps.insert(sweep.clone(), cursor);
    state.timers.set(Timer::Sweep(sweep), cx.now + next_step.max(STEP));
}

fn end(state: &mut State, cx: &Context, sweep: Sweep, cursor: &Cursor) {
    if let Some(pause) = cursor.again {
        begin(state, cx, sweep, pause);
    } else if sweep == Sweep::All
        && let Some(schedule) = state.schedule.get_mut(&all())
    {
        schedule.running = false;
    }
}

/// False if there is nothing to send.
fn relight(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    fresh: &BTreeSet<(PisnNumber, Key)>,
) -> bool {
    let job = Job::Deliver(user);
    // The exchange may have come back with newer software.
    indication::try_all_operations_again(state, cx, user);
    lamp::owe_again(state, cx, user, |held| {
        held.is_lit()
            && held.refused.is_none()
            && !held.owed.lamp
            && !fresh.contains(&(user, held.key.clone()))
    });
    delivery::wake(state, cx, job);
    state.jobs.phase(job).is_some()
}

/// Sends one mailbox's state to the phones and to the user's exchange, even if that refused it,
/// and asks the PISN's centre for the truth.
pub(crate) fn resend(state: &mut State, cx: &Context, user: PisnNumber) {
    state.indicate(Indication::LampChanged(user));
    indication::try_all_operations_again(state, cx, user);
    lamp::owe_again(state, cx, user, |_| true);
    delivery::schedule(state, cx, Job::Deliver(user));
    if doubt::owe_request(state, cx, user) {
        delivery::schedule_after_this(state, cx, Job::Ask(user));
    }
}
