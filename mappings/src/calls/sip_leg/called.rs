//! The peer's first INVITE, until its final response (8.3; RFC 3262, section 3).

use sipinx_codec::q931::Cause;
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::{Request, Response, StatusCode as Status, sip_uri};

use super::{
    Phase, RELIABLE, Reply, SipLeg, contact, explain, headers, party, respond, set_sdp, supports,
};
use crate::calls::leg::Stage;
use crate::calls::{Clearing, Effect, Identity, Invite, Io, Peer, Signal};
use crate::layer::Context;
use crate::sip::{Dialog, Party, RequestId};

pub(super) struct Called {
    id: RequestId,
    request: Request,
    /// Our answer or our offer, and whether it is an offer that has no answer yet.
    pub body: Option<Vec<u8>>,
    pub makes_offer: bool,
    /// Whether the body has gone in a reliable response, which settles it.
    has_sent_body: bool,
    /// Of our latest reliable response, and whether that awaits its PRACK.
    rseq: Option<u32>,
    awaits_prack: bool,
    /// The response that waits for that PRACK. A later one takes its place.
    waiting: Option<Status>,
    /// The latest provisional response, whether it had a body, and whom it showed.
    latest: Option<(Status, bool, Identity)>,
}

impl SipLeg {
    /// The leg of an INVITE, and the INVITE's offer or its fault.
    pub fn called(
        invite: Invite,
        peer: &Peer,
        cx: &Context,
    ) -> (Self, Result<Option<Description>, Clearing>) {
        let Invite { id, request, tag, path, .. } = invite;
        let local = Party { tag: Some(tag), ..party(request.to()) };
        let mut dialog =
            Dialog::new(request.call_id().into(), local, party(request.from()), path.into());
        // The first request cannot be out of order.
        dialog.receive(request.cseq(), contact(&request)).ok();
        let offer = match super::check(&request) {
            Ok(Some(offer)) if !offer.has_audio() => {
                Err(Clearing::local(Cause::BearerNotImplemented, "the offer has no audio"))
            }
            offer => offer,
        };
        let (body, rseq, waiting, latest) = Default::default();
        let called = Called {
            id,
            request,
            body,
            makes_offer: false,
            has_sent_body: false,
            rseq,
            awaits_prack: false,
            waiting,
            latest,
        };
        let mut leg = Self::new(dialog, Phase::Called(Box::new(called)), peer, None, cx);
        leg.offer = offer.clone().ok().flatten().map(|offer| Box::new((offer, Reply::First)));
        (leg, offer)
    }

    /// 8.3.3 and 8.3.4.
    pub fn progress(&mut self, stage: Stage, _is_in_band: bool, party: &Identity, io: &mut Io) {
        self.shown = party.clone();
        let status = match stage {
            Stage::Alerting => Status::RINGING,
            Stage::Diverted(_) => Status::CALL_IS_BEING_FORWARDED,
            Stage::Progress => Status::SESSION_PROGRESS,
        };
        self.answer_invite(status, io);
    }

    /// 8.3.6.
    pub fn connect(&mut self, party: &Identity, io: &mut Io) {
        self.shown = party.clone();
        self.answer_invite(Status::OK, io);
    }

    fn answer_invite(&mut self, status: Status, io: &mut Io) {
        let Phase::Called(called) = &mut self.phase else { return };
        if called.awaits_prack {
            called.waiting = Some(status);
            return;
        }
        let body = called.body.clone().filter(|_| !called.has_sent_body);
        if status.is_final() {
            if let Phase::Called(called) = std::mem::replace(&mut self.phase, Phase::Confirmed) {
                self.accept(called.id, &called.request, body, called.makes_offer, io);
            }
            return;
        }
        // Without the peer's offer, the first reliable response has to make one (RFC 3262, 5), and
        // an unreliable one cannot (8.3.5).
        let is_reliable =
            supports(&called.request, RELIABLE) && (self.offer.is_some() || called.body.is_some());
        let body = body.filter(|_| is_reliable || !called.makes_offer);
        let news = Some((status, called.body.is_some(), self.shown.clone()));
        let must_wait = !is_reliable && called.request.has_token("Require", RELIABLE);
        if must_wait || std::mem::replace(&mut called.latest, news.clone()) == news {
            return;
        }
        let (id, request) = (called.id, &called.request);
        let mut response = Response::with_tag(request, status, &self.dialog.local_tag)
            .with_copied(request, "Record-Route");
        if is_reliable {
            let rseq =
                called.rseq.map_or_else(|| io.shared.random.u32(1..1 << 30), |last| last + 1);
            (called.rseq, called.awaits_prack) = (Some(rseq), true);
            called.has_sent_body |= body.is_some();
            response = response.with("Require", RELIABLE).with("RSeq", rseq);
        }
        self.describe_ourselves(&mut response, io);
        set_sdp(&mut response, body);
        respond(id, response, io);
    }

    /// False if no response awaits it.
    pub(super) fn on_prack(&mut self, id: RequestId, prack: &Request, io: &mut Io) -> bool {
        let Phase::Called(called) = &mut self.phase else { return false };
        let rack = prack.header("RAck").unwrap_or_default().split_ascii_whitespace();
        let numbers = rack.take(2).map(|number| number.parse().ok());
        if !called.awaits_prack || !numbers.eq([called.rseq, Some(called.request.cseq())]) {
            return false;
        }
        called.awaits_prack = false;
        let waiting = called.waiting.take();
        io.perform(Effect::Pracked(called.id));
        let has_answer = called.has_sent_body && std::mem::take(&mut called.makes_offer);
        // A PRACK's own offer must be answered, but need not be taken up.
        let has_offer = !has_answer && !prack.body().is_empty();
        let mut response = self.response(prack, Status::OK);
        set_sdp(&mut response, self.session.repeat().filter(|_| has_offer));
        respond(id, response, io);
        if has_answer {
            self.take_answer(prack, io);
        }
        waiting.into_iter().for_each(|status| self.answer_invite(status, io));
        true
    }

    pub(super) fn refuse_invite(&mut self, clearing: &Clearing, io: &mut Io) {
        if let Phase::Called(called) = std::mem::replace(&mut self.phase, Phase::Terminated) {
            let mut response = self
                .response(&called.request, clearing.status)
                .with("Reason", headers::reason(clearing.cause));
            if let Some(number) = clearing.moved_to {
                let uri = sip_uri(number, &io.cx.settings.sip.domain);
                response.add("Contact", format_args!("<{uri}>"));
            }
            respond(called.id, explain(response, &called.request, &clearing.text), io);
        }
    }

    /// 8.4.3. The transaction has answered it 487.
    pub fn on_cancelled(&mut self, id: RequestId, io: &mut Io) {
        match (&self.phase, self.offer.as_deref()) {
            (Phase::Called(called), _) if called.id == id => {
                self.phase = Phase::Terminated;
                let clearing = Clearing::normal("the caller gave up");
                io.signal(Signal::Cleared(Clearing {
                    status: Status::REQUEST_TERMINATED,
                    ..clearing
                }));
            }
            (_, Some((_, Reply::Response(waiting, _)))) if *waiting == id => {
                self.offer = None;
                io.signal(Signal::OfferWithdrawn);
            }
            // Our 200 came too late for it, so no ACK will come.
            _ => self.on_unacknowledged(id, io),
        }
    }

    /// RFC 3261, 13.3.1.4, and RFC 3262, section 3.
    pub fn on_unacknowledged(&mut self, id: RequestId, io: &mut Io) {
        let missing = match &self.phase {
            Phase::Called(called) if called.id == id => "PRACK",
            _ if self.unacknowledged.take_if(|(awaited, ..)| *awaited == id).is_some() => "ACK",
            _ => return,
        };
        self.abort(Clearing::local(Cause::RecoveryOnTimerExpiry, format!("no {missing} came")), io);
        self.say_goodbye(io);
    }
}
