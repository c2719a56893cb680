//! The stack on loopback sockets, facing peers that are plain sockets.

mod datagrams;
mod locating;
mod overload;
mod streams;

use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::sip::testing::read_request;
use crate::sip::{
    Event, Failure, Incoming, Method, Options, Request, Response, ResponseExt, Stack, Transport,
    frame_length,
};
use crate::trace::Tap;

const PATIENCE: Duration = Duration::from_secs(30);

/// A stack that listens on one transport, and its address.
fn stack(transport: Transport, options: Options) -> (Stack, SocketAddr) {
    let listen = vec![(transport, "127.0.0.1:0".parse().unwrap())];
    bind(Options { listen, ..options })
}

fn bind(options: Options) -> (Stack, SocketAddr) {
    let stack = Stack::bind(options, Tap::default()).unwrap();
    let address = stack.local_addresses()[0].1;
    (stack, address)
}

/// The next event, other than the end of a connection.
async fn event(stack: &mut Stack) -> Event {
    loop {
        match timeout(PATIENCE, stack.next()).await.expect("no event came") {
            Event::Closed(_) => {}
            event => return event,
        }
    }
}

async fn incoming(stack: &mut Stack) -> Incoming {
    match event(stack).await {
        Event::Request(incoming) => incoming,
        other => panic!("not a request: {other:?}"),
    }
}

/// How our request ended.
async fn outcome(stack: &mut Stack) -> Result<u16, Failure> {
    match event(stack).await {
        Event::Response { response, .. } => Ok(response.status().into()),
        Event::Failed { failure, .. } => Err(failure),
        other => panic!("not an outcome: {other:?}"),
    }
}

/// Runs the stack while a peer does something that the stack's user must not hear of.
async fn meanwhile<T>(stack: &mut Stack, peer: impl Future<Output = T>) -> T {
    tokio::select! {
        result = peer => result,
        event = event(stack) => panic!("unexpected {event:?}"),
    }
}

async fn udp_peer() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

async fn datagram(socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
    let mut octets = Vec::with_capacity(65_535);
    let (_, source) = timeout(PATIENCE, socket.recv_buf_from(&mut octets)).await.unwrap().unwrap();
    (octets, source)
}

/// Answers the next request, and returns it.
async fn answer(socket: &UdpSocket, status: u16) -> Request {
    let (octets, source) = datagram(socket).await;
    let request = read_request(octets);
    socket.send_to(&Response::to(&request, status).to_bytes(), source).await.unwrap();
    request
}

async fn frame(stream: &mut (impl AsyncRead + Unpin)) -> Vec<u8> {
    let mut octets = Vec::new();
    while frame_length(&octets, usize::MAX) != Ok(Some(octets.len())) {
        octets.push(timeout(PATIENCE, stream.read_u8()).await.unwrap().unwrap());
    }
    octets
}

fn notify(uri: &str) -> Request {
    Request::new(Method::Notify, uri)
        .with("From", "<sip:2001@example.test>;tag=ours")
        .with("To", "<sip:2001@example.test>;tag=theirs")
        .with("Call-ID", "n1")
        .with("CSeq", "1 NOTIFY")
}
