//! The home database: where our own users are registered (ECMA-281 4.5).

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sipinx_codec::{ErrorCode, Response, UserId};

use super::debt::{Debt, Duty};
use super::owed;
use super::{Place, Timer, directory};
use crate::qsig::{self, Invocation, Route};
use crate::table::Table;
use crate::table::is_default;
use crate::{Node, PisnNumber, Time, User, mailbox};

/// The visitor should end a limited session, but need not be able to (ECMA-282 6.5.1.1). After
/// this much longer, the home does.
const GRACE: Duration = Duration::from_secs(60);
/// The most numbers kept of a user's earlier visitors.
const MAX_EARLIER: usize = 8;

/// One registration of a home user.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Session {
    #[serde(flatten)]
    pub place: Place,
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
    pub fn new(node: &Node, invocation: &Invocation, user: PisnNumber, place: Place) -> Self {
        let visitor =
            calling_exchange(invocation, user, place).filter(|_| invocation.link.is_some());
        Self { place, since: node.now, ends: None, visitor, earlier: Box::default() }
    }

    /// Who sends this de-registration. `locDeReg` and an in-call `pumDe-reg` name no place, so
    /// nothing else would stop one that was held up from ending a later registration.
    pub fn sender(&self, node: &Node, invocation: &Invocation, user: PisnNumber) -> Sender {
        let route = qsig::route(node, self.place.address);
        let link = match (&invocation.link, route == Route::Here) {
            (Some(link), false) => link,
            (None, true) => return Sender::Visitor,
            _ => return Sender::Another,
        };
        let is_off_route = route != Route::Unknown
            && node.settings.link(link).is_some_and(|l| l.matches(self.place.address).is_none());
        match self.visitor.zip(calling_exchange(invocation, user, self.place)) {
            Some((visitor, caller)) if [visitor, self.place.address].contains(&caller) => {
                Sender::Visitor
            }
            _ if is_off_route => Sender::Another,
            Some((_, caller)) if self.has_left(node, user, caller) => Sender::Another,
            Some(_) => Sender::Unsure,
            None => Sender::Visitor,
        }
    }

    /// Whether we know `number` as that of an earlier visitor.
    fn has_left(&self, node: &Node, user: PisnNumber, number: PisnNumber) -> bool {
        let mut debts = node.mobility.owed.of(user).iter();
        self.earlier.contains(&number)
            || debts.any(|debt| debt.duty == Duty::Delete && debt.place.address == number)
    }

    /// The numbers that its visitor is known by.
    fn numbers(&self) -> impl Iterator<Item = PisnNumber> {
        let is_telling = self.place.kind.is_wireless() || self.visitor.is_none();
        self.visitor.into_iter().chain(is_telling.then_some(self.place.address))
    }

    /// Takes over from the sessions that it ends.
    fn succeeding(self, ended: &[Session]) -> Self {
        let left = ended.iter().filter(|old| old.place.address != self.place.address);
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
fn calling_exchange(invocation: &Invocation, user: PisnNumber, place: Place) -> Option<PisnNumber> {
    let is_desk = |number| number == place.address && !place.kind.is_wireless();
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
pub(crate) fn subscriber<'a>(node: &'a Node, id: &UserId) -> Result<&'a User, ErrorCode> {
    let number = directory::look_up(node, id).filter(|number| node.settings.is_home(*number));
    number.and_then(|number| node.users.get(number)).ok_or(ErrorCode::InvalidServedUserNr)
}

/// Enters a registration, answers it with `result`, and has the sessions that it ends deleted
/// (ECMA-282 6.5.3.1, ECMA-302 6.5.4.1).
pub(crate) fn enter(
    node: &mut Node,
    invocation: Invocation,
    user: PisnNumber,
    new: Session,
    result: Response,
) {
    owed::answer_registration(node, user, new.place, invocation, result);
    let row = node.mobility.hdb.rows.get_or_insert_with(user, || Vec::with_capacity(1));
    let ended: Vec<_> = row.extract_if(.., |old| new.place.replaces(old.place)).collect();
    let place = new.place;
    row.push(new.succeeding(&ended));
    for old in ended.iter().filter(|old| !old.place.coincides(place)) {
        owed::owe(node, user, Debt::deletion(node, old.place));
    }
    on_changed(node, user);
}

/// Ends a session of which its visitor needs no news.
pub(crate) fn remove(node: &mut Node, user: PisnNumber, place: Place) {
    let rows = &mut node.mobility.hdb.rows;
    let Some(row) = rows.get_mut(&user) else { return };
    row.retain(|session| session.place != place);
    if row.is_empty() {
        rows.remove(&user);
    }
    on_changed(node, user);
}

/// Ends a session, and has its visitor delete it.
pub(crate) fn revoke(node: &mut Node, user: PisnNumber, place: Place) {
    remove(node, user, place);
    owed::owe(node, user, Debt::deletion(node, place));
}

fn revoke_all(node: &mut Node, user: PisnNumber, chosen: impl Fn(&Session) -> bool) {
    let sessions = node.mobility.hdb.sessions(user).to_vec();
    sessions.into_iter().filter(chosen).for_each(|session| revoke(node, user, session.place));
}

fn on_changed(node: &mut Node, user: PisnNumber) {
    set_timer(node, user);
    mailbox::on_user_moved(node, user);
}

/// A review is due when a session runs out, and at once for a user who was removed while we were
/// stopped (ECMA-281 6.2.1).
fn set_timer(node: &mut Node, user: PisnNumber) {
    let sessions = node.mobility.hdb.sessions(user);
    match sessions.iter().filter_map(|session| session.ends).min() {
        _ if !sessions.is_empty() && node.users.get(user).is_none() => {
            node.set_timer(Timer::SessionEnds(user), Duration::ZERO);
        }
        Some(ends) => node.set_timer_at(Timer::SessionEnds(user), ends + GRACE),
        None => node.cancel_timer(Timer::SessionEnds(user)),
    }
}

/// Ends the user's sessions that have run out, and all of them if the user has been removed.
pub(super) fn review(node: &mut Node, user: PisnNumber) {
    let (now, withdrawn) = (node.now, node.users.get(user).is_none());
    revoke_all(node, user, |s| withdrawn || s.ends.is_some_and(|ends| ends + GRACE <= now));
}

pub(super) fn on_start(node: &mut Node) {
    let users: Vec<_> = node.mobility.hdb.rows.keys().copied().collect();
    users.into_iter().for_each(|user| set_timer(node, user));
}
