//! Private user mobility registration, SS-PUMR (ECMA-282), one file a role.
//!
//! The Directory PINX is shared with WTM, in `mobility`. A Transit PINX does nothing of its own.

pub(super) mod home;
pub(super) mod interrogation;
pub(super) mod previous_visitor;
pub(super) mod remote;
pub(super) mod visitor;

use sipinx_codec::pum::{InterrogArg, RegistrArg};

use crate::Mobility;
use crate::mobility::{Context, State, directory, pisn_number};
use crate::qsig::Invocation;

/// `pumRegistr` comes to a home from a visitor, and to a visitor from a Remote PINX.
pub(crate) fn on_registration(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    arg: RegistrArg,
) {
    let address = pisn_number(&arg.hosting_addr);
    let user = directory::look_up(state, cx, &arg.user);
    let is_our_user = user.is_some_and(|user| cx.is_home(user));
    let calls_the_address = invocation.called == address && invocation.called != user;
    let is_remote = if invocation.link.is_none() {
        calls_the_address
    } else {
        let in_pool = address.is_some_and(|address| cx.settings.hosting_pool.contains(address));
        let calls_the_exchange = invocation.called != user && arg.activating_user_addr.is_some();
        // A wireless host may have left again while the registration was following it.
        let host = address.and_then(|address| cx.users.get(address));
        let at_our_phone = visitor::terminal_named(state, &arg).is_some()
            || host.is_some_and(|host| host.mobility == Mobility::Wtm);
        in_pool || calls_the_address || calls_the_exchange && (at_our_phone || !is_our_user)
    };
    if !is_remote {
        home::register(state, cx, invocation, &arg);
    } else if let Some(visitor) = remote::visitor_of_wireless_host(state, cx, &arg) {
        remote::relay(state, cx, invocation, visitor, arg);
    } else {
        visitor::register_remotely(state, cx, invocation, arg);
    }
}

/// `pumInterrog` comes to a home from anyone, and to a visitor from the home.
pub(crate) fn on_interrogation(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    arg: InterrogArg,
) {
    let user = directory::look_up(state, cx, &arg.user);
    let is_our_user = user.is_some_and(|user| cx.is_home(user));
    let calls_a_terminal = invocation.called.is_some_and(|n| cx.settings.hosting_pool.contains(n));
    if is_our_user && !calls_a_terminal {
        interrogation::perform(state, cx, invocation, &arg);
    } else {
        let answer = visitor::interrogate(state, cx, user, &arg);
        state.sap.answer(&invocation, answer);
    }
}
