//! Which messages a NOTIFY lists, how often one is sent, and what follows when one is missed.

use sipinx_codec::{Argument, mcm};
use sipinx_mappings::sip::{Instance, Outcome, SubscriptionState};

use super::Phone;
use super::site::*;
use crate::harness::*;

fn leave_message(pisn: &mut Pisn, from: &str, count: u16) {
    let plain = mcm::NewMsgArg::new("2001", mcm::MessageType::Speech);
    let message = mcm::NewMsgArg { count: Some(count), originator: Some(from.into()), ..plain };
    assert!(pisn.ask("hq", "7000", Argument::McmNewMsg(message)).is_result());
}

fn callers(phone: &Phone) -> Vec<String> {
    let messages = &phone.lamp().unwrap().messages;
    messages.iter().map(|message| message.from_user().unwrap().to_string()).collect()
}

/// A phone of 2001 that is told of its lamp, in a subscription or outside any.
fn told(pisn: &mut Pisn, is_unsolicited: bool) -> Phone {
    pisn.configure_user("gw", "2001", |user| user.unsolicited = is_unsolicited);
    if is_unsolicited { pisn.registered("2001") } else { pisn.subscribed("2001") }
}

#[test]
fn the_first_notify_lists_no_message_and_each_later_one_only_what_is_new() {
    for is_unsolicited in [false, true] {
        let mut pisn = site();
        let mut earlier = pisn.registered("2001");
        leave_message(&mut pisn, "2301", 1);
        let mut desk = told(&mut pisn, is_unsolicited);
        assert_eq!((desk.shows(), callers(&desk)), (1, vec![]));
        for (from, count) in [("2302", 2), ("2303", 3), ("2304", 4)] {
            pisn.restart("gw");
            leave_message(&mut pisn, from, count);
            pisn.serve("gw", &mut [&mut desk, &mut earlier]);
            assert_eq!(callers(&desk), [from]);
        }
        pisn.act("gw", |node| node.resend_lamp(number("2001"))).unwrap();
        pisn.serve("gw", &mut [&mut desk]);
        assert_eq!((desk.shows(), callers(&desk)), (4, vec![]));
    }
}

#[test]
fn a_mailbox_that_keeps_changing_is_told_once_a_second_and_ends_at_its_latest_state() {
    for is_unsolicited in [false, true] {
        let mut pisn = site();
        pisn.configure_options("gw", |options| options.notify_interval = seconds(1));
        let mut desk = told(&mut pisn, is_unsolicited);
        pisn.advance(seconds(5));
        desk.notifies.clear();
        for count in 1..=100 {
            pisn.waiting("2001", count);
            pisn.serve("gw", &mut [&mut desk]);
            assert!(count > 3 || desk.shows() == u32::from(count), "the first few do not wait");
            pisn.advance(millis(100));
            pisn.serve("gw", &mut [&mut desk]);
        }
        assert_eq!((desk.notifies.len(), desk.shows()), (3 + 10, 100));

        pisn.waiting("2001", 101);
        pisn.with(&mut desk, if is_unsolicited { Phone::register } else { Phone::subscribe });
        assert_eq!(desk.shows(), 101, "a phone that asks does not wait");
    }
}

#[test]
fn a_notify_that_waits_for_its_turn_is_owed_across_a_restart() {
    let mut pisn = site();
    pisn.configure_options("gw", |options| options.notify_interval = seconds(1));
    let mut desk = pisn.subscribed("2001");
    for count in 1..=4 {
        pisn.waiting("2001", count);
        pisn.serve("gw", &mut [&mut desk]);
    }
    assert_eq!(desk.shows(), 3);
    pisn.restart("gw");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.shows(), 4);
}

/// Leaves a message, whose NOTIFY the phone does not answer.
fn miss(pisn: &mut Pisn, phone: &mut Phone) -> sipinx_mappings::Event {
    phone.answers_with = None;
    pisn.waiting("2001", 1);
    pisn.serve("gw", &mut [phone]);
    phone.answers_with = Some(200);
    phone.end_notify(Outcome::TimedOut)
}

#[test]
fn a_phone_that_missed_a_notify_has_its_subscription_back_when_it_registers() {
    for refreshes_before_the_timeout in [false, true] {
        let mut pisn = site();
        let mut desk = pisn.subscribed("2001");
        let timeout = miss(&mut pisn, &mut desk);
        if refreshes_before_the_timeout {
            pisn.with(&mut desk, Phone::refresh);
            pisn.phone("gw", &mut desk, |_| timeout);
        } else {
            pisn.handle("gw", timeout);
            pisn.restart("gw");
            assert_eq!(pisn.node("gw").subscription_count(), 0);
            pisn.with(&mut desk, Phone::refresh);
        }
        assert_eq!((desk.last_notify().cseq, desk.shows()), (3, 1));
        assert!(matches!(desk.subscription_state(), SubscriptionState::Active { .. }));
        pisn.waiting("2001", 2);
        pisn.serve("gw", &mut [&mut desk]);
        assert_eq!(desk.shows(), 2);
    }
}

#[test]
fn the_dialog_of_a_phone_that_never_returns_is_forgotten_without_a_word() {
    let mut pisn = site();
    let mut desk = pisn.subscribed("2001");
    let timeout = miss(&mut pisn, &mut desk);
    pisn.handle("gw", timeout);
    pisn.waiting("2001", 2);
    pisn.advance(seconds(3600));
    assert!(pisn.take_sip("gw").is_empty());
    assert!(pisn.store("gw").keys().all(|key| !key.starts_with("subscription/")));
}

#[test]
fn a_notify_that_fails_on_one_flow_goes_by_the_spare() {
    for is_unsolicited in [false, true] {
        let mut pisn = site();
        pisn.configure_user("gw", "2001", |user| user.unsolicited = is_unsolicited);
        let [mut first, mut second] = [1, 2].map(|flow| {
            let instance = Some(Instance { urn: "urn:uuid:1".into(), reg_id: Some(flow) });
            let mut phone = Phone::new("2001");
            phone.instance = instance;
            phone
        });
        pisn.with(&mut first, Phone::register);
        pisn.handle("gw", second.register());
        pisn.serve("gw", &mut [&mut first, &mut second]);
        if !is_unsolicited {
            pisn.with(&mut first, Phone::subscribe);
        }
        let timeout = miss(&mut pisn, &mut first);
        pisn.phone("gw", &mut second, |_| timeout);
        assert_eq!((second.notifies.len(), second.shows()), (1, 1));
    }
}
