//! What the SIP side asks for: a terminal's own user, or a guest, registers there.

use sipinx_codec::ErrorCode;

use super::directory::{self, Purpose};
use super::{Applicant, Application, Kind, Refusal, pins, registration};
use crate::qsig::{self, Route};
use crate::{Node, PisnNumber, Secret, sip};

/// A PIN is 1 to 20 octets (ECMA-282 6.3.1).
const PIN_LENGTH: std::ops::RangeInclusive<usize> = 1..=20;

/// A guest who has given an alternative identifier in place of their number.
#[derive(Debug)]
pub(crate) struct Guest {
    dialled: PisnNumber,
    terminal: PisnNumber,
    pin: Option<Secret>,
}

/// Registers `user` at `terminal`, or renews a limited session there. `pin` is what a guest dialled;
/// the terminal's own user offers their configured PIN. Ends in exactly one `sip::on_registered`,
/// possibly before it returns; a second call for the same pair while one is pending joins the first.
pub(crate) fn register(
    node: &mut Node,
    user: PisnNumber,
    terminal: PisnNumber,
    pin: Option<Secret>,
) {
    let applicant = Applicant::Phone(user);
    if user == terminal && pin.is_none() {
        return registration::apply(node, application(node, user, terminal, applicant));
    }

    let guest = Guest { dialled: user, terminal, pin };
    if !is_alternative_id(node, user) {
        admit(node, user, guest);
    } else if node.mobility.unidentified.insert((terminal, user)) {
        directory::identify(node, user.as_str().into(), Purpose::Guest(guest));
    }
}

/// Digits that are nobody's number may be on somebody's badge (ECMA-281 6.2.2.2.6).
fn is_alternative_id(node: &Node, digits: PisnNumber) -> bool {
    let can_ask = !node.settings.mobility.directories.is_empty();
    node.users.get(digits).is_none()
        && (node.users.by_alternative_id(digits.as_str().as_bytes()).is_some()
            || can_ask && qsig::route(node, digits) == Route::Unknown)
}

pub(super) fn on_identified(node: &mut Node, guest: Guest, user: Result<PisnNumber, Refusal>) {
    let Guest { dialled, terminal, .. } = guest;
    if node.mobility.unidentified.remove(&(terminal, dialled)) {
        match user {
            Ok(user) => admit(node, user, guest),
            Err(refusal) => sip::on_registered(node, dialled, terminal, Err(refusal)),
        }
    }
}

fn admit(node: &mut Node, user: PisnNumber, Guest { dialled, terminal, pin }: Guest) {
    let pin = pin.map(|pin| pin.expose().as_bytes().to_vec());
    if let Err(error) = vet(node, user, pin.as_deref()) {
        return sip::on_registered(node, dialled, terminal, Err(Refusal::Error(error)));
    }
    let application = Application {
        pin: pin.map(pins::of_user),
        alternative_id: (dialled != user).then(|| dialled.as_str().into()),
        ..application(node, user, terminal, Applicant::Phone(dialled))
    };
    registration::apply(node, application);
}

/// A guest's PIN is checked here if we know it. One that nobody would check admits nobody.
fn vet(node: &mut Node, user: PisnNumber, pin: Option<&[u8]>) -> Result<(), ErrorCode> {
    match node.users.get(user) {
        Some(known) if known.pin.is_some() => pins::verify(node, user, pin),
        Some(known) if Kind::of(known).is_wireless() || node.settings.is_home(user) => {
            Err(ErrorCode::NotAuthorized)
        }
        _ if pins::is_locked(node, user) || !pin.is_some_and(|p| PIN_LENGTH.contains(&p.len())) => {
            Err(ErrorCode::PumUserFailedAuthentication)
        }
        _ => Ok(()),
    }
}

fn application(
    node: &Node,
    user: PisnNumber,
    terminal: PisnNumber,
    applicant: Applicant,
) -> Application {
    Application {
        user,
        terminal,
        kind: node.users.get(user).map(Kind::of).unwrap_or_default(),
        service: node.settings.mobility.basic_service,
        pin: None,
        activating_user: None,
        limits: None,
        alternative_id: None,
        applicant,
    }
}
