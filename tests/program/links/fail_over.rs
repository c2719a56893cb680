//! Two links serve one prefix, in the order that they are written.

use std::net::TcpListener;

use sipinx::lab::Behaviour;

use super::*;

fn site_with_spare(first: &str) -> (Gateway, Pbx) {
    let spare = pbx();
    let gateway =
        Gateway::start(&(site_on(first) + &link("spare", "'2', '4'", &tpkt_to(spare.address()))));
    wait_for_link(&gateway, "hq", 1);
    wait_for_link(&gateway, "spare", 1);
    (gateway, spare)
}

#[test]
fn the_spare_serves_while_the_first_is_down() {
    let first = pbx();
    let address = first.address();
    let (gateway, spare) = site_with_spare(&tpkt_to(address));
    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
    assert_eq!(first.expect(Operation::PumRegistr).unwrap().called, "2001");

    drop(first);
    gateway.wait_for_log("cannot connect");
    let links = gateway.show("links");
    assert_eq!((&links[0]["name"], &links[0]["up"]), (&"hq".into(), &false.into()));
    assert!(links[0]["last_error"].as_str().unwrap().contains("cannot connect"));
    assert_eq!(links[1]["peer"], spare.address().to_string());
    assert_eq!(gateway.phone("2002").register(600).unwrap().status(), 200);
    assert_eq!(spare.expect(Operation::PumRegistr).unwrap().called, "2002");

    let first = wait_for("its port", || Pbx::listen(address, Framing::Tpkt).ok());
    first.wait_for_link().unwrap();
    assert_eq!(gateway.phone("4001").register(600).unwrap().status(), 200);
    assert_eq!(first.expect(Operation::LocUpdate).unwrap().called, "4001");
}

#[test]
fn a_registration_in_flight_does_not_wait_for_its_timer() {
    let first = pbx();
    first.behave(|_| Behaviour::Silence);
    let (gateway, spare) = site_with_spare(&tpkt_to(first.address()));
    let mut phone = gateway.phone("2001");
    let registering = std::thread::spawn(move || phone.register(600).unwrap().status());
    first.expect(Operation::PumRegistr).unwrap();
    drop(first);
    assert_eq!(registering.join().unwrap(), 503, "its timer would have given 504");
    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
    spare.expect(Operation::PumRegistr).unwrap();
}

/// The kernel takes the connection, and nothing ever reads it: a hung PBX. This takes 25 s.
#[test]
fn a_silently_dead_peer_is_noticed_and_does_not_win_its_traffic_back() {
    let hung = TcpListener::bind(free_address()).unwrap();
    let keys = tpkt_to(hung.local_addr().unwrap()) + "; keep_alive = 'required'";
    let (gateway, spare) = site_with_spare(&keys);
    gateway.wait_for_log("the peer has fallen silent");
    let _first_and_second_connection = [hung.accept().unwrap(), hung.accept().unwrap()];

    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
    spare.expect(Operation::PumRegistr).unwrap();
    assert_eq!((times_up(&gateway, "hq"), times_up(&gateway, "spare")), (1, 1));
}
