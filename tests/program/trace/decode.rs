//! `sipinx decode`.

use std::fs::{self, File};
use std::process::Output;

use super::{complaint, printed};
use crate::support::*;

const APDU: &str = "a11102010102015030098004323030310a0101";

fn decode(arguments: &[&str]) -> Output {
    sipinx().arg("decode").args(arguments).output().unwrap()
}

#[test]
fn it_explains_a_message_an_element_and_an_apdu() {
    for (start, gist) in [("08020001621c149f", "FACILITY "), ("1c149f", ""), ("", "")] {
        let text = printed(decode(&[&format!("{start}{APDU}")]));
        assert!(text.starts_with(&format!("{gist}mCMNewMsg 2001\n")), "{text}");
        assert!(text.contains("specificMessageType: speech (1)"), "{text}");
    }
}

#[test]
fn hexadecimal_may_be_written_in_any_usual_way() {
    let plain = printed(decode(&["080280015a"]));
    for written in [
        &["08", "02", "80", "01", "5A"][..],
        &["08:02:80:01:5a"],
        &["0x080280015a"],
        &["0x8, 0x2, 0X80,\n0x01, 0x5a"],
    ] {
        assert_eq!(printed(decode(written)), plain, "{written:?}");
    }
}

#[test]
fn a_file_or_standard_input_holds_text_or_octets() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("frame");
    let text = format!("\u{FEFF}{APDU}\r\n");
    let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for contents in [text.into_bytes(), utf16, hex::decode(APDU).unwrap()] {
        fs::write(&path, contents).unwrap();
        let piped = sipinx().args(["decode", "-"]).stdin(File::open(&path).unwrap()).output();
        for output in [decode(&[path.to_str().unwrap()]), piped.unwrap()] {
            assert!(printed(output).starts_with("mCMNewMsg 2001\n"));
        }
    }
}

#[test]
fn json_gives_each_field_with_its_offset() {
    let json: serde_json::Value =
        serde_json::from_str(&printed(decode(&["--json", APDU]))).unwrap();
    assert_eq!(json["summary"], "mCMNewMsg 2001");
    assert_eq!(
        json["fields"][0]["fields"][1],
        serde_json::json!({ "offset": 5, "length": 3, "name": "operation", "value": "mCMNewMsg (80)" })
    );
}

#[test]
fn a_fault_is_named_with_its_offset() {
    for (input, expected) in [
        ("0802zz", "at offset 2: 'z' is not a hexadecimal digit"),
        ("08020", "at offset 2: the last octet has only one digit"),
        ("", "at offset 0: there are no octets"),
        (
            "08020001051c209f",
            "at offset 5: the facility element (1C) claims 32 octets, but 1 remain",
        ),
        ("a1080201010201330500", "at offset 8: expected SEQUENCE, found NULL"),
        ("no/such.hex", "no/such.hex: there is no such file"),
    ] {
        assert_eq!(complaint(decode(&[input])), format!("sipinx: {expected}\n"));
    }
}
