//! Wireshark, which we did not write, reads what we encode.

use sipinx_codec::q931::{
    CallReference, CallReferenceLength, CallState, Cause, Element, Message, MessageType,
    RestartClass,
};
use sipinx_codec::{
    Apdu, CodeForm, Dialect, ErrorCode, ErrorProblem, Facility, GeneralProblem, InvokeId,
    InvokeProblem, NumberingPlan, Operation, PrivateTypeOfNumber, Problem, ResultProblem, mask,
};

use crate::dissection::dissect;
use crate::{samples, setup};

fn operation(apdu: &Apdu) -> Operation {
    match apdu {
        Apdu::Invoke(invoke) => invoke.argument.operation(),
        Apdu::ReturnResult(result) => result.response.as_ref().unwrap().operation(),
        _ => panic!("{apdu:?} names no operation"),
    }
}

#[test]
fn the_samples_cover_every_argument_and_result() {
    let samples = samples::all();
    for &wanted in Operation::ALL {
        let mut found = samples.iter().map(|(apdu, _)| apdu).filter(|it| operation(it) == wanted);
        assert!(found.clone().any(|apdu| matches!(apdu, Apdu::Invoke(_))), "{wanted}");
        assert_eq!(found.any(|apdu| matches!(apdu, Apdu::ReturnResult(_))), wanted.is_answered());
    }
}

#[test]
fn every_argument_and_result_has_its_name_and_values() {
    for (dialect, code) in [(Dialect::iso(), "ros.local="), (Dialect::ecma(), "global=1.3.12.9.")] {
        let samples = samples::all();
        let messages = samples.iter().map(|(apdu, _)| {
            // Not through the dialect, which would give every number one plan.
            let mut facility =
                Facility::decode(dialect.facility([apdu.clone()]).unwrap().contents());
            facility.as_mut().unwrap().apdus = vec![apdu.clone()];
            let element = facility.unwrap().encode(dialect.codes).unwrap();
            Message::new(CallReference::new(1), MessageType::Facility).with(element).encode()
        });
        for (packet, (apdu, fields)) in dissect(messages).iter().zip(&samples) {
            let operation = operation(apdu);
            packet.has(&format!(
                "sourceEntity=0 destinationEntity=0 present=300 {code}{}",
                operation.code()
            ));
            // Wireshark reads no further into a result whose operation is an object identifier.
            if dialect.codes == CodeForm::ObjectIdentifier && !matches!(apdu, Apdu::Invoke(_)) {
                continue;
            }
            packet.names("qsig.operation", &format!(" {operation} ("));
            packet.has(fields);
        }
    }
}

#[test]
fn every_error_has_its_name() {
    let refusal = |error: &ErrorCode| setup(&Dialect::default(), Apdu::error(InvokeId(-2), *error));
    let packets = dissect(ErrorCode::ALL.iter().map(|error| refusal(error).encode()));
    for (packet, error) in packets.iter().zip(ErrorCode::ALL) {
        packet.has(&format!("present=-2 qsig.error={}", error.code()));
        packet.names("qsig.error", &format!(" {error} ("));
    }
}

#[test]
fn an_error_may_be_an_object_identifier() {
    let dialect = Dialect { codes: CodeForm::ObjectIdentifier, ..Dialect::default() };
    let refusal = setup(&dialect, Apdu::error(InvokeId(1), ErrorCode::NotAuthorized));
    for packet in dissect([refusal.encode()]) {
        packet.names("q932.ros.global", "1.3.12.9.1007");
    }
}

#[test]
fn every_reject_has_its_name() {
    let problems: Vec<_> = (GeneralProblem::ALL.iter().map(|p| ("general", Problem::General(*p))))
        .chain(InvokeProblem::ALL.iter().map(|p| ("invoke", Problem::Invoke(*p))))
        .chain(ResultProblem::ALL.iter().map(|p| ("returnResult", Problem::ReturnResult(*p))))
        .chain(ErrorProblem::ALL.iter().map(|p| ("returnError", Problem::ReturnError(*p))))
        .collect();
    let reject = |problem| setup(&Dialect::default(), Apdu::reject(None, problem)).encode();
    let packets = dissect(problems.iter().map(|(_, problem)| reject(*problem)));
    for (packet, (kind, problem)) in packets.iter().zip(&problems) {
        packet.has("absent_element=");
        // Q.932 calls a PDU a component.
        packet.names(&format!("q932.ros.{kind}"), &problem.name().replace("PDU", "Component"));
    }
}

#[test]
fn the_elements_of_a_connection_have_their_values() {
    let numbering = NumberingPlan::Private(PrivateTypeOfNumber::Local);
    let (apdu, _) = samples::all().remove(0);
    let short = CallReference { length: CallReferenceLength::One, ..CallReference::new(5) };
    let cases = [
        (
            setup(&Dialect { numbering, ..Dialect::default() }, apdu)
                .with(Element::transit_counter(3)),
            "call_ref=00:01 message_type=0x05 numbering_plan=0x09 number_type=0x04 \
             calling_party_number.digits=7000 called_party_number.digits=2001 qsig.tc=3",
        ),
        (
            Message::new(short.reply(), MessageType::Status)
                .with(Element::call_state(CallState::Active))
                .with(Element::cause(Cause::ResponseToStatusEnquiry)),
            "call_ref_flag=true call_ref=05 message_type=0x7d cause_value=30 call_state=0x0a",
        ),
        (
            Message::new(CallReference::GLOBAL, MessageType::RestartAcknowledge)
                .with(Element::restart_indicator(RestartClass::IndicatedChannels))
                .with(Element::bearer_channel(17)),
            "call_ref=00:00 message_type=0x4e channel.number=17 restart_indicator=0x00",
        ),
    ];
    let packets = dissect(cases.iter().map(|(message, _)| message.encode()));
    for (packet, (_, fields)) in packets.iter().zip(&cases) {
        packet.has(fields);
    }
}

#[test]
fn a_masked_message_is_still_well_formed() {
    let secret = |fields: &str| fields.contains("Pin=") || fields.contains("sesame");
    let samples = samples::all().into_iter().filter(|(_, fields)| secret(fields));
    let packets = dissect(samples.map(|(apdu, _)| {
        let mut message = setup(&Dialect::default(), apdu).encode();
        mask(&mut message);
        message
    }));
    let expected = [
        "pumUserPin=2a:2a:2a:2a",
        "activatingUserPin=2a:2a",
        "pumUserPin=2a",
        "stringUtf8=sales stringBmp=******",
    ];
    for (packet, fields) in packets.iter().zip(expected) {
        packet.has(fields);
    }
}

#[test]
fn it_reads_each_operation_that_rides_in_a_call() {
    use sipinx_codec::call::*;
    use sipinx_codec::enquiry::{Identity, SubscriptionOption};
    use sipinx_codec::{Name, NameData};

    let ann = || Name::Allowed(NameData(b"Ann".into()));
    let shown = |digits: &str| Presented { number: Some(digits.into()), is_restricted: false };
    let hidden = |digits| Presented { is_restricted: true, ..shown(digits) };
    let (user, reason) = (|| Identity::Number("2001".into()), DiversionReason::Busy);
    let (destination, sending_complete) = (|| Some("3100".into()), Some(()));
    let second_leg = DivertingLeg2 {
        counter: 2,
        reason,
        original_reason: Some(DiversionReason::NoReply),
        diverting: Some(hidden("2002").into()),
        original: Some(shown("2001").into()),
        diverting_name: Some(ann()),
        original_name: Some(ann()),
    };
    let (end, notification) = (EndDesignation::Primary, SubscriptionOption::WithNumber);
    let cases = [
        (Argument::CallingName(ann()), "callingName", "AllowedSimple=Ann"),
        (Argument::CalledName(ann()), "calledName", "AllowedSimple=Ann"),
        (Argument::ConnectedName(ann()), "connectedName", "AllowedSimple=Ann"),
        (
            Argument::CallTransferComplete(TransferComplete {
                end,
                number: shown("2001").into(),
                elements: None,
                name: Some(ann()),
            }),
            "callTransferComplete",
            "endDesignation=0 n=2001 screeningIndicator=3 AllowedSimple=Ann",
        ),
        (
            Argument::CallTransferUpdate(TransferUpdate {
                number: hidden("2001").into(),
                name: None,
            }),
            "callTransferUpdate",
            "redirectionNumber=3 n=2001",
        ),
        (
            Argument::DivertingLegInformation1(DivertingLeg1 {
                reason,
                notification,
                nominated: "2002".into(),
            }),
            "divertingLegInformation1",
            "diversionReason=2 subscriptionOption=2 n=2002",
        ),
        (
            Argument::DivertingLegInformation2(second_leg),
            "divertingLegInformation2",
            "Counter=2 Reason=2 Reason=3 divertingNr=3 n=2002 originalCalledNr=0 n=2001 Simple=Ann",
        ),
        (
            Argument::DivertingLegInformation3(DivertingLeg3 {
                is_presentation_allowed: true,
                name: Some(ann()),
            }),
            "divertingLegInformation3",
            "AllowedIndicator=true AllowedSimple=Ann",
        ),
        (Argument::PumiInform(Inform { user: user() }), "pumiInform", "n=2001"),
        (Argument::WtmiInform(Inform { user: user() }), "wtmiInform", "n=2001"),
        (
            Argument::PumoCall(PumoCall {
                destination: destination(),
                user: Some(user()),
                sending_complete,
            }),
            "pumoCall",
            "n=3100 n=2001",
        ),
        (
            Argument::WtmoCall(WtmoCall { destination: destination(), sending_complete }),
            "wtmoCall",
            "n=3100",
        ),
    ];
    let dialect = Dialect::default();
    let messages = cases.iter().map(|(argument, ..)| {
        let element = dialect.call_invoke(InvokeId(1), argument.clone()).unwrap();
        assert_eq!(
            dialect.read_call_invokes(&element),
            [Invoked::Known(InvokeId(1), argument.clone().into())]
        );
        Message::new(CallReference::new(1), MessageType::Facility).with(element).encode()
    });
    for (packet, (_, name, fields)) in dissect(messages).iter().zip(&cases) {
        packet.names("qsig.operation", name);
        packet.has(fields);
    }
}
