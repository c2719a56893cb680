//! What the gateway knows of one link: its state, and the whole messages that cross it.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use chrono::{DateTime, SubsecRound, Utc};
use serde::Serialize;
use sipinx_codec::tunnel::segment::{self, Reassembler};
use sipinx_config::LinkConfig;
use sipinx_mappings::{Event, LinkName};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tracing::{debug, info, warn};

use super::port::{Notice, Outgoing, Queue, RunId};
use super::security::Security;
use crate::trace::{Direction, Tap};

/// The most warnings about bad input on one link in a second. No cause is among them twice.
const WARNINGS_A_SECOND: usize = 10;

/// A link, as operators see it.
#[derive(Debug, Clone, Serialize)]
pub struct LinkStatus {
    pub name: LinkName,
    pub transport: &'static str,
    pub up: bool,
    /// The far end, while the link is up.
    pub peer: Option<SocketAddr>,
    /// When it last came up or went down.
    pub since: DateTime<Utc>,
    /// The latest thing that went wrong. It stays after the link has recovered.
    pub last_error: Option<String>,
}

pub(super) struct Slot {
    pub config: LinkConfig,
    pub security: watch::Sender<Security>,
    pub run: Option<(RunId, JoinHandle<()>)>,
    pub status: LinkStatus,
    queue: Option<Queue>,
    reassembler: Reassembler,
    /// The start of the current second, and the causes warned of in it.
    warned: (Instant, Vec<String>),
    /// Why it is down. A link that keeps failing in one way is logged once.
    outage: Option<String>,
}

impl Slot {
    pub fn new(config: LinkConfig) -> Self {
        let status = LinkStatus {
            name: config.name.clone(),
            transport: config.tunnel.transport.as_str(),
            up: false,
            peer: None,
            since: Utc::now().trunc_subsecs(0),
            last_error: None,
        };
        let (security, reassembler) = (watch::Sender::default(), Reassembler::default());
        Self {
            config,
            security,
            run: None,
            status,
            queue: None,
            reassembler,
            warned: (Instant::now(), Vec::new()),
            outage: None,
        }
    }

    pub fn take(&mut self, notice: Notice, tap: &Tap) -> Option<Event> {
        let link = self.config.name.clone();
        match notice {
            Notice::Message(received) => match self.reassembler.receive(received, Instant::now()) {
                Ok(whole) => whole.map(|message| {
                    tap.qsig(Direction::Received, &link, &message);
                    Event::Qsig { link, message }
                }),
                Err(error) => self.complain(format!("discarded a segment: {error}")),
            },
            Notice::Up { peer, queue } => {
                info!(%link, %peer, "link up");
                self.enter(Some(peer), Some(queue));
                Some(Event::LinkUp(link))
            }
            Notice::Moved(peer) => {
                info!(%link, %peer, further_connection = true, "link up");
                self.status.peer = Some(peer);
                None
            }
            // `Links` passes it on itself.
            Notice::Media(..) => None,
            Notice::Down(cause) => self.go_down(cause),
            Notice::Refused(cause) => self.complain(cause),
        }
    }

    pub fn send(&mut self, message: Vec<u8>, tap: &Tap) {
        if self.queue.is_none() {
            return;
        }
        let size = self.config.max_message;
        if message.len() <= size {
            tap.qsig(Direction::Sent, &self.config.name, &message);
            return self.enqueue(Outgoing::Message(message));
        }
        match segment::split(&message, size) {
            Ok(segments) => {
                tap.qsig(Direction::Sent, &self.config.name, &message);
                segments.into_iter().for_each(|segment| self.enqueue(Outgoing::Message(segment)));
            }
            Err(error) => {
                _ = self.complain(format!("cannot send {} octets: {error}", message.len()))
            }
        }
    }

    /// Ends the link's task, and waits until its sockets are closed.
    pub async fn stop(&mut self, cause: &str) -> Option<Event> {
        if let Some((_, task)) = self.run.take() {
            task.abort();
            let _cancelled = task.await;
        }
        if self.status.up { self.go_down(cause.to_owned()) } else { None }
    }

    pub fn go_down(&mut self, cause: String) -> Option<Event> {
        let (link, was_up) = (self.config.name.clone(), self.status.up);
        if self.outage.replace(cause.clone()).as_ref() != Some(&cause) || was_up {
            warn!(%link, %cause, "link down");
        }
        self.status.last_error = Some(cause);
        was_up.then(|| {
            self.enter(None, None);
            Event::LinkDown(link)
        })
    }

    fn enter(&mut self, peer: Option<SocketAddr>, queue: Option<Queue>) {
        (self.status.up, self.status.peer) = (peer.is_some(), peer);
        self.status.since = Utc::now().trunc_subsecs(0);
        (self.queue, self.reassembler) = (queue, Reassembler::default());
    }

    /// A link must not skip a message and carry on. Letting go of a full queue brings it down.
    pub fn enqueue(&mut self, message: Outgoing) {
        self.queue.take_if(|queue| !queue.offer(message));
    }

    fn complain(&mut self, cause: String) -> Option<Event> {
        let (link, (since, causes)) = (&self.config.name, &mut self.warned);
        if since.elapsed() >= Duration::from_secs(1) {
            *since = Instant::now();
            causes.clear();
        }
        if causes.len() < WARNINGS_A_SECOND && !causes.contains(&cause) {
            causes.push(cause.clone());
            warn!(%link, "{cause}");
        } else {
            debug!(%link, "{cause}");
        }
        self.status.last_error = Some(cause);
        None
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if let Some((_, task)) = &self.run {
            task.abort();
        }
    }
}
