//! `show`, `status`, `explain` and the actions, with no `[admin]` section.

use serde_json::{Value, json};
use sipinx::lab::Behaviour;
use sipinx_codec::{ErrorCode, Operation};

use super::*;

/// Waits, for a phone's acknowledgement takes a moment to arrive.
#[track_caller]
fn finds(gateway: &Gateway, number: &str, level: &str, text: &str) {
    wait_until(text, || {
        let story = says(gateway, &format!("explain {number}"));
        story.lines().any(|line| line.starts_with(level) && line.contains(text))
    });
}

#[test]
fn show_gives_the_same_lists_running_and_stopped() {
    let (mut gateway, pbx) = site();
    let _phone = watching(&gateway, "2001");
    leave_messages(&pbx, "2001", 2);
    for is_running in [true, false] {
        let column =
            |list, key| gateway.show(list).iter().map(|it| it[key].clone()).collect::<Value>();
        assert_eq!(column("users", "number"), json!(["2001", "2002", "4001", "5001"]));
        assert_eq!(column("registrations", "number"), json!(["2001"]));
        assert_eq!(column("mailboxes", "number"), json!(["2001"]));
        assert_eq!(column("links", "name"), json!(["hq"]));
        assert_eq!(column("links", "up"), json!([is_running]));
        assert_eq!(
            says(&gateway, "show mailboxes"),
            "NUMBER  LAMP  NEW  OLD  DELIVERY  CAUSE\n2001    on    2    0    local     -\n"
        );
        assert_has(says(&gateway, "show vdb"), "all-call");
        gateway.kill();
    }
}

#[test]
fn status_is_one_screen_and_fails_on_a_stopped_gateway() {
    let (mut gateway, _pbx) = site();
    let _phone = watching(&gateway, "2001");
    let status = says(&gateway, "status");
    assert_has(&status, "Node 7000 (example.test): serving.");
    assert_has(&status, "4 known, 1 registered, 1 subscribed");
    assert_has(&status, "hq    tpkt       up");
    assert!(status.lines().count() <= 24);
    gateway.stop();
    assert_has(refuses(&gateway, "status"), "is not running");
}

#[test]
fn explain_names_each_reason_for_a_dark_lamp_in_turn() {
    let (gateway, pbx) = site();
    finds(&gateway, "9001", "FAULT", "No home is known for 9001");
    finds(&gateway, "2001", "FAULT", "Not registered. No refused REGISTER is on record");

    let mut mistyped = Phone::udp(gateway.sip, "2001", "sceret").unwrap();
    assert_ne!(mistyped.register(600).unwrap().status(), 200);
    finds(&gateway, "2001", "FAULT", "the password is wrong");

    let mut phone = gateway.phone("2001");
    pbx.behave(|_| Behaviour::Error(ErrorCode::NotAuthorized));
    assert_eq!(phone.register(600).unwrap().status(), 403);
    finds(&gateway, "2001", "FAULT", "notAuthorized");

    pbx.behave(sipinx::lab::accept);
    assert_eq!(phone.register(600).unwrap().status(), 200);
    finds(&gateway, "2001", "FAULT", "No phone has subscribed");

    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    phone.notify().unwrap();
    finds(&gateway, "2001", "note", "No message centre has reported");

    leave_messages(&pbx, "2001", 2);
    finds(&gateway, "2001", "FAULT", "has not acknowledged its latest NOTIFY");

    phone.lamp(true).unwrap();
    finds(&gateway, "2001", "ok", "has acknowledged the lamp's state");
    let story = says(&gateway, "explain 2001");
    assert!(!story.contains("FAULT"), "{story}");
    for part in ["2 new messages are waiting", "behind link hq, which is up", "SETUP mCMNewMsg"] {
        assert_has(&story, part);
    }
}

#[test]
fn explain_shows_a_desk_lamp_that_is_refused_or_cannot_be_sent() {
    let (gateway, pbx) = site();
    pbx.behave(|_| Behaviour::Error(ErrorCode::InvalidServedUserNr));
    says(&gateway, "lamp set 2500");
    finds(&gateway, "2500", "FAULT", "refused the lamp");

    pbx.behave(sipinx::lab::accept);
    says(&gateway, "lamp resend 2500");
    finds(&gateway, "2500", "ok", "has acknowledged the lamp");

    let dead = free_address().to_string();
    assert!(gateway.reload(&linked(SITE, &pbx).replace(&pbx.address().to_string(), &dead)));
    finds(&gateway, "2500", "FAULT", "Every link to its home is down: hq");
    says(&gateway, "lamp clear 2500");
    finds(&gateway, "2500", "FAULT", "has yet to reach 2500");
}

#[test]
fn a_lamp_is_set_resent_and_cleared() {
    let (gateway, _pbx) = site();
    let mut phone = watching(&gateway, "2001");
    for command in ["lamp set 2001 --count 3", "lamp resend 2001", "lamp resend --all"] {
        says(&gateway, command);
        assert_has(phone.lamp(true).unwrap().body(), "Voice-Message: 3/0");
    }
    says(&gateway, "lamp clear 2001");
    phone.lamp(false).unwrap();
}

#[test]
fn a_forced_deregistration_reaches_the_home_even_if_made_while_stopped() {
    let (mut gateway, pbx) = site();
    for number in ["2001", "4001"] {
        assert_eq!(gateway.phone(number).register(600).unwrap().status(), 200);
    }
    says(&gateway, "deregister 2001");
    pbx.expect(Operation::PumDeReg).unwrap();
    assert_has(refuses(&gateway, "deregister 2002"), "2002 is not registered here");

    gateway.stop();
    says(&gateway, "deregister 4001");
    assert_has(says(&gateway, "show owed"), "locDeReg");
    gateway.run();
    pbx.expect(Operation::LocDeReg).unwrap();
    assert!(gateway.show("registrations").is_empty());
}

#[test]
fn requests_to_other_exchanges_print_the_answer_or_fail_with_it() {
    let (gateway, pbx) = site();
    assert_eq!(gateway.phone("5001").register(600).unwrap().status(), 200);
    let hosting = gateway.show("registrations")[0]["hosting_address"].clone();
    let sessions = says(&gateway, "mobility interrogate 5001");
    assert_has(sessions, &format!("at {}, all-call", hosting.as_str().unwrap()));

    pbx.behave(|_| Behaviour::Error(ErrorCode::InvalidServedUserNr));
    assert_has(refuses(&gateway, "mobility register 2002 --at 2500"), "invalidServedUserNr");
    let error = refuses(&gateway, "lamp ask 2001 activate --centre 2900 --new complete");
    assert_has(error, "mCMService failed");
}

#[test]
fn a_phones_text_cannot_steer_the_terminal() {
    let (gateway, _pbx) = site();
    let mut phone = gateway.phone("2001");
    let register = phone.registration(600).without("User-Agent");
    let register = register.header("User-Agent", "Desk \u{202e}enohp");
    assert_eq!(phone.send(register).unwrap().status(), 200);
    for command in ["show registrations", "show registrations --json", "explain 2001"] {
        assert_has(says(&gateway, command), r"Desk \u202eenohp");
    }
}
