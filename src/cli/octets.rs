//! Octets as people paste and save them.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

/// Ample for the longest message, however its hexadecimal is spaced.
const MAX_INPUT: usize = 1 << 16;

/// A file holds hexadecimal, or the octets themselves.
pub(super) fn read(source: impl Read) -> Result<Vec<u8>> {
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
    match text.filter(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace())) {
        Some(text) => from_hex(text.trim_start_matches('\u{FEFF}')),
        None => Ok(contents),
    }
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
