//! Races, each with the outcome that the manual gives it.

use super::*;

#[test]
fn of_two_exchanges_registering_one_user_at_once_the_later_at_the_home_wins() {
    for user in ["5101", "5102"] {
        let mut pisn = roles();
        pisn.set_delay("previous", "home", millis(10));
        pisn.set_delay("visitor", "home", millis(11));
        let (mut first, mut second) = (Phone::new(user), Phone::new(user));
        pisn.deliver("visitor", second.register());
        pisn.handle("previous", first.register());
        assert_eq!(status(&mut pisn, "previous", &mut first), Some(200));
        assert_eq!(status(&mut pisn, "visitor", &mut second), Some(200));
        assert_eq!(pisn.phone("previous", &mut first, Phone::refresh), Some(403));
        assert_eq!(pisn.phone("visitor", &mut second, Phone::refresh), Some(200));
    }
}

#[test]
fn one_users_registrations_at_two_terminals_go_to_the_home_in_turn() {
    let mut pisn = site();
    let mut desk = registered(&mut pisn, "gw", "5001");
    let (_, own) = registering(&mut pisn, "2001");
    pisn.phone("gw", &mut desk, log_in("2001", "1"));
    assert_eq!(received(&mut pisn, "hq"), []);
    pisn.reply(&own, Reply::Bare);
    assert_eq!(vdb(&pisn, "gw", "2001"), ["7101"]);
    pisn.agree("hq");
    assert_eq!(vdb(&pisn, "gw", "2001"), ["7100"]);
}

#[test]
fn after_a_timeout_the_home_is_put_right_and_a_late_result_changes_nothing() {
    let mut pisn = site();
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    pisn.advance(seconds(15));
    pisn.reply(&invoked, Reply::Bare);
    assert_eq!(status(&mut pisn, "gw", &mut phone), Some(504));
    assert_eq!(pisn.agree("hq").argument, pum_de_reg("2001", Some("7100"), AllCall));
    assert_eq!(pisn.store("gw").keys().count(), 0);
}

#[test]
fn a_lost_link_or_an_unexplained_clearing_leaves_the_same_doubt() {
    let mut pisn = site();
    registering(&mut pisn, "2001");
    pisn.cut("gw", "hq");
    pisn.mend("gw", "hq");
    pisn.settle();
    assert_eq!(pisn.agree("hq").argument, pum_de_reg("2001", Some("7100"), AllCall));

    let (_, invoked) = registering(&mut pisn, "2001");
    pisn.reply(&invoked, Reply::Clear(sipinx_codec::q931::Cause::TemporaryFailure));
    assert_eq!(pisn.agree("hq").argument, pum_de_reg("2001", Some("7101"), AllCall));
}

#[test]
fn a_home_that_stays_silent_gets_only_so_many_registrations_to_undo() {
    let mut pisn = site();
    let mut phone = Phone::new("2001");
    for _ in 0..8 {
        assert_eq!(pisn.phone("gw", &mut phone, Phone::register), None);
        pisn.advance(seconds(15));
    }
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(503));
    pisn.script("hq", Reply::agree);
    pisn.advance(seconds(20));
    pisn.phone("gw", &mut phone, Phone::register);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(200));
}

#[test]
fn a_deletion_for_the_old_address_does_not_touch_a_new_registration() {
    let mut pisn = site();
    let mut phone = registered(&mut pisn, "gw", "2001");
    pisn.phone("gw", &mut phone, Phone::unregister);
    pisn.agree("hq");
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    let old = pum_del_reg("2001", "7100", AllCall);
    assert!(pisn.ask("hq", "7100", old.clone()).is_result());
    pisn.reply(&invoked, Reply::Bare);
    assert!(pisn.ask("hq", "7100", old).is_result());
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
    assert_eq!(
        (vdb(&pisn, "gw", "2001"), received(&mut pisn, "hq")),
        (vec!["7101".into()], vec![])
    );
}

#[test]
fn a_deletion_for_the_same_place_lets_the_registration_through_and_the_home_is_asked() {
    let mut pisn = site();
    let (mut handset, invoked) = registering(&mut pisn, "2101");
    assert!(pisn.ask("hq", "7000", loc_delete("2101")).is_result());
    pisn.reply(&invoked, Reply::Bare);
    assert_eq!(status(&mut pisn, "gw", &mut handset), Some(200));

    // The deletion had overtaken the result: the user has in fact moved on.
    let check = pisn.expect("hq");
    pisn.reply(&check, check_result(wtm::CheckResult::Incorrect));
    let enquiry = pisn.expect("hq");
    let elsewhere = Response::WtmiEnquiry(wtm::EnquiryRes::located("2101", "4000"));
    pisn.reply(&enquiry, Reply::Result(elsewhere));
    assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(403));
}

#[test]
fn as_home_a_result_never_overtakes_a_deletion_for_the_same_place() {
    let mut pisn = site();
    pisn.ask("hq", "5101", loc_update("5101", "2000"));
    pisn.ask("branch", "5101", loc_update("5101", "4000"));
    let deletion = pisn.expect("hq");
    let back_again = pisn.invoke("hq", "5101", loc_update("5101", "2000"));
    pisn.settle();
    assert_eq!(pisn.reply_to(back_again), Reply::Silence);
    pisn.reply(&deletion, Reply::Bare);
    assert!(pisn.reply_to(back_again).is_result());
    assert_eq!(hdb(&pisn, "gw", "5101"), ["2000"]);
}

#[test]
fn as_home_a_de_registration_from_a_new_number_needs_a_pin() {
    for (then, is_known) in [("2100", true), ("2000", true), ("2200", false)] {
        let mut pisn = site();
        pisn.ask_from("hq", "2000", "5101", loc_update("5101", "2100"));
        assert_eq!(pisn.ask_from("hq", then, "5101", loc_de_reg("5101")).is_result(), is_known);
        assert_eq!(hdb(&pisn, "gw", "5101").is_empty(), is_known);
    }

    let mut pisn = site();
    pisn.configure("gw", |_, users| users.iter_mut().for_each(|u| u.pin = Some(Secret::new("12"))));
    let arrival = pum::RegistrArg { pin: own_pin("12"), ..registration("5001", "2050", InCall) };
    assert!(pisn.ask("hq", "5001", Argument::PumRegistr(arrival)).is_result());
    let mut leave = |pin| {
        let departure = pum::DeRegArg { pin, ..deregistration("5001", None, InCall) };
        pisn.ask_from("hq", "2100", "5001", Argument::PumDeReg(departure))
    };
    assert_eq!(leave(None), Reply::Error(ErrorCode::PumUserFailedAuthentication));
    assert!(leave(own_pin("12")).is_result());
    assert_eq!(hdb(&pisn, "gw", "5001"), NONE);
}

#[test]
fn as_home_earlier_visitors_are_known_on_the_present_ones_link() {
    let mut pisn = site();
    pisn.script("hq", Reply::agree);
    for (calling, visitor) in
        [("2000", "2100"), ("2300", "2300"), ("2200", "2200"), ("2200", "2200")]
    {
        pisn.ask_from("hq", calling, "5101", loc_update("5101", visitor));
    }
    pisn.restart("gw");
    for calling in ["2000", "2100", "2300"] {
        let stale = pisn.ask_from("hq", calling, "5101", loc_de_reg("5101"));
        assert_eq!(stale, Reply::Error(ErrorCode::NotAvailable));
    }
    assert_eq!(hdb(&pisn, "gw", "5101"), ["2200"]);
}

#[test]
fn as_home_a_stale_de_registration_does_not_end_a_later_session_elsewhere() {
    // The sender is known by its calling number, and without one by its link.
    for calling in ["2000", ""] {
        let mut pisn = site();
        roam(&mut pisn, "branch", "5001", "4050", InCall);
        pisn.ask("branch", "5101", loc_update("5101", "4000"));
        let stale = pisn.ask_from("hq", calling, "5001", pum_de_reg("5001", None, InCall));
        assert_eq!(stale, Reply::Error(ErrorCode::PumUserNotRegistered));
        let stale = pisn.ask_from("hq", calling, "5101", loc_de_reg("5101"));
        assert_eq!(stale, Reply::Error(ErrorCode::NotAvailable));

        // The visitor itself may call in the name of the desk, or of the user.
        assert!(
            pisn.ask_from("branch", "4050", "5001", pum_de_reg("5001", None, InCall)).is_result()
        );
        assert!(pisn.ask_from("branch", "5101", "5101", loc_de_reg("5101")).is_result());
        assert_eq!(pisn.node("gw").mobility_counts().hdb, 0);
    }
}

#[test]
fn as_home_a_stale_de_registration_does_not_displace_our_own_phone() {
    let mut pisn = site();
    pisn.configure_link("gw", "hq", |link| link.routes.push(number("7")));
    let mut handset = registered(&mut pisn, "gw", "5101");
    assert_eq!(pisn.ask("hq", "5101", loc_de_reg("5101")), Reply::Error(ErrorCode::NotAvailable));
    assert_eq!(pisn.phone("gw", &mut handset, Phone::unregister), Some(200));
    assert_eq!(hdb(&pisn, "gw", "5101"), NONE);
}

#[test]
fn a_renewal_that_crosses_a_deletion_does_not_take_the_user_back() {
    let mut pisn = site();
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    pisn.reply(&invoked, granted("2001", AllCall, limits(Some(600), None)));
    pisn.phone("gw", &mut phone, Phone::refresh);
    let renewal = pisn.expect("hq");
    pisn.ask("hq", "7100", pum_del_reg("2001", "7100", AllCall));
    assert_eq!(status(&mut pisn, "gw", &mut phone), Some(403));
    pisn.reply(&renewal, Reply::Bare);
    assert_eq!(received(&mut pisn, "hq"), [pum_de_reg("2001", Some("7100"), AllCall)]);
}

#[test]
fn a_renewal_that_times_out_leaves_the_session_to_run_its_course() {
    let mut pisn = site();
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    pisn.reply(&invoked, granted("2001", AllCall, limits(Some(600), None)));
    pisn.phone("gw", &mut phone, Phone::refresh);
    pisn.expect("hq");
    assert_timer(&mut pisn, 600, |pisn| !received(pisn, "hq").is_empty());
}

#[test]
fn a_phone_that_leaves_while_pending_is_de_registered_only_if_the_home_may_have_it() {
    for (answer, undone) in [(Reply::Bare, 1), (Reply::Error(ErrorCode::NotAuthorized), 0)] {
        let mut pisn = site();
        let (mut phone, invoked) = registering(&mut pisn, "2001");
        assert_eq!(pisn.phone("gw", &mut phone, Phone::unregister), Some(200));
        assert_eq!(received(&mut pisn, "hq"), []);
        pisn.reply(&invoked, answer);
        assert_eq!(received(&mut pisn, "hq").len(), undone);
        assert_eq!(pisn.node("gw").mobility_counts().pool_lent, 0);
    }
}

#[test]
fn a_restart_undoes_each_registration_that_was_not_confirmed_on_disk() {
    let mut pisn = site();
    let mut desk = registered(&mut pisn, "gw", "5001");
    registering(&mut pisn, "2001");
    pisn.phone("gw", &mut desk, log_in("2009", "1"));
    pisn.expect("hq");
    // The home has accepted this one, but the crash comes before that is stored.
    let mut phone = Phone::new("2002");
    pisn.script("hq", Reply::agree);
    pisn.set_commit_delay("gw", millis(10));
    pisn.deliver("gw", phone.register());
    pisn.advance(millis(15));
    assert_eq!((received(&mut pisn, "hq").len(), status(&mut pisn, "gw", &mut phone)), (1, None));

    pisn.restart("gw");
    let undone: Vec<_> =
        pisn.take_invokes("hq").into_iter().map(|i| (i.argument.operation(), i.called)).collect();
    assert_eq!(
        undone,
        ["2001", "2002", "2009"].map(|user| (Operation::PumDeReg, user.to_string()))
    );
    assert_eq!(pisn.node("gw").mobility_counts().vdb, 1);
}

#[test]
fn a_home_that_crashes_before_its_commit_has_acknowledged_nothing() {
    let mut pisn = site();
    pisn.set_commit_delay("gw", millis(10));
    let asked = pisn.invoke("hq", "5001", pum_registr("5001", "2050", InCall));
    pisn.advance(millis(5));
    pisn.restart("gw");
    assert_eq!((pisn.reply_to(asked), hdb(&pisn, "gw", "5001").len()), (Reply::Silence, 0));
}
