//! Every argument and result, each with the fields that Wireshark must find in it, in order.

use sipinx_codec::enquiry::{BothIdentities, CfuActivated, Identity, SubscriptionOption};
use sipinx_codec::mcm::{MessageInfo, MessageType, Mode, MsgCentreId, UpdateInfo};
use sipinx_codec::pum::{ServiceOption, SessionParams, UserPin};
use sipinx_codec::{
    Address, Apdu, Argument, BasicService, Dummy, Extension, InvokeId, Name, NameSet,
    NumberingPlan, Operation, PartyNumber, PrivateTypeOfNumber, PublicTypeOfNumber, Response,
    Subaddress, UserId, mcm, mid, pum, wtm,
};

/// An APDU, and `field=value` pairs under Wireshark's names. `n` is short for `unknownPartyNumber`.
pub type Sample = (Apdu, &'static str);

pub fn all() -> Vec<Sample> {
    let dummies = Operation::ALL.iter().filter_map(|operation| Response::dummy(*operation));
    let mut samples: Vec<_> = dummies.map(|dummy| result(dummy, "DummyRes=0")).collect();
    samples.extend([pum(), wtm(), mcm(), mid()].concat());
    samples
}

fn invoke(argument: Argument, fields: &'static str) -> Sample {
    (Apdu::invoke(InvokeId(300), argument), fields)
}

fn result(response: Response, fields: &'static str) -> Sample {
    (Apdu::result(InvokeId(300), response), fields)
}

fn extension() -> Extension {
    Extension::new(&[2, 999, 7], &[0x02, 0x01, 0x05]).unwrap()
}

fn number(plan: NumberingPlan, digits: &str) -> PartyNumber {
    PartyNumber { plan, digits: digits.to_owned() }
}

fn forwarded() -> CfuActivated {
    CfuActivated {
        diverted_to: Address {
            subaddress: Some(Subaddress::Nsap("P1".into())),
            ..Address::new("2900")
        },
        notification: SubscriptionOption::WithNumber,
        name: Some(Name::AllowedExtended(NameSet { data: "Desk".into(), character_set: Some(1) })),
        extensions: None,
    }
}

fn pum() -> Vec<Sample> {
    let session = Some(SessionParams { seconds: Some(86_400), outgoing_calls: Some(200) });
    let private = number(NumberingPlan::Private(PrivateTypeOfNumber::Local), "2001");
    let public = number(NumberingPlan::Public(PublicTypeOfNumber::International), "15550100");
    vec![
        invoke(
            Argument::PumRegistr(pum::RegistrArg::new("2001", BasicService::Speech, "710000")),
            "n=2001 basicService=1 n=710000",
        ),
        invoke(
            Argument::PumRegistr(pum::RegistrArg {
                activating_user_addr: Some(number(NumberingPlan::NationalStandard, "4001")),
                option: ServiceOption::AllCall,
                session,
                pin: Some(UserPin::PumUser("1234".into())),
                extensions: Some(pum::Extensions::Single(extension())),
                ..pum::RegistrArg::new(private, BasicService::Telephony, public)
            }),
            "privateTypeOfNumber=4 privateNumberDigits=2001 basicService=32 publicTypeOfNumber=1 \
             publicNumberDigits=15550100 activatingUserAddr=8 nationalStandardPartyNumber=4001 \
             serviceOption=2 durationOfSession=86400 numberOfOutgCalls=200 pumUserPin=31:32:33:34 \
             argExtension=4 extensionId=2.999.7",
        ),
        result(
            Response::PumRegistr(pum::RegistrRes {
                option: Some(ServiceOption::InCall),
                session,
                extensions: Some(pum::Extensions::Multiple(vec![extension(), extension()])),
                ..pum::RegistrRes::new("2001")
            }),
            "n=2001 serviceOption=0 durationOfSession=86400 numberOfOutgCalls=200 sequOfExtn=2",
        ),
        invoke(
            Argument::PumDelReg(pum::DelRegArg::new(
                UserId::Alternative("AB".into()),
                BasicService::AllServices,
                number(NumberingPlan::Data, "710000"),
                ServiceOption::InCall,
            )),
            "alternativeId=41:42 basicService=0 dataPartyNumber=710000 serviceOption=0",
        ),
        result(Response::PumDelReg(Dummy::Single(extension())), "DummyRes=1 extensionId=2.999.7"),
        invoke(
            Argument::PumDeReg(pum::DeRegArg {
                hosting_addr: Some("710000".into()),
                activating_user_addr: Some(number(NumberingPlan::Telex, "4001")),
                option: ServiceOption::OutCall,
                pin: Some(UserPin::ActivatingUser("99".into())),
                ..pum::DeRegArg::new("2001", BasicService::TelefaxGroup23)
            }),
            "n=2001 basicService=37 hostingAddr=0 n=710000 activatingUserAddr=4 \
             telexPartyNumber=4001 serviceOption=1 activatingUserPin=39:39",
        ),
        invoke(
            Argument::PumInterrog(pum::InterrogArg {
                hosting_addr: Some("710000".into()),
                activating_user_addr: Some("4001".into()),
                option: Some(ServiceOption::AllCall),
                home_info_only: false,
                pin: Some(UserPin::PumUser("1".into())),
                ..pum::InterrogArg::new("2001", BasicService::Audio3100Hz)
            }),
            "n=2001 basicService=3 hostingAddr=0 n=710000 activatingUserAddr=0 n=4001 \
             serviceOption=2 homeInfoOnly=false pumUserPin=31",
        ),
        result(
            Response::PumInterrog(pum::InterrogRes(vec![
                pum::InterrogEntry {
                    basic_service: Some(BasicService::Speech),
                    hosting_addr: Some("710000".into()),
                    option: Some(ServiceOption::OutCall),
                    session,
                    extensions: None,
                },
                pum::InterrogEntry { hosting_addr: Some("4001".into()), ..Default::default() },
            ])),
            "PumInterrogRes=2 basicService=1 n=710000 serviceOption=1 durationOfSession=86400 n=4001",
        ),
        invoke(
            Argument::PumiEnquiry(pum::EnquiryArg::new("2001")),
            "n=2001 qSIGInfoElement=04:03:80:90:a3",
        ),
        result(
            Response::PumiEnquiry(pum::EnquiryRes::located("2001", "710000")),
            "EnquiryRes=1 hostingAddr=0 n=710000 pisnNumber=0 n=2001",
        ),
        result(
            Response::PumiEnquiry(pum::EnquiryRes::CfuActivated(forwarded())),
            "EnquiryRes=2 n=2900 nSAPSubaddress=50:31 divOptions=2 nameData=Desk characterSet=1",
        ),
    ]
}

fn wtm() -> Vec<Sample> {
    let speech = wtm::UserArg { basic_service: BasicService::Speech, ..wtm::UserArg::new("2001") };
    let located = |identity| {
        let extensions = Some(pum::Extensions::Single(extension()));
        let location = wtm::CurrLocation { visit_pinx: "7000".into(), identity, extensions };
        Response::WtmiEnquiry(wtm::EnquiryRes::CurrLocation(location))
    };
    vec![
        invoke(Argument::LocUpdate(wtm::LocationArg::new("2001", "7000")), "n=2001 n=7000"),
        invoke(
            Argument::LocInfoCheck(wtm::LocationArg {
                basic_service: BasicService::Speech,
                extensions: Some(wtm::Extensions::Single(extension())),
                ..wtm::LocationArg::new("2001", "7000")
            }),
            "n=2001 basicService=1 visitPINX=0 n=7000 argExtension=1 extensionId=2.999.7",
        ),
        result(
            Response::LocInfoCheck(wtm::LocInfoCheckRes::new(wtm::CheckResult::Incorrect)),
            "checkResult=1",
        ),
        invoke(Argument::LocDelete(wtm::UserArg::new("2001")), "n=2001"),
        invoke(Argument::LocDeReg(speech.clone()), "n=2001 basicService=1"),
        invoke(Argument::GetRrcInf(speech), "n=2001 basicService=1"),
        result(
            Response::GetRrcInf(wtm::GetRrcInfRes {
                alternative_id: Some("AB".into()),
                rr_class: Some(99),
                extensions: Some(wtm::Extensions::Multiple(vec![extension()])),
            }),
            "alternativeId=41:42 rrClass=99 argExtension=2",
        ),
        invoke(Argument::PisnEnquiry(wtm::PisnEnqArg::new("AB")), "alternativeId=41:42"),
        result(Response::PisnEnquiry(wtm::PisnEnqRes::new("2001")), "n=2001"),
        invoke(
            Argument::WtmiEnquiry(wtm::EnquiryArg {
                extensions: Some(pum::Extensions::Multiple(vec![extension()])),
                ..wtm::EnquiryArg::new("2001")
            }),
            "n=2001 qSIGInfoElement=04:03:80:90:a3 argExtension=5",
        ),
        result(
            located(Identity::Alternative("AB".into())),
            "visitPINX=0 n=7000 alternativeId=41:42 argExtension=4",
        ),
        result(
            located(Identity::Both(BothIdentities {
                number: "2001".into(),
                alternative_id: "AB".into(),
            })),
            "n=7000 both_element= n=2001 alternativeId=41:42",
        ),
        result(
            Response::WtmiEnquiry(wtm::EnquiryRes::CfuActivated(forwarded())),
            "EnquiryRes=2 n=2900 divOptions=2 nameData=Desk",
        ),
    ]
}

fn mcm() -> Vec<Sample> {
    let party = || mcm::PartyInfo::new("2001", MsgCentreId::PartyNumber("2900".into()));
    let update = |info| mcm::UpdateArg::new(party(), MessageType::Email, info);
    let time = |text: &str| Some(text.parse().unwrap());
    let service = mcm::ServiceInfo {
        message_type: MessageType::Speech,
        mode_new: Some(Mode::Complete),
        mode_retrieved: Some(Mode::Compressed),
    };
    let change = |change| Argument::McmService(mcm::ServiceArg::new(party(), change));
    let header = mcm::AddressHeader {
        time: time("20260301120000"),
        priority: Some(9),
        ..mcm::AddressHeader::new("2002")
    };
    vec![
        invoke(
            Argument::McmNewMsg(mcm::NewMsgArg {
                centre: Some(MsgCentreId::Integer(40_000)),
                count: Some(65_535),
                originator: Some("2002".into()),
                time: time("20260301120000Z"),
                priority: Some(0),
                extensions: Some(mcm::NewMsgExtensions::Single(extension())),
                ..mcm::NewMsgArg::new("2001", MessageType::Speech)
            }),
            "n=2001 specificMessageType=1 integer=40000 nrOfMessages=65535 originatingNr=0 n=2002 \
             timestamp=12:00:00 priority=0 argumentExt=6",
        ),
        invoke(
            Argument::McmNoNewMsg(mcm::MailboxArg {
                centre: Some(MsgCentreId::NumericString("2900".into())),
                extensions: Some(mcm::MailboxExtensions::Multiple(vec![extension()])),
                ..mcm::MailboxArg::new("2001", MessageType::TelefaxGroup23)
            }),
            "n=2001 specificMessageType=37 numericString=2900 argumentExt=4",
        ),
        invoke(
            Argument::McmUpdateReq(mcm::MailboxArg::new("2001", MessageType::AllServices)),
            "n=2001 specificMessageType=0",
        ),
        result(
            Response::McmUpdateReq(mcm::UpdateReqRes(vec![
                mcm::UpdateReqEntry {
                    count: Some(2),
                    originator: Some("2002".into()),
                    time: time("20260301120000-0500"),
                    priority: Some(5),
                    ..mcm::UpdateReqEntry::new(MessageType::Speech)
                },
                mcm::UpdateReqEntry::new(MessageType::ShortMessageService),
            ])),
            "MCMUpdateReqRes=2 specificMessageType=1 nrOfMessages=2 n=2002 \
             timestamp=17:00:00 priority=5 specificMessageType=54",
        ),
        invoke(
            Argument::McmUpdate(mcm::UpdateArg {
                more_info_follows: true,
                extensions: Some(Dummy::Null),
                ..update(UpdateInfo::New(MessageInfo::Complete(vec![header])))
            }),
            "n=2001 messageCentreID=1 n=2900 messageType=51 newMsgInfoOnly=0 completeInfo=1 n=2002 \
             timeStamp=12:00:00 priority=9 moreInfoFollows=true extensions=0",
        ),
        invoke(
            Argument::McmUpdate(update(UpdateInfo::Retrieved(MessageInfo::NoMessages))),
            "retrievedMsgInfoOnly=2 noMsgsOfMsgType_element=",
        ),
        invoke(
            Argument::McmUpdate(update(UpdateInfo::All(mcm::AllMsgInfo {
                new: MessageInfo::Compressed(mcm::CompressedInfo {
                    count: 3,
                    last_time: time("20260301120000+0100"),
                    highest_priority: Some(2),
                }),
                retrieved: MessageInfo::Compressed(mcm::CompressedInfo::new(8)),
            }))),
            "nrOfMessages=3 lastTimeStamp=11:00:00 highestPriority=2 nrOfMessages=8",
        ),
        invoke(
            change(mcm::Change::Activate(vec![service])),
            "activateMCM=1 messageType=1 mCMModeNew=1 mCMModeRetrieved=0",
        ),
        invoke(
            change(mcm::Change::Deactivate(vec![MessageType::Video, MessageType::FutureReserve8])),
            "deactivateMCM=2 MessageType=52 MessageType=75",
        ),
        invoke(change(mcm::Change::SetToDefaults), "setToDefaultValues_element="),
        invoke(
            Argument::McmInterrogate(mcm::InterrogateArg::new(party(), vec![MessageType::Speech])),
            "n=2001 n=2900 interrogateInfo=1 MessageType=1",
        ),
        result(
            Response::McmInterrogate(mcm::InterrogateRes::new(vec![service])),
            "interrogateResult=1 messageType=1 mCMModeNew=1 mCMModeRetrieved=0",
        ),
        invoke(
            Argument::McMailboxFull(mcm::MailboxFullArg::new(
                party(),
                vec![mcm::MailboxFullPar { message_type: MessageType::Speech, percent: Some(100) }],
            )),
            "InterpretationComponent=0 n=2001 messageType=1 capacityReached=100",
        ),
    ]
}

fn mid() -> Vec<Sample> {
    let party = || mid::PartyInfo::new("2001", MsgCentreId::Integer(1));
    vec![
        invoke(
            Argument::MidMailboxAuth(mid::MailboxAuthArg {
                served_user_name: Some(Name::Allowed("Desk".into())),
                mailbox: Some("sales".into()),
                ..mid::MailboxAuthArg::new(party(), mid::Text::Bmp("sesame".into()))
            }),
            "n=2001 integer=1 namePresentationAllowedSimple=Desk stringUtf8=sales stringBmp=sesame",
        ),
        invoke(
            Argument::MidMailboxId(mid::MailboxIdArg::new(
                mid::PartyInfo { message_type: Some(MessageType::Email), ..party() },
                "sales",
            )),
            "n=2001 messageType=51 integer=1 stringUtf8=sales",
        ),
    ]
}
