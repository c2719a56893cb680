//! Octets as people paste and save them.

mod debug;
mod dump;

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

/// Ample for a long stretch of debug output.
const MAX_INPUT: usize = 1 << 20;

/// A file holds debug output, a dump, hexadecimal, or the octets themselves.
pub(super) fn read(source: impl Read) -> Result<Vec<Vec<u8>>> {
    let mut contents = Vec::new();
    source.take(MAX_INPUT as u64 + 1).read_to_end(&mut contents)?;
    ensure!(contents.len() <= MAX_INPUT, "it is longer than {MAX_INPUT} octets");
    let utf16 = |order: fn([u8; 2]) -> u16| {
        String::from_utf16(&contents.as_chunks().0.iter().copied().map(order).collect::<Vec<_>>())
            .ok()
    };
    let text = match contents[..] {
        [0xFF, 0xFE, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(contents.clone()).ok(),
    };
    // A terminal's log may be in Latin-1, and have control characters in it.
    let latin1 = || contents.iter().copied().map(char::from).collect();
    if let Some(found) = from_paste(&text.clone().unwrap_or_else(latin1))? {
        return Ok(found);
    }
    match text.filter(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace())) {
        Some(text) => Ok(vec![from_hex(text.trim_start_matches('\u{FEFF}'))?]),
        None => Ok(vec![contents]),
    }
}

/// Each message or element in debug output or a dump. None if the text is neither.
pub(super) fn from_paste(text: &str) -> Result<Option<Vec<Vec<u8>>>> {
    // A paste that has been through a web page or a mail has their spaces and quotes.
    let text = text.trim_start_matches('\u{FEFF}').replace('\u{A0}', " ").replace(['‘', '’'], "'");
    let text = text.replace("\r\n", "\n");
    let lines: Vec<_> = text.split(['\r', '\n']).map(without_colours).collect();
    Ok(debug::read(&lines)?.or_else(|| dump::read(&lines)))
}

fn without_colours(line: &str) -> String {
    let mut pieces = line.split('\x1b');
    let first = pieces.next().unwrap_or_default();
    let after_code = |piece: &str| {
        piece.split_once(|c: char| c.is_ascii_alphabetic()).unwrap_or_default().1.to_owned()
    };
    (first.to_owned() + &pieces.map(after_code).collect::<String>()).trim().to_owned()
}

pub(super) fn from_hex(text: &str) -> Result<Vec<u8>> {
    let mut digits = String::new();
    for word in text.split(|c: char| c.is_whitespace() || matches!(c, ':' | ',' | '-')) {
        let word = word.replace("0X", "0x");
        for (index, part) in word.split("0x").enumerate() {
            if let Some((at, other)) = part.char_indices().find(|(_, c)| !c.is_ascii_hexdigit()) {
                bail!(
                    "at offset {}: {other:?} is not a hexadecimal digit",
                    (digits.len() + at) / 2
                );
            }
            // As in a C array: 0x8 is one octet.
            digits.extend((index > 0 && part.len() == 1).then_some('0'));
            digits.push_str(part);
        }
    }
    let half = format!("at offset {}: the last octet has only one digit", digits.len() / 2);
    hex::decode(digits).ok().context(half)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    #[rustfmt::skip]
    const PIECES: &[&str] = &[
        "\n", " ", "Facility", " i =", " 0x", "9F", "08", "1c", "'", "é", ", ", "< [", "]", " pd =",
        "SETUP", " callref =", "Call Ref: len=", "2", "(reference 1/", "Message Type: (5)", "\x1b",
        "Facility (len=", "0000", ":", "Shift to Codeset", "IE 0x",
    ];

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: RngSeed::Fixed(931),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn whatever_a_paste_gives_can_be_explained(
            pieces in proptest::collection::vec(select(PIECES), 0..24),
        ) {
            for octets in super::read(pieces.concat().as_bytes()).unwrap_or_default() {
                let explanation = sipinx_codec::explain::explain(&octets);
                prop_assert!(!explanation.fields.is_empty() || !explanation.errors.is_empty());
            }
        }
    }
}
