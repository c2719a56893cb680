//! The main job: a SIP phone registers in the PISN, and its lamp lights.

use sipinx::lab::{Behaviour, Framing, Pbx, Phone};
use sipinx_codec::{Apdu, Argument, BasicService, ErrorCode, Operation, mcm, pum};

use crate::support::*;

fn two_messages(user: &str) -> Argument {
    let plain = mcm::NewMsgArg::new(user, mcm::MessageType::Speech);
    Argument::McmNewMsg(mcm::NewMsgArg { count: Some(2), ..plain })
}

#[track_caller]
fn assert_result(answer: std::io::Result<Apdu>) {
    assert!(matches!(answer, Ok(Apdu::ReturnResult(_))), "{answer:?}");
}

#[test]
fn a_phone_registers_sees_its_lamp_and_is_displaced() {
    let (gateway, pbx) = site();
    let mut phone = Phone::tcp(gateway.sip, "2001", "secret").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);
    let hosting = hosting_address(&pbx);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    assert!(!phone.notify().unwrap().lights_lamp());

    assert_result(pbx.invoke(&hosting, two_messages("2001")));
    assert!(phone.notify().unwrap().body().contains("Voice-Message: 2/0"));

    let all_call = pum::ServiceOption::AllCall;
    let moved = pum::DelRegArg::new("2001", BasicService::AllServices, &*hosting, all_call);
    assert_result(pbx.invoke(&hosting, Argument::PumDelReg(moved)));
    assert_eq!(phone.register(600).unwrap().status(), 403);
}

#[test]
fn registration_subscription_and_lamp_survive_a_kill() {
    let (mut gateway, pbx) = site();
    let mut phone = gateway.phone("2001");
    assert_eq!(phone.register(600).unwrap().status(), 200);
    let hosting = hosting_address(&pbx);
    assert_eq!(phone.subscribe(600).unwrap().status(), 200);
    assert_result(pbx.invoke(&hosting, two_messages("2001")));
    phone.lamp(true).unwrap();

    gateway.kill();
    gateway.run();
    pbx.wait_for_link().unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 200);
    assert!(pbx.take_invokes().is_empty(), "the refresh stays local");
    let mut second = gateway.phone("2001");
    assert_eq!(second.subscribe(0).unwrap().status(), 200);
    assert!(second.notify().unwrap().lights_lamp());

    let none = mcm::MailboxArg::new("2001", mcm::MessageType::Speech);
    assert_result(pbx.invoke(&hosting, Argument::McmNoNewMsg(none)));
    phone.lamp(false).unwrap();
}

#[test]
fn sigterm_stops_the_gateway_cleanly() {
    let (mut gateway, _pbx) = site();
    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
    assert!(gateway.stop().success());
    assert!(gateway.log().ends_with("stopped\n"));
}

#[test]
fn sighup_loads_new_users_and_routes_and_a_bad_file_changes_nothing() {
    let (gateway, pbx) = site();
    let branch = Pbx::listen(free_address(), Framing::Tpkt).unwrap();
    let grown = format!(
        "{}[[link]]\nname = 'branch'\ntransport = 'tpkt'\nconnect = '{}'\nroutes = ['3']\n\
         [[user]]\nnumber = '3001'\npassword = 'secret'\n",
        linked(SITE, &pbx),
        branch.address()
    );
    assert_ne!(gateway.phone("3001").register(600).unwrap().status(), 200);
    assert!(gateway.reload(&grown));
    branch.wait_for_link().unwrap();
    assert_eq!(gateway.phone("3001").register(600).unwrap().status(), 200);
    assert_eq!(branch.expect(Operation::PumRegistr).unwrap().called, "3001");

    assert!(!gateway.reload(&grown.replace("[sip]", "[sipp]")));
    assert!(!gateway.reload(&grown.replace("\"7000\"", "\"7001\"")));
    assert!(gateway.log().contains("node.number changes only with a restart"));
    assert_eq!(gateway.phone("3001").register(600).unwrap().status(), 200);
    assert_eq!(gateway.phone("2001").register(600).unwrap().status(), 200);
}

#[test]
fn no_password_or_pin_reaches_the_most_talkative_log() {
    let (gateway, pbx) = site_with(|config| {
        let config = with(&config, "2001", "pin = \"918273\"");
        config.replace("secret", "hunter-two") + "[log]\nlevel = \"trace\"\nformat = \"json\"\n"
    });
    pbx.behave(|_| Behaviour::Error(ErrorCode::PumUserFailedAuthentication));
    let mut phone = Phone::udp(gateway.sip, "2001", "hunter-two").unwrap();
    assert_eq!(phone.register(600).unwrap().status(), 403);

    gateway.wait_for_log("\"failed\"");
    let log = gateway.log();
    let lines: Vec<serde_json::Value> =
        log.lines().map(|l| serde_json::from_str(l).unwrap()).collect();
    assert!(lines.iter().any(|line| line["span"]["operation"] == "pumRegistr"), "{log}");
    let untimed = lines.into_iter().map(|mut line| {
        line["timestamp"].take();
        line.to_string()
    });
    let log: String = untimed.collect();
    for secret in ["hunter-two", "918273", &hex::encode("918273")] {
        assert!(!log.contains(secret), "{secret} is in {log}");
    }
}

#[test]
fn the_demo_shows_the_main_job_and_exits_0() {
    let output = sipinx().arg("demo").output().unwrap();
    let shown = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{shown}{}", String::from_utf8_lossy(&output.stderr));
    let mut rest = shown.as_str();
    let steps = "REGISTER 401 pumRegistr 200 mCMNewMsg NOTIFY \
                 Switchboard SETUP INVITE ALERTING CONNECT DISCONNECT BYE pumDelReg 403";
    for step in steps.split(' ') {
        rest = rest.split_once(step).unwrap_or_else(|| panic!("no {step} in order: {shown}")).1;
    }
}
