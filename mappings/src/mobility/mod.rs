//! What PUM and WTM share: the home and visitor databases, and owed work.
//!
//! A *terminal* is the set of SIP phones that one account has bound, named by that account's
//! number. It borrows one hosting address. Its own user visits it, and so may a guest.
//!
//! The two services differ in their operations, which `pum` and `wtm` read and write. What an
//! operation does to the databases is the same in both, and is here.

mod application;
mod audit;
mod debt;
pub(crate) mod departure;
pub(crate) mod directory;
pub(crate) mod hdb;
mod location;
mod owed;
pub(crate) mod pins;
mod place;
mod pool;
mod refusal;
pub(crate) mod registration;
mod report;
pub(crate) mod request;
mod settings;
mod terminal;
mod vdb;

use std::collections::BTreeSet;
use std::time::Duration;

use sipinx_codec::{Argument, Response};

pub(crate) use self::application::{Applicant, Application};
pub(crate) use self::departure::{Departure, count_outgoing_call, deregister};
pub(crate) use self::location::{Location, locate};

pub(crate) use self::place::{Kind, Place, is_voice, limits_left, party, pisn_number};
pub(crate) use self::refusal::{Refusal, result_of};
pub use self::report::{MobilityCounts, MobilityView, OwedView, SessionView, VisitView};
pub use self::request::{Action, Reply, ReportedSession, Request, RequestError, Ticket};
pub use self::settings::MobilitySettings;
pub(crate) use self::terminal::register;
pub(crate) use self::vdb::{Stay, Visit, own_visit, terminal_at, visits_at, visits_of};
use crate::qsig::{self, Ended, Invocation};
use crate::table::Stored;
use crate::{LinkName, Node, PisnNumber, pum, wtm};

#[derive(Default)]
pub(crate) struct State {
    pub hdb: hdb::Hdb,
    pub vdb: vdb::Vdb,
    pub interrogations: pum::interrogation::Interrogations,
    owed: owed::Owed,
    pins: pins::Pins,
    attempts: registration::Attempts,
    /// Each terminal where a guest waits for a directory, and the identifier that they dialled.
    unidentified: BTreeSet<(PisnNumber, PisnNumber)>,
    audit: audit::Audit,
    requests: request::Requests,
}

impl State {
    pub fn tables(&mut self) -> [&mut dyn Stored; 4] {
        [&mut self.hdb.rows, &mut self.vdb.rows, &mut self.owed.rows, &mut self.pins.0]
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// A user's limited session, in the VDB and in the HDB.
    VisitEnds(PisnNumber),
    SessionEnds(PisnNumber),
    /// A user's debts are tried again.
    Retry(PisnNumber),
    /// The debts that wait their turn are looked at.
    Pump,
    ForgetGuesses(PisnNumber),
    Audit,
}

pub(crate) fn on_timer(node: &mut Node, timer: Timer) {
    match timer {
        Timer::VisitEnds(user) => departure::on_timer(node, user),
        Timer::SessionEnds(user) => hdb::review(node, user),
        Timer::Retry(user) => owed::wake(node, user),
        Timer::Pump => owed::pump_all(node),
        Timer::ForgetGuesses(user) => _ = pins::forget(node, user),
        Timer::Audit => audit::on_timer(node),
    }
}

/// The stored records are loaded: set timers, build indexes, take up what was half done.
pub(crate) fn on_start(node: &mut Node) {
    node.mobility.vdb.reindex();
    open_pool(node);
    departure::on_start(node);
    hdb::on_start(node);
    pins::on_start(node);
    owed::wake_all(node);
    audit::schedule(node);
}

pub(crate) fn on_reconfigured(node: &mut Node) {
    open_pool(node);
    owed::wake_all(node);
    audit::schedule(node);
}

pub(crate) fn on_link_up(node: &mut Node, _link: &LinkName) {
    owed::wake_all(node);
}

pub(crate) fn on_user_removed(node: &mut Node, user: PisnNumber) {
    hdb::review(node, user);
    pins::forget(node, user);
}

fn open_pool(node: &mut Node) {
    let State { vdb, owed, .. } = &mut node.mobility;
    let still_known = owed.rows.values().flatten().map(|debt| debt.place.address);
    vdb.pool.open(node.settings.hosting_pool, still_known);
}

/// Hands an operation to the role that it is for. Several go to more than one.
pub(crate) fn on_invoke(node: &mut Node, invocation: Invocation, argument: Argument) {
    use sipinx_codec::{pum::EnquiryRes as Pumi, wtm::EnquiryRes as Wtmi};
    let answer = match argument {
        Argument::PumRegistr(arg) => return pum::on_registration(node, invocation, arg),
        Argument::PumDeReg(arg) => return pum::home::deregister(node, &invocation, &arg),
        Argument::PumInterrog(arg) => return pum::on_interrogation(node, invocation, arg),
        Argument::LocUpdate(arg) => return wtm::home::update(node, invocation, &arg),
        Argument::PumDelReg(arg) => return pum::previous_visitor::delete(node, &invocation, &arg),
        Argument::LocDelete(arg) => return wtm::previous_visitor::delete(node, &invocation, &arg),
        Argument::LocDeReg(arg) => wtm::home::deregister(node, &invocation, &arg),
        Argument::GetRrcInf(arg) => wtm::home::restrictions(node, &arg),
        Argument::LocInfoCheck(arg) => wtm::on_check(node, &invocation, &arg),
        Argument::PisnEnquiry(arg) => directory::perform(node, arg),
        Argument::PumiEnquiry(arg) => location::enquire(node, &arg)
            .map(|address| Response::PumiEnquiry(Pumi::located(arg.number, address))),
        Argument::WtmiEnquiry(arg) => location::enquire(node, &arg)
            .map(|address| Response::WtmiEnquiry(Wtmi::located(arg.number, address))),
        _ => Err(sipinx_codec::ErrorCode::NotAvailable),
    };
    qsig::answer(node, &invocation, answer);
}

/// What one of our invocations was for.
#[derive(Debug)]
pub(crate) enum Pending {
    /// The first of this user's attempts.
    Registration(PisnNumber),
    Owed(debt::Errand),
    /// The check that comes before a late `locDeReg`.
    StillOwed(debt::Errand),
    Enquiry(Box<directory::Enquiry>),
    Check(audit::Check),
    Restrictions(PisnNumber, Option<Ticket>),
    /// One visitor's part in a complete interrogation.
    Interrogation(pum::interrogation::Part),
    Relayed(Box<pum::remote::Relay>),
    /// This guest follows a wireless terminal to its next exchange.
    Following(PisnNumber),
    Request(Ticket),
}

pub(crate) fn on_outcome(node: &mut Node, pending: Pending, Ended { outcome, .. }: Ended) {
    match pending {
        Pending::Registration(user) => registration::on_outcome(node, user, outcome),
        Pending::Owed(errand) => owed::on_outcome(node, errand, outcome),
        Pending::StillOwed(errand) => owed::on_checked(node, errand, outcome),
        Pending::Enquiry(enquiry) => directory::on_outcome(node, enquiry, outcome),
        Pending::Check(check) => audit::on_outcome(node, check, outcome),
        Pending::Restrictions(user, ticket) => {
            wtm::visitor::on_restrictions(node, user, ticket, outcome);
        }
        Pending::Interrogation(part) => pum::interrogation::on_outcome(node, part, outcome),
        Pending::Relayed(relay) => pum::remote::on_relayed(node, *relay, outcome),
        Pending::Following(guest) => pum::remote::on_followed(node, guest, outcome),
        Pending::Request(ticket) => request::on_outcome(node, ticket, outcome),
    }
}

/// Invokes an operation at the exchange that serves `to`, under the service timer.
pub(crate) fn invoke(node: &mut Node, to: PisnNumber, argument: Argument, pending: Pending) {
    invoke_within(node, node.settings.mobility.timer, to, argument, pending);
}

pub(crate) fn invoke_within(
    node: &mut Node,
    timer: Duration,
    to: PisnNumber,
    argument: Argument,
    pending: Pending,
) {
    let pending = qsig::Pending::Mobility(pending);
    qsig::invoke(node, to, qsig::Request { argument, timer: Some(timer), pending });
}
