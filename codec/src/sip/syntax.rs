//! The small grammar that headers share: lists, parameters and quoting (RFC 3261 section 25.1).

use std::borrow::Cow;
use std::fmt::Write;

/// The offset of the first `wanted` that is outside quotes and angle brackets.
pub(super) fn find(text: &str, wanted: u8) -> Option<usize> {
    let (octets, mut at) = (text.as_bytes(), 0);
    loop {
        at += memchr::memchr3(wanted, b'"', b'<', octets.get(at..)?)?;
        at += match octets.get(at..)? {
            [b'"', rest @ ..] => closing_quote(rest)? + 2,
            [found, ..] if *found == wanted => return Some(at),
            rest => memchr::memchr(b'>', rest)? + 1,
        };
    }
}

fn closing_quote(octets: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr2(b'"', b'\\', octets.get(at..)?)?;
        if octets.get(at) == Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// `str::split_once` for an ASCII separator. On short texts it is several times as quick.
pub(super) fn split_once(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|octet| octet == separator)?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// The same, at the first space or tab.
pub(super) fn split_at_space(text: &str) -> Option<(&str, &str)> {
    let at = text.bytes().position(|octet| matches!(octet, b' ' | b'\t'))?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

/// It looks at every octet, which lets the compiler look at many at once.
pub(super) fn has_control(text: &str) -> bool {
    text.bytes().fold(false, |found, octet| found | octet.is_ascii_control())
}

/// `String::extend`, but unrolled, so that a constant part is copied without a call.
#[inline]
pub(super) fn push_all<const N: usize>(text: &mut String, parts: [&str; N]) {
    for part in parts {
        text.push_str(part);
    }
}

/// The text before the first free `separator`, and the rest, which starts with it.
pub(super) fn cut(text: &str, separator: u8) -> (&str, &str) {
    find(text, separator).and_then(|at| text.split_at_checked(at)).unwrap_or((text, ""))
}

/// The trimmed parts between free separators. Empty parts, as in `;;`, are passed over.
pub(super) fn split(mut text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let parts = std::iter::from_fn(move || {
        let (part, rest) = (!text.is_empty()).then(|| cut(text, separator))?;
        text = rest.get(1..).unwrap_or_default();
        Some(part.trim_ascii())
    });
    parts.filter(|part| !part.is_empty())
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|octet| octet.is_ascii_digit())
}

/// delta-seconds, which stop at 2^32 - 1 (section 20.19).
pub(super) fn seconds(text: &str) -> Option<u32> {
    is_digits(text).then(|| text.parse().unwrap_or(u32::MAX))
}

fn without_quotes(text: &str) -> &str {
    text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(text)
}

/// The text that a token or a quoted string stands for.
pub(super) fn unquoted(text: &str) -> Cow<'_, str> {
    let inner = without_quotes(text);
    if inner.len() == text.len() || !inner.contains('\\') {
        return Cow::Borrowed(inner);
    }
    let mut letters = inner.chars();
    let plain = || letters.next().and_then(|c| if c == '\\' { letters.next() } else { Some(c) });
    Cow::Owned(std::iter::from_fn(plain).collect())
}

/// Any text as a quoted string, for a display name or a parameter.
pub fn quoted(text: &str) -> String {
    let mut result = String::with_capacity(text.len() + 2);
    result.push('"');
    for letter in text.chars() {
        if matches!(letter, '"' | '\\') {
            result.push('\\');
        }
        result.push(if letter.is_control() { ' ' } else { letter });
    }
    result.push('"');
    result
}

/// Any text as the user part of a URI.
pub fn escaped_user(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    push_escaped(&mut result, text, b"-_.!~*'()+");
    result
}

/// Adds `text` with each octet escaped, but for letters, digits and the `plain` ones.
pub(super) fn push_escaped(result: &mut String, text: &str, plain: &[u8]) {
    for octet in text.bytes() {
        if octet.is_ascii_alphanumeric() || plain.contains(&octet) {
            result.push(char::from(octet));
        } else {
            let _ = write!(result, "%{octet:02X}");
        }
    }
}

/// The text with each `%41` decoded, once. A `%` that starts no escape stays.
pub(super) fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return Cow::Borrowed(text);
    }
    Cow::Owned(String::from_utf8_lossy(&unescaped_octets(text)).into_owned())
}

pub(super) fn unescaped_octets(text: &str) -> Vec<u8> {
    let mut octets = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let Some((&first, tail)) = rest.split_first() {
        let mut decoded = [first];
        rest = match tail.split_at_checked(2) {
            Some((digits, after))
                if first == b'%' && hex::decode_to_slice(digits, &mut decoded).is_ok() =>
            {
                after
            }
            _ => tail,
        };
        octets.extend(decoded);
    }
    octets
}

/// The parameters of a header or a URI, as they were written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Params<'a> {
    text: &'a str,
    separator: u8,
}

/// One parameter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Param<'a> {
    /// In the letter case that it was written in.
    pub name: &'a str,
    /// Without its quotes. Empty for a flag such as `lr`.
    pub value: &'a str,
    /// Name and value, as they were written.
    pub text: &'a str,
}

impl Default for Params<'_> {
    fn default() -> Self {
        Params::new("")
    }
}

impl<'a> Params<'a> {
    /// Parameters such as `;lr;transport=tcp`.
    pub fn new(text: &'a str) -> Self {
        Params { text, separator: b';' }
    }

    /// Parameters such as `realm="a", nc=00000001`.
    pub fn with_commas(text: &'a str) -> Self {
        Params { text, separator: b',' }
    }

    /// Each parameter, in order.
    pub fn iter(&self) -> impl Iterator<Item = Param<'a>> + use<'a> {
        split(self.text, self.separator).map(|text| {
            let (name, value) = split_once(text, b'=').unwrap_or((text, ""));
            Param { name: name.trim_ascii(), value: without_quotes(value.trim_ascii()), text }
        })
    }

    /// The value of the first parameter of this name, in any letter case.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.iter().find(|param| param.is(name)).map(|param| param.value)
    }

    /// A parameter that holds seconds, read as Expires is.
    pub fn seconds(&self, name: &str) -> Option<u32> {
        self.get(name).and_then(seconds)
    }

    /// All of them, as they were written.
    pub fn as_str(&self) -> &'a str {
        self.text
    }
}

impl<'a> Param<'a> {
    /// Whether it has this name, in any letter case.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// The value with its backslash escapes undone.
    pub fn plain_value(&self) -> Cow<'a, str> {
        unquoted(split_once(self.text, b'=').map_or("", |(_, value)| value.trim_ascii()))
    }
}

/// A word with parameters: Event, Content-Type, Subscription-State and their like.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tagged<'a> {
    pub value: &'a str,
    pub params: Params<'a>,
}

impl<'a> Tagged<'a> {
    /// Any text reads as a word with parameters.
    pub fn parse(text: &'a str) -> Self {
        let (value, params) = cut(text, b';');
        Tagged { value: value.trim_ascii(), params: Params::new(params) }
    }

    /// Whether the word is this one, in any letter case.
    pub fn is(&self, value: &str) -> bool {
        self.value.eq_ignore_ascii_case(value)
    }
}
