//! The procedures of the SIP tunnel, against a scripted peer, SIPp and Kamailio.

use std::process::{Command, Stdio};
use std::time::Duration;

use super::sip_peer::*;
use super::*;

#[test]
fn a_failed_invite_is_cause_3() {
    let peer = Peer::new();
    let (invite, phone) = peer.registering();
    peer.answer(&invite, 404);
    peer.expect("ACK sip:2001@");
    let refusal = phone.join().unwrap();
    assert!(refusal.status() >= 500 && refusal.header("Warning").contains("route"), "{refusal:?}");
    peer.gateway.wait_for_log("an INVITE failed: 404");
}

#[test]
fn our_invite_offers_a_session_with_no_media_unless_told_not_to() {
    let peer = Peer::new();
    peer.register();
    let (invite, body) = peer.expect("INVITE sip:");
    assert!(invite.header("Content-Type").starts_with("multipart/mixed"), "{invite:?}");
    assert!(holds(&body, "application/sdp\r\n\r\nv=0\r\n") && !holds(&body, "\nm="));
    assert!(holds(&body, "Content-Disposition: signal; handling=required\r\n\r\n\x08\x02"));
    assert_eq!(invite.header("Supported"), "100rel");

    // An offer in the 200 is then answered in the ACK.
    let peer = Peer::with("sdp = false");
    let (invite, _) = peer.registering();
    assert_eq!(invite.header("Content-Disposition"), "signal; handling=required");
    peer.answer_with(&invite, 200, "", (SDP, OFFER));
    assert!(holds(&peer.expect("ACK sip:").1, "m=audio 0 RTP/AVP 8"));
}

#[test]
fn only_an_unknown_extension_is_refused() {
    let peer = Peer::new();
    peer.send_with("INVITE", ("a", NEW), 1, "Require: 100rel\r\n", (QSIG, LAMP_ON));
    let (answer, offer) = peer.expect("Call-ID: a\r\n");
    assert!(answer.status() == 200 && offer.starts_with(b"v=0"), "{answer:?}");
    peer.send_with("INVITE", ("b", NEW), 1, "Require: 100rel, precondition\r\n", (QSIG, LAMP_ON));
    let (refusal, _) = peer.expect("Call-ID: b\r\n");
    assert_eq!((refusal.status(), refusal.header("Unsupported")), (420, "precondition"));
    peer.gateway.wait_for_log("it requires precondition");
}

#[test]
fn a_result_is_read_from_any_response() {
    let reliable = "Require: 100rel\r\nRSeq: 7\r\n";
    for (status, extra, kind, message_type) in [
        (183, "", QSIG, 0x62),
        (183, reliable, "application/x-q931", 0x62),
        (200, "", QSIG, 0x07),
        (404, "", QSIG, 0x5a),
    ] {
        let peer = Peer::new();
        let (invite, phone) = peer.registering();
        peer.answer_with(&invite, status, extra, (kind, &registered(message_type)));
        if extra == reliable {
            let (prack, _) = peer.expect("PRACK sip:");
            assert_eq!((prack.header("RAck"), prack.header("CSeq")), ("7 1 INVITE", "2 PRACK"));
            assert!(prack.header("To").ends_with(";tag=lab"), "{prack:?}");
            peer.answer(&invite, 200);
            assert_eq!(peer.expect("\r\nCSeq: 1 ACK").0.header("To"), prack.header("To"));
        }
        assert_eq!(phone.join().unwrap().status(), 200, "{status}");
        if status != 404 {
            peer.gateway.wait_for_log("set `tunnel = \"cisco\"`");
        }
    }
}

#[test]
fn an_update_or_a_further_invite_may_carry_an_offer_and_qsig() {
    for method in ["UPDATE", "INVITE"] {
        let peer = Peer::new();
        let (invite, phone) = peer.registering();
        // Our own offer is still open.
        peer.send(method, dialog_of(&invite), 1, (SDP, OFFER));
        assert_eq!(peer.expect("SIP/2.0 4").0.status(), 491);
        peer.answer(&invite, 200);
        peer.expect("ACK sip:");

        let parts = [
            b"--b\r\nContent-Type: application/sdp\r\n\r\n",
            OFFER,
            b"\r\n--b\r\nContent-Type: application/QSIG\r\n\r\n",
            &registered(0x07),
            b"\r\n--b--",
        ];
        peer.send(method, dialog_of(&invite), 2, ("multipart/mixed;boundary=b", &parts.concat()));
        let (answer, sdp) = peer.expect(&format!("CSeq: 2 {method}"));
        assert!(answer.status() == 200 && !answer.header("Contact").is_empty(), "{answer:?}");
        assert!(holds(&sdp, "o=- 1 2 ") && holds(&sdp, "m=audio 0 RTP/AVP 8"));
        assert_eq!(phone.join().unwrap().status(), 200);

        // With no offer, an INVITE asks for ours, and an UPDATE only refreshes the session.
        peer.send(method, dialog_of(&invite), 3, EMPTY);
        let (_, again) = peer.expect(&format!("CSeq: 3 {method}"));
        assert_eq!(again, if method == "INVITE" { sdp } else { Vec::new() });
    }
}

#[test]
fn each_request_answers_a_challenge_once() {
    let challenge = |name| format!("{name}-Authenticate: Digest realm=\"gw\", nonce=\"n\"\r\n");
    let peer = Peer::with("username = 'site'; password = 'hunter2'");
    let (invite, phone) = peer.registering();
    peer.answer_with(&invite, 407, &challenge("Proxy"), EMPTY);
    let (invite, _) = peer.expect("CSeq: 2 INVITE");
    peer.answer_with(&invite, 401, &challenge("WWW"), EMPTY);
    let (invite, body) = peer.expect("CSeq: 3 INVITE");
    assert!(holds(&body, "\x08\x02") && !invite.header("To").contains("tag="), "{invite:?}");
    for name in ["Authorization", "Proxy-Authorization"] {
        assert!(invite.header(name).starts_with("Digest username=\"site\", realm=\"gw\""));
    }
    peer.answer_with(&invite, 200, "", (QSIG, &registered(0x07)));
    assert_eq!(peer.expect("3 ACK").0.header("Authorization"), invite.header("Authorization"));
    assert_eq!(phone.join().unwrap().status(), 200);

    let (info, message) = peer.expect("CSeq: 4 INFO");
    peer.answer_with(&info, 401, &challenge("WWW"), EMPTY);
    let (info, again) = peer.expect("CSeq: 5 INFO");
    assert!(again == message && !info.header("Authorization").is_empty(), "{info:?}");
    peer.answer_with(&info, 401, &challenge("WWW"), EMPTY);
    peer.expect("CSeq: 6 BYE");
    peer.gateway.wait_for_log("check the link's `username` and `password`");
    assert!(!peer.gateway.log().contains("hunter2"));

    let peer = Peer::new();
    peer.answer_with(&peer.registering().0, 401, &challenge("WWW"), EMPTY);
    peer.gateway.wait_for_log("give the link a `username` and a `password`");
}

#[test]
fn a_body_that_cannot_be_read_names_the_gateways_setting() {
    let (peer, ascii) = (Peer::new(), hex::encode_upper(LAMP_ON));
    for (call_id, body, status, setting) in [
        ("a", (QSIG, ascii.as_bytes()), 400, "QSIGTunnelingMode = 1"),
        ("b", (QSIG, &LAMP_ON[3..]), 400, "ISDNDuplicateQ931BuffMode = 128"),
        ("c", (SDP, OFFER), 415, "EnableQSIGTunneling = 1"),
        ("d", ("application/gtd", b"IAM,\r\n"), 415, "isdn switch-type primary-qsig"),
    ] {
        peer.send("INVITE", (call_id, NEW), 1, body);
        let (refusal, _) = peer.expect(&format!("Call-ID: {call_id}\r\n"));
        assert!(refusal.status() == status && refusal.header("Warning").contains(setting));
        peer.gateway.wait_for_log(setting);
    }

    let (invite, _) = peer.registering();
    peer.answer(&invite, 200);
    peer.send("INFO", dialog_of(&invite), 1, (QSIG, b"08 02 80 01 07"));
    assert!(peer.expect("1 INFO").0.header("Warning").contains("QSIGTunnelingMode = 1"));
}

#[test]
fn an_answer_that_cannot_be_read_clears_the_connection_and_both_sides_are_told_why() {
    let advice = "the QSIG body is text: set QSIGTunnelingMode = 1";
    for status in [200, 183] {
        let peer = Peer::new();
        let (invite, phone) = peer.registering();
        peer.answer_with(&invite, status, "", (QSIG, b"0802800102"));
        let refusal = phone.join().unwrap();
        assert!(refusal.header("Warning").contains("invalid message"), "{refusal:?}");
        if status == 183 {
            peer.expect("CANCEL sip:");
            peer.answer(&invite, 200);
        }
        peer.expect("ACK sip:");
        let (bye, message) = peer.expect("BYE sip:");
        assert!(bye.header("Reason").starts_with(&format!("Q.850;cause=95;text=\"{advice}")));
        assert_eq!(message, [8, 2, 0, 1, 0x5a, 8, 2, 0x81, 0x80 | 95]);
        peer.gateway.wait_for_log(&format!("cannot read a {status}: {advice}"));
    }
}

/// The tunnel draft, 6.4.2.
#[test]
fn an_invite_with_another_message_is_cleared_in_qsig() {
    let peer = Peer::new();
    peer.send("INVITE", ("a", NEW), 1, (QSIG, b"\x08\x01\x05\x62"));
    let (answer, _) = peer.expect("SIP/2.0 200");
    peer.send("ACK", ("a", answer.header("To")), 1, EMPTY);
    assert_eq!(peer.expect("BYE sip:").1, b"\x08\x01\x85\x5a\x08\x02\x81\xd1");
    peer.gateway.wait_for_log("its INVITE carries no SETUP");
}

#[test]
fn a_bye_without_qsig_clears_the_connection() {
    let peer = Peer::new();
    let (invite, phone) = peer.registering();
    peer.answer(&invite, 200);
    peer.expect("ACK sip:");
    peer.send("BYE", (invite.header("Call-ID"), invite.header("From")), 1, ("text/plain", b""));
    assert_eq!(peer.expect("1 BYE").0.status(), 200);
    assert!(matches!(phone.join().unwrap().status(), 502 | 503));
}

#[test]
fn two_dialogs_may_use_one_call_reference() {
    let peer = Peer::new();
    let tags = ["a", "b"].map(|call_id| {
        peer.send("INVITE", (call_id, NEW), 1, (QSIG, LAMP_ON));
        (call_id, peer.expect(&format!("Call-ID: {call_id}")).0.header("To").to_owned())
    });
    for (call_id, to) in &tags {
        peer.send("ACK", (call_id, to), 1, ("text/plain", b""));
        let (request, message) = peer.expect(&format!("From: {to}"));
        assert_eq!(request.header("Call-ID"), *call_id);
        assert_eq!(message[..3], [0x08, 0x01, 0x81], "the peer's own reference");
    }
}

#[test]
fn what_is_no_tunnel_is_refused_with_its_cause() {
    let peer = Peer::new();
    let unknown = "<sip:7000@site>;tag=gone";
    for (call_id, method, to, body, status, cause) in [
        ("a", "INVITE", NEW, ("application/sdp", &b"v=0\r\n"[..]), 415, "no QSIG body"),
        ("b", "INVITE", NEW, (QSIG, b"0801010504"), 400, "not a raw SETUP"),
        ("c", "INFO", unknown, (QSIG, b"\x08\x01\x01\x4d"), 481, "no such dialog"),
        ("d", "REGISTER", NEW, ("text/plain", b""), 405, "not phones"),
    ] {
        peer.send(method, (call_id, to), 1, body);
        let (refusal, _) = peer.expect(&format!("Call-ID: {call_id}\r\n"));
        assert!(refusal.status() == status && refusal.header("Warning").contains(cause));
    }
    assert_eq!(times_up(&peer.gateway, "hq"), 1);
}

/// This waits the 10 s that the link lets pass before it asks again.
#[test]
fn its_health_comes_from_options() {
    let mut peer = Peer::new();
    peer.options_status = 503;
    peer.expect("OPTIONS");
    peer.gateway.wait_for_log("OPTIONS is answered 503");
    assert_eq!(peer.gateway.phone("2001").register(600).unwrap().status(), 503);
    peer.options_status = 405;
    while times_up(&peer.gateway, "hq") < 2 {
        peer.expect("OPTIONS");
        std::thread::sleep(Duration::from_millis(100));
    }
}

#[test]
fn kamailio_proxies_the_tunnel_between_two_gateways() {
    if !have("kamailio") {
        return;
    }
    let (near, proxy, far, pbx) = (free_address(), free_address(), free_address(), pbx());
    let keys = |listen| format!("transport = 'sip'; listen = '{listen}'; connect = '{proxy}'");
    let folder = tempfile::tempdir().unwrap();
    let config = include_str!("kamailio.cfg")
        .replace("{proxy}", &proxy.to_string())
        .replace("{near}", &near.port().to_string())
        .replace("{far}", &far.port().to_string());
    std::fs::write(folder.path().join("cfg"), config).unwrap();
    let mut command = Command::new("kamailio");
    command.args(["-D", "-E", "-f", "cfg", "-w", ".", "-Y", "."]).current_dir(&folder);
    let _kamailio = Workers(Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::null())));

    let transit = transit(&pbx, &keys(far));
    let gateway = Gateway::start(&site_on(&(keys(near) + "; sdp = true")));
    wait_for_link(&transit, "site", 1);
    a_phone_registers_and_its_lamp_follows(&gateway, &pbx);
}
