//! What we send.

use super::messages::{read_response, request};
use crate::sip::{Method, NameAddr, Request, Response, Uri, escaped_user, quoted, sip_uri};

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
    let response =
        Response::with_tag(&request("OPTIONS", &[]), 200, "t").with("Content-Length", 99);
    assert_eq!(read_response(response.with_body("a/b", "abc").to_bytes()).body(), b"abc");
}

#[test]
fn credentials_do_not_reach_a_log() {
    let shown =
        format!("{:?}", request("REGISTER", &["authorization: Digest response=\"c0ffee\""]));
    assert!(shown.contains("authorization") && !shown.contains("c0ffee"), "{shown}");
}

#[test]
fn a_uri_is_given_another_address_or_more_parameters() {
    let uri = |text| Uri::parse(text).unwrap();
    let moved = |text, to| uri(text).with_address_of(&uri(to));
    assert_eq!(moved("sip:h;a@h:5060;x=h?y=h", "sip:b@[::1];ob"), "sip:h;a@[::1];x=h?y=h");
    assert_eq!(moved("sips:s", "sip:a.test:5061"), "sips:a.test:5061");
    assert_eq!(moved("sip:h:05060;x=\"a@b\"", "sip:g:7"), "sip:g:7;x=\"a@b\"");
    let params = [("target", "sip:1@a;b"), ("cause", "302")];
    assert_eq!(uri("sip:h?y=1").with_params(&params), "sip:h;target=sip:1%40a%3Bb;cause=302?y=1");
}

#[test]
fn a_uri_is_built_and_given_headers() {
    assert_eq!(sip_uri("*2 #", "[::1]:5060"), "sip:*2%20%23@[::1]:5060");
    assert_eq!(sip_uri("", "a.test"), "sip:a.test");
    let routed = Uri::parse("sip:a?b@h;ob").unwrap().with_header("Route", "<sip:[::1];lr>");
    assert_eq!(routed, "sip:a?b@h;ob?Route=%3Csip:[::1]%3Blr%3E");
    let routed = Uri::parse(&routed).unwrap();
    assert!(routed.with_header("Subject", "x&y").ends_with("%3E&Subject=x%26y"));
    assert_eq!(routed.without_headers(), "sip:a?b@h;ob");
}
