//! The loop's pulse: it shows that it turns, and notices when the store does not keep up.

use std::time::Duration;

use super::Gateway;
use crate::store::Stall;

pub(super) const PULSE_INTERVAL: Duration = Duration::from_millis(250);

impl Gateway {
    /// A stalled store ends no term: memory is still right, and the disk may yet come back.
    pub(super) fn on_pulse(&mut self) {
        if self.store.progress().stall() == Some(Stall::Loop) {
            tracing::error!("the signalling thread was stuck, or the process was paused");
        }
        self.allow_time_for(0);
        let stall = self.store.progress().stall();
        match &stall {
            _ if stall == self.stall => {}
            Some(stall) => tracing::error!(cause = stall.to_string(), "not serving"),
            None => tracing::info!("the store's write has ended"),
        }
        self.stall = stall;
    }

    /// The loop's next turn may have to wait while it goes through so many records.
    pub(super) fn allow_time_for(&self, records: usize) {
        // A command that works on a stopped gateway keeps nobody waiting.
        if self.endpoint.is_some() {
            self.store.progress().turned(records);
        }
    }

    pub(super) fn user_count(&self) -> usize {
        self.term.as_ref().map_or(self.users.len(), |term| term.node.users().count())
    }
}
