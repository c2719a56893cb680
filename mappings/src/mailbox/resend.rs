//! Sending every lamp again: after a restart, on request and on a schedule.
//!
//! A sweep walks the mailboxes a few at a time, and stands still while a link has a backlog, so a
//! fresh indication never waits behind it.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::mcm::{indication, request};
use super::record::Key;
use super::{Context, Indication, Job, State, Timer, delivery, lamp};
use crate::{LinkName, PisnNumber, Time};

const STEP: Duration = Duration::from_millis(100);
/// Mailboxes looked at in one step, whether or not they are sent.
const LOOKS_PER_STEP: usize = 1000;

/// What a sweep sends.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Sweep {
    /// Every lamp, lit or dark, to phones and exchanges. Our own centre is asked again too.
    All,
    /// The lit lamps behind a link, whose exchange may have lost them.
    Restarted(LinkName),
}

/// How far a sweep has come.
#[derive(Debug, Default)]
pub(crate) struct Cursor {
    after: Option<PisnNumber>,
    /// Lamps further on that have been delivered since it began.
    fresh: BTreeSet<(PisnNumber, Key)>,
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
        begin(state, cx, Sweep::All);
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
    begin(state, cx, Sweep::All);
}

pub(crate) fn on_restarted(state: &mut State, cx: &Context, link: &LinkName) {
    if cx.settings.messages.resend_on_restart && state.counts.lit > 0 {
        begin(state, cx, Sweep::Restarted(link.clone()));
    }
}

/// Spares a lamp that has just crossed `link` the sweep that follows its restart.
pub(crate) fn on_delivered(state: &mut State, link: &LinkName, user: PisnNumber, key: &Key) {
    let sweep = state.sweeps.get_mut(&Sweep::Restarted(link.clone()));
    if let Some(cursor) = sweep.filter(|cursor| cursor.after < Some(user)) {
        cursor.fresh.insert((user, key.clone()));
    }
}

fn begin(state: &mut State, cx: &Context, sweep: Sweep) {
    state.sweeps.insert(sweep.clone(), Cursor::default());
    state.timers.set(Timer::Sweep(sweep), cx.now);
}

pub(crate) fn on_step(state: &mut State, cx: &Context, sweep: Sweep) {
    let Some(Cursor { mut after, fresh }) = state.sweeps.remove(&sweep) else {
        return;
    };
    let pause = Duration::from_secs(1) / cx.settings.messages.resend_rate.max(1);
    let link_to = |number| cx.route(number).link();
    let asks_over = cx.settings.messages.message_centre.and_then(link_to);
    let mut next_step = Duration::ZERO;
    for _ in 0..LOOKS_PER_STEP {
        let Some((&user, _)) = state.mailboxes.after(after).next() else {
            return end(state, &sweep);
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
            Sweep::Restarted(_) => relight(state, cx, user, &fresh),
        };
        after = Some(user);
        if is_swept {
            next_step += pause;
            if next_step >= STEP {
                break;
            }
        }
    }
    state.sweeps.insert(sweep.clone(), Cursor { after, fresh });
    state.timers.set(Timer::Sweep(sweep), cx.now + next_step.max(STEP));
}

fn end(state: &mut State, sweep: &Sweep) {
    if *sweep == Sweep::All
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
    if state.mailboxes.get(&user).is_some_and(|mailbox| mailbox.plain) {
        state.edit(user, |mailbox| mailbox.plain = false);
    }
    lamp::owe_again(state, cx, user, |held| {
        held.is_lit()
            && held.refused.is_none()
            && !held.owed.lamp
            && !fresh.contains(&(user, held.key.clone()))
    });
    delivery::schedule(state, cx, job);
    state.jobs.phase(job).is_some()
}

/// Sends one mailbox's state to the phones and to the user's exchange, even if that refused it,
/// and asks the PISN's centre for the truth.
pub(crate) fn resend(state: &mut State, cx: &Context, user: PisnNumber) {
    state.indicate(Indication::LampChanged(user));
    lamp::owe_again(state, cx, user, |_| true);
    delivery::schedule(state, cx, Job::Deliver(user));
    if lamp::is_served_here(cx, user) {
        request::ask_for_update(state, cx, user);
    }
}
