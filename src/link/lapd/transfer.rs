//! Information transfer in multiple frame operation (Q.921, 5.6), and its supervision (5.10).
//!
//! An error from here is a cause for re-establishment (5.7.1).

use std::collections::VecDeque;
use std::time::Duration;

use sipinx_codec::tunnel::q921::{Frame, Kind, Receiver, Sequence, Side};
use tokio::time::Instant;

use super::data_link::{N200, T200};
use crate::link::protocol::{Output, Report};

/// The longest silence before the peer is polled (5.9.8).
const T203: Duration = Duration::from_secs(10);
/// The most I frames that may be unacknowledged (5.9.5).
const K: usize = 7;
/// Beyond this, messages wait in the gateway's queue.
const QUEUE: usize = 64;

pub(super) struct Transfer {
    side: Side,
    /// Every message that is not yet acknowledged. The first has the number V(A).
    queue: VecDeque<Vec<u8>>,
    /// V(A).
    acknowledged: Sequence,
    /// V(S) - V(A): how many of `queue` have been sent.
    outstanding: usize,
    /// V(R).
    expected: Sequence,
    timer: Timer,
    /// In timer recovery, the retransmission count.
    recovery: Option<u8>,
    peer_is_busy: bool,
    is_busy: bool,
    /// The reject exception condition: one REJ is enough for one gap (5.8.1).
    has_rejected: bool,
    owes_acknowledgement: bool,
    is_unused: bool,
}

/// One of the two always runs.
#[derive(Clone, Copy)]
enum Timer {
    T200(Instant),
    T203(Instant),
}

impl Transfer {
    pub fn new(side: Side, now: Instant) -> Self {
        Self {
            side,
            queue: VecDeque::new(),
            acknowledged: Sequence::default(),
            outstanding: 0,
            expected: Sequence::default(),
            timer: Timer::T203(now + T203),
            recovery: None,
            peer_is_busy: false,
            is_busy: false,
            has_rejected: false,
            owes_acknowledgement: false,
            is_unused: true,
        }
    }

    pub fn deadline(&self) -> Instant {
        let (Timer::T200(at) | Timer::T203(at)) = self.timer;
        at
    }

    pub fn has_room(&self) -> bool {
        self.queue.len() < QUEUE
    }

    /// Whether no message has crossed, so that a reset loses nothing.
    pub fn is_unused(&self) -> bool {
        self.is_unused
    }

    pub fn is_recovering(&self) -> bool {
        self.recovery.is_some()
    }

    pub fn send(&mut self, message: Vec<u8>, now: Instant, out: &mut Output) {
        self.is_unused = false;
        self.queue.push_back(message);
        self.transmit(now, out);
    }

    pub fn set_busy(&mut self, busy: bool, out: &mut Output) {
        if std::mem::replace(&mut self.is_busy, busy) != busy {
            self.supervise(self.readiness(), false, false, out);
        }
    }

    pub fn receive(
        &mut self,
        frame: Frame,
        now: Instant,
        out: &mut Output,
    ) -> Result<(), &'static str> {
        match frame.kind {
            Kind::Information { number, expected, message } => {
                self.on_information(number, message, frame.poll_final, out);
                self.on_acknowledgement(expected, now)?;
            }
            Kind::Supervisory(receiver, expected) => {
                self.peer_is_busy = receiver == Receiver::NotReady;
                if frame.command && frame.poll_final {
                    self.supervise(self.readiness(), false, true, out);
                }
                self.on_acknowledgement(expected, now)?;
                self.on_status(receiver, !frame.command && frame.poll_final, now);
            }
            _ => {}
        }
        self.transmit(now, out);
        Ok(())
    }

    /// Polls the peer, whichever timer has run out (5.6.7, 5.10.3.3).
    pub fn expire(&mut self, now: Instant, out: &mut Output) -> Result<(), &'static str> {
        self.recovery = Some(match (self.recovery, self.timer) {
            (Some(N200), _) => return Err("the peer has fallen silent: it does not answer a poll"),
            (Some(count), _) => count + 1,
            (None, Timer::T200(_)) => 1,
            (None, Timer::T203(_)) => 0,
        });
        self.supervise(self.readiness(), true, true, out);
        self.timer = Timer::T200(now + T200);
        Ok(())
    }

    /// 5.6.2 and 5.8.1.
    fn on_information(&mut self, number: Sequence, message: &[u8], poll: bool, out: &mut Output) {
        if self.is_busy {
            // Discarded. The peer sends it again once it has heard that we are ready.
        } else if number == self.expected {
            self.expected = number.plus(1);
            (self.has_rejected, self.owes_acknowledgement, self.is_unused) = (false, true, false);
            out.report(Report::Message(message.to_vec()));
        } else if !std::mem::replace(&mut self.has_rejected, true) {
            return self.supervise(Receiver::Reject, false, poll, out);
        }
        if poll {
            self.supervise(self.readiness(), false, true, out);
        }
    }

    /// 5.6.3.2 and 5.8.2.
    fn on_acknowledgement(&mut self, expected: Sequence, now: Instant) -> Result<(), &'static str> {
        let count = expected.since(self.acknowledged);
        self.outstanding = (self.outstanding.checked_sub(count))
            .ok_or("the peer has acknowledged a frame that was not sent")?;
        self.queue.drain(..count);
        self.acknowledged = expected;
        if self.recovery.is_none() && !self.peer_is_busy {
            match (self.outstanding, count) {
                (0, _) => self.timer = Timer::T203(now + T203),
                (_, 1..) => self.timer = Timer::T200(now + T200),
                (_, 0) => {}
            }
        }
        Ok(())
    }

    /// 5.6.4 and 5.6.5. In timer recovery, only the answer to our poll counts.
    fn on_status(&mut self, receiver: Receiver, answers_poll: bool, now: Instant) {
        let goes_back = match self.recovery {
            Some(_) if !answers_poll => return,
            Some(_) => true,
            None => receiver == Receiver::Reject,
        };
        if goes_back {
            (self.recovery, self.outstanding) = (None, 0);
            self.timer = Timer::T203(now + T203);
        }
        if self.peer_is_busy {
            self.timer = Timer::T200(now + T200);
        }
    }

    /// Sends what the window allows (5.6.1), and else the acknowledgement alone (5.6.3.1).
    fn transmit(&mut self, now: Instant, out: &mut Output) {
        while self.recovery.is_none()
            && !self.peer_is_busy
            && self.outstanding < K
            && let Some(message) = self.queue.get(self.outstanding)
        {
            let number = self.acknowledged.plus(self.outstanding);
            let kind = Kind::Information { number, expected: self.expected, message };
            out.transmit(Frame { kind, command: true, poll_final: false }.encode(self.side));
            self.outstanding += 1;
            self.owes_acknowledgement = false;
            if let Timer::T203(_) = self.timer {
                self.timer = Timer::T200(now + T200);
            }
        }
        if self.owes_acknowledgement {
            self.supervise(self.readiness(), false, false, out);
        }
    }

    fn supervise(&mut self, receiver: Receiver, command: bool, poll_final: bool, out: &mut Output) {
        let kind = Kind::Supervisory(receiver, self.expected);
        out.transmit(Frame { kind, command, poll_final }.encode(self.side));
        self.owes_acknowledgement = false;
    }

    fn readiness(&self) -> Receiver {
        if self.is_busy { Receiver::NotReady } else { Receiver::Ready }
    }
}
