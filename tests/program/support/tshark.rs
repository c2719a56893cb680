//! Wireshark's reading of the frames that sipinx sent.

use std::fmt::Write as _;
use std::process::Command;

use super::have;

/// How frames are dressed as packets (for `text2pcap`), and what tshark must be told of them.
pub struct Wire(&'static str, &'static str);

pub const TPKT: Wire = Wire("-T 4029,4029", "");
pub const LAPD: Wire = Wire("-l 203", "");
/// Wireshark knows IUA only on SCTP, so each message is put in a chunk of its own.
pub const IUA: Wire = Wire("-S 9900,9900,1", "-o iua.use_gsm_sapi_values:FALSE");
pub const SIP_UDP: Wire = Wire("-u 5060,5060", "");
pub const SIP_TCP: Wire = Wire("-T 5060,5060", "");

/// The whole dissection, in which nothing is malformed. None if tshark is not installed.
#[track_caller]
pub fn dissect(frames: &[Vec<u8>], Wire(dress, options): Wire) -> Option<String> {
    if !(have("tshark") && have("text2pcap")) {
        return None;
    }
    let mut dump = String::new();
    for frame in frames {
        dump += "000000";
        frame.iter().for_each(|octet| write!(dump, " {octet:02x}").unwrap());
        dump += "\n";
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("dump"), dump).unwrap();
    let run = |program: &str, arguments: String| {
        let mut command = Command::new(program);
        let output = command.args(arguments.split_whitespace()).current_dir(&folder).output();
        let output = output.unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    };
    run("text2pcap", format!("{dress} dump capture"));
    let text = run("tshark", format!("-n -V -r capture {options}"));
    assert!(!text.contains("Malformed") && !text.contains("Expert Info (Error"), "{text}");
    Some(text)
}

#[track_caller]
pub fn assert_shows(dissection: &str, lines: &[&str]) {
    for line in lines {
        assert!(dissection.contains(line), "no {line:?} in {dissection}");
    }
}
