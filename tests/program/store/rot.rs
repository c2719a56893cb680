//! Files that go bad under a store that is open, or beside records that are whole.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use sipinx::store::{AlertKind, offline};

use super::driver::{Contents, Driver, Place, contents_of, files_in, padded, put};
use super::sled::{alter, copy_of, used_store};
use super::{ADMIN, health, refusal, status, success};
use crate::support::*;

/// In place, as a disk would.
fn flip(path: &Path, at: u64) {
    let (file, mut byte) = (OpenOptions::new().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, at).unwrap();
    file.write_all_at(&[byte[0] ^ 4], at).unwrap();
}

fn flip_throughout(path: &Path) {
    (100..fs::metadata(path).unwrap().len()).step_by(20_000).for_each(|at| flip(path, at));
}

fn snapshot_in(store: &Path) -> PathBuf {
    let is_snapshot = |path: &PathBuf| path.to_string_lossy().contains("/snap.");
    files_in(store).into_iter().find(is_snapshot).unwrap()
}

/// The stores that were set aside as damaged.
fn kept_in(data_dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(data_dir).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.to_string_lossy().contains("/damaged-")).collect()
}

fn is_repaired(store: &Driver) -> bool {
    store.store().handle().alerts().iter().any(|alert| alert.kind == AlertKind::Repaired)
}

/// What befalls the store in this directory.
type Fault = fn(&Path);

const KINDS_OF_DAMAGE: [(&str, Fault); 12] = [
    ("one bit of sled's file", |store| flip(&store.join("sled/db"), 600_000)),
    ("a segment's header", |store| flip(&store.join("sled/db"), (512 << 10) + 5)),
    ("sled's file emptied", |store| alter(&store.join("sled/db"), Vec::clear)),
    ("sled's file removed", |store| fs::remove_file(store.join("sled/db")).unwrap()),
    ("sled's file replaced by a copy", |store| {
        fs::copy(store.join("sled/db"), store.join("copy")).unwrap();
        fs::rename(store.join("copy"), store.join("sled/db")).unwrap();
    }),
    ("conf", |store| flip(&store.join("sled/conf"), 15)),
    ("the snapshot", |store| flip(&snapshot_in(store), 9)),
    ("the log", |store| {
        [40, (1 << 20) + 40].into_iter().for_each(|at| flip(&store.join("log"), at))
    }),
    ("the log removed", |store| fs::remove_file(store.join("log")).unwrap()),
    ("the marker", |store| flip(&store.join("marker"), 40)),
    ("the whole store removed", |store| fs::remove_dir_all(store).unwrap()),
    ("the whole data directory removed", |store| {
        fs::remove_dir_all(store.parent().unwrap()).unwrap()
    }),
];

/// A store of each kind of damage, which struck while it was open, and what it should hold.
fn damaged_stores(each: impl Fn(&str, &Place, Driver, Contents) + Sync) {
    let (original, held) = used_store();
    std::thread::scope(|scope| {
        for (what, damage) in KINDS_OF_DAMAGE {
            let (place, mut held, each) = (copy_of(&original), held.clone(), &each);
            scope.spawn(move || {
                let (mut store, _) = place.begin();
                store.commit([vec![put("table/logged", 1)]]);
                held.insert("table/logged".into(), "1".into());
                damage(&place.data_dir().join("store"));
                each(what, &place, store, held);
            });
        }
    });
}

#[test]
fn the_background_check_finds_damage_to_any_file_and_memory_mends_it_in_the_same_term() {
    damaged_stores(|what, place, mut store, mut held| {
        wait_until(&format!("the repair of {what}"), || is_repaired(&store));
        store.commit([vec![put("table/later", 2)]]);
        held.insert("table/later".into(), "2".into());
        drop(store);
        assert!(place.begin().1 == held, "{what}");
        assert_eq!(kept_in(place.data_dir()).len(), usize::from(!what.contains("whole")), "{what}");
    });
}

#[test]
fn damage_that_the_check_has_yet_to_reach_is_mended_as_the_store_closes() {
    damaged_stores(|what, place, store, held| {
        assert!(contents_of(store.backup().records) == held, "{what}: a backup needs no file");
        drop(store);
        let (store, found) = place.begin();
        assert!(found == held && !is_repaired(&store), "{what}");
    });
}

#[test]
fn a_checkpoint_that_meets_damage_ends_no_term() {
    // Commits that go by way of the log, and commits that are too large for it.
    for size in [300_000, 1_500_000] {
        let (place, mut held) = used_store();
        let (mut store, _) = place.begin();
        let sled = place.data_dir().join("store/sled/db");
        flip_throughout(&sled);
        let damaged = fs::read(&sled).unwrap();
        for n in 0..9 {
            store.commit([vec![put(format!("table/{n}"), padded(n, size))]]);
            held.insert(format!("table/{n}"), padded(n, size));
        }
        assert!(is_repaired(&store));
        drop(store);
        assert!(place.begin().1 == held);
        let [kept] = &kept_in(place.data_dir())[..] else { panic!("one repair is enough") };
        assert!(fs::read(kept.join("sled/db")).unwrap() == damaged);
    }
}

#[test]
fn a_busy_store_that_is_sound_raises_no_alert() {
    let (place, mut random) = (Place::new(""), fastrand::Rng::with_seed(21));
    // Its file grows, is reused and shrinks.
    for keys in [200, 20, 5] {
        let (mut store, found) = place.begin();
        store.commit([found.keys().map(super::driver::delete).collect()]);
        for n in 0..300 {
            let size = random.usize(..100_000);
            store.commit([vec![put(format!("table/{}", random.u32(..keys)), padded(n, size))]]);
        }
    }
    assert_eq!(kept_in(place.data_dir()), Vec::<PathBuf>::new());
}

#[test]
fn a_repair_shows_in_the_status_and_the_log_and_phones_notice_nothing() {
    let mut gateway = Gateway::start(&format!("{SITE}{ADMIN}"));
    let mut phone = gateway.phone("5001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    flip_throughout(&gateway.folder().join("data/store/sled/db"));
    wait_until("the alert", || {
        assert_eq!((phone.register(600).unwrap().status(), health(&gateway)), (200, Some(200)));
        status(&gateway)["alerts"][0]["kind"] == "repaired"
    });
    assert!(success(&gateway, &["status"]).contains("written again from memory"));
    gateway.wait_for_log("sled/db is not as it was written");
    gateway.kill();
    assert_eq!(gateway.show("registrations")[0]["number"], "5001");
}

#[test]
fn a_flipped_bit_in_mid_log_is_refused_although_a_power_cut_left_the_marker_behind() {
    let place = Place::new("");
    let (mut store, _) = place.begin();
    let (marker, log) = (place.data_dir().join("store/marker"), place.data_dir().join("store/log"));
    let stale = fs::read(&marker).unwrap();
    (0..20).for_each(|n| store.commit([vec![put(format!("user/{n}"), n)]]));
    drop(store);
    fs::write(marker, stale).unwrap();
    flip(&log, memchr::memmem::find(&fs::read(&log).unwrap(), b"user/3").unwrap() as u64);
    let error = place.try_open().err().unwrap().to_string();
    assert!(error.contains("has lost acknowledged commits"), "{error}");
}

#[test]
fn a_garbled_conf_or_snapshot_is_made_again_and_the_store_is_kept_as_it_was() {
    let (original, held) = used_store();
    let garblings: [fn(&mut Vec<u8>); 3] =
        [|it| it[14] ^= 1, |it| it.truncate(11), |it| it.fill(0xa5)];
    for (is_conf, garble) in [true, false].into_iter().flat_map(|it| garblings.map(|how| (it, how)))
    {
        let place = copy_of(&original);
        let store = place.data_dir().join("store");
        let file = if is_conf { store.join("sled/conf") } else { snapshot_in(&store) };
        alter(&file, garble);
        let garbled = fs::read(&file).unwrap();
        let (driver, found) = place.begin();
        assert!(found == held && is_repaired(&driver), "{file:?}");
        let kept = kept_in(place.data_dir())[0].join(file.strip_prefix(&store).unwrap());
        assert_eq!(fs::read(kept).unwrap(), garbled);
    }
}

#[test]
fn a_garbled_or_missing_marker_names_the_command_that_mends_it() {
    let mut gateway = Gateway::start(SITE);
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    assert!(refusal(&gateway, &["repair"]).contains("stop the gateway first"));
    gateway.stop();
    assert!(success(&gateway, &["repair"]).starts_with("The store is sound"));

    let marker = gateway.folder().join("data/store/marker");
    let faults: [Fault; 2] = [|it| flip(it, 40), |it| fs::remove_file(it).unwrap()];
    for fault in faults {
        fault(&marker);
        let said = refusal(&gateway, &["run"]);
        assert!(said.contains("marker") && said.contains("`sipinx repair`"), "{said}");
        assert!(success(&gateway, &["repair"]).contains("is kept in"));
        assert_eq!(gateway.show("registrations")[0]["number"], "5001");
    }
    assert_eq!(kept_in(&gateway.folder().join("data")).len(), 2);
}

#[test]
fn a_repair_passes_over_no_damage_to_the_records() {
    let (original, _) = used_store();
    let faults: [Fault; 2] =
        [|it| fs::remove_file(it.join("log")).unwrap(), |it| flip_throughout(&it.join("sled/db"))];
    for fault in faults {
        let place = copy_of(&original);
        fs::remove_file(place.data_dir().join("store/marker")).unwrap();
        fault(&place.data_dir().join("store"));
        assert!(offline::repair(&place.config).unwrap_err().to_string().contains("sipinx restore"));
        assert!(place.try_open().is_err());
    }
}
