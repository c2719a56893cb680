//! The ways in which real phones write and send their messages, through the whole gateway.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::time::Duration;

use sipinx::lab::{Phone, SipText, digest_authorization};

use crate::support::*;

fn answer_to(phone: &mut Phone, octets: &[u8]) -> SipText {
    phone.send_raw(octets).unwrap();
    phone.receive(phone.patience).unwrap().expect("no answer came")
}

#[test]
fn a_register_with_every_oddity_at_once_is_served() {
    let (gateway, _pbx) = site();
    let mut phone = gateway.phone("5001");
    let contact = r#"sip:*5001#@10.0.0.7:5062;line="a b";X=%2f"#;
    let register = |cseq: u32, credentials: &str| {
        let text = format!(
            "REGISTER sip:example.test SIP/2.0\r\n\
             v:SIP/2.0/UDP 10.0.0.7:5062;rport=5062;branch=z9hG4bK{cseq};odd, SIP/2.0/UDP b.test\r\n\
             f:\"Büro, \"\"vorn\"\"\" <sip:5001@example.test>;tag=1\r\nt:sip:5001@example.test\r\n\
             i:odd\r\ncseq:{cseq} REGISTER\r\nX-Vendor: a;;b;;\r\n{credentials}\
             m:\"A, B\" <{contact}>;expires=600, sip:5001@[2001:db8::7]:5062;expires=120\r\n\r\n"
        );
        text.chars().map(|letter| letter as u8).collect::<Vec<_>>()
    };

    let challenge = answer_to(&mut phone, &register(1, ""));
    let first = challenge.header("WWW-Authenticate");
    let credentials =
        digest_authorization(first, ("5001", "secret"), ("REGISTER", "sip:example.test"))
            .replace(", ", ",")
            .replace(",uri", ",\r\n\turi")
            .replace("algorithm=MD5,qop=auth", "algorithm=md5,qop=\"auth\"");
    let answer = answer_to(&mut phone, &register(2, &format!("AUTHORIZATION:{credentials}\r\n")));

    assert_eq!(answer.status(), 200, "{answer:?}");
    let port = phone.address().port();
    assert_eq!(
        answer.header("Via"),
        format!(
            "SIP/2.0/UDP 10.0.0.7:5062;rport={port};branch=z9hG4bK2;odd;received=127.0.0.1, \
             SIP/2.0/UDP b.test"
        )
    );
    let mut uris: Vec<_> = answer.headers("Contact").filter_map(|it| it.split_once(">;")).collect();
    uris.sort();
    assert_eq!([uris[0].0, uris[1].0], [&format!("<{contact}"), "<sip:5001@[2001:db8::7]:5062"]);
}

#[test]
fn keep_alives_are_answered_where_they_must_be_and_never_logged() {
    let (gateway, _pbx) = site();
    let mut phone = gateway.phone("5001");
    for keep_alive in [&b"\r\n"[..], b"\r\n\r\n", &[0; 4]] {
        phone.send_raw(keep_alive).unwrap();
    }
    assert_eq!(phone.register(600).unwrap().status(), 200);

    let mut stream = TcpStream::connect(gateway.sip).unwrap();
    stream.write_all(b"\0\0\0\0\r\n\r\n").unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    assert_eq!(answer, "\r\n");

    let log = gateway.log();
    assert!(!log.split_once("ready to serve").unwrap().1.contains("SIP"), "{log}");
}

#[test]
fn tshark_reads_the_phones_address_in_our_stun_answer() {
    if !have("tshark") || !have("text2pcap") {
        return;
    }
    let (gateway, _pbx) = site();
    let phone = UdpSocket::bind("127.0.0.1:0").unwrap();
    phone.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    phone.send_to(b"\x00\x01\x00\x00\x21\x12\xa4\x42any twelve!!", gateway.sip).unwrap();
    let mut answer = [0; 100];
    let length = phone.recv(&mut answer).unwrap();

    let dump: String = answer[..length].iter().map(|octet| format!(" {octet:02x}")).collect();
    let [text, capture] = ["stun.txt", "stun.pcap"].map(|name| gateway.folder().join(name));
    std::fs::write(&text, format!("0000{dump}\n")).unwrap();
    let run = |program| std::process::Command::new(program);
    run("text2pcap").args(["-u", "3478,3478"]).arg(text).arg(&capture).output().unwrap();
    let fields = ["-n", "-Tfields", "-estun.type", "-estun.att.ipv4", "-estun.att.port", "-r"];
    let read = run("tshark").args(fields).arg(capture).output().unwrap().stdout;
    let port = phone.local_addr().unwrap().port();
    assert_eq!(String::from_utf8_lossy(&read).trim(), format!("0x0101\t127.0.0.1\t{port}"));
}

#[test]
fn a_phone_registers_and_subscribes_over_ipv6() {
    if UdpSocket::bind("[::1]:0").is_err() {
        skip("this machine has no IPv6 loopback");
        return;
    }
    let six = format!("[::1]:{}", free_address().port());
    let listen = format!("listen = ['udp://{six}', 'tcp://{six}', ");
    let (_gateway, _pbx) = site_with(|config| config.replace("listen = [", &listen));
    for connect in [Phone::udp, Phone::tcp] {
        let mut phone = connect(six.parse().unwrap(), "5001", "secret").unwrap();
        phone.domain = "[::1]".into();
        assert_eq!(phone.register(600).unwrap().status(), 200);
        assert_eq!(phone.subscribe(600).unwrap().status(), 200);
        assert!(phone.notify().unwrap().header("Via").contains(&six));
    }
}

#[test]
fn the_advertised_address_is_the_one_that_phones_are_given() {
    let (gateway, _pbx) =
        site_with(|config| with(&config, "sip", "advertise = '127.0.0.99:15060'"));
    let mut phone = gateway.phone("5001");
    assert_eq!(phone.subscribe(600).unwrap().header("Contact"), "<sip:127.0.0.99:15060>");
    let notify = phone.notify().unwrap();
    assert_eq!(notify.header("Contact"), "<sip:127.0.0.99:15060>");
    assert!(notify.header("Via").starts_with("SIP/2.0/UDP 127.0.0.99:15060;"));
}
