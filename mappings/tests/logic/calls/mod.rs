//! Calls, on one node. The test plays the phones, the trunk and the far ends of two links.

mod basic;
mod dialling;
mod memory;
mod parties;
mod services;
mod sessions;
mod simulation;
mod tshark;

use std::time::Duration;

use sipinx_codec::Dialect;
use sipinx_codec::call::{Argument, Invoked};
use sipinx_codec::q931::{CallReference, Cause, Element, Message, MessageType as Type};
use sipinx_codec::sdp::{Description, Session};
use sipinx_codec::sip::{Method, Request, Response};
use sipinx_mappings::calls::{CallRecord, Called, Code, Effect, Event, Invite, Media, OutgoingId};
use sipinx_mappings::mailbox::VoicemailServer;
use sipinx_mappings::sip::{self, Caller, Flow, RequestId, ReturnPath, Transport};
use sipinx_mappings::{CallSettings, LinkName, LinkSettings, Node, Options, Time, User};

use crate::harness::{number, numbers, seconds, settings, user};

const SENDONLY: &str = "a=sendonly\r\n";

/// Users 5001 to 5006 have their home here. Link `hq` leads to 2..., and `branch` to 3....
struct Site {
    node: Node,
    now: Time,
    effects: Vec<Effect>,
    ids: u64,
}

/// One end of a dialog with the node.
#[derive(Clone)]
struct Party {
    call_id: String,
    /// Its own address and the node's, each with its tag.
    from: String,
    to: String,
    cseq: u32,
}

/// A request that the node has sent.
struct Sent(OutgoingId, Request);

fn hq() -> LinkName {
    LinkName::new("hq")
}

fn path(port: u16) -> ReturnPath {
    let (local, remote) = (([192, 0, 2, 1], 5060).into(), ([192, 0, 2, 2], port).into());
    ReturnPath::over(Flow { transport: Transport::Udp, local, remote })
}

/// A party is known by its port.
fn sdp(port: u16, more: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 192.0.2.2\r\ns=-\r\nc=IN IP4 192.0.2.2\r\nt=0 0\r\nm=audio {port} RTP/AVP 8\r\n{more}"
    )
}

fn described(port: u16, more: &str) -> Description {
    Description::parse(sdp(port, more).as_bytes()).unwrap()
}

fn port_in(body: &[u8]) -> Option<u16> {
    str::from_utf8(body).ok()?.split_once("m=audio ")?.1.split(' ').next()?.parse().ok()
}

fn port_of(media: &Media) -> Option<u16> {
    let (Media::Offer(it) | Media::Answer(it)) = media else { return None };
    port_in(&Session::default().offer(it))
}

fn operations(message: &Message) -> Vec<Argument> {
    let invokes = message.elements.iter().flat_map(|it| Dialect::default().read_call_invokes(it));
    invokes
        .map(|it| if let Invoked::Known(_, argument) = it { *argument } else { panic!("{it:?}") })
        .collect()
}

fn invoke(argument: Argument) -> Element {
    Dialect::default().call_invoke(sipinx_codec::InvokeId(1), argument).unwrap()
}

fn setup(reference: u16, called: &str) -> Message {
    Message::new(CallReference::new(reference), Type::Setup)
        .with(Element::speech_bearer())
        .with(Element::calling_number(&"2900".into()).unwrap())
        .with(Element::called_number(&called.into()).unwrap())
}

impl Party {
    fn request(&mut self, method: Method) -> Request {
        self.cseq += u32::from(method != Method::Ack);
        Request::new(method, "sip:example.test")
            .with("Via", "SIP/2.0/UDP 192.0.2.2")
            .with("From", &self.from)
            .with("To", &self.to)
            .with("Call-ID", &self.call_id)
            .with("CSeq", format_args!("{} {method}", self.cseq))
            .with("Contact", "<sip:party@192.0.2.2>")
    }

    fn replaces(&self) -> String {
        let tag = |address: &str| address.rsplit('=').next().unwrap().to_owned();
        format!("{}%3Bto-tag%3D{}%3Bfrom-tag%3D{}", self.call_id, tag(&self.to), tag(&self.from))
    }
}

impl Sent {
    fn response(&self, status: u16, port: Option<u16>) -> Response {
        let response =
            Response::with_tag(&self.1, status, "callee").with("Contact", "<sip:party@192.0.2.2>");
        port.into_iter().fold(response, |it, port| it.with_body("application/sdp", sdp(port, "")))
    }

    fn party(&self) -> Party {
        let (call_id, to) = (self.1.call_id().into(), self.1.header("From").unwrap().into());
        Party { call_id, from: format!("{};tag=callee", self.1.header("To").unwrap()), to, cseq: 0 }
    }
}

impl Site {
    fn new() -> Self {
        Self::with(|_| {})
    }

    /// 5001 and 5002 have one phone each, 5003 has two, and 5004 has none.
    fn with(edit: impl FnOnce(&mut CallSettings)) -> Self {
        let mut settings = settings("7000", "7100-7199", &["5"]);
        settings.sip.trunk = Some("trunk.test".into());
        settings.sip.max_expires = 1_000_000;
        settings.messages.servers.push(VoicemailServer::new("vm", number("7900")));
        let mut options = Options::default();
        for (name, prefix) in [("hq", "2"), ("branch", "3")] {
            settings.links.push(LinkSettings::new(LinkName::new(name), numbers(&[prefix])));
            options.calls.links.push(LinkName::new(name));
        }
        options.calls.voicemail_hosts.push((number("7900"), "vm.test".into()));
        (options.calls.emergency, options.calls.trunk_routes) =
            (numbers(&["112", "222"]), numbers(&["0"]));
        edit(&mut options.calls);
        let named = |it: &str| User { name: Some(format!("User {it}")), ..user(it) };
        let guest = User { pin: Some(sipinx_mappings::Secret::new("8642")), ..named("5004") };
        let limited = User { session_calls: Some(1), ..named("5005") };
        let wireless = |it| User { mobility: sipinx_mappings::Mobility::Wtm, ..user(it) };
        let users = ["5001", "5002", "5003", "2001"].map(named).into_iter().chain([
            limited,
            guest,
            wireless("5006"),
            wireless("2002"),
        ]);
        let mut node = Node::new(settings, users.collect(), 1);
        node.set_options(options);
        node.start(Time(0));
        let mut site = Self { node, now: Time(0), effects: Vec::new(), ids: 0 };
        for link in ["hq", "branch"] {
            site.handle(sipinx_mappings::Event::LinkUp(LinkName::new(link)));
        }
        for (user, port) in [("5001", 1), ("5002", 2), ("5003", 3), ("5003", 4), ("5005", 5)] {
            site.register(user, port);
        }
        site.node.take_output();
        site
    }

    fn register(&mut self, user: &str, port: u16) {
        self.register_instance(user, port, None);
    }

    fn register_instance(&mut self, user: &str, port: u16, instance: Option<sip::Instance>) {
        let uri = format!("sip:{user}@192.0.2.2:{port}");
        let contact =
            sip::Contact { uri, expires: Some(1_000_000), instance, ..Default::default() };
        let (id, contacts, call_id) =
            (self.id(), sip::Contacts::These(vec![contact]), port.to_string());
        let register = sip::Register {
            id,
            user: number(user),
            call_id,
            cseq: 1,
            contacts,
            path: path(port),
            user_agent: None,
        };
        self.handle(sipinx_mappings::Event::Sip(sip::Event::Register(register)));
    }

    fn id(&mut self) -> RequestId {
        self.ids += 1;
        RequestId(self.ids)
    }

    fn handle(&mut self, event: sipinx_mappings::Event) {
        self.node.handle(self.now, event);
        self.effects.extend(self.node.take_call_effects());
    }

    fn call_event(&mut self, event: Event) {
        self.node.handle_call(self.now, event);
        self.effects.extend(self.node.take_call_effects());
    }

    fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(at) = self.node.next_wake().filter(|at| *at <= end) {
            self.node.wake(at);
        }
        self.now = end;
        self.effects.extend(self.node.take_call_effects());
    }

    /// `from` is a user's number, or `trunk`.
    fn dial_with(
        &mut self,
        from: &str,
        to: &str,
        edit: impl FnOnce(Request) -> Request,
    ) -> (RequestId, Party) {
        let id = self.id();
        let (call_id, tag) = (format!("call{}", id.0), format!("node{}", id.0));
        let (caller, own) =
            from.parse().map_or((Caller::Trunk, "+4930123"), |it| (Caller::Phone(it), from));
        let mut party = Party {
            call_id,
            from: format!("<sip:{own}@a>;tag=caller"),
            to: format!("<sip:{to}@a>"),
            cseq: 0,
        };
        let request = edit(party.request(Method::Invite));
        party.to += &format!(";tag={tag}");
        self.call_event(Event::Invite(Box::new(Invite::new(
            id,
            request,
            caller,
            Code::new(to).map_or_else(|| number(to).into(), Called::Code),
            tag,
            path(9),
        ))));
        (id, party)
    }

    fn dial(&mut self, from: &str, to: &str, port: u16) -> Party {
        self.dial_with(from, to, |it| it.with_body("application/sdp", sdp(port, ""))).1
    }

    fn send(&mut self, request: Request) -> RequestId {
        let id = self.id();
        let target = request.addresses("Refer-To").find_map(|it| it.uri.user()?.parse().ok());
        self.call_event(Event::Request { id, request: Box::new(request), target, flow: None });
        id
    }

    fn reply_with(&mut self, to: &Sent, response: Response) {
        let target = response.contacts().find_map(|it| it.uri.user()?.parse().ok());
        self.call_event(Event::Response { id: to.0, response: Box::new(response), target });
    }

    fn reply(&mut self, to: &Sent, status: u16, port: Option<u16>) {
        self.reply_with(to, to.response(status, port));
    }

    fn tunnel(&mut self, link: &str, message: Message) {
        self.handle(sipinx_mappings::Event::Qsig {
            link: LinkName::new(link),
            message: message.encode(),
        });
    }

    /// `theirs` is the call reference as the far end writes it.
    fn media(&mut self, link: &str, theirs: CallReference, media: Media) {
        self.call_event(Event::Media {
            link: LinkName::new(link),
            reference: theirs.reply(),
            media,
        });
    }

    /// A SETUP from `hq`, whose gateway has port 6000.
    fn call_in(&mut self, setup: Message) -> CallReference {
        let reference = setup.call_reference;
        self.media("hq", reference, Media::Answer(described(6000, "")));
        self.tunnel("hq", setup);
        reference
    }

    /// Takes the first effect that `pick` wants.
    #[track_caller]
    fn take<T>(&mut self, what: &str, pick: impl Fn(&Effect) -> Option<T>) -> T {
        let at = self.effects.iter().position(|it| pick(it).is_some());
        let at = at.unwrap_or_else(|| panic!("no {what} in {:#?}", self.effects));
        pick(&self.effects.remove(at)).unwrap()
    }

    /// A request whose URI holds `to`.
    #[track_caller]
    fn request(&mut self, method: Method, to: &str) -> Sent {
        self.take(&format!("{method} to {to}"), |it| match it {
            Effect::Request { id, request, .. } | Effect::Acknowledge { id, ack: request } => {
                let is_to = request.uri().text.contains(to) || request.call_id() == to;
                (request.method() == method && is_to).then(|| Sent(*id, (**request).clone()))
            }
            _ => None,
        })
    }

    #[track_caller]
    fn response(&mut self, method: Method, status: u16) -> Response {
        self.take(&format!("{status} to {method}"), |it| match it {
            Effect::Respond { response: it, .. }
                if it.method() == method && it.status() == status =>
            {
                Some((**it).clone())
            }
            _ => None,
        })
    }

    #[track_caller]
    fn message(&mut self, kind: Type) -> Message {
        self.take(kind.name(), |it| match it {
            Effect::Qsig { message, .. } => {
                Message::decode(message).ok().filter(|it| it.message_type == kind)
            }
            _ => None,
        })
    }

    #[track_caller]
    fn sent_media(&mut self) -> Media {
        self.take("media", |it| {
            if let Effect::Media { media, .. } = it { Some(media.clone()) } else { None }
        })
    }

    /// Gives its Reason.
    #[track_caller]
    fn cancel(&mut self, of: &Sent) -> String {
        self.take("CANCEL", |it| match it {
            Effect::Cancel { id, reason } if *id == of.0 => Some(reason.clone()),
            _ => None,
        })
    }

    #[track_caller]
    fn record(&mut self) -> CallRecord {
        self.take(
            "record",
            |it| if let Effect::Ended(it) = it { Some((**it).clone()) } else { None },
        )
    }

    /// One phone calls another, which answers. Their ports are their numbers.
    fn talk(&mut self, from: &str, to: &str) -> (Party, Party) {
        let mut caller = self.dial(from, to, from.parse().unwrap());
        let invite = self.request(Method::Invite, to);
        self.reply(&invite, 200, to.parse().ok());
        self.send(caller.request(Method::Ack));
        self.effects.clear();
        (caller, invite.party())
    }

    /// `hq` calls 5001, who answers.
    fn talk_with_hq(&mut self) -> (CallReference, Party) {
        let call = self.call_in(setup(1, "5001"));
        let invite = self.request(Method::Invite, "5001");
        self.reply(&invite, 200, Some(5001));
        self.media("hq", call, Media::Answer(described(6000, "")));
        self.effects.clear();
        (call, invite.party())
    }
}

fn clearing(reference: CallReference, kind: Type, cause: u8) -> Message {
    Message::new(reference, kind).with(Element::cause(Cause::from_code(cause)))
}
