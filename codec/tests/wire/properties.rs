//! Seeded property tests: every value survives a round trip, and no octets panic a decoder.

use proptest::test_runner::{RngAlgorithm, TestRng};
use sipinx_codec::explain::explain;
use sipinx_codec::q931::{CallReference, Message, MessageType};
use sipinx_codec::summary::Summary;
use sipinx_codec::{
    Apdu, Argument, CodeForm, Dialect, EncodeError, Facility, InvokeId, mask, mid, pum,
};

use crate::random::{any, below, octets};

fn cases(count: usize, mut check: impl FnMut(&mut TestRng)) {
    let mut rng = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    (0..count).for_each(|_| check(&mut rng));
}

/// A message with one random APDU, if it fits.
fn message(apdu: Apdu, form: CodeForm) -> Option<Vec<u8>> {
    let element = Facility::new([apdu]).encode(form).ok()?;
    Some(Message::new(CallReference::new(1), MessageType::Facility).with(element).encode())
}

#[test]
fn every_apdu_survives_a_round_trip_and_is_explained() {
    cases(3000, |rng| {
        let apdu: Apdu = any(rng);
        let encoded = apdu.encode(any(rng)).unwrap();
        assert_eq!(Apdu::decode(&encoded), Ok(apdu));
        let explanation = explain(&encoded);
        assert_eq!(explanation.errors, []);
        assert!(!explanation.to_string().contains("unknownField"), "{explanation}");
    });
}

#[test]
fn every_facility_survives_a_round_trip_or_is_too_long() {
    cases(1000, |rng| {
        let facility: Facility = any(rng);
        match facility.encode(any(rng)) {
            Ok(element) => assert_eq!(Facility::decode(element.contents()), Ok(facility)),
            Err(error) => assert!(matches!(error, EncodeError::TooLong(256..)), "{error}"),
        }
    });
}

#[test]
fn every_message_survives_a_round_trip() {
    cases(2000, |rng| {
        let message: Message = any(rng);
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    });
}

#[test]
fn every_summary_survives_a_round_trip() {
    cases(500, |rng| {
        let summary: Summary = any(rng);
        assert_eq!(summary.to_string().parse(), Ok(summary));
    });
}

/// Writes the same values again, choosing each length's form at random and cutting up strings.
fn restyle(mut plain: &[u8], rng: &mut TestRng) -> Vec<u8> {
    let mut styled = Vec::new();
    while let [tag, first, rest @ ..] = plain {
        let (digits, rest) = rest.split_at(usize::from(first.saturating_sub(0x80)));
        let long = digits.iter().fold(0, |length, digit| length * 256 + usize::from(*digit));
        let (value, rest) = rest.split_at(if digits.is_empty() { (*first).into() } else { long });
        plain = rest;
        let (tag, value) = match tag {
            _ if tag & 0x20 != 0 => (*tag, restyle(value, rng)),
            4 | 12 | 18 | 24 | 30 | 0x86 | 0x87 if !value.is_empty() && any(rng) => {
                let segments = value.chunks(3).map(|part| [&[4, part.len() as u8], part].concat());
                (tag | 0x20, segments.flatten().collect())
            }
            _ => (*tag, value.to_vec()),
        };
        if tag & 0x20 != 0 && any(rng) {
            styled.extend([&[tag, 0x80], &value[..], &[0, 0]].concat());
        } else {
            let length = u32::try_from(value.len()).unwrap().to_be_bytes();
            styled.extend([&[tag, 0x84], &length[..], &value].concat());
        }
    }
    styled
}

#[test]
fn any_valid_ber_gives_the_same_value() {
    cases(2000, |rng| {
        let apdu: Apdu = any(rng);
        let restyled = restyle(&apdu.encode(any(rng)).unwrap(), rng);
        let decoded = Apdu::decode(&restyled).unwrap();
        // An extension's argument and an error's parameter keep the style in which they came.
        let opaque = ["Extension {", "parameter: Some"];
        if !opaque.iter().any(|part| format!("{apdu:?}").contains(part)) {
            assert_eq!(decoded, apdu);
        }
    });
}

#[test]
fn a_dialect_reaches_every_number() {
    cases(2000, |rng| {
        let mut apdu: Apdu = any(rng);
        let mut visited = 0;
        apdu.for_each_number(|_| visited += 1);
        assert_eq!(visited, format!("{apdu:?}").matches("PartyNumber {").count(), "{apdu:?}");
    });
}

#[test]
fn masking_changes_the_secrets_and_nothing_else() {
    cases(3000, |rng| {
        let (mut argument, form): (Argument, _) = (any(rng), any(rng));
        let encode =
            |argument: &Argument| message(Apdu::invoke(InvokeId(1), argument.clone()), form);
        let Some(mut masked) = encode(&argument) else { return };
        mask(&mut masked);
        match &mut argument {
            Argument::PumRegistr(pum::RegistrArg { pin: Some(pin), .. })
            | Argument::PumDeReg(pum::DeRegArg { pin: Some(pin), .. })
            | Argument::PumInterrog(pum::InterrogArg { pin: Some(pin), .. }) => {
                let (pum::UserPin::PumUser(pin) | pum::UserPin::ActivatingUser(pin)) = pin;
                pin.0.fill(b'*');
            }
            Argument::MidMailboxAuth(auth) => match &mut auth.password.0 {
                mid::Text::Utf8(text) => *text = "*".repeat(text.len()),
                mid::Text::Bmp(text) => *text = "*".repeat(text.chars().count()),
            },
            _ => {}
        }
        assert_eq!(Some(masked), encode(&argument));
    });
}

fn damage(octets: &mut Vec<u8>, rng: &mut TestRng) {
    for _ in 0..=below(rng, 3) {
        let at = below(rng, octets.len().max(1));
        let octet = [0, 0x80, 0xFF, 0x30, 0x1F, below(rng, 256) as u8][below(rng, 6)];
        match below(rng, 8) {
            0 => octets.truncate(at),
            1 => octets.insert(at, octet),
            _ => octets.iter_mut().skip(at).take(1).for_each(|old| *old = octet),
        }
    }
}

fn decode_every_way(input: &[u8]) {
    for error in explain(input).errors {
        assert!(error.offset <= input.len(), "{error} in {}", hex::encode(input));
    }
    mask(&mut input.to_vec());
    if let Ok(apdu) = Apdu::decode(input) {
        assert_eq!(Apdu::decode(&apdu.encode(CodeForm::Integer).unwrap()), Ok(apdu));
    }
    if let Ok(mut message) = Message::decode(input) {
        let _ = (message.bearer(), message.channel(), message.cause(), message.called_number());
        message.facilities().for_each(drop);
        let _ = Dialect::iso().relay(&Dialect::ecma(), &mut message);
    }
    let _ = Summary::decode(input);
}

#[test]
fn no_octets_panic_a_decoder() {
    cases(3000, |rng| {
        let apdu: Apdu = any(rng);
        let bare = restyle(&apdu.encode(any(rng)).unwrap(), rng);
        let whole = message(apdu, any(rng)).unwrap_or_else(|| any::<Message>(rng).encode());
        for mut input in [bare, whole, any::<Summary>(rng).to_string().into(), octets(rng, 40)] {
            damage(&mut input, rng);
            decode_every_way(&input);
        }
    });
}
