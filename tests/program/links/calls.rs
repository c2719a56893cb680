//! Calls on a `sip` link, with baresip as the phone.

use sipinx::lab::SipText;

use super::sip_peer::*;
use super::*;
use crate::sip::harness::{Baresip, Outside};

/// A speech call from 2900, whose name is Ann, for 5001.
const SETUP: &[u8] = b"\x08\x01\x01\x05\xa1\x04\x03\x80\x90\xa3\x18\x03\xa9\x83\x81\
    \x1c\x0e\x9f\xa1\x0b\x02\x01\x01\x02\x01\x00\x80\x03Ann\x6c\x05\x802900\x70\x05\x805001";
const DISCONNECT: &[u8] = b"\x08\x01\x01\x45\x08\x02\x81\x90";

fn baresip(gateway: &Gateway, number: &str, dials: Option<&str>) -> Outside {
    let phone = Baresip { dials, ..Baresip::new(number, gateway.sip, "udp") }.start();
    phone.says("UDP/v4} 200 OK");
    phone
}

/// Answers requests until one carries a message of this type, and gives that message.
#[track_caller]
fn tunnelled(peer: &Peer, message_type: u8) -> Vec<u8> {
    loop {
        let (request, body) = peer.expect("INFO sip:");
        peer.answer(&request, 200);
        if body.get(3) == Some(&message_type) {
            return body;
        }
    }
}

fn has_port(sdp: &[u8]) -> bool {
    holds(sdp, "m=audio ") && !holds(sdp, "m=audio 0 ")
}

/// The tunnel draft's figures 4 and 3, with a hold between them.
#[test]
fn a_setup_rings_baresip_whose_media_follows_in_a_reinvite() {
    if !have("baresip") {
        return;
    }
    let peer = Peer::new();
    let phone = baresip(&peer.gateway, "5001", None);
    peer.send("INVITE", ("call", NEW), 1, (MIXED, &mixed(OFFER, SETUP)));
    let (accepted, answer) = peer.expect("CSeq: 1 INVITE");
    assert!(accepted.status() == 200 && holds(&answer, "m=audio 0 "), "{accepted:?}");
    let dialog = ("call", accepted.header("To"));
    peer.send("ACK", dialog, 1, EMPTY);

    let (reinvite, offer): (SipText, _) = loop {
        let (request, body) = peer.expect(" sip:pbx SIP/2.0");
        match request.first_line().starts_with("INVITE") {
            true => break (request, body),
            false => peer.answer(&request, 200),
        }
    };
    assert!(has_port(&offer) && holds(&offer, "RTP/AVP 8"), "{}", String::from_utf8_lossy(&offer));
    peer.answer_with(&reinvite, 200, "", (SDP, OFFER));
    assert!(holds(&tunnelled(&peer, 0x07), "5001"), "CONNECT has the connected number");
    phone.says("Call established: sip:2900@");
    assert!(phone.traced("INVITE").contains("From: \"Ann\" <sip:2900@example.test>"));

    peer.send("INVITE", dialog, 2, (SDP, &[OFFER, b"a=sendonly\r\n"].concat()));
    let mut answers = std::iter::repeat_with(|| peer.expect("CSeq: 2 INVITE"));
    let (_, held) = answers.find(|(head, _)| head.status() == 200).unwrap();
    assert!(has_port(&held) && holds(&held, "a=recvonly"), "{}", String::from_utf8_lossy(&held));
    peer.send("ACK", dialog, 2, EMPTY);

    peer.send("INFO", dialog, 3, (QSIG, DISCONNECT));
    tunnelled(&peer, 0x4D);
    phone.says("\nBYE sip:");
}

#[test]
fn an_offer_that_cannot_be_used_gets_488_or_cause_65() {
    let peer = Peer::new();
    peer.send("INVITE", ("garbled", NEW), 1, (MIXED, &mixed(b"no SDP", SETUP)));
    assert!(peer.expect("SIP/2.0 488").0.header("Warning").contains("SDP"));

    peer.send("INVITE", ("empty", NEW), 1, (MIXED, &mixed(b"v=0\r\n", SETUP)));
    let (accepted, _) = peer.expect("SIP/2.0 200");
    peer.send("ACK", ("empty", accepted.header("To")), 1, EMPTY);
    assert!(peer.expect("BYE sip:").1.ends_with(&[0x80 | 65]));
}

/// A CALL PROCEEDING would tell the caller's exchange to send no more digits.
#[test]
fn a_call_in_overlap_is_relayed_to_a_cisco_link_with_all_its_digits() {
    let (here, there) = (free_address(), free_address());
    let keys = |ours, theirs| {
        format!("transport = 'sip'; tunnel = 'cisco'; listen = '{ours}'; connect = '{theirs}'")
    };
    let far = "[node]\nnumber = '8000'\ndata_dir = 'data'\nhosting_pool = '81000-81999'\nhome = ['3']\n\
               [sip]\ndomain = 'example.test'\nlisten = ['udp://{sip}']\n\
               [[user]]\nnumber = '3100'\npassword = 'secret'\n";
    let far = Gateway::start(&(far.to_owned() + &link("site", "'2'", &keys(there, here))));
    let peer = Peer::with(&link("east", "'3'", &keys(here, there)));
    wait_for_link(&peer.gateway, "east", 1);
    let mut phone = far.phone("3100");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    phone.answers = Some(180);
    let next_type = |after: &str| {
        let mut infos = std::iter::repeat_with(|| peer.expect("INFO sip:"));
        let (info, body) = infos.find(|(it, _)| it.header("CSeq") != after).unwrap();
        peer.answer(&info, 200);
        (body[3], info.header("CSeq").to_owned())
    };

    let setup = b"\x08\x01\x01\x05\x04\x03\x80\x90\xa3\x70\x02\x803";
    peer.send("INVITE", ("call", NEW), 1, (MIXED, &mixed(OFFER, setup)));
    let (accepted, _) = peer.expect("SIP/2.0 200");
    let dialog = ("call", accepted.header("To"));
    peer.send("ACK", dialog, 1, EMPTY);
    let (acknowledge, first) = next_type("");
    peer.send("INFO", dialog, 2, (QSIG, b"\x08\x01\x01\x7b\x70\x04\x80100"));
    phone.expect("INVITE").unwrap();
    assert_eq!((acknowledge, next_type(&first).0), (0x0D, 0x01), "SETUP ACKNOWLEDGE, ALERTING");
}

/// Two gateways, each the other's PBX.
fn a_call_crosses_a_link_and_a_stop_clears_it(flavour: &str) {
    if !have("baresip") {
        return;
    }
    let (here, there) = (free_address(), free_address());
    let keys = |ours, theirs| {
        format!("transport = 'sip'; tunnel = '{flavour}'; listen = '{ours}'; connect = '{theirs}'")
    };
    let far = "[node]\nnumber = '8000'\ndata_dir = 'data'\nhosting_pool = '81000-81999'\nhome = ['2']\n\
               [sip]\ndomain = 'far.test'\nlisten = ['udp://{sip}']\n\
               [[user]]\nnumber = '2900'\npassword = 'secret'\nname = 'Zoë'\n";
    let mut far = Gateway::start(&(far.to_owned() + &link("site", "'5'", &keys(there, here))));
    let near = with(&site_on(&keys(here, there)), "5001", "name = 'Łukasz \"L\"'");
    let near = Gateway::start(&(near + "[calls]\nmode = 'bridge'\n"));
    wait_for_link(&near, "hq", 1);

    let called = baresip(&far, "2900", None);
    let caller = baresip(&near, "5001", Some("2900"));
    called.says("Call established: sip:5001@far.test");
    called.says("From: \"Łukasz \\\"L\\\"\" <sip:5001@far.test>");
    caller.says("Call established: sip:2900@");
    caller.says("P-Asserted-Identity: \"Zoë\" <sip:2900@example.test>");
    // Each phone has been given the other's port.
    let ports = [&caller, &called].map(|phone| {
        let output = phone.read("output");
        let lines = output.lines().filter(|line| line.starts_with("m=audio "));
        lines.map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    });
    assert!(ports[0].len() == 2 && ports[0] == ports[1], "{ports:?}");
    assert!(far.stop().success());
    for phone in [&caller, &called] {
        phone.says("Reason: Q.850;cause=41");
    }
    near.wait_for_log("call ended");
}

#[test]
fn baresip_calls_baresip_across_an_ecma355_link() {
    a_call_crosses_a_link_and_a_stop_clears_it("ecma355");
}

#[test]
fn baresip_calls_baresip_across_a_cisco_link() {
    a_call_crosses_a_link_and_a_stop_clears_it("cisco");
}
