//! The elements of a basic call that a signalling connection does not have (ECMA-143, 14.5).

use super::{Screened, ScreenedAddress, Screening, Unscreened};
use crate::q931::{Cause, Element, ElementId, Message};
use crate::{Dialect, EncodeError, NumberingPlan, PartyNumber, PublicTypeOfNumber};

/// Set in the last octet of a group.
const LAST: u8 = 0x80;
const PRESENTATION: u8 = 0x60;
const RESTRICTED: u8 = 0x20;
const NOT_AVAILABLE: u8 = 0x40;

/// The plan of a number that SIP writes with a `+`.
pub const INTERNATIONAL: NumberingPlan = NumberingPlan::Public(PublicTypeOfNumber::International);

/// A calling or connected number, and whether it may be shown.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Presented {
    pub number: Option<PartyNumber>,
    pub is_restricted: bool,
}

/// Where a cause arose (Q.850, 2.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    User = 0,
    RemotePrivateNetwork = 5,
}

/// A progress description (Q.931, 4.5.23).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    NotEndToEndIsdn = 1,
    InBandInformation = 8,
}

impl Element {
    /// A cause that arose elsewhere.
    pub fn cause_at(cause: Cause, location: Location) -> Self {
        Self::short(ElementId::Cause, [LAST | location as u8, LAST | cause.code()])
    }

    /// The bearer capability of a speech call in North America or Japan: 64 kbit/s, µ-law.
    pub fn mu_law_bearer() -> Self {
        Self::short(ElementId::BearerCapability, [0x80, 0x90, 0xA2])
    }

    /// A progress indicator.
    pub fn progress(description: Progress) -> Self {
        let location = Location::RemotePrivateNetwork as u8;
        Self::short(ElementId::ProgressIndicator, [LAST | location, LAST | description as u8])
    }
}

impl Message {
    /// Whether the first cause arose at a user's own equipment.
    pub fn is_cause_at_user(&self) -> bool {
        let first = self.element(ElementId::Cause).and_then(|it| it.contents().first());
        first.is_some_and(|octet| octet & 0x0F == Location::User as u8)
    }

    /// Whether a progress indicator says that there may be tones or announcements to hear.
    pub fn has_in_band_information(&self) -> bool {
        let indicators = self.elements.iter().filter(|it| it.id() == ElementId::ProgressIndicator);
        indicators.filter_map(|it| it.contents().get(1)).any(|it| matches!(it & !LAST, 1 | 8))
    }
}

impl Dialect {
    /// The calling or the connected number element for one of our numbers.
    pub fn presented(&self, id: ElementId, presented: &Presented) -> Result<Element, EncodeError> {
        let presentation = match presented {
            Presented { is_restricted: true, .. } => RESTRICTED,
            Presented { number: None, .. } => NOT_AVAILABLE,
            _ => 0,
        };
        let indicators = LAST | presentation | Screening::NetworkProvided as u8;
        let Some(mut number) = presented.number.clone() else {
            return Ok(Element::short(id, [0, indicators]));
        };
        self.party_out(&mut number);
        Element::number(id, &number, Some(indicators))
    }

    /// The new number that the diagnostic of cause 22 gives, as one of ours (Q.850, table 1).
    pub fn read_new_destination(&self, message: &Message) -> Option<PartyNumber> {
        let cause = message.element(ElementId::Cause)?.contents();
        let value = cause.iter().position(|octet| octet & LAST != 0)? + 1;
        let [identifier, length, rest @ ..] = cause.get(value + 1..)? else { return None };
        let contents = rest.get(..usize::from(*length))?.to_vec();
        let mut number = Element::new(ElementId::CalledNumber, contents).ok()?.read_number()?;
        self.number_in(&mut number);
        let is_changed = message.cause() == Some(Cause::NumberChanged);
        (is_changed && *identifier == ElementId::CalledNumber.identifier()).then_some(number)
    }

    /// The calling or the connected number of a message from the peer, as one of ours.
    pub fn read_presented(&self, id: ElementId, message: &Message) -> Option<Presented> {
        let element = message.element(id)?;
        let mut number = element.read_number();
        number.iter_mut().for_each(|number| self.party_in(number));
        let is_restricted = matches!(*element.contents(),
            [first, second, ..] if first & LAST == 0 && second & PRESENTATION == RESTRICTED);
        Some(Presented { number, is_restricted })
    }

    /// A party outside the PISN has an international number, which the link's rules are not for.
    pub(super) fn party_out(&self, number: &mut PartyNumber) {
        if number.plan != INTERNATIONAL {
            self.number_out(number);
        }
    }

    /// A number that the link's rules rewrite, or that has the link's own plan, is one of ours.
    pub(super) fn party_in(&self, number: &mut PartyNumber) {
        let theirs = number.digits.clone();
        self.number_in(number);
        if number.plan == INTERNATIONAL
            && (number.digits != theirs || self.numbering == number.plan)
        {
            number.plan = NumberingPlan::Unknown;
        }
    }
}

impl From<Screened> for Presented {
    fn from(mut screened: Screened) -> Self {
        let is_restricted =
            matches!(screened, Screened::Restricted | Screened::RestrictedNumber(_));
        Self { number: screened.number_mut().cloned(), is_restricted }
    }
}

impl From<Unscreened> for Presented {
    fn from(mut it: Unscreened) -> Self {
        let is_restricted = matches!(it, Unscreened::Restricted | Unscreened::RestrictedNumber(_));
        Self { number: it.number_mut().cloned(), is_restricted }
    }
}

impl From<Presented> for Screened {
    fn from(Presented { number, is_restricted }: Presented) -> Self {
        let screening = Screening::NetworkProvided;
        match (
            number.map(|number| ScreenedAddress { number, screening, subaddress: None }),
            is_restricted,
        ) {
            (Some(address), false) => Self::Allowed(address),
            (Some(address), true) => Self::RestrictedNumber(address),
            (None, false) => Self::NotAvailable,
            (None, true) => Self::Restricted,
        }
    }
}

impl From<Presented> for Unscreened {
    fn from(Presented { number, is_restricted }: Presented) -> Self {
        match (number, is_restricted) {
            (Some(number), false) => Self::Allowed(number),
            (Some(number), true) => Self::RestrictedNumber(number),
            (None, false) => Self::NotAvailable,
            (None, true) => Self::Restricted,
        }
    }
}
