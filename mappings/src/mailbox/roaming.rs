//! A lamp follows its user (ECMA-282 6.11.24, ECMA-302 6.9.20).

use sipinx_codec::mcm::Mode;

use super::mcm::{self, coding};
use super::record::{CentreState, Key, Knowledge, Source};
use super::{Context, Indication, Job, Procedure, State, delivery, lamp};
use crate::PisnNumber;
use crate::mobility::Destination;
use crate::qsig::{Carrier, ConnectionId, Ended, Outcome};

/// What `mobility::locate` says of this user has changed. As home, we tell the new place of dark
/// lamps too, as it may remember an earlier visit.
pub(crate) fn on_user_moved(state: &mut State, cx: &Context, user: PisnNumber) {
    let Some(mailbox) = state.mailboxes.get(&user) else { return };
    if cx.settings.is_home(user) {
        state.edit(user, |mailbox| {
            mailbox.left_in_step = mailbox.in_step_at.take();
            (mailbox.plain, mailbox.unidentified) = (false, false);
            mailbox.states.iter_mut().for_each(|held| held.refused = None);
        });
        lamp::owe_again(state, cx, user, |_| true);
    } else if mailbox.knowledge == Knowledge::Known && !is_here(cx, user) {
        // From now on the centre's indications may go elsewhere.
        state.edit(user, |mailbox| mailbox.knowledge = Knowledge::Unknown);
    }
    delivery::schedule_after_this(state, cx, Job::Deliver(user));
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
    if is_here(cx, user) || cx.settings.is_home(user) {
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
    state.edit(user, |mailbox| mailbox.knowledge = Knowledge::Unknown);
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
    let is_unchanged = state.states(user).iter().any(is_it);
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
    let may_be_it = |held: &&CentreState| {
        held.key.message_type == key.message_type
            && (key.centre.is_none() || key.centre == held.key.centre)
    };
    mailbox.states.iter().filter(may_be_it).all(|held| !held.is_lit() && was_in_step)
}

pub(crate) fn is_here(cx: &Context, user: PisnNumber) -> bool {
    matches!(cx.locate(user), Destination::Here { .. })
}
