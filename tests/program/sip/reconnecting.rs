//! Outside phones whose connection is dropped.

use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::harness::*;
use super::linphone::{is_cut_off, linphone};
use crate::support::*;

/// Passes TCP on to the gateway as a NAT does, from a new port for each connection.
struct Nat {
    address: SocketAddr,
    streams: Arc<Mutex<Vec<TcpStream>>>,
}

impl Nat {
    fn to(gateway: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let nat = Self { address: listener.local_addr().unwrap(), streams: Arc::default() };
        let streams = nat.streams.clone();
        thread::spawn(move || {
            for inside in listener.incoming().flatten() {
                let Ok(outside) = TcpStream::connect(gateway) else { return };
                for (from, to) in [(&inside, &outside), (&outside, &inside)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    thread::spawn(move || io::copy(&mut from, &mut to));
                }
                streams.lock().unwrap().extend([inside, outside]);
            }
        });
        nat
    }

    /// Drops every connection, and waits until 2001's one binding is on another.
    fn drop_and_wait(&self, gateway: &Gateway) {
        let before = wait_for("a binding", || only_binding(gateway));
        for stream in self.streams.lock().unwrap().drain(..) {
            let _ = stream.shutdown(Shutdown::Both);
        }
        wait_for("one binding, on a new connection", || {
            only_binding(gateway).filter(|binding| binding["source"] != before["source"])
        });
    }
}

fn only_binding(gateway: &Gateway) -> Option<serde_json::Value> {
    let registrations = gateway.show("registrations");
    let bindings = &registrations.iter().find(|it| it["number"] == "2001")?["bindings"];
    bindings.as_array().filter(|all| all.len() == 1).map(|all| all[0].clone())
}

#[test]
fn baresip_keeps_its_lamp_and_its_calls_across_a_dropped_connection() {
    if !have("baresip") {
        return;
    }
    let (gateway, pbx) = site();
    let nat = Nat::to(gateway.sip);
    let account = &format!(";outbound=\"sip:{};transport=tcp\";regint=10", nat.address);
    let phone = Baresip { account, ..Baresip::new("2001", gateway.sip, "tcp") }.start();
    let hosting = hosting_address(&pbx);
    phone.says("Messages-Waiting: no");
    let subscribes = || phone.read("output").matches("\nSUBSCRIBE sip:").count();
    let subscribed = subscribes();

    nat.drop_and_wait(&gateway);
    leave_three_messages(&pbx, "2001", &hosting);
    phone.says("Voice-Message: 3/0");
    assert_eq!(subscribes(), subscribed, "the lamp came in the subscription that it had");
    let caller =
        Baresip { dials: Some(&hosting), ..Baresip::new("2002", gateway.sip, "tcp") }.start();
    caller.says("Call established");
}

#[test]
fn linphone_keeps_one_binding_and_its_lamp_across_a_dropped_connection() {
    if !have("linphonec") || !is_cut_off() {
        return;
    }
    let (gateway, pbx) = site_with(|config| with(&config, "2001", "unsolicited = true"));
    let nat = Nat::to(gateway.sip);
    let phone = linphone("2001", nat.address, "tcp");
    let hosting = hosting_address(&pbx);
    wait_until("linphone to register", || phone.read("log").contains("LinphoneRegistrationOk"));

    nat.drop_and_wait(&gateway);
    leave_three_messages(&pbx, "2001", &hosting);
    wait_until("linphone to get the counts", || phone.read("log").contains("Voice-Message: 3/0"));
    wait_until("linphone to accept them", || {
        only_binding(&gateway).is_some_and(|binding| binding["lamp_owed"] == false)
    });
    let mut caller = gateway.phone("2002");
    let redirect = caller.send(caller.request("INVITE", "2001")).unwrap();
    assert_eq!((redirect.status(), redirect.headers("Contact").count()), (302, 1));
}
