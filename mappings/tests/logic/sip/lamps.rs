//! Whose messages a phone shows, with a subscription or without.

use sipinx_mappings::User;
use sipinx_mappings::sip::{Body, Method, Outcome, Package, SubscriptionState};

use super::Phone;
use super::site::*;
use crate::harness::*;

fn subscribe_to(mailbox: &str) -> impl FnOnce(&mut Phone) -> sipinx_mappings::Event {
    move |phone| phone.subscribe_to(Package::MessageSummary, mailbox)
}

#[test]
fn each_line_of_a_phone_has_its_own_lamp() {
    let (mut pisn, mut second) = (site(), Phone::new("2002"));
    let mut first = pisn.subscribed("2001");
    second.path = first.path.clone();
    pisn.with(&mut second, Phone::register);
    pisn.with(&mut second, Phone::subscribe);
    for (user, count, shown) in [("2001", 1, (1, 0)), ("2002", 4, (1, 4)), ("2001", 0, (0, 4))] {
        pisn.waiting(user, count);
        pisn.serve("gw", &mut [&mut first, &mut second]);
        assert_eq!((first.shows(), second.shows()), shown);
    }
}

#[test]
fn the_voicemail_number_means_ones_own_mailbox_and_a_colleagues_is_refused() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    pisn.waiting("2001", 3);
    for voicemail in ["2900", "*97"] {
        desk.notifies.clear();
        assert_eq!(pisn.with(&mut desk, subscribe_to(voicemail)), 200);
        assert_eq!(desk.shows(), 3);
    }
    assert_eq!(pisn.with(&mut desk, subscribe_to("2002")), 403);
    assert_eq!(desk.notifies.len(), 1);
}

#[test]
fn a_first_watcher_has_the_centre_asked() {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.messages.message_centre = Some(number("2900")));
    pisn.script("hq", |argument| match argument.operation().to_string().as_str() {
        "mCMUpdateReq" => Reply::Silence,
        _ => Reply::agree(argument),
    });
    let desk = pisn.subscribed("2001");
    assert_eq!(pisn.heard(), ["pumRegistr", "mCMUpdateReq"]);
    assert_eq!(desk.shows(), 0, "the phone does not wait for the centre");
}

#[test]
fn a_shared_mailbox_lights_every_phone_that_is_granted_it() {
    let mut pisn = site();
    for user in ["2001", "2002"] {
        pisn.configure_user("gw", user, |user| user.mailboxes = numbers(&["2500"]));
    }
    let (mut a, mut b, mut outsider) =
        (pisn.subscribed("2001"), pisn.subscribed("2002"), pisn.subscribed("4001"));
    pisn.waiting("2001", 1);
    pisn.waiting("2500", 2);
    pisn.serve("gw", &mut [&mut a, &mut b, &mut outsider]);
    assert_eq!((a.shows(), b.shows(), outsider.shows()), (3, 2, 0));
    assert_eq!(pisn.with(&mut outsider, subscribe_to("2500")), 403);
}

#[test]
fn a_shared_mailbox_with_a_key_of_its_own_leaves_the_main_lamp_until_the_grant_ends() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.mailboxes = numbers(&["2500"]));
    let mut desk = pisn.subscribed("2001");
    pisn.waiting("2500", 2);
    pisn.with(&mut desk, subscribe_to("2500"));
    let last_for = |desk: &Phone, mailbox: &str| {
        let notify = desk.notifies.iter().rfind(|it| it.from.uri.contains(mailbox)).unwrap();
        notify.method.clone()
    };
    let is_lit =
        |method| matches!(method, Method::Notify { body: Body::Summary(it), .. } if it.waiting);
    assert!(is_lit(last_for(&desk, "2500")) && !is_lit(last_for(&desk, "2001")));

    pisn.configure_user("gw", "2001", |user| user.mailboxes.clear());
    pisn.serve("gw", &mut [&mut desk]);
    let rejected = SubscriptionState::Terminated { reason: "rejected" };
    assert!(matches!(
        last_for(&desk, "2500"),
        Method::Notify { state, body: Body::Empty } if state == rejected
    ));
}

#[test]
fn a_phone_that_never_subscribes_is_told_only_if_its_user_is_set_so() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.unsolicited = true);
    let (mut desk, mut other) = (pisn.registered("2001"), pisn.registered("2002"));
    pisn.waiting("2001", 1);
    pisn.waiting("2002", 1);
    pisn.serve("gw", &mut [&mut desk, &mut other]);
    assert_eq!((desk.shows(), desk.subscription_state()), (1, SubscriptionState::Unsolicited));
    assert!(other.notifies.is_empty());

    desk.notifies.clear();
    pisn.with(&mut desk, Phone::refresh);
    assert!(desk.notifies.is_empty(), "some phones chirp at each NOTIFY");
    pisn.with(&mut desk, Phone::register);
    assert_eq!(desk.shows(), 1, "after a power cycle");
}

#[test]
fn an_unsolicited_notify_that_got_no_answer_is_owed_across_a_restart_and_to_a_refresh() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.unsolicited = true);
    let mut desk = pisn.registered("2001");
    desk.answers_with = None;
    pisn.waiting("2001", 5);
    pisn.take_sip("gw");
    pisn.restart("gw");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.shows(), 5);

    pisn.phone("gw", &mut desk, |it| it.end_notify(Outcome::TimedOut));
    desk.notifies.clear();
    pisn.with(&mut desk, Phone::refresh);
    assert_eq!(desk.shows(), 5);
}

#[test]
fn contacts_that_come_and_go_leave_only_so_many_notifies_unanswered() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.unsolicited = true);
    let mut sent = 0;
    for _ in 0..50 {
        let mut phone = Phone::new("2001");
        phone.answers_with = None;
        pisn.with(&mut phone, Phone::register);
        pisn.with(&mut phone, Phone::unregister);
        sent += phone.notifies.len();
    }
    assert_eq!(sent, 20);
}

#[test]
fn a_user_added_while_running_gets_a_first_message() {
    let mut pisn = site();
    pisn.act("gw", |node| node.import_user(User { unsolicited: true, ..user("2003") }));
    let mut desk = pisn.registered("2003");
    pisn.waiting("2003", 1);
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.shows(), 1);
}

#[test]
fn the_main_lamp_follows_a_grant_that_comes_or_goes_however_the_configuration_changes() {
    let changes: [fn(&mut Pisn, User); 3] = [
        |pisn, new| pisn.configure_user("gw", "5001", |user| *user = new),
        |pisn, new| {
            pisn.crash("gw");
            pisn.configure_user("gw", "5001", |user| *user = new);
            pisn.start();
        },
        |pisn, new| {
            pisn.configure("gw", |_, users| users.retain(|user| user.number != new.number));
            pisn.act("gw", |node| node.import_user(new));
        },
    ];
    for (nth, change) in changes.into_iter().enumerate() {
        for (terminal, is_subscribed) in [("5001", true), ("5001", false), ("2001", true)] {
            let mut pisn = site();
            pisn.configure_user("gw", "2002", |user| user.mailboxes = numbers(&["5800"]));
            pisn.configure_user("gw", "5001", |user| user.unsolicited = !is_subscribed);
            let reader = pisn.node("gw").users().get(number("5001")).unwrap().clone();
            if nth == 2 {
                change(&mut pisn, reader.clone());
            }
            let mut phone =
                if is_subscribed { pisn.subscribed(terminal) } else { pisn.registered(terminal) };
            if terminal != "5001" {
                pisn.with(&mut phone, |it| it.dial("*11*5001*8642"));
            }
            pisn.waiting("5800", 3);
            for (granted, shown) in [(&["5800"][..], 3), (&[], 0)] {
                pisn.advance(seconds(5));
                change(&mut pisn, User { mailboxes: numbers(granted), ..reader.clone() });
                pisn.serve("gw", &mut [&mut phone]);
                assert_eq!(phone.shows(), shown, "change {nth} at {terminal}");
                pisn.advance(seconds(5));
                pisn.configure("gw", |_, _| {});
                assert!(pisn.take_sip("gw").is_empty());
            }
        }
    }
}
