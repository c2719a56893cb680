//! What a stranger, or a broken phone, can and cannot make the gateway do.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use sipinx::lab::{Phone, digest_authorization};

use crate::support::*;

/// Blocks until the gateway closes the connection.
fn assert_closed(mut stream: TcpStream) {
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let outcome = stream.read(&mut [0]).map_err(|error| error.kind());
    assert!(matches!(outcome, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{outcome:?}");
}

#[test]
fn a_malformed_request_gets_400_is_logged_and_changes_nothing() {
    let (gateway, _pbx) = site();
    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);

    let refusal = phone.send(phone.registration(0).header("CSeq", "last REGISTER")).unwrap();
    assert_eq!(refusal.status(), 400);
    assert_eq!(refusal.header("Warning"), "399 sipinx \"the CSeq header is malformed\"");
    gateway.wait_for_log("the CSeq header is malformed");

    let bindings = phone.send(phone.registration(600).without("Contact")).unwrap();
    assert!(bindings.header("Contact").contains(&phone.contact()));
}

#[test]
fn too_many_octets_or_headers_get_513() {
    let (gateway, _pbx) = site_with(|config| with(&config, "sip", "max_message_size = 4096"));
    for connect in [Phone::udp, Phone::tcp] {
        let phone = || connect(gateway.sip, "5001", "secret").unwrap();
        let long = phone().registration(600).body("text/plain", &"x".repeat(4096));
        let many = (0..128).fold(phone().registration(600), |it, n| it.header(&format!("X{n}"), n));
        for request in [long, many] {
            assert_eq!(phone().send(request).unwrap().status(), 513);
        }
        assert_eq!(phone().register(600).unwrap().status(), 200);
    }
}

#[test]
fn a_silent_or_stalled_connection_is_closed_and_a_phones_is_kept() {
    let (gateway, _pbx) = site_with(|config| with(&config, "sip", "stall_timeout = 3"));
    let mut phone = Phone::tcp(gateway.sip, "5001", "secret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);

    let [silent, mut stalled] = [(); 2].map(|()| TcpStream::connect(gateway.sip).unwrap());
    stalled.write_all(b"REGISTER sip:example.test SIP/2.0\r\nVia: ").unwrap();
    assert_closed(silent);
    assert_closed(stalled);
    gateway.wait_for_log("a message was left half sent");
    assert_eq!(phone.register(600).unwrap().status(), 200);
}

#[test]
fn a_tls_phone_on_the_tcp_port_is_named_in_the_log() {
    let gateway = Gateway::start(SITE);
    let mut phone = TcpStream::connect(gateway.sip).unwrap();
    phone.write_all(&[0x16, 3, 1, 2, 0]).unwrap();
    assert_closed(phone);
    gateway.wait_for_log("this looks like TLS, not sip");
}

#[test]
fn connections_past_an_addresss_share_are_closed_at_once() {
    let (gateway, _pbx) =
        site_with(|config| with(&config, "sip", "max_connections_per_address = 1"));
    let mut phone = Phone::tcp(gateway.sip, "5001", "secret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_closed(TcpStream::connect(gateway.sip).unwrap());
    gateway.wait_for_log("the address has too many connections");
    assert_eq!(phone.register(600).unwrap().status(), 200);
}

#[test]
fn a_stranger_cannot_tell_which_numbers_exist_or_reach_the_pbx() {
    let (gateway, pbx) = site();
    for method in ["REGISTER", "SUBSCRIBE", "INVITE", "NOTIFY", "PUBLISH", "OPTIONS"] {
        let [known, unknown] = ["2001", "2999"].map(|number| {
            let mut phone = Phone::udp(gateway.sip, number, "guess").unwrap();
            let request = phone.request(method, number).header("Event", "message-summary");
            [phone.send_once(&request).unwrap(), phone.send(request).unwrap()].map(|answer| {
                let names: Vec<_> =
                    answer.0.lines().filter_map(|it| it.split(':').next()).collect();
                format!("{names:?} {}", answer.header("Warning"))
            })
        });
        assert_eq!(known, unknown, "{method}");
    }
    assert!(pbx.take_invokes().is_empty());
}

#[test]
fn a_strangers_invite_is_answered_once() {
    let (gateway, _pbx) = site();
    let mut stranger = gateway.phone("2001");
    let invite = "INVITE sip:2002@example.test SIP/2.0\r\nVia: SIP/2.0/UDP a.test;branch=z9hG4bK1\r\n\
                  From: <sip:2001@example.test>;tag=1\r\nTo: <sip:2002@example.test>\r\n\
                  Call-ID: 1\r\nCSeq: 1 INVITE\r\n\r\n";
    stranger.send_raw(invite.as_bytes()).unwrap();
    let challenge = stranger.receive(stranger.patience).unwrap().unwrap();
    assert_eq!(challenge.status(), 401);
    assert!(challenge.0.len() <= 3 * invite.len());
    // A transaction would repeat it after half a second, for want of an ACK.
    assert_eq!(stranger.receive(Duration::from_secs(2)).unwrap(), None);
}

#[test]
fn overheard_credentials_cannot_be_used_again() {
    let (gateway, _pbx) = site();
    let mut phone = gateway.phone("5001");
    let challenge = phone.send_once(&phone.registration(600)).unwrap();
    let (account, target) = (("5001", "secret"), ("REGISTER", "sip:example.test"));
    let credentials = digest_authorization(challenge.header("WWW-Authenticate"), account, target);
    let signed = |phone: &Phone| phone.registration(600).header("Authorization", &credentials);
    assert_eq!(phone.send_once(&signed(&phone)).unwrap().status(), 200);

    let mut thief = gateway.phone("5001");
    assert_eq!(thief.send_once(&signed(&thief)).unwrap().status(), 401);
}

#[test]
fn guessing_is_slowed_while_the_user_registers_from_the_same_address() {
    let (gateway, _pbx) = site();
    let mut guesser = Phone::tcp(gateway.sip, "5001", "guess").unwrap();
    let answers: Vec<_> = (0..6).map(|_| guesser.register(600).unwrap()).collect();
    assert!(answers.iter().map(|answer| answer.status()).eq([401, 401, 401, 401, 401, 503]));
    assert!(answers[5].header("Retry-After").parse::<u32>().is_ok());
    gateway.wait_for_log("the password is wrong");

    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
}
