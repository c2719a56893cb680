//! Brings the stored mailboxes into line with the configuration.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::mcm::indication;
use super::record::{Centre, CentreState, Knowledge, Mailbox, Source};
use super::{Context, Indication, Job, State, delivery, doubt, identity, lamp, resend};
use crate::PisnNumber;
use crate::layer::Scope;

/// The key of the one row of `State::centre`.
const CENTRE: &str = "number";

#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct StoredCentre {
    number: PisnNumber,
}

pub(crate) fn reconcile(state: &mut State, cx: &Context, scope: Scope) {
    let former_centre = (scope == Scope::All).then(|| follow_centre(state, cx)).flatten();
    // Only a start or a reload changes the lists, which may be long.
    let listed = (scope == Scope::All).then(|| subscribed_mailboxes(cx));
    for user in scope.users_in(&state.mailboxes) {
        forget_if_unserved(state, cx, user);
        let Some(mailbox) = state.mailboxes.get(&user) else { continue };
        let is_unlisted = |held: &CentreState| match (&listed, &held.key.centre) {
            (Some(listed), Some(Centre::Number(server))) => !listed.contains(&(*server, user)),
            _ => false,
        };
        let gone = mailbox.states.iter().filter(|held| {
            has_no_centre(cx, held, former_centre) || (held.is_subscribed && is_unlisted(held))
        });
        let gone: Vec<_> = gone.map(|held| held.key.clone()).collect();
        let changed = lamp::retire(state, cx, user, &gone);
        forget_monitoring(state, cx, user);
        follow_home(state, cx, user);
        // New routes may give a place to lamps that had none.
        if changed || state.states(user).iter().any(|held| held.owed.any()) {
            lamp::announce(state, cx, user, changed);
        }
    }
    if scope == Scope::All {
        delivery::unpark(state, cx);
        resend::keep_schedule(state, cx);
    }
}

/// Mends the records of the first release, before anything else changes them.
pub(super) fn merge_duplicates(state: &mut State, cx: &Context) {
    let old = state.mailboxes.iter().filter(|(_, it)| it.states.len() > 1 && !it.is_merged);
    let found = old.map(|(user, mailbox)| (*user, identity::duplicates(mailbox)));
    for (user, keys) in found.filter(|(_, keys)| !keys.is_empty()).collect::<Vec<_>>() {
        if lamp::retire(state, cx, user, &keys) {
            state.indicate(Indication::LampChanged(user));
        }
    }
}

/// Notes which number `message_centre` is. If it has replaced another, returns that.
fn follow_centre(state: &mut State, cx: &Context) -> Option<PisnNumber> {
    if let Some(number) = state.bare_centre.remove(&CENTRE.into()) {
        state.centre.insert(CENTRE.into(), StoredCentre { number });
    }
    let Some(centre) = doubt::centre(cx).map(|number| StoredCentre { number }) else {
        state.centre.remove(&CENTRE.into());
        return None;
    };
    if state.centre.get(CENTRE) == Some(&centre) {
        return None;
    }
    state.indicate(Indication::CentreChanged);
    state.centre.insert(CENTRE.into(), centre).map(|former| former.number)
}

/// A new centre is asked about the mailboxes that phones show, and about all that were known.
pub(crate) fn ask_new_centre(state: &mut State, cx: &Context, watched: Vec<PisnNumber>) {
    for user in watched {
        doubt::owe_request(state, cx, user);
    }
    resend::begin_asking(state, cx);
}

/// Each mailbox that we subscribe to, after its server's number.
fn subscribed_mailboxes(cx: &Context) -> BTreeSet<(PisnNumber, PisnNumber)> {
    let mut listed = BTreeSet::new();
    for server in &cx.settings.messages.servers {
        let users = server.subscribe.iter().flat_map(|it| &it.mailboxes);
        listed.extend(users.map(|user| (server.number, *user)));
    }
    listed
}

/// Whether nobody is left who would put this lamp out.
fn has_no_centre(cx: &Context, held: &CentreState, former_centre: Option<PisnNumber>) -> bool {
    let is_ours = |number| cx.settings.messages.is_centre_here(number);
    let is_of_our_server = matches!(held.key.centre, Some(Centre::Number(it)) if is_ours(it));
    !held.is_retired
        && match held.source {
            Source::Voicemail => !is_of_our_server,
            Source::Pisn => {
                is_of_our_server || held.dial.is_some_and(|it| Some(it) == former_centre)
            }
            Source::Operator => false,
        }
}

fn forget_monitoring(state: &mut State, cx: &Context, user: PisnNumber) {
    let is_ours = |centre| cx.settings.messages.is_centre_here(centre);
    let is_stale = |mailbox: &Mailbox| mailbox.monitoring.iter().any(|it| !is_ours(it.centre));
    if state.mailboxes.get(&user).is_some_and(is_stale) {
        state.edit(user, |mailbox| mailbox.monitoring.retain(|it| is_ours(it.centre)));
    }
}

/// If `home` has changed, the lamps may belong at another place than the one that has them.
fn follow_home(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(had) = state.mailboxes.get(&user).and_then(|it| it.in_step_at) else { return };
    if indication::location(cx, user).is_some_and(|place| place != had) {
        state.edit(user, |mailbox| mailbox.in_step_at = None);
        lamp::owe_again(state, cx, user, |_| true);
    }
}

/// We hear no more from the PISN of a number that is not served here. What our own servers hold
/// for it stays, if an exchange may still be showing that.
pub(super) fn forget_if_unserved(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(mailbox) = state.mailboxes.get(&user) else { return };
    if lamp::is_served_here(cx, user) {
        return;
    }
    let is_reachable = lamp::is_mailbox(cx, user);
    let is_all_ours = mailbox.states.iter().all(|held| held.source != Source::Pisn);
    if is_reachable && is_all_ours && mailbox.knowledge == Knowledge::Unknown && !mailbox.is_empty()
    {
        return;
    }
    state.requests.remove(&user);
    let is_empty = state.edit(user, |mailbox| {
        mailbox.states.retain(|held| is_reachable && held.source != Source::Pisn);
        mailbox.knowledge = Knowledge::Unknown;
        !is_reachable || mailbox.is_empty()
    });
    if is_empty {
        state.mailboxes.remove(&user);
    }
    delivery::wake(state, cx, Job::Ask(user));
}
