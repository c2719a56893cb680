//! The Visitor PINX (ECMA-282 6.5.1, 6.5.2, 6.6.1 and 6.7.1).

use sipinx_codec::pum::{DeRegArg, InterrogArg, InterrogRes, RegistrArg, UserPin};
use sipinx_codec::{Argument, ErrorCode, Response, UserId};

use super::interrogation::{self, MAX_ENTRIES};
use crate::mobility::directory::{self, Purpose};

use crate::mobility::{
    self, Applicant, Application, Kind, Place, Refusal, Stay, party, pins, pisn_number,
    registration,
};
use crate::qsig::{self, Invocation};
use crate::{HostingAddress, Node, PisnNumber, sip};

/// The `pumRegistr` for the home.
pub(crate) fn registration(node: &Node, application: &Application, place: Place) -> Argument {
    let Application { user, terminal, .. } = *application;
    // Only the user's own phone has shown who they are, by its SIP password.
    let is_known = user == terminal && application.activating_user.is_none();
    Argument::PumRegistr(RegistrArg {
        activating_user_addr: application.activating_user.clone(),
        option: place.kind.service_option(),
        session: application.limits,
        pin: application.pin.clone().or_else(|| pins::configured(node, user).filter(|_| is_known)),
        ..RegistrArg::new(party(user), place.service, party(place.address))
    })
}

/// The `pumDe-reg` for the home. An in-call one has no hosting address (6.3.1), unless it is so
/// `late` that it must be kept from a later session elsewhere (6.6.1.1).
pub(crate) fn deregistration(
    node: &Node,
    user: PisnNumber,
    place: Place,
    given_pin: Option<Vec<u8>>,
    late: bool,
) -> Argument {
    Argument::PumDeReg(DeRegArg {
        hosting_addr: (late || place.kind != Kind::InCall).then(|| party(place.address)),
        option: place.kind.service_option(),
        pin: pin(node, user, given_pin),
        ..DeRegArg::new(party(user), place.service)
    })
}

/// The `pumInterrog` that shows whether the home still has a stay, and if not, what it has instead.
pub(crate) fn interrogation(node: &Node, user: PisnNumber, stay: &Stay) -> Argument {
    Argument::PumInterrog(InterrogArg {
        hosting_addr: (!stay.place.kind.takes_calls()).then(|| party(stay.place.address)),
        pin: pin(node, user, stay.pin.clone()),
        ..InterrogArg::new(party(user), stay.place.service)
    })
}

fn pin(node: &Node, user: PisnNumber, given: Option<Vec<u8>>) -> Option<UserPin> {
    given.map(pins::of_user).or_else(|| pins::configured(node, user))
}

/// The terminal that a remote registration means, by its hosting address or by its own number.
pub(super) fn terminal_named(node: &Node, arg: &RegistrArg) -> Option<PisnNumber> {
    let address = pisn_number(&arg.hosting_addr)?;
    let terminal = mobility::terminal_at(node, HostingAddress(address)).unwrap_or(address);
    sip::is_bound(node, terminal).then_some(terminal)
}

/// A Remote PINX registers a user at one of our terminals (6.5.2).
pub(super) fn register_remotely(node: &mut Node, invocation: Invocation, arg: RegistrArg) {
    match &arg.user {
        UserId::Alternative(id) => {
            directory::identify(node, id.clone(), Purpose::RemoteRegistration(invocation, arg));
        }
        UserId::Number(number) => {
            let user = pisn_number(number).ok_or(Refusal::Error(ErrorCode::InvalidServedUserNr));
            on_identified(node, invocation, arg, user);
        }
    }
}

pub(crate) fn on_identified(
    node: &mut Node,
    invocation: Invocation,
    arg: RegistrArg,
    user: Result<PisnNumber, Refusal>,
) {
    let user = user.map_err(|refusal| refusal.error());
    match user.and_then(|user| Ok((user, host(node, user, &arg)?))) {
        Err(error) => _ = qsig::answer(node, &invocation, Err(error)),
        Ok((user, terminal)) => {
            // The home must be able to tell this from a registration by the user's own phone.
            let someone = || party(invocation.calling.unwrap_or(node.settings.number));
            let application = Application {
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
                applicant: Applicant::Remote(invocation),
            };
            registration::apply(node, application);
        }
    }
}

/// The terminal, if it can take this registration.
fn host(node: &Node, user: PisnNumber, arg: &RegistrArg) -> Result<PisnNumber, ErrorCode> {
    let terminal = terminal_named(node, arg).ok_or(ErrorCode::HostingAddrInvalid)?;
    if !mobility::is_voice(arg.basic_service) {
        return Err(ErrorCode::NotAvailable);
    }
    // A user has one session at a terminal, and this one would not end the one that they have.
    let would_coexist = |stay: &Stay| {
        let new = Place { kind: arg.option.into(), service: arg.basic_service, ..stay.place };
        !new.replaces(stay.place)
    };
    if node.mobility.vdb.stay(user, terminal).is_some_and(would_coexist) {
        return Err(ErrorCode::SupplementaryServiceInteractionNotAllowed);
    }
    Ok(terminal)
}

/// Tells the home what is left of a user's sessions (6.7.1).
pub(super) fn interrogate(
    node: &Node,
    user: Option<PisnNumber>,
    arg: &InterrogArg,
) -> Result<Response, ErrorCode> {
    let user = user.ok_or(ErrorCode::PumUserNotRegistered)?;
    let stays = node.mobility.vdb.stays(user).iter();
    let asked_for = stays.filter(|stay| interrogation::asks_for(arg, stay.place));
    let entry = |stay: &Stay| interrogation::entry(stay.place, stay.left(node.now));
    let entries: Vec<_> = asked_for.map(entry).take(MAX_ENTRIES).collect();
    match entries.is_empty() {
        false => Ok(Response::PumInterrog(InterrogRes(entries))),
        // The home may have accepted a registration whose result has yet to reach us.
        true if registration::is_under_way(node, user) => Err(ErrorCode::Unspecified),
        true => Err(ErrorCode::PumUserNotRegistered),
    }
}
