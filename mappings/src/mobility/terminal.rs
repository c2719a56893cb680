//! What the SIP side asks for: a terminal's own user, or a guest, registers there.

use sipinx_codec::ErrorCode;

use super::directory::{self, Purpose};
use super::{
    Context, Indication, Kind, Refusal, RegistrationRequest, Requester, State, VdbEntry, owed,
    pins, registration,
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
    pin: Secret,
}

/// Registers a terminal's own user there, with their configured PIN, or renews their limited
/// session. Ends in exactly one `Registered`; a second call while one is pending joins the first.
///
/// A phone that `was_displaced` is only refreshing, so it gets no user who is at another desk.
pub(crate) fn register(state: &mut State, cx: &Context, user: PisnNumber, was_displaced: bool) {
    // Nor does a renewal, though the deletion that would have told us so was lost or is in doubt.
    let has_gap = |entry: &VdbEntry| {
        entry.replaced.as_ref().map_or(entry.since, |it| it.at) < state.last_link_up
            || owed::is_deletion_in_doubt(state, user)
    };
    let asks_first = was_displaced || state.vdb.entry(user, user).is_some_and(has_gap);
    let request = request(cx, user, user, Requester::Phone(user));
    registration::apply(state, cx, RegistrationRequest { asks_first, ..request });
}

/// As [`register`], for someone who has `dialled` their number and their PIN at `terminal`.
pub(crate) fn log_in(
    state: &mut State,
    cx: &Context,
    dialled: PisnNumber,
    terminal: PisnNumber,
    pin: Secret,
) {
    let guest = Guest { dialled, terminal, pin };
    if !is_alternative_id(cx, dialled) {
        admit(state, cx, dialled, guest);
    } else if state.unidentified.insert((terminal, dialled)) {
        directory::identify(state, cx, dialled.as_str().into(), Purpose::Guest(guest));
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
    let pin = pin.expose().as_bytes();
    if let Err(error) = vet(state, cx, user, pin) {
        let refusal = Refusal::Error(error);
        return state.indicate(Indication::Registered(dialled, terminal, Err(refusal)));
    }
    let request = RegistrationRequest {
        pin: Some(pins::of_user(pin.to_vec())),
        alternative_id: (dialled != user).then(|| dialled.as_str().into()),
        ..request(cx, user, terminal, Requester::Phone(dialled))
    };
    registration::apply(state, cx, request);
}

/// A guest's PIN is checked here if we know it. One that nobody would check admits nobody.
fn vet(state: &mut State, cx: &Context, user: PisnNumber, pin: &[u8]) -> Result<(), ErrorCode> {
    match cx.users.get(user) {
        Some(known) if known.pin.is_some() => pins::verify(state, cx, user, Some(pin)),
        Some(known) if Kind::of(known).is_wireless() || cx.is_home(user) => {
            Err(ErrorCode::NotAuthorized)
        }
        _ if pins::is_locked(state, cx, user) || !PIN_LENGTH.contains(&pin.len()) => {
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
        asks_first: false,
    }
}
