//! Calls by redirection (RFC 3261, section 8.3): we say where the user is, and carry no speech.

use sipinx_codec::sip::{StatusCode as Status, Uri};

use super::binding::Binding;
use super::dial_plan::{self, Destination, Unroutable};
use super::{Answer, Caller, Contact, Context, Dialled, Invite, State, hot_desk};
use crate::{PisnNumber, mobility};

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
    let destination = dial_plan::destination(cx.mobility, &cx.below, number);
    let payer = match caller {
        // The trunk would only send it back.
        Caller::Trunk if matches!(destination, Ok(Destination::Trunk(_))) => {
            return state.refuse(id, Status::NOT_FOUND, Unroutable::Unknown(number).to_string());
        }
        Caller::Trunk => None,
        Caller::Phone(terminal) if cx.options.calls.emergency.contains(&number) => {
            dial_plan::log_emergency(cx.mobility, &cx.below, number, terminal);
            None
        }
        Caller::Phone(terminal) => match dial_plan::calling_user(state, cx.mobility, terminal) {
            Ok(user) => user.map(|user| (user, terminal)),
            Err(barred) => return state.refuse(id, Status::FORBIDDEN, barred.to_string()),
        },
    };
    match destination.and_then(|destination| contacts(state, cx, number, destination)) {
        Ok(contacts) => {
            let status = Status::MOVED_TEMPORARILY.into();
            state.answer(Answer { status, contacts, ..Answer::ok(id) });
            if let Some((user, terminal)) = payer {
                mobility::count_outgoing_call(cx.mobility, &cx.below, user, terminal);
            }
        }
        Err(why) => state.refuse(id, why.status(), why.to_string()),
    }
}

fn contacts(
    state: &State,
    cx: &Context,
    dialled: PisnNumber,
    to: Destination,
) -> Result<Vec<Contact>, Unroutable> {
    let uri = match to {
        Destination::Terminal(terminal) => {
            // With no `expires`, the caller may not cache it past a move (RFC 3261, 21.3.3).
            let contact = |binding: &Binding| Contact {
                uri: with_path(binding),
                expires: None,
                ..binding.contact(cx.now)
            };
            return Ok(state.targets(terminal).iter().map(|it| contact(it.binding)).collect());
        }
        // One visitPINX may serve many users, so the URI names the one who is meant (RFC 4458).
        Destination::Away(visitor) if mobility::roams_wirelessly(cx.mobility, dialled) => {
            let target = cx.settings.sip.address_of(dialled);
            let cause = Status::MOVED_TEMPORARILY.to_string();
            let params = [("target", &*target), ("cause", &*cause)];
            let uri = dial_plan::at_trunk(cx, visitor)?;
            Uri::parse(&uri).map(|it| it.with_params(&params)).unwrap_or(uri)
        }
        Destination::Pisn(number) | Destination::Away(number) | Destination::Trunk(number) => {
            dial_plan::at_trunk(cx, number)?
        }
        Destination::Voicemail(uri) => uri,
    };
    Ok(vec![Contact { uri, ..Contact::default() }])
}

/// The contact's URI, with its Path as a Route header for the caller to use (RFC 3261, 19.1.5).
fn with_path(binding: &Binding) -> String {
    let route = binding.path.route.join(",");
    let uri = Uri::parse(binding.uri()).filter(|_| !route.is_empty());
    uri.map_or_else(|| binding.uri().into(), |uri| uri.with_header("Route", &route))
}
