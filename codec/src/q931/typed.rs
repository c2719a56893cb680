//! Builds and reads the elements of a signalling connection (ECMA-143 14.5, ECMA-165 11.3).
//!
//! A reader gives `None` for an element that is absent or unsound. [`Message::element`] tells the
//! two apart.

use super::{CallState, Cause, Element, ElementId, Message, RestartClass};
use crate::{
    DecodeError, EncodeError, Facility, NumberingPlan, PartyNumber, PrivateTypeOfNumber,
    PublicTypeOfNumber,
};
use rasn::types::Enumerated;

/// Set in the last octet of a group.
const LAST: u8 = 0x80;
/// Cause location: the private network that serves the local user.
const PRIVATE_NETWORK: u8 = 1;
/// The highest transit count.
const MAX_TRANSITS: u8 = 0x1F;

/// What a SETUP asks to carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bearer {
    /// Nothing: it opens a call-independent signalling connection.
    Signalling,
    Speech,
    Audio,
    UnrestrictedDigital,
    Other,
}

/// Which channel a message is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Channel {
    /// The signalling channel.
    Signalling,
    /// These bearer channels. The list is empty for "any", "none" or a slot map.
    Bearers(Vec<u8>),
}

impl Element {
    /// The called number is complete.
    pub fn sending_complete() -> Self {
        Self::short(ElementId::SendingComplete, [])
    }

    /// The bearer capability of a call-independent signalling connection.
    pub fn signalling_bearer() -> Self {
        Self::short(ElementId::BearerCapability, [0xA8, 0x80])
    }

    /// The bearer capability of a speech call: 64 kbit/s, A-law.
    pub fn speech_bearer() -> Self {
        Self::short(ElementId::BearerCapability, [0x80, 0x90, 0xA3])
    }

    /// Identifies the signalling channel, and no bearer channel.
    pub fn signalling_channel() -> Self {
        Self::short(ElementId::ChannelIdentification, [0xAC])
    }

    /// Identifies one bearer channel of a primary-rate line.
    pub fn bearer_channel(number: u8) -> Self {
        Self::short(ElementId::ChannelIdentification, [0xA9, 0x83, LAST | number])
    }

    /// A cause that arose in this exchange.
    pub fn cause(cause: Cause) -> Self {
        Self::short(ElementId::Cause, [LAST | PRIVATE_NETWORK, LAST | cause.code()])
    }

    /// A cause with a one-octet diagnostic, such as the message type or element at fault.
    pub fn cause_with(cause: Cause, diagnostic: u8) -> Self {
        Self::short(ElementId::Cause, [LAST | PRIVATE_NETWORK, LAST | cause.code(), diagnostic])
    }

    /// The state that a STATUS reports.
    pub fn call_state(state: CallState) -> Self {
        Self::short(ElementId::CallState, [state.code() & 0x3F])
    }

    /// What a RESTART or its acknowledgement covers.
    pub fn restart_indicator(class: RestartClass) -> Self {
        Self::short(ElementId::RestartIndicator, [LAST | (class.code() & 7)])
    }

    /// How many transit exchanges a SETUP has crossed (ECMA-225). It stops at 31.
    pub fn transit_counter(count: u8) -> Self {
        Self::short(ElementId::TransitCounter, [LAST | count.min(MAX_TRANSITS)])
    }

    /// The calling party number, which may be shown.
    pub fn calling_number(number: &PartyNumber) -> Result<Self, EncodeError> {
        Self::number(ElementId::CallingNumber, number, None)
    }

    /// The called party number.
    pub fn called_number(number: &PartyNumber) -> Result<Self, EncodeError> {
        Self::number(ElementId::CalledNumber, number, None)
    }

    pub(crate) fn number(
        id: ElementId,
        number: &PartyNumber,
        presentation: Option<u8>,
    ) -> Result<Self, EncodeError> {
        number.check().map_err(EncodeError::Invalid)?;
        let (kind, plan) = match number.plan {
            NumberingPlan::Unknown => (0, 0),
            NumberingPlan::Public(kind) => (kind as u8, 1),
            NumberingPlan::Data => (0, 3),
            NumberingPlan::Telex => (0, 4),
            NumberingPlan::NationalStandard => (0, 8),
            NumberingPlan::Private(kind) => (kind as u8, 9),
        };
        let first = (kind << 4) | plan | if presentation.is_none() { LAST } else { 0 };
        let contents = [first].into_iter().chain(presentation).chain(number.digits.bytes());
        Self::new(id, contents.collect())
    }

    /// The same element with another number. Presentation and screening stay as they were.
    pub(crate) fn with_number(&self, number: &PartyNumber) -> Result<Self, EncodeError> {
        let presentation = match *self.contents() {
            [first, second, ..] if first & LAST == 0 => Some(second | LAST),
            _ => None,
        };
        Self::number(self.id(), number, presentation)
    }

    /// Whether it is a calling, called or connected number.
    pub(crate) fn is_number(&self) -> bool {
        use ElementId::{CalledNumber, CallingNumber, ConnectedNumber};
        matches!(self.id(), CallingNumber | CalledNumber | ConnectedNumber)
    }

    pub(crate) fn read_number(&self) -> Option<PartyNumber> {
        let first = *self.contents().first()?;
        let kind = isize::from((first >> 4) & 7);
        let plan = match first & 0x0F {
            1 => PublicTypeOfNumber::from_discriminant(kind).map(NumberingPlan::Public),
            3 => Some(NumberingPlan::Data),
            4 => Some(NumberingPlan::Telex),
            8 => Some(NumberingPlan::NationalStandard),
            9 => PrivateTypeOfNumber::from_discriminant(kind).map(NumberingPlan::Private),
            _ => None,
        };
        let digits = std::str::from_utf8(after_group(self.contents())?).ok()?.to_owned();
        let number = PartyNumber { plan: plan.unwrap_or_default(), digits };
        number.check().ok().map(|()| number)
    }

    pub(crate) fn read_bearer(&self) -> Option<Bearer> {
        // The coding standard and the transfer capability.
        Some(match self.contents().first()? & !LAST {
            0x28 => Bearer::Signalling,
            0x00 => Bearer::Speech,
            0x10 => Bearer::Audio,
            0x08 => Bearer::UnrestrictedDigital,
            _ => Bearer::Other,
        })
    }

    pub(crate) fn read_channel(&self) -> Option<Channel> {
        const INTERFACE_NAMED: u8 = 0x40;
        const PRIMARY_RATE: u8 = 0x20;
        const D_CHANNEL: u8 = 0x04;
        const SLOT_MAP: u8 = 0x10;
        let (&first, mut rest) = self.contents().split_first()?;
        if first & D_CHANNEL != 0 {
            return Some(Channel::Signalling);
        }
        if first & INTERFACE_NAMED != 0 {
            rest = after_group(rest)?;
        }
        Some(Channel::Bearers(match (first & PRIMARY_RATE, first & 3, rest) {
            (0, number @ (1 | 2), _) => vec![number],
            (PRIMARY_RATE, 1, [coding, numbers @ ..]) if coding & SLOT_MAP == 0 => {
                numbers.iter().map(|number| number & !LAST).collect()
            }
            _ => Vec::new(),
        }))
    }

    pub(crate) fn read_cause(&self) -> Option<Cause> {
        after_group(self.contents())?.first().map(|value| Cause::from_code(value & !LAST))
    }

    pub(crate) fn read_call_state(&self) -> Option<CallState> {
        self.contents().first().map(|state| CallState::from_code(state & 0x3F))
    }

    pub(crate) fn read_restart_class(&self) -> Option<RestartClass> {
        self.contents().first().map(|class| RestartClass::from_code(class & 7))
    }

    pub(crate) fn read_transit_count(&self) -> Option<u8> {
        self.contents().first().map(|count| count & MAX_TRANSITS)
    }
}

/// What follows the first group of octets (Q.931 4.5.1).
fn after_group(octets: &[u8]) -> Option<&[u8]> {
    octets.get(octets.iter().position(|octet| octet & LAST != 0)? + 1..)
}

impl Message {
    /// Whether it says that the called number is complete.
    pub fn is_sending_complete(&self) -> bool {
        self.element(ElementId::SendingComplete).is_some()
    }

    /// The bearer capability.
    pub fn bearer(&self) -> Option<Bearer> {
        self.element(ElementId::BearerCapability)?.read_bearer()
    }

    /// The channel identification.
    pub fn channel(&self) -> Option<Channel> {
        self.element(ElementId::ChannelIdentification)?.read_channel()
    }

    /// The first cause.
    pub fn cause(&self) -> Option<Cause> {
        self.element(ElementId::Cause)?.read_cause()
    }

    /// The call state.
    pub fn call_state(&self) -> Option<CallState> {
        self.element(ElementId::CallState)?.read_call_state()
    }

    /// The restart indicator.
    pub fn restart_class(&self) -> Option<RestartClass> {
        self.element(ElementId::RestartIndicator)?.read_restart_class()
    }

    /// The transit counter.
    pub fn transit_count(&self) -> Option<u8> {
        self.element(ElementId::TransitCounter)?.read_transit_count()
    }

    /// The calling party number, whether or not it may be shown.
    pub fn calling_number(&self) -> Option<PartyNumber> {
        self.element(ElementId::CallingNumber)?.read_number()
    }

    /// The called party number.
    pub fn called_number(&self) -> Option<PartyNumber> {
        self.element(ElementId::CalledNumber)?.read_number()
    }

    /// Each Facility element, decoded. Offsets in errors count from the element's contents.
    pub fn facilities(&self) -> impl Iterator<Item = Result<Facility, DecodeError>> {
        let elements = self.elements.iter().filter(|element| element.id() == ElementId::Facility);
        elements.map(|element| Facility::decode(element.contents()))
    }
}
