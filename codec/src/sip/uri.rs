//! URIs: `sip:` and `sips:` (RFC 3261 section 19.1), `tel:` (RFC 3966), and any other, unread.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use super::syntax::{
    Params, escaped_user, has_control, is_digits, push_escaped, split_once, unescaped,
};

const PLAIN_IN_HEADER: &[u8] = b"-_.:[]";
const PLAIN_IN_PARAM: &[u8] = b"-_.!~*'()[]/:&+$";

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
    pub(super) user_info: Option<&'a str>,
    /// From the `?` on.
    pub(super) headers: &'a str,
}

impl<'a> Uri<'a> {
    /// Reads a URI that has no angle brackets around it.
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
        let (rest, headers) = cut_at(rest, b'?');
        let (host_port, params) = cut_at(rest, b';');
        let (host, port) = host_and_port(host_port)?;
        Some(Uri { user_info, host, port, params: Params::new(params), headers, ..uri })
    }

    /// Whether the scheme is `sip` or `sips`.
    pub fn is_sip(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("sip") || self.is_secure()
    }

    /// Whether the scheme is `sips`.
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

    /// The value of a header that the URI carries, unescaped (section 19.1.1).
    pub fn header(&self, name: &str) -> Option<Cow<'a, str>> {
        let headers = self.headers.trim_start_matches('?').split('&');
        let mut pairs = headers.filter_map(|header| header.split_once('='));
        Some(unescaped(pairs.find(|(it, _)| it.eq_ignore_ascii_case(name))?.1))
    }

    /// The URI as a Request-URI, which may have no headers (section 19.1.1).
    pub fn without_headers(&self) -> &'a str {
        self.text.strip_suffix(self.headers).unwrap_or(self.text)
    }

    /// The same `sip` or `sips` URI at the host and port of `other`.
    pub fn with_address_of(&self, other: &Uri) -> String {
        let mut uri = format!("{}:", self.scheme);
        uri.extend(self.user_info.into_iter().flat_map(|user_info| [user_info, "@"]));
        let rest = self.without_headers().strip_prefix(&uri).unwrap_or_default();
        let port = other.port.map(|port| format!(":{port}")).unwrap_or_default();
        [&uri, other.host, &port, cut_at(rest, b';').1, self.headers].concat()
    }

    /// The URI with more parameters, whose values are escaped here (section 19.1.1).
    pub fn with_params(&self, params: &[(&str, &str)]) -> String {
        let mut uri = String::from(self.without_headers());
        for (name, value) in params {
            uri.extend([";", name, "="]);
            push_escaped(&mut uri, value, PLAIN_IN_PARAM);
        }
        uri + self.headers
    }

    /// The URI with one more header, for a request that is made from it (section 19.1.5).
    pub fn with_header(&self, name: &str, value: &str) -> String {
        let mut uri = String::from(self.text);
        uri.push(if self.headers.is_empty() { '?' } else { '&' });
        push_escaped(&mut uri, name, PLAIN_IN_HEADER);
        uri.push('=');
        push_escaped(&mut uri, value, PLAIN_IN_HEADER);
        uri
    }
}

/// `sip:user@host`, with the user escaped. With an empty user it is `sip:host`.
pub fn sip_uri(user: impl fmt::Display, host: impl fmt::Display) -> String {
    match user.to_string().as_str() {
        "" => format!("sip:{host}"),
        user => format!("sip:{}@{host}", escaped_user(user)),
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
