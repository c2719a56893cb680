//! Wireshark reads each kind of QSIG message that the node sends in a call, as the node built it.
//! The codec's own tests go through the fields of each operation.

#[path = "../../../../codec/tests/wire/dissection.rs"]
mod dissection;

use sipinx_codec::call::{DiversionReason, Rerouteing, Unscreened};
use sipinx_codec::enquiry::{EmbeddedElements, SubscriptionOption};
use sipinx_codec::q931::ElementId;
use sipinx_codec::{Apdu, BasicService, InvokeId, UserId, pum};

use self::dissection::dissect;
use super::*;

/// Checks every message that has been sent and not taken: its name, and `field=value` pairs.
#[track_caller]
fn assert_read_as(site: &Site, expected: &[(&str, &str)]) {
    let sent = site.effects.iter().filter_map(|effect| match effect {
        Effect::Qsig { message, .. } => Some(message.clone()),
        _ => None,
    });
    let sent: Vec<_> = sent.collect();
    let kinds = sent.iter().map(|it| Message::decode(it).unwrap().message_type.name());
    assert_eq!(Vec::from_iter(kinds), Vec::from_iter(expected.iter().map(|(name, _)| *name)));
    for (packet, (name, fields)) in dissect(sent).iter().zip(expected) {
        packet.names("q931.message_type", &format!(": {name} ("));
        packet.has(fields);
    }
}

/// The reference of the node's first call on a link, as the far end writes it.
fn first_call() -> CallReference {
    CallReference::new(0x4000).reply()
}

#[test]
fn a_call_from_the_pbx_in_overlap_with_early_media_and_a_transfer() {
    let mut site = Site::new();
    let call = site.call_in(setup(1, "50"));
    let digits = Element::called_number(&"01".into()).unwrap();
    site.tunnel("hq", Message::new(call, Type::Information).with(digits));
    let invite = site.request(Method::Invite, "5001");
    for status in [183, 180, 200] {
        site.reply(&invite, status, Some(5001));
    }
    site.media("hq", call, Media::Answer(described(6000, "")));
    site.send(invite.party().request(Method::Refer).with("Refer-To", "<sip:5002@a>"));
    let onward = site.request(Method::Invite, "5002");
    site.reply(&onward, 200, Some(5002));
    site.tunnel("hq", clearing(call, Type::Disconnect, 16));
    assert_read_as(
        &site,
        &[
            ("SETUP ACKNOWLEDGE", "call_ref_flag=true call_ref=00:01 channel.number=1"),
            ("CALL PROCEEDING", "call_ref=00:01"),
            ("PROGRESS", "progress_indicator.description=0x08"),
            ("ALERTING", "qsig.operation=1 progress_indicator.description=0x08"),
            ("CONNECT", "qsig.operation=2 connected_number.digits=5001"),
            ("FACILITY", "qsig.operation=12 n=5002"),
            ("RELEASE", "call_ref=00:01"),
        ],
    );
}

#[test]
fn a_call_to_the_pbx_with_its_supervision() {
    let mut site = Site::with(|it| it.session_expires = 90);
    let mut phone = site.dial("5001", "2900", 5001);
    let call = first_call();
    site.media("hq", call, Media::Answer(described(6000, "")));
    site.tunnel("hq", Message::new(call, Type::Connect));
    site.send(phone.request(Method::Ack));
    site.tunnel("hq", Message::new(call, Type::StatusEnquiry));
    site.tunnel("hq", Message::new(call, Type::Alerting));
    // `pathReplacePropose`, which is not served.
    let unknown = b"\x9f\xa1\x08\x02\x01\x07\x02\x01\x04\x30\x00".to_vec();
    let unknown = Element::new(ElementId::Facility, unknown).unwrap();
    site.tunnel("hq", Message::new(call, Type::Facility).with(unknown));
    site.advance(seconds(45));
    site.send(phone.request(Method::Bye));
    site.tunnel("hq", Message::new(call, Type::Release));
    assert_read_as(
        &site,
        &[
            (
                "SETUP",
                "call_ref_flag=false information_transfer_capability=0x00 uil1=0x03 \
                 channel.number=1 qsig.operation=0 calling_party_number.digits=5001 \
                 called_party_number.digits=2900",
            ),
            ("CONNECT ACKNOWLEDGE", "call_ref=40:00"),
            ("STATUS", "cause_value=30 call_state=0x0a"),
            ("STATUS", "cause_value=101 call_state=0x0a"),
            ("FACILITY", "present=7 ros.invoke=1"),
            ("STATUS ENQUIRY", "call_ref=40:00"),
            ("DISCONNECT", "cause_value=16"),
            ("RELEASE COMPLETE", "call_ref=40:00"),
        ],
    );
}

#[test]
fn a_call_that_a_phone_forwards_and_a_pbx_then_reroutes() {
    let mut site = Site::new();
    site.call_in(setup(9, "5001"));
    let invite = site.request(Method::Invite, "5001");
    site.reply_with(
        &invite,
        Response::with_tag(&invite.1, 302, "t").with("Contact", "<sip:3100@a>"),
    );
    let reroute = Rerouteing {
        reason: DiversionReason::Busy,
        original_reason: None,
        called: sipinx_codec::Address::new("5002"),
        counter: 2,
        elements: EmbeddedElements(vec![4, 3, 0x80, 0x90, 0xA3]),
        last: Unscreened::Allowed("3100".into()),
        notification: SubscriptionOption::WithNumber,
    };
    let reroute = invoke(Argument::CallRerouteing(reroute));
    site.tunnel("branch", Message::new(first_call(), Type::Facility).with(reroute));
    let invite = site.request(Method::Invite, "5002");
    site.reply(&invite, 200, Some(5002));
    assert_read_as(
        &site,
        &[
            ("CALL PROCEEDING", "channel.number=1"),
            ("FACILITY", "qsig.operation=20 n=3100"),
            ("SETUP", "qsig.operation=21 Counter=1 n=5001 called_party_number.digits=3100"),
            ("FACILITY", "present=1 qsig.operation=19"),
            ("DISCONNECT", "call_ref=40:00"),
            ("FACILITY", "qsig.operation=20 n=5002"),
            ("CONNECT", "qsig.operation=2 qsig.operation=22 connected_number.digits=5002"),
        ],
    );
}

#[test]
fn a_call_between_two_links() {
    let mut site = Site::new();
    let call = site.call_in(setup(9, "31"));
    site.tunnel("branch", Message::new(first_call(), Type::SetupAcknowledge));
    let digits = Element::called_number(&"00".into()).unwrap();
    site.tunnel("hq", Message::new(call, Type::Information).with(digits));
    site.tunnel("branch", Message::new(first_call(), Type::Connect));
    let on_hold = Element::new(ElementId::new(0, 0x27), vec![0xF9]).unwrap();
    site.tunnel("hq", Message::new(call, Type::Notify).with(on_hold));
    assert_read_as(
        &site,
        &[
            ("SETUP ACKNOWLEDGE", "channel.number=1"),
            ("SETUP", "called_party_number.digits=31 qsig.tc=1"),
            ("INFORMATION", "called_party_number.digits=00"),
            ("CONNECT ACKNOWLEDGE", "call_ref=40:00"),
            ("CONNECT", "call_ref=00:09"),
            ("NOTIFY", "call_ref=40:00"),
        ],
    );
}

#[test]
fn a_call_from_a_public_number_whose_name_comes_later() {
    let mut site = Site::new();
    let mut trunk = site.dial("trunk", "2900", 4000);
    site.media("hq", first_call(), Media::Answer(described(6000, "")));
    site.tunnel("hq", Message::new(first_call(), Type::Connect));
    site.send(trunk.request(Method::Ack));
    site.send(trunk.request(Method::Update).with("P-Asserted-Identity", "Ann <sip:+4930123@a>"));
    assert_read_as(
        &site,
        &[
            ("SETUP", "numbering_plan=0x01 number_type=0x01 calling_party_number.digits=4930123"),
            ("CONNECT ACKNOWLEDGE", "call_ref=40:00"),
            ("FACILITY", "qsig.operation=13 publicTypeOfNumber=1 publicNumberDigits=4930123"),
        ],
    );
}

#[test]
fn a_call_for_a_user_who_is_away() {
    let user = UserId::Number("5004".into());
    let at_desk = pum::RegistrArg {
        pin: Some(pum::UserPin::PumUser("8642".into())),
        ..pum::RegistrArg::new(user, BasicService::AllServices, "2555")
    };
    for (user, registration, inform) in [
        ("5004", sipinx_codec::Argument::PumRegistr(at_desk), 95),
        ("5006", crate::mobility::loc_update("5006", "2555"), 56),
    ] {
        let mut site = Site::new();
        let facility = Dialect::default().facility([Apdu::invoke(InvokeId(1), registration)]);
        site.tunnel("hq", Message::signalling_setup(CallReference::new(7)).with(facility.unwrap()));
        site.dial("5001", user, 5001);
        let fields = format!("qsig.operation={inform} n={user} called_party_number.digits=2555");
        assert_read_as(&site, &[("SETUP", &fields)]);
    }
}

#[test]
fn a_visitors_call_by_way_of_their_home() {
    for (user, result, call) in [
        ("2001", &b"\x9f\xa2\x10\x02\x01\x01\x30\x0b\x02\x01\x59\x30\x06\x80\x042001"[..], 96),
        ("2002", b"\x9f\xa2\x0a\x02\x01\x01\x30\x05\x02\x01\x32\x05\x00", 71),
    ] {
        let mut site = Site::with(|it| it.via_home = true);
        site.register(user, 6);
        let result = Element::new(ElementId::Facility, result.to_vec()).unwrap();
        site.tunnel("hq", Message::new(CallReference::new(1).reply(), Type::Connect).with(result));
        site.dial(user, "3100", 2001);
        let fields = format!("qsig.operation={call} n=3100 called_party_number.digits={user}");
        assert_read_as(&site, &[("SETUP", &fields)]);
    }
}
