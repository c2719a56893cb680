//! A series of requests, admitted and served by a whole node. An octet of all ones ends each.
//!
//! A request that is challenged comes again with the right credentials, or with the nonce that it
//! was given in place of `NONCE`.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use sipinx::faults;
use sipinx::lab::digest_authorization;
use sipinx::sip::{self, Flow, Incoming, Method, Parsed, Response, Transport};
use sipinx_config::Config;
use sipinx_mappings::sip::RequestId;
use sipinx_mappings::{Event, LinkName, Node, Time};

#[allow(dead_code)]
#[path = "../../../src/front"]
mod front {
    pub mod admission;
    pub mod names;
    pub mod read;
    pub mod voicemail;

    use super::{CONFIG, Incoming, Node, RequestId, Response};

    /// What the gateway's endpoint does with a request, less the sockets.
    pub struct Front(admission::Admission, names::Names);

    impl Front {
        pub fn new() -> Self {
            Self(admission::Admission::new(&CONFIG), names::Names::new(&CONFIG))
        }

        pub fn read(
            &mut self,
            id: RequestId,
            incoming: &Incoming,
            node: &Node,
        ) -> Result<Option<sipinx_mappings::sip::Event>, Response> {
            let sender =
                self.0.admit(incoming, node.users(), &self.1).map_err(|denied| denied.response)?;
            Ok(read::event(id, incoming, sender, &self.1).ok())
        }
    }
}

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    Config::parse(include_str!("../site.toml"), "site.toml").expect("it is valid")
});

/// From a phone, a trusted proxy or a trunk, by its CSeq.
fn incoming(octets: &[u8]) -> Option<Incoming> {
    use Method::{Invite, Notify, Publish, Register, Subscribe};
    let Ok(Parsed::Request(request)) = sip::parse(octets) else { return None };
    let remote = ([127, 0, 0, 1 + (request.cseq() / 100 % 3) as u8], 5062).into();
    let flow = Flow { transport: Transport::Udp, local: ([127, 0, 0, 1], 5060).into(), remote };
    matches!(request.method(), Register | Subscribe | Notify | Publish | Invite)
        .then(|| Incoming::new(request, flow, octets.len()))
}

fn meet(challenge: &Response, mut incoming: Incoming) -> Option<Incoming> {
    let challenge = challenge.headers("WWW-Authenticate").find(|it| it.contains("=MD5"))?;
    let request = &mut incoming.request;
    let credentials = match request.header("Authorization") {
        Some(own) => own.replace("NONCE", challenge.split('"').nth(3)?),
        None => {
            let (name, uri) = (request.from().uri.user()?, request.uri().text);
            digest_authorization(challenge, (&name, "secret"), (request.method_name(), uri))
        }
    };
    request.remove("Authorization");
    request.add("Authorization", credentials);
    Some(incoming)
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let mut node = Node::new(CONFIG.settings(), CONFIG.users.clone(), 1);
    let (mut front, mut now) = (front::Front::new(), Time::default());
    node.start(now);
    node.handle(now, Event::LinkUp(LinkName::new("hq")));

    for (id, first) in (1..).zip(octets.split(|octet| *octet == 0xFF).filter_map(incoming)) {
        let event = front.read(RequestId(id), &first, &node).unwrap_or_else(|challenge| {
            front.read(RequestId(id), &meet(&challenge, first)?, &node).ok()?
        });
        event.into_iter().for_each(|event| node.handle(now, Event::Sip(event)));
        now = now + Duration::from_secs(5);
        node.wake(now);
    }
    node.wake(now + Duration::from_secs(600));

    let mut next = Node::new(CONFIG.settings(), CONFIG.users.clone(), 2);
    for write in node.take_output().changes.into_iter().flatten() {
        if let Some(value) = write.value {
            next.load(&write.key, &value).expect("what the node stores can be loaded");
        }
    }
});
