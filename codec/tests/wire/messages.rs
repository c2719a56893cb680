//! Q.931 messages: what libpri sends, codesets, and damage.

use sipinx_codec::q931::{
    Bearer, CallReference, CallReferenceLength, Cause, Channel, Element, ElementId, Header,
    Message, MessageType, Side,
};
use sipinx_codec::{
    Apdu, Argument, Dialect, Interpretation, InvokeId, NumberingPlan, PublicTypeOfNumber, mcm,
};

use crate::{octets, setup};

/// A SETUP laid out as libpri's: no Sending complete, and a second element with `callingName`.
fn lamp_like_libpri(operation: u8) -> Message {
    let start = "1C1E 9F AA06800100820100 8B0100";
    let lamp = format!("{start} A110 020105 0201{operation:02X} 3008 8003343135 0A0101");
    let name = format!("{start} A110 020106 020100 8008 4D65737361676573");
    let message = format!("08020009 05 0402A880 1801AC {lamp} {name} 6C050080343939 700480343135");
    Message::decode(&octets(&message)).unwrap()
}

#[test]
fn a_lamp_is_read_beside_an_operation_of_another_service() {
    let on = Argument::McmNewMsg(mcm::NewMsgArg::new("415", mcm::MessageType::Speech));
    let off = Argument::McmNoNewMsg(mcm::MailboxArg::new("415", mcm::MessageType::Speech));
    for (message, argument) in [(lamp_like_libpri(80), on), (lamp_like_libpri(81), off)] {
        assert_eq!(message.bearer(), Some(Bearer::Signalling));
        assert_eq!(message.channel(), Some(Channel::Signalling));
        assert!(!message.is_sending_complete());
        assert_eq!(message.calling_number(), Some("499".into()));
        assert_eq!(message.called_number(), Some("415".into()));

        let facilities: Vec<_> = message.facilities().map(Result::unwrap).collect();
        let [lamp, name] = &facilities[..] else { panic!("{facilities:?}") };
        assert_eq!(lamp.apdus, [Apdu::invoke(InvokeId(5), argument)]);
        assert_eq!(name.interpretation, Some(Interpretation::Discard));
        assert!(name.unreadable[0].is_unknown_operation());
    }
}

#[test]
fn a_setup_has_its_elements_in_order() {
    let off = Argument::McmNoNewMsg(mcm::MailboxArg::new("2001", mcm::MessageType::Speech));
    let expected = "08020001 05 A1 0402A880 1801AC \
                    1C1C 9F AA06800100820100 A111 020101 020151 3009 800432303031 0A0101 \
                    6C05 80 37303030 7005 80 32303031";
    assert_eq!(
        setup(&Dialect::default(), Apdu::invoke(InvokeId(1), off)).encode(),
        octets(expected)
    );
}

#[test]
fn a_refusal_gives_its_cause_with_or_without_a_recommendation() {
    for cause in ["0802 81C5", "0804 0180C51C"] {
        let refusal = Message::decode(&octets(&format!("08028007 5A {cause}"))).unwrap();
        assert_eq!(refusal.message_type, MessageType::ReleaseComplete);
        assert_eq!(refusal.call_reference, CallReference::new(7).reply());
        assert_eq!(refusal.cause(), Some(Cause::FacilityNotImplemented));
    }
}

#[test]
fn call_references_come_in_three_lengths() {
    let read = |text| Header::decode(&octets(text)).unwrap().call_reference;
    let short =
        CallReference { value: 5, sender: Side::Destination, length: CallReferenceLength::One };
    assert_eq!(read("0801 85 07"), short);
    assert!(read("0800 62").is_dummy() && !read("0800 62").is_global());
    assert!(read("0802 8000 4E").is_global());
    assert_eq!(read("0802 7FFF 05"), CallReference::new(32767));
}

#[test]
fn a_non_locking_shift_covers_one_element() {
    let message = Message::decode(&octets("08020001 05 9E 7002AAAA 9C 310183 70028035")).unwrap();
    assert_eq!(message.elements[0].id(), ElementId::new(6, 0x70));
    assert_eq!((message.transit_count(), message.called_number()), (Some(3), Some("5".into())));
}

#[test]
fn a_locking_shift_covers_the_rest() {
    let sent = octets("08020001 05 A1 3502ABCD 94 310183 96 1C01FF 70028035");
    let message = Message::decode(&sent).unwrap();
    assert_eq!((message.called_number(), message.facilities().count()), (None, 0));
    assert_eq!(message.encode(), sent);
}

#[test]
fn a_transit_counter_is_replaced_in_its_place() {
    let mut message = Message::decode(&octets("08020001 05 A1 94 310183 95 320181")).unwrap();
    message.replace(Element::transit_counter(4));
    assert_eq!(message.encode(), octets("08020001 05 A1 94 310184 95 320181"));
}

#[test]
fn a_speech_call_shows_its_bearer_channel_and_number() {
    let call = Message::decode(&octets("08020001 05 04038090A3 1803A98391 700391 3434")).unwrap();
    assert_eq!(call.bearer(), Some(Bearer::Speech));
    assert_eq!(call.channel(), Some(Channel::Bearers(vec![17])));
    let international = NumberingPlan::Public(PublicTypeOfNumber::International);
    assert_eq!(call.called_number().unwrap().plan, international);
}

#[test]
fn damage_is_named_with_its_offset() {
    for (message, expected) in [
        ("0902000105", "at offset 0: protocol discriminator 09 is not Q.931's 08"),
        ("080300000105", "at offset 1: a call reference has at most 2 octets, not 3"),
        ("08020001", "at offset 4: the message ends before its type"),
        ("0802000105 A1 1C", "at offset 6: the facility element (1C) has no length"),
        ("0802000105 0805 81", "at offset 5: the cause element (08) claims 5 octets, but 1 remain"),
    ] {
        assert_eq!(Message::decode(&octets(message)).unwrap_err().to_string(), expected);
    }
}
