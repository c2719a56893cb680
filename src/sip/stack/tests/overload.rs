//! The limits on work under way, at the sizes that the manual states.

use tokio::net::TcpListener;

use super::*;
use crate::sip::Target;
use crate::sip::Transport::{Tcp, Udp};
use crate::sip::testing::{flow, read_response, text};

#[tokio::test]
async fn past_100_000_open_requests_the_next_gets_503_until_one_is_answered() {
    let (mut stack, address) = stack(Udp, Options::default());
    let (phone, source) = udp_peer().await;
    let mut request = read_request(text("REGISTER", &[]));
    let open = |n| {
        request.remove("CSeq");
        request.add("CSeq", format_args!("{n} REGISTER"));
        stack.begin(&Incoming::new(request.clone(), flow(Udp, &source.to_string()), 0))
    };
    let last = (2..100_002).map(open).last().unwrap();

    phone.send_to(text("REGISTER", &[]).as_bytes(), address).await.unwrap();
    let refusal = read_response(meanwhile(&mut stack, datagram(&phone)).await.0);
    assert!(refusal.status() == 503 && refusal.header("Retry-After").is_some());

    stack.respond(last, Response::to(&request, 200));
    phone.send_to(text("REGISTER", &[]).as_bytes(), address).await.unwrap();
    assert_eq!(incoming(&mut stack).await.request.cseq(), 1);
}

#[tokio::test(start_paused = true)]
async fn past_100_000_requests_of_ours_the_next_fails_at_once() {
    let (mut stack, _) = stack(Udp, Options::default());
    let (_silent, address) = udp_peer().await;
    let (request, target) = (notify("sip:phone.test"), Target::Address(Udp, address));
    let last = (0..100_000).map(|_| stack.request(request.clone(), target)).last().unwrap();
    assert!(stack.events.is_empty());
    stack.request(request.clone(), target);
    assert_eq!(outcome(&mut stack).await, Err(Failure::Overload));

    stack.abandon(last);
    stack.request(request, target);
    assert!(stack.events.is_empty());
}

#[tokio::test]
async fn past_4_096_names_being_resolved_the_next_request_fails_at_once() {
    let (_silent, server) = udp_peer().await;
    let (mut stack, _) = stack(Udp, Options { name_servers: vec![server], ..Options::default() });
    for _ in 0..4_096 {
        stack.request(notify("sip:phone.test"), Target::Resolve);
    }
    assert!(stack.events.is_empty());
    stack.request(notify("sip:phone.test"), Target::Resolve);
    assert_eq!(outcome(&mut stack).await, Err(Failure::Overload));
}

#[tokio::test]
async fn a_connection_with_16_384_messages_unsent_is_closed_by_the_next() {
    let (mut stack, _) = stack(Tcp, Options::default());
    let peer = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let target = Target::Address(Tcp, peer.local_addr().unwrap());
    let flow = flow(Tcp, &peer.local_addr().unwrap().to_string());
    // Nothing is written, since the connection's task gets no turn.
    for _ in 0..16_384 {
        stack.request(notify("sip:phone.test"), target);
    }
    assert!(stack.transports.is_connected(&flow));
    stack.request(notify("sip:phone.test"), target);
    assert!(!stack.transports.is_connected(&flow));
    assert!(outcome(&mut stack).await.unwrap_err().to_string().contains("does not read"));
}

#[tokio::test]
async fn answers_that_gather_on_a_busy_socket_all_leave_in_order() {
    let (mut stack, address) = stack(Udp, Options::default());
    let (phone, _) = udp_peer().await;
    for n in 0..70 {
        let request = text("OPTIONS", &[&format!("CSeq: {n} OPTIONS")]);
        phone.send_to(request.as_bytes(), address).await.unwrap();
    }
    for _ in 0..70 {
        let options = incoming(&mut stack).await;
        stack.reply(&options, Response::to(&options.request, 200));
    }
    for n in 0..70 {
        assert_eq!(read_response(meanwhile(&mut stack, datagram(&phone)).await.0).cseq(), n);
    }
}
