//! UDP.

use super::*;
use crate::sip::Target;
use crate::sip::Transport::Udp;
use crate::sip::testing::{flow, read_response, text};

#[tokio::test]
async fn a_phone_behind_nat_is_answered_and_notified_where_it_came_from() {
    for loopback in ["127.0.0.1:0", "[::1]:0"] {
        let Ok(phone) = UdpSocket::bind(loopback).await else {
            return eprintln!("skipped: this machine has no {loopback}");
        };
        let listen = vec![(Udp, loopback.parse().unwrap())];
        let (mut stack, address) = bind(Options { listen, ..Options::default() });
        phone.send_to(text("REGISTER", &[]).as_bytes(), address).await.unwrap();
        let register = incoming(&mut stack).await;
        let id = stack.begin(&register);
        stack.respond(id, Response::to(&register.request, 200));
        let (first, _) = datagram(&phone).await;
        let port = phone.local_addr().unwrap().port().to_string();
        assert_eq!(read_response(&first).top_via().params.get("rport"), Some(&*port));

        phone.send_to(text("REGISTER", &[]).as_bytes(), address).await.unwrap();
        assert_eq!(meanwhile(&mut stack, datagram(&phone)).await.0, first);

        stack.request(notify("sip:2001@127.0.0.9:9"), Target::Flow(register.flow));
        let (lost, _) = datagram(&phone).await;
        let again = meanwhile(&mut stack, answer(&phone, 200)).await;
        assert_eq!(again.to_bytes(), lost);
        assert_eq!(again.header("Contact").unwrap(), format!("<sip:{address}>"));
        assert_eq!(outcome(&mut stack).await, Ok(200));
    }
}

#[tokio::test]
async fn a_stateless_answer_leaves_nothing_behind() {
    let (mut stack, address) = stack(Udp, Options::default());
    let (phone, _) = udp_peer().await;
    for _ in 0..2 {
        phone.send_to(text("INVITE", &[]).as_bytes(), address).await.unwrap();
        let invite = incoming(&mut stack).await;
        stack.reply(&invite, Response::to(&invite.request, 401));
        assert_eq!(read_response(datagram(&phone).await.0).status(), 401);
    }
    assert_eq!(stack.servers.next_wake(), None);
}

#[tokio::test]
async fn what_cannot_be_served_is_refused_with_its_cause() {
    let (mut stack, address) = stack(Udp, Options::default());
    let (phone, _) = udp_peer().await;
    for (request, status, cause) in [
        (text("REGISTER", &["CSeq: one"]), 400, "the CSeq header is malformed"),
        (text("REGISTER", &[]).replacen("SIP/2.0", "SIP/3.0", 1), 505, "version"),
        (text("REGISTER", &[]) + &"x".repeat(20_000), 513, "longer than 16384"),
        (text("DANCE", &[]), 501, "method"),
        (text("CANCEL", &[]), 481, "INVITE"),
    ] {
        phone.send_to(request.as_bytes(), address).await.unwrap();
        let answer = String::from_utf8(meanwhile(&mut stack, datagram(&phone)).await.0).unwrap();
        assert!(answer.starts_with(&format!("SIP/2.0 {status} ")), "{answer}");
        assert!(
            answer.lines().any(|it| it.starts_with("Warning") && it.contains(cause)),
            "{answer}"
        );
    }
}

#[tokio::test]
async fn only_stun_among_keep_alives_and_noise_is_answered() {
    let (mut stack, address) = stack(Udp, Options::default());
    let (phone, source) = udp_peer().await;
    let (ack, bad_ack) = (text("ACK", &[]), text("ACK", &["To: ?"]));
    let too_small_to_answer = b"A sip:a SIP/2.0\r\n\r\n";
    let binding = b"\x00\x01\x00\x00\x21\x12\xa4\x42transaction!";
    let noise = [&b""[..], b"\r\n", b"\r\n\r\n", &[0; 4], b"hello", too_small_to_answer];
    for octets in noise.into_iter().chain([ack.as_bytes(), bad_ack.as_bytes(), binding]) {
        phone.send_to(octets, address).await.unwrap();
    }
    let expected = [
        &b"\x01\x01\x00\x0c\x21\x12\xa4\x42transaction!\x00\x20\x00\x08\x00\x01"[..],
        &(source.port() ^ 0x2112).to_be_bytes(),
        &[127 ^ 0x21, 0x12, 0xa4, 1 ^ 0x42],
    ];
    assert_eq!(meanwhile(&mut stack, datagram(&phone)).await.0, expected.concat());
}

#[tokio::test]
async fn a_cancelled_invite_gets_487_after_the_cancel_gets_200() {
    let (mut stack, address) = stack(Udp, Options::default());
    let (phone, _) = udp_peer().await;
    for method in ["INVITE", "CANCEL"] {
        phone.send_to(text(method, &[]).as_bytes(), address).await.unwrap();
    }
    let invite = incoming(&mut stack).await;
    let id = stack.begin(&invite);
    stack.respond(id, Response::to(&invite.request, 180));
    assert!(matches!(event(&mut stack).await, Event::Cancelled(cancelled) if cancelled == id));
    for expected in [(180, Method::Invite), (200, Method::Cancel), (487, Method::Invite)] {
        let response = read_response(datagram(&phone).await.0);
        assert_eq!((response.status().as_u16(), response.method()), expected);
    }
}

#[tokio::test]
async fn an_address_that_is_not_allowed_is_not_heard() {
    let allow = Some(vec!["127.0.0.2/32".parse().unwrap()]);
    let (mut stack, address) = stack(Udp, Options { allow, ..Options::default() });
    for source in ["127.0.0.1:0", "127.0.0.2:0"] {
        let peer = UdpSocket::bind(source).await.unwrap();
        peer.send_to(text("OPTIONS", &[]).as_bytes(), address).await.unwrap();
    }
    assert_eq!(incoming(&mut stack).await.source.ip().to_string(), "127.0.0.2");
}

#[tokio::test]
async fn our_address_is_the_advertised_one_or_else_the_routed_one() {
    for (advertise, contact) in [
        (None, "<sip:127.0.0.1:5070>"),
        (Some("192.0.2.1"), "<sip:192.0.2.1:5070>"),
        (Some("[2001:db8::1]"), "<sip:[2001:db8::1]:5070>"),
        (Some("gw.example.test:15060"), "<sip:gw.example.test:15060>"),
    ] {
        let advertise = advertise.map(str::to_owned);
        let (stack, _) = stack(Udp, Options { advertise, ..Options::default() });
        let mut flow = flow(Udp, "127.0.0.1:5062");
        flow.local = "0.0.0.0:5070".parse().unwrap();
        assert_eq!(stack.contact(&flow), contact);
    }
}
