//! The Previous Visitor PINX (ECMA-302 6.5.6).

use sipinx_codec::wtm::UserArg;
use sipinx_codec::{Dummy, Response};

use super::visitor::wireless_entry;
use crate::PisnNumber;
use crate::mobility::{Context, Kind, Location, State, VdbEntry, deregistration, directory, pum};
use crate::qsig::Invocation;

/// Performs `locDelete`. A user who is not here draws a result all the same (6.5.6.2).
pub(crate) fn delete(state: &mut State, cx: &Context, invocation: &Invocation, arg: &UserArg) {
    // First, for a home that reads no further than one APDU. Lamps may follow it.
    state.sap.answer(invocation, Ok(Response::LocDelete(Dummy::Null)));
    if let Some(user) = directory::look_up(state, cx, &arg.user) {
        let (address, service) = (cx.settings.number, arg.basic_service);
        let leaves = wireless_entry(state, user)
            .is_some_and(|entry| entry.guest_at.is_none() && entry.location.serves(service));
        let guests = if leaves { guests_of(state, user) } else { Vec::new() };
        deregistration::on_deleted(
            state,
            cx,
            invocation,
            user,
            Location { address, kind: Kind::Wireless, service },
        );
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
