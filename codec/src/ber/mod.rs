//! The Basic Encoding Rules (X.690), on rasn.
//!
//! The operations are plain structs that derive rasn's traits, and rasn's encoder writes them.
//! [`Reader`] drives the derived decoders, and closes the gaps of rasn's own BER decoder.

mod node;
mod reader;
mod tlv;

pub(crate) use node::{Node, show_octets};
pub(crate) use reader::Reader;
pub(crate) use tlv::{MAX_DEPTH, Tlv, Tlvs, show_tag};

/// Declares a newtype over the octets of an OCTET STRING whose size is in the given range.
macro_rules! octet_string {
    ($(#[$meta:meta])* $vis:vis struct $name:ident($size:expr);) => {
        $(#[$meta])*
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $vis struct $name(pub Vec<u8>);

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.as_bytes().to_vec())
            }
        }

        const _: () = {
            use rasn::types::{Constraints, Identifier, Tag};

            impl rasn::AsnType for $name {
                const TAG: Tag = Tag::OCTET_STRING;
                const CONSTRAINTS: Constraints = {
                    use rasn::types::constraints::{Bounded, Constraint, Extensible, Size};
                    const SIZE: std::ops::RangeInclusive<usize> = $size;
                    let size = Size::new(Bounded::const_new(*SIZE.start(), *SIZE.end()));
                    Constraints::new(&[Constraint::Size(Extensible::new(size))])
                };
            }

            impl rasn::Decode for $name {
                fn decode_with_tag_and_constraints<D: rasn::Decoder>(
                    decoder: &mut D,
                    tag: Tag,
                    _: &Constraints,
                ) -> Result<Self, D::Error> {
                    let size = <Self as rasn::AsnType>::CONSTRAINTS;
                    decoder.decode_octet_string(tag, &size).map(Self)
                }
            }

            impl rasn::Encode for $name {
                fn encode_with_tag_and_constraints<'b, E: rasn::Encoder<'b>>(
                    &self,
                    encoder: &mut E,
                    tag: Tag,
                    _: &Constraints,
                    identifier: Identifier,
                ) -> Result<(), E::Error> {
                    let size = <Self as rasn::AsnType>::CONSTRAINTS;
                    encoder.encode_octet_string(tag, &size, &self.0, identifier).map(drop)
                }
            }
        };
    };
}
pub(crate) use octet_string;

/// Lets `$name`, which is pleasant to use, travel as the untagged CHOICE `$wire`.
///
/// `$name` has `to_wire` and `from_wire`, each of which may fail with a message.
macro_rules! carried_as_choice {
    ($name:ty, $wire:ty) => {
        const _: () = {
            use rasn::types::{Constraints, Identifier, Tag, TagTree};

            impl rasn::AsnType for $name {
                const TAG: Tag = <$wire as rasn::AsnType>::TAG;
                const TAG_TREE: TagTree = <$wire as rasn::AsnType>::TAG_TREE;
                const IS_CHOICE: bool = true;
            }

            // A CHOICE takes no implicit tag (X.680 31.2.7), so the tags below mean nothing.
            impl rasn::Decode for $name {
                fn decode_with_tag_and_constraints<D: rasn::Decoder>(
                    decoder: &mut D,
                    _: Tag,
                    _: &Constraints,
                ) -> Result<Self, D::Error> {
                    Self::from_wire(<$wire as rasn::Decode>::decode(decoder)?)
                        .map_err(|cause| rasn::de::Error::custom(cause, decoder.codec()))
                }
            }

            impl rasn::Encode for $name {
                fn encode_with_tag_and_constraints<'b, E: rasn::Encoder<'b>>(
                    &self,
                    encoder: &mut E,
                    _: Tag,
                    _: &Constraints,
                    _: Identifier,
                ) -> Result<(), E::Error> {
                    match self.to_wire() {
                        Ok(wire) => rasn::Encode::encode(&wire, encoder),
                        Err(cause) => Err(rasn::enc::Error::custom(cause, encoder.codec())),
                    }
                }
            }
        };
    };
}
pub(crate) use carried_as_choice;
