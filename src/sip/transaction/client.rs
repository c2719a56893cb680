//! Client transactions (RFC 3261 section 17.1), with CANCEL (9.1).

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use tokio::time::Instant;
use tracing::Span;

use super::{Event, Failure, MAX_OPEN, T1, T1_X_64, T2, TIMER_C, Wire};
use crate::sip::transport::is_stream;
use crate::sip::{Flow, Message, Method, Request, Response, Transport};

const MAGIC_COOKIE: &str = "z9hG4bK";

/// A request of ours. It stays the same when the request is tried at another address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(u64);

/// A branch of ours. Only those who saw the request can know it, and so answer it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::sip) struct Branch(u64);

impl Branch {
    fn of(message: &Message) -> Option<Branch> {
        let digits = message.top_via().branch()?.strip_prefix(MAGIC_COOKIE)?;
        u64::from_str_radix(digits, 16).ok().map(Branch)
    }
}

impl fmt::Display for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{MAGIC_COOKIE}{:016x}", self.0)
    }
}

struct Transaction {
    /// What is sent again: the request, until an INVITE's ACK takes its place.
    request: Request,
    method: Method,
    branch: Branch,
    flow: Flow,
    state: State,
    /// The user wants the INVITE cancelled, which must wait for a provisional answer.
    cancel_wanted: bool,
    /// The Reason header of that CANCEL.
    reason: Option<String>,
    interval: Duration,
    wake_at: Instant,
    give_up_at: Instant,
    span: Span,
}

enum State {
    Calling,
    Proceeding,
    /// An INVITE has its final answer. Each repeat of that gets the ACK, once there is one.
    Answered {
        /// The To tag of a 2xx.
        accepted_by: Option<Box<str>>,
    },
}

#[derive(Default)]
pub(in crate::sip) struct Clients {
    hasher: RandomState,
    counter: u64,
    open: HashMap<ClientId, Box<Transaction>>,
    by_branch: HashMap<(Branch, Method), ClientId>,
    by_connection: HashMap<(Transport, SocketAddr), HashSet<ClientId>>,
    timers: BTreeSet<(Instant, ClientId)>,
}

impl Clients {
    pub fn is_full(&self) -> bool {
        self.open.len() >= MAX_OPEN
    }

    pub fn new_id(&mut self) -> ClientId {
        self.counter += 1;
        ClientId(self.counter)
    }

    pub fn new_branch(&mut self) -> Branch {
        self.counter += 1;
        Branch(self.hasher.hash_one(self.counter))
    }

    /// Sends a request whose top Via has a branch from `new_branch`.
    pub fn start(
        &mut self,
        id: ClientId,
        request: Request,
        flow: Flow,
        now: Instant,
        wire: &mut impl Wire,
    ) {
        self.remove(id);
        let branch = Branch::of(&request).unwrap_or_else(|| self.new_branch());
        let (method, call_id) = (request.method_name(), request.call_id());
        let span = tracing::debug_span!("sip_client", method, call_id, peer = %flow.remote);
        wire.send(&flow, &request.to_bytes());
        let give_up_at = now + T1_X_64;
        let wake_at = if is_stream(flow.transport) {
            self.by_connection.entry((flow.transport, flow.remote)).or_default().insert(id);
            give_up_at
        } else {
            now + T1
        };
        self.by_branch.insert((branch, request.method()), id);
        self.timers.insert((wake_at, id));
        let (state, cancel_wanted, interval) = (State::Calling, false, T1);
        let transaction = Transaction {
            method: request.method(),
            request,
            branch,
            flow,
            state,
            cancel_wanted,
            reason: None,
            interval,
            wake_at,
            give_up_at,
            span,
        };
        self.open.insert(id, Box::new(transaction));
    }

    /// What the user should hear of this response, if anything.
    pub fn on_response(
        &mut self,
        response: Response,
        flow: Flow,
        now: Instant,
        wire: &mut impl Wire,
    ) -> Option<Event> {
        let method = response.method();
        let id = *self.by_branch.get(&(Branch::of(&response)?, method))?;
        let transaction = self.open.get_mut(&id)?;
        tracing::debug!(parent: &transaction.span, status = response.status().as_u16(), "answered");
        match (&transaction.state, method, response.is_final()) {
            (State::Answered { accepted_by, .. }, ..)
                if response.is_success() && accepted_by.as_deref() != response.to().tag() =>
            {
                self.dismiss(id, &response, now, wire);
                return None;
            }
            (State::Answered { .. }, _, is_final) => {
                if is_final && transaction.request.method() == Method::Ack {
                    wire.send(&transaction.flow, &transaction.request.to_bytes());
                }
                return None;
            }
            (State::Calling, Method::Invite, false) => {
                transaction.state = State::Proceeding;
                let cancel_wanted = transaction.cancel_wanted;
                self.wait_until(id, now + TIMER_C);
                if cancel_wanted {
                    self.send_cancel(id, now, wire);
                }
            }
            (_, _, false) => (transaction.state, transaction.interval) = (State::Proceeding, T2),
            (_, Method::Invite, true) => {
                let accepted_by = response.to().tag().filter(|_| response.is_success());
                transaction.state = State::Answered { accepted_by: accepted_by.map(Into::into) };
                if !response.is_success() {
                    let ack = same_hop(&transaction.request, Method::Ack, &response);
                    self.acknowledge(id, ack, wire);
                }
                self.wait_until(id, now + T1_X_64);
            }
            // Timer K would only swallow repeats, and an answer that matches nothing is dropped.
            (_, _, true) => drop(self.remove(id)),
        }
        (method != Method::Cancel).then_some(Event::Response { id, response, flow })
    }

    pub fn flow(&self, id: ClientId) -> Option<Flow> {
        self.open.get(&id).map(|transaction| transaction.flow)
    }

    /// Sends the ACK of an answered INVITE, now and whenever the answer comes again.
    pub fn acknowledge(&mut self, id: ClientId, mut ack: Request, wire: &mut impl Wire) {
        if let Some(transaction) = self.open.get_mut(&id)
            && matches!(transaction.state, State::Answered { .. })
        {
            wire.send(&transaction.flow, &ack.to_bytes());
            ack.shrink_to_fit();
            transaction.request = ack;
        }
    }

    pub fn cancel(
        &mut self,
        id: ClientId,
        reason: Option<String>,
        now: Instant,
        wire: &mut impl Wire,
    ) {
        if let Some(transaction) = self.open.get_mut(&id)
            && transaction.method == Method::Invite
            && !std::mem::replace(&mut transaction.cancel_wanted, true)
        {
            transaction.reason = reason;
            if matches!(transaction.state, State::Proceeding) {
                self.send_cancel(id, now, wire);
            }
        }
    }

    /// Lets an answered INVITE go on absorbing repeats, while its id is used for another try.
    pub fn detach(&mut self, id: ClientId) {
        if let Some(transaction) = self.remove(id) {
            let id = self.new_id();
            self.by_branch.insert((transaction.branch, transaction.method), id);
            self.timers.insert((transaction.wake_at, id));
            self.open.insert(id, transaction);
        }
    }

    pub fn abandon(&mut self, id: ClientId) {
        self.remove(id);
    }

    pub fn abandon_all(&mut self) {
        *self = Clients { counter: self.counter, ..Clients::default() };
    }

    /// Fails the transactions that were waiting on a connection (17.1.4).
    pub fn on_closed(&mut self, flow: &Flow, cause: &str) -> Vec<Event> {
        let ids = self.by_connection.remove(&(flow.transport, flow.remote)).unwrap_or_default();
        let fail = |id| self.fail(id, Failure::Transport(cause.to_owned()));
        ids.into_iter().filter_map(fail).collect()
    }

    pub fn next_wake(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }

    pub fn wake(&mut self, now: Instant, wire: &mut impl Wire) -> Vec<Event> {
        let mut events = Vec::new();
        while let Some(&(_, id)) = self.timers.first().filter(|(at, _)| *at <= now) {
            self.timers.pop_first();
            match self.open.get_mut(&id) {
                Some(transaction) if now < transaction.give_up_at => {
                    wire.send(&transaction.flow, &transaction.request.to_bytes());
                    transaction.interval *= 2;
                    if transaction.method != Method::Invite {
                        transaction.interval = transaction.interval.min(T2);
                    }
                    transaction.wake_at = transaction.give_up_at.min(now + transaction.interval);
                    self.timers.insert((transaction.wake_at, id));
                }
                _ => events.extend(self.fail(id, Failure::Timeout)),
            }
        }
        events
    }

    /// A proxy has forked the INVITE, and a second party has answered too. Its dialog is
    /// acknowledged and ended (13.2.2.4).
    fn dismiss(&mut self, id: ClientId, accepted: &Response, now: Instant, wire: &mut impl Wire) {
        let Some(transaction) = self.open.get(&id) else { return };
        // Or its ACK, which has the same From, Call-ID and sequence number.
        let (invite, flow) = (transaction.request.clone(), transaction.flow);
        let branch = invite.top_via().branch().unwrap_or(MAGIC_COOKIE);
        let target = accepted.contacts().next().map_or(invite.uri(), |contact| contact.uri);
        let routes: Vec<_> = accepted.addresses("Record-Route").collect();
        let mut build = |method: Method, cseq: u32| {
            let via = invite.top_via().text.replace(branch, &self.new_branch().to_string());
            let request = Request::new(method, target)
                .with("Via", via)
                .with_copied(&invite, "Max-Forwards")
                .with_copied(&invite, "From")
                .with_copied(accepted, "To")
                .with_copied(&invite, "Call-ID")
                .with("CSeq", format_args!("{cseq} {method}"));
            routes.iter().rev().fold(request, |request, route| request.with("Route", route))
        };
        wire.send(&flow, &build(Method::Ack, invite.cseq()).to_bytes());
        // Well past any PRACK that was sent in its early dialog.
        let bye = build(Method::Bye, invite.cseq().saturating_add(100));
        if !self.is_full() {
            let id = self.new_id();
            self.start(id, bye, flow, now, wire);
        }
    }

    fn send_cancel(&mut self, id: ClientId, now: Instant, wire: &mut impl Wire) {
        let Some(Transaction { request, flow, reason, .. }) = self.open.get(&id).map(Box::as_ref)
        else {
            return;
        };
        let (mut cancel, flow) = (same_hop(request, Method::Cancel, request), *flow);
        reason.iter().for_each(|reason| cancel.add("Reason", reason));
        let cancel_id = self.new_id();
        self.start(cancel_id, cancel, flow, now, wire);
        self.wait_until(id, now + T1_X_64);
    }

    /// Stops sending again, and sets the end.
    fn wait_until(&mut self, id: ClientId, end: Instant) {
        if let Some(transaction) = self.open.get_mut(&id) {
            self.timers.remove(&(transaction.wake_at, id));
            (transaction.wake_at, transaction.give_up_at) = (end, end);
            self.timers.insert((end, id));
        }
    }

    /// Ends a transaction. The user hears of it if it was still waiting.
    fn fail(&mut self, id: ClientId, failure: Failure) -> Option<Event> {
        let Transaction { method, state, span, .. } = *self.remove(id)?;
        if matches!(state, State::Answered { .. }) || method == Method::Cancel {
            return None;
        }
        tracing::debug!(parent: &span, %failure, "failed");
        Some(Event::Failed { id, failure })
    }

    fn remove(&mut self, id: ClientId) -> Option<Box<Transaction>> {
        let transaction = self.open.remove(&id)?;
        self.by_branch.remove(&(transaction.branch, transaction.method));
        self.timers.remove(&(transaction.wake_at, id));
        let far_end = (transaction.flow.transport, transaction.flow.remote);
        if let Some(ids) = self.by_connection.get_mut(&far_end) {
            ids.remove(&id);
        }
        Some(transaction)
    }
}

/// A CANCEL, or the ACK of a failure: both go where the INVITE went, under its branch (17.1.1.3).
fn same_hop(invite: &Request, method: Method, to: &Message) -> Request {
    Request::new(method, invite.uri())
        .with("Via", invite.top_via().text)
        .with_copied(invite, "Max-Forwards")
        .with_copied(invite, "Route")
        .with_copied(invite, "From")
        .with_copied(to, "To")
        .with_copied(invite, "Call-ID")
        .with("CSeq", format_args!("{} {method}", invite.cseq()))
}
