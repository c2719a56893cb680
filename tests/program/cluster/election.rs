//! Stores on one etcd: who leads, what the others may do, and what becomes of etcd's history.

use sipinx::store::{StoreEvent, offline};

use super::etcd::Etcd;
use crate::store::driver::{Driver, Place, contents, padded, put};
use crate::support::wait_until;

/// Longer than any pause of a busy machine's, for tests in which no lease is to run out.
const LONG: u8 = 60;

pub fn node(etcd: &Etcd, name: &str) -> Place {
    Place::new(&etcd.section(name, LONG))
}

pub fn standby(place: &Place) -> Driver {
    let mut store = place.open();
    store.ends("this node is a standby");
    store
}

#[test]
fn a_standby_takes_over_all_that_the_leader_committed() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    let (mut first, _) = a.begin();
    first.commit([vec![put("table/1", 1)]]);
    let mut second = b.open();
    second.ends("this node is a standby: a is active");
    assert!(!second.store().is_current());
    first.commit([vec![put("table/2", 2)]]);

    let status = second.runtime.block_on(second.store().handle().cluster()).unwrap().unwrap();
    let roles: Vec<_> = status.members.iter().map(|m| (m.name.as_str(), m.active)).collect();
    assert_eq!((status.leader.as_deref(), roles), (Some("a"), vec![("a", true), ("b", false)]));

    drop(first);
    assert_eq!(second.began(), contents([("table/1", "1"), ("table/2", "2")]));
}

#[test]
fn a_leader_that_does_not_know_it_was_replaced_can_commit_nothing() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    let (mut first, _) = a.begin();
    let mut second = standby(&b);

    // Its lease is sound, and it commits without a pause: only the fence stands in its way.
    let last_acknowledged = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let refused = (1..).find(|n| {
                first.store().commit(vec![vec![put("counter", n)]]);
                !matches!(first.next(), StoreEvent::Committed)
            });
            refused.unwrap() - 1
        });
        etcd.control(&["del", "/sipinx/site/cluster/leader"]);
        writer.join().unwrap()
    });
    let found = second.began().get("counter").map_or(0, |n| n.parse().unwrap());
    assert_eq!(found, last_acknowledged);
}

#[test]
fn a_hand_over_goes_to_the_standby_named_and_an_old_commit_stays_out_of_the_new_term() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b, c) = (node(&etcd, "a"), node(&etcd, "b"), node(&etcd, "c"));
    let hand_over = |to| offline::hand_over(a.config.cluster.as_ref().unwrap(), to);
    let (mut first, _) = a.begin();
    first.commit([vec![put("table/1", 1)]]);
    assert_eq!(hand_over(None).unwrap_err().to_string(), "no standby is ready to take over");

    let (_second, mut third) = (standby(&b), standby(&c));
    assert_eq!(hand_over(Some("d")).unwrap_err().to_string(), "no standby named \"d\" is ready");
    assert_eq!(hand_over(Some("a")).unwrap().name, "a");
    assert_eq!(hand_over(Some("c")).unwrap().name, "c");
    assert!(!first.store().is_current());
    assert_eq!(third.began(), contents([("table/1", "1")]));

    wait_until("the lead to return", || hand_over(Some("a")).is_ok());
    // The first store has yet to read that its old term is over.
    first.store().commit(vec![vec![put("table/1", "\"stale\"")]]);
    first.ends("this node has handed over");
    first.began();
    first.commit([vec![put("table/2", 2)]]);
    assert_eq!(first.backup().records.iter().find(|r| r.0 == "table/1").unwrap().1, b"1");
}

#[test]
fn out_of_quorum_the_term_ends_and_with_quorum_another_begins() {
    let Some(mut etcd) = Etcd::start(3) else { return };
    let place = Place::new(&etcd.section("a", 8));
    let (mut store, _) = place.begin();
    store.commit([vec![put("table/1", 1)]]);

    (0..2).for_each(|member| etcd.kill(member));
    store.store().commit(vec![vec![put("table/2", 2)]]);
    store.ends("etcd is unavailable");
    assert!(!store.store().is_current());

    etcd.spawn(0);
    assert_eq!(store.began()["table/1"], "1");
    store.commit([vec![put("table/3", 3)]]);
}

#[test]
fn an_etcd_that_lost_its_data_is_refused_until_a_backup_is_restored() {
    let Some(mut etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    let (mut store, _) = a.begin();
    store.commit([vec![put("table/1", 1)]]);
    let backup = store.backup();
    let error = offline::restore(&b.config, &backup.records).unwrap_err();
    assert_eq!(error.to_string(), "a is active: stop the cluster's gateways first");

    etcd.wipe();
    store.ends("etcd has lost commits that this node has seen");
    offline::restore(&b.config, &backup.records).unwrap();
    assert_eq!(store.began(), contents([("table/1", "1")]));
}

#[test]
fn a_cluster_that_a_newer_release_wrote_to_is_left_alone() {
    let Some(etcd) = Etcd::start(1) else { return };
    etcd.control(&["put", "/sipinx/site/cluster/format", "2"]);
    node(&etcd, "a").open().ends("format 2, from a newer release");
    assert_eq!(etcd.control(&["get", "--prefix", "/"]), "/sipinx/site/cluster/format\n2\n");
}

#[test]
fn a_full_etcd_ends_the_term_and_the_manuals_remedy_brings_it_back() {
    let flags = (vec!["--quota-backend-bytes=4000000".into()], Vec::new());
    let Some(etcd) = Etcd::start_with(1, "http", flags) else { return };
    let place = node(&etcd, "a");
    let (mut store, _) = place.begin();
    let refused = (0..).find(|n| {
        store.store().commit(vec![vec![put("table/1", padded(*n, 100_000))]]);
        match store.next() {
            StoreEvent::Ended { cause } => assert!(cause.contains("space exceeded"), "{cause}"),
            _ => return false,
        }
        true
    });

    etcd.control(&["compact", "--physical", &etcd.revision().to_string()]);
    etcd.control(&["defrag"]);
    etcd.control(&["alarm", "disarm"]);
    // etcd may store the very write that it answers with the alarm.
    let (found, refused) = (store.began().remove("table/1").unwrap(), refused.unwrap());
    assert!(found == padded(refused - 1, 100_000) || found == padded(refused, 100_000));
    store.commit([vec![put("table/2", 2)]]);
}

#[test]
fn old_blocks_are_deleted_and_their_history_compacted() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    let (mut first, _) = a.begin();
    first.commit([vec![put("table/cold", 1)]]);
    let early = etcd.revision();
    let mut second = standby(&b);

    let mut written = 0;
    wait_until("a compaction", || {
        written += 16;
        (0..16).for_each(|_| first.commit([vec![put("table/hot", padded(written, 500_000))]]));
        etcd.is_compacted_at(early)
    });
    let blocks = etcd.json(&["get", "--prefix", "--keys-only", "/sipinx/site/journal/"]);
    assert!(blocks["count"].as_u64().unwrap() < 10, "{blocks}");

    drop(first);
    let found = second.began();
    assert!(found["table/cold"] == "1" && found["table/hot"] == padded(written, 500_000));
}
