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
    let lines: Vec<_> = text.trim_start_matches('\u{FEFF}').lines().map(without_colours).collect();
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
