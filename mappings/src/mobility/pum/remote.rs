//! The Remote PINX (ECMA-282 6.5.6, 6.6.4 and 6.7.3): it acts for an operator, and for a user
//! whose host is a wireless terminal on the move (6.11.21).

use sipinx_codec::pum::{
    DeRegArg, InterrogArg, Pin, RegistrArg, RegistrRes, SessionParams, UserPin,
};
use sipinx_codec::{Argument, ErrorCode, PartyNumber, Response, UserId};

use crate::PisnNumber;
use crate::mobility::{
    self, Context, Kind, Procedure, Request, State, Ticket, VdbEntry, directory, party, pins,
    pisn_number, result_of,
};
use crate::qsig::{Invocation, Outcome, Route};

/// Registers a user at another exchange's terminal, or at one of our own.
pub(crate) fn register(
    state: &mut State,
    cx: &Context,
    ticket: Ticket,
    user: UserId,
    request: &Request,
) {
    let Some(address) = request.hosting_address else { return };
    let limits = SessionParams { seconds: request.seconds, outgoing_calls: request.calls };
    let arg = RegistrArg {
        activating_user_addr: Some(activating_user(cx, request)),
        option: kind(request).service_option(),
        session: Some(limits).filter(|limits| *limits != SessionParams::default()),
        pin: pin(cx, directory::look_up(state, cx, &user), request),
        ..RegistrArg::new(user, request.basic_service, party(address))
    };
    invoke_patiently(state, cx, address, Argument::PumRegistr(arg), Procedure::Request(ticket));
}

pub(crate) fn deregister(
    state: &mut State,
    cx: &Context,
    ticket: Ticket,
    user: PisnNumber,
    request: &Request,
) {
    let arg = DeRegArg {
        hosting_addr: request.hosting_address.map(party),
        activating_user_addr: Some(activating_user(cx, request)),
        option: kind(request).service_option(),
        pin: pin(cx, Some(user), request),
        ..DeRegArg::new(party(user), request.basic_service)
    };
    state.requests.deregistering.insert((user, ticket));
    let procedure = Procedure::Deregistration(user, ticket);
    mobility::invoke(state, cx, user, Argument::PumDeReg(arg), procedure);
}

/// For a user who is here, we ask as their Visitor PINX (6.7.1.1), which names no activating user.
pub(crate) fn interrogate(
    state: &mut State,
    cx: &Context,
    ticket: Ticket,
    user: PisnNumber,
    request: &Request,
) {
    let is_remote = request.activating_user.is_some() || state.vdb.entries(user).is_empty();
    let argument = Argument::PumInterrog(InterrogArg {
        hosting_addr: request.hosting_address.map(party),
        activating_user_addr: is_remote.then(|| activating_user(cx, request)),
        option: request.option.map(|option| Kind::from(option).service_option()),
        home_info_only: !request.complete,
        pin: pin(cx, Some(user), request),
        ..InterrogArg::new(party(user), request.basic_service)
    });
    let invoke = if request.complete { invoke_patiently } else { mobility::invoke };
    invoke(state, cx, user, argument, Procedure::Request(ticket));
}

fn kind(request: &Request) -> Kind {
    request.option.unwrap_or_default().into()
}

fn activating_user(cx: &Context, request: &Request) -> PartyNumber {
    party(request.activating_user.unwrap_or(cx.settings.number))
}

fn pin(cx: &Context, user: Option<PisnNumber>, request: &Request) -> Option<UserPin> {
    let configured = || cx.users.get(request.activating_user.or(user)?)?.pin.as_ref();
    let pin = Pin::from(request.pin.as_ref().or_else(configured)?.expose());
    Some(match request.activating_user {
        Some(_) => UserPin::ActivatingUser(pin),
        None => UserPin::PumUser(pin),
    })
}

/// The far end may itself wait out a timer before it answers, so ours runs twice as long.
fn invoke_patiently(
    state: &mut State,
    cx: &Context,
    to: PisnNumber,
    argument: Argument,
    procedure: Procedure,
) {
    let timer = cx.settings.mobility.timer.saturating_mul(2);
    mobility::invoke_within(state, cx, timer, to, argument, procedure);
}

/// The wireless terminal of `host` has left us: its guest is registered at it again, by way of its
/// home (6.11.21.1).
pub(crate) fn follow(
    state: &mut State,
    cx: &Context,
    guest: PisnNumber,
    entry: &VdbEntry,
    host: PisnNumber,
) {
    let arg = RegistrArg {
        activating_user_addr: Some(party(guest)),
        option: entry.location.kind.service_option(),
        session: entry.left(cx.now),
        pin: entry.pin.clone().map(pins::of_user).or_else(|| pins::configured(cx, guest)),
        ..RegistrArg::new(party(guest), entry.location.service, party(host))
    };
    invoke_patiently(state, cx, host, Argument::PumRegistr(arg), Procedure::Following(guest));
}

pub(crate) fn on_followed(state: &mut State, guest: PisnNumber, outcome: Outcome) {
    if let Err(refusal) = result_of(outcome) {
        state.fail(guest, format!("could not follow the wireless terminal: {refusal}"));
    }
}

/// If the hosting address is a wireless user of ours who is away, the exchange that they visit.
pub(super) fn visitor_of_wireless_host(
    state: &State,
    cx: &Context,
    arg: &RegistrArg,
) -> Option<PisnNumber> {
    let sessions = state.hdb.sessions(pisn_number(&arg.hosting_addr)?);
    let visitor = sessions.iter().rfind(|s| s.location.kind.is_wireless())?.location.address;
    (cx.route(visitor) != Route::Here).then_some(visitor)
}

/// As the home of a wireless host, passes a registration on to where it is (6.11.21.2, 6.11.21.3).
pub(super) fn relay(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    visitor: PisnNumber,
    arg: RegistrArg,
) {
    let someone = || party(invocation.calling.unwrap_or(cx.settings.number));
    let activating_user_addr = Some(arg.activating_user_addr.clone().unwrap_or_else(someone));
    let user = arg.user.number().cloned();
    let argument = Argument::PumRegistr(RegistrArg { activating_user_addr, ..arg });
    let procedure = Procedure::Relayed(Box::new(Relay { invocation, user }));
    invoke_patiently(state, cx, visitor, argument, procedure);
}

/// A registration that we passed on.
#[derive(Debug)]
pub(crate) struct Relay {
    invocation: Invocation,
    user: Option<PartyNumber>,
}

pub(crate) fn on_relayed(state: &mut State, Relay { invocation, user }: Relay, outcome: Outcome) {
    let bare = || user.map(|user| Response::PumRegistr(RegistrRes::new(user)));
    let answer = match result_of(outcome) {
        Ok(result) => result.or_else(bare).ok_or(ErrorCode::Unspecified),
        Err(refusal) => Err(refusal.error()),
    };
    state.sap.answer(&invocation, answer);
}
