//! An offer and its answer, with an octet of all ones between them.
#![no_main]

use sipinx_codec::sdp::{Description, Session};

fn survives(written: &[u8]) {
    if let Err(cause) = Description::parse(written) {
        panic!("{cause}: {}", written.escape_ascii());
    }
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let mut read = octets.split(|octet| *octet == 0xFF).map(Description::parse);
    let Some(Ok(offer)) = read.next() else { return };
    let answer = read.next().and_then(Result::ok).unwrap_or_else(|| offer.declined());
    let _ = (offer.has_audio(), answer.can_answer(&offer), answer.agrees_with(&offer));

    let mut session = Session::default();
    survives(&session.offer(&offer));
    survives(&session.answer(&answer, &offer));
    survives(&session.offer(&offer.with_direction(answer.direction()).anonymous()));
    survives(&session.offer_again());
});
