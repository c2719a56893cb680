//! A whole node's calls, given a series of steps. An octet of all ones ends each step.
//!
//! A step is a letter, an octet that picks a party or a request, and then a message. A SIP message
//! leaves out the headers that name its dialog, since nobody could guess those.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use sipinx_codec::q931::{CallReference, Message as Q931};
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::{Message, Method, Parsed, Request, parse};
use sipinx_config::Config;
use sipinx_mappings::calls::{Called, Code, Dtmf, Effect, Event, Invite, Media, OutgoingId};
use sipinx_mappings::sip::{self, Caller, Flow, RequestId, ReturnPath, Transport};
use sipinx_mappings::{LinkName, Node, PisnNumber, Time};

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    Config::parse(include_str!("../calls.toml"), "calls.toml").expect("it is valid")
});
const VIA: &str = "Via: SIP/2.0/UDP 127.0.0.1:5062";

struct Site {
    node: Node,
    now: Time,
    ids: u64,
    /// The From, To and Call-ID of each dialog, as the far end writes them, and its last CSeq.
    dialogs: Vec<(String, u32)>,
    /// The node's requests that have had no final response.
    sent: Vec<(OutgoingId, Request)>,
    /// The node's 2xx responses to INVITEs, each with its tag.
    accepted: Vec<(RequestId, String)>,
    /// The last call on the link, as the node writes it.
    reference: CallReference,
}

fn hq() -> LinkName {
    LinkName::new("hq")
}

fn path() -> ReturnPath {
    let (local, remote) = (([127, 0, 0, 1], 5060).into(), ([127, 0, 0, 1], 5062).into());
    ReturnPath::over(Flow { transport: Transport::Udp, local, remote })
}

fn first_line(text: &[u8]) -> Option<(&str, &[u8])> {
    let (line, rest) = text.split_at(text.iter().position(|octet| *octet == b'\n')?);
    Some((str::from_utf8(line).ok()?, rest))
}

fn number_in(message: &Message, header: &'static str) -> Option<PisnNumber> {
    message.addresses(header).find_map(|it| it.uri.user()?.parse().ok())
}

fn request(method: &str, dialog: &str, cseq: u32, rest: &[u8]) -> Option<Request> {
    let head = format!("{method} sip:h SIP/2.0\n{VIA}\n{dialog}\nCSeq: {cseq} {method}");
    let Parsed::Request(it) = parse(&[head.as_bytes(), rest].concat()).ok()? else { return None };
    Some(it)
}

/// No header of ours may be cut short or added to by what a party has said.
fn check(message: &Message, octets: &[u8]) {
    let head = octets.strip_suffix(message.body()).expect("the body comes last");
    let lines = head.split_inclusive(|octet| *octet == b'\n');
    let is_one_line = |line: &[u8]| line.strip_suffix(b"\r\n").is_some_and(|it| !it.contains(&13));
    assert!(lines.into_iter().all(is_one_line), "{}", head.escape_ascii());
    if message.content_type().is_some_and(|it| it.is("application/sdp")) {
        Description::parse(message.body()).expect("what the node sends can be read");
    }
}

impl Site {
    fn new() -> Self {
        let mut node = Node::new(CONFIG.settings(), CONFIG.users.clone(), 1);
        node.set_options(CONFIG.options());
        let now = Time::default();
        node.start(now);
        node.handle(now, sipinx_mappings::Event::LinkUp(hq()));
        for (id, user) in (1..).zip(["5001", "5001", "5002"]) {
            let contact = sip::Contact { uri: format!("sip:{id}@h"), ..Default::default() };
            let register = sip::Register {
                id: RequestId(id),
                user: user.parse().expect("it is a number"),
                call_id: id.to_string(),
                cseq: 1,
                contacts: sip::Contacts::These(vec![contact]),
                path: path(),
                user_agent: None,
            };
            node.handle(now, sipinx_mappings::Event::Sip(sip::Event::Register(register)));
        }
        let (dialogs, sent, accepted) = Default::default();
        Self {
            node,
            now,
            ids: 3,
            dialogs,
            sent,
            accepted,
            reference: CallReference::new(1).reply(),
        }
    }

    fn step(&mut self, step: &[u8]) -> Option<()> {
        let [kind, pick, text @ ..] = step else { return None };
        let pick = usize::from(*pick);
        self.ids += 1;
        let event = match kind {
            b'I' => self.invite(pick, text)?,
            b'R' => self.request(pick, text)?,
            b'A' => self.answer(pick, text)?,
            b'M' => {
                let media = [Media::Answer, Media::Offer][pick % 2](Description::parse(text).ok()?);
                Event::Media { link: hq(), reference: self.reference, media }
            }
            b'Q' => {
                let message = text.to_vec();
                self.node.handle(self.now, sipinx_mappings::Event::Qsig { link: hq(), message });
                return None;
            }
            b'W' => {
                self.wait(pick as u64);
                return None;
            }
            _ => return None,
        };
        self.node.handle_call(self.now, event);
        None
    }

    fn invite(&mut self, pick: usize, text: &[u8]) -> Option<Event> {
        let (dialled, rest) = first_line(text)?;
        let called = dialled.parse().ok().map(Called::Number);
        let called = called.or_else(|| Code::new(dialled).map(Called::Code))?;
        let caller = [Caller::Phone("5002".parse().ok()?), Caller::Trunk][pick % 2];
        let (id, tag) = (RequestId(self.ids), format!("t{}", self.dialogs.len()));
        let dialog = format!("i: {tag}\nf: \"Caller\" <sip:5002@h>;tag=far\nt: <sip:h>");
        let request = request("INVITE", &dialog, 1, rest)?;
        self.dialogs.push((format!("{dialog};tag={tag}"), 1));
        Some(Event::Invite(Box::new(Invite::new(id, request, caller, called, tag, path()))))
    }

    fn request(&mut self, pick: usize, text: &[u8]) -> Option<Event> {
        let at = pick.checked_rem(self.dialogs.len())?;
        let ((dialog, cseq), (method, rest)) = (&mut self.dialogs[at], first_line(text)?);
        *cseq += u32::from(method != "ACK");
        let request = Box::new(request(method, dialog, *cseq, rest)?);
        let _ = Dtmf::of(&request);
        let (id, target) = (RequestId(self.ids), number_in(&request, "Refer-To"));
        Some(Event::Request { id, request, target, flow: None })
    }

    fn answer(&mut self, pick: usize, text: &[u8]) -> Option<Event> {
        let at = pick.checked_rem(self.sent.len())?;
        let ((id, request), (status, rest)) = (&self.sent[at], first_line(text)?);
        let (id, call_id, cseq) = (*id, request.call_id(), request.header("CSeq")?);
        let (ours, theirs) = (request.header("From")?, "<sip:h>;tag=far");
        let head =
            format!("SIP/2.0 {status}\n{VIA}\ni: {call_id}\nf: {ours}\nt: {theirs}\nCSeq: {cseq}");
        let Parsed::Response(response) = parse(&[head.as_bytes(), rest].concat()).ok()? else {
            return None;
        };
        if request.to().tag().is_none() {
            self.dialogs.push((format!("i: {call_id}\nf: {theirs}\nt: {ours}"), 0));
        }
        if response.is_final() {
            self.sent.remove(at);
        }
        let target = number_in(&response, "Contact");
        Some(Event::Response { id, response: Box::new(response), target })
    }

    fn wait(&mut self, seconds: u64) {
        self.now = self.now + Duration::from_secs(seconds);
        self.node.wake(self.now);
    }

    fn take_effects(&mut self) {
        for effect in self.node.take_call_effects() {
            match effect {
                Effect::Respond { id, response } => {
                    check(&response, &response.to_bytes());
                    if response.is_success() && response.method() == Method::Invite {
                        self.accepted.extend(response.to().tag().map(|tag| (id, tag.into())));
                    }
                }
                Effect::Request { id, request, .. } => {
                    check(&request, &request.to_bytes());
                    self.sent.push((id, *request));
                }
                Effect::Acknowledge { ack, .. } => check(&ack, &ack.to_bytes()),
                Effect::Qsig { message, .. } => {
                    let message = Q931::decode(&message).expect("what the node sends can be read");
                    self.reference = message.call_reference;
                }
                _ => {}
            }
        }
    }

    /// The calls are cleared, and their parties say no more.
    fn fall_silent(&mut self) {
        self.node.act(self.now, |node| node.clear_calls(None, "the input has ended"));
        for _ in 0..6 {
            self.take_effects();
            for (id, _) in std::mem::take(&mut self.sent) {
                self.node.handle_call(self.now, Event::Failed { id, cause: "silence".into() });
            }
            for (id, tag) in std::mem::take(&mut self.accepted) {
                self.node.handle_call(self.now, Event::Unacknowledged { id, tag });
            }
            self.wait(60);
        }
    }
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let mut site = Site::new();
    for step in octets.split(|octet| *octet == 0xFF) {
        site.step(step);
        site.take_effects();
    }
    site.fall_silent();
    assert!(site.node.calls_are_idle(), "a dialog, a call reference or a timer is left");
});
