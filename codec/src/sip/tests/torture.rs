//! One test for each form of valid message in RFC 4475 section 3.1.1.

use super::messages::{read_request, read_response, request, text};
use crate::sip::{Method, Response, frame_length};

/// 3.1.1.1
#[test]
fn white_space_folding_and_case_are_free() {
    let request = read_request(concat!(
        "SUBSCRIBE sip:2900@example.test;oddity SIP/2.0\r\n",
        "tO :\r\n sip:2900@example.test ;  tag  =  t9\r\n",
        "FROM\t: \"Desk \\\\\\\"4\\\"\"   <sip:2001@example.test>\r\n\t;\r\n tag = f4\r\n",
        "call-id:  torture-1\r\n",
        "cSeQ: 0042\r\n  SUBSCRIBE\r\n",
        "Via  : SIP  /  2.0\r\n /UDP\r\n   192.0.2.7 : 5062;branch=first\r\n",
        "s :\r\n",
        "X-Odd: one\r\n two;;,,;\r\n",
        "v:  SIP / 2.0 / TCP  edge.example.test  ;\r\n  branch = second ,\r\n SIP/2.0/UDP 192.0.2.9\r\n",
        "m:\"A \\\"B\\\"\" <sip:2001@192.0.2.7> ; flag ; q =\r\n  0.5\r\n",
        "Content-Length  : 0002\r\n\r\nhi",
    ));
    assert_eq!((request.to().tag(), request.from().tag()), (Some("t9"), Some("f4")));
    assert_eq!(request.from().display_name().unwrap(), r#"Desk \"4""#);
    assert_eq!((request.call_id(), request.cseq()), ("torture-1", 42));
    let vias: Vec<_> =
        request.vias().map(|it| (it.transport, it.host, it.port, it.branch())).collect();
    assert_eq!(
        vias,
        [
            ("UDP", "192.0.2.7", Some(5062), Some("first")),
            ("TCP", "edge.example.test", None, Some("second")),
            ("UDP", "192.0.2.9", None, None),
        ]
    );
    assert_eq!(
        (request.header("Subject"), request.header("x-odd")),
        (Some(""), Some("one two;;,,;"))
    );
    assert_eq!(request.contacts().next().unwrap().params.get("q"), Some("0.5"));
    assert_eq!(request.body(), b"hi");
}

/// 3.1.1.2
#[test]
fn every_legal_character_is_taken() {
    let method = "~odd`'.!%*_+-1";
    let to = "\"\\\u{7} \\\0 \\\u{7f} ü\" <sip:a_(b)~&c!'d?,/;;*@example.test>";
    let request = read_request(format!(
        "{method} sip:a_(b)~&c!'d?,/;;*:p=w$,(d)@example.test SIP/2.0\r\n\
         Via: SIP/2.0/TCP desk.example.test;branch=z9hG4bK`'~.!%*\r\nTo: {to}\r\n\
         From: one~ two'+_ *%!.- <sip:2001@example.test>;p''~=\"электрон\";tag=_1~'+`\r\n\
         Call-ID: a%b-!.*_+'@c`~)(><:\\/\"][?}}{{\r\nCSeq: 4000000000 {method}\r\n\
         X-!.%*+_`'~: \u{feff}電話\r\n\r\n"
    ));
    assert_eq!((request.method(), request.method_name()), (Method::Other, method));
    assert_eq!(request.uri().user().unwrap(), "a_(b)~&c!'d?,/;;*");
    assert_eq!(request.to().uri.host, "example.test");
    assert_eq!(request.from().tag(), Some("_1~'+`"));
    let answer = read_response(Response::with_tag(&request, 501, "t").to_bytes());
    assert_eq!(answer.header("To").unwrap(), format!("{to};tag=t"));
    assert_eq!(answer.call_id(), request.call_id());
}

/// 3.1.1.3
#[test]
fn escapes_in_a_uri_are_undone_once() {
    let request = request(
        "INVITE",
        &["To: sip:sip%3A%32001%40there@example.test", "Contact: <sip:%2541@192.0.2.7;%6Cr>"],
    );
    assert_eq!(request.to().uri.user().unwrap(), "sip:2001@there");
    assert_eq!(request.to().uri.host, "example.test");
    assert_eq!(request.contacts().next().unwrap().uri.user().unwrap(), "%41");
}

/// 3.1.1.4
#[test]
fn an_escaped_null_does_not_end_a_name() {
    let request =
        request("REGISTER", &["Contact: <sip:20%00@192.0.2.7>, <sip:20%00%00@192.0.2.7>"]);
    let uris: Vec<_> = request.contacts().map(|contact| contact.uri).collect();
    assert_eq!(uris[0].user().unwrap(), "20\0");
    assert_eq!(uris[1].user().unwrap(), "20\0\0");
}

/// 3.1.1.5
#[test]
fn a_percent_sign_outside_a_uri_is_no_escape() {
    let lines = ["To: \"100%41\" <sip:2001@example.test>", "Cont%61ct: <sip:2001@192.0.2.7>"];
    let request = request("R%45GISTER", &lines);
    assert!(!request.has_standard_method());
    assert_eq!(request.to().display_name().unwrap(), "100%41");
    assert_eq!(request.contacts().count(), 0);
}

/// 3.1.1.6
#[test]
fn a_display_name_may_touch_its_bracket() {
    let request = request("OPTIONS", &["From: desk<sip:2001@example.test>;tag=1"]);
    assert_eq!(request.from().display_name().unwrap(), "desk");
    assert_eq!(request.from().uri.text, "sip:2001@example.test");
}

/// 3.1.1.7
#[test]
fn long_values_and_many_vias_are_kept_whole() {
    let long = "long".repeat(150);
    let mut lines: Vec<_> = (0..40).map(|hop| format!("Via: SIP/2.0/TCP hop{hop}.test")).collect();
    lines.push(format!("From: \"{long}\" <sip:{long}@example.test;{long}={long}>;tag={long}"));
    lines.push(format!("X-{long}: {long}"));
    let request = request("INVITE", &lines.iter().map(String::as_str).collect::<Vec<_>>());
    let answer = read_response(Response::with_tag(&request, 404, "t").to_bytes());
    assert_eq!(answer.from().tag(), Some(&*long));
    assert!(answer.vias().map(|via| via.host).eq((0..40).map(|hop| format!("hop{hop}.test"))));
}

/// 3.1.1.8
#[test]
fn octets_after_the_body_of_a_datagram_are_ignored() {
    let request = read_request(text("REGISTER", &["l: 0"]) + &text("INVITE", &[]));
    assert_eq!((request.method(), request.body()), (Method::Register, &[][..]));
}

/// 3.1.1.9
#[test]
fn a_semicolon_in_the_user_part_starts_no_parameter() {
    let request = request("OPTIONS", &["To: <sip:2001;site=a%40b@example.test;lr>"]);
    let uri = request.to().uri;
    assert_eq!((uri.user().unwrap().as_ref(), uri.params.as_str()), ("2001;site=a@b", ";lr"));
}

/// 3.1.1.10
#[test]
fn a_via_may_name_any_transport() {
    let vias = ["Via: SIP/2.0/UDP a.test, SIP/2.0/SCTP b.test", "Via: SIP/2.0/PIGEON c.test"];
    let request = request("OPTIONS", &vias);
    assert!(request.vias().map(|via| via.transport).eq(["UDP", "SCTP", "PIGEON"]));
}

/// 3.1.1.11
#[test]
fn a_multipart_body_may_be_binary() {
    let body = b"--b\r\nContent-Type: application/qsig\r\n\r\n\x08\0\xff\r\n\r\n\x80\r\n--b--\r\n";
    let length = format!("Content-Length: {}", body.len());
    let head = text("INFO", &["Content-Type: multipart/mixed;boundary=\"b\"", &length]);
    let octets = [head.as_bytes(), body].concat();
    assert_eq!(frame_length(&octets, 1000), Ok(Some(octets.len())));
    let request = read_request(read_request(&octets).to_bytes());
    assert_eq!(request.content_type().unwrap().params.get("boundary"), Some("b"));
    assert_eq!(request.body(), body);
}

fn response_with(status_line: &str) -> Response {
    read_response(text("NOTIFY", &[]).replace("NOTIFY sip:example.test SIP/2.0", status_line))
}

/// 3.1.1.12
#[test]
fn a_reason_phrase_may_be_any_text() {
    let response = response_with("SIP/2.0 200 = 5*40; всё хорошо");
    assert_eq!((response.status().as_u16(), response.reason()), (200, "= 5*40; всё хорошо"));
}

/// 3.1.1.13
#[test]
fn a_reason_phrase_may_be_empty() {
    for line in ["SIP/2.0 100 ", "SIP/2.0 100"] {
        let response = response_with(line);
        assert_eq!((response.status().as_u16(), response.reason()), (100, ""));
    }
}
