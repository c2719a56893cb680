//! REGISTER (RFC 3261, section 10.3), and what the PISN hears of it.

use std::collections::BTreeSet;

use sipinx_codec::{Argument, ErrorCode, wtm};
use sipinx_mappings::sip::{Contacts, Instance};

use super::Phone;
use super::site::*;
use crate::harness::*;

#[test]
fn the_first_register_waits_for_the_home_and_a_refresh_stays_local() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    assert_eq!(pisn.phone("gw", &mut desk, Phone::register), None);
    pisn.agree("hq");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!((desk.status(), desk.granted()), (Some(200), 3600));
    assert_eq!(pisn.sequence(), ["gw -> hq: pumRegistr.inv", "hq -> gw: pumRegistr.res"]);

    pisn.advance(seconds(3000));
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
    pisn.advance(seconds(3000));
    assert_eq!(pisn.bound("2001"), [desk.uri]);
    assert!(pisn.sequence().is_empty());
}

#[test]
fn no_200_leaves_before_the_binding_is_on_disk() {
    let (mut pisn, mut desk) = (site(), Phone::new("5001"));
    pisn.set_commit_delay("gw", millis(10));
    pisn.deliver("gw", desk.register());
    pisn.advance(millis(9));
    assert!(pisn.take_sip("gw").is_empty());
    pisn.advance(millis(1));
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.status(), Some(200));
    assert!(pisn.store("gw").contains_key("registration/5001"));
}

#[test]
fn the_home_hears_only_of_the_first_contact_and_the_last() {
    for (user, arrival, departure) in
        [("2001", "pumRegistr", "pumDe-reg"), ("4001", "locUpdate", "locDeReg")]
    {
        let mut pisn = site();
        let (mut desk, mut laptop) = (pisn.registered(user), pisn.registered(user));
        assert_eq!(laptop.listed(), [&laptop.uri, &desk.uri]);
        assert_eq!(pisn.with(&mut desk, Phone::unregister), 200);
        assert_eq!(desk.listed(), [&laptop.uri]);
        assert_eq!(pisn.heard(), [arrival]);

        assert_eq!(pisn.with(&mut laptop, Phone::unregister), 200);
        assert!(laptop.listed().is_empty());
        assert_eq!(pisn.heard(), [departure]);
    }
}

#[test]
fn each_binding_expires_in_its_own_time_across_a_restart() {
    let (mut pisn, mut brief) = (site(), Phone::new("2001"));
    let desk = pisn.registered("2001");
    brief.expires = Some(60);
    pisn.with(&mut brief, Phone::register);
    pisn.advance(seconds(59));
    pisn.restart("gw");
    assert_eq!(pisn.bound("2001").len(), 2);
    pisn.advance(seconds(1));
    assert_eq!(pisn.bound("2001"), [desk.uri]);
    assert_eq!(pisn.heard(), ["pumRegistr"]);

    pisn.advance(seconds(3540));
    assert!(pisn.bound("2001").is_empty());
    assert_eq!(pisn.heard(), ["pumDe-reg"]);
}

#[test]
fn a_wildcard_removes_every_binding() {
    let mut pisn = site();
    let (mut desk, _) = (pisn.registered("2001"), pisn.registered("2001"));
    assert_eq!(pisn.with(&mut desk, |it| it.register_with(Contacts::RemoveAll)), 200);
    assert!(desk.listed().is_empty() && pisn.bound("2001").is_empty());
    assert_eq!(pisn.heard(), ["pumRegistr", "pumDe-reg"]);
}

#[test]
fn a_query_or_the_removal_of_nothing_changes_nothing() {
    let (mut pisn, mut asker) = (site(), Phone::new("2001"));
    assert_eq!(pisn.with(&mut asker, Phone::unregister), 200);
    assert!(pisn.heard().is_empty() && pisn.take_writes("gw").is_empty());

    let desk = pisn.registered("2001");
    pisn.advance(seconds(100));
    pisn.take_writes("gw");
    assert_eq!(pisn.with(&mut asker, |it| it.register_with(Contacts::These(vec![]))), 200);
    assert_eq!(asker.listed(), [&desk.uri]);
    assert_eq!(asker.answer().unwrap().contacts[0].expires, Some(3500));
    assert!(pisn.take_writes("gw").is_empty());
}

#[test]
fn too_brief_gets_423_too_long_the_maximum_and_none_the_default() {
    let (mut pisn, mut desk) = (site(), Phone::new("2001"));
    desk.expires = Some(59);
    assert_eq!(pisn.with(&mut desk, Phone::register), 423);
    assert_eq!(desk.answer().unwrap().min_expires, Some(60));
    assert!(pisn.heard().is_empty());
    for (asked, granted) in [(Some(60), 60), (Some(u32::MAX), 7200), (None, 3600)] {
        desk.expires = asked;
        pisn.with(&mut desk, Phone::refresh);
        assert_eq!((desk.granted(), desk.answer().unwrap().expires), (granted, Some(granted)));
    }

    pisn.set(|sip| sip.min_expires = 5000);
    desk.expires = Some(3600);
    pisn.with(&mut desk, Phone::refresh);
    assert_eq!(desk.granted(), 3600, "an hour is never too brief");
}

#[test]
fn only_times_over_ten_minutes_are_spread_and_never_below_that() {
    let mut pisn = site();
    pisn.set(|sip| sip.expiry_spread = 10);
    let mut desk = pisn.registered("2001");
    for (asked, least, kinds) in [(3600, 3240, 100), (603, 600, 4), (600, 600, 1), (63, 63, 1)] {
        desk.expires = Some(asked);
        let mut granted = BTreeSet::new();
        for _ in 0..200 {
            pisn.with(&mut desk, Phone::refresh);
            granted.insert(desk.granted());
        }
        assert!(granted.iter().all(|seconds| (least..=asked).contains(seconds)), "{granted:?}");
        assert!(granted.len() >= kinds, "{granted:?}");
    }
}

#[test]
fn a_register_that_was_overtaken_changes_nothing() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    let late = [desk.unregister(), desk.register_with(Contacts::RemoveAll)];
    pisn.with(&mut desk, Phone::refresh);
    pisn.restart("gw");
    for event in late {
        pisn.phone("gw", &mut desk, |_| event);
        assert_eq!(desk.answers.last().unwrap().status, 500);
    }
    assert_eq!(pisn.bound("2001"), [desk.uri.clone()]);

    // A phone that has restarted counts from the beginning.
    assert_eq!(pisn.with(&mut desk, |it| altered(it.register(), |r| r.cseq = 1)), 200);
}

#[test]
fn a_rebooted_phone_replaces_the_binding_of_its_instance_and_flow() {
    let mut pisn = site();
    let mut boot = |reg_id| {
        let mut phone = Phone::new("2001");
        phone.instance = Some(Instance { urn: "urn:uuid:1".into(), reg_id: Some(reg_id) });
        pisn.with(&mut phone, Phone::register);
        phone.uri
    };
    let (_, second_flow, rebooted) = (boot(1), boot(2), boot(1));
    assert_eq!(pisn.bound("2001"), [second_flow, rebooted]);
    assert_eq!(pisn.heard(), ["pumRegistr"]);
}

#[test]
fn a_user_has_only_so_many_bindings() {
    let (mut pisn, mut third) = (site(), Phone::new("2001"));
    let (mut first, _) = (pisn.registered("2001"), pisn.registered("2001"));
    pisn.set(|sip| sip.max_bindings = 1);
    assert_eq!(pisn.with(&mut third, Phone::register), 403);
    assert!(third.warning().contains("at most 1"));
    assert_eq!(pisn.with(&mut first, Phone::refresh), 200);
    assert_eq!(pisn.bound("2001").len(), 2);
}

#[test]
fn each_refusal_of_the_home_has_its_status_and_names_its_cause() {
    for (error, status) in [
        (ErrorCode::InvalidServedUserNr, 404),
        (ErrorCode::NotAuthorized, 403),
        (ErrorCode::PumUserFailedAuthentication, 403),
        (ErrorCode::PumUserNotSubscribedToThisServiceOpt, 403),
        (ErrorCode::HostingAddrInvalid, 403),
        (ErrorCode::TemporarilyUnavailable, 503),
        (ErrorCode::Unspecified, 502),
    ] {
        let (mut pisn, mut desk) = (site(), Phone::new("2001"));
        pisn.script("hq", move |_| Reply::Error(error));
        assert_eq!(pisn.with(&mut desk, Phone::register), status, "{error}");
        assert!(desk.warning().contains(&error.to_string()));
        assert!(pisn.failures("gw", "2001").last().unwrap().ends_with(desk.warning()));
        assert_eq!(desk.answer().unwrap().retry_after.is_some(), status == 503);
        assert!(pisn.bound("2001").is_empty());
    }
}

#[test]
fn a_reject_gives_502_and_silence_504() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    pisn.phone("gw", &mut desk, Phone::register);
    let invoked = pisn.expect("hq");
    pisn.reply(&invoked, Reply::UNKNOWN);
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.status(), Some(502));

    pisn.phone("gw", &mut desk, Phone::refresh);
    // The phone's own transaction gives up after 32 s.
    pisn.advance(seconds(31));
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.status(), Some(504));
    assert!(desk.answers.iter().all(|answer| answer.warning.is_some()));
}

#[test]
fn with_the_link_down_newcomers_are_sent_away_for_different_times_and_refreshes_go_on() {
    let (mut pisn, mut newcomer) = (site(), Phone::new("2002"));
    let mut desk = pisn.registered("2001");
    pisn.cut("gw", "hq");
    let mut waits = BTreeSet::new();
    for _ in 0..100 {
        assert_eq!(pisn.with(&mut newcomer, Phone::refresh), 503);
        waits.insert(newcomer.answer().unwrap().retry_after.unwrap());
    }
    assert!(waits.len() > 8 && !waits.contains(&0), "{waits:?}");
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
}

#[test]
fn a_displaced_phone_cannot_take_its_user_back_until_it_restarts() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    pisn.displace("2001", "2001");
    assert!(pisn.bound("2001").is_empty());
    pisn.restart("gw");
    // For as long as it keeps trying.
    for _ in 0..10 {
        assert_eq!(pisn.with(&mut desk, Phone::refresh), 403);
        pisn.advance(seconds(12 * 3600));
    }
    assert_eq!(pisn.heard(), ["pumRegistr"]);

    assert_eq!(pisn.with(&mut desk, Phone::register), 200);
    assert_eq!(pisn.heard(), ["pumRegistr"]);
}

#[test]
fn loc_delete_displaces_every_phone_and_silent_ones_are_forgotten() {
    let mut pisn = site();
    let phones = [pisn.registered("4001"), pisn.registered("4001")];
    assert!(pisn.ask("hq", "7000", Argument::LocDelete(wtm::UserArg::new("4001"))).is_result());
    for mut phone in phones {
        assert_eq!(pisn.with(&mut phone, Phone::refresh), 403);
    }
    pisn.advance(seconds(2 * 24 * 3600));
    assert!(pisn.store("gw").keys().all(|key| !key.ends_with("/4001")));
}

#[test]
fn expires_never_outlasts_a_limited_session_and_a_refresh_renews_it() {
    let mut pisn = site();
    pisn.script("hq", limited(Some(30), None));
    let mut desk = pisn.registered("2001");
    assert_eq!(desk.granted(), 30, "even below the minimum");
    pisn.advance(seconds(25));
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
    assert_eq!(desk.granted(), 30);
    assert_eq!(pisn.heard(), ["pumRegistr", "pumRegistr"]);

    pisn.advance(seconds(29));
    assert_eq!(pisn.bound("2001").len(), 1);
    pisn.advance(seconds(1));
    assert!(pisn.bound("2001").is_empty());
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200, "it was not displaced");
}

#[test]
fn an_operator_ends_a_registration_and_the_phone_may_return() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    assert!(pisn.act("gw", |node| node.force_deregistration(number("2001"))));
    assert!(!pisn.act("gw", |node| node.force_deregistration(number("2001"))));
    assert_eq!(pisn.heard(), ["pumRegistr", "pumDe-reg"]);
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
}

#[test]
fn a_removed_user_loses_all_whether_the_node_runs_or_not() {
    for running in [true, false] {
        let mut pisn = site();
        let mut desk = pisn.subscribed("2001");
        if !running {
            pisn.crash("gw");
        }
        pisn.configure("gw", |_, users| users.retain(|user| user.number != number("2001")));
        pisn.start();
        pisn.serve("gw", &mut [&mut desk]);
        let node = pisn.node("gw");
        assert_eq!((node.registration_count(), node.subscription_count()), (0, 0));
        assert_eq!(pisn.heard(), ["pumRegistr", "pumDe-reg"]);
    }
}
