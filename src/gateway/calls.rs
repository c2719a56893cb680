//! Calls, which pass the store by: a slow disk delays none, and a failed one ends none.

use std::time::Duration;

use sipinx_mappings::calls::Effect;
use sipinx_mappings::{Event, Node, Time, User, Users};
use tokio::time::Instant;

use super::{Gateway, Term};
use crate::call_log::{Call, Reading};

/// How long the clearing of the last calls is given to reach their parties.
const CLEARING: Duration = Duration::from_secs(1);

/// How far a stop has come.
#[derive(Clone, Copy, Default)]
pub(super) enum Stopping {
    #[default]
    No,
    /// Calls may go on until then.
    Waiting(Instant),
    Clearing(Instant),
}

impl Stopping {
    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::No => None,
            Self::Waiting(until) | Self::Clearing(until) => Some(until),
        }
    }
}

impl Gateway {
    /// Carries out all that the calls want done.
    pub(super) fn release_calls(&mut self) {
        let Some(term) = self.term.as_mut().or(self.ended.as_mut()) else { return };
        self.control.calls().set_in_progress(term.node.call_count());
        for effect in term.node.take_call_effects() {
            match (effect, &mut term.links, &mut self.endpoint) {
                (Effect::Qsig { link, message }, Some(links), _) => links.send(&link, message),
                (Effect::Media { link, reference, media }, Some(links), _) => {
                    links.send_media(&link, reference, media);
                }
                (Effect::Ended(record), ..) => {
                    let call = Call::ended(*record, Reading::at(term.clock.now()));
                    self.control.calls().add(call, self.config.borrow().calls.records.as_ref());
                }
                (effect, _, Some(endpoint)) => endpoint.perform_call(effect),
                _ => {}
            }
        }
        if let Some(ended) = &mut self.ended {
            // Nothing else that it does can be stored, so none of it may be seen.
            drop(ended.node.take_output());
        }
        let is_overdue = self.let_go_at.is_some_and(|at| at <= Instant::now());
        self.ended.take_if(|ended| is_overdue || ended.node.calls_are_idle());
    }

    /// Keeps of a term that has ended what calls need, and gives back the configured users.
    pub(super) fn retire(&mut self, mut term: Term) -> Vec<User> {
        let config = self.control.config();
        if !config.calls.settings.emergency.is_empty() {
            self.emergency_callers =
                Some(Users::new(term.node.users().iter(None).cloned().collect()));
        }
        if term.node.calls_are_idle() {
            return term.node.into_configured_users();
        }
        let users = term.node.users();
        let configured = users.iter(None).filter(|user| users.is_configured(user.number));
        let configured = configured.cloned().collect();
        // In a cluster the links and the address pass to the next active node.
        if config.cluster.is_some() {
            self.let_go_at = Some(Instant::now() + CLEARING);
            term.node.act(term.clock.now(), |node| {
                node.clear_calls(None, "this node is no longer active")
            });
        }
        term.node.refuse_new_calls();
        term.commits = Default::default();
        self.ended = Some(term);
        configured
    }

    /// With no term, an emergency call is admitted by the users that are known without one.
    pub(super) fn know_emergency_callers(&mut self) {
        if self.emergency_callers.is_none()
            && !self.control.config().calls.settings.emergency.is_empty()
        {
            self.emergency_callers = Some(Users::new(self.users.clone()));
        }
    }

    /// Takes a stop one step on. True once nothing is left to wait for.
    pub(super) fn may_stop(&mut self, is_asked: bool) -> bool {
        let (now, wait) = (Instant::now(), self.control.config().calls.stop_wait);
        let term = self.term.as_mut().or(self.ended.as_mut());
        let Some(Term { node, clock, .. }) = term.filter(|term| !term.node.calls_are_idle()) else {
            return is_asked || self.stopping.deadline().is_some();
        };
        if is_asked {
            tracing::info!(calls = node.call_count(), ?wait, "waiting for calls to end");
            self.control.calls().stop_within(wait);
            self.stopping = Stopping::Waiting(now + wait);
        }
        // At each turn, because a term may begin during the wait.
        node.refuse_new_calls();
        match self.stopping {
            Stopping::Waiting(until) if until <= now || node.call_count() == 0 => {
                clear_for_a_stop(node, clock.now());
                self.stopping = Stopping::Clearing(now + CLEARING);
                self.release_calls();
                false
            }
            Stopping::Clearing(until) => until <= now,
            Stopping::No | Stopping::Waiting(_) => false,
        }
    }
}

impl Term {
    /// Takes over the calls of the term before, with the links that they are on.
    pub(super) fn take_over(&mut self, mut ended: Term) {
        self.clock = ended.clock;
        for link in ended.links.iter().flat_map(|links| links.status()).filter(|link| link.up) {
            self.handle(Event::LinkUp(link.name));
        }
        self.node.take_over_calls(&mut ended.node);
        self.links = ended.links;
    }
}

pub fn clear_for_a_stop(node: &mut Node, now: Time) {
    node.act(now, |node| node.clear_calls(None, "the gateway has stopped"));
}
