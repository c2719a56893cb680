//! The procedures of the SIP tunnel, against a scripted peer, SIPp and Kamailio.

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::Duration;

use sipinx::lab::SipText;

use super::*;

/// SETUP to 7000 on call reference 1, with `mCMNewMsg` for 5001. SIPp can send no zero octet.
const LAMP_ON: &[u8] = b"\x08\x01\x01\x05\x04\x02\xa8\x80\x18\x01\xac\
    \x1c\x14\x9f\xa1\x11\x02\x01\x01\x02\x01\x50\x30\x09\x80\x045001\x0a\x01\x01\x70\x05\x807000";

/// A peer on UDP that does only what the test says, but for answering OPTIONS.
struct Peer {
    socket: UdpSocket,
    gateway: Gateway,
    options_status: u16,
}

impl Peer {
    fn new() -> Self {
        let (socket, address) = (UdpSocket::bind(free_address()).unwrap(), free_address());
        socket.connect(address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let far_end = socket.local_addr().unwrap();
        let keys = format!("transport = 'sip'; listen = '{address}'; connect = '{far_end}'");
        let peer = Self { socket, gateway: Gateway::start(&site_on(&keys)), options_status: 200 };
        peer.expect("OPTIONS");
        wait_for_link(&peer.gateway, "hq", 1);
        peer
    }

    /// The next message that holds this text, and its body. Retransmissions of others are skipped.
    #[track_caller]
    fn expect(&self, text: &str) -> (SipText, Vec<u8>) {
        loop {
            let mut datagram = vec![0; 2048];
            let length = self.socket.recv(&mut datagram).expect(text);
            datagram.truncate(length);
            let body =
                datagram.split_off(memchr::memmem::find(&datagram, b"\r\n\r\n").unwrap() + 4);
            let head = SipText(String::from_utf8(datagram).unwrap());
            if head.first_line().starts_with("OPTIONS") {
                self.answer(&head, self.options_status);
            }
            if head.0.contains(text) {
                return (head, body);
            }
        }
    }

    fn answer(&self, request: &SipText, status: u16) {
        self.socket.send(request.response(status, "").as_bytes()).unwrap();
    }

    fn send(&self, method: &str, (call_id, to): (&str, &str), sequence: u32, body: (&str, &[u8])) {
        let head = format!(
            "{method} sip:7000@site SIP/2.0\r\nFrom: <sip:2900@pbx>;tag=1\r\nTo: {to}\r\n\
             Via: SIP/2.0/UDP pbx;rport;branch=z9hG4bK{call_id}{method}{sequence}\r\n\
             Call-ID: {call_id}\r\nCSeq: {sequence} {method}\r\nContact: <sip:pbx>\r\n\
             Content-Type: {}\r\nContent-Length: {}\r\n\r\n",
            body.0,
            body.1.len()
        );
        self.socket.send(&[head.as_bytes(), body.1].concat()).unwrap();
    }

    /// Starts a registration, and gives its INVITE and, later, the phone's answer.
    fn registering(&self) -> (SipText, std::thread::JoinHandle<SipText>) {
        let mut phone = self.gateway.phone("2001");
        let answer = std::thread::spawn(move || phone.register(600).unwrap());
        (self.expect("INVITE sip:2001@").0, answer)
    }
}

const NEW: &str = "<sip:7000@site>";
const QSIG: &str = "application/QSIG";

#[test]
fn a_failed_invite_is_cause_3() {
    let peer = Peer::new();
    let (invite, phone) = peer.registering();
    assert_eq!(invite.header("Content-Disposition"), "signal; handling=required");
    peer.answer(&invite, 404);
    peer.expect("ACK sip:2001@");
    let refusal = phone.join().unwrap();
    assert!(refusal.status() >= 500 && refusal.header("Warning").contains("route"), "{refusal:?}");
    peer.gateway.wait_for_log("an INVITE failed: 404");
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
fn sipp_lights_a_lamp_with_multipart() {
    if !have("sipp") {
        return;
    }
    let (address, sipp) = (free_address(), free_address());
    let keys = format!("transport = 'sip'; listen = '{address}'; allow = '127.0.0.1'");
    let gateway = Gateway::start(&site_on(&keys));
    let mut phone = gateway.phone("5001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);

    let setup: String = LAMP_ON.iter().map(|octet| format!("\\x{octet:02x}")).collect();
    let scenario = include_str!("sipp.xml").replace("{setup}", &setup);
    std::fs::write(gateway.folder().join("tunnel.xml"), scenario).unwrap();
    let options = format!("-sf tunnel.xml -m 1 -i 127.0.0.1 -p {} -timeout 60s", sipp.port());
    let mut command = Command::new("sipp");
    command.args(options.split(' ')).args(["-timeout_error", "-nostdin", &address.to_string()]);
    let output = command.current_dir(gateway.folder()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    phone.lamp(true).unwrap();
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
