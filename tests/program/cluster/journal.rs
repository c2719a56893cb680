//! The journal in etcd: damage to it, and its age.

use sipinx::store::{AlertKind, Backup, offline};

use super::election::{node, standby};
use super::etcd::Etcd;
use crate::store::driver::{Contents, Driver, contents_of, padded, put};
use crate::support::wait_until;

const JOURNAL: &str = "/sipinx/site/journal/";

fn fill(store: &mut Driver) -> Contents {
    let held: Contents = (0..4).map(|n| (format!("table/{n}"), n.to_string())).collect();
    held.iter().for_each(|(key, value)| store.commit([vec![put(key, value)]]));
    held
}

#[test]
fn blocks_that_are_lost_or_altered_are_put_back_from_memory() {
    // By the node that wrote them, and by a standby that takes over before it has.
    for hands_over in [false, true] {
        let Some(etcd) = Etcd::start(1) else { return };
        let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
        let (mut active, _) = a.begin();
        let held = fill(&mut active);
        let (mut other, sound) = (standby(&b), etcd.pairs(JOURNAL));
        etcd.control(&["del", &sound[1].0]);
        etcd.put(&sound[3].0, b"rubbish");
        assert_eq!(contents_of(active.backup().records), held);
        if hands_over {
            drop(active);
            assert_eq!(other.began(), held);
            active = other;
        }

        let alerts = || active.store().handle().alerts();
        wait_until("the repair", || alerts().iter().any(|it| it.kind == AlertKind::Repaired));
        assert_eq!(etcd.pairs(JOURNAL), sound);
        assert_eq!(etcd.pairs("/sipinx/site/damaged/")[0].1, b"rubbish");
        active.commit([vec![put("table/later", 1)]]);
    }
}

#[test]
fn a_garbled_format_or_ancestry_is_put_back_before_a_standby_needs_it() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    let (mut active, _) = a.begin();
    let held = fill(&mut active);
    let keys = ["/sipinx/site/cluster/format", "/sipinx/site/lineage/gaps"];
    let values = || keys.map(|key| etcd.pairs(key));
    let sound = values();
    keys.iter().for_each(|key| etcd.put(key, b"rubbish"));

    wait_until("the repair", || values() == sound);
    assert_eq!(etcd.pairs("/sipinx/site/damaged/").len(), 2);
    assert_eq!(active.store().handle().alerts()[0].kind, AlertKind::Repaired);
    drop(active);
    assert_eq!(b.begin().1, held);
}

#[test]
fn a_damaged_journal_is_never_served_and_a_restore_keeps_every_key_of_it() {
    for (block, replacement) in [(1, None), (1, Some(b"rubbish")), (3, Some(b"rubbish"))] {
        let Some(etcd) = Etcd::start(1) else { return };
        let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
        let held = fill(&mut a.begin().0);
        let backup = Backup::decode(&offline::back_up(&a.config).unwrap()).unwrap();
        let key = &etcd.pairs(JOURNAL)[block].0;
        match replacement {
            Some(bytes) => etcd.put(key, bytes),
            None => drop(etcd.control(&["del", key])),
        }
        let damaged = etcd.pairs(JOURNAL);
        b.open().ends("is missing or fails its checksum");

        let kept = offline::restore(&b.config, &backup.records).unwrap().unwrap();
        assert_eq!(super::etcd::pairs_in(&kept), damaged);
        assert_eq!(a.begin().1, held);
    }
}

#[test]
fn unhurried_commits_are_merged_so_that_the_keys_do_not_grow_with_age() {
    let Some(etcd) = Etcd::start(1) else { return };
    let (a, b) = (node(&etcd, "a"), node(&etcd, "b"));
    let (mut store, _) = a.begin();
    let mut held: Contents = (0..100).map(|n| (format!("cold/{n}"), padded(n, 10_000))).collect();
    store.commit([held.iter().map(|(key, value)| put(key, value)).collect()]);
    let keys =
        || etcd.json(&["get", "--prefix", "--keys-only", JOURNAL])["count"].as_u64().unwrap();
    let mut most = 0;
    for n in 0..3_000 {
        store.commit([vec![put(format!("hot/{}", n % 7), n)]]);
        held.insert(format!("hot/{}", n % 7), n.to_string());
        if n % 300 == 0 {
            most = most.max(keys());
            // More than a page of them, in the end.
            assert!(contents_of(offline::read(&b.config).unwrap()) == held);
        }
    }
    assert!((1_100..1_600).contains(&most), "{most} keys");
    drop(store);
    assert!(b.begin().1 == held);
}
