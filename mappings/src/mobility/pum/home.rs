//! The Home PINX: registration and de-registration (ECMA-282 6.5.3 and 6.6.2).

use std::time::Duration;

use sipinx_codec::pum::{
    DeRegArg, DelRegArg, InterrogArg, RegistrArg, RegistrRes, SessionParams, UserPin,
};
use sipinx_codec::{Argument, Dummy, ErrorCode, PartyNumber, Response, UserId};

use crate::mobility::hdb::{self, Session};
use crate::mobility::sender::Sender;
use crate::mobility::{
    Context, Kind, Location, Selector, State, directory, party, pins, pisn_number,
};
use crate::qsig::{Invocation, Route};
use crate::{HostingAddress, PisnNumber, User};

/// The most out-call sessions that one user may have.
const MAX_OUT_CALL_SESSIONS: usize = 16;

/// Performs `pumRegistr`.
pub(super) fn register(state: &mut State, cx: &Context, invocation: Invocation, arg: &RegistrArg) {
    match grant(state, cx, &invocation, arg) {
        Ok((user, location, limits)) => {
            let duration = limits.seconds.map(|seconds| Duration::from_secs(seconds.into()));
            let ends = duration.map(|duration| cx.now + duration);
            let session = Session { ends, ..Session::new(&invocation, user, location, cx.now) };
            let result = RegistrRes {
                option: Some(arg.option),
                session: Some(limits).filter(|limits| *limits != SessionParams::default()),
                ..RegistrRes::new(party(user))
            };
            hdb::enter(state, cx, invocation, user, session, Response::PumRegistr(result));
        }
        Err(error) => refuse(state, cx, &invocation, &arg.user, "pumRegistr", error),
    }
}

/// The reasons for refusal are those of ECMA-281 6.2.3.2.
fn grant(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &RegistrArg,
) -> Result<(PisnNumber, Location, SessionParams), ErrorCode> {
    let subscriber = hdb::subscriber(state, cx, &arg.user)?;
    let (user, kind) = (subscriber.number, Kind::from(arg.option));
    let subscribed = kind.is_subscribed_by(subscriber);
    let limits = limits(subscriber, kind, arg.session.unwrap_or_default());
    let address = pisn_number(&arg.hosting_addr).ok_or(ErrorCode::HostingAddrInvalid)?;
    if invocation.link.is_some() && cx.route(address) == Route::Here {
        return Err(ErrorCode::HostingAddrInvalid);
    }
    // Our own visitor has checked a password or a PIN, so guesses elsewhere lock nobody out of
    // their own phone.
    let checked = invocation.link.is_none()
        && arg.activating_user_addr.is_none()
        && state.terminal_at(HostingAddress(address)) == Some(user);
    if !checked {
        authenticate(state, cx, user, arg.activating_user_addr.as_ref(), arg.pin.as_ref())?;
    }
    if !subscribed {
        return Err(ErrorCode::PumUserNotSubscribedToThisServiceOpt);
    }
    let location = Location { address, kind, service: arg.basic_service };
    let others = state.hdb.sessions(user).iter().filter(|s| !location.replaces(s.location));
    let out_calls = others.filter(|session| !session.location.kind.takes_calls()).count();
    if !kind.takes_calls() && out_calls >= MAX_OUT_CALL_SESSIONS {
        return Err(ErrorCode::NotAvailable);
    }
    Ok((user, location, limits))
}

/// The lesser of what is asked and what the user subscribes to (ECMA-281 6.2.1).
fn limits(user: &User, kind: Kind, asked: SessionParams) -> SessionParams {
    let least = |a: Option<u32>, b: Option<u32>| a.into_iter().chain(b).min();
    SessionParams {
        seconds: least(asked.seconds, user.session_seconds),
        outgoing_calls: least(asked.outgoing_calls, user.session_calls)
            .filter(|_| kind != Kind::InCall),
    }
}

/// Checks the user's PIN, or that of an activating user who may act for them (4.5).
pub(super) fn authenticate(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    activating_user: Option<&PartyNumber>,
    pin: Option<&UserPin>,
) -> Result<(), ErrorCode> {
    match pin {
        None => pins::verify(state, cx, user, None),
        Some(UserPin::PumUser(pin)) => pins::verify(state, cx, user, Some(&pin.0)),
        Some(UserPin::ActivatingUser(pin)) => {
            let actor = activating_user.map_or(Some(user), pisn_number);
            let authorized = &cx.settings.mobility.activating_users;
            let actor = actor.filter(|actor| *actor == user || authorized.contains(actor));
            pins::verify(state, cx, actor.ok_or(ErrorCode::NotAuthorized)?, Some(&pin.0))
        }
    }
}

/// Performs `pumDe-reg`. Each session's visitor is told, unless it is the one that asks.
pub(crate) fn deregister(state: &mut State, cx: &Context, invocation: &Invocation, arg: &DeRegArg) {
    match sessions_to_end(state, cx, invocation, arg) {
        Ok((user, sessions)) => {
            state.sap.answer(invocation, Ok(Response::PumDeReg(Dummy::Null)));
            for session in &sessions {
                let names_itself =
                    session.visitor.is_some() && session.visitor == invocation.calling;
                if is_local(state, cx, invocation, arg, user, session)
                    && (sessions.len() == 1 || names_itself)
                {
                    hdb::remove(state, cx, user, session.location);
                } else {
                    hdb::revoke(state, cx, user, session.location);
                }
            }
        }
        Err(error) => refuse(state, cx, invocation, &arg.user, "pumDe-reg", error),
    }
}

fn sessions_to_end(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    arg: &DeRegArg,
) -> Result<(PisnNumber, Vec<Session>), ErrorCode> {
    let subscriber = hdb::subscriber(state, cx, &arg.user)?;
    let (user, kind) = (subscriber.number, Kind::from(arg.option));
    let subscribed = kind.is_subscribed_by(subscriber);
    let address = arg.hosting_addr.as_ref().map(pisn_number);
    let address =
        address.map(|address| address.ok_or(ErrorCode::HostingAddrInvalid)).transpose()?;
    let is_remote = arg.activating_user_addr.is_some();
    let named = Selector { address, kind: Some(kind), service: arg.basic_service };
    let is_meant = |session: &&Session| {
        let location = session.location;
        if address.is_some() || !location.kind.takes_calls() {
            // With no address, all-call means every out-call session too (6.6.2.1).
            let kind =
                if address.is_none() && kind == Kind::AllCall { Kind::OutCall } else { kind };
            return Selector { kind: Some(kind), ..named }.ends(location);
        }
        named.ends(location)
            && match Sender::of(state, cx, invocation, user, session) {
                Sender::Visitor | Sender::Unsure => true,
                Sender::Previous => is_remote,
                // From any desk, a user may end all their sessions at once (ECMA-281 6.2.2.2.5).
                Sender::Another => is_remote || kind == Kind::AllCall,
            }
    };
    let sessions: Vec<_> = state.hdb.sessions(user).iter().filter(is_meant).cloned().collect();

    // A visitor ends its own sessions with no PIN when their time is up (6.6.1.1, note 8). Since it
    // needs none, a lock-out need not stop it.
    let own = !is_remote && sessions.iter().all(|s| is_local(state, cx, invocation, arg, user, s));
    let unchecked = arg.pin.is_none() || pins::is_locked(state, cx, user) || sessions.is_empty();
    if !(own && (unchecked || invocation.link.is_none())) {
        authenticate(state, cx, user, arg.activating_user_addr.as_ref(), arg.pin.as_ref())?;
    }
    match sessions.is_empty() {
        false => Ok((user, sessions)),
        true if subscribed => Err(ErrorCode::PumUserNotRegistered),
        true => Err(ErrorCode::PumUserNotSubscribedToThisServiceOpt),
    }
}

/// Whether a de-registration comes from the exchange where the session is.
fn is_local(
    state: &State,
    cx: &Context,
    invocation: &Invocation,
    arg: &DeRegArg,
    user: PisnNumber,
    session: &Session,
) -> bool {
    arg.activating_user_addr.is_none()
        && Sender::of(state, cx, invocation, user, session) == Sender::Visitor
}

/// Answers with an error. Our own visitor reports its refusals itself.
fn refuse(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    id: &UserId,
    operation: &str,
    error: ErrorCode,
) {
    if let Some(link) =
        invocation.link.as_ref().filter(|_| error != ErrorCode::PumUserNotRegistered)
        && let Some(user) = directory::look_up(state, cx, id)
    {
        state.fail(user, format!("{operation} from link {link} was refused: {error}"));
    }
    state.sap.answer(invocation, Err(error));
}

/// The `pumDelReg` for a previous visitor.
pub(crate) fn deletion(user: PisnNumber, location: Location) -> Argument {
    let (address, option) = (party(location.address), location.kind.service_option());
    Argument::PumDelReg(DelRegArg::new(party(user), location.service, address, option))
}

/// The `pumInterrog` that asks a visitor about one session. It names no option (6.7.2.1).
pub(crate) fn interrogation(user: PisnNumber, location: Location) -> Argument {
    Argument::PumInterrog(InterrogArg {
        hosting_addr: Some(party(location.address)),
        home_info_only: false,
        ..InterrogArg::new(party(user), location.service)
    })
}
