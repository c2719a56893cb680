//! Reads just enough of a SIP message to label it. It must cope with those that the stack refuses.

use sipinx_codec::q931::Cause;

/// The message as text that is safe on a terminal, with plain line ends.
pub(super) fn printable(octets: &[u8]) -> String {
    let text = String::from_utf8_lossy(octets).replace("\r\n", "\n");
    text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), ".")
}

/// The status, if the message is a response.
pub(super) fn status(octets: &[u8]) -> Option<u16> {
    str::from_utf8(octets.strip_prefix(b"SIP/2.0 ")?.get(..3)?).ok()?.parse().ok()
}

/// `200 OK`, `REGISTER 2001`, or `NOTIFY 2001 (lamp on)`.
pub(super) fn summary(text: &str) -> String {
    const LONGEST: usize = 60;
    let start = text.trim_start().lines().next().unwrap_or("(empty)");
    let summary = match start.split_once(' ') {
        Some(("SIP/2.0", status)) => status.to_owned(),
        Some((method, _)) => {
            let lamp = header(text, &["messages-waiting"]).map(|waiting| {
                if waiting.eq_ignore_ascii_case("yes") { "(lamp on)" } else { "(lamp off)" }
            });
            let user = header(text, &["to", "t"]).and_then(user);
            [Some(method), user, lamp].into_iter().flatten().collect::<Vec<_>>().join(" ")
        }
        None => start.to_owned(),
    };
    summary.chars().take(LONGEST).collect()
}

/// The text of a refusal's Warning (RFC 3261, 20.43), or else the Q.850 cause in a Reason (RFC 3326).
pub(super) fn cause(text: &str) -> Option<String> {
    let is_refusal = status(text.as_bytes()).is_some_and(|it| it >= 400 && it != 401 && it != 407);
    let warning = header(text, &["warning"]).filter(|_| is_refusal).and_then(|warning| {
        let quoted = warning.split_once('"')?.1.strip_suffix('"')?;
        Some(format!("{:.160}", quoted.replace("\\\"", "\"")))
    });
    warning.or_else(|| {
        let mut parameters = header(text, &["reason"])?.strip_prefix("Q.850")?.split([';', ',']);
        let code = parameters.find_map(|it| it.trim().strip_prefix("cause=")?.parse().ok())?;
        let name = super::record::unusual(Cause::from_code(code))?;
        Some(format!("cause {code}, {name}"))
    })
}

pub(super) fn call_id(text: &str) -> Option<&str> {
    header(text, &["call-id", "i"])
}

/// Whether the body is a key press, which may be part of a PIN.
pub(super) fn carries_key(text: &str) -> bool {
    let kind = header(text, &["content-type", "c"]).unwrap_or_default();
    kind.to_ascii_lowercase().starts_with("application/dtmf")
}

fn header<'a>(text: &'a str, names: &[&str]) -> Option<&'a str> {
    let is_wanted = |name: &str| names.iter().any(|it| name.trim().eq_ignore_ascii_case(it));
    let mut headers = text.lines().filter_map(|line| line.split_once(':'));
    headers.find(|(name, _)| is_wanted(name)).map(|(_, value)| value.trim())
}

fn user(address: &str) -> Option<&str> {
    let (before_host, _) =
        address.rsplit_once('<').map_or(address, |(_, uri)| uri).split_once('@')?;
    before_host.split([':', ';']).nth(1)
}

/// Whether a URI in the message has `number` as its user, or dials it as in `*11*2001*1234`.
pub(super) fn mentions(octets: &[u8], number: &str) -> bool {
    memchr::memmem::find_iter(octets, number).any(|start| {
        let before = octets.get(..start).unwrap_or_default();
        match octets.get(start + number.len()) {
            Some(b'@' | b';' | b'>' | b' ' | b'*') => {
                ["sip:", "sips:", "tel:", "*"].iter().any(|it| before.ends_with(it.as_bytes()))
            }
            _ => false,
        }
    })
}
