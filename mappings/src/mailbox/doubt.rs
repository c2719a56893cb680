//! What we know of a mailbox holds only while we could have heard of a change.

use std::fmt;

use super::record::Knowledge;
use super::{Context, Job, State, delivery, lamp, resend};
use crate::PisnNumber;
use crate::qsig::{self, Route};

/// Why a lamp may differ from the mailbox at its centre in the PISN.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Doubt {
    /// The link to the centre is down.
    LinkDown,
    /// The centre is being asked, or will be in its turn.
    Asking,
    /// The latest request failed for this cause, and will be made again.
    RequestFailed(String),
    /// An indication may have been lost, and there is no `message_centre` to ask.
    NobodyToAsk,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LinkDown => f.write_str("the link to the message centre is down"),
            Self::Asking => f.write_str("the message centre has yet to say what it holds now"),
            Self::RequestFailed(cause) => {
                write!(f, "the last request failed ({cause}), and the centre will be asked again")
            }
            Self::NobodyToAsk => f.write_str(
                "it was last reported before its link restarted, \
                and without `node.message_centre` no centre is asked",
            ),
        }
    }
}

impl State {
    pub fn doubt(&self, cx: &Context, user: PisnNumber) -> Option<Doubt> {
        let mailbox = self.mailboxes.get(&user).filter(|_| lamp::is_served_here(cx, user))?;
        let Some(centre) = centre(cx) else {
            let heard = mailbox.states.iter().filter(|held| held.is_from_pisn());
            let latest = heard.max_by_key(|held| held.heard)?;
            let centre = latest.dial.unwrap_or(user);
            let mut links = qsig::links_to(&cx.settings, centre);
            return match cx.route(centre) {
                Route::Down => Some(Doubt::LinkDown),
                _ => links
                    .any(|link| resend::has_restarted_since(self, link, latest.heard))
                    .then_some(Doubt::NobodyToAsk),
            };
        };
        match mailbox.knowledge {
            Knowledge::Unknown => None,
            _ if cx.route(centre) == Route::Down => Some(Doubt::LinkDown),
            Knowledge::Asking => Some(
                self.jobs.last_failure(Job::Ask(user)).map_or(Doubt::Asking, Doubt::RequestFailed),
            ),
            Knowledge::Known => resend::will_ask(self, user).then_some(Doubt::Asking),
        }
    }
}

/// The PISN's centre, if there is one to ask.
pub(super) fn centre(cx: &Context) -> Option<PisnNumber> {
    cx.settings.messages.message_centre.filter(|centre| cx.route(*centre).is_remote())
}

/// A phone shows this mailbox: ask the centre if its state is unknown.
pub(crate) fn on_watched(state: &mut State, cx: &Context, user: PisnNumber) {
    if state.knowledge(user) == Knowledge::Unknown {
        ask(state, cx, user);
    }
}

/// Owes the centre an `mCMUpdateReq`. One that has failed keeps its pause.
pub(super) fn ask(state: &mut State, cx: &Context, user: PisnNumber) {
    if owe_request(state, cx, user) && state.jobs.phase(Job::Ask(user)).is_none() {
        delivery::schedule_after_this(state, cx, Job::Ask(user));
    }
}

/// False if there is no centre, or the mailbox is none of ours.
pub(super) fn owe_request(state: &mut State, cx: &Context, user: PisnNumber) -> bool {
    let can_ask = centre(cx).is_some() && lamp::is_served_here(cx, user);
    if can_ask && state.knowledge(user) != Knowledge::Asking {
        state.edit(user, |mailbox| mailbox.knowledge = Knowledge::Asking);
    }
    can_ask
}

/// The centre has said what it holds, or has refused to for good.
pub(super) fn settle(state: &mut State, cx: &Context, user: PisnNumber) {
    let is_away = !cx.is_home(user) && !super::roaming::is_here(cx, user);
    state.edit(user, |mailbox| {
        (mailbox.knowledge, mailbox.known_while_away) = (Knowledge::Known, is_away);
    });
}
