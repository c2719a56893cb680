//! What an operator sees of the databases and of owed work, and may do about them.

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::Serialize;
use sipinx_codec::BasicService;

use super::debt::Debt;
use super::owed;
use super::{Place, audit, pins, request};
use crate::qsig::{self, Route};
use crate::{CallOption, Mobility, Node, PisnNumber, Time};

/// One session in the HDB, or one visit in the VDB.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct SessionView {
    /// The hosting address. In the HDB, a wireless user's visitPINX.
    pub address: PisnNumber,
    pub mobility: Mobility,
    pub option: CallOption,
    pub basic_service: BasicService,
    pub age_seconds: u64,
    pub seconds_left: Option<u64>,
}

/// One visit in the VDB.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct VisitView {
    /// The account whose phones host the user: their own, unless they are a guest.
    pub terminal: PisnNumber,
    #[serde(flatten)]
    pub session: SessionView,
    pub calls_left: Option<u32>,
    pub alternative_id: Option<String>,
    pub restriction_class: Option<u8>,
}

/// An operation that another exchange has yet to get.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct OwedView {
    /// Its name in the standard.
    pub operation: &'static str,
    /// The number that it goes to.
    pub to: PisnNumber,
    /// The hosting address or visitPINX that it is about.
    pub address: PisnNumber,
    pub age_seconds: u64,
    /// `sent`, `waiting` (for its turn or a retry), `link-down`, `no-route`, or `held` while the
    /// user is registered here after all.
    pub state: &'static str,
}

/// All that this node knows of one user's whereabouts.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct MobilityView {
    pub number: PisnNumber,
    /// Whether their home database is here.
    pub home_here: bool,
    pub sessions: Vec<SessionView>,
    pub visits: Vec<VisitView>,
    /// Whether a registration is waiting for the home.
    pub registering: bool,
    pub owed: Vec<OwedView>,
    pub wrong_pins: u32,
    /// What is left of a lock-out.
    pub locked_seconds: Option<u64>,
}

/// The sizes of the databases. Each count is of users.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct MobilityCounts {
    pub hdb: usize,
    pub vdb: usize,
    pub registering: usize,
    pub owed: usize,
    /// Hosting addresses that are out, and in all.
    pub pool_lent: usize,
    pub pool_size: u64,
    pub auditing: bool,
}

impl Node {
    pub fn mobility_of(&self, number: PisnNumber) -> MobilityView {
        let state = &self.mobility;
        let sessions = state.hdb.sessions(number).iter();
        let visits = state.vdb.stays(number).iter().map(|stay| VisitView {
            terminal: stay.terminal(number),
            session: self.session_view(stay.place, stay.since, stay.ends),
            calls_left: stay.calls_left,
            alternative_id: stay.alternative_id.as_deref().map(request::show),
            restriction_class: stay.restriction_class,
        });
        let guesses = state.pins.0.get(&number).copied().unwrap_or_default();
        let locked = pins::is_locked(self, number);
        MobilityView {
            number,
            home_here: self.settings.is_home(number),
            sessions: sessions.map(|s| self.session_view(s.place, s.since, s.ends)).collect(),
            visits: visits.collect(),
            registering: state.attempts.contains_key(&number),
            owed: state.owed.of(number).iter().map(|debt| self.owed_view(number, debt)).collect(),
            wrong_pins: guesses.wrong,
            locked_seconds: locked.then(|| (guesses.until - self.now).as_secs()),
        }
    }

    /// The users with a session in the HDB, in number order from the one after `after`.
    pub fn hdb(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        numbers(&self.mobility.hdb.rows, after).map(|number| self.mobility_of(number))
    }

    /// Likewise those with a visit in the VDB.
    pub fn vdb(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        let views = numbers(&self.mobility.vdb.rows, after).map(|number| self.mobility_of(number));
        views.filter(|view| !view.visits.is_empty())
    }

    /// Likewise those about whom something is owed.
    pub fn owed(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MobilityView> {
        numbers(&self.mobility.owed.rows, after).map(|number| self.mobility_of(number))
    }

    pub fn mobility_counts(&self) -> MobilityCounts {
        let state = &self.mobility;
        MobilityCounts {
            hdb: state.hdb.rows.len(),
            vdb: state.vdb.rows.len().saturating_sub(state.vdb.ahead.len()),
            registering: state.attempts.len(),
            owed: state.owed.rows.len(),
            pool_lent: state.vdb.pool.lent(),
            pool_size: state.vdb.pool.size().try_into().unwrap_or(u64::MAX),
            auditing: state.audit.reached.is_some(),
        }
    }

    /// Ends a lock-out; false if no wrong PIN was on record. Call it in [`act`](Self::act).
    pub fn unlock(&mut self, number: PisnNumber) -> bool {
        pins::forget(self, number)
    }

    /// Begins to check every registration with the other exchange; false if that is under way.
    /// Call it in [`act`](Self::act).
    pub fn audit(&mut self) -> bool {
        audit::begin(self)
    }

    fn session_view(&self, place: Place, since: Time, ends: Option<Time>) -> SessionView {
        SessionView {
            address: place.address,
            mobility: place.kind.mobility(),
            option: place.kind.option(),
            basic_service: place.service,
            age_seconds: (self.now - since).as_secs(),
            seconds_left: ends.map(|ends| (ends - self.now).as_secs()),
        }
    }

    fn owed_view(&self, user: PisnNumber, debt: &Debt) -> OwedView {
        let errand = debt.errand(user);
        let state = match qsig::route(self, errand.destination()) {
            _ if self.mobility.owed.is_in_flight(errand) => "sent",
            _ if owed::is_held(self, errand) => "held",
            Route::Here | Route::Link(_) => "waiting",
            Route::Down => "link-down",
            Route::Unknown => "no-route",
        };
        OwedView {
            operation: errand.operation().name(),
            to: errand.destination(),
            address: debt.place.address,
            age_seconds: (self.now - debt.since).as_secs(),
            state,
        }
    }
}

fn numbers<V>(
    rows: &BTreeMap<PisnNumber, V>,
    after: Option<PisnNumber>,
) -> impl Iterator<Item = PisnNumber> {
    let rest = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
    rows.range(rest).map(|(number, _)| *number)
}
