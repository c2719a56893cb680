//! A cluster of release 0.1.0, commit 2f19e97: what it left in etcd, and its nodes beside ours.
//!
//! `format-1/` holds every key that it left after a restore and two terms, its marker, and the
//! backup that it then made.

use std::fs;
use std::path::Path;

use sipinx::store::Backup;

use super::election::node;
use super::etcd::{Etcd, pairs_in};
use super::take_over::{await_service, start_as_standby};
use crate::store::driver::{contents_of, put};
use crate::store::load::Load;
use crate::store::{ADMIN, health, success};
use crate::support::*;

#[test]
fn a_journal_that_the_first_release_left_opens_whole() {
    let Some(mut etcd) = Etcd::start(1) else { return };
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/program/cluster/format-1");
    pairs_in(&fixture.join("keys.jsonl")).iter().for_each(|(key, value)| etcd.put(key, value));
    let backup = Backup::decode(&fs::read(fixture.join("site.backup")).unwrap()).unwrap();
    let mut expected = contents_of(backup.records);
    let [a, b, away] = ["a", "b", "away"].map(|name| {
        let place = node(&etcd, name);
        fs::create_dir_all(place.data_dir()).unwrap();
        fs::copy(fixture.join("marker"), place.data_dir().join("cluster-marker.site")).unwrap();
        place
    });

    let (mut store, found) = a.begin();
    assert_eq!(found, expected);
    store.commit([vec![put("table/1", 1)]]);
    expected.insert("table/1".into(), "1".into());
    drop(store);
    assert_eq!(b.begin().1, expected);
    assert_eq!(etcd.pairs("/sipinx/site/cluster/format")[0].1, b"1");

    // Its marker still guards.
    etcd.wipe();
    node(&etcd, "new").begin().0.commit([vec![put("table/2", 2)]]);
    away.open().ends("etcd has lost commits that this node has seen");
}

#[test]
fn a_cluster_upgrades_one_node_at_a_time_and_can_go_back() {
    let Some(released) = released() else { return };
    let Some(etcd) = Etcd::start(1) else { return };
    let mut load = Load::new(18);
    let [mut a, mut b] =
        ["a", "b"].map(|name| Gateway::stopped(&(load.config() + ADMIN + &etcd.section(name, 60))));
    a.spawn(released());
    await_service(&a);
    b.spawn(released());
    b.wait_for_log("this node is a standby");
    let mut hand_over = |from: &Gateway, to: &Gateway| {
        await_service(from);
        load.until_after(from.sip, || success(to, &["cluster", "hand-over"]));
        await_service(to);
        load.verify(to.sip);
    };
    hand_over(&a, &b);

    a.stop();
    start_as_standby(&mut a);
    hand_over(&b, &a);
    wait_until("b to be a standby", || success(&a, &["cluster", "status"]).contains("standby"));
    hand_over(&a, &b);
    wait_until("a to be a standby", || success(&a, &["cluster", "status"]).contains("standby"));
    hand_over(&b, &a);

    b.stop();
    start_as_standby(&mut b);
    hand_over(&a, &b);
    assert!(load.acknowledged > 0);
}

#[test]
fn a_refusal_stops_a_node_of_the_first_release_too() {
    let Some(released) = released() else { return };
    let Some(mut etcd) = Etcd::start(1) else { return };
    let config = |name| format!("{SITE}{ADMIN}{}", etcd.section(name, 60));
    let (mut a, mut b) = (Gateway::start(&config("a")), Gateway::stopped(&config("b")));
    assert_eq!(a.phone("5001").register(600).unwrap().status(), 200);
    a.stop();
    etcd.wipe();
    b.spawn(released());
    await_service(&b);
    assert_eq!(b.phone("5001").register(600).unwrap().status(), 200);

    a.spawn(sipinx());
    a.wait_for_log("etcd has lost commits that this node has seen");
    b.wait_for_log("this node has handed over");
    wait_until("b to wait", || success(&a, &["cluster", "status"]).contains("standby"));
    assert_eq!((health(&a), health(&b)), (Some(503), Some(503)));
    success(&a, &["cluster", "accept"]);
    a.stop();
    await_service(&b);
}
