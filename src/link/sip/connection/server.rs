//! The peer's requests in a connection's dialog, and our responses to them.

use std::time::Duration;

use sipinx_codec::q931::{self, Cause, MessageType};
use sipinx_codec::sdp::Description;
use sipinx_codec::tunnel::Header;
use sipinx_mappings::calls::{Dtmf, Media, status_of};
use tokio::time::Instant;

use super::{Connection, Context, Invite, Transaction, media};
use crate::link::reference::Reference;
use crate::link::sip::body::{Body, Unreadable};
use crate::link::sip::{ALLOWED, RELIABLE, Refusal, dialog};
use crate::sip::{Incoming, Method, Request, Response, ResponseExt, ServerId, StatusCode};

/// How long an INVITE may wait for its CONNECT: a little less than its transaction lives.
const ANSWERING: Duration = Duration::from_secs(170);

/// The peer's first INVITE, until its final response.
pub(super) struct Called {
    id: ServerId,
    incoming: Incoming,
    pub answer_by: Instant,
    /// The answer to its offer.
    answer: Option<String>,
    /// It has no offer, and we have made none yet.
    owes_offer: bool,
    /// Of our latest reliable response, and whether that awaits its PRACK.
    rseq: u32,
    awaits_prack: bool,
}

impl Connection {
    /// A connection that the peer opens. The gateway is to know it by `inner`.
    pub fn called(
        incoming: &Incoming,
        id: ServerId,
        (inner, outer): (Reference, Reference),
        call: Option<Option<Description>>,
        cx: &mut Context,
    ) -> Self {
        let (body, tagged) =
            (Body::of(&incoming.request), Response::to(&incoming.request, StatusCode::OK));
        let mut connection = Self::new(dialog::answering(incoming, &tagged), inner, outer);
        let hold_at = cx.hold_at(&incoming.flow);
        connection.is_q931 = body.is_q931;
        connection.invite = Invite::Received(Box::new(Called {
            id,
            incoming: incoming.clone(),
            answer_by: Instant::now() + ANSWERING,
            answer: body.sdp.and_then(|offer| connection.session.receive(offer, hold_at)),
            owes_offer: body.sdp.is_none() && cx.tunnel.sdp,
            rseq: fastrand::u32(0..1 << 30),
            awaits_prack: false,
        }));
        cx.owners.insert(Transaction::Server(id), connection.dialog.call_id.clone());
        if let Some(offer) = call {
            offer.iter().for_each(|offer| connection.tell(Media::Answer(offer.clone()), cx));
            connection.call = Some(media::Call::offered_by_peer(offer));
        }
        match body.message() {
            Ok(message) if message.0.message_type == Header::SETUP => {
                connection.receive(message, cx);
            }
            // The tunnel draft, 6.4.2: the refusal is QSIG's.
            _ => {
                cx.complain("cleared a connection: its INVITE carries no SETUP".into());
                connection.is_cleared = true;
                let refusal = connection.outer.release_complete(Cause::InvalidCallReference);
                connection.waiting.push_back(refusal);
            }
        }
        connection
    }

    /// Gives the first INVITE the responses that are due.
    pub(super) fn answer_invite(&mut self, cx: &mut Context) {
        while let Invite::Received(called) = &self.invite {
            // The tunnel draft, 6.4.1. Whether the SETUP is accepted, QSIG will say.
            if !cx.is_cisco() {
                return self.respond(StatusCode::OK, None, cx);
            }
            let is_last = self.is_last_message();
            // A response must not overtake the one before it (RFC 3262, section 3).
            if called.awaits_prack && !(is_last && self.waiting.is_empty()) {
                return;
            }
            let message = self.waiting.pop_front();
            let header = message.as_deref().and_then(Header::read).map(|(header, _)| header);
            let status = match header.map(|it| MessageType::from_code(it.message_type)) {
                _ if is_last => failure_status(message.as_deref()),
                Some(MessageType::Connect) => StatusCode::OK,
                Some(MessageType::Alerting) => StatusCode::RINGING,
                Some(_) => StatusCode::SESSION_PROGRESS,
                None => return,
            };
            self.respond(status, message.as_deref(), cx);
        }
    }

    fn respond(&mut self, status: StatusCode, message: Option<&[u8]>, cx: &mut Context) {
        let lacks_offer = self.lacks_offer();
        let Invite::Received(called) = &mut self.invite else { return };
        let (id, request) = (called.id, &called.incoming.request);
        let is_failure = status.is_final() && !status.is_success();
        let is_reliable = !status.is_final()
            && (request.has_token("Require", RELIABLE)
                || request.has_token("Supported", RELIABLE) && !lacks_offer);
        let mut response = match is_failure {
            true => Response::to(request, status).with_warning(why_refused(request, message)),
            false => {
                with_contact(&called.incoming, status, cx).with_copied(request, "Record-Route")
            }
        };
        if is_reliable {
            (called.rseq, called.awaits_prack) = (called.rseq.saturating_add(1), true);
            response = response.with("Require", RELIABLE).with("RSeq", called.rseq);
        }
        // An offer goes in the first reliable response, and an answer in each (RFC 3262, 5).
        let sdp = match is_reliable || status.is_success() {
            _ if is_failure => None,
            is_sure if self.call.is_some() => self.first_sdp(is_sure, status.is_success(), cx),
            true if std::mem::take(&mut called.owes_offer) => Some(self.session.offer().into()),
            true => called.answer.clone().map(String::into_bytes),
            false => None,
        };
        self.body(message, sdp.as_deref()).write(&mut response);
        cx.stack.respond(id, response);
        if is_failure {
            cx.owners.remove(&Transaction::Server(id));
            (self.invite, self.is_terminated) = (Invite::None, true);
        } else if status.is_success() {
            self.invite = Invite::Accepted(id);
        }
    }

    /// Whether a request with this dialog's Call-ID belongs in it.
    pub fn owns(&self, request: &Request) -> bool {
        dialog::owns(&self.dialog, request)
    }

    /// An INFO, a BYE, a PRACK, an UPDATE or a further INVITE.
    pub fn on_request(
        &mut self,
        incoming: &Incoming,
        id: ServerId,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let (request, method) = (&incoming.request, incoming.request.method());
        let refreshes_target = matches!(method, Method::Invite | Method::Update);
        let target = dialog::contact(request).filter(|_| refreshes_target);
        if self.dialog.receive(request.cseq(), target).is_err() {
            return Err(Refusal::new(
                StatusCode::SERVER_INTERNAL_ERROR,
                "the CSeq is out of order",
            ));
        }
        let body = Body::of(request);
        self.check(request, &body)?;
        if method == Method::Prack {
            self.on_prack(request, cx)?;
        }
        match body.message() {
            Ok(message) => self.receive(message, cx),
            Err(Unreadable::Missing | Unreadable::GtdAlone) => {}
            Err(cause) => cx.complain(format!("cannot read a {method}: {cause}")),
        }
        match (method, body.sdp.filter(|_| self.call.is_some()), Dtmf::of(request)) {
            (Method::Invite | Method::Update, Some(sdp), _) => {
                return self.on_offer(incoming, id, sdp, cx);
            }
            (Method::Prack, Some(sdp), _) => self.on_offer_ended(Ok(Some(sdp)), cx),
            (Method::Info, _, Some(key)) => self.tell(Media::Dtmf(key), cx),
            _ => {}
        }

        let mut response = match refreshes_target {
            true => with_contact(incoming, StatusCode::OK, cx),
            false => Response::to(request, StatusCode::OK),
        };
        // A further INVITE shows that the ACK of the last was sent.
        if method == Method::Invite {
            self.session.close_offer();
            self.invite = Invite::Accepted(id);
            cx.owners.insert(Transaction::Server(id), self.dialog.call_id.clone());
        }
        let sdp = match (method, body.sdp, &mut self.call) {
            (Method::Invite, _, Some(call)) => Some(call.offer_again()),
            (Method::Info | Method::Bye, ..) | (.., Some(_)) => None,
            (_, Some(sdp), _) => {
                self.session.receive(sdp, cx.hold_at(&incoming.flow)).map(Into::into)
            }
            (Method::Invite, None, _) => cx.tunnel.sdp.then(|| self.session.offer().into()),
            (_, None, _) => None,
        };
        self.body(None, sdp.as_deref()).write(&mut response);
        cx.stack.respond(id, response);
        if method == Method::Bye {
            // RFC 3261, 15.1.2.
            self.respond(StatusCode::REQUEST_TERMINATED, None, cx);
            self.terminate(&body, Cause::NormalUnspecified, cx);
        }
        Ok(())
    }

    /// What must be refused before any of it is acted on.
    fn check(&self, request: &Request, body: &Body) -> Result<(), Refusal> {
        let pending = |cause| Err(Refusal::new(StatusCode::REQUEST_PENDING, cause));
        let too_soon = |cause| Err(Refusal::new(StatusCode::SERVER_INTERNAL_ERROR, cause));
        let offers = body.sdp.is_some();
        let is_negotiating = |state: fn(&media::Call) -> bool| {
            (offers || request.method() == Method::Invite) && self.call.as_ref().is_some_and(state)
        };
        match (request.method(), &self.invite, body.message()) {
            (Method::Bye | Method::Prack, ..) => Ok(()),
            _ if self.is_terminated => Err(Refusal::no_dialog()),
            // RFC 3261, 14.2, and RFC 3311, 5.2.
            (Method::Invite, Invite::Sent(_) | Invite::Resent, _) => {
                pending("our own INVITE is under way")
            }
            (Method::Invite, Invite::Received(_), _) => too_soon("the first INVITE is under way"),
            (Method::Invite | Method::Update, ..) if is_negotiating(media::Call::is_offered) => {
                pending("our own offer awaits its answer")
            }
            (Method::Invite | Method::Update, ..) if is_negotiating(media::Call::owes_answer) => {
                too_soon("an earlier offer awaits its answer")
            }
            (Method::Info, ..) if self.call.is_some() && Dtmf::of(request).is_some() => Ok(()),
            (Method::Update, ..) if offers && self.session.is_offered() => {
                pending("our own offer awaits its answer")
            }
            (_, _, Err(cause @ (Unreadable::Text | Unreadable::NotQ931))) => {
                Err(Refusal::new(StatusCode::BAD_REQUEST, format!("not a raw message: {cause}")))
            }
            (Method::Info, _, Err(cause @ Unreadable::Missing)) if !request.body().is_empty() => {
                Err(Refusal::new(
                    StatusCode::UNSUPPORTED_MEDIA_TYPE,
                    format!("the INFO has {cause}"),
                ))
            }
            _ => Ok(()),
        }
    }

    /// RFC 3262, section 3.
    fn on_prack(&mut self, prack: &Request, cx: &mut Context) -> Result<(), Refusal> {
        let mut rack = prack.header("RAck").unwrap_or_default().split_ascii_whitespace();
        let numbers = [rack.next(), rack.next()].map(|number| number?.parse().ok());
        match &mut self.invite {
            Invite::Received(called)
                if called.awaits_prack
                    && numbers == [Some(called.rseq), Some(called.incoming.request.cseq())]
                    && rack.next() == Some("INVITE") =>
            {
                called.awaits_prack = false;
                cx.stack.on_prack(called.id);
                Ok(())
            }
            _ => {
                Err(Refusal::new(StatusCode::CALL_DOES_NOT_EXIST, "no response awaits that PRACK"))
            }
        }
    }

    pub fn on_acknowledged(&mut self, id: ServerId, sdp: Option<&[u8]>, cx: &mut Context) {
        if matches!(self.invite, Invite::Accepted(awaited) if awaited == id) {
            self.invite = Invite::None;
            self.session.close_offer();
            self.on_offer_ended(Ok(sdp), cx);
        }
    }

    /// No ACK came (RFC 3261, 13.3.1.4), or no PRACK (RFC 3262, section 3).
    pub fn on_unacknowledged(&mut self, id: ServerId, cx: &mut Context) {
        let missing = match &self.invite {
            Invite::Accepted(awaited) if *awaited == id => Method::Ack,
            Invite::Received(called) if called.id == id => Method::Prack,
            _ => return,
        };
        cx.complain(format!("cleared a connection: the peer sent no {missing}"));
        self.abort(Cause::TemporaryFailure, cx);
        self.on_acknowledged(id, None, cx);
    }

    /// The stack has answered an INVITE 487.
    pub fn on_cancelled(&mut self, id: ServerId, cx: &mut Context) {
        if self.call.as_mut().is_some_and(|call| call.drop_pending(id)) {
            return;
        }
        self.invite = Invite::None;
        self.terminate(&Body::default(), Cause::NormalClearing, cx);
    }
}

pub(super) fn with_contact(incoming: &Incoming, status: StatusCode, cx: &Context) -> Response {
    Response::to(&incoming.request, status)
        .with("Contact", cx.stack.contact(&incoming.flow))
        .with("Allow", ALLOWED)
        .with("Supported", RELIABLE)
}

/// The response that carries a clearing message. The peer takes the cause itself from the message.
fn failure_status(message: Option<&[u8]>) -> StatusCode {
    match cause_in(message) {
        Some(Cause::NormalClearing) => StatusCode::TEMPORARILY_UNAVAILABLE,
        // The fault is in the INVITE. RFC 4497's 500 would put it with us.
        Some(Cause::MandatoryElementMissing | Cause::InvalidElementContents) => {
            StatusCode::BAD_REQUEST
        }
        cause => cause.map_or(StatusCode::SERVER_INTERNAL_ERROR, status_of),
    }
}

/// The Warning of that response.
fn why_refused(invite: &Request, message: Option<&[u8]>) -> String {
    match Body::of(invite).qsig.map(q931::Message::decode) {
        Some(Err(error)) => format!("the SETUP cannot be read: {error}"),
        _ => cause_in(message).map_or("the connection was cleared", Cause::name).into(),
    }
}

fn cause_in(message: Option<&[u8]>) -> Option<Cause> {
    q931::Message::decode(message?).ok()?.cause()
}
