//! The keys of a `[[link]]` that say how its peer wants to be spoken to.

use sipinx_codec::q931::CallReferenceLength;
use sipinx_codec::{
    CodeForm, Dialect, NumberingPlan, PrivateTypeOfNumber, Profile, PublicTypeOfNumber, Rewrite,
};
use sipinx_mappings::PisnNumber;

use crate::read::{Section, Value, choice, choose};

/// A preset, and then each key that overrides it.
pub(super) fn read(section: &mut Section) -> Dialect {
    let preset: Dialect = section.optional("dialect").unwrap_or_default();
    let mut digits = |key| {
        section.optional::<PisnNumber>(key).map(|digits| digits.to_string()).unwrap_or_default()
    };
    Dialect {
        outgoing: Rewrite { strip: digits("strip_out"), add: digits("add_out") },
        incoming: Rewrite { strip: digits("strip_in"), add: digits("add_in") },
        codes: section.optional("operations").unwrap_or(preset.codes),
        profile: section.optional("profile").unwrap_or(preset.profile),
        numbering: section.optional("numbering").unwrap_or(preset.numbering),
        call_reference_length: section
            .optional("call_reference_length")
            .unwrap_or(preset.call_reference_length),
        send_interpretation: section
            .optional("interpretation")
            .unwrap_or(preset.send_interpretation),
    }
}

impl Value for Dialect {
    fn parse(text: &str) -> Result<Self, String> {
        choose(text, [("plain", Self::default()), ("iso", Self::iso()), ("ecma", Self::ecma())])
    }
}

choice!(CodeForm { "integer" => Integer, "oid" => ObjectIdentifier });
choice!(Profile { "networking-extensions" => NetworkingExtensions, "rose" => RemoteOperations });
choice!(CallReferenceLength { "2" => Two, "1" => One });

impl Value for NumberingPlan {
    fn parse(text: &str) -> Result<Self, String> {
        let plans = [
            ("unknown", Self::Unknown),
            ("private-unknown", Self::Private(PrivateTypeOfNumber::Unknown)),
            ("private-level2", Self::Private(PrivateTypeOfNumber::Level2Regional)),
            ("private-level1", Self::Private(PrivateTypeOfNumber::Level1Regional)),
            ("private-pisn", Self::Private(PrivateTypeOfNumber::PisnSpecific)),
            ("private-local", Self::Private(PrivateTypeOfNumber::Local)),
            ("private-abbreviated", Self::Private(PrivateTypeOfNumber::Abbreviated)),
            ("public-unknown", Self::Public(PublicTypeOfNumber::Unknown)),
            ("public-international", Self::Public(PublicTypeOfNumber::International)),
            ("public-national", Self::Public(PublicTypeOfNumber::National)),
            ("public-network", Self::Public(PublicTypeOfNumber::NetworkSpecific)),
            ("public-subscriber", Self::Public(PublicTypeOfNumber::Subscriber)),
            ("public-abbreviated", Self::Public(PublicTypeOfNumber::Abbreviated)),
        ];
        choose(text, plans)
    }
}
