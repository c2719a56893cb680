//! Just enough SIP for a simulated phone: a message as text, and the digest answer to a challenge.

use std::fmt;
use std::net::SocketAddr;

use md5::{Digest, Md5};

/// A SIP message with long header names, as the gateway writes them.
#[derive(Clone, PartialEq, Eq)]
pub struct SipText(pub String);

impl SipText {
    /// The status code; 0 for a request.
    pub fn status(&self) -> u16 {
        let code = self.0.strip_prefix("SIP/2.0 ").and_then(|rest| rest.get(..3));
        code.and_then(|code| code.parse().ok()).unwrap_or(0)
    }

    /// The request line or status line.
    pub fn first_line(&self) -> &str {
        self.0.lines().next().unwrap_or_default()
    }

    /// The value of each header line with this name.
    pub fn headers<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let lines = self.0.lines().skip(1).take_while(|line| !line.is_empty());
        lines.filter_map(move |line| {
            let (found, value) = line.split_once(':')?;
            found.eq_ignore_ascii_case(name).then(|| value.trim())
        })
    }

    /// The first such value, or nothing.
    pub fn header(&self, name: &str) -> &str {
        self.headers(name).next().unwrap_or_default()
    }

    pub fn body(&self) -> &str {
        self.0.split_once("\r\n\r\n").map_or("", |(_, body)| body)
    }

    /// Whether the body is a message summary that lights the lamp.
    pub fn lights_lamp(&self) -> bool {
        self.body().starts_with("Messages-Waiting: yes")
    }

    /// The response to this request, with no body. `extra` is whole header lines.
    pub fn response(&self, status: u16, extra: &str) -> String {
        self.response_with(status, extra, "")
    }

    /// The same, with a body.
    pub fn response_with(&self, status: u16, extra: &str, body: &str) -> String {
        let reason = match status {
            180 => "Ringing",
            ..300 => "OK",
            _ => "Refused",
        };
        let mut text = format!("SIP/2.0 {status} {reason}\r\n");
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            for value in self.headers(name) {
                let tag = if name == "To" && !value.contains("tag=") { ";tag=lab" } else { "" };
                text += &format!("{name}: {value}{tag}\r\n");
            }
        }
        format!("{text}{extra}Content-Length: {}\r\n\r\n{body}", body.len())
    }
}

impl fmt::Debug for SipText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{}", self.0)
    }
}

/// The description of one G.711 stream at `address`.
pub(super) fn sdp(address: SocketAddr) -> String {
    let (family, ip) = (if address.is_ipv4() { "IP4" } else { "IP6" }, address.ip());
    format!(
        "v=0\r\no=- 1 1 IN {family} {ip}\r\ns=-\r\nc=IN {family} {ip}\r\nt=0 0\r\n\
         m=audio {} RTP/AVP 8 0\r\n",
        address.port()
    )
}

/// The credentials that answer an MD5 `challenge` (RFC 2617, 3.2.2), using its nonce once.
pub fn digest_authorization(
    challenge: &str,
    (name, password): (&str, &str),
    (method, uri): (&str, &str),
) -> String {
    let parameter = |key: &str| {
        let rest = challenge.split_once(&format!("{key}=\"")).map_or("", |(_, rest)| rest);
        rest.split('"').next().unwrap_or_default()
    };
    let hash = |text: String| hex::encode(Md5::digest(text));
    let (realm, nonce, cnonce) = (parameter("realm"), parameter("nonce"), fastrand::u32(..));
    let (a1, a2) = (hash(format!("{name}:{realm}:{password}")), hash(format!("{method}:{uri}")));
    let response = hash(format!("{a1}:{nonce}:00000001:{cnonce:08x}:auth:{a2}"));
    format!(
        "Digest username=\"{name}\", realm=\"{realm}\", nonce=\"{nonce}\", uri=\"{uri}\", \
         response=\"{response}\", algorithm=MD5, qop=auth, nc=00000001, cnonce=\"{cnonce:08x}\""
    )
}
