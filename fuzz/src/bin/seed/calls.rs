//! Sound inputs for what calls read: their operations, their SDP, and whole calls.

use sipinx_codec::call::*;
use sipinx_codec::enquiry::{EmbeddedElements, Identity, SubscriptionOption};
use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType as Type};
use sipinx_codec::{Address, Dialect, InvokeId, Name, NameData, NameSet, PartyNumber};

const AUDIO: &str = "v=0\no=- 1 1 IN IP4 192.0.2.2\ns=-\nc=IN IP4 192.0.2.2\nt=0 0\n\
    m=audio 4000 RTP/AVP 8 101\na=rtpmap:101 telephone-event/8000\n";
const VIDEO: &str = "m=video 4002 RTP/SAVP 96\nc=IN IP6 ::1\nb=AS:512\na=rtpmap:96 H264/90000\n\
    a=fmtp:96 x=1\na=sendonly\n";

pub fn descriptions() -> Vec<Vec<u8>> {
    let timed = AUDIO.replace("t=0 0", "t=1 2\nr=7d 1h 0 25h\nz=3 -1h\nk=clear:a\na=inactive");
    let all =
        [AUDIO.into(), format!("{AUDIO}{VIDEO}"), AUDIO.replace("192.0.2.2", "0.0.0.0"), timed];
    let pair =
        |offer: &String| all.each_ref().map(|it| [offer.as_bytes(), it.as_bytes()].join(&0xFF));
    all.iter().flat_map(pair).collect()
}

fn operations() -> Vec<Element> {
    use {Argument::*, DiversionReason::Busy};
    let (data, number) = (NameData(b"Caf\xC3\xA9".into()), || PartyNumber::new("5001"));
    let name = || Some(Name::Allowed(data.clone()));
    let (screening, notification) = (Screening::Passed, SubscriptionOption::NoNotification);
    let screened =
        || Screened::Allowed(ScreenedAddress { number: number(), screening, subaddress: None });
    let (unscreened, user) = (|| Unscreened::Allowed(number()), || Identity::Number(number()));
    let all = [
        CallingName(Name::AllowedExtended(NameSet { data: data.clone(), character_set: Some(9) })),
        ConnectedName(Name::Restricted(data.clone())),
        CallTransferActive(TransferActive { connected: screened(), elements: None, name: name() }),
        CallTransferComplete(TransferComplete {
            end: EndDesignation::Primary,
            number: screened(),
            elements: None,
            name: name(),
        }),
        CallTransferUpdate(TransferUpdate { number: screened(), name: name() }),
        CallRerouteing(Rerouteing {
            reason: Busy,
            original_reason: None,
            called: Address { number: number(), subaddress: None },
            counter: 1,
            elements: EmbeddedElements(vec![4, 3, 0x80, 0x90, 0xA3]),
            last: unscreened(),
            notification,
        }),
        DivertingLegInformation1(DivertingLeg1 { reason: Busy, notification, nominated: number() }),
        DivertingLegInformation2(DivertingLeg2 {
            counter: 2,
            reason: Busy,
            original_reason: Some(Busy),
            diverting: Some(unscreened()),
            original: Some(unscreened()),
            diverting_name: name(),
            original_name: name(),
        }),
        DivertingLegInformation3(DivertingLeg3 { is_presentation_allowed: false, name: name() }),
        WtmiInform(Inform { user: user() }),
        PumiInform(Inform { user: user() }),
        Argument::WtmoCall(sipinx_codec::call::WtmoCall {
            destination: Some(number()),
            sending_complete: Some(()),
        }),
        Argument::PumoCall(sipinx_codec::call::PumoCall {
            destination: Some(number()),
            user: Some(user()),
            sending_complete: None,
        }),
    ];
    all.map(|it| Dialect::default().call_invoke(InvokeId(1), it).expect("it fits")).into()
}

fn setup(called: &str) -> Message {
    Message::new(CallReference::new(1), Type::Setup)
        .with(Element::speech_bearer())
        .with(Element::calling_number(&"2001".into()).expect("it is a number"))
        .with(Element::called_number(&called.into()).expect("it is a number"))
}

pub fn setups() -> Vec<Vec<u8>> {
    operations().into_iter().map(|it| setup("5001").with(it).encode()).collect()
}

/// Each way of making a call, followed by each thing that may happen in one. See `calls.rs`.
pub fn calls() -> Vec<Vec<u8>> {
    let sip = |step: &str, headers: &str| format!("{step}\nm: <sip:5001@h>\n{headers}\n").into();
    let offer = |step: &str, headers: &str| -> Vec<u8> {
        [sip(step, &format!("{headers}c: application/sdp\n")), AUDIO.into()].concat()
    };
    let qsig = |message: Message| [&b"Q0"[..], &message.encode()].concat();
    let media = |kind: &str| format!("M{kind}{AUDIO}").into_bytes();
    // The node's first call has the lowest reference of the upper half.
    let (theirs, ours) = (CallReference::new(1), CallReference::new(0x4000).reply());
    let parties = "P-Asserted-Identity: \"A \\\"b\" <tel:+4930123>\nPrivacy: id\n\
        Diversion: <sip:5002@h>;reason=user-busy;counter=2\n\
        History-Info: <sip:5002@h?Reason=SIP%3Bcause%3D486>;index=1,<sip:5001@h;cause=486>;index=1.1\n";
    let timers = "k: 100rel,timer\nx: 90;refresher=uas\nMin-SE: 90\nAllow: UPDATE\n";
    let beginnings = [
        vec![offer("I05001", timers), sip("A0180 a", ""), offer("A0200 a", ""), sip("R0ACK", "")],
        vec![sip("I15001", parties), offer("A0200 a", timers), offer("R0ACK", "")],
        vec![offer("I05001", ""), offer("A0183 a", "Require: 100rel\nRSeq: 1\n")],
        vec![
            offer("I00301", ""),
            sip("A0302 a", parties),
            sip("A0486 a", "Reason: Q.850;cause=17\n"),
        ],
        vec![offer("I0*21#", ""), media("0"), qsig(Message::new(ours, Type::Alerting))],
        vec![offer("I12001", parties), media("0"), qsig(Message::new(ours, Type::Connect))],
        vec![media("0"), qsig(setup("5001")), offer("A0200 a", parties), media("0")],
        vec![media("0"), qsig(setup("50")), b"W\x05".into()],
    ];
    let cleared =
        Message::new(theirs, Type::Disconnect).with(Element::cause(Cause::NormalClearing));
    let digits = Element::called_number(&"01".into()).expect("it is a number");
    let mut happenings = vec![
        offer("R0INVITE", parties),
        offer("R1UPDATE", timers),
        sip("R0PRACK", "RAck: 1 1 INVITE\n"),
        sip("R0REFER", "Refer-To: <sip:2001@h>\nReferred-By: <sip:5001@h>\n"),
        sip("R1REFER", "Refer-To: <sip:h?Replaces=t0%3Bto-tag%3Dt0%3Bfrom-tag%3Dfar>\n"),
        offer("I05001", "Replaces: t0;to-tag=t0;from-tag=far\n"),
        [sip("R0INFO", "c: application/dtmf-relay\n"), b"Signal=5\nDuration=160\n".into()].concat(),
        sip("R0BYE", "Reason: SIP;cause=200;text=\"a\"\n"),
        sip("A0422 a", "Min-SE: 2000\n"),
        media("1"),
        qsig(cleared),
        qsig(Message::new(theirs, Type::Information).with(digits)),
        b"W\x60".into(),
    ];
    let mut seeds: Vec<_> =
        setups().iter().map(|it| [&media("0")[..], b"\xFFQ0", it].concat()).collect();
    for (operation, call) in
        operations().into_iter().flat_map(|it| [(it.clone(), ours), (it, theirs)])
    {
        happenings.push(qsig(Message::new(call, Type::Facility).with(operation)));
    }
    for beginning in beginnings.map(|steps| steps.join(&0xFF)) {
        let answered = |it: &Vec<u8>| [&beginning[..], it, &offer("A0200 a", "")].join(&0xFF);
        seeds.extend(happenings.iter().map(answered));
    }
    seeds
}
