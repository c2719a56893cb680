//! Work owed to an exchange that cannot be reached.

use super::*;

fn mend(pisn: &mut Pisn, pbx: Name) {
    pisn.advance(seconds(10));
    pisn.mend("gw", pbx);
    pisn.settle();
}

#[test]
fn a_de_registration_and_a_deletion_outlast_a_cut_and_a_restart() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.option = CallOption::InCall);
    let mut phone = registered(&mut pisn, "gw", "2001");
    roam(&mut pisn, "hq", "5001", "2050", AllCall);
    pisn.cut("gw", "hq");
    assert_eq!(pisn.phone("gw", &mut phone, Phone::unregister), Some(200));
    roam(&mut pisn, "branch", "5001", "4050", AllCall);
    pisn.restart("gw");
    assert_eq!(
        [owed(&pisn, "2001"), owed(&pisn, "5001")],
        [["pumDe-reg link-down"], ["pumDelReg link-down"]]
    );

    pisn.script("hq", Reply::agree);
    mend(&mut pisn, "hq");
    // Being late, the in-call de-registration names its address, lest it end a later session.
    let paid = [pum_de_reg("2001", Some("7100"), InCall), pum_del_reg("5001", "2050", AllCall)];
    assert_eq!(received(&mut pisn, "hq"), paid);
    assert_eq!(pisn.node("gw").mobility_counts().owed, 0);
}

#[test]
fn t3_and_t4_end_each_try_and_the_pauses_grow() {
    type Cause = fn(&mut Pisn);
    fn leave(pisn: &mut Pisn, user: &str) {
        let mut phone = registered(pisn, "gw", user);
        pisn.phone("gw", &mut phone, Phone::unregister);
    }
    let causes: [(&str, Cause); 4] = [
        ("2001", |pisn| leave(pisn, "2001")),
        ("2101", |pisn| leave(pisn, "2101")),
        ("5001", |pisn| {
            roam(pisn, "hq", "5001", "2050", InCall);
            registered(pisn, "gw", "5001");
        }),
        ("5101", |pisn| {
            pisn.ask("hq", "5101", loc_update("5101", "2000"));
            registered(pisn, "gw", "5101");
        }),
    ];
    for (user, cause) in causes {
        let mut pisn = site();
        cause(&mut pisn);
        assert_timer(&mut pisn, 15, |pisn| pisn.open_connections("hq") == 0);
        assert!(pisn.failures("gw", user)[0].ends_with("no answer in time"));

        pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
        pisn.take_invokes("hq");
        pisn.advance(seconds(1800));
        let tries = received(&mut pisn, "hq").into_iter();
        let tries =
            tries.filter(|argument| argument.operation() != Operation::LocInfoCheck).count();
        assert!((10..=13).contains(&tries), "{tries}");
        pisn.script("hq", Reply::agree);
        pisn.advance(seconds(400));
        assert_eq!(owed(&pisn, user), NONE);
    }
}

#[test]
fn a_lasting_refusal_is_shown_and_not_retried() {
    let mut pisn = site();
    pisn.script("hq", |_| Reply::UNKNOWN);
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    registered(&mut pisn, "gw", "5001");
    pisn.advance(seconds(600));
    assert_eq!(received(&mut pisn, "hq").len(), 1);
    assert_eq!(
        pisn.failures("gw", "5001"),
        ["pumDelReg to 2050 failed: rejected: unrecognizedOperation"]
    );
}

#[test]
fn a_pending_operation_is_given_up_after_a_week() {
    let mut pisn = site();
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
    roam(&mut pisn, "branch", "5001", "4050", InCall);
    pisn.advance(seconds(7 * 24 * 3600));
    assert_eq!(owed(&pisn, "5001").len(), 1);
    pisn.advance(seconds(400));
    assert_eq!(owed(&pisn, "5001"), NONE);
    assert!(pisn.failures("gw", "5001").last().unwrap().ends_with("given up after a week"));
}

#[test]
fn a_deletion_with_no_route_waits_for_one() {
    let mut pisn = site();
    roam(&mut pisn, "hq", "5001", "3050", InCall);
    registered(&mut pisn, "gw", "5001");
    assert_eq!(owed(&pisn, "5001"), ["pumDelReg no-route"]);
    pisn.configure_link("gw", "hq", |link| link.routes.push(number("3")));
    assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "3050", InCall)]);
}

#[test]
fn the_deletions_owed_about_one_user_are_limited() {
    let mut pisn = site();
    (3000..3040).for_each(|desk| roam(&mut pisn, "hq", "5001", &desk.to_string(), InCall));
    let owed = pisn.node("gw").mobility_of(number("5001")).owed;
    assert_eq!((owed.len(), owed[0].address), (32, number("3007")));
}

#[test]
fn a_deletion_is_dropped_when_the_user_comes_back_to_that_place() {
    for (user, there, away) in [
        ("5001", pum_registr("5001", "2050", InCall), pum_registr("5001", "4050", InCall)),
        ("5101", loc_update("5101", "2000"), loc_update("5101", "4000")),
    ] {
        let mut pisn = site();
        pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
        pisn.script("branch", Reply::agree);
        for (pbx, registration) in [("hq", &there), ("branch", &away), ("hq", &there)] {
            assert!(pisn.ask(pbx, user, registration.clone()).is_result());
        }
        pisn.advance(seconds(600));
        assert_eq!((received(&mut pisn, "hq").len(), owed(&pisn, user).len()), (1, 0));
    }
}

#[test]
fn a_de_registration_is_dropped_when_the_user_registers_again_or_the_home_deletes_the_visit() {
    for (user, deletion) in
        [("2001", pum_del_reg("2001", "7101", AllCall)), ("2101", loc_delete("2101"))]
    {
        let mut pisn = site();
        pisn.script("hq", |argument| match argument.operation() {
            Operation::PumRegistr | Operation::LocUpdate => Reply::agree(argument),
            _ => Reply::Error(ErrorCode::TemporarilyUnavailable),
        });
        let mut phone = registered(&mut pisn, "gw", user);
        pisn.phone("gw", &mut phone, Phone::unregister);
        assert_eq!(owed(&pisn, user).len(), 1);
        assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(200));
        assert_eq!(owed(&pisn, user), NONE);

        pisn.phone("gw", &mut phone, Phone::unregister);
        assert!(pisn.ask("hq", "7000", deletion).is_result());
        assert_eq!(owed(&pisn, user), NONE);
    }
}

#[test]
fn a_late_loc_de_reg_is_sent_unless_the_home_says_that_the_user_has_moved() {
    for (answer, sent) in [
        (check_result(wtm::CheckResult::Incorrect), vec![]),
        (check_result(wtm::CheckResult::Correct), vec![loc_de_reg("2101")]),
        (Reply::UNKNOWN, vec![loc_de_reg("2101")]),
    ] {
        let mut pisn = site();
        let mut handset = registered(&mut pisn, "gw", "2101");
        pisn.cut("gw", "hq");
        pisn.phone("gw", &mut handset, Phone::unregister);
        mend(&mut pisn, "hq");
        let check = pisn.expect("hq");
        assert_eq!(check.argument, loc_info_check("2101", "7000"));
        pisn.script("hq", Reply::agree);
        pisn.reply(&check, answer);
        assert_eq!((received(&mut pisn, "hq"), owed(&pisn, "2101").len()), (sent, 0));
    }
}

#[test]
fn a_backlog_takes_half_the_window_and_a_phone_gets_past_it() {
    let mut pisn = site();
    let many: Vec<_> = (5200..5400).map(|number| user(&number.to_string())).collect();
    pisn.configure("gw", |_, users| users.extend(many.clone()));
    pisn.configure_link("gw", "hq", |link| (link.window, link.queue) = (8, 4));
    many.iter().for_each(|user| roam(&mut pisn, "hq", user.number.as_str(), "2050", InCall));
    pisn.cut("gw", "hq");
    many.iter().for_each(|user| roam(&mut pisn, "branch", user.number.as_str(), "4050", InCall));

    mend(&mut pisn, "hq");
    let mut open = pisn.take_invokes("hq");
    registered(&mut pisn, "gw", "2001");
    for left in (1..=200).rev() {
        assert_eq!(open.len(), left.min(4));
        pisn.reply(&open.remove(0), Reply::Bare);
        open.extend(pisn.take_invokes("hq"));
    }
    assert_eq!(pisn.node("gw").mobility_counts().owed, 0);
}

#[test]
fn a_deletion_that_finds_the_link_full_goes_when_there_is_room() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| (link.window, link.queue) = (1, 0));
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    let (_, registration) = registering(&mut pisn, "2001");
    roam(&mut pisn, "branch", "5001", "4050", InCall);
    pisn.reply(&registration, Reply::Bare);
    pisn.advance(seconds(2));
    assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", InCall)]);
}
