//! What we send.

use crate::sip::testing::{read_response, request};
use crate::sip::{Method, NameAddr, Request, Response, escaped_user, quoted};

#[test]
fn a_response_is_written_in_the_plainest_form() {
    let response = Response::with_tag(&request("REGISTER", &["Expires: 1"]), 423, "t1")
        .with("Min-Expires", 60)
        .with_warning("too \"brief\"");
    assert_eq!(
        String::from_utf8(response.to_bytes()).unwrap(),
        "SIP/2.0 423 Interval Too Brief\r\n\
         Via: SIP/2.0/UDP 192.0.2.7:5062;branch=z9hG4bK1;rport\r\n\
         From: <sip:2001@example.test>;tag=f1\r\nTo: <sip:2001@example.test>;tag=t1\r\n\
         Call-ID: c1@192.0.2.7\r\nCSeq: 1 REGISTER\r\nMin-Expires: 60\r\n\
         Warning: 399 sipinx \"too \\\"brief\\\"\"\r\nContent-Length: 0\r\n\r\n"
    );
}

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
fn no_text_can_start_a_line() {
    let text = "x\r\nEvil: 1\nEvil: 2\rEvil: 3";
    let ours = Request::new(Method::Notify, format!("sip:{text}")).with("Subject", text);
    let answer = Response::with_tag(&request("OPTIONS", &[]), 403, text)
        .with_reason(text)
        .with_warning(text)
        .with_body(text, "");
    for octets in [ours.to_bytes(), answer.to_bytes()] {
        let written = String::from_utf8(octets).unwrap();
        assert!(written.split(['\r', '\n']).all(|line| !line.starts_with("Evil")), "{written}");
    }
}

#[test]
fn a_name_or_a_user_stays_in_its_place() {
    let text = r#"a" <sip:evil@h>;tag=\, b@c>"#;
    let value = format!("{} <sip:{}@example.test>", quoted(text), escaped_user(text));
    let address = NameAddr::parse(&value).unwrap();
    assert_eq!(address.display_name().unwrap(), text);
    assert_eq!(address.uri.user().unwrap(), text);
    assert_eq!((address.uri.host, address.tag()), ("example.test", None));
}

#[test]
fn content_length_is_always_our_own() {
    let response = Response::to(&request("OPTIONS", &[]), 200).with("Content-Length", 99);
    assert_eq!(read_response(response.with_body("a/b", "abc").to_bytes()).body(), b"abc");
}

#[test]
fn credentials_do_not_reach_a_log() {
    let shown =
        format!("{:?}", request("REGISTER", &["authorization: Digest response=\"c0ffee\""]));
    assert!(shown.contains("authorization") && !shown.contains("c0ffee"), "{shown}");
}
