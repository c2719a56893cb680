//! An active node that hangs while its process lives, and so could go on renewing its lease.

use std::time::Instant;

use super::etcd::Etcd;
use super::take_over::{await_service, lease, start_as_standby};
use crate::store::hangs::{hang, prod, prone_to_hang, release, with_certificates};
use crate::store::{ADMIN, health, status, success};
use crate::support::*;

fn config(etcd: &Etcd, name: &str) -> String {
    format!("{SITE}{ADMIN}{}", etcd.section(name, lease(6)))
}

fn active(etcd: &Etcd) -> Option<Gateway> {
    let mut a = Gateway::stopped(&config(etcd, "a"));
    a.spawn(prone_to_hang(&a)?);
    await_service(&a);
    assert_eq!(a.phone("5001").register(600).unwrap().status(), 200);
    Some(a)
}

/// With `--nocapture`, it prints the times that the manual quotes.
#[test]
fn the_standby_takes_over_from_a_node_whose_loop_or_disk_hangs() {
    for (what, cause) in [("loop", "the signalling thread is stuck"), ("disk", "its own disk")] {
        let Some(etcd) = Etcd::start(1) else { return };
        let Some(a) = active(&etcd) else { return };
        let mut b = Gateway::stopped(&config(&etcd, "b"));
        start_as_standby(&mut b);

        let hung = Instant::now();
        hang(&a, what);
        prod(&a);
        await_service(&b);
        println!("the standby served {:.2?} after the {what} hung", hung.elapsed());
        assert_eq!(health(&a), Some(503));
        assert_eq!(b.show("registrations")[0]["number"], "5001");
        let members = || success(&b, &["cluster", "status"]).lines().count() - 1;
        assert_eq!(members(), 1, "a node that hangs is no standby");

        release(&a, what);
        a.wait_for_log(cause);
        wait_until("a to be a standby", || members() == 2);
        assert_eq!((prod(&a), health(&b)), (Some(503), Some(200)));
    }
}

#[test]
fn a_store_that_hangs_while_no_phone_asks_for_anything_gives_way_too() {
    let Some(etcd) = Etcd::start(1) else { return };
    let Some(a) = active(&etcd) else { return };
    let mut b = Gateway::stopped(&config(&etcd, "b"));
    start_as_standby(&mut b);
    hang(&a, "store");
    await_service(&b);
    assert_eq!(health(&a), Some(503));
    assert_eq!(b.phone("5001").register(600).unwrap().status(), 200);
}

#[test]
fn with_no_standby_a_node_whose_own_disk_hangs_serves_on() {
    let Some(etcd) = Etcd::start(1) else { return };
    let Some(mut a) = active(&etcd) else { return };
    hang(&a, "disk");
    let mut phone = a.phone("5001");
    wait_until("the alert", || {
        assert_eq!(phone.register(600).unwrap().status(), 200);
        status(&a)["alerts"][0]["kind"] == "disk"
    });
    assert_eq!((phone.register(600).unwrap().status(), health(&a)), (200, Some(200)));
    assert!(a.stop().success());
}

#[test]
fn a_standby_takes_over_without_reading_a_key_or_a_certificate() {
    let Some(etcd) = Etcd::start(1) else { return };
    let Some(mut a) = active(&etcd) else { return };
    let mut b = Gateway::stopped(&config(&etcd, "b"));
    let sound = with_certificates(&config(&etcd, "b"), b.folder());
    b.configure(&sound);
    b.spawn(prone_to_hang(&b).unwrap());
    b.wait_for_log("this node is a standby");
    // A reload that is refused leaves the certificates as they were.
    std::fs::write(b.folder().join("site.pem"), "not PEM").unwrap();
    assert!(!b.reload(&sound));

    hang(&b, "open");
    a.stop();
    await_service(&b);
    assert_eq!(b.phone("5001").register(600).unwrap().status(), 200);
}
