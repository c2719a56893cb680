//! `sipinx probe`.

use sipinx::lab::{Behaviour, Framing, Pbx, accept};
use sipinx_codec::q931::{Header, MessageType};
use sipinx_codec::{
    Argument, ErrorCode, NumberingPlan, Operation, PrivateTypeOfNumber, Response, mcm,
};

use super::{complaint, printed};
use crate::support::*;

/// A PBX, and a gateway that is configured for it but not running.
fn bench() -> (Gateway, Pbx) {
    let pbx = Pbx::listen(([127, 0, 0, 1], 0).into(), Framing::Tpkt).unwrap();
    (Gateway::stopped(&linked(SITE, &pbx)), pbx)
}

#[test]
fn it_shows_the_whole_exchange_and_clears_the_connection() {
    let (gateway, pbx) = bench();
    let text = printed(gateway.command(&["probe", "pumregistr", "2001", "--pin", "918273"]));
    assert!(text.contains("pumUserPin: \"******\"") && !text.contains("918273"), "{text}");
    assert!(text.contains("pumNumber.unknownPartyNumber: \"2001\""), "{text}");
    assert!(text.ends_with("pumRegistr: result. The peer understands this dialect.\n"), "{text}");

    let sent: Vec<_> =
        pbx.received().iter().map(|it| Header::decode(it).unwrap().message_type).collect();
    assert_eq!(sent, [MessageType::Setup, MessageType::ConnectAcknowledge, MessageType::Release]);
    let invoked = pbx.expect(Operation::PumRegistr).unwrap();
    assert_eq!((invoked.calling.as_str(), invoked.called.as_str()), ("7000", "2001"));
}

#[test]
fn it_sends_every_operation_and_names_the_refusal() {
    let (gateway, pbx) = bench();
    pbx.behave(|_| Behaviour::Error(ErrorCode::NotAuthorized));
    for &operation in Operation::ALL {
        let probe = ["probe", operation.name(), "2001", "--pin", "1", "--count", "2"];
        let complaint = complaint(gateway.command(&probe));
        assert!(
            complaint.starts_with(&format!("sipinx: {operation}: error notAuthorized.")),
            "{complaint}"
        );
        let subject = pbx.expect(operation).unwrap().argument.subject().unwrap().into_owned();
        assert_eq!(subject.trim_matches('"'), "2001");
    }
}

#[test]
fn a_request_to_a_message_centre_goes_to_the_centre() {
    let (gateway, pbx) = bench();
    pbx.behave(|_| {
        let entry = mcm::UpdateReqEntry {
            count: Some(3),
            ..mcm::UpdateReqEntry::new(mcm::MessageType::Email)
        };
        Behaviour::Result(Response::McmUpdateReq(mcm::UpdateReqRes(vec![entry])))
    });
    gateway.configure(&with(&linked(SITE, &pbx), "node", "message_centre = \"2900\""));
    let text = printed(gateway.command(&["probe", "mCMUpdateReq", "2001", "--type", "email"]));
    assert!(text.contains("nrOfMessages: 3"), "{text}");
    let invoked = pbx.expect(Operation::McmUpdateReq).unwrap();
    let asked = Argument::McmUpdateReq(mcm::MailboxArg::new("2001", mcm::MessageType::Email));
    assert_eq!((invoked.called.as_str(), invoked.argument), ("2900", asked));
}

#[test]
fn a_survey_prints_keys_with_which_the_link_then_works() {
    let (gateway, pbx) = bench();
    pbx.behave(|argument| match argument {
        Argument::McmNoNewMsg(lamp)
            if lamp.served_user.plan == NumberingPlan::Private(PrivateTypeOfNumber::Local) =>
        {
            accept(argument)
        }
        _ => Behaviour::Error(ErrorCode::InvalidServedUserNr),
    });
    let probe = ["probe", "mCMNoNewMsg", "2001"];
    assert!(complaint(gateway.command(&probe)).contains("Check `numbering`"));

    let survey = printed(gateway.command(&[&probe[..], &["--survey"]].concat()));
    let (_, keys) = survey.split_once("work:\n").expect(&survey);
    gateway.configure(&with(&linked(SITE, &pbx), "link", keys));
    printed(gateway.command(&probe));
}

#[test]
fn a_survey_does_not_repeat_a_wrong_pin() {
    let (gateway, pbx) = bench();
    pbx.behave(|_| Behaviour::Error(ErrorCode::PumUserFailedAuthentication));
    let output = gateway.command(&["probe", "pumInterrog", "2001", "--pin", "1", "--survey"]);
    assert!(complaint(output).contains("pumUserFailedAuthentication"));
    assert_eq!(pbx.take_invokes().len(), 1);
}

#[test]
fn a_reject_and_silence_are_told_apart() {
    let (gateway, pbx) = bench();
    let probe = ["probe", "locUpdate", "4001", "--timeout", "3"];
    pbx.behave(|_| Behaviour::Reject);
    assert!(complaint(gateway.command(&probe[..3])).contains("reject unrecognizedOperation"));
    pbx.behave(|_| Behaviour::Silence);
    assert!(complaint(gateway.command(&probe)).contains("locUpdate: no answer"));
}

#[test]
fn it_says_why_it_cannot_use_a_link() {
    let (mut gateway, pbx) = bench();
    let probe = |gateway: &Gateway, link| {
        complaint(gateway.command(&[
            "probe",
            "locDelete",
            "4001",
            "--timeout",
            "1",
            "--link",
            link,
        ]))
    };
    assert_eq!(probe(&gateway, "east"), "sipinx: there is no link \"east\", only hq\n");
    gateway.run();
    assert!(probe(&gateway, "hq").contains("the gateway is running and holds link hq"));
    gateway.stop();
    let nobody = free_address().to_string();
    gateway.configure(&linked(SITE, &pbx).replace(&pbx.address().to_string(), &nobody));
    assert!(probe(&gateway, "hq").starts_with("sipinx: link hq did not come up"));
}

/// What the probe prints for a PBX that behaves so, and the keys in it, which the link must take.
#[track_caller]
fn discover(behaviour: fn(&Argument) -> Behaviour) -> (String, Vec<Argument>) {
    let (gateway, pbx) = bench();
    pbx.behave(behaviour);
    let text = printed(gateway.command(&["probe", "2001"]));
    let (_, keys) = text.split_once("[[link]]:\n").expect(&text);
    gateway.configure(&with(&linked(SITE, &pbx), "link", keys));
    printed(gateway.command(&["check"]));
    (text, pbx.take_invokes().into_iter().map(|invoked| invoked.argument).collect())
}

#[test]
fn a_pbx_with_plain_mwi_alone_is_given_mobility_none() {
    let (text, _) = discover(|argument| match argument {
        Argument::McmNoNewMsg(_) => Behaviour::Error(ErrorCode::InvalidServedUserNr),
        _ => Behaviour::Reject,
    });
    let manual = include_str!("../../../docs/tracing.md");
    assert!(manual.contains(&text), "the manual shows this case:\n{text}");
    assert!(text.ends_with("mobility = \"none\"\nplain_mwi = true\n"), "{text}");
}

#[test]
fn a_long_answer_does_not_push_its_verdict_out_of_the_column() {
    let (text, _) = discover(|argument| match argument {
        Argument::McmNoNewMsg(_) => {
            Behaviour::Error(ErrorCode::SupplementaryServiceInteractionNotAllowed)
        }
        _ => Behaviour::Reject,
    });
    let columns: Vec<_> = text.lines().take(5).map(|row| row.rfind(' ')).collect();
    assert_eq!(columns, [columns[0]; 5], "{text}");
}

#[test]
fn discovery_changes_nothing_for_the_user_and_undoes_its_own_registrations() {
    let (text, asked) = discover(accept);
    assert!(!text.contains("mobility ="), "{text}");
    let about = |number| {
        let asked = asked.iter().filter(move |argument| argument.subject().unwrap() == number);
        asked.map(|argument| argument.operation().name()).collect::<Vec<_>>()
    };
    assert_eq!(about("7000"), ["mCMNoNewMsg", "pumRegistr", "pumDe-reg", "locUpdate", "locDeReg"]);
    let enquiries = ["mCMInterrogate", "mCMUpdateReq", "pumInterrog", "wtmiEnquiry"];
    assert!(about("2001").iter().all(|name| enquiries.contains(name)), "{asked:?}");
}

#[test]
fn discovery_finds_the_numbering_and_the_kind_of_mobility() {
    let (text, _) = discover(|argument| match argument {
        Argument::WtmiEnquiry(enquiry)
            if enquiry.number.plan == NumberingPlan::Private(PrivateTypeOfNumber::Local) =>
        {
            Behaviour::Error(ErrorCode::LocationNotKnown)
        }
        Argument::WtmiEnquiry(_) | Argument::LocUpdate(_) => {
            Behaviour::Error(ErrorCode::InvalidServedUserNr)
        }
        _ => Behaviour::Reject,
    });
    assert!(text.contains("numbering = \"private-local\"") && text.contains("\"wtm\""), "{text}");
    assert!(!text.contains("\"none\"") && !text.contains("does not know"), "{text}");
}

#[test]
fn a_pbx_that_rejects_everything_is_said_to() {
    let (gateway, pbx) = bench();
    pbx.behave(|_| Behaviour::Reject);
    let output = gateway.command(&["probe", "2001"]);
    assert!(String::from_utf8_lossy(&output.stdout).contains("mobility = \"none\""));
    assert!(complaint(output).contains("supports none of these services"));
    for survey in [&[][..], &["--survey"]] {
        let output = gateway.command(&[&["probe", "pumRegistr", "2001"], survey].concat());
        assert!(complaint(output).contains("set `mobility = \"none\"`"));
    }
}
