//! Bodies: QSIG (RFC 3204), alone or in multipart beside SDP (RFC 2046, 5.1; RFC 5621).

use memchr::memmem;
use sipinx_codec::q931::{self, Bearer};
use sipinx_codec::tunnel::Header;

use crate::sip::{Message, Request, random_token};

pub(super) const QSIG: &str = "application/QSIG";
/// Cisco's type for the same octets, when its line is not set to QSIG.
const Q931: &str = "application/x-q931";
/// Cisco's summary of the message beside it, in text. It adds nothing.
const GTD: &str = "application/gtd";
const SDP: &str = "application/sdp";
pub(super) const ACCEPTED: &str =
    "application/QSIG, application/x-q931, application/sdp, multipart/mixed";
const DISPOSITION: &str = "signal; handling=required";

/// What one SIP message carries through the tunnel.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Body<'a> {
    pub qsig: Option<&'a [u8]>,
    pub sdp: Option<&'a [u8]>,
    /// Whether the QSIG goes by Cisco's other type.
    pub is_q931: bool,
    pub has_gtd: bool,
}

/// Why a body gives no QSIG message. Each names the setting that mends it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum Unreadable {
    #[error(
        "no QSIG body: set EnableQSIGTunneling = 1 on a Mediant, or `signaling forward rawmsg` \
         on a Cisco gateway"
    )]
    Missing,
    #[error(
        "GTD but no QSIG body: set `signaling forward rawmsg` and `isdn switch-type primary-qsig` \
         on the Cisco gateway"
    )]
    GtdAlone,
    #[error("the QSIG body is text: set QSIGTunnelingMode = 1 on a Mediant")]
    Text,
    #[error(
        "the QSIG body is not Q.931: set QSIGTunnelingMode = 1 and ISDNDuplicateQ931BuffMode = 128 \
         on a Mediant"
    )]
    NotQ931,
}

impl<'a> Body<'a> {
    pub fn of(message: &'a Message) -> Self {
        let mut body = Self::default();
        let Some(kind) = message.content_type() else { return body };
        body.take(kind.value, message.body());
        message.parts().into_iter().for_each(|(kind, content)| body.take(kind, content));
        body
    }

    fn take(&mut self, media_type: &str, content: &'a [u8]) {
        let is = |known: &str| media_type.eq_ignore_ascii_case(known) && !content.is_empty();
        if (is(QSIG) || is(Q931)) && self.qsig.is_none() {
            (self.qsig, self.is_q931) = (Some(without_line_ends(content)), is(Q931));
        } else if is(SDP) {
            self.sdp.get_or_insert(content);
        }
        self.has_gtd |= is(GTD);
    }

    /// The header and the elements of the QSIG message.
    pub fn message(&self) -> Result<(Header<'a>, &'a [u8]), Unreadable> {
        let absent = if self.has_gtd { Unreadable::GtdAlone } else { Unreadable::Missing };
        let octets = self.qsig.ok_or(absent)?;
        let is_text = octets.iter().all(|it| it.is_ascii_graphic() || it.is_ascii_whitespace());
        Header::read(octets).ok_or(if is_text { Unreadable::Text } else { Unreadable::NotQ931 })
    }

    /// Makes this the body of `message` (draft-elwell-sipping-qsig-tunnel-03, 6.2).
    pub fn write(&self, message: &mut Message) {
        let kind = if self.is_q931 { Q931 } else { QSIG };
        match (self.qsig, self.sdp) {
            (None, None) => {}
            (None, Some(sdp)) => message.set_body(SDP, sdp.to_vec()),
            (Some(qsig), None) => {
                message.add("Content-Disposition", DISPOSITION);
                message.set_body(kind, qsig.to_vec());
            }
            (Some(qsig), Some(sdp)) => {
                // Nobody can foresee it, so no message can be made to hold it.
                let boundary = random_token();
                let first = format!("--{boundary}\r\nContent-Type: {SDP}\r\n\r\n");
                let second = format!(
                    "\r\n--{boundary}\r\nContent-Type: {kind}\r\n\
                     Content-Disposition: {DISPOSITION}\r\n\r\n"
                );
                let end = format!("\r\n--{boundary}--\r\n");
                let body = [first.as_bytes(), sdp, second.as_bytes(), qsig, end.as_bytes()];
                message.add("MIME-Version", "1.0");
                message.set_body(format!("multipart/mixed;boundary={boundary}"), body.concat());
            }
        }
    }
}

/// Whether an INVITE tunnels a signalling connection, which only a link can serve. A call is
/// another matter: it has its SDP, and can be redirected with or without its QSIG.
pub fn tunnels_signalling(invite: &Request) -> bool {
    let body = Body::of(invite);
    let has_media = || body.sdp.is_some_and(|sdp| memmem::find(sdp, b"\nm=").is_some());
    body.qsig.is_some_and(|octets| match q931::Message::decode(octets) {
        Ok(setup) => setup.bearer() == Some(Bearer::Signalling),
        Err(_) => !has_media(),
    })
}

/// Some gateways put a line end after the message. Its last element may end in 0D 0A too, so a line
/// end goes only if the message is unsound with it, and sound without.
fn without_line_ends(content: &[u8]) -> &[u8] {
    if !content.ends_with(b"\r\n") {
        return content;
    }
    let shorter = std::iter::successors(Some(content), |rest| rest.strip_suffix(b"\r\n"));
    shorter.take(3).find(|octets| q931::Message::decode(octets).is_ok()).unwrap_or(content)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Method;

    /// Every octet that a text reader would trip on, in a Display element.
    const MESSAGE: &[u8] = b"\x08\x02\x00\x01\x05\x28\x0a\r\n\r\n--\xff\x00\r\n";

    fn invite() -> Request {
        Request::new(Method::Invite, "sip:pbx")
    }

    fn carrying(body: Body) -> Request {
        let mut request = invite();
        body.write(&mut request);
        request
    }

    #[test]
    fn a_message_is_carried_octet_for_octet() {
        for (sdp, is_q931) in [(None, false), (Some(&b"v=0\r\n"[..]), false), (None, true)] {
            let body = Body { qsig: Some(MESSAGE), sdp, is_q931, has_gtd: false };
            assert_eq!(Body::of(&carrying(body)), body);
        }
    }

    #[test]
    fn multipart_is_read_as_others_write_it() {
        let opening = "preamble\r\n--a b \r\n\r\nuntyped\r\n--a b\r\ncontent-type: Application/SDP\r\n\r\n\
            v=0\r\n\r\n--a b\r\nContent-Type:application/qsig; version=iso\r\n\r\n";
        let octets = [opening.as_bytes(), MESSAGE, b"\r\n--a b--"].concat();
        let request = invite().with_body("Multipart/Mixed; boundary=\"a b\"", octets);
        let body = Body::of(&request);
        assert_eq!((body.qsig, body.sdp), (Some(MESSAGE), Some(&b"v=0\r\n"[..])));
    }

    #[test]
    fn a_line_end_after_the_message_is_no_part_of_it() {
        for end in ["", "\r\n", "\r\n\r\n"] {
            let request = invite().with_body(Q931, [MESSAGE, end.as_bytes()].concat());
            assert_eq!(Body::of(&request).qsig, Some(MESSAGE), "{end:?}");
        }
    }

    #[test]
    fn a_part_that_is_cut_short_is_no_part() {
        let whole = carrying(Body { qsig: Some(MESSAGE), sdp: Some(b"v=0"), ..Body::default() });
        for length in 0..whole.body().len() {
            let kind = whole.header("Content-Type").unwrap();
            let cut = invite().with_body(kind, &whole.body()[..length]);
            assert!(Body::of(&cut).qsig.is_none_or(|message| message == MESSAGE));
        }
    }
}
