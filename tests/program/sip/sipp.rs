//! SIPp as a phone.

use super::harness::*;
use crate::support::*;

fn registers_subscribes_and_sees_the_lamp(transport: &str) {
    if !have("sipp") {
        return;
    }
    let (gateway, pbx) = site();
    let account = ["-t", transport, "-s", "2001", "-au", "2001", "-ap", "secret"];
    sipp("register.xml", host(1), gateway.sip, &account).succeeds();
    leave_three_messages(&pbx, "2001", &hosting_address(&pbx));
    sipp("subscribe.xml", host(1), gateway.sip, &account).succeeds();
}

#[test]
fn sipp_registers_with_digest_and_subscribes_over_udp() {
    registers_subscribes_and_sees_the_lamp("u1");
}

#[test]
fn sipp_registers_with_digest_and_subscribes_over_tcp() {
    registers_subscribes_and_sees_the_lamp("t1");
}
