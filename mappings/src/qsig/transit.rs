//! The Transit PINX (ECMA-165, 7.3.2): two connections joined, with their elements passed between.

use sipinx_codec::Apdu;
use sipinx_codec::q931::{CallReference, CallState, Cause, Element, Message, MessageType};

use super::connection::{self, Connection, Role};
use super::originate::{self, Purpose, Waiting};
use super::{
    ConnectionId, Context, IsKnown, Route, Service, State, Unsent, Via, link, links_to, rose,
};
use crate::PisnNumber;

/// A SETUP that has crossed this many transit exchanges is going round in a loop (ECMA-225).
const MOST_TRANSITS: u8 = 15;

/// Whether a SETUP ends here or goes on, or why it can do neither.
pub(super) fn role(
    state: &State,
    cx: &Context,
    via: &Via,
    called: Option<PisnNumber>,
    setup: &Message,
    is_known: IsKnown,
) -> Result<Role, Cause> {
    let (Some(from), Some(called)) = (via, called) else { return Ok(Role::End) };
    let dead_end = match state.route(cx, called) {
        Route::Here => return Ok(Role::End),
        Route::Unknown => Cause::UnallocatedNumber,
        _ if links_to(&cx.settings, called).any(|link| link == from) => Cause::NoRouteToDestination,
        _ if cx.link_without_mobility(called).is_some() && carries(setup, Service::Mobility) => {
            return Err(Cause::FacilityNotImplemented);
        }
        Route::Down => return Err(Cause::DestinationOutOfOrder),
        Route::Link(_) if setup.transit_count() >= Some(MOST_TRANSITS) => {
            return Err(Cause::ExchangeRoutingError);
        }
        Route::Link(_) => return Ok(Role::Transit(None)),
    };
    // Nothing goes back the way it came. A home may call its visiting user by their own number,
    // and a message centre is better told by an error than by a cause that it has the wrong place.
    let is_ours = is_known(called) || carries(setup, Service::Messages);
    if is_ours { Ok(Role::End) } else { Err(dead_end) }
}

fn carries(setup: &Message, service: Service) -> bool {
    setup.facilities().flatten().flat_map(|facility| facility.apdus).any(|apdu| match apdu {
        Apdu::Invoke(invoke) => Service::of(invoke.argument.operation()) == service,
        _ => false,
    })
}

/// Sends the SETUP of a transit connection on, as the next link's window allows.
pub(super) fn extend(state: &mut State, cx: &Context, incoming: ConnectionId, mut setup: Message) {
    let from = state.connections.get(&incoming).filter(|from| from.role != Role::End);
    let Some(to) = from.and_then(|from| from.called) else { return };
    // A SETUP with no counter gets one: nothing else would end a loop of three exchanges.
    setup.replace(Element::transit_counter(setup.transit_count().unwrap_or(0) + 1));
    originate::dispatch(state, cx, Waiting { to, purpose: Purpose::Relay { incoming, setup } });
}

pub(super) fn set_up_onward(
    state: &mut State,
    cx: &Context,
    via: Via,
    reference: CallReference,
    incoming: ConnectionId,
    mut setup: Message,
) {
    let Some(from) = state.connections.get(&incoming).filter(|from| from.is_open()) else {
        return;
    };
    if !translate(cx, &from.via, &via, &mut setup) {
        return refuse(state, cx, incoming, Unsent::Unencodable);
    }
    setup.call_reference = reference;
    link::send(state, &via, &setup);
    let onward = Connection::new(via, reference, Role::Transit(Some(incoming)));
    let onward = connection::open(state, cx, onward, CallState::CallInitiated);
    if let Some(from) = state.connections.get_mut(&incoming) {
        from.role = Role::Transit(Some(onward));
    }
}

pub(super) fn refuse(state: &mut State, cx: &Context, incoming: ConnectionId, why: Unsent) {
    let cause = match why {
        Unsent::NoRoute => Cause::NoRouteToDestination,
        Unsent::LinkDown => Cause::DestinationOutOfOrder,
        Unsent::Overloaded { .. } => Cause::Congestion,
        Unsent::Unencodable => Cause::InvalidNumberFormat,
    };
    connection::release(state, cx, incoming, vec![Element::cause(cause)]);
}

/// Passes a message to the other half of a transit connection, if there is one.
pub(super) fn pass_on(state: &mut State, cx: &Context, id: ConnectionId, mut message: Message) {
    let connections = &state.connections;
    let Some(from) = connections.get(&id) else { return };
    let Some((partner, to)) = from.partner().and_then(|p| Some((p, connections.get(&p)?))) else {
        return;
    };
    if !to.is_open() || !translate(cx, &from.via, &to.via, &mut message) {
        return;
    }
    match message.message_type {
        MessageType::Release | MessageType::ReleaseComplete => {
            if message.cause().is_none() {
                message.insert(Element::cause(Cause::NormalUnspecified));
            }
            connection::release(state, cx, partner, message.elements);
        }
        MessageType::Connect => {
            connection::send(state, partner, MessageType::Connect, message.elements);
            connection::enter(state, cx, partner, CallState::Active);
            state.touched.insert(partner);
        }
        MessageType::Notify => {
            connection::send(state, partner, MessageType::Notify, message.elements)
        }
        // The rest concern one link only, but their APDUs are for the far end.
        _ => {
            message.elements.retain(rose::is_facility);
            if !message.elements.is_empty() {
                connection::send(state, partner, MessageType::Facility, message.elements);
            }
        }
    }
}

/// Changes nothing between links of one dialect.
fn translate(cx: &Context, from: &Via, to: &Via, message: &mut Message) -> bool {
    let dialect = |via| link::dialect(&cx.settings, via);
    let relayed = dialect(from).relay(dialect(to), message);
    if let Err(error) = &relayed {
        tracing::warn!(link = link::name(to), %error, "a message does not fit the next dialect");
    }
    relayed.is_ok()
}
