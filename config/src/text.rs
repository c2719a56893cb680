//! Turns a file into text, however an editor or a spreadsheet saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// No file that is read may grow past this as UTF-8.
const MAX_TEXT: usize = crate::csv::MAX_BYTES;
/// How much room the decoded text is given at a time.
const STEP: usize = 1 << 20;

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
        Some(encoding) if encoding != UTF_8 => (decode_as(encoding, &bytes)?, None),
        _ => match String::from_utf8(bytes) {
            Ok(text) => (text, None),
            Err(error) if marked.is_some() => (decode_as(UTF_8, error.as_bytes())?, None),
            Err(error) => decode_western(error.as_bytes(), error.utf8_error().valid_up_to())?,
        },
    };
    if text.contains('\0') {
        return Err("this is not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8".into());
    }
    Ok(Decoded { text: tidy(text)?, assumption })
}

/// Ends each line with `\n`. Drops byte-order marks, which joined files carry in the middle, and
/// the Ctrl-Z with which DOS ended a file. It works in place, for the text may be large.
fn tidy(text: String) -> Result<String, String> {
    let mut bytes = text.into_bytes();
    let (mut read, mut written) = (0, 0);
    while let Some(rest) = bytes.get(read..).filter(|rest| !rest.is_empty()) {
        let plain = memchr::memchr3(b'\r', 0x1a, 0xef, rest).unwrap_or(rest.len());
        let (length, replacement) = match rest.get(plain..).unwrap_or_default() {
            [b'\r', b'\n', ..] | [0x1a, ..] => (1, None),
            [b'\r', ..] => (1, Some(b'\n')),
            [0xef, 0xbb, 0xbf, ..] => (3, None),
            other => (1, other.first().copied()),
        };
        bytes.copy_within(read..read + plain, written);
        (read, written) = (read + plain + length, written + plain);
        if let Some((byte, place)) = replacement.zip(bytes.get_mut(written)) {
            *place = byte;
            written += 1;
        }
    }
    bytes.truncate(written);
    String::from_utf8(bytes).map_err(|error| error.to_string())
}

/// In UTF-16, every ASCII character has a zero for one of its two bytes.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let zeros = |from| bytes.iter().take(512).skip(from).step_by(2).filter(|b| **b == 0).count();
    let enough = bytes.len().min(512) / 8;
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|(at, _)| zeros(*at) > enough).map(|(_, e)| e)
}

/// A step at a time: `Encoding::decode` would reserve three times the file's size.
fn decode_as(encoding: &'static Encoding, mut bytes: &[u8]) -> Result<String, String> {
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut text = String::with_capacity(bytes.len() + bytes.len() / 8);
    let mut step = "\0".repeat(STEP.min(bytes.len() + 16));
    loop {
        let (outcome, read, written) =
            decoder.decode_to_str_without_replacement(bytes, &mut step, true);
        if text.len() + written > MAX_TEXT {
            return Err(format!("as UTF-8, it is larger than the limit of {MAX_TEXT} bytes"));
        } else if text.len() + written > text.capacity() {
            text.reserve_exact((text.len() + written).min(MAX_TEXT - text.len()));
        }
        text.push_str(step.get(..written).unwrap_or_default());
        bytes = bytes.get(read..).unwrap_or_default();
        match outcome {
            DecoderResult::InputEmpty => return Ok(text),
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => {
                let (line, name) = (text.split('\n').count(), encoding.name());
                return Err(format!("line {line} is not valid {name}; save the file again"));
            }
        }
    }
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
    Ok((decode_as(WINDOWS_1252, bytes)?, Some(assumption)))
}
