//! The open connections, found by their far end (RFC 3261 section 18), and kept within limits.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use super::connection::{ConnectionId, Origin, Task};
use super::{Arrival, source_of};
use crate::sip::{Flow, Options, Transport};

/// Messages waiting to be written to one connection. A proxy's carries a whole batch of answers.
const SEND_QUEUE: usize = 16_384;
/// Messages read from all connections, and waiting for the stack.
const RECEIVE_QUEUE: usize = 256;
/// File descriptors that connections leave to the store, the links and the console.
const SPARE_DESCRIPTORS: u64 = 256;

type FarEnd = (Transport, SocketAddr);

struct Connection {
    id: ConnectionId,
    flow: Flow,
    admitted: Arc<AtomicBool>,
    outgoing: mpsc::Sender<Vec<u8>>,
    task: AbortHandle,
}

/// Dropping it closes every connection.
pub(super) struct Pool {
    connections: HashMap<FarEnd, Connection>,
    per_source: HashMap<IpAddr, usize>,
    /// Connections on which nobody has been admitted yet, oldest first.
    unauthenticated: BTreeMap<ConnectionId, FarEnd>,
    last_id: ConnectionId,
    descriptors: usize,
    tasks: JoinSet<()>,
    closed: VecDeque<Arrival>,
    sender: mpsc::Sender<(ConnectionId, Arrival)>,
    arrivals: mpsc::Receiver<(ConnectionId, Arrival)>,
}

impl Pool {
    pub fn new() -> Pool {
        let (sender, arrivals) = mpsc::channel(RECEIVE_QUEUE);
        Pool {
            connections: HashMap::new(),
            per_source: HashMap::new(),
            unauthenticated: BTreeMap::new(),
            last_id: ConnectionId::default(),
            descriptors: claim_descriptors(),
            tasks: JoinSet::new(),
            closed: VecDeque::new(),
            sender,
            arrivals,
        }
    }

    /// The open connection to this far end.
    pub fn find(&self, transport: Transport, remote: SocketAddr) -> Option<Flow> {
        self.connections.get(&(transport, remote)).map(|connection| connection.flow)
    }

    /// Starts to serve a connection, or names the limit that forbids it.
    pub fn open(
        &mut self,
        flow: Flow,
        origin: Origin,
        options: &Arc<Options>,
    ) -> Result<(), &'static str> {
        self.evict(far_end(&flow), "the peer connected again");
        let source = source_of(flow.remote.ip());
        if self.per_source.get(&source) >= Some(&options.limits.connections_per_address) {
            return Err("the address has too many connections");
        }
        if self.connections.len() >= options.limits.connections.min(self.descriptors) {
            // Unauthenticated peers must not be able to keep phones out by holding every place.
            let (_, &oldest) =
                self.unauthenticated.first_key_value().ok_or("too many connections")?;
            self.evict(oldest, "its place was needed");
        }
        self.last_id.0 += 1;
        let (id, admitted) = (self.last_id, Arc::<AtomicBool>::default());
        let (sender, outgoing) = mpsc::channel(SEND_QUEUE);
        let (options, arrivals) = (options.clone(), self.sender.clone());
        let task = Task { id, flow, options, admitted: admitted.clone(), outgoing, arrivals };
        let task = self.tasks.spawn(task.run(origin));
        let connection = Connection { id, flow, admitted, outgoing: sender, task };
        self.connections.insert(far_end(&flow), connection);
        self.unauthenticated.insert(id, far_end(&flow));
        *self.per_source.entry(source).or_default() += 1;
        Ok(())
    }

    /// From now on the connection may idle, and does not make way for others.
    pub fn admit(&mut self, flow: &Flow) {
        if let Some(connection) = self.connections.get(&far_end(flow)) {
            connection.admitted.store(true, Ordering::Relaxed);
            self.unauthenticated.remove(&connection.id);
        }
    }

    pub fn send(&mut self, flow: &Flow, octets: &[u8]) {
        let Some(connection) = self.connections.get(&far_end(flow)) else { return };
        if let Err(mpsc::error::TrySendError::Full(_)) = connection.outgoing.try_send(octets.into())
        {
            self.evict(far_end(flow), "the peer does not read");
        }
    }

    /// Closes a connection, after what has been sent on it.
    pub fn close(&mut self, flow: &Flow, cause: String) {
        if let Some(Connection { flow, .. }) = self.remove(far_end(flow)) {
            self.closed.push_back(Arrival::Closed { flow, cause });
        }
    }

    pub fn poll_next(&mut self, cx: &mut Context) -> Poll<Arrival> {
        if let Some(closed) = self.closed.pop_front() {
            return Poll::Ready(closed);
        }
        while self.tasks.try_join_next().is_some() {}
        while let Poll::Ready(Some((id, arrival))) = self.arrivals.poll_recv(cx) {
            let far_end = far_end(arrival.flow());
            if self.connections.get(&far_end).is_some_and(|connection| connection.id == id) {
                if matches!(arrival, Arrival::Closed { .. }) {
                    self.remove(far_end);
                }
                return Poll::Ready(arrival);
            }
        }
        Poll::Pending
    }

    fn evict(&mut self, far_end: FarEnd, cause: &str) {
        if let Some(Connection { flow, task, .. }) = self.remove(far_end) {
            task.abort();
            self.closed.push_back(Arrival::Closed { flow, cause: cause.to_owned() });
        }
    }

    fn remove(&mut self, far_end: FarEnd) -> Option<Connection> {
        let connection = self.connections.remove(&far_end)?;
        self.unauthenticated.remove(&connection.id);
        if let Entry::Occupied(mut count) = self.per_source.entry(source_of(far_end.1.ip())) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        Some(connection)
    }
}

fn far_end(flow: &Flow) -> FarEnd {
    (flow.transport, flow.remote)
}

/// Raises the soft limit on open files to the hard one, and says how many connections fit.
fn claim_descriptors() -> usize {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If this is refused, the old limit stands, and is read below.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    usize::try_from(limit.saturating_sub(SPARE_DESCRIPTORS).max(limit / 2)).unwrap_or(usize::MAX)
}
