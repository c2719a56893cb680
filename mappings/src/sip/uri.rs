//! Whether two contact URIs name one binding (RFC 3261, section 19.1.4).

/// Parameters that tell two URIs apart even when only one has them.
const SIGNIFICANT: [&str; 5] = ["maddr", "method", "transport", "ttl", "user"];

pub(super) fn equivalent(one: &str, other: &str) -> bool {
    one == other || Parts::of(one).matches(&Parts::of(other))
}

struct Parts<'a> {
    scheme: &'a str,
    user: &'a str,
    host_and_port: &'a str,
    params: &'a str,
    headers: &'a str,
}

impl<'a> Parts<'a> {
    fn of(uri: &'a str) -> Self {
        let (scheme, rest) = uri.split_once(':').unwrap_or(("", uri));
        let (user, rest) = rest.split_once('@').unwrap_or(("", rest));
        let (rest, headers) = rest.split_once('?').unwrap_or((rest, ""));
        let (host_and_port, params) = rest.split_once(';').unwrap_or((rest, ""));
        Self { scheme, user, host_and_port, params, headers }
    }

    fn matches(&self, other: &Self) -> bool {
        self.scheme.eq_ignore_ascii_case(other.scheme)
            && self.host_and_port.eq_ignore_ascii_case(other.host_and_port)
            && unescape(self.user) == unescape(other.user)
            && self.params_agree_with(other)
            && other.params_agree_with(self)
            && self.sorted_headers() == other.sorted_headers()
    }

    fn params(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.params.split(';').map(|param| param.split_once('=').unwrap_or((param, "")))
    }

    fn params_agree_with(&self, other: &Self) -> bool {
        self.params().all(|(name, value)| {
            match other.params().find(|(theirs, _)| theirs.eq_ignore_ascii_case(name)) {
                Some((_, theirs)) => unescape(value).eq_ignore_ascii_case(&unescape(theirs)),
                None => !SIGNIFICANT.iter().any(|known| known.eq_ignore_ascii_case(name)),
            }
        })
    }

    fn sorted_headers(&self) -> Vec<Vec<u8>> {
        let mut headers: Vec<_> = self.headers.split('&').map(unescape).collect();
        headers.sort_unstable();
        headers
    }
}

fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut octets = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let escape = piece.split_at_checked(2);
        let escape = escape.and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest)));
        let (octet, rest) = escape.unwrap_or((b'%', piece));
        octets.push(octet);
        octets.extend_from_slice(rest.as_bytes());
    }
    octets
}

#[cfg(test)]
mod tests {
    use super::equivalent;

    #[test]
    fn spelling_does_not_make_another_binding() {
        for (one, other) in [
            ("sip:%32001@Desk.test;Transport=TCP", "SIP:2001@desk.test;transport=tcp"),
            ("sip:2001@desk.test;ob", "sip:2001@desk.test"),
            ("sip:2001@desk.test;a=1;b=2?x=1&y=2", "sip:2001@desk.test;b=2;a=1?y=2&x=1"),
        ] {
            assert!(equivalent(one, other) && equivalent(other, one), "{one} is {other}");
        }
    }

    #[test]
    fn user_port_transport_and_a_shared_parameter_do() {
        for (one, other) in [
            ("sip:desk@a.test", "sip:DESK@a.test"),
            ("sip:2001@a.test", "sip:2001@a.test:5060"),
            ("sip:2001@a.test", "sips:2001@a.test"),
            ("sip:2001@a.test", "sip:2001@a.test;transport=udp"),
            ("sip:2001@a.test;line=1", "sip:2001@a.test;line=2"),
            ("sip:2001@a.test?x=1", "sip:2001@a.test"),
            ("sip:%@a.test", "sip:%é@a.test"),
        ] {
            assert!(!equivalent(one, other) && !equivalent(other, one), "{one} is not {other}");
        }
    }
}
