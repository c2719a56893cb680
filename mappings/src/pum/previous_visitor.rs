//! The Previous Visitor PINX (ECMA-282 6.5.5).

use sipinx_codec::pum::DelRegArg;
use sipinx_codec::{Dummy, Response};

use crate::Node;
use crate::mobility::{Place, departure, directory, pisn_number};
use crate::qsig::{self, Invocation};

/// Performs `pumDelReg`. An entry that is not there draws a result all the same (6.5.5.2).
pub(crate) fn delete(node: &mut Node, invocation: &Invocation, arg: &DelRegArg) {
    // First, for a home that reads no further than one APDU. Lamps may follow it.
    qsig::answer(node, invocation, Ok(Response::PumDelReg(Dummy::Null)));
    if let Some(user) = directory::look_up(node, &arg.user)
        && let Some(address) = pisn_number(&arg.hosting_addr)
    {
        let place = Place { address, kind: arg.option.into(), service: arg.basic_service };
        departure::on_deleted(node, invocation, user, place);
    }
}
