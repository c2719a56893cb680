//! The peer's requests in a connection's dialog, and our responses to them.

use std::time::Duration;

use sipinx_codec::q931::{self, Cause, MessageType};
use sipinx_codec::tunnel::Header;
use tokio::time::Instant;

use super::{Connection, Context, Invite, Transaction};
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
        let Invite::Received(called) = &mut self.invite else { return };
        let (id, request) = (called.id, &called.incoming.request);
        let is_failure = status.is_final() && !status.is_success();
        let is_reliable = !status.is_final()
            && ["Require", "Supported"].iter().any(|name| request.has_token(name, RELIABLE));
        let mut response = match is_failure {
            true => Response::to(request, status),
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
            true if std::mem::take(&mut called.owes_offer) => Some(self.session.offer()),
            true => called.answer.clone(),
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
        let sdp = match (method, body.sdp) {
            (Method::Info | Method::Bye, _) => None,
            (_, Some(sdp)) => self.session.receive(sdp, cx.hold_at(&incoming.flow)),
            (Method::Invite, None) => cx.tunnel.sdp.then(|| self.session.offer()),
            (_, None) => None,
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
        match (request.method(), &self.invite, body.message()) {
            (Method::Bye | Method::Prack, ..) => Ok(()),
            _ if self.is_terminated => Err(Refusal::no_dialog()),
            // RFC 3261, 14.2, and RFC 3311, 5.2.
            (Method::Invite, Invite::Sent(_), _) => pending("our own INVITE is under way"),
            (Method::Invite, Invite::Received(_), _) => too_soon("the first INVITE is under way"),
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

    pub fn on_acknowledged(&mut self, id: ServerId) {
        if matches!(self.invite, Invite::Accepted(awaited) if awaited == id) {
            self.invite = Invite::None;
            self.session.close_offer();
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
        self.on_acknowledged(id);
        self.abort(Cause::TemporaryFailure, cx);
    }

    /// The stack has answered the first INVITE 487.
    pub fn on_cancelled(&mut self, cx: &mut Context) {
        self.invite = Invite::None;
        self.terminate(&Body::default(), Cause::NormalClearing, cx);
    }
}

fn with_contact(incoming: &Incoming, status: StatusCode, cx: &Context) -> Response {
    Response::to(&incoming.request, status)
        .with("Contact", cx.stack.contact(&incoming.flow))
        .with("Allow", ALLOWED)
        .with("Supported", RELIABLE)
}

/// The response that carries a clearing message (RFC 4497, 8.4.1), for the causes with which a
/// signalling connection is cleared. The peer takes the cause itself from the message.
fn failure_status(message: Option<&[u8]>) -> StatusCode {
    let cause = message.and_then(|octets| q931::Message::decode(octets).ok()?.cause());
    match cause.map(Cause::code) {
        Some(1..=3) => StatusCode::NOT_FOUND,
        Some(16 | 31) => StatusCode::TEMPORARILY_UNAVAILABLE,
        Some(21) => StatusCode::FORBIDDEN,
        Some(27) => StatusCode::BAD_GATEWAY,
        Some(28) => StatusCode::ADDRESS_INCOMPLETE,
        Some(29 | 69 | 79) => StatusCode::NOT_IMPLEMENTED,
        Some(34 | 38 | 41 | 42 | 47) => StatusCode::SERVICE_UNAVAILABLE,
        Some(65) => StatusCode::NOT_ACCEPTABLE_HERE,
        Some(102) => StatusCode::SERVER_TIMEOUT,
        _ => StatusCode::SERVER_INTERNAL_ERROR,
    }
}
