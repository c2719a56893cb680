//! Where a user's calls go: for the SIP side, and for a PBX that sends `pumiEnquiry` (ECMA-284)
//! or `wtmiEnquiry` (ECMA-304) to the home.

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::{BasicService, ErrorCode, PartyNumber, UserId};

use super::{hdb, party};
use crate::qsig::{self, Route};
use crate::{Node, PisnNumber};

/// Where incoming calls and lamps for a user go, as far as this node knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Location {
    /// At one of our terminals.
    Here { terminal: PisnNumber },
    /// One of our home users, at this hosting address or visitPINX.
    Away(PisnNumber),
    /// One of our home users, registered nowhere.
    Nowhere,
    /// Not here, and the home is elsewhere.
    Unknown,
}

pub(crate) fn locate(node: &Node, user: PisnNumber) -> Location {
    let stay = node.mobility.vdb.stays(user).iter().rfind(|stay| stay.place.takes_voice_calls());
    let here = stay.map(|stay| Location::Here { terminal: stay.terminal(user) });
    if !node.settings.is_home(user) {
        return here.unwrap_or(Location::Unknown);
    }
    match node.mobility.hdb.sessions(user).iter().rfind(|s| s.place.takes_voice_calls()) {
        Some(session) if qsig::route(node, session.place.address) != Route::Here => {
            Location::Away(session.place.address)
        }
        _ => here.unwrap_or(Location::Nowhere),
    }
}

/// The address to which the call that an enquiry describes should go.
pub(super) fn enquire(node: &Node, enquiry: &EnquiryArg) -> Result<PartyNumber, ErrorCode> {
    let user = hdb::subscriber(node, &UserId::Number(enquiry.number.clone()))?.number;
    let sessions = node.mobility.hdb.sessions(user).iter().rev();
    let places = sessions.map(|session| session.place).filter(|place| place.kind.takes_calls());
    let mut fitting = services_of(&enquiry.elements.0).iter();
    match fitting.find_map(|service| places.clone().find(|place| place.serves(*service))) {
        Some(place) => Ok(party(place.address)),
        None if places.count() > 0 => Err(ErrorCode::BasicServiceNotProvided),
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
