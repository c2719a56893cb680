//! The time of day steps under a running gateway, by libfaketime.

use std::fs;
use std::path::Path;

use crate::support::*;

#[test]
fn a_stepped_clock_expires_nobody_early_and_keeps_nobody_for_ever() {
    let library =
        format!("/usr/lib/{}-linux-gnu/faketime/libfaketime.so.1", std::env::consts::ARCH);
    if !Path::new(&library).exists() {
        skip("libfaketime is not installed");
        return;
    }
    let mut gateway =
        Gateway::stopped(&format!("{SITE}[[user]]\nnumber = '5002'\npassword = 'secret'"));
    let time = gateway.folder().join("time");
    let start = |gateway: &mut Gateway| {
        let mut program = sipinx();
        program.env("LD_PRELOAD", &library).env("FAKETIME_TIMESTAMP_FILE", &time);
        program.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        gateway.spawn(program);
        gateway.wait_for_log("ready to serve");
    };
    // Each reload logs a line, which shows the year that the gateway sees.
    let step_to = |gateway: &Gateway, year: &str| {
        fs::write(time.with_extension("new"), format!("{year}-06-01 12:00:00")).unwrap();
        fs::rename(time.with_extension("new"), &time).unwrap();
        assert!(gateway.reload(&fs::read_to_string(gateway.config()).unwrap()));
        assert!(gateway.log().contains(&format!("{year}-0")), "the clock did not step");
    };
    let registered = |gateway: &Gateway| -> Vec<String> {
        gateway
            .show("registrations")
            .iter()
            .map(|it| it["number"].as_str().unwrap().into())
            .collect()
    };
    fs::write(&time, "2030-06-01 12:00:00").unwrap();
    start(&mut gateway);
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);

    step_to(&gateway, "2035");
    assert_eq!(gateway.phone("5002").register(2).unwrap().status(), 200);
    assert!(registered(&gateway).contains(&"5001".into()));
    step_to(&gateway, "2020");
    wait_until("the short registration to expire", || registered(&gateway) == ["5001"]);

    step_to(&gateway, "2036");
    gateway.kill();
    start(&mut gateway);
    assert_eq!(registered(&gateway), ["5001"]);
}
