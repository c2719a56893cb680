//! Where a user's calls go: for the SIP side, and for a PBX that sends `pumiEnquiry` (ECMA-284)
//! or `wtmiEnquiry` (ECMA-304) to the home.

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::{BasicService, ErrorCode, PartyNumber, UserId};

use super::{Context, State, hdb, party};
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
    match state.hdb.sessions(user).iter().rfind(|s| s.location.takes_voice_calls()) {
        Some(session) if cx.route(session.location.address) != Route::Here => {
            Destination::Away(session.location.address)
        }
        _ => here.unwrap_or(Destination::Nowhere),
    }
}

/// The address to which the call that an enquiry describes should go.
pub(super) fn enquire(
    state: &State,
    cx: &Context,
    enquiry: &EnquiryArg,
) -> Result<PartyNumber, ErrorCode> {
    let user = hdb::subscriber(state, cx, &UserId::Number(enquiry.number.clone()))?.number;
    let sessions = state.hdb.sessions(user).iter().rev();
    let locations =
        sessions.map(|session| session.location).filter(|location| location.kind.takes_calls());
    let mut fitting = services_of(&enquiry.elements.0).iter();
    match fitting.find_map(|service| locations.clone().find(|location| location.serves(*service))) {
        Some(location) => Ok(party(location.address)),
        None if locations.count() > 0 => Err(ErrorCode::BasicServiceNotProvided),
        None => Err(ErrorCode::LocationNotKnown),
    }
}

/// The basic services that can take a call, the best first. Its bearer capability leads the
/// elements, and gives the information transfer capability in its third octet (Q.931 4.5.5).
fn services_of(elements: &[u8]) -> &'static [BasicService] {
    use BasicService::*;
    let [0x04, _, capability, ..] = elements else { return &[AllServices] };
    match capability & 0x1F {
        0x00 => &[Speech, Telephony, Audio3100Hz],
        0x10 => &[Audio3100Hz, TelefaxGroup23, Telephony, Speech],
        _ => &[
            UnrestrictedDigitalInformation,
            Videotelephony,
            TelefaxGroup4Class1,
            Teletex,
            VideotexSyntaxBased,
        ],
    }
}
