//! Our first INVITE, until its final response (8.2.1; RFC 3262, section 4).

use std::collections::BTreeMap;

use sipinx_codec::q931::Cause;
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::{Method, Request, Response, StatusCode as Status, Uri, sip_uri};

use super::{Address, Phase, RELIABLE, Reply, SipLeg, contact, headers, read_sdp, set_sdp};
use crate::PisnNumber;
use crate::calls::leg::{Setup, Stage};
use crate::calls::{Clearing, Io, Peer, Shared, Signal};
use crate::layer::Context;
use crate::sip::{Dialog, Party};

/// The early dialogs that a forking proxy may make of one INVITE.
const MOST_EARLY: usize = 32;

pub(super) struct Calling {
    pub cseq: u32,
    setup: Setup,
    address: Address,
    /// By the peer's tag.
    early: BTreeMap<String, Early>,
}

/// An early dialog.
#[derive(Default)]
struct Early {
    /// Of its latest reliable response.
    rseq: Option<u32>,
    answer: Option<Description>,
    /// What an UPDATE has put in the place of that answer.
    update: Option<Description>,
}

impl Early {
    /// Its description after a response, which may repeat the answer or leave it out (RFC 3261,
    /// 13.2.1).
    fn description(&mut self, in_response: Option<Description>) -> Option<Description> {
        if in_response.is_some() && in_response != self.answer {
            (self.answer, self.update) = (in_response, None);
        }
        self.update.clone().or_else(|| self.answer.clone())
    }
}

impl Calling {
    /// We have taken the offer of an UPDATE.
    pub fn on_updated(&mut self, update: &Request, offer: Description) {
        if let Some(early) = update.from().tag().and_then(|tag| self.early.get_mut(tag)) {
            early.update = Some(offer);
        }
    }
}

impl SipLeg {
    pub fn calling(
        mut address: Address,
        peer: &Peer,
        setup: &Setup,
        cx: &Context,
        shared: &mut Shared,
    ) -> Self {
        let (domain, number) = (&cx.settings.sip.domain, setup.called.number());
        let (tag, call_id) = shared.name_dialog();
        let local = Party { uri: headers::from_uri(&setup.caller, domain), tag: Some(tag) };
        let uri = match (peer, number) {
            (Peer::Phone(_), Some(user)) => sip_uri(user, domain),
            _ => address.uri.clone(),
        };
        if let Some(bare) = Uri::parse(&address.uri).map(|it| it.without_headers().len()) {
            address.uri.truncate(bare);
        }
        if *peer == Peer::Voicemail {
            address.uri += &headers::mailbox(&setup.diversions, domain);
        }
        let dialog = Dialog::new(call_id, local, Party { uri, tag: None }, address.route.clone());
        let calling = Calling { cseq: 0, setup: setup.clone(), address, early: BTreeMap::new() };
        let mut leg = Self::new(dialog, Phase::Calling(Box::new(calling)), peer, number, cx);
        leg.shown = setup.caller.clone();
        leg
    }

    /// Before the INVITE is sent, or sent again. Gives its CSeq.
    pub(super) fn restart(&mut self) -> u32 {
        let cseq = self.dialog.next_cseq();
        if let Phase::Calling(calling) = &mut self.phase {
            (calling.cseq, self.dialog.remote.tag) = (cseq, None);
            calling.early.clear();
            self.dialog.remote_target.clone_from(&calling.address.uri);
            self.dialog.route.clone_from(&calling.address.route);
        }
        cseq
    }

    /// Sends the INVITE, or sends it again after a 422.
    pub fn invite(&mut self, io: &mut Io) {
        let cseq = self.restart();
        let Phase::Calling(calling) = &self.phase else { return };
        let setup = &calling.setup;
        let mut invite =
            self.dialog.numbered(Method::Invite, cseq).with("Max-Forwards", setup.hops_left);
        headers::name_caller(&mut invite, &setup.caller);
        headers::write_diversions(
            &mut invite,
            &setup.diversions,
            self.is_trusted,
            &io.cx.settings.sip.domain,
        );
        self.describe_ourselves(&mut invite, io);
        // An offer in a reliable response would need its answer before the caller has given one.
        if setup.offer.is_some() {
            invite.add("Supported", RELIABLE);
        }
        self.timer.ask(&mut invite, io);
        set_sdp(&mut invite, setup.offer.as_ref().map(|offer| self.session.offer(offer)));
        self.send(invite, None, io);
    }

    pub(super) fn on_invite_answered(
        &mut self,
        response: &Response,
        target: Option<PisnNumber>,
        io: &mut Io,
    ) {
        let status = response.status();
        if !status.is_final() {
            return self.on_provisional(response, io);
        }
        if status.is_success() {
            return self.on_accepted(response, io);
        }
        if self.clearing.is_none() && self.timer.raise(response, io) {
            return self.invite(io);
        }
        self.phase = Phase::Terminated;
        let redirects = (Status::MULTIPLE_CHOICES..=Status::MOVED_TEMPORARILY).contains(&status);
        io.signal(match (redirects, target) {
            (true, Some(to)) => Signal::Redirected(to, headers::diversion_reason(response)),
            (true, None) => {
                let text =
                    format!("a {status} forwards the call, but to no number of the dial plan");
                Signal::Cleared(Clearing::local(Cause::NoRouteToDestination, text))
            }
            (false, _) => {
                // A gateway's own cause is more exact than table 2 (RFC 6432).
                let refusal = Clearing::refused(response);
                let cause = headers::cause(response).filter(|_| self.is_trusted);
                Signal::Cleared(Clearing { cause: cause.unwrap_or(refusal.cause), ..refusal })
            }
        });
    }

    /// 8.2.1.3.
    fn on_provisional(&mut self, response: &Response, io: &mut Io) {
        let Phase::Calling(calling) = &mut self.phase else { return };
        let tag = response.to().tag().unwrap_or_default();
        let has_room = calling.early.len() < MOST_EARLY || calling.early.contains_key(tag);
        if response.status() == Status::TRYING || !has_room {
            return;
        }
        let early = calling.early.entry(tag.to_owned()).or_default();
        let rseq = response.header("RSeq").and_then(|rseq| rseq.parse::<u32>().ok());
        let rseq = rseq.filter(|_| !tag.is_empty() && response.has_token("Require", RELIABLE));
        // A repeat, or one out of order, which will come again.
        if early.rseq.zip(rseq).is_some_and(|(last, rseq)| last.checked_add(1) != Some(rseq)) {
            return;
        }
        early.rseq = rseq.or(early.rseq);
        let answer = read_sdp(response).ok().flatten().filter(|_| calling.setup.offer.is_some());
        let answer = answer.and_then(|answer| early.description(Some(answer)));
        let is_in_band = answer.is_some();
        self.establish(response);
        if let Some(rseq) = rseq {
            let rack = format_args!("{rseq} {} INVITE", response.cseq());
            let prack = self.dialog.request(Method::Prack).with("RAck", rack);
            self.send(prack, None, io);
        }
        self.read_identity(response, io);
        answer.into_iter().for_each(|answer| io.signal(Signal::Answer(answer)));
        let stage =
            if response.status() == Status::RINGING { Stage::Alerting } else { Stage::Progress };
        io.signal(Signal::Progress(stage, is_in_band));
    }

    /// 8.2.1.4.
    fn on_accepted(&mut self, response: &Response, io: &mut Io) {
        let Phase::Calling(mut calling) = std::mem::replace(&mut self.phase, Phase::Confirmed)
        else {
            return;
        };
        self.establish(response);
        self.dialog.local_uri.shrink_to_fit();
        self.dialog.remote.uri.shrink_to_fit();
        self.read_identity(response, io);
        let mut described = read_sdp(response);
        let early = response.to().tag().and_then(|tag| calling.early.get_mut(tag));
        if let (Ok(described), Some(early)) = (&mut described, early) {
            *described = early.description(described.take());
        }
        match described.clone().ok().flatten() {
            Some(offer) if calling.setup.offer.is_none() => {
                self.offer = Some(Box::new((offer.clone(), Reply::Ack(calling.cseq))));
                io.signal(Signal::Offer(offer));
            }
            answer => {
                self.acknowledge(calling.cseq, None, io);
                answer.into_iter().for_each(|answer| io.signal(Signal::Answer(answer)));
            }
        }
        // It crossed our CANCEL.
        if self.clearing.is_some() {
            self.answer_offer(Err(Status::REQUEST_TERMINATED), io);
            return self.say_goodbye(io);
        }
        match described {
            Err(unusable) => return self.abort(unusable, io),
            Ok(None) if calling.early.values().all(|early| early.answer.is_none()) => {
                return self
                    .abort(Clearing::local(Cause::BearerNotImplemented, "the 200 has no SDP"), io);
            }
            Ok(_) => {}
        }
        self.timer.on_granted(response, io);
        io.signal(Signal::Connected);
    }

    /// RFC 3261, 12.1.2. A proxy on the phone's Path that does not record its route still has the
    /// only way to it.
    fn establish(&mut self, response: &Response) {
        let Some(tag) = response.to().tag() else { return };
        self.dialog.remote.tag = Some(tag.to_owned());
        let mut set: Vec<_> =
            response.addresses("Record-Route").map(|it| it.text.to_owned()).collect();
        set.reverse();
        if !set.is_empty() {
            set.shrink_to_fit();
            self.dialog.route.set = set;
        }
        if let Some(target) = contact(response) {
            self.dialog.remote_target = target;
        }
    }
}
