//! The Home PINX: interrogation, for which it may have to ask each visitor (ECMA-282 6.7.2).

use std::collections::BTreeMap;

use sipinx_codec::pum::{InterrogArg, InterrogEntry, InterrogRes, SessionParams};
use sipinx_codec::{ErrorCode, Response};

use super::home;
use crate::PisnNumber;
use crate::mobility::hdb::{self, Session};
use crate::mobility::{
    Context, Kind, Location, Procedure, Selector, State, invoke, limits_left, party, pisn_number,
};
use crate::qsig::{Invocation, Outcome};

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
pub(super) fn perform(state: &mut State, cx: &Context, invocation: Invocation, arg: &InterrogArg) {
    let (user, sessions) = match sessions_asked_for(state, cx, arg) {
        Ok(found) => found,
        Err(error) => {
            state.sap.answer(&invocation, Err(error));
            return;
        }
    };
    if arg.home_info_only {
        let entries = sessions.iter().map(|session| entry(session.location, None)).collect();
        return answer(state, &invocation, entries);
    }
    // Our own reckoning of the time left stands if a visitor does not answer (6.7.2.2).
    let reckon =
        |session: &Session| entry(session.location, limits_left(cx.now, session.ends, None));
    let entries = sessions.iter().map(reckon).collect();
    let all = &mut state.interrogations;
    all.begun += 1;
    let interrogation = all.begun;
    all.open
        .insert(interrogation, Interrogation { invocation, entries, unanswered: sessions.len() });
    for (entry, Session { location, .. }) in sessions.into_iter().enumerate() {
        let part = Procedure::Interrogation(Part { interrogation, entry });
        invoke(state, cx, location.address, home::interrogation(user, location), part);
    }
}

/// A PIN is checked if there is one. None is demanded, since any exchange may learn as much from
/// `pumiEnquiry`.
fn sessions_asked_for(
    state: &mut State,
    cx: &Context,
    arg: &InterrogArg,
) -> Result<(PisnNumber, Vec<Session>), ErrorCode> {
    let user = hdb::subscriber(state, cx, &arg.user)?.number;
    if arg.pin.is_some() {
        home::authenticate(state, cx, user, arg.activating_user_addr.as_ref(), arg.pin.as_ref())?;
    }
    if arg.hosting_addr.as_ref().is_some_and(|address| pisn_number(address).is_none()) {
        return Err(ErrorCode::HostingAddrInvalid);
    }
    let mut sessions = state.hdb.sessions(user).to_vec();
    sessions.retain(|session| asks_for(arg, session.location));
    // If some must be left out, let it not be where the user takes calls.
    sessions.sort_by_key(|session| !session.location.kind.takes_calls());
    sessions.truncate(MAX_ENTRIES);
    if sessions.is_empty() { Err(ErrorCode::PumUserNotRegistered) } else { Ok((user, sessions)) }
}

pub(crate) fn on_outcome(state: &mut State, part: Part, outcome: Outcome) {
    let open = &mut state.interrogations.open;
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
        answer(state, &invocation, entries);
    }
}

/// Long numbers can make eight entries too much for a Facility element.
fn answer(state: &mut State, invocation: &Invocation, mut entries: Vec<InterrogEntry>) {
    let result = |entries: &[InterrogEntry]| Response::PumInterrog(InterrogRes(entries.to_vec()));
    while result(&entries).encode().is_ok_and(|octets| octets.len() > Response::MAX_LEN)
        && entries.pop().is_some()
    {}
    state.sap.answer(invocation, Ok(result(&entries)));
}

pub(super) fn asks_for(arg: &InterrogArg, location: Location) -> bool {
    let address = arg.hosting_addr.as_ref().map(pisn_number);
    let (kind, service) = (arg.option.map(Kind::from), arg.basic_service);
    address != Some(None)
        && Selector { address: address.flatten(), kind, service }.asks_for(location)
}

/// A session, with what is `left` of it if it is limited.
pub(super) fn entry(location: Location, left: Option<SessionParams>) -> InterrogEntry {
    InterrogEntry {
        basic_service: Some(location.service),
        hosting_addr: Some(party(location.address)),
        option: Some(location.kind.service_option()),
        session: left,
        extensions: None,
    }
}
