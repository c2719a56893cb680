//! Whenever a phone shows a new flow, all that is its own moves there (RFC 5626, section 3.3).

use super::binding::{self, Binding, Ending};
use super::phone::{self, Phone};
use super::subscription::{self, SubscriptionKey};
use super::{Context, Flow, Register, ReturnPath, State, Transport, notifier, unsolicited};
use crate::PisnNumber;

/// A REGISTER has replaced or removed these bindings of its own phone.
pub(super) fn after_register(
    state: &mut State,
    cx: &mut Context,
    request: &Register,
    left: &[Binding],
) {
    let bindings = binding::of(state, request.user);
    let destination = |old: &Binding| {
        let own = bindings.iter().rfind(|it| it.phone == old.phone);
        match own.or_else(|| bindings.iter().find(|it| it.is_from(request))) {
            Some(new) => (new.uri().to_owned(), new.path.clone()),
            // Some phones take back their old contact first, and register the new one next.
            None => (old.uri().to_owned(), request.path.clone()),
        }
    };
    let moves = subscription::of(state, request.user).filter_map(|(key, subscription)| {
        let owner = phone::owner(bindings.iter().chain(left), subscription.shows())?;
        let old = left.iter().find(|old| std::ptr::eq(*old, owner))?;
        Some((key, old, destination(old)))
    });
    let moves: Vec<_> = moves.collect();
    for (key, old, (contact, path)) in &moves {
        follow(state, *key, old, contact, path);
    }
    // One that was at the new flow already was made since, by a phone that has forgotten the old.
    for (key, ..) in &moves {
        let was_there = |other: SubscriptionKey| moves.iter().all(|(moved, ..)| *moved != other);
        if subscription::twins(state, *key).into_iter().any(was_there) {
            subscription::remove(state, cx, *key);
        }
    }
}

/// Leads a subscription from the binding `old` to its phone's new contact and path.
fn follow(state: &mut State, key: SubscriptionKey, old: &Binding, to: &str, path: &ReturnPath) {
    let Some(subscription) = state.subscriptions.get_mut(&key) else { return };
    let mut dialog = subscription.dialog.unpack(key.tag());
    // A `sips` dialog never leaves TLS (RFC 5630, section 3.1.3).
    let is_downgrade =
        dialog.route.flow.transport == Transport::Tls && path.flow.transport != Transport::Tls;
    if is_downgrade && dialog.local_uri.get(..5).is_some_and(|it| it.eq_ignore_ascii_case("sips:"))
    {
        return;
    }
    // The route set is fixed (RFC 3261, section 12.2), unless the phone has left those proxies.
    if dialog.route.route.is_empty() || old.path.route != path.route {
        dialog.route = path.clone();
    } else if dialog.route.flow == old.path.flow {
        dialog.route.flow = path.flow;
    }
    if let Some(target) = phone::readdressed(&dialog.remote_target, old.uri(), to) {
        dialog.remote_target = target;
    }
    subscription.dialog = dialog.into();
    tracing::debug!(number = %key.user, to = %path.flow.remote, "a subscription follows its phone");
}

/// A subscription that showed `old` has been refreshed from `new`, before any REGISTER from there.
pub(super) fn after_subscribe(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    old: Phone,
    new: Phone,
) {
    let bindings = binding::of(state, user);
    // Not to a second flow of the same phone, nor to TCP for the sake of one large request.
    let is_new = bindings.iter().all(|it| it.path.flow != new.path.flow)
        && old.path.flow.transport == new.path.flow.transport
        && new.path.is_direct();
    let owner = phone::owner(bindings, old).filter(|it| is_new && it.path == *old.path);
    let Some(left) = owner.cloned() else { return };
    let contact = phone::readdressed(left.uri(), old.contact, new.contact);
    let contact = contact.unwrap_or_else(|| left.uri().to_owned());
    let others = subscriptions_of(state, user, &left);

    tracing::debug!(number = %user, to = %new.path.flow.remote, "a binding follows its phone");
    let mut bindings = binding::take(state, user);
    let at = bindings.iter().position(|it| it.is(&left));
    if let Some(binding) = at.map(|at| bindings.remove(at)) {
        let path = new.path.clone();
        bindings.push(Binding {
            headers: binding.headers.with_uri(&contact),
            path,
            dead: false,
            ..binding
        });
    }
    others.iter().for_each(|key| follow(state, *key, &left, &contact, new.path));
    let gone = Vec::from_iter((contact != left.uri()).then(|| left.uri().to_owned()));
    binding::put(state, cx, user, bindings, &gone, Ending::Unregistered);
    send_owed(state, cx, user, others);
}

/// The connection of one of this user's phones has closed.
pub(crate) fn on_closed(state: &mut State, cx: &mut Context, user: PisnNumber, flow: Flow) {
    let lost = binding::of(state, user).iter().filter(|it| it.path.pinned_flow() == Some(flow));
    for binding in lost.cloned().collect::<Vec<_>>() {
        on_failed(state, cx, user, &binding);
    }
}

/// Nothing gets through by this binding. True if its phone has a spare flow, which takes over.
pub(super) fn on_failed(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    failed: &Binding,
) -> bool {
    binding::set_dead(state, user, failed, true);
    let flows = binding::of(state, user).iter();
    let spare = flows.filter(|it| it.phone == failed.phone).find(|it| !it.dead);
    let Some(spare) = spare.cloned() else { return false };
    let keys = subscriptions_of(state, user, failed);
    keys.iter().for_each(|key| follow(state, *key, failed, spare.uri(), &spare.path));
    send_owed(state, cx, user, keys);
    true
}

fn subscriptions_of(state: &State, user: PisnNumber, binding: &Binding) -> Vec<SubscriptionKey> {
    let bindings = binding::of(state, user);
    let owns = |phone| phone::owner(bindings, phone).is_some_and(|owner| owner.is(binding));
    subscription::of(state, user).filter(|(_, it)| owns(it.shows())).map(|(key, _)| key).collect()
}

fn send_owed(state: &mut State, cx: &mut Context, user: PisnNumber, keys: Vec<SubscriptionKey>) {
    keys.into_iter().for_each(|key| notifier::on_phone_heard(state, cx, key));
    unsolicited::send_owed(state, cx, user);
}

/// The phone has registered, so it can be reached: it gets what its subscriptions have missed.
pub(super) fn catch_up(state: &mut State, cx: &mut Context, request: &Register) {
    let bindings = binding::of(state, request.user);
    let is_senders = |phone| phone::owner(bindings, phone).is_some_and(|it| it.is_from(request));
    let missed = subscription::of(state, request.user);
    let missed = missed.filter(|(_, it)| it.owed && is_senders(it.shows()));
    for key in missed.map(|(key, _)| key).collect::<Vec<_>>() {
        notifier::on_phone_heard(state, cx, key);
    }
}
