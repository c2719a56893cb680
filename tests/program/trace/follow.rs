//! `sipinx trace`.

use std::fs::{self, File};
use std::process::Command;

use sipinx::lab::Pbx;
use sipinx_codec::q931::MessageType;

use super::{complaint, printed};
use crate::support::*;

const PIN: &str = "918273";

fn site_with_a_pin() -> (Gateway, Pbx) {
    site_with(|config| with(&config, "2001", &format!("pin = \"{PIN}\"")))
}

/// Registers each number, and waits until the gateway has seen the last connection cleared.
fn register(gateway: &Gateway, numbers: &[&str]) {
    for number in numbers {
        assert_eq!(gateway.phone(number).register(600).unwrap().status(), 200);
    }
    wait_until("the connections to be cleared", || {
        let cleared = recent(gateway, &[]).matches(MessageType::ReleaseComplete.name()).count();
        cleared >= numbers.len()
    });
}

fn recent(gateway: &Gateway, options: &[&str]) -> String {
    printed(gateway.command(&[&["trace", "--recent"], options].concat()))
}

/// The arrows of a ladder without their padding. A slow machine may repeat a request.
fn arrows(ladder: &str) -> Vec<String> {
    let mut arrows = Vec::new();
    for arrow in ladder.lines().filter_map(|line| line.split('|').nth(1)) {
        let label = arrow.trim_matches(['-', '<', '>', ' ']);
        let arrow = format!("{} {label}", if arrow.ends_with('>') { "->" } else { "<-" });
        if !arrows.contains(&arrow) {
            arrows.push(arrow);
        }
    }
    arrows.sort();
    arrows
}

const REGISTRATION_OF_2001: [&str; 8] = [
    "-> REGISTER 2001",
    "-> RELEASE (cause 16)",
    "-> SETUP pumRegistr 2001",
    "<- 200 OK",
    "<- 401 Unauthorized",
    "<- CALL PROCEEDING",
    "<- CONNECT pumRegistr result",
    "<- RELEASE COMPLETE",
];

#[test]
fn a_live_ladder_shows_one_numbers_story_and_ends_with_the_gateway() {
    let (mut gateway, _pbx) = site();
    let path = gateway.folder().join("ladder");
    let mut command = sipinx();
    command.args(["trace", "--number", "2001", "--config"]).arg(gateway.config());
    let mut trace = Process::spawn(
        command
            .stdout(File::create(&path).unwrap())
            .stderr(File::create(path.with_extension("err")).unwrap()),
    );
    let ladder = || fs::read_to_string(&path).unwrap();
    wait_until("the heading", || ladder().contains("sipinx"));

    register(&gateway, &["4001", "2001"]);
    wait_until("the last rung", || ladder().contains("RELEASE COMPLETE"));
    assert_eq!(arrows(&ladder()), REGISTRATION_OF_2001);
    assert_eq!(ladder().matches("CALL PROCEEDING").count(), 1);

    assert!(gateway.stop().success());
    assert!(wait_for("the trace to end", || trace.0.try_wait().unwrap()).success());
}

#[test]
fn a_number_is_found_under_the_links_own_digits() {
    let (gateway, _pbx) =
        site_with(|config| with(&config, "link", "add_out = \"8\"\nstrip_in = \"8\""));
    register(&gateway, &["2001", "2002"]);
    let ladder = recent(&gateway, &["--number", "2002", "--link", "hq"]);
    assert!(
        ladder.contains("SETUP pumRegistr 82002") && ladder.contains("pumRegistr result"),
        "{ladder}"
    );
    assert!(!ladder.contains("82001") && !ladder.contains("REGISTER"), "{ladder}");
}

#[test]
fn secrets_are_masked_unless_asked_for_and_asking_is_audited() {
    let (gateway, _pbx) = site_with_a_pin();
    register(&gateway, &["2001"]);
    let blank_digest = format!("response=\"{}", "0".repeat(32));
    for format in ["--verbose", "--json"] {
        let trace = recent(&gateway, &[format]).replace('\\', "");
        assert!(
            trace.contains("pumUserPin: \"******\"") && trace.contains(&blank_digest),
            "{trace}"
        );
        assert!(
            !trace.contains(&format!("\"{PIN}")) && !trace.contains(&hex::encode(PIN)),
            "{trace}"
        );
    }
    assert!(!gateway.log().contains("secrets shown"));

    let trace = recent(&gateway, &["--verbose", "--show-secrets"]);
    assert!(trace.contains(&format!("pumUserPin: \"{PIN}\"")) && !trace.contains(&blank_digest));
    gateway.wait_for_log("traced with secrets shown");
}

#[test]
fn tshark_reads_sip_and_qsig_from_one_capture_with_no_settings() {
    if !have("tshark") {
        return;
    }
    let (gateway, _pbx) = site_with_a_pin();
    register(&gateway, &["2001"]);
    let path = gateway.folder().join("trace.pcapng");
    recent(&gateway, &["--pcap", path.to_str().unwrap()]);
    let tshark = |filter: &str, fields: &[&str]| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(&path).args(["-Y", filter, "-Tfields"]);
        printed(tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().unwrap())
    };

    let fields = ["frame.interface_name", "qsig.pumr.pumUserPin", "frame.packet_flags_direction"];
    let setup = tshark("qsig.operation == 89 && q931.message_type == 5", &fields);
    assert_eq!(setup, "link hq\t2a2a2a2a2a2a\t0x00000002\n");
    let fields =
        ["exported_pdu.ipv4_src", "exported_pdu.src_port", "sip.to.user", "frame.time_epoch"];
    let accepted = tshark("sip.Status-Code == 200", &fields);
    let time = accepted.strip_prefix(&format!("127.0.0.1\t{}\t2001\t", gateway.sip.port()));
    let seconds: i64 = time.expect(&accepted).split('.').next().unwrap().parse().unwrap();
    assert!((0..600).contains(&(chrono::Utc::now().timestamp() - seconds)), "{accepted}");
    assert_eq!(tshark("_ws.malformed || !(sip || q931)", &["frame.number"]), "");
}

#[test]
fn a_trace_that_cannot_start_says_why_and_spoils_no_file() {
    let (mut gateway, _pbx) = site();
    let path = gateway.folder().join("earlier.pcapng");
    fs::write(&path, "earlier").unwrap();
    let trace = ["trace", "--link", "head office", "--pcap", path.to_str().unwrap()];
    assert_eq!(complaint(gateway.command(&trace)), "sipinx: there is no link \"head office\"\n");
    gateway.stop();
    assert!(complaint(gateway.command(&trace)).contains("no gateway is running"));
    assert_eq!(fs::read_to_string(&path).unwrap(), "earlier");
}
