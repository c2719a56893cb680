//! Where a link's task meets [`super::Links`].

use std::collections::VecDeque;
use std::net::SocketAddr;

use anyhow::{Context, Result};
use sipinx_codec::q931::CallReference;
use sipinx_mappings::calls::Media;
use tokio::sync::{mpsc, oneshot};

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
        queue: Queue,
    },
    Moved(SocketAddr),
    Down(String),
    Message(Vec<u8>),
    Media(CallReference, Media),
    /// Something was turned away, and the link is as it was.
    Refused(String),
}

/// What a link is to send. Only a link that carries calls is given any media.
pub(super) enum Outgoing {
    Message(Vec<u8>),
    Media(CallReference, Media),
}

impl Outgoing {
    fn message(self) -> Option<Vec<u8>> {
        if let Self::Message(message) = self { Some(message) } else { None }
    }
}

/// The way into a link. To drop it is to bring the link down, however much is still in it.
pub(super) struct Queue {
    messages: mpsc::Sender<Outgoing>,
    _hold: oneshot::Sender<()>,
}

impl Queue {
    /// False if it is full, or its connection has ended.
    pub fn offer(&self, message: Outgoing) -> bool {
        self.messages.try_send(message).is_ok()
    }
}

pub(super) struct Port {
    run: RunId,
    notices: mpsc::Sender<(RunId, Notice)>,
    queue: Option<(mpsc::Receiver<Outgoing>, oneshot::Receiver<()>)>,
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
                Some(Report::Media(reference, media)) => Notice::Media(reference, media),
                Some(Report::Up) => {
                    let ((messages, queue), (_hold, held)) =
                        (mpsc::channel(SEND_QUEUE), oneshot::channel());
                    self.queue = Some((queue, held));
                    Notice::Up { peer, queue: Queue { messages, _hold } }
                }
                Some(Report::Moved) => Notice::Moved(peer),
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

    pub fn refusals(&self) -> Refusals {
        Refusals { run: self.run, notices: self.notices.clone() }
    }

    /// The next message to send, if the link is up and `has_room`; or an error once [`super::Links`]
    /// has found the queue full and let go of it. Cancel-safe.
    pub async fn outgoing(&mut self, has_room: bool) -> Result<Vec<u8>> {
        loop {
            if let Some(message) = self.outgoing_with_media(has_room).await?.message() {
                return Ok(message);
            }
        }
    }

    /// The same, for a link that carries calls.
    pub async fn outgoing_with_media(&mut self, has_room: bool) -> Result<Outgoing> {
        let Some((queue, held)) = &mut self.queue else { return std::future::pending().await };
        let message = tokio::select! {
            biased;
            _ = held => None,
            message = queue.recv(), if has_room => message,
        };
        message.with_context(|| {
            self.queue = None;
            format!("{SEND_QUEUE} messages are waiting: the peer is not taking them")
        })
    }

    /// A further message that is waiting already.
    pub fn try_outgoing(&mut self) -> Option<Vec<u8>> {
        self.queue.as_mut()?.0.try_recv().ok()?.message()
    }
}

/// Records whom a link has turned away.
pub(super) struct Refusals {
    run: RunId,
    notices: mpsc::Sender<(RunId, Notice)>,
}

impl Refusals {
    /// Never waits, and takes no room that messages need: an unknown host must not hold up a link.
    pub fn record(&self, cause: String) {
        if self.notices.capacity() > self.notices.max_capacity() / 2 {
            let _ = self.notices.try_send((self.run, Notice::Refused(cause)));
        }
    }
}
