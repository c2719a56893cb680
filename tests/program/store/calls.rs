//! Calls pass the store by: a hung disk delays none, and a full one ends none.

use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use sipinx::lab::{Phone, SipText};

use super::hangs::{hang, prod, prone_to_hang, release};
use super::{ADMIN, health};
use crate::sip::harness::{Baresip, Outside};
use crate::sip::softphone::Softphone;
use crate::support::*;

const OFFER: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
                     m=audio 9 RTP/AVP 8\r\n";

fn stopped() -> Gateway {
    let site = with(SITE, "sip", "trunk = '127.0.0.1:9'");
    let user = |number| format!("[[user]]\nnumber = '{number}'\npassword = 'secret'\n");
    let site = site + &user(5002) + &user(5003);
    Gateway::stopped(&format!("{site}{ADMIN}[calls]\nmode = 'bridge'\nemergency = ['112']\n"))
}

fn baresip(gateway: &Gateway) -> Outside {
    gateway.wait_for_log("ready to serve");
    let phone = Baresip::new("5002", gateway.sip, "udp").start();
    phone.says("UDP/v4} 200 OK");
    phone
}

fn dial(phone: &mut Phone, number: &str) -> SipText {
    phone.send(phone.request("INVITE", number).body("application/sdp", OFFER)).unwrap()
}

#[track_caller]
fn hold(phone: &mut Phone, call: &SipText) {
    let offer = format!("{OFFER}a=sendonly\r\n");
    let hold = phone.request("INVITE", "5002").in_dialog_of(call).body("application/sdp", &offer);
    let held = phone.send(hold).unwrap();
    assert!(held.body().contains("a=recvonly"), "{held:?}");
}

#[track_caller]
fn hang_up(phone: &mut Phone, call: &SipText, other: &Outside) {
    assert_eq!(phone.send(phone.request("BYE", "5002").in_dialog_of(call)).unwrap().status(), 200);
    other.says("\nBYE sip:");
}

#[test]
fn with_the_disk_hung_a_call_is_held_and_cleared_and_a_new_one_rings() {
    let mut gateway = stopped();
    let Some(program) = prone_to_hang(&gateway).filter(|_| have("baresip")) else { return };
    gateway.spawn(program);
    gateway.wait_for_log("ready to serve");
    let [caller, called] = ["5003", "5002"].map(|number| Softphone::baresip(number, gateway.sip));
    caller.calls(&called);

    hang(&gateway, "disk");
    assert_eq!(prod(&gateway), None, "a registration waits for the disk");
    caller.hold();
    called.is_held();
    assert_eq!(gateway.show("calls")[0]["state"], "held");
    caller.hang_up();
    called.is_cleared();
    caller.dial("5002");
    called.rings();
    caller.then_says("SIP/2.0 180 ");
    called.answer();
    caller.is_connected();
    assert_ne!(prod(&gateway), Some(200), "the disk is still hung");

    release(&gateway, "disk");
    wait_until("a registration", || prod(&gateway) == Some(200));
}

#[test]
fn a_full_disk_ends_no_call_and_stops_no_emergency_call() {
    if !have("baresip") {
        return;
    }
    let mut gateway = stopped();
    // A write past the limit then fails, and does not kill.
    let mut program = Command::new("sh");
    program.args(["-c", "trap '' XFSZ; exec \"$0\" \"$@\""]).arg(sipinx().get_program());
    gateway.spawn(program);
    let (called, mut caller) = (baresip(&gateway), gateway.phone("2001"));
    let call = dial(&mut caller, "5002");
    let limit = |current| {
        let pid = Pid::from_child(&gateway.process().0);
        prlimit(Some(pid), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    };

    limit(Some(4096));
    wait_until("a refusal", || prod(&gateway) == Some(503));
    hold(&mut caller, &call);
    assert_eq!(gateway.show("calls")[0]["state"], "held");
    let status = sipinx().args(["status", "--config"]).arg(gateway.config()).output().unwrap();
    assert!(String::from_utf8(status.stdout).unwrap().contains(" 1 in progress"));
    let mut other = gateway.phone("2002");
    assert_eq!(dial(&mut other, "112").header("Contact"), "<sip:112@127.0.0.1:9>");

    limit(None);
    wait_until("health", || health(&gateway) == Some(200));
    hang_up(&mut caller, &call, &called);
}
