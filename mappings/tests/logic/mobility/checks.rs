//! Databases that disagree, and the checks that repair them.

use super::*;

/// A PUM user and a wireless one.
const USERS: [&str; 2] = ["5101", "5102"];

/// The node comes back with none of the records whose keys begin like this.
fn lose(pisn: &mut Pisn, node: Name, keys: &str) {
    pisn.crash(node);
    pisn.store(node).retain(|key, _| !key.starts_with(keys));
    pisn.boot(node);
    pisn.settle();
}

fn check(pisn: &mut Pisn, node: Name, user: &str) -> String {
    request(pisn, node, about(Action::Check, user)).findings.concat()
}

#[test]
fn a_registration_that_the_home_has_lost_is_made_again() {
    for user in USERS {
        let mut pisn = roles();
        let mut phone = registered(&mut pisn, "visitor", user);
        let before = hdb(&pisn, "home", user);
        lose(&mut pisn, "home", "");
        assert!(check(&mut pisn, "visitor", user).ends_with("made again"));
        assert_eq!(hdb(&pisn, "home", user), before);
        assert_eq!(pisn.phone("visitor", &mut phone, Phone::refresh), Some(200));
    }
}

#[test]
fn a_session_that_is_made_again_keeps_what_was_left_of_its_limits() {
    let mut pisn = roles();
    registered(&mut pisn, "visitor", "7101");
    let (hosting_address, limit) = (Some(number("7500")), Some(600));
    let limited = Request { hosting_address, seconds: limit, ..about(Action::Register, "5101") };
    assert_eq!(request(&mut pisn, "remote", limited).error, None);
    pisn.advance(seconds(100));
    lose(&mut pisn, "home", "");
    assert!(check(&mut pisn, "visitor", "5101").ends_with("made again"));
    assert_timer(&mut pisn, 500, |pisn| hdb(pisn, "home", "5101").is_empty());
}

#[test]
fn a_visit_that_the_home_has_elsewhere_ends() {
    for user in USERS {
        let mut pisn = roles();
        let mut phone = registered(&mut pisn, "previous", user);
        pisn.cut("home", "previous");
        registered(&mut pisn, "visitor", user);
        lose(&mut pisn, "home", "owed/");
        pisn.mend("home", "previous");
        assert!(check(&mut pisn, "previous", user).contains("elsewhere"));
        assert_eq!(pisn.phone("previous", &mut phone, Phone::refresh), Some(403));
        assert_eq!(vdb(&pisn, "visitor", user), ["7500"]);
    }
}

#[test]
fn a_session_that_its_visitor_has_lost_is_dropped() {
    for user in USERS {
        let mut pisn = roles();
        registered(&mut pisn, "visitor", user);
        lose(&mut pisn, "visitor", "");
        assert!(check(&mut pisn, "home", user).ends_with("dropped"));
        assert_eq!(hdb(&pisn, "home", user), NONE);
    }
}

#[test]
fn a_visit_whose_user_the_home_no_longer_knows_ends() {
    for user in USERS {
        let mut pisn = roles();
        let mut phone = registered(&mut pisn, "visitor", user);
        lose(&mut pisn, "home", "");
        pisn.configure("home", |_, users| users.clear());
        check(&mut pisn, "visitor", user);
        assert_eq!(vdb(&pisn, "visitor", user), NONE);
        assert_eq!(pisn.phone("visitor", &mut phone, Phone::refresh), Some(404));
    }
}

#[test]
fn a_pbx_that_cannot_check_changes_nothing() {
    let mut pisn = site();
    pisn.script("hq", Reply::agree);
    for user in ["2001", "2101"] {
        registered(&mut pisn, "gw", user);
        assert!(check(&mut pisn, "gw", user).contains("could not say: rejected"));
        assert_eq!(vdb(&pisn, "gw", user).len(), 1);
    }
}

#[test]
fn a_handset_that_the_home_disowns_but_cannot_place_registers_anew() {
    let mut pisn = site();
    pisn.script("hq", |argument| match argument {
        Argument::LocInfoCheck(_) => check_result(wtm::CheckResult::Incorrect),
        other => Reply::agree(other),
    });
    let mut handset = registered(&mut pisn, "gw", "2101");
    assert!(check(&mut pisn, "gw", "2101").ends_with("the visit ends"));
    pisn.take_invokes("hq");
    assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(200));
    assert_eq!(received(&mut pisn, "hq"), [loc_update("2101", "7000")]);
}

#[test]
fn an_answer_about_an_earlier_registration_repairs_nothing() {
    let mut pisn = site();
    pisn.ask("hq", "5101", loc_update("5101", "2000"));
    pisn.act("gw", |node| node.request(about(Action::Check, "5101"))).unwrap();
    let slow_check = pisn.expect("hq");
    pisn.advance(seconds(1));
    pisn.ask("hq", "5101", loc_update("5101", "2000"));
    pisn.reply(&slow_check, Reply::Error(ErrorCode::NotAvailable));
    assert_eq!(hdb(&pisn, "gw", "5101"), ["2000"]);
}

#[test]
fn an_audit_checks_one_user_at_a_time_by_schedule_or_on_demand() {
    let mut pisn = site();
    registered(&mut pisn, "gw", "2001");
    registered(&mut pisn, "gw", "2101");
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    let audit = |pisn: &mut Pisn| {
        for called in ["2001", "2101", "2050"] {
            pisn.advance(seconds(1));
            assert_eq!(pisn.open_connections("hq"), 1);
            assert_eq!(pisn.agree("hq").called, called);
        }
        pisn.advance(millis(10));
        assert!(!pisn.node("gw").mobility_counts().auditing);
    };
    assert!(pisn.act("gw", |node| node.audit() && !node.audit()));
    audit(&mut pisn);

    for interval in [86400, 600] {
        pisn.configure("gw", |settings, _| {
            settings.mobility.audit_interval = Some(seconds(interval))
        });
    }
    for _ in 0..2 {
        assert_timer(&mut pisn, 600, |pisn| pisn.node("gw").mobility_counts().auditing);
        audit(&mut pisn);
    }
}
