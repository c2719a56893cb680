//! A lamp follows its user (ECMA-282 6.11.24, ECMA-302 6.9.20).

use sipinx_codec::mcm::Mode;

use super::record::{Holding, Key, Knowledge, Source};
use super::{Job, Pending, delivery, lamp};
use crate::mcm::{self, coding};
use crate::mobility::{self, Location};
use crate::qsig::{self, ConnectionId, Ended, Outcome};
use crate::{Node, PisnNumber, sip};

/// What `mobility::locate` says of this user has changed. As home, we tell the new place of dark
/// lamps too, as it may remember an earlier visit.
pub(crate) fn on_user_moved(node: &mut Node, user: PisnNumber) {
    let Some(mailbox) = node.mailbox.mailboxes.get(&user) else { return };
    if node.settings.is_home(user) {
        lamp::edit(node, user, |mailbox| {
            mailbox.left_in_step = mailbox.in_step_at.take();
            (mailbox.plain, mailbox.unidentified) = (false, false);
            mailbox.holdings.iter_mut().for_each(|holding| holding.refused = None);
        });
        lamp::owe_again(node, user, |_| true);
    } else if mailbox.knowledge == Knowledge::Known && !is_here(node, user) {
        // From now on the centre's indications may go elsewhere.
        lamp::edit(node, user, |mailbox| mailbox.knowledge = Knowledge::Unknown);
    }
    delivery::schedule_after_this(node, Job::Deliver(user));
}

/// As previous visitor, sends the lit lamps to the home on the connection of its `pumDelReg` or
/// `locDelete`. Call it once the visit is out of the VDB and the result is on its way.
pub(crate) fn hand_back(node: &mut Node, user: PisnNumber, connection: ConnectionId) {
    let Some(mailbox) = node.mailbox.mailboxes.get(&user) else { return };
    if is_here(node, user) || node.settings.is_home(user) {
        return;
    }
    let lit = mailbox.holdings.iter().filter(|held| held.source == Source::Pisn && held.is_lit());
    let requests: Vec<_> = lit
        .map(|held| {
            let centre = held.key.centre.as_ref().map(coding::centre_id);
            let lamp =
                coding::lamp(user, held.key.message_type, centre, &held.new, Mode::Compressed);
            let pending = Pending::HandBack {
                user,
                key: Box::new(held.key.clone()),
                revision: held.revision,
            };
            pending.request(lamp, Some(mcm::T1))
        })
        .collect();
    for request in requests {
        qsig::invoke_on(node, connection, request);
    }
    // A question that is still owed is now the next visitor's to ask.
    lamp::edit(node, user, |mailbox| mailbox.knowledge = Knowledge::Unknown);
}

/// The home has the lamp now. It will light it again if the user returns, but never put it out.
pub(crate) fn on_handed_back(
    node: &mut Node,
    user: PisnNumber,
    key: &Key,
    revision: u32,
    ended: &Ended,
) {
    let is_it = |held: &Holding| held.key == *key && held.revision == revision;
    let is_unchanged =
        node.mailbox.mailboxes.get(&user).is_some_and(|m| m.holdings.iter().any(is_it));
    if matches!(ended.outcome, Outcome::Result(_)) && is_unchanged && !is_here(node, user) {
        lamp::edit(node, user, |mailbox| mailbox.holdings.retain(|held| !is_it(held)));
        sip::on_lamp_changed(node, user);
    }
}

/// As home: whether a lamp that `visitor` hands back is news. It is not if we have it lit
/// already, or have it dark and that visitor had yet to hear so.
pub(crate) fn is_news(
    node: &Node,
    user: PisnNumber,
    key: &Key,
    visitor: Option<PisnNumber>,
) -> bool {
    let Some(mailbox) = node.mailbox.mailboxes.get(&user) else { return true };
    let was_in_step = visitor.is_some() && mailbox.left_in_step == visitor;
    // An exchange that knows only plain MWI may have dropped the centre's identity.
    let may_be_it = |held: &&Holding| {
        held.key.message_type == key.message_type
            && (key.centre.is_none() || key.centre == held.key.centre)
    };
    mailbox.holdings.iter().filter(may_be_it).all(|held| !held.is_lit() && was_in_step)
}

pub(crate) fn is_here(node: &Node, user: PisnNumber) -> bool {
    matches!(mobility::locate(node, user), Location::Here { .. })
}
