//! Sending every lamp again: after a restart, on request and on a schedule.
//!
//! A sweep walks the mailboxes a few at a time, and stands still while a link has a backlog, so a
//! fresh indication never waits behind it.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::record::Key;
use super::{Job, Timer, delivery, lamp};
use crate::mcm::{indication, request};
use crate::qsig::{self, Route};
use crate::{LinkName, Node, PisnNumber, Time, sip};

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

pub(crate) fn on_start(node: &mut Node) {
    if node.mailbox.schedule.get(&all()).is_some_and(|schedule| schedule.running) {
        begin(node, Sweep::All);
    }
    keep_schedule(node);
}

pub(crate) fn keep_schedule(node: &mut Node) {
    let Some(every) = node.settings.messages.resend_every else {
        return node.cancel_timer(Timer::Schedule);
    };
    let began = node.mailbox.schedule.get(&all()).map(|schedule| schedule.began);
    if began.is_none() {
        node.mailbox.schedule.insert(all(), Schedule { began: node.now, running: false });
    }
    node.set_timer_at(Timer::Schedule, began.unwrap_or(node.now) + every);
}

pub(crate) fn on_schedule(node: &mut Node) {
    // Starting again would keep a long sweep from ever reaching the last numbers.
    let running = node.mailbox.sweeps.contains_key(&Sweep::All);
    node.mailbox.schedule.insert(all(), Schedule { began: node.now, running });
    if !running {
        begin_all(node);
    }
    keep_schedule(node);
}

pub(crate) fn begin_all(node: &mut Node) {
    let began = node.now;
    let fresh = || Schedule { began, running: true };
    node.mailbox.schedule.get_or_insert_with(all(), fresh).running = true;
    begin(node, Sweep::All);
}

pub(crate) fn on_restarted(node: &mut Node, link: &LinkName) {
    if node.settings.messages.resend_on_restart && node.mailbox.counts.lit > 0 {
        begin(node, Sweep::Restarted(link.clone()));
    }
}

/// Spares a lamp that has just crossed `link` the sweep that follows its restart.
pub(crate) fn on_delivered(node: &mut Node, link: &LinkName, user: PisnNumber, key: &Key) {
    let sweep = node.mailbox.sweeps.get_mut(&Sweep::Restarted(link.clone()));
    if let Some(cursor) = sweep.filter(|cursor| cursor.after < Some(user)) {
        cursor.fresh.insert((user, key.clone()));
    }
}

fn begin(node: &mut Node, sweep: Sweep) {
    node.mailbox.sweeps.insert(sweep.clone(), Cursor::default());
    node.set_timer(Timer::Sweep(sweep), Duration::ZERO);
}

pub(crate) fn on_step(node: &mut Node, sweep: Sweep) {
    let Some(Cursor { mut after, fresh }) = node.mailbox.sweeps.remove(&sweep) else {
        return;
    };
    let pause = Duration::from_secs(1) / node.settings.messages.resend_rate.max(1);
    let mut next_step = Duration::ZERO;
    for _ in 0..LOOKS_PER_STEP {
        let rest = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let Some((&user, _)) = node.mailbox.mailboxes.range(rest).next() else {
            return end(node, &sweep);
        };
        let link = link_to(node, indication::place(node, user));
        let asks_over = link_to(node, node.settings.messages.message_centre);
        let is_busy = |link: &LinkName| node.mailbox.jobs.backlog(link) > 0;
        let is_swept = match &sweep {
            Sweep::All if link.iter().chain(&asks_over).any(is_busy) => break,
            Sweep::All => {
                resend(node, user);
                true
            }
            Sweep::Restarted(restarted) if link.as_ref() != Some(restarted) => false,
            Sweep::Restarted(restarted) if is_busy(restarted) => break,
            Sweep::Restarted(_) => relight(node, user, &fresh),
        };
        after = Some(user);
        if is_swept {
            next_step += pause;
            if next_step >= STEP {
                break;
            }
        }
    }
    node.mailbox.sweeps.insert(sweep.clone(), Cursor { after, fresh });
    node.set_timer(Timer::Sweep(sweep), next_step.max(STEP));
}

fn end(node: &mut Node, sweep: &Sweep) {
    if *sweep == Sweep::All
        && let Some(schedule) = node.mailbox.schedule.get_mut(&all())
    {
        schedule.running = false;
    }
}

fn link_to(node: &Node, number: Option<PisnNumber>) -> Option<LinkName> {
    match qsig::route(node, number?) {
        Route::Link(link) => Some(link),
        _ => None,
    }
}

/// False if there is nothing to send.
fn relight(node: &mut Node, user: PisnNumber, fresh: &BTreeSet<(PisnNumber, Key)>) -> bool {
    let job = Job::Deliver(user);
    // The exchange may have come back with newer software.
    if node.mailbox.mailboxes.get(&user).is_some_and(|mailbox| mailbox.plain) {
        lamp::edit(node, user, |mailbox| mailbox.plain = false);
    }
    lamp::owe_again(node, user, |held| {
        held.is_lit()
            && held.refused.is_none()
            && !held.owed.lamp
            && !fresh.contains(&(user, held.key.clone()))
    });
    delivery::schedule(node, job);
    node.mailbox.jobs.get(job).is_some()
}

/// Sends one mailbox's state to the phones and to the user's exchange, even if that refused it,
/// and asks the PISN's centre for the truth.
pub(crate) fn resend(node: &mut Node, user: PisnNumber) {
    sip::on_lamp_changed(node, user);
    lamp::owe_again(node, user, |_| true);
    delivery::schedule(node, Job::Deliver(user));
    if lamp::is_served_here(node, user) {
        request::ask_for_update(node, user);
    }
}
