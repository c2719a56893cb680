//! A changed password ends what was admitted under the old one, and nothing else does.

use sipinx_mappings::sip::SubscriptionState;
use sipinx_mappings::{Secret, User};

use super::Phone;
use super::site::*;
use crate::harness::*;

fn set_key(pisn: &mut Pisn, key: &str) {
    pisn.configure_options("gw", |options| options.password_check_key = Some(Secret::new(key)));
}

fn change(user: &mut User) {
    user.password = Some(Secret::new("another"));
}

fn counts(pisn: &Pisn) -> (usize, usize) {
    (pisn.node("gw").registration_count(), pisn.node("gw").subscription_count())
}

#[test]
fn a_change_ends_the_bindings_the_subscriptions_and_the_visit() {
    let ways: [fn(&mut Pisn); 4] = [
        |pisn| pisn.configure_user("gw", "2001", change),
        |pisn| pisn.configure_user("gw", "2001", |user| user.password = None),
        |pisn| {
            pisn.crash("gw");
            pisn.configure_user("gw", "2001", change);
            pisn.start();
        },
        // The file's user goes, and a stored one with another password comes into view.
        |pisn| {
            let mut stored = user("2001");
            change(&mut stored);
            pisn.act("gw", |node| node.import_user(stored));
            assert_eq!(counts(pisn), (2, 2), "the file wins");
            pisn.configure("gw", |_, users| users.retain(|user| user.number != number("2001")));
        },
    ];
    for way in ways {
        let mut pisn = site();
        set_key(&mut pisn, "a key");
        let (mut desk, _colleague) = (pisn.subscribed("2001"), pisn.subscribed("2002"));
        pisn.heard();
        way(&mut pisn);
        pisn.serve("gw", &mut [&mut desk]);
        assert_eq!(desk.subscription_state(), SubscriptionState::Terminated { reason: "rejected" });
        assert_eq!((counts(&pisn), pisn.bound("2002").len()), ((1, 1), 1));
        assert_eq!(pisn.heard(), ["pumDe-reg"]);
        assert_eq!(pisn.with(&mut desk, Phone::refresh), 200, "once it has the new one");
    }
}

#[test]
fn an_import_ends_them_only_if_it_changes_the_password() {
    let (mut pisn, mut stored) = (site(), user("2003"));
    pisn.act("gw", |node| node.import_user(stored.clone()));
    let mut desk = pisn.subscribed("2003");
    stored.name = Some("Renamed".into());
    pisn.act("gw", |node| node.import_user(stored.clone()));
    assert_eq!(counts(&pisn), (1, 1));

    change(&mut stored);
    pisn.act("gw", |node| node.import_user(stored));
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(counts(&pisn), (0, 0));
}

#[test]
fn a_register_that_waits_for_the_home_is_refused() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    pisn.phone("gw", &mut desk, Phone::register);
    pisn.configure_user("gw", "2001", change);
    pisn.agree("hq");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!((desk.status(), counts(&pisn)), (Some(403), (0, 0)));
}

#[test]
fn records_of_the_first_release_or_under_another_key_are_kept_and_watched_from_then_on() {
    for is_old in [true, false] {
        let mut pisn = site();
        let mut desk = pisn.subscribed("2001");
        pisn.crash("gw");
        set_key(&mut pisn, "the standby's key");
        for (key, value) in pisn.store("gw").iter_mut().filter(|_| is_old) {
            if key.starts_with("registration/") || key.starts_with("subscription/") {
                let mut row: serde_json::Value = serde_json::from_slice(value).unwrap();
                row.as_object_mut().unwrap().remove("check").unwrap();
                *value = serde_json::to_vec(&row).unwrap();
            }
        }
        pisn.start();
        assert_eq!(counts(&pisn), (1, 1));

        pisn.crash("gw");
        pisn.configure_user("gw", "2001", change);
        pisn.start();
        pisn.serve("gw", &mut [&mut desk]);
        assert_eq!(counts(&pisn), (0, 0));
    }
}
