//! The operations that ride in a call: names, diversion, transfer and mobility.

use sipinx_codec::call::{
    Argument, DiversionReason, DivertingLeg1, DivertingLeg2, DivertingLeg3, EndDesignation,
    Invoked, Presented, PumoCall, TransferComplete, TransferUpdate, Unscreened, WtmoCall,
};
use sipinx_codec::enquiry::SubscriptionOption;
use sipinx_codec::q931::{CallState, Cause, ElementId, Message, MessageType};
use sipinx_codec::{Interpretation, InvokeId, InvokeProblem, Name};

use super::{Arrived, HOPS_PER_TRANSIT, MOST_TRANSITS, QsigLeg, dialect};
use crate::calls::identity::{self, Diversion};
use crate::calls::leg::{Setup, Stage};
use crate::calls::{Clearing, Identity, Io, Signal};
use crate::layer::Context;

/// Rejects that may wait for a message to ride in.
const MOST_WAITING: usize = 8;

impl QsigLeg {
    pub(super) fn read_setup(
        &mut self,
        setup: &Message,
        is_complete: bool,
        cx: &Context,
    ) -> Arrived {
        let dialect = dialect(cx, &self.link);
        let digits = dialect.read_called_number(setup).map(|it| it.digits).unwrap_or_default();
        let is_for_home = digits.parse().is_ok_and(|it| cx.is_home(it) || it == cx.settings.number);
        let hops_left =
            MOST_TRANSITS.saturating_sub(setup.transit_count().unwrap_or(0)) * HOPS_PER_TRANSIT;
        let (caller, diversions) = Default::default();

        let mut arrived = Arrived { caller, digits, is_complete, diversions, hops_left };
        let mut name = None;
        for (_, argument) in self.read_invokes(setup, cx) {
            match argument {
                Argument::CallingName(calling) => name = Some(calling),
                Argument::DivertingLegInformation2(leg) => {
                    (self.is_diverted, arrived.diversions) = (true, read_diversions(leg));
                }
                Argument::PumiInform(_) | Argument::WtmiInform(_) => {
                    self.mobility = Some(Box::new(argument))
                }
                _ => {
                    if let Some(digits) = destination(&argument).filter(|_| is_for_home) {
                        (arrived.digits, arrived.is_complete) = digits;
                        self.mobility = Some(Box::new(argument));
                    }
                }
            }
        }
        let calling = dialect.read_presented(ElementId::CallingNumber, setup).unwrap_or_default();
        Arrived { caller: Identity::from_qsig(calling, name.as_ref()), ..arrived }
    }

    /// Whether this node, as home, is asked to extend a user's outgoing call.
    pub fn is_extended_for_a_user(&self) -> bool {
        self.mobility.as_deref().and_then(destination).is_some()
    }

    /// Acts on the numbers and the operations of any message after the SETUP.
    pub(super) fn perform_services(&mut self, message: &Message, io: &mut Io) {
        let dialect = dialect(io.cx, &self.link);
        let mut number = dialect.read_presented(ElementId::ConnectedNumber, message);
        let mut name = None;
        for (id, argument) in self.read_invokes(message, io.cx) {
            let transferred = |number: Presented, name: Option<Name>| {
                Signal::Transferred(Identity::from_qsig(number, name.as_ref()))
            };
            match argument {
                Argument::CallingName(it)
                | Argument::CalledName(it)
                | Argument::ConnectedName(it) => name = Some(it),
                Argument::CallTransferComplete(it) => {
                    io.signal(transferred(it.number.into(), it.name))
                }
                Argument::CallTransferActive(it) => {
                    io.signal(transferred(it.connected.into(), it.name))
                }
                Argument::CallTransferUpdate(it) => {
                    (number, name) = (Some(it.number.into()), it.name)
                }
                Argument::DivertingLegInformation1(it) => {
                    let may_show = it.notification == SubscriptionOption::WithNumber;
                    self.nominated = may_show.then_some(it.nominated.digits);
                    if it.notification != SubscriptionOption::NoNotification {
                        io.signal(Signal::Transferred(Identity::default()));
                        io.signal(Signal::Progress(Stage::Diverted(it.reason), false));
                    }
                }
                Argument::DivertingLegInformation3(it) => {
                    if let Some(digits) =
                        self.nominated.take().filter(|_| it.is_presentation_allowed)
                    {
                        number.get_or_insert(Presented {
                            number: Some(digits.into()),
                            is_restricted: false,
                        });
                        name = name.or(it.name);
                    }
                }
                Argument::CallRerouteing(it) => {
                    use CallState::{
                        CallDelivered, CallInitiated, OutgoingCallProceeding, OverlapSending,
                    };
                    let is_calling = matches!(
                        self.state,
                        CallInitiated | OverlapSending | OutgoingCallProceeding | CallDelivered
                    );
                    match it.called.number.digits.parse().ok().filter(|_| is_calling) {
                        Some(to) => {
                            self.outbox.extend(dialect.rerouteing_result(id));
                            io.signal(Signal::Redirected(to, it.reason));
                        }
                        // The sender can then divert the call itself.
                        None => self
                            .outbox
                            .extend(dialect.call_reject(id, InvokeProblem::UnrecognizedOperation)),
                    }
                }
                _ => {
                    let more = destination(&argument).filter(|_| self.is_extended_for_a_user());
                    if let Some((digits, is_complete)) =
                        more.filter(|_| self.state == CallState::OverlapReceiving)
                    {
                        io.signal(Signal::Digits(digits, is_complete));
                    }
                }
            }
        }
        if number.is_some() || name.is_some() {
            io.signal(Signal::Identified(Identity::from_qsig(
                number.unwrap_or_default(),
                name.as_ref(),
            )));
        }
        match self.fault.take() {
            Some(fault) => io.signal(Signal::Cleared(*fault)),
            None => self.send_facility(io),
        }
    }

    /// The invokes to act on. The others are dealt with as their senders ask (ECMA-165, 8.1.2).
    fn read_invokes(&mut self, message: &Message, cx: &Context) -> Vec<(InvokeId, Argument)> {
        let (dialect, mut known) = (dialect(cx, &self.link), Vec::new());
        for invoked in message.elements.iter().flat_map(|it| dialect.read_call_invokes(it)) {
            match invoked {
                Invoked::Known(id, argument) => known.push((id, *argument)),
                Invoked::Refused(id, problem, wish) if wish != Interpretation::Discard => {
                    self.outbox.extend(dialect.call_reject(id, problem));
                    self.outbox.truncate(MOST_WAITING);
                    if wish == Interpretation::ClearCall {
                        let text = "the call needs an operation that is not known here";
                        self.fault = Some(Box::new(Clearing::local(Cause::FacilityRejected, text)));
                    }
                }
                _ => {}
            }
        }
        known
    }

    /// The operations of our SETUP.
    pub(super) fn describe_call(&mut self, setup: &Setup, cx: &Context) {
        self.invoke(setup.mobility.clone(), cx);
        self.invoke(setup.caller.qsig_name().map(Argument::CallingName), cx);
        let Some((last, earlier)) = setup.diversions.split_last() else { return };
        let first = earlier.first();
        let leg = DivertingLeg2 {
            counter: identity::count(&setup.diversions).clamp(1, 15),
            reason: last.reason,
            original_reason: first.map(|it| it.reason),
            diverting: Some(last.from.presented().into()),
            original: first.map(|it| it.from.presented().into()),
            diverting_name: last.from.qsig_name(),
            original_name: first.and_then(|it| it.from.qsig_name()),
        };
        self.invoke(Some(Argument::DivertingLegInformation2(leg)), cx);
    }

    /// The operations of our CONNECT.
    pub(super) fn describe_answer(&mut self, party: &Identity, cx: &Context) {
        let (is_presentation_allowed, name) = (!party.is_restricted, party.qsig_name());
        self.invoke(name.clone().map(Argument::ConnectedName), cx);
        let leg = self.is_diverted.then_some(DivertingLeg3 { is_presentation_allowed, name });
        self.invoke(leg.map(Argument::DivertingLegInformation3), cx);
        self.shown = party.clone();
    }

    pub(super) fn announce_diversion(
        &mut self,
        reason: DiversionReason,
        to: &Identity,
        io: &mut Io,
    ) {
        let notification = SubscriptionOption::WithNumber;
        let leg = to.presented().number.map(|nominated| DivertingLeg1 {
            reason,
            notification,
            nominated,
        });
        self.is_diverted |= leg.is_some();
        self.invoke(leg.map(Argument::DivertingLegInformation1), io.cx);
        self.send_facility(io);
    }

    /// Another party is at our end, or the same one under another name.
    pub fn identify(&mut self, party: &Identity, end: EndDesignation, io: &mut Io) {
        if self.state != CallState::Active || self.is_transit {
            return;
        }
        let (number, name) = (party.presented().into(), party.qsig_name());
        let argument = match std::mem::replace(&mut self.shown, party.clone()) {
            shown if shown == *party => return,
            shown if shown.number == party.number => {
                Argument::CallTransferUpdate(TransferUpdate { number, name })
            }
            _ => Argument::CallTransferComplete(TransferComplete {
                end,
                number,
                elements: None,
                name,
            }),
        };
        self.invoke(Some(argument), io.cx);
        self.send_facility(io);
    }

    /// Has the next message carry an invoke.
    pub(super) fn invoke(&mut self, argument: Option<Argument>, cx: &Context) {
        let Some(argument) = argument else { return };
        self.last_invoke = self.last_invoke % i32::from(i16::MAX) + 1;
        match dialect(cx, &self.link).call_invoke(InvokeId(self.last_invoke), argument) {
            Ok(element) => self.outbox.push(element),
            Err(error) => tracing::debug!(link = %self.link, %error, "an operation was left out"),
        }
    }

    fn send_facility(&mut self, io: &mut Io) {
        if !self.outbox.is_empty() {
            self.send(MessageType::Facility, [], io);
        }
    }
}

/// The digits that a `pumoCall` or `wtmoCall` dials, and whether they are the last.
fn destination(argument: &Argument) -> Option<(String, bool)> {
    let (Argument::PumoCall(PumoCall { destination, sending_complete, .. })
    | Argument::WtmoCall(WtmoCall { destination, sending_complete })) = argument
    else {
        return None;
    };
    Some((destination.clone().map(|it| it.digits).unwrap_or_default(), sending_complete.is_some()))
}

fn read_diversions(leg: DivertingLeg2) -> Vec<Diversion> {
    let diversion = |number: Option<Unscreened>, name: Option<Name>, reason, count| {
        let from = Identity::from_qsig(number.map(Into::into).unwrap_or_default(), name.as_ref());
        Diversion { from, reason, count }
    };
    let reason = leg.original_reason.unwrap_or(DiversionReason::Unknown);
    let first = leg.original.map(|it| diversion(Some(it), leg.original_name, reason, 1));
    let count = leg.counter.saturating_sub(u8::from(first.is_some())).max(1);
    first
        .into_iter()
        .chain([diversion(leg.diverting, leg.diverting_name, leg.reason, count)])
        .collect()
}
