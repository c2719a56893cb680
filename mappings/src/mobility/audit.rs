//! Checks that a home and a visitor database agree, and repairs them where they do not
//! (`locInfoCheck`, ECMA-302 7.6; `pumInterrog`, ECMA-282 6.7).
//!
//! The home knows best where a user was last registered, and the visitor whether they are still
//! there. So a visit that the home has elsewhere ends, one that the home has lost is registered
//! again, and a session that its visitor does not know is dropped.

use std::ops::Bound;
use std::time::Duration;

use sipinx_codec::enquiry::EnquiryArg;
use sipinx_codec::pum::InterrogEntry;
use sipinx_codec::wtm::{CheckResult, EnquiryRes};
use sipinx_codec::{Argument, ErrorCode, Response};

use super::refusal::result_of;

use super::request::{self, Ticket};
use super::{
    Application, Departure, Kind, Pending, Place, Refusal, Stay, Timer, departure, hdb, invoke,
    party, pisn_number, registration,
};
use crate::qsig::Outcome;
use crate::{Node, PisnNumber, Time, pum, wtm};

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
    /// A deletion crossed the registration.
    Crossing,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Check {
    user: PisnNumber,
    place: Place,
    /// Tells the registration that was checked from a later one at the same place.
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
    /// The home has the user at another place.
    Elsewhere,
    Unknown(Refusal),
}

/// Checks each of the user's registrations, and gives their count.
pub(super) fn check(node: &mut Node, user: PisnNumber, reason: Reason) -> usize {
    let sessions = node.mobility.hdb.sessions(user).to_vec();
    for &hdb::Session { place, since, .. } in &sessions {
        let argument = match place.kind {
            Kind::Wireless => wtm::location_check(user, place),
            _ => pum::home::interrogation(user, place),
        };
        let check = Check { user, place, since, asking: Asking::Visitor, reason };
        invoke(node, place.address, argument, Pending::Check(check));
    }
    sessions.len() + check_visits(node, user, reason)
}

pub(super) fn check_visits(node: &mut Node, user: PisnNumber, reason: Reason) -> usize {
    let stays = node.mobility.vdb.stays(user).to_vec();
    for stay in &stays {
        let Stay { place, since, .. } = *stay;
        let argument = match place.kind {
            Kind::Wireless => {
                wtm::location_check(user, place.as_home_sees_it(node.settings.number))
            }
            _ => pum::visitor::interrogation(node, user, stay),
        };
        let check = Check { user, place, since, asking: Asking::Home, reason };
        invoke(node, user, argument, Pending::Check(check));
    }
    stays.len()
}

pub(super) fn on_outcome(node: &mut Node, check: Check, outcome: Outcome) {
    let finding = find(node, check, outcome);
    // "Incorrect" does not say whether the user has moved, or the home has lost them.
    if check.asking == Asking::Home
        && check.place.kind.is_wireless()
        && matches!(finding, Finding::Missing)
    {
        let argument = Argument::WtmiEnquiry(EnquiryArg::new(party(check.user)));
        let check = Check { asking: Asking::HomeAgain, ..check };
        return invoke(node, check.user, argument, Pending::Check(check));
    }
    let agreed = matches!(finding, Finding::Agreed);
    let verdict = match check.asking {
        Asking::Visitor => repair_home(node, check, finding),
        Asking::Home | Asking::HomeAgain => repair_visitor(node, check, finding),
    };
    let line = format!("at {}: {verdict}", check.place.address);
    if !agreed {
        node.fail(check.user, format!("check of the registration {line}"));
    }
    match check.reason {
        Reason::Request(ticket) => request::add_finding(node, ticket, line),
        Reason::Audit => {
            let audit = &mut node.mobility.audit;
            audit.outstanding = audit.outstanding.saturating_sub(1);
            if audit.outstanding == 0 {
                node.set_timer(Timer::Audit, STEP);
            }
        }
        Reason::Crossing => {}
    }
}

fn find(node: &Node, check: Check, outcome: Outcome) -> Finding {
    let missing = match check.asking {
        Asking::HomeAgain => ErrorCode::LocationNotKnown,
        _ if check.place.kind.is_wireless() => ErrorCode::NotAvailable,
        _ => ErrorCode::PumUserNotRegistered,
    };
    match result_of(outcome) {
        Ok(Some(Response::LocInfoCheck(answer))) => match answer.result {
            CheckResult::Correct => Finding::Agreed,
            CheckResult::Incorrect => Finding::Missing,
        },
        Ok(Some(Response::WtmiEnquiry(EnquiryRes::CurrLocation(location)))) => {
            let here = pisn_number(&location.visit_pinx) == Some(node.settings.number);
            if here { Finding::Agreed } else { Finding::Elsewhere }
        }
        Ok(Some(Response::PumInterrog(_))) if check.asking == Asking::Visitor => Finding::Agreed,
        Ok(Some(Response::PumInterrog(sessions))) => compare(check.place, &sessions.0),
        Ok(_) => Finding::Unknown(Refusal::failed("the result does not say")),
        Err(Refusal::Error(error))
            if [missing, ErrorCode::InvalidServedUserNr].contains(&error) =>
        {
            Finding::Missing
        }
        Err(refusal) => Finding::Unknown(refusal),
    }
}

/// What the home's list of sessions says of ours. A field that it leaves out is taken to agree.
fn compare(ours: Place, sessions: &[InterrogEntry]) -> Finding {
    let places = sessions.iter().map(|entry| Place {
        address: entry.hosting_addr.as_ref().and_then(pisn_number).unwrap_or(ours.address),
        kind: entry.option.map_or(ours.kind, Kind::from),
        service: entry.basic_service.unwrap_or(ours.service),
    });
    if places.clone().any(|place| place.coincides(ours)) {
        Finding::Agreed
    } else if places.clone().any(|place| place.replaces(ours)) {
        Finding::Elsewhere
    } else {
        Finding::Missing
    }
}

fn repair_home(node: &mut Node, check: Check, finding: Finding) -> String {
    let Check { user, place, since, .. } = check;
    let unchanged =
        node.mobility.hdb.sessions(user).iter().any(|s| (s.place, s.since) == (place, since));
    match finding {
        Finding::Agreed => "the visitor agrees".into(),
        Finding::Unknown(refusal) => format!("the visitor could not say: {refusal}"),
        _ if !unchanged => "it has changed meanwhile".into(),
        Finding::Missing | Finding::Elsewhere => {
            hdb::revoke(node, user, place);
            "the visitor does not have it, so it is dropped".into()
        }
    }
}

fn repair_visitor(node: &mut Node, check: Check, finding: Finding) -> String {
    let Check { user, place, since, .. } = check;
    let checked = |stay: &Stay| (stay.place, stay.since) == (place, since);
    let stay = node.mobility.vdb.stays(user).iter().find(|stay| checked(stay));
    match (finding, stay.filter(|_| !registration::is_under_way(node, user))) {
        (Finding::Agreed, _) => "the home agrees".into(),
        (_, None) => "it has changed meanwhile".into(),
        (Finding::Missing, Some(stay)) => {
            registration::apply(node, Application::repair(user, stay, node.now));
            "the home does not have it, so it is made again".into()
        }
        (Finding::Elsewhere, _) => {
            departure::remove(node, user, checked, Departure::Displaced);
            "the home has the user elsewhere, so the visit ends".into()
        }
        // A handset that is still here registers anew at its next refresh.
        (Finding::Unknown(why), _) if check.asking == Asking::HomeAgain && !why.is_temporary() => {
            departure::remove(node, user, checked, Departure::SessionOver);
            "the home does not have the user here, so the visit ends".into()
        }
        (Finding::Unknown(refusal), _) => format!("the home could not say: {refusal}"),
    }
}

/// Begins an audit now; false if one is running.
pub(super) fn begin(node: &mut Node) -> bool {
    let idle = node.mobility.audit.reached.is_none();
    if idle {
        node.mobility.audit.reached = Some(PisnNumber::LEAST);
        node.set_timer(Timer::Audit, Duration::ZERO);
    }
    idle
}

/// Plans the next audit, unless one is running or the plan still holds.
pub(super) fn schedule(node: &mut Node) {
    let interval = node.settings.mobility.audit_interval;
    let holds = node.mobility.audit.planned == interval && node.timer_is_set(Timer::Audit);
    if node.mobility.audit.reached.is_none() && !holds {
        node.mobility.audit.planned = interval;
        match interval {
            Some(interval) => node.set_timer(Timer::Audit, interval),
            None => node.cancel_timer(Timer::Audit),
        }
    }
}

pub(super) fn on_timer(node: &mut Node) {
    let state = &node.mobility;
    let rest = (state.audit.reached.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
    let visiting = state.vdb.rows.range(rest).next().map(|(user, _)| *user);
    let at_home = state.hdb.rows.range(rest).next().map(|(user, _)| *user);
    node.mobility.audit.reached = visiting.into_iter().chain(at_home).min();
    let Some(user) = node.mobility.audit.reached else { return schedule(node) };
    node.mobility.audit.outstanding = check(node, user, Reason::Audit);
    if node.mobility.audit.outstanding == 0 {
        node.set_timer(Timer::Audit, STEP);
    }
}
