//! Encodings that other exchanges may choose, written out by hand.

use sipinx_codec::mcm::{self, MessageType, MsgCentreId};
use sipinx_codec::{
    Apdu, Argument, BasicService, CodeForm, EncodeError, InvokeId, Response, TimeStamp, mid, pum,
    wtm,
};

use crate::octets;

/// An invoke of `operation` whose argument is a SEQUENCE of these fields.
fn decode(operation: u8, fields: &str) -> Result<Argument, String> {
    match Apdu::decode(&octets(&format!("A180 020101 0201{operation:02X} 3080 {fields} 0000 0000")))
    {
        Ok(Apdu::Invoke(invoke)) => Ok(invoke.argument),
        other => Err(other.unwrap_err().to_string()),
    }
}

#[test]
fn a_default_may_be_spelled_out_and_is_never_sent() {
    let plain = Argument::LocUpdate(wtm::LocationArg::new("21", "70"));
    assert_eq!(decode(50, "80023231 0A0100 80023730").as_ref(), Ok(&plain));
    assert_eq!(plain.encode().unwrap(), octets("3008 80023231 80023730"));

    let plain = Argument::PumInterrog(pum::InterrogArg::new("21", BasicService::Speech));
    assert_eq!(decode(92, "80023231 0A0101 010101").as_ref(), Ok(&plain));
    assert_eq!(plain.encode().unwrap(), octets("3007 80023231 0A0101"));
}

#[test]
fn digits_may_come_in_segments() {
    let expected = Argument::LocDelete(wtm::UserArg::new("2001"));
    assert_eq!(decode(51, "A080 04023230 2404 04023031 0000"), Ok(expected));
}

#[test]
fn an_absent_choice_does_not_hide_the_field_after_it() {
    let expected =
        mcm::NewMsgArg { count: Some(4), ..mcm::NewMsgArg::new("21", MessageType::Speech) };
    assert_eq!(decode(80, "80023231 0A0101 830104"), Ok(Argument::McmNewMsg(expected)));
}

#[test]
fn the_null_extension_of_an_earlier_edition_is_no_extension() {
    for (operation, fields, expected) in [
        (53, "04024142 0500", Argument::PisnEnquiry(wtm::PisnEnqArg::new("AB"))),
        (50, "80023231 80023730 0500", Argument::LocUpdate(wtm::LocationArg::new("21", "70"))),
        (52, "80023231 0500", Argument::LocDeReg(wtm::UserArg::new("21"))),
    ] {
        assert_eq!(decode(operation, fields), Ok(expected));
    }
    let found = Response::PisnEnquiry(wtm::PisnEnqRes::new("21"));
    let result = Apdu::decode(&octets("A210 020101 300B 020135 3006 80023231 0500"));
    assert_eq!(result.ok(), Some(Apdu::result(InvokeId(1), found)));

    let checked = wtm::LocInfoCheckRes::new(wtm::CheckResult::Incorrect);
    for (result, expected) in [
        ("A20F 020101 300A 020162 3005 0A0101 0500", Response::LocInfoCheck(checked)),
        ("A20C 020101 3007 020161 3002 0500", Response::GetRrcInf(Default::default())),
    ] {
        assert_eq!(Apdu::decode(&octets(result)).ok(), Some(Apdu::result(InvokeId(1), expected)));
    }
    for (operation, fields) in [(52, "80023231 0500 0500"), (91, "80023231 0A0101 0500")] {
        assert!(decode(operation, fields).unwrap_err().ends_with("NULL does not belong here"));
    }
}

#[test]
fn a_manufacturers_extension_is_kept() {
    let Ok(Argument::LocDelete(argument)) = decode(51, "80023231 A10A 0603883707 3003020109")
    else {
        panic!("not decoded");
    };
    let Some(wtm::Extensions::Single(extension)) = argument.extensions else { panic!("lost") };
    assert_eq!(
        (extension.id(), extension.argument()),
        (&[2, 999, 7][..], &octets("3003020109")[..])
    );
}

#[test]
fn only_an_extensible_sequence_may_end_in_unknown_fields() {
    let party = mcm::PartyInfo::new("21", MsgCentreId::Integer(1));
    let expected = Argument::McmService(mcm::ServiceArg::new(party, mcm::Change::SetToDefaults));
    assert_eq!(decode(116, "3007 80023231 800101 0500 9F630107 BF6400"), Ok(expected));
    assert_eq!(
        decode(51, "80023231 9F630107").unwrap_err(),
        "mistypedArgument at offset 14: [99] does not belong here"
    );
}

#[test]
fn a_time_with_no_zone_is_not_utc() {
    for (text, offset, sent) in [
        ("202603011230", None, "20260301123000"),
        ("20260301123000.5", None, "20260301123000"),
        ("202603011230Z", Some(0), "20260301123000Z"),
        ("20260301123000+0545", Some(345), "20260301123000+0545"),
        ("202603011230-0030", Some(-30), "20260301123000-0030"),
    ] {
        let time: TimeStamp = text.parse().unwrap();
        assert_eq!((time.utc_offset, time.to_string().as_str()), (offset, sent));
        assert_eq!(time.to_utc().is_some(), offset.is_some());
    }
    assert!("20261301123000".parse::<TimeStamp>().is_err());
}

#[test]
fn an_empty_originator_or_a_time_of_zeros_is_read_as_absent() {
    let bare = mcm::NewMsgArg::new("21", MessageType::Speech);
    let lamp = Argument::McmNewMsg(mcm::NewMsgArg { count: Some(2), priority: Some(1), ..bare });
    let zeros = format!("180E {}", "30".repeat(14));
    for blank in ["A402 8000", "A407 A505 0A0104 1200", &zeros, &format!("A402 8000 {zeros}")] {
        let fields = format!("80023231 0A0101 830102 {blank} 850101");
        assert_eq!(decode(80, &fields).as_ref(), Ok(&lamp), "{blank}");
    }
}

#[test]
fn a_fault_names_its_offset_and_cause() {
    for (operation, fields, expected) in [
        (89, "80023231 0A0101", "offset 17: hosting addr: a mandatory value is missing"),
        (89, "80023231 020101", "offset 14: basic service: expected ENUMERATED, found INTEGER"),
        (51, "80024142", "offset 10: user: these are not digits"),
        (51, "8000", "offset 10: user: \"\" is not a number of 1 to 20 digits"),
        (51, "80023231 0A0163", "offset 14: basic service: 99 is not one of its values"),
        (51, "80023231 2A030A0101", "offset 14: basic service: the value must be primitive"),
        (80, "80023231 0A0101 85010A", "offset 17: priority: 10 is outside 0..9"),
        (91, "80023231 0A0101 8600", "offset 17: pin: its size is 0, outside 1..20"),
    ] {
        assert_eq!(
            decode(operation, fields).unwrap_err(),
            format!("mistypedArgument at {expected}")
        );
    }
}

#[test]
fn nesting_has_a_limit() {
    let error = decode(51, &format!("{}{}", "A080".repeat(5000), "0000".repeat(5000))).unwrap_err();
    assert!(error.ends_with("values are nested more than 32 deep"), "{error}");
}

#[test]
fn a_value_outside_its_range_is_not_sent() {
    let lamp = |user: &str| mcm::NewMsgArg::new(user, MessageType::Speech);
    let party = mid::PartyInfo::new("21", MsgCentreId::Integer(1));
    for argument in [
        Argument::McmNewMsg(lamp("")),
        Argument::McmNewMsg(lamp("alice")),
        Argument::McmNewMsg(lamp(&"1".repeat(21))),
        Argument::McmNewMsg(mcm::NewMsgArg { priority: Some(10), ..lamp("21") }),
        Argument::PisnEnquiry(wtm::PisnEnqArg::new("")),
        Argument::MidMailboxId(mid::MailboxIdArg::new(party, mid::Text::Bmp("𝄞".into()))),
    ] {
        let encoded = Apdu::invoke(InvokeId(1), argument).encode(CodeForm::Integer);
        assert!(matches!(encoded, Err(EncodeError::Invalid(_))), "{encoded:?}");
    }
    assert!(Response::PumInterrog(pum::InterrogRes(Vec::new())).encode().is_err());
    assert!(Response::McmUpdateReq(mcm::UpdateReqRes(Vec::new())).encode().is_err());
}
