//! As previous visitor: what a `pumDelReg` or `locDelete` ends (ECMA-282 6.5.5, ECMA-302 6.5.6).
//!
//! A home deletes the session that a registration replaces, and some do so even when the new one
//! is at the same place. So a deletion that fits both is not believed until the home has been asked.

use std::time::Duration;

use super::pending::{Pending, PendingKind};
use super::vdb::Replaced;
use super::{
    Context, Deregistration, Indication, Kind, Location, Selector, State, VdbEntry, deregistration,
    owed, registration,
};
use crate::PisnNumber;
use crate::qsig::Invocation;

/// For this long after a registration, a deletion may be meant for the session that it replaced.
const DOUBT: Duration = Duration::from_secs(60);
/// For this long, it is taken to be, if the home cannot say.
const PRESUMPTION: Duration = Duration::from_secs(5);

/// What a deletion means for one visit.
enum Meaning {
    Nothing,
    Ends,
    /// It fits the visit, and also the session that the visit replaced this long ago.
    Ambiguous(Duration),
    /// It names this session, which we never had: the visit, under the other option for calls.
    OtherOption(Location),
}

pub(super) fn perform(
    state: &mut State,
    cx: &Context,
    invocation: &Invocation,
    user: PisnNumber,
    deletion: Selector,
) {
    // One in doubt stays owed: the registration that it undoes may have arrived after this left.
    owed::cancel_deregistrations(state, user, |pending| {
        !pending.in_doubt && deletion.ends(pending.location)
    });
    // A renewal is on disk as one in doubt, until its result comes.
    let is_renewal =
        |it: &Pending| it.kind == PendingKind::Deregister && deletion.ends(it.location);
    let why = match state.owed.of(user).iter().any(is_renewal) {
        true => Deregistration::Crossed,
        false => Deregistration::Displaced,
    };
    let mut ended = Vec::new();
    for entry in state.vdb.entries(user).to_vec() {
        let terminal = entry.terminal(user);
        // Each question uses up its cause, so a home that answers with deletions starts no loop.
        let (replaced, is_believed) = match meaning(cx, &entry, deletion) {
            Meaning::Nothing => continue,
            Meaning::Ends => {
                if !registration::takes_over(state, user, terminal, deletion) {
                    ended.push(terminal);
                }
                continue;
            }
            Meaning::Ambiguous(age) => (None, age > PRESUMPTION),
            Meaning::OtherOption(location) => (Some(Replaced::new(location, cx.now)), false),
        };
        tracing::debug!(number = %user, ?deletion, "asking the home what it has deleted");
        let check = Pending::new(cx, PendingKind::CheckDeletion, entry.at_home(cx));
        state.vdb.put(user, VdbEntry { replaced, ..entry });
        owed::owe(state, cx, user, Pending { in_doubt: !is_believed, ..check });
    }
    registration::on_deleted(state, user, deletion, &ended);
    let is_ended = |entry: &VdbEntry| ended.contains(&entry.terminal(user));
    deregistration::remove(state, cx, user, is_ended, why);
    if !ended.is_empty() && deletion.kind != Some(Kind::OutCall) && invocation.link.is_some() {
        state.indicate(Indication::Deleted(user, invocation.connection));
    }
}

fn meaning(cx: &Context, entry: &VdbEntry, deletion: Selector) -> Meaning {
    let session = entry.at_home(cx);
    let replaced = entry.replaced.as_ref().filter(|replaced| deletion.ends(replaced.location));
    let other_option = match session.kind {
        Kind::InCall => Some(Location { kind: Kind::AllCall, ..session }),
        Kind::AllCall => Some(Location { kind: Kind::InCall, ..session }),
        Kind::OutCall | Kind::Wireless => None,
    };
    match (deletion.ends(session), replaced.map(|replaced| cx.now - replaced.at)) {
        (true, Some(age)) if age < DOUBT => Meaning::Ambiguous(age),
        (true, _) => Meaning::Ends,
        (false, Some(_)) => Meaning::Nothing,
        (false, None) => other_option
            .filter(|it| deletion.ends(*it))
            .map_or(Meaning::Nothing, Meaning::OtherOption),
    }
}
