//! A user's name (ECMA-164, Name-Operations).

use rasn::{AsnType, Decode, Decoder, Encode};

use crate::ber::octet_string;

/// A name, and whether it may be shown.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Name {
    #[rasn(tag(0), identifier = "namePresentationAllowedSimple")]
    Allowed(NameData),
    #[rasn(tag(1), identifier = "namePresentationAllowedExtended")]
    AllowedExtended(NameSet),
    #[rasn(tag(2), identifier = "namePresentationRestrictedSimple")]
    Restricted(NameData),
    #[rasn(tag(3), identifier = "namePresentationRestrictedExtended")]
    RestrictedExtended(NameSet),
    #[rasn(tag(4), identifier = "nameNotAvailable")]
    NotAvailable,
    #[rasn(tag(7), identifier = "namePresentationRestrictedNull")]
    RestrictedNull,
}

/// A name with its character set.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct NameSet {
    #[rasn(identifier = "nameData")]
    pub data: NameData,
    /// ISO 8859-1 when absent.
    #[rasn(identifier = "characterSet")]
    pub character_set: Option<u8>,
}

octet_string! {
    /// The 1 to 50 octets of a name.
    #[derive(Debug)]
    pub struct NameData(1..=50);
}
