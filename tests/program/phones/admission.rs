//! Who is let in, and under which names.

use md5::{Digest, Md5};

use super::*;

#[test]
fn a_phone_acts_only_for_its_own_user_and_a_stranger_learns_nothing() {
    let gateway = Gateway::start(SITE);
    let mut phone = gateway.phone("5001");
    expect(403, phone.send(phone.registration(600).header("To", "<sip:2001@example.test>")));
    expect(403, phone.send(phone.subscription(600).uri("sip:2001@example.test")));

    let mut wrong = Phone::udp(gateway.sip, "5001", "guess").unwrap();
    let unknown = expect(401, gateway.phone("5002").register(600));
    assert_eq!(unknown.header("Warning"), expect(401, wrong.register(600)).header("Warning"));
    for method in ["SUBSCRIBE", "INVITE"] {
        expect(401, phone.send_once(&phone.request(method, "5001")));
    }
    expect(403, phone.send(phone.indication("5001", "Messages-Waiting: yes\r\n")));
}

#[test]
fn a_digest_name_may_differ_from_the_number_and_a_stored_digest_serves_as_the_password() {
    let digest = hex::encode(Md5::digest("desk:example.test:secret"));
    let user = format!("[[user]]\nnumber = \"5002\"\nauth_name = \"desk\"\nha1_md5 = \"{digest}\"");
    let gateway = Gateway::start(&format!("{SITE}\n{user}\n"));
    let mut phone = gateway.phone("5002");
    expect(401, phone.register(600));
    phone.auth_name = "desk".into();
    expect(200, phone.register(600));
    // A phone with one field for both.
    phone.number = "desk".into();
    expect(200, phone.register(600));

    let mut with_domain = gateway.phone("5001");
    with_domain.auth_name = "5001@example.test".into();
    expect(200, with_domain.register(600));
}

#[test]
fn the_domain_may_be_an_alias_or_the_gateways_address() {
    let (gateway, _pbx) = site_for_phones("aliases = [\"3402000000\", \"pbx.example.test:5060\"]");
    let mut phone = gateway.phone("2001");
    for domain in ["EXAMPLE.test", "3402000000", "pbx.example.test", &gateway.sip.to_string()] {
        phone.domain = domain.into();
        expect(200, phone.register(600));
    }
    phone.domain = "elsewhere.test".into();
    assert!(expect(404, phone.register(600)).header("Warning").contains("elsewhere.test"));
    expect(404, dial(&mut phone, "2001"));
}

#[test]
fn a_number_may_be_typed_as_e164_or_tel() {
    let (gateway, _pbx) = site_for_phones("e164 = [\"+4930555\", \"+493055599=2\"]");
    let mut phone = gateway.phone("2001");
    expect(200, phone.send(phone.registration(600).header("To", "<tel:+49-30-555-2001>")));
    for uri in [
        "sip:+49305552001@example.test;user=phone",
        "sip:%2B493055599001@example.test",
        "sip:2001;phone-context=example.test@example.test",
        "sip:2001%23@example.test",
        "tel:+49(30)555.2001",
        "tel:2001;phone-context=example.test",
    ] {
        let call = phone.request("INVITE", "2001").uri(uri);
        assert_eq!(redirected(phone.send(call)), phone.contact(), "{uri}");
    }
    expect(404, dial(&mut phone, "+15550100"));
}

#[test]
fn a_trusted_proxy_names_the_user_until_a_reload_ends_the_trust() {
    let trusting = |proxy| format!("{SITE}\n[phones]\ntrusted_proxies = [\"{proxy}\"]\n");
    let gateway = Gateway::start(&trusting("127.0.0.0/8"));
    let mut proxy = gateway.phone("5001");
    expect(200, proxy.send_once(&proxy.registration(600)));
    let asserted = |user| format!("\"Desk\" <sip:{user}@example.test>");
    for (user, status) in [("5001", 200), ("2001", 403), ("5999", 404)] {
        let request = proxy.registration(600).header("P-Asserted-Identity", asserted(user));
        expect(status, proxy.send_once(&request));
    }
    let outside = proxy.request("INVITE", "5001").header("From", "<sip:5550100@a.test>;tag=1");
    expect(302, proxy.send_once(&outside));

    assert!(gateway.reload(&trusting("192.0.2.1")));
    let request = proxy.registration(600).header("P-Asserted-Identity", asserted("5001"));
    expect(401, proxy.send_once(&request));
}

#[test]
fn a_voicemail_server_must_meet_each_of_its_conditions() {
    let gateway = Gateway::start(SITE);
    let (here, there) = ("allow = [\"127.0.0.1\"]", "allow = [\"192.0.2.1\"]");
    let (right, wrong) = ("password = \"secret\"", "password = \"other\"");
    for (allow, password, status) in [
        (here, "", 200),
        ("", right, 200),
        (here, right, 200),
        (there, "", 403),
        (there, right, 403),
        (here, wrong, 401),
    ] {
        let server =
            format!("[[voicemail]]\nname = \"vm\"\nnumber = \"7900\"\n{allow}\n{password}");
        assert!(gateway.reload(&format!("{SITE}\n{server}\n")));
        let mut server = gateway.phone("vm");
        expect(status, server.send(server.indication("5001", "Messages-Waiting: yes\r\n")));
    }
}
