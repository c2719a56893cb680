//! Which mailboxes a phone's lamp shows (RFC 3842).
//!
//! A subscription to the account's own number is the phone's main lamp. It sums the occupant's own
//! and granted mailboxes, where the occupant is a hot-desking guest or else the account's user. A
//! granted mailbox that the phone subscribes to by its number has a key of its own instead.

use sipinx_codec::summary::Summary;

use super::subscription::{self, Subscription, SubscriptionKey};
use super::told::Grants;
use super::{Context, Indication, Package, State, binding, hot_desk, notifier, unsolicited};
use crate::{PisnNumber, mailbox};

/// Phones often subscribe to the number that their voicemail key dials, and mean their own mailbox.
pub(super) fn mailbox_meant(cx: &Context, user: PisnNumber, to: Option<PisnNumber>) -> PisnNumber {
    let messages = &cx.settings.messages;
    let is_centre =
        |number| messages.message_centre == Some(number) || messages.is_centre_here(number);
    let is_mailbox =
        |number| cx.users.get(number).is_some() || cx.users.granted(number).next().is_some();
    to.filter(|number| is_mailbox(*number) && !is_centre(*number)).unwrap_or(user)
}

/// The user whose mailboxes a terminal's main lamp shows, and those that they are granted.
fn occupant<'a>(cx: &'a mailbox::Context, terminal: PisnNumber) -> (PisnNumber, &'a [PisnNumber]) {
    let guests = hot_desk::guests(cx.mobility, terminal);
    let guest = guests.iter().rfind(|visit| hot_desk::takes_calls(visit));
    let occupant = guest.map_or(terminal, |visit| visit.user);
    (occupant, cx.users.get(occupant).map_or(&[], |user| &user.mailboxes))
}

/// The mailboxes behind a terminal's main lamp, the occupant's own first.
pub(super) fn mailboxes_at(cx: &mailbox::Context, terminal: PisnNumber) -> Vec<PisnNumber> {
    let (occupant, granted) = occupant(cx, terminal);
    [occupant].into_iter().chain(granted.iter().copied().filter(|it| *it != occupant)).collect()
}

pub(super) fn grants_at(cx: &Context, terminal: PisnNumber) -> Grants {
    Grants::of(occupant(&cx.read(), terminal).1)
}

/// Sends the main lamp anew if the configuration has changed which mailboxes it adds up.
pub(super) fn review(state: &mut State, cx: &mut Context, terminal: PisnNumber) {
    let subscribed = lamps_of(state, terminal).filter(|(_, lamp)| lamp.resource == terminal);
    let bindings = binding::of(state, terminal).iter().filter(|it| {
        unsolicited::is_wanted(cx, terminal)
            && !unsolicited::is_subscribed(state, terminal, it.phone)
    });
    let mut told = subscribed.map(|(_, lamp)| lamp.grants).chain(bindings.map(|it| it.grants));
    let is_outdated = told.any(|grants| grants != grants_at(cx, terminal));
    drop(told);
    if is_outdated {
        on_occupant_changed(state, cx, terminal);
    }
}

/// The mailboxes that one of `user`'s subscriptions shows.
pub(super) fn mailboxes_of(
    state: &State,
    cx: &mailbox::Context,
    user: PisnNumber,
    lamp: &Subscription,
) -> Vec<PisnNumber> {
    if lamp.resource != user {
        return vec![lamp.resource];
    }
    let has_own_key = |mailbox: PisnNumber| {
        lamps_of(state, user).any(|(_, key)| {
            key.resource == mailbox && key.dialog.route.flow == lamp.dialog.route.flow
        })
    };
    let mut mailboxes = mailboxes_at(cx, user);
    let occupant = mailboxes.first().copied();
    mailboxes.retain(|mailbox| Some(*mailbox) == occupant || !has_own_key(*mailbox));
    mailboxes
}

pub(super) fn summary(
    state: &State,
    cx: &Context,
    user: PisnNumber,
    lamp: &Subscription,
) -> Summary {
    mailbox::summary(cx.mailboxes, &cx.settings, &mailboxes_of(state, &cx.read(), user, lamp))
}

pub(super) fn lamps_of(
    state: &State,
    user: PisnNumber,
) -> impl Iterator<Item = (SubscriptionKey, &Subscription)> {
    subscription::of(state, user)
        .filter(|(_, lamp)| lamp.package == Package::MessageSummary && lamp.end.is_none())
}

fn notify_lamps(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    picks: impl Fn(&State, &Context, &Subscription) -> bool,
) {
    let picked = lamps_of(state, user).filter(|(_, lamp)| picks(state, cx, lamp));
    let keys: Vec<_> = picked.map(|(key, _)| key).collect();
    keys.into_iter().for_each(|key| notifier::notify(state, cx, key));
}

pub(super) fn on_subscribed(state: &mut State, cx: &mut Context, key: SubscriptionKey) {
    let Some(lamp) = state.subscriptions.get(&key) else { return };
    let (resource, mailboxes) = (lamp.resource, mailboxes_of(state, &cx.read(), key.user, lamp));
    on_key_changed(state, cx, key.user, resource);
    mailboxes.into_iter().for_each(|mailbox| state.indicate(Indication::Watched(mailbox)));
}

/// A subscription to `mailbox` has come or gone, which may take it off the main lamp or put it
/// back.
pub(super) fn on_key_changed(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    mailbox: PisnNumber,
) {
    if mailbox != user {
        notify_lamps(state, cx, user, |_, _, lamp| lamp.resource == user);
    }
}

/// Sends this mailbox's state to every phone that shows it, whether or not it differs.
pub(crate) fn on_lamp_changed(state: &mut State, cx: &mut Context, mailbox: PisnNumber) {
    let mut terminals = Vec::new();
    for reader in [mailbox].into_iter().chain(cx.users.granted(mailbox)) {
        terminals.push(reader);
        terminals.extend(cx.mobility.visits_of(reader).iter().map(|visit| visit.terminal));
    }
    terminals.sort_unstable();
    terminals.dedup();
    for terminal in terminals {
        notify_lamps(state, cx, terminal, |state, cx, lamp| {
            mailboxes_of(state, &cx.read(), terminal, lamp).contains(&mailbox)
        });
        if unsolicited::is_wanted(cx, terminal)
            && mailboxes_at(&cx.read(), terminal).contains(&mailbox)
        {
            unsolicited::on_lamp_changed(state, cx, terminal);
        }
    }
}

/// A guest has come or gone, or the occupant has other grants.
pub(super) fn on_occupant_changed(state: &mut State, cx: &mut Context, terminal: PisnNumber) {
    notify_lamps(state, cx, terminal, |_, _, lamp| lamp.resource == terminal);
    unsolicited::on_lamp_changed(state, cx, terminal);
    if unsolicited::is_wanted(cx, terminal) || lamps_of(state, terminal).next().is_some() {
        watch_main_lamp(state, cx, terminal);
    }
}

/// Has the centre asked for whatever the main lamp shows and we do not know.
pub(super) fn watch_main_lamp(state: &mut State, cx: &mut Context, terminal: PisnNumber) {
    mailboxes_at(&cx.read(), terminal)
        .into_iter()
        .for_each(|mailbox| state.indicate(Indication::Watched(mailbox)));
}
