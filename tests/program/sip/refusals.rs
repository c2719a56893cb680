//! What `sipinx show faults` makes of real phones that are set up wrongly.

use super::harness::*;
use crate::support::*;

/// A phone that keeps trying is soon slowed as well, which is a second fault of its number.
#[track_caller]
fn is_named(gateway: &Gateway, number: &str, cause: &str) {
    let faults = wait_for(cause, || {
        Some(gateway.show("faults")).filter(|all| all.iter().any(|it| it["cause"] == cause))
    });
    println!("{faults:?}");
    let is_expected = |it: &str| it == cause || it == "too-many-attempts";
    for fault in faults {
        assert!(
            fault["number"] == number && is_expected(fault["cause"].as_str().unwrap()),
            "{fault}"
        );
    }
}

#[test]
fn baresip_with_an_old_password_is_named() {
    if !have("baresip") {
        return;
    }
    let (gateway, _pbx) = site_with(|config| config.replace("\"secret\"", "\"changed\""));
    let _phone = Baresip::new("2001", gateway.sip, "udp").start();
    is_named(&gateway, "2001", "wrong-password");
}

#[test]
fn sipp_with_a_wrong_digest_name_is_named() {
    if !have("sipp") {
        return;
    }
    for (name, cause) in [("desk", "unknown-user"), ("2002", "another-user")] {
        let (gateway, _pbx) = site();
        let account = ["-s", "2001", "-au", name, "-ap", "secret"];
        let _phone = sipp("register.xml", host(1), gateway.sip, &account);
        is_named(&gateway, "2001", cause);
    }
}
