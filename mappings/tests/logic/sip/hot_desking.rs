//! A guest at someone else's phone, by feature code or at a PBX's request.

use sipinx_codec::{Argument, BasicService, ErrorCode, pum};
use sipinx_mappings::{Event, sip};

use super::Phone;
use super::site::*;
use crate::harness::*;

/// The reason phrase for a success, and otherwise the status.
fn dial(pisn: &mut Pisn, phone: &mut Phone, digits: &str) -> Result<&'static str, u16> {
    let status = pisn.with(phone, |it| it.dial(digits));
    phone.answer().unwrap().reason.filter(|_| status == 603).ok_or(status)
}

fn guests(pisn: &Pisn, terminal: &str) -> Vec<String> {
    let guests = pisn.node("gw").registration(number(terminal)).unwrap().guests;
    guests.iter().map(ToString::to_string).collect()
}

#[test]
fn calls_and_lamp_come_to_the_phone_and_leave_it_again() {
    let (mut pisn, mut caller) = (site(), Phone::new("2002"));
    let mut desk = pisn.subscribed("2001");
    pisn.waiting("2001", 1);
    pisn.take_invokes("hq");

    assert_eq!(dial(&mut pisn, &mut desk, "*11*2345*9753#"), Ok("Logged In"));
    let Argument::PumRegistr(sent) = pisn.expect("hq").argument else { panic!() };
    assert_eq!(sent.user.number().unwrap().digits, "2345");
    assert_eq!(sent.hosting_addr.digits, pisn.address_of("2001"));
    assert_eq!(sent.pin, Some(pum::UserPin::PumUser("9753".into())));
    assert_eq!(desk.shows(), 0);

    pisn.restart("gw");
    pisn.waiting("2345", 4);
    pisn.waiting("2001", 2);
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.shows(), 4);
    for user in ["2345", "2001"] {
        pisn.with(&mut caller, |it| it.dial(user));
        assert_eq!(caller.listed(), [&desk.uri]);
    }

    assert_eq!(dial(&mut pisn, &mut desk, "*12"), Ok("Logged Out"));
    assert_eq!(desk.shows(), 2);
    assert_eq!(pisn.heard(), ["pumDe-reg"]);
    pisn.with(&mut caller, |it| it.dial("2345"));
    assert_eq!(caller.listed(), ["sip:2345@trunk.test:5080"]);
}

#[test]
fn each_failure_has_its_own_answer_and_none_repeats_the_pin() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    pisn.script("hq", |_| Reply::Error(ErrorCode::InvalidServedUserNr));
    for (digits, status) in [
        ("*11*5001*9753", 403),
        ("*11*2345*9753", 404),
        ("*13*5001*9753", 404),
        ("*11*5001", 484),
        ("*11**9753", 484),
        ("*11*50019753", 484),
        ("*12", 403),
    ] {
        assert_eq!(dial(&mut pisn, &mut desk, digits), Err(status), "{digits}");
        assert!(!desk.warning().contains("9753"));
    }
    pisn.cut("gw", "hq");
    assert_eq!(dial(&mut pisn, &mut desk, "*11*2345*9753"), Err(503));
    assert_eq!(dial(&mut pisn, &mut Phone::new("2002"), "*11*5001*8642"), Err(403));
    assert!(guests(&pisn, "2001").is_empty());
    assert!(pisn.failures("gw", "2345")[0].starts_with("a login at 2001 got 404"));
    for user in ["2001", "2345", "5001"] {
        assert!(pisn.failures("gw", user).iter().all(|cause| !cause.contains("9753")));
    }
}

#[test]
fn a_guests_own_phone_is_displaced_until_they_log_out() {
    let mut pisn = site();
    let (mut own, mut desk) = (pisn.registered("5001"), pisn.registered("2001"));
    assert_eq!(dial(&mut pisn, &mut desk, "*115001*8642"), Ok("Logged In"));
    assert_eq!(pisn.with(&mut own, Phone::refresh), 403);
    dial(&mut pisn, &mut desk, "*12").unwrap();
    assert_eq!(pisn.with(&mut own, Phone::refresh), 200);
}

#[test]
fn a_person_back_at_their_displaced_phone_dials_themselves_home() {
    let mut pisn = site();
    let (mut own, mut desk) = (pisn.registered("5001"), pisn.registered("2001"));
    dial(&mut pisn, &mut desk, "*11*5001*8642").unwrap();
    assert_eq!(dial(&mut pisn, &mut own, "*11*5001*8642"), Ok("Register Again"));
    assert_eq!(pisn.with(&mut own, Phone::refresh), 200);
    assert!(guests(&pisn, "2001").is_empty());
}

#[test]
fn a_new_guest_replaces_the_last_but_a_failed_one_does_not() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    dial(&mut pisn, &mut desk, "*11*2345*1").unwrap();
    dial(&mut pisn, &mut desk, "*11*5001*0").unwrap_err();
    assert_eq!(guests(&pisn, "2001"), ["2345"]);
    dial(&mut pisn, &mut desk, "*11*5001*8642").unwrap();
    assert_eq!(guests(&pisn, "2001"), ["5001"]);
    assert_eq!(pisn.heard(), ["pumRegistr", "pumRegistr", "pumDe-reg"]);
}

#[test]
fn a_guest_who_moves_on_gives_the_lamp_back() {
    let mut pisn = site();
    pisn.configure_user("gw", "2001", |user| user.unsolicited = true);
    let mut desk = pisn.registered("2001");
    dial(&mut pisn, &mut desk, "*11*2345*1").unwrap();
    pisn.waiting("2345", 4);
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.shows(), 4);
    pisn.displace("2345", "2001");
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!(desk.shows(), 0);
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
}

#[test]
fn a_guest_keeps_the_phone_when_its_owner_moves_away() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    dial(&mut pisn, &mut desk, "*11*2345*1").unwrap();
    pisn.displace("2001", "2001");
    pisn.take_invokes("hq");
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 200);
    assert!(pisn.heard().is_empty(), "the refresh must not take the owner back");

    dial(&mut pisn, &mut desk, "*12").unwrap();
    assert!(pisn.bound("2001").is_empty());
    assert_eq!(pisn.with(&mut desk, Phone::refresh), 403);
}

#[test]
fn a_phone_that_goes_takes_its_guest_with_it() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    dial(&mut pisn, &mut desk, "*11*2345*1").unwrap();
    pisn.advance(seconds(3600));
    assert_eq!(pisn.heard(), ["pumRegistr", "pumRegistr", "pumDe-reg", "pumDe-reg"]);
}

#[test]
fn the_guests_session_pays_for_outgoing_calls() {
    let mut pisn = site();
    let mut desk = pisn.registered("2001");
    pisn.script("hq", limited(None, Some(1)));
    dial(&mut pisn, &mut desk, "*11*2345*1").unwrap();
    assert_eq!(dial(&mut pisn, &mut desk, "2777"), Err(302));
    assert!(guests(&pisn, "2001").is_empty());
}

#[test]
fn hanging_up_abandons_a_login_and_a_second_one_must_wait_its_turn() {
    let (mut pisn, mut desk) = (slow_site(), Phone::new("2001"));
    pisn.phone("gw", &mut desk, Phone::register);
    pisn.agree("hq");
    assert_eq!(pisn.phone("gw", &mut desk, |it| it.dial("*11*2345*1")), None);
    let cancelled = sip::Event::Cancelled { id: desk.last_id(), user: desk.number };
    assert_eq!(dial(&mut pisn, &mut desk, "*11*2345*2"), Err(491));

    pisn.handle("gw", Event::Sip(cancelled));
    pisn.agree("hq");
    assert!(pisn.take_sip("gw").is_empty() && guests(&pisn, "2001").is_empty());
    assert_eq!(pisn.heard(), ["pumDe-reg"]);
}

#[test]
fn a_pbx_registers_a_guest_at_one_of_our_phones() {
    let mut pisn = site();
    let mut desk = pisn.subscribed("2001");
    let address = pisn.address_of("2001");
    let remote = pum::RegistrArg {
        activating_user_addr: Some("2100".into()),
        pin: Some(pum::UserPin::PumUser("9753".into())),
        ..pum::RegistrArg::new("2345", BasicService::AllServices, &*address)
    };
    assert!(pisn.ask("hq", &address, Argument::PumRegistr(remote)).is_result());
    pisn.waiting("2345", 4);
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!((guests(&pisn, "2001"), desk.shows()), (vec!["2345".into()], 4));

    assert!(pisn.act("gw", |node| node.force_deregistration(number("2345"))));
    pisn.serve("gw", &mut [&mut desk]);
    assert_eq!((guests(&pisn, "2001"), desk.shows()), (vec![], 0));
}
