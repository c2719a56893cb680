//! Server transactions (RFC 3261 section 17.2), with CANCEL (9.2), and the resending of a 2xx to
//! INVITE (13.3.1.4) and of a reliable provisional response (RFC 3262 section 3).

use std::collections::{BTreeSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;
use tracing::Span;

use super::{Event, MAX_OPEN, T1, T1_X_64, T2, TIMER_C, Wire};
use crate::sip::transport::is_stream;
use crate::sip::{Flow, Message, Method, Request, Response, ResponseExt, StatusCode};

/// An INVITE that is not answered this soon gets a 100 (17.2.1).
const TRYING_AFTER: Duration = Duration::from_millis(200);
/// The memory for finished transactions. Past it the oldest go early, which costs only a phone
/// that has missed its answer several times over a second challenge.
pub(super) const MEMORY: usize = 8 << 20;
/// What a finished transaction takes besides its answer.
const OVERHEAD: usize = 96;
/// Finished transactions are forgotten in batches, not with a wake-up each.
const SWEEP: Duration = Duration::from_secs(1);

/// Ids are hashes under this key, so nobody can aim for a collision, and their tables need no more.
static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// A request that we have undertaken to answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerId(u64);

impl ServerId {
    /// Section 17.2.3. Call-ID and CSeq tell apart the requests of a phone that repeats a branch or
    /// has none; the source keeps one host out of another's transactions.
    pub(in crate::sip) fn of(request: &Request, method: Method, flow: &Flow) -> Self {
        let via = request.top_via();
        let hop = (via.branch(), via.host, via.port, flow.remote.ip(), flow.transport);
        Self(KEY.hash_one((hop, method, request.call_id(), request.cseq())))
    }
}

/// What an ACK for a 2xx shares with its INVITE, the branch being new.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct AckKey(u64);

impl AckKey {
    fn of(message: &Message) -> Self {
        Self(KEY.hash_one((message.call_id(), message.cseq(), message.from().tag())))
    }
}

struct Open {
    flow: Flow,
    state: State,
    /// The latest answer, for whoever asks again.
    answer: Vec<u8>,
    /// Set while that answer is a provisional one that awaits its PRACK.
    reliable: Option<Reliable>,
    wake_at: Instant,
    give_up_at: Instant,
    span: Span,
}

struct Reliable {
    interval: Duration,
    give_up_at: Instant,
}

enum State {
    Serving,
    /// The INVITE is kept for the 100 and the 487 that we may have to build.
    Invited(Box<Request>),
    AwaitingAck {
        key: AckKey,
        accepted: bool,
        interval: Duration,
    },
}

#[derive(Default)]
pub(in crate::sip) struct Servers {
    open: HashMap<ServerId, Open>,
    timers: BTreeSet<(Instant, ServerId)>,
    awaiting_ack: HashMap<AckKey, ServerId>,
    /// The final answers. That of an acknowledged INVITE is empty: it is not sent again.
    finished: HashMap<ServerId, Box<[u8]>>,
    finished_order: VecDeque<(Instant, ServerId)>,
    finished_octets: usize,
}

impl Servers {
    pub fn is_full(&self) -> bool {
        self.open.len() >= MAX_OPEN
    }

    /// If the request is a retransmission, repeats its answer and says so.
    pub fn absorb(&self, id: ServerId, flow: &Flow, wire: &mut impl Wire) -> bool {
        let open = self.open.get(&id).map(|open| &*open.answer);
        let answer = open.or_else(|| self.finished.get(&id).map(|answer| &**answer));
        if let Some(answer @ [_, ..]) = answer {
            wire.send(flow, answer);
        }
        answer.is_some()
    }

    pub fn begin(&mut self, id: ServerId, request: &Request, flow: Flow, now: Instant) {
        let give_up_at = now + TIMER_C;
        let (state, wake_at) = match request.method() {
            Method::Invite => (State::Invited(Box::new(request.clone())), now + TRYING_AFTER),
            _ => (State::Serving, give_up_at),
        };
        let (method, call_id) = (request.method_name(), request.call_id());
        let span = tracing::debug_span!("sip_server", method, call_id, peer = %flow.remote);
        self.take(id);
        self.put(
            id,
            Open { flow, state, answer: Vec::new(), reliable: None, wake_at, give_up_at, span },
        );
    }

    /// Does nothing once the transaction has its final answer.
    pub fn respond(
        &mut self,
        id: ServerId,
        response: &Response,
        now: Instant,
        wire: &mut impl Wire,
    ) {
        let Some(mut open) = self.take(id) else { return };
        if matches!(open.state, State::AwaitingAck { .. }) {
            return self.put(id, open);
        }
        tracing::debug!(parent: &open.span, status = response.status().as_u16(), "answered");
        open.answer = response.to_bytes();
        wire.send(&open.flow, &open.answer);
        open.reliable = None;
        match &open.state {
            State::Invited(_) if !response.is_final() && response.header("RSeq").is_some() => {
                open.reliable = Some(Reliable { interval: T1, give_up_at: now + T1_X_64 });
                open.wake_at = open.give_up_at.min(now + T1);
                self.put(id, open);
            }
            _ if !response.is_final() => self.put(id, open),
            State::Invited(invite) => {
                let (key, accepted) = (AckKey::of(invite), response.is_success());
                open.state = State::AwaitingAck { key, accepted, interval: T1 };
                open.give_up_at = now + T1_X_64;
                // A 2xx is repeated on any transport, since a later hop may be UDP.
                let repeats = accepted || !is_stream(open.flow.transport);
                open.wake_at = if repeats { now + T1 } else { open.give_up_at };
                self.awaiting_ack.insert(key, id);
                self.put(id, open);
            }
            _ if is_stream(open.flow.transport) => {}
            _ => self.finish(id, open.answer, now),
        }
    }

    /// Stops repeating a reliable provisional response.
    pub fn on_prack(&mut self, invite: ServerId) {
        if let Some(open) = self.open.get_mut(&invite) {
            open.reliable = None;
        }
    }

    pub fn on_ack(&mut self, ack: &Request, flow: &Flow, now: Instant) -> Option<Event> {
        let by_branch = Some(ServerId::of(ack, Method::Invite, flow));
        let by_branch = by_branch.filter(|id| self.open.contains_key(id));
        let id = by_branch.or(self.awaiting_ack.get(&AckKey::of(ack)).copied())?;
        let State::AwaitingAck { key, accepted, .. } = self.open.get(&id)?.state else {
            return None;
        };
        self.awaiting_ack.remove(&key);
        self.take(id);
        self.finish(id, Vec::new(), now);
        accepted.then(|| Event::Acknowledged(id, Box::new(ack.clone())))
    }

    /// The INVITE that a CANCEL is for, if we know it.
    pub fn cancelled_by(&self, cancel: &Request, flow: &Flow) -> Option<ServerId> {
        Some(ServerId::of(cancel, Method::Invite, flow))
            .filter(|id| self.open.contains_key(id) || self.finished.contains_key(id))
    }

    /// Answers an INVITE 487, unless it has its final answer already.
    pub fn terminate(&mut self, id: ServerId, now: Instant, wire: &mut impl Wire) -> Option<Event> {
        let State::Invited(invite) = &self.open.get(&id)?.state else { return None };
        self.respond(id, &Response::to(invite, StatusCode::REQUEST_TERMINATED), now, wire);
        Some(Event::Cancelled(id))
    }

    pub fn next_wake(&self) -> Option<Instant> {
        let sweep = self.finished_order.front().map(|(ends, _)| *ends + SWEEP);
        self.timers.first().map(|(at, _)| *at).into_iter().chain(sweep).min()
    }

    pub fn wake(&mut self, now: Instant, wire: &mut impl Wire) -> Vec<Event> {
        self.forget(now);
        let mut events = Vec::new();
        while let Some(&(_, id)) = self.timers.first().filter(|(at, _)| *at <= now)
            && let Some(mut open) = self.take(id)
        {
            if now >= open.give_up_at {
                tracing::debug!(parent: &open.span, "timed out");
                if let State::AwaitingAck { key, accepted, .. } = open.state {
                    self.awaiting_ack.remove(&key);
                    events.extend(accepted.then_some(Event::Unacknowledged(id)));
                }
                continue;
            }
            open.wake_at = open.give_up_at;
            if open.reliable.take_if(|reliable| now >= reliable.give_up_at).is_some() {
                events.push(Event::Unacknowledged(id));
            }
            if let Some(Reliable { interval, give_up_at }) = &mut open.reliable {
                wire.send(&open.flow, &open.answer);
                *interval *= 2;
                open.wake_at = open.give_up_at.min(*give_up_at).min(now + *interval);
            }
            match &mut open.state {
                State::Invited(invite) if open.answer.is_empty() => {
                    open.answer = Response::to(invite, StatusCode::TRYING).to_bytes();
                    wire.send(&open.flow, &open.answer);
                }
                State::AwaitingAck { interval, .. } => {
                    wire.send(&open.flow, &open.answer);
                    *interval = T2.min(*interval * 2);
                    open.wake_at = open.give_up_at.min(now + *interval);
                }
                _ => {}
            }
            self.put(id, open);
        }
        events
    }

    fn put(&mut self, id: ServerId, open: Open) {
        self.timers.insert((open.wake_at, id));
        self.open.insert(id, open);
    }

    fn take(&mut self, id: ServerId) -> Option<Open> {
        let open = self.open.remove(&id)?;
        self.timers.remove(&(open.wake_at, id));
        Some(open)
    }

    fn finish(&mut self, id: ServerId, answer: Vec<u8>, now: Instant) {
        self.finished_octets += answer.len() + OVERHEAD;
        match self.finished.insert(id, answer.into()) {
            Some(older) => self.finished_octets -= older.len() + OVERHEAD,
            None => self.finished_order.push_back((now + T1_X_64, id)),
        }
        self.forget(now);
    }

    fn forget(&mut self, now: Instant) {
        while let Some(&(ends, id)) = self.finished_order.front()
            && (ends <= now || self.finished_octets > MEMORY)
        {
            self.finished_order.pop_front();
            self.finished_octets -= self.finished.remove(&id).map_or(0, |it| it.len() + OVERHEAD);
        }
    }
}
