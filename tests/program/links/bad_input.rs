//! Strangers and broken framing close one connection, name the cause, and touch no other link.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream, UdpSocket};
use std::time::Duration;

use sipinx::lab::SipText;

use super::sip_peer::LAMP_ON;
use super::*;

/// The usual site with a second, listening link.
fn site_listening(keys: &str) -> (Gateway, Pbx, SocketAddr) {
    let address = free_address();
    let branch = link("branch", "'3'", &format!("listen = '{address}'; {keys}"));
    let (gateway, pbx) = site_with(|config| config + &branch);
    (gateway, pbx, address)
}

/// Sends `octets`, and returns what came back before the gateway closed the connection.
#[track_caller]
fn send_until_closed(address: SocketAddr, octets: &[u8], then_stop: bool) -> Vec<u8> {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.write_all(octets).ok();
    if then_stop {
        stream.shutdown(Shutdown::Write).unwrap();
    }
    let mut answer = Vec::new();
    let end = stream.read_to_end(&mut answer).map_err(|error| error.kind());
    assert!(matches!(end, Ok(_) | Err(std::io::ErrorKind::ConnectionReset)), "{end:?}");
    answer
}

#[track_caller]
fn hq_carries_on(gateway: &Gateway, pbx: &Pbx) {
    a_phone_registers_and_its_lamp_follows(gateway, pbx);
    assert_eq!(times_up(gateway, "hq"), 1);
}

#[test]
fn broken_framing_closes_that_link_alone() {
    let tpkt = [
        ("0300000b00050802000175", "this looks like ecma336, not tpkt"),
        ("160301010001", "this looks like TLS, not tpkt"),
        ("0300ffff", "a frame of 65535 octets is past the limit"),
        ("03000002", "it must count its own header"),
    ];
    let ecma336 = [
        ("030000090802000175", "this looks like tpkt, not ecma336"),
        ("0300000800091122", "a QPKT is longer than the TPKT around it"),
    ];
    let iua = [
        ("030000090802000175", "this looks like tpkt, not iua"),
        ("0100050200100000", "a frame of 1048576 octets is past the limit"),
        ("010005020000000c000e0040", "an IUA parameter does not fit"),
        ("0100030100000008", "the peer is an application server too"),
    ];
    for (transport, cases) in [("tpkt", &tpkt[..]), ("ecma336", &ecma336), ("iua", &iua)] {
        let keys = format!("transport = '{transport}'; allow = '127.0.0.1'");
        let (gateway, pbx, address) = site_listening(&keys);
        for (frame, cause) in cases {
            send_until_closed(address, &hex::decode(frame).unwrap(), false);
            gateway.wait_for_log(cause);
        }
        send_until_closed(address, &[if transport == "iua" { 1 } else { 3 }, 0, 0], true);
        gateway.wait_for_log("with a frame half sent");
        hq_carries_on(&gateway, &pbx);
    }
}

#[test]
fn a_broken_iua_frame_gets_an_error_before_the_close() {
    let (_gateway, _pbx, address) = site_listening("transport = 'iua'; allow = '127.0.0.1'");
    for (frame, code) in [("0200030400000008", "01"), ("010005020000000c000e0040", "07")] {
        let answer = hex::encode(send_until_closed(address, &hex::decode(frame).unwrap(), false));
        assert!(answer.contains(&format!("000c0008000000{code}")), "{answer}");
    }
}

#[test]
fn a_tunnelled_lamp_at_the_phones_port_is_refused_and_a_tunnelled_call_is_redirected() {
    let socket = UdpSocket::bind(free_address()).unwrap();
    let trunk = format!("trunk = '{}'", socket.local_addr().unwrap());
    let (gateway, _pbx) = site_with(|config| with(&config, "sip", &trunk));
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let speech = b"\x08\x01\x01\x05\x04\x03\x80\x90\xa3\x70\x05\x805001";
    let ascii = hex::encode(LAMP_ON);
    for (call_id, setup, status) in
        [(1, LAMP_ON, 415), (2, ascii.as_bytes(), 415), (3, speech, 302)]
    {
        let head = format!(
            "INVITE sip:5001@example.test SIP/2.0\r\nFrom: <sip:2900@pbx>;tag=1\r\n\
             Via: SIP/2.0/UDP pbx;rport;branch=z9hG4bK{call_id}\r\nTo: <sip:5001@example.test>\r\n\
             Call-ID: {call_id}\r\nCSeq: 1 INVITE\r\nContent-Type: application/QSIG\r\n\r\n"
        );
        socket.send_to(&[head.as_bytes(), setup].concat(), gateway.sip).unwrap();
        let answer = wait_for("a final answer", || {
            let mut buffer = [0; 2048];
            let length = socket.recv(&mut buffer).unwrap();
            let answer = SipText(String::from_utf8_lossy(&buffer[..length]).into());
            Some(answer).filter(|answer| answer.status() >= 200)
        });
        assert_eq!(answer.status(), status, "{answer:?}");
        assert_eq!(answer.header("Warning").contains("of a `sip` link"), status == 415);
    }
    gateway.wait_for_log("send tunnelled QSIG to the `listen` address");
}

#[test]
fn a_stranger_is_dropped_unread() {
    for transport in ["tpkt", "iua", "sip"] {
        let keys = format!("transport = '{transport}'; allow = '127.0.0.2'");
        let (gateway, pbx, address) = site_listening(&keys);
        assert_eq!(send_until_closed(address, b"GET / HTTP/1.1\r\n\r\n", false), b"");
        gateway.wait_for_log("allow");
        hq_carries_on(&gateway, &pbx);
        assert!(times_up(&gateway, "branch") == 0 && !gateway.log().contains("looks like"));
    }
}

#[test]
fn a_lapd_link_hears_only_its_far_end() {
    let [far_end, stranger] = [(); 2].map(|()| UdpSocket::bind(free_address()).unwrap());
    let keys =
        format!("transport = 'lapd'; side = 'user'; connect = '{}'", far_end.local_addr().unwrap());
    let (gateway, pbx, address) = site_listening(&keys);
    stranger.send_to(&[0x02, 0x01, 0x7f], address).unwrap();
    gateway.wait_for_log("it is not the far end");
    far_end.send_to(&[0x00, 0x01, 0x7f], address).unwrap();
    gateway.wait_for_log("the peer takes the same side as we do");
    assert_eq!(times_up(&gateway, "branch"), 0);
    hq_carries_on(&gateway, &pbx);
}

#[test]
fn keys_that_cannot_work_together_are_refused() {
    for (keys, cause) in [
        ("transport = 'tpkt'; listen = '127.0.0.1:1'", "must say who may connect"),
        (
            "transport = 'tpkt'; connect = 'pbx:1'; side = 'user'",
            "no meaning with transport `tpkt`",
        ),
        ("transport = 'iua'; connect = 'pbx:1'; over = 'udp'", "`iua` runs over tcp or sctp"),
        ("transport = 'iua'; connect = 'pbx:1'; max_message = 300", "must be from 64 to 260"),
        ("transport = 'lapd'; connect = 'pbx:1'; listen = '127.0.0.1:1'", "link.side"),
        ("transport = 'tpkt'; connect = 'pbx:1'; tls = {}", "needs `ca`"),
        ("transport = 'sip'; connect = 'pbx:1'; over = 'udp'; tls = {}", "runs over tcp"),
        ("transport = 'sip'; connect = 'pbx:1'; numbering = 'private-lokal'", "`private-local`?"),
        (
            "transport = 'tpkt'; connect = 'pbx:1'; call_reference_length = 1; window = 200",
            "only 127 call references",
        ),
    ] {
        let output = Gateway::stopped(&site_on(keys)).command(&["check"]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(cause), "{keys}: {said}");
    }
}
