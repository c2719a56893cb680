//! What SIGHUP changes on the SIP side, and what it leaves standing.

use std::fs;

use sipinx::lab::Phone;

use super::harness::self_signed;
use crate::support::*;

#[test]
fn a_reload_changes_the_challenge_and_keeps_connections_and_a_bad_one_changes_nothing() {
    let gateway = Gateway::start(SITE);
    let mut phone = Phone::tcp(gateway.sip, "5001", "secret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);
    let mut first_challenge = || {
        let challenge = phone.send_once(&phone.registration(600)).unwrap();
        challenge.header("WWW-Authenticate").rsplit('=').next().unwrap().to_owned()
    };
    let stricter = with(SITE, "sip", "digest = ['sha-256']");

    let ((certificate, _), (_, another_key)) = (self_signed(), self_signed());
    fs::write(gateway.folder().join("mixed.pem"), certificate + &another_key).unwrap();
    let mixed = with(&stricter, "sip", "certificate = 'mixed.pem'\nkey = 'mixed.pem'");
    assert!(!gateway.reload(&mixed));
    gateway.wait_for_log("cannot use the key");
    assert!(!gateway.reload(&stricter.replace("\"udp://{sip}\", ", "")));
    assert_eq!(first_challenge(), "MD5");

    assert!(gateway.reload(&stricter));
    assert_eq!(first_challenge(), "SHA-256");
}
