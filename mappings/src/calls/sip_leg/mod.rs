//! A leg to a phone, the trunk or a voicemail server: one SIP dialog, and the session in it.
//!
//! `called` answers an INVITE, and `calling` sends one. `established` has the rest of the dialog,
//! `session_timer` keeps it alive, and `headers` reads and writes who is calling whom.

mod called;
mod calling;
mod established;
mod headers;
mod session_timer;

use std::sync::Arc;

use sipinx_codec::q931::Cause;
use sipinx_codec::sdp::{self, Description};
use sipinx_codec::sip::{Message, Method, NameAddr, Request, Response, StatusCode as Status};

use self::called::Called;
use self::calling::Calling;
pub(super) use self::headers::{
    Replaces, asks_privacy, claimed_identity, diversions, hops_left, target, target_params,
};
use self::session_timer::SessionTimer;
use super::kept::Session;
use super::{Clearing, Dtmf, Effect, Identity, Io, LegTimer, Media, OutgoingId, Peer, Signal};
use crate::PisnNumber;
use crate::layer::Context;
use crate::settings::Credentials;
use crate::sip::{Dialog, Flow, Party, RequestId, ReturnPath};

const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, REFER, NOTIFY, OPTIONS";
/// Key presses are dropped while this many requests await their responses.
const MOST_REQUESTS: usize = 64;
const RELIABLE: &str = "100rel";
const EXTENSIONS: [&str; 5] = [RELIABLE, "timer", "replaces", "norefersub", "outbound"];

pub(super) struct SipLeg {
    dialog: Dialog<Route>,
    phase: Phase,
    pub session: Session,
    /// The peer's offer, while it waits for our answer.
    offer: Option<Box<(Description, Reply)>>,
    /// Our requests that await their final responses.
    requests: Vec<Sent>,
    /// The INVITE whose 2xx awaits its ACK, its CSeq, and whether that ACK brings an answer.
    unacknowledged: Option<(RequestId, u32, bool)>,
    timer: SessionTimer,
    /// Who the peer is told is at our end, and whether it has yet to hear that.
    shown: Identity,
    owes_identity: bool,
    /// Whether it may see an identity that is restricted (RFC 3325), and assert its own.
    is_trusted: bool,
    /// What answers the peer's challenges.
    account: Option<Arc<Credentials>>,
    /// The CSeq of the REFER that awaits its outcome, and whether it wants NOTIFYs.
    referral: Option<(u32, bool)>,
    /// Set once the dialog is to end, which may have to wait for an ACK or a final response.
    clearing: Option<Cause>,
}

enum Phase {
    Called(Box<Called>),
    Calling(Box<Calling>),
    Confirmed,
    Terminated,
}

/// The way to the peer.
#[derive(Clone, Default)]
struct Route {
    set: Vec<String>,
    flow: Option<Flow>,
}

/// Where to send an INVITE.
pub(super) struct Address {
    uri: String,
    route: Route,
}

/// What carries our answer to the peer's offer.
enum Reply {
    /// A response to its first INVITE.
    First,
    /// The 200 to this re-INVITE or UPDATE.
    Response(RequestId, Box<Request>),
    /// The ACK of our INVITE with this CSeq.
    Ack(u32),
}

struct Sent {
    cseq: u32,
    method: Method,
    /// If the call waits for the answer to this request's offer, the session as it was before.
    before: Option<Session>,
}

impl Address {
    pub fn at(uri: String) -> Self {
        Self { uri, route: Route::default() }
    }

    pub fn of_phone(uri: &str, path: &ReturnPath) -> Self {
        Self { uri: uri.to_owned(), route: Route::from(path.clone()) }
    }
}

impl AsRef<[String]> for Route {
    fn as_ref(&self) -> &[String] {
        &self.set
    }
}

impl From<ReturnPath> for Route {
    fn from(path: ReturnPath) -> Self {
        Self { flow: (!path.by_uri).then_some(path.flow), set: path.route }
    }
}

impl SipLeg {
    /// `number` says which voicemail server the peer is.
    fn new(
        dialog: Dialog<Route>,
        phase: Phase,
        peer: &Peer,
        number: Option<PisnNumber>,
        cx: &Context,
    ) -> Self {
        let server = || cx.settings.messages.servers.iter().find(|it| Some(it.number) == number);
        let account = match peer {
            Peer::Trunk => cx.options.calls.trunk_account.as_ref(),
            Peer::Voicemail => server().and_then(|it| it.subscribe.as_ref()?.credentials.as_ref()),
            _ => None,
        };
        let (session, offer, requests, unacknowledged, timer, shown, referral, clearing) =
            Default::default();
        Self {
            dialog,
            phase,
            session,
            offer,
            requests,
            unacknowledged,
            timer,
            shown,
            owes_identity: false,
            is_trusted: !matches!(peer, Peer::Phone(_)),
            account: account.cloned().map(Arc::new),
            referral,
            clearing,
        }
    }

    pub fn tag(&self) -> &str {
        &self.dialog.local_tag
    }

    pub fn call_id(&self) -> &str {
        &self.dialog.call_id
    }

    pub fn is_dialog(&self, call_id: &str, their_tag: Option<&str>) -> bool {
        !matches!(self.phase, Phase::Terminated)
            && self.dialog.matches(call_id, their_tag, Some(self.tag()))
    }

    pub fn can_offer(&self) -> bool {
        match &self.phase {
            Phase::Called(called) => called.body.is_none() && self.offer.is_none(),
            Phase::Confirmed => self.is_quiet(),
            Phase::Calling(_) | Phase::Terminated => false,
        }
    }

    /// Whether no INVITE, offer or clearing is under way (RFC 3261, 14.1).
    fn is_quiet(&self) -> bool {
        let is_waiting = self.offer.is_some() || self.unacknowledged.is_some();
        !is_waiting && self.clearing.is_none() && !self.awaits(Method::Invite)
    }

    fn awaits(&self, method: Method) -> bool {
        self.requests.iter().any(|sent| sent.method == method)
    }

    /// The request with this CSeq has ended.
    fn take_request(&mut self, cseq: u32) -> Option<Sent> {
        let sent = self.requests.swap_remove(self.requests.iter().position(|it| it.cseq == cseq)?);
        if self.requests.is_empty() {
            self.requests = Vec::new();
        }
        Some(sent)
    }

    pub fn send_media(&mut self, media: Media, io: &mut Io) {
        match (media, &mut self.phase) {
            (Media::Offer(offer), Phase::Called(called)) => {
                (called.body, called.makes_offer) = (Some(self.session.offer(&offer)), true);
            }
            (Media::Offer(offer), _) => {
                let before = self.session.clone();
                let body = self.session.offer(&offer);
                self.refresh(Method::Invite, Some(body), Some(before), io);
            }
            (Media::Answer(answer), _) => self.answer_offer(Ok(answer), io),
            (Media::Refusal(status), _) => self.answer_offer(Err(status), io),
            (Media::Dtmf(key), _)
                if self.dialog.remote.tag.is_some() && self.requests.len() < MOST_REQUESTS =>
            {
                let info = self.dialog.request(Method::Info).with_body(key.content_type, key.body);
                self.send(info, None, io);
            }
            (Media::Dtmf(_), _) => {}
        }
    }

    fn answer_offer(&mut self, answer: Result<Description, Status>, io: &mut Io) {
        let Some((offer, reply)) = self.offer.take().map(|it| *it) else { return };
        match (reply, answer) {
            (Reply::Response(id, request), Err(status)) => {
                let refusal = self.response(&request, status);
                respond(id, refusal.with_warning("the other party did not take the offer"), io);
            }
            (Reply::Response(id, request), Ok(answer)) => {
                let body = self.session.answer(&answer, &offer);
                self.accept(id, &request, Some(body), false, io);
                if let Phase::Calling(calling) = &mut self.phase {
                    calling.on_updated(&request, offer);
                }
            }
            // An offer in a 2xx cannot be refused, only declined (RFC 3261, 13.2.2.4).
            (Reply::Ack(cseq), answer) => {
                let body =
                    self.session.answer(&answer.unwrap_or_else(|_| offer.declined()), &offer);
                self.acknowledge(cseq, Some(body), io);
            }
            (Reply::First, answer) => {
                if let (Phase::Called(called), Ok(answer)) = (&mut self.phase, answer) {
                    called.body = Some(self.session.answer(&answer, &offer));
                }
            }
        }
    }

    /// 8.4.1.
    pub fn release(&mut self, clearing: &Clearing, io: &mut Io) {
        if self.clearing.is_some() {
            return;
        }
        self.clearing = Some(clearing.cause);
        LegTimer::ALL.into_iter().for_each(|timer| io.time(timer, None));
        self.answer_offer(Err(Status::REQUEST_TERMINATED), io);
        self.notify(Status::REQUEST_TERMINATED, io);
        match &self.phase {
            Phase::Called(_) => self.refuse_invite(clearing, io),
            Phase::Calling(calling) => {
                let id = OutgoingId { leg: io.leg, cseq: calling.cseq };
                io.perform(Effect::Cancel { id, reason: headers::reason_to_end(clearing.cause) });
            }
            Phase::Confirmed | Phase::Terminated => self.say_goodbye(io),
        }
    }

    /// Sends the BYE, if one is due and may go: not before the ACK (RFC 3261, section 15), and not
    /// before the peer has the outcome of its REFER.
    fn say_goodbye(&mut self, io: &mut Io) {
        let may_go = self.unacknowledged.is_none() && !self.awaits(Method::Notify);
        if let (Phase::Confirmed, Some(cause), true) = (&self.phase, self.clearing, may_go) {
            let bye =
                self.dialog.request(Method::Bye).with("Reason", headers::reason_to_end(cause));
            self.send(bye, None, io);
            self.phase = Phase::Terminated;
        }
    }

    /// The dialog is at fault, or its peer has gone.
    fn abort(&mut self, clearing: Clearing, io: &mut Io) {
        self.release(&clearing, io);
        io.signal(Signal::Cleared(clearing));
    }

    /// A 2xx to an INVITE needs its ACK, even after the BYE, and a BYE may need credentials.
    pub fn is_finished(&self) -> bool {
        let may_be_challenged = self.account.is_some() && self.awaits(Method::Bye);
        matches!(self.phase, Phase::Terminated)
            && !self.awaits(Method::Invite)
            && !may_be_challenged
    }

    fn send(&mut self, request: Request, before: Option<Session>, io: &mut Io) {
        let (cseq, method, flow) = (request.cseq(), request.method(), self.dialog.route.flow);
        self.requests.push(Sent { cseq, method, before });
        io.perform(Effect::Request {
            id: OutgoingId { leg: io.leg, cseq },
            request: Box::new(request),
            flow,
            account: self.account.clone(),
        });
    }

    fn acknowledge(&mut self, cseq: u32, answer: Option<Vec<u8>>, io: &mut Io) {
        let mut ack = Box::new(self.dialog.numbered(Method::Ack, cseq));
        set_sdp(&mut ack, answer);
        io.perform(Effect::Acknowledge { id: OutgoingId { leg: io.leg, cseq }, ack });
    }

    fn response(&self, request: &Request, status: Status) -> Response {
        Response::with_tag(request, status, self.tag())
    }

    /// Sends the 200 to an INVITE or an UPDATE.
    fn accept(
        &mut self,
        id: RequestId,
        request: &Request,
        body: Option<Vec<u8>>,
        is_offer: bool,
        io: &mut Io,
    ) {
        let mut response = self.response(request, Status::OK).with_copied(request, "Record-Route");
        self.describe_ourselves(&mut response, io);
        if matches!(self.phase, Phase::Confirmed) {
            self.timer.grant(request, &mut response, io);
        }
        set_sdp(&mut response, body);
        if request.method() == Method::Invite {
            self.unacknowledged = Some((id, request.cseq(), is_offer));
        }
        respond(id, response, io);
    }

    fn describe_ourselves(&self, message: &mut Message, io: &Io) {
        message.add("Allow", ALLOW);
        message.add("Supported", "timer, replaces");
        headers::assert_identity(message, &self.shown, self.is_trusted, &io.cx.settings.sip.domain);
    }

    /// Only a trusted peer says who it is. Any peer may ask not to be shown.
    fn read_identity(&self, message: &Message, io: &mut Io) {
        match self.is_trusted.then(|| headers::asserted_identity(message)).flatten() {
            Some(party) => io.signal(Signal::Identified(party)),
            None if headers::has_privacy(message) => io.signal(Signal::Restricted),
            None => {}
        }
    }
}

fn respond(id: RequestId, response: Response, io: &mut Io) {
    io.perform(Effect::Respond { id, response: Box::new(response) });
}

fn set_sdp(message: &mut Message, body: Option<Vec<u8>>) {
    body.into_iter().for_each(|body| message.set_body(sdp::CONTENT_TYPE, body));
}

/// The description in a message, if it has one.
fn read_sdp(message: &Message) -> Result<Option<Description>, Clearing> {
    let unusable = |text: String| Clearing::local(Cause::BearerNotImplemented, text);
    let body = match message.content_type() {
        _ if message.body().trim_ascii().is_empty() => return Ok(None),
        Some(kind) if kind.is(sdp::CONTENT_TYPE) => message.body(),
        _ => {
            let part = message
                .parts()
                .into_iter()
                .find(|(kind, _)| kind.eq_ignore_ascii_case(sdp::CONTENT_TYPE));
            let unsupported =
                || Clearing::refusal(Status::UNSUPPORTED_MEDIA_TYPE, "the body is not SDP");
            part.ok_or_else(unsupported)?.1
        }
    };
    Description::parse(body).map(Some).map_err(|error| unusable(error.to_string()))
}

fn party(address: NameAddr) -> Party {
    Party { uri: address.uri.text.into(), tag: address.tag().map(Into::into) }
}

fn contact(message: &Message) -> Option<String> {
    message.contacts().find(|it| it.uri.is_sip()).map(|it| it.uri.without_headers().to_owned())
}

fn supports(message: &Message, extension: &str) -> bool {
    message.has_token("Supported", extension) || message.has_token("Require", extension)
}

/// What a request requires and we lack (RFC 3261, 8.2.2.3).
fn unsupported(request: &Request) -> String {
    let is_known = |tag: &&str| EXTENSIONS.iter().any(|it| it.eq_ignore_ascii_case(tag));
    request.values("Require").filter(|tag| !is_known(tag)).collect::<Vec<_>>().join(", ")
}

/// Refuses a request that we cannot serve whatever it is for, and otherwise gives its offer.
fn check(request: &Request) -> Result<Option<Description>, Clearing> {
    if !unsupported(request).is_empty() {
        return Err(Clearing::refusal(
            Status::BAD_EXTENSION,
            "a required extension is not supported",
        ));
    }
    session_timer::check(request)?;
    read_sdp(request)
}

/// A failure response, with the headers that its status needs.
fn explain(response: Response, request: &Request, text: &str) -> Response {
    match response.status() {
        Status::BAD_EXTENSION => response.with("Unsupported", unsupported(request)),
        Status::UNSUPPORTED_MEDIA_TYPE if request.method() == Method::Info => {
            response.with("Accept", Dtmf::RELAY)
        }
        Status::UNSUPPORTED_MEDIA_TYPE => response.with("Accept", sdp::CONTENT_TYPE),
        Status::SESSION_INTERVAL_TOO_SMALL => response.with("Min-SE", session_timer::LEAST),
        Status::METHOD_NOT_ALLOWED => response.with("Allow", ALLOW),
        _ => response,
    }
    .with_warning(text)
}
