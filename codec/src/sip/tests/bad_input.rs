//! Malformed messages are refused by name, and nothing panics.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::messages::text;
use crate::sip::{MAX_HEADERS, Parsed, Problem, Response, frame_length, parse};

#[test]
fn each_fault_is_named() {
    let with = |lines: &[&str]| text("REGISTER", lines);
    let edited = |from, to| with(&[]).replacen(from, to, 1);
    for (message, problem) in [
        (edited("SIP/2.0", "SIP/7.0"), Problem::Version),
        (edited(" SIP/2.0", ""), Problem::StartLine),
        (edited("REGISTER", "REG(ISTER"), Problem::StartLine),
        (edited("sip:example.test", "<sip:example.test>"), Problem::RequestUri),
        (edited("sip:example.test", "sip:example.test; lr"), Problem::RequestUri),
        (edited("sip:example.test", "sip:example.test:99999"), Problem::RequestUri),
        (edited("Max-Forwards:", "Max Forwards"), Problem::HeaderLine(3)),
        (edited("70", "7\rEvil: 0"), Problem::HeaderLine(3)),
        (edited("Call-ID", "X-Call"), Problem::Missing("Call-ID")),
        (edited("Via", "X-Via"), Problem::Missing("Via")),
        (with(&["Via: SIP/2.0/UDP ;;"]), Problem::Header("Via")),
        (with(&["Via: SIP/2.0/U<DP a"]), Problem::Header("Via")),
        (with(&["Via: SIP/\"2.0/UDP a"]), Problem::Header("Via")),
        (with(&["To: <sip:2001@example.test"]), Problem::Header("To")),
        (with(&["From: 2001"]), Problem::Header("From")),
        (with(&["Contact: <sip:2001@>"]), Problem::Header("Contact")),
        (with(&["CSeq: 4294967296 REGISTER"]), Problem::Header("CSeq")),
        (with(&["CSeq: 1 INVITE"]), Problem::CseqMethod),
        (with(&["To: <sip:1@a>", "To: <sip:2@a>"]), Problem::Repeated("To")),
        (with(&["l: 0", "Content-Length: 1"]), Problem::Repeated("Content-Length")),
        (with(&["Content-Length: -1"]), Problem::Header("Content-Length")),
        (with(&["Content-Length: 1"]), Problem::ShortBody),
        (with(&["X: y"; MAX_HEADERS]), Problem::TooManyHeaders),
    ] {
        let malformed = parse(message.as_bytes()).unwrap_err();
        assert_eq!(malformed.problem, problem, "{message}");
        assert!(malformed.request.is_some(), "no refusal could be built for {message}");
    }
}

#[test]
fn other_protocols_and_bad_responses_earn_no_answer() {
    let response = text("NOTIFY", &[]).replace("NOTIFY sip:example.test SIP/2.0", "SIP/2.0 4000 X");
    for message in ["GET / HTTP/1.1\r\nHost: a\r\n\r\n", "hello", &response] {
        assert!(parse(message.as_bytes()).unwrap_err().request.is_none(), "{message}");
    }
}

#[test]
fn a_binary_protocol_is_named_at_its_first_octets() {
    for (octets, cause) in [
        (&[0x16, 3, 1, 2, 0][..], "this looks like TLS, not sip"),
        (&[3, 0, 0, 9, 8], "this looks like tpkt, not sip"),
        (&[0x1b], "the first line is not that of a SIP request or response"),
    ] {
        assert_eq!(frame_length(octets, 100).unwrap_err().to_string(), cause);
        assert_eq!(parse(octets).unwrap_err().to_string(), cause);
    }
}

/// Calls every reader, and answers as the stack would.
fn exercise(octets: &[u8]) {
    let _ = frame_length(octets, 1000);
    let (mut request, well_formed) = match parse(octets) {
        Ok(Parsed::Request(request)) => (request, true),
        Ok(Parsed::Response(_)) => return,
        Err(malformed) => match malformed.request {
            Some(request) => (*request, false),
            None => return,
        },
    };
    request.note_source("[::1]:5060".parse().unwrap());
    for address in request.contacts().chain([request.from(), request.to()]) {
        let _ = (address.display_name(), address.expires(), address.uri.user());
        let _ = (address.uri.ip(), address.uri.is_equivalent(&request.uri()));
        address.params.iter().for_each(|param| drop(param.plain_value()));
    }
    let _ = (request.expires(), request.event(), request.accepts("a/b"));
    let answer = Response::with_tag(&request, 400, "t").to_bytes();
    assert_eq!(frame_length(&answer, usize::MAX), Ok(Some(answer.len())));
    if well_formed {
        assert!(matches!(parse(&request.to_bytes()), Ok(Parsed::Request(_))));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(3261),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_octets_panic_a_reader(octets in proptest::collection::vec(any::<u8>(), 0..200)) {
        exercise(&octets);
    }

    #[test]
    fn no_damage_to_a_request_panics_a_reader(
        edits in proptest::collection::vec(
            (any::<Index>(), 0..3_usize, select(&b"\r\n\0 \t\"\\<>;,:=@%[]?/0\xc3\xff"[..])),
            1..6,
        ),
    ) {
        let contact = r#"Contact: "é\"" <sip:%41@[::1]:5;a="b"?c=d>;expires=1, sip:e@f"#;
        let mut octets = text("REGISTER", &[contact, "Event: a;id=1", "l: 0"]).into_bytes();
        for (place, removed, octet) in edits {
            let at = place.index(octets.len() - removed);
            octets.splice(at..at + removed, [octet]);
        }
        exercise(&octets);
    }
}
