//! What the codec's messages leave to the program: whatever is random, and our transports.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use ring::rand::{SecureRandom, SystemRandom};

use super::{Request, Response, StatusCode, Transport, Uri};

/// 64 bits that nobody can foresee, in hexadecimal: a tag, or a Call-ID (section 19.3).
pub fn random_token() -> String {
    let mut octets = [0; 8];
    if SystemRandom::new().fill(&mut octets).is_err() {
        fastrand::fill(&mut octets);
    }
    hex::encode(octets)
}

pub trait ResponseExt {
    /// The answer to `request`. Every answer to one request gets the same To tag, with no state
    /// kept (section 8.2.7).
    fn to(request: &Request, status: impl Into<StatusCode>) -> Response {
        static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let tag = KEY.hash_one((request.call_id(), request.header("From"), request.cseq()));
        Response::with_tag(request, status, format_args!("{tag:x}"))
    }
}

impl ResponseExt for Response {}

pub trait UriExt {
    /// The transport that the URI insists on, if it is one of ours.
    fn transport(&self) -> Option<Transport>;
}

impl UriExt for Uri<'_> {
    fn transport(&self) -> Option<Transport> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::testing::request;

    #[test]
    fn the_to_tag_is_steady_without_state() {
        let tag = |lines, status| {
            Response::to(&request("INVITE", lines), status).to().tag().map(str::to_owned)
        };
        assert_eq!(tag(&[], 180).unwrap(), tag(&[], 401).unwrap());
        assert_ne!(tag(&[], 401), tag(&["Call-ID: other"], 401));
        assert_eq!(tag(&["To: <sip:a@b>;tag=kept"], 200).unwrap(), "kept");
        assert_eq!(tag(&[], 100), None);
    }

    #[test]
    fn a_uri_may_insist_on_a_transport() {
        let transport = |uri| Uri::parse(uri).unwrap().transport();
        assert_eq!(transport("SIPS:[::1]"), Some(Transport::Tls));
        assert_eq!(transport("sip:a;Transport=TCP"), Some(Transport::Tcp));
        assert_eq!(transport("sip:a;transport=sctp"), None);
    }
}
