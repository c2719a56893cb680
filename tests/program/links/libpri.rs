//! A `lapd` link against libpri, the QSIG stack of Asterisk, through the harness in `libpri.c`.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::*;

const ROUNDS: usize = 6;

fn a_lamp_follows_libpri(side: &str, loss_percent: u32) {
    run_libpri(side, loss_percent, 0);
}

/// libpri takes `side`, and loses this share of the frames in each direction. The gateway's folder
/// has what it printed, with this mask of debug output.
fn run_libpri(side: &str, loss_percent: u32, debug: u32) -> Option<Gateway> {
    let has_libpri = std::path::Path::new("/usr/include/libpri.h").exists();
    if !(have("cc") && (has_libpri || skip("libpri-dev is not installed"))) {
        return None;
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
            .env("LIBPRI_DEBUG", debug.to_string())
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
    Some(gateway)
}

/// With the Q.931 of `pri set debug on`, and then with the frames of `pri set debug intense` too.
#[test]
fn decode_reads_its_debug_output() {
    for debug in [0x160, 0x167] {
        let Some(gateway) = run_libpri("user", 0, debug) else { return };
        let log = gateway.folder().join("libpri.log");
        let output = sipinx().arg("decode").arg(log).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let text = String::from_utf8(output.stdout).unwrap();
        let count = |gist| text.lines().filter(|line| line.starts_with(gist)).count();
        assert_eq!(
            (count("SETUP"), count("SETUP mCMNewMsg 2001 callingName")),
            (2 * ROUNDS, ROUNDS)
        );
        assert_eq!(count("CONNECT mCMNewMsg result"), ROUNDS, "{text}");
        assert_eq!(text.matches("AllowedSimple: \"Voicemail\"").count(), 2 * ROUNDS);
    }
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
