//! SIPp is the voicemail server, and tshark reads what the PBX was sent.

use std::io::Write;
use std::process::Command;

use super::*;
use crate::sip::harness::{host, sipp};

macro_rules! scenario {
    ($file:literal) => {
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/voicemail/scenarios/", $file)
    };
}

/// These fields of each SETUP that the PBX received, as a line. Nothing may be malformed.
fn dissected(pbx: &Pbx, fields: &[&str]) -> Vec<String> {
    let mut dump = tempfile::NamedTempFile::new().unwrap();
    for message in pbx.received() {
        let octets: String = message.iter().map(|octet| format!(" {octet:02x}")).collect();
        writeln!(dump, "0000{octets}").unwrap();
    }
    let capture = tempfile::NamedTempFile::new().unwrap();
    let mut text2pcap = Command::new("text2pcap");
    text2pcap.args(["-P", "q931"]).args([dump.path(), capture.path()]);
    assert!(text2pcap.output().unwrap().status.success());

    let tshark = |filter: &str| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(capture.path()).args(["-Y", filter, "-Tfields", "-Eseparator=|"]);
        let output = tshark.env("TZ", "UTC").args(fields.iter().map(|field| format!("-e{field}")));
        let output = output.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().lines().map(String::from).collect::<Vec<_>>()
    };
    assert_eq!(tshark("_ws.malformed"), [""; 0]);
    tshark("q931.message_type == 5")
}

#[test]
fn sipp_pushes_by_notify_and_tshark_reads_the_indication() {
    if !(have("sipp") && have("tshark")) {
        return;
    }
    let (gateway, pbx) = site_with_server("password = 'secret'");
    let account = ["-s", DESK, "-au", "vm", "-ap", "secret"];
    sipp(scenario!("notify.xml"), host(1), gateway.sip, &account).succeeds();
    lit(&pbx);
    let fields = [
        "q931.calling_party_number.digits",
        "q931.called_party_number.digits",
        "qsig.operation",
        "qsig.unknownPartyNumber",
        "qsig.mcm.specificMessageType",
        "qsig.mcm.nrOfMessages",
        "qsig.mcm.priority",
        "qsig.mcm.timestamp",
    ];
    let setups = dissected(&pbx, &fields);
    let time = setups[0].strip_prefix("7900|4100|80|4100,7900,2002|1|2|0|").expect(&setups[0]);
    assert!(time.contains("2026") && time.contains("19:45:30"), "{time}");
}

#[test]
fn sipp_pushes_by_publish_and_tshark_reads_the_indications() {
    if !(have("sipp") && have("tshark")) {
        return;
    }
    let (gateway, pbx) = site_with_server("allow = ['127.0.0.1']\n[messages]\nretrieved = true");
    sipp(scenario!("publish.xml"), host(1), gateway.sip, &["-s", DESK]).succeeds();
    wait_until("the lamp to be delivered", || {
        gateway.show("mailboxes")[0]["delivery"] == "delivered"
    });
    let fields = ["qsig.operation", "qsig.unknownPartyNumber", "qsig.mcm.nrOfMessages"];
    let setups = dissected(&pbx, &fields);
    assert_eq!(setups, ["80|4100,7900|65535", "81|4100,7900|", "115|4100,7900|3"]);
}

#[test]
fn the_gateway_subscribes_at_sipp_with_digest_and_refreshes() {
    if !have("sipp") {
        return;
    }
    let address = host(1);
    // The gateway repeats its SUBSCRIBE until SIPp is up. As a server, SIPp calls nobody.
    let server = sipp(scenario!("notifier.xml"), address, address, &["-s", DESK]);
    let (_gateway, pbx) = site_with_server(&format!(
        "allow = ['127.0.0.1']\n[voicemail.subscribe]\nserver = 'udp://{address}'\n\
         mailboxes = ['{DESK}']\nusername = 'gateway'\npassword = 'secret'"
    ));
    assert_eq!(lit(&pbx).count, Some(3));
    pbx.expect(Operation::McmNoNewMsg).unwrap();
    server.succeeds();
}
