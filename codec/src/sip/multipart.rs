//! Bodies of several parts (RFC 2046, 5.1; RFC 5621).

use memchr::memmem;

use super::Message;

impl Message {
    /// The media type and content of each part of a `multipart/mixed` body. The line break before a
    /// delimiter belongs to the delimiter, and no other octet is trimmed: a QSIG message may well
    /// end in 0D 0A.
    pub fn parts(&self) -> Vec<(&str, &[u8])> {
        let kind = self.content_type().filter(|kind| kind.is("multipart/mixed"));
        let boundary = kind.and_then(|kind| kind.params.get("boundary"));
        boundary.map(|boundary| parts(self.body(), boundary)).unwrap_or_default()
    }
}

fn parts<'a>(body: &'a [u8], boundary: &str) -> Vec<(&'a str, &'a [u8])> {
    let delimiter = format!("\r\n--{boundary}");
    let after = |octets: &'a [u8], mark: &[u8]| {
        let at = memmem::find(octets, mark)?;
        Some((octets.get(..at)?, octets.get(at + mark.len()..)?))
    };
    let mut rest = (body.strip_prefix(delimiter.trim_start().as_bytes()))
        .or_else(|| Some(after(body, delimiter.as_bytes())?.1));
    let mut parts = Vec::new();
    while let Some((part, next)) =
        rest.filter(|rest| !rest.starts_with(b"--")).and_then(|it| after(it, delimiter.as_bytes()))
    {
        parts.extend(after(part, b"\r\n\r\n").and_then(|(head, it)| Some((media_type(head)?, it))));
        rest = Some(next);
    }
    parts
}

fn media_type(head: &[u8]) -> Option<&str> {
    let mut headers = str::from_utf8(head).ok()?.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = headers.find(|(name, _)| name.trim().eq_ignore_ascii_case("Content-Type"))?;
    value.split(';').next().map(str::trim)
}
