//! `sipinx backup` and `sipinx restore`, as an operator uses them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::{refusal, success};
use crate::support::*;

/// A gateway with one registration, and the path of a backup made while it ran.
fn backed_up() -> (Gateway, String) {
    let gateway = Gateway::start(SITE);
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    let file = gateway.folder().join("site.backup").display().to_string();
    assert!(success(&gateway, &["backup", &file]).starts_with("Saved "));
    (gateway, file)
}

/// Lines, and the last line that the manual prescribes for them.
pub fn sealed(lines: &str) -> String {
    let digest = hex::encode(ring::digest::digest(&ring::digest::SHA256, lines.as_bytes()));
    format!("{lines}{{\"records\":{},\"sha256\":\"{digest}\"}}\n", lines.lines().count() - 1)
}

#[test]
fn a_running_gateways_backup_mends_its_damaged_store() {
    let (mut gateway, file) = backed_up();
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(refusal(&gateway, &["restore", &file]).contains("stop the gateway first"));
    gateway.stop();

    let stopped = success(&gateway, &["backup", "-"]);
    let record =
        |text: &str| text.lines().find(|line| line.contains("sip:5001@")).unwrap().to_owned();
    assert_eq!(record(&stopped), record(&fs::read_to_string(&file).unwrap()));

    fs::remove_dir_all(gateway.folder().join("data/store/sled")).unwrap();
    assert!(success(&gateway, &["restore", "--dry-run", &file]).contains("is sound"));
    assert!(refusal(&gateway, &["run"]).contains("sipinx restore"));
    assert!(success(&gateway, &["restore", &file]).contains("are kept in"));
    gateway.run();
    assert_eq!(gateway.show("registrations")[0]["number"], "5001");
}

#[test]
fn a_bad_backup_is_refused_with_its_fault_and_the_store_stays_as_it_was() {
    let (mut gateway, file) = backed_up();
    gateway.stop();
    let good = fs::read_to_string(&file).unwrap();
    let lines = &good[..good.rfind("{\"records\"").unwrap()];
    assert_eq!(sealed(lines), good);
    let last = lines.lines().last().unwrap();

    for (bad, fault) in [
        (String::new(), "not a sipinx backup"),
        (SITE.into(), "not a sipinx backup"),
        (lines.into(), "cut short"),
        (good[..good.len() - 9].into(), "cut short"),
        (good.replacen("5001", "5002", 1), "do not match its checksum"),
        (good.replace("\"sipinx_backup\":1", "\"sipinx_backup\":2"), "from a newer release"),
        (sealed(&format!("{lines}[]\n")), "is not a record"),
        (sealed(&format!("{lines}{last}\n")), "repeats a key"),
        (sealed(&format!("{lines}{{\"key\":\"zebra/1\",\"value\":1}}\n")), "no such table"),
        (sealed(&lines.replace("\"uptime_ms\"", "\"uptime\"")), "uptime_ms"),
    ] {
        fs::write(&file, bad).unwrap();
        let said = refusal(&gateway, &["restore", &file]);
        assert!(said.contains(fault) && said.contains("site.backup"), "{said} for {fault}");
    }
    assert_eq!(gateway.show("registrations").len(), 1);
}

#[test]
fn a_backup_that_has_passed_through_windows_is_restored() {
    let (mut gateway, file) = backed_up();
    gateway.stop();
    fs::remove_dir_all(gateway.folder().join("data/store")).unwrap();
    let text = fs::read_to_string(&file).unwrap().replace('\n', "\r\n");
    fs::write(&file, format!("\u{feff}{text}")).unwrap();
    success(&gateway, &["restore", &file]);
    assert_eq!(gateway.show("registrations")[0]["number"], "5001");
}

#[test]
fn a_backup_replaces_only_an_older_backup_and_is_never_of_nothing() {
    let (gateway, file) = backed_up();
    success(&gateway, &["backup", &file]);
    let config = gateway.config().display().to_string();
    assert!(refusal(&gateway, &["backup", &config]).contains("exists and is not a backup"));
    assert!(refusal(&gateway, &["backup", &format!("{file}.d/file")]).contains("No such file"));

    let before = fs::read(&file).unwrap();
    assert!(refusal(&Gateway::stopped(SITE), &["backup", &file]).contains("holds no databases"));
    assert_eq!(fs::read(&file).unwrap(), before);
}
