//! Both ends of many calls, on the socket from which their phones registered.
//!
//! Call `n` goes from user `2n` to user `2n + 1`, counted round the users. The called phone rings
//! and answers at once. Nothing is sent twice, so a lost message stops the benchmark.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use sipinx::lab::{SipText, digest_authorization};

use crate::phones::{FIRST_NUMBER, PASSWORD, Pace, Phones, field};

const SDP: &str = "v=0\r\no=- 4212 4212 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 49170 RTP/AVP 8 0 9 101\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:0 PCMU/8000\r\n\
    a=rtpmap:9 G722/8000\r\na=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\n\
    a=ptime:20\r\na=sendrecv\r\n";
const ALLOW: &str = "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, REFER, NOTIFY, UPDATE\r\n";
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Parties {
    phones: Phones,
    users: u32,
    placed: u32,
    /// The BYE for each call that is up.
    up: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Then {
    HangUp,
    StayUp,
}

impl Parties {
    /// `phones` have registered the first `users` users.
    pub fn new(phones: Phones, users: u32) -> Self {
        Self { phones, users, placed: 0, up: Vec::new() }
    }

    /// Makes `count` calls, and gives the time from each one's first INVITE to its 180.
    pub fn call(&mut self, count: u32, pace: Pace, then: Then) -> Vec<Duration> {
        let mut calls: Range<u32> = self.placed..self.placed + count;
        self.placed = calls.end;
        let mut dialled: HashMap<u32, Instant> = HashMap::new();
        let (mut delays, mut started, mut done) = (Vec::new(), 0, 0);
        let (began, mut heard) = (Instant::now(), Instant::now());
        while done < count {
            for call in calls.by_ref().take(pace.room(began.elapsed(), started, started - done)) {
                dialled.insert(call, Instant::now());
                self.invite(call, None);
                started += 1;
            }
            let Some(message) = self.phones.listen(pace.next_due(began, started)) else {
                assert!(heard.elapsed() < PATIENCE, "{} calls are stuck", started - done);
                continue;
            };
            heard = Instant::now();
            let is_bye = field(&message.0, "CSeq: ").ends_with("BYE");
            let call =
                || field(&message.0, "Call-ID: ").split('-').next().unwrap().parse().unwrap();
            match message.status() {
                0 => self.serve(&message),
                100 => {}
                180 => delays.extend(dialled.remove(&call()).map(|at| at.elapsed())),
                401 | 407 => self.invite(call(), Some(&message)),
                200 if is_bye => done += 1,
                200 => {
                    self.phones.send(&self.in_dialog("ACK", 2, &message));
                    let bye = self.in_dialog("BYE", 3, &message);
                    if then == Then::HangUp {
                        self.phones.send(&bye);
                    } else {
                        self.up.push(bye);
                        done += 1;
                    }
                }
                _ => panic!("{message:?}"),
            }
        }
        delays
    }

    /// Clears every call that is up, `at_once` at a time.
    pub fn hang_up(&mut self, at_once: usize) {
        for byes in std::mem::take(&mut self.up).chunks(at_once) {
            byes.iter().for_each(|bye| self.phones.send(bye));
            // Each BYE draws a 200, and a BYE for the other phone.
            for _ in 0..byes.len() * 2 {
                let message = self.phones.listen(Some(Instant::now() + PATIENCE));
                let message = message.expect("a call is not cleared");
                match message.status() {
                    0 => self.serve(&message),
                    status => assert_eq!(status, 200, "{message:?}"),
                }
            }
        }
    }

    /// The first INVITE; or, after a challenge, its ACK and the INVITE with credentials.
    fn invite(&self, call: u32, challenge: Option<&SipText>) {
        let [from, to] = [0, 1].map(|side| FIRST_NUMBER + (call * 2 + side) % self.users);
        let (address, uri) = (self.phones.address, format!("sip:{to}@example.test"));
        let start = |method: &str, cseq: u32, to: &str| {
            format!(
                "{method} {uri} SIP/2.0\r\n\
                 Via: SIP/2.0/UDP {address};branch=z9hG4bK{call}-{cseq};rport\r\n\
                 From: <sip:{from}@example.test>;tag={call}\r\nTo: {to}\r\n\
                 Call-ID: {call}-INVITE\r\nCSeq: {cseq} {method}\r\nMax-Forwards: 70\r\n"
            )
        };
        let mut text = start("INVITE", 1 + u32::from(challenge.is_some()), &format!("<{uri}>"));
        if let Some(SipText(response)) = challenge {
            let ack = start("ACK", 1, field(response, "\nTo: "));
            self.phones.send(&(ack + "Content-Length: 0\r\n\r\n"));
            // sipinx challenges as a user agent, and Kamailio as a proxy (RFC 3261, 22.2 and 22.3).
            let prefix = if response.starts_with("SIP/2.0 407") { "Proxy-" } else { "" };
            let challenge = field(response, "-Authenticate: ");
            let digest =
                digest_authorization(challenge, (&from.to_string(), PASSWORD), ("INVITE", &uri));
            text += &format!("{prefix}Authorization: {digest}\r\n");
        }
        self.phones.send(&format!("{text}Contact: <sip:{from}@{address}>\r\n{}", with_sdp()));
    }

    /// A request of the caller's in the dialog that `ok` confirms (RFC 3261, 12.2.1.1).
    fn in_dialog(&self, method: &str, cseq: u32, ok: &SipText) -> String {
        let [from, to, call_id, contact] =
            ["\nFrom: ", "\nTo: ", "Call-ID: ", "Contact: "].map(|name| field(&ok.0, name));
        let target = contact.split(['<', '>']).nth(1).unwrap();
        format!(
            "{method} {target} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {};branch=z9hG4bK{call_id}-{method};rport\r\n{}From: {from}\r\n\
             To: {to}\r\nCall-ID: {call_id}\r\nCSeq: {cseq} {method}\r\nMax-Forwards: 70\r\n\
             Content-Length: 0\r\n\r\n",
            self.phones.address,
            route(ok, "Route"),
        )
    }

    /// Plays the called phone.
    fn serve(&self, request: &SipText) {
        match request.first_line().split(' ').collect::<Vec<_>>()[..] {
            ["ACK", ..] => {}
            ["BYE", ..] => self.phones.send(&request.response(200, "")),
            ["INVITE", uri, ..] => {
                let dialog = format!("{}Contact: <{uri}>\r\n", route(request, "Record-Route"));
                self.phones.send(&request.response(180, &dialog));
                let ok = request.response(200, &dialog);
                self.phones.send(&ok.replace("Content-Length: 0\r\n\r\n", &with_sdp()));
            }
            _ => panic!("{request:?}"),
        }
    }
}

/// The proxy's Record-Route, if there is one, as a header line called `name`.
fn route(message: &SipText, name: &str) -> String {
    match field(&message.0, "Record-Route: ") {
        "" => String::new(),
        route => format!("{name}: {route}\r\n"),
    }
}

fn with_sdp() -> String {
    format!("{ALLOW}Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{SDP}", SDP.len())
}
