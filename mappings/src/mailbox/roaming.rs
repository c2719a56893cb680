//! A lamp follows its user (ECMA-282 6.11.24, ECMA-302 6.9.20).

use sipinx_codec::mcm::Mode;

use super::mcm::{self, coding};
use super::record::{CentreState, Key, Knowledge, Source};
use super::{Context, Indication, Job, Procedure, State, Timer, delivery, doubt, identity, lamp};
use crate::PisnNumber;
use crate::mobility::Destination;
use crate::qsig::{Carrier, ConnectionId, Ended, Outcome};

/// What `mobility::locate` says of this user has changed. As home, we tell the new place of dark
/// lamps too, as it may remember an earlier visit.
pub(crate) fn on_user_moved(state: &mut State, cx: &Context, user: PisnNumber) {
    // A desk at another exchange shows the lamp without subscribing to it.
    if matches!(cx.locate(user), Destination::Away(_)) {
        doubt::on_watched(state, cx, user);
    }
    let Some(mailbox) = state.mailboxes.get(&user) else { return };
    if cx.is_home(user) {
        state.edit(user, |mailbox| {
            mailbox.left_in_step = mailbox.in_step_at.take();
            (mailbox.plain, mailbox.unidentified) = (false, false);
            mailbox.states.iter_mut().for_each(|held| held.refused = None);
        });
        lamp::owe_again(state, cx, user, |_| true);
    } else if is_here(cx, user) {
        on_arrival(state, cx, user);
    } else if mailbox.knowledge == Knowledge::Known || mailbox.states.iter().any(is_of_this_visit) {
        // From now on the centre's indications may go elsewhere. But if the user is moving
        // between two terminals here, the home may have sent the lamps of the new visit already.
        let next_visit = cx.mobility.arriving_since(user);
        state.edit(user, |mailbox| {
            if mailbox.knowledge == Knowledge::Known {
                mailbox.knowledge = Knowledge::Unknown;
            }
            for held in mailbox.states.iter_mut().filter(|held| held.is_from_pisn()) {
                held.is_of_past_visit |= next_visit.is_none_or(|since| held.heard <= since);
            }
        });
    }
    if !lamp::is_served_here(cx, user) {
        state.timers.set(Timer::Left(user), cx.now);
    }
    delivery::schedule_after_this(state, cx, Job::Deliver(user));
}

/// Whether what a centre says now was already on its way when the home deleted the visit.
pub(super) fn is_late(state: &State, cx: &Context, user: PisnNumber) -> bool {
    let ended = state.mailboxes.get(&user).and_then(|mailbox| mailbox.visit_ended);
    ended.is_some_and(|at| cx.now - at < mcm::T1)
        && !cx.is_home(user)
        && !is_here(cx, user)
        && cx.mobility.arriving_since(user).is_none()
}

fn is_of_this_visit(held: &CentreState) -> bool {
    held.is_from_pisn() && !held.is_of_past_visit
}

/// A home sends a new visitor only the lamps that are lit (ECMA-282 6.11.24.1), so nothing would
/// put out what an earlier visit has left.
fn on_arrival(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(mailbox) = state.mailboxes.get(&user) else { return };
    let has_past = mailbox.states.iter().any(|held| held.is_of_past_visit);
    if has_past || mailbox.known_while_away || mailbox.visit_ended.is_some() {
        state.edit(user, |mailbox| {
            mailbox.states.retain(|held| !held.is_of_past_visit);
            if mailbox.knowledge == Knowledge::Known {
                mailbox.knowledge = Knowledge::Unknown;
            }
            (mailbox.known_while_away, mailbox.visit_ended) = (false, None);
        });
    }
    if has_past {
        state.indicate(Indication::LampChanged(user));
    }
    if state.knowledge(user) == Knowledge::Unknown {
        match cx.locate(user) {
            // A guest's mailbox is shown by phones that are not their own.
            Destination::Here { terminal } if terminal != user => doubt::ask(state, cx, user),
            _ => state.indicate(Indication::Arrived(user)),
        }
    }
}

/// As previous visitor, sends the lit lamps to the home on the connection of its `pumDelReg` or
/// `locDelete`. Call it once the visit is out of the VDB and the result is on its way.
pub(crate) fn hand_back(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    connection: ConnectionId,
) {
    let Some(mailbox) = state.mailboxes.get(&user) else { return };
    if is_here(cx, user) || cx.is_home(user) {
        return;
    }
    let lit = mailbox.states.iter().filter(|held| held.source == Source::Pisn && held.is_lit());
    for held in lit {
        let (key, centre) = (Box::new(held.key.clone()), held.key.centre.as_ref());
        let centre = centre.map(coding::centre_id);
        let lamp = coding::lamp(user, key.message_type, centre, &held.new, Mode::Compressed);
        let procedure = Procedure::HandBack { user, key, revision: held.revision };
        state.sap.invoke(Carrier::Open(connection), lamp, Some(mcm::T1), procedure);
    }
    // A question that is still owed is now the next visitor's to ask.
    state.edit(user, |it| (it.knowledge, it.visit_ended) = (Knowledge::Unknown, Some(cx.now)));
}

/// The home has the lamp now. It will light it again if the user returns, but never put it out.
pub(crate) fn on_handed_back(
    state: &mut State,
    cx: &Context,
    user: PisnNumber,
    key: &Key,
    revision: u32,
    ended: &Ended,
) {
    let is_it = |held: &CentreState| held.key == *key && held.revision == revision;
    let is_unchanged = state.states(user).iter().any(|held| is_it(held) && held.is_of_past_visit);
    if matches!(ended.outcome, Outcome::Result(_)) && is_unchanged && !is_here(cx, user) {
        state.edit(user, |mailbox| mailbox.states.retain(|held| !is_it(held)));
        state.indicate(Indication::LampChanged(user));
    }
}

/// As home: whether a lamp that `visitor` hands back is news. It is not if we have it lit
/// already, or have it dark and that visitor had yet to hear so.
pub(crate) fn is_news(
    state: &State,
    user: PisnNumber,
    key: &Key,
    visitor: Option<PisnNumber>,
) -> bool {
    let Some(mailbox) = state.mailboxes.get(&user) else { return true };
    let was_in_step = visitor.is_some() && mailbox.left_in_step == visitor;
    // An exchange that knows only plain MWI may have dropped the centre's identity.
    let may_be_it = |held: &&CentreState| identity::may_be_one(&held.key, key);
    mailbox.states.iter().filter(may_be_it).all(|held| !held.is_lit() && was_in_step)
}

pub(crate) fn is_here(cx: &Context, user: PisnNumber) -> bool {
    matches!(cx.locate(user), Destination::Here { .. })
}
