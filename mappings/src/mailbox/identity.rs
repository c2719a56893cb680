//! Which stored states an indication, an update or a result speaks of.
//!
//! It speaks of those that it does not contradict:
//!
//! - **Type.** The types of one RFC 3842 class are one lamp.
//! - **Centre.** Two identities are two centres. Where either side has none, and the centre's own
//!   lamp is not lit, it is the only centre in the PISN whose lamp is.
//! - **Mailbox.** Two names are two mailboxes, and so is the one without a name. But a result that
//!   names none may count them all.
//!
//! Our own servers and the operator always say exactly which state they mean, and stay apart.

use super::kinds::class_of;
use super::lamp::Report;
use super::record::{CentreState, Key, Mailbox, Messages};

/// The states that `report` speaks of.
pub(super) fn meant<'a>(states: &'a [CentreState], report: &Report) -> Vec<&'a CentreState> {
    let said = &report.key;
    let possible = states.iter().filter(|held| {
        held.is_from_pisn()
            && class_of(held.key.message_type) == class_of(said.message_type)
            && (held.key.name == said.name || held.counts_all() || report.is_total)
    });
    let is_its_own = |held: &CentreState| {
        held.key.centre == said.centre
            || held.key.centre_or(held.dial) == said.centre_or(report.dial)
    };
    let lit = possible.clone().filter(|held| held.is_lit());
    let mut others = lit.clone().filter(|held| held.key.centre.is_none() || said.centre.is_none());
    let only = others.next().map(|held| &held.key.centre).filter(|first| {
        others.all(|held| held.key.centre == **first) && !lit.clone().any(is_its_own)
    });
    let is_meant = |held: &&CentreState| match only {
        Some(only) => held.key.centre == *only || (said.centre.is_some() && is_its_own(held)),
        None => is_its_own(held),
    };
    possible.clone().filter(is_meant).collect()
}

/// Whether two keys may be of one lamp, whatever their mailboxes and whichever is lit.
pub(super) fn may_be_one(one: &Key, other: &Key) -> bool {
    class_of(one.message_type) == class_of(other.message_type)
        && one.centre.as_ref().zip(other.centre.as_ref()).is_none_or(|(one, other)| one == other)
}

/// What a report does to the states that it speaks of.
#[derive(Default)]
pub(super) struct Resolved {
    pub reports: Vec<Report>,
    /// States that go on under another key.
    pub replaced: Vec<Key>,
}

impl Resolved {
    /// Leaves one state of each mailbox, under the fullest identity that the centre has given.
    pub fn add(&mut self, states: &[CentreState], mut report: Report) {
        let (own, apart): (Vec<_>, Vec<_>) =
            meant(states, &report).into_iter().partition(|held| held.key.name == report.key.name);
        let is_lit = report.new.as_ref().is_some_and(Messages::any);
        let lit_apart = apart.iter().filter(|held| held.is_lit());
        if report.is_total && is_lit && lit_apart.clone().next().is_some() {
            // A total cannot be shared out. The updates that follow it give each mailbox's part.
            // But a centre may send none, so where only one mailbox is lit, the total is its count.
            let mut lit = lit_apart.chain(own.iter().filter(|held| held.is_lit()));
            let total = report.new.as_ref().and_then(|new| new.count);
            if let (Some(only), None) = (lit.next(), lit.next())
                && total.is_some_and(|total| Some(total) != only.new.count)
            {
                let key = only.key.clone();
                self.reports.push(Report { new: report.new, ..Report::new(key, None) });
            }
            return;
        }
        if report.new.is_some() {
            self.reports.extend(lit_apart.map(|held| Report::dark(held.key.clone())));
        }
        if let Some(held) = own.iter().max_by_key(|held| (held.is_lit(), held.key.centre.is_some()))
        {
            // An exchange that shows the lamp must hear of it under one name until it is out.
            let is_shown_so = held.shown && held.key.centre_or(held.dial) == report.key.centre;
            if report.key.centre.is_none() || is_shown_so {
                (report.key.centre, report.dial) = (held.key.centre.clone(), held.dial);
            }
            if held.shown || !is_lit {
                report.key.message_type = held.key.message_type;
            }
        }
        for held in own.into_iter().filter(|held| held.key != report.key) {
            let kept = |messages: &Messages| Some(messages.clone()).filter(Messages::any);
            report.new = report.new.or(kept(&held.new));
            report.retrieved = report.retrieved.or(kept(&held.retrieved));
            self.replaced.push(held.key.clone());
        }
        self.reports.push(report);
    }
}

/// The first release could hold one lamp in several states. Those that a later state speaks of.
pub(super) fn duplicates(mailbox: &Mailbox) -> Vec<Key> {
    let mut states: Vec<_> =
        mailbox.states.iter().filter(|it| it.is_from_pisn()).cloned().collect();
    states.sort_by_key(|held| held.heard);
    let (mut earlier, mut duplicates) = (Vec::new(), Vec::new());
    for held in states {
        // It may never have heard of new messages, but only of old ones or of a full mailbox.
        if !held.is_lit() && held.is_total && (held.retrieved.any() || held.full.is_some()) {
            continue;
        }
        let report = Report::new(held.key.clone(), held.dial);
        duplicates.extend(meant(&earlier, &report).iter().map(|it| it.key.clone()));
        earlier.retain(|it: &CentreState| !duplicates.contains(&it.key));
        earlier.push(held);
    }
    duplicates
}
