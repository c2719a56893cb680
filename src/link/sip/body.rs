//! Bodies: QSIG (RFC 3204), alone or in multipart beside SDP (RFC 2046, 5.1; RFC 5621).

use memchr::memmem;

use crate::sip::{Message, Method, Request, random_token};

pub(super) const QSIG: &str = "application/QSIG";
pub(super) const SDP: &str = "application/sdp";
pub(super) const ACCEPTED: &str = "application/QSIG, application/sdp, multipart/mixed";
const DISPOSITION: &str = "signal; handling=required";

/// A session with no media: a signalling connection has no bearer.
pub(super) const NO_MEDIA: &str =
    "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n";

/// The parts of a body that we understand.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Body<'a> {
    pub qsig: Option<&'a [u8]>,
    pub sdp: Option<&'a [u8]>,
}

impl<'a> Body<'a> {
    pub fn of(message: &'a Message) -> Self {
        let mut body = Self::default();
        let Some(kind) = message.content_type() else { return body };
        match kind.params.get("boundary") {
            Some(boundary) if kind.is("multipart/mixed") => {
                for (kind, content) in parts(message.body(), boundary) {
                    body.take(kind, content);
                }
            }
            _ => body.take(kind.value, message.body()),
        }
        body
    }

    fn take(&mut self, media_type: &str, content: &'a [u8]) {
        if media_type.eq_ignore_ascii_case(QSIG) {
            self.qsig.get_or_insert(content);
        } else if media_type.eq_ignore_ascii_case(SDP) {
            self.sdp.get_or_insert(content);
        }
    }

    /// The answer to the offer in this body, if any: each stream is declined (RFC 3264, 6).
    pub fn sdp_answer(&self) -> Option<String> {
        let mut answer = NO_MEDIA.to_owned();
        for line in String::from_utf8_lossy(self.sdp?).lines() {
            let mut fields = line.split_ascii_whitespace();
            if let Some(media) = fields.next().filter(|first| first.starts_with("m="))
                && let (Some(protocol), Some(format)) = (fields.nth(1), fields.next())
            {
                answer += &format!("{media} 0 {protocol} {format}\r\n");
            }
        }
        Some(answer)
    }
}

/// Gives a request one QSIG message to carry, and to an INVITE perhaps an offer too.
pub(super) fn attach(request: Request, message: &[u8], offers_sdp: bool) -> Request {
    if !(offers_sdp && request.method() == Method::Invite) {
        return request.with("Content-Disposition", DISPOSITION).with_body(QSIG, message);
    }
    // Nobody can foresee it, so no message can be made to hold it.
    let boundary = random_token();
    let opening = format!(
        "--{boundary}\r\nContent-Type: {SDP}\r\n\r\n{NO_MEDIA}\r\n\
         --{boundary}\r\nContent-Type: {QSIG}\r\nContent-Disposition: {DISPOSITION}\r\n\r\n"
    );
    let body = [opening.as_bytes(), message, format!("\r\n--{boundary}--\r\n").as_bytes()].concat();
    request
        .with("MIME-Version", "1.0")
        .with_body(format!("multipart/mixed;boundary={boundary}"), body)
}

/// The media type and content of each part. The line break before a delimiter belongs to the
/// delimiter, and no other octet is trimmed: a QSIG message may well end in 0D 0A.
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Every octet that a text reader would trip on.
    const MESSAGE: &[u8] = b"\x08\x02\x00\x01\x05\r\n\r\n--\xff\x00\r\n";

    fn invite() -> Request {
        Request::new(Method::Invite, "sip:pbx")
    }

    #[test]
    fn a_message_is_carried_octet_for_octet() {
        for sdp in [None, Some(NO_MEDIA.as_bytes())] {
            let request = attach(invite(), MESSAGE, sdp.is_some());
            assert_eq!(Body::of(&request), Body { qsig: Some(MESSAGE), sdp });
        }
    }

    #[test]
    fn multipart_is_read_as_others_write_it() {
        let opening = "preamble\r\n--a b \r\n\r\nuntyped\r\n--a b\r\ncontent-type: Application/SDP\r\n\r\n\
            v=0\r\nm=audio 4000 RTP/AVP 8 0\r\nm=image 4002 udptl t38\r\n\r\n\
            --a b\r\nContent-Type:application/qsig; version=iso\r\n\r\n";
        let octets = [opening.as_bytes(), MESSAGE, b"\r\n--a b--"].concat();
        let request = invite().with_body("Multipart/Mixed; boundary=\"a b\"", octets);
        let body = Body::of(&request);
        assert_eq!(body.qsig, Some(MESSAGE));
        let declined = "m=audio 0 RTP/AVP 8\r\nm=image 0 udptl t38\r\n";
        assert_eq!(body.sdp_answer(), Some(format!("{NO_MEDIA}{declined}")));
    }

    #[test]
    fn a_part_that_is_cut_short_is_no_part() {
        let whole = attach(invite(), MESSAGE, true);
        for length in 0..whole.body().len() {
            let kind = whole.header("Content-Type").unwrap();
            let cut = invite().with_body(kind, &whole.body()[..length]);
            assert!(Body::of(&cut).qsig.is_none_or(|message| message == MESSAGE));
        }
    }
}
