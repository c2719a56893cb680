//! SIP messages with their headers, credentials and bodies, and what a trace makes of them.
#![no_main]

use sipinx::sip::{self, Algorithm, Authenticator, Challenge, Flow, Incoming, Message, Parsed};
use sipinx::sip::{Response, ResponseExt, Secret, Transport, Uri, UriExt};
use sipinx::trace::{Direction, Path, Record};
use sipinx_codec::summary::Summary;

#[allow(dead_code)]
#[path = "../../../src/link/sip/body.rs"]
mod body;
#[path = "../../../src/sip/transport/framing.rs"]
mod framing;
#[allow(dead_code)]
#[path = "../../../src/link/sip/session.rs"]
mod session;
#[path = "../../../src/sip/transport/stun.rs"]
mod stun;

/// What a stream yields, up to its first fault, when it comes in pieces of this size.
fn frames(stream: &[u8], size: usize) -> Vec<framing::Frame> {
    let (mut framer, mut frames) = (framing::Framer::default(), Vec::new());
    for piece in stream.chunks(size) {
        framer.buffer.extend_from_slice(piece);
        loop {
            match framer.next(1024) {
                Ok(Some(frame)) => frames.push(frame),
                Ok(None) => break,
                Err(_) => return frames,
            }
        }
    }
    frames
}

fn read_uri(uri: Uri) {
    let _ = (uri.user(), uri.ip(), uri.transport(), uri.params.iter().count());
    uri.is_equivalent(&uri);
}

fn read_headers(message: &Message, flow: Flow) {
    let routes = message.addresses("Record-Route").chain(message.addresses("Path"));
    for address in message.contacts().chain(routes).chain([message.from(), message.to()]) {
        let _ = (address.display_name(), address.tag(), address.expires());
        read_uri(address.uri);
    }
    for via in message.vias() {
        let _ = (via.branch(), via.ip(), via.reply_address(flow.remote));
    }
    let _ = (message.cseq(), message.expires(), message.event(), message.subscription_state());
    let body = body::Body::of(message);
    let answer = |sdp| session::Session::default().receive(sdp, Some(flow.local.ip()));
    let _ = (message.accepts("text/plain"), body.message(), body.sdp.and_then(answer));
    if let Ok(Some(summary)) = Summary::decode(message.body()) {
        let _: Vec<_> = summary.messages.iter().map(|it| it.from_user()).collect();
        let again: Summary = summary.to_string().parse().expect("what was written can be read");
        assert_eq!((again.waiting, again.classes), (summary.waiting, summary.classes));
    }
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let (local, remote) = (([127, 0, 0, 1], 5060).into(), ([127, 0, 0, 1], 5062).into());
    let flow = Flow { transport: Transport::Udp, local, remote };
    let path = Path::Sip { transport: "udp", local, remote };
    Record::new(Direction::Received, path, octets).masked().step();
    assert_eq!(frames(octets, 97), frames(octets, usize::MAX));
    assert!(stun::answer(octets, remote).is_none_or(|answer| answer.len() <= 3 * octets.len()));

    match sip::parse(octets) {
        Ok(Parsed::Request(request)) => {
            read_headers(&request, flow);
            read_uri(request.uri());
            let incoming = Incoming::new(request, flow, octets.len());
            let mut authenticator = Authenticator::new("example.test", &[Algorithm::Md5]);
            let refusal =
                authenticator.check(&incoming, |_| Some(((), Secret::Password("secret"))));
            let refusal = refusal.expect_err("no nonce has been issued");
            let refusal = authenticator.answer(&incoming, &refusal).to_bytes();
            // The answer copies the request's headers, and may add to them.
            if let Err(malformed) = sip::parse(&refusal) {
                assert_eq!(malformed.problem, sip::Problem::TooManyHeaders);
            }
        }
        Ok(Parsed::Response(response)) => {
            read_headers(&response, flow);
            let _ = (response.method(), Challenge::all(&response).count());
        }
        Err(malformed) => {
            if let Some(request) = malformed.request {
                let incoming = Incoming::new(*request, flow, octets.len());
                Response::to(&incoming.request, 400).with_warning(malformed.problem).to_bytes();
            }
        }
    }
});
