//! The Previous Visitor PINX (ECMA-282 6.5.5).

use sipinx_codec::pum::DelRegArg;
use sipinx_codec::{Dummy, Response};

use crate::mobility::{Context, Location, State, deletion, directory, pisn_number};
use crate::qsig::Invocation;

/// Performs `pumDelReg`. An entry that is not there draws a result all the same (6.5.5.2).
pub(crate) fn delete(state: &mut State, cx: &Context, invocation: &Invocation, arg: &DelRegArg) {
    // First, for a home that reads no further than one APDU. Lamps may follow it.
    state.sap.answer(invocation, Ok(Response::PumDelReg(Dummy::Null)));
    if let Some(user) = directory::look_up(state, cx, &arg.user)
        && let Some(address) = pisn_number(&arg.hosting_addr)
    {
        let location = Location { address, kind: arg.option.into(), service: arg.basic_service };
        deletion::perform(state, cx, invocation, user, location.into());
    }
}
