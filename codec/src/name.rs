//! A user's name (ECMA-164, Name-Operations).

use rasn::types::Tag;
use rasn::{AsnType, Decode, Decoder, Encode};

use crate::ber::{Reader, Tlv, Tlvs, octet_string};
use crate::q931::{ElementId, Message};
use crate::rose::{Code, LINKED_ID};
use crate::{ApduKind, Profile};

/// Whose name an operation gives. The value is the operation's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NameOperation {
    /// `callingName`.
    Calling = 0,
    /// `calledName`.
    Called = 1,
    /// `connectedName`.
    Connected = 2,
    /// `busyName`.
    Busy = 3,
}

impl NameOperation {
    pub(crate) fn of(code: &Code) -> Option<Self> {
        let all = [Self::Calling, Self::Called, Self::Connected, Self::Busy];
        all.into_iter().find(|operation| code.local() == Some(*operation as i32))
    }
}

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

impl Name {
    /// The name as text, whether or not it may be shown. It may hold any character.
    pub fn text(&self) -> Option<String> {
        let (NameData(octets), character_set) = match self {
            Self::Allowed(data) | Self::Restricted(data) => (data, None),
            Self::AllowedExtended(set) | Self::RestrictedExtended(set) => {
                (&set.data, set.character_set)
            }
            Self::NotAvailable | Self::RestrictedNull => return None,
        };
        let encoding = match character_set {
            Some(3) => encoding_rs::ISO_8859_2,
            Some(4) => encoding_rs::ISO_8859_3,
            Some(5) => encoding_rs::ISO_8859_4,
            Some(6) => encoding_rs::ISO_8859_5,
            Some(7) => encoding_rs::ISO_8859_7,
            Some(8) => encoding_rs::UTF_16BE,
            Some(9) => encoding_rs::UTF_8,
            _ => return Some(octets.iter().copied().map(char::from).collect()),
        };
        Some(encoding.decode_without_bom_handling(octets).0.into_owned())
    }

    /// Whether it must be kept from the other party.
    pub fn is_restricted(&self) -> bool {
        matches!(self, Self::Restricted(_) | Self::RestrictedExtended(_) | Self::RestrictedNull)
    }

    /// Reads a name operation's argument, and gives the value that held the name too.
    ///
    /// The name is alone, or first in a SEQUENCE that may go on with extensions. Early exchanges
    /// send a bare OCTET STRING.
    pub(crate) fn read<'a>(argument: &Tlv<'a>) -> Option<(Self, Tlv<'a>)> {
        let tlv = match argument.tag {
            Tag::SEQUENCE => argument.children().next()?.ok()?,
            _ => argument.clone(),
        };
        let name = match tlv.tag {
            Tag::OCTET_STRING => Reader::new(&tlv).read().map(Self::Allowed),
            _ => Reader::new(&tlv).read(),
        };
        Some((name.ok()?, tlv))
    }
}

impl Message {
    /// The first name that the message gives by this operation, in any profile and form of code.
    ///
    /// The name operations need no answer, and are not among those of [`crate::Operation`].
    pub fn name(&self, operation: NameOperation) -> Option<Name> {
        let facilities = self.elements.iter().filter(|element| element.id() == ElementId::Facility);
        let contents = facilities.map(|it| it.contents()).filter(|it| Profile::read(it).is_ok());
        let apdus = contents.flat_map(|contents| Tlvs::new(contents, 1..contents.len()).flatten());
        apdus.filter(|apdu| ApduKind::of(apdu.tag) == Some(ApduKind::Invoke)).find_map(|invoke| {
            let mut parts = invoke.children().flatten().skip(1).peekable();
            parts.next_if(|part| part.tag == LINKED_ID);
            let code = Code::read(&parts.next()?).ok()?;
            let argument = parts.next().filter(|_| NameOperation::of(&code) == Some(operation))?;
            Some(Name::read(&argument)?.0)
        })
    }
}
