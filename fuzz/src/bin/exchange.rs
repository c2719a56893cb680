//! A whole node, given a series of Q.931 messages. Each follows an octet that says which link it
//! comes by and how long after the last, and an octet of length.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use sipinx_codec::q931::Message;
use sipinx_config::Config;
use sipinx_mappings::{Effect, Event, LinkName, Node, Time};

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    Config::parse(include_str!("../site.toml"), "site.toml").expect("it is valid")
});

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let links = ["hq", "east"].map(LinkName::new);
    let mut node = Node::new(CONFIG.settings(), CONFIG.users.clone(), 1);
    let mut now = Time::default();
    node.start(now);
    links.iter().for_each(|link| node.handle(now, Event::LinkUp(link.clone())));

    let mut rest = octets;
    while let [control, length, tail @ ..] = rest {
        let message;
        (message, rest) = tail.split_at(tail.len().min(usize::from(*length)));
        now = now + Duration::from_secs(u64::from(control >> 2));
        node.wake(now);
        let link = links[usize::from(control & 1)].clone();
        if control & 2 != 0 {
            node.handle(now, Event::LinkDown(link.clone()));
            node.handle(now, Event::LinkUp(link.clone()));
        }
        node.handle(now, Event::Qsig { link, message: message.to_vec() });
    }
    node.wake(now + Duration::from_secs(600));

    for effect in node.take_output().effects {
        if let Effect::Qsig { message, .. } = effect {
            Message::decode(&message).expect("what the node sends is well-formed");
        }
    }
});
