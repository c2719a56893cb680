//! What tshark makes of Q.931 messages. The tests of calls in `mappings` use this file too.

use std::io::Write;
use std::process::Command;

/// One packet, as the lines of tshark's PDML.
pub struct Dissection(String);

impl Dissection {
    fn fields(&self) -> impl Iterator<Item = (&str, &str, &str)> {
        self.0.lines().filter_map(|line| {
            let attribute = |name| Some(line.split_once(name)?.1.split_once('"')?.0);
            Some((attribute(" name=\"")?, attribute(" show=\"")?, attribute(" showname=\"")?))
        })
    }

    /// Checks that these `field=value` pairs come in this order, and that nothing is malformed.
    #[track_caller]
    pub fn has(&self, expected: &str) {
        let mut fields = self.fields();
        for (field, value) in expected.split_whitespace().filter_map(|pair| pair.split_once('=')) {
            let field = if field == "n" { "unknownPartyNumber" } else { field };
            // Releases of Wireshark differ in how they show a BOOLEAN, and a date.
            let shown: &[&str] = match value {
                "true" => &["1", "True"],
                "false" => &["0", "False"],
                _ => &[value],
            };
            let is_time =
                |show: &str| show.contains("2026") && show.contains(&format!("{value}.0"));
            let found = fields.any(|(name, show, _)| {
                name.ends_with(field) && (shown.contains(&show) || is_time(show))
            });
            assert!(found, "no {field}={value} in\n{}", self.0);
        }
        let faults = ["_ws.malformed", "ber.error.", "BER Error", "undecoded", "Unsupported"];
        let faulty = |line: &&str| faults.iter().any(|fault| line.contains(fault));
        assert_eq!(self.0.lines().find(faulty), None, "in\n{}", self.0);
    }

    #[track_caller]
    pub fn names(&self, field: &str, meaning: &str) {
        let label = self.fields().find(|(name, ..)| *name == field).map(|(.., label)| label);
        assert!(label.is_some_and(|label| label.contains(meaning)), "{meaning} in\n{}", self.0);
    }
}

/// Gives nothing if tshark is absent, outside CI.
pub fn dissect(messages: impl IntoIterator<Item = Vec<u8>>) -> Vec<Dissection> {
    const UPPER_PDU: u32 = 252;
    const AS_Q931: &[u8] = b"\0\x0c\0\x04q931\0\0\0\0";
    let mut capture = tempfile::NamedTempFile::new().unwrap();
    let header = [0xA1B2_C3D4, 0x0002_0004, 0, 0, 0xFFFF, UPPER_PDU];
    capture.write_all(header.map(u32::to_be_bytes).as_flattened()).unwrap();
    let mut count = 0;
    for message in messages {
        let length = u32::try_from(AS_Q931.len() + message.len()).unwrap();
        let record = [count, 0, length, length].map(u32::to_be_bytes);
        capture.write_all(&[record.as_flattened(), AS_Q931, &message].concat()).unwrap();
        count += 1;
    }
    let Ok(output) =
        Command::new("tshark").env("TZ", "UTC").args(["-Tpdml", "-r"]).arg(capture.path()).output()
    else {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "CI needs tshark");
        // Not `eprintln!`, which the test runner would hide.
        std::io::stderr().write_all(b"SKIPPED: tshark is not installed\n").unwrap();
        return Vec::new();
    };
    let pdml = String::from_utf8_lossy(&output.stdout);
    let packets: Vec<_> = pdml.split("<packet>").skip(1).map(|p| Dissection(p.into())).collect();
    assert_eq!(packets.len(), count as usize, "{}", String::from_utf8_lossy(&output.stderr));
    packets
}
