//! A simulated SIP phone, over UDP or TCP. It can play a voicemail server or a trunk as well.

use std::collections::{HashSet, VecDeque};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use super::{PATIENCE, SipText, digest_authorization, sip_text};

/// RFC 3261's T1: how often an unanswered request is repeated over UDP.
const REPEAT_AFTER: Duration = Duration::from_millis(500);

enum Socket {
    Udp(UdpSocket),
    Tcp(TcpStream, Vec<u8>),
}

/// One line of a phone.
pub struct Phone {
    pub number: String,
    pub password: String,
    /// The digest name; at first the number.
    pub auth_name: String,
    /// At first `example.test`.
    pub domain: String,
    /// The Call-ID of its registrations. A phone takes a new one when it restarts.
    pub call_id: String,
    /// What it answers to the gateway's requests; None for silence.
    pub answers: Option<u16>,
    /// Whether it rings and answers when it is called. It has no media.
    pub takes_calls: bool,
    /// How long it waits for what it expects.
    pub patience: Duration,
    socket: Socket,
    address: SocketAddr,
    cseq: u32,
    requests: VecDeque<SipText>,
    seen: HashSet<String>,
}

/// A request for [`Phone::send`].
#[derive(Debug, Clone)]
pub struct Request {
    method: &'static str,
    uri: String,
    headers: Vec<(String, String)>,
    body: String,
}

impl Request {
    /// Sets a header, in place of any of that name.
    pub fn header(self, name: &str, value: impl ToString) -> Self {
        let mut request = self.without(name);
        request.headers.push((name.into(), value.to_string()));
        request
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(other, _)| other != name);
        self
    }

    pub fn uri(self, uri: &str) -> Self {
        Self { uri: uri.into(), ..self }
    }

    pub fn body(self, content_type: &str, body: &str) -> Self {
        Self { body: body.into(), ..self }.header("Content-Type", content_type)
    }

    /// Puts the request in the dialog that `response` made.
    pub fn in_dialog_of(self, response: &SipText) -> Self {
        let copy = |request: Self, name| request.header(name, response.header(name));
        ["From", "To", "Call-ID"].into_iter().fold(self, copy)
    }
}

impl Phone {
    pub fn udp(gateway: SocketAddr, number: &str, password: &str) -> io::Result<Self> {
        let socket = UdpSocket::bind((gateway.ip(), 0))?;
        socket.connect(gateway)?;
        Ok(Self::new(socket.local_addr()?, Socket::Udp(socket), number, password))
    }

    pub fn tcp(gateway: SocketAddr, number: &str, password: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(gateway)?;
        stream.set_nodelay(true)?;
        Ok(Self::new(stream.local_addr()?, Socket::Tcp(stream, Vec::new()), number, password))
    }

    fn new(address: SocketAddr, socket: Socket, number: &str, password: &str) -> Self {
        Self {
            number: number.into(),
            password: password.into(),
            auth_name: number.into(),
            domain: "example.test".into(),
            call_id: token(),
            answers: Some(200),
            takes_calls: false,
            patience: PATIENCE,
            socket,
            address,
            cseq: 0,
            requests: VecDeque::new(),
            seen: HashSet::new(),
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The URI that it registers.
    pub fn contact(&self) -> String {
        let transport = if matches!(self.socket, Socket::Tcp(..)) { ";transport=tcp" } else { "" };
        format!("sip:{}@{}{transport}", self.number, self.address)
    }

    /// A request from this phone to `user` at the domain, outside any dialog.
    pub fn request(&self, method: &'static str, user: &str) -> Request {
        let uri = format!("sip:{user}@{}", self.domain);
        Request { method, uri: uri.clone(), headers: Vec::new(), body: String::new() }
            .header("From", format!("<sip:{}@{}>;tag={}", self.number, self.domain, token()))
            .header("To", format!("<{uri}>"))
            .header("Call-ID", token())
            .header("Contact", format!("<{}>", self.contact()))
            .header("Max-Forwards", 70)
    }

    /// The request that [`Self::register`] sends.
    pub fn registration(&self, expires: u32) -> Request {
        let request = self.request("REGISTER", &self.number).uri(&format!("sip:{}", self.domain));
        request.header("Call-ID", &self.call_id).header("Expires", expires)
    }

    /// The request that [`Self::subscribe`] sends.
    pub fn subscription(&self, expires: u32) -> Request {
        let request = self.request("SUBSCRIBE", &self.number);
        request.header("Event", "message-summary").header("Expires", expires)
    }

    /// The unsolicited NOTIFY that a voicemail server sends for `mailbox`.
    pub fn indication(&self, mailbox: &str, summary: &str) -> Request {
        let request = self.request("NOTIFY", mailbox).header("Event", "message-summary");
        request.body("application/simple-message-summary", summary)
    }

    /// The request that [`Self::dial`] sends.
    pub fn invitation(&self, number: &str) -> Request {
        self.request("INVITE", number).body("application/sdp", &self.sdp())
    }

    /// Its stream is at the discard port.
    fn sdp(&self) -> String {
        sip_text::sdp((self.address.ip(), 9).into())
    }

    pub fn dial(&mut self, number: &str) -> io::Result<SipText> {
        self.send(self.invitation(number))
    }

    /// Ends the call that [`Self::dial`] made.
    pub fn hang_up(&mut self, answer: &SipText) -> io::Result<SipText> {
        let target = answer.header("Contact").split(['<', '>']).nth(1).unwrap_or_default();
        self.send(self.request("BYE", "").uri(target).in_dialog_of(answer))
    }

    pub fn register(&mut self, expires: u32) -> io::Result<SipText> {
        self.send(self.registration(expires))
    }

    pub fn subscribe(&mut self, expires: u32) -> io::Result<SipText> {
        self.send(self.subscription(expires))
    }

    /// Sends a request, answers one challenge, and returns the final response.
    pub fn send(&mut self, request: Request) -> io::Result<SipText> {
        let response = self.send_once(&request)?;
        let (challenge, credentials) = match response.status() {
            401 => ("WWW-Authenticate", "Authorization"),
            407 => ("Proxy-Authenticate", "Proxy-Authorization"),
            _ => return Ok(response),
        };
        let (account, target) =
            ((&*self.auth_name, &*self.password), (request.method, &*request.uri));
        let digest = digest_authorization(response.header(challenge), account, target);
        self.send_once(&request.header(credentials, digest))
    }

    /// One transaction: a challenge is returned, not answered.
    pub fn send_once(&mut self, request: &Request) -> io::Result<SipText> {
        self.cseq += 1;
        let branch = format!("z9hG4bK{}", token());
        let text = self.write(request, &branch);
        self.send_raw(text.as_bytes())?;
        let deadline = Instant::now() + self.patience;
        while Instant::now() < deadline {
            match self.receive(REPEAT_AFTER.min(self.patience))? {
                Some(got) if got.status() >= 200 && got.header("Via").contains(&branch) => {
                    if request.method == "INVITE" {
                        let ack = Request { method: "ACK", body: String::new(), ..request.clone() };
                        self.send_raw(self.write(&ack.in_dialog_of(&got), &branch).as_bytes())?;
                    }
                    return Ok(got);
                }
                None if matches!(self.socket, Socket::Udp(_)) => self.send_raw(text.as_bytes())?,
                _ => {}
            }
        }
        Err(io::Error::new(ErrorKind::TimedOut, format!("no answer to {}", request.method)))
    }

    fn write(&self, request: &Request, branch: &str) -> String {
        let Request { method, uri, headers, body } = request;
        let transport = if matches!(self.socket, Socket::Tcp(..)) { "TCP" } else { "UDP" };
        let mut text = format!("{method} {uri} SIP/2.0\r\n");
        text += &format!("Via: SIP/2.0/{transport} {};branch={branch};rport\r\n", self.address);
        if !headers.iter().any(|(name, _)| name == "CSeq") {
            text += &format!("CSeq: {} {method}\r\n", self.cseq);
        }
        text.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        text + &format!("Content-Length: {}\r\n\r\n{body}", body.len())
    }

    /// The gateway's next request, already answered as [`Self::answers`] says.
    pub fn notify(&mut self) -> io::Result<SipText> {
        self.notify_within(self.patience)?
            .ok_or_else(|| io::Error::new(ErrorKind::TimedOut, "no NOTIFY came"))
    }

    /// As [`Self::notify`], or None if there is none in that time.
    pub fn notify_within(&mut self, time: Duration) -> io::Result<Option<SipText>> {
        let deadline = Instant::now() + time;
        while self.requests.is_empty() && Instant::now() < deadline {
            self.receive(deadline.saturating_duration_since(Instant::now()))?;
        }
        Ok(self.requests.pop_front())
    }

    /// Skips requests up to the first of this method.
    pub fn expect(&mut self, method: &str) -> io::Result<SipText> {
        loop {
            let silence = || io::Error::new(ErrorKind::TimedOut, format!("no {method} came"));
            let request = self.notify_within(self.patience)?.ok_or_else(silence)?;
            if request.first_line().starts_with(method) {
                return Ok(request);
            }
        }
    }

    /// Skips requests up to the first message summary that puts the lamp in this state.
    pub fn lamp(&mut self, lit: bool) -> io::Result<SipText> {
        loop {
            let notify = self.notify()?;
            if notify.body().starts_with("Messages-Waiting") && notify.lights_lamp() == lit {
                return Ok(notify);
            }
        }
    }

    pub fn send_raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.socket {
            Socket::Udp(socket) => unless_quiet(socket.send(bytes)).map(drop),
            Socket::Tcp(stream, _) => stream.write_all(bytes),
        }
    }

    /// The next message, if one comes in time. A request is also answered, and kept for
    /// [`Self::notify`] unless it repeats an earlier one.
    pub fn receive(&mut self, time: Duration) -> io::Result<Option<SipText>> {
        let Some(message) = self.read(time.max(Duration::from_millis(1)))? else { return Ok(None) };
        if message.status() == 0 {
            self.answer(&message)?;
            // A CANCEL has its INVITE's Via.
            if self.seen.insert([message.header("Via"), message.header("CSeq")].concat()) {
                self.requests.push_back(message.clone());
            }
        }
        Ok(Some(message))
    }

    fn answer(&mut self, request: &SipText) -> io::Result<()> {
        match (request.first_line().split(' ').next(), self.answers) {
            (Some("ACK"), _) | (_, None) => Ok(()),
            (Some("INVITE"), _) if self.takes_calls => {
                let contact = format!("Contact: <{}>\r\n", self.contact());
                if !request.header("To").contains("tag=") {
                    self.send_raw(request.response(180, &contact).as_bytes())?;
                }
                let headers = contact + "Content-Type: application/sdp\r\n";
                self.send_raw(request.response_with(200, &headers, &self.sdp()).as_bytes())
            }
            (_, Some(status)) => self.send_raw(request.response(status, "").as_bytes()),
        }
    }

    fn read(&mut self, time: Duration) -> io::Result<Option<SipText>> {
        let text = |bytes: &[u8]| SipText(String::from_utf8_lossy(bytes).into_owned());
        let mut buffer = vec![0; 65_536];
        match &mut self.socket {
            Socket::Udp(socket) => {
                socket.set_read_timeout(Some(time))?;
                Ok(unless_quiet(socket.recv(&mut buffer))?.and_then(|n| buffer.get(..n)).map(text))
            }
            Socket::Tcp(stream, unread) => loop {
                if let Some(head) = memchr::memmem::find(unread, b"\r\n\r\n") {
                    let body: usize = text(unread).header("Content-Length").parse().unwrap_or(0);
                    if let Some(message) = unread.get(..head + 4 + body).map(text) {
                        unread.drain(..head + 4 + body);
                        return Ok(Some(message));
                    }
                }
                stream.set_read_timeout(Some(time))?;
                match unless_quiet(stream.read(&mut buffer))? {
                    Some(0) => return Err(ErrorKind::UnexpectedEof.into()),
                    Some(n) => unread.extend(buffer.iter().take(n)),
                    None => return Ok(None),
                }
            },
        }
    }
}

/// A time-out is silence, and so is a gateway that is restarting.
fn unless_quiet(result: io::Result<usize>) -> io::Result<Option<usize>> {
    use ErrorKind::{ConnectionRefused, Interrupted, TimedOut, WouldBlock};
    match result {
        Err(e) if matches!(e.kind(), WouldBlock | TimedOut | ConnectionRefused | Interrupted) => {
            Ok(None)
        }
        result => result.map(Some),
    }
}

fn token() -> String {
    format!("{:016x}", fastrand::u64(..))
}
