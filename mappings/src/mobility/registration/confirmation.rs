//! The home has accepted a registration: its VDB entry, and the sessions that it replaces.

use std::time::Duration;

use sipinx_codec::Response;
use sipinx_codec::pum::RegistrRes;

use super::{Attempt, Intent, granted_location};
use crate::mobility::pending::{Pending, PendingKind};
use crate::mobility::vdb::Replaced;
use crate::mobility::{
    Context, Deregistration, Indication, Location, RegistrationRequest, Requester, State, VdbEntry,
    Visit, deregistration, owed, reconciliation, wtm,
};

pub(super) fn confirm(state: &mut State, cx: &Context, attempt: Attempt, grant: RegistrRes) {
    let RegistrationRequest { user, terminal, .. } = attempt.request;
    let session = granted_location(attempt.session, &grant);
    let earlier = state.vdb.entry(user, terminal).cloned();
    let entry = granted_entry(state, cx, &attempt, session, &grant);
    let visit = entry.visit(user);
    state.vdb.put(user, entry);

    owed::cancel_deregistrations(state, user, |pending| {
        pending.location == attempt.session || session.replaces(pending.location)
    });
    owed::cancel_checks(state, user, session);
    if let Some(earlier) = earlier {
        state.vdb.pool.release(terminal, user);
        owed::cancel_registration(state, user, earlier.location);
        let old = earlier.at_home(cx);
        if !session.replaces(old) {
            owed::owe(state, cx, user, Pending::deregistration(cx, old, earlier.pin));
        }
    }
    deregistration::set_timer(state, user);
    // The home need send no locDelete for a move between two of our terminals.
    let moved_from =
        |entry: &VdbEntry| entry.terminal(user) != terminal && session.replaces(entry.at_home(cx));
    deregistration::remove(state, cx, user, moved_from, Deregistration::Displaced);

    announce(state, attempt.request.requester, visit, grant);
    state.indicate(Indication::UserMoved(user));
    // What crossed it was most likely meant for an earlier visit, but only the home can say.
    if attempt.crossed {
        owed::owe(state, cx, user, Pending::new(cx, PendingKind::Check, session));
    }
    if session.kind.is_wireless() && cx.settings.mobility.fetch_restrictions {
        wtm::visitor::fetch_restrictions(state, cx, user, None);
    }
    reconciliation::on_registered(state, cx, user, terminal);
}

fn granted_entry(
    state: &State,
    cx: &Context,
    attempt: &Attempt,
    session: Location,
    grant: &RegistrRes,
) -> VdbEntry {
    let request = &attempt.request;
    let earlier = state.vdb.entry(request.user, request.terminal);
    let since = match attempt.intent {
        Intent::Ahead(since) => since,
        _ => earlier.map_or(cx.now, |entry| entry.since),
    };
    let limits = grant.session.or(request.limits).unwrap_or_default();
    // A renewal buys time. The calls that were made stay counted.
    let unspent = earlier.filter(|_| request.is_renewal()).and_then(|entry| entry.calls_left);
    VdbEntry {
        ends: limits.seconds.map(|seconds| cx.now + Duration::from_secs(seconds.into())),
        calls_left: limits.outgoing_calls.map(|calls| unspent.map_or(calls, |it| it.min(calls))),
        pin: request.given_pin(),
        alternative_id: request.alternative_id.clone(),
        replaced: replaced_by(state, cx, attempt, session).map(|it| Replaced::new(it, cx.now)),
        ..attempt.entry(session, since)
    }
}

/// The session of ours that the home had until it granted `session`, if a deletion of that one
/// could be taken for one of this.
fn replaced_by(
    state: &State,
    cx: &Context,
    attempt: &Attempt,
    session: Location,
) -> Option<Location> {
    let user = attempt.request.user;
    let visits = state.vdb.entries(user).iter().map(|entry| match &entry.replaced {
        Some(old) if owed::is_registration_owed(state, user, entry.location) => old.location,
        _ => entry.at_home(cx),
    });
    let undelivered = state.owed.of(user).iter().filter(|pending| {
        let is_own = attempt.intent == Intent::Pending && pending.location == attempt.session;
        pending.kind == PendingKind::Deregister && !is_own
    });
    let mut before = visits.chain(undelivered.map(|pending| pending.location));
    let is_alike = |old: Location| old.address == session.address || old.kind.is_wireless();
    before.find(|old| session.replaces(*old) && is_alike(*old)).filter(|_| !attempt.supersedes)
}

fn announce(state: &mut State, requester: Requester, visit: Visit, grant: RegistrRes) {
    let name = match requester {
        Requester::Phone(name) => name,
        Requester::Remote(invocation) => {
            state.sap.answer(&invocation, Ok(Response::PumRegistr(grant)));
            visit.user
        }
        Requester::Repair | Requester::Gone => visit.user,
    };
    state.indicate(Indication::Registered(name, visit.terminal, Ok(visit)));
}
