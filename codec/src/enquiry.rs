//! What `pumiEnquiry` (ECMA-284 6.3.1) and its wireless twin `wtmiEnquiry` (ECMA-304) share.

use rasn::{AsnType, Decode, Decoder, Encode, Encoder};

use crate::ber::octet_string;
use crate::pum::Extensions;
use crate::{Address, AlternativeId, Name, PartyNumber};

/// The argument of an enquiry: an exchange with a call for the user asks the home where they are.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct EnquiryArg {
    #[rasn(identifier = "pisnNumber")]
    pub number: PartyNumber,
    #[rasn(tag(application, 0), identifier = "qSIGInfoElement")]
    pub elements: EmbeddedElements,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

impl EnquiryArg {
    /// An enquiry for a speech call.
    pub fn new(number: impl Into<PartyNumber>) -> Self {
        const SPEECH_BEARER: [u8; 5] = [0x04, 0x03, 0x80, 0x90, 0xA3];
        let elements = EmbeddedElements(SPEECH_BEARER.to_vec());
        Self { number: number.into(), elements, extensions: None }
    }
}

octet_string! {
    /// The call's bearer capability and compatibility elements, as Q.931 encodes them.
    #[derive(Debug)]
    pub struct EmbeddedElements(0..=255);
}

/// PumIdentity and WtmIdentity.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Identity {
    #[rasn(identifier = "pisnNumber")]
    Number(PartyNumber),
    #[rasn(tag(10), identifier = "alternativeId")]
    Alternative(AlternativeId),
    #[rasn(tag(11), identifier = "both")]
    Both(BothIdentities),
}

/// A user's number and alternative identifier together.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct BothIdentities {
    #[rasn(identifier = "pisnNumber")]
    pub number: PartyNumber,
    #[rasn(identifier = "alternativeId")]
    pub alternative_id: AlternativeId,
}

/// The user forwards all calls.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct CfuActivated {
    #[rasn(identifier = "divToAddress")]
    pub diverted_to: Address,
    #[rasn(identifier = "divOptions")]
    pub notification: SubscriptionOption,
    #[rasn(tag(explicit(1)), identifier = "name")]
    pub name: Option<Name>,
    #[rasn(identifier = "argExtension")]
    pub extensions: Option<Extensions>,
}

/// What the caller is told of a diversion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated)]
pub enum SubscriptionOption {
    #[rasn(identifier = "noNotification")]
    NoNotification = 0,
    #[rasn(identifier = "notificationWithoutDivertedToNr")]
    WithoutNumber = 1,
    #[rasn(identifier = "notificationWithDivertedToNr")]
    WithNumber = 2,
}
