//! RFC 3263, against a name server of our own.

use hickory_resolver::proto::op::{Message, OpCode};
use hickory_resolver::proto::rr::rdata::{A, NAPTR, SRV};
use hickory_resolver::proto::rr::{Name, RData, Record, RecordType};

use super::*;
use crate::sip::Target;
use crate::sip::Transport::Udp;
use crate::sip::locate::Locator;
use crate::sip::testing::text;

async fn name_server(zone: Vec<(&'static str, RData)>) -> SocketAddr {
    name_server_silent_on(&[], zone).await
}

async fn name_server_silent_on(
    unanswered: &'static [(&str, RecordType)],
    zone: Vec<(&'static str, RData)>,
) -> SocketAddr {
    let (socket, address) = udp_peer().await;
    tokio::spawn(async move {
        loop {
            let mut octets = [0; 1500];
            let (length, source) = socket.recv_from(&mut octets).await.unwrap();
            let question = Message::from_vec(&octets[..length]).unwrap();
            let query = question.queries[0].clone();
            let is_asked = |(owner, kind): &(&str, _)| {
                name(owner) == *query.name() && *kind == query.query_type()
            };
            if unanswered.iter().any(is_asked) {
                continue;
            }
            let mut answer = Message::response(question.metadata.id, OpCode::Query);
            for (owner, data) in &zone {
                if name(owner) == *query.name() && data.record_type() == query.query_type() {
                    answer.add_answer(Record::from_rdata(name(owner), 60, data.clone()));
                }
            }
            answer.add_query(query);
            socket.send_to(&answer.to_vec().unwrap(), source).await.unwrap();
        }
    });
    address
}

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

fn host(last: u8) -> RData {
    RData::A(A::new(127, 0, 0, last))
}

fn service(priority: u16, port: u16, target: &str) -> RData {
    RData::SRV(SRV::new(priority, 1, port, name(target)))
}

fn pointer(order: u16, service: &str, target: &str) -> RData {
    let octets = |text: &str| text.as_bytes().into();
    RData::NAPTR(NAPTR::new(order, 1, octets("s"), octets(service), octets(""), name(target)))
}

#[tokio::test]
async fn naptr_picks_the_transport_and_srv_the_order() {
    let server = name_server(vec![
        ("full.test", pointer(20, "SIP+D2U", "_sip._udp.full.test")),
        ("full.test", pointer(10, "SIP+D2T", "_sip._tcp.full.test")),
        ("full.test", pointer(5, "SIP+D2S", "_sip._sctp.full.test")),
        ("full.test", host(3)),
        ("_sip._tcp.full.test", service(2, 5072, "two.test")),
        ("_sip._tcp.full.test", service(1, 5071, "one.test")),
        ("_sip._udp.full.test", service(1, 5073, "one.test")),
        ("_sips._tcp.secure.test", service(1, 5074, "one.test")),
        ("one.test", host(1)),
        ("two.test", host(2)),
    ]);
    let locator = Locator::new(&[server.await]).unwrap();
    for (uri, expected) in [
        ("sip:full.test", "tcp 127.0.0.1:5071, tcp 127.0.0.2:5072"),
        ("sip:full.test;transport=udp", "udp 127.0.0.1:5073"),
        ("sip:full.test:5080", "udp 127.0.0.3:5080"),
        ("sip:secure.test", "tls 127.0.0.1:5074"),
        ("sip:two.test", "udp 127.0.0.2:5060"),
        ("sips:two.test", "tls 127.0.0.2:5061"),
        ("sip:unknown.test", ""),
    ] {
        let hops = locator.locate(uri).await;
        assert!(hops.iter().all(|hop| uri.contains(hop.name.as_deref().unwrap())));
        let hops: Vec<_> =
            hops.iter().map(|it| format!("{} {}", it.transport, it.remote)).collect();
        assert_eq!(hops.join(", "), expected, "{uri}");
    }
}

#[tokio::test]
async fn what_was_found_is_used_whichever_other_query_meets_silence() {
    use RecordType::{A, AAAA, NAPTR, SRV};
    let both = "udp 127.0.0.1:5071, udp 127.0.0.2:5072";
    let cases: [(&[_], _); 7] = [
        (&[("two.test", A), ("two.test", AAAA)], "udp 127.0.0.1:5071"),
        (&[("one.test", A), ("one.test", AAAA)], "udp 127.0.0.2:5072"),
        (&[("one.test", AAAA), ("two.test", AAAA)], both),
        (&[("site.test", NAPTR)], both),
        (&[("_sips._tcp.site.test", SRV)], both),
        (&[("_sip._udp.site.test", SRV)], "tcp 127.0.0.1:5073"),
        (
            &[("site.test", NAPTR), ("_sip._udp.site.test", SRV), ("_sip._tcp.site.test", SRV)],
            "udp 127.0.0.3:5060",
        ),
    ];
    let check = async |(unanswered, expected): (&'static [_], &str)| {
        let zone = vec![
            ("_sip._udp.site.test", service(1, 5071, "one.test")),
            ("_sip._udp.site.test", service(2, 5072, "two.test")),
            ("_sip._tcp.site.test", service(1, 5073, "one.test")),
            ("one.test", host(1)),
            ("two.test", host(2)),
            ("site.test", host(3)),
        ];
        let locator = Locator::new(&[name_server_silent_on(unanswered, zone).await]).unwrap();
        let hops = locator.locate("sip:site.test").await;
        let hops: Vec<_> =
            hops.iter().map(|it| format!("{} {}", it.transport, it.remote)).collect();
        assert_eq!(hops.join(", "), expected, "{unanswered:?}");
    };
    futures_util::future::join_all(cases.map(check)).await;
}

#[tokio::test]
async fn a_name_of_this_host_needs_no_name_server() {
    let locator = Locator::new(&[udp_peer().await.1]).unwrap();
    let hops = locator.locate("sip:localhost:5080").await;
    assert!(!hops.is_empty() && hops.iter().all(|hop| hop.remote.ip().is_loopback()), "{hops:?}");
}

#[tokio::test]
async fn the_route_is_followed_to_the_next_server_after_a_503() {
    let ((busy, first), (free, second)) = (udp_peer().await, udp_peer().await);
    let server = name_server(vec![
        ("_sip._udp.edge.test", service(1, first.port(), "one.test")),
        ("_sip._udp.edge.test", service(2, second.port(), "one.test")),
        ("one.test", host(1)),
    ]);
    let name_servers = vec![server.await];
    let (mut stack, _) = stack(Udp, Options { name_servers, ..Options::default() });

    stack.request(notify("sip:phone.test").with("Route", "<sip:edge.test;lr>"), Target::Resolve);
    let refused = meanwhile(&mut stack, answer(&busy, 503)).await;
    let served = meanwhile(&mut stack, answer(&free, 200)).await;
    assert_ne!(refused.top_via().branch(), served.top_via().branch());
    assert_eq!(outcome(&mut stack).await, Ok(200));

    stack.request(notify("sip:phone.test"), Target::Resolve);
    assert_eq!(outcome(&mut stack).await, Err(Failure::Unresolved("sip:phone.test".into())));
}

#[tokio::test]
async fn a_silent_name_server_holds_nothing_else_up() {
    let (silent, server) = udp_peer().await;
    let (mut stack, address) =
        stack(Udp, Options { name_servers: vec![server], ..Options::default() });
    stack.request(notify("sip:phone.test"), Target::Resolve);
    meanwhile(&mut stack, datagram(&silent)).await;
    let (phone, _) = udp_peer().await;
    phone.send_to(text("OPTIONS", &[]).as_bytes(), address).await.unwrap();
    assert_eq!(incoming(&mut stack).await.request.method(), Method::Options);
}
