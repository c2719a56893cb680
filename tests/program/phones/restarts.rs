//! What a phone can rely on after `kill -9`.

use super::*;

#[test]
fn an_unacknowledged_lamp_comes_again_in_the_same_dialog() {
    let (mut gateway, pbx) = site();
    let mut phone = subscribed(&gateway, "2001");
    phone.answers = None;
    waiting(&pbx, "2001", 1);
    let lost = phone.lamp(true).unwrap();

    gateway.kill();
    gateway.run();
    phone.answers = Some(200);
    let again = phone.lamp(true).unwrap();
    for name in ["Call-ID", "From", "To"] {
        assert_eq!(again.header(name), lost.header(name));
    }
    assert_eq!([lost.header("CSeq"), again.header("CSeq")], ["2 NOTIFY", "3 NOTIFY"]);
}

#[test]
fn a_phone_on_tcp_gets_the_lamp_that_it_missed_when_it_connects_again() {
    let (mut gateway, pbx) = site();
    let mut before = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
    // A contact on a port that this test holds, where nothing listens.
    let contact = format!("<sip:2001@{};transport=tcp>", free_address());
    expect(200, before.send(before.registration(600).header("Contact", &contact)));
    expect(200, before.send(before.subscription(600).header("Contact", &contact)));
    before.notify().unwrap();

    gateway.kill();
    gateway.run();
    pbx.wait_for_link().unwrap();
    waiting(&pbx, "2001", 1);
    let mut after = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
    after.call_id = before.call_id.clone();
    let refresh = after.registration(600).header("Contact", &contact);
    expect(200, after.send(refresh.header("CSeq", "100 REGISTER")));
    after.lamp(true).unwrap();
}

#[test]
fn a_displaced_phone_stays_displaced_and_a_guest_stays_logged_in() {
    let (mut gateway, pbx) = site();
    let mut displaced = registered(&gateway, "2001");
    displace(&pbx, "2001", &hosting_address(&pbx));
    let mut desk = registered(&gateway, "2002");
    expect(603, dial(&mut desk, "*11*2345*1"));

    gateway.kill();
    gateway.run();
    expect(403, displaced.register(600));
    assert_eq!(redirected(dial(&mut displaced, "2345")), desk.contact());
}
