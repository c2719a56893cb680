//! Calls to wireless users, the visitPINX that leads to them, and an operator who ends a visit.

use sipinx_mappings::mobility::VisitPinx;

use super::*;

fn set(pisn: &mut Pisn, node: Name, visit_pinx: VisitPinx) {
    pisn.configure_options(node, |options| options.visit_pinx = visit_pinx);
}

#[test]
fn under_its_hosting_address_a_handset_is_found_by_a_plain_call() {
    let mut pisn = agreeable_site();
    set(&mut pisn, "gw", VisitPinx::HostingAddress);
    let mut handset = registered(&mut pisn, "gw", "2101");
    assert_eq!(received(&mut pisn, "hq"), [loc_update("2101", "7100")]);
    assert_eq!(call(&mut pisn, "7100"), Ok(handset.uri.clone()));
    let check = pisn.ask("hq", "7100", loc_info_check("2101", "7100"));
    assert_eq!(check, check_result(wtm::CheckResult::Correct));

    // A locDelete is for the visitPINX that it calls.
    for (called, refresh) in [("7101", 200), ("7100", 403)] {
        pisn.ask("hq", called, loc_delete("2101"));
        assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(refresh));
    }
    let mut handset = registered(&mut pisn, "gw", "2101");
    pisn.ask("hq", "7000", loc_delete("2101"));
    assert_eq!(pisn.phone("gw", &mut handset, Phone::refresh), Some(403));
}

#[test]
fn a_change_of_visit_pinx_reaches_the_home_and_its_deletion_displaces_nobody() {
    for (node, user, number) in [("visitor", "5102", "7"), ("home", "5102", "5")] {
        let mut pisn = roles();
        let mut handset = registered(&mut pisn, node, user);
        for (visit_pinx, rest) in [(VisitPinx::HostingAddress, "500"), (VisitPinx::Node, "000")] {
            set(&mut pisn, node, visit_pinx);
            pisn.advance(seconds(10));
            assert_eq!(hdb(&pisn, "home", user), [format!("{number}{rest}")]);
            assert_eq!(pisn.phone(node, &mut handset, Phone::refresh), Some(200));
            let findings = request(&mut pisn, node, about(Action::Check, user)).findings;
            assert!(findings.iter().all(|it| it.ends_with("agrees")), "{findings:?}");
        }
    }
}

#[test]
fn the_302_for_a_wireless_user_who_is_away_names_them() {
    let mut pisn = agreeable_site();
    pisn.ask("hq", "5101", loc_update("5101", "2000"));
    roam(&mut pisn, "hq", "5001", "2050", InCall);
    let named = "sip:2000@trunk.test;target=sip:5101%40example.test;cause=302";
    assert_eq!(call(&mut pisn, "5101").unwrap(), named);
    assert_eq!(call(&mut pisn, "5001").unwrap(), "sip:2050@trunk.test");
}

#[test]
fn an_operator_at_the_home_de_registers_a_wireless_user_who_is_away() {
    let ways: [fn(&mut Pisn) -> bool; 2] = [
        |pisn| request(pisn, "gw", about(Action::Deregister, "5101")).error.is_none(),
        |pisn| pisn.act("gw", |node| node.force_deregistration(number("5101"))),
    ];
    for deregister in ways {
        let mut pisn = agreeable_site();
        pisn.ask("hq", "5101", loc_update("5101", "2000"));
        assert!(deregister(&mut pisn));
        assert_eq!(hdb(&pisn, "gw", "5101"), NONE);
        assert_eq!(received(&mut pisn, "hq"), [loc_delete("5101")]);
        assert!(!deregister(&mut pisn));
    }
}

#[test]
fn an_operator_de_registers_a_handset_that_is_here() {
    for (user, sent) in [("2101", vec![loc_de_reg("2101")]), ("5101", vec![])] {
        let mut pisn = agreeable_site();
        registered(&mut pisn, "gw", user);
        pisn.take_invokes("hq");
        assert_eq!(request(&mut pisn, "gw", about(Action::Deregister, user)).error, None);
        assert_eq!([hdb(&pisn, "gw", user), vdb(&pisn, "gw", user)], [NONE; 2]);
        assert_eq!(received(&mut pisn, "hq"), sent);
    }
}
