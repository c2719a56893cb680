//! Digest authentication (RFC 3261 section 22, RFC 8760): the arithmetic that both sides share.

mod authenticator;
mod challenge;
mod guessing;
mod nonce;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::fmt;

use md5::{Digest, Md5};

pub use authenticator::{Authenticator, Refusal};
pub use challenge::Challenge;

use super::Params;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha256,
}

impl Algorithm {
    pub fn as_str(self) -> &'static str {
        match self {
            Algorithm::Md5 => "MD5",
            Algorithm::Sha256 => "SHA-256",
        }
    }

    /// The value of an `algorithm` parameter, in any case. Its absence means MD5.
    fn named(name: Option<&str>) -> Option<Algorithm> {
        let all = [Algorithm::Md5, Algorithm::Sha256];
        all.into_iter().find(|it| it.as_str().eq_ignore_ascii_case(name.unwrap_or("MD5")))
    }

    /// The hash of the parts with colons between them, in lower-case hexadecimal.
    fn hash(self, parts: &[&str]) -> String {
        let mut text = Vec::with_capacity(256);
        for part in parts {
            text.extend_from_slice(part.as_bytes());
            text.push(b':');
        }
        text.pop();
        match self {
            Algorithm::Md5 => lower_hex(&Md5::digest(&text)),
            Algorithm::Sha256 => {
                lower_hex(ring::digest::digest(&ring::digest::SHA256, &text).as_ref())
            }
        }
    }
}

/// As `hex::encode`, which goes a character at a time.
fn lower_hex(octets: &[u8]) -> String {
    let mut digits = vec![0; octets.len() * 2];
    // The room is exact, and the digits are ASCII.
    let _ = hex::encode_to_slice(octets, &mut digits);
    String::from_utf8(digits).unwrap_or_default()
}

/// What a user proves that they know.
#[derive(Clone, Copy)]
pub enum Secret<'a> {
    Password(&'a str),
    /// The hash of `name:realm:password` in hexadecimal, for each algorithm that it is known for.
    Digests {
        md5: Option<&'a str>,
        sha256: Option<&'a str>,
    },
}

impl Secret<'_> {
    /// H(A1) of RFC 7616 section 3.4.2.
    fn digest(&self, algorithm: Algorithm, name: &str, realm: &str) -> Option<String> {
        match (*self, algorithm) {
            (Secret::Password(password), _) => Some(algorithm.hash(&[name, realm, password])),
            (Secret::Digests { md5: stored, .. }, Algorithm::Md5)
            | (Secret::Digests { sha256: stored, .. }, Algorithm::Sha256) => {
                stored.map(str::to_ascii_lowercase)
            }
        }
    }
}

impl fmt::Debug for Secret<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// The parameters of a challenge or of credentials.
#[derive(Default)]
struct Fields<'a> {
    username: Option<Cow<'a, str>>,
    realm: Option<Cow<'a, str>>,
    nonce: Option<&'a str>,
    uri: Option<Cow<'a, str>>,
    response: Option<&'a str>,
    algorithm: Option<&'a str>,
    qop: Option<&'a str>,
    nc: Option<&'a str>,
    cnonce: Option<&'a str>,
    opaque: Option<&'a str>,
    stale: Option<&'a str>,
}

impl<'a> Fields<'a> {
    /// None if the scheme is not Digest. Any value may come with quotes or without.
    fn parse(header: &'a str) -> Option<Self> {
        let (scheme, params) = header.split_once([' ', '\t'])?;
        let mut fields = scheme.eq_ignore_ascii_case("Digest").then(Fields::default)?;
        for param in Params::with_commas(params).iter() {
            let value = Some(param.value).filter(|value| !value.is_empty());
            match param {
                _ if param.is("username") => fields.username = Some(param.plain_value()),
                _ if param.is("realm") => fields.realm = Some(param.plain_value()),
                _ if param.is("uri") => fields.uri = Some(param.plain_value()),
                _ if param.is("nonce") => fields.nonce = value,
                _ if param.is("response") => fields.response = value,
                _ if param.is("algorithm") => fields.algorithm = value,
                _ if param.is("qop") => fields.qop = value,
                _ if param.is("nc") => fields.nc = value,
                _ if param.is("cnonce") => fields.cnonce = value,
                _ if param.is("opaque") => fields.opaque = value,
                _ if param.is("stale") => fields.stale = value,
                _ => {}
            }
        }
        Some(fields)
    }
}

/// What goes into a `response` besides the secret (RFC 7616 section 3.4.1).
struct Proof<'a> {
    algorithm: Algorithm,
    method: &'a str,
    uri: &'a str,
    nonce: &'a str,
    /// `nc`, `cnonce` and `qop`, as they are written. None in the older form of RFC 2069.
    protection: Option<[&'a str; 3]>,
}

impl Proof<'_> {
    fn response(&self, secret: &str) -> String {
        let request = self.algorithm.hash(&[self.method, self.uri]);
        match self.protection {
            Some([count, cnonce, qop]) => {
                self.algorithm.hash(&[secret, self.nonce, count, cnonce, qop, &request])
            }
            None => self.algorithm.hash(&[secret, self.nonce, &request]),
        }
    }
}
