//! Messages for the tests. The program's SIP stack includes this file for its own.

use super::{Parsed, Request, Response, parse};

/// A whole request from a phone at 192.0.2.7. Each of `lines` replaces the usual header of its
/// name, or is added.
pub fn text(method: &str, lines: &[&str]) -> String {
    let usual = [
        "Via: SIP/2.0/UDP 192.0.2.7:5062;branch=z9hG4bK1;rport",
        "Max-Forwards: 70",
        "From: <sip:2001@example.test>;tag=f1",
        "To: <sip:2001@example.test>",
        "Call-ID: c1@192.0.2.7",
        &format!("CSeq: 1 {method}"),
    ];
    let name = |line: &str| line.split(':').next().map(str::to_owned);
    let kept = usual.iter().filter(|usual| lines.iter().all(|line| name(line) != name(usual)));
    let headers: String = kept.chain(lines).flat_map(|line| [line, "\r\n"]).collect();
    format!("{method} sip:example.test SIP/2.0\r\n{headers}\r\n")
}

pub fn request(method: &str, lines: &[&str]) -> Request {
    read_request(text(method, lines))
}

pub fn read_request(octets: impl AsRef<[u8]>) -> Request {
    match parse(octets.as_ref()) {
        Ok(Parsed::Request(request)) => request,
        other => panic!("not a request: {other:?}"),
    }
}

pub fn read_response(octets: impl AsRef<[u8]>) -> Response {
    match parse(octets.as_ref()) {
        Ok(Parsed::Response(response)) => response,
        other => panic!("not a response: {other:?}"),
    }
}
