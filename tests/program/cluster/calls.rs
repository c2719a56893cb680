//! What a change of the active node does to a call in progress.

use rustix::process::Signal;
use serde_json::Value;
use sipinx::lab::{Phone, SipText};

use super::etcd::Etcd;
use super::take_over::{await_service, start_as_standby};
use crate::store::{ADMIN, health, success};
use crate::support::*;

/// Gateways `a`, which is active, and `b`.
fn pair(etcd: &Etcd) -> [Gateway; 2] {
    let calls = "[calls]\nmode = 'bridge'\nstop_wait = 3600\n";
    let config = |name| format!("{SITE}{ADMIN}{calls}{}", etcd.section(name, 60));
    let (a, mut b) = (Gateway::start(&config("a")), Gateway::stopped(&config("b")));
    start_as_standby(&mut b);
    [a, b]
}

/// The caller, the answer that it got, and the phone that it called.
fn call(gateway: &Gateway) -> (Phone, SipText, Phone) {
    let (mut caller, mut called) = (gateway.phone("2001"), gateway.phone("5001"));
    called.takes_calls = true;
    assert_eq!(called.register(600).unwrap().status(), 200);
    let answering = std::thread::spawn(move || called.expect("ACK").map(|_| called));
    let answer = caller.dial("5001").unwrap();
    assert_eq!(answer.status(), 200);
    (caller, answer, answering.join().unwrap().unwrap())
}

#[test]
fn a_hand_over_clears_both_parties_and_the_call_stays_on_record() {
    let Some(etcd) = Etcd::start(1) else { return };
    let [a, b] = pair(&etcd);
    let (caller, _, called) = call(&a);
    success(&b, &["cluster", "hand-over"]);
    for mut phone in [caller, called] {
        assert_eq!(phone.expect("BYE").unwrap().header("Reason"), "Q.850;cause=41");
    }
    assert!(success(&a, &["show", "calls", "--filter", "failed"]).contains("no longer active"));
    assert!(success(&a, &["trace", "--recent"]).contains("|  cause 41, temporary failure"));
    assert!(a.show("calls").is_empty() && b.show("calls").is_empty());

    await_service(&b);
    call(&b);

    // Its next term does not use the first call's id again.
    wait_until("a to be a standby", || success(&a, &["cluster", "status"]).contains("standby"));
    success(&a, &["cluster", "hand-over"]);
    await_service(&a);
    let _second = call(&a);
    let all = success(&a, &["show", "calls", "--filter", "all", "--json"]);
    let all: Vec<Value> = serde_json::from_str(&all).unwrap();
    assert_eq!(all.iter().map(|call| &call["state"]).collect::<Vec<_>>(), ["active", "ended"]);
}

#[test]
fn an_active_node_that_is_stopped_hands_over_when_its_call_has_ended() {
    let Some(etcd) = Etcd::start(1) else { return };
    let [a, b] = pair(&etcd);
    let (mut caller, answer, mut called) = call(&a);
    a.process().signal(Signal::TERM);
    a.wait_for_log("waiting for calls to end");
    assert_eq!(called.register(600).unwrap().status(), 200);
    assert_eq!((health(&a), health(&b)), (Some(200), Some(503)));

    assert_eq!(caller.hang_up(&answer).unwrap().status(), 200);
    called.expect("BYE").unwrap();
    await_service(&b);
    call(&b);
}
