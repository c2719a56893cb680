//! A phone's refresh timer takes nobody back from the desk at which they have since logged in.

use sipinx_codec::q931::Cause;

use super::*;

const NOWHERE: Reply = Reply::Error(ErrorCode::PumUserNotRegistered);

/// The phone of a user who has been a guest at another of our phones, and has logged out there.
fn left_behind(pisn: &mut Pisn, user: &str) -> Phone {
    pisn.configure_user("gw", user, |user| user.pin = Some(Secret::new("1234")));
    let (phone, mut desk) = (registered(pisn, "gw", user), registered(pisn, "gw", "5002"));
    pisn.phone("gw", &mut desk, log_in(user, "1234"));
    pisn.agree("hq");
    pisn.phone("gw", &mut desk, |desk| desk.dial("*12"));
    pisn.agree("hq");
    phone
}

/// The phone of 2001, with a limited session.
fn limited(pisn: &mut Pisn, session: Option<SessionParams>) -> Phone {
    let (mut phone, invoked) = registering(pisn, "2001");
    pisn.reply(&invoked, granted("2001", AllCall, session));
    assert_eq!(status(pisn, "gw", &mut phone), Some(200));
    phone
}

/// The phone refreshes, and the home gives these answers in turn, and agrees to a registration.
#[track_caller]
fn refresh(pisn: &mut Pisn, phone: &mut Phone, answers: &[Reply]) -> Option<u16> {
    pisn.phone("gw", phone, Phone::refresh);
    for answer in answers {
        let question = pisn.expect("hq");
        let operation = question.argument.operation();
        assert!(!matches!(operation, Operation::PumRegistr | Operation::LocUpdate), "{operation}");
        pisn.reply(&question, answer.clone());
    }
    pisn.take_invokes("hq").iter().for_each(|registration| pisn.reply(registration, Reply::Bare));
    status(pisn, "gw", phone)
}

#[test]
fn after_a_logout_the_phone_comes_back_only_if_the_home_has_the_user_at_no_other_desk() {
    let beside = |option, basic_service| {
        let (option, basic_service) = (Some(option), Some(basic_service));
        let hosting_addr = Some("2050".into());
        let entry =
            pum::InterrogEntry { hosting_addr, option, basic_service, ..Default::default() };
        Reply::Result(Response::PumInterrog(pum::InterrogRes(vec![entry])))
    };
    let pumi = Reply::Result(Response::PumiEnquiry(pum::EnquiryRes::located("2001", "2050")));
    let wtmi = Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::located("2101", "2000")));
    let not_known = Reply::Error(ErrorCode::LocationNotKnown);
    for (user, answers, expected) in [
        ("2001", vec![session_at("2050")], 403),
        ("2001", vec![NOWHERE], 200),
        ("2001", vec![beside(OutCall, AllServices)], 200),
        ("2001", vec![beside(InCall, BasicService::TelefaxGroup23)], 200),
        ("2001", vec![Reply::UNKNOWN, pumi.clone()], 403),
        ("2001", vec![Reply::Error(ErrorCode::NotAuthorized), pumi.clone()], 403),
        ("2001", vec![Reply::Error(ErrorCode::Unspecified), pumi], 403),
        ("2001", vec![Reply::UNKNOWN, not_known.clone()], 200),
        ("2001", vec![Reply::UNKNOWN, Reply::UNKNOWN], 200),
        ("2001", vec![Reply::Error(ErrorCode::TemporarilyUnavailable)], 503),
        ("2101", vec![wtmi], 403),
        ("2101", vec![not_known], 200),
    ] {
        let mut pisn = site();
        let mut phone = left_behind(&mut pisn, user);
        assert_eq!(refresh(&mut pisn, &mut phone, &answers), Some(expected), "{answers:?}");
        let lent = pisn.node("gw").mobility_counts().pool_lent;
        assert_eq!(lent, if expected == 200 { 2 } else { 1 });
        if expected == 403 {
            assert_eq!(refresh(&mut pisn, &mut phone, &[]), Some(403));
        }
    }
}

#[test]
fn a_home_that_never_answers_the_question_keeps_a_phone_out_for_only_six_refreshes() {
    let facility_rejected = Reply::Clear(Cause::from_code(29));
    let busy = Reply::Error(ErrorCode::TemporarilyUnavailable);
    for (answer, refusal) in [(Reply::Silence, 504), (facility_rejected, 503), (busy, 503)] {
        for user in ["2001", "2101"] {
            let mut pisn = site();
            let mut phone = left_behind(&mut pisn, user);
            for _ in 0..6 {
                pisn.phone("gw", &mut phone, Phone::refresh);
                let question = pisn.expect("hq");
                pisn.reply(&question, answer.clone());
                pisn.advance(seconds(15));
                assert_eq!(status(&mut pisn, "gw", &mut phone), Some(refusal), "{answer:?}");
            }
            assert_eq!(refresh(&mut pisn, &mut phone, &[]), Some(200), "{answer:?}");
        }
    }
}

#[test]
fn a_question_that_is_lost_with_the_link_is_not_held_against_the_home() {
    let mut pisn = site();
    let mut phone = left_behind(&mut pisn, "2001");
    for _ in 0..6 {
        pisn.phone("gw", &mut phone, Phone::refresh);
        pisn.expect("hq");
        pisn.cut("gw", "hq");
        pisn.mend("gw", "hq");
    }
    assert_eq!(refresh(&mut pisn, &mut phone, &[session_at("2050")]), Some(403));
}

#[test]
fn a_home_that_drops_the_link_at_each_question_does_not_keep_a_phone_out_for_ever() {
    for user in ["2001", "2101"] {
        let mut pisn = site();
        let mut phone = left_behind(&mut pisn, user);
        for _ in 0..12 {
            pisn.phone("gw", &mut phone, Phone::refresh);
            pisn.expect("hq");
            pisn.cut("gw", "hq");
            pisn.mend("gw", "hq");
            pisn.settle();
            assert_eq!(status(&mut pisn, "gw", &mut phone), Some(503));
        }
        assert_eq!(refresh(&mut pisn, &mut phone, &[]), Some(200));
    }
}

#[test]
fn a_home_that_ignores_interrogation_gets_an_enquiry_before_the_user_is_taken_back() {
    let mut pisn = site();
    let mut phone = left_behind(&mut pisn, "2001");
    pisn.script("hq", |argument| match argument {
        Argument::PumiEnquiry(_) => {
            Reply::Result(Response::PumiEnquiry(pum::EnquiryRes::located("2001", "2050")))
        }
        _ => Reply::Silence,
    });
    for expected in [504, 504, 504, 504, 504, 403, 403] {
        pisn.phone("gw", &mut phone, Phone::refresh);
        pisn.advance(seconds(15));
        assert_eq!(status(&mut pisn, "gw", &mut phone), Some(expected));
    }
}

#[test]
fn the_users_own_number_and_the_voicemail_are_no_desks_unless_the_home_lists_a_session_there() {
    for address in ["2001", "2900"] {
        let pumi = Response::PumiEnquiry(pum::EnquiryRes::located("2001", address));
        let enquired = vec![Reply::UNKNOWN, Reply::Result(pumi)];
        for (answers, expected) in [(enquired, 200), (vec![session_at(address)], 403)] {
            let mut pisn = site();
            let mut phone = left_behind(&mut pisn, "2001");
            pisn.configure("gw", |it, _| it.messages.message_centre = Some(number("2900")));
            pisn.take_invokes("hq");
            assert_eq!(refresh(&mut pisn, &mut phone, &answers), Some(expected), "{answers:?}");
        }
    }

    let mut pisn = site();
    let mut handset = left_behind(&mut pisn, "2101");
    let wtmi = Response::WtmiEnquiry(wtm::EnquiryRes::located("2101", "2101"));
    assert_eq!(refresh(&mut pisn, &mut handset, &[Reply::Result(wtmi)]), Some(200));
}

#[test]
fn a_phone_whose_deletion_was_lost_needs_the_login_code_to_take_its_user_back() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.pin = Some(Secret::new("1234")));
    let mut phone = registered(&mut pisn, "gw", "2001");
    pisn.cut("gw", "hq");
    pisn.mend("gw", "hq");
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(200));
    assert_eq!(received(&mut pisn, "hq"), []);
    pisn.phone("gw", &mut phone, log_in("2001", "1234"));
    assert_eq!(pisn.agree("hq").argument.operation(), Operation::PumRegistr);
}

#[test]
fn a_phone_that_restarts_while_the_home_is_being_asked_does_take_its_user_back() {
    let mut pisn = site();
    let mut phone = left_behind(&mut pisn, "2001");
    pisn.phone("gw", &mut phone, Phone::refresh);
    pisn.phone("gw", &mut phone, Phone::register);
    let question = pisn.expect("hq");
    pisn.reply(&question, session_at("2050"));
    assert_eq!(pisn.agree("hq").argument.operation(), Operation::PumRegistr);
    assert_eq!(status(&mut pisn, "gw", &mut phone), Some(200));
}

#[test]
fn a_renewal_asks_first_if_a_deletion_may_have_been_lost_with_the_link() {
    for (address, expected) in [("2050", 403), ("7100", 200)] {
        let mut pisn = site();
        let mut phone = limited(&mut pisn, limits(Some(600), None));
        pisn.cut("gw", "hq");
        pisn.advance(seconds(60));
        pisn.mend("gw", "hq");
        assert_eq!(refresh(&mut pisn, &mut phone, &[session_at(address)]), Some(expected));
        assert_eq!(vdb(&pisn, "gw", "2001").is_empty(), expected == 403);
    }
}

#[test]
fn so_does_a_phone_whose_binding_ran_out_while_it_could_not_renew() {
    for (answer, expected) in [(session_at("2050"), 403), (NOWHERE, 200)] {
        let mut pisn = site();
        let mut phone = limited(&mut pisn, limits(Some(28_800), None));
        pisn.cut("gw", "hq");
        assert_eq!(refresh(&mut pisn, &mut phone, &[]), Some(503));
        pisn.advance(seconds(3600));
        pisn.mend("gw", "hq");
        pisn.settle();
        assert_eq!(pisn.agree("hq").argument.operation(), Operation::PumDeReg);
        assert_eq!(refresh(&mut pisn, &mut phone, &[answer]), Some(expected));
    }
}

#[test]
fn a_phone_whose_session_has_run_out_gets_no_user_who_is_at_another_desk() {
    for (answer, expected) in [(session_at("2050"), 403), (NOWHERE, 200)] {
        let mut pisn = site();
        pisn.configure("gw", |settings, _| settings.sip.trunk = Some("trunk.test".into()));
        let mut phone = limited(&mut pisn, limits(None, Some(1)));
        assert_eq!(pisn.phone("gw", &mut phone, |phone| phone.dial("4050")), Some(302));
        assert_eq!(pisn.agree("hq").argument.operation(), Operation::PumDeReg);
        assert_eq!(refresh(&mut pisn, &mut phone, &[answer]), Some(expected));
    }

    let mut pisn = agreeable_site();
    pisn.configure_user("gw", "5001", |user| user.session_seconds = Some(600));
    let mut phone = registered(&mut pisn, "gw", "5001");
    pisn.advance(seconds(600));
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
}

#[test]
fn after_a_deletion_has_overtaken_the_result_of_a_renewal_the_next_refresh_asks_the_home() {
    for (answer, expected) in [(session_at("2050"), 403), (NOWHERE, 200)] {
        let mut pisn = site();
        let mut phone = limited(&mut pisn, limits(Some(600), None));
        pisn.phone("gw", &mut phone, Phone::refresh);
        let renewal = pisn.expect("hq");
        pisn.ask("hq", "7100", pum_del_reg("2001", "7100", AllCall));
        pisn.reply(&renewal, Reply::Bare);
        assert_eq!(pisn.agree("hq").argument.operation(), Operation::PumDeReg);
        assert_eq!(refresh(&mut pisn, &mut phone, &[answer]), Some(expected));
    }
}
