//! The Previous Visitor PINX (ECMA-302 6.5.6).

use sipinx_codec::wtm::UserArg;
use sipinx_codec::{Dummy, Response};

use super::visitor::wireless_stay;
use crate::mobility::{Kind, Place, Stay, departure, directory};
use crate::qsig::{self, Invocation};
use crate::{Node, PisnNumber, pum};

/// Performs `locDelete`. A user who is not here draws a result all the same (6.5.6.2).
pub(crate) fn delete(node: &mut Node, invocation: &Invocation, arg: &UserArg) {
    // First, for a home that reads no further than one APDU. Lamps may follow it.
    qsig::answer(node, invocation, Ok(Response::LocDelete(Dummy::Null)));
    if let Some(user) = directory::look_up(node, &arg.user) {
        let (address, service) = (node.settings.number, arg.basic_service);
        let leaves = wireless_stay(node, user)
            .is_some_and(|stay| stay.guest_at.is_none() && stay.place.serves(service));
        let guests = if leaves { guests_of(node, user) } else { Vec::new() };
        departure::on_deleted(
            node,
            invocation,
            user,
            Place { address, kind: Kind::Wireless, service },
        );
        for (guest, stay) in guests {
            pum::remote::follow(node, guest, &stay, user);
        }
    }
}

/// The PUM users at a wireless terminal, who stay with it when it moves (ECMA-281 6.3.22).
fn guests_of(node: &Node, terminal: PisnNumber) -> Vec<(PisnNumber, Stay)> {
    let vdb = &node.mobility.vdb;
    let users = vdb.pool.users_at(terminal).into_iter();
    let stays = users.filter_map(|user| Some((user, vdb.stay(user, terminal)?.clone())));
    stays.filter(|(_, stay)| !stay.place.kind.is_wireless()).collect()
}
