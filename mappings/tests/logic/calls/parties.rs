//! Numbers and names as they cross between SIP and QSIG (clause 9).

use sipinx_codec::call::INTERNATIONAL;
use sipinx_codec::q931::ElementId;
use sipinx_codec::{Name, NameData, PartyNumber};

use super::*;

#[test]
fn a_public_number_keeps_its_plus_in_both_directions() {
    let mut site = Site::new();
    site.dial_with("trunk", "2900", |it| it.with("P-Asserted-Identity", "<tel:+49-30-777>"));
    let public = PartyNumber { plan: INTERNATIONAL, digits: "4930777".into() };
    assert_eq!(site.message(Type::Setup).calling_number(), Some(public.clone()));

    let mut call = setup(1, "5001");
    call.replace(Element::calling_number(&public).unwrap());
    site.call_in(call);
    assert_eq!(site.request(Method::Invite, "5001").1.from().uri.user().unwrap(), "+4930777");
}

#[test]
fn a_pisn_that_numbers_its_own_users_publicly_shows_their_extensions() {
    let incoming = sipinx_codec::Rewrite { strip: "4930555".into(), add: String::new() };
    let dialect = Dialect { incoming, ..Dialect::default() };
    let mut call = setup(1, "5001");
    let public = PartyNumber { plan: INTERNATIONAL, digits: "49305552900".into() };
    call.replace(Element::calling_number(&public).unwrap());
    let caller = dialect.read_presented(ElementId::CallingNumber, &call).unwrap();
    assert_eq!(caller.number, Some("2900".into()));
}

#[test]
fn a_trunk_that_asserts_only_the_number_has_its_name_taken_from_from() {
    let mut site = Site::new();
    let name = Argument::CallingName(Name::Allowed(NameData(b"Ann".into())));
    for (asserted, expected) in [("+4930123", vec![name]), ("+4930999", Vec::new())] {
        site.dial_with("trunk", "2900", |mut it| {
            it.remove("From");
            it.with("From", "Ann <sip:+4930123@a>;tag=caller")
                .with("P-Asserted-Identity", format!("<sip:{asserted}@a>"))
        });
        assert_eq!(operations(&site.message(Type::Setup)), expected);
    }
}

/// linphone puts its user in the origin, and baresip its URI in `ssrc`.
#[test]
fn the_description_of_a_restricted_party_does_not_name_them() {
    let named = sdp(4000, "a=ssrc:7 cname:sip:ann@a\r\n").replace("o=-", "o=ann");
    let names = |body: &[u8]| str::from_utf8(body).unwrap().matches("ann").count();
    for (privacy, count) in [("id", 0), ("none", 2)] {
        let mut site = Site::new();
        site.dial_with("5001", "5002", |it| {
            it.with("Privacy", privacy).with_body("application/sdp", named.clone())
        });
        let invite = site.request(Method::Invite, "5002");
        assert_eq!((port_in(invite.1.body()), names(invite.1.body())), (Some(4000), count));

        let answer = invite.response(200, None).with("Privacy", privacy);
        site.reply_with(&invite, answer.with_body("application/sdp", named.clone()));
        assert_eq!(names(site.response(Method::Invite, 200).body()), count);
    }
}

/// Table 1, cause 22.
#[test]
fn a_changed_number_is_passed_on_if_the_exchange_gives_it() {
    let mut site = Site::new();
    for (cause, status, contact) in [
        (&b"\x81\x96\x70\x05\x802901"[..], 301, Some("<sip:2901@example.test>")),
        (b"\x81\x96\x70\x09\x802901", 410, None),
        (b"\x81\x96", 410, None),
    ] {
        site.dial("5001", "2900", 5001);
        let call = site.message(Type::Setup).call_reference.reply();
        let cause = Element::new(ElementId::Cause, cause.to_vec()).unwrap();
        site.tunnel("hq", Message::new(call, Type::ReleaseComplete).with(cause));
        assert_eq!(site.response(Method::Invite, status).header("Contact"), contact);
    }
}
