//! Enumerations of protocol codes, in which a code that we do not know must survive.

/// Declares an enum with `code`, `from_code`, `name` and a last variant `Other`.
///
/// A released enum gains no variant, so a code that is named later goes under `other`.
macro_rules! coded {
    ($(#[$meta:meta])* $name:ident: $int:ty {
        $($(#[$variant_meta:meta])* $variant:ident = $code:literal, $text:literal;)*
    } $(other { $($other:literal, $other_text:literal;)* })?) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name {
            $(#[doc = concat!("`", $text, "` (", stringify!($code), ").")]
            $(#[$variant_meta])* $variant,)*
            /// A code that has no variant here. Build it with `from_code`.
            Other($int),
        }

        impl $name {
            /// Every value but `Other`.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// The value that a code on the wire stands for.
            pub const fn from_code(code: $int) -> Self {
                match code {
                    $($code => Self::$variant,)*
                    other => Self::Other(other),
                }
            }

            /// The code on the wire.
            pub const fn code(self) -> $int {
                match self {
                    $(Self::$variant => $code,)*
                    Self::Other(code) => code,
                }
            }

            /// The standard's name, or `unknown`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                    $($(Self::Other($other) => $other_text,)*)?
                    Self::Other(_) => "unknown",
                }
            }
        }

        /// The standard's name, or `unknown` and the code.
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self {
                    Self::Other(code) if self.name() == "unknown" => write!(f, "unknown ({code})"),
                    named => f.write_str(named.name()),
                }
            }
        }
    };
}
pub(crate) use coded;
