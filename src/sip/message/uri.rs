//! URIs: `sip:` and `sips:` (RFC 3261 section 19.1), `tel:` (RFC 3966), and any other, unread.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use sipinx_mappings::sip::Transport;

use super::syntax::{Params, has_control, is_digits, split_once, unescaped};

/// A URI, borrowed from the text that holds it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Uri<'a> {
    /// The whole URI, octet for octet.
    pub text: &'a str,
    pub scheme: &'a str,
    /// An IPv6 address keeps its brackets. Empty unless the scheme is `sip` or `sips`.
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
    user_info: Option<&'a str>,
}

impl<'a> Uri<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = split_once(text, b':')?;
        let in_scheme = |c: u8| c.is_ascii_alphanumeric() || matches!(c, b'+' | b'-' | b'.');
        let well_formed = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.bytes().all(in_scheme)
            && !rest.is_empty()
            && !has_control(rest);
        let uri = well_formed.then_some(Uri { text, scheme, ..Uri::default() })?;
        if scheme.eq_ignore_ascii_case("tel") {
            let (number, params) = cut_at(rest, b';');
            return Some(Uri { user_info: Some(number), params: Params::new(params), ..uri });
        }
        if !uri.is_sip() {
            return Some(uri);
        }
        // A user part may hold `;` and `?`, so it goes first. An `@` in a quoted parameter is none
        // of its business.
        let (user_info, rest) = match split_once(rest, b'@') {
            Some((user_info, rest)) if !user_info.as_bytes().windows(2).any(|it| it == b"=\"") => {
                (Some(user_info), rest)
            }
            _ => (None, rest),
        };
        let (rest, _headers) = cut_at(rest, b'?');
        let (host_port, params) = cut_at(rest, b';');
        let (host, port) = host_and_port(host_port)?;
        Some(Uri { user_info, host, port, params: Params::new(params), ..uri })
    }

    /// Whether the scheme is `sip` or `sips`.
    pub fn is_sip(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("sip") || self.is_secure()
    }

    pub fn is_secure(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("sips")
    }

    /// The user part, unescaped and without a password; or the number of a `tel:` URI.
    pub fn user(&self) -> Option<Cow<'a, str>> {
        self.user_info.map(|user_info| unescaped(cut_at(user_info, b':').0))
    }

    /// The host, if it is an address. A host of digits alone is a name.
    pub fn ip(&self) -> Option<IpAddr> {
        host_ip(self.host)
    }

    /// The transport that the URI insists on, if it is one of ours.
    pub fn transport(&self) -> Option<Transport> {
        let named = |name: &str| {
            self.params.get("transport").is_some_and(|value| value.eq_ignore_ascii_case(name))
        };
        if self.is_secure() || named("tls") {
            Some(Transport::Tls)
        } else if named("tcp") {
            Some(Transport::Tcp)
        } else {
            named("udp").then_some(Transport::Udp)
        }
    }
}

impl fmt::Display for Uri<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}

fn cut_at(text: &str, separator: u8) -> (&str, &str) {
    let at = text.bytes().position(|octet| octet == separator);
    at.and_then(|at| text.split_at_checked(at)).unwrap_or((text, ""))
}

/// Reads `host[:port]`. Via allows white space around the colon.
pub(super) fn host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let end = match text.as_bytes() {
        [b'[', ..] => text.find(']')? + 1,
        octets => octets.iter().position(|octet| !is_in_name(*octet)).unwrap_or(text.len()),
    };
    let (host, rest) = text.split_at_checked(end)?;
    if host.is_empty() || (host.starts_with('[') && host_ip(host).is_none()) {
        return None;
    }
    if rest.is_empty() {
        return Some((host, None));
    }
    let port =
        Some(rest.trim_ascii().strip_prefix(':')?.trim_ascii()).filter(|it| is_digits(it))?;
    Some((host, Some(port.parse().ok()?)))
}

fn is_in_name(octet: u8) -> bool {
    octet.is_ascii_alphanumeric() | matches!(octet, b'-' | b'.' | b'_')
}

pub(super) fn host_ip(host: &str) -> Option<IpAddr> {
    match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']')?.parse::<Ipv6Addr>().ok().map(IpAddr::V6),
        None => host.parse().ok().map(IpAddr::V4),
    }
}
