//! The far end of a SIP tunnel, as a media gateway's manual describes it.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use memchr::memmem::{find, rfind};
use sipinx::lab::SipText;

use super::Tunnel;
use crate::links::sip_peer::{MIXED, QSIG, SDP, mixed};

/// Our Via and Contact. Nothing is sent there: sipinx keeps to the flow of the link.
const HOST: &str = "127.0.0.1";

pub struct Sip {
    transport: &'static str,
    /// From, To and Call-ID, by the call reference as the PBX writes it.
    dialogs: HashMap<[u8; 2], String>,
    seen: HashSet<Vec<u8>>,
    sequence: u32,
    /// Our SDP, if we carry calls.
    speech: Option<String>,
    /// Where the latest SDP from sipinx asks for RTP.
    pub listener: Option<SocketAddr>,
}

impl Sip {
    pub fn over(transport: &'static str) -> Self {
        let (dialogs, seen) = Default::default();
        Self { transport, dialogs, seen, sequence: 0, speech: None, listener: None }
    }

    pub fn with_speech_at(address: SocketAddr) -> Self {
        let (ip, port) = (address.ip(), address.port());
        let speech = format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {port} RTP/AVP 8\r\n"
        );
        Self { speech: Some(speech), ..Self::over("UDP") }
    }

    /// The 200 to a request, which answers the offer of a call.
    fn accept(&self, request: &SipText, body: &str) -> SipText {
        let bare = request.response(200, &format!("Contact: <sip:{HOST}>\r\n"));
        let Some(speech) = self.speech.as_ref().filter(|_| body.contains("m=audio")) else {
            return SipText(bare);
        };
        let held = if body.contains("a=sendonly") { "a=recvonly\r\n" } else { "" };
        let (answer, head) = (format!("{speech}{held}"), bare.trim_end_matches("0\r\n\r\n"));
        SipText(format!("{head}{}\r\nContent-Type: {SDP}\r\n\r\n{answer}", answer.len()))
    }

    fn request(&mut self, method: &str, dialog: &str, body: &[u8]) -> Vec<u8> {
        self.sequence += u32::from(method != "ACK");
        let Self { transport, sequence, speech, .. } = self;
        let (kind, body) = match speech.as_ref().filter(|_| method == "INVITE") {
            Some(offer) => (MIXED, &mixed(offer.as_bytes(), body)[..]),
            None => (QSIG, body),
        };
        let kind = if body.is_empty() { "" } else { &format!("Content-Type: {kind}\r\n") };
        let (dialog, number) = match dialog.split_once("CSeq: ") {
            Some((dialog, invite)) => (dialog, invite.to_owned()),
            None => (dialog, format!("{sequence} {method}")),
        };
        let head = format!(
            "{method} sip:7000@{HOST} SIP/2.0\r\nMax-Forwards: 70\r\n\
             Via: SIP/2.0/{transport} {HOST};rport;branch=z9hG4bK{method}{sequence}\r\n\
             {dialog}CSeq: {number}\r\nContact: <sip:{HOST}>\r\n{kind}Content-Length: {}\r\n\r\n",
            body.len()
        );
        [head.as_bytes(), body].concat()
    }
}

fn split(frame: &[u8]) -> Option<(SipText, &[u8])> {
    let (head, body) = frame.split_at(find(frame, b"\r\n\r\n")? + 4);
    Some((SipText(String::from_utf8(head.to_vec()).unwrap()), body))
}

fn listener_in(sdp: &str) -> Option<SocketAddr> {
    let field = |name| sdp.split_once(name)?.1.split_whitespace().next();
    let address = format!("{}:{}", field("c=IN IP4 ")?, field("m=audio ")?);
    address.parse().ok().filter(|it: &SocketAddr| it.port() != 0 && it.ip().is_loopback())
}

fn dialog(from: &str, to: &str, call_id: &str) -> String {
    format!("From: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\n")
}

impl Tunnel for Sip {
    fn length(&self, stream: &[u8]) -> Option<usize> {
        let (head, _) = split(stream)?;
        Some(head.0.len() + head.header("Content-Length").parse::<usize>().unwrap())
    }

    fn receive(&mut self, frame: &[u8], replies: &mut Vec<Vec<u8>>) -> Option<Vec<u8>> {
        let (head, mut body) = split(frame)?;
        let (call_id, text) = (head.header("Call-ID"), String::from_utf8_lossy(body));
        self.listener = listener_in(&text).or(self.listener);
        if let Some(number) = head.header("CSeq").strip_suffix(" INVITE")
            && head.status() == 200
        {
            let dialog = dialog(head.header("From"), head.header("To"), call_id);
            replies.push(self.request("ACK", &format!("{dialog}CSeq: {number} ACK"), &[]));
            self.dialogs.insert(hex::decode(call_id).unwrap().try_into().unwrap(), dialog);
        }
        if head.status() != 0 || head.first_line().starts_with("ACK") {
            return None;
        }
        let answer = self.accept(&head, &text);
        replies.push(answer.0.clone().into_bytes());
        if body.is_empty()
            || head.header("Content-Type") == SDP
            || !self.seen.insert(frame.to_vec())
        {
            return None;
        }
        if head.header("Content-Type").starts_with("multipart/mixed") {
            let mark = b"handling=required\r\n\r\n";
            body = &body[find(body, mark)? + mark.len()..rfind(body, b"\r\n--")?];
        }
        if head.first_line().starts_with("INVITE") {
            let dialog = dialog(answer.header("To"), head.header("From"), call_id);
            self.dialogs.insert([body[2] ^ 0x80, body[3]], dialog);
        }
        Some(body.to_vec())
    }

    fn frame(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        let reference = [message[2], message[3]];
        let (method, dialog) = match message[4] {
            0x05 => {
                let call_id = hex::encode(reference);
                ("INVITE", dialog("<sip:2900@pbx>;tag=1", "<sip:7000@site>", &call_id))
            }
            0x5a => ("BYE", self.dialogs.remove(&reference)?),
            _ => ("INFO", self.dialogs.get(&reference)?.clone()),
        };
        Some(self.request(method, &dialog, message))
    }
}
