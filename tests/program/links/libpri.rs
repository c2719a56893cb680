//! A `lapd` link against libpri, the QSIG stack of Asterisk, through the harness in `libpri.c`.

use std::process::Command;
use std::time::Duration;

use super::*;
use crate::sip::harness::Outside;

const ROUNDS: usize = 6;

fn a_lamp_follows_libpri(side: &str, loss_percent: u32) {
    run_libpri(side, loss_percent, 0);
}

pub fn has_libpri() -> bool {
    let has_header = std::path::Path::new("/usr/include/libpri.h").exists();
    have("cc") && (has_header || skip("libpri-dev is not installed"))
}

/// libpri takes `side`, loses this share of the frames in each direction, and prints with this mask
/// of debug output.
pub fn libpri(
    side: &str,
    (local, remote): (SocketAddr, SocketAddr),
    loss_percent: u32,
    debug: u32,
) -> Outside {
    Outside::start(|folder| {
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/links/libpri.c");
        let (mut cc, harness) = (Command::new("cc"), folder.join("libpri"));
        cc.args(["-Wall", "-Wextra", "-Werror", source, "-lpri", "-o"]).arg(&harness);
        assert!(cc.status().unwrap().success());
        let mut command = Command::new(harness);
        command.args([side, &local.port().to_string(), &remote.port().to_string()]);
        command.args([&loss_percent.to_string(), "921"]).env("LIBPRI_DEBUG", debug.to_string());
        command
    })
}

fn run_libpri(side: &str, loss_percent: u32, debug: u32) -> Option<Outside> {
    if !has_libpri() {
        return None;
    }
    let (ours, theirs) = (free_address(), free_address());
    let our_side = if side == "user" { "network" } else { "user" };
    let keys =
        format!("transport = 'lapd'; side = '{our_side}'; listen = '{ours}'; connect = '{theirs}'");
    // libpri knows no PUM, so the user's home is here.
    let config = SITE.replace("home = [\"5\"]", "home = ['200']") + &link("hq", "'29'", &keys);
    let gateway = Gateway::start(&config);

    let libpri = libpri(side, (theirs, ours), loss_percent, debug);
    let said = |word| libpri.read("output").lines().filter(|it| *it == word).count();
    wait_until("libpri to see the link", || said("up") > 0);
    wait_for_link(&gateway, "hq", 1);

    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    assert!(!phone.notify().unwrap().lights_lamp());
    // Each indication is sent once: whatever is lost, Q.921 must recover.
    for (order, lit) in [("lamp 1", true), ("lamp 0", false)].repeat(ROUNDS) {
        libpri.order(order);
        let notify = phone.notify_within(Duration::from_secs(60)).unwrap();
        assert_eq!(notify.map(|notify| notify.lights_lamp()), Some(lit));
    }
    wait_until("libpri to clear each connection", || said("cleared") == 2 * ROUNDS);
    assert_eq!(said("dropped") > 0, loss_percent > 0);
    assert_eq!((said("down"), times_up(&gateway, "hq")), (0, 1));
    Some(libpri)
}

/// With the Q.931 of `pri set debug on`, and then with the frames of `pri set debug intense` too.
#[test]
fn decode_reads_its_debug_output() {
    for debug in [0x160, 0x167] {
        let Some(libpri) = run_libpri("user", 0, debug) else { return };
        let output = sipinx().arg("decode").arg(libpri.path("output")).output().unwrap();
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
