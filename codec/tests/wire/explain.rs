//! Explanations, and the hiding of secrets.

use sipinx_codec::explain::{explain, one_line};
use sipinx_codec::q931::Message;
use sipinx_codec::{Apdu, Argument, Dialect, InvokeId, mask, mcm, mid};

use crate::{octets, setup};

const REGISTRATION: &str =
    "A122 020101 020159 301A 800432303031 0A0100 8006373130303030 0A0102 860439383736";

#[test]
fn a_message_is_laid_out_with_offsets_and_the_standards_names() {
    let message =
        format!("08020001 05 A1 1C2D 9F AA06800100820100 {REGISTRATION} 70028032 94310181");
    let expected = r#"SETUP pumRegistr 2001
    0  protocol discriminator: Q.931
    1  call reference: 1, from the side that chose it
    4  message type: SETUP
    5  sending complete
    6  facility
    8    protocol profile: networking extensions
    9    networkFacilityExtension
   11      sourceEntity: endPINX (0)
   14      destinationEntity: endPINX (0)
   17    invoke
   19      invokeId: 1
   22      operation: pumRegistr (89)
   25      argument
   27        pumUserId.pisnNumber.unknownPartyNumber: "2001"
   33        basicService: allServices (0)
   36        hostingAddr.unknownPartyNumber: "710000"
   44        serviceOption: allCallRegistration (2)
   47        userPin.pumUserPin: "9876"
   53  called party number: "2"
   57  locking shift: codeset 4
   58  transit counter: 1
"#;
    assert_eq!(explain(&octets(&message)).to_string(), expected);
}

#[test]
fn a_value_that_is_read_as_absent_is_shown_as_a_placeholder() {
    for (apdu, line) in [
        ("A10E 020101 020134 3006 80023231 0500", " placeholder: 0500"),
        (
            "A113 020101 020150 300B 80023231 0A0101 A4028000",
            " originatingNr.placeholder: a4028000",
        ),
    ] {
        let text = explain(&octets(apdu)).to_string();
        assert!(text.trim_end().ends_with(line), "{text}");
    }
}

#[test]
fn every_kind_of_input_has_a_gist() {
    for (input, expected) in [
        (REGISTRATION, "pumRegistr 2001"),
        ("1C0A 9F A307 020101 020203EF", "error notAuthorized"),
        ("91 A20A 020101 3005 020132 0500", "locUpdate result"),
        ("A405 0500 800102", "reject badlyStructuredPDU"),
        ("A109 020101 020100 800141", "callingName"),
        ("A108 020101 0603883733", "operation 2.999.51"),
        ("0300000D 08028001 4D 08028190", "RELEASE (cause 16)"),
        ("0300000B 0005 08028001 02", "CALL PROCEEDING"),
        ("02010000 08028001 07", "CONNECT"),
        ("08020001 60 00028105 1CFF9F", "SEGMENT"),
    ] {
        let explanation = explain(&octets(input));
        assert_eq!((explanation.summary.as_str(), explanation.errors), (expected, vec![]));
    }
}

#[test]
fn what_comes_before_a_fault_is_still_explained() {
    let input = octets("08020001 62 1C12 9F A10F 020101 020159 3007 80023231 020101");
    let explanation = explain(&input);
    assert_eq!(one_line(&input), "FACILITY pumRegistr (malformed)");
    assert!(explanation.to_string().ends_with("pumUserId.pisnNumber.unknownPartyNumber: \"21\"\n"));
    let json = serde_json::to_value(&explanation).unwrap();
    let cause = "basic service: expected ENUMERATED, found INTEGER";
    assert_eq!(json["errors"], serde_json::json!([{ "offset": 22, "cause": cause }]));
}

#[test]
fn a_pin_is_masked_however_it_is_damaged_or_cut_up() {
    for facility in [
        "1C13 9F A110 020101 020159 3008 0500 860439383736",
        "1C13 9F A110 020101 020159 3008 057F 860439383736",
        "1C13 9F A17F 020101 020159 3008 0500 860439383736",
        "1C13 9F A110 020101 040159 3008 0500 860439383736",
        "1C7F 9F A110 020101 020159 3008 0500 860439383736",
        "1C17 9F A114 020101 020159 300C A680 04023938 04023736 0000",
    ] {
        for start in ["08020001 05", "08020001 60 00028105", "09020001 05"] {
            let mut message = octets(&format!("{start} {facility}"));
            mask(&mut message);
            assert!(!message.iter().any(|octet| b"9876".contains(octet)), "{start} {facility}");
        }
    }
}

#[test]
fn debug_shows_no_secret() {
    let party = mid::PartyInfo::new("2001", mcm::MsgCentreId::Integer(1));
    let auth = Argument::MidMailboxAuth(mid::MailboxAuthArg::new(party, "9876"));
    for apdu in [Apdu::decode(&octets(REGISTRATION)).unwrap(), Apdu::invoke(InvokeId(1), auth)] {
        let message: Message = setup(&Dialect::default(), apdu.clone());
        let shown = format!("{apdu:?} {message:?} {}", one_line(&message.encode()));
        for secret in ["9876", "39383736", "57, 56, 55, 54"] {
            assert!(!shown.contains(secret), "{shown}");
        }
    }
}

#[test]
fn a_name_is_read_in_every_form_that_exchanges_send() {
    use sipinx_codec::NameOperation::{Called, Calling};
    use sipinx_codec::q931::Message;

    for (facility, text, is_restricted) in [
        ("9F A10B 020101 020100 8003 5A6FEB", "Zoë", false),
        // In a SEQUENCE, as Mitel sends it, and with an extension.
        ("9F A10D 020101 020100 3005 8003 5A6FEB", "Zoë", false),
        ("9F A114 020101 020100 300C 8203 5A6FEB A505 060100 0500", "Zoë", true),
        // ECMA's first edition.
        ("91 A10E 020101 06042B0C0900 8003 5A6FEB", "Zoë", false),
        ("91 A10E 020101 06042B0C0900 0403 5A6FEB", "Zoë", false),
        // UTF-8, ISO 8859-2 and UCS-2.
        ("9F A111 020101 020100 A109 0404 5A6FC3AB 020109", "Zoë", false),
        ("9F A110 020101 020100 A108 0403 A36F73 020103", "Łos", false),
        ("9F A111 020101 020100 A309 0404 042F043D 020108", "Ян", true),
    ] {
        let contents = octets(facility);
        let setup = [&[8, 1, 1, 5, 0x1C, contents.len() as u8], &contents[..]].concat();
        let message = Message::decode(&setup).unwrap();
        let name = message.name(Calling).expect(facility);
        assert_eq!((name.text().unwrap().as_str(), name.is_restricted()), (text, is_restricted));
        assert_eq!(message.name(Called), None);

        let explanation = explain(&setup);
        assert!(explanation.to_string().contains(&format!(": {text:?}")), "{explanation}");
        assert_eq!(
            (explanation.summary.as_str(), explanation.errors),
            ("SETUP callingName", vec![])
        );
    }
}

#[test]
fn the_fault_of_an_iua_message_that_is_cut_short_lies_within_it() {
    let whole = [1, 0, 3, 1, 0, 0, 0, 8];
    for length in 3..whole.len() {
        let offsets: Vec<_> = explain(&whole[..length]).errors.iter().map(|it| it.offset).collect();
        assert_eq!(offsets, [length.min(4)]);
    }
}
