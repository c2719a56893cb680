//! What real phones put in REGISTER and SUBSCRIBE.

use super::*;

#[test]
fn a_contact_comes_back_as_the_phone_wrote_it() {
    let (gateway, _pbx) = site_for_phones("");
    let mut phone = gateway.phone("2001");
    let instance = "+sip.instance=\"<urn:uuid:5F0C1A52-0000-4000-8000-00A1B2C3D4E5>\";reg-id=1";
    for (sent, returned) in [
        (
            format!("<sip:2001@192.0.2.7>;{instance};expires=300"),
            format!("<sip:2001@192.0.2.7>;{instance};expires=300"),
        ),
        (
            "sip:2001@192.0.2.7:5062;expires=120".into(),
            "<sip:2001@192.0.2.7:5062>;expires=120".into(),
        ),
        (
            "\"Desk, \"\"left\"\"\" <sip:*20#1@192.0.2.7;line=\"a b\";X-Odd>;q=0.5".into(),
            "<sip:*20#1@192.0.2.7;line=\"a b\";X-Odd>;q=0.5;expires=600".into(),
        ),
        (
            "<sip:2001@[2001:db8::7]:5062>".into(),
            "<sip:2001@[2001:db8::7]:5062>;expires=600".into(),
        ),
    ] {
        let accepted = expect(200, phone.send(phone.registration(600).header("Contact", sent)));
        assert_eq!(accepted.header("Contact"), returned);
    }
}

#[test]
fn several_contacts_on_one_line_are_each_bound_for_their_own_time() {
    let (gateway, _pbx) = site_for_phones("");
    let mut phone = gateway.phone("2001");
    let two = "\"One, two\" <sip:a@192.0.2.7>;expires=90,<sip:b@192.0.2.7>";
    let accepted =
        expect(200, phone.send(phone.registration(600).without("Contact").header("m", two)));
    let contacts: Vec<_> = accepted.headers("Contact").collect();
    assert_eq!(contacts, ["<sip:a@192.0.2.7>;expires=90", "<sip:b@192.0.2.7>;expires=600"]);
}

#[test]
fn an_expires_beyond_32_bits_is_the_maximum_and_one_that_is_no_number_the_default() {
    let (gateway, _pbx) = site_for_phones("max_expires = 900\ndefault_expires = 800");
    let mut phone = gateway.phone("2001");
    for (expires, granted) in [("4294967296", "=900"), ("soon", "=800"), ("-1", "=800")] {
        let accepted = expect(200, phone.send(phone.registration(0).header("Expires", expires)));
        assert!(accepted.header("Contact").ends_with(granted), "{accepted:?}");
    }
}

#[test]
fn a_rebooted_phone_replaces_its_binding_and_hears_that_outbound_is_in_use() {
    let (gateway, _pbx) = site();
    for urn in ["urn:uuid:ab", "urn:uuid:AB"] {
        let mut phone = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
        let contact = format!("<{};ob>;reg-id=1;+sip.instance=\"<{urn}>\"", phone.contact());
        let request = phone.registration(600).header("Contact", &contact);
        let accepted = expect(200, phone.send(request.header("Supported", "outbound, path")));
        assert_eq!(accepted.headers("Contact").count(), 1);
        assert!(accepted.header("Contact").starts_with(&contact));
        assert_eq!(accepted.header("Require"), "outbound");
    }
}

#[test]
fn a_subscribe_to_the_voicemail_with_no_expires_and_an_id_is_served() {
    let (gateway, pbx) = site_for_phones("");
    let mut phone = registered(&gateway, "2001");
    let request = phone.request("SUBSCRIBE", "2900").header("Event", "message-summary;id=7");
    assert_eq!(expect(200, phone.send(request)).header("Expires"), "3600");
    waiting(&pbx, "2001", 1);
    for lit in [false, true] {
        assert_eq!(phone.lamp(lit).unwrap().header("Event"), "message-summary;id=7");
    }
}

#[test]
fn a_power_cycled_phone_that_never_subscribes_gets_its_lamp_after_the_200() {
    let (gateway, pbx) = site_with(|config| with(&config, "2001", "unsolicited = true"));
    let mut phone = registered(&gateway, "2001");
    waiting(&pbx, "2001", 2);
    phone.lamp(true).unwrap();

    phone.call_id = "after-the-power-cut".into();
    expect(200, phone.register(600));
    let notify = phone.lamp(true).unwrap();
    assert_eq!(notify.header("To"), "<sip:2001@example.test>");
    assert_eq!(notify.header("Subscription-State"), "active");
}

#[test]
fn a_481_to_a_notify_ends_the_subscription_but_not_the_registration() {
    let (gateway, _pbx) = site();
    let mut phone = registered(&gateway, "2001");
    phone.answers = Some(481);
    let accepted = expect(200, phone.subscribe(600));
    phone.notify().unwrap();
    expect(481, phone.send(phone.subscription(600).in_dialog_of(&accepted)));
    assert_eq!(redirected(dial(&mut phone, "2001")), phone.contact());
}
