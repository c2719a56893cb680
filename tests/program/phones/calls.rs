//! Who may ask where a user is, and what they are told.

use sipinx::lab::{Behaviour, accept};

use super::*;

#[test]
fn the_trunk_asks_without_a_password_but_its_neighbours_do_not() {
    let gateway = Gateway::start(SITE);
    let (mut trunk, mut neighbour) = (gateway.phone("5550100"), gateway.phone("5550100"));
    let config = with(SITE, "sip", &format!("trunk = \"{}\"", trunk.address()));
    assert!(gateway.reload(&config));
    let call = trunk.request("INVITE", "5001");
    expect(480, trunk.send_once(&call));
    let phone = registered(&gateway, "5001");
    assert_eq!(redirected(trunk.send_once(&call)), phone.contact());
    expect(404, trunk.send_once(&trunk.request("INVITE", "9")));
    expect(401, neighbour.send_once(&call));

    assert!(gateway.reload(&format!("{config}\n[phones]\ntrunks = [\"127.0.0.1\"]\n")));
    expect(302, neighbour.send_once(&call));
    expect(401, neighbour.send_once(&neighbour.request("INVITE", "*12")));
}

#[test]
fn a_hosting_address_leads_to_the_phone_and_a_pisn_number_to_the_trunk() {
    let (gateway, pbx) = site_with(|config| with(&config, "sip", "trunk = \"[::1]:5080\""));
    let mut phone = registered(&gateway, "2001");
    assert_eq!(redirected(dial(&mut phone, &hosting_address(&pbx))), phone.contact());
    let call = phone.request("INVITE", "2777").header("Require", "100rel");
    assert_eq!(redirected(phone.send(call)), "sip:2777@[::1]:5080");
}

#[test]
fn cancel_ends_a_call_that_waits_for_the_home() {
    let (gateway, pbx) = site_for_phones("trusted_proxies = [\"127.0.0.1\"]");
    let mut phone = registered(&gateway, "2001");
    hosting_address(&pbx);
    pbx.behave(|_| Behaviour::Silence);
    let via = format!("Via: SIP/2.0/UDP {};branch=z9hG4bKhangup", phone.address());
    let request = |method| {
        format!(
            "{method} sip:*11*2345*1@example.test SIP/2.0\r\n{via}\r\nMax-Forwards: 70\r\n\
             From: <sip:2001@example.test>;tag=1\r\nTo: <sip:*11*2345*1@example.test>\r\n\
             Call-ID: hangup\r\nCSeq: 1 {method}\r\nContent-Length: 0\r\n\r\n"
        )
    };
    let mut next = |method| {
        phone.send_raw(request(method).as_bytes()).unwrap();
        phone.receive(phone.patience).unwrap().unwrap().status()
    };
    assert_eq!(next("INVITE"), 100);
    assert_eq!(next("CANCEL"), 200);
    assert_eq!(phone.receive(phone.patience).unwrap().unwrap().status(), 487);

    // No login is under way any more.
    pbx.behave(accept);
    expect(603, dial(&mut phone, "*11*2346*1"));
}
