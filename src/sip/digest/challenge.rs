//! Answering another server's challenge (RFC 3261 sections 22.2 and 22.3).

use std::fmt::Write;

use super::{Algorithm, Fields, Proof};
use crate::sip::{Request, Response, StatusCode, quoted, random_token};

/// A challenge that we can meet. It may be kept, and used for later requests.
#[derive(Debug, Clone)]
pub struct Challenge {
    /// The header that the credentials go in.
    header: &'static str,
    algorithm: Algorithm,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    with_qop: bool,
    stale: bool,
    count: u32,
}

impl Challenge {
    /// The first challenge of a 401 or 407 that we can meet (RFC 8760 section 2.4).
    pub fn of(response: &Response) -> Option<Challenge> {
        Challenge::all(response).next()
    }

    /// Each challenge that we can meet, in the server's order.
    pub fn all(response: &Response) -> impl Iterator<Item = Challenge> {
        let (asked_in, header) = match response.status() {
            StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
                ("Proxy-Authenticate", "Proxy-Authorization")
            }
            _ => ("WWW-Authenticate", "Authorization"),
        };
        response.headers(asked_in).filter_map(Fields::parse).filter_map(move |fields| {
            let offers_auth = |qop: &str| qop.split(',').any(|it| it.trim_ascii() == "auth");
            fields.qop.is_none_or(offers_auth).then_some(Challenge {
                header,
                algorithm: Algorithm::named(fields.algorithm)?,
                realm: fields.realm?.into_owned(),
                nonce: fields.nonce?.to_owned(),
                opaque: fields.opaque.map(str::to_owned),
                with_qop: fields.qop.is_some(),
                stale: fields.stale.is_some_and(|stale| stale.eq_ignore_ascii_case("true")),
                count: 0,
            })
        })
    }

    /// Whether the request that drew this challenge had answered one of its kind already.
    pub fn was_answered_by(&self, request: &Request) -> bool {
        request.header(self.header).is_some()
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The server found fault with the nonce alone, so the same password is worth another try.
    pub fn is_stale(&self) -> bool {
        self.stale
    }

    /// The request with our credentials, in place of any older ones. Its CSeq is left alone.
    pub fn authorize(&mut self, mut request: Request, name: &str, password: &str) -> Request {
        self.count = self.count.saturating_add(1);
        let (count, cnonce) = (format!("{:08x}", self.count), random_token());
        let Challenge { algorithm, realm, nonce, .. } = &*self;
        let proof = Proof {
            algorithm: *algorithm,
            method: request.method_name(),
            uri: request.uri().text,
            nonce,
            protection: self.with_qop.then_some([&count, &cnonce, "auth"]),
        };
        let mut value = format!(
            "Digest username={}, realm={}, nonce=\"{nonce}\", uri={}, response=\"{}\", algorithm={}",
            quoted(name),
            quoted(realm),
            quoted(proof.uri),
            proof.response(&algorithm.hash(&[name, realm, password])),
            algorithm.as_str(),
        );
        if self.with_qop {
            let _ = write!(value, ", qop=auth, nc={count}, cnonce=\"{cnonce}\"");
        }
        if let Some(opaque) = &self.opaque {
            let _ = write!(value, ", opaque=\"{opaque}\"");
        }
        request.remove(self.header);
        request.with(self.header, value)
    }
}
