//! baresip as a phone, on each transport.

use std::fs;

use super::harness::*;
use crate::support::*;

fn registers_sees_its_lamp_and_takes_a_call(transport: &str) {
    if !have("baresip") {
        return;
    }
    let (files, secure) = (tempfile::tempdir().unwrap(), free_address());
    let (certificate, key) = self_signed();
    let pem = files.path().join("gateway.pem");
    fs::write(&pem, certificate + &key).unwrap();
    let (gateway, pbx) = site_with(|config| {
        let config = with(&config, "sip", &format!("certificate = {pem:?}\nkey = {pem:?}"));
        config.replace("listen = [", &format!("listen = [\"tls://{secure}\", "))
    });
    let server = if transport == "tls" { secure } else { gateway.sip };

    // Without an outbound proxy, baresip subscribes over UDP whatever it registered over.
    let account = &format!(";outbound=\"sip:{server};transport={transport}\"");
    let phone = Baresip { account, ..Baresip::new("2001", server, transport) }.start();
    let via = format!("Via: SIP/2.0/{} ", transport.to_uppercase());
    let hosting = hosting_address(&pbx);
    phone.says(&format!("{}/v4}} 200 OK", transport.to_uppercase()));
    phone.says("Messages-Waiting: no");

    leave_three_messages(&pbx, "2001", &hosting);
    phone.says("Messages-Waiting: yes");
    phone.says("Voice-Message: 3/0");

    let caller =
        Baresip { dials: Some(&hosting), ..Baresip::new("2002", server, transport) }.start();
    phone.says("Call established: sip:2002@");
    caller.says(&format!("Call established: sip:{hosting}@"));
    for method in ["REGISTER", "SUBSCRIBE", "NOTIFY", "INVITE"] {
        assert!(phone.traced(method).contains(&via), "{method} went another way");
    }
}

#[test]
fn baresip_registers_sees_its_lamp_and_takes_a_call_over_udp() {
    registers_sees_its_lamp_and_takes_a_call("udp");
}

#[test]
fn baresip_registers_sees_its_lamp_and_takes_a_call_over_tcp() {
    registers_sees_its_lamp_and_takes_a_call("tcp");
}

#[test]
fn baresip_registers_sees_its_lamp_and_takes_a_call_over_tls() {
    registers_sees_its_lamp_and_takes_a_call("tls");
}
