//! The home database: where our own users are registered (ECMA-281 4.5).

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sipinx_codec::{ErrorCode, Response, UserId};

use super::pending::Pending;
use super::{Context, Indication, Location, Selector, State, Timer, directory, owed};
use crate::qsig::{Invocation, Route};
use crate::table::{Table, is_default};
use crate::{PisnNumber, Time, User};

/// The visitor should end a limited session, but need not be able to (ECMA-282 6.5.1.1). After
/// this much longer, the home does.
const GRACE: Duration = Duration::from_secs(60);
/// The most numbers kept of a user's earlier visitors, who have up to two each.
const MAX_EARLIER: usize = 16;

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
    /// The numbers of the desks and exchanges that the user has moved on from, the latest first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub earlier: Box<[PisnNumber]>,
}

impl Session {
    /// An unlimited session, which `invocation` asks for.
    pub fn new(invocation: &Invocation, user: PisnNumber, location: Location, since: Time) -> Self {
        // An exchange may call in the name of the user or of the desk, which says nothing of itself.
        let is_desk = |number| number == location.address && !location.kind.is_wireless();
        let caller = invocation.calling.filter(|_| invocation.link.is_some());
        let visitor = caller.filter(|number| *number != user && !is_desk(*number));
        Self { location, since, ends: None, visitor, earlier: Box::default() }
    }

    /// The numbers that its visitor may call from.
    fn numbers(&self) -> impl Iterator<Item = PisnNumber> {
        self.visitor.into_iter().chain([self.location.address])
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
    owed::answer_registration(state, cx, user, new.location, invocation, result);
    let row = state.hdb.rows.get_or_insert_with(user, || Vec::with_capacity(1));
    let ended: Vec<_> = row.extract_if(.., |old| new.location.replaces(old.location)).collect();
    let location = new.location;
    tracing::debug!(number = %user, ?location, "entered in the HDB");
    row.push(new.succeeding(&ended));
    // No deletion is sent that the visitor could take for one of the new session.
    for old in ended.iter().filter(|old| !Selector::from(old.location).asks_for(location)) {
        owed::owe(state, cx, user, Pending::deletion(cx, old.location));
    }
    on_changed(state, user);
}

/// Ends a session of which its visitor needs no news.
pub(crate) fn remove(state: &mut State, cx: &Context, user: PisnNumber, location: Location) {
    discard(state, user, location);
    let takes_calls = |session: &Session| session.location.takes_voice_calls();
    if location.takes_voice_calls()
        && cx.route(location.address) != Route::Here
        && !state.hdb.sessions(user).iter().any(takes_calls)
    {
        state.indicate(Indication::UserLeftDesk(user));
    }
}

/// Drops a record, with no word to its visitor or to the user's phones.
pub(super) fn discard(state: &mut State, user: PisnNumber, location: Location) {
    if state.hdb.sessions(user).iter().all(|session| session.location != location) {
        return;
    }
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
    remove(state, cx, user, location);
    owed::owe(state, cx, user, Pending::deletion(cx, location));
}

/// An operator ends a wireless user's sessions at other exchanges; false if there are none. WTM
/// has no remote de-registration, so only the home can.
pub(crate) fn revoke_wireless(state: &mut State, cx: &Context, user: PisnNumber) -> bool {
    revoke_all(state, cx, user, |Session { location, .. }| {
        location.kind.is_wireless() && cx.route(location.address) != Route::Here
    })
}

pub(super) fn revoke_all(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    chosen: impl Fn(&Session) -> bool,
) -> bool {
    let sessions = state.hdb.sessions(user).iter().filter(|session| chosen(session));
    let locations: Vec<_> = sessions.map(|session| session.location).collect();
    locations.iter().for_each(|location| revoke(state, cx, user, *location));
    !locations.is_empty()
}

fn on_changed(state: &mut State, user: PisnNumber) {
    set_timer(state, user);
    state.indicate(Indication::UserMoved(user));
}

fn set_timer(state: &mut State, user: PisnNumber) {
    let ends = state.hdb.sessions(user).iter().filter_map(|s| Some(s.ends? + GRACE)).min();
    state.timers.reset(Timer::SessionEnds(user), ends);
}

/// Ends the user's sessions that have run out, and those whose user or option has been withdrawn
/// (ECMA-281 6.2.1).
pub(super) fn review(state: &mut State, cx: &Context, user: PisnNumber) {
    let subscriber = cx.users.get(user);
    revoke_all(state, cx, user, |Session { location, ends, .. }| {
        !subscriber.is_some_and(|subscriber| location.kind.is_subscribed_by(subscriber))
            || ends.is_some_and(|ends| ends + GRACE <= cx.now)
    });
    set_timer(state, user);
}
