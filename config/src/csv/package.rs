//! Holds an `.xlsx` package to the limits before it is parsed.
//!
//! It is a ZIP archive of XML parts (ECMA-376, part 2), and a small one can unpack to gigabytes.
//! The parser streams a sheet, but keeps the shared strings and the styles whole.

use std::io::{Cursor, Read};

use memchr::memmem;
use zip::ZipArchive;

use super::MAX_BYTES;
use crate::read::quoted;

const MAX_PARTS: usize = 10_000;
/// The workbook's own description, its relationships, its theme and its styles.
const MAX_SETTINGS_BYTES: usize = 16 << 20;
const MAX_SHARED_STRINGS: usize = 4_000_000;
const MAX_DEPTH: usize = 100;
/// A tag with the text after it. A cell holds 32,767 characters, each of which may be escaped.
const MAX_ELEMENT_BYTES: usize = 1 << 20;
/// Each cell format takes this much memory, and a copy of its font's name and its number format.
const FORMAT_BYTES: usize = 512;

/// Why the package may not be parsed, if that is so.
pub(super) fn check(bytes: &[u8]) -> Result<(), String> {
    // Counted by their signatures, because opening the archive already reads them all.
    if memmem::find_iter(bytes, b"PK\x01\x02").nth(MAX_PARTS).is_some() {
        return Err(format!("the workbook has more than the limit of {MAX_PARTS} parts"));
    }
    let too_large = || format!("the workbook unpacks to more than the limit of {MAX_BYTES} bytes");
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.decompressed_size().is_some_and(|size| size > MAX_BYTES as u128) {
        return Err(too_large());
    }
    let (mut room, mut has_sheet) = (MAX_BYTES as u64, false);
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        let stated = part.size();
        room = room.checked_sub(stated).ok_or_else(too_large)?;
        // The archive may understate a size.
        let mut unpacked = Vec::with_capacity(usize::try_from(stated).unwrap_or_default() + 1);
        part.take(stated + 1).read_to_end(&mut unpacked).map_err(damaged)?;
        if unpacked.len() as u64 > stated {
            return Err(damaged(format!("{} is larger than it states", quoted(&name))));
        }
        has_sheet |= name.contains("worksheets") && name.ends_with(".xml");
        if name.ends_with(".xml") || name.ends_with(".rels") {
            check_part(&name, &unpacked).map_err(|excess| {
                format!("the workbook's part {} is past the limit of {excess}", quoted(&name))
            })?;
        }
    }
    let other = "this is an archive, or a workbook of another kind; save the list as .xlsx or CSV";
    if has_sheet { Ok(()) } else { Err(other.into()) }
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> String {
    format!("the workbook is damaged ({cause}); save it again, as .xlsx or CSV")
}

/// The error names the limit that is passed.
fn check_part(name: &str, xml: &[u8]) -> Result<(), String> {
    let is_settings = ["styles", "theme", "workbook", ".rels"].iter().any(|it| name.contains(it));
    if is_settings && xml.len() > MAX_SETTINGS_BYTES {
        return Err(format!("{MAX_SETTINGS_BYTES} bytes"));
    }
    let (mut depth, mut longest, mut strings, mut formats, mut start) = (0_usize, 0, 0, 0, 0);
    for end in memchr::memchr_iter(b'<', xml).chain([xml.len()]) {
        let element = xml.get(start..end).unwrap_or_default();
        start = end + 1;
        longest = longest.max(element.len());
        let tag = element.split(|byte| *byte == b'>').next().unwrap_or_default();
        match tag {
            [] | [b'?' | b'!', ..] => continue,
            [b'/', ..] => {
                depth = depth.saturating_sub(1);
                continue;
            }
            [.., b'/'] => {}
            _ => depth += 1,
        }
        let qualified = tag.split(|byte| *byte <= b' ' || *byte == b'/').next().unwrap_or_default();
        match qualified.rsplit(|byte| *byte == b':').next() {
            Some(b"si") => strings += 1,
            Some(b"xf") => formats += 1,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(format!("{MAX_DEPTH} nested elements"));
        } else if strings > MAX_SHARED_STRINGS {
            return Err(format!("{MAX_SHARED_STRINGS} different texts"));
        }
    }
    if longest > MAX_ELEMENT_BYTES {
        Err(format!("{MAX_ELEMENT_BYTES} bytes in one cell"))
    } else if formats * (FORMAT_BYTES + 2 * longest) > MAX_BYTES {
        Err(format!("{MAX_BYTES} bytes of cell formats"))
    } else {
        Ok(())
    }
}
