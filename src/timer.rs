//! The timer of every event loop.

use std::pin::Pin;

use tokio::time::{Instant, Sleep, sleep_until};

/// A timer for deadlines that move later with every message. It is set again only when it has
/// expired or must expire sooner, so it may expire early, and never expires late.
pub(crate) struct Timer(Pin<Box<Sleep>>);

impl Timer {
    pub fn new() -> Self {
        Self(Box::pin(sleep_until(Instant::now())))
    }

    /// Waits until `deadline` at the latest, or for ever if there is none. Cancel-safe.
    pub async fn by(&mut self, deadline: Option<Instant>) {
        let Some(deadline) = deadline else { return std::future::pending().await };
        if self.0.is_elapsed() || deadline < self.0.deadline() {
            self.0.as_mut().reset(deadline);
        }
        self.0.as_mut().await;
    }
}
