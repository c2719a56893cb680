//! ECMA-336 with a TCP connection for each call.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use sipinx::lab::{accept, react, read_message};
use sipinx_codec::q931::{Message, MessageType};

use super::sip_peer::LAMP_ON;
use super::*;

struct Socket(TcpStream);

impl Socket {
    fn new(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Self(stream)
    }

    fn to(address: SocketAddr) -> Self {
        Self::new(TcpStream::connect(address).unwrap())
    }

    fn send(&mut self, message: &[u8]) {
        self.0.write_all(&Framing::Qpkt.encode(message).unwrap()).unwrap();
    }

    /// The next message of this type. None if the gateway closes the socket first.
    fn until(&mut self, wanted: MessageType) -> Option<Message> {
        let mut next = || Message::decode(&read_message(Framing::Qpkt, &mut self.0).ok()?).ok();
        std::iter::from_fn(&mut next).find(|message| message.message_type == wanted)
    }

    fn answer(&mut self, message: &Message) {
        react(message, accept).replies.iter().for_each(|reply| self.send(&reply.encode()));
    }
}

fn listening(keys: &str) -> (Gateway, SocketAddr) {
    let address = free_address();
    let keys = format!("transport = 'ecma336'; listen = '{address}'; allow = '127.0.0.1'; {keys}");
    (Gateway::start(&site_on(&keys)), address)
}

#[test]
fn two_connections_both_live_even_with_one_call_reference() {
    let (gateway, address) = listening("");
    let mut sockets = [(); 2].map(|()| Socket::to(address));
    sockets.iter_mut().for_each(|socket| socket.send(LAMP_ON));
    for socket in &mut sockets {
        let connect = socket.until(MessageType::Connect).unwrap();
        assert_eq!(connect.encode()[..3], [8, 1, 0x81], "the peer's own reference");
        let apdus = connect.facilities().next().unwrap().unwrap().apdus;
        assert!(matches!(apdus[..], [Apdu::ReturnResult(_)]), "{apdus:?}");
    }
    let [mut first, mut second] = sockets;
    first.send(b"\x08\x01\x01\x4d\x08\x02\x81\x90");
    first.until(MessageType::ReleaseComplete).unwrap();
    drop(first);
    second.send(b"\x08\x01\x01\x75");
    second.until(MessageType::Status).unwrap();
    assert!(!gateway.log().contains("WARN"), "{}", gateway.log());
}

#[test]
fn a_connection_that_breaks_clears_only_its_own_calls() {
    let (gateway, address) = listening("");
    let pbx = Pbx::connect(address, Framing::Qpkt).unwrap();
    wait_for_link(&gateway, "hq", 1);
    let mut newer = Socket::to(address);
    wait_for_link(&gateway, "hq", 2);
    let mut phone = gateway.phone("2001");
    let answer = std::thread::spawn(move || phone.register(600).unwrap());
    newer.until(MessageType::Setup).unwrap();
    newer.0.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert!(answer.join().unwrap().status() >= 500);
    gateway.wait_for_log("one of the connections ended: this looks like HTTP, not ecma336");
    a_phone_registers_and_its_lamp_follows(&gateway, &pbx);
    assert!(!gateway.log().contains("link down"));
}

#[test]
fn our_calls_stay_on_their_connection_while_the_peer_has_one_open_there() {
    let (gateway, address) = listening("");
    let _before_it_restarted = Socket::to(address);
    wait_for_link(&gateway, "hq", 1);
    let pbx = Pbx::connect(address, Framing::Qpkt).unwrap();
    wait_for_link(&gateway, "hq", 2);
    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
    pbx.send(LAMP_ON).unwrap();
    wait_until("CONNECT", || pbx.received().iter().any(|it| it.starts_with(&[8, 1, 0x81, 0x07])));
    assert_eq!(gateway.phone("2002").register(600).unwrap().status(), 200);
}

#[test]
fn with_connect_too_each_of_our_calls_has_a_connection_that_ends_with_it() {
    let listener = TcpListener::bind(free_address()).unwrap();
    let (gateway, _) = listening(&format!("connect = '{}'", listener.local_addr().unwrap()));
    let accept = || Socket::new(listener.accept().unwrap().0);
    assert_eq!(
        accept().0.read(&mut [0]).unwrap(),
        0,
        "the first only shows that the peer is there"
    );
    wait_for_link(&gateway, "hq", 1);

    let answers = ["2001", "4001"].map(|number| {
        let mut phone = gateway.phone(number);
        std::thread::spawn(move || (phone.register(600).unwrap().status(), phone))
    });
    for mut socket in [accept(), accept()] {
        for message_type in [MessageType::Setup, MessageType::Release] {
            let message = socket.until(message_type).unwrap();
            socket.answer(&message);
        }
        assert_eq!(socket.0.read(&mut [0]).unwrap(), 0);
    }
    let [(first, mut phone), (second, _)] = answers.map(|answer| answer.join().unwrap());
    assert_eq!([first, second], [200, 200]);
    assert!(!gateway.log().contains("WARN"), "{}", gateway.log());

    drop(listener);
    assert_eq!(phone.register(0).unwrap().status(), 200);
    gateway.wait_for_log("link down");
}
