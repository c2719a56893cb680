//! Q.931 in debug output: Cisco's `debug isdn q931` and `q921`, and Asterisk's `pri set debug`.
//!
//! Both print a message as its header in words, and then one element to a line. The message is put
//! together again from those. Time stamps, prefixes and the lines that only explain are passed over.

use anyhow::{Context, Result, ensure};
use sipinx_codec::q931::MessageType;

const FACILITY: u8 = 0x1c;
const SENDING_COMPLETE: u8 = 0xa1;

/// Cisco's names for elements. A name that ends another comes after it.
#[rustfmt::skip]
const ELEMENTS: &[(&str, u8)] = &[
    ("Bearer Capability", 0x04), ("Cause", 0x08), ("Call State", 0x14), ("Channel ID", 0x18),
    ("Keypad Facility", 0x2c), ("Facility", FACILITY), ("Progress Ind", 0x1e),
    ("Net Specific Fac", 0x20), ("Notification Ind", 0x27), ("Display", 0x28), ("Date/Time", 0x29),
    ("Signal", 0x34), ("Connected Number", 0x4c), ("Calling Party Number", 0x6c),
    ("Calling Party SubAddr", 0x6d), ("Called Party Number", 0x70), ("Called Party SubAddr", 0x71),
    ("Redirecting Number", 0x74), ("Redirection Number", 0x76), ("Restart Indicator", 0x79),
    ("Low Layer Compat", 0x7c), ("High Layer Compat", 0x7d), ("User-User", 0x7e),
];

/// What one line says.
enum Line {
    /// Cisco's header.
    Header(Vec<u8>),
    /// Asterisk's comes in two lines.
    CallReference(Vec<u8>),
    MessageType(u8),
    /// Asterisk is about to print a header by itself, and then again with its elements.
    Preview,
    Element(Vec<u8>),
    /// Asterisk's second view of a Facility element.
    FacilityContents(Vec<u8>),
    /// A whole Q.931 message, from a Q.921 frame. Other frames have none.
    Frame(Option<Vec<u8>>),
}

/// Each message, and each Facility element that is outside one. None if this is no debug output.
pub(super) fn read(lines: &[String]) -> Result<Option<Vec<Vec<u8>>>> {
    let mut reader = Reader::default();
    let mut is_debug_output = false;
    for (number, line) in unwrapped(lines) {
        if let Some(line) = read_line(&line).with_context(|| format!("line {number}"))? {
            is_debug_output = true;
            reader.take(line);
        }
    }
    reader.finish_message();
    ensure!(
        !(is_debug_output && reader.found.is_empty()),
        "the debug output has no Q.931 message and no Facility element"
    );
    Ok(is_debug_output.then_some(reader.found))
}

#[derive(Default)]
struct Reader {
    found: Vec<Vec<u8>>,
    /// The message whose elements are being read.
    message: Option<Vec<u8>>,
    call_reference: Option<Vec<u8>>,
    is_preview: bool,
    /// The latest element, and the latest frame's message. Each may be printed a second way.
    element: Vec<u8>,
    framed: Option<Vec<u8>>,
}

impl Reader {
    fn take(&mut self, line: Line) {
        match line {
            Line::Header(header) => {
                self.finish_message();
                self.message = Some(header);
            }
            Line::CallReference(reference) => {
                self.finish_message();
                self.call_reference = Some(reference);
            }
            Line::MessageType(code) => {
                self.finish_message();
                let reference = self.call_reference.take();
                let reference = reference.filter(|_| !std::mem::take(&mut self.is_preview));
                self.message = reference.map(|reference| header(&reference, code));
            }
            Line::Preview => self.is_preview = true,
            Line::Element(element) => {
                match &mut self.message {
                    Some(message) => message.extend(&element),
                    None if element.first() == Some(&FACILITY) => self.found.push(element.clone()),
                    None => {}
                }
                self.element = element;
            }
            Line::FacilityContents(element) => {
                if std::mem::take(&mut self.element).first() != Some(&FACILITY) {
                    self.take(Line::Element(element));
                    self.element.clear();
                }
            }
            Line::Frame(message) => {
                self.finish_message();
                self.found.extend(message.clone());
                self.framed = message;
            }
        }
    }

    fn finish_message(&mut self) {
        if let Some(message) = self.message.take() {
            // The same header is the same message, even if an element's name was unknown to us.
            let header = ..3 + usize::from(message.get(1).copied().unwrap_or_default());
            if self.framed.take().is_none_or(|framed| framed.get(header) != message.get(header)) {
                self.found.push(message);
            }
        }
    }
}

/// The lines with their numbers. Hexadecimal that a terminal has wrapped is joined again.
fn unwrapped(lines: &[String]) -> Vec<(usize, String)> {
    let is_hex = |text: &str| text.chars().all(|c| c.is_ascii_hexdigit() || c == ' ');
    let mut joined: Vec<(usize, String)> = Vec::new();
    let mut may_go_on = false;
    for (number, line) in (1..).zip(lines) {
        let continues = !line.is_empty() && is_hex(line.trim_end_matches(']'));
        match joined.last_mut() {
            Some((_, last)) if may_go_on && continues => {
                last.push_str(line);
                may_go_on = !line.ends_with(']');
            }
            _ => {
                let ends_in_hex = |mark| line.rsplit_once(mark).is_some_and(|(_, it)| is_hex(it));
                may_go_on = (ends_in_hex("0x") && line.contains("i =")) || ends_in_hex("[");
                joined.push((number, line.clone()));
            }
        }
    }
    joined
}

fn read_line(line: &str) -> Result<Option<Line>> {
    let after = |mark: &str| after(line, mark);
    Ok(if let Some(rest) = after("callref =") {
        cisco_header(line, rest)?.map(Line::Header)
    } else if let Some(rest) = after("Call Ref: len=") {
        Some(Line::CallReference(asterisk_reference(rest).context("cannot read the Call Ref")?))
    } else if let Some(rest) = after("Message Type:") {
        let code = rest.rsplit_once('(').and_then(|(_, code)| code.split(')').next()?.parse().ok());
        code.map(Line::MessageType)
    } else if line.ends_with("DL-DATA request") {
        Some(Line::Preview)
    } else if let Some(rest) = after("Facility (len=") {
        let contents = values(rest.split_once('[').unwrap_or_default().1)?;
        Some(Line::FacilityContents(element(FACILITY, &contents)?))
    } else if let Some(bracketed) = asterisk_octets(line) {
        Some(bracketed)
    } else if let Some((name, value)) = split_at_i(line) {
        cisco_element(name.trim_end(), value)?
    } else if line.ends_with("Sending Complete") {
        Some(Line::Element(vec![SENDING_COMPLETE]))
    } else if let Some(codeset) = after("Shift to Codeset").and_then(|it| it.parse::<u8>().ok()) {
        let non_locking = if after("Non-Locking").is_some() { 8 } else { 0 };
        Some(Line::Element(vec![0x90 | non_locking | (codeset & 7)]))
    } else {
        None
    })
}

/// What follows `mark`, in any letter case.
fn after<'a>(line: &'a str, mark: &str) -> Option<&'a str> {
    let at = line.to_ascii_lowercase().find(&mark.to_ascii_lowercase())?;
    line.get(at + mark.len()..).map(str::trim)
}

/// Cuts at Cisco's `i =`, and not at `sapi =` or `tei =`.
fn split_at_i(line: &str) -> Option<(&str, &str)> {
    line.split_once(" i =").or_else(|| Some(("", line.strip_prefix("i =")?)))
}

/// `RX <- CALL_PROC pd = 8  callref = 0x8001`. Its names are the standard's, cut short.
fn cisco_header(line: &str, reference: &str) -> Result<Option<Vec<u8>>> {
    let Some((before, _)) = line.split_once(" pd =") else { return Ok(None) };
    let name = before.split_whitespace().last().unwrap_or_default().replace('_', " ");
    let fits = MessageType::ALL.iter().filter(|known| known.name().starts_with(&name));
    let message_type = fits.min_by_key(|known| known.name().len());
    let message_type = message_type.with_context(|| format!("{name:?} is no Q.931 message"))?;
    Ok(Some(header(&values(reference)?, message_type.code())))
}

/// `Called Party Number i = 0x80, '2001'`, or `Codeset 4 IE 0x31  i = 0x80`, or a frame's contents.
fn cisco_element(name: &str, value: &str) -> Result<Option<Line>> {
    let ends_with = |known: &str| name.to_ascii_lowercase().ends_with(&known.to_ascii_lowercase());
    let named = ELEMENTS.iter().find(|(known, _)| ends_with(known)).map(|(_, code)| *code);
    let numbered = || u8::from_str_radix(after(name, "IE 0x")?, 16).ok();
    let contents = values(value)?;
    Ok(match named.or_else(numbered) {
        Some(identifier) => Some(Line::Element(element(identifier, &contents)?)),
        // After `nr = 0`, after `Q921:`, or on a line of its own.
        None if !name.ends_with(char::is_alphabetic) => {
            Some(Line::Frame(Some(contents).filter(|it| it.first() == Some(&8))))
        }
        None => {
            eprintln!("sipinx: left out the element {name:?}, whose identifier is not known");
            None
        }
    })
}

/// `2 (reference 1/0x1) (Sent to originator)`. Older releases say `(Terminator)`.
fn asterisk_reference(text: &str) -> Option<Vec<u8>> {
    let length: usize = text.split_whitespace().next()?.parse().ok()?;
    if length == 0 {
        return Some(Vec::new());
    }
    let value: u16 = after(text, "reference")?.split('/').next()?.parse().ok()?;
    let mut octets = value.to_be_bytes().get(2usize.checked_sub(length)?..)?.to_vec();
    if after(text, "Sent to").or(after(text, "Terminator")).is_some() {
        *octets.first_mut()? |= 0x80;
    }
    Some(octets)
}

/// `< [1c 03 9f ...]` is an element, and `< [ 02 01 ... ]` a Q.921 frame.
fn asterisk_octets(line: &str) -> Option<Line> {
    let (before, inside) = line.strip_suffix(']')?.rsplit_once('[')?;
    let is_marked = before.is_empty() || before.trim_end().ends_with(['<', '>']);
    let digits: String = inside.split_whitespace().collect();
    let octets = hex::decode(digits).ok().filter(|octets| is_marked && !octets.is_empty())?;
    Some(match octets.as_slice() {
        [FACILITY, ..] => Line::Element(octets),
        [8, 0..=2, _, _, _, ..] if before.is_empty() => Line::Frame(Some(octets)),
        _ if !inside.starts_with(' ') => Line::Element(octets),
        [_, _, control, _, message @ ..] if control & 1 == 0 && message.first() == Some(&8) => {
            Line::Frame(Some(message.to_vec()))
        }
        // Unnumbered information.
        [_, _, 3, message @ ..] if message.first() == Some(&8) => {
            Line::Frame(Some(message.to_vec()))
        }
        _ => Line::Frame(None),
    })
}

/// `0x9FAA, 'text', 0x80`, up to whatever comment follows.
fn values(mut text: &str) -> Result<Vec<u8>> {
    let mut octets = Vec::new();
    loop {
        text = text.trim_start_matches([' ', '\t', ',']);
        if let Some(rest) = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
            let end = rest.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(rest.len());
            let (digits, rest) = rest.split_at(end);
            octets.extend(super::from_hex(digits)?);
            text = rest;
        } else if let Some(rest) = text.strip_prefix('\'') {
            // The text may hold quotes of its own.
            let closes = |at: &usize| {
                let next = rest.get(at + 1..).unwrap_or_default();
                next.is_empty() || [", ", " ]", " -"].iter().any(|mark| next.starts_with(mark))
            };
            let end = rest.match_indices('\'').map(|(at, _)| at).find(closes);
            let (quoted, rest) = rest.split_at(end.context("a quotation is not closed")?);
            octets.extend(quoted.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?')));
            text = rest.get(1..).unwrap_or_default();
        } else {
            return Ok(octets);
        }
    }
}

fn header(call_reference: &[u8], message_type: u8) -> Vec<u8> {
    sipinx_codec::tunnel::Header { call_reference, message_type }.with(&[])
}

fn element(identifier: u8, contents: &[u8]) -> Result<Vec<u8>> {
    let length = u8::try_from(contents.len()).context("an element has at most 255 octets")?;
    Ok([&[identifier, length], contents].concat())
}
