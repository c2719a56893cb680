//! The Visitor PINX (ECMA-282 6.5.1, 6.5.2, 6.6.1 and 6.7.1).

use sipinx_codec::pum::{DeRegArg, InterrogArg, InterrogRes, RegistrArg, UserPin};
use sipinx_codec::{Argument, ErrorCode, Response, UserId};

use super::interrogation::{self, MAX_ENTRIES};
use crate::mobility::directory::{self, Purpose};
use crate::mobility::{
    self, Context, Kind, Location, Refusal, RegistrationRequest, Requester, State, VdbEntry, party,
    pins, pisn_number, registration,
};
use crate::qsig::Invocation;
use crate::{HostingAddress, PisnNumber};

/// The `pumRegistr` for the home.
pub(crate) fn registration(
    cx: &Context,
    request: &RegistrationRequest,
    location: Location,
) -> Argument {
    let RegistrationRequest { user, terminal, .. } = *request;
    // Only the user's own phone has shown who they are, by its SIP password.
    let is_known = user == terminal && request.activating_user.is_none();
    Argument::PumRegistr(RegistrArg {
        activating_user_addr: request.activating_user.clone(),
        option: location.kind.service_option(),
        session: request.limits,
        pin: request.pin.clone().or_else(|| pins::configured(cx, user).filter(|_| is_known)),
        ..RegistrArg::new(party(user), location.service, party(location.address))
    })
}

/// The `pumDe-reg` for the home. An in-call one has no hosting address (6.3.1), unless it is so
/// `late` that it must be kept from a later session elsewhere (6.6.1.1).
pub(crate) fn deregistration(
    cx: &Context,
    user: PisnNumber,
    location: Location,
    given_pin: Option<Vec<u8>>,
    late: bool,
) -> Argument {
    Argument::PumDeReg(DeRegArg {
        hosting_addr: (late || location.kind != Kind::InCall).then(|| party(location.address)),
        option: location.kind.service_option(),
        pin: pin(cx, user, given_pin),
        ..DeRegArg::new(party(user), location.service)
    })
}

/// The `pumInterrog` that shows whether the home still has an entry, and if not, what it has
/// instead.
pub(crate) fn interrogation(
    cx: &Context,
    user: PisnNumber,
    location: Location,
    given_pin: Option<Vec<u8>>,
) -> Argument {
    Argument::PumInterrog(InterrogArg {
        hosting_addr: (!location.kind.takes_calls()).then(|| party(location.address)),
        pin: pin(cx, user, given_pin),
        ..InterrogArg::new(party(user), location.service)
    })
}

fn pin(cx: &Context, user: PisnNumber, given: Option<Vec<u8>>) -> Option<UserPin> {
    given.map(pins::of_user).or_else(|| pins::configured(cx, user))
}

/// The terminal that a remote registration means, by its hosting address or by its own number.
pub(super) fn terminal_named(state: &State, arg: &RegistrArg) -> Option<PisnNumber> {
    let address = pisn_number(&arg.hosting_addr)?;
    let terminal = state.terminal_at(HostingAddress(address)).unwrap_or(address);
    (!state.visits_at(terminal).is_empty()).then_some(terminal)
}

/// A Remote PINX registers a user at one of our terminals (6.5.2).
pub(super) fn register_remotely(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    arg: RegistrArg,
) {
    match &arg.user {
        UserId::Alternative(id) => {
            let id = id.clone();
            directory::identify(state, cx, id, Purpose::RemoteRegistration(invocation, arg));
        }
        UserId::Number(number) => {
            let user = pisn_number(number).ok_or(Refusal::Error(ErrorCode::InvalidServedUserNr));
            on_identified(state, cx, invocation, arg, user);
        }
    }
}

pub(crate) fn on_identified(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    arg: RegistrArg,
    user: Result<PisnNumber, Refusal>,
) {
    let user = user.map_err(|refusal| refusal.error());
    match user.and_then(|user| Ok((user, host(state, user, &arg)?))) {
        Err(error) => {
            if let Ok(user) = user {
                state.fail(user, format!("a remote registration was refused: {error}"));
            }
            state.sap.answer(&invocation, Err(error));
        }
        Ok((user, terminal)) => {
            // The home must be able to tell this from a registration by the user's own phone.
            let someone = || party(invocation.calling.unwrap_or(cx.settings.number));
            let request = RegistrationRequest {
                user,
                terminal,
                kind: arg.option.into(),
                service: arg.basic_service,
                pin: arg.pin,
                activating_user: Some(arg.activating_user_addr.unwrap_or_else(someone)),
                limits: arg.session,
                alternative_id: match arg.user {
                    UserId::Alternative(id) => Some(id.0),
                    UserId::Number(_) => None,
                },
                requester: Requester::Remote(invocation),
                asks_first: false,
            };
            registration::apply(state, cx, request);
        }
    }
}

/// The terminal, if it can take this registration.
fn host(state: &State, user: PisnNumber, arg: &RegistrArg) -> Result<PisnNumber, ErrorCode> {
    let terminal = terminal_named(state, arg).ok_or(ErrorCode::HostingAddrInvalid)?;
    if !mobility::is_voice(arg.basic_service) {
        return Err(ErrorCode::NotAvailable);
    }
    // A user has one session at a terminal, and this one would not end the one that they have.
    let would_coexist = |entry: &VdbEntry| {
        let new =
            Location { kind: arg.option.into(), service: arg.basic_service, ..entry.location };
        !new.replaces(entry.location)
    };
    if state.vdb.entry(user, terminal).is_some_and(would_coexist) {
        return Err(ErrorCode::SupplementaryServiceInteractionNotAllowed);
    }
    Ok(terminal)
}

/// Tells the home what is left of a user's sessions (6.7.1).
pub(super) fn interrogate(
    state: &State,
    cx: &Context,
    user: Option<PisnNumber>,
    arg: &InterrogArg,
) -> Result<Response, ErrorCode> {
    let user = user.ok_or(ErrorCode::InvalidServedUserNr)?;
    let entries = state.vdb.entries(user).iter();
    let asked_for = entries.filter(|entry| interrogation::asks_for(arg, entry.location));
    let report = |entry: &VdbEntry| interrogation::entry(entry.location, entry.left(cx.now));
    let entries: Vec<_> = asked_for.map(report).take(MAX_ENTRIES).collect();
    match entries.is_empty() {
        false => Ok(Response::PumInterrog(InterrogRes(entries))),
        // The home may have accepted a registration whose result has yet to reach us.
        true if registration::is_under_way(state, user) => Err(ErrorCode::Unspecified),
        true => Err(ErrorCode::PumUserNotRegistered),
    }
}
