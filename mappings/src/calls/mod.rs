//! Calls that this node stays in: QSIG basic call, SIP sessions, and the interworking between them.
//!
//! A call joins two *legs*. Each leg runs its own protocol (`sip_leg`, `qsig_leg`) and tells the
//! call what happens in signals that are the same for both. `arrival` admits the first leg, `overlap`
//! collects its digits, `routing` says where the second goes, `forks` rings it, and `diversion` sends
//! the call on if that fails.
//! `control` joins and clears the legs, `media` passes their SDP on, and `transfer` swaps one for
//! another. A leg outlives its call for as long as its protocol needs to finish.
//!
//! Nothing here is stored, so an [`Effect`] never waits for the disk. Clause numbers with no other
//! source are those of draft-ietf-sipping-qsig2sip-04, which became RFC 4497.

mod arrival;
mod clearing;
mod code;
mod control;
mod diversion;
mod event;
mod forks;
mod identity;
mod kept;
mod leg;
mod limits;
mod media;
mod overlap;
mod qsig_leg;
mod report;
mod roaming;
mod routing;
mod sip_leg;
mod transfer;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::ops::Deref;

use foldhash::HashMap;
use sipinx_codec::q931::{
    Bearer, CallReference, CallReferenceLength, Cause, Header, Message, MessageType, Side,
};
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::{Method, Request, Response, StatusCode as Status};

use self::clearing::Clearing;
pub use self::clearing::{NON_SELECTED_USER, status_of};
pub use self::code::Code;
use self::control::Call;
pub use self::event::{Dtmf, Effect, Event, Invite, Media, OutgoingId};
pub use self::identity::{Identity, Particulars};
pub use self::leg::Called;
use self::leg::{Io, Leg, LegId, LegTimer, Protocol, Signal};
pub use self::report::{CallId, CallRecord, CallState, CallView, ClearedBy, Peer};
use crate::timers::Timers;
use crate::{LinkName, PisnNumber, Time, mobility, sip};

#[derive(Default)]
pub(crate) struct State {
    calls: BTreeMap<CallId, Box<Call>>,
    legs: HashMap<LegId, Box<Leg>>,
    calls_made: u64,
    legs_made: u64,
    /// SIP legs, by the [digest](Shared::digest) of our tag.
    dialogs: HashMap<u64, LegId>,
    /// QSIG legs, by link and by the call reference as we write it.
    references: BTreeMap<LinkName, References>,
    /// Each account, with each leg to one of its phones.
    phones: BTreeSet<(PisnNumber, LegId)>,
    is_stopping: bool,
    shared: Shared,
}

#[derive(Default)]
struct References {
    legs: BTreeMap<(u16, Side), LegId>,
    last_value: u16,
    /// The description that has come ahead of its SETUP.
    ahead: Option<(CallReference, Description)>,
}

impl References {
    /// One for a call of ours. Signalling connections have the lower half of the values.
    fn unused(&mut self, length: Option<CallReferenceLength>) -> Option<CallReference> {
        let length = length.unwrap_or_default();
        let ours = length.max_value() / 2 + 1..=length.max_value();
        ours.clone().find_map(|_| {
            let next = self.last_value + 1;
            self.last_value = if ours.contains(&next) { next } else { *ours.start() };
            let is_free = !self.legs.contains_key(&(self.last_value, Side::Originator));
            is_free.then(|| CallReference { length, ..CallReference::new(self.last_value) })
        })
    }
}

/// What every leg may touch.
#[derive(Default)]
struct Shared {
    timers: Timers<Timer>,
    signals: VecDeque<(LegId, Signal)>,
    effects: Vec<Effect>,
    indications: VecDeque<Indication>,
    random: fastrand::Rng,
    key: RandomState,
}

impl Shared {
    /// It stands for a tag in less memory. The key keeps anyone from finding two that collide.
    fn digest(&self, tag: &str) -> u64 {
        self.key.hash_one(tag)
    }

    /// A tag and a Call-ID. Knowing them admits a request, so nobody must be able to foresee them
    /// (RFC 3261, 19.3). The Call-ID begins with what is seeded, so that a simulation repeats.
    fn name_dialog(&mut self) -> (String, String) {
        let seeded = self.random.u64(..);
        let [tag, secret] = [0, 1].map(|part| self.key.hash_one((seeded, part)));
        (format!("{tag:016x}"), format!("{:08x}{secret:016x}", seeded >> 32))
    }
}

/// The layers below, which a call reads and never changes.
pub(crate) struct Context<'a> {
    pub below: mobility::Context<'a>,
    pub mobility: &'a mobility::State,
    pub sip: &'a sip::State,
}

impl<'a> Deref for Context<'a> {
    type Target = mobility::Context<'a>;

    fn deref(&self) -> &Self::Target {
        &self.below
    }
}

/// What the other layers must learn.
pub(crate) enum Indication {
    /// A call that this user made from this terminal has been answered.
    Answered(PisnNumber, PisnNumber),
    Failed(PisnNumber, String),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Timer(TimerName);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum TimerName {
    Leg(LegId, LegTimer),
    Call(CallId, control::CallTimer),
}

impl State {
    pub fn new(random: fastrand::Rng) -> Self {
        Self { shared: Shared { random, ..Shared::default() }, ..Self::default() }
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.shared.timers.next()
    }

    pub fn pop_due(&mut self, at: Time) -> Option<Timer> {
        self.shared.timers.pop_due(at)
    }

    pub fn next_indication(&mut self) -> Option<Indication> {
        self.shared.indications.pop_front()
    }

    pub fn take_effects(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.shared.effects)
    }

    /// From now on, only emergency calls may begin.
    pub fn refuse_new_calls(&mut self) {
        self.is_stopping = true;
    }

    /// Takes the calls of a node that has gone out of service.
    pub fn take_over(&mut self, other: &mut Self) {
        *self = Self { is_stopping: false, ..std::mem::take(other) };
    }

    /// Whether no call, dialog, call reference or timer is left.
    pub fn is_idle(&self) -> bool {
        let indexed = self.references.values().any(|link| !link.legs.is_empty());
        let is_empty = self.calls.is_empty() && self.legs.is_empty() && self.dialogs.is_empty();
        is_empty && self.phones.is_empty() && !indexed && self.next_wake().is_none()
    }

    /// Whether a request is in one of our dialogs.
    pub fn has_dialog(&self, request: &Request) -> bool {
        self.dialog_of(request).is_some()
    }

    /// Whether a message belongs to a call, and not to a signalling connection.
    pub fn takes(&self, cx: &crate::layer::Context, link: &LinkName, octets: &[u8]) -> bool {
        let header = Header::decode(octets).ok().filter(|_| cx.options.calls.links.contains(link));
        let Some(Header { call_reference: theirs, message_type }) = header else { return false };
        let is_call = || {
            let bearer = Message::decode(octets).ok().and_then(|setup| setup.bearer());
            bearer.is_some_and(|bearer| bearer != Bearer::Signalling)
        };
        let opens = theirs.sender == Side::Originator && theirs.value != 0;
        self.leg_on(link, theirs.reply()).is_some()
            || opens && message_type == MessageType::Setup && is_call()
    }

    fn dialog_of(&self, request: &Request) -> Option<LegId> {
        // Every request comes by here, and most have no To tag.
        let ours = request.to().tag()?;
        self.find_dialog(request.call_id(), request.from().tag(), ours)
    }

    fn find_dialog(&self, call_id: &str, theirs: Option<&str>, ours: &str) -> Option<LegId> {
        let id = self.leg_tagged(ours)?;
        let Protocol::Sip(leg) = &self.legs.get(&id)?.protocol else { return None };
        leg.is_dialog(call_id, theirs).then_some(id)
    }

    fn leg_tagged(&self, ours: &str) -> Option<LegId> {
        self.dialogs.get(&self.shared.digest(ours)).copied()
    }

    fn leg_on(&self, link: &LinkName, ours: CallReference) -> Option<LegId> {
        self.references.get(link)?.legs.get(&(ours.value, ours.sender)).copied()
    }

    /// Acts on a leg, and forgets it once its call and its protocol are both done with it.
    fn with_leg<T>(
        &mut self,
        cx: &Context,
        id: LegId,
        act: impl FnOnce(&mut Leg, &mut Io) -> T,
    ) -> Option<T> {
        let leg = self.legs.get_mut(&id)?;
        let outcome = act(leg, &mut Io { leg: id, cx: cx.0, shared: &mut self.shared });
        if leg.call.is_none() && leg.is_finished() {
            self.forget(id);
        }
        Some(outcome)
    }

    fn with_sip(
        &mut self,
        cx: &Context,
        id: LegId,
        act: impl FnOnce(&mut sip_leg::SipLeg, &mut Io),
    ) {
        self.with_leg(cx, id, |leg, io| {
            if let Protocol::Sip(leg) = &mut leg.protocol {
                act(leg, io);
                io.signal(Signal::Ready);
            }
        });
    }

    fn with_qsig(
        &mut self,
        cx: &Context,
        id: LegId,
        act: impl FnOnce(&mut qsig_leg::QsigLeg, &mut Io),
    ) {
        self.with_leg(cx, id, |leg, io| {
            if let Protocol::Qsig(leg) = &mut leg.protocol {
                act(leg, io);
            }
        });
    }

    fn add_leg(&mut self, leg: Leg) -> LegId {
        self.legs_made += 1;
        let id = LegId(self.legs_made);
        match &leg.protocol {
            Protocol::Sip(sip) => _ = self.dialogs.insert(self.shared.digest(sip.tag()), id),
            Protocol::Qsig(qsig) => {
                let link = self.references.entry(qsig.link.clone()).or_default();
                link.legs.insert((qsig.reference.value, qsig.reference.sender), id);
            }
        }
        self.phones.extend(leg.terminal().map(|terminal| (terminal, id)));
        self.legs.insert(id, Box::new(leg));
        id
    }

    fn forget(&mut self, id: LegId) {
        let Some(leg) = self.legs.remove(&id) else { return };
        match &leg.protocol {
            Protocol::Sip(sip) => _ = self.dialogs.remove(&self.shared.digest(sip.tag())),
            Protocol::Qsig(qsig) => {
                let key = (qsig.reference.value, qsig.reference.sender);
                self.references.get_mut(&qsig.link).map(|link| link.legs.remove(&key));
            }
        }
        leg.terminal().map(|terminal| self.phones.remove(&(terminal, id)));
        for timer in LegTimer::ALL {
            self.shared.timers.cancel(Timer(TimerName::Leg(id, timer)));
        }
    }

    /// Has the calls hear all that their legs have signalled.
    fn settle(&mut self, cx: &Context) {
        while let Some((leg, signal)) = self.shared.signals.pop_front() {
            control::on_signal(self, cx, leg, signal);
        }
    }
}

pub(crate) fn on_event(state: &mut State, cx: &Context, event: Event) {
    let by_tag = |state: &State, tag: &str| state.leg_tagged(tag).unwrap_or_default();
    match event {
        Event::Invite(invite) => arrival::on_invite(state, cx, *invite),
        Event::Request { id, request, target, flow } => match state.dialog_of(&request) {
            Some(leg) => {
                state.with_sip(cx, leg, |leg, io| leg.on_request(id, request, target, flow, io))
            }
            None if request.method() == Method::Ack => {}
            None => {
                let response = Response::with_tag(&request, Status::CALL_DOES_NOT_EXIST, "");
                let response = Box::new(response.with_warning("there is no such call"));
                state.shared.effects.push(Effect::Respond { id, response });
            }
        },
        Event::Cancelled { id, tag } => {
            state.with_sip(cx, by_tag(state, &tag), |leg, io| leg.on_cancelled(id, io));
        }
        Event::Unacknowledged { id, tag } => {
            state.with_sip(cx, by_tag(state, &tag), |leg, io| leg.on_unacknowledged(id, io));
        }
        Event::Response { id, response, target } => {
            state.with_sip(cx, id.leg, |leg, io| leg.on_response(id.cseq, &response, target, io));
        }
        Event::Challenged { id, request } => {
            state.with_sip(cx, id.leg, |leg, io| leg.on_challenged(*request, io));
        }
        Event::Failed { id, cause } => {
            state.with_sip(cx, id.leg, |leg, io| leg.on_failure(id.cseq, &cause, io));
        }
        Event::Media { link, reference, media } => match (state.leg_on(&link, reference), media) {
            (Some(leg), media) => state.shared.signals.push_back((leg, media.into())),
            (None, Media::Answer(description)) => {
                state.references.entry(link).or_default().ahead = Some((reference, description));
            }
            (None, _) => {}
        },
    }
    state.settle(cx);
}

/// A message that this layer [`State::takes`].
pub(crate) fn on_message(state: &mut State, cx: &Context, link: LinkName, octets: &[u8]) {
    let Ok(header) = Header::decode(octets) else { return };
    match (state.leg_on(&link, header.call_reference.reply()), Message::decode(octets)) {
        (Some(leg), Ok(message)) => state.with_qsig(cx, leg, |leg, io| leg.receive(message, io)),
        (Some(leg), Err(_)) => state.with_qsig(cx, leg, |leg, io| leg.on_malformed(header, io)),
        (None, Ok(setup)) => arrival::on_setup(state, cx, link, setup),
        (None, Err(_)) => {}
    }
    state.settle(cx);
}

/// The link's dialogs have gone, and its calls with them.
pub(crate) fn on_link_down(state: &mut State, cx: &Context, link: &LinkName) {
    let legs = state.references.remove(link).unwrap_or_default().legs;
    for leg in legs.into_values() {
        state.with_qsig(cx, leg, |leg, io| leg.on_link_down(io));
    }
    state.settle(cx);
}

pub(crate) fn on_timer(state: &mut State, cx: &Context, Timer(timer): Timer) {
    match timer {
        TimerName::Leg(id, timer) => _ = state.with_leg(cx, id, |leg, io| leg.on_timer(timer, io)),
        TimerName::Call(id, timer) => control::on_timer(state, cx, id, timer),
    }
    state.settle(cx);
}

/// Clears one call, or all. False if there was none.
pub(crate) fn clear(state: &mut State, cx: &Context, only: Option<CallId>, why: &str) -> bool {
    let calls: Vec<_> = match only {
        Some(id) => state.calls.contains_key(&id).then_some(id).into_iter().collect(),
        None => state.calls.keys().copied().collect(),
    };
    for call in &calls {
        control::end(state, cx, *call, None, Clearing::local(Cause::TemporaryFailure, why));
    }
    state.settle(cx);
    !calls.is_empty()
}
