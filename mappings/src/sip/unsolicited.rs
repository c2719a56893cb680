//! NOTIFY outside any subscription, for phones that never subscribe. No RFC has it; many phones do.

use super::outstanding::Recipient;
use super::{
    Body, Context, Dialog, Effect, Indication, Method, Outcome, Party, Request, State,
    SubscriptionState, binding, lamp,
};
use crate::{PisnNumber, mailbox};

pub(super) fn is_wanted(cx: &Context, user: PisnNumber) -> bool {
    cx.users.get(user).is_some_and(|user| user.unsolicited)
}

/// After a 200: serves a new phone, or one that missed its last NOTIFY.
pub(super) fn on_registered(state: &mut State, cx: &mut Context, user: PisnNumber) {
    if binding::of(state, user).iter().any(|binding| binding.lamp_owed) {
        send_owed(state, cx, user);
        lamp::watch_main_lamp(state, cx, user);
    }
}

pub(super) fn on_lamp_changed(state: &mut State, cx: &mut Context, user: PisnNumber) {
    if is_wanted(cx, user)
        && let Some(registration) = state.registrations.get_mut(&user)
    {
        registration.bindings.iter_mut().for_each(|binding| binding.lamp_owed = true);
        send_owed(state, cx, user);
    }
}

pub(super) fn on_start(state: &mut State, cx: &mut Context) {
    let rows = state.registrations.iter();
    let owed = rows.filter(|(_, row)| row.bindings.iter().any(|binding| binding.lamp_owed));
    let users: Vec<_> = owed.map(|(user, _)| *user).filter(|u| is_wanted(cx, *u)).collect();
    users.into_iter().for_each(|user| send_owed(state, cx, user));
}

fn send_owed(state: &mut State, cx: &mut Context, user: PisnNumber) {
    let owed = binding::of(state, user).iter().filter(|binding| binding.lamp_owed);
    let uris: Vec<_> = owed.map(|binding| binding.uri.clone()).collect();
    uris.iter().for_each(|uri| send(state, cx, user, uri));
}

fn send(state: &mut State, cx: &mut Context, user: PisnNumber, uri: &str) {
    let Some(binding) = binding::of(state, user).iter().find(|b| b.uri == uri) else { return };
    let (path, recipient) = (binding.path.clone(), Recipient::Phone(user, uri.into()));
    // Contacts that come and go must not pile up NOTIFYs. This one waits for its next refresh.
    let outstanding = &mut state.outstanding;
    let limit = cx.settings.sip.max_bindings.saturating_mul(2);
    if !outstanding.has(&recipient) && outstanding.count_for_phones(user) >= limit {
        return;
    }
    let Some(id) = outstanding.begin(recipient, path.pinned_flow()) else { return };

    let aor = cx.settings.sip.address_of(user);
    let body = Body::Summary(mailbox::summary(
        cx.mailboxes,
        &cx.settings,
        &lamp::mailboxes_at(&cx.read(), user),
    ));
    let (call_id, tag) = (state.random.u128(..), state.random.u64(..));
    let from = Party { uri: aor.clone(), tag: Some(format!("{tag:x}")) };
    let (flow, to) = (path.pinned_flow(), Party { uri: aor, tag: None });
    // It makes no dialog, but is addressed as the first request of one would be.
    let mut dialog = Dialog::new(format!("{call_id:x}"), from, to, path);
    (dialog.remote_target, dialog.local_cseq) = (uri.into(), 1);
    let method = Method::Notify { state: SubscriptionState::Unsolicited, body };
    let request = Box::new(Request { flow, ..Request::within(id, &dialog, method) });
    state.indicate(Indication::Send(Effect::Request(request)));
}

pub(super) fn on_outcome(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    uri: &str,
    outcome: &Outcome,
    outdated: bool,
) {
    if let Some(cause) = outcome.failure() {
        state.fail(user, format!("unsolicited NOTIFY to {uri} {cause}"));
    }
    // A phone that refuses would refuse again. One that was away is served when it refreshes.
    let settled = matches!(outcome, Outcome::Answered(reply) if reply.status < 500);
    if outdated {
        send(state, cx, user, uri);
    } else if settled && let Some(registration) = state.registrations.get_mut(&user) {
        let bindings = registration.bindings.iter_mut();
        bindings.filter(|binding| binding.uri == uri).for_each(|b| b.lamp_owed = false);
    }
}
