//! Cisco's order of messages on the `sip` link, against a scripted peer.

use sipinx::lab::{Behaviour, SipText};

use super::sip_peer::*;
use super::*;

const CISCO: &str = "tunnel = 'cisco'";
/// From its type on: a result, addressed to the end exchange.
pub const FACILITY: &[u8] = b"\x62\x1c\x0e\x9f\xaa\x06\x80\x01\x00\x82\x01\x00\xa2\x03\x02\x01\x01";
const RELIABLY: &str = "Require: 100rel\r\n";

/// A link in Cisco's order, and behind it a second one, to a PBX that says what the test tells it to.
fn before_a_pbx() -> (Peer, Pbx) {
    let pbx = pbx();
    pbx.behave(|_| Behaviour::Silence);
    let peer = Peer::with(&format!("{CISCO}{}", link("east", "'3'", &tpkt_to(pbx.address()))));
    pbx.wait_for_link().unwrap();
    (peer, pbx)
}

/// Opens a connection through to the PBX, and gives a way for the PBX to speak on it.
fn open<'a>(peer: &Peer, pbx: &'a Pbx, extra: &str) -> impl Fn(&[u8]) + use<'a> {
    let setup = [&LAMP_ON[..11], b"\x70\x05\x803001"].concat();
    peer.send_with("INVITE", ("a", NEW), 1, extra, (QSIG, &setup));
    answering(pbx)
}

/// Waits for a SETUP, and gives a way for the PBX to send messages, from their type on, in answer.
pub fn answering(pbx: &Pbx) -> impl Fn(&[u8]) {
    let relayed = wait_for("the SETUP", || pbx.received().into_iter().find(|it| it[4] == 0x05));
    move |rest| pbx.send(&[&[8, 2, relayed[2] | 0x80, relayed[3]], rest].concat()).unwrap()
}

fn prack(peer: &Peer, response: &SipText, sequence: u32) -> u16 {
    let rack = format!("RAck: {} 1 INVITE\r\n", response.header("RSeq"));
    peer.send_with("PRACK", ("a", response.header("To")), sequence, &rack, EMPTY);
    peer.expect(&format!("CSeq: {sequence} PRACK")).0.status()
}

#[test]
fn connect_is_a_200_with_a_real_port_whatever_rides_beside_the_setup() {
    let peer = Peer::with(CISCO);
    let mut phone = peer.gateway.phone("5001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    let parts = [
        b"--u\r\nContent-Type: application/sdp\r\n\r\n",
        OFFER,
        b"\r\n--u\r\nContent-Type: application/x-q931\r\nContent-Length: 42\r\n\r\n",
        LAMP_ON,
        b"\r\n\r\n--u\r\nContent-Type: application/gtd\r\n\r\nIAM,\r\n\r\n--u--\r\n",
    ];
    let body = ("multipart/mixed;boundary=u", &parts.concat()[..]);
    peer.send_with("INVITE", ("a", NEW), 1, RELIABLY, body);
    let (answer, body) = peer.expect("SIP/2.0 200");
    assert!(holds(&body, "c=IN IP4 127.0.0.1\r\n") && holds(&body, "m=audio 9 RTP/AVP 8\r\n"));
    assert!(holds(&body, "application/x-q931") && holds(&body, b"\r\n\r\n\x08\x01\x81\x07\x1c"));
    phone.lamp(true).unwrap();

    peer.send("ACK", ("a", answer.header("To")), 1, EMPTY);
    peer.send("BYE", ("a", answer.header("To")), 2, (QSIG, b"\x08\x01\x01\x4d\x08\x02\x81\x90"));
    assert_eq!(peer.expect("2 BYE").0.status(), 200);
    assert!(!peer.gateway.log().contains("WARN"), "{}", peer.gateway.log());
}

#[test]
fn each_early_message_is_a_reliable_response_that_waits_its_turn() {
    let (peer, pbx) = before_a_pbx();
    let says = open(&peer, &pbx, RELIABLY);
    [FACILITY, FACILITY, &[0x07]].into_iter().for_each(&says);

    let (first, body) = peer.expect("SIP/2.0 183");
    assert!(first.header("Require") == "100rel" && holds(&body, b"\x08\x01\x81\x62"), "{first:?}");
    assert!(holds(&body, "v=0"), "the INVITE had no offer, so this has");
    assert_eq!(peer.expect("SIP/2.0 ").0.0, first.0, "it is repeated, and nothing overtakes it");
    assert_eq!(prack(&peer, &first, 2), 200);
    let next = first.header("RSeq").parse::<u32>().unwrap() + 1;
    let (second, _) = peer.expect(&format!("RSeq: {next}"));
    assert_eq!(prack(&peer, &first, 3), 481);
    assert_eq!(prack(&peer, &second, 4), 200);
    assert_eq!(peer.expect("SIP/2.0 200").1, b"\x08\x01\x81\x07");
}

#[test]
fn clearing_before_connect_is_a_failure_response_or_a_cancel() {
    let (peer, pbx) = before_a_pbx();
    open(&peer, &pbx, "")(&[0x5a, 0x08, 2, 0x81, 0x81]);
    let (_, message) = peer.expect("SIP/2.0 404");
    assert!(matches!(message[..], [8, 1, 0x81, 0x4d | 0x5a, 8, 2, _, 0x81]), "{message:02x?}");

    let (peer, pbx) = before_a_pbx();
    let _says = open(&peer, &pbx, "");
    peer.send("CANCEL", ("a", NEW), 1, EMPTY);
    peer.expect("SIP/2.0 487");
    wait_until("clearing", || pbx.received().iter().any(|it| matches!(it[4], 0x4d | 0x5a)));
}

#[test]
fn a_setup_that_is_cut_short_gets_400_and_a_warning_that_says_so() {
    let peer = Peer::with(CISCO);
    let cut = "the SETUP cannot be read";
    for (length, cause, warning) in [
        (4, 96, "element is missing"),
        (5, 100, cut),
        (20, 100, cut),
        (LAMP_ON.len() - 1, 100, cut),
    ] {
        let call_id = format!("cut{length}");
        peer.send("INVITE", (&call_id, NEW), 1, (QSIG, &LAMP_ON[..length]));
        let mut answers = std::iter::repeat_with(|| peer.expect(&format!("{call_id}\r\n")));
        let (refusal, message) = answers.find(|(head, _)| head.status() != 100).unwrap();
        assert!(
            refusal.status() == 400 && refusal.header("Warning").contains(warning),
            "{refusal:?}"
        );
        assert_eq!(message, [8, 1, 0x81, 0x5a, 8, 2, 0x81, 0x80 | cause]);
    }
}

#[test]
fn our_release_is_a_bye_or_a_cancel() {
    let peer = Peer::with(CISCO);
    let (invite, phone) = peer.registering();
    peer.answer_with(&invite, 200, "", (QSIG, &registered(0x07)));
    let (bye, message) = peer.expect("CSeq: 2 ");
    assert!(bye.first_line().starts_with("BYE") && message[4] == 0x4d, "{bye:?}");
    assert_eq!(phone.join().unwrap().status(), 200);

    // The result comes early, and a 200 crosses the CANCEL.
    let peer = Peer::with(CISCO);
    let (invite, phone) = peer.registering();
    peer.answer_with(&invite, 183, "", (QSIG, &registered(0x62)));
    peer.expect("CANCEL sip:");
    peer.answer_with(&invite, 200, "", (QSIG, b"\x08\x01\x81\x07"));
    peer.expect("1 ACK");
    assert_eq!(peer.expect("BYE sip:").1[4], 0x4d);
    assert_eq!(phone.join().unwrap().status(), 200);
    assert!(!peer.gateway.log().contains("WARN"), "{}", peer.gateway.log());
}

#[test]
fn the_probe_finds_the_order_of_messages() {
    let (far, pbx) = (free_address(), pbx());
    let keys = format!("transport = 'sip'; {CISCO}; listen = '{far}'; allow = '127.0.0.1'");
    let _transit = transit(&pbx, &keys);
    let site = Gateway::stopped(&site_on(&format!("transport = 'sip'; connect = '{far}'")));
    let output = site.command(&["probe", "2001"]);
    assert!(output.status.success() && holds(&output.stdout, "tunnel = \"cisco\"\n"), "{output:?}");
}
