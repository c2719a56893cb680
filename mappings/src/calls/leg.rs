//! One side of a call, whichever protocol it speaks.

use std::time::Duration;

use sipinx_codec::call::{Argument, DiversionReason, EndDesignation};
use sipinx_codec::q931::Message;
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::StatusCode as Status;

use super::code::Code;
use super::identity::Diversion;
use super::kept::Kept;
use super::media::Negotiation;
use super::qsig_leg::QsigLeg;
use super::sip_leg::{Replaces, SipLeg};
use super::{CallId, Clearing, Dtmf, Effect, Identity, Media, Peer, Shared, Timer, TimerName};
use crate::PisnNumber;
use crate::layer::Context;

/// No leg has the default.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct LegId(pub u64);

pub(super) struct Leg {
    /// None once the call has let go of it.
    pub call: Option<CallId>,
    pub peer: Peer,
    /// Who is at its far end.
    pub party: Identity,
    pub media: Negotiation,
    /// Whether its far end has answered, and whether it has tones to be heard before that.
    pub is_answered: bool,
    pub has_early_media: bool,
    pub protocol: Protocol,
}

pub(super) enum Protocol {
    Sip(Box<SipLeg>),
    Qsig(Box<QsigLeg>),
}

/// What a call is for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Called {
    Number(PisnNumber),
    Code(Code),
}

impl From<PisnNumber> for Called {
    fn from(number: PisnNumber) -> Self {
        Self::Number(number)
    }
}

impl Called {
    pub(super) fn number(&self) -> Option<PisnNumber> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub(super) fn party(&self, cx: &Context) -> Identity {
        self.number().map(|number| Identity::of(&cx.users, number)).unwrap_or_default()
    }

    pub(super) fn is_emergency(&self, cx: &Context) -> bool {
        self.number().is_some_and(|number| cx.options.calls.emergency.contains(&number))
    }
}

impl std::fmt::Display for Called {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Code(code) => code.fmt(f),
        }
    }
}

/// What a new leg says of its call.
#[derive(Clone)]
pub(super) struct Setup {
    pub caller: Identity,
    pub called: Called,
    pub offer: Option<Description>,
    /// Oldest first.
    pub diversions: Vec<Diversion>,
    /// Max-Forwards.
    pub hops_left: u8,
    /// An operation of mobility, for a leg that speaks QSIG.
    pub mobility: Option<Argument>,
}

/// What a caller is told before the answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Progress,
    Alerting,
    Diverted(DiversionReason),
}

/// What a leg tells its call.
pub(super) enum Signal {
    /// More of the called number, and whether that is all of it.
    Digits(String, bool),
    /// With whether there are tones to be heard.
    Progress(Stage, bool),
    Connected,
    Cleared(Clearing),
    /// The called party sends the call on to this number.
    Redirected(PisnNumber, DiversionReason),
    Identified(Identity),
    /// The far end asks not to be shown.
    Restricted,
    /// A transfer in the PISN has put this party at the far end.
    Transferred(Identity),
    Offer(Description),
    Answer(Description),
    OfferRefused(Status),
    /// The far end has cancelled the request that held its offer.
    OfferWithdrawn,
    /// The far end asked for an offer, and has been made this one.
    Offered(Description),
    Dtmf(Dtmf),
    Refer(Option<PisnNumber>, Option<Replaces>),
    /// A message of a transit call, for the other leg.
    Transit(Message),
    /// It may now be able to make an offer.
    Ready,
}

impl From<Media> for Signal {
    fn from(media: Media) -> Self {
        match media {
            Media::Offer(offer) => Self::Offer(offer),
            Media::Answer(answer) => Self::Answer(answer),
            Media::Refusal(status) => Self::OfferRefused(status),
            Media::Dtmf(key) => Self::Dtmf(key),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum LegTimer {
    /// The timer of the QSIG state, or the end of the SIP session.
    Supervision,
    /// When to refresh the SIP session.
    Refresh,
}

impl LegTimer {
    pub const ALL: [Self; 2] = [Self::Supervision, Self::Refresh];
}

/// What a leg's protocol may do.
pub(super) struct Io<'a> {
    pub leg: LegId,
    pub cx: &'a Context,
    pub shared: &'a mut Shared,
}

impl Io<'_> {
    pub fn signal(&mut self, signal: Signal) {
        self.shared.signals.push_back((self.leg, signal));
    }

    pub fn perform(&mut self, effect: Effect) {
        self.shared.effects.push(effect);
    }

    /// Starts a timer, or without a duration, stops it.
    pub fn time(&mut self, timer: LegTimer, after: Option<Duration>) {
        let at = after.map(|after| self.cx.now + after);
        self.shared.timers.reset(Timer(TimerName::Leg(self.leg, timer)), at);
    }
}

/// Calls the method of that name on either protocol.
macro_rules! either {
    ($protocol:expr, $method:ident($($argument:expr),*)) => {
        match $protocol {
            Protocol::Sip(leg) => leg.$method($($argument),*),
            Protocol::Qsig(leg) => leg.$method($($argument),*),
        }
    };
}

impl Leg {
    pub fn new(call: CallId, peer: Peer, party: Identity, protocol: Protocol) -> Self {
        let (call, media) = (Some(call), Negotiation::default());
        Self { call, peer, party, media, is_answered: false, has_early_media: false, protocol }
    }

    pub fn terminal(&self) -> Option<PisnNumber> {
        if let Peer::Phone(terminal) = self.peer { Some(terminal) } else { None }
    }

    pub fn is_sip(&self) -> bool {
        matches!(self.protocol, Protocol::Sip(_))
    }

    pub fn call_id(&self) -> Option<&str> {
        if let Protocol::Sip(leg) = &self.protocol { Some(leg.call_id()) } else { None }
    }

    pub fn progress(&mut self, stage: Stage, is_in_band: bool, party: &Identity, io: &mut Io) {
        either!(&mut self.protocol, progress(stage, is_in_band, party, io));
    }

    /// Answers the call, or if it is answered already, says who is now at the other end.
    pub fn connect(&mut self, party: &Identity, end: EndDesignation, io: &mut Io) {
        match std::mem::replace(&mut self.is_answered, true) {
            false => either!(&mut self.protocol, connect(party, io)),
            true => match &mut self.protocol {
                Protocol::Sip(leg) => leg.identify(party, io),
                Protocol::Qsig(leg) => leg.identify(party, end, io),
            },
        }
    }

    /// Every description that it keeps.
    pub fn descriptions(&mut self) -> impl Iterator<Item = &mut Kept> {
        let sent = match &mut self.protocol {
            Protocol::Sip(leg) => leg.session.sent.as_mut(),
            Protocol::Qsig(_) => None,
        };
        self.media.descriptions().chain(sent)
    }

    pub fn can_offer(&self) -> bool {
        either!(&self.protocol, can_offer())
    }

    pub fn send_media(&mut self, media: Media, io: &mut Io) {
        either!(&mut self.protocol, send_media(media, io));
    }

    /// Takes the leg out of its call, and clears it.
    pub fn release(&mut self, clearing: &Clearing, io: &mut Io) {
        self.call = None;
        either!(&mut self.protocol, release(clearing, io));
    }

    pub fn on_timer(&mut self, timer: LegTimer, io: &mut Io) {
        match &mut self.protocol {
            Protocol::Sip(leg) => leg.on_timer(timer, io),
            Protocol::Qsig(leg) => leg.on_timer(io),
        }
    }

    pub fn is_finished(&self) -> bool {
        either!(&self.protocol, is_finished())
    }
}
