//! The value of From, To, Contact, Route and their like (RFC 3261 section 20.10).

use std::borrow::Cow;
use std::fmt;

use super::syntax::{Params, cut, find, unquoted};
use super::uri::Uri;

/// A URI with its display name and its header parameters.
#[derive(Debug, Clone, Copy, Default)]
pub struct NameAddr<'a> {
    /// The whole value, octet for octet.
    pub text: &'a str,
    pub uri: Uri<'a>,
    /// The header's parameters. Without angle brackets, every parameter is the header's.
    pub params: Params<'a>,
    name: &'a str,
}

impl<'a> NameAddr<'a> {
    /// Reads one value of the header.
    pub fn parse(text: &'a str) -> Option<Self> {
        let text = text.trim_ascii();
        // A phone that puts its owner's name in quotes unescaped may leave an odd number of them.
        let bracket = find(text, b'<').or_else(|| text.rfind("<sip"));
        let (name, uri, params) = match bracket {
            Some(at) => {
                let (uri, params) = bracketed(text.get(at + 1..)?)?;
                (text.get(..at)?.trim_ascii(), uri, params.trim_ascii())
            }
            None => {
                let (uri, params) = cut(text, b';');
                ("", uri, params)
            }
        };
        let uri = Uri::parse(uri.trim_ascii())?;
        let ends_well = params.is_empty() || params.starts_with(';');
        ends_well.then_some(NameAddr { text, uri, params: Params::new(params), name })
    }

    /// The display name, without its quotes and escapes.
    pub fn display_name(&self) -> Option<Cow<'a, str>> {
        Some(unquoted(self.name)).filter(|name| !name.is_empty())
    }

    /// The `tag` parameter, unless it is missing or empty.
    pub fn tag(&self) -> Option<&'a str> {
        self.params.get("tag").filter(|tag| !tag.is_empty())
    }

    /// The `expires` parameter, read as the Expires header is.
    pub fn expires(&self) -> Option<u32> {
        self.params.seconds("expires")
    }
}

impl fmt::Display for NameAddr<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}

/// Cuts at the closing bracket. Some phones quote a URI parameter that holds brackets of its own.
fn bracketed(text: &str) -> Option<(&str, &str)> {
    let at = find(text, b'>').or_else(|| text.find('>'))?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}
