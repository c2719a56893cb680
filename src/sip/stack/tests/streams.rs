//! TCP and TLS, and the limits on connections.

use sipinx_config::SipLimits;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::*;
use crate::sip::Transport::{Tcp, Tls, Udp};
use crate::sip::testing::{read_response, text};
use crate::sip::{Flow, ResponseExt, Target, UriExt};
use crate::tls::{self, Identity};

fn limited(limits: SipLimits) -> (Stack, SocketAddr) {
    stack(Tcp, Options { limits, ..Options::default() })
}

async fn connect(from: [u8; 4], to: SocketAddr) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind((from, 0).into()).unwrap();
    socket.connect(to).await.unwrap()
}

/// A connection on which a REGISTER has been admitted and answered.
async fn registered(stack: &mut Stack, from: [u8; 4]) -> (TcpStream, Flow) {
    let mut phone = connect(from, stack.local_addresses()[0].1).await;
    phone.write_all(text("REGISTER", &[]).as_bytes()).await.unwrap();
    let register = incoming(stack).await;
    let id = stack.begin(&register);
    stack.respond(id, Response::to(&register.request, 200));
    assert_eq!(read_response(frame(&mut phone).await).status(), 200);
    (phone, register.flow)
}

async fn is_open(stack: &mut Stack, phone: &mut TcpStream) -> bool {
    let ping = async { (phone.write_all(b"\r\n\r\n").await, phone.read_u16().await) };
    matches!(meanwhile(stack, ping).await, (Ok(()), Ok(0x0d0a)))
}

/// Waits for the stack to close the connection, and returns what it sent first.
async fn last_words(stack: &mut Stack, phone: &mut TcpStream) -> String {
    let mut text = String::new();
    let _ = meanwhile(stack, phone.read_to_string(&mut text)).await;
    text
}

async fn answer_on(stream: &mut TcpStream) -> Request {
    let request = read_request(frame(stream).await);
    stream.write_all(&Response::to(&request, 200).to_bytes()).await.unwrap();
    request
}

#[tokio::test]
async fn a_phones_own_connection_is_used_and_then_a_new_one_to_the_same_host() {
    let (mut stack, _) = stack(Tcp, Options::default());
    let (mut phone, flow) = registered(&mut stack, [127, 0, 0, 1]).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let elsewhere = format!("sip:2001@127.0.0.9:{}", listener.local_addr().unwrap().port());

    stack.request(notify(&elsewhere), Target::Flow(flow));
    answer_on(&mut phone).await;
    assert_eq!(outcome(&mut stack).await, Ok(200));

    stack.request(notify(&elsewhere), Target::Flow(flow));
    drop(phone);
    assert!(matches!(outcome(&mut stack).await, Err(Failure::Transport(_))));

    stack.request(notify(&elsewhere), Target::Flow(flow));
    let (mut called, _) = meanwhile(&mut stack, listener.accept()).await.unwrap();
    answer_on(&mut called).await;
    assert_eq!(outcome(&mut stack).await, Ok(200));
}

#[tokio::test]
async fn a_large_request_goes_by_tcp_and_by_udp_if_that_is_refused() {
    let (mut stack, _) = stack(Udp, Options::default());
    let (phone, address, tcp) = loop {
        let ((phone, address), tcp) = (udp_peer().await, TcpSocket::new_v4().unwrap());
        if tcp.bind(address).is_ok() {
            break (phone, address, tcp);
        }
    };
    let large = || notify("sip:2001@127.0.0.1").with_body("text/plain", [b'x'; 1300]);

    stack.request(large(), Target::Address(Udp, address));
    assert_eq!(meanwhile(&mut stack, answer(&phone, 200)).await.top_via().transport, "UDP");
    assert_eq!(outcome(&mut stack).await, Ok(200));

    let listener = tcp.listen(1).unwrap();
    stack.request(large(), Target::Address(Udp, address));
    let (mut stream, _) = meanwhile(&mut stack, listener.accept()).await.unwrap();
    let request = answer_on(&mut stream).await;
    assert_eq!(request.top_via().transport, "TCP");
    assert_eq!(request.contacts().next().unwrap().uri.transport(), None);
    assert_eq!(outcome(&mut stack).await, Ok(200));
}

#[tokio::test]
async fn a_bad_message_is_refused_and_bad_framing_closes_the_connection_too() {
    let (mut stack, address) = stack(Tcp, Options::default());
    for (ending, statuses) in [
        (text("REGISTER", &["Content-Length: 99999"]), &["400", "513"][..]),
        (text("REGISTER", &["Content-Length: few"]), &["400", "400"]),
        ("GET / HTTP/1.1\r\n\r\n".to_owned(), &["400"]),
    ] {
        let mut phone = connect([127, 0, 0, 1], address).await;
        phone.write_all((text("REGISTER", &["To: ?"]) + &ending).as_bytes()).await.unwrap();
        let answers = last_words(&mut stack, &mut phone).await;
        let answered = answers.lines().filter_map(|line| line.strip_prefix("SIP/2.0 ")?.get(..3));
        assert_eq!(answered.collect::<Vec<_>>(), statuses);
    }
}

#[tokio::test]
async fn strangers_and_half_sent_messages_time_out_long_before_a_quiet_phone() {
    let (mut stack, address) = limited(SipLimits::default());
    let (mut quiet, _) = registered(&mut stack, [127, 0, 0, 1]).await;
    let (mut stalled, _) = registered(&mut stack, [127, 0, 0, 1]).await;
    let mut stranger = connect([127, 0, 0, 1], address).await;
    assert!(is_open(&mut stack, &mut stranger).await);
    // The ping's answer shows that the half message has been read.
    stalled.write_all(b"\r\n\r\nREGISTER sip:").await.unwrap();
    stalled.read_u16().await.unwrap();

    skip(SipLimits::default().stall).await;
    assert_eq!(last_words(&mut stack, &mut stranger).await, "");
    assert_eq!(last_words(&mut stack, &mut stalled).await, "");
    assert!(is_open(&mut stack, &mut quiet).await);

    skip(SipLimits::default().idle).await;
    assert_eq!(last_words(&mut stack, &mut quiet).await, "");
}

async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}

#[tokio::test]
async fn one_address_gets_only_its_share_of_connections() {
    let (mut stack, address) =
        limited(SipLimits { connections_per_address: 1, ..SipLimits::default() });
    let (first, _) = registered(&mut stack, [127, 0, 0, 1]).await;
    assert!(!is_open(&mut stack, &mut connect([127, 0, 0, 1], address).await).await);
    drop(first);
    assert!(matches!(stack.next().await, Event::Closed(_)));
    let _again = registered(&mut stack, [127, 0, 0, 1]).await;
    let _other = registered(&mut stack, [127, 0, 0, 2]).await;
}

#[tokio::test]
async fn when_connections_run_out_a_stranger_makes_way_but_a_phone_does_not() {
    let (mut stack, address) = limited(SipLimits { connections: 2, ..SipLimits::default() });
    let (mut first, _) = registered(&mut stack, [127, 0, 0, 1]).await;
    let mut stranger = connect([127, 0, 0, 2], address).await;
    assert!(is_open(&mut stack, &mut stranger).await);
    let (mut second, _) = registered(&mut stack, [127, 0, 0, 3]).await;
    assert_eq!(last_words(&mut stack, &mut stranger).await, "");
    assert!(!is_open(&mut stack, &mut connect([127, 0, 0, 4], address).await).await);
    assert!(is_open(&mut stack, &mut first).await && is_open(&mut stack, &mut second).await);
}

/// Options with a self-signed certificate for `localhost`, which they also trust.
fn tls_options() -> Options {
    let folder = tempfile::tempdir().unwrap();
    let (certificate, key) = (&folder.path().join("certificate"), &folder.path().join("key"));
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    std::fs::write(certificate, made.cert.pem()).unwrap();
    std::fs::write(key, made.signing_key.serialize_pem()).unwrap();
    Options {
        listen: vec![(Tls, "127.0.0.1:0".parse().unwrap())],
        tls_server: Some(tls::acceptor(Identity { certificate, key }, None).unwrap()),
        tls_client: Some(tls::connector(certificate, None).unwrap()),
        tls_peer_name: Some(tls::server_name("localhost").unwrap()),
        ..Options::default()
    }
}

/// How one request from `client` ends.
async fn call(client: &mut Stack, server: &mut Stack) -> Result<u16, Failure> {
    client.request(notify("sip:localhost"), Target::Address(Tls, server.local_addresses()[0].1));
    loop {
        tokio::select! {
            outcome = outcome(client) => return outcome,
            notify = incoming(server) => server.reply(&notify, Response::to(&notify.request, 200)),
        }
    }
}

#[tokio::test]
async fn tls_checks_the_name_and_a_new_certificate_keeps_old_connections() {
    let (old, new) = (tls_options(), tls_options());
    let (mut server, _) = bind(old.clone());
    let (mut client, _) = bind(old.clone());
    assert_eq!(call(&mut client, &mut server).await, Ok(200));

    let (mut by_address, _) = bind(Options { tls_peer_name: None, ..old.clone() });
    let failure = call(&mut by_address, &mut server).await.unwrap_err().to_string();
    assert!(failure.contains("not valid for name"), "{failure}");

    server.reload(new.clone()).unwrap();
    assert_eq!(call(&mut client, &mut server).await, Ok(200));
    assert_eq!(call(&mut bind(new).0, &mut server).await, Ok(200));
    assert!(call(&mut bind(old).0, &mut server).await.is_err());
}
