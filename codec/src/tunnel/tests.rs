use std::time::{Duration, Instant};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::q921::{Frame, Kind, Receiver, Sequence, Side};
use super::segment::{Reassembler, SegmentError, split};
use super::*;

const CLEARING: &str = "080280015a080281c5";

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn facility(elements: &[u8]) -> Vec<u8> {
    Header { call_reference: &[0, 1], message_type: 0x62 }.with(elements)
}

#[test]
fn envelopes_count_their_own_headers() {
    let message = octets(CLEARING);
    assert_eq!(Envelope::Tpkt.encode(&message), Ok(octets(&format!("0300000d {CLEARING}"))));
    assert_eq!(Envelope::Qpkt.encode(&message), Ok(octets(&format!("0300000f 0009 {CLEARING}"))));
}

#[test]
fn an_empty_packet_is_a_keep_alive() {
    assert_eq!(Envelope::Tpkt.decode(&octets("03000004")), Ok(None));
    assert_eq!(Envelope::Qpkt.decode(&octets("03000004")), Ok(None));
    assert_eq!(Envelope::Qpkt.decode(&octets("03000006 0000")), Ok(None));
}

#[test]
fn resource_control_information_is_skipped() {
    let packet = octets(&format!("03000012 0009 {CLEARING} 7e0100"));
    assert_eq!(Envelope::Qpkt.decode(&packet), Ok(Some(&octets(CLEARING)[..])));
}

#[test]
fn a_wrong_framing_is_named() {
    let on_tpkt = |packet: &[u8]| Envelope::Tpkt.decode(packet).unwrap_err().to_string();
    for (packet, found) in [
        (octets(&format!("0300000f 0009 {CLEARING}")), "ecma336"),
        (octets("01000301 00000008"), "iua"),
        (octets("02017f"), "lapd"),
        (octets("160301 00f4"), "TLS"),
        (octets(CLEARING), "Q.931 with no framing"),
        (b"OPTIONS sip:pbx SIP/2.0\r\n".to_vec(), "sip"),
        (b"GET / HTTP/1.1\r\n".to_vec(), "HTTP"),
    ] {
        assert_eq!(on_tpkt(&packet), format!("this looks like {found}, not tpkt"));
    }
    assert_eq!(on_tpkt(&octets("ffee")), "this is not tpkt: it begins with ffee");

    let tpkt = octets(&format!("0300000d {CLEARING}"));
    let mistaken = |expected| FramingError::Mistaken { expected, found: Framing::Tpkt };
    assert_eq!(Envelope::Qpkt.decode(&tpkt), Err(mistaken(Framing::Ecma336)));
    assert_eq!(iua::Message::decode(&tpkt), Err(mistaken(Framing::Iua)));
    assert_eq!(Frame::decode(&tpkt, Side::User), Err(mistaken(Framing::Lapd)));
}

#[test]
fn a_frame_past_the_limit_is_refused_by_its_header() {
    assert_eq!(Envelope::Tpkt.length(&octets("03002004")), Ok(Some(MAX_MESSAGE + 4)));
    assert_eq!(Envelope::Tpkt.length(&octets("03002005")), Err(FramingError::TooLong(0x2005)));
    let iua = iua::Message::length(&octets("01000502 00100000"));
    assert_eq!(iua, Err(FramingError::TooLong(0x10_0000)));
}

#[test]
fn lapd_frames_read_as_libpri_means_them() {
    let zero = Sequence::default();
    let first = Kind::Information { number: zero, expected: zero, message: &[] };
    let rejection = Kind::Supervisory(Receiver::Reject, zero.plus(5));
    for (text, sender, kind, command, poll_final) in [
        ("02017f", Side::Network, Kind::SetMode, true, true),
        ("020173", Side::User, Kind::Acknowledge, false, true),
        ("00017f", Side::User, Kind::SetMode, true, true),
        ("000173", Side::Network, Kind::Acknowledge, false, true),
        ("02010000", Side::Network, first, true, false),
        ("0201090b", Side::User, rejection, false, true),
    ] {
        let frame = Frame { kind, command, poll_final };
        assert_eq!(Frame::decode(&octets(text), sender), Ok(Some(frame)));
        assert_eq!(frame.encode(sender), octets(text));
    }
}

#[test]
fn another_data_link_is_not_ours() {
    let tei_request = octets("fcff03 0f123401ff");
    assert_eq!(Frame::decode(&tei_request, Side::User), Ok(None));
}

#[test]
fn iua_parameters_are_padded_and_padding_may_be_missing() {
    let message = octets(CLEARING);
    let data = iua::Message {
        kind: iua::Kind::DATA_REQUEST,
        parameters: vec![(iua::Tag::DLCI, &iua::DLCI), (iua::Tag::PROTOCOL_DATA, &message)],
    };
    let parameters = format!("00050008 00010000 000e000d {CLEARING}");
    assert_eq!(data.encode(), Ok(octets(&format!("01000501 00000020 {parameters} 000000"))));
    assert_eq!(iua::Message::decode(&octets(&format!("01000501 0000001d {parameters}"))), Ok(data));
}

#[test]
fn segments_count_down() {
    let message = facility(&octets("a1a2a3a4a5a6a7a8a9"));
    let segments = ["82 62 a1a2a3a4", "01 62 a5a6a7a8", "00 62 a9"];
    let segments = segments.map(|rest| octets(&format!("0802000160 0002 {rest}")));
    assert_eq!(split(&message, 13), Ok(segments.to_vec()));
    assert_eq!(split(&message, 10), Err(SegmentError::TooLong));
}

#[test]
fn a_broken_series_of_segments_gives_no_message() {
    let segments = split(&facility(&[0xa1; 9]), 13).unwrap();
    let (start, mut link) = (Instant::now(), Reassembler::default());
    let mut receive = |received: &Vec<u8>, seconds| {
        link.receive(received.clone(), start + Duration::from_secs(seconds))
    };

    assert_eq!(receive(&segments[0], 0), Ok(None));
    assert_eq!(receive(&segments[2], 0), Err(SegmentError::OutOfSequence));

    assert_eq!(receive(&segments[0], 0), Ok(None));
    assert_eq!(receive(&octets(CLEARING), 0), Ok(Some(octets(CLEARING))));
    assert_eq!(receive(&segments[1], 0), Err(SegmentError::OutOfSequence));

    assert_eq!(receive(&segments[0], 0), Ok(None));
    assert_eq!(receive(&segments[1], 4), Ok(None));
    assert_eq!(receive(&segments[2], 9), Err(SegmentError::Late));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(336), ..Default::default() })]

    #[test]
    fn a_message_survives_each_envelope(elements in vec(any::<u8>(), 0..2100)) {
        let message = facility(&elements);
        for envelope in [Envelope::Tpkt, Envelope::Qpkt] {
            let packet = envelope.encode(&message).unwrap();
            prop_assert_eq!(envelope.decode(&packet), Ok(Some(&message[..])));
        }
    }

    #[test]
    fn a_message_survives_segmentation(elements in vec(any::<u8>(), 256..2008)) {
        let (message, mut link) = (facility(&elements), Reassembler::default());
        let mut whole = None;
        for segment in split(&message, 260).unwrap() {
            prop_assert!(segment.len() <= 260 && whole.is_none());
            whole = link.receive(segment, Instant::now()).unwrap();
        }
        prop_assert_eq!(whole, Some(message));
    }

    #[test]
    fn no_octets_panic_a_decoder(rest in vec(prop_oneof![0..12u8, any::<u8>()], 0..40)) {
        let (tpkt, iua) = (rest.len() as u8 + 4, rest.len() as u8 + 8);
        let openings: [&[u8]; 5] =
            [&[], &[3, 0, 0, tpkt], &[1, 0, 5, 2, 0, 0, 0, iua], &[2, 1], &[8, 1, 1, 0x60, 0, 2]];
        for opening in openings {
            let input = [opening, &rest].concat();
            let _ = (Envelope::Tpkt.decode(&input), Envelope::Qpkt.decode(&input));
            let _ = (iua::Message::decode(&input), split(&input, rest.len()));
            if let Ok(Some(frame)) = Frame::decode(&input, Side::User) {
                prop_assert_eq!(&frame.encode(Side::User), &input);
            }
            let _ = Reassembler::default().receive(input, Instant::now());
        }
    }
}
