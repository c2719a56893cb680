//! What the mobility services share: who the user is, and for which basic service.

use std::fmt;

use rasn::{AsnType, Decode, Encode};
use serde::{Deserialize, Serialize};

use crate::PartyNumber;
use crate::ber::{octet_string, show_octets};

/// A PUM or WTM user (pumUserId in ECMA-282, WtmUserId in ECMA-302).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum UserId {
    #[rasn(identifier = "pisnNumber")]
    Number(PartyNumber),
    #[rasn(identifier = "alternativeId")]
    Alternative(AlternativeId),
}

impl UserId {
    /// The user's PISN number, unless they are named by an alternative identifier.
    pub fn number(&self) -> Option<&PartyNumber> {
        match self {
            Self::Number(number) => Some(number),
            Self::Alternative(_) => None,
        }
    }
}

impl<T: Into<PartyNumber>> From<T> for UserId {
    fn from(number: T) -> Self {
        Self::Number(number.into())
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Alternative(id) => id.fmt(f),
        }
    }
}

octet_string! {
    /// From 1 to 20 octets that name a user in place of a number, such as a handset's identity.
    #[derive(Debug, Serialize, Deserialize)]
    pub struct AlternativeId(1..=20);
}

/// Quoted text if it is printable, and hexadecimal if not.
impl fmt::Display for AlternativeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&show_octets(&self.0))
    }
}

/// The kind of call that a registration applies to (ECMA-174).
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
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
pub enum BasicService {
    #[default]
    #[rasn(identifier = "allServices")]
    AllServices = 0,
    #[rasn(identifier = "speech")]
    Speech = 1,
    #[rasn(identifier = "unrestrictedDigitalInformation")]
    UnrestrictedDigitalInformation = 2,
    #[rasn(identifier = "audio3100Hz")]
    Audio3100Hz = 3,
    #[rasn(identifier = "telephony")]
    Telephony = 32,
    #[rasn(identifier = "teletex")]
    Teletex = 33,
    #[rasn(identifier = "telefaxGroup4Class1")]
    TelefaxGroup4Class1 = 34,
    #[rasn(identifier = "videotexSyntaxBased")]
    VideotexSyntaxBased = 35,
    #[rasn(identifier = "videotelephony")]
    Videotelephony = 36,
    #[rasn(identifier = "telefaxGroup2-3")]
    TelefaxGroup23 = 37,
}
