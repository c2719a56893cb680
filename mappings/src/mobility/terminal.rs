//! What the SIP side asks for: a terminal's own user, or a guest, registers there.

use sipinx_codec::ErrorCode;

use super::directory::{self, Purpose};
use super::{
    Context, Indication, Kind, Refusal, RegistrationRequest, Requester, State, pins, registration,
};
use crate::qsig::Route;
use crate::{PisnNumber, Secret};

/// A PIN is 1 to 20 octets (ECMA-282 6.3.1).
const PIN_LENGTH: std::ops::RangeInclusive<usize> = 1..=20;

/// A guest who has given an alternative identifier in place of their number.
#[derive(Debug)]
pub(crate) struct Guest {
    dialled: PisnNumber,
    terminal: PisnNumber,
    pin: Option<Secret>,
}

/// Registers `user` at `terminal`, or renews a limited session there. `pin` is what a guest
/// dialled; the terminal's own user offers their configured PIN. Ends in exactly one `Registered`;
/// a second call for the same pair while one is pending joins the first.
pub(crate) fn register(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    terminal: PisnNumber,
    pin: Option<Secret>,
) {
    let requester = Requester::Phone(user);
    if user == terminal && pin.is_none() {
        return registration::apply(state, cx, request(cx, user, terminal, requester));
    }

    let guest = Guest { dialled: user, terminal, pin };
    if !is_alternative_id(cx, user) {
        admit(state, cx, user, guest);
    } else if state.unidentified.insert((terminal, user)) {
        directory::identify(state, cx, user.as_str().into(), Purpose::Guest(guest));
    }
}

/// Digits that are nobody's number may be on somebody's badge (ECMA-281 6.2.2.2.6).
fn is_alternative_id(cx: &Context, digits: PisnNumber) -> bool {
    let can_ask = !cx.settings.mobility.directories.is_empty();
    cx.users.get(digits).is_none()
        && (cx.users.by_alternative_id(digits.as_str().as_bytes()).is_some()
            || can_ask && cx.route(digits) == Route::Unknown)
}

pub(super) fn on_identified(
    state: &mut State,
    cx: &Context,
    guest: Guest,
    user: Result<PisnNumber, Refusal>,
) {
    let Guest { dialled, terminal, .. } = guest;
    if state.unidentified.remove(&(terminal, dialled)) {
        match user {
            Ok(user) => admit(state, cx, user, guest),
            Err(refusal) => state.indicate(Indication::Registered(dialled, terminal, Err(refusal))),
        }
    }
}

fn admit(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    Guest { dialled, terminal, pin }: Guest,
) {
    let pin = pin.map(|pin| pin.expose().as_bytes().to_vec());
    if let Err(error) = vet(state, cx, user, pin.as_deref()) {
        return state.indicate(Indication::Registered(
            dialled,
            terminal,
            Err(Refusal::Error(error)),
        ));
    }
    let request = RegistrationRequest {
        pin: pin.map(pins::of_user),
        alternative_id: (dialled != user).then(|| dialled.as_str().into()),
        ..request(cx, user, terminal, Requester::Phone(dialled))
    };
    registration::apply(state, cx, request);
}

/// A guest's PIN is checked here if we know it. One that nobody would check admits nobody.
fn vet(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    pin: Option<&[u8]>,
) -> Result<(), ErrorCode> {
    match cx.users.get(user) {
        Some(known) if known.pin.is_some() => pins::verify(state, cx, user, pin),
        Some(known) if Kind::of(known).is_wireless() || cx.is_home(user) => {
            Err(ErrorCode::NotAuthorized)
        }
        _ if pins::is_locked(state, cx, user)
            || !pin.is_some_and(|p| PIN_LENGTH.contains(&p.len())) =>
        {
            Err(ErrorCode::PumUserFailedAuthentication)
        }
        _ => Ok(()),
    }
}

fn request(
    cx: &Context,
    user: PisnNumber,
    terminal: PisnNumber,
    requester: Requester,
) -> RegistrationRequest {
    RegistrationRequest {
        user,
        terminal,
        kind: cx.users.get(user).map(Kind::of).unwrap_or_default(),
        service: cx.settings.mobility.basic_service,
        pin: None,
        activating_user: None,
        limits: None,
        alternative_id: None,
        requester,
    }
}
