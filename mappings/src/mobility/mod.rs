//! User and terminal mobility: the home and visitor databases, and pending operations.
//!
//! A *terminal* is the set of SIP phones that one account has bound, named by that account's
//! number. It borrows one hosting address. Its own user visits it, and so may a guest.
//!
//! The two services differ in their operations, which `pum` and `wtm` read and write. What an
//! operation does to the databases is the same in both, and is here.

mod audit;
mod deletion;
mod deregistration;
mod destination;
mod directory;
mod hdb;
mod location;
mod owed;
mod pending;
mod pins;
mod pool;
mod pum;
mod reconciliation;
mod refusal;
mod registration;
mod registration_request;
mod report;
mod request;
mod selector;
mod sender;
mod terminal;
mod vdb;
mod wtm;

use std::collections::{BTreeSet, VecDeque};
use std::ops::Deref;
use std::time::Duration;

use sipinx_codec::{Argument, Response};

pub(crate) use self::audit::begin as begin_audit;
pub(crate) use self::deregistration::{Deregistration, count_outgoing_call, deregister};
pub(crate) use self::destination::{Destination, locate, roams_wirelessly};
pub(crate) use self::directory::look_up;
pub(crate) use self::hdb::revoke_wireless;
use self::location::{Kind, Location, is_voice, limits_left, party, pisn_number};
pub(crate) use self::pins::forget as unlock;
pub(crate) use self::reconciliation::reconcile;
pub(crate) use self::refusal::Refusal;
use self::refusal::result_of;
use self::registration_request::{RegistrationRequest, Requester};
pub use self::report::{MobilityCounts, MobilityView, OwedView, SessionView, VisitView};
pub(crate) use self::request::submit;
pub use self::request::{Action, Reply, ReportedSession, Request, RequestError, Ticket};
use self::selector::Selector;
pub(crate) use self::terminal::{log_in, register};
use self::vdb::VdbEntry;
pub(crate) use self::vdb::Visit;
use crate::layer::layer;
use crate::qsig::{self, Carrier, ConnectionId, Ended, Invocation, Route, Sap, Service, Token};
pub use crate::settings::{MobilitySettings, VisitPinx};
use crate::table::{Stored, Table};
use crate::timers::Timers;
use crate::{PisnNumber, Time};

pub(crate) struct State {
    hdb: hdb::Hdb,
    vdb: vdb::Vdb,
    interrogations: pum::interrogation::Interrogations,
    owed: owed::Owed,
    pins: Table<PisnNumber, pins::WrongPins>,
    attempts: registration::Attempts,
    unanswered: registration::enquiry::Unanswered,
    /// Each terminal where a guest waits for a directory, and the identifier that they dialled.
    unidentified: BTreeSet<(PisnNumber, PisnNumber)>,
    audit: audit::Audit,
    requests: request::Requests,
    /// A deletion from before then may have been lost.
    last_link_up: Time,
    sap: Sap<Procedure>,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    indications: VecDeque<Indication>,
}

/// What this layer may read: the ground's context, and how QSIG would reach a number now.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a>(pub &'a crate::layer::Context, pub &'a qsig::State);

impl Context<'_> {
    pub fn route(&self, to: PisnNumber) -> Route {
        self.1.route(self.0, to)
    }
}

impl Deref for Context<'_> {
    type Target = crate::layer::Context;

    fn deref(&self) -> &Self::Target {
        self.0
    }
}

/// What the layers above must learn.
pub(crate) enum Indication {
    /// The end of [`register`] or [`log_in`] for this user and terminal; or a PBX has registered them there.
    Registered(PisnNumber, PisnNumber, Result<Visit, Refusal>),
    /// A visit has left the VDB, other than by [`deregister`].
    VisitEnded(Visit, Deregistration),
    /// What [`locate`] says of this user may have changed.
    UserMoved(PisnNumber),
    /// The user's session at another desk has ended, and their calls now go nowhere.
    UserLeftDesk(PisnNumber),
    /// The home has deleted the user's visit for incoming calls, on this connection.
    Deleted(PisnNumber, ConnectionId),
    Failed(crate::Failure),
}

impl State {
    pub fn new(random: fastrand::Rng) -> Self {
        let (hdb, vdb, interrogations, owed, attempts, unidentified) = Default::default();
        let (unanswered, audit, requests, last_link_up, timers, indications) = Default::default();
        let (pins, sap) = (Table::new("pin"), Sap::new(Service::Mobility));
        Self {
            hdb,
            vdb,
            interrogations,
            owed,
            pins,
            attempts,
            unanswered,
            unidentified,
            audit,
            requests,
            last_link_up,
            sap,
            timers,
            random,
            indications,
        }
    }

    pub fn tables(&mut self) -> [&mut dyn Stored; 4] {
        [&mut self.hdb.rows, &mut self.vdb.rows, &mut self.owed.rows, &mut self.pins]
    }

    pub fn sap(&mut self) -> &mut Sap<Procedure> {
        &mut self.sap
    }
}

layer!(Failed);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// A user's limited session, in the VDB and in the HDB.
    VisitEnds(PisnNumber),
    SessionEnds(PisnNumber),
    Retry(pending::PendingKey),
    /// The results that wait for this deletion's answer have waited long enough.
    Release(pending::PendingKey),
    /// The pending operations that wait their turn are looked at.
    Pump,
    ForgetWrongPins(PisnNumber),
    Audit,
}

pub(crate) fn on_timer(state: &mut State, cx: &Context, timer: Timer) {
    match timer {
        Timer::VisitEnds(user) => deregistration::on_timer(state, cx, user),
        Timer::SessionEnds(user) => hdb::review(state, cx, user),
        Timer::Retry(key) => owed::enqueue(state, cx, key),
        Timer::Release(key) => owed::stop_holding(state, key),
        Timer::Pump => owed::pump_all(state, cx),
        Timer::ForgetWrongPins(user) => _ = pins::forget(state, user),
        Timer::Audit => audit::on_timer(state, cx),
    }
}

/// The stored records are loaded: set timers, build indexes, take up what was half done.
/// A visit was confirmed only if its terminal `is_bound`.
pub(crate) fn restore(state: &mut State, cx: &Context, is_bound: impl Fn(PisnNumber) -> bool) {
    state.vdb.reindex();
    reconciliation::open_pool(state, cx);
    deregistration::on_start(state, cx, is_bound);
    pins::on_start(state);
}

pub(crate) fn on_link_up(state: &mut State, cx: &Context) {
    state.last_link_up = cx.now;
    owed::hurry_all(state, cx);
}

/// Hands an operation to the role that it is for. Several go to more than one.
pub(crate) fn on_invoke(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    argument: Argument,
) {
    use sipinx_codec::pum::EnquiryRes as Pumi;
    use sipinx_codec::wtm::EnquiryRes as Wtmi;
    let answer = match argument {
        Argument::PumRegistr(arg) => return pum::on_registration(state, cx, invocation, arg),
        Argument::PumDeReg(arg) => return pum::home::deregister(state, cx, &invocation, &arg),
        Argument::PumInterrog(arg) => return pum::on_interrogation(state, cx, invocation, arg),
        Argument::LocUpdate(arg) => return wtm::home::update(state, cx, invocation, &arg),
        Argument::PumDelReg(arg) => {
            return pum::previous_visitor::delete(state, cx, &invocation, &arg);
        }
        Argument::LocDelete(arg) => {
            return wtm::previous_visitor::delete(state, cx, &invocation, &arg);
        }
        Argument::LocDeReg(arg) => wtm::home::deregister(state, cx, &invocation, &arg),
        Argument::GetRrcInf(arg) => wtm::home::restrictions(state, cx, &arg),
        Argument::LocInfoCheck(arg) => wtm::on_check(state, cx, &invocation, &arg),
        Argument::PisnEnquiry(arg) => directory::perform(state, cx, arg),
        Argument::PumiEnquiry(arg) => destination::enquire(state, cx, &arg)
            .map(|address| Response::PumiEnquiry(Pumi::located(arg.number, address))),
        Argument::WtmiEnquiry(arg) => destination::enquire(state, cx, &arg)
            .map(|address| Response::WtmiEnquiry(Wtmi::located(arg.number, address))),
        _ => Err(sipinx_codec::ErrorCode::NotAvailable),
    };
    state.sap.answer(&invocation, answer);
}

/// What one of our invocations was for.
#[derive(Debug)]
pub(crate) enum Procedure {
    /// The first of this user's attempts.
    Registration(PisnNumber),
    Whereabouts(registration::enquiry::Enquiry),
    Owed(pending::PendingKey),
    /// The check that comes before a late `locDeReg`.
    StillOwed(pending::PendingKey),
    Enquiry(Box<directory::Enquiry>),
    Check(audit::Check),
    Restrictions(PisnNumber, Option<Ticket>),
    /// One visitor's part in a complete interrogation.
    Interrogation(pum::interrogation::Part),
    Relayed(Box<pum::remote::Relay>),
    /// This guest follows a wireless terminal to its next exchange.
    Following(PisnNumber),
    Request(Ticket),
    /// An operator's `pumDe-reg` for this user.
    Deregistration(PisnNumber, Ticket),
}

pub(crate) fn on_outcome(
    state: &mut State,
    cx: &Context,
    token: Token,
    Ended { outcome, .. }: Ended,
) {
    let Some(procedure) = state.sap.complete(token) else { return };
    match procedure {
        Procedure::Registration(user) => registration::on_outcome(state, cx, user, outcome),
        Procedure::Whereabouts(it) => registration::enquiry::on_outcome(state, cx, it, outcome),
        Procedure::Owed(key) => owed::on_outcome(state, cx, key, outcome),
        Procedure::StillOwed(key) => owed::on_checked(state, cx, key, outcome),
        Procedure::Enquiry(enquiry) => directory::on_outcome(state, cx, enquiry, outcome),
        Procedure::Check(check) => audit::on_outcome(state, cx, check, outcome),
        Procedure::Restrictions(user, ticket) => {
            wtm::visitor::on_restrictions(state, user, ticket, outcome);
        }
        Procedure::Interrogation(part) => pum::interrogation::on_outcome(state, part, outcome),
        Procedure::Relayed(relay) => pum::remote::on_relayed(state, *relay, outcome),
        Procedure::Following(guest) => pum::remote::on_followed(state, guest, outcome),
        Procedure::Request(ticket) => request::on_outcome(state, ticket, outcome),
        Procedure::Deregistration(user, ticket) => {
            state.requests.deregistering.remove(&(user, ticket));
            registration::resume(state, cx, user, refusal::is_in_doubt(&outcome));
            request::on_outcome(state, ticket, outcome);
        }
    }
}

/// Invokes an operation at the exchange that serves `to`, under the service timer.
fn invoke(
    state: &mut State,
    cx: &Context,
    to: PisnNumber,
    argument: Argument,
    procedure: Procedure,
) {
    invoke_within(state, cx, cx.settings.mobility.timer, to, argument, procedure);
}

fn invoke_within(
    state: &mut State,
    cx: &Context,
    timer: Duration,
    to: PisnNumber,
    argument: Argument,
    procedure: Procedure,
) {
    let carrier = Carrier::New { from: cx.settings.number, to };
    state.sap.invoke(carrier, argument, Some(timer), procedure);
}
