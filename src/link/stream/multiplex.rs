//! One link on many sockets, for an ECMA-336 peer that opens a TCP connection for each call.
//!
//! Each socket is served as a whole link would be, by `session`, and reports to this task in place
//! of the gateway. A message goes to the socket on which its SETUP crossed.
//!
//! With `listen` alone, the link is up while the peer has a socket open, and our SETUPs share one.
//! With `connect` too, it is up while the peer accepts sockets, and each of our SETUPs has its own.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use sipinx_codec::q931::{Cause, MessageType};
use sipinx_codec::tunnel::Header;
use sipinx_codec::tunnel::segment::Reassembler;
use sipinx_config::{Carrier, HostPort, Tunnel};
use tokio::sync::{mpsc, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::listen::Listener;
use super::{Connection, connect, session};
use crate::link::port::{Notice, Outgoing, Port, Queue, RunId};
use crate::link::protocol::{Output, Report, StreamProtocol};
use crate::link::reference::{Reference, References};
use crate::link::security::Security;
use crate::link::{Task, back_off};

/// The most sockets that the peer may have open. One with no call makes way for a new one.
const SOCKETS: usize = 512;
/// The most that the sockets together may have received before this task reads it.
const RECEIVE_QUEUE: usize = 256;
const TICK: Duration = Duration::from_millis(100);
/// How long a socket of ours stays open after its call, so that the last message is written.
const LINGER: Duration = Duration::from_millis(200);
/// An exchange forgets a connection whose RELEASE goes unanswered. This is well past twice T308.
const CLEARING: Duration = Duration::from_secs(30);

type SocketId = u64;

struct Socket {
    task: AbortHandle,
    /// Whether we opened it.
    is_ours: bool,
    /// Whether it has carried a call of ours, and so is not just for one of the peer's.
    is_shared: bool,
    /// Until it has been, messages wait in `early`.
    was_up: bool,
    queue: Option<Queue>,
    early: Vec<Vec<u8>>,
    /// The gateway's reference for each of the peer's.
    calls: HashMap<Reference, Reference>,
    reassembler: Reassembler,
    close_at: Option<Instant>,
}

struct Multiplex<F> {
    protocol: F,
    far_end: Option<HostPort>,
    security: watch::Receiver<Security>,
    /// The oldest first.
    sockets: BTreeMap<SocketId, Socket>,
    last_socket: SocketId,
    tasks: JoinSet<()>,
    notifier: mpsc::Sender<(RunId, Notice)>,
    /// The socket of each call, and the peer's reference for it.
    references: References<(SocketId, Reference)>,
    /// The socket that last spoke of the whole link.
    global: Option<SocketId>,
    peer: SocketAddr,
    is_up: bool,
    /// When to see whether the peer accepts sockets again.
    retry_at: Option<Instant>,
    failures: u32,
    out: Output,
}

/// Binds `listen`, and returns the rest of the link's life. `protocol` makes each socket's own.
pub(in crate::link) fn open<P: StreamProtocol>(
    tunnel: &Tunnel,
    security: watch::Receiver<Security>,
    protocol: impl Fn() -> P + Send + 'static,
    port: Port,
) -> Result<Task> {
    let address = tunnel.listen.context("it has no listen")?;
    let listener = Listener::bind(address, tunnel, security.clone(), port.refusals())?;
    let (notifier, notices) = mpsc::channel(RECEIVE_QUEUE);
    let link = Multiplex {
        protocol,
        far_end: tunnel.connect.clone(),
        security,
        sockets: BTreeMap::new(),
        last_socket: 0,
        tasks: JoinSet::new(),
        notifier,
        references: References::default(),
        global: None,
        peer: address,
        is_up: false,
        retry_at: tunnel.connect.is_some().then(Instant::now),
        failures: 0,
        out: Output::default(),
    };
    Ok(Box::pin(link.run(listener, notices, port)))
}

impl<P: StreamProtocol, F: Fn() -> P> Multiplex<F> {
    async fn run(
        mut self,
        mut listener: Listener,
        mut notices: mpsc::Receiver<(RunId, Notice)>,
        mut port: Port,
    ) {
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                message = port.outgoing(true) => match message {
                    Ok(message) => self.send(message),
                    Err(error) => self.go_down(error.to_string()),
                },
                Some((RunId(id), notice)) = notices.recv() => self.on_notice(id, notice),
                connection = listener.accept() => self.admit(connection),
                _ = ticks.tick() => self.on_tick(Instant::now()),
                Some(_) = self.tasks.join_next() => {}
            }
            port.report(&mut self.out.reports, self.peer).await;
        }
    }

    fn admit(&mut self, connection: Connection) {
        let theirs = || self.sockets.iter().filter(|(_, socket)| !socket.is_ours);
        if theirs().count() >= SOCKETS {
            let Some((&idle, _)) = theirs().find(|(_, socket)| socket.calls.is_empty()) else {
                let cause = format!("refused {}: {SOCKETS} connections are open", connection.peer);
                return self.out.report(Report::Ignored(cause));
            };
            self.close(idle);
        }
        self.spawn(false, async { Ok(connection) });
    }

    fn connect(&mut self) -> Option<SocketId> {
        let (far_end, security) = (self.far_end.clone()?, self.security.borrow().clone());
        Some(
            self.spawn(
                true,
                async move { connect::connect(&far_end, Carrier::Tcp, &security).await },
            ),
        )
    }

    fn spawn(
        &mut self,
        is_ours: bool,
        connection: impl Future<Output = Result<Connection>> + Send + 'static,
    ) -> SocketId {
        self.last_socket += 1;
        let (id, mut protocol) = (self.last_socket, (self.protocol)());
        let mut port = Port::new(RunId(id), self.notifier.clone());
        let task = self.tasks.spawn(async move {
            let error = match connection.await {
                Ok(connection) => session::run(connection, &mut protocol, &mut port).await,
                Err(error) => error,
            };
            port.down(format!("{error:#}")).await;
        });
        let (early, calls, reassembler) = Default::default();
        let socket = Socket {
            task,
            is_ours,
            is_shared: false,
            was_up: false,
            queue: None,
            early,
            calls,
            reassembler,
            close_at: None,
        };
        self.sockets.insert(id, socket);
        id
    }

    fn on_notice(&mut self, id: SocketId, notice: Notice) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        match notice {
            // Only a `sip` link carries calls.
            Notice::Media(..) => {}
            Notice::Up { peer, queue } => {
                // A new queue has room for them all.
                socket
                    .early
                    .drain(..)
                    .for_each(|message| _ = queue.offer(Outgoing::Message(message)));
                (socket.queue, socket.was_up) = (Some(queue), true);
                socket.close_if_done();
                if !std::mem::replace(&mut self.is_up, true) {
                    (self.peer, self.retry_at, self.failures) = (peer, None, 0);
                    self.out.report(Report::Up);
                } else if self.far_end.is_none() {
                    self.peer = peer;
                    self.out.report(Report::Moved);
                }
            }
            // The segments of two sockets may come between each other, so each is put together here.
            Notice::Message(octets) => {
                match socket.reassembler.receive(octets, Instant::now().into_std()) {
                    Ok(whole) => whole.into_iter().for_each(|message| self.receive(id, message)),
                    Err(error) => {
                        self.out.report(Report::Ignored(format!("discarded a segment: {error}")));
                    }
                }
            }
            Notice::Down(cause) => self.on_closed(id, cause),
            Notice::Refused(cause) => self.out.report(Report::Ignored(cause)),
            Notice::Moved(_) => {}
        }
    }

    fn receive(&mut self, id: SocketId, message: Vec<u8>) {
        let (Some(socket), Some((header, elements))) =
            (self.sockets.get_mut(&id), Header::read(&message).filter(|(it, _)| is_for_a_call(it)))
        else {
            self.global = Some(id);
            return self.out.report(Report::Message(message));
        };
        let outer = Reference::received(header);
        let opens = header.message_type == Header::SETUP && outer.is_the_peers();
        let inner = match socket.calls.get(&outer) {
            Some(inner) => inner.clone(),
            None if opens
                && let Some(inner) = self.references.admit(&outer, (id, outer.clone())) =>
            {
                socket.calls.insert(outer.clone(), inner.clone());
                socket.close_at = None;
                inner
            }
            None if header.message_type == Header::RELEASE_COMPLETE => return,
            // The gateway may have that reference open on another socket (Q.931, 5.8.3.2).
            None => {
                let cause = if opens { Cause::Congestion } else { Cause::InvalidCallReference };
                return socket.transmit(outer.release_complete(cause));
            }
        };
        self.out.report(Report::Message(inner.reversed().on(header.message_type, elements)));
        if header.message_type == Header::RELEASE_COMPLETE {
            self.end_call(id, &outer);
        }
    }

    fn send(&mut self, message: Vec<u8>) {
        let Some((header, elements)) = Header::read(&message).filter(|(it, _)| is_for_a_call(it))
        else {
            let id =
                self.global.filter(|id| self.sockets.contains_key(id)).or(self.shared_socket());
            if let Some(socket) = id.and_then(|id| self.sockets.get_mut(&id)) {
                socket.transmit(message);
            }
            return;
        };
        let inner = Reference::sent(header);
        if opens_a_call(header, elements) {
            self.open_call(&inner);
        }
        let Some((id, outer)) = self.references.get(&inner).cloned() else { return };
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        socket.transmit(outer.on(header.message_type, elements));
        if header.message_type == Header::RELEASE_COMPLETE {
            self.end_call(id, &outer);
        } else if socket.is_ours && header.message_type == MessageType::Release.code() {
            socket.close_at.get_or_insert(Instant::now() + CLEARING);
        }
    }

    fn open_call(&mut self, reference: &Reference) {
        // A call that the gateway has forgotten.
        if let Some((id, outer)) = self.references.get(reference).cloned() {
            self.end_call(id, &outer);
        }
        let id = self.connect().or_else(|| self.shared_socket());
        if let Some((id, socket)) = id.and_then(|id| Some((id, self.sockets.get_mut(&id)?))) {
            socket.is_shared = true;
            socket.calls.insert(reference.clone(), reference.clone());
            self.references.insert(reference.clone(), (id, reference.clone()));
        }
    }

    /// The newest socket, since a PBX that has restarted does not close its old one. But one with a
    /// call of the peer's may close when that ends, so it is the last choice unless we share it.
    fn shared_socket(&self) -> Option<SocketId> {
        let is_free =
            |socket: &Socket| socket.is_shared || !socket.calls.keys().any(Reference::is_the_peers);
        self.sockets.iter().max_by_key(|(id, socket)| (is_free(socket), **id)).map(|(id, _)| *id)
    }

    fn end_call(&mut self, id: SocketId, outer: &Reference) {
        if let Some(socket) = self.sockets.get_mut(&id)
            && let Some(inner) = socket.calls.remove(outer)
        {
            self.references.free(&inner, &(id, outer.clone()));
            socket.close_if_done();
        }
    }

    fn on_closed(&mut self, id: SocketId, cause: String) {
        let Some(socket) = self.sockets.get(&id) else { return };
        let is_lost = match self.far_end {
            Some(_) => socket.is_ours && !socket.was_up,
            None => self.sockets.len() == 1,
        };
        if is_lost {
            return self.go_down(cause);
        }
        // To close it after its call is the peer's right.
        if !socket.calls.is_empty() || cause != session::CLOSED {
            self.out.report(Report::Ignored(format!("one of the connections ended: {cause}")));
        }
        self.close(id);
    }

    /// Clears the socket's calls towards the gateway, as the peer would have.
    fn close(&mut self, id: SocketId) {
        let Some(socket) = self.sockets.remove(&id) else { return };
        socket.task.abort();
        for (outer, inner) in socket.calls {
            self.references.free(&inner, &(id, outer));
            let clearing = inner.reversed().release_complete(Cause::TemporaryFailure);
            self.out.report(Report::Message(clearing));
        }
    }

    fn go_down(&mut self, cause: String) {
        self.tasks.abort_all();
        (self.sockets, self.references, self.is_up) = Default::default();
        let pause = back_off::pause(&mut self.failures);
        self.retry_at = self.far_end.is_some().then(|| Instant::now() + pause);
        self.out.report(Report::Down(cause));
    }

    fn on_tick(&mut self, now: Instant) {
        let is_due = |socket: &Socket| socket.close_at.is_some_and(|at| at <= now);
        let due = self.sockets.iter().filter(|(_, socket)| is_due(socket)).map(|(id, _)| *id);
        due.collect::<Vec<_>>().into_iter().for_each(|id| self.close(id));
        if self.retry_at.take_if(|at| *at <= now).is_some() {
            self.connect();
        }
    }
}

impl Socket {
    /// A socket must not skip a message and carry on. Letting go of a full queue closes it.
    fn transmit(&mut self, message: Vec<u8>) {
        if self.was_up {
            self.queue.take_if(|queue| !queue.offer(Outgoing::Message(message)));
        } else {
            self.early.push(message);
        }
    }

    fn close_if_done(&mut self) {
        if self.is_ours && self.was_up && self.calls.is_empty() {
            self.close_at = Some(Instant::now() + LINGER);
        }
    }
}

fn is_for_a_call(header: &Header) -> bool {
    !header.call_reference.is_empty() && !header.is_global()
}

/// A SETUP, or the first of its segments (Q.931, annex H).
fn opens_a_call(header: Header, elements: &[u8]) -> bool {
    header.message_type == Header::SETUP
        || (header.message_type == MessageType::Segment.code()
            && matches!(*elements, [0, 2, 0x80..=0xFF, Header::SETUP, ..]))
}
