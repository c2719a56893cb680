//! The home database: where our own users are registered (ECMA-281 4.5).

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sipinx_codec::{ErrorCode, Response, UserId};

use super::pending::{Pending, PendingKind};
use super::{Context, Indication, Location, State, Timer, directory, owed};
use crate::qsig::{Invocation, Route};
use crate::table::{Table, is_default};
use crate::{PisnNumber, Time, User};

/// The visitor should end a limited session, but need not be able to (ECMA-282 6.5.1.1). After
/// this much longer, the home does.
const GRACE: Duration = Duration::from_secs(60);
/// The most numbers kept of a user's earlier visitors.
const MAX_EARLIER: usize = 8;

/// One registration of a home user.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Session {
    #[serde(flatten)]
    pub location: Location,
    pub since: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ends: Option<Time>,
    /// The number that the Visitor PINX called from, if it was one of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub visitor: Option<PisnNumber>,
    /// The numbers of the exchanges that the user has moved on from, the latest first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub earlier: Box<[PisnNumber]>,
}

/// Where a de-registration comes from, as seen from one session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sender {
    /// The exchange that holds the session.
    Visitor,
    /// Another number on its link: a PBX calls from any of its own, but so does its neighbour.
    Unsure,
    /// Plainly another exchange.
    Another,
}

impl Session {
    /// An unlimited session, which `invocation` asks for.
    pub fn new(invocation: &Invocation, user: PisnNumber, location: Location, since: Time) -> Self {
        let visitor =
            calling_exchange(invocation, user, location).filter(|_| invocation.link.is_some());
        Self { location, since, ends: None, visitor, earlier: Box::default() }
    }

    /// Who sends this de-registration. `locDeReg` and an in-call `pumDe-reg` name no place, so
    /// nothing else would stop one that was held up from ending a later registration.
    pub fn sender(
        &self,
        state: &State,
        cx: &Context,
        invocation: &Invocation,
        user: PisnNumber,
    ) -> Sender {
        let route = cx.route(self.location.address);
        let link = match (&invocation.link, route == Route::Here) {
            (Some(link), false) => link,
            (None, true) => return Sender::Visitor,
            _ => return Sender::Another,
        };
        let is_off_route = route != Route::Unknown
            && cx.settings.link(link).is_some_and(|l| l.matches(self.location.address).is_none());
        match self.visitor.zip(calling_exchange(invocation, user, self.location)) {
            Some((visitor, caller)) if [visitor, self.location.address].contains(&caller) => {
                Sender::Visitor
            }
            _ if is_off_route => Sender::Another,
            Some((_, caller)) if self.has_left(state, user, caller) => Sender::Another,
            Some(_) => Sender::Unsure,
            None => Sender::Visitor,
        }
    }

    /// Whether we know `number` as that of an earlier visitor.
    fn has_left(&self, state: &State, user: PisnNumber, number: PisnNumber) -> bool {
        let mut all = state.owed.of(user).iter();
        self.earlier.contains(&number)
            || all.any(|pending| {
                pending.kind == PendingKind::Delete && pending.location.address == number
            })
    }

    /// The numbers that its visitor is known by.
    fn numbers(&self) -> impl Iterator<Item = PisnNumber> {
        let is_telling = self.location.kind.is_wireless() || self.visitor.is_none();
        self.visitor.into_iter().chain(is_telling.then_some(self.location.address))
    }

    /// Takes over from the sessions that it ends.
    fn succeeding(self, ended: &[Session]) -> Self {
        let left = ended.iter().filter(|old| old.location.address != self.location.address);
        let before = ended.iter().flat_map(|old| old.earlier.iter().copied());
        let mut earlier = Vec::new();
        for number in left.flat_map(Session::numbers).chain(before) {
            if !earlier.contains(&number) && self.numbers().all(|own| own != number) {
                earlier.push(number);
            }
        }
        earlier.truncate(MAX_EARLIER);
        Self { earlier: earlier.into(), ..self }
    }
}

/// An exchange may call in the name of the user or of the desk, which says nothing of itself.
fn calling_exchange(
    invocation: &Invocation,
    user: PisnNumber,
    location: Location,
) -> Option<PisnNumber> {
    let is_desk = |number| number == location.address && !location.kind.is_wireless();
    invocation.calling.filter(|number| *number != user && !is_desk(*number))
}

pub(crate) struct Hdb {
    pub(super) rows: Table<PisnNumber, Vec<Session>>,
}

impl Default for Hdb {
    fn default() -> Self {
        Self { rows: Table::of_lists("hdb") }
    }
}

impl Hdb {
    /// A user's sessions, oldest first.
    pub fn sessions(&self, user: PisnNumber) -> &[Session] {
        self.rows.get(&user).map_or(&[], Vec::as_slice)
    }
}

/// The home user whom an operation names.
pub(crate) fn subscriber<'a>(
    state: &'a State,
    cx: &'a Context,
    id: &UserId,
) -> Result<&'a User, ErrorCode> {
    let number = directory::look_up(state, cx, id).filter(|number| cx.is_home(*number));
    number.and_then(|number| cx.users.get(number)).ok_or(ErrorCode::InvalidServedUserNr)
}

/// Enters a registration, answers it with `result`, and has the sessions that it ends deleted
/// (ECMA-282 6.5.3.1, ECMA-302 6.5.4.1).
pub(crate) fn enter(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    user: PisnNumber,
    new: Session,
    result: Response,
) {
    owed::answer_registration(state, user, new.location, invocation, result);
    let row = state.hdb.rows.get_or_insert_with(user, || Vec::with_capacity(1));
    let ended: Vec<_> = row.extract_if(.., |old| new.location.replaces(old.location)).collect();
    let location = new.location;
    tracing::debug!(number = %user, ?location, "entered in the HDB");
    row.push(new.succeeding(&ended));
    for old in ended.iter().filter(|old| !old.location.coincides(location)) {
        owed::owe(state, cx, user, Pending::deletion(cx, old.location));
    }
    on_changed(state, user);
}

/// Ends a session of which its visitor needs no news.
pub(crate) fn remove(state: &mut State, user: PisnNumber, location: Location) {
    let rows = &mut state.hdb.rows;
    let Some(row) = rows.get_mut(&user) else { return };
    tracing::debug!(number = %user, ?location, "removed from the HDB");
    row.retain(|session| session.location != location);
    if row.is_empty() {
        rows.remove(&user);
    }
    on_changed(state, user);
}

/// Ends a session, and has its visitor delete it.
pub(crate) fn revoke(state: &mut State, cx: &Context, user: PisnNumber, location: Location) {
    remove(state, user, location);
    owed::owe(state, cx, user, Pending::deletion(cx, location));
}

fn revoke_all(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    chosen: impl Fn(&Session) -> bool,
) {
    let sessions = state.hdb.sessions(user).to_vec();
    sessions
        .into_iter()
        .filter(chosen)
        .for_each(|session| revoke(state, cx, user, session.location));
}

fn on_changed(state: &mut State, user: PisnNumber) {
    set_timer(state, user);
    state.indicate(Indication::UserMoved(user));
}

fn set_timer(state: &mut State, user: PisnNumber) {
    let ends = state.hdb.sessions(user).iter().filter_map(|s| Some(s.ends? + GRACE)).min();
    state.timers.reset(Timer::SessionEnds(user), ends);
}

/// Ends the user's sessions that have run out, and all of them if the user has been removed
/// (ECMA-281 6.2.1).
pub(super) fn review(state: &mut State, cx: &Context, user: PisnNumber) {
    let (now, withdrawn) = (cx.now, cx.users.get(user).is_none());
    revoke_all(state, cx, user, |s| withdrawn || s.ends.is_some_and(|ends| ends + GRACE <= now));
    set_timer(state, user);
}
