//! The Remote PINX (ECMA-282 6.5.6, 6.6.4 and 6.7.3): it acts for an operator, and for a user
//! whose host is a wireless terminal on the move (6.11.21).

use sipinx_codec::pum::{
    DeRegArg, InterrogArg, Pin, RegistrArg, RegistrRes, SessionParams, UserPin,
};
use sipinx_codec::{Argument, ErrorCode, PartyNumber, Response, UserId};

use crate::mobility::{
    self, Kind, Pending, Request, Stay, Ticket, directory, party, pins, pisn_number, result_of,
};
use crate::qsig::{self, Invocation, Outcome, Route};
use crate::{Node, PisnNumber};

/// Registers a user at another exchange's terminal, or at one of our own.
pub(crate) fn register(node: &mut Node, ticket: Ticket, user: UserId, request: &Request) {
    let Some(address) = request.hosting_address else { return };
    let limits = SessionParams { seconds: request.seconds, outgoing_calls: request.calls };
    let arg = RegistrArg {
        activating_user_addr: Some(activating_user(node, request)),
        option: kind(request).service_option(),
        session: Some(limits).filter(|limits| *limits != SessionParams::default()),
        pin: pin(node, directory::look_up(node, &user), request),
        ..RegistrArg::new(user, request.basic_service, party(address))
    };
    invoke_patiently(node, address, Argument::PumRegistr(arg), Pending::Request(ticket));
}

pub(crate) fn deregister(node: &mut Node, ticket: Ticket, user: PisnNumber, request: &Request) {
    let arg = DeRegArg {
        hosting_addr: request.hosting_address.map(party),
        activating_user_addr: Some(activating_user(node, request)),
        option: kind(request).service_option(),
        pin: pin(node, Some(user), request),
        ..DeRegArg::new(party(user), request.basic_service)
    };
    mobility::invoke(node, user, Argument::PumDeReg(arg), Pending::Request(ticket));
}

/// For a user who is here, we ask as their Visitor PINX (6.7.1.1), which names no activating user.
pub(crate) fn interrogate(node: &mut Node, ticket: Ticket, user: PisnNumber, request: &Request) {
    let is_remote = request.activating_user.is_some() || node.mobility.vdb.stays(user).is_empty();
    let argument = Argument::PumInterrog(InterrogArg {
        hosting_addr: request.hosting_address.map(party),
        activating_user_addr: is_remote.then(|| activating_user(node, request)),
        option: request.option.map(|option| Kind::from(option).service_option()),
        home_info_only: !request.complete,
        pin: pin(node, Some(user), request),
        ..InterrogArg::new(party(user), request.basic_service)
    });
    let invoke = if request.complete { invoke_patiently } else { mobility::invoke };
    invoke(node, user, argument, Pending::Request(ticket));
}

fn kind(request: &Request) -> Kind {
    request.option.unwrap_or_default().into()
}

fn activating_user(node: &Node, request: &Request) -> PartyNumber {
    party(request.activating_user.unwrap_or(node.settings.number))
}

fn pin(node: &Node, user: Option<PisnNumber>, request: &Request) -> Option<UserPin> {
    let configured = || node.users.get(request.activating_user.or(user)?)?.pin.as_ref();
    let pin = Pin::from(request.pin.as_ref().or_else(configured)?.expose());
    Some(match request.activating_user {
        Some(_) => UserPin::ActivatingUser(pin),
        None => UserPin::PumUser(pin),
    })
}

/// The far end may itself wait out a timer before it answers, so ours runs twice as long.
fn invoke_patiently(node: &mut Node, to: PisnNumber, argument: Argument, pending: Pending) {
    let timer = node.settings.mobility.timer.saturating_mul(2);
    mobility::invoke_within(node, timer, to, argument, pending);
}

/// The wireless terminal of `host` has left us: its guest is registered at it again, by way of its
/// home (6.11.21.1).
pub(crate) fn follow(node: &mut Node, guest: PisnNumber, stay: &Stay, host: PisnNumber) {
    let arg = RegistrArg {
        activating_user_addr: Some(party(guest)),
        option: stay.place.kind.service_option(),
        session: stay.left(node.now),
        pin: stay.pin.clone().map(pins::of_user).or_else(|| pins::configured(node, guest)),
        ..RegistrArg::new(party(guest), stay.place.service, party(host))
    };
    invoke_patiently(node, host, Argument::PumRegistr(arg), Pending::Following(guest));
}

pub(crate) fn on_followed(node: &mut Node, guest: PisnNumber, outcome: Outcome) {
    if let Err(refusal) = result_of(outcome) {
        node.fail(guest, format!("could not follow the wireless terminal: {refusal}"));
    }
}

/// If the hosting address is a wireless user of ours who is away, the exchange that they visit.
pub(super) fn visitor_of_wireless_host(node: &Node, arg: &RegistrArg) -> Option<PisnNumber> {
    let sessions = node.mobility.hdb.sessions(pisn_number(&arg.hosting_addr)?);
    let visitor = sessions.iter().rfind(|s| s.place.kind.is_wireless())?.place.address;
    (qsig::route(node, visitor) != Route::Here).then_some(visitor)
}

/// As the home of a wireless host, passes a registration on to where it is (6.11.21.2, 6.11.21.3).
pub(super) fn relay(node: &mut Node, invocation: Invocation, visitor: PisnNumber, arg: RegistrArg) {
    let someone = || party(invocation.calling.unwrap_or(node.settings.number));
    let activating_user_addr = Some(arg.activating_user_addr.clone().unwrap_or_else(someone));
    let user = arg.user.number().cloned();
    let argument = Argument::PumRegistr(RegistrArg { activating_user_addr, ..arg });
    invoke_patiently(
        node,
        visitor,
        argument,
        Pending::Relayed(Box::new(Relay { invocation, user })),
    );
}

/// A registration that we passed on.
#[derive(Debug)]
pub(crate) struct Relay {
    invocation: Invocation,
    user: Option<PartyNumber>,
}

pub(crate) fn on_relayed(node: &mut Node, Relay { invocation, user }: Relay, outcome: Outcome) {
    let bare = || user.map(|user| Response::PumRegistr(RegistrRes::new(user)));
    let answer = match result_of(outcome) {
        Ok(result) => result.or_else(bare).ok_or(ErrorCode::Unspecified),
        Err(refusal) => Err(refusal.error()),
    };
    qsig::answer(node, &invocation, answer);
}
