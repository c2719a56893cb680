//! Where NOTIFYs go: through NAT, and through proxies.

use std::net::UdpSocket;
use std::time::Duration;

use super::*;

#[test]
fn a_notify_goes_back_where_the_subscribe_came_from_whatever_the_contact_says() {
    let (gateway, _pbx) = site();
    let tcp = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
    for mut phone in [gateway.phone("2001"), tcp] {
        let inside = gateway.phone("2001");
        let request = phone.subscription(600).header("Contact", format!("<{}>", inside.contact()));
        expect(200, phone.send(request));
        let notify = phone.notify().unwrap();
        assert_eq!(notify.first_line(), format!("NOTIFY {} SIP/2.0", inside.contact()));
    }
}

#[test]
fn a_subscription_follows_its_phone_to_a_new_nat_mapping() {
    let (gateway, pbx) = site();
    let before = subscribed(&gateway, "2001");
    let mut after = gateway.phone("2001");
    after.call_id = before.call_id.clone();
    let refresh = after.registration(600).header("Contact", format!("<{}>", before.contact()));
    expect(200, after.send(refresh.header("CSeq", "100 REGISTER")));
    waiting(&pbx, "2001", 1);
    after.lamp(true).unwrap();
}

#[test]
fn record_route_is_returned_and_becomes_the_route_of_each_notify() {
    let (gateway, _pbx) = site();
    let mut proxy = gateway.phone("2001");
    let route = [format!("<sip:{};lr;ftag=1>", proxy.address()), "<sip:far.test;lr>".into()];
    let request = proxy.subscription(600).header("Record-Route", route.join(", "));
    assert_eq!(expect(200, proxy.send(request)).header("Record-Route"), route.join(", "));
    assert_eq!(proxy.notify().unwrap().headers("Route").collect::<Vec<_>>(), route);
}

#[test]
fn path_is_returned_and_leads_to_the_port_that_the_proxy_listens_on() {
    let (gateway, _pbx) = site_with(|config| with(&config, "2001", "unsolicited = true"));
    let listener = UdpSocket::bind("127.0.0.1:0").unwrap();
    listener.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let path = format!("<sip:{};lr>", listener.local_addr().unwrap());
    let mut sender = gateway.phone("2001");
    let request = sender.registration(600).header("Path", &path).header("Supported", "path");
    assert_eq!(expect(200, sender.send(request)).header("Path"), path);

    let mut datagram = [0; 2000];
    let length = listener.recv(&mut datagram).unwrap();
    let notify = SipText(String::from_utf8_lossy(&datagram[..length]).into());
    assert_eq!(notify.first_line(), format!("NOTIFY {} SIP/2.0", sender.contact()));
    assert_eq!(notify.header("Route"), path);
}
