//! The message sequences of ECMA-282, annex B, with a node in every role.

use super::*;

fn by_id(action: Action, id: &str) -> Request {
    Request { alternative_id: Some(id.into()), ..Request::new(action, None) }
}

/// 5101 has an out-call session at `previous`, and an all-call one at `visitor`, both limited.
fn two_sessions() -> Pisn {
    let mut pisn = roles();
    pisn.configure_user("home", "5101", |user| {
        (user.session_seconds, user.session_calls) = (Some(600), Some(3));
    });
    pisn.configure_user("previous", "5101", |user| user.option = CallOption::OutCall);
    let mut desk = registered(&mut pisn, "previous", "5101");
    pisn.advance(seconds(100));
    pisn.configure("previous", |settings, _| settings.sip.trunk = "192.0.2.9:5060".parse().ok());
    assert_eq!(pisn.phone("previous", &mut desk, |phone| phone.dial("7101")), Some(302));
    registered(&mut pisn, "visitor", "5101");
    pisn
}

/// Each session's address, seconds left and calls left.
fn told(reply: &mobility::Reply) -> Vec<(&str, Option<u32>, Option<u32>)> {
    let sessions = reply.sessions.iter();
    sessions
        .map(|s| (s.hosting_address.as_deref().unwrap(), s.seconds_left, s.calls_left))
        .collect()
}

#[test]
fn b1_registration_using_the_pum_number() {
    let mut pisn = roles();
    registered(&mut pisn, "previous", "5101");
    assert_eq!(pisn.phone("visitor", &mut Phone::new("5101"), Phone::register), Some(200));
    assert_eq!(
        pisn.sequence(),
        [
            "visitor -> home: pumRegistr.inv",
            "home -> visitor: pumRegistr.res",
            "home -> previous: pumDelReg.inv",
            "previous -> home: pumDelReg.res",
        ]
    );
    assert_eq!([hdb(&pisn, "home", "5101"), vdb(&pisn, "visitor", "5101")], [["7500"]; 2]);
    assert_eq!(vdb(&pisn, "previous", "5101"), NONE);
}

#[test]
fn b2_registration_with_enquiry_to_a_directory() {
    let mut pisn = roles();
    registered(&mut pisn, "previous", "5101");
    let mut desk = registered(&mut pisn, "visitor", "7101");
    assert_eq!(pisn.phone("visitor", &mut desk, log_in("0031", "1234")), LOGGED_IN);
    assert_eq!(
        pisn.sequence(),
        [
            "visitor -> directory: pisnEnquiry.inv",
            "directory -> visitor: pisnEnquiry.res",
            "visitor -> home: pumRegistr.inv",
            "home -> visitor: pumRegistr.res",
            "home -> previous: pumDelReg.inv",
            "previous -> home: pumDelReg.res",
        ]
    );
    assert_eq!(hdb(&pisn, "home", "5101"), vdb(&pisn, "visitor", "7101"));
}

#[test]
fn b3_registration_invoked_by_a_remote_pinx() {
    let mut pisn = roles();
    registered(&mut pisn, "previous", "5101");
    registered(&mut pisn, "visitor", "7101");
    let at_desk =
        Request { hosting_address: Some(number("7500")), ..about(Action::Register, "5101") };
    assert_eq!(request(&mut pisn, "remote", at_desk).error, None);
    assert_eq!(
        pisn.sequence(),
        [
            "remote -> visitor: pumRegistr.inv",
            "visitor -> home: pumRegistr.inv",
            "home -> visitor: pumRegistr.res",
            "visitor -> remote: pumRegistr.res",
            "home -> previous: pumDelReg.inv",
            "previous -> home: pumDelReg.res",
        ]
    );
    assert_eq!([hdb(&pisn, "home", "5101"), vdb(&pisn, "visitor", "5101")], [["7500"]; 2]);
}

const DE_REGISTRATION: [&str; 2] =
    ["visitor -> home: pumDe-reg.inv", "home -> visitor: pumDe-reg.res"];

#[test]
fn b4_local_de_registration() {
    let mut pisn = roles();
    let mut phone = registered(&mut pisn, "visitor", "5101");
    assert_eq!(pisn.phone("visitor", &mut phone, Phone::unregister), Some(200));
    assert_eq!(pisn.sequence(), DE_REGISTRATION);
    assert_eq!([hdb(&pisn, "home", "5101"), vdb(&pisn, "visitor", "5101")], [NONE; 2]);
}

#[test]
fn b5_forced_de_registration_of_everyone_at_an_address() {
    let mut pisn = roles();
    let mut desk = registered(&mut pisn, "visitor", "6101");
    assert_eq!(pisn.phone("visitor", &mut desk, log_in("5101", "1234")), LOGGED_IN);
    pisn.take_crossings();
    pisn.act("visitor", |node| node.force_deregistration(number("6101")));
    assert_eq!(
        pisn.sequence(),
        [
            "visitor -> home: pumDe-reg.inv",
            "visitor -> previous: pumDe-reg.inv",
            "home -> visitor: pumDe-reg.res",
            "previous -> visitor: pumDe-reg.res",
        ]
    );
    assert_eq!([hdb(&pisn, "home", "5101"), hdb(&pisn, "previous", "6101")], [NONE; 2]);
}

#[test]
fn b6_conditional_de_registration() {
    let mut pisn = roles();
    pisn.configure_user("home", "5101", |user| user.session_seconds = Some(600));
    let mut desk = registered(&mut pisn, "visitor", "7101");
    assert_eq!(pisn.phone("visitor", &mut desk, log_in("5101", "1234")), LOGGED_IN);
    pisn.take_crossings();
    assert_timer(&mut pisn, 600, |pisn| hdb(pisn, "home", "5101").is_empty());
    assert_eq!(pisn.sequence(), DE_REGISTRATION);
}

#[test]
fn b7_de_registration_invoked_by_a_remote_pinx() {
    let mut pisn = two_sessions();
    assert_eq!(request(&mut pisn, "remote", by_id(Action::Deregister, "0031")).error, None);
    assert_eq!(
        pisn.sequence(),
        [
            "remote -> directory: pisnEnquiry.inv",
            "directory -> remote: pisnEnquiry.res",
            "remote -> home: pumDe-reg.inv",
            "home -> remote: pumDe-reg.res",
            "home -> previous: pumDelReg.inv",
            "home -> visitor: pumDelReg.inv",
            "previous -> home: pumDelReg.res",
            "visitor -> home: pumDelReg.res",
        ]
    );
    assert_eq!([vdb(&pisn, "previous", "5101"), vdb(&pisn, "visitor", "5101")], [NONE; 2]);
}

#[test]
fn b8_local_interrogation() {
    let mut pisn = two_sessions();
    let reply = request(&mut pisn, "visitor", about(Action::Interrogate, "5101"));
    assert_eq!(
        pisn.sequence(),
        ["visitor -> home: pumInterrog.inv", "home -> visitor: pumInterrog.res"]
    );
    assert_eq!(told(&reply), [("7500", None, None), ("6500", None, None)]);
}

#[test]
fn b9_local_interrogation_with_session_parameters() {
    let mut pisn = two_sessions();
    let complete = Request { complete: true, ..about(Action::Interrogate, "5101") };
    let reply = request(&mut pisn, "visitor", complete);
    assert_eq!(
        pisn.sequence(),
        [
            "visitor -> home: pumInterrog.inv",
            "home -> visitor: pumInterrog.inv",
            "home -> previous: pumInterrog.inv",
            "visitor -> home: pumInterrog.res",
            "previous -> home: pumInterrog.res",
            "home -> visitor: pumInterrog.res",
        ]
    );
    assert_eq!(told(&reply), [("7500", Some(600), Some(3)), ("6500", Some(500), Some(2))]);
}

#[test]
fn b10_remote_interrogation() {
    let mut pisn = two_sessions();
    let out_calls =
        Request { option: Some(CallOption::OutCall), ..by_id(Action::Interrogate, "0031") };
    let reply = request(&mut pisn, "remote", out_calls);
    assert_eq!(
        pisn.sequence(),
        [
            "remote -> directory: pisnEnquiry.inv",
            "directory -> remote: pisnEnquiry.res",
            "remote -> home: pumInterrog.inv",
            "home -> remote: pumInterrog.res",
        ]
    );
    assert_eq!(told(&reply), [("6500", None, None)]);
}

#[test]
fn b11_remote_interrogation_with_session_parameters() {
    let mut pisn = two_sessions();
    let hosting_address = Some(number("6500"));
    let one = Request { complete: true, hosting_address, ..about(Action::Interrogate, "5101") };
    let reply = request(&mut pisn, "remote", one);
    assert_eq!(
        pisn.sequence(),
        [
            "remote -> home: pumInterrog.inv",
            "home -> previous: pumInterrog.inv",
            "previous -> home: pumInterrog.res",
            "home -> remote: pumInterrog.res",
        ]
    );
    assert_eq!(told(&reply), [("6500", Some(500), Some(2))]);
}

/// The handset 8101 has its home at `remote`.
fn with_handset() -> Pisn {
    let mut pisn = roles();
    for node in ["remote", "previous", "visitor"] {
        pisn.configure(node, |_, users| users.push(wireless("8101")));
    }
    pisn
}

#[test]
fn b12_a_guest_follows_a_wireless_terminal() {
    let mut pisn = with_handset();
    let mut handset = registered(&mut pisn, "previous", "8101");
    assert_eq!(pisn.phone("previous", &mut handset, log_in("5101", "1234")), LOGGED_IN);
    pisn.take_crossings();
    assert_eq!(pisn.phone("visitor", &mut handset, Phone::register), Some(200));
    assert_eq!(
        pisn.sequence(),
        [
            "visitor -> remote: locUpdate.inv",
            "remote -> visitor: locUpdate.res",
            "remote -> previous: locDelete.inv",
            "previous -> remote: pumRegistr.inv",
            "previous -> remote: locDelete.res",
            "remote -> visitor: pumRegistr.inv",
            "visitor -> home: pumRegistr.inv",
            "home -> visitor: pumRegistr.res",
            "visitor -> remote: pumRegistr.res",
            "remote -> previous: pumRegistr.res",
            "home -> previous: pumDelReg.inv",
            "previous -> home: pumDelReg.res",
        ]
    );
    assert_eq!(hdb(&pisn, "home", "5101"), vdb(&pisn, "visitor", "8101"));
    assert_eq!(pisn.node("previous").mobility_counts().pool_lent, 0);
}

#[test]
fn a_remote_registration_at_a_wireless_terminal_goes_by_way_of_its_home() {
    let mut pisn = with_handset();
    registered(&mut pisn, "visitor", "8101");
    let at_handset =
        Request { hosting_address: Some(number("8101")), ..about(Action::Register, "5101") };
    assert_eq!(request(&mut pisn, "previous", at_handset.clone()).error, None);
    assert_eq!(hdb(&pisn, "home", "5101"), vdb(&pisn, "visitor", "8101"));

    // The handset is switched off, and its home does not know yet.
    pisn.crash("visitor");
    pisn.store("visitor").clear();
    pisn.boot("visitor");
    let refused = request(&mut pisn, "previous", at_handset);
    assert_eq!(refused.error.as_deref(), Some("hostingAddrInvalid"));
}
