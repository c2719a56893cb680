//! The answer to each request, as it is on the wire.

use quick_xml::events::Event;
use sipinx::lab::{Behaviour, accept};
use sipinx_codec::ErrorCode;

use super::*;

#[test]
fn each_answer_of_the_home_reaches_the_phone_with_its_cause() {
    let (gateway, pbx) = site();
    let mut phone = gateway.phone("2001");
    for (behaviour, status, cause) in [
        (Behaviour::Error(ErrorCode::InvalidServedUserNr), 404, "invalidServedUserNr"),
        (Behaviour::Error(ErrorCode::NotAuthorized), 403, "notAuthorized"),
        (Behaviour::Error(ErrorCode::HostingAddrInvalid), 403, "hostingAddrInvalid"),
        (Behaviour::Error(ErrorCode::TemporarilyUnavailable), 503, "temporarilyUnavailable"),
        (Behaviour::Error(ErrorCode::Unspecified), 502, "unspecified"),
        (Behaviour::Reject, 502, "reject"),
        (Behaviour::Silence, 504, "did not answer"),
    ] {
        pbx.behave(move |argument| match argument {
            Argument::PumRegistr(_) => behaviour.clone(),
            other => accept(other),
        });
        let refusal = expect(status, phone.register(600));
        assert!(refusal.header("Warning").contains(cause), "{refusal:?}");
        assert_eq!(refusal.header("Retry-After").parse::<u32>().is_ok(), status == 503);
    }
}

#[test]
fn an_empty_pool_and_a_link_that_is_down_give_503() {
    let (gateway, pbx) = site_with(|config| config.replace("710000-719999", "710000-710000"));
    let mut first = registered(&gateway, "2001");
    let refusal = expect(503, gateway.phone("2002").register(600));
    assert!(refusal.header("Warning").contains("pool"), "{refusal:?}");

    expect(200, first.register(0));
    pbx.expect(Operation::PumDeReg).unwrap();
    drop(pbx);
    let mut late = gateway.phone("4001");
    wait_until("the link to be missed", || {
        let refusal = expect(503, late.register(600));
        assert!(refusal.header("Retry-After").parse::<u32>().unwrap() > 0);
        refusal.header("Warning").contains("the link is down")
    });
}

#[test]
fn contacts_are_listed_removed_together_and_expire() {
    let (gateway, pbx) = site_for_phones("");
    let (mut desk, laptop) = (registered(&gateway, "2001"), registered(&gateway, "2001"));
    let listing = expect(200, desk.send(desk.registration(0).without("Contact")));
    assert_eq!(listing.headers("Contact").count(), 2);
    assert!(chrono::DateTime::parse_from_rfc2822(listing.header("Date")).is_ok());
    assert!(listing.0.contains(&desk.contact()) && listing.0.contains(&laptop.contact()));

    expect(500, desk.send(desk.registration(0).header("CSeq", "1 REGISTER")));
    expect(400, desk.send(desk.registration(600).header("Contact", "*")));
    expect(400, desk.send(desk.registration(0).header("Contact", "*, <sip:a@192.0.2.1>")));
    let none = expect(200, desk.send(desk.registration(0).header("Contact", "*")));
    assert_eq!(none.header("Contact"), "");
    pbx.expect(Operation::PumDeReg).unwrap();

    expect(200, gateway.phone("4001").register(1));
    pbx.expect(Operation::LocUpdate).unwrap();
    pbx.expect(Operation::LocDeReg).unwrap();
}

#[test]
fn too_brief_gets_the_minimum() {
    let gateway = Gateway::start(&SITE.replace("min_expires = 1", "min_expires = 90"));
    let mut phone = gateway.phone("5001");
    assert_eq!(expect(423, phone.register(89)).header("Min-Expires"), "90");
    assert_eq!(expect(423, phone.subscribe(89)).header("Min-Expires"), "90");
}

#[test]
fn a_subscription_is_a_dialog_from_its_200_to_its_last_notify() {
    let (gateway, _pbx) = site_for_phones("");
    let mut phone = gateway.phone("2001");
    let accepted = expect(200, phone.subscribe(600));
    assert_eq!(accepted.header("Expires"), "600");
    assert_eq!(accepted.header("Contact"), format!("<sip:{}>", gateway.sip));
    let first = phone.notify().unwrap();
    assert_eq!(first.first_line(), format!("NOTIFY {} SIP/2.0", phone.contact()));
    assert_eq!(first.header("From"), accepted.header("To"));
    assert_eq!(first.header("To"), accepted.header("From"));
    assert_eq!(first.header("Call-ID"), accepted.header("Call-ID"));
    assert_eq!(first.header("Subscription-State"), "active;expires=600");
    assert_eq!(first.header("Content-Type"), "application/simple-message-summary");

    expect(200, phone.send(phone.subscription(0).in_dialog_of(&accepted)));
    let last = phone.notify().unwrap();
    assert_eq!(last.header("Subscription-State"), "terminated;reason=timeout");
    assert_eq!(last.header("CSeq"), "2 NOTIFY");
    expect(481, phone.send(phone.subscription(600).in_dialog_of(&accepted)));
}

#[test]
fn what_is_not_served_is_refused_with_what_is() {
    let gateway = Gateway::start(SITE);
    let mut phone = gateway.phone("5001");
    let options = expect(200, phone.send_once(&phone.request("OPTIONS", "7000")));
    assert!(options.header("Allow").contains("REGISTER"));
    assert_eq!(options.header("Supported"), "path, outbound");

    let message = expect(405, phone.send(phone.request("MESSAGE", "2001")));
    assert_eq!(message.header("Allow"), options.header("Allow"));
    expect(481, phone.send(phone.request("BYE", "2001")));
    expect(416, phone.send(phone.registration(600).uri("mailto:a@example.test")));
    let secure = phone.registration(600).header("Require", "path, sec-agree");
    assert_eq!(expect(420, phone.send(secure)).header("Unsupported"), "sec-agree");

    for package in ["presence", "dialog"] {
        let refusal = expect(489, phone.send(phone.subscription(600).header("Event", package)));
        assert_eq!(refusal.header("Allow-Events"), "message-summary, reg");
    }
    expect(489, phone.send(phone.subscription(600).without("Event")));
    expect(406, phone.send(phone.subscription(600).header("Accept", "text/plain")));
    expect(400, phone.send(phone.subscription(600).without("Contact")));
    let long = format!("<sip:{}@192.0.2.1>", "5".repeat(1024));
    expect(400, phone.send(phone.registration(600).header("Contact", long)));
}

#[test]
fn a_displaced_phone_reads_it_in_a_reginfo_document() {
    let (gateway, pbx) = site_for_phones("");
    let mut phone = gateway.phone("2001");
    let contact = "sip:a&b'@127.0.0.1";
    expect(200, phone.send(phone.registration(600).header("Contact", format!("<{contact}>"))));
    expect(200, phone.send(phone.subscription(600).header("Event", "reg")));
    let active = phone.notify().unwrap();
    assert_eq!(active.header("Content-Type"), "application/reginfo+xml");
    displace(&pbx, "2001", &hosting_address(&pbx));
    let (active, gone) = (xml(&active), xml(&phone.notify().unwrap()));

    for fact in ["reginfo version=0", "registration state=active", "contact event=registered"] {
        assert!(active.contains(&fact.into()), "{active:?}");
    }
    for fact in ["reginfo version=1", "registration state=terminated", "contact event=rejected"] {
        assert!(gone.contains(&fact.into()), "{gone:?}");
    }
    assert!(gone.contains(&format!("uri {contact}")), "{gone:?}");
    assert!(gone.contains(active.iter().find(|fact| fact.starts_with("contact id=")).unwrap()));
    expect(403, phone.register(600));
}

/// Each attribute as `element name=value`, and each URI.
fn xml(notify: &SipText) -> Vec<String> {
    let text = |octets: &[u8]| String::from_utf8(octets.to_vec()).unwrap();
    let (mut reader, mut facts) = (quick_xml::Reader::from_str(notify.body()), Vec::new());
    loop {
        match reader.read_event().unwrap() {
            Event::Start(tag) if tag.name().0 == b"uri" => {
                let escaped = reader.read_text(tag.name()).unwrap();
                facts.push(format!("uri {}", quick_xml::escape::unescape(&escaped).unwrap()));
            }
            Event::Start(tag) => facts.extend(tag.attributes().map(Result::unwrap).map(|it| {
                format!("{} {}={}", text(tag.name().0), text(it.key.0), text(&it.value))
            })),
            Event::Eof => return facts,
            _ => {}
        }
    }
}
