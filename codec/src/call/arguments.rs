//! The arguments of the operations that ride in a call. Each ends before its extensions.

use rasn::{AsnType, Decode, Decoder, Encode, Encoder};

use crate::enquiry::{EmbeddedElements, Identity, SubscriptionOption};
use crate::{Address, Name, PartyNumber, Subaddress};

/// PresentedNumberScreened and PresentedAddressScreened (ECMA-165, annex B).
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Screened {
    #[rasn(tag(0))]
    Allowed(ScreenedAddress),
    #[rasn(tag(1))]
    Restricted,
    #[rasn(tag(2))]
    NotAvailable,
    #[rasn(tag(3))]
    RestrictedNumber(ScreenedAddress),
}

/// AddressScreened, and without its subaddress, NumberScreened.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct ScreenedAddress {
    pub number: PartyNumber,
    pub screening: Screening,
    pub subaddress: Option<Subaddress>,
}

/// Who vouches for a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated)]
pub enum Screening {
    NotScreened = 0,
    Passed = 1,
    Failed = 2,
    NetworkProvided = 3,
}

/// PresentedNumberUnscreened.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Unscreened {
    #[rasn(tag(explicit(0)))]
    Allowed(PartyNumber),
    #[rasn(tag(1))]
    Restricted,
    #[rasn(tag(2))]
    NotAvailable,
    #[rasn(tag(explicit(3)))]
    RestrictedNumber(PartyNumber),
}

impl Screened {
    pub(super) fn number_mut(&mut self) -> Option<&mut PartyNumber> {
        match self {
            Self::Allowed(it) | Self::RestrictedNumber(it) => Some(&mut it.number),
            Self::Restricted | Self::NotAvailable => None,
        }
    }
}

impl Unscreened {
    pub(super) fn number_mut(&mut self) -> Option<&mut PartyNumber> {
        match self {
            Self::Allowed(number) | Self::RestrictedNumber(number) => Some(number),
            Self::Restricted | Self::NotAvailable => None,
        }
    }
}

/// Why a call was diverted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated)]
pub enum DiversionReason {
    Unknown = 0,
    Unconditional = 1,
    Busy = 2,
    NoReply = 3,
}

/// Tells the caller's exchange that the call is being diverted.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct DivertingLeg1 {
    pub reason: DiversionReason,
    pub notification: SubscriptionOption,
    pub nominated: PartyNumber,
}

/// Tells the new destination whose call it was.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct DivertingLeg2 {
    /// From 1 to 15.
    pub counter: u8,
    pub reason: DiversionReason,
    #[rasn(tag(0))]
    pub original_reason: Option<DiversionReason>,
    #[rasn(tag(explicit(1)))]
    pub diverting: Option<Unscreened>,
    #[rasn(tag(explicit(2)))]
    pub original: Option<Unscreened>,
    #[rasn(tag(explicit(3)))]
    pub diverting_name: Option<Name>,
    #[rasn(tag(explicit(4)))]
    pub original_name: Option<Name>,
}

/// Tells the caller's exchange whether it may show the new destination.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct DivertingLeg3 {
    pub is_presentation_allowed: bool,
    #[rasn(tag(explicit(0)))]
    pub name: Option<Name>,
}

/// Asks the caller's exchange to divert the call. What follows these fields repeats its SETUP.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct Rerouteing {
    pub reason: DiversionReason,
    #[rasn(tag(0))]
    pub original_reason: Option<DiversionReason>,
    pub called: Address,
    pub counter: u8,
    #[rasn(tag(application, 0))]
    pub elements: EmbeddedElements,
    #[rasn(tag(explicit(1)))]
    pub last: Unscreened,
    #[rasn(tag(2))]
    pub notification: SubscriptionOption,
}

/// Which of the two joined calls an end was in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated)]
pub enum EndDesignation {
    Primary = 0,
    Secondary = 1,
}

/// Says whom a transfer by join has put at the other end.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct TransferComplete {
    pub end: EndDesignation,
    pub number: Screened,
    #[rasn(tag(application, 0))]
    pub elements: Option<EmbeddedElements>,
    pub name: Option<Name>,
}

/// Says that the user to whom a call was transferred has answered.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct TransferActive {
    pub connected: Screened,
    #[rasn(tag(application, 0))]
    pub elements: Option<EmbeddedElements>,
    pub name: Option<Name>,
}

/// One end of a transferred call says who it is.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct TransferUpdate {
    pub number: Screened,
    pub name: Option<Name>,
}

/// Tells the visitor exchange which user a call is for.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct Inform {
    pub user: Identity,
}

impl Inform {
    pub(super) fn number_mut(&mut self) -> Option<&mut PartyNumber> {
        match &mut self.user {
            Identity::Number(number) => Some(number),
            Identity::Both(both) => Some(&mut both.number),
            Identity::Alternative(_) => None,
        }
    }
}

/// Asks a PUM user's home to extend their outgoing call.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct PumoCall {
    #[rasn(tag(explicit(0)))]
    pub destination: Option<PartyNumber>,
    #[rasn(tag(explicit(1)))]
    pub user: Option<Identity>,
    #[rasn(tag(2))]
    pub sending_complete: Option<()>,
}

/// Asks the same of a wireless terminal's home.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct WtmoCall {
    #[rasn(tag(explicit(0)))]
    pub destination: Option<PartyNumber>,
    #[rasn(tag(1))]
    pub sending_complete: Option<()>,
}
