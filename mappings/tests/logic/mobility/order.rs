//! Our own operations about one user never overtake each other, and a deletion is not taken for
//! one of the session that came after.

use super::*;

/// A phone that has left and is back, and the de-registration that `hq` has yet to answer.
fn back_again(pisn: &mut Pisn, user: &str) -> (Phone, Invoked) {
    let mut phone = registered(pisn, "gw", user);
    pisn.phone("gw", &mut phone, Phone::unregister);
    let deregistration = pisn.expect("hq");
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), None);
    assert_eq!(received(pisn, "hq"), []);
    (phone, deregistration)
}

/// The phone of 2001, whose limited session has just been renewed.
fn renewed(pisn: &mut Pisn) -> Phone {
    let (mut phone, first) = registering(pisn, "2001");
    pisn.reply(&first, granted("2001", AllCall, limits(Some(600), None)));
    pisn.advance(seconds(300));
    pisn.phone("gw", &mut phone, Phone::refresh);
    let renewal = pisn.expect("hq");
    pisn.reply(&renewal, granted("2001", AllCall, limits(Some(600), None)));
    phone
}

fn delete(pisn: &mut Pisn) {
    assert!(pisn.ask("hq", "7100", pum_del_reg("2001", "7100", AllCall)).is_result());
}

#[test]
fn a_registration_waits_for_the_answer_to_a_de_registration() {
    let busy = Reply::Error(ErrorCode::TemporarilyUnavailable);
    for (user, option) in
        [("2101", CallOption::AllCall), ("2001", CallOption::InCall), ("2001", CallOption::AllCall)]
    {
        for answer in [Reply::Bare, busy.clone(), Reply::UNKNOWN] {
            let mut pisn = site();
            pisn.configure_user("gw", user, |user| user.option = option);
            let (mut phone, deregistration) = back_again(&mut pisn, user);
            pisn.advance(seconds(1));
            pisn.reply(&deregistration, answer);
            pisn.agree("hq");
            assert_eq!(status(&mut pisn, "gw", &mut phone), Some(200));
            pisn.advance(seconds(60));
            assert_eq!((received(&mut pisn, "hq"), owed(&pisn, user).len()), (vec![], 0));
        }
    }
}

#[test]
fn after_an_unanswered_de_registration_the_registration_goes_and_is_checked() {
    let mut pisn = site();
    let (mut handset, _) = back_again(&mut pisn, "2101");
    pisn.advance(seconds(15));
    assert_eq!(pisn.agree("hq").argument, loc_update("2101", "7000"));
    assert_eq!(status(&mut pisn, "gw", &mut handset), Some(200));
    assert_eq!(received(&mut pisn, "hq"), [loc_info_check("2101", "7000")]);
}

#[test]
fn a_registration_that_waited_is_not_sent_if_its_phone_has_left_again() {
    let mut pisn = site();
    let (mut handset, deregistration) = back_again(&mut pisn, "2101");
    pisn.phone("gw", &mut handset, Phone::unregister);
    pisn.reply(&deregistration, Reply::Bare);
    assert_eq!((received(&mut pisn, "hq"), pisn.store("gw").len()), (vec![], 0));
}

#[test]
fn a_registration_waits_for_an_operators_de_registration() {
    let mut pisn = site();
    pisn.act("gw", |node| node.request(about(Action::Deregister, "2001"))).unwrap();
    let deregistration = pisn.expect("hq");
    pisn.phone("gw", &mut Phone::new("2001"), Phone::register);
    assert_eq!(received(&mut pisn, "hq"), []);
    pisn.reply(&deregistration, Reply::Bare);
    assert_eq!(received(&mut pisn, "hq"), [pum_registr("2001", "7100", AllCall)]);
}

#[test]
fn an_operators_de_registration_waits_for_the_answer_to_a_registration() {
    for (user, expected) in [("2001", Operation::PumDeReg), ("2101", Operation::LocDeReg)] {
        let mut pisn = site();
        let (_, registration) = registering(&mut pisn, user);
        let ticket = pisn.act("gw", |node| node.request(about(Action::Deregister, user))).unwrap();
        assert_eq!((received(&mut pisn, "hq"), pisn.node("gw").reply(ticket)), (vec![], None));
        pisn.reply(&registration, Reply::Bare);
        assert_eq!(pisn.agree("hq").argument.operation(), expected);
        assert_eq!(pisn.node("gw").reply(ticket).unwrap().error, None);
    }
}

#[test]
fn the_question_about_a_deletion_is_owed_until_the_home_answers_it() {
    let failures: [fn(&mut Pisn, &Invoked); 4] = [
        |pisn, _| pisn.restart("gw"),
        |pisn, _| {
            pisn.cut("gw", "hq");
            pisn.mend("gw", "hq");
        },
        |pisn, _| pisn.advance(seconds(15)),
        |pisn, question| pisn.reply(question, Reply::Error(ErrorCode::TemporarilyUnavailable)),
    ];
    for fail in failures {
        for (after, address, visits) in [(0, "2501", 0), (30, "2501", 0), (30, "7100", 1)] {
            let mut pisn = site();
            renewed(&mut pisn);
            pisn.advance(seconds(after));
            delete(&mut pisn);
            let question = pisn.expect("hq");
            fail(&mut pisn, &question);
            pisn.advance(seconds(3));
            assert_eq!(owed(&pisn, "2001"), ["pumInterrog sent"]);
            let again = pisn.expect("hq");
            pisn.reply(&again, session_at(address));
            assert_eq!((vdb(&pisn, "gw", "2001").len(), owed(&pisn, "2001")), (visits, vec![]));
        }
    }
}

#[test]
fn that_question_is_stored_where_the_first_release_passes_over_it() {
    let mut pisn = site();
    renewed(&mut pisn);
    delete(&mut pisn);
    let question = pisn.expect("hq");
    let stored = |pisn: &mut Pisn| -> Vec<String> {
        pisn.store("gw").keys().filter(|key| key.contains("owed/")).cloned().collect()
    };
    assert_eq!(stored(&mut pisn), ["resend/owed/2001"]);
    pisn.reply(&question, session_at("7100"));
    assert_eq!(stored(&mut pisn), NONE);
}

#[test]
fn that_question_is_dropped_if_the_first_release_has_since_begun_another_visit() {
    let mut pisn = site();
    pisn.advance(seconds(60));
    registered(&mut pisn, "gw", "2001");
    pisn.crash("gw");
    let check = r#"{"pending":[{"duty":"check-deletion","address":"7100","since":0}]}"#;
    pisn.store("gw").insert("resend/owed/2001".into(), check.into());
    pisn.boot("gw");
    pisn.settle();
    assert_eq!((received(&mut pisn, "hq"), owed(&pisn, "2001")), (vec![], vec![]));
}

#[test]
fn a_home_that_keeps_failing_that_question_is_asked_six_times_and_then_believed() {
    let mut pisn = site();
    renewed(&mut pisn);
    pisn.advance(seconds(30));
    pisn.script("hq", |_| Reply::Error(ErrorCode::TemporarilyUnavailable));
    delete(&mut pisn);
    pisn.advance(seconds(60));
    assert_eq!(vdb(&pisn, "gw", "2001"), ["7100"]);
    pisn.advance(seconds(60));
    assert_eq!((received(&mut pisn, "hq").len(), vdb(&pisn, "gw", "2001")), (6, vec![]));
}

#[test]
fn the_check_of_a_crossed_registration_and_its_repair_both_survive_a_restart() {
    let mut pisn = site();
    back_again(&mut pisn, "2001");
    pisn.advance(seconds(15));
    pisn.agree("hq");
    let lost = Reply::Error(ErrorCode::PumUserNotRegistered);
    for (expected, answer) in
        [(interrogation("2001"), lost), (pum_registr("2001", "7101", AllCall), Reply::Bare)]
    {
        pisn.expect("hq");
        pisn.restart("gw");
        let again = pisn.expect("hq");
        assert_eq!(again.argument, expected);
        pisn.reply(&again, answer);
    }
    assert_eq!((vdb(&pisn, "gw", "2001").len(), owed(&pisn, "2001")), (1, vec![]));
}

#[test]
fn a_deletion_just_after_a_renewal_is_not_believed_until_the_home_has_been_asked() {
    for (after, answer, stays) in [
        (0, session_at("7100"), true),
        (30, session_at("7100"), true),
        (0, session_at("2501"), false),
        (0, Reply::Error(ErrorCode::PumUserNotRegistered), false),
        (0, Reply::UNKNOWN, true),
        (30, Reply::UNKNOWN, false),
    ] {
        let mut pisn = site();
        renewed(&mut pisn);
        pisn.advance(seconds(after));
        pisn.restart("gw");
        delete(&mut pisn);
        let question = pisn.expect("hq");
        assert_eq!(question.argument.operation(), Operation::PumInterrog);
        pisn.reply(&question, answer.clone());
        assert_eq!(!vdb(&pisn, "gw", "2001").is_empty(), stays, "{answer:?} after {after} s");
        assert_eq!(received(&mut pisn, "hq"), []);
    }
}

#[test]
fn a_second_deletion_or_a_much_later_one_is_believed_at_once() {
    for is_second in [true, false] {
        let mut pisn = site();
        let mut phone = renewed(&mut pisn);
        if is_second {
            delete(&mut pisn);
            let question = pisn.expect("hq");
            pisn.reply(&question, session_at("7100"));
        } else {
            pisn.advance(seconds(60));
        }
        delete(&mut pisn);
        assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
    }
}

#[test]
fn a_loc_delete_for_the_visit_that_a_handset_has_just_replaced_is_not_believed_either() {
    for (answer, refresh) in [(wtm::CheckResult::Correct, 200), (wtm::CheckResult::Incorrect, 403)]
    {
        let mut pisn = site();
        let (mut handset, deregistration) = back_again(&mut pisn, "2101");
        pisn.reply(&deregistration, Reply::Error(ErrorCode::TemporarilyUnavailable));
        pisn.agree("hq");
        pisn.ask("hq", "7000", loc_delete("2101"));
        let question = pisn.expect("hq");
        pisn.reply(&question, check_result(answer));
        assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(refresh));
    }
}

#[test]
fn as_home_a_result_waits_for_a_deletion_only_so_long_and_the_visitor_is_then_checked() {
    for (user, there, away, missing) in [
        (
            "5001",
            pum_registr("5001", "2050", InCall),
            pum_registr("5001", "4050", InCall),
            ErrorCode::PumUserNotRegistered,
        ),
        ("5101", loc_update("5101", "2000"), loc_update("5101", "4000"), ErrorCode::NotAvailable),
    ] {
        let mut pisn = site();
        pisn.configure("gw", |settings, _| settings.mobility.timer = seconds(30));
        pisn.script("branch", Reply::agree);
        pisn.ask("hq", user, there.clone());
        pisn.ask("branch", user, away);
        let deletion = pisn.expect("hq");
        let back = pisn.invoke("hq", user, there);
        assert_timer(&mut pisn, 5, |pisn| pisn.reply_to(back).is_result());

        // The deletion lands last, and takes the new visit with it.
        pisn.reply(&deletion, Reply::Bare);
        let check = pisn.expect("hq");
        pisn.reply(&check, Reply::Error(missing));
        assert_eq!(hdb(&pisn, "gw", user), NONE);
    }
}
