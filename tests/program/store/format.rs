//! Format 1, as release 0.1.0 wrote it. Every later release must open these files as they are.

use std::fs;
use std::path::{Path, PathBuf};

use sipinx::lab::{Framing, Pbx};
use sipinx_codec::Operation;

use super::backup::sealed;
use super::driver::files_in;
use super::load::indication;
use super::success;
use crate::support::*;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/program/store/format-1").join(name)
}

fn records_in(backup: &str) -> Vec<&str> {
    backup.lines().filter(|line| line.starts_with("{\"key\"")).collect()
}

#[test]
fn a_data_directory_of_format_1_opens_with_every_record() {
    let gateway = Gateway::stopped(SITE);
    for file in files_in(&fixture("store")) {
        let copy = gateway.folder().join("data").join(file.strip_prefix(fixture("")).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
    let expected = fs::read_to_string(fixture("site.backup")).unwrap();
    assert_eq!(records_in(&success(&gateway, &["backup", "-"])), records_in(&expected));
    success(&gateway, &["restore", "--dry-run", fixture("site.backup").to_str().unwrap()]);
}

#[test]
fn records_of_format_1_still_mean_what_they_did() {
    let pbx = Pbx::listen(free_address(), Framing::Tpkt).unwrap();
    let voicemail = "[[voicemail]]\nname = 'vm'\nnumber = '7900'\nallow = ['127.0.0.1']\n";
    let mut gateway = Gateway::stopped(&(linked(SITE, &pbx) + voicemail));
    let (mut imported, mut displaced) = (gateway.phone("2500"), gateway.phone("2001"));
    // The records' addresses become those of this test's sockets.
    let backup = fs::read_to_string(fixture("site.backup")).unwrap();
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
