//! Unsolicited NOTIFY: its forms, its admission and its refusals.

use sipinx::lab::{Behaviour, Phone, accept};
use sipinx_codec::ErrorCode;

use super::*;

const ALLOWED: &str = "allow = ['127.0.0.1']";
const TWO: &str = "Messages-Waiting: yes\r\nVoice-Message: 2/0\r\n";
const NONE: &str = "Messages-Waiting: no\r\n";

fn server(gateway: &Gateway) -> Phone {
    Phone::udp(gateway.sip, "vm", "secret").unwrap()
}

#[test]
fn the_forms_that_servers_send_are_all_taken() {
    let (gateway, pbx) = site_with_server(ALLOWED);
    let mut vm = server(&gateway);
    let with_count = |count: u16| {
        vm.indication(DESK, &format!("Messages-Waiting: yes\nVoice-Message: {count}/0 (0/0)"))
    };
    let forms = [
        // Asterisk and FreeSWITCH call it a subscription that has ended.
        with_count(1)
            .uri(&format!("sip:{DESK}@{}", gateway.sip))
            .header("Subscription-State", "terminated"),
        with_count(2).header("Subscription-State", "terminated;reason=noresource"),
        with_count(3).without("Contact").header("From", "<sip:asterisk@192.0.2.20>"),
        with_count(4).uri(&format!("sip:{}", gateway.sip)),
        with_count(5).header("To", format!("<sip:{DESK}@example.test>;tag=made-up")),
    ];
    for (count, form) in (1..).zip(forms) {
        assert_eq!(vm.send(form).unwrap().status(), 200);
        assert_eq!(lit(&pbx).count, Some(count));
    }
}

#[test]
fn a_registered_phone_gets_the_servers_counts() {
    let (gateway, _pbx) = site_with_server(ALLOWED);
    let (mut vm, mut phone) = (server(&gateway), gateway.phone("2001"));
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    let sales = vm.indication("2001", TWO).uri("sip:2001@example.test;mailbox=sales");
    assert_eq!(vm.send(sales).unwrap().status(), 200);
    assert!(phone.lamp(true).unwrap().body().contains("Message-Account: sip:7900@example.test"));
    assert_eq!(vm.send(vm.indication("2001", TWO)).unwrap().status(), 200);
    assert!(phone.lamp(true).unwrap().body().contains("Voice-Message: 4/0"));
}

#[test]
fn bad_input_is_refused_with_its_cause_and_the_lamp_stays() {
    let (gateway, _pbx) = site_with_server(ALLOWED);
    let mut vm = server(&gateway);
    assert_eq!(vm.send(vm.indication(DESK, TWO)).unwrap().status(), 200);
    let long_name = format!("sip:{DESK}@example.test;mailbox={}", "a".repeat(65));
    let publish = vm.request("PUBLISH", DESK).header("Event", "message-summary");
    let refusals = [
        (vm.indication(DESK, "Messages-Waiting: maybe"), 400, "line 1"),
        (vm.indication(DESK, "Messages-Waiting: no\r\nVoice-Message: few"), 400, "line 2"),
        (vm.indication(DESK, NONE).uri(&long_name), 400, "1 to 64 octets"),
        (publish.header("SIP-If-Match", "a, b"), 400, "one entity tag"),
        (vm.indication("9001", NONE), 404, "9001 is not a user here"),
        (vm.indication("alice", NONE), 404, "number"),
        (vm.indication(DESK, "").body("text/plain", NONE), 415, "simple-message-summary"),
        (vm.indication(DESK, NONE).header("Event", "presence"), 489, "message-summary"),
    ];
    for (request, status, cause) in refusals {
        let answer = vm.send(request).unwrap();
        assert_eq!(answer.status(), status, "{cause}");
        assert!(answer.header("Warning").contains(cause), "{}", answer.header("Warning"));
    }
    let ended = vm.indication(DESK, "").header("Subscription-State", "terminated");
    assert_eq!(vm.send(ended).unwrap().status(), 200);
    assert_eq!(stored(&gateway), 2);
}

#[test]
fn a_server_must_meet_each_of_its_conditions() {
    let admissions = [
        ("allow = ['192.0.2.20']", 403),
        ("token = 'only-for-http'", 403),
        ("allow = ['192.0.2.20']\npassword = 'secret'", 403),
        ("allow = ['127.0.0.1']\npassword = 'another'", 401),
        ("password = 'secret'", 200),
    ];
    for (keys, status) in admissions {
        let (gateway, _pbx) = site_with_server(keys);
        let mut vm = server(&gateway);
        assert_eq!(vm.send(vm.indication(DESK, TWO)).unwrap().status(), status, "{keys}");
        // A phone's password is no server's.
        let mut phone = gateway.phone("2001");
        assert_ne!(phone.send(phone.indication(DESK, TWO)).unwrap().status(), 200);
        assert_eq!(gateway.show("mailboxes").len(), usize::from(status == 200));
    }
}

#[test]
fn a_notify_in_our_own_subscription_needs_no_challenge_and_no_other_is_spared_one() {
    let (gateway, pbx) = site();
    let mut vm = server(&gateway);
    let config = format!(
        "{}[[voicemail]]\nname = 'vm'\nnumber = '7900'\npassword = 'another'\n\
        [voicemail.subscribe]\nserver = '{}'\nmailboxes = '{DESK}'\nexpires = 90\n",
        linked(SITE, &pbx),
        vm.address()
    );
    assert!(gateway.reload(&config));
    let subscribe = vm.notify().unwrap();
    assert_eq!(subscribe.header("Expires"), "90");
    let (call_id, ours) = (subscribe.header("Call-ID"), subscribe.header("From"));
    let other_tag = format!("{ours}0");
    let dialogs =
        [("other", ours, 481), (call_id, &other_tag, 481), (call_id, "<sip:7000@x>", 401)];
    for (call_id, to, status) in dialogs.into_iter().chain([(call_id, ours, 200)]) {
        let notify = vm.indication(DESK, TWO).header("Call-ID", call_id).header("To", to);
        assert_eq!(vm.send_once(&notify).unwrap().status(), status, "{call_id} {to}");
        assert_eq!(gateway.show("mailboxes").len(), usize::from(status == 200));
    }
    assert_eq!(lit(&pbx).count, Some(2));
}

#[test]
fn a_lamp_that_the_pbx_has_not_acknowledged_survives_a_kill() {
    let (mut gateway, pbx) = site_with_server(ALLOWED);
    pbx.behave(|_| Behaviour::Silence);
    let mut vm = server(&gateway);
    assert_eq!(vm.send(vm.indication(DESK, NONE)).unwrap().status(), 200);
    pbx.expect(Operation::McmNoNewMsg).unwrap();
    gateway.kill();
    pbx.take_invokes();
    pbx.behave(accept);
    gateway.run();
    assert_eq!(pbx.expect(Operation::McmNoNewMsg).unwrap().called, DESK);
}

#[test]
fn a_refusal_is_shown_to_the_operator_who_sends_the_lamp_again() {
    let (gateway, pbx) = site_with_server(ALLOWED);
    pbx.behave(|_| Behaviour::Error(ErrorCode::UserNotSubscribed));
    let mut vm = server(&gateway);
    assert_eq!(vm.send(vm.indication(DESK, TWO)).unwrap().status(), 200);
    let delivery = || gateway.show("mailboxes").remove(0);
    wait_until("the refusal", || delivery()["delivery"] == "refused");
    assert_eq!(delivery()["cause"], "mCMNewMsg: userNotSubscribed");

    pbx.behave(accept);
    assert!(gateway.command(&["lamp", "resend", "--all"]).status.success());
    wait_until("the lamp", || delivery()["delivery"] == "delivered");
}
