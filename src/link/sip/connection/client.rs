//! Our requests in a connection's dialog, and the responses to them.

use sipinx_codec::q931::{Cause, Message, MessageType};
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::quoted;
use sipinx_mappings::calls::Dtmf;

use super::{Connection, Context, Invite, Transaction};
use crate::link::protocol::Report;
use crate::link::reference::Reference;
use crate::link::sip::body::{ACCEPTED, Body, Unreadable};
use crate::link::sip::dialog::{self, Dialog};
use crate::link::sip::{ALLOWED, RELIABLE};
use crate::sip::{Challenge, ClientId, Failure, Flow, Method, Request, Response, StatusCode};

/// A proxy's challenge, the peer's own, and one nonce that has gone stale.
const CHALLENGES: u8 = 3;

pub(super) struct Sent {
    id: ClientId,
    pub request: Request,
    /// How many challenges it has met.
    challenges: u8,
}

/// What the responses to our INVITE have said so far.
#[derive(Default)]
pub(super) struct Calling {
    /// Of the latest reliable one.
    rseq: Option<u32>,
    /// Whether one has had SDP. A later one only repeats it (RFC 3261, 13.2.1).
    has_sdp: bool,
    /// Whether there has been any.
    is_proceeding: bool,
    /// The latest QSIG, which a repeated response would bring again.
    qsig: Vec<u8>,
}

impl Connection {
    /// A connection that the gateway opens with `setup`. If it is a `call`, that may have an offer.
    pub fn call(
        dialog: Dialog,
        reference: Reference,
        setup: &[u8],
        call: Option<Option<Description>>,
        cx: &mut Context,
    ) -> Self {
        let mut connection = Self::new(dialog, reference.clone(), reference);
        let mut invite = connection
            .dialog
            .request(Method::Invite)
            .with("Allow", ALLOWED)
            .with("Accept", ACCEPTED)
            .with("Supported", RELIABLE);
        let offer = match call {
            Some(offer) => {
                let call = connection.call.insert(Default::default());
                offer.map(|offer| call.offer(&offer))
            }
            None => cx.tunnel.sdp.then(|| connection.session.offer().into_bytes()),
        };
        connection.body(Some(setup), offer.as_deref()).write(&mut invite);
        connection.invite = Invite::Sent(Calling::default());
        connection.start(invite, 0, cx);
        connection
    }

    /// Sends the INFO, BYE or CANCEL whose turn it is.
    pub(super) fn send_next_request(&mut self, cx: &mut Context) {
        let is_last = self.is_last_message();
        let may_send = match self.invite {
            _ if self.awaits(Method::Info) => return,
            Invite::None => !self.is_terminated,
            // ECMA-355 waits for the 200. Cisco's comes only with the CONNECT.
            Invite::Sent(_) => cx.is_cisco() && self.dialog.remote.tag.is_some() && !is_last,
            Invite::Resent => is_last && !self.is_terminated,
            Invite::Received(_) | Invite::Accepted(_) => false,
        };
        if may_send && (is_last || !self.waiting.is_empty()) {
            let method = if is_last { Method::Bye } else { Method::Info };
            let (mut request, message) = (self.dialog.request(method), self.waiting.pop_front());
            self.body(message.as_deref(), None).write(&mut request);
            if let Some(why) = self.unreadable {
                let (cause, text) = (Cause::InvalidMessage.code(), quoted(&why.to_string()));
                request.add("Reason", format_args!("Q.850;cause={cause};text={text}"));
            }
            self.is_terminated = is_last;
            self.start(request, 0, cx);
        } else if self.is_cleared {
            // The last message stays, for the BYE that is due if a 200 crosses the CANCEL.
            let invite = self.requests.iter().find(|it| it.request.method() == Method::Invite);
            invite.inspect(|invite| cx.stack.cancel(invite.id));
        }
    }

    pub fn on_response(
        &mut self,
        id: ClientId,
        response: &Response,
        flow: &Flow,
        cx: &mut Context,
    ) {
        let Some(at) = self.requests.iter().position(|sent| sent.id == id) else { return };
        if !response.is_final() {
            return self.on_provisional(response, flow, cx);
        }
        let sent = self.requests.swap_remove(at);
        if response.status().is_challenge() && self.meet_challenge(&sent, response, cx) {
            return;
        }
        let body = Body::of(response);
        self.read(response, &body, cx);
        match sent.request.method() {
            Method::Invite if sent.request.to().tag().is_some() => {
                self.on_reinvite_answered(&sent, response, cx)
            }
            // A gateway that takes its DTMF in RTP may refuse it here.
            Method::Info if Dtmf::of(&sent.request).is_some() => {}
            Method::Invite if response.is_success() => self.acknowledge(&sent, response, flow, cx),
            _ if response.is_success() => {}
            method => self.on_refusal(method, &refusal(response, cx), &body, cx),
        }
    }

    pub fn on_failure(&mut self, id: ClientId, failure: &Failure, cx: &mut Context) {
        if let Some(at) = self.requests.iter().position(|sent| sent.id == id) {
            let request = self.requests.swap_remove(at).request;
            let method = request.method();
            if method == Method::Invite && request.to().tag().is_some() {
                self.invite = Invite::None;
                return self.abort(Cause::TemporaryFailure, cx);
            }
            self.on_refusal(method, &failure.to_string(), &Body::default(), cx);
        }
    }

    /// RFC 3261, 14.1.
    fn on_reinvite_answered(&mut self, invite: &Sent, response: &Response, cx: &mut Context) {
        self.invite = Invite::None;
        match response.status() {
            status if status.is_success() => {
                if let Some(target) = dialog::contact(response) {
                    self.dialog.remote_target = target;
                }
                let ack = self.dialog.numbered(Method::Ack, invite.request.cseq());
                cx.stack.acknowledge(invite.id, ack);
                self.on_offer_ended(Ok(Body::of(response).sdp), cx);
            }
            StatusCode::REQUEST_TIMEOUT | StatusCode::CALL_DOES_NOT_EXIST => {
                self.abort(Cause::TemporaryFailure, cx)
            }
            status => self.on_offer_ended(Err(status), cx),
        }
    }

    pub(super) fn start(&mut self, request: Request, challenges: u8, cx: &mut Context) {
        let id = cx.stack.request(request.clone(), self.dialog.route.next_hop);
        cx.owners.insert(Transaction::Client(id), self.dialog.call_id.clone());
        self.requests.push(Sent { id, request, challenges });
    }

    /// RFC 3262, section 4.
    fn on_provisional(&mut self, response: &Response, flow: &Flow, cx: &mut Context) {
        let body = Body::of(response);
        let calling = match &mut self.invite {
            Invite::Sent(calling) if response.method() == Method::Invite => calling,
            _ => return,
        };
        // A Cisco gateway does not carry CALL PROCEEDING, and its ALERTING may be long in coming.
        if !std::mem::replace(&mut calling.is_proceeding, true)
            && cx.is_cisco()
            && self.call.is_some()
            && !self.is_cleared
        {
            let kind = first_answer(&self.requests);
            cx.out.report(Report::Message(self.inner.reversed().on(kind.code(), &[])));
        }
        if let Some(tag) = response.to().tag()
            && response.status() != StatusCode::TRYING
            && self.dialog.remote.tag.as_deref() != Some(tag)
        {
            dialog::establish(&mut self.dialog, response);
            calling.rseq = None;
        }
        let rseq = response.header("RSeq").and_then(|rseq| rseq.parse::<u32>().ok());
        if let Some(rseq) = rseq.filter(|_| response.has_token("Require", RELIABLE)) {
            // A repeat, or one out of order, which will come again.
            if calling.rseq.is_some_and(|last| last.checked_add(1) != Some(rseq)) {
                return;
            }
            calling.rseq = Some(rseq);
            calling.qsig.clear();
            let answer = self.negotiate(&body, flow, cx);
            let mut prack = self
                .dialog
                .request(Method::Prack)
                .with("RAck", format_args!("{rseq} {} INVITE", response.cseq()));
            self.body(None, answer.as_deref()).write(&mut prack);
            self.start(prack, 0, cx);
        } else if let Some(sdp) = body.sdp {
            self.on_first_sdp(sdp, false, cx);
        }
        self.read(response, &body, cx);
    }

    /// Passes on the QSIG of any response.
    fn read(&mut self, response: &Response, body: &Body, cx: &mut Context) {
        let Some(qsig) = body.qsig else { return };
        if let Invite::Sent(calling) = &mut self.invite
            && response.method() == Method::Invite
            && std::mem::replace(&mut calling.qsig, qsig.to_vec()) == qsig
        {
            return;
        }
        match body.message() {
            Ok(message) => self.receive(message, cx),
            Err(why) => self.on_unreadable(response, why, cx),
        }
    }

    /// The answer to our SETUP is lost, and the peer will write its other messages the same way. So
    /// whoever waits is told at once. A connection that is past that stage goes on.
    fn on_unreadable(&mut self, response: &Response, why: Unreadable, cx: &mut Context) {
        cx.complain(format!("cannot read a {}: {why}", response.status()));
        let answers_setup =
            matches!(self.invite, Invite::Sent(_)) && response.method() == Method::Invite;
        if answers_setup && !self.is_cleared && response.status().as_u16() < 300 {
            self.abort(Cause::InvalidMessage, cx);
            self.waiting.push_back(self.outer.release_complete(Cause::InvalidMessage));
            self.unreadable = Some(why);
        }
    }

    /// Takes the SDP of a reliable response to our INVITE. If that is an offer, gives the answer.
    fn negotiate(&mut self, body: &Body, flow: &Flow, cx: &mut Context) -> Option<Vec<u8>> {
        if self.call.is_some() {
            return self.on_first_sdp(body.sdp?, true, cx);
        }
        let (Invite::Sent(calling), Some(sdp)) = (&mut self.invite, body.sdp) else { return None };
        let is_first = !std::mem::replace(&mut calling.has_sdp, true);
        is_first.then(|| self.session.receive(sdp, cx.hold_at(flow)))?.map(String::into_bytes)
    }

    /// RFC 3261, 13.2.2.4.
    fn acknowledge(&mut self, invite: &Sent, response: &Response, flow: &Flow, cx: &mut Context) {
        let body = Body::of(response);
        if cx.is_cisco() && body.qsig.is_none() && !self.is_cleared {
            let cause = body.message().err().unwrap_or(Unreadable::Missing);
            cx.complain(format!("the 200 should carry CONNECT, but has {cause}"));
        }
        dialog::establish(&mut self.dialog, response);
        let answer = self.negotiate(&body, flow, cx);
        self.session.close_offer();
        self.invite = Invite::None;
        let mut ack = self
            .dialog
            .numbered(Method::Ack, invite.request.cseq())
            .with_copied(&invite.request, "Authorization")
            .with_copied(&invite.request, "Proxy-Authorization");
        self.body(None, answer.as_deref()).write(&mut ack);
        cx.stack.acknowledge(invite.id, ack);
    }

    /// Sends the request again with credentials, if they can help (RFC 3261, 22.2 and 22.3).
    fn meet_challenge(&mut self, sent: &Sent, response: &Response, cx: &mut Context) -> bool {
        let (Some(ours), Some(mut challenge)) = (&cx.tunnel.credentials, Challenge::of(response))
        else {
            return false;
        };
        let is_invite =
            sent.request.method() == Method::Invite && sent.request.to().tag().is_none();
        let is_refused = challenge.was_answered_by(&sent.request) && !challenge.is_stale();
        if is_refused || sent.challenges >= CHALLENGES || (is_invite && self.is_cleared) {
            return false;
        }
        if is_invite {
            (self.invite, self.dialog.remote.tag) = (Invite::Sent(Calling::default()), None);
        }
        let mut request = sent.request.clone();
        request.remove("CSeq");
        request.add("CSeq", format_args!("{} {}", self.dialog.next_cseq(), sent.request.method()));
        let request = challenge.authorize(request, &ours.name, ours.password.expose());
        self.start(request, sent.challenges + 1, cx);
        true
    }

    fn on_refusal(&mut self, method: Method, cause: &str, body: &Body, cx: &mut Context) {
        // A failure that carries QSIG, or follows our own clearing, is no fault of the link.
        let is_news = !self.is_cleared && body.message().is_err();
        match method {
            // The tunnel draft, 6.3.2.
            Method::Invite => {
                self.invite = Invite::None;
                self.terminate(body, Cause::NoRouteToDestination, cx);
            }
            Method::Info => self.abort(Cause::TemporaryFailure, cx),
            // A PRACK may cross the final response. If it was needed, the INVITE will fail.
            _ => return,
        }
        if is_news {
            cx.complain(format!("an {method} failed: {cause}"));
        }
    }
}

/// What stands for a gateway's first answer to the SETUP in our INVITE. CALL PROCEEDING would stop
/// the caller's exchange from sending the rest of a number.
fn first_answer(requests: &[Sent]) -> MessageType {
    let invite = requests.iter().find(|sent| sent.request.method() == Method::Invite);
    let setup = invite.and_then(|sent| Message::decode(Body::of(&sent.request).qsig?).ok());
    match setup.is_none_or(|setup| setup.is_sending_complete()) {
        true => MessageType::CallProceeding,
        false => MessageType::SetupAcknowledge,
    }
}

/// A failure response, and what may mend it.
fn refusal(response: &Response, cx: &Context) -> String {
    let advice = match response.status() {
        status if status.is_challenge() => {
            match (&cx.tunnel.credentials, Challenge::of(response)) {
                (None, _) => "; give the link a `username` and a `password`",
                (Some(_), None) => "; the challenge is not Digest with MD5 or SHA-256",
                (Some(_), Some(_)) => "; check the link's `username` and `password`",
            }
        }
        StatusCode::UNSUPPORTED_MEDIA_TYPE => {
            "; set EnableQSIGTunneling = 1 on a Mediant, or `signaling forward rawmsg` on a Cisco \
             gateway"
        }
        StatusCode::NOT_ACCEPTABLE_HERE if cx.tunnel.sdp => {
            "; if the peer refuses an offer with no media, set `sdp = false`"
        }
        _ => "",
    };
    format!("{} {}{advice}", response.status(), response.reason().escape_debug())
}
