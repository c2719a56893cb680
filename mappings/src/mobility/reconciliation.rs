//! Brings the HDB and the VDB into line with the configuration.
//!
//! Nothing here knows what has changed. Each rule finds a record that the present configuration
//! could not have made, and mends it. A phone keeps its binding meanwhile: if its user must be
//! registered anew, that is a pending operation, which is stored, paced and repeated.

use super::pending::{Pending, PendingKind};
use super::vdb::Replaced;
use super::{
    Context, Deregistration, Kind, Location, Selector, State, VdbEntry, audit, deregistration, hdb,
    owed, pins, registration,
};
use crate::PisnNumber;
use crate::layer::Scope;
use crate::qsig::{Route, links_to};

pub(crate) fn reconcile(state: &mut State, cx: &Context, scope: Scope) {
    if scope == Scope::All {
        open_pool(state, cx);
    }
    for user in scope.users_in(&state.hdb.rows) {
        match cx.is_home(user) {
            true => hdb::review(state, cx, user),
            false => hand_over(state, cx, user),
        }
    }
    for user in scope.users_in(&state.vdb.rows) {
        for entry in state.vdb.entries(user).to_vec() {
            let kind = kind_now(cx, user, &entry);
            review_visit(state, cx, user, entry, kind);
        }
    }
    for user in scope.users_in(&state.hdb.rows) {
        drop_vacant_sessions(state, cx, user);
    }
    // A guest need not be a user, so their wrong PINs stay until they are forgotten in time.
    for user in scope.users_in(&state.pins) {
        if cx.users.get(user).is_none() && (scope != Scope::All || cx.is_home(user)) {
            pins::forget(state, user);
        }
    }
    for user in scope.users_in(&state.owed.rows.table) {
        owed::wake(state, cx, user);
    }
    if scope == Scope::All {
        audit::schedule(state, cx);
    }
}

/// The configuration may have changed while the registration at `terminal` was under way.
pub(super) fn on_registered(state: &mut State, cx: &Context, user: PisnNumber, at: PisnNumber) {
    if let Some(entry) = state.vdb.entry(user, at).cloned() {
        let kind = entry.location.kind;
        review_visit(state, cx, user, entry, kind);
    }
}

pub(super) fn open_pool(state: &mut State, cx: &Context) {
    let State { vdb, owed, .. } = state;
    let still_known = owed.rows.table.values().flatten().map(|pending| pending.location.address);
    vdb.pool.open(cx.settings.hosting_pool, still_known);
}

/// The user's home is no longer here. Their visits here are registered at the new one. Their
/// sessions elsewhere are deleted, but for those at the new home, which knows better than we do.
fn hand_over(state: &mut State, cx: &Context, user: PisnNumber) {
    tracing::debug!(number = %user, "the home has left this exchange");
    for session in state.hdb.sessions(user).to_vec() {
        let location = session.location;
        hdb::discard(state, user, location);
        let link = |number| links_to(&cx.settings, number).next();
        match visit_behind(state, cx, user, location).cloned() {
            Some(entry) => register_anew(state, cx, user, entry.location, entry),
            None if link(location.address).is_none_or(|its| link(user) == Some(its)) => {}
            None => _ = owed::owe(state, cx, user, Pending::deletion(cx, location)),
        }
    }
}

/// At their own terminal, a user whose `mobility` has changed goes over to the other service.
fn kind_now(cx: &Context, user: PisnNumber, entry: &VdbEntry) -> Kind {
    let had = entry.location.kind;
    let configured = cx.users.get(user).filter(|_| entry.guest_at.is_none()).map(Kind::of);
    configured.filter(|kind| kind.is_wireless() != had.is_wireless()).unwrap_or(had)
}

fn review_visit(state: &mut State, cx: &Context, user: PisnNumber, entry: VdbEntry, kind: Kind) {
    let (terminal, is_home) = (entry.terminal(user), cx.is_home(user));
    let is_homeless = !is_home && cx.link_without_mobility(user).is_some();
    let address = match state.vdb.pool.renew(terminal) {
        Some(address) if !is_homeless => address.0,
        address => {
            let cause = match address {
                Some(_) => "their link has mobility = \"none\", and they are not a user here",
                None => "the new hosting pool has no address left",
            };
            state.fail(user, format!("the visit at {terminal} has ended: {cause}"));
            hdb::discard(state, user, entry.at_home(cx));
            return deregistration::end(state, cx, user, terminal, Deregistration::SessionOver);
        }
    };
    let location = Location { address, kind, ..entry.location };
    let is_lost = is_home && !is_in_hdb(state, user, entry.at_home(cx));
    if is_lost || location.as_home_sees_it(cx) != entry.at_home(cx) {
        register_anew(state, cx, user, location, entry);
    } else if location != entry.location {
        // The home of a wireless terminal was never told its hosting address.
        let is_owed = owed::cancel_registration(state, user, entry.location);
        state.vdb.put(user, VdbEntry { location, ..entry });
        if is_owed {
            owed::owe(state, cx, user, Pending::registration(cx, location));
        }
    }
}

/// Moves a visit to `location`, and owes the home the news.
fn register_anew(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    location: Location,
    entry: VdbEntry,
) {
    let (old, new) = (entry.at_home(cx), location.as_home_sees_it(cx));
    let was_owed = owed::is_registration_owed(state, user, entry.location);
    if was_owed && (location, new) == (entry.location, old) {
        return;
    }
    tracing::debug!(number = %user, ?old, ?new, "to be registered anew");
    // A deletion for the former address can no longer reach us.
    let in_doubt = match owed::registration_owed(state, user, entry.location) {
        Some(earlier) => earlier.in_doubt,
        None => new.address != old.address && !cx.is_home(user),
    };
    owed::cancel_registration(state, user, entry.location);
    hdb::discard(state, user, old);
    let pin = entry.pin.clone();
    let replaced = entry.replaced.clone().filter(|_| was_owed).or(Some(Replaced::new(old, cx.now)));
    let visit_pinx = location.kind.is_wireless().then_some(new.address);
    state.vdb.put(user, VdbEntry { location, visit_pinx, replaced, ..entry });
    owed::owe(state, cx, user, Pending { in_doubt, ..Pending::registration(cx, location) });
    if !new.replaces(old) && !cx.is_home(user) {
        owed::owe(state, cx, user, Pending::deregistration(cx, old, pin));
    }
}

/// Whether our own HDB has a session, or has ended it and is about to say so.
fn is_in_hdb(state: &State, user: PisnNumber, location: Location) -> bool {
    let deletes_it = |pending: &Pending| {
        pending.kind == PendingKind::Delete && Selector::from(pending.location).ends(location)
    };
    state.hdb.sessions(user).iter().any(|session| session.location == location)
        || state.owed.of(user).iter().any(deletes_it)
}

/// A session at one of our own numbers needs a visit. A pool may have grown over a PBX's desk.
fn drop_vacant_sessions(state: &mut State, cx: &Context, user: PisnNumber) {
    if registration::is_under_way(state, user) {
        return;
    }
    let locations = state.hdb.sessions(user).iter().map(|session| session.location);
    let ours = locations.filter(|location| cx.route(location.address) == Route::Here);
    let vacant: Vec<_> = ours.filter(|it| visit_behind(state, cx, user, *it).is_none()).collect();
    vacant.into_iter().for_each(|location| hdb::discard(state, user, location));
}

/// The visit here that a session in the HDB stands for.
fn visit_behind<'a>(
    state: &'a State,
    cx: &Context,
    user: PisnNumber,
    session: Location,
) -> Option<&'a VdbEntry> {
    state.vdb.entries(user).iter().find(|entry| entry.at_home(cx) == session)
}
