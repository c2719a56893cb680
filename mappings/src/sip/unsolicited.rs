//! NOTIFY outside any subscription, for phones that never subscribe. No RFC has it; many phones do.

use sipinx_codec::sip::StatusCode as Status;
use sipinx_codec::summary::Summary;

use super::binding::{self, Binding};
use super::outstanding::{Notify, Recipient};
use super::password::{self, Verdict};
use super::phone::{self, PhoneId};
use super::{
    Body, Context, Dialog, Effect, Indication, Method, Outcome, Party, Request, State,
    SubscriptionState, Timer, lamp, moves,
};
use crate::{PisnNumber, mailbox};

pub(super) fn is_wanted(cx: &Context, user: PisnNumber) -> bool {
    cx.users.get(user).is_some_and(|user| user.unsolicited)
}

pub(super) fn summary(cx: &Context, user: PisnNumber) -> Summary {
    mailbox::summary(cx.mailboxes, &cx.settings, &lamp::mailboxes_at(&cx.read(), user))
}

/// After a 200: serves a new phone, or one that missed its last NOTIFY.
pub(super) fn on_registered(state: &mut State, cx: &mut Context, user: PisnNumber, phone: PhoneId) {
    let Some(binding) = flow_of(state, user, phone) else { return };
    if !binding::of(state, user).iter().any(|it| it.phone == phone && it.lamp_owed) {
        return;
    }
    // A phone that has restarted may have forgotten its subscription, so it is told anyway.
    if binding.refreshed && is_subscribed(state, user, phone) {
        return set_owed(state, user, phone, false);
    }
    state.pace.forget(Recipient::Phone(user, phone));
    send(state, cx, user, phone);
    lamp::watch_main_lamp(state, cx, user);
}

/// Tells each phone that will not hear of the change in a subscription.
pub(super) fn on_lamp_changed(state: &mut State, cx: &mut Context, user: PisnNumber) {
    if is_wanted(cx, user) {
        phones(state, user, |_| true).into_iter().for_each(|phone| owe(state, cx, user, phone));
    }
}

/// The phone lacks the present state.
pub(super) fn owe(state: &mut State, cx: &mut Context, user: PisnNumber, phone: PhoneId) {
    if is_wanted(cx, user) && !is_subscribed(state, user, phone) {
        set_owed(state, user, phone, true);
        send(state, cx, user, phone);
    }
}

pub(super) fn on_start(state: &mut State, cx: &mut Context) {
    let rows = state.registrations.iter();
    let owed = rows.filter(|(user, row)| {
        row.bindings.iter().any(|binding| binding.lamp_owed)
            && password::verdict(cx, **user, row.check) != Verdict::Changed
    });
    let users: Vec<_> = owed.map(|(user, _)| *user).collect();
    users.into_iter().for_each(|user| send_owed(state, cx, user));
}

/// Serves the phones that lack the present state, and have no NOTIFY on its way to their flow.
pub(super) fn send_owed(state: &mut State, cx: &mut Context, user: PisnNumber) {
    for phone in phones(state, user, |binding| binding.lamp_owed) {
        let flow = flow_of(state, user, phone).and_then(|binding| binding.path.pinned_flow());
        if state.outstanding.ahead_of(Recipient::Phone(user, phone), flow).is_none() {
            send(state, cx, user, phone);
        }
    }
}

fn phones(state: &State, user: PisnNumber, picks: impl Fn(&Binding) -> bool) -> Vec<PhoneId> {
    let picked = binding::of(state, user).iter().filter(|binding| picks(binding));
    let mut phones: Vec<_> = picked.map(|binding| binding.phone).collect();
    phones.sort_unstable();
    phones.dedup();
    phones
}

fn flow_of(state: &State, user: PisnNumber, phone: PhoneId) -> Option<&Binding> {
    state.targets(user).into_iter().map(|target| target.binding).find(|it| it.phone == phone)
}

pub(super) fn is_subscribed(state: &State, user: PisnNumber, phone: PhoneId) -> bool {
    let main_lamps = lamp::lamps_of(state, user).filter(|(_, lamp)| lamp.resource == user);
    let mut owners =
        main_lamps.map(|(_, lamp)| phone::owner(binding::of(state, user), lamp.shows()));
    owners.any(|owner| owner.is_some_and(|binding| binding.phone == phone))
}

fn set_owed(state: &mut State, user: PisnNumber, phone: PhoneId, owed: bool) {
    binding::flows_mut(state, user, phone).for_each(|binding| binding.lamp_owed = owed);
}

pub(super) fn send(state: &mut State, cx: &mut Context, user: PisnNumber, phone: PhoneId) {
    let Some(binding) = flow_of(state, user, phone).filter(|_| is_wanted(cx, user)) else { return };
    let (target, path, mut told) = (binding.uri().to_owned(), binding.path.clone(), binding.told);
    let (recipient, flow) = (Recipient::Phone(user, phone), path.pinned_flow());
    let outstanding = &mut state.outstanding;
    if let Some(earlier) = outstanding.ahead_of(recipient, flow) {
        earlier.outdated = true;
        return;
    }
    // Contacts that come and go must not pile up NOTIFYs. This one waits for its next refresh.
    let limit = cx.settings.sip.max_bindings.saturating_mul(2);
    if !outstanding.has(&recipient) && outstanding.count_for_phones(user) >= limit {
        return;
    }
    let turn = state.pace.take_turn(recipient, cx.now, cx.options.notify_interval);
    state.timers.reset(Timer::LampDue(user, phone), turn.err());
    if turn.is_err() {
        return;
    }
    let id = outstanding.begin(recipient, flow);

    let mut summary = summary(cx, user);
    told.keep_new(&mut summary);
    let grants = lamp::grants_at(cx, user);
    for binding in binding::flows_mut(state, user, phone) {
        (binding.told, binding.grants, binding.lamp_owed) = (told, grants, true);
    }
    let aor = cx.settings.sip.address_of(user);
    let (call_id, tag) = (state.random.u128(..), state.random.u64(..));
    let from = Party { uri: aor.clone(), tag: Some(format!("{tag:x}")) };
    // It makes no dialog, but is addressed as the first request of one would be.
    let mut dialog = Dialog::new(format!("{call_id:x}"), from, Party { uri: aor, tag: None }, path);
    (dialog.remote_target, dialog.local_cseq) = (target, 1);
    let method =
        Method::Notify { state: SubscriptionState::Unsolicited, body: Body::Summary(summary) };
    let request = Box::new(Request { flow, ..Request::within(id, &dialog, method) });
    state.indicate(Indication::Send(Effect::Request(request)));
}

pub(super) fn on_outcome(
    state: &mut State,
    cx: &mut Context,
    (user, phone): (PisnNumber, PhoneId),
    outcome: &Outcome,
    notify: &Notify,
) {
    let flows = binding::of(state, user).iter().filter(|it| it.phone == phone);
    let used = flows.rev().find(|it| it.path.pinned_flow() == notify.flow).cloned();
    if let Some((binding, cause)) = used.as_ref().zip(outcome.failure()) {
        let cause = format!("unsolicited NOTIFY to {} {cause}", binding.uri());
        state.fail_as(user, outcome.failure_kind(), cause);
    }
    match (outcome, &used) {
        (Outcome::Answered(_), Some(binding)) => binding::set_dead(state, user, binding, false),
        (_, Some(binding)) if !notify.outdated => _ = moves::on_failed(state, cx, user, binding),
        _ => {}
    }
    // A phone that refuses would refuse again. One that was away is served when it refreshes.
    let is_lasting = |status| Status::from(status) < Status::SERVER_INTERNAL_ERROR;
    let settled = matches!(outcome, Outcome::Answered(reply) if is_lasting(reply.status));
    if notify.outdated {
        send(state, cx, user, phone);
    } else if settled && !state.timers.is_set(&Timer::LampDue(user, phone)) {
        set_owed(state, user, phone, false);
    }
}
