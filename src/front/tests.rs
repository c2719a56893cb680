//! An endpoint whose disk is behind, or whose term ends.

use std::thread::JoinHandle;
use std::time::Duration;

use sipinx_mappings::Node;

use super::*;
use crate::lab::{Phone, SipText};

const SITE: &str = "[node]\nnumber = '7000'\ndata_dir = 'data'\nhosting_pool = '710000-710009'\nhome = ['5']\n\
    [sip]\ndomain = 'example.test'\nlisten = ['udp://127.0.0.1:0']\n\
    [[user]]\nnumber = '5001'\npassword = 'secret'\n";

async fn endpoint() -> (Endpoint, Node) {
    let config = Config::parse(SITE, "sipinx.toml").unwrap();
    let node = Node::new(config.settings(), config.users.clone(), 0);
    (Endpoint::bind(&config, Tap::default()).await.unwrap(), node)
}

fn register(endpoint: &Endpoint) -> JoinHandle<SipText> {
    let mut phone = Phone::udp(endpoint.local_addresses()[0].1, "5001", "secret").unwrap();
    std::thread::spawn(move || phone.register(600).unwrap())
}

/// The phone must be refused for this cause, and the protocol logic must hear nothing.
async fn assert_refused(
    endpoint: &mut Endpoint,
    node: &Node,
    phone: JoinHandle<SipText>,
    cause: &str,
) {
    while !phone.is_finished() {
        let next = endpoint.next(Some(node.users()));
        assert!(tokio::time::timeout(Duration::from_millis(5), next).await.is_err());
    }
    let answer = phone.join().unwrap();
    assert!(answer.status() == 503 && !answer.header("Retry-After").is_empty(), "{answer:?}");
    assert!(answer.header("Warning").contains(cause), "{answer:?}");
}

#[tokio::test]
async fn while_the_disk_is_behind_no_request_reaches_the_protocol_logic() {
    let (mut endpoint, node) = endpoint().await;
    endpoint.shed_load(Some("overloaded"));
    let phone = register(&endpoint);
    assert_refused(&mut endpoint, &node, phone, "overloaded").await;

    endpoint.shed_load(None);
    let phone = register(&endpoint);
    assert!(matches!(endpoint.next(Some(node.users())).await, Event::Register(_)));
    endpoint.end_term();
    assert_refused(&mut endpoint, &node, phone, NOT_IN_SERVICE).await;
}
