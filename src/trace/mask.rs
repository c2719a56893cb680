//! Blanks the secrets in a message, keeping its length so that it stays well-formed.
//!
//! It works on the octets, because the messages that get traced include those that do not parse.

use memchr::memmem;
use sipinx_codec::q931::{ElementId, Message};

/// The Keypad facility element (Q.931, 4.5.18).
const KEYPAD: ElementId = ElementId::new(0, 0x2C);

/// Overwrites digests and other credentials, dialled PINs, key presses, and the PINs of tunnelled QSIG.
pub(super) fn sip(message: &mut [u8]) {
    let blank_line = [&b"\n\r\n"[..], b"\n\n"].map(|gap| memmem::find(message, gap));
    let end_of_head = blank_line.into_iter().flatten().min().unwrap_or(message.len());
    let (head, body) = message.split_at_mut(end_of_head);
    // A line that starts with white space goes on from the one before.
    for header in head.chunk_by_mut(|this, next| *this != b'\n' || matches!(next, b' ' | b'\t')) {
        credentials(header);
    }
    uri_passwords(head);
    dialled_pins(head);
    tunnelled_qsig(body);
    if super::sip::carries_key(&String::from_utf8_lossy(head)) {
        key_press(body);
    }
}

/// `Signal=5`, or the key alone. A caller keys in the PIN of a mailbox so.
fn key_press(body: &mut [u8]) {
    for line in body.split_mut(|octet| *octet == b'\n') {
        if !line.trim_ascii_start().to_ascii_lowercase().starts_with(b"duration") {
            let value = line.rsplit_mut(|octet| *octet == b'=').take(1).flatten();
            value.filter(|octet| octet.is_ascii_graphic()).for_each(|octet| *octet = b'x');
        }
    }
}

/// Overwrites the PINs in a Q.931 message, dialled ones too, and its key presses.
pub(super) fn qsig(message: &mut [u8]) {
    sipinx_codec::mask(message);
    let Ok(decoded) = Message::decode(message) else { return };
    for keys in decoded.elements.iter().filter(|it| it.id() == KEYPAD).map(|it| it.contents()) {
        let whole = [&[KEYPAD.identifier(), keys.len() as u8], keys].concat();
        if let Some(start) = memmem::rfind(message, &whole) {
            message.get_mut(start + 2..start + whole.len()).unwrap_or_default().fill(b'x');
        }
    }
}

/// With a digest's response, a password can be guessed at leisure (RFC 7616 5.7).
fn credentials(header: &mut [u8]) {
    let text = header.to_ascii_lowercase();
    let Some(colon) = memchr::memchr(b':', &text) else { return };
    let (name, value) = text.split_at(colon + 1);
    let name = name.strip_suffix(b":").unwrap_or(name).trim_ascii();
    if name.ends_with(b"authorization") && !value.trim_ascii_start().starts_with(b"digest") {
        // Basic or Bearer: all that follows the scheme is the secret.
        let mut words = header.get_mut(colon + 1..).unwrap_or_default().split_mut(|o| *o == b' ');
        words.find(|word| !word.is_empty());
        words.flatten().filter(|octet| octet.is_ascii_graphic()).for_each(|octet| *octet = b'x');
    } else if name.ends_with(b"authorization") || name.ends_with(b"authentication-info") {
        for parameter in ["response", "rspauth"] {
            for start in memmem::find_iter(&text, parameter) {
                let rest = header.get_mut(start + parameter.len()..).unwrap_or_default();
                if rest.trim_ascii_start().starts_with(b"=") {
                    let value = rest.iter_mut().take_while(|octet| **octet != b',');
                    value.filter(|octet| octet.is_ascii_alphanumeric()).for_each(|o| *o = b'0');
                }
            }
        }
    }
}

/// `sip:user:password@host` (RFC 3261 19.1.1).
fn uri_passwords(head: &mut [u8]) {
    for word in head.split_mut(|octet| b" \t\r\n<>\",".contains(octet)) {
        let Some(at) = memchr::memchr(b'@', word) else { continue };
        let mut parts = word.split_at_mut(at).0.split_mut(|octet| *octet == b':');
        parts.find(|part| part.eq_ignore_ascii_case(b"sip") || part.eq_ignore_ascii_case(b"sips"));
        parts.skip(1).for_each(|password| password.fill(b'x'));
    }
}

/// A hot-desk code such as `*11*2001*1234`, wherever it is: the last of several groups of digits.
fn dialled_pins(head: &mut [u8]) {
    let mut at = 0;
    while at < head.len() {
        let mut groups = Vec::new();
        while let Some(key) = key_length(head.get(at..).unwrap_or_default()) {
            let start = at + key;
            at = start + head.iter().skip(start).take_while(|o| o.is_ascii_digit()).count();
            groups.extend((at > start).then_some(start..at));
        }
        if let [_, .., pin] = &groups[..] {
            head.get_mut(pin.clone()).unwrap_or_default().fill(b'x');
        }
        at += 1;
    }
}

/// The same, for digits that are kept or shown apart from their message.
pub fn mask_dialled_pin(text: &mut String) {
    let mut octets = std::mem::take(text).into_bytes();
    dialled_pins(&mut octets);
    // Only digits have changed, so it is still UTF-8.
    *text = String::from_utf8(octets).unwrap_or_default();
}

/// How many octets the `*` or `#` at the start takes.
fn key_length(octets: &[u8]) -> Option<usize> {
    match octets {
        [b'*' | b'#', ..] => Some(1),
        [b'%', b'2', b'A' | b'a' | b'3', ..] => Some(3),
        _ => None,
    }
}

/// An `application/QSIG` body (RFC 3204), alone or as one part of several.
fn tunnelled_qsig(body: &mut [u8]) {
    let boundary = body.split(|octet| *octet == b'\n').find(|line| line.starts_with(b"--"));
    let boundary = boundary.map(|line| [b"\r\n", line.trim_ascii_end()].concat());
    let starts: Vec<_> = memmem::find_iter(body, b"\n\x08").map(|start| start + 1).collect();
    let mut done = 0;
    for start in starts {
        let (before, rest) = body.split_at_mut(start);
        if start >= done && (before.ends_with(b"\n\r\n") || before.ends_with(b"\n\n")) {
            let end = boundary.as_ref().and_then(|it| memmem::find(rest, it)).unwrap_or(rest.len());
            qsig(rest.split_at_mut(end).0);
            done = start + end;
        }
    }
}

#[cfg(test)]
mod tests {
    fn masked(message: impl AsRef<[u8]>) -> Vec<u8> {
        let mut message = message.as_ref().to_vec();
        super::sip(&mut message);
        message
    }

    #[test]
    fn each_kind_of_secret_is_blanked_and_nothing_else() {
        for (line, expected) in [
            (
                r#"Authorization: Digest username="21", response="6f9a", nonce="77""#,
                r#"Authorization: Digest username="21", response="0000", nonce="77""#,
            ),
            (
                "proxy-authorization :Digest nc=01,\r\n\tRESPONSE = 6f9a",
                "proxy-authorization :Digest nc=01,\r\n\tRESPONSE = 0000",
            ),
            (
                r#"Authentication-Info: rspauth="6f", nc=1"#,
                r#"Authentication-Info: rspauth="00", nc=1"#,
            ),
            ("Authorization: Basic MjE6cw==", "Authorization: Basic xxxxxxxx"),
            ("m:sip:21:pw@[::1]:5060", "m:sip:21:xx@[::1]:5060"),
            ("To: \"*11*21*987\" <sip:*11*21*987@h>", "To: \"*11*21*xxx\" <sip:*11*21*xxx@h>"),
            ("To: <tel:%2311%2a21%2A987%23>", "To: <tel:%2311%2a21%2Axxx%23>"),
            ("To: <sip:*97@h:5060>", "To: <sip:*97@h:5060>"),
            ("Subject: response=1", "Subject: response=1"),
        ] {
            let message = |line| format!("INVITE sip:h SIP/2.0\r\n{line}\r\nl: 0\r\n\r\n");
            assert_eq!(String::from_utf8(masked(message(line))).unwrap(), message(expected));
        }
    }

    #[test]
    fn a_pin_in_tunnelled_qsig_is_blanked() {
        let start = hex::decode("08020001051C119FA10E02010102015930068604").unwrap();
        for (before, after) in
            [("", ""), ("--b\r\n\r\nv=0\r\n--b\r\nc: q\r\n\r\n", "\r\n--b--\r\n")]
        {
            let message = |pin: &str| {
                let head = format!("INFO sip:h SIP/2.0\r\n\r\n{before}");
                [head.as_bytes(), &start, pin.as_bytes(), after.as_bytes()].concat()
            };
            assert_eq!(masked(message("9876")), message("****"));
        }
    }

    #[test]
    fn a_pin_in_a_called_number_is_masked() {
        let mut setup = *b"\x08\x02\x00\x01\x05\x70\x0e\x80*11*2001*1234";
        super::qsig(&mut setup);
        assert!(setup.ends_with(b"\x80*11**********"));
    }

    #[test]
    fn the_keys_of_a_keypad_element_are_masked() {
        let mut information = *b"\x08\x02\x00\x01\x7b\x2c\x041234\x70\x02\x805";
        let tunnelled = [b"INFO sip:a SIP/2.0\r\n\r\n", &information[..]].concat();
        super::qsig(&mut information);
        assert!(masked(tunnelled).ends_with(&information));
        assert_eq!(&information, b"\x08\x02\x00\x01\x7b\x2c\x04xxxx\x70\x02\x805");
    }
}
