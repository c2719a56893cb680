//! A scripted far end for the `sip` link.

use std::net::UdpSocket;
use std::thread::JoinHandle;
use std::time::Duration;

use memchr::memmem;
use sipinx::lab::SipText;

use super::*;

/// SETUP to 7000 on call reference 1, with `mCMNewMsg` for 5001. SIPp can send no zero octet.
pub const LAMP_ON: &[u8] = b"\x08\x01\x01\x05\x04\x02\xa8\x80\x18\x01\xac\
    \x1c\x14\x9f\xa1\x11\x02\x01\x01\x02\x01\x50\x30\x09\x80\x045001\x0a\x01\x01\x70\x05\x807000";

pub const NEW: &str = "<sip:7000@site>";
pub const QSIG: &str = "application/QSIG";
pub const SDP: &str = "application/sdp";
pub const MIXED: &str = "multipart/mixed;boundary=b";
pub const OFFER: &[u8] =
    b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 6000 RTP/AVP 8\r\n";
pub const EMPTY: Body = ("text/plain", b"");

/// A media type, and octets.
pub type Body<'a> = (&'a str, &'a [u8]);

/// A peer on UDP that does only what the test says, but for answering OPTIONS.
pub struct Peer {
    socket: UdpSocket,
    pub gateway: Gateway,
    pub options_status: u16,
}

impl Peer {
    pub fn new() -> Self {
        Self::with("")
    }

    /// With further keys of the link.
    pub fn with(keys: &str) -> Self {
        let (socket, address) = (UdpSocket::bind(free_address()).unwrap(), free_address());
        socket.connect(address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let far_end = socket.local_addr().unwrap();
        let keys =
            format!("transport = 'sip'; listen = '{address}'; connect = '{far_end}'; {keys}");
        let peer = Self { socket, gateway: Gateway::start(&site_on(&keys)), options_status: 200 };
        peer.expect("OPTIONS");
        wait_for_link(&peer.gateway, "hq", 1);
        peer
    }

    /// The next message that holds this text, and its body. Retransmissions of others are skipped.
    #[track_caller]
    pub fn expect(&self, text: &str) -> (SipText, Vec<u8>) {
        let deadline = std::time::Instant::now() + Duration::from_secs(60);
        loop {
            assert!(std::time::Instant::now() < deadline, "no {text:?}");
            let mut datagram = vec![0; 2048];
            let length = self.socket.recv(&mut datagram).expect(text);
            datagram.truncate(length);
            let body = datagram.split_off(memmem::find(&datagram, b"\r\n\r\n").unwrap() + 4);
            let head = SipText(String::from_utf8(datagram).unwrap());
            if head.first_line().starts_with("OPTIONS") {
                self.answer(&head, self.options_status);
            }
            if head.0.contains(text) {
                return (head, body);
            }
        }
    }

    pub fn answer(&self, request: &SipText, status: u16) {
        self.answer_with(request, status, "", EMPTY);
    }

    /// `extra` is whole header lines.
    pub fn answer_with(&self, request: &SipText, status: u16, extra: &str, body: Body) {
        self.transmit(
            request.response(status, extra).trim_end_matches("Content-Length: 0\r\n\r\n"),
            body,
        );
    }

    pub fn send(&self, method: &str, dialog: (&str, &str), sequence: u32, body: Body) {
        self.send_with(method, dialog, sequence, "", body);
    }

    pub fn send_with(
        &self,
        method: &str,
        (call_id, to): (&str, &str),
        sequence: u32,
        extra: &str,
        body: Body,
    ) {
        let transaction = if method == "CANCEL" { "INVITE" } else { method };
        let head = format!(
            "{method} sip:7000@site SIP/2.0\r\nFrom: <sip:2900@pbx>;tag=1\r\nTo: {to}\r\n\
             Via: SIP/2.0/UDP pbx;rport;branch=z9hG4bK{call_id}{transaction}{sequence}\r\n\
             Call-ID: {call_id}\r\nCSeq: {sequence} {method}\r\nContact: <sip:pbx>\r\n{extra}"
        );
        self.transmit(&head, body);
    }

    fn transmit(&self, head: &str, (kind, body): Body) {
        let head = format!("{head}Content-Type: {kind}\r\nContent-Length: {}\r\n\r\n", body.len());
        self.socket.send(&[head.as_bytes(), body].concat()).unwrap();
    }

    /// Starts a registration, and gives its INVITE and, later, the phone's answer.
    pub fn registering(&self) -> (SipText, JoinHandle<SipText>) {
        let answer = self.register();
        (self.expect("INVITE sip:2001@").0, answer)
    }

    pub fn register(&self) -> JoinHandle<SipText> {
        let mut phone = self.gateway.phone("2001");
        std::thread::spawn(move || phone.register(600).unwrap())
    }
}

/// A message of this type, on call reference 1, with the result of the gateway's first `pumRegistr`.
pub fn registered(message_type: u8) -> Vec<u8> {
    let result = b"\x1c\x13\x9f\xa2\x10\x02\x01\x01\x30\x0b\x02\x01\x59\x30\x06\x80\x042001";
    [&[8, 1, 0x81, message_type], &result[..]].concat()
}

/// The dialog that a request of the gateway's is in, for the peer's requests.
pub fn dialog_of(request: &SipText) -> (&str, &str) {
    (request.header("Call-ID"), request.header("From"))
}

pub fn mixed(sdp: &[u8], qsig: &[u8]) -> Vec<u8> {
    let (first, second) =
        ("--b\r\nContent-Type: application/sdp", "--b\r\nContent-Type: application/QSIG");
    [
        first.as_bytes(),
        b"\r\n\r\n",
        sdp,
        b"\r\n",
        second.as_bytes(),
        b"\r\n\r\n",
        qsig,
        b"\r\n--b--\r\n",
    ]
    .concat()
}

pub fn holds(octets: &[u8], text: impl AsRef<[u8]>) -> bool {
    memmem::find(octets, text.as_ref()).is_some()
}
