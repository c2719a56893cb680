//! The habits of real phones.

use super::messages::{read_request, read_response, request, text};
use crate::sip::{NameAddr, Response, Uri};

#[test]
fn compact_headers_are_the_long_ones() {
    let request = read_request(
        "NOTIFY sip:2001@example.test SIP/2.0\r\nv:SIP/2.0/UDP 192.0.2.7\r\nf:<sip:vm@a>\r\n\
         T:<sip:2001@a>\r\ni:abc\r\nCSEQ:1 NOTIFY\r\nm:<sip:vm@b>\r\no:message-summary;id=7\r\n\
         k:path, outbound\r\nc:text/plain\r\nl:1\r\n\r\nxy",
    );
    assert_eq!((request.top_via().host, request.call_id()), ("192.0.2.7", "abc"));
    assert_eq!((request.from().uri.text, request.to().uri.text), ("sip:vm@a", "sip:2001@a"));
    assert_eq!(request.contacts().next().unwrap().uri.host, "b");
    assert_eq!(request.event().unwrap().params.get("id"), Some("7"));
    assert!(request.has_token("Supported", "Outbound"));
    assert!(request.content_type().unwrap().is("TEXT/plain"));
    assert_eq!(request.body(), b"x");
}

#[test]
fn a_datagram_needs_neither_a_length_nor_carriage_returns() {
    let request = read_request(text("NOTIFY", &["X-Vendor: a;;b;;"]).replace('\r', "") + "body");
    assert_eq!(request.body(), b"body");
}

#[test]
fn commas_split_values_but_not_names_or_uris() {
    let line = r#"Contact: "Desk, front" <sip:a,b@h>;x="1,2", sip:c@h;expires=120,<sip:d@h>"#;
    let request = request("REGISTER", &[line]);
    let contacts: Vec<_> = request.contacts().map(|it| (it.uri.text, it.expires())).collect();
    assert_eq!(contacts, [("sip:a,b@h", None), ("sip:c@h", Some(120)), ("sip:d@h", None)]);
}

#[test]
fn a_contact_is_kept_octet_for_octet() {
    for uri in [
        "sip:*97#@192.0.2.7:5062;Transport=TCP;;line=A%2fb",
        r#"sip:2001@192.0.2.7;note="a b;c, <d>""#,
        r#"sip:192.0.2.7;owner="me@there""#,
        "sip:2001@[2001:DB8::7]:5062;ob?Subject=x",
    ] {
        let params = r#";+sip.instance="<urn:uuid:0-1>";reg-id=1;expires=600"#;
        let request = request("REGISTER", &[&format!("Contact: <{uri}>{params}")]);
        let contact = request.contacts().next().unwrap();
        assert_eq!((contact.uri.text, contact.params.as_str()), (uri, params));
        assert!(contact.uri.ip().is_some(), "{uri}");
        assert_eq!(contact.params.get("+sip.instance"), Some("<urn:uuid:0-1>"));
    }
}

#[test]
fn a_bad_contact_does_not_spoil_an_answer() {
    let answer =
        Response::with_tag(&request("NOTIFY", &[]), 200, "t").with("Contact", "<sip:2001@>");
    assert_eq!(read_response(answer.to_bytes()).status(), 200);
}

#[test]
fn the_wildcard_is_no_contact() {
    let request = request("REGISTER", &["Contact: *"]);
    assert!(request.has_wildcard_contact() && request.contacts().next().is_none());
}

#[test]
fn a_display_name_may_be_badly_quoted() {
    for name in [r#"""Front desk"""#, r#""The "Boss"""#, r#""19" rack""#, "Front desk", r#""a<b>""#]
    {
        let from = format!("{name} <sip:2001@example.test>;tag=1");
        let from = NameAddr::parse(&from).unwrap();
        assert_eq!((from.uri.text, from.tag()), ("sip:2001@example.test", Some("1")), "{name}");
    }
}

#[test]
fn latin_1_is_read_and_returned_as_it_came() {
    let utf8 = text("REGISTER", &["From: \"Büro\" <sip:2001@example.test>;tag=1"]);
    let request = read_request(utf8.chars().map(|letter| letter as u8).collect::<Vec<_>>());
    assert_eq!(request.from().display_name().unwrap(), "Büro");
    let answer = Response::with_tag(&request, 200, "t").to_bytes();
    assert!(answer.windows(6).any(|octets| octets == b"\"B\xfcro\""));
}

#[test]
fn hosts_are_names_or_addresses() {
    let numeric = Uri::parse("sip:2001@3402000000").unwrap();
    assert_eq!((numeric.host, numeric.ip()), ("3402000000", None));
    let six = Uri::parse("SIPS:[::1]").unwrap();
    assert_eq!((six.ip(), six.port), ("::1".parse().ok(), None));
    assert!(six.is_secure());
    assert_eq!(Uri::parse("tel:+4930123;ext=4").unwrap().user().unwrap(), "+4930123");
}

#[test]
fn expires_is_capped_or_ignored() {
    for (value, seconds) in
        [("0", Some(0)), ("4294967296", Some(u32::MAX)), ("soon", None), ("-1", None), ("", None)]
    {
        assert_eq!(request("REGISTER", &[&format!("Expires: {value}")]).expires(), seconds);
    }
}

#[test]
fn accept_may_be_absent_or_a_range() {
    let accepts = |lines| request("SUBSCRIBE", lines).accepts("application/reginfo+xml");
    assert!(
        accepts(&[]) && accepts(&["Accept: */*"]) && accepts(&["Accept: a/b, Application/*;q=1"])
    );
    assert!(!accepts(&["Accept: text/*"]) && !accepts(&["Accept:"]));
}

#[test]
fn the_top_via_learns_the_true_source_and_the_rest_is_returned_in_order() {
    let lines = [
        "Via: SIP/2.0/UDP 10.0.0.7;rport=1;x=\"a,b\";received=10.9.9.9;keep, SIP/2.0/UDP b.test",
        "Via: SIP/2.0/TCP [2001:db8::1]:5070",
    ];
    let mut request = request("REGISTER", &lines);
    request.note_source("192.0.2.7:4000".parse().unwrap());
    let answer = read_response(Response::with_tag(&request, 200, "t").to_bytes());
    assert!(answer.vias().map(|via| via.text).eq([
        "SIP/2.0/UDP 10.0.0.7;rport=4000;x=\"a,b\";keep;received=192.0.2.7",
        "SIP/2.0/UDP b.test",
        "SIP/2.0/TCP [2001:db8::1]:5070",
    ]));
}

#[test]
fn an_answer_goes_to_the_port_in_via_only_when_there_is_no_nat() {
    for (via, reply) in [
        ("192.0.2.7:5062", "192.0.2.7:5062"),
        ("192.0.2.7", "192.0.2.7:5060"),
        ("192.0.2.7:5062;rport", "192.0.2.7:4000"),
        ("10.0.0.7:5062", "192.0.2.7:4000"),
        ("a.test;maddr=192.0.2.99;received=192.0.2.99", "192.0.2.7:4000"),
    ] {
        let request = request("REGISTER", &[&format!("Via: SIP/2.0/UDP {via}")]);
        let address = request.top_via().reply_address("192.0.2.7:4000".parse().unwrap());
        assert_eq!(address.to_string(), reply, "{via}");
    }
}
