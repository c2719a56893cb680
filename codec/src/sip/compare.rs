//! Whether two URIs are the same (RFC 3261 section 19.1.4).

use super::Uri;
use super::syntax::unescaped_octets;

/// Parameters that tell two URIs apart even when only one has them.
const SIGNIFICANT: [&str; 5] = ["maddr", "method", "transport", "ttl", "user"];

/// [`Uri::is_equivalent`] for two texts. One that is no URI equals only itself.
pub fn equivalent_uris(one: &str, other: &str) -> bool {
    one == other || Uri::parse(one).zip(Uri::parse(other)).is_some_and(|(a, b)| a.is_equivalent(&b))
}

impl Uri<'_> {
    /// Whether the two name one resource, however they are spelled (section 19.1.4).
    pub fn is_equivalent(&self, other: &Uri<'_>) -> bool {
        self.scheme.eq_ignore_ascii_case(other.scheme)
            && self.host.eq_ignore_ascii_case(other.host)
            && self.port == other.port
            && self.has_user_of(other)
            && self.params_agree_with(other)
            && other.params_agree_with(self)
            && self.sorted_headers() == other.sorted_headers()
    }

    fn has_user_of(&self, other: &Uri<'_>) -> bool {
        let [ours, theirs] = [self.user_info, other.user_info].map(Option::unwrap_or_default);
        if self.is_sip() {
            unescaped_octets(ours) == unescaped_octets(theirs)
        } else if self.user_info.is_some() {
            // A telephone number (RFC 3966 section 4).
            ours.eq_ignore_ascii_case(theirs)
        } else {
            self.text.get(self.scheme.len()..) == other.text.get(other.scheme.len()..)
        }
    }

    fn params_agree_with(&self, other: &Uri<'_>) -> bool {
        self.params.iter().all(|ours| match other.params.get(ours.name) {
            Some(theirs) => {
                unescaped_octets(ours.value).eq_ignore_ascii_case(&unescaped_octets(theirs))
            }
            None => !SIGNIFICANT.iter().any(|name| ours.is(name)),
        })
    }

    fn sorted_headers(&self) -> Vec<Vec<u8>> {
        let headers = self.headers.get(1..).unwrap_or_default().split('&');
        let mut headers: Vec<_> = headers.map(unescaped_octets).collect();
        headers.sort_unstable();
        headers
    }
}

#[cfg(test)]
mod tests {
    use super::equivalent_uris as equivalent;

    #[test]
    fn spelling_does_not_make_another_binding() {
        for (one, other) in [
            ("sip:%32001@Desk.test;Transport=TCP", "SIP:2001@desk.test;transport=tcp"),
            ("tel:+44-20-A;ext=1", "TEL:+44-20-a;EXT=1"),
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
            ("tel:2001", "tel:2002"),
            ("mailto:a@a.test", "mailto:b@a.test"),
            ("sip:%@a.test", "sip:%é@a.test"),
        ] {
            assert!(!equivalent(one, other) && !equivalent(other, one), "{one} is not {other}");
        }
    }
}
