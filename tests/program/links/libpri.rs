//! A `lapd` link against libpri, the QSIG stack of Asterisk, through the harness in `libpri.c`.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::*;

const ROUNDS: usize = 6;

/// libpri takes `side`, and loses this share of the frames in each direction.
fn a_lamp_follows_libpri(side: &str, loss_percent: u32) {
    let has_libpri = std::path::Path::new("/usr/include/libpri.h").exists();
    if !(have("cc") && (has_libpri || skip("libpri-dev is not installed"))) {
        return;
    }
    let (ours, theirs) = (free_address(), free_address());
    let our_side = if side == "user" { "network" } else { "user" };
    let keys =
        format!("transport = 'lapd'; side = '{our_side}'; listen = '{ours}'; connect = '{theirs}'");
    // libpri knows no PUM, so the user's home is here.
    let config = SITE.replace("home = [\"5\"]", "home = ['200']") + &link("hq", "'29'", &keys);
    let gateway = Gateway::start(&config);

    let (harness, log) = (gateway.folder().join("libpri"), gateway.folder().join("libpri.log"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/links/libpri.c");
    let mut cc = Command::new("cc");
    cc.args(["-Wall", "-Wextra", "-Werror", source, "-lpri", "-o"]).arg(&harness);
    assert!(cc.status().unwrap().success());
    let output = File::create(&log).unwrap();
    let mut libpri = Process::spawn(
        Command::new(harness)
            .args([side, &theirs.port().to_string(), &ours.port().to_string()])
            .args([&loss_percent.to_string(), "921"])
            .stdin(Stdio::piped())
            .stderr(output.try_clone().unwrap())
            .stdout(output),
    );
    let said = |word| fs::read_to_string(&log).unwrap().lines().filter(|it| *it == word).count();
    wait_until("libpri to see the link", || said("up") > 0);
    wait_for_link(&gateway, "hq", 1);

    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    assert!(!phone.notify().unwrap().lights_lamp());
    // Each indication is sent once: whatever is lost, Q.921 must recover.
    for (order, lit) in [(b"1", true), (b"0", false)].repeat(ROUNDS) {
        libpri.0.stdin.as_mut().unwrap().write_all(order).unwrap();
        let notify = phone.notify_within(Duration::from_secs(60)).unwrap();
        let log = fs::read_to_string(&log).unwrap();
        assert_eq!(notify.map(|notify| notify.lights_lamp()), Some(lit), "libpri said: {log}");
    }
    wait_until("libpri to clear each connection", || said("cleared") == 2 * ROUNDS);
    assert_eq!(said("dropped") > 0, loss_percent > 0);
    assert_eq!((said("down"), times_up(&gateway, "hq")), (0, 1));
}

#[test]
fn as_the_network_side() {
    a_lamp_follows_libpri("network", 0);
}

#[test]
fn as_the_user_side() {
    a_lamp_follows_libpri("user", 0);
}

#[test]
fn as_the_network_side_with_a_tenth_of_the_frames_lost() {
    a_lamp_follows_libpri("network", 10);
}

#[test]
fn as_the_user_side_with_a_tenth_of_the_frames_lost() {
    a_lamp_follows_libpri("user", 10);
}
