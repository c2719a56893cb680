//! An operator's requests, for which this node is a Remote PINX, and the views of the databases.

use sipinx_mappings::mobility::RequestError;

use super::*;

fn at(address: &str, request: Request) -> Request {
    Request { hosting_address: Some(number(address)), ..request }
}

#[test]
fn a_remote_pinx_names_the_activating_user_and_calls_the_right_exchange() {
    let mut pisn = site();
    let by_operator = |request| Request {
        activating_user: Some(number("5002")),
        pin: Some(Secret::new("99")),
        option: Some(CallOption::OutCall),
        ..at("4050", request)
    };
    let (activating_user_addr, pin) =
        (Some("5002".into()), Some(UserPin::ActivatingUser("99".into())));

    let register = by_operator(Request { calls: Some(3), ..about(Action::Register, "2009") });
    let ticket = pisn.act("gw", |node| node.request(register)).unwrap();
    let invoked = pisn.expect("branch");
    let expected = pum::RegistrArg {
        activating_user_addr: activating_user_addr.clone(),
        pin: pin.clone(),
        session: limits(None, Some(3)),
        ..registration("2009", "4050", OutCall)
    };
    assert_eq!((&*invoked.called, &invoked.argument), ("4050", &Argument::PumRegistr(expected)));
    assert_eq!(pisn.node("gw").reply(ticket), None);
    pisn.reply(&invoked, granted("2009", OutCall, limits(None, Some(2))));
    assert_eq!(pisn.node("gw").reply(ticket).unwrap().sessions[0].calls_left, Some(2));

    pisn.script("hq", |_| Reply::Error(ErrorCode::NotAuthorized));
    let reply = request(&mut pisn, "gw", by_operator(about(Action::Deregister, "2009")));
    assert_eq!(reply.error.as_deref(), Some("notAuthorized"));
    let expected = pum::DeRegArg {
        activating_user_addr,
        pin,
        ..deregistration("2009", Some("4050"), OutCall)
    };
    assert_eq!(received(&mut pisn, "hq"), [Argument::PumDeReg(expected)]);
}

#[test]
fn each_request_ends_when_its_timer_expires() {
    let identify =
        Request { alternative_id: Some("x".into()), ..Request::new(Action::Identify, None) };
    for (request, timer) in [
        (at("4050", about(Action::Register, "2009")), 30),
        (about(Action::Deregister, "2009"), 15),
        (about(Action::Interrogate, "2009"), 15),
        (about(Action::Interrogate, "2001"), 15),
        (Request { complete: true, ..about(Action::Interrogate, "2009") }, 30),
        (about(Action::Restrictions, "2101"), 15),
        (about(Action::Check, "2101"), 15),
        (about(Action::Check, "5101"), 15),
        (identify, 15),
    ] {
        let mut pisn = site();
        pisn.configure("gw", |settings, _| settings.mobility.directories = numbers(&["2000"]));
        registered(&mut pisn, "gw", "2001");
        registered(&mut pisn, "gw", "2101");
        pisn.ask("hq", "5101", loc_update("5101", "2000"));
        let ticket = pisn.act("gw", |node| node.request(request)).unwrap();
        assert_timer(&mut pisn, timer, |pisn| pisn.node("gw").reply(ticket).is_some());
        assert!(format!("{:?}", pisn.node("gw").reply(ticket)).contains("no answer in time"));
        assert_eq!(pisn.open_connections("hq") + pisn.open_connections("branch"), 0);
        assert_eq!(pisn.node("gw").mobility_counts().vdb, 2, "silence repairs nothing");
    }
}

#[test]
fn all_the_roles_may_fall_on_one_node() {
    let mut pisn = site();
    pisn.configure_user("gw", "5002", |user| user.pin = Some(Secret::new("1234")));
    registered(&mut pisn, "gw", "5001");
    for (address, seconds) in [("7100", 50), ("5001", 60)] {
        let limited =
            Request { seconds: Some(seconds), ..at(address, about(Action::Register, "5002")) };
        assert_eq!(request(&mut pisn, "gw", limited).error, None);
    }
    let complete = Request { complete: true, ..about(Action::Interrogate, "5002") };
    assert_eq!(request(&mut pisn, "gw", complete).sessions[0].seconds_left, Some(60));
    assert_eq!(request(&mut pisn, "gw", about(Action::Deregister, "5002")).error, None);
    assert_eq!([hdb(&pisn, "gw", "5002"), vdb(&pisn, "gw", "5002"), pisn.sequence()], [NONE; 3]);
}

#[test]
fn a_request_that_makes_no_sense_is_refused_with_its_cause() {
    let mut pisn = site();
    let named = |id: &str, request| Request { alternative_id: Some(id.into()), ..request };
    let nobody = Request::new(Action::Identify, None);
    let long_pin = Some(Secret::new("1".repeat(21)));
    for (request, error) in [
        (nobody.clone(), RequestError::User),
        (named("x", about(Action::Identify, "2001")), RequestError::User),
        (named("", nobody), RequestError::AlternativeId),
        (about(Action::Register, "2001"), RequestError::HostingAddress),
        (Request { pin: long_pin, ..about(Action::Deregister, "2001") }, RequestError::Pin),
    ] {
        assert_eq!(pisn.act("gw", |node| node.request(request)), Err(error));
    }
    let unrouted = request(&mut pisn, "gw", about(Action::Interrogate, "3001"));
    assert_eq!(unrouted.error.as_deref(), Some("no link has a route to this number"));
}

#[test]
fn the_views_page_in_number_order_and_show_no_pin() {
    let mut pisn = site();
    let mut desk = registered(&mut pisn, "gw", "5001");
    registered(&mut pisn, "gw", "5002");
    pisn.phone("gw", &mut desk, log_in("2009", "4711"));
    pisn.agree("hq");
    registering(&mut pisn, "2001");

    let node = pisn.node("gw");
    let visitors: Vec<_> = node.vdb(None).map(|view| view.number).collect();
    assert_eq!(visitors, numbers(&["2009", "5001", "5002"]));
    let rest: Vec<_> = node.hdb(Some(number("5001"))).map(|view| view.number).collect();
    assert_eq!(rest, numbers(&["5002"]));
    let counts = node.mobility_counts();
    assert_eq!(
        (counts.vdb, counts.registering, counts.pool_lent, counts.pool_size),
        (3, 1, 3, 100)
    );
    assert_eq!(
        serde_json::to_value(node.mobility_of(number("2009"))).unwrap()["visits"],
        serde_json::json!([{
            "terminal": "5001", "address": "7100", "mobility": "pum", "option": "all-call",
            "basic_service": "all-services", "age_seconds": 0, "seconds_left": null,
            "calls_left": null, "alternative_id": null, "restriction_class": null,
        }])
    );
}
