//! What both stores promise. Each test here runs once on sled and once on etcd.

use std::sync::atomic::{AtomicBool, Ordering};

use sipinx::store::{Backup, StoreError, offline};

use super::driver::{Contents, Driver, Place, contents, contents_of, delete, padded, put};

macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {
        mod on_sled {$(
            #[test]
            fn $test() {
                super::$test(&super::Place::new(""));
            }
        )*}
        mod on_etcd {$(
            #[test]
            fn $test() {
                let Some(etcd) = crate::cluster::etcd::Etcd::start(1) else { return };
                super::$test(&super::Place::new(&etcd.section("a", 60)));
            }
        )*}
    };
}

on_both_stores![
    changes_apply_in_order_and_outlive_the_process,
    random_commits_and_restarts_agree_with_a_model,
    a_hundred_thousand_users_appear_all_at_once,
    a_backup_under_load_is_of_one_moment,
    a_restore_replaces_everything_and_keeps_what_was_there,
    a_data_directory_serves_one_process,
];

fn changes_apply_in_order_and_outlive_the_process(place: &Place) {
    let (mut store, found) = place.begin();
    assert_eq!(found, contents([]));
    assert!(store.store().is_current());
    store.commit([vec![put("a/1", 1), put("a/2", 2), put("b/\"é\"\n/1", "{}")]]);
    store.commit([vec![put("a/1", 3), delete("a/2")], vec![delete("a/1")], vec![put("a/2", 4)]]);
    store.commit([vec![delete("never/there")]]);
    drop(store);
    assert_eq!(place.begin().1, contents([("a/2", "4"), ("b/\"é\"\n/1", "{}")]));
}

fn random_commits_and_restarts_agree_with_a_model(place: &Place) {
    let (mut random, mut model) = (fastrand::Rng::with_seed(7), Contents::new());
    for _ in 0..6 {
        let (mut store, found) = place.begin();
        assert!(found == model);
        for round in 0..60 {
            let mut change = Vec::new();
            for _ in 0..random.usize(1..8) {
                let key = format!("table/{}", random.u8(..100));
                let size = [20, 300, 5_000, 5_000, 70_000][random.usize(..5)];
                if random.u8(..4) == 0 {
                    change.push(vec![delete(&key)]);
                    model.remove(&key);
                } else {
                    change.push(vec![put(&key, padded(round, size))]);
                    model.insert(key, padded(round, size));
                }
            }
            store.commit(change);
        }
    }
    assert!(contents_of(offline::read(&place.config).unwrap()) == model);
}

/// Takes backups, one after another, for as long as `load` runs.
fn back_up_during(store: &mut Driver, load: impl FnOnce(&mut Driver), check: fn(Contents)) {
    let (handle, done) = (store.store().handle(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            while !done.load(Ordering::Relaxed) {
                let bytes = runtime.block_on(handle.backup()).unwrap();
                check(contents_of(Backup::decode(&bytes).unwrap().records));
            }
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| load(store)));
        done.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}

fn a_hundred_thousand_users_appear_all_at_once(place: &Place) {
    let (mut store, _) = place.begin();
    store.commit([vec![put("clock", 0)]]);
    let import = (0..100_000).map(|n| put(format!("user/{n}"), padded(n, 30))).collect();
    back_up_during(
        &mut store,
        |store| store.commit([import]),
        |seen| assert!([1, 100_001].contains(&seen.len()), "{} records", seen.len()),
    );
    drop(store);
    assert_eq!(place.begin().0.backup().records.len(), 100_001);
}

fn a_backup_under_load_is_of_one_moment(place: &Place) {
    // Round n writes its slot and the counter, so a counter tells what every slot must hold.
    fn round(n: usize) -> Vec<sipinx_mappings::Write> {
        vec![put(format!("slot/{}", n % 50), padded(n, 20_000)), put("counter", n)]
    }
    let (mut store, _) = place.begin();
    store.commit((0..50).map(round).collect::<Vec<_>>());
    back_up_during(
        &mut store,
        |store| (50..400).for_each(|n| store.commit([round(n)])),
        |seen| {
            let last: usize = seen["counter"].parse().unwrap();
            for n in last - 49..=last {
                assert!(seen[&format!("slot/{}", n % 50)] == padded(n, 20_000), "{n} of {last}");
            }
        },
    );
    assert_eq!(contents_of(store.backup().records)["counter"], "399");
}

fn a_restore_replaces_everything_and_keeps_what_was_there(place: &Place) {
    let (mut store, _) = place.begin();
    store.commit([vec![put("a/1", 1), put("a/2", 2)]]);
    let backup = store.backup();
    store.commit([vec![delete("a/1"), put("a/2", 3), put("a/3", 4)]]);
    assert!(matches!(offline::restore(&place.config, &backup.records), Err(StoreError::Held(_))));
    drop(store);

    let kept = offline::restore(&place.config, &backup.records).unwrap().unwrap();
    assert_eq!(place.begin().1, contents([("a/1", "1"), ("a/2", "2")]));

    let former = if place.config.cluster.is_some() {
        contents_of(Backup::decode(&std::fs::read(kept).unwrap()).unwrap().records)
    } else {
        std::fs::remove_dir_all(place.data_dir().join("store")).unwrap();
        std::fs::rename(kept, place.data_dir().join("store")).unwrap();
        place.begin().1
    };
    assert_eq!(former, contents([("a/2", "3"), ("a/3", "4")]));
}

fn a_data_directory_serves_one_process(place: &Place) {
    let (mut first, _) = place.begin();
    assert!(matches!(place.try_open(), Err(StoreError::Held(_))));
    first.commit([vec![put("a/1", 1)]]);
    drop(first);
    assert_eq!(place.begin().1.len(), 1);
}
