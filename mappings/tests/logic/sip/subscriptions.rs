//! The life of a subscription (RFC 6665), and the delivery of its NOTIFYs.

use sipinx_mappings::sip::{self, Outcome, Package, SubscriptionState};

use super::Phone;
use super::site::*;
use crate::harness::*;

const TIMEOUT: SubscriptionState = SubscriptionState::Terminated { reason: "timeout" };

fn answered(status: u16) -> Outcome {
    Outcome::Answered(sip::Reply { status, ..Default::default() })
}

#[test]
fn subscribe_gets_200_and_then_the_state_and_so_does_each_refresh() {
    let (mut pisn, mut desk) = (site(), Phone::new("2001"));
    pisn.handle("gw", desk.subscribe());
    let effects = pisn.take_sip("gw");
    let [sip::Effect::Answer(answer), sip::Effect::Request(notify)] = &effects[..] else {
        panic!("{effects:?}")
    };
    assert_eq!((answer.status, answer.expires), (200, Some(3600)));
    assert_eq!((&notify.from.tag, notify.flow), (&answer.to_tag, Some(desk.path.flow)));
    effects.iter().filter_map(|it| desk.receive(it)).for_each(|ok| pisn.handle("gw", ok));

    pisn.advance(seconds(3000));
    assert_eq!(pisn.with(&mut desk, Phone::subscribe), 200);
    assert_eq!(desk.subscription_state(), SubscriptionState::Active { expires: 3600 });
    assert_eq!(desk.last_notify().cseq, 2);
    pisn.advance(seconds(3000));
    assert_eq!(pisn.node("gw").subscriptions_of(desk.number).len(), 1);
}

#[test]
fn a_fetch_an_unsubscribe_and_an_expiry_each_end_with_the_state() {
    for (first, second) in [(0, None), (600, Some(0)), (60, None)] {
        let mut pisn = site();
        let mut desk = pisn.registered("2001");
        pisn.waiting("2001", 2);
        for expires in [Some(first), second].into_iter().flatten() {
            desk.expires = Some(expires);
            assert_eq!(pisn.with(&mut desk, Phone::subscribe), 200);
        }
        pisn.advance(seconds(60));
        pisn.serve("gw", &mut [&mut desk]);
        assert_eq!((desk.subscription_state(), desk.shows()), (TIMEOUT, 2));
        assert_eq!(pisn.node("gw").subscription_count(), 0);

        desk.expires = Some(600);
        assert_eq!(pisn.with(&mut desk, Phone::subscribe), 481);
    }
}

#[test]
fn a_refresh_that_is_too_brief_or_overtaken_leaves_the_subscription_as_it_was() {
    let mut pisn = site();
    let mut desk = pisn.subscribed("2001");
    desk.expires = Some(0);
    let late = desk.subscribe();
    desk.expires = Some(600);
    pisn.with(&mut desk, Phone::subscribe);
    desk.expires = Some(59);
    let brief = desk.subscribe();
    for (event, status) in [(late, 500), (brief, 423)] {
        pisn.phone("gw", &mut desk, |_| event);
        assert_eq!(desk.answers.last().unwrap().status, status);
    }
    assert_eq!(pisn.node("gw").subscriptions_of(desk.number)[0].expires_in, 600);
}

#[test]
fn one_notify_is_in_flight_and_the_next_carries_the_latest_state() {
    let mut pisn = site();
    let mut desk = pisn.subscribed("2001");
    desk.answers_with = None;
    (1..=3).for_each(|count| pisn.waiting("2001", count));
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!((desk.notifies.len(), desk.shows()), (2, 1));

    desk.answers_with = Some(200);
    pisn.phone("gw", &mut desk, |it| it.end_notify(answered(200)));
    assert_eq!((desk.notifies.len(), desk.shows()), (3, 3));
}

#[test]
fn a_restart_repeats_only_what_was_not_acknowledged_under_a_higher_cseq() {
    let mut pisn = site();
    let (mut desk, mut other) = (pisn.subscribed("2001"), pisn.subscribed("2002"));
    desk.answers_with = None;
    pisn.waiting("2001", 1);
    pisn.waiting("2001", 2);
    pisn.serve("gw", &mut [&mut desk]);

    desk.answers_with = Some(200);
    for _ in 0..2 {
        pisn.restart("gw");
        pisn.serve("gw", &mut [&mut desk, &mut other]);
    }
    assert_eq!(desk.notifies.iter().map(|it| it.cseq).collect::<Vec<_>>(), [1, 2, 3]);
    assert_eq!((desk.shows(), other.notifies.len()), (2, 1));
    assert_eq!(pisn.with(&mut desk, Phone::subscribe), 200);
}

#[test]
fn a_481_or_silence_ends_the_subscription_and_the_registration_stays() {
    for outcome in [answered(481), answered(489), Outcome::TimedOut] {
        let mut pisn = site();
        let mut desk = pisn.subscribed("2001");
        desk.answers_with = None;
        pisn.waiting("2001", 1);
        pisn.serve("gw", &mut [&mut desk]);
        pisn.phone("gw", &mut desk, |it| it.end_notify(outcome));
        assert_eq!(pisn.node("gw").subscription_count(), 0);
        assert_eq!(pisn.bound("2001").len(), 1);
        assert!(pisn.failures("gw", "2001").last().unwrap().starts_with("NOTIFY to sip:2001@"));
    }
}

#[test]
fn a_busy_phone_is_tried_again_when_it_said() {
    let mut pisn = site();
    let mut desk = pisn.subscribed("2001");
    desk.answers_with = None;
    pisn.waiting("2001", 1);
    pisn.serve("gw", &mut [&mut desk]);
    let busy = sip::Reply { status: 503, retry_after: Some(7), ..Default::default() };
    pisn.phone("gw", &mut desk, |it| it.end_notify(Outcome::Answered(busy)));
    for (wait, sent) in [(6, 2), (1, 3)] {
        pisn.advance(seconds(wait));
        pisn.serve("gw", &mut [&mut desk]);
        assert_eq!(desk.notifies.len(), sent);
    }
}

#[test]
fn a_phone_that_lost_its_connection_gets_its_lamp_over_the_next() {
    let mut pisn = site();
    let mut desk = pisn.subscribed("2001");
    desk.answers_with = None;
    pisn.waiting("2001", 1);
    pisn.serve("gw", &mut [&mut desk]);
    pisn.phone("gw", &mut desk, |it| it.end_notify(Outcome::Unreachable { cause: "reset".into() }));

    desk.path.flow.remote.set_port(40_000);
    pisn.with(&mut desk, Phone::refresh);
    assert_eq!((desk.notifies.len(), desk.last_notify().flow), (3, Some(desk.path.flow)));
}

#[test]
fn a_notify_on_a_flow_that_the_phone_has_left_is_neither_waited_for_nor_held_against_it() {
    for come_back in [Phone::refresh, Phone::subscribe] {
        let mut pisn = site();
        let mut desk = pisn.subscribed("2001");
        desk.answers_with = None;
        pisn.waiting("2001", 1);
        pisn.serve("gw", &mut [&mut desk]);
        let lost = desk.end_notify(Outcome::TimedOut);

        desk.path.flow.remote.set_port(40_000);
        pisn.with(&mut desk, come_back);
        assert_eq!((desk.notifies.len(), desk.last_notify().flow), (3, Some(desk.path.flow)));
        pisn.handle("gw", lost);
        assert_eq!(pisn.node("gw").subscription_count(), 1);
    }
}

#[test]
fn the_route_set_of_the_first_subscribe_holds_for_the_dialog() {
    let (mut pisn, mut desk) = (site(), Phone::new("2001"));
    desk.path.route = vec!["<sip:near.test;lr>".into(), "<sip:far.test;lr>".into()];
    pisn.with(&mut desk, Phone::subscribe);
    let route = std::mem::take(&mut desk.path.route);
    desk.uri = "sip:2001@moved.test".into();
    pisn.with(&mut desk, Phone::subscribe);
    assert_eq!((desk.notifies.len(), &desk.last_notify().route), (2, &route));
}

#[test]
fn at_the_limit_a_stranger_is_refused_and_a_rebooted_phone_replaces_its_own() {
    let (mut pisn, mut third) = (site(), Phone::new("2001"));
    pisn.set(|sip| sip.max_subscriptions = 2);
    let (mut desk, _) = (pisn.subscribed("2001"), pisn.subscribed("2001"));
    assert_eq!(pisn.with(&mut third, Phone::subscribe), 403);

    pisn.with(&mut desk, Phone::register);
    assert_eq!(pisn.with(&mut desk, Phone::subscribe), 200);
    assert_eq!(pisn.node("gw").subscription_count(), 2);
}

#[test]
fn a_contact_that_never_answers_gets_only_so_many_notifies() {
    for expires in [0, 600] {
        let (mut pisn, mut phone) = (site(), Phone::new("2001"));
        (phone.answers_with, phone.expires, phone.path.by_uri) = (None, Some(expires), true);
        for dialog in 0..100 {
            let own_mailbox_by_another_name = format!("vm{dialog}");
            pisn.with(&mut phone, |it| {
                it.subscribe_to(Package::MessageSummary, &own_mailbox_by_another_name)
            });
        }
        assert_eq!((phone.notifies.len(), phone.status()), (32, Some(403)));
    }
}
