//! Calls by redirection (RFC 3261, section 8.3): we say where the user is, and carry no speech.

use std::fmt::Write;

use super::binding::{self, Binding};
use super::{Answer, Caller, Contact, Dialled, Invite, departure, hot_desk};
use crate::mobility::{self, Location};
use crate::{CallOption, HostingAddress, Node, PisnNumber};

/// The contacts to try, or a status and its cause.
type Routing = Result<Vec<Contact>, (u16, String)>;

pub(super) fn on_invite(node: &mut Node, Invite { id, caller, dialled }: Invite) {
    let number = match (dialled, caller) {
        (Dialled::Number(number), _) => number,
        (Dialled::Other(code), Caller::Phone(terminal)) => {
            return hot_desk::on_dialled(node, id, terminal, &code);
        }
        (Dialled::Other(_), Caller::Trunk) => {
            return Answer::refusal(id, 404, "what was dialled is not a number").send(node);
        }
    };
    let Caller::Phone(terminal) = caller else {
        return answer(id, route(node, number)).send(node);
    };

    // The newest guest who may call out pays for the call, or else the phone's own user.
    let visits = mobility::visits_at(node, terminal);
    let sessions = visits.iter().filter(|visit| visit.option != CallOption::InCall);
    let payer = sessions.max_by_key(|visit| visit.user != terminal).map(|visit| visit.user);
    if payer.is_none() && departure::is_session_over(node, terminal) {
        let cause = format!("the session of {terminal} has run out; register again");
        return Answer::refusal(id, 403, cause).send(node);
    }
    let routing = route(node, number);
    let placed = routing.is_ok();
    answer(id, routing).send(node);
    if let Some(user) = payer.filter(|_| placed) {
        mobility::count_outgoing_call(node, user, terminal);
    }
}

fn answer(id: super::RequestId, routing: Routing) -> Answer {
    match routing {
        Ok(contacts) => Answer { status: 302, contacts, ..Answer::ok(id) },
        Err((status, cause)) => Answer::refusal(id, status, cause),
    }
}

fn route(node: &Node, number: PisnNumber) -> Routing {
    if let Some(terminal) = mobility::terminal_at(node, HostingAddress(number)) {
        return to_terminal(node, terminal, number);
    }
    let behind_a_link = || node.settings.links.iter().any(|link| link.matches(number).is_some());
    match mobility::locate(node, number) {
        Location::Here { terminal } => to_terminal(node, terminal, number),
        Location::Away(address) => to_trunk(node, address),
        _ if node.settings.hosting_pool.contains(number) => {
            Err((480, format!("nobody is registered at {number}")))
        }
        Location::Unknown if behind_a_link() => to_trunk(node, number),
        _ if node.users.get(number).is_some() => {
            Err((480, format!("{number} is not registered for incoming calls")))
        }
        _ => Err((404, format!("{number} is not a user here, and no link leads to it"))),
    }
}

fn to_terminal(node: &Node, terminal: PisnNumber, dialled: PisnNumber) -> Routing {
    if !mobility::visits_at(node, terminal).iter().any(hot_desk::takes_calls) {
        return Err((480, format!("{dialled} is not registered for incoming calls")));
    }
    let contact = |binding: &Binding| Contact { uri: with_path(binding), ..binding.contact(node) };
    Ok(binding::of(node, terminal).iter().map(contact).collect())
}

fn to_trunk(node: &Node, number: PisnNumber) -> Routing {
    match &node.settings.sip.trunk {
        Some(trunk) => {
            Ok(vec![Contact { uri: format!("sip:{number}@{trunk}"), ..Contact::default() }])
        }
        None => Err((480, format!("{number} is in the PISN, and no trunk is configured"))),
    }
}

/// The contact's URI, with its Path as a Route header for the caller to use (RFC 3261, 19.1.5).
fn with_path(binding: &Binding) -> String {
    let mut uri = binding.uri.clone();
    if binding.path.route.is_empty() {
        return uri;
    }
    let after_user = uri.rsplit('@').next().unwrap_or_default();
    uri.push_str(if after_user.contains('?') { "&Route=" } else { "?Route=" });
    for octet in binding.path.route.join(",").bytes() {
        if octet.is_ascii_alphanumeric() || b"-_.:[]".contains(&octet) {
            uri.push(octet.into());
        } else {
            // Writing to a String cannot fail.
            let _ = write!(uri, "%{octet:02X}");
        }
    }
    uri
}
