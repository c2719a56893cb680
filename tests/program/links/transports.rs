//! The same story on every transport, and tshark's reading of what crossed.

use sipinx::lab::{Framing, Pbx};
use sipinx_codec::q931::{CallReference, Element, Message};
use sipinx_codec::{Dialect, InvokeId};
use socket2::{Domain, Protocol, Socket, Type};

use super::far_end::{FarEnd, Iua, Lapd, Qpkt, Sip, Tpkt};
use super::*;
use crate::support::tshark::{self, Wire, assert_shows, dissect};

/// What tshark must find in the APDUs of the story.
const APDUS: &[&str] =
    &["QSIG", "pumRegistr", "unknownPartyNumber: 2001", "mCMNewMsg", "pumDe-reg"];

#[track_caller]
fn tell_story(far_end: &FarEnd, keys: &str) {
    let gateway = Gateway::start(&site_on(&format!("connect = '{}'; {keys}", far_end.address)));
    a_phone_registers_and_its_lamp_follows(&gateway, &far_end.pbx);
    assert!(!gateway.log().contains("WARN"), "a sound link warns of nothing");
}

#[track_caller]
fn check(far_end: FarEnd, keys: &str, wire: Wire, framing: &[&str]) {
    tell_story(&far_end, keys);
    if let Some(dissection) = dissect(&far_end.frames(), wire) {
        assert_shows(&dissection, framing);
        assert_shows(&dissection, APDUS);
    }
}

#[test]
fn tpkt() {
    check(FarEnd::on_tcp(Tpkt), "transport = 'tpkt'", tshark::TPKT, &["TPKT, Version: 3"]);
}

/// No outside program knows the QPKT.
#[test]
fn ecma336() {
    tell_story(&FarEnd::on_tcp(Qpkt), "transport = 'ecma336'");
}

#[test]
fn lapd() {
    let keys = format!("transport = 'lapd'; side = 'user'; listen = '{}'", free_address());
    let framing = ["SAPI: Q.931 Call control procedure (0)", "TEI: 0", "SABME", "N(S)=3"];
    check(FarEnd::on_udp(Lapd::default()), &keys, tshark::LAPD, &framing);
}

#[test]
fn iua() {
    let framing =
        ["ASP up", "ASP active", "Over-ride", "Establish request", "Data request", "TEI: 0x01"];
    check(FarEnd::on_tcp(Iua), "transport = 'iua'; interface = 3", tshark::IUA, &framing);
}

#[test]
fn iua_over_sctp_runs_or_says_that_the_kernel_lacks_it() {
    let keys = "transport = 'iua'; interface = 3; over = 'sctp'";
    let Ok(socket) = Socket::new(Domain::IPV4, Type::STREAM, Some(Protocol::SCTP)) else {
        let gateway = Gateway::start(&site_on(&format!("{keys}; connect = '{}'", free_address())));
        return gateway.wait_for_log("this kernel offers no SCTP");
    };
    socket.bind(&free_address().into()).unwrap();
    socket.listen(1).unwrap();
    tell_story(&FarEnd::on_stream(socket.into(), Iua), keys);
}

#[test]
fn sip_over_udp() {
    let framing = ["Method: OPTIONS", "INVITE sip:2001@", "Method: INFO", "Method: BYE"];
    check(FarEnd::on_udp(Sip::over("UDP")), "transport = 'sip'", tshark::SIP_UDP, &framing);
}

#[test]
fn sip_over_tcp_with_sdp() {
    let keys = "transport = 'sip'; over = 'tcp'; sdp = true";
    let framing = ["MIME Multipart", "Session Description Protocol", "handling=required"];
    check(FarEnd::on_tcp(Sip::over("TCP")), keys, tshark::SIP_TCP, &framing);
}

#[test]
fn listening_links() {
    for (transport, framing) in [("tpkt", Framing::Tpkt), ("ecma336", Framing::Qpkt)] {
        let address = free_address();
        let keys =
            format!("transport = '{transport}'; listen = '{address}'; allow = '127.0.0.0/8'");
        let gateway = Gateway::start(&site_on(&keys));
        let _before_it_restarted = Pbx::connect(address, framing).unwrap();
        wait_for_link(&gateway, "hq", 1);
        let pbx = Pbx::connect(address, framing).unwrap();
        wait_for_link(&gateway, "hq", 2);
        a_phone_registers_and_its_lamp_follows(&gateway, &pbx);
    }
}

#[test]
fn between_two_gateways() {
    const CROWD: std::ops::Range<u32> = 2100..2124;
    let (near, far) = (free_address(), free_address());
    let lapd = |side, listen, connect| {
        format!("transport = 'lapd'; side = '{side}'; listen = '{listen}'; connect = '{connect}'")
    };
    let ecma336 = |listen, connect| {
        format!(
            "transport = 'ecma336'; listen = '{listen}'; connect = '{connect}'; allow = '127.0.0.1'"
        )
    };
    let sip = |keys: &str| format!("transport = 'sip'; {keys}");
    let listening = sip(&format!("listen = '{far}'; allow = '127.0.0.1'"));
    for (site, other) in [
        (lapd("network", near, far) + "; max_message = 64", lapd("user", far, near)),
        (ecma336(near, far), ecma336(far, near)),
        (sip(&format!("connect = '{far}'; sdp = true")), listening.clone()),
        (
            sip(&format!("connect = '{far}'; tunnel = 'cisco'")),
            listening.clone() + "; tunnel = 'cisco'",
        ),
        (sip(&format!("connect = '{far}'; over = 'tcp'")), listening),
    ] {
        let pbx = pbx();
        let transit = transit(&pbx, &other);
        let users: String =
            CROWD.map(|n| format!("[[user]]\nnumber = '{n}'\npassword = 'secret'\n")).collect();
        let gateway = Gateway::start(&(site_on(&site) + &users));
        wait_for_link(&transit, "site", 1);
        a_phone_registers_and_its_lamp_follows(&gateway, &pbx);

        // Many connections at once, from both ends: more than the Q.921 window holds.
        std::thread::scope(|scope| {
            for number in CROWD.map(|number| number.to_string()) {
                let (mut phone, pbx) = (gateway.phone(&number), &pbx);
                scope.spawn(move || {
                    assert_eq!(phone.register(600).unwrap().status(), 200);
                    let answer = pbx.invoke("7000", new_message(&number)).unwrap();
                    assert!(matches!(answer, Apdu::ReturnResult(_)), "{answer:?}");
                });
            }
        });
        assert_eq!(times_up(&gateway, "hq"), 1);
    }
}

#[test]
fn tshark_reassembles_our_segments() {
    let far_end = FarEnd::on_udp(Lapd::default());
    let keys = format!(
        "transport = 'lapd'; side = 'user'; listen = '{}'; connect = '{}'; max_message = 64",
        free_address(),
        far_end.address
    );
    let gateway = Gateway::start(&site_on(&keys));
    wait_for_link(&gateway, "hq", 1);
    let mut phone = gateway.phone("2001");
    std::thread::spawn(move || phone.register(600));
    let is_last_segment = |frame: &Vec<u8>| frame.get(8..12) == Some(&[0x60, 0, 2, 0]);
    wait_until("the last segment", || far_end.frames().iter().any(is_last_segment));

    assert!(far_end.frames().iter().all(|frame| frame.len() <= 4 + 64));
    if let Some(dissection) = dissect(&far_end.frames(), tshark::LAPD) {
        let lines = ["Segmented message type: SETUP", "Reassembled", "pumRegistr"];
        assert_shows(&dissection, &lines);
    }
}

#[test]
fn segments_from_the_pbx_are_reassembled() {
    let (gateway, pbx) = site();
    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    let invoke = Apdu::invoke(InvokeId(1), new_message("2001"));
    let setup = Message::signalling_setup(CallReference::new(9))
        .with(Dialect::default().facility([invoke]).unwrap())
        .with(Element::called_number(&"7000".into()).unwrap())
        .encode();
    let (first, second) = setup[5..].split_at(20);
    pbx.send(&[&[8, 2, 0, 9, 0x60, 0, 2, 0x81, 5], first].concat()).unwrap();
    pbx.send(&[&[8, 2, 0, 9, 0x60, 0, 2, 0x00, 5], second].concat()).unwrap();
    phone.lamp(true).unwrap();
}
