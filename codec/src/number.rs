//! Party numbers and addresses (ECMA-165 annex B, Addressing-Data-Elements).

use std::fmt;

use rasn::{AsnType, Decode, Decoder, Encode};
use serde::{Deserialize, Serialize};

use crate::ber::{carried_as_choice, octet_string};

/// A number, and the plan that it belongs to.
///
/// ```
/// use sipinx_codec::{NumberingPlan, PartyNumber};
///
/// let number = PartyNumber::from("2001");
/// assert_eq!((number.plan, number.digits.as_str()), (NumberingPlan::Unknown, "2001"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PartyNumber {
    pub plan: NumberingPlan,
    /// From 1 to 20 digits. Exchanges put `*` and `#` here too, so those are let through.
    pub digits: String,
}

/// The alternatives of a PartyNumber.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum NumberingPlan {
    /// The network's own plan, which the standard recommends.
    #[default]
    Unknown,
    /// E.164.
    Public(PublicTypeOfNumber),
    Data,
    Telex,
    /// The private numbering plan (ECMA-155).
    Private(PrivateTypeOfNumber),
    NationalStandard,
}

/// How much of an E.164 number is given.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    AsnType,
    Decode,
    Encode,
)]
#[rasn(enumerated)]
#[serde(rename_all = "kebab-case")]
pub enum PublicTypeOfNumber {
    #[rasn(identifier = "unknown")]
    Unknown = 0,
    #[rasn(identifier = "internationalNumber")]
    International = 1,
    #[rasn(identifier = "nationalNumber")]
    National = 2,
    #[rasn(identifier = "networkSpecificNumber")]
    NetworkSpecific = 3,
    #[rasn(identifier = "subscriberNumber")]
    Subscriber = 4,
    #[rasn(identifier = "abbreviatedNumber")]
    Abbreviated = 6,
}

/// How much of a private number is given.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    AsnType,
    Decode,
    Encode,
)]
#[rasn(enumerated)]
#[serde(rename_all = "kebab-case")]
pub enum PrivateTypeOfNumber {
    #[rasn(identifier = "unknown")]
    Unknown = 0,
    #[rasn(identifier = "level2RegionalNumber")]
    Level2Regional = 1,
    #[rasn(identifier = "level1RegionalNumber")]
    Level1Regional = 2,
    #[rasn(identifier = "pISNSpecificNumber")]
    PisnSpecific = 3,
    #[rasn(identifier = "localNumber")]
    Local = 4,
    #[rasn(identifier = "abbreviatedNumber")]
    Abbreviated = 6,
}

impl PartyNumber {
    /// The most digits that a number has.
    pub const MAX_DIGITS: usize = 20;

    /// An `unknownPartyNumber`.
    pub fn new(digits: impl Into<String>) -> Self {
        Self { plan: NumberingPlan::Unknown, digits: digits.into() }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        if (1..=Self::MAX_DIGITS).contains(&self.digits.len()) && is_numeric(&self.digits) {
            Ok(())
        } else {
            Err(format!("{:?} is not a number of 1 to {} digits", self.digits, Self::MAX_DIGITS))
        }
    }

    fn to_wire(&self) -> Result<Wire, String> {
        self.check()?;
        let digits = self.digits.clone();
        Ok(match self.plan {
            NumberingPlan::Unknown => Wire::Unknown(digits),
            NumberingPlan::Public(kind) => Wire::Public(Public { kind, digits }),
            NumberingPlan::Data => Wire::Data(digits),
            NumberingPlan::Telex => Wire::Telex(digits),
            NumberingPlan::Private(kind) => Wire::Private(Private { kind, digits }),
            NumberingPlan::NationalStandard => Wire::NationalStandard(digits),
        })
    }

    fn from_wire(wire: Wire) -> Result<Self, String> {
        let (plan, digits) = match wire {
            Wire::Unknown(digits) => (NumberingPlan::Unknown, digits),
            Wire::Public(Public { kind, digits }) => (NumberingPlan::Public(kind), digits),
            Wire::Data(digits) => (NumberingPlan::Data, digits),
            Wire::Telex(digits) => (NumberingPlan::Telex, digits),
            Wire::Private(Private { kind, digits }) => (NumberingPlan::Private(kind), digits),
            Wire::NationalStandard(digits) => (NumberingPlan::NationalStandard, digits),
        };
        let number = Self { plan, digits };
        number.check().map(|()| number)
    }
}

/// The alphabet of NumericString, and the two other keys of a telephone.
pub(crate) fn is_numeric(text: &str) -> bool {
    text.bytes().all(|octet| matches!(octet, b'0'..=b'9' | b' ' | b'*' | b'#'))
}

impl From<&str> for PartyNumber {
    fn from(digits: &str) -> Self {
        Self::new(digits)
    }
}

impl From<String> for PartyNumber {
    fn from(digits: String) -> Self {
        Self::new(digits)
    }
}

impl fmt::Display for PartyNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.digits)
    }
}

carried_as_choice!(PartyNumber, Wire);

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
enum Wire {
    #[rasn(tag(0), identifier = "unknownPartyNumber")]
    Unknown(String),
    #[rasn(tag(1), identifier = "publicPartyNumber")]
    Public(Public),
    #[rasn(tag(3), identifier = "dataPartyNumber")]
    Data(String),
    #[rasn(tag(4), identifier = "telexPartyNumber")]
    Telex(String),
    #[rasn(tag(5), identifier = "privatePartyNumber")]
    Private(Private),
    #[rasn(tag(8), identifier = "nationalStandardPartyNumber")]
    NationalStandard(String),
}

#[derive(AsnType, Decode, Encode)]
struct Public {
    #[rasn(identifier = "publicTypeOfNumber")]
    kind: PublicTypeOfNumber,
    #[rasn(tag(universal, 18), identifier = "publicNumberDigits")]
    digits: String,
}

#[derive(AsnType, Decode, Encode)]
struct Private {
    #[rasn(identifier = "privateTypeOfNumber")]
    kind: PrivateTypeOfNumber,
    #[rasn(tag(universal, 18), identifier = "privateNumberDigits")]
    digits: String,
}

/// A number, perhaps with a subaddress.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct Address {
    #[rasn(identifier = "partyNumber")]
    pub number: PartyNumber,
    #[rasn(identifier = "partySubaddress")]
    pub subaddress: Option<Subaddress>,
}

impl Address {
    /// An address with no subaddress.
    pub fn new(number: impl Into<PartyNumber>) -> Self {
        Self { number: number.into(), subaddress: None }
    }
}

/// PartySubaddress.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Subaddress {
    #[rasn(identifier = "userSpecifiedSubaddress")]
    UserSpecified(UserSubaddress),
    #[rasn(identifier = "nSAPSubaddress")]
    Nsap(SubaddressOctets),
}

/// UserSpecifiedSubaddress.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct UserSubaddress {
    #[rasn(identifier = "subaddressInformation")]
    pub information: SubaddressOctets,
    #[rasn(identifier = "oddCountIndicator")]
    pub odd_count: Option<bool>,
}

octet_string! {
    /// The 1 to 20 octets of a subaddress.
    #[derive(Debug)]
    pub struct SubaddressOctets(1..=20);
}

/// PresentedAddressUnscreened: an address, and whether it may be shown.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum PresentedAddress {
    #[rasn(tag(0), identifier = "presentationAllowedAddress")]
    Allowed(Address),
    #[rasn(tag(1), identifier = "presentationRestricted")]
    Restricted,
    #[rasn(tag(2), identifier = "numberNotAvailableDueToInterworking")]
    NotAvailable,
    #[rasn(tag(3), identifier = "presentationRestrictedAddress")]
    RestrictedAddress(Address),
}

impl PresentedAddress {
    /// The number, if there is one, whether or not it may be shown.
    pub fn number(&self) -> Option<&PartyNumber> {
        match self {
            Self::Allowed(address) | Self::RestrictedAddress(address) => Some(&address.number),
            Self::Restricted | Self::NotAvailable => None,
        }
    }
}
