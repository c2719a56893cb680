//! The shape of every link: a state machine that touches no socket and reads no clock.

use std::collections::VecDeque;

use anyhow::Result;
use sipinx_codec::q931::CallReference;
use sipinx_mappings::calls::Media;
use tokio::time::Instant;

/// What a link tells the gateway.
#[derive(Debug, PartialEq)]
pub(super) enum Report {
    Up,
    /// The link is up, and our new connections now go to another of the peer's sockets.
    Moved,
    /// With the cause. A link that is down already may say so again, to explain itself.
    Down(String),
    /// One Q.931 message, or a segment of one.
    Message(Vec<u8>),
    /// What goes beside the messages of the call with this reference.
    Media(CallReference, Media),
    /// Something went wrong that an operator should know of, and the link is as it was.
    Ignored(String),
}

/// What a state machine wants done.
#[derive(Debug, Default)]
pub(super) struct Output {
    /// To the peer.
    pub frames: VecDeque<Vec<u8>>,
    /// To the gateway.
    pub reports: VecDeque<Report>,
}

impl Output {
    pub fn transmit(&mut self, frame: Vec<u8>) {
        self.frames.push_back(frame);
    }

    pub fn report(&mut self, report: Report) {
        self.reports.push_back(report);
    }
}

/// A tunnel on a byte stream. An error closes the connection, and is the cause of that.
pub(super) trait StreamProtocol: Send + 'static {
    /// A new connection: nothing of an earlier one is in force.
    fn open(&mut self, now: Instant, out: &mut Output) -> Result<()>;

    /// The length of the frame that opens `stream`, once that can be told.
    fn frame_length(&self, stream: &[u8]) -> Result<Option<usize>>;

    /// What to tell the peer before closing, when the frame that opens `unread` is at fault.
    fn last_word(&self, _unread: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// One whole frame from the peer.
    fn receive(&mut self, frame: &[u8], now: Instant, out: &mut Output) -> Result<()>;

    /// One message from the gateway.
    fn send(&mut self, message: &[u8], now: Instant, out: &mut Output) -> Result<()>;

    /// When to call [`Self::wake`]. Calling it earlier does no harm.
    fn deadline(&self) -> Option<Instant>;

    fn wake(&mut self, now: Instant, out: &mut Output) -> Result<()>;

    /// The peer made, refused or closed a connection, so whatever answers next may be a new one.
    fn forget_peer(&mut self);
}
