//! Calls by redirection (RFC 3261, section 8.3): we say where the user is, and carry no speech.

use sipinx_codec::sip::{StatusCode as Status, Uri, sip_uri};

use super::binding::Binding;
use super::{Answer, Caller, Contact, Context, Dialled, Invite, State, departure, hot_desk};
use crate::mobility::{self, Destination};
use crate::{CallOption, HostingAddress, PisnNumber};

/// The contacts to try, or a status and its cause.
type Routing = Result<Vec<Contact>, (Status, String)>;

pub(crate) fn on_invite(
    state: &mut State,
    cx: &mut Context,
    Invite { id, caller, dialled }: Invite,
) {
    let number = match (dialled, caller) {
        (Dialled::Number(number), _) => number,
        (Dialled::Other(code), Caller::Phone(terminal)) => {
            return hot_desk::on_dialled(state, cx, id, terminal, &code);
        }
        (Dialled::Other(_), Caller::Trunk) => {
            return state.refuse(id, Status::NOT_FOUND, "what was dialled is not a number");
        }
    };
    let Caller::Phone(terminal) = caller else {
        return state.answer(answer(id, route(state, cx, number)));
    };

    // The newest guest who may call out pays for the call, or else the phone's own user.
    let visits = cx.mobility.visits_at(terminal);
    let sessions = visits.iter().filter(|visit| visit.option != CallOption::InCall);
    let payer = sessions.max_by_key(|visit| visit.user != terminal).map(|visit| visit.user);
    if payer.is_none() && departure::is_session_over(state, terminal) {
        let cause = format!("the session of {terminal} has run out; register again");
        return state.refuse(id, Status::FORBIDDEN, cause);
    }
    let routing = route(state, cx, number);
    let placed = routing.is_ok();
    state.answer(answer(id, routing));
    if let Some(user) = payer.filter(|_| placed) {
        mobility::count_outgoing_call(cx.mobility, &cx.below, user, terminal);
    }
}

fn answer(id: super::RequestId, routing: Routing) -> Answer {
    match routing {
        Ok(contacts) => {
            Answer { status: Status::MOVED_TEMPORARILY.into(), contacts, ..Answer::ok(id) }
        }
        Err((status, cause)) => Answer::refuse(id, status, cause),
    }
}

fn route(state: &State, cx: &Context, number: PisnNumber) -> Routing {
    if let Some(terminal) = cx.mobility.terminal_at(HostingAddress(number)) {
        return to_terminal(state, cx, terminal, number);
    }
    let behind_a_link = || cx.settings.links.iter().any(|link| link.matches(number).is_some());
    match mobility::locate(cx.mobility, &cx.below, number) {
        Destination::Here { terminal } => to_terminal(state, cx, terminal, number),
        Destination::Away(address) => to_trunk(cx, address),
        _ if cx.settings.hosting_pool.contains(number) => {
            Err((Status::TEMPORARILY_UNAVAILABLE, format!("nobody is registered at {number}")))
        }
        Destination::Unknown if behind_a_link() => to_trunk(cx, number),
        _ if cx.users.get(number).is_some() => Err((
            Status::TEMPORARILY_UNAVAILABLE,
            format!("{number} is not registered for incoming calls"),
        )),
        _ => Err((
            Status::NOT_FOUND,
            format!("{number} is not a user here, and no link leads to it"),
        )),
    }
}

fn to_terminal(state: &State, cx: &Context, terminal: PisnNumber, dialled: PisnNumber) -> Routing {
    if !cx.mobility.visits_at(terminal).iter().any(hot_desk::takes_calls) {
        return Err((
            Status::TEMPORARILY_UNAVAILABLE,
            format!("{dialled} is not registered for incoming calls"),
        ));
    }
    // With no `expires`, the caller may not cache it past a move (RFC 3261, section 21.3.3).
    let contact = |binding: &Binding| Contact {
        uri: with_path(binding),
        expires: None,
        ..binding.contact(cx.now)
    };
    Ok(state.targets(terminal).iter().map(|target| contact(target.binding)).collect())
}

fn to_trunk(cx: &Context, number: PisnNumber) -> Routing {
    match &cx.settings.sip.trunk {
        Some(trunk) => Ok(vec![Contact { uri: sip_uri(number, trunk), ..Contact::default() }]),
        None => Err((
            Status::TEMPORARILY_UNAVAILABLE,
            format!("{number} is in the PISN, and no trunk is configured"),
        )),
    }
}

/// The contact's URI, with its Path as a Route header for the caller to use (RFC 3261, 19.1.5).
fn with_path(binding: &Binding) -> String {
    let route = binding.path.route.join(",");
    let uri = Uri::parse(&binding.uri).filter(|_| !route.is_empty());
    uri.map_or_else(|| binding.uri.clone(), |uri| uri.with_header("Route", &route))
}
