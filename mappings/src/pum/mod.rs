//! Private user mobility registration, SS-PUMR (ECMA-282), one file a role.
//!
//! The Directory PINX is shared with WTM, in `mobility`. A Transit PINX does nothing of its own.

pub(crate) mod home;
pub(crate) mod interrogation;
pub(crate) mod previous_visitor;
pub(crate) mod remote;
pub(crate) mod visitor;

use sipinx_codec::pum::{InterrogArg, RegistrArg};

use crate::mobility::{directory, pisn_number};
use crate::qsig::{self, Invocation};
use crate::{Mobility, Node};

/// `pumRegistr` comes to a home from a visitor, and to a visitor from a Remote PINX.
pub(crate) fn on_registration(node: &mut Node, invocation: Invocation, arg: RegistrArg) {
    let address = pisn_number(&arg.hosting_addr);
    let user = directory::look_up(node, &arg.user);
    let is_our_user = user.is_some_and(|user| node.settings.is_home(user));
    let calls_the_address = invocation.called == address && invocation.called != user;
    let is_remote = if invocation.link.is_none() {
        calls_the_address
    } else {
        let in_pool = address.is_some_and(|address| node.settings.hosting_pool.contains(address));
        let calls_the_exchange = invocation.called != user && arg.activating_user_addr.is_some();
        // A wireless host may have left again while the registration was following it.
        let host = address.and_then(|address| node.users.get(address));
        let at_our_phone = visitor::terminal_named(node, &arg).is_some()
            || host.is_some_and(|host| host.mobility == Mobility::Wtm);
        in_pool || calls_the_address || calls_the_exchange && (at_our_phone || !is_our_user)
    };
    if !is_remote {
        home::register(node, invocation, &arg);
    } else if let Some(visitor) = remote::visitor_of_wireless_host(node, &arg) {
        remote::relay(node, invocation, visitor, arg);
    } else {
        visitor::register_remotely(node, invocation, arg);
    }
}

/// `pumInterrog` comes to a home from anyone, and to a visitor from the home.
pub(crate) fn on_interrogation(node: &mut Node, invocation: Invocation, arg: InterrogArg) {
    let user = directory::look_up(node, &arg.user);
    let is_our_user = user.is_some_and(|user| node.settings.is_home(user));
    let calls_a_terminal =
        invocation.called.is_some_and(|n| node.settings.hosting_pool.contains(n));
    if is_our_user && !calls_a_terminal {
        interrogation::perform(node, invocation, &arg);
    } else {
        let answer = visitor::interrogate(node, user, &arg);
        qsig::answer(node, &invocation, answer);
    }
}
