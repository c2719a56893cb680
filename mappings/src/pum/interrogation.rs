//! The Home PINX: interrogation, for which it may have to ask each visitor (ECMA-282 6.7.2).

use std::collections::BTreeMap;

use sipinx_codec::pum::{InterrogArg, InterrogEntry, InterrogRes, SessionParams};
use sipinx_codec::{ErrorCode, Response};

use super::home;
use crate::mobility::hdb::{self, Session};
use crate::mobility::{Kind, Pending, Place, invoke, limits_left, party, pisn_number};
use crate::qsig::{self, Invocation, Outcome};
use crate::{Node, PisnNumber};

/// The most sessions that a result holds (6.3.1).
pub(super) const MAX_ENTRIES: usize = 8;

/// Those in state HomeInterrogation.
#[derive(Default)]
pub(crate) struct Interrogations {
    begun: u64,
    open: BTreeMap<u64, Interrogation>,
}

struct Interrogation {
    invocation: Invocation,
    entries: Vec<InterrogEntry>,
    unanswered: usize,
}

/// One entry of one interrogation.
#[derive(Debug)]
pub(crate) struct Part {
    interrogation: u64,
    entry: usize,
}

/// Performs `pumInterrog`.
pub(super) fn perform(node: &mut Node, invocation: Invocation, arg: &InterrogArg) {
    let (user, sessions) = match sessions_asked_for(node, arg) {
        Ok(found) => found,
        Err(error) => {
            qsig::answer(node, &invocation, Err(error));
            return;
        }
    };
    if arg.home_info_only {
        let entries = sessions.iter().map(|session| entry(session.place, None)).collect();
        return answer(node, &invocation, entries);
    }
    // Our own reckoning of the time left stands if a visitor does not answer (6.7.2.2).
    let reckon =
        |session: &Session| entry(session.place, limits_left(node.now, session.ends, None));
    let entries = sessions.iter().map(reckon).collect();
    let all = &mut node.mobility.interrogations;
    all.begun += 1;
    let interrogation = all.begun;
    all.open
        .insert(interrogation, Interrogation { invocation, entries, unanswered: sessions.len() });
    for (entry, Session { place, .. }) in sessions.into_iter().enumerate() {
        let part = Pending::Interrogation(Part { interrogation, entry });
        invoke(node, place.address, home::interrogation(user, place), part);
    }
}

/// A PIN is checked if there is one. None is demanded, since any exchange may learn as much from
/// `pumiEnquiry`.
fn sessions_asked_for(
    node: &mut Node,
    arg: &InterrogArg,
) -> Result<(PisnNumber, Vec<Session>), ErrorCode> {
    let user = hdb::subscriber(node, &arg.user)?.number;
    if arg.pin.is_some() {
        home::authenticate(node, user, arg.activating_user_addr.as_ref(), arg.pin.as_ref())?;
    }
    if arg.hosting_addr.as_ref().is_some_and(|address| pisn_number(address).is_none()) {
        return Err(ErrorCode::HostingAddrInvalid);
    }
    let mut sessions = node.mobility.hdb.sessions(user).to_vec();
    sessions.retain(|session| asks_for(arg, session.place));
    // If some must be left out, let it not be where the user takes calls.
    sessions.sort_by_key(|session| !session.place.kind.takes_calls());
    sessions.truncate(MAX_ENTRIES);
    if sessions.is_empty() { Err(ErrorCode::PumUserNotRegistered) } else { Ok((user, sessions)) }
}

pub(crate) fn on_outcome(node: &mut Node, part: Part, outcome: Outcome) {
    let open = &mut node.mobility.interrogations.open;
    let Some(interrogation) = open.get_mut(&part.interrogation) else { return };
    if let Outcome::Result(Some(Response::PumInterrog(told))) = outcome
        && let Some(entry) = interrogation.entries.get_mut(part.entry)
    {
        let is_it = |told: &&InterrogEntry| {
            let same = |address| entry.hosting_addr.as_ref().and_then(pisn_number) == address;
            told.hosting_addr.as_ref().map(pisn_number).is_none_or(same)
                && told.option.is_none_or(|option| entry.option == Some(option))
        };
        let left = told.0.iter().find(is_it).and_then(|told| told.session);
        entry.session = left.or(entry.session);
    }
    interrogation.unanswered = interrogation.unanswered.saturating_sub(1);
    if interrogation.unanswered == 0
        && let Some(Interrogation { invocation, entries, .. }) = open.remove(&part.interrogation)
    {
        answer(node, &invocation, entries);
    }
}

/// Long numbers can make eight entries too much for a Facility element.
fn answer(node: &mut Node, invocation: &Invocation, mut entries: Vec<InterrogEntry>) {
    let result = |entries: &[InterrogEntry]| Response::PumInterrog(InterrogRes(entries.to_vec()));
    while result(&entries).encode().is_ok_and(|octets| octets.len() > Response::MAX_LEN)
        && entries.pop().is_some()
    {}
    qsig::answer(node, invocation, Ok(result(&entries)));
}

pub(super) fn asks_for(arg: &InterrogArg, place: Place) -> bool {
    !place.kind.is_wireless()
        && place.serves(arg.basic_service)
        && arg.option.is_none_or(|option| Kind::from(option) == place.kind)
        && arg.hosting_addr.as_ref().is_none_or(|a| pisn_number(a) == Some(place.address))
}

/// A session, with what is `left` of it if it is limited.
pub(super) fn entry(place: Place, left: Option<SessionParams>) -> InterrogEntry {
    InterrogEntry {
        basic_service: Some(place.service),
        hosting_addr: Some(party(place.address)),
        option: Some(place.kind.service_option()),
        session: left,
        extensions: None,
    }
}
