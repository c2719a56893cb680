//! What may be dialled, and what a call says of its parties and of the way that it came.

use sipinx_codec::call::{DiversionReason, Unscreened};
use sipinx_codec::q931::ElementId;
use sipinx_mappings::CodesTo;

use super::*;

fn keys_of(setup: &Message) -> &[u8] {
    &setup.element(ElementId::CalledNumber).unwrap().contents()[1..]
}

fn diverted(site: &mut Site) -> sipinx_codec::call::DivertingLeg2 {
    let mut operations = operations(&site.message(Type::Setup)).into_iter();
    let leg = operations.find_map(|it| match it {
        Argument::DivertingLegInformation2(leg) => Some(leg),
        _ => None,
    });
    leg.unwrap()
}

#[test]
fn a_code_goes_where_its_digits_lead_or_else_to_codes_to() {
    let mut site = Site::with(|it| it.codes_to = Some(CodesTo::Link(hq())));
    for code in ["*21*2777#", "#21#", "31*5"] {
        site.dial("5001", code, 5001);
        assert_eq!(keys_of(&site.message(Type::Setup)), code.as_bytes());
    }
    site.dial("5001", "0#31#301", 5001);
    site.request(Method::Invite, "sip:0%2331%23301@trunk.test");
    let shown: Vec<_> =
        site.node.calls().map(|it| (it.dialled, it.to.unwrap().to_string())).collect();
    let expected = [
        ("*21...", "link hq"),
        ("#21#", "link hq"),
        ("31...", "link branch"),
        ("0...", "the trunk"),
    ];
    assert_eq!(shown, expected.map(|(keys, to)| (keys.to_owned(), to.to_owned())));

    let mut site = Site::with(|it| it.codes_to = Some(CodesTo::Trunk));
    site.dial("5001", "*97", 5001);
    site.request(Method::Invite, "sip:*97@trunk.test");
}

#[test]
fn a_code_that_leads_nowhere_is_refused_and_its_pin_is_not_repeated() {
    let mut site = Site::new();
    site.dial("5001", "*1*5004*8642", 5001);
    assert!(site.response(Method::Invite, 404).header("Warning").unwrap().contains("codes_to"));
    let seen = format!("{:?} {:?}", site.record(), site.node.take_output().effects);
    assert!(seen.contains("*1...") && !seen.contains("8642"), "{seen}");
}

#[test]
fn a_closing_hash_or_an_emergency_number_ends_the_wait_for_digits() {
    let mut site = Site::new();
    let call = site.call_in(setup(1, "0301"));
    site.message(Type::SetupAcknowledge);
    let last = Element::new(ElementId::CalledNumber, b"\x802#".to_vec()).unwrap();
    site.tunnel("hq", Message::new(call, Type::Information).with(last));
    site.request(Method::Invite, "sip:03012@trunk.test");

    site.call_in(setup(2, "112"));
    let invite = site.request(Method::Invite, "sip:112@trunk.test");
    assert_eq!(invite.1.header("Max-Forwards"), Some("59"), "enough to cross a carrier");
}

#[test]
fn a_call_that_has_gone_round_too_often_is_cleared() {
    let mut site = Site::new();
    let far = |reference, count| {
        setup(reference, "3100")
            .with(Element::sending_complete())
            .with(Element::transit_counter(count))
    };
    site.call_in(far(1, 14));
    assert_eq!(site.message(Type::Setup).transit_count(), Some(15));
    site.call_in(far(2, 15));
    assert_eq!(site.message(Type::ReleaseComplete).cause(), Some(Cause::ExchangeRoutingError));
}

#[test]
fn history_info_or_a_target_from_the_trunk_names_the_mailbox() {
    let mut site = Site::new();
    // The second entry is the phone that rang, and the third says whose call it was.
    let history = "<sip:2555@a>;index=1, <sip:desk7@192.0.2.7>;index=1.1;rc=1, \
                   <sip:2900@a;cause=408>;index=1.2;mp=1";
    site.dial_with("trunk", "2900", |it| it.with("History-Info", history));
    let leg = diverted(&mut site);
    assert_eq!(leg.diverting, Some(Unscreened::Allowed("2555".into())));
    assert_eq!((leg.reason, leg.counter), (DiversionReason::NoReply, 1));

    let history = "<sip:2555@a?Privacy=history>;index=1, <sip:2556@a;cause=302>;index=1.1, \
                   <sip:2900@a;cause=486>;index=1.1.1";
    site.dial_with("trunk", "2900", |it| it.with("History-Info", history));
    let leg = diverted(&mut site);
    assert_eq!(leg.original, Some(Unscreened::RestrictedNumber("2555".into())));
    assert_eq!((leg.reason, leg.counter), (DiversionReason::Busy, 2));

    site.dial_with("trunk", "2900", |it| at("sip:2900@a;target=sip:2557%40a;cause=486", &it));
    assert_eq!(diverted(&mut site).diverting, Some(Unscreened::Allowed("2557".into())));

    // A phone's word for it would open any mailbox.
    site.dial_with("5001", "7900", |it| it.with("History-Info", history));
    assert_eq!(site.request(Method::Invite, "7900").1.uri().text, "sip:7900@vm.test");
}

/// The same INVITE, with another Request-URI.
fn at(uri: &str, invite: &Request) -> Request {
    let names = ["Via", "From", "To", "Call-ID", "CSeq"];
    names
        .into_iter()
        .fold(Request::new(Method::Invite, uri), |it, name| it.with_copied(invite, name))
}

#[test]
fn a_wireless_user_is_named_to_the_trunk_and_by_it() {
    let mut site = Site::with(|it| it.links.clear());
    let update = crate::mobility::loc_update("5006", "2000");
    let apdu = sipinx_codec::Apdu::invoke(sipinx_codec::InvokeId(1), update);
    let facility = Dialect::default().facility([apdu]).unwrap();
    site.tunnel("hq", Message::signalling_setup(CallReference::new(7)).with(facility));
    site.dial("5001", "5006", 5001);
    site.request(Method::Invite, "sip:2000@trunk.test;target=sip:5006%40example.test;cause=302");

    site.dial_with("trunk", "7000", |it| at("sip:7000@a;target=sip:5002%40b;cause=302", &it));
    assert_eq!(site.request(Method::Invite, "5002").1.header("Diversion"), None);
}

/// 9.2.3.
#[test]
fn a_phone_that_answers_may_withhold_its_number() {
    let mut site = Site::new();
    site.dial("5001", "5002", 5001);
    site.call_in(setup(1, "5005"));
    for called in ["5002", "5005"] {
        let invite = site.request(Method::Invite, called);
        site.reply_with(&invite, invite.response(200, Some(1)).with("Privacy", "id"));
    }
    let answer = site.response(Method::Invite, 200);
    assert_eq!(
        (answer.header("P-Asserted-Identity"), answer.header("Privacy")),
        (None, Some("id"))
    );
    let connect = site.message(Type::Connect);
    let connected = Dialect::default().read_presented(ElementId::ConnectedNumber, &connect);
    assert!(connected.unwrap().is_restricted);
}

#[test]
fn a_restricted_caller_stays_so_when_the_trunk_later_forgets_to_say_it() {
    let mut site = Site::new();
    let asserted = |it: Request| it.with("P-Asserted-Identity", "<sip:0301@a>");
    let (_, mut trunk) = site.dial_with("trunk", "5001", |it| {
        asserted(it).with("Privacy", "id").with_body("application/sdp", sdp(1, ""))
    });
    let invite = site.request(Method::Invite, "5001");
    site.reply(&invite, 200, Some(5001));
    site.send(trunk.request(Method::Ack));
    site.effects.clear();
    site.send(asserted(trunk.request(Method::Invite)).with_body("application/sdp", sdp(2, "")));
    let moved = site.request(Method::Invite, invite.1.call_id()).1;
    assert!(!String::from_utf8(moved.to_bytes()).unwrap().contains(":0301@"), "{moved:?}");
}

#[test]
fn a_503_from_a_phone_does_not_tell_the_trunk_that_the_gateway_is_down() {
    let mut site = Site::new();
    site.dial("trunk", "5001", 1);
    let invite = site.request(Method::Invite, "5001");
    site.reply(&invite, 503, None);
    site.response(Method::Invite, 500);
}
