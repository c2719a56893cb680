//! Where a user's calls go: for the SIP side, and for a PBX that sends `pumiEnquiry` (ECMA-284)
//! or `wtmiEnquiry` (ECMA-304) to the home.

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::{BasicService, ErrorCode, PartyNumber, UserId};

use super::{Context, Location, State, hdb, is_voice, party};
use crate::PisnNumber;
use crate::qsig::Route;

/// Where incoming calls and lamps for a user go, as far as this node knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Destination {
    /// At one of our terminals.
    Here { terminal: PisnNumber },
    /// One of our home users, at this hosting address or visitPINX.
    Away(PisnNumber),
    /// One of our home users, registered nowhere.
    Nowhere,
    /// Not here, and the home is elsewhere.
    Unknown,
}

pub(crate) fn locate(state: &State, cx: &Context, user: PisnNumber) -> Destination {
    let entry = state.vdb.entries(user).iter().rfind(|entry| entry.location.takes_voice_calls());
    let here = entry.map(|entry| Destination::Here { terminal: entry.terminal(user) });
    if !cx.is_home(user) {
        return here.unwrap_or(Destination::Unknown);
    }
    match telephone(state, user) {
        Some(Location { address, .. }) if cx.route(address) != Route::Here => {
            Destination::Away(address)
        }
        _ => here.unwrap_or(Destination::Nowhere),
    }
}

/// Whether the address of [`Destination::Away`] is a visitPINX. It may serve many users, so a call
/// to it must say which one is meant.
pub(crate) fn roams_wirelessly(state: &State, user: PisnNumber) -> bool {
    telephone(state, user).is_some_and(|location| location.kind.is_wireless())
}

/// Where a home user's telephone calls go, whichever side asks.
fn telephone(state: &State, user: PisnNumber) -> Option<Location> {
    latest(state, user, |location| is_voice(location.service))
}

/// The latest of the sessions for incoming calls that fit.
fn latest(state: &State, user: PisnNumber, fits: impl Fn(Location) -> bool) -> Option<Location> {
    let locations = state.hdb.sessions(user).iter().map(|session| session.location);
    locations.rev().find(|location| location.kind.takes_calls() && fits(*location))
}

/// The address to which the call that an enquiry describes should go.
pub(super) fn enquire(
    state: &State,
    cx: &Context,
    enquiry: &EnquiryArg,
) -> Result<PartyNumber, ErrorCode> {
    use BasicService::*;
    let user = hdb::subscriber(state, cx, &UserId::Number(enquiry.number.clone()))?.number;
    let serving = |services: &[BasicService]| {
        latest(state, user, |location| services.iter().any(|service| location.serves(*service)))
    };
    let (telephone, any) = (telephone(state, user), latest(state, user, |_| true));
    let found = match Call::of(&enquiry.elements.0) {
        Call::Unknown => telephone.or(any),
        Call::Telephone => telephone,
        Call::Fax => serving(&[TelefaxGroup23]).or(telephone),
        // It may be either. A session for 3.1 kHz audio has asked for just such calls.
        Call::Audio => {
            let asked = telephone.filter(|location| location.serves(Audio3100Hz));
            let fax = || latest(state, user, |location| location.service == TelefaxGroup23);
            asked.or_else(fax).or(telephone)
        }
        Call::Digital => serving(&[
            UnrestrictedDigitalInformation,
            Videotelephony,
            TelefaxGroup4Class1,
            Teletex,
            VideotexSyntaxBased,
        ]),
    };
    match (found, any) {
        (Some(location), _) => Ok(party(location.address)),
        (None, Some(_)) => Err(ErrorCode::BasicServiceNotProvided),
        (None, None) => Err(ErrorCode::LocationNotKnown),
    }
}

/// What the information elements in an enquiry say of the call.
enum Call {
    Unknown,
    Telephone,
    Fax,
    Audio,
    Digital,
}

impl Call {
    /// By the transfer capability (Q.931 4.5.5) and the high layer characteristics (4.5.17).
    fn of(elements: &[u8]) -> Self {
        let octet = |id: u8, at: usize| contents(elements, id)?.get(at).copied();
        let capability = octet(0x04, 0).map(|octet| octet & 0x1F);
        match (capability, octet(0x7D, 1).map(|octet| octet & 0x7F)) {
            (None, _) => Self::Unknown,
            (Some(0x00), _) | (Some(0x10), Some(0x01)) => Self::Telephone,
            (Some(0x10), Some(0x04)) => Self::Fax,
            (Some(0x10), _) => Self::Audio,
            _ => Self::Digital,
        }
    }
}

fn contents(mut elements: &[u8], wanted: u8) -> Option<&[u8]> {
    while let [id, length, rest @ ..] = elements {
        let (contents, rest) = rest.split_at_checked((*length).into())?;
        if *id == wanted {
            return Some(contents);
        }
        elements = rest;
    }
    None
}
