//! The Visitor, Previous Visitor and Home PINX for WTM, against PBXs.

use super::*;

#[test]
fn a_wireless_user_visits_under_this_exchanges_number() {
    let mut pisn = site();
    let (mut handset, invoked) = registering(&mut pisn, "2101");
    assert_eq!((&*invoked.called, &invoked.argument), ("2101", &loc_update("2101", "7000")));
    pisn.reply(&invoked, Reply::agree(&invoked.argument));
    assert_eq!(status(&mut pisn, "gw", &mut handset), Some(200));
    pisn.phone("gw", &mut handset, Phone::unregister);
    assert_eq!(received(&mut pisn, "hq"), [loc_de_reg("2101")]);
}

#[test]
fn the_homes_errors_reach_the_handset() {
    for (error, refusal) in [(ErrorCode::InvalidServedUserNr, 404), (ErrorCode::NotAuthorized, 403)]
    {
        let mut pisn = site();
        pisn.script("hq", move |_| Reply::Error(error));
        assert_eq!(pisn.phone("gw", &mut Phone::new("2101"), Phone::register), Some(refusal));
    }
}

#[test]
fn loc_delete_ends_the_visit_and_draws_a_result_even_with_none() {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.mobility.fetch_restrictions = true);
    registered(&mut pisn, "gw", "2101");
    let invoked = pisn.expect("hq");
    assert_eq!(invoked.argument, Argument::GetRrcInf(wtm::UserArg::new("2101")));
    let told = wtm::GetRrcInfRes { alternative_id: Some("ipei".into()), ..Default::default() };
    pisn.reply(&invoked, Reply::Result(Response::GetRrcInf(told)));

    let by_id = Argument::LocDelete(wtm::UserArg::new(UserId::Alternative("ipei".into())));
    for deletion in [by_id, loc_delete("2101"), loc_delete("2999")] {
        assert!(pisn.ask("hq", "7000", deletion).is_result());
        assert_eq!(vdb(&pisn, "gw", "2101"), NONE);
    }
}

#[test]
fn the_home_deletes_the_old_visit_only_if_the_visitor_area_has_changed() {
    let mut pisn = site();
    for _ in 0..2 {
        assert!(pisn.ask("hq", "5101", loc_update("5101", "2000")).is_result());
    }
    assert_eq!(received(&mut pisn, "hq"), []);
    assert!(pisn.ask("branch", "5101", loc_update("5101", "4000")).is_result());
    let deletion = pisn.agree("hq");
    assert_eq!((&*deletion.called, deletion.argument), ("2000", loc_delete("5101")));

    let mut handset = registered(&mut pisn, "gw", "5101");
    assert_eq!(pisn.agree("branch").argument, loc_delete("5101"));
    assert!(pisn.ask("hq", "5101", loc_update("5101", "2000")).is_result());
    assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(403));

    for _ in 0..2 {
        assert!(pisn.ask("hq", "5101", loc_de_reg("5101")).is_result());
        assert_eq!(hdb(&pisn, "gw", "5101"), NONE);
    }
}

#[test]
fn a_visit_goes_on_when_get_rrc_inf_fails_and_an_operator_is_told_why() {
    for (answer, cause) in [
        (Reply::Error(ErrorCode::NotAvailable), "notAvailable"),
        (Reply::Error(ErrorCode::Unspecified), "unspecified"),
        (Reply::UNKNOWN, "rejected: unrecognizedOperation"),
    ] {
        let mut pisn = site();
        pisn.configure("gw", |settings, _| settings.mobility.fetch_restrictions = true);
        pisn.script("hq", move |argument| match argument {
            Argument::GetRrcInf(_) => answer.clone(),
            other => Reply::agree(other),
        });
        let mut handset = registered(&mut pisn, "gw", "2101");
        assert_eq!(received(&mut pisn, "hq")[1], Argument::GetRrcInf(wtm::UserArg::new("2101")));
        assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(200));
        let reply = request(&mut pisn, "gw", about(Action::Restrictions, "2101"));
        assert_eq!(reply.error.as_deref(), Some(cause));
    }
}

#[test]
fn a_move_between_two_of_our_terminals_needs_no_loc_delete() {
    let mut pisn = site();
    pisn.configure_user("gw", "2101", |user| user.pin = Some(Secret::new("1")));
    let mut handset = registered(&mut pisn, "gw", "2101");
    let mut desk = registered(&mut pisn, "gw", "5001");
    pisn.script("hq", Reply::agree);
    assert_eq!(pisn.phone("gw", &mut desk, log_in("2101", "1")), LOGGED_IN);
    assert_eq!(vdb(&pisn, "gw", "2101"), ["7101"]);
    assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(403));
    assert_eq!(received(&mut pisn, "hq"), [loc_update("2101", "7000")]);
}

#[test]
fn each_refusal_of_the_home_has_its_error() {
    let mut pisn = site();
    pisn.configure_user("gw", "5002", |user| user.allowed_options = vec![CallOption::OutCall]);
    for (argument, error) in [
        (loc_update("5999", "2000"), ErrorCode::InvalidServedUserNr),
        (loc_update("5002", "2000"), ErrorCode::NotAuthorized),
        (loc_update("5101", "7000"), ErrorCode::Unspecified),
        (loc_de_reg("5999"), ErrorCode::NotAvailable),
        (Argument::GetRrcInf(wtm::UserArg::new("5999")), ErrorCode::NotAvailable),
        (loc_info_check("5999", "2000"), ErrorCode::NotAvailable),
    ] {
        assert_eq!(pisn.ask("hq", "7000", argument.clone()), Reply::Error(error), "{argument:?}");
    }
    assert_eq!(pisn.node("gw").mobility_counts().hdb, 0);
}

#[test]
fn both_ends_answer_a_check_from_their_own_database() {
    use wtm::CheckResult::{Correct, Incorrect};
    let mut pisn = site();
    let not_here = pisn.ask("hq", "7000", loc_info_check("2101", "7000"));
    assert_eq!(not_here, Reply::Error(ErrorCode::NotAvailable));
    assert_eq!(pisn.ask("hq", "5101", loc_info_check("5101", "2000")), check_result(Incorrect));

    registered(&mut pisn, "gw", "2101");
    assert!(pisn.ask("hq", "5101", loc_update("5101", "2000")).is_result());
    for (user, visitor, result) in [
        ("2101", "7000", Correct),
        ("2101", "4000", Incorrect),
        ("5101", "2000", Correct),
        ("5101", "4000", Incorrect),
    ] {
        assert_eq!(pisn.ask("hq", "7000", loc_info_check(user, visitor)), check_result(result));
    }
}
