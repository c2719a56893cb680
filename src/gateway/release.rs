//! The node's output: changes go to the store, and what waited for them goes to the network.

use sipinx_mappings::Effect;

use super::Gateway;
use super::commit::Held;
use crate::store::StoreEvent;

impl Gateway {
    pub(super) fn on_committed(&mut self) {
        if let Some(took) = self.term.as_mut().and_then(|term| term.commits.committed()) {
            self.control.metrics().flushed(took);
        }
    }

    /// Starts the next commit, and releases all that no longer waits for one.
    pub(super) fn advance(&mut self) {
        let Some(term) = &mut self.term else { return };
        term.commits.take_from(&mut term.node);
        if term.commits.is_due() {
            self.store.commit(term.start_commit());
        }
        // A leader that was paused past its lease must not even answer from memory.
        while let Some(held) = self.store.is_current().then(|| term.commits.release()).flatten() {
            match (held, &mut self.endpoint, &mut term.links) {
                (Held::Effect(Effect::Sip(effect)), Some(sip), _) => sip.perform(effect),
                (Held::Effect(Effect::Qsig { link, message }), _, Some(links)) => {
                    links.send(&link, message);
                }
                (Held::Failure(failure), ..) => {
                    self.control.failures().record_reported(&term.node, failure);
                }
                (Held::Effect(Effect::Transaction(ended)), ..) => {
                    self.control.metrics().transaction(&ended);
                }
                (Held::Reply(reply), ..) => reply(),
                (
                    Held::Effect(Effect::Sip(_) | Effect::Qsig { .. } | Effect::Failure { .. }),
                    ..,
                ) => {}
            }
        }
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.shed_load(match self.stall {
                // The stall's own words name a path, which is not for strangers.
                Some(_) => Some("the gateway's store hangs: a write has not finished"),
                None => term.commits.is_behind().then_some("the gateway is overloaded"),
            });
        }
    }

    pub(super) async fn finish_commits(&mut self) {
        while let Some(term) = &mut self.term {
            if term.commits.is_waiting() {
                self.store.commit(term.start_commit());
            } else if !term.commits.in_flight() {
                break;
            }
            match self.store.next().await {
                StoreEvent::Committed => self.on_committed(),
                StoreEvent::Began(_) | StoreEvent::Ended { .. } => return,
            }
            self.advance();
        }
        // Gives the transports' tasks a turn, to write what was just released.
        tokio::task::yield_now().await;
    }
}
