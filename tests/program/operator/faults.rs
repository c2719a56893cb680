//! Each cause of a dark lamp is named by `explain` and among the faults, until it is put right.

use serde_json::{Value, json};
use sipinx::lab::{Behaviour, accept, digest_authorization};
use sipinx_codec::q931::{Element, ElementId};
use sipinx_codec::{BasicService, ErrorCode, pum};

use super::http::{api, bearing, connect, exchange};
use super::*;

const LIT: &str = "Messages-Waiting: yes\r\nVoice-Message: 1/0\r\n";
const DESKS: [&str; 16] = [
    "Réception",
    "Accounts",
    "Café",
    "Dispatch",
    "Büro Süd",
    "Facilities",
    "Gatehouse",
    "Sales, København",
    "Laboratory",
    "Library",
    "Payroll",
    "Purchasing",
    "Security",
    "Stores",
    "Training",
    "Workshop",
];

/// A cause, the number that it is given to, and what `explain` must say of it.
pub type Dark = (&'static str, &'static str, &'static str);

/// A site with users from 2101 up, and a voicemail server that may push by HTTP.
pub fn office(edit: impl FnOnce(String) -> String) -> (Gateway, Pbx) {
    let user = |(number, name)| {
        format!("[[user]]\nnumber = '{number}'\nname = '{name}'\npassword = 'secret'\n")
    };
    let users: String = (2101..).zip(DESKS).map(user).collect();
    let server = "[[voicemail]]\nname = 'vm'\nnumber = '7900'\ntoken = 'of-the-server'\n# vm\n";
    site_with(|config| edit(with_admin(config) + &users + server))
}

fn push(gateway: &Gateway, token: &str, number: &str, body: &str) -> u16 {
    let request = format!("PUT /api/v1/voicemail/{number}");
    exchange(connect(gateway.admin), &request, &bearing(token), body).status
}

/// An `mCMNewMsg` whose argument has these fields. It must be rejected.
fn leave_malformed(pbx: &Pbx, called: &str, fields: &[u8]) {
    let length = u8::try_from(fields.len()).unwrap();
    let invoke = [0x9f, 0xa1, length + 8, 2, 1, 1, 2, 1, 80, 0x30, length];
    let facility = Element::new(ElementId::Facility, [&invoke, fields].concat()).unwrap();
    assert!(matches!(pbx.ask(called, facility), Ok(Apdu::Reject(_))));
}

/// Gives each number its own reason for a dark lamp. The phones must outlive the faults.
pub fn darken(gateway: &Gateway, pbx: &Pbx) -> (Vec<Dark>, Vec<Phone>) {
    let register = |number, edit: fn(&mut Phone), status| {
        let mut phone = gateway.phone(number);
        edit(&mut phone);
        assert_eq!(phone.register(600).unwrap().status(), status, "{number}");
        phone
    };
    register("2101", |phone| phone.password = "sceret".into(), 401);
    register("2102", |phone| phone.auth_name = "desk".into(), 401);
    register("2103", |phone| phone.domain = "example.org".into(), 404);
    register("2104", |phone| phone.auth_name = "2001".into(), 403);

    let mut phone = gateway.phone("2105");
    let challenge = phone.send_once(&phone.registration(600)).unwrap();
    let challenge = challenge.header("WWW-Authenticate").replace("example.test", "127.0.0.1");
    let digest =
        digest_authorization(&challenge, ("2105", "secret"), ("REGISTER", "sip:example.test"));
    let answer = phone.send_once(&phone.registration(600).header("Authorization", digest)).unwrap();
    assert_has(answer.header("Warning"), "another realm");

    pbx.behave(|_| Behaviour::Error(ErrorCode::NotAuthorized));
    register("2106", |_| (), 403);
    says(gateway, "lamp set 2500");
    wait_until("the refusal", || says(gateway, "show mailboxes").contains("refused"));
    pbx.behave(accept);

    let silent = register("2107", |_| (), 200);
    let mut picky = register("2108", |_| (), 200);
    let subscription = picky.subscription(600).header("Accept", "text/plain");
    assert_eq!(picky.send(subscription).unwrap().status(), 406);
    let (unplugged, mut rebooted) = (watching(gateway, "2109"), watching(gateway, "2110"));
    for number in ["2107", "2109", "2110", "2111"] {
        leave_messages(pbx, number, 1);
    }
    rebooted.answers = Some(481);
    rebooted.lamp(true).unwrap();

    let phones = ["2112", "2113", "2114"].map(|number| watching(gateway, number));
    leave_malformed(pbx, "7000", b"\x80\x042114");
    assert_eq!(gateway.phone("2115").register(1).unwrap().status(), 200);
    let misnumbered = Argument::McmNewMsg(mcm::NewMsgArg::new("2999", mcm::MessageType::Speech));
    assert!(matches!(pbx.invoke("7000", misnumbered), Ok(Apdu::ReturnError(_))));
    let mut server = gateway.phone("7900");
    assert_eq!(server.send(server.indication("2112", LIT)).unwrap().status(), 403);
    assert_eq!(push(gateway, "of-the-server", "2113", r#"{"new": "two"}"#), 400);

    let darks = vec![
        ("wrong-password", "2101", "got 401: the password is wrong"),
        ("unknown-user", "2102", r#"the digest name "desk" is unknown; this user's is "2102""#),
        ("wrong-domain", "2103", "example.org is not this gateway's domain"),
        ("another-user", "2104", "2001 may register only its own number"),
        ("wrong-realm", "2105", r#"the wrong realm, "127.0.0.1""#),
        ("registration-refused", "2106", "the home exchange answered notAuthorized"),
        ("not-subscribed", "2107", "No phone has subscribed"),
        ("subscription-refused", "2108", "got 406: Accept must allow"),
        ("phone-unreachable", "2109", "NOTIFY"),
        ("notify-refused", "2110", "got 481"),
        ("not-registered", "2111", "No refused REGISTER is on record"),
        ("voicemail-not-admitted", "2112", "no voicemail server is admitted from this address"),
        ("bad-summary", "2113", "got 400: invalid type"),
        ("malformed-indication", "2114", "mCMNewMsg from link hq could not be read"),
        ("registration-expired", "2115", "expired without a refresh. The phone may be off"),
        ("lamp-refused", "2500", "refused the lamp"),
        ("indication-refused", "2999", "mCMNewMsg from link hq was refused: invalidServedUserNr"),
    ];
    (darks, [silent, picky, unplugged, rebooted].into_iter().chain(phones).collect())
}

/// Waits until the faults are exactly these causes and numbers.
#[track_caller]
fn faults_become(gateway: &Gateway, expected: &[(&str, &str)]) {
    let expected: Vec<_> = expected.iter().map(|fault| json!(fault)).collect();
    let mut last = Vec::new();
    wait_until("the faults", || {
        let now: Vec<_> =
            gateway.show("faults").iter().map(|it| json!([it["cause"], it["number"]])).collect();
        if now != last {
            println!("the faults are {}", json!(now));
        }
        last = now;
        last == expected
    });
}

#[track_caller]
fn assert_fault(gateway: &Gateway, number: &str, text: &str) {
    let story = says(gateway, &format!("explain {number}"));
    let faults: Vec<_> = story.lines().filter(|line| line.starts_with("FAULT")).collect();
    assert!(matches!(faults[..], [fault] if fault.contains(text)), "not just {text:?}:\n{story}");
}

#[test]
fn each_cause_of_a_dark_lamp_is_named_and_no_other() {
    let (gateway, pbx) = office(|config| config);
    let _working = watching(&gateway, "2001");
    assert_has(says(&gateway, "status"), "Faults    0\n");
    let (darks, _phones) = darken(&gateway, &pbx);
    faults_become(&gateway, &Vec::from_iter(darks.iter().map(|dark| (dark.0, dark.1))));

    let status = api(&gateway, "GET /status", "", 200);
    let (table, metrics) =
        (says(&gateway, "show faults"), super::http::ask(&gateway, "GET /metrics", ""));
    for (cause, number, text) in &darks {
        assert_fault(&gateway, number, text);
        api(&gateway, &format!("GET /numbers/{number}"), "", 200);
        let mut groups = status["faults"]["causes"].as_array().unwrap().iter();
        let group = groups.find(|group| group["cause"] == *cause).unwrap();
        assert_eq!((&group["count"], &group["examples"][0]["number"]), (&json!(1), &json!(number)));
        assert_has(&table, &format!("({cause}): 1 number\n  {number}"));
        assert_has(&metrics.body, &format!("sipinx_faults{{cause=\"{cause}\"}} 1\n"));
    }
    assert_has(says(&gateway, "status"), &format!("{} numbers affected", darks.len()));
    for logged in
        ["kind=\"wrong-realm\"", "kind=\"voicemail-not-admitted\"", "kind=\"unknown-user\""]
    {
        gateway.wait_for_log(logged);
    }
    assert!(!gateway.log().contains("sceret"));

    let found = |query: &str| api(&gateway, &format!("GET /faults?{query}"), "", 200);
    assert_eq!(found("search=buro")["items"][0]["cause"], "wrong-realm");
    assert_eq!(found("filter=bad-summary&sort=name")["total"], 1);
    assert_eq!(found("after=2101&limit=2")["next"], "2103");
}

/// `show faults` has this cause and number alone, in the words of `explain`.
#[track_caller]
fn assert_only_fault(gateway: &Gateway, cause: &str, number: &str, text: &str) {
    faults_become(gateway, &[(cause, number)]);
    assert_has(gateway.show("faults")[0]["text"].as_str().unwrap(), text);
    assert_fault(gateway, number, text);
}

#[test]
fn a_user_whose_route_is_taken_away_has_no_route() {
    let routed = |config: &str| config.replacen("routes = [", "routes = ['9', ", 1);
    let user = "[[user]]\nnumber = '9001'\npassword = 'secret'\n";
    let (gateway, pbx) = site_with(|config| routed(&config) + user);
    let _phone = watching(&gateway, "9001");
    faults_become(&gateway, &[]);
    assert!(gateway.reload(&(linked(SITE, &pbx) + user)));
    assert_only_fault(&gateway, "no-route", "9001", "No home is known for 9001");
}

#[test]
fn a_malformed_authorization_is_unusable_credentials() {
    let (gateway, _pbx) = office(|config| config);
    let mut phone = gateway.phone("2101");
    let challenge = phone.send_once(&phone.registration(600)).unwrap();
    let (user, request) = (("2101", "secret"), ("REGISTER", "sip:example.test"));
    let digest = digest_authorization(challenge.header("WWW-Authenticate"), user, request);
    let register = phone.registration(600).header("Authorization", digest.replace("uri=", "url="));
    assert_eq!(phone.send_once(&register).unwrap().status(), 400);
    assert_only_fault(&gateway, "bad-credentials", "2101", "the Authorization header");
}

#[test]
fn a_phone_that_keeps_trying_a_wrong_password_has_made_too_many_attempts() {
    let (gateway, _pbx) = office(|config| config);
    let mut phone = Phone::udp(gateway.sip, "2101", "sceret").unwrap();
    wait_until("a 503", || phone.register(600).unwrap().status() == 503);
    faults_become(&gateway, &[("wrong-password", "2101"), ("too-many-attempts", "2101")]);
    assert_has(says(&gateway, "explain 2101"), "got 503: too many wrong passwords");
}

#[test]
fn a_refused_operation_is_in_its_users_story_and_is_no_fault() {
    let (gateway, pbx) = office(|config| config);
    let refused_enquiry = |number: &str| {
        let enquiry =
            Argument::PumInterrog(pum::InterrogArg::new(number, BasicService::AllServices));
        assert!(matches!(pbx.invoke("7000", enquiry), Ok(Apdu::ReturnError(_))));
        api(&gateway, &format!("GET /numbers/{number}"), "", 200)["failures"].take()
    };
    assert_eq!(refused_enquiry("5999")[0]["kind"], "other", "no such user");
    assert_eq!(refused_enquiry("5001"), json!([]), "that a user is nowhere is an answer");
    faults_become(&gateway, &[]);
}

#[test]
fn a_lock_out_is_a_fault_across_a_restart_and_until_it_is_lifted() {
    let (mut gateway, _pbx) = office(|config| with(&config, "5001", "pin = '1234'"));
    let mut shared = gateway.phone("2001");
    assert_eq!(shared.register(600).unwrap().status(), 200);
    let _own = watching(&gateway, "5001");
    for _ in 0..5 {
        assert_eq!(shared.send(shared.request("INVITE", "*11*5001*9999")).unwrap().status(), 403);
    }
    assert_only_fault(&gateway, "pin-locked", "5001", "Wrong PINs have locked it");
    gateway.stop();
    gateway.run();
    assert_only_fault(&gateway, "pin-locked", "5001", "Wrong PINs have locked it");
    says(&gateway, "mobility unlock 5001");
    faults_become(&gateway, &[]);
}

#[test]
fn a_displaced_phone_is_a_fault_once_a_message_waits_for_it() {
    let (gateway, pbx) = office(|config| config);
    let _phone = watching(&gateway, "2101");
    let (service, address) = (BasicService::AllServices, hosting_address(&pbx));
    let deletion = pum::DelRegArg::new("2101", service, &*address, pum::ServiceOption::AllCall);
    assert!(matches!(pbx.invoke("7000", Argument::PumDelReg(deletion)), Ok(Apdu::ReturnResult(_))));
    assert_fault(&gateway, "2101", "The user has moved elsewhere");
    assert_has(says(&gateway, "explain 2101"), "The list of faults leaves this number out");
    faults_become(&gateway, &[]);
    leave_messages(&pbx, "2101", 1);
    assert_only_fault(&gateway, "displaced", "2101", "The user has moved elsewhere");
    assert!(!says(&gateway, "explain 2101").contains("leaves this number out"));
}

#[test]
fn a_server_that_refuses_our_subscription_is_a_fault_of_the_mailbox() {
    let (gateway, pbx) = site();
    let mut server = gateway.phone("7900");
    server.answers = Some(403);
    let section = format!(
        "[[voicemail]]\nname = 'vm'\nnumber = '7900'\nallow = '127.0.0.1'\n\
         [voicemail.subscribe]\nserver = '{}'\nmailboxes = '2500'\n",
        server.address()
    );
    assert!(gateway.reload(&(linked(SITE, &pbx) + &section)));
    server.notify().unwrap();
    assert_only_fault(&gateway, "server-subscription", "2500", "The gateway is not subscribed to");
}

#[test]
fn a_lamp_that_an_exchange_cannot_take_yet_is_undelivered() {
    let (gateway, pbx) = office(|config| config);
    pbx.behave(|_| Behaviour::Error(ErrorCode::TemporarilyUnavailable));
    says(&gateway, "lamp set 2500");
    assert_only_fault(&gateway, "lamp-undelivered", "2500", "The lamp has yet to reach 2500");
    pbx.behave(accept);
    says(&gateway, "lamp resend 2500");
    faults_become(&gateway, &[]);
}

#[test]
fn a_phone_that_does_not_hear_its_lamp_go_out_is_unreachable() {
    let (gateway, pbx) = office(|config| config);
    let mut phone = watching(&gateway, "2101");
    leave_messages(&pbx, "2101", 1);
    phone.lamp(true).unwrap();
    let none = Argument::McmNoNewMsg(mcm::MailboxArg::new("2101", mcm::MessageType::Speech));
    assert!(matches!(pbx.invoke("7000", none), Ok(Apdu::ReturnResult(_))));
    assert_only_fault(&gateway, "phone-unreachable", "2101", "not acknowledged its latest NOTIFY");
}

#[test]
fn a_guest_is_affected_by_the_link_to_their_own_home() {
    let (gateway, pbx) = office(|config| config);
    let mut shared = gateway.phone("5001");
    assert_eq!(shared.register(600).unwrap().status(), 200);
    assert_eq!(shared.send(shared.request("INVITE", "*11*2500*1234")).unwrap().status(), 603);
    drop(pbx);
    faults_become(&gateway, &[("link-down", "2500"), ("link-down", "7000")]);
    assert_fault(&gateway, "2500", "Every link to its home is down");
}

#[test]
fn a_refusal_counts_once_however_often_it_is_retransmitted() {
    let (gateway, _pbx) = office(|config| config);
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(10))).unwrap();
    let local = socket.local_addr().unwrap();
    let notify = format!(
        "NOTIFY sip:2101@example.test SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK1\r\n\
         From: <sip:7900@example.test>;tag=1\r\nTo: <sip:2101@example.test>\r\nCall-ID: one\r\n\
         CSeq: 1 NOTIFY\r\nEvent: message-summary\r\nContent-Length: 0\r\n\r\n"
    );
    for request in [&notify, &notify, &notify, &notify.replace("CSeq: 1", "CSeq: 2")] {
        socket.send_to(request.as_bytes(), gateway.sip).unwrap();
        let mut answer = [0; 2048];
        socket.recv(&mut answer).unwrap();
        assert!(answer.starts_with(b"SIP/2.0 403"));
    }
    assert_has(says(&gateway, "status"), "0 succeeded, 2 failed");
    assert_has(says(&gateway, "explain 2101"), "(2 times)");
    let metrics = super::http::ask(&gateway, "GET /metrics", "").body;
    assert_has(metrics, "sipinx_sip_responses_total{status=\"403\"} 4\n");
}

#[test]
fn a_fault_ends_when_the_same_thing_succeeds_and_stays_in_the_story() {
    let (gateway, _pbx) = office(|config| with(&config, "vm", "allow = '127.0.0.1'"));
    let mut phone = Phone::udp(gateway.sip, "2101", "sceret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 401);
    faults_become(&gateway, &[("wrong-password", "2101")]);
    let mut phone = watching(&gateway, "2101");
    faults_become(&gateway, &[]);

    let mut server = gateway.phone("7900");
    let garbled = server.indication("2101", "Messages-Waiting: perhaps\r\n");
    assert_eq!(server.send(garbled).unwrap().status(), 400);
    faults_become(&gateway, &[("bad-summary", "2101")]);
    assert_has(says(&gateway, "explain 2101"), "A message may be waiting");
    assert_eq!(server.send(server.indication("2101", LIT)).unwrap().status(), 200);
    phone.lamp(true).unwrap();
    faults_become(&gateway, &[]);

    assert_eq!(push(&gateway, "of-nobody", "2101", r#"{"new": 2}"#), 403);
    faults_become(&gateway, &[("voicemail-not-admitted", "2101")]);
    assert_eq!(push(&gateway, "of-the-server", "2101", r#"{"new": 2}"#), 204);
    phone.lamp(true).unwrap();
    faults_become(&gateway, &[]);
    let story = says(&gateway, "explain 2101");
    assert_eq!(story.matches("it has succeeded since").count(), 3, "{story}");
}

#[test]
fn a_malformed_indication_is_laid_to_its_user_as_far_as_that_can_be_known() {
    let (gateway, pbx) = office(|config| config);
    let mut phone = watching(&gateway, "2101");
    let address = hosting_address(&pbx);
    leave_malformed(&pbx, &address, b"\x05\x00");
    faults_become(&gateway, &[("malformed-indication", "2101")]);
    leave_messages(&pbx, "2101", 1);
    phone.lamp(true).unwrap();
    assert_has(says(&gateway, "explain 2101"), "it has succeeded since");
    faults_become(&gateway, &[]);

    let _other = watching(&gateway, "2102");
    leave_malformed(&pbx, "7000", b"\x05\x00");
    faults_become(&gateway, &[("malformed-indication", "7000")]);
    let story = says(&gateway, "explain 2102");
    assert!(
        story.contains("It may have been an indication") && !story.contains("FAULT"),
        "{story}"
    );
}

#[test]
fn a_boot_storm_against_a_link_that_is_down_is_logged_in_part_and_counted_in_full() {
    let (gateway, pbx) = office(|config| config);
    says(&gateway, &import_of(&gateway, crowd(300)));
    drop(pbx);
    faults_become(&gateway, &[("link-down", "7000")]);
    for number in 2_000_000..2_000_300 {
        assert_eq!(gateway.phone(&number.to_string()).register(600).unwrap().status(), 503);
    }
    assert_has(says(&gateway, "status"), "301 link-down, 300 registration-refused");
    assert_logged_in_part(&gateway, "the link is down", 300);
}

#[test]
fn a_request_too_malformed_to_admit_is_a_fault_and_an_unmet_challenge_is_noted() {
    let (gateway, _pbx) = office(|config| config);
    let mut phone = gateway.phone("2101");
    let garbled = phone.registration(600).header("CSeq", "first REGISTER");
    assert_eq!(phone.send_once(&garbled).unwrap().status(), 400);
    faults_become(&gateway, &[("registration-refused", "2101")]);
    assert_fault(&gateway, "2101", "CSeq");

    let mut phone = gateway.phone("2102");
    assert_eq!(phone.send_once(&phone.registration(600)).unwrap().status(), 401);
    wait_until("the note", || {
        says(&gateway, "explain 2102").contains("no credentials have followed")
    });
}

#[test]
fn a_server_that_never_answers_its_challenge_is_not_admitted() {
    let (gateway, _pbx) = office(|config| with(&config, "vm", "password = 'secret'"));
    let mut server = gateway.phone("7900");
    assert_eq!(server.send(server.indication("2501", LIT)).unwrap().status(), 200);
    assert_eq!(server.send_once(&server.indication("2502", LIT)).unwrap().status(), 401);
    faults_become(&gateway, &[("voicemail-not-admitted", "2502")]);
    assert_eq!(api(&gateway, "GET /numbers/2501", "", 200)["failures"], json!([]));
}

#[test]
fn a_server_that_answers_its_challenge_is_admitted_whatever_becomes_of_its_request() {
    let (gateway, _pbx) = office(|config| with(&config, "vm", "password = 'secret'"));
    let mut server = gateway.phone("7900");
    for (mailbox, body, status) in [("2501", "Messages-Waiting: maybe\r\n", 400), ("2502", "", 200)]
    {
        assert_eq!(server.send(server.indication(mailbox, body)).unwrap().status(), status);
    }
    // Once this challenge counts as unmet, the earlier ones would too.
    assert_eq!(server.send_once(&server.indication("2503", LIT)).unwrap().status(), 401);
    faults_become(&gateway, &[("bad-summary", "2501"), ("voicemail-not-admitted", "2503")]);
}

#[test]
fn a_notify_with_the_wrong_event_is_laid_to_its_mailbox() {
    let (gateway, _pbx) = office(|config| with(&config, "vm", "allow = ['127.0.0.1']"));
    let (_phone, mut server) = (watching(&gateway, "2101"), gateway.phone("7900"));
    let summary = server.indication("2101", LIT).header("Event", "mwi");
    let other = server.request("NOTIFY", "2102").header("Event", "check-sync");
    for request in [summary, other] {
        assert_eq!(server.send(request).unwrap().status(), 489);
    }
    faults_become(&gateway, &[("indication-refused", "2101")]);
    assert_fault(&gateway, "2101", "the Event must be message-summary");
    assert_has(says(&gateway, "explain 2102"), "check-sync is not served here");
}

#[test]
fn a_link_that_is_down_affects_the_registered_users_behind_it() {
    let (mut gateway, pbx) = office(|config| config);
    let _phones = [watching(&gateway, "2001"), watching(&gateway, "5001")];
    drop(pbx);
    faults_become(&gateway, &[("link-down", "2001"), ("link-down", "7000")]);
    assert_fault(&gateway, "7000", "Link hq is down");
    gateway.stop();
    faults_become(&gateway, &[]);
    assert_has(says(&gateway, "explain 2001"), "only a running gateway remembers them");
}

#[test]
fn a_user_who_moves_to_another_desk_has_no_fault() {
    let (gateway, _pbx) = office(|config| with(&config, "5001", "pin = '1234'"));
    let (mut own, mut shared) = (gateway.phone("5001"), gateway.phone("2001"));
    for phone in [&mut own, &mut shared] {
        assert_eq!(phone.register(600).unwrap().status(), 200);
    }
    assert_eq!(shared.send(shared.request("INVITE", "*11*5001*1234")).unwrap().status(), 603);
    wait_until("the phone to be displaced", || own.register(600).unwrap().status() == 403);
    assert_has(says(&gateway, "explain 5001"), "has moved to another phone");
    assert_eq!(gateway.show("faults"), [Value::Null; 0]);
}

#[test]
fn a_phones_everyday_refusals_are_in_its_story_and_are_no_faults() {
    let (gateway, _pbx) = office(|config| config);
    let mut phone = watching(&gateway, "2001");
    let presence = phone.subscription(600).header("Event", "presence");
    assert_eq!(phone.send(presence).unwrap().status(), 489);
    assert_eq!(phone.send(phone.request("INVITE", "5001")).unwrap().status(), 480);
    let kinds = |number: &str| -> Value {
        let story = api(&gateway, &format!("GET /numbers/{number}"), "", 200);
        story["failures"].as_array().unwrap().iter().map(|it| it["kind"].clone()).collect()
    };
    assert_eq!(kinds("2001"), json!(["call-refused", "not-served"]));
    assert_eq!(kinds("5001"), json!(["call-refused"]));
    faults_become(&gateway, &[]);
}

#[test]
fn a_flood_of_refusals_is_logged_in_part_and_hides_no_real_fault() {
    let (gateway, _pbx) = office(|config| config);
    let mut phone = Phone::udp(gateway.sip, "2101", "sceret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 401);
    let mut flood = gateway.phone("7900");
    for index in 0..600 {
        let mailbox = if index % 2 == 0 { 2101 } else { 300_000 + index }.to_string();
        assert_eq!(flood.send(flood.indication(&mailbox, LIT)).unwrap().status(), 403);
    }
    let story = says(&gateway, "explain 2101");
    for part in ["the password is wrong", "(300 times)", "it had no room for 100 refusals"] {
        assert_has(&story, part);
    }
    assert_logged_in_part(&gateway, "no voicemail server is admitted", 600);
}

#[test]
fn a_scan_of_unknown_numbers_pushes_no_user_off_the_overview() {
    let (gateway, _pbx) = office(|config| config);
    for number in (100..112).chain([2102]) {
        let mut phone = gateway.phone(&number.to_string());
        phone.auth_name = "desk".into();
        assert_eq!(phone.register(600).unwrap().status(), 401);
    }
    let group = wait_for("every fault", || {
        let group = api(&gateway, "GET /status", "", 200)["faults"]["causes"][0].take();
        (group["count"] == 13).then_some(group)
    });
    let named = group["examples"].as_array().unwrap().iter().map(|it| &it["number"]);
    assert_eq!(Vec::from_iter(named), ["2102", "100", "101", "102", "103", "104", "105", "106"]);
}

#[track_caller]
fn assert_logged_in_part(gateway: &Gateway, cause: &str, refusals: usize) {
    let (lines, rest) = wait_for("every refusal to be logged or counted", || {
        let log = gateway.log();
        let counts = log.split(" count=").skip(1).map(|it| it.split(' ').next().unwrap());
        let rest: usize = counts.map(|count| count.parse::<usize>().unwrap()).sum();
        let lines = log.matches(cause).count();
        (lines + rest == refusals).then_some((lines, rest))
    });
    assert!(lines < rest, "{lines} lines");
}
