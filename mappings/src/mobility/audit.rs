//! Checks that a home and a visitor database agree, and repairs them where they do not
//! (`locInfoCheck`, ECMA-302 7.6; `pumInterrog`, ECMA-282 6.7).
//!
//! The home knows best where a user was last registered, and the visitor whether they are still
//! there. So a visit that the home has elsewhere ends, one that the home has lost is registered
//! again, and a session that its visitor does not know is dropped.

use std::time::Duration;

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::pum::InterrogEntry;
use sipinx_codec::wtm::{CheckResult, EnquiryRes};
use sipinx_codec::{Argument, ErrorCode, Response};

use super::pending::{Pending, PendingKey, PendingKind};
use super::refusal::result_of;
use super::request::{self, Ticket};
use super::{
    Context, Deregistration, Kind, Location, Procedure, Refusal, State, Timer, VdbEntry,
    deregistration, hdb, invoke, owed, party, pisn_number, pum, registration, wtm,
};
use crate::qsig::Outcome;
use crate::{PisnNumber, Time};

/// The pause between one user and the next: an audit is never in a hurry.
const STEP: Duration = Duration::from_millis(10);

/// A walk through both databases, one user at a time.
#[derive(Default)]
pub(super) struct Audit {
    /// The user reached, while it runs.
    pub reached: Option<PisnNumber>,
    outstanding: usize,
    /// The interval by which the next one was planned.
    planned: Option<Duration>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Reason {
    Audit,
    Request(Ticket),
    /// Our deletion has crossed the visitor's registration.
    Crossing,
    /// A visit is in doubt. A deletion `is_believed` if the home cannot say what it meant.
    Pending {
        key: PendingKey,
        is_believed: bool,
    },
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Check {
    user: PisnNumber,
    /// Where the operator is told that it is.
    address: PisnNumber,
    /// As the home has it.
    location: Location,
    /// Tells the registration that was checked from a later one at the same location.
    since: Time,
    asking: Asking,
    reason: Reason,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Asking {
    /// Do you have the user?
    Visitor,
    /// Do you have the user here?
    Home,
    /// Where, then?
    HomeAgain,
}

enum Finding {
    Agreed,
    /// The other exchange does not have this registration.
    Missing,
    /// The home has the user at another location.
    Elsewhere,
    Unknown(Refusal),
}

/// Checks each of the user's registrations, and gives their count.
pub(super) fn check(state: &mut State, cx: &Context, user: PisnNumber, reason: Reason) -> usize {
    let sessions = check_sessions(state, cx, user, reason);
    let entries = state.vdb.entries(user).to_vec();
    for entry in &entries {
        let (argument, procedure) = of_visit(cx, user, entry, reason);
        invoke(state, cx, user, argument, procedure);
    }
    sessions + entries.len()
}

pub(super) fn check_sessions(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    reason: Reason,
) -> usize {
    let sessions = state.hdb.sessions(user).to_vec();
    for &hdb::Session { location, since, .. } in &sessions {
        let argument = match location.kind {
            Kind::Wireless => wtm::location_check(user, location),
            _ => pum::home::interrogation(user, location),
        };
        let address = location.address;
        let check = Check { user, address, location, since, asking: Asking::Visitor, reason };
        invoke(state, cx, address, argument, Procedure::Check(check));
    }
    sessions.len()
}

/// The question for the home that begins the check of a visit.
pub(super) fn of_visit(
    cx: &Context,
    user: PisnNumber,
    entry: &VdbEntry,
    reason: Reason,
) -> (Argument, Procedure) {
    let location = entry.at_home(cx);
    let argument = match location.kind {
        Kind::Wireless => wtm::location_check(user, location),
        _ => pum::visitor::interrogation(cx, user, location, entry.pin.clone()),
    };
    let (address, since) = (entry.location.address, entry.since);
    let check = Check { user, address, location, since, asking: Asking::Home, reason };
    (argument, Procedure::Check(check))
}

pub(super) fn on_outcome(state: &mut State, cx: &Context, check: Check, outcome: Outcome) {
    let deletion = match check.reason {
        Reason::Pending { key, .. } if !owed::is_conclusive(state, cx, key, &outcome) => {
            return owed::on_outcome(state, cx, key, outcome);
        }
        Reason::Pending { key, is_believed } => {
            (key.kind == PendingKind::CheckDeletion).then_some(is_believed)
        }
        _ => None,
    };
    let finding = match (find(check, outcome), deletion) {
        // The home has already said that the visit is over, so nothing is made again.
        (Finding::Missing, Some(_)) | (Finding::Unknown(_), Some(true)) => Finding::Elsewhere,
        (finding, _) => finding,
    };
    // "Incorrect" does not say whether the user has moved, or the home has lost them.
    if check.asking == Asking::Home
        && check.location.kind.is_wireless()
        && matches!(finding, Finding::Missing)
    {
        let argument = Argument::WtmiEnquiry(EnquiryArg::new(party(check.user)));
        let check = Check { asking: Asking::HomeAgain, ..check };
        return invoke(state, cx, check.user, argument, Procedure::Check(check));
    }
    let agreed = matches!(finding, Finding::Agreed);
    let verdict = match check.asking {
        Asking::Visitor => repair_home(state, cx, check, finding),
        Asking::Home | Asking::HomeAgain => repair_visitor(state, cx, check, finding),
    };
    let line = format!("at {}: {verdict}", check.address);
    if !agreed {
        state.fail(check.user, format!("check of the registration {line}"));
    }
    match check.reason {
        Reason::Request(ticket) => request::add_finding(state, ticket, line),
        Reason::Audit => {
            let audit = &mut state.audit;
            audit.outstanding = audit.outstanding.saturating_sub(1);
            if audit.outstanding == 0 {
                state.timers.set(Timer::Audit, cx.now + STEP);
            }
        }
        Reason::Pending { key, .. } => owed::on_outcome(state, cx, key, Outcome::Result(None)),
        Reason::Crossing => {}
    }
}

fn find(check: Check, outcome: Outcome) -> Finding {
    let missing = match check.asking {
        Asking::HomeAgain => ErrorCode::LocationNotKnown,
        _ if check.location.kind.is_wireless() => ErrorCode::NotAvailable,
        _ => ErrorCode::PumUserNotRegistered,
    };
    match result_of(outcome) {
        Ok(Some(Response::LocInfoCheck(answer))) => match answer.result {
            CheckResult::Correct => Finding::Agreed,
            CheckResult::Incorrect => Finding::Missing,
        },
        Ok(Some(Response::WtmiEnquiry(EnquiryRes::CurrLocation(found)))) => {
            let here = pisn_number(&found.visit_pinx) == Some(check.location.address);
            if here { Finding::Agreed } else { Finding::Elsewhere }
        }
        Ok(Some(Response::PumInterrog(sessions))) => compare(check.location, &sessions.0),
        Ok(_) => Finding::Unknown(Refusal::failed("the result does not say")),
        Err(Refusal::Error(error))
            if [missing, ErrorCode::InvalidServedUserNr].contains(&error) =>
        {
            Finding::Missing
        }
        Err(refusal) => Finding::Unknown(refusal),
    }
}

/// The other exchange's list of sessions. A field that it leaves out is taken to agree with `ours`.
pub(super) fn listed(
    ours: Location,
    sessions: &[InterrogEntry],
) -> impl Iterator<Item = Location> + Clone {
    sessions.iter().map(move |entry| Location {
        address: entry.hosting_addr.as_ref().and_then(pisn_number).unwrap_or(ours.address),
        kind: entry.option.map_or(ours.kind, Kind::from),
        service: entry.basic_service.unwrap_or(ours.service),
    })
}

fn compare(ours: Location, sessions: &[InterrogEntry]) -> Finding {
    let locations = listed(ours, sessions);
    if locations.clone().any(|location| location.coincides(ours)) {
        Finding::Agreed
    } else if locations.clone().any(|location| location.replaces(ours)) {
        Finding::Elsewhere
    } else {
        Finding::Missing
    }
}

fn repair_home(state: &mut State, cx: &Context, check: Check, finding: Finding) -> String {
    let Check { user, location, since, .. } = check;
    let unchanged =
        state.hdb.sessions(user).iter().any(|s| (s.location, s.since) == (location, since));
    match finding {
        Finding::Agreed => "the visitor agrees".into(),
        Finding::Unknown(refusal) => format!("the visitor could not say: {refusal}"),
        _ if !unchanged => "it has changed meanwhile".into(),
        Finding::Missing | Finding::Elsewhere => {
            hdb::revoke(state, cx, user, location);
            "the visitor does not have it, so it is dropped".into()
        }
    }
}

fn repair_visitor(state: &mut State, cx: &Context, check: Check, finding: Finding) -> String {
    let Check { user, location, since, .. } = check;
    let checked = |entry: &VdbEntry| (entry.at_home(cx), entry.since) == (location, since);
    let entry = state.vdb.entries(user).iter().find(|entry| checked(entry));
    match (finding, entry.filter(|_| !registration::is_under_way(state, user))) {
        (Finding::Agreed, _) => "the home agrees".into(),
        (_, None) => "it has changed meanwhile".into(),
        (_, Some(entry)) if owed::is_registration_owed(state, user, entry.location) => {
            "it is about to be made again".into()
        }
        (Finding::Missing, Some(entry)) => {
            owed::owe(state, cx, user, Pending::registration(cx, entry.location));
            "the home does not have it, so it is made again".into()
        }
        (Finding::Elsewhere, _) => {
            deregistration::remove(state, cx, user, checked, Deregistration::Displaced);
            "the home has the user elsewhere, so the visit ends".into()
        }
        // A handset that is still here registers anew at its next refresh.
        (Finding::Unknown(why), _) if check.asking == Asking::HomeAgain && !why.is_temporary() => {
            deregistration::remove(state, cx, user, checked, Deregistration::SessionOver);
            "the home does not have the user here, so the visit ends".into()
        }
        (Finding::Unknown(refusal), _) => format!("the home could not say: {refusal}"),
    }
}

/// Begins an audit now; false if one is running.
pub(crate) fn begin(state: &mut State, cx: &Context) -> bool {
    let idle = state.audit.reached.is_none();
    if idle {
        state.audit.reached = Some(PisnNumber::LEAST);
        state.timers.set(Timer::Audit, cx.now);
    }
    idle
}

/// Plans the next audit, unless one is running or the plan still holds.
pub(super) fn schedule(state: &mut State, cx: &Context) {
    let interval = cx.settings.mobility.audit_interval;
    let holds = state.audit.planned == interval && state.timers.is_set(&Timer::Audit);
    if state.audit.reached.is_none() && !holds {
        state.audit.planned = interval;
        state.timers.reset(Timer::Audit, interval.map(|interval| cx.now + interval));
    }
}

pub(super) fn on_timer(state: &mut State, cx: &Context) {
    let visiting = state.vdb.rows.after(state.audit.reached).next().map(|(user, _)| *user);
    let at_home = state.hdb.rows.after(state.audit.reached).next().map(|(user, _)| *user);
    state.audit.reached = visiting.into_iter().chain(at_home).min();
    let Some(user) = state.audit.reached else { return schedule(state, cx) };
    state.audit.outstanding = check(state, cx, user, Reason::Audit);
    if state.audit.outstanding == 0 {
        state.timers.set(Timer::Audit, cx.now + STEP);
    }
}
