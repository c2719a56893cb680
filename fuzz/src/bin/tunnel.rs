//! The framing of every link, and the reassembly of segments.
#![no_main]

use std::time::Instant;

use sipinx_codec::tunnel::segment::{self, Reassembler};
use sipinx_codec::tunnel::{Envelope, Framing, iua, q921};

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    Framing::guess(octets);
    for envelope in [Envelope::Tpkt, Envelope::Qpkt] {
        if let Ok(Some(length)) = envelope.length(octets)
            && let Ok(Some(message)) = envelope.decode(octets.get(..length).unwrap_or(octets))
        {
            let packet = envelope.encode(message).expect("what was read can be written");
            assert_eq!(envelope.decode(&packet).ok(), Some(Some(message)));
        }
    }
    for side in [q921::Side::Network, q921::Side::User] {
        if let Ok(Some(frame)) = q921::Frame::decode(octets, side) {
            frame.encode(side);
        }
    }
    iua::Message::length(octets).ok();
    if let Ok(message) = iua::Message::decode(octets) {
        let encoded = message.encode().expect("what was read can be written");
        assert_eq!(iua::Message::decode(&encoded).ok(), Some(message));
    }

    let (mut reassembler, now) = (Reassembler::default(), Instant::now());
    for piece in octets.split(|octet| *octet == 0xFF) {
        reassembler.receive(piece.to_vec(), now).ok();
    }
    if let Ok(segments @ [_, _, ..]) = segment::split(octets, 64).as_deref() {
        let mut reassembler = Reassembler::default();
        let last = segments.iter().map(|it| reassembler.receive(it.clone(), now).ok()).last();
        assert_eq!(last.flatten().flatten().as_deref(), Some(octets));
    }
});
