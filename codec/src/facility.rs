//! The contents of the Facility information element (ECMA-165 11.3.3).

use rasn::types::Tag;
use rasn::{AsnType, Decode, Decoder, Encode, Encoder};

use crate::ber::{Reader, Tlvs};
use crate::q931::{Element, ElementId};
use crate::{Apdu, CodeForm, DecodeError, EncodeError, PartyNumber, Unreadable};

pub(crate) const EXTENSION: Tag = Tag::new_context(10);
pub(crate) const INTERPRETATION: Tag = Tag::new_context(11);
pub(crate) const NETWORK_PROTOCOL_PROFILE: Tag = Tag::new_context(18);

/// A Facility element: some APDUs, and whom they are for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Facility {
    pub profile: Profile,
    /// Absent when the APDUs are for the next exchange.
    pub extension: Option<NetworkFacilityExtension>,
    /// Absent means [`Interpretation::Reject`].
    pub interpretation: Option<Interpretation>,
    pub apdus: Vec<Apdu>,
    /// The APDUs that arrived and could not be used. They are never encoded.
    pub unreadable: Vec<Unreadable>,
}

/// The protocol profile, which is the element's first octet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Profile {
    /// What the standard asks for.
    #[default]
    NetworkingExtensions = 0x9F,
    /// What ECMA's first edition used, and exchanges built to it still do.
    RemoteOperations = 0x91,
}

impl Profile {
    pub(crate) fn read(contents: &[u8]) -> Result<Self, DecodeError> {
        match contents.first() {
            Some(0x9F) => Ok(Self::NetworkingExtensions),
            Some(0x91) => Ok(Self::RemoteOperations),
            Some(other) => {
                Err(DecodeError::new(0, format!("protocol profile {other:02X} is not 9F or 91")))
            }
            None => Err(DecodeError::new(0, "the Facility element is empty")),
        }
    }
}

/// Which exchange sent the APDUs, and which is to act on them.
#[derive(Clone, Debug, Default, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(tag(10))]
pub struct NetworkFacilityExtension {
    #[rasn(tag(0), identifier = "sourceEntity")]
    pub source: Entity,
    #[rasn(tag(explicit(1)), identifier = "sourceEntityAddress")]
    pub source_address: Option<PartyNumber>,
    #[rasn(tag(2), identifier = "destinationEntity")]
    pub destination: Entity,
    #[rasn(tag(explicit(3)), identifier = "destinationEntityAddress")]
    pub destination_address: Option<PartyNumber>,
}

/// A kind of exchange on a connection's path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated)]
pub enum Entity {
    #[default]
    #[rasn(identifier = "endPINX")]
    EndPinx = 0,
    #[rasn(identifier = "anyTypeOfPINX")]
    AnyTypeOfPinx = 1,
}

/// What to do with an invoke whose operation is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(enumerated, tag(11))]
pub enum Interpretation {
    #[rasn(identifier = "discardAnyUnrecognisedInvokePdu")]
    Discard = 0,
    #[rasn(identifier = "clearCallIfAnyInvokePduNotRecognised")]
    ClearCall = 1,
    #[default]
    #[rasn(identifier = "rejectAnyUnrecognisedInvokePdu")]
    Reject = 2,
}

impl Facility {
    /// APDUs from one end of a connection to the other.
    pub fn new(apdus: impl IntoIterator<Item = Apdu>) -> Self {
        Self {
            profile: Profile::default(),
            extension: Some(NetworkFacilityExtension::default()),
            interpretation: None,
            apdus: apdus.into_iter().collect(),
            unreadable: Vec::new(),
        }
    }

    /// Reads the element's contents, from the protocol profile on.
    ///
    /// An APDU that cannot be used goes to `unreadable`, and does not stop the others. It is an
    /// error only when what comes before the APDUs is unsound.
    pub fn decode(contents: &[u8]) -> Result<Self, DecodeError> {
        let profile = Profile::read(contents)?;
        let mut facility = Self { profile, extension: None, ..Self::new([]) };
        let mut values = Tlvs::new(contents, 1..contents.len());
        loop {
            let rest = contents.get(values.offset()..).unwrap_or_default();
            match values.next() {
                None => return Ok(facility),
                Some(Ok(tlv)) if tlv.tag == EXTENSION => {
                    facility.extension = Some(Reader::new(&tlv).read()?);
                }
                Some(Ok(tlv)) if tlv.tag == INTERPRETATION => {
                    facility.interpretation = Some(Reader::new(&tlv).read()?);
                }
                Some(Ok(tlv)) if tlv.tag == NETWORK_PROTOCOL_PROFILE => {}
                Some(Err(error)) if matches!(rest, [0xAA | 0x8B | 0x92, ..]) => {
                    return Err(error);
                }
                Some(Err(error)) => facility.unreadable.push(Unreadable::unbounded(rest, error)),
                Some(Ok(tlv)) => match Apdu::read(&tlv) {
                    Ok(apdu) => facility.apdus.push(apdu),
                    Err(unreadable) => facility.unreadable.push(unreadable),
                },
            }
        }
    }

    /// The element, or [`EncodeError::TooLong`] if it would pass 255 octets.
    pub fn encode(&self, form: CodeForm) -> Result<Element, EncodeError> {
        let mut contents = Vec::with_capacity(96);
        contents.push(self.profile as u8);
        if let Some(extension) = &self.extension {
            contents.extend(rasn::ber::encode(extension)?);
        }
        if let Some(interpretation) = &self.interpretation {
            contents.extend(rasn::ber::encode(interpretation)?);
        }
        for apdu in &self.apdus {
            contents.extend(apdu.encode(form)?);
        }
        Element::new(ElementId::Facility, contents)
    }
}
