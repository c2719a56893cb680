//! Turns a file into text, however an editor or a spreadsheet saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A file's text, with no byte-order mark and with `\n` ending every line.
pub(crate) struct Decoded {
    pub text: String,
    /// Says so, when the code page had to be assumed.
    pub assumption: Option<String>,
}

/// Reads at most `limit` bytes; a longer file is refused.
pub(crate) fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>, String> {
    let unreadable = |error| format!("cannot read {}: {error}", path.display());
    let too_large = || format!("{} is larger than the limit of {limit} bytes", path.display());
    let file = File::open(path).map_err(unreadable)?;
    // A pipe or a device states no length, so the read is bounded too.
    let stated = file.metadata().map_err(unreadable)?.len();
    let stated = usize::try_from(stated).ok().filter(|n| *n <= limit).ok_or_else(too_large)?;
    let mut bytes = Vec::with_capacity(stated);
    file.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Decodes UTF-8, UTF-16 (marked or not) or, failing those, Windows-1252.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<Decoded, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("this is a workbook or an archive, not text; save it as UTF-8 text".into());
    }
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let (text, assumption) = match marked.or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) => (decode_as(encoding, &bytes)?, None),
        None => match String::from_utf8(bytes) {
            Ok(text) => (text, None),
            Err(error) => decode_western(error.as_bytes(), error.utf8_error().valid_up_to())?,
        },
    };
    if text.contains('\0') {
        return Err("this is not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8".into());
    }
    // Joined files carry a mark in the middle, and DOS ended a file with Ctrl-Z.
    let text = match text.contains(['\r', '\u{feff}', '\u{1a}']) {
        true => text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{1a}'], ""),
        false => text,
    };
    Ok(Decoded { text, assumption })
}

/// In UTF-16, every ASCII character has a zero for one of its two bytes.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let zeros = |from| bytes.iter().take(512).skip(from).step_by(2).filter(|b| **b == 0).count();
    let enough = bytes.len().min(512) / 8;
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(at, _)| zeros(*at) > enough).map(|(_, e)| e)
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, String> {
    let (text, damaged) = encoding.decode_with_bom_removal(bytes);
    if damaged {
        let line = text.split('\u{fffd}').next().unwrap_or_default().split('\n').count();
        return Err(format!("line {line} is not valid {}; save the file again", encoding.name()));
    }
    Ok(text.into_owned())
}

/// Reads as Windows-1252 what stops being UTF-8 at `valid`, unless it is plainly something else.
fn decode_western(bytes: &[u8], valid: usize) -> Result<(String, Option<String>), String> {
    let line = bytes.iter().take(valid).filter(|byte| **byte == b'\n').count() + 1;
    let is_partly_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    // A Western word has an accent here and there; other scripts have no ASCII at all.
    let is_other_script = bytes.split(u8::is_ascii).any(|run| run.len() >= 4);
    if is_partly_utf8 || is_other_script {
        return Err(format!(
            "line {line} is not UTF-8, and the file does not look like Windows-1252 either; \
             save it as UTF-8"
        ));
    }
    let assumption = format!(
        "line {line} is not UTF-8, so the file was read as Windows-1252; \
         if its accents come out wrong, save it as UTF-8"
    );
    Ok((WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(), Some(assumption)))
}
