//! Kamailio on the recipes that we ship: as an edge proxy, and as the follower of our 302.

use std::net::SocketAddr;

use sipinx::lab::{Pbx, Phone};

use super::harness::*;
use crate::support::*;

/// The gateway is 127.0.0.1 and the redirecting proxy .2. Phones are outside this network.
const CORE: &str = "CORE=\"127.0.0.0/29\"";
const TRUNK: &str = "TRUNK=\"127.0.0.3/32\"";

fn have_all() -> bool {
    ["kamailio", "baresip", "sipp"].into_iter().all(have)
}

fn site_with_proxies() -> (Gateway, Pbx) {
    site_with(|config| config + "[phones]\ntrunks = ['127.0.0.2']\n")
}

/// SIPp, as the media gateway, places a call through the redirecting proxy, and ends it.
fn call_from_the_pisn(number: &str, gateway: SocketAddr) {
    let proxy = host(2);
    let _redirect = Kamailio::start("kamailio-redirect.cfg", proxy, gateway, TRUNK);
    sipp("call.xml", host(3), proxy, &["-s", number]).succeeds();
}

#[test]
fn kamailio_follows_our_302_to_the_phone() {
    if !have_all() {
        return;
    }
    let (gateway, pbx) = site_with_proxies();
    let phone = Baresip::new("2001", gateway.sip, "udp").start();
    let hosting = hosting_address(&pbx);
    phone.says("200 OK");

    call_from_the_pisn(&hosting, gateway.sip);
    phone.says("Call established: sip:pisn@");
}

#[test]
fn behind_an_edge_proxy_a_phone_gets_its_lamp_and_its_call_along_the_path() {
    if !have_all() {
        return;
    }
    let (gateway, pbx) = site_with_proxies();
    let edge = host(9);
    let _edge = Kamailio::start("kamailio-edge.cfg", edge, gateway.sip, CORE);
    let account = &format!(";outbound=\"sip:{edge}\"");
    let phone = Baresip::new("2001", gateway.sip, "udp");
    let phone = Baresip { account, address: host(20), ..phone }.start();
    let hosting = hosting_address(&pbx);
    phone.says("Messages-Waiting: no");

    leave_three_messages(&pbx, "2001", &hosting);
    phone.says("Voice-Message: 3/0");

    call_from_the_pisn(&hosting, gateway.sip);
    phone.says("Call established: sip:pisn@");
    let by_the_edge = format!("Via: SIP/2.0/UDP {edge};");
    for method in ["NOTIFY", "INVITE"] {
        assert!(phone.traced(method).contains(&by_the_edge), "{method} went another way");
    }
}

#[test]
fn an_edge_proxy_takes_lamps_through_nat_by_path_and_by_record_route() {
    if !have("kamailio") {
        return;
    }
    let (gateway, pbx) = site_with(|config| with(&config, "2001", "unsolicited = true"));
    let edge = host(9);
    let _edge = Kamailio::start("kamailio-edge.cfg", edge, gateway.sip, CORE);
    let unreachable = format!("<sip:desk@{}>", host(21));
    let [mut unasking, mut subscriber] =
        ["2001", "2002"].map(|number| Phone::udp(edge, number, "secret").unwrap());

    let registered = unasking.send(unasking.registration(600).header("Contact", &unreachable));
    assert!(registered.unwrap().header("Path").contains(&edge.to_string()));
    leave_three_messages(&pbx, "2001", &hosting_address(&pbx));
    unasking.lamp(true).unwrap();

    let subscribed = subscriber.send(subscriber.subscription(600).header("Contact", &unreachable));
    assert!(subscribed.unwrap().header("Record-Route").contains(&edge.to_string()));
    subscriber.lamp(false).unwrap();
}
