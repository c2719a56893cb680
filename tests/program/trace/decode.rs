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

/// The message that the pastes below hold.
const SETUP: &str = "0802000105a10402a8801801ac1c149fa11102010102015030098004323030310a0101\
    6c0600803239303070058032303031";

/// As a file, in UTF-8 with CRLF, and as an argument.
#[track_caller]
fn decode_paste(paste: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, paste.replace('\n', "\r\n")).unwrap();
    let text = printed(decode(&[file.path().to_str().unwrap()]));
    assert_eq!(printed(decode(&[paste])), text);
    text
}

#[test]
fn one_line_of_debug_output_is_enough() {
    let (element, upper) = (printed(decode(&["1c149f", APDU])), APDU.to_uppercase());
    let spaced: Vec<_> = hex::decode(APDU).unwrap().iter().map(|it| format!("{it:02x}")).collect();
    for line in [
        format!("\tFacility i = 0x9F{upper} "),
        format!("*Mar  1 00:12:03.123: ISDN Se0/0/0:15 Q931:  Facility i = 0x9F{upper}"),
        format!("Facility i = 0x9F{}\n{}", &upper[..15], &upper[15..]),
        "Facility i = 0x9FA11102010102015030098004, '2001', 0x0A0101".into(),
        format!("[Dec 23 10:00:01] VERBOSE[12] chan_dahdi.c: PRI Span: 1 < [1c 14 9f {}]", spaced.join(" ")),
        "\x1b[1;30m< \x1b[0mFacility (len=22, codeset=0) [ 0x9F, 0xA1, 0x11, 0x02, 0x01, 0x01, 0x02, \
         0x01, 'P0', 0x09, 0x80, 0x04, '2001', 0x0A, 0x01, 0x01 ]"
            .into(),
    ] {
        assert_eq!(decode_paste(&line), element, "{line}");
    }
    assert_eq!(printed(decode(&["Facility", "i", "=", &format!("0x9F{upper}")])), element);
}

#[test]
fn ciscos_messages_are_put_together_again() {
    let paste = format!(
        "gw#debug isdn q931
*Mar  1 00:12:03.120: ISDN Se0/0/0:15 Q921: User RX <- INFO sapi = 0 tei = 0, ns=1 nr=2
*Mar  1 00:12:03.123: ISDN Se0/0/0:15 Q931: RX <- SETUP pd = 8  callref = 0x0001
        Sending Complete
        Bearer Capability i = 0xA880
                Standard = ISO/IEC
        Channel ID i = 0xAC
        Facility i = 0x9F{APDU}
                Protocol Profile =  Networking Extensions
                0x{APDU}
        Calling Party Number i = 0x0080, '2900'
                Plan:Unknown, Type:Unknown
        Called Party Number i = 0x80, '2001'
*Mar  1 00:12:03.140: ISDN Se0/0/0:15 Q931: TX -> RELEASE_COMP pd = 8  callref = 0x8001
        Cause i = 0x81C5 - Requested facility not implemented
        Locking Shift to Codeset 4
        Codeset 4 IE 0x31  i = 0x81
ISDN Se0:15: RX <- INFOc sapi = 0 tei = 0 ns = 0 nr = 0 i = 0x080200024D
ISDN Se0:15: RX <- RELEASE pd = 8  callref = 0x0002"
    );
    let each = [SETUP, "080280015a080281c594310181", "080200024d"].map(|it| printed(decode(&[it])));
    assert_eq!(decode_paste(&paste), each.join("\n"));
    let mailed = paste.replace(' ', "\u{A0}").replace("'2001'", "‘2001’").replace('\n', "\r");
    assert_eq!(decode_paste(&mailed), each.join("\n"));

    let output = decode(&[&paste.replace("Channel ID", "Novel Element")]);
    assert!(String::from_utf8_lossy(&output.stderr).contains("left out the element \"Novel"));
}

#[test]
fn a_fault_in_debug_output_is_named_with_its_place() {
    for (paste, expected) in [
        (
            "Cause i = 0x8190\nFacility i = 0x9FA",
            "line 2: at offset 1: the last octet has only one",
        ),
        ("Channel ID i = 0xA98381", "has no Q.931 message and no Facility element"),
        ("Facility i = 0x9FA203020101\nFacility i = 0x9FA1", "message 2, at offset 4"),
    ] {
        let complaint = complaint(decode(&[paste]));
        assert!(complaint.contains(expected), "{complaint}");
    }
}

#[test]
fn an_iua_message_is_read_plain_or_from_a_dump() {
    let frame =
        "0100050200000028 0001000800000007 0005000800030000 000e000d 080280014d08028190 000000";
    let text = printed(decode(&[frame]));
    for line in ["RELEASE (cause 16)\n", "Data Indication", "identifier: 7", "SAPI 0, TEI 1"] {
        assert!(text.contains(line), "{text}");
    }
    assert!(text.contains("   32    message type: RELEASE"), "{text}");
    let wireshark = "0000   01 00 05 02 00 00 00 28 00 01 00 08 00 00 00 07   .......(........
0010   00 05 00 08 00 03 00 00 00 0e 00 0d 08 02 80 01   ................
0020   4d 08 02 81 90 00 00 00                           M.......";
    let xxd = "00000000: 0100 0502 0000 0028 0001 0008 0000 0007  .......(........
00000010: 0005 0008 0003 0000 000e 000d 0802 8001  ................
00000020: 4d08 0281 9000 0000                      M.......";
    assert_eq!([wireshark, xxd].map(decode_paste), [text.clone(), text]);

    let error = printed(decode(&["0100000000000010000c00080000000a"]));
    assert!(error.starts_with("IUA Error\n") && error.contains("unassigned TEI (10)"), "{error}");
    assert!(complaint(decode(&[&frame[..33]])).contains("not as long as it says"));
}
