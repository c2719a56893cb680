//! The one way in which a mailbox changes, and who must then be told.

use std::time::Duration;

use sipinx_codec::mcm::Mode;

use super::record::{Duty, Holding, Key, Mailbox, Messages, Monitoring, Source};
use super::{Job, MessageSettings, delivery};
use crate::mobility::{self, Location};
use crate::{Node, PisnNumber, Time, sip};

/// As home, we pass on an indication that tells nothing new only after this much silence. A
/// centre's nightly audit thus gets through, and an exchange that sends ours back starts no loop.
const ECHO_TIME: Duration = Duration::from_secs(30);

/// What a centre says of one holding. What it leaves out stays as it was.
#[derive(Debug)]
pub(crate) struct Report {
    pub key: Key,
    pub dial: Option<PisnNumber>,
    pub account: Option<String>,
    pub new: Option<Messages>,
    pub retrieved: Option<Messages>,
    pub full: Option<u8>,
}

impl Report {
    pub fn new(key: Key, dial: Option<PisnNumber>) -> Self {
        Self { key, dial, account: None, new: None, retrieved: None, full: None }
    }

    /// Says that the holding has no messages at all.
    pub fn empty(key: Key) -> Self {
        let none = Some(Messages::default());
        Self { new: none.clone(), retrieved: none, ..Self::new(key, None) }
    }

    pub fn has_messages(&self) -> bool {
        self.new.iter().chain(&self.retrieved).any(Messages::any)
    }
}

/// The user has as many lit holdings as may be kept.
#[derive(Debug)]
pub(crate) struct NoRoom;

/// Changes a user's record, and keeps the counts of the whole table true.
pub(crate) fn edit<R>(node: &mut Node, user: PisnNumber, f: impl FnOnce(&mut Mailbox) -> R) -> R {
    let state = &mut node.mailbox;
    let mailbox = state.mailboxes.get_or_insert_with(user, Mailbox::default);
    state.counts.remove(mailbox);
    let result = f(mailbox);
    state.counts.add(mailbox);
    result
}

/// Whether a phone here may show this number's lamp, or this node is its home.
pub(crate) fn is_served_here(node: &Node, user: PisnNumber) -> bool {
    node.users.get(user).is_some()
        || node.users.granted(user).next().is_some()
        || matches!(mobility::locate(node, user), Location::Away(_))
        || !mobility::visits_of(node, user).is_empty()
}

/// Whether another exchange is to hear of this holding now. Only the home passes on what came from
/// the PISN. And while the user is here, their home hears only of what it has been shown.
pub(crate) fn is_passed_on(holding: &Holding, is_home: bool, is_here: bool) -> bool {
    (is_home || holding.source != Source::Pisn) && (!is_here || holding.shown)
}

/// Stores what a centre says, and notes what is now owed. Returns whether a phone would see a
/// difference: give that to [`announce`].
pub(crate) fn store(
    node: &mut Node,
    user: PisnNumber,
    source: Source,
    reports: Vec<Report>,
) -> Result<bool, NoRoom> {
    let keys: Vec<Key> = reports.iter().map(|report| report.key.clone()).collect();
    if node.mailbox.mailboxes.get(&user).is_some_and(|mailbox| !mailbox.has_room(&keys)) {
        return Err(NoRoom);
    }
    let (now, settings) = (node.now, node.settings.clone());
    let passes_on = source != Source::Pisn || settings.is_home(user);
    Ok(edit(node, user, |mailbox| {
        let mut changed = false;
        for report in reports {
            let modes = modes(&settings.messages, mailbox, &report.key);
            let is_first = mailbox.get(&report.key).is_none();
            mailbox.admit(Holding::new(report.key.clone(), source, report.dial));
            let Some(holding) = mailbox.get_mut(&report.key) else { continue };
            let is_audit = source == Source::Pisn
                && report.new.is_some()
                && (is_first || now - holding.heard >= ECHO_TIME);
            let is_full = report.full.is_some() && report.full != holding.full;
            let change = take(holding, report, now);
            changed |= change.new || change.retrieved || change.account;
            holding.source = source;
            holding.provisional &= source == Source::Pisn;
            if !passes_on {
                holding.revise();
                continue;
            }
            if change.new || is_audit {
                holding.owe(Duty::Lamp);
            }
            if modes.needs_update(change.new, change.retrieved) {
                holding.owe(Duty::Update);
            }
            if is_full {
                holding.owe(Duty::Full);
            }
        }
        if changed {
            (mailbox.in_step_at, mailbox.left_in_step) = (None, None);
        }
        changed
    }))
}

/// Tells the phones, and delivers what is owed.
pub(crate) fn announce(node: &mut Node, user: PisnNumber, changed: bool) {
    if changed {
        sip::on_lamp_changed(node, user);
    }
    delivery::schedule(node, Job::Deliver(user));
}

struct Change {
    new: bool,
    retrieved: bool,
    account: bool,
}

fn take(holding: &mut Holding, report: Report, now: Time) -> Change {
    let total =
        |holding: &Holding| holding.new.at_least().saturating_add(holding.retrieved.at_least());
    let before = total(holding);
    let replace = |held: &mut Messages, said: Option<Messages>| {
        said.is_some_and(|said| std::mem::replace(held, said) != *held)
    };
    let change = Change {
        new: replace(&mut holding.new, report.new),
        retrieved: replace(&mut holding.retrieved, report.retrieved),
        account: report.account.is_some() && report.account != holding.account,
    };
    holding.account = report.account.or(holding.account.take());
    // No operation says that a mailbox is no longer full: a deleted message does.
    holding.full = report.full.or(holding.full.filter(|_| total(holding) >= before));
    holding.heard = now;
    change
}

/// Owes the user's exchange the `chosen` holdings once more.
pub(crate) fn owe_again(node: &mut Node, user: PisnNumber, chosen: impl Fn(&Holding) -> bool) {
    let settings = node.settings.clone();
    let is_home = settings.is_home(user);
    let Some(mailbox) = node.mailbox.mailboxes.get(&user) else { return };
    let passed_on = mailbox.holdings.iter().filter(|held| is_home || held.source != Source::Pisn);
    let owed: Vec<_> = passed_on
        .filter(|held| chosen(held))
        .map(|held| (held.key.clone(), modes(&settings.messages, mailbox, &held.key)))
        .collect();
    if owed.is_empty() {
        return;
    }
    edit(node, user, |mailbox| {
        for (key, modes) in owed {
            let Some(holding) = mailbox.get_mut(&key) else { continue };
            holding.owe(Duty::Lamp);
            if modes.needs_update(holding.is_lit(), true) {
                holding.owe(Duty::Update);
            }
        }
    });
}

/// How the new and the retrieved messages of a holding are reported, if at all.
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
