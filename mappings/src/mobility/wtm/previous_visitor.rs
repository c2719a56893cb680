//! The Previous Visitor PINX (ECMA-302 6.5.6).

use sipinx_codec::wtm::UserArg;
use sipinx_codec::{Dummy, Response};

use super::visitor::wireless_entry;
use crate::PisnNumber;
use crate::mobility::{Context, Selector, State, VdbEntry, deletion, directory, pum};
use crate::qsig::Invocation;

/// Performs `locDelete`. A user who is not here draws a result all the same (6.5.6.2).
pub(crate) fn delete(state: &mut State, cx: &Context, invocation: &Invocation, arg: &UserArg) {
    // First, for a home that reads no further than one APDU. Lamps may follow it.
    state.sap.answer(invocation, Ok(Response::LocDelete(Dummy::Null)));
    let Some(user) = directory::look_up(state, cx, &arg.user) else { return };
    let entry = wireless_entry(state, user);
    // It names no visitPINX, but is sent to one. Our own number may also stand for any of them.
    let replaced = entry.and_then(|entry| entry.replaced.as_ref()).map(|it| it.location.address);
    let is_telling = |to: &_| cx.settings.hosting_pool.contains(*to) || replaced == Some(*to);
    let named = Selector::wireless(invocation.called.filter(is_telling), arg.basic_service);
    let is_host = entry.is_some_and(|entry| entry.guest_at.is_none());
    let guests = if is_host { guests_of(state, user) } else { Vec::new() };
    deletion::perform(state, cx, invocation, user, named);
    if wireless_entry(state, user).is_none() {
        for (guest, entry) in guests {
            pum::remote::follow(state, cx, guest, &entry, user);
        }
    }
}

/// The PUM users at a wireless terminal, who stay with it when it moves (ECMA-281 6.3.22).
fn guests_of(state: &State, terminal: PisnNumber) -> Vec<(PisnNumber, VdbEntry)> {
    let vdb = &state.vdb;
    let users = vdb.pool.users_at(terminal).into_iter();
    let entries = users.filter_map(|user| Some((user, vdb.entry(user, terminal)?.clone())));
    entries.filter(|(_, entry)| !entry.location.kind.is_wireless()).collect()
}
