//! The connections of one `sip` link: which dialog each message belongs to, in both directions.

use std::collections::HashMap;

use sipinx_codec::q931;
use sipinx_codec::tunnel::Header;
use tokio::time::Instant;

use super::body::{ACCEPTED, Body, SDP, attach};
use super::connection::{Awaited, Cause, Connection, Reference};
use super::dialog::{self, Dialog};
use super::{ALLOWED, Peer};
use crate::link::protocol::{Output, Report};
use crate::sip::{
    ClientId, Incoming, Method, Response, ResponseExt, ServerId, Stack, StatusCode, sip_uri,
};

/// The most dialogs open at once.
const DIALOGS: usize = 8192;

/// Why a request is refused: a status, and a cause for its Warning header.
pub(super) type Refusal = (StatusCode, &'static str);

pub(super) struct Connections {
    /// Our SIP domain.
    domain: String,
    offers_sdp: bool,
    by_call_id: HashMap<String, Connection>,
    by_reference: HashMap<Reference, String>,
    by_awaited: HashMap<Awaited, String>,
}

impl Connections {
    pub fn new(domain: &str, offers_sdp: bool) -> Self {
        let (by_call_id, by_reference, by_awaited) = Default::default();
        Self { domain: domain.to_owned(), offers_sdp, by_call_id, by_reference, by_awaited }
    }

    pub fn clear(&mut self) {
        *self = Self::new(&self.domain, self.offers_sdp);
    }

    /// What a request to the peer begins from. The users are PISN numbers.
    pub fn new_dialog(&self, from: Option<&str>, to: Option<&str>, peer: &Peer) -> Dialog {
        let (from, to) = (from.unwrap_or_default(), to.unwrap_or_default());
        dialog::calling(sip_uri(from, &self.domain), sip_uri(to, &peer.host), peer.target)
    }

    /// A message from the gateway. One that belongs to no connection has no dialog to ride in.
    pub fn send(&mut self, message: &[u8], peer: &Peer, stack: &mut Stack, out: &mut Output) {
        let Some((header, elements)) = Header::read(message) else { return };
        let reference = Reference(header.call_reference.to_vec());
        match self.by_reference.get(&reference).and_then(|id| self.by_call_id.remove(id)) {
            Some(mut connection) => {
                connection.send(header.message_type, elements, Instant::now(), out);
                self.advance(connection, stack);
            }
            None if header.message_type == Header::SETUP => {
                self.originate(message, reference, peer, stack);
            }
            None => {}
        }
    }

    fn originate(&mut self, setup: &[u8], reference: Reference, peer: &Peer, stack: &mut Stack) {
        let decoded = q931::Message::decode(setup).ok();
        let from = decoded.as_ref().and_then(q931::Message::calling_number).map(|it| it.digits);
        let to = decoded.as_ref().and_then(q931::Message::called_number).map(|it| it.digits);
        let mut dialog = self.new_dialog(from.as_deref(), to.as_deref(), peer);
        let invite = dialog::request(&mut dialog, Method::Invite)
            .with("Allow", ALLOWED)
            .with("Accept", ACCEPTED);
        let id = stack.request(attach(invite, setup, self.offers_sdp), peer.target);
        self.open(Connection::new(dialog, Awaited::Answer(id), reference.clone(), reference));
    }

    /// A first INVITE. It is accepted at once: whether the SETUP is, QSIG will say.
    pub fn answer(
        &mut self,
        invite: &Incoming,
        id: ServerId,
        stack: &mut Stack,
        out: &mut Output,
    ) -> Result<(), Refusal> {
        let setup = Body::of(&invite.request).qsig.ok_or((
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "the INVITE has no QSIG body: the peer does not seem to tunnel QSIG",
        ))?;
        let outer = match Header::read(setup) {
            Some((
                Header { message_type: Header::SETUP, call_reference: octets @ [0..0x80, ..] },
                _,
            )) => Reference(octets.to_vec()).reversed(),
            _ => {
                return Err((
                    StatusCode::BAD_REQUEST,
                    "the QSIG body of the INVITE is not a raw SETUP message",
                ));
            }
        };
        if self.by_call_id.contains_key(invite.request.call_id()) {
            return Err((StatusCode::LOOP_DETECTED, "that Call-ID has a dialog already"));
        }
        let spare = (0x8001..=u16::MAX).rev().map(|value| Reference(value.to_be_bytes().to_vec()));
        let inner = (std::iter::once(outer.clone()).chain(spare))
            .find(|reference| !self.by_reference.contains_key(reference))
            .filter(|_| self.by_call_id.len() < DIALOGS)
            .ok_or((StatusCode::SERVICE_UNAVAILABLE, "too many connections are open"))?;

        let answer = accept(invite, stack);
        let dialog = dialog::answering(invite, &answer);
        stack.respond(id, answer);
        let mut connection = Connection::new(dialog, Awaited::Ack(id), inner, outer);
        connection.receive(setup, out);
        self.open(connection);
        Ok(())
    }

    /// An INFO, a BYE or a further INVITE.
    pub fn within_dialog(
        &mut self,
        incoming: &Incoming,
        id: ServerId,
        stack: &mut Stack,
        out: &mut Output,
    ) -> Result<(), Refusal> {
        let request = &incoming.request;
        let connection = (self.by_call_id.get_mut(request.call_id()))
            .filter(|connection| dialog::owns(&connection.dialog, request))
            .ok_or((StatusCode::CALL_DOES_NOT_EXIST, "there is no such dialog"))?;
        let target = dialog::contact(request).filter(|_| request.method() == Method::Invite);
        if connection.dialog.receive(request.cseq(), target).is_err() {
            return Err((StatusCode::SERVER_INTERNAL_ERROR, "the CSeq is out of order"));
        }
        match (Body::of(request).qsig, request.method()) {
            (Some(message), _) if Header::read(message).is_some() => {
                connection.receive(message, out)
            }
            (Some(_), Method::Info) => {
                return Err((StatusCode::BAD_REQUEST, "the QSIG body is not a raw message"));
            }
            (None, Method::Info) if !request.body().is_empty() => {
                return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "the INFO has no QSIG body"));
            }
            _ => {}
        }
        if request.method() == Method::Invite {
            stack.respond(id, accept(incoming, stack));
        } else {
            stack.respond(id, Response::to(request, StatusCode::OK));
        }
        let Some(mut connection) = self.by_call_id.remove(request.call_id()) else { return Ok(()) };
        // A BYE that has overtaken the 200 leaves that 200 still to be acknowledged.
        let is_answered = !matches!(connection.awaited, Some(Awaited::Answer(_)));
        if request.method() == Method::Bye {
            connection.abort(Cause::NormalUnspecified, out);
        }
        if request.method() == Method::Bye && is_answered {
            self.close(connection);
        } else {
            self.advance(connection, stack);
        }
        Ok(())
    }

    /// The end of a request of ours: its final answer, or none.
    pub fn on_outcome(
        &mut self,
        id: ClientId,
        response: Result<&Response, String>,
        stack: &mut Stack,
        out: &mut Output,
    ) {
        let body = response.as_ref().map(|response| Body::of(response)).unwrap_or_default();
        let accepted = response.and_then(|response| match response.is_success() {
            true => Ok(response),
            false => Err(format!("{} {}", response.status(), response.reason().escape_debug())),
        });
        if let Some(mut connection) = self.resume(Awaited::Answer(id)) {
            body.qsig.inspect(|message| connection.receive(message, out));
            match accepted {
                Ok(answer) => {
                    dialog::establish(&mut connection.dialog, answer);
                    let mut ack = dialog::request(&mut connection.dialog, Method::Ack);
                    if let Some(sdp) = body.sdp_answer().filter(|_| !self.offers_sdp) {
                        ack = ack.with_body(SDP, sdp);
                    }
                    stack.acknowledge(id, ack);
                    self.advance(connection, stack);
                }
                Err(cause) => {
                    out.report(Report::Ignored(format!("an INVITE failed: {cause}")));
                    connection.abort(Cause::NoRouteToDestination, out);
                    self.close(connection);
                }
            }
        } else if let Some(mut connection) = self.resume(Awaited::Info(id)) {
            if let Err(cause) = accepted {
                out.report(Report::Ignored(format!("an INFO failed: {cause}")));
                connection.abort(Cause::TemporaryFailure, out);
            }
            self.advance(connection, stack);
        }
    }

    /// The ACK of our 200 has come, or never will (RFC 3261, 13.3.1.4).
    pub fn on_ack(&mut self, id: ServerId, has_come: bool, stack: &mut Stack, out: &mut Output) {
        if let Some(mut connection) = self.resume(Awaited::Ack(id)) {
            if !has_come {
                connection.abort(Cause::TemporaryFailure, out);
            }
            self.advance(connection, stack);
        }
    }

    /// Ends the dialogs of connections that the gateway has forgotten.
    pub fn sweep(&mut self, now: Instant, stack: &mut Stack, out: &mut Output) {
        let forgotten = self.by_call_id.extract_if(|_, connection| connection.is_forgotten(now));
        for (_, mut connection) in forgotten.collect::<Vec<_>>() {
            connection.abort(Cause::TemporaryFailure, out);
            self.advance(connection, stack);
        }
    }

    fn open(&mut self, connection: Connection) {
        let call_id = connection.dialog.call_id.clone();
        self.by_reference.insert(connection.inner.clone(), call_id.clone());
        self.by_awaited.extend(connection.awaited.map(|awaited| (awaited, call_id.clone())));
        self.by_call_id.insert(call_id, connection);
    }

    /// Takes out the connection that was waiting for this.
    fn resume(&mut self, awaited: Awaited) -> Option<Connection> {
        let mut connection = self.by_call_id.remove(&self.by_awaited.remove(&awaited)?)?;
        connection.awaited = None;
        Some(connection)
    }

    /// Sends what may go now, and puts the connection back unless that was its BYE.
    fn advance(&mut self, mut connection: Connection, stack: &mut Stack) {
        let call_id = connection.dialog.call_id.clone();
        if let Some(request) = connection.next_request() {
            let is_last = request.method() == Method::Bye;
            let id = stack.request(request, connection.dialog.route.next_hop);
            if is_last {
                return self.close(connection);
            }
            connection.awaited = Some(Awaited::Info(id));
            self.by_awaited.insert(Awaited::Info(id), call_id.clone());
        }
        if connection.is_cleared {
            self.free_reference(&connection);
            if let Some(Awaited::Answer(invite)) = connection.awaited {
                stack.cancel(invite);
            }
        }
        self.by_call_id.insert(call_id, connection);
    }

    fn close(&mut self, connection: Connection) {
        self.free_reference(&connection);
        connection.awaited.inspect(|awaited| drop(self.by_awaited.remove(awaited)));
    }

    /// The gateway may have given the reference to a new connection already.
    fn free_reference(&mut self, connection: &Connection) {
        if self.by_reference.get(&connection.inner) == Some(&connection.dialog.call_id) {
            self.by_reference.remove(&connection.inner);
        }
    }
}

fn accept(invite: &Incoming, stack: &Stack) -> Response {
    let answer = Response::to(&invite.request, StatusCode::OK)
        .with_copied(&invite.request, "Record-Route")
        .with("Contact", stack.contact(&invite.flow))
        .with("Allow", ALLOWED);
    match Body::of(&invite.request).sdp_answer() {
        Some(sdp) => answer.with_body(SDP, sdp),
        None => answer,
    }
}
