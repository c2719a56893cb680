//! The Visitor and Previous Visitor PINX for PUM, against a PBX.

use super::*;

fn remotely(user: &str, address: &str) -> pum::RegistrArg {
    let activating_user_addr = Some("4001".into());
    pum::RegistrArg { activating_user_addr, ..registration(user, address, AllCall) }
}

#[test]
fn a_registration_carries_the_users_option_and_pin_and_the_de_registration_too() {
    for (option, on_wire, names_address) in [
        (CallOption::InCall, InCall, false),
        (CallOption::OutCall, OutCall, true),
        (CallOption::AllCall, AllCall, true),
    ] {
        let mut pisn = site();
        pisn.configure_user("gw", "2001", |user| {
            (user.option, user.pin) = (option, Some(Secret::new("1234")));
        });
        let (mut phone, invoked) = registering(&mut pisn, "2001");
        let expected =
            pum::RegistrArg { pin: own_pin("1234"), ..registration("2001", "7100", on_wire) };
        assert_eq!(invoked.argument, Argument::PumRegistr(expected));
        assert_eq!((&*invoked.called, &*invoked.calling), ("2001", "7000"));
        pisn.reply(&invoked, Reply::Bare);
        assert_eq!(status(&mut pisn, "gw", &mut phone), Some(200));

        pisn.phone("gw", &mut phone, Phone::unregister);
        let plain = deregistration("2001", names_address.then_some("7100"), on_wire);
        let expected = pum::DeRegArg { pin: own_pin("1234"), ..plain };
        assert_eq!(pisn.agree("hq").argument, Argument::PumDeReg(expected));
        assert_eq!(pisn.open_connections("hq"), 0);
    }
}

#[test]
fn a_first_registration_is_written_once_before_its_invoke_leaves() {
    let mut pisn = site();
    let ours = |pisn: &mut Pisn| -> Vec<String> {
        let keys = pisn.take_writes("gw").into_iter().map(|write| write.key);
        keys.filter(|key| key.starts_with("vdb/") || key.starts_with("owed/")).collect()
    };
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    assert_eq!(ours(&mut pisn), ["vdb/2001"]);
    assert_eq!(vdb(&pisn, "gw", "2001"), NONE, "it does not count yet");
    pisn.advance(seconds(1));
    pisn.reply(&invoked, granted("2001", AllCall, None));
    assert_eq!(pisn.phone("gw", &mut phone, Phone::refresh), Some(200));
    assert_eq!(ours(&mut pisn), NONE);
    pisn.restart("gw");
    assert_eq!(vdb(&pisn, "gw", "2001"), ["7100"]);
}

#[test]
fn rows_of_the_first_release_are_read() {
    let mut pisn = site();
    registered(&mut pisn, "gw", "2001");
    pisn.crash("gw");
    let guest = r#"[{"address":"7100","kind":"in-call","service":"speech","guest_at":"2001",
        "since":0,"ends":90000,"calls_left":2,"pin":[49],"alternative_id":[65],"restriction_class":3}]"#;
    let rows = [
        ("vdb/2009", guest),
        ("hdb/5101", r#"[{"address":"2000","kind":"wireless","since":0,"visitor":"2000"}]"#),
        ("owed/2002", r#"[{"duty":"deregister","address":"7150","since":0,"in_doubt":true}]"#),
        ("pin/5001", r#"{"wrong":5,"until":60000}"#),
    ];
    pisn.store("gw").extend(rows.map(|(key, value)| (key.into(), value.into())));
    pisn.boot("gw");
    pisn.settle();
    let visit = &pisn.node("gw").mobility_of(number("2009")).visits[0];
    assert_eq!((visit.terminal, visit.session.seconds_left), (number("2001"), Some(90)));
    assert_eq!(hdb(&pisn, "gw", "5101"), ["2000"]);
    assert_eq!(pisn.node("gw").mobility_of(number("5001")).locked_seconds, Some(60));
    assert_eq!(received(&mut pisn, "hq"), [pum_de_reg("2002", Some("7150"), AllCall)]);
    assert_eq!(registering(&mut pisn, "2002").1.argument, pum_registr("2002", "7151", AllCall));
}

#[test]
fn a_refusal_leaves_nothing_behind() {
    let cleared = Reply::Clear(sipinx_codec::q931::Cause::FacilityNotImplemented);
    for reply in [Reply::Error(ErrorCode::NotAuthorized), Reply::UNKNOWN, cleared] {
        let mut pisn = site();
        let (_, invoked) = registering(&mut pisn, "2001");
        pisn.reply(&invoked, reply);
        assert_eq!(pisn.store("gw").keys().count(), 0);
        assert_eq!(pisn.node("gw").mobility_counts().pool_lent, 0);
        assert_eq!(received(&mut pisn, "hq"), []);
    }
}

#[test]
fn an_empty_pool_refuses_until_an_address_comes_back() {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.hosting_pool.last = number("7100"));
    let mut first = registered(&mut pisn, "gw", "5001");
    let mut second = Phone::new("5002");
    assert_eq!(pisn.phone("gw", &mut second, Phone::register), Some(503));
    assert!(second.answer().unwrap().warning.as_ref().unwrap().contains("pool is empty"));
    pisn.phone("gw", &mut first, Phone::unregister);
    assert_eq!(pisn.phone("gw", &mut second, Phone::register), Some(200));
}

#[test]
fn the_visitor_keeps_to_the_option_and_limits_that_the_home_grants() {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.sip.trunk = "192.0.2.9:5060".parse().ok());
    let (mut phone, invoked) = registering(&mut pisn, "2001");
    pisn.reply(&invoked, granted("2001", OutCall, limits(Some(300), Some(2))));
    assert_eq!(status(&mut pisn, "gw", &mut phone), Some(200));
    assert_eq!(phone.answer().unwrap().contacts[0].expires, Some(300));

    pisn.phone("gw", &mut phone, |phone| phone.dial("4001"));
    pisn.restart("gw");
    assert_eq!(received(&mut pisn, "hq"), []);
    pisn.phone("gw", &mut phone, |phone| phone.dial("4001"));
    assert_eq!(received(&mut pisn, "hq"), [pum_de_reg("2001", Some("7100"), OutCall)]);
}

#[test]
fn pum_del_reg_deletes_only_the_entry_that_it_names() {
    let mut pisn = site();
    pisn.configure("gw", |settings, _| settings.mobility.basic_service = BasicService::Speech);
    registered(&mut pisn, "gw", "2001");
    let fax = pum::DelRegArg::new("2001", BasicService::TelefaxGroup23, "7100", AllCall);
    for other in [
        pum_del_reg("2002", "7100", AllCall),
        pum_del_reg("2001", "7101", AllCall),
        pum_del_reg("2001", "7100", OutCall),
        Argument::PumDelReg(fax),
        loc_delete("2001"),
    ] {
        assert!(pisn.ask("hq", "7100", other).is_result());
        assert_eq!(vdb(&pisn, "gw", "2001"), ["7100"]);
    }
    assert!(pisn.ask("hq", "7100", pum_del_reg("2001", "7100", AllCall)).is_result());
    assert_eq!(vdb(&pisn, "gw", "2001"), NONE);
    assert_eq!(received(&mut pisn, "hq"), [], "the home needs no de-registration");
}

#[test]
fn a_remote_registration_is_passed_to_the_home_and_its_result_back() {
    let mut pisn = site();
    registered(&mut pisn, "gw", "2001");
    let pin = Some(UserPin::ActivatingUser("99".into()));
    let arg = pum::RegistrArg { pin, session: limits(Some(900), None), ..remotely("2009", "7100") };
    let asked = pisn.invoke("branch", "7100", Argument::PumRegistr(arg.clone()));
    pisn.settle();
    let invoked = pisn.expect("hq");
    assert_eq!(invoked.argument, Argument::PumRegistr(arg));
    assert_eq!(pisn.reply_to(asked), Reply::Silence);

    // The home names no limit, so the one asked for stands.
    pisn.reply(&invoked, granted("2009", AllCall, None));
    assert_eq!(pisn.reply_to(asked), granted("2009", AllCall, None));
    assert_timer(&mut pisn, 900, |pisn| vdb(pisn, "gw", "2009").is_empty());
    assert_eq!(received(&mut pisn, "hq"), [pum_de_reg("2009", Some("7100"), AllCall)]);
}

#[test]
fn each_failure_of_a_remote_registration_has_its_error() {
    for (from_home, error) in [
        (
            Reply::Error(ErrorCode::PumUserFailedAuthentication),
            ErrorCode::PumUserFailedAuthentication,
        ),
        (Reply::UNKNOWN, ErrorCode::NotAvailable),
        (Reply::Silence, ErrorCode::TemporarilyUnavailable),
    ] {
        let mut pisn = site();
        registered(&mut pisn, "gw", "2001");
        pisn.script("hq", move |_| from_home.clone());
        let asked = pisn.invoke("branch", "7100", Argument::PumRegistr(remotely("2009", "7100")));
        pisn.advance(seconds(15));
        assert_eq!(pisn.reply_to(asked), Reply::Error(error));
        assert_eq!(vdb(&pisn, "gw", "2009"), NONE);
    }
}

#[test]
fn a_terminal_refuses_what_it_cannot_host() {
    let mut pisn = site();
    registered(&mut pisn, "gw", "2001");
    pisn.script("hq", Reply::agree);
    let mut ask = |arg| pisn.ask("branch", "7000", Argument::PumRegistr(arg));
    let fax = pum::RegistrArg { basic_service: BasicService::Teletex, ..remotely("2009", "7100") };
    let second_session = pum::RegistrArg { option: OutCall, ..remotely("2001", "7100") };
    let unknown = UserId::Alternative("nobody".into());
    for (arg, error) in [
        (remotely("2009", "7101"), ErrorCode::HostingAddrInvalid),
        (remotely("2009", "2002"), ErrorCode::HostingAddrInvalid),
        (fax, ErrorCode::NotAvailable),
        (second_session, ErrorCode::SupplementaryServiceInteractionNotAllowed),
        (
            pum::RegistrArg { user: unknown, ..remotely("1", "7100") },
            ErrorCode::InvalidServedUserNr,
        ),
    ] {
        assert_eq!(ask(arg), Reply::Error(error));
    }
    // The terminal may be named by its own number, and takes eight users.
    assert!((2011..2018).all(|guest| ask(remotely(&guest.to_string(), "2001")).is_result()));
    assert_eq!(ask(remotely("2018", "7100")), Reply::Error(ErrorCode::TemporarilyUnavailable));
}

#[test]
fn the_visitor_tells_the_home_what_is_left_of_a_session() {
    let mut pisn = site();
    let interrogation = Argument::PumInterrog(pum::InterrogArg::new("2001", AllServices));
    let not_registered = Reply::Error(ErrorCode::PumUserNotRegistered);
    for called in ["7100", "7000", "2001"] {
        assert_eq!(pisn.ask("hq", called, interrogation.clone()), not_registered, "{called}");
    }
    let (_, invoked) = registering(&mut pisn, "2001");
    assert_eq!(pisn.ask("hq", "7100", interrogation.clone()), Reply::Error(ErrorCode::Unspecified));
    pisn.reply(&invoked, granted("2001", AllCall, limits(Some(300), Some(2))));
    pisn.advance(seconds(100));
    let Reply::Result(Response::PumInterrog(told)) = pisn.ask("hq", "7100", interrogation) else {
        panic!("no result")
    };
    assert_eq!(
        told.0.iter().map(|entry| entry.session).collect::<Vec<_>>(),
        [limits(Some(200), Some(2))]
    );
}

#[test]
fn t1_ends_the_wait_for_the_home_and_can_be_set() {
    for (user, timer) in [("2001", 15), ("2101", 15), ("2001", 25)] {
        let mut pisn = site();
        pisn.configure("gw", |settings, _| settings.mobility.timer = seconds(timer));
        let (mut phone, invoked) = registering(&mut pisn, user);
        assert_timer(&mut pisn, timer, |pisn| status(pisn, "gw", &mut phone) == Some(504));
        let released = |crossing: &Crossing| {
            let message = crossing.message();
            message.message_type == sipinx_codec::q931::MessageType::Release
                && message.call_reference == invoked.connection.reply()
        };
        assert!(pisn.take_crossings().iter().any(released));
    }
}

#[test]
fn t5_ends_the_visitors_own_interrogation_of_the_home() {
    for (complete, timer) in [(false, 15), (true, 30)] {
        let mut pisn = site();
        registered(&mut pisn, "gw", "2001");
        let asking = Request { complete, ..about(Action::Interrogate, "2001") };
        let ticket = pisn.act("gw", |node| node.request(asking)).unwrap();
        // With no activating user, it comes from the Visitor PINX (6.7.1.1).
        let plain = pum::InterrogArg::new("2001", AllServices);
        let expected = pum::InterrogArg { home_info_only: !complete, ..plain };
        assert_eq!(received(&mut pisn, "hq"), [Argument::PumInterrog(expected)]);
        assert_timer(&mut pisn, timer, |pisn| pisn.node("gw").reply(ticket).is_some());
        assert_eq!((pisn.open_connections("hq"), vdb(&pisn, "gw", "2001").len()), (0, 1));
    }
}
