//! Each kind of bad APDU draws its own reject, and stops no other APDU.

use sipinx_codec::mcm::{self, MessageInfo, MessageType, MsgCentreId, UpdateInfo};
use sipinx_codec::{
    Apdu, Argument, Dialect, EncodeError, ErrorCode, Facility, InvokeId, Operation, ReturnResult,
    wtm,
};

use crate::octets;

const LOC_DELETE: &str = "A10C 020109 020133 3004 80023231";

fn loc_delete() -> Apdu {
    Apdu::invoke(InvokeId(9), Argument::LocDelete(wtm::UserArg::new("21")))
}

#[test]
fn each_fault_has_its_problem_and_its_invoke_id() {
    for (apdu, id, problem) in [
        ("A106 020107 02017F", Some(7), "unrecognizedOperation"),
        ("A108 020107 0603883733", Some(7), "unrecognizedOperation"),
        ("A106 020107 020133", Some(7), "mistypedArgument"),
        ("A108 020107 020133 0500", Some(7), "mistypedArgument"),
        ("A103 020107", Some(7), "mistypedPDU"),
        ("A106 040107 020133", None, "mistypedPDU"),
        ("A106 020107 020933", Some(7), "badlyStructuredPDU"),
        ("A503 020107", None, "unrecognizedPDU"),
        ("A20A 020107 3005 020159 0500", Some(7), "mistypedResult"),
        ("A20A 020107 3005 020176 0500", Some(7), "mistypedResult"),
        ("A308 020107 0603883701", Some(7), "unrecognizedError"),
    ] {
        let facility = Facility::decode(&octets(&format!("9F {apdu} {LOC_DELETE}"))).unwrap();
        assert_eq!(facility.apdus, [loc_delete()], "{apdu}");
        let [fault] = &facility.unreadable[..] else { panic!("{apdu}: {facility:?}") };
        assert_eq!((fault.id, fault.problem.name()), (id.map(InvokeId), problem), "{apdu}");
        assert_eq!(fault.is_unknown_operation(), problem == "unrecognizedOperation");
        assert_eq!(fault.reject(), Some(Apdu::reject(fault.id, fault.problem)));
    }
}

#[test]
fn an_apdu_that_overruns_its_element_spares_those_before_it() {
    let facility = Facility::decode(&octets(&format!("9F {LOC_DELETE} A17F 020107"))).unwrap();
    assert_eq!(facility.apdus, [loc_delete()]);
    assert_eq!(facility.unreadable[0].id, Some(InvokeId(7)));
    assert_eq!(
        facility.unreadable[0].to_string(),
        "badlyStructuredPDU at offset 15: [1] claims 127 octets, but 3 remain"
    );
}

#[test]
fn a_bad_reject_is_not_rejected() {
    for reject in ["A403 020107", "A47F 020107", "A406 020107 850100"] {
        assert_eq!(Apdu::decode(&octets(reject)).unwrap_err().reject(), None);
    }
}

#[test]
fn a_result_may_come_without_its_operation_or_value() {
    for result in ["A203 020107", "A208 020107 3003 020133"] {
        let bare = ReturnResult { id: InvokeId(7), response: None };
        assert_eq!(Apdu::decode(&octets(result)), Ok(Apdu::ReturnResult(bare)));
    }
}

#[test]
fn codes_may_be_object_identifiers() {
    assert_eq!(Apdu::decode(&octets("A10F 020109 06042B0C0933 3004 80023231")), Ok(loc_delete()));
    let refusal = Apdu::error(InvokeId(9), ErrorCode::NotAuthorized);
    assert_eq!(Apdu::decode(&octets("A30A 020109 06052B0C09876F")), Ok(refusal));
}

#[test]
fn an_unknown_error_keeps_its_code() {
    let refusal = Apdu::error(InvokeId(9), ErrorCode::Other(77));
    assert_eq!(Apdu::decode(&octets("A306 020109 02014D")), Ok(refusal));
    assert_eq!(ErrorCode::Other(77).to_string(), "unknown (77)");
    assert_eq!(sipinx_codec::q931::Cause::from_code(20).to_string(), "subscriber absent");
    assert_eq!(serde_json::to_string(&ErrorCode::NotAuthorized).unwrap(), "1007");
}

#[test]
fn the_network_protocol_profile_is_skipped() {
    let contents = octets(&format!("9F AA06800100820101 920112 8B0101 {LOC_DELETE}"));
    let facility = Facility::decode(&contents).unwrap();
    assert_eq!(facility.extension.unwrap().destination, sipinx_codec::Entity::AnyTypeOfPinx);
    assert_eq!(facility.interpretation, Some(sipinx_codec::Interpretation::ClearCall));
    assert_eq!((facility.apdus, facility.unreadable), (vec![loc_delete()], vec![]));
}

#[test]
fn an_unsound_start_spoils_the_whole_element() {
    for (contents, offset) in [("", 0), ("92 A100", 0), ("9F AA03800109", 3), ("9F AA09 80", 1)] {
        assert_eq!(Facility::decode(&octets(contents)).unwrap_err().offset, offset, "{contents}");
    }
}

#[test]
fn the_longest_argument_fills_an_element_exactly() {
    let update = |last: usize| {
        let mut headers = vec![mcm::AddressHeader::new("1".repeat(20)); 8];
        headers.push(mcm::AddressHeader::new("1".repeat(last)));
        let party = mcm::PartyInfo::new("2001", MsgCentreId::Integer(1));
        let info = UpdateInfo::New(MessageInfo::Complete(headers));
        Argument::McmUpdate(mcm::UpdateArg::new(party, MessageType::Speech, info))
    };
    let send = |argument| Dialect::ecma().facility([Apdu::invoke(InvokeId(300), argument)]);
    assert_eq!(update(11).encoded_len(), Ok(Argument::MAX_LEN));
    assert_eq!(send(update(11)).unwrap().contents().len(), 255);
    assert_eq!(send(update(12)), Err(EncodeError::TooLong(256)));
    assert!(Dialect::ecma().fits(&update(11)) && !Dialect::ecma().fits(&update(12)));
}

#[test]
fn codes_and_operations_match_one_to_one() {
    for operation in Operation::ALL {
        assert_eq!(Operation::from_code(operation.code()), Some(*operation));
    }
}
