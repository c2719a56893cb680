//! The Home PINX for PUM, against PBXs.

use super::*;

fn interrogate(pisn: &mut Pisn, arg: pum::InterrogArg) -> Reply {
    pisn.ask("hq", "5001", Argument::PumInterrog(arg))
}

fn entries(reply: Reply) -> Vec<pum::InterrogEntry> {
    match reply {
        Reply::Result(Response::PumInterrog(result)) => result.0,
        other => panic!("{other:?}"),
    }
}

#[test]
fn an_in_call_or_all_call_registration_ends_the_previous_one() {
    for (first, second) in
        [(InCall, InCall), (InCall, AllCall), (AllCall, InCall), (AllCall, AllCall)]
    {
        let mut pisn = site();
        roam(&mut pisn, "hq", "5001", "2050", first);
        assert_eq!(
            pisn.ask("branch", "5001", pum_registr("5001", "4050", second)),
            granted("5001", second, None)
        );
        let deletion = pisn.agree("hq");
        assert_eq!(
            (&*deletion.called, deletion.argument),
            ("2050", pum_del_reg("5001", "2050", first))
        );
        pisn.restart("gw");
        assert_eq!(hdb(&pisn, "gw", "5001"), ["4050"]);
        assert_eq!(owed(&pisn, "5001"), NONE);
    }
}

#[test]
fn registering_again_at_the_same_address_deletes_only_a_session_of_another_option() {
    for (first, second) in [(InCall, AllCall), (AllCall, InCall)] {
        let mut pisn = site();
        for option in [first, first, second] {
            roam(&mut pisn, "hq", "5001", "2050", option);
        }
        assert_eq!(hdb(&pisn, "gw", "5001"), ["2050"]);
        assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", first)]);
    }
}

#[test]
fn out_call_sessions_coexist_with_all_others_up_to_a_limit() {
    let mut pisn = agreeable_site();
    roam(&mut pisn, "hq", "5001", "2050", AllCall);
    (2060..2076).for_each(|desk| roam(&mut pisn, "hq", "5001", &desk.to_string(), OutCall));
    let one_more = pisn.ask("hq", "5001", pum_registr("5001", "2076", OutCall));
    assert_eq!(one_more, Reply::Error(ErrorCode::NotAvailable));
    roam(&mut pisn, "branch", "5001", "4050", InCall);
    assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", AllCall)]);
    assert_eq!(hdb(&pisn, "gw", "5001").len(), 17);

    let told = entries(interrogate(&mut pisn, pum::InterrogArg::new("5001", AllServices)));
    assert_eq!((told.len(), told[0].option), (8, Some(InCall)));
}

#[test]
fn each_basic_service_is_registered_by_itself() {
    let mut pisn = agreeable_site();
    let (speech, fax) = (BasicService::Speech, BasicService::TelefaxGroup23);
    for (service, desk) in [(speech, "2050"), (fax, "2051"), (speech, "2052")] {
        let arg = pum::RegistrArg::new("5001", service, desk);
        assert!(pisn.ask("hq", "5001", Argument::PumRegistr(arg)).is_result());
    }
    let deletion =
        |service, desk| Argument::PumDelReg(pum::DelRegArg::new("5001", service, desk, InCall));
    assert_eq!(received(&mut pisn, "hq"), [deletion(speech, "2050")]);
    assert_eq!(hdb(&pisn, "gw", "5001"), ["2051", "2052"]);

    roam(&mut pisn, "branch", "5001", "4050", InCall);
    assert_eq!(received(&mut pisn, "hq"), [deletion(fax, "2051"), deletion(speech, "2052")]);
}

#[test]
fn a_user_roams_from_a_phone_here_to_a_pbx_and_back() {
    let mut pisn = agreeable_site();
    let mut phone = registered(&mut pisn, "gw", "5001");
    assert_eq!(hdb(&pisn, "gw", "5001"), ["7100"]);
    roam(&mut pisn, "hq", "5001", "2050", AllCall);
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(403));
    assert_eq!(pisn.phone("gw", &mut phone, Phone::register), Some(200));
    assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", AllCall)]);
    assert_eq!(hdb(&pisn, "gw", "5001"), ["7101"]);
}

#[test]
fn each_refusal_has_its_error_and_leaves_the_hdb_alone() {
    let mut pisn = site();
    pisn.configure_user("gw", "5001", |user| user.allowed_options = vec![CallOption::InCall]);
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    let not_subscribed = ErrorCode::PumUserNotSubscribedToThisServiceOpt;
    let interrogation = |user: &str, address: &str| {
        let hosting_addr = Some(address.into());
        Argument::PumInterrog(pum::InterrogArg {
            hosting_addr,
            ..pum::InterrogArg::new(user, AllServices)
        })
    };
    for (argument, error) in [
        (pum_registr("5999", "2051", InCall), ErrorCode::InvalidServedUserNr),
        (pum_registr("2001", "2051", InCall), ErrorCode::InvalidServedUserNr),
        (pum_registr("5001", "2051", AllCall), not_subscribed),
        (pum_registr("5001", "*51", InCall), ErrorCode::HostingAddrInvalid),
        (pum_registr("5001", "7000", InCall), ErrorCode::HostingAddrInvalid),
        (pum_de_reg("5999", None, InCall), ErrorCode::InvalidServedUserNr),
        (pum_de_reg("5001", None, OutCall), not_subscribed),
        (pum_de_reg("5001", Some("2051"), InCall), ErrorCode::PumUserNotRegistered),
        (pum_de_reg("5001", Some("#"), InCall), ErrorCode::HostingAddrInvalid),
        (pum_de_reg("5002", None, InCall), ErrorCode::PumUserNotRegistered),
        (interrogation("5999", "2050"), ErrorCode::InvalidServedUserNr),
        (interrogation("5001", "2051"), ErrorCode::PumUserNotRegistered),
        (interrogation("5001", "#"), ErrorCode::HostingAddrInvalid),
    ] {
        assert_eq!(pisn.ask("hq", "5001", argument.clone()), Reply::Error(error), "{argument:?}");
    }
    assert_eq!(hdb(&pisn, "gw", "5001"), ["2050"]);
    assert!(pisn.failures("gw", "5001")[0].contains("pumRegistr from link hq was refused"));
}

#[test]
fn a_visitor_may_call_the_home_exchange_and_name_the_user_by_an_identifier() {
    let mut pisn = site();
    pisn.configure_user("gw", "5001", |user| user.alternative_id = Some("badge".into()));
    let (user, activating_user_addr) = (UserId::Alternative("badge".into()), Some("4001".into()));
    let arg = pum::RegistrArg { user, activating_user_addr, ..registration("1", "2050", InCall) };
    assert_eq!(pisn.ask("hq", "7000", Argument::PumRegistr(arg)), granted("5001", InCall, None));
}

#[test]
fn the_home_grants_the_lesser_limits_and_ends_a_session_that_its_visitor_does_not() {
    let mut pisn = site();
    pisn.configure_user("gw", "5001", |user| {
        (user.session_seconds, user.session_calls) = (Some(600), Some(5));
    });
    for (option, asked, given) in [
        (AllCall, limits(Some(60), Some(9)), limits(Some(60), Some(5))),
        (InCall, None, limits(Some(600), None)),
    ] {
        let arg = pum::RegistrArg { session: asked, ..registration("5001", "2050", option) };
        assert_eq!(
            pisn.ask("hq", "5001", Argument::PumRegistr(arg)),
            granted("5001", option, given)
        );
    }
    assert_eq!(pisn.agree("hq").argument, pum_del_reg("5001", "2050", AllCall));
    pisn.restart("gw");
    assert_timer(&mut pisn, 660, |pisn| hdb(pisn, "gw", "5001").is_empty());
    assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", InCall)]);
}

#[test]
fn a_de_registration_ends_the_sessions_that_it_names() {
    for (address, option, left) in [
        (Some("2051"), OutCall, &["2050", "4051"][..]),
        (Some("2050"), AllCall, &["2051", "4051"]),
        (None, OutCall, &["2050"]),
        (None, AllCall, &[]),
    ] {
        let mut pisn = agreeable_site();
        roam(&mut pisn, "hq", "5001", "2050", AllCall);
        roam(&mut pisn, "hq", "5001", "2051", OutCall);
        roam(&mut pisn, "branch", "5001", "4051", OutCall);
        assert!(pisn.ask("hq", "5001", pum_de_reg("5001", address, option)).is_result());
        assert_eq!(hdb(&pisn, "gw", "5001"), left);
        // The exchange that asked deletes its own entries. The other must be told.
        assert_eq!(received(&mut pisn, "hq"), []);
        assert_eq!(received(&mut pisn, "branch").len(), usize::from(address.is_none()));
    }
}

#[test]
fn a_remote_de_registration_is_passed_to_the_visitor_even_if_that_is_who_asked() {
    let mut pisn = agreeable_site();
    for remote in ["branch", "hq"] {
        roam(&mut pisn, "hq", "5001", "2050", InCall);
        let activating_user_addr = Some("2060".into());
        let arg = pum::DeRegArg { activating_user_addr, ..deregistration("5001", None, InCall) };
        assert!(pisn.ask(remote, "5001", Argument::PumDeReg(arg)).is_result());
        assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", InCall)]);
    }
}

#[test]
fn a_user_who_is_removed_is_deleted_at_their_visitor() {
    for while_stopped in [false, true] {
        let mut pisn = agreeable_site();
        roam(&mut pisn, "hq", "5001", "2050", InCall);
        if while_stopped {
            pisn.crash("gw");
        }
        pisn.configure("gw", |_, users| users.retain(|user| user.number != number("5001")));
        pisn.start();
        assert_eq!(received(&mut pisn, "hq"), [pum_del_reg("5001", "2050", InCall)]);
        assert_eq!(hdb(&pisn, "gw", "5001"), NONE);
    }
}

#[test]
fn when_t5_expires_the_home_answers_with_what_it_has() {
    let mut pisn = site();
    pisn.configure_user("gw", "5001", |user| user.session_seconds = Some(600));
    roam(&mut pisn, "hq", "5001", "2050", AllCall);
    roam(&mut pisn, "branch", "5001", "4050", OutCall);
    let complete =
        pum::InterrogArg { home_info_only: false, ..pum::InterrogArg::new("5001", AllServices) };
    let asked = pisn.invoke("hq", "5001", Argument::PumInterrog(complete));
    pisn.settle();

    let invoked = pisn.expect("hq");
    assert_eq!(invoked.called, "2050");
    let left = pum::InterrogEntry { session: limits(Some(599), Some(1)), ..Default::default() };
    pisn.reply(&invoked, Reply::Result(Response::PumInterrog(pum::InterrogRes(vec![left]))));
    assert_timer(&mut pisn, 15, |pisn| pisn.reply_to(asked).is_result());
    let told: Vec<_> = entries(pisn.reply_to(asked)).iter().map(|entry| entry.session).collect();
    assert_eq!(told, [limits(Some(599), Some(1)), limits(Some(600), None)]);
}

#[test]
fn a_result_is_cut_to_what_a_facility_element_holds() {
    let mut pisn = site();
    (0..8).for_each(|desk| roam(&mut pisn, "hq", "5001", &format!("2{desk:019}"), OutCall));
    let told = entries(interrogate(&mut pisn, pum::InterrogArg::new("5001", AllServices)));
    assert!((5..8).contains(&told.len()), "{}", told.len());
}

#[test]
fn a_stored_lamp_follows_an_in_call_or_all_call_registration_and_no_other() {
    for (option, is_sent) in [(InCall, true), (AllCall, true), (OutCall, false)] {
        let mut pisn = agreeable_site();
        let lamp =
            sipinx_codec::mcm::NewMsgArg::new("5001", sipinx_codec::mcm::MessageType::Speech);
        assert!(pisn.ask("branch", "5001", Argument::McmNewMsg(lamp)).is_result());
        pisn.take_crossings();
        roam(&mut pisn, "hq", "5001", "2050", option);
        let mut expected = vec!["hq -> gw: pumRegistr.inv", "gw -> hq: pumRegistr.res"];
        if is_sent {
            expected.extend(["gw -> hq: mCMNewMsg.inv", "hq -> gw: mCMNewMsg.res"]);
        }
        assert_eq!(pisn.sequence(), expected);
    }
}
