//! SIGHUP restarts only the links that must be, and a reload that cannot work changes nothing.

use std::net::TcpListener;

use super::*;

#[test]
fn routes_and_dialect_change_under_a_standing_link() {
    let (gateway, pbx) = site();
    assert!(gateway.reload(&with(&linked(SITE, &pbx), "link", "add_out = '9'\nwindow = 4")));
    assert_eq!(gateway.phone("4001").register(600).unwrap().status(), 200);
    assert_eq!(pbx.expect(Operation::LocUpdate).unwrap().called, "94001");
    assert_eq!(times_up(&gateway, "hq"), 1);
}

#[test]
fn a_link_changes_its_transport_on_the_same_port() {
    let address = free_address();
    let on = |transport| {
        site_on(&format!("transport = '{transport}'; listen = '{address}'; allow = '127.0.0.1'"))
    };
    let gateway = Gateway::start(&on("sip"));
    assert!(gateway.reload(&on("tpkt")));
    let _earlier = Pbx::connect(address, Framing::Tpkt).unwrap();
    wait_for_link(&gateway, "hq", 1);

    assert!(gateway.reload(&on("ecma336")));
    gateway.wait_for_log("its configuration has changed");
    let pbx = Pbx::connect(address, Framing::Qpkt).unwrap();
    wait_for_link(&gateway, "hq", 2);
    a_phone_registers_and_its_lamp_follows(&gateway, &pbx);
}

#[test]
fn a_port_that_is_taken_refuses_the_whole_reload() {
    let (gateway, pbx) = site();
    let taken = TcpListener::bind(free_address()).unwrap();
    let address = taken.local_addr().unwrap();
    let keys = format!("transport = 'tpkt'; listen = '{address}'; allow = '127.0.0.1'");
    assert!(!gateway.reload(&site_on(&keys)));
    gateway.wait_for_log(&format!("link hq: cannot listen on {address}"));
    a_phone_registers_and_its_lamp_follows(&gateway, &pbx);
    assert_eq!(times_up(&gateway, "hq"), 1);
}
