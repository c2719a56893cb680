//! A leg in the PISN: QSIG basic call (ECMA-143), with its states and timers.
//!
//! `receive` has the messages that arrive, `services` the operations that ride in them, and
//! `transit` a call that only passes through.

mod receive;
mod services;
mod transit;

use std::time::Duration;

use sipinx_codec::Dialect;
use sipinx_codec::call::{Argument, Location, Progress};
use sipinx_codec::q931::{
    Bearer, CallReference, CallState, Cause, Element, ElementId, Message, MessageType,
};
use sipinx_codec::sip::StatusCode;

use super::identity::Diversion;
use super::leg::{Called, Setup, Stage};
use super::{Clearing, Effect, Identity, Io, LegTimer, Media, Signal};
use crate::layer::Context;
use crate::{Companding, LinkName};

/// A SETUP that has crossed this many transit exchanges is going round in a loop (ECMA-225).
const MOST_TRANSITS: u8 = 15;
/// A transit counts as this many SIP hops, so that a call from the PISN has enough to cross a carrier.
const HOPS_PER_TRANSIT: u8 = 4;
/// The timers of ECMA-143, clause 13. T303 runs twice; the tunnel repeats the SETUP itself.
const T302: Duration = Duration::from_secs(15);
const T303: Duration = Duration::from_secs(4);
const T304: Duration = Duration::from_secs(20);
const T305: Duration = Duration::from_secs(30);
const T308: Duration = Duration::from_secs(4);
const T310: Duration = Duration::from_secs(60);
/// The first octet of a number of unknown type and plan.
const UNKNOWN_PLAN: u8 = 0x80;

pub(super) struct QsigLeg {
    pub link: LinkName,
    /// As we write it.
    pub reference: CallReference,
    /// The operation of mobility in the peer's SETUP.
    pub mobility: Option<Box<Argument>>,
    /// Why the peer's SETUP must be refused.
    pub fault: Option<Box<Clearing>>,
    state: CallState,
    /// The peer's SETUP, until the call is routed.
    setup: Option<Box<Message>>,
    is_transit: bool,
    /// Facility elements that wait for the next message.
    outbox: Vec<Element>,
    last_invoke: i32,
    /// Who the peer has been told is at our end.
    shown: Identity,
    /// Whether a PROGRESS has been sent or received, which stops T310.
    has_progressed: bool,
    /// Whether the caller's exchange awaits `divertingLegInformation3`.
    is_diverted: bool,
    /// The number that `divertingLegInformation1` gave, until it may be shown.
    nominated: Option<String>,
    /// Why we cleared, and whether the RELEASE has been sent twice.
    cause: Option<Cause>,
    has_repeated: bool,
}

/// What a SETUP says.
pub(super) struct Arrived {
    pub caller: Identity,
    pub digits: String,
    pub is_complete: bool,
    pub diversions: Vec<Diversion>,
    pub hops_left: u8,
}

impl QsigLeg {
    pub fn new(link: LinkName, reference: CallReference) -> Self {
        let (mobility, fault, setup, outbox, shown, nominated, cause) = Default::default();
        Self {
            link,
            reference,
            mobility,
            fault,
            state: CallState::Null,
            setup,
            is_transit: false,
            outbox,
            last_invoke: 0,
            shown,
            has_progressed: false,
            is_diverted: false,
            nominated,
            cause,
            has_repeated: false,
        }
    }

    /// The leg of a SETUP from the peer.
    pub fn called(link: LinkName, mut setup: Message, cx: &Context) -> (Self, Arrived) {
        let mut leg = Self::new(link, setup.call_reference.reply());
        let is_complete = close_number(&mut setup);
        let arrived = leg.read_setup(&setup, is_complete, cx);
        if is_incomprehensible(&setup) {
            let text = "the SETUP has an unknown element that must be understood";
            leg.fault = Some(Box::new(Clearing::local(Cause::MandatoryElementMissing, text)));
        }
        (leg.state, leg.setup) = (CallState::CallPresent, Some(Box::new(setup)));
        (leg, arrived)
    }

    pub fn bearer(&self) -> Option<Bearer> {
        self.setup.as_ref()?.bearer()
    }

    /// Sends our SETUP (8.3.1).
    pub fn call(&mut self, setup: &Setup, io: &mut Io) {
        let dialect = dialect(io.cx, &self.link);
        let bearer = match io.cx.options.calls.companding {
            Companding::ALaw => Element::speech_bearer(),
            Companding::MuLaw => Element::mu_law_bearer(),
        };
        let mut elements = vec![Element::sending_complete(), bearer, channel()];
        elements.extend(dialect.presented(ElementId::CallingNumber, &setup.caller.presented()));
        elements.extend(called_number(dialect, &setup.called));
        elements.extend(Some(transits(setup)).filter(|it| *it > 0).map(Element::transit_counter));
        self.describe_call(setup, io.cx);
        self.send_setup(elements, setup, io);
    }

    fn send_setup(&mut self, elements: Vec<Element>, setup: &Setup, io: &mut Io) {
        if let Some(offer) = &setup.offer {
            self.send_media(Media::Offer(offer.clone()), io);
        }
        self.shown = setup.caller.clone();
        self.send(MessageType::Setup, elements, io);
        self.enter(CallState::CallInitiated, io);
    }

    /// The called number is not known to be complete (8.2.2.1).
    pub fn await_digits(&mut self, io: &mut Io) {
        if self.state == CallState::CallPresent {
            self.send(MessageType::SetupAcknowledge, [channel()], io);
        }
        self.enter(CallState::OverlapReceiving, io);
    }

    pub fn proceed(&mut self, io: &mut Io) {
        let first_answer = (self.state == CallState::CallPresent).then(channel);
        self.setup = None;
        self.send(MessageType::CallProceeding, first_answer, io);
        self.enter(CallState::IncomingCallProceeding, io);
    }

    /// 8.2.1.3.
    pub fn progress(&mut self, stage: Stage, is_in_band: bool, party: &Identity, io: &mut Io) {
        use CallState::{CallReceived, IncomingCallProceeding};
        if self.is_transit || !matches!(self.state, IncomingCallProceeding | CallReceived) {
            return;
        }
        let in_band = is_in_band.then(|| Element::progress(Progress::InBandInformation));
        match (stage, self.state) {
            (Stage::Diverted(reason), _) => self.announce_diversion(reason, party, io),
            (Stage::Alerting, IncomingCallProceeding) => {
                self.invoke(party.qsig_name().map(Argument::CalledName), io.cx);
                self.send(MessageType::Alerting, in_band, io);
                self.enter(CallReceived, io);
            }
            _ if is_in_band => self.send(MessageType::Progress, in_band, io),
            (_, IncomingCallProceeding) if !self.has_progressed => {
                self.has_progressed = true;
                self.send(
                    MessageType::Progress,
                    [Element::progress(Progress::NotEndToEndIsdn)],
                    io,
                );
            }
            _ => {}
        }
    }

    /// 8.2.1.4. T313 is optional, and a Cisco gateway would never pass on what stops it.
    pub fn connect(&mut self, party: &Identity, io: &mut Io) {
        use CallState::{CallReceived, IncomingCallProceeding};
        if !self.is_transit && matches!(self.state, IncomingCallProceeding | CallReceived) {
            self.describe_answer(party, io.cx);
            let number = dialect(io.cx, &self.link)
                .presented(ElementId::ConnectedNumber, &party.presented());
            self.send(MessageType::Connect, number, io);
            self.enter(CallState::Active, io);
        }
    }

    /// The link makes an offer when its dialog allows.
    pub fn can_offer(&self) -> bool {
        self.state != CallState::Null && self.cause.is_none()
    }

    pub fn send_media(&mut self, media: Media, io: &mut Io) {
        io.perform(Effect::Media { link: self.link.clone(), reference: self.reference, media });
    }

    /// 8.4.2 to 8.4.5.
    pub fn release(&mut self, clearing: &Clearing, io: &mut Io) {
        let location =
            if clearing.is_global() { Location::User } else { Location::RemotePrivateNetwork };
        self.clear([Element::cause_at(clearing.cause, location)], clearing.cause, io);
    }

    fn clear(&mut self, elements: impl IntoIterator<Item = Element>, cause: Cause, io: &mut Io) {
        let (message, next) = match self.state {
            CallState::Null | CallState::DisconnectRequest | CallState::ReleaseRequest => return,
            CallState::CallPresent => (MessageType::ReleaseComplete, CallState::Null),
            _ => (MessageType::Disconnect, CallState::DisconnectRequest),
        };
        self.cause = Some(cause);
        self.send(message, elements, io);
        self.enter(next, io);
    }

    pub fn is_finished(&self) -> bool {
        self.state == CallState::Null
    }

    pub fn on_link_down(&mut self, io: &mut Io) {
        self.enter(CallState::Null, io);
        let text = format!("link {} went down", self.link);
        io.signal(Signal::Cleared(Clearing::local(Cause::NetworkOutOfOrder, text)));
    }

    pub fn on_timer(&mut self, io: &mut Io) {
        let expired = Cause::RecoveryOnTimerExpiry;
        let failure = |timer| {
            let text = format!("the exchange did not answer within {timer}");
            Signal::Cleared(Clearing {
                status: StatusCode::REQUEST_TIMEOUT,
                ..Clearing::local(expired, text)
            })
        };
        match self.state {
            CallState::OverlapReceiving if !self.is_transit => {
                io.signal(Signal::Digits(String::new(), true))
            }
            CallState::CallInitiated => {
                self.finish(Some(expired), io);
                io.signal(failure("T303"));
            }
            CallState::OverlapSending => io.signal(failure("T304")),
            CallState::OutgoingCallProceeding => io.signal(failure("T310")),
            // If the far end has lost the call, its STATUS says so, or its dialog fails.
            CallState::Active => {
                self.send(MessageType::StatusEnquiry, [], io);
                self.enter(CallState::Active, io);
            }
            CallState::DisconnectRequest => self.request_release(io),
            CallState::ReleaseRequest if !self.has_repeated => {
                self.has_repeated = true;
                self.request_release(io);
            }
            CallState::ReleaseRequest => self.finish(Some(expired), io),
            _ => {}
        }
    }

    fn request_release(&mut self, io: &mut Io) {
        self.send(MessageType::Release, self.cause.map(Element::cause), io);
        self.enter(CallState::ReleaseRequest, io);
    }

    fn finish(&mut self, cause: Option<Cause>, io: &mut Io) {
        self.send(MessageType::ReleaseComplete, cause.map(Element::cause), io);
        self.enter(CallState::Null, io);
    }

    fn enter(&mut self, state: CallState, io: &mut Io) {
        let session = Duration::from_secs(io.cx.options.calls.session_expires.into());
        let wait = match state {
            CallState::CallInitiated => Some(2 * T303),
            CallState::OverlapReceiving => Some(T302),
            CallState::OverlapSending => Some(T304),
            CallState::OutgoingCallProceeding if !self.has_progressed => Some(T310),
            CallState::DisconnectRequest => Some(T305),
            CallState::ReleaseRequest => Some(T308),
            CallState::Active => Some(session / 2),
            _ => None,
        };
        self.state = state;
        io.time(LegTimer::Supervision, wait);
    }

    fn send(
        &mut self,
        kind: MessageType,
        elements: impl IntoIterator<Item = Element>,
        io: &mut Io,
    ) {
        let takes_facility = !matches!(
            kind,
            MessageType::CallProceeding
                | MessageType::SetupAcknowledge
                | MessageType::ConnectAcknowledge
                | MessageType::Status
                | MessageType::StatusEnquiry
        );
        let facilities = if takes_facility { std::mem::take(&mut self.outbox) } else { Vec::new() };
        let elements = facilities.into_iter().chain(elements);
        let message = elements.fold(Message::new(self.reference, kind), Message::with).encode();
        io.perform(Effect::Qsig { link: self.link.clone(), message });
    }
}

/// Whether a message has an element that must be understood, and is not (ECMA-143, 9.2.7).
fn is_incomprehensible(message: &Message) -> bool {
    let mut ids = message.elements.iter().map(Element::id);
    ids.any(|id| id.codeset() == 0 && id.is_unknown_but_required())
}

fn transits(setup: &Setup) -> u8 {
    MOST_TRANSITS.saturating_sub(setup.hops_left / HOPS_PER_TRANSIT)
}

/// The element takes any key, though a number in an operation has only digits.
/// The link's rules rewrite the digits before the first `*` or `#`.
fn called_number(dialect: &Dialect, called: &Called) -> Option<Element> {
    let code = match called {
        Called::Number(number) => return dialect.called_number(number.as_str()).ok(),
        Called::Code(code) => code,
    };
    let prefix = code.prefix().and_then(|prefix| dialect.called_number(prefix.as_str()).ok());
    let start = prefix.as_ref().map_or(&[UNKNOWN_PLAN][..], Element::contents);
    Element::new(ElementId::CalledNumber, [start, code.rest().as_bytes()].concat()).ok()
}

/// Takes a closing `#` off the called number. True if that, or anything else, says it is complete.
fn close_number(message: &mut Message) -> bool {
    let called = message.element(ElementId::CalledNumber).map(Element::contents);
    let closed = called.and_then(|it| it.strip_suffix(b"#")).map(<[u8]>::to_vec);
    let closed = closed.and_then(|it| Element::new(ElementId::CalledNumber, it).ok());
    closed.map(|number| message.replace(number)).is_some() || message.is_sending_complete()
}

/// A tunnel has no channels, so each call names the first (the tunnel draft, 6.3.1).
fn channel() -> Element {
    Element::bearer_channel(1)
}

fn dialect<'a>(cx: &'a Context, link: &LinkName) -> &'a Dialect {
    crate::qsig::dialect(&cx.settings, &Some(link.clone()))
}
