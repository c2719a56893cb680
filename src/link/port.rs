//! Where a link's task meets [`super::Links`].

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::Pin;

use anyhow::{Context, Result};
use tokio::sync::mpsc;
use tokio::time::{Instant, Sleep, sleep_until};

use super::protocol::Report;

/// The most messages that may wait to be sent on one link.
pub(super) const SEND_QUEUE: usize = 16_384;

/// One run of one link. A reload that restarts the link gives it a new one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct RunId(pub u64);

pub(super) enum Notice {
    /// Each spell of being up has its own queue, so no message can stray into the next.
    Up {
        peer: SocketAddr,
        queue: mpsc::Sender<Vec<u8>>,
    },
    Down(String),
    Message(Vec<u8>),
    /// Something was turned away, and the link is as it was.
    Refused(String),
}

pub(super) struct Port {
    run: RunId,
    notices: mpsc::Sender<(RunId, Notice)>,
    queue: Option<mpsc::Receiver<Vec<u8>>>,
}

impl Port {
    pub fn new(run: RunId, notices: mpsc::Sender<(RunId, Notice)>) -> Self {
        Self { run, notices, queue: None }
    }

    /// Passes reports on, waiting while the gateway is behind. Cancel-safe.
    pub async fn report(&mut self, reports: &mut VecDeque<Report>, peer: SocketAddr) {
        while !reports.is_empty() {
            let Ok(room) = self.notices.reserve().await else { return reports.clear() };
            let notice = match reports.pop_front() {
                Some(Report::Message(message)) => Notice::Message(message),
                Some(Report::Up) => {
                    let (queue, receiver) = mpsc::channel(SEND_QUEUE);
                    self.queue = Some(receiver);
                    Notice::Up { peer, queue }
                }
                Some(Report::Down(cause)) => {
                    self.queue = None;
                    Notice::Down(cause)
                }
                Some(Report::Ignored(cause)) => Notice::Refused(cause),
                None => return,
            };
            room.send((self.run, notice));
        }
    }

    pub async fn down(&mut self, cause: String) {
        self.queue = None;
        // An error means that the gateway has gone, and this task is about to.
        let _ = self.notices.send((self.run, Notice::Down(cause))).await;
    }

    /// Whether the gateway has fallen behind in reading what links have received.
    pub fn is_congested(&self) -> bool {
        self.notices.capacity() < self.notices.max_capacity() / 4
    }

    pub fn doorkeeper(&self) -> Doorkeeper {
        Doorkeeper { run: self.run, notices: self.notices.clone() }
    }

    /// The next message to send; never ready while the link is down. Cancel-safe.
    pub async fn outgoing(&mut self) -> Result<Vec<u8>> {
        match &mut self.queue {
            // `Links` lets go of a queue that it finds full.
            Some(queue) => queue.recv().await.filter(|_| !queue.is_closed()).with_context(|| {
                format!("{SEND_QUEUE} messages are waiting: the peer is not taking them")
            }),
            None => std::future::pending().await,
        }
    }

    /// A further message that is waiting already.
    pub fn try_outgoing(&mut self) -> Option<Vec<u8>> {
        self.queue.as_mut()?.try_recv().ok()
    }
}

/// Records whom a link has turned away.
pub(super) struct Doorkeeper {
    run: RunId,
    notices: mpsc::Sender<(RunId, Notice)>,
}

impl Doorkeeper {
    /// Never waits, and takes no room that messages need: a stranger must not hold up a link.
    pub fn refused(&self, cause: String) {
        if self.notices.capacity() > self.notices.max_capacity() / 2 {
            let _ = self.notices.try_send((self.run, Notice::Refused(cause)));
        }
    }
}

/// A timer for deadlines that move later with every message. It is set again only when it has
/// rung or must ring sooner, so it may ring early, and never rings late.
pub(super) struct Alarm(Pin<Box<Sleep>>);

impl Alarm {
    pub fn new() -> Self {
        Self(Box::pin(sleep_until(Instant::now())))
    }

    pub async fn by(&mut self, deadline: Option<Instant>) {
        let Some(deadline) = deadline else { return std::future::pending().await };
        if self.0.is_elapsed() || deadline < self.0.deadline() {
            self.0.as_mut().reset(deadline);
        }
        self.0.as_mut().await;
    }
}
