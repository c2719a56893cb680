//! The store on sled: its files, their growth, and what damage to them leads to.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sipinx::store::StoreError;

use super::driver::{Contents, Place, files_in, padded, put};
use super::rounds;

/// A closed store that has served two terms, and what it holds: some in sled, some in the log alone.
pub fn used_store() -> (Place, Contents) {
    let (place, mut held) = (Place::new(""), Contents::new());
    for term in 0..2 {
        let (mut store, _) = place.begin();
        for n in term * 60..(term + 1) * 60 {
            let (key, value) = (format!("table/{}", n % 90), padded(n, 30_000));
            store.commit([vec![put(&key, &value)]]);
            held.insert(key, value);
        }
    }
    (place, held)
}

pub fn copy_of(original: &Place) -> Place {
    let copy = Place::new("");
    for file in files_in(original.data_dir()) {
        let to = copy.data_dir().join(file.strip_prefix(original.data_dir()).unwrap());
        fs::create_dir_all(to.parent().unwrap()).unwrap();
        fs::copy(file, to).unwrap();
    }
    copy
}

pub fn alter(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[test]
fn damage_to_any_file_is_refused_or_has_cost_nothing() {
    let (original, held) = used_store();
    let mut random = fastrand::Rng::with_seed(8);
    let mut refusals = 0;
    for file in files_in(&original.data_dir().join("store")) {
        let name = file.strip_prefix(original.data_dir()).unwrap();
        let rounds = if name.ends_with("db") || name.ends_with("log") { rounds(24) } else { 6 };
        for round in 0..rounds {
            let place = copy_of(&original);
            let path = place.data_dir().join(name);
            let at = random.usize(..fs::metadata(&path).unwrap().len() as usize);
            match (round, round % 3) {
                (0, _) => fs::remove_file(&path).unwrap(),
                (1, _) => alter(&path, Vec::clear),
                (2, _) => alter(&path, |bytes| random.fill(bytes)),
                (_, 0) => alter(&path, |bytes| bytes.truncate(at)),
                (_, 1) => alter(&path, |bytes| bytes[at] ^= 0x10),
                _ => {
                    alter(&path, |bytes| bytes.iter_mut().skip(at).take(4096).for_each(|b| *b = 0))
                }
            }
            // Twice, because sled rewrites a damaged log as it opens it.
            for _ in 0..2 {
                match place.try_open() {
                    Ok(mut store) => assert!(store.began() == held, "{name:?}, round {round}"),
                    Err(StoreError::Damaged(_)) => refusals += 1,
                    Err(error) => panic!("{name:?}, round {round}: {error}"),
                }
            }
        }
    }
    assert!(refusals > 40, "only {refusals} refusals");
}

#[test]
fn a_file_that_has_lost_only_its_latest_writes_is_refused() {
    // One commit, a round that is checkpointed and written over, and a commit too large for the log.
    for (file, commits, size) in [("log", 1, 1), ("sled/db", 5, 500_000), ("sled/db", 1, 2 << 20)] {
        let place = Place::new("");
        let (mut store, _) = place.begin();
        let file = place.data_dir().join("store").join(file);
        let before = fs::read(&file).unwrap();
        (0..commits).for_each(|n| store.commit([vec![put(format!("table/{n}"), padded(n, size))]]));
        drop(store);
        fs::write(&file, before).unwrap();
        let error = place.try_open().err().unwrap().to_string();
        assert!(error.contains("has lost acknowledged commits"), "{file:?}: {error}");
    }
}

#[test]
fn a_checkpoint_that_a_crash_undid_is_made_again_from_the_log() {
    let place = Place::new("");
    let (mut store, _) = place.begin();
    let sled = place.data_dir().join("store/sled/db");
    let before = fs::read(&sled).unwrap();
    let held: Contents = (0..3).map(|n| (format!("table/{n}"), padded(n, 500_000))).collect();
    held.iter().for_each(|(key, value)| store.commit([vec![put(key, value)]]));
    drop(store);
    assert!(fs::read(&sled).unwrap() != before, "the third commit began a checkpoint");
    fs::write(&sled, before).unwrap();
    assert!(place.begin().1 == held);
    assert!(place.begin().1 == held);
}

#[test]
fn a_snapshot_that_a_crash_or_a_full_disk_cut_short_is_no_damage() {
    let (place, held) = used_store();
    let unfinished = place.data_dir().join("store/sled/snap.0000000000F00000.generating");
    fs::write(unfinished, "").unwrap();
    assert!(place.begin().1 == held);
}

#[test]
fn a_marker_that_a_power_cut_left_behind_is_no_damage() {
    let place = Place::new("");
    let (mut store, _) = place.begin();
    let marker = place.data_dir().join("store/marker");
    let first = fs::read(&marker).unwrap();
    // Enough that the block it names has been cleaned away.
    (0..100).for_each(|n| store.commit([vec![put("table/1", padded(n, 30_000))]]));
    drop(store);
    fs::write(&marker, first).unwrap();
    assert!(place.begin().1["table/1"] == padded(99, 30_000));
}

#[test]
fn refreshes_stop_growing_the_directory_and_never_spill_out_of_the_synced_file() {
    let place = Place::new("");
    let (mut store, _) = place.begin();
    let mut sizes = Vec::new();
    for pass in 0..40 {
        for first in (0..1_000).step_by(100) {
            let refresh = |n: usize| put(format!("binding/{n}"), padded(pass * 1_000 + n, 1_000));
            store.commit([(first..first + 100).map(refresh).collect()]);
        }
        let size = |file| fs::metadata(file).unwrap().len();
        sizes.push(files_in(place.data_dir()).into_iter().map(size).sum::<u64>());
    }
    // 40 MB were written, of which 1 MB is current.
    assert!(sizes.iter().all(|size| *size < 16 << 20), "{sizes:?}");
    assert!(files_in(&place.data_dir().join("store/sled/blobs")).is_empty());
}

#[test]
fn only_the_owner_can_read_the_store() {
    let (place, _) = used_store();
    let mut paths = files_in(place.data_dir());
    paths.extend([place.data_dir().into(), place.data_dir().join("store")]);
    for path in paths {
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn root_is_kept_out_of_another_users_data_directory() {
    let place = Place::new("");
    drop(place.begin());
    // Only root can give a file away, and only root is refused.
    let as_root = std::os::unix::fs::chown(place.data_dir().join("lock"), Some(4242), None).is_ok();
    let refusal = place.try_open().err().map(|error| error.to_string());
    assert_eq!(refusal.is_some_and(|cause| cause.contains("belongs to user 4242")), as_root);
}
