//! NOTIFY outside any subscription, for phones that never subscribe. No RFC has it; many phones do.

use super::in_flight::Recipient;
use super::{Body, Method, Outcome, Package, Party, Request, SubscriptionState};
use super::{binding, lamp};
use crate::{Node, PisnNumber, mailbox};

pub(super) fn is_wanted(node: &Node, user: PisnNumber) -> bool {
    node.users.get(user).is_some_and(|user| user.unsolicited)
}

/// After a 200: serves a new phone, or one that missed its last NOTIFY.
pub(super) fn on_registered(node: &mut Node, user: PisnNumber) {
    if binding::of(node, user).iter().any(|binding| binding.lamp_owed) {
        send_owed(node, user);
        lamp::watch_main_lamp(node, user);
    }
}

pub(super) fn on_lamp_changed(node: &mut Node, user: PisnNumber) {
    if is_wanted(node, user)
        && let Some(registration) = node.sip.registrations.get_mut(&user)
    {
        registration.bindings.iter_mut().for_each(|binding| binding.lamp_owed = true);
        send_owed(node, user);
    }
}

pub(super) fn on_start(node: &mut Node) {
    let rows = node.sip.registrations.iter();
    let owed = rows.filter(|(_, row)| row.bindings.iter().any(|binding| binding.lamp_owed));
    let users: Vec<_> = owed.map(|(user, _)| *user).filter(|u| is_wanted(node, *u)).collect();
    users.into_iter().for_each(|user| send_owed(node, user));
}

fn send_owed(node: &mut Node, user: PisnNumber) {
    let owed = binding::of(node, user).iter().filter(|binding| binding.lamp_owed);
    let uris: Vec<_> = owed.map(|binding| binding.uri.clone()).collect();
    uris.iter().for_each(|uri| send(node, user, uri));
}

fn send(node: &mut Node, user: PisnNumber, uri: &str) {
    let Some(binding) = binding::of(node, user).iter().find(|b| b.uri == uri) else { return };
    let (path, recipient) = (binding.path.clone(), Recipient::Phone(user, uri.into()));
    // Contacts that come and go must not pile up NOTIFYs. This one waits for its next refresh.
    let in_flight = &mut node.sip.in_flight;
    let limit = node.settings.sip.max_bindings.saturating_mul(2);
    if !in_flight.has(&recipient) && in_flight.count_for_phones(user) >= limit {
        return;
    }
    let Some(id) = in_flight.begin(recipient, path.pinned_flow()) else { return };

    let aor = node.settings.sip.address_of(user);
    let body = Body::Summary(mailbox::summary(node, &lamp::mailboxes_at(node, user)));
    let request = Request {
        id,
        method: Method::Notify { state: SubscriptionState::Unsolicited, body },
        target: uri.into(),
        flow: path.pinned_flow(),
        route: path.route,
        call_id: format!("{:x}", node.random.u128(..)),
        cseq: 1,
        from: Party { uri: aor.clone(), tag: Some(format!("{:x}", node.random.u64(..))) },
        to: Party { uri: aor, tag: None },
        package: Package::MessageSummary,
        event_id: None,
    };
    request.send(node);
}

pub(super) fn on_outcome(
    node: &mut Node,
    user: PisnNumber,
    uri: &str,
    outcome: &Outcome,
    outdated: bool,
) {
    if let Some(cause) = outcome.failure() {
        node.fail(user, format!("unsolicited NOTIFY to {uri} {cause}"));
    }
    // A phone that refuses would refuse again. One that was away is served when it refreshes.
    let settled = matches!(outcome, Outcome::Answered(reply) if reply.status < 500);
    if outdated {
        send(node, user, uri);
    } else if settled && let Some(registration) = node.sip.registrations.get_mut(&user) {
        let bindings = registration.bindings.iter_mut();
        bindings.filter(|binding| binding.uri == uri).for_each(|b| b.lamp_owed = false);
    }
}
