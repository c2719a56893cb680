//! Requests within a dialog, both ways: re-INVITE, UPDATE, BYE, INFO, and REFER with its NOTIFYs.

use std::time::Duration;

use sipinx_codec::q931::Cause;

use sipinx_codec::sip::{Method, Request, Response, StatusCode as Status};

use super::{
    ALLOW, Phase, Replaces, Reply, Sent, SipLeg, contact, explain, headers, read_sdp, respond,
    set_sdp,
};
use crate::PisnNumber;
use crate::calls::kept::Session;
use crate::calls::{Clearing, Dtmf, Identity, Io, LegTimer, Signal};
use crate::sip::{Flow, RequestId};

/// A new identity waits this long for an offer that would carry it anyway.
const IDENTITY_DELAY: Duration = Duration::from_millis(200);

impl SipLeg {
    pub fn on_request(
        &mut self,
        id: RequestId,
        request: Box<Request>,
        target: Option<PisnNumber>,
        flow: Option<Flow>,
        io: &mut Io,
    ) {
        let method = request.method();
        if method == Method::Ack {
            return self.on_ack(&request, io);
        }
        let is_refresh = matches!(method, Method::Invite | Method::Update);
        let received =
            self.dialog.receive(request.cseq(), is_refresh.then(|| contact(&request)).flatten());
        // A phone behind NAT that has changed its address or its connection is reached only there.
        let route = &mut self.dialog.route;
        if received.is_ok() && route.set.is_empty() && route.flow.is_some() {
            route.flow = flow.or(route.flow);
        }
        let ok = |leg: &Self| leg.response(&request, Status::OK);
        let refusal = |status, text: &str| Err(Clearing::refusal(status, text));
        let outcome = match (received, method) {
            (Err(late), _) => refusal(Status::SERVER_INTERNAL_ERROR, &late.to_string()),
            (_, Method::Bye) => return self.on_bye(id, ok(self), io),
            (_, Method::Prack) if self.on_prack(id, &request, io) => return,
            (_, Method::Prack) => {
                refusal(Status::CALL_DOES_NOT_EXIST, "no response awaits that PRACK")
            }
            _ if self.clearing.is_some() => {
                refusal(Status::CALL_DOES_NOT_EXIST, "the call has ended")
            }
            (_, Method::Invite | Method::Update) => self.on_modification(id, &request, io),
            (_, Method::Refer) => self.on_refer(id, &request, target, io),
            (_, Method::Info) => match Dtmf::of(&request) {
                None if !request.body().is_empty() => {
                    refusal(Status::UNSUPPORTED_MEDIA_TYPE, "only DTMF is taken in an INFO")
                }
                key => {
                    key.into_iter().for_each(|key| io.signal(Signal::Dtmf(key)));
                    return respond(id, ok(self), io);
                }
            },
            (_, Method::Options) => return respond(id, ok(self).with("Allow", ALLOW), io),
            (_, Method::Notify) => {
                refusal(Status::CALL_DOES_NOT_EXIST, "there is no such subscription")
            }
            _ => refusal(Status::METHOD_NOT_ALLOWED, "the method is not served in a call"),
        };
        if let Err(Clearing { status, text, .. }) = outcome {
            let mut response = explain(self.response(&request, status), &request, &text);
            // RFC 3261, 14.2.
            if status == Status::SERVER_INTERNAL_ERROR {
                response.add("Retry-After", io.shared.random.u8(0..=10));
            }
            respond(id, response, io);
        }
    }

    fn on_ack(&mut self, ack: &Request, io: &mut Io) {
        let Some((.., has_answer)) =
            self.unacknowledged.take_if(|(_, cseq, _)| *cseq == ack.cseq())
        else {
            return;
        };
        if has_answer {
            self.take_answer(ack, io);
        }
        self.say_goodbye(io);
    }

    /// An ACK or a PRACK that must answer our offer.
    pub(super) fn take_answer(&mut self, request: &Request, io: &mut Io) {
        match read_sdp(request) {
            Ok(Some(answer)) => io.signal(Signal::Answer(answer)),
            _ => {
                let text = format!("the {} has no answer", request.method());
                self.abort(Clearing::local(Cause::BearerNotImplemented, text), io);
            }
        }
    }

    /// 8.4.2, and RFC 3261, 15.1.2.
    fn on_bye(&mut self, id: RequestId, ok: Response, io: &mut Io) {
        respond(id, ok, io);
        let clearing =
            Clearing { status: Status::REQUEST_TERMINATED, ..Clearing::normal("a party hung up") };
        if matches!(self.phase, Phase::Confirmed) {
            self.phase = Phase::Terminated;
        }
        self.abort(clearing, io);
    }

    /// A re-INVITE or an UPDATE (RFC 3261, 14.2; RFC 3311, 5.2).
    fn on_modification(
        &mut self,
        id: RequestId,
        request: &Request,
        io: &mut Io,
    ) -> Result<(), Clearing> {
        let offer = super::check(request)?;
        let is_invite = request.method() == Method::Invite;
        if is_invite || offer.is_some() {
            let is_early = !matches!(self.phase, Phase::Confirmed);
            let awaits_answer = self.unacknowledged.is_some_and(|(.., has_answer)| has_answer);
            if awaits_answer || self.awaits(Method::Invite) && (is_invite || !is_early) {
                return Err(Clearing::refusal(
                    Status::REQUEST_PENDING,
                    "our own offer is under way",
                ));
            }
            if self.offer.is_some() || is_early && is_invite {
                return Err(Clearing::refusal(
                    Status::SERVER_INTERNAL_ERROR,
                    "an earlier offer is under way",
                ));
            }
        }
        // It shows that the ACK of the last was sent.
        self.unacknowledged.take_if(|_| is_invite);
        self.read_identity(request, io);
        match offer {
            Some(offer) => {
                let reply = Reply::Response(id, Box::new(request.clone()));
                self.offer = Some(Box::new((offer.clone(), reply)));
                io.signal(Signal::Offer(offer));
            }
            None => {
                let ours = is_invite.then(|| self.session.change(|it| it.offer_again()));
                if let Some(offer) = self.session.sent.as_ref().filter(|_| is_invite) {
                    io.signal(Signal::Offered(offer.get()));
                }
                self.accept(id, request, ours, true, io);
            }
        }
        Ok(())
    }

    /// RFC 3515, 2.4.2.
    fn on_refer(
        &mut self,
        id: RequestId,
        refer: &Request,
        target: Option<PisnNumber>,
        io: &mut Io,
    ) -> Result<(), Clearing> {
        let mut targets = refer.addresses("Refer-To");
        let (Some(to), None) = (targets.next(), targets.next()) else {
            return Err(Clearing::refusal(Status::BAD_REQUEST, "a REFER needs one Refer-To"));
        };
        if !matches!(self.phase, Phase::Confirmed) || self.referral.is_some() {
            let text =
                "only a call that is answered, and not being transferred, can be transferred";
            return Err(Clearing::refusal(Status::FORBIDDEN, text));
        }
        let mut response = self.response(refer, Status::ACCEPTED);
        // RFC 4488.
        let subscribes = !refer.has_token("Refer-Sub", "false");
        if !subscribes {
            response.add("Refer-Sub", "false");
        }
        respond(id, response, io);
        self.referral = Some((refer.cseq(), subscribes));
        self.notify(Status::TRYING, io);
        io.signal(Signal::Refer(
            target,
            to.uri.header("Replaces").and_then(|it| Replaces::parse(&it)),
        ));
        Ok(())
    }

    /// Tells the sender of a REFER how its transfer is going (RFC 3515, 2.4.5).
    pub fn notify(&mut self, status: Status, io: &mut Io) {
        let referral = if status.is_final() { self.referral.take() } else { self.referral };
        let (Some((cseq, true)), Phase::Confirmed) = (referral, &self.phase) else { return };
        let state =
            if status.is_final() { "terminated;reason=noresource" } else { "active;expires=180" };
        let notify = self
            .dialog
            .request(Method::Notify)
            .with("Event", format_args!("refer;id={cseq}"))
            .with("Subscription-State", state)
            .with_body(
                "message/sipfrag",
                format!("SIP/2.0 {} {}\r\n", status.as_u16(), status.reason_phrase()),
            );
        self.send(notify, None, io);
    }

    /// Another party is at our end (RFC 5876).
    pub fn identify(&mut self, party: &Identity, io: &mut Io) {
        if std::mem::replace(&mut self.shown, party.clone()) != *party && self.clearing.is_none() {
            self.owes_identity = true;
            io.time(LegTimer::Refresh, Some(IDENTITY_DELAY));
        }
    }

    /// Sends a re-INVITE or an UPDATE. Either refreshes the session, and says who we are.
    pub(super) fn refresh(
        &mut self,
        method: Method,
        offer: Option<Vec<u8>>,
        before: Option<Session>,
        io: &mut Io,
    ) {
        let mut request = self.dialog.request(method);
        self.describe_ourselves(&mut request, io);
        headers::name_anonymous(&mut request, &self.shown, self.is_trusted);
        self.timer.ask(&mut request, io);
        self.owes_identity = false;
        io.time(LegTimer::Refresh, None);
        set_sdp(&mut request, offer);
        self.send(request, before, io);
    }

    pub fn on_response(
        &mut self,
        cseq: u32,
        response: &Response,
        target: Option<PisnNumber>,
        io: &mut Io,
    ) {
        let sent = response.is_final().then(|| self.take_request(cseq)).flatten();
        if matches!(&self.phase, Phase::Calling(calling) if calling.cseq == cseq) {
            return self.on_invite_answered(response, target, io);
        }
        let Some(sent) = sent else { return };
        let is_refresh = matches!(sent.method, Method::Invite | Method::Update);
        match response.status() {
            status if !status.is_success() => {
                self.timer.raise(response, io);
                self.on_refused(sent, status, &format!("{status}"), io);
            }
            _ if is_refresh => self.on_refreshed(cseq, &sent, response, io),
            _ => {}
        }
        self.say_goodbye(io);
    }

    /// Sends a request again with credentials (RFC 3261, 22.2).
    pub fn on_challenged(&mut self, mut request: Request, io: &mut Io) {
        let Some(Sent { cseq, method, before }) = self.take_request(request.cseq()) else { return };
        let is_first = matches!(&self.phase, Phase::Calling(calling) if calling.cseq == cseq);
        if self.clearing.is_some() && method == Method::Invite {
            if is_first {
                self.phase = Phase::Terminated;
            }
            return self.say_goodbye(io);
        }
        let cseq = if is_first { self.restart() } else { self.dialog.next_cseq() };
        request.remove("CSeq");
        self.send(request.with("CSeq", format_args!("{cseq} {method}")), before, io);
    }

    /// It counts as a 408 (RFC 3261, 8.1.3.1).
    pub fn on_failure(&mut self, cseq: u32, cause: &str, io: &mut Io) {
        let Some(sent) = self.take_request(cseq) else { return };
        if matches!(&self.phase, Phase::Calling(calling) if calling.cseq == cseq) {
            self.phase = Phase::Terminated;
            let text = format!("the INVITE failed: {cause}");
            return io.signal(Signal::Cleared(Clearing::undelivered(text)));
        }
        self.on_refused(sent, Status::REQUEST_TIMEOUT, cause, io);
        self.say_goodbye(io);
    }

    fn on_refreshed(&mut self, cseq: u32, sent: &Sent, response: &Response, io: &mut Io) {
        if let Some(target) = contact(response) {
            self.dialog.remote_target = target;
        }
        if sent.method == Method::Invite {
            self.acknowledge(cseq, None, io);
        }
        if self.clearing.is_some() {
            return;
        }
        self.timer.on_granted(response, io);
        if self.owes_identity {
            io.time(LegTimer::Refresh, Some(IDENTITY_DELAY));
        }
        match read_sdp(response) {
            Ok(Some(answer)) if sent.method == Method::Invite => io.signal(Signal::Answer(answer)),
            _ if sent.before.is_some() => {
                self.abort(
                    Clearing::local(Cause::BearerNotImplemented, "the 200 has no answer"),
                    io,
                );
            }
            _ => {}
        }
    }

    fn on_refused(
        &mut self,
        Sent { method, before, .. }: Sent,
        status: Status,
        why: &str,
        io: &mut Io,
    ) {
        if !matches!(method, Method::Invite | Method::Update) || self.clearing.is_some() {
            return;
        }
        // RFC 3261, 12.2.1.2.
        if matches!(status, Status::REQUEST_TIMEOUT | Status::CALL_DOES_NOT_EXIST) {
            let text = format!("a party has gone: our {method} failed: {why}");
            return self.abort(Clearing::local(Cause::RecoveryOnTimerExpiry, text), io);
        }
        self.timer.on_refused(status, before.is_none(), io);
        if let Some(before) = before {
            self.session.change(|session| session.roll_back(&before.open()));
            let may_retry = status == Status::SESSION_INTERVAL_TOO_SMALL;
            io.signal(Signal::OfferRefused(if may_retry {
                Status::REQUEST_PENDING
            } else {
                status
            }));
        }
    }
}
