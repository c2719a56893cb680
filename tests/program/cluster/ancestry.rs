//! An etcd that goes back in time, and nodes that write to it afterwards.

use std::fs;

use sipinx::store::{Backup, offline};

use super::election::{node, standby};
use super::etcd::Etcd;
use super::take_over::await_service;
use crate::store::driver::{Place, contents, contents_of, files_in, padded, put};
use crate::store::{ADMIN, health, refusal, success};
use crate::support::*;

const OWN_REFUSAL: &str = "etcd has lost commits that this node has seen";
const REFUSAL_OF_A: &str = "etcd has lost commits that a has seen";

/// One term of one commit.
fn serve(place: &Place, key: &str) {
    place.begin().0.commit([vec![put(key, 1)]]);
}

/// A term so long that its first blocks, and all before them, are cleaned away.
fn serve_long(place: &Place) {
    let (mut store, _) = place.begin();
    (0..12).for_each(|n| store.commit([vec![put("table/long", padded(n, 300_000))]]));
}

#[test]
fn a_journal_that_another_node_wrote_after_a_wipe_or_an_old_snapshot_is_refused() {
    for (is_wiped, is_long) in [(true, false), (true, true), (false, false), (false, true)] {
        let Some(mut etcd) = Etcd::start(1) else { return };
        let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
        serve(&a, "table/early");
        etcd.take_snapshot();
        serve(&a, "table/acknowledged");
        if is_wiped {
            etcd.wipe()
        } else {
            etcd.go_back_to_snapshot()
        }

        serve(&b, "table/other");
        if is_long {
            (0..2).for_each(|_| serve_long(&b));
        }
        let (mut second, _) = b.begin();
        let mut first = a.open();
        first.ends(OWN_REFUSAL);
        second.ends(REFUSAL_OF_A);
        assert!(!second.store().is_current());
    }
}

#[test]
fn a_node_that_was_away_for_many_terms_rejoins_its_own_history() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    serve(&a, "table/early");
    (0..3).for_each(|_| serve_long(&b));
    drop(b.begin());
    assert_eq!(a.begin().1["table/early"], "1");
}

#[test]
fn a_refusal_outlives_its_node_until_an_operator_decides() {
    type Decision = fn(&Place, &Place, &Backup);
    let decisions: [(Decision, _); 3] = [
        (|_, b, backup| drop(offline::restore(&b.config, &backup.records).unwrap()), "table/ours"),
        (
            |_, b, _| drop(offline::accept(b.config.cluster.as_ref().unwrap()).unwrap()),
            "table/theirs",
        ),
        (
            |a, _, _| fs::remove_file(a.data_dir().join("cluster-marker.site")).unwrap(),
            "table/theirs",
        ),
    ];
    for (decide, survivor) in decisions {
        let Some(mut etcd) = Etcd::start(1) else { return };
        let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
        serve(&a, "table/ours");
        let backup = Backup::decode(&offline::back_up(&a.config).unwrap()).unwrap();
        etcd.wipe();
        serve(&b, "table/theirs");
        a.open().ends(OWN_REFUSAL);
        b.open().ends(REFUSAL_OF_A);

        decide(&a, &b, &backup);
        let (mut store, found) = a.begin();
        assert_eq!(found, contents([(survivor, "1")]));
        store.commit([vec![put("table/later", 2)]]);
        drop(store);
        assert_eq!(b.begin().1.len(), 2);
    }
}

#[test]
fn each_node_saves_what_it_held_when_etcd_loses_it() {
    let losses: [fn(&mut Etcd); 2] = [Etcd::wipe, |it| drop(it.control(&["del", "--prefix", "/"]))];
    for lose in losses {
        let Some(mut etcd) = Etcd::start(1) else { return };
        let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
        let (mut first, _) = a.begin();
        first.commit([vec![put("table/1", 1)]]);
        let second = standby(&b);
        lose(&mut etcd);
        for (place, mut store) in [(&a, first), (&b, second)] {
            store.ends("What this node held is saved in");
            let mut saved = files_in(place.data_dir());
            saved.retain(|path| path.to_string_lossy().contains("/rescued-"));
            let [saved] = &saved[..] else { panic!("{saved:?}") };
            let backup = Backup::decode(&fs::read(saved).unwrap()).unwrap();
            assert_eq!(contents_of(backup.records), contents([("table/1", "1")]));
        }
    }
}

#[test]
fn an_operator_sees_the_refusal_on_every_node_and_can_overrule_it() {
    let Some(mut etcd) = Etcd::start(1) else { return };
    let config = |name| format!("{SITE}{ADMIN}{}", etcd.section(name, 60));
    let (mut a, mut b) = (Gateway::start(&config("a")), Gateway::stopped(&config("b")));
    assert_eq!(a.phone("5001").register(600).unwrap().status(), 200);
    assert!(refusal(&a, &["cluster", "accept"]).contains("no node refuses"));
    etcd.wipe();
    a.wait_for_log(OWN_REFUSAL);
    b.spawn(sipinx());
    b.wait_for_log(REFUSAL_OF_A);
    assert_eq!((health(&a), health(&b)), (Some(503), Some(503)));
    assert!(success(&b, &["cluster", "status"]).contains(REFUSAL_OF_A));
    assert!(refusal(&b, &["cluster", "hand-over"]).contains(REFUSAL_OF_A));

    assert_eq!(success(&b, &["cluster", "accept"]), "Overruled the refusal of a\n");
    wait_until("service", || [&a, &b].iter().any(|it| health(it) == Some(200)));
    b.stop();
    await_service(&a);
    assert!(a.show("registrations").is_empty());

    // The operator thinks again: what the node held is still there.
    a.stop();
    let saved = files_in(&a.folder().join("data"));
    let saved = saved.iter().find(|path| path.to_string_lossy().contains("/rescued-")).unwrap();
    success(&a, &["restore", saved.to_str().unwrap()]);
    a.run();
    assert_eq!(a.show("registrations")[0]["number"], "5001");
}

#[test]
fn a_garbled_marker_says_what_mends_it() {
    let Some(etcd) = Etcd::start(1) else { return };
    let a = node(&etcd, "a");
    serve(&a, "table/1");
    let marker = a.data_dir().join("cluster-marker.site");
    fs::write(&marker, "rubbish").unwrap();
    let mut store = a.open();
    store.ends("cluster-marker.site is garbled. That file holds no records: remove it");
    fs::remove_file(marker).unwrap();
    assert_eq!(store.began(), contents([("table/1", "1")]));
}
