//! What an operator sees of the databases and of pending operations.

use serde::Serialize;
use sipinx_codec::BasicService;

use super::pending::Pending;
use super::{Context, Location, State, owed, pins, request};
use crate::qsig::Route;
use crate::{CallOption, Mobility, PisnNumber, Time};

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

impl State {
    pub fn view(&self, cx: &Context, number: PisnNumber) -> MobilityView {
        let sessions = self.hdb.sessions(number).iter();
        let visits = self.vdb.entries(number).iter().map(|entry| VisitView {
            terminal: entry.terminal(number),
            session: session_view(cx.now, entry.location, entry.since, entry.ends),
            calls_left: entry.calls_left,
            alternative_id: entry.alternative_id.as_deref().map(request::show),
            restriction_class: entry.restriction_class,
        });
        let guesses = self.pins.get(&number).copied().unwrap_or_default();
        let locked = pins::is_locked(self, cx, number);
        MobilityView {
            number,
            home_here: cx.is_home(number),
            sessions: sessions.map(|s| session_view(cx.now, s.location, s.since, s.ends)).collect(),
            visits: visits.collect(),
            registering: self.attempts.contains_key(&number),
            owed: self.owed.of(number).iter().map(|it| self.owed_view(cx, number, it)).collect(),
            wrong_pins: guesses.wrong,
            locked_seconds: locked.then(|| (guesses.until - cx.now).as_secs()),
        }
    }

    pub fn users_with_wrong_pins(
        &self,
        after: Option<PisnNumber>,
    ) -> impl Iterator<Item = &PisnNumber> {
        self.pins.after(after).map(|(user, _)| user)
    }

    pub fn hdb_users(&self, after: Option<PisnNumber>) -> impl Iterator<Item = &PisnNumber> {
        self.hdb.rows.after(after).map(|(user, _)| user)
    }

    pub fn vdb_users(&self, after: Option<PisnNumber>) -> impl Iterator<Item = &PisnNumber> {
        self.vdb.rows.after(after).map(|(user, _)| user).filter(|it| !self.vdb.ahead.contains(it))
    }

    pub fn owed_users(&self, after: Option<PisnNumber>) -> impl Iterator<Item = &PisnNumber> {
        self.owed.rows.table.after(after).map(|(user, _)| user)
    }

    pub fn counts(&self) -> MobilityCounts {
        MobilityCounts {
            hdb: self.hdb.rows.len(),
            vdb: self.vdb.rows.len().saturating_sub(self.vdb.ahead.len()),
            registering: self.attempts.len(),
            owed: self.owed.rows.table.len(),
            pool_lent: self.vdb.pool.lent(),
            pool_size: self.vdb.pool.size().try_into().unwrap_or(u64::MAX),
            auditing: self.audit.reached.is_some(),
        }
    }

    fn owed_view(&self, cx: &Context, user: PisnNumber, pending: &Pending) -> OwedView {
        let key = pending.key(user);
        let state = match cx.route(key.destination()) {
            _ if self.owed.scheduler.is_outstanding(key) => "sent",
            _ if owed::is_held(self, cx, key) => "held",
            Route::Here | Route::Link(_) => "waiting",
            Route::Down => "link-down",
            Route::Unknown => "no-route",
        };
        OwedView {
            operation: key.operation().name(),
            to: key.destination(),
            address: pending.location.address,
            age_seconds: (cx.now - pending.since).as_secs(),
            state,
        }
    }
}

fn session_view(now: Time, location: Location, since: Time, ends: Option<Time>) -> SessionView {
    SessionView {
        address: location.address,
        mobility: location.kind.mobility(),
        option: location.kind.option(),
        basic_service: location.service,
        age_seconds: (now - since).as_secs(),
        seconds_left: ends.map(|ends| (ends - now).as_secs()),
    }
}
