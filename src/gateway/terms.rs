//! Beginning and ending a term, as the store says.

use anyhow::Context;

use super::{Gateway, Health, Term};
use crate::store::{Records, StoreEvent};

impl Gateway {
    pub(super) async fn on_store(&mut self, event: StoreEvent) -> anyhow::Result<()> {
        match event {
            StoreEvent::Began(records) => self.begin_term(records).await?,
            StoreEvent::Committed => self.on_committed(),
            StoreEvent::Ended { cause } => {
                if self.health.borrow().cause() != Some(&cause) {
                    tracing::warn!(cause, "not serving");
                }
                self.allow_time_for(self.user_count());
                self.end_term(cause);
                self.know_emergency_callers();
            }
        }
        Ok(())
    }

    async fn begin_term(&mut self, records: Records) -> anyhow::Result<()> {
        let config = self.control.config();
        let size = records.len() + self.user_count();
        self.allow_time_for(size);
        let users = std::mem::take(&mut self.users);
        let mut term =
            Term::begin(&config, users, records, |more| self.allow_time_for(size + more))
                .context("the store is damaged or from a newer release")?;
        term.node.number_calls_after(self.control.calls().highest_id());
        self.emergency_callers = None;
        if self.endpoint.is_some() {
            match self.ended.take() {
                Some(ended) => term.take_over(ended),
                None => term.start_links(&config, self.control.tap().clone()).await?,
            }
            tracing::info!(users = term.node.users().count(), "ready to serve");
        }
        self.term = Some(term);
        self.health.send_replace(Health::Serving);
        Ok(())
    }

    /// Whatever still waits for the disk is dropped unacknowledged.
    pub(super) fn end_term(&mut self, cause: String) {
        self.health.send_replace(Health::Refusing { cause });
        if let Some(term) = self.term.take() {
            self.users = self.retire(term);
        }
        if let Some(endpoint) = &mut self.endpoint {
            endpoint.end_term();
        }
    }
}
