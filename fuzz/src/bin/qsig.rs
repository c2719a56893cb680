//! Q.931 messages, Facility elements and APDUs.
#![no_main]

use sipinx_codec::explain::explain;
use sipinx_codec::q931::{ElementId, Message};
use sipinx_codec::{Apdu, CodeForm, Dialect, mask};

fn survives(apdu: &Apdu) {
    let encoded = apdu.encode(CodeForm::Integer).expect("what was read can be written");
    assert_eq!(Apdu::decode(&encoded).as_ref(), Ok(apdu));
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    sipinx_codec::Outline::of_invokes(octets);
    let explanation = explain(octets);
    assert!(explanation.errors.iter().all(|error| error.offset <= octets.len()));
    assert!(!explanation.to_string().contains(|c: char| c.is_control() && c != '\n'));
    if let Ok(apdu) = Apdu::decode(octets) {
        survives(&apdu);
    }

    let mut masked = octets.to_vec();
    mask(&mut masked);
    for line in explain(&masked).to_string().lines().filter(|_| octets.first() == Some(&8)) {
        if let Some((name, value)) = line.split_once(": ")
            && (name.ends_with("UserPin") || name.contains(" password."))
        {
            // A BMPString of an odd length is shown in hexadecimal.
            let left = value.trim_matches(['*', '"']).trim_start_matches("002a");
            assert!(matches!(left, "" | "00"), "not masked: {line}");
        }
    }

    if let Ok(mut message) = Message::decode(octets) {
        assert_eq!(Message::decode(&message.encode()).as_ref(), Ok(&message));
        message.facilities().flatten().flat_map(|it| it.apdus).for_each(|apdu| survives(&apdu));
        let dialect = Dialect::default();
        message.elements.iter().for_each(|element| drop(dialect.read_call_invokes(element)));
        dialect.read_presented(ElementId::CallingNumber, &message);
        dialect.read_new_destination(&message);
        let _ = (message.is_cause_at_user(), message.has_in_band_information());
        Dialect::iso().relay(&Dialect::ecma(), &mut message).ok();
    }
});
