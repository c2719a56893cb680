//! Which mailboxes a phone's lamp shows (RFC 3842).
//!
//! A subscription to the account's own number is the phone's main lamp. It sums the occupant's own
//! and granted mailboxes, where the occupant is a hot-desking guest or else the account's user. A
//! granted mailbox that the phone subscribes to by its number has a key of its own instead.

use sipinx_codec::summary::Summary;

use super::subscription::{self, Subscription, SubscriptionKey};
use super::{Package, hot_desk, notifier, unsolicited};
use crate::{Node, PisnNumber, mailbox, mobility};

/// Phones often subscribe to the number that their voicemail key dials, and mean their own mailbox.
pub(super) fn mailbox_meant(node: &Node, user: PisnNumber, to: Option<PisnNumber>) -> PisnNumber {
    let messages = &node.settings.messages;
    let is_centre =
        |number| messages.message_centre == Some(number) || messages.is_centre_here(number);
    let is_mailbox =
        |number| node.users.get(number).is_some() || node.users.granted(number).next().is_some();
    to.filter(|number| is_mailbox(*number) && !is_centre(*number)).unwrap_or(user)
}

/// The mailboxes behind a terminal's main lamp, the occupant's own first.
pub(super) fn mailboxes_at(node: &Node, terminal: PisnNumber) -> Vec<PisnNumber> {
    let guests = hot_desk::guests(node, terminal);
    let guest = guests.iter().rfind(|visit| hot_desk::takes_calls(visit));
    let occupant = guest.map_or(terminal, |visit| visit.user);
    let granted = node.users.get(occupant).into_iter().flat_map(|user| &user.mailboxes);
    [occupant].into_iter().chain(granted.copied().filter(|other| *other != occupant)).collect()
}

/// The mailboxes that one of `user`'s subscriptions shows.
pub(super) fn mailboxes_of(node: &Node, user: PisnNumber, lamp: &Subscription) -> Vec<PisnNumber> {
    if lamp.resource != user {
        return vec![lamp.resource];
    }
    let has_own_key = |mailbox: PisnNumber| {
        lamps_of(node, user)
            .any(|(_, key)| key.resource == mailbox && key.path.flow == lamp.path.flow)
    };
    let mut mailboxes = mailboxes_at(node, user);
    let occupant = mailboxes.first().copied();
    mailboxes.retain(|mailbox| Some(*mailbox) == occupant || !has_own_key(*mailbox));
    mailboxes
}

pub(super) fn summary(node: &Node, user: PisnNumber, lamp: &Subscription) -> Summary {
    mailbox::summary(node, &mailboxes_of(node, user, lamp))
}

fn lamps_of(
    node: &Node,
    user: PisnNumber,
) -> impl Iterator<Item = (SubscriptionKey, &Subscription)> {
    subscription::of(node, user)
        .filter(|(_, lamp)| lamp.package == Package::MessageSummary && lamp.end.is_none())
}

fn notify_lamps(node: &mut Node, user: PisnNumber, picks: impl Fn(&Node, &Subscription) -> bool) {
    let picked = lamps_of(node, user).filter(|(_, lamp)| picks(node, lamp));
    let keys: Vec<_> = picked.map(|(key, _)| key).collect();
    keys.into_iter().for_each(|key| notifier::notify(node, key));
}

pub(super) fn on_subscribed(node: &mut Node, key: SubscriptionKey) {
    let Some(lamp) = node.sip.subscriptions.get(&key) else { return };
    let (resource, mailboxes) = (lamp.resource, mailboxes_of(node, key.user, lamp));
    on_key_changed(node, key.user, resource);
    mailboxes.into_iter().for_each(|mailbox| mailbox::on_watched(node, mailbox));
}

/// A subscription to `mailbox` has come or gone, which may take it off the main lamp or put it back.
pub(super) fn on_key_changed(node: &mut Node, user: PisnNumber, mailbox: PisnNumber) {
    if mailbox != user {
        notify_lamps(node, user, |_, lamp| lamp.resource == user);
    }
}

pub(super) fn on_mailbox_changed(node: &mut Node, mailbox: PisnNumber) {
    let mut terminals = Vec::new();
    for reader in [mailbox].into_iter().chain(node.users.granted(mailbox)) {
        terminals.push(reader);
        terminals.extend(mobility::visits_of(node, reader).iter().map(|visit| visit.terminal));
    }
    terminals.sort_unstable();
    terminals.dedup();
    for terminal in terminals {
        notify_lamps(node, terminal, |node, lamp| {
            mailboxes_of(node, terminal, lamp).contains(&mailbox)
        });
        if unsolicited::is_wanted(node, terminal) && mailboxes_at(node, terminal).contains(&mailbox)
        {
            unsolicited::on_lamp_changed(node, terminal);
        }
    }
}

/// A guest has come or gone.
pub(super) fn on_occupant_changed(node: &mut Node, terminal: PisnNumber) {
    notify_lamps(node, terminal, |_, lamp| lamp.resource == terminal);
    unsolicited::on_lamp_changed(node, terminal);
    if unsolicited::is_wanted(node, terminal) || lamps_of(node, terminal).next().is_some() {
        watch_main_lamp(node, terminal);
    }
}

/// Has the centre asked for whatever the main lamp shows and we do not know.
pub(super) fn watch_main_lamp(node: &mut Node, terminal: PisnNumber) {
    mailboxes_at(node, terminal).into_iter().for_each(|mailbox| mailbox::on_watched(node, mailbox));
}
