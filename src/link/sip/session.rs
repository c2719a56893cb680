//! Offer and answer (RFC 3264) in one dialog. All the SDP that the link sends is made here.
//!
//! A signalling connection has no bearer, so our offers have no streams, and our answers take no
//! media (draft-elwell-sipping-qsig-tunnel-03, 6.3.1 and 6.4.1).

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};

/// The discard port, for a stream that is accepted and inactive.
const DISCARD: u16 = 9;

#[derive(Debug, Default)]
pub(super) struct Session {
    /// Whether our offer awaits its answer.
    is_offered: bool,
    /// Our latest description, from its `s=` line on, and its version.
    description: String,
    version: u32,
}

impl Session {
    pub fn is_offered(&self) -> bool {
        self.is_offered
    }

    /// Our offer. A later one repeats the streams that the session has (section 8).
    pub fn offer(&mut self) -> String {
        self.is_offered = true;
        if self.description.is_empty() {
            self.describe(Ipv4Addr::UNSPECIFIED.into(), "");
        }
        self.current()
    }

    /// The answer to our offer has come, or the transaction that should have brought it has ended.
    pub fn close_offer(&mut self) {
        self.is_offered = false;
    }

    /// Takes the peer's SDP. If it is an offer, gives the answer.
    ///
    /// Each stream is declined (section 6). But a Cisco gateway takes port 0 in a 200 for a call
    /// that was never answered: with `hold_at`, the first stream is inactive at that address.
    pub fn receive(&mut self, sdp: &[u8], hold_at: Option<IpAddr>) -> Option<String> {
        if std::mem::take(&mut self.is_offered) {
            return None;
        }
        let (offer, mut streams, mut may_hold) =
            (String::from_utf8_lossy(sdp), String::new(), hold_at.is_some());
        for stream in offer.split("\nm=").skip(1) {
            let mut fields = stream.lines().next().unwrap_or_default().split_ascii_whitespace();
            let mut field = |otherwise| fields.next().unwrap_or(otherwise);
            let (media, port, protocol, format) =
                (field("audio"), field("0"), field("RTP/AVP"), field("0"));
            if port == "0" || !std::mem::take(&mut may_hold) {
                let _ = write!(streams, "m={media} 0 {protocol} {format}\r\n");
                continue;
            }
            let _ = write!(streams, "m={media} {DISCARD} {protocol} {format}\r\n");
            let mapping = format!("a=rtpmap:{format} ");
            for line in stream.lines().filter(|line| line.starts_with(&mapping)).take(1) {
                let _ = write!(streams, "{}\r\n", line.trim_end());
            }
            streams += "a=inactive\r\n";
        }
        self.describe(hold_at.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), &streams);
        Some(self.current())
    }

    /// The version goes up only when the description changes (section 8).
    fn describe(&mut self, address: IpAddr, streams: &str) {
        let family = if address.is_ipv4() { "IP4" } else { "IP6" };
        let description = format!("s=-\r\nc=IN {family} {address}\r\nt=0 0\r\n{streams}");
        if description != self.description {
            (self.description, self.version) = (description, self.version.saturating_add(1));
        }
    }

    fn current(&self) -> String {
        format!("v=0\r\no=- 1 {} IN IP4 0.0.0.0\r\n{}", self.version, self.description)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OFFER: &[u8] =
        b"v=0\r\nm=audio 4000 RTP/AVP 96 0\r\na=rtpmap:96 PCMA/8000\r\nm=image 4002 udptl t38\r\n";

    #[test]
    fn our_offer_has_no_streams_and_what_follows_it_is_its_answer() {
        let mut session = Session::default();
        let offer = "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n";
        assert_eq!(session.offer(), offer);
        assert_eq!(session.receive(b"v=0\r\n", None), None);
        assert_eq!(session.receive(b"v=0\r\n", None).unwrap(), offer);
    }

    #[test]
    fn each_stream_is_declined_and_a_change_raises_the_version() {
        let mut session = Session::default();
        session.offer();
        session.close_offer();
        let answer = session.receive(OFFER, None).unwrap();
        assert!(answer.ends_with("t=0 0\r\nm=audio 0 RTP/AVP 96\r\nm=image 0 udptl t38\r\n"));
        assert!(answer.contains("o=- 1 2 "), "{answer}");
        assert_eq!(session.receive(OFFER, None).unwrap(), answer);
        assert_eq!(session.offer(), answer);
    }

    #[test]
    fn a_held_stream_has_a_port_and_carries_nothing() {
        let answer = Session::default().receive(OFFER, "192.0.2.1".parse().ok()).unwrap();
        let expected = "c=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 96\r\n\
                        a=rtpmap:96 PCMA/8000\r\na=inactive\r\nm=image 0 udptl t38\r\n";
        assert!(answer.ends_with(expected), "{answer}");
    }
}
