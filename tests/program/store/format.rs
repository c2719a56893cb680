//! Stores as each release wrote them. Every later release must open these files as they are.
//!
//! `format-2/store` is `format-1/site.backup` restored, with one more commit that is in the log alone.

use std::fs;
use std::path::{Path, PathBuf};

use sipinx::lab::{Framing, Pbx};
use sipinx::store::{Backup, offline};
use sipinx_codec::Operation;

use super::backup::sealed;
use super::driver::{Contents, Place, contents_of, delete, files_in, put};
use super::load::indication;
use super::success;
use crate::support::*;

const BACKUP: &str = "format-1/site.backup";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/program/store").join(name)
}

fn records_of_the_site() -> Contents {
    contents_of(Backup::decode(&fs::read(fixture(BACKUP)).unwrap()).unwrap().records)
}

/// A data directory that holds a copy of the store in this folder.
fn place_with(folder: &str) -> Place {
    let place = Place::new("");
    for file in files_in(&fixture(folder).join("store")) {
        let copy = place.data_dir().join(file.strip_prefix(fixture(folder)).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
    place
}

fn format_of(place: &Place) -> String {
    let marker = fs::read_to_string(place.data_dir().join("store/marker")).unwrap();
    marker.lines().nth(1).unwrap().into()
}

#[test]
fn a_backup_reads_every_record_of_format_1_and_leaves_it_to_the_old_release() {
    let place = place_with("format-1");
    assert_eq!(contents_of(offline::read(&place.config).unwrap()), records_of_the_site());
    assert_eq!(format_of(&place), "format 1");
    assert!(offline::back_up(&place.config).unwrap().starts_with(b"{\"sipinx_backup\":1,"));
}

#[test]
fn a_start_upgrades_format_1_and_keeps_every_record() {
    let (place, mut expected) = (place_with("format-1"), records_of_the_site());
    let (mut store, found) = place.begin();
    assert_eq!((found, format_of(&place)), (expected.clone(), "format 2".into()));

    store.commit([vec![delete("pin/5001"), put("vdb/2500", "[]")]]);
    drop(store);
    expected.remove("pin/5001");
    expected.insert("vdb/2500".into(), "[]".into());
    // From the log, and then from a journal that has blocks of both formats.
    (0..2).for_each(|_| assert_eq!(place.begin().1, expected));
}

#[test]
fn an_upgrade_that_a_crash_cut_short_is_made_again() {
    for log_so_far in [0, 5_000, 2 << 20] {
        let place = place_with("format-1");
        fs::write(place.data_dir().join("store/log"), vec![0; log_so_far]).unwrap();
        (0..2).for_each(|_| assert_eq!(place.begin().1, records_of_the_site()));
    }
}

#[test]
fn a_data_directory_of_format_2_opens_with_every_record() {
    let (place, mut expected) = (place_with("format-2"), records_of_the_site());
    expected.remove("pin/5001");
    expected.insert("user/2600".into(), r#"{"number":"2600","password":"secret"}"#.into());
    (0..2).for_each(|_| assert_eq!(place.begin().1, expected));
}

#[test]
fn records_of_format_1_still_mean_what_they_did() {
    let pbx = Pbx::listen(free_address(), Framing::Tpkt).unwrap();
    let voicemail = "[[voicemail]]\nname = 'vm'\nnumber = '7900'\nallow = ['127.0.0.1']\n";
    let mut gateway = Gateway::stopped(&(linked(SITE, &pbx) + voicemail));
    let (mut imported, mut displaced) = (gateway.phone("2500"), gateway.phone("2001"));
    // The records' addresses become those of this test's sockets.
    let backup = fs::read_to_string(fixture(BACKUP)).unwrap();
    let lines = backup[..backup.rfind("{\"records\"").unwrap()]
        .replace("192.0.2.1:5060", &gateway.sip.to_string())
        .replace("192.0.2.25:5060", &imported.address().to_string())
        .replace("192.0.2.9:5060", &displaced.address().to_string());
    let file = gateway.folder().join("site.backup");
    fs::write(&file, sealed(&lines)).unwrap();
    success(&gateway, &["restore", file.to_str().unwrap()]);
    gateway.run();

    let subject =
        |operation| pbx.expect(operation).unwrap().argument.subject().unwrap().to_string();
    assert_eq!(subject(Operation::PumDeReg), "2002", "a de-registration was owed");
    assert_eq!(subject(Operation::McmNewMsg), "2700", "and so was a lamp");

    let numbers = gateway.show("registrations").into_iter().map(|row| row["number"].clone());
    assert_eq!(numbers.collect::<Vec<_>>(), ["2500", "4001", "5001"]);
    for (phone, status) in [(&mut imported, 200), (&mut displaced, 403)] {
        phone.call_id = format!("desk-{}", phone.number);
        let refresh = phone.registration(3600).header("CSeq", "50 REGISTER");
        assert_eq!(phone.send(refresh).unwrap().status(), status);
    }

    let mut visitor = gateway.phone("2500");
    visitor.subscribe(0).unwrap();
    assert!(visitor.notify().unwrap().body().contains("Voice-Message: 3/0"));
    pbx.invoke("7000", indication("2500", 0)).unwrap();
    assert!(backup.contains(imported.lamp(false).unwrap().header("Call-ID")), "the same dialog");
    let registers =
        |invoked: &sipinx::lab::Invoked| invoked.argument.operation() == Operation::PumRegistr;
    assert!(!pbx.take_invokes().iter().any(registers), "the visit was known");
}
