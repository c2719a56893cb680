//! Manufacturer-specific extensions (ECMA-165 clause 9), and the result that holds only those.

use rasn::types::{Any, ObjectIdentifier};
use rasn::{AsnType, Decode, Decoder, Encode};

/// A manufacturer's addition to an operation. It is kept as it came, so that it can be relayed.
#[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
pub struct Extension {
    #[rasn(identifier = "extensionId")]
    id: ObjectIdentifier,
    #[rasn(identifier = "extensionArgument")]
    argument: Any,
}

impl Extension {
    /// An extension with the BER encoding of its one value, or no octets for none.
    /// Gives `None` if `id` is not an object identifier.
    pub fn new(id: &[u32], argument: &[u8]) -> Option<Self> {
        let id = ObjectIdentifier::new(id.to_vec())?;
        Some(Self { id, argument: Any::new(argument.to_vec()) })
    }

    /// The arcs of the object identifier that says whose extension this is.
    pub fn id(&self) -> &[u32] {
        &self.id
    }

    /// The BER encoding of the value.
    pub fn argument(&self) -> &[u8] {
        self.argument.as_bytes()
    }
}

/// Declares the CHOICE of one extension or several, whose tags differ from place to place.
macro_rules! extensions {
    ($(#[$meta:meta])* $name:ident, $single:tt, $multiple:tt) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, AsnType, Decode, Encode)]
        #[rasn(choice)]
        pub enum $name {
            #[rasn(tag($single), identifier = "extension")]
            Single($crate::Extension),
            #[rasn(tag($multiple), identifier = "multipleExtension")]
            Multiple(Vec<$crate::Extension>),
        }
    };
}
pub(crate) use extensions;

/// DummyRes, MCMExtensions and MIDExtensions: nothing, unless a manufacturer adds something.
#[derive(Clone, Debug, Default, PartialEq, Eq, AsnType, Decode, Encode)]
#[rasn(choice)]
pub enum Dummy {
    #[default]
    #[rasn(identifier = "none")]
    Null,
    #[rasn(tag(1), identifier = "extension")]
    Single(Extension),
    #[rasn(tag(2), identifier = "multipleExtension")]
    Multiple(Vec<Extension>),
}
