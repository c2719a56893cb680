//! The one way in which a mailbox changes, and who must then be told.

use std::time::Duration;

use sipinx_codec::mcm::Mode;

use super::record::{CentreState, IndicationKind, Key, Mailbox, Messages, Monitoring, Source};
use super::{Context, Indication, Job, MessageSettings, State, delivery, roaming};
use crate::mobility::Destination;
use crate::{PisnNumber, Time};

/// As home, we pass on an indication that tells nothing new only after this much silence. A
/// centre's nightly audit thus gets through, and an exchange that sends ours back starts no loop.
const ECHO_TIME: Duration = Duration::from_secs(30);

/// What a centre says of one state. What it leaves out stays as it was.
#[derive(Debug)]
pub(crate) struct Report {
    pub key: Key,
    pub dial: Option<PisnNumber>,
    pub account: Option<String>,
    pub new: Option<Messages>,
    pub retrieved: Option<Messages>,
    pub full: Option<u8>,
    /// It is a result, or a lamp handed back, that names no mailbox.
    pub is_total: bool,
}

impl Report {
    pub fn new(key: Key, dial: Option<PisnNumber>) -> Self {
        Self { key, dial, account: None, new: None, retrieved: None, full: None, is_total: false }
    }

    /// Says that the state has no new messages.
    pub fn dark(key: Key) -> Self {
        Self { new: Some(Messages::default()), ..Self::new(key, None) }
    }

    /// Says that the state has no messages at all.
    pub fn empty(key: Key) -> Self {
        let none = Some(Messages::default());
        Self { new: none.clone(), retrieved: none, ..Self::new(key, None) }
    }

    pub fn has_messages(&self) -> bool {
        self.new.iter().chain(&self.retrieved).any(Messages::any)
    }
}

/// The user has as many lit states as may be kept.
#[derive(Debug)]
pub(crate) struct NoRoom;

/// Whether a phone here may show this number's lamp, or this node is its home.
pub(crate) fn is_served_here(cx: &Context, user: PisnNumber) -> bool {
    cx.users.get(user).is_some()
        || cx.users.granted(user).next().is_some()
        || matches!(cx.locate(user), Destination::Away(_))
        || !cx.mobility.visits_of(user).is_empty()
        || cx.mobility.arriving_since(user).is_some()
}

/// Whether a lamp for this number could be shown anywhere.
pub(crate) fn is_mailbox(cx: &Context, user: PisnNumber) -> bool {
    is_served_here(cx, user) || cx.route(user).is_remote()
}

/// Whether another exchange is to hear of this state now. Only the home passes on what came from
/// the PISN. And while the user is here, their home hears only of what it has been shown.
pub(crate) fn is_passed_on(held: &CentreState, is_home: bool, is_here: bool) -> bool {
    (is_home || held.source != Source::Pisn) && (!is_here || held.shown)
}

/// Stores what a centre says, and notes what is now owed. Returns whether a phone would see a
/// difference: give that to [`announce`].
pub(crate) fn store(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    source: Source,
    reports: Vec<Report>,
) -> Result<bool, NoRoom> {
    let keys: Vec<Key> = reports.iter().map(|report| report.key.clone()).collect();
    if state.mailboxes.get(&user).is_some_and(|mailbox| !mailbox.has_room(&keys)) {
        return Err(NoRoom);
    }
    let (now, settings) = (cx.now, &cx.settings);
    let is_late = source == Source::Pisn && roaming::is_late(state, cx, user);
    let passes_on = source != Source::Pisn || cx.is_home(user);
    Ok(state.edit(user, |mailbox| {
        let mut changed = false;
        for report in reports {
            let modes = modes(&settings.messages, mailbox, &report.key);
            let is_first = mailbox.get(&report.key).is_none();
            mailbox.admit(CentreState::new(report.key.clone(), source, report.dial));
            let Some(held) = mailbox.get_mut(&report.key) else { continue };
            let is_audit = source == Source::Pisn
                && report.new.is_some()
                && (is_first || now - held.heard >= ECHO_TIME);
            let is_full = report.full.is_some() && report.full != held.full;
            if report.new.is_some() {
                held.is_total = report.is_total && (held.is_total || !held.is_lit());
                held.is_of_past_visit = is_late;
            }
            let change = take(held, report, now);
            held.is_total &= held.is_lit();
            changed |= change.new || change.retrieved || change.account;
            (held.source, held.is_retired) = (source, false);
            if !passes_on {
                (held.owed, held.shown) = Default::default();
                held.revise();
                continue;
            }
            if change.new || is_audit {
                held.owe(IndicationKind::Lamp);
            }
            if modes.needs_update(change.new, change.retrieved) {
                held.owe(IndicationKind::Update);
            }
            if is_full {
                held.owe(IndicationKind::Full);
            }
        }
        if changed {
            (mailbox.in_step_at, mailbox.left_in_step) = (None, None);
        }
        changed
    }))
}

/// Ends states that no centre speaks of any more. Returns whether a phone would see a difference.
pub(crate) fn retire(state: &mut State, cx: &Context, user: PisnNumber, keys: &[Key]) -> bool {
    if keys.is_empty() {
        return false;
    }
    let is_home = cx.is_home(user);
    state.edit(user, |mailbox| {
        let mut changed = false;
        mailbox.states.retain_mut(|held| {
            if !keys.contains(&held.key) {
                return true;
            }
            changed |= held.is_lit() || held.retrieved.any();
            let is_shown = held.shown && is_passed_on(held, is_home, false);
            held.retire();
            is_shown
        });
        changed
    })
}

/// Tells the phones, and delivers what is owed. Only a change cuts a pause short.
pub(crate) fn announce(state: &mut State, cx: &Context, user: PisnNumber, changed: bool) {
    if changed {
        state.indicate(Indication::LampChanged(user));
        delivery::schedule(state, cx, Job::Deliver(user));
    } else {
        delivery::wake(state, cx, Job::Deliver(user));
    }
}

struct Change {
    new: bool,
    retrieved: bool,
    account: bool,
}

fn take(held: &mut CentreState, report: Report, now: Time) -> Change {
    let total = |held: &CentreState| held.new.at_least().saturating_add(held.retrieved.at_least());
    let before = total(held);
    let replace = |held: &mut Messages, said: Option<Messages>| {
        said.is_some_and(|said| std::mem::replace(held, said) != *held)
    };
    let change = Change {
        new: replace(&mut held.new, report.new),
        retrieved: replace(&mut held.retrieved, report.retrieved),
        account: report.account.is_some() && report.account != held.account,
    };
    held.account = report.account.or(held.account.take());
    // No operation says that a mailbox is no longer full: a deleted message does.
    held.full = report.full.or(held.full.filter(|_| total(held) >= before));
    held.heard = now;
    change
}

/// Owes the user's exchange the `chosen` states once more.
pub(crate) fn owe_again(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    chosen: impl Fn(&CentreState) -> bool,
) {
    let settings = &cx.settings;
    let is_home = cx.is_home(user);
    let Some(mailbox) = state.mailboxes.get(&user) else { return };
    let passed_on = mailbox.states.iter().filter(|held| is_home || held.source != Source::Pisn);
    let owed: Vec<_> = passed_on
        .filter(|held| chosen(held))
        .map(|held| (held.key.clone(), modes(&settings.messages, mailbox, &held.key)))
        .collect();
    if owed.is_empty() {
        return;
    }
    state.edit(user, |mailbox| {
        for (key, modes) in owed {
            let Some(held) = mailbox.get_mut(&key) else { continue };
            held.owe(IndicationKind::Lamp);
            if modes.needs_update(held.is_lit(), true) && !held.is_retired {
                held.owe(IndicationKind::Update);
            }
        }
    });
}

/// How the new and the retrieved messages of a state are reported, if at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Modes {
    pub new: Option<Mode>,
    pub retrieved: Option<Mode>,
}

impl Modes {
    pub fn by_default(settings: &MessageSettings) -> Self {
        Self { new: Some(settings.mode), retrieved: settings.retrieved.then_some(settings.mode) }
    }

    /// Whether a change holds more than `mCMNewMsg` and `mCMNoNewMsg` can say.
    fn needs_update(self, new: bool, retrieved: bool) -> bool {
        (new && self.new == Some(Mode::Complete)) || (retrieved && self.retrieved.is_some())
    }
}

pub(crate) fn modes(settings: &MessageSettings, mailbox: &Mailbox, key: &Key) -> Modes {
    let chosen = mailbox.monitoring.iter().find(|monitoring| monitoring.is_for(key));
    chosen.map_or(Modes::by_default(settings), |&Monitoring { new, retrieved, .. }| Modes {
        new,
        retrieved,
    })
}
